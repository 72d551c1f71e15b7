"""The fits over a wide band, in which all the frequency bins share the directions.

``wavefield`` has the unknowns, and ``model`` the waves that they make. ``projection`` fits the signals and descends, by
the derivatives in ``normal``. ``fitting`` runs the search: the ``local`` fit, which uses ``scanning``, ``learning`` and
``mimicry``; the ``joint`` one; ``tying`` to the positions; ``pruning``; and ``reporting``.

For sources among the subarrays, ``rays`` has each subarray's own bearings, which ``crossing`` pairs and ``outvoting``
checks. In ``rooms`` the joint fit starts from the ``correlations`` between the subarrays, by ``steering`` if they are
in step. ``talkers`` parts voices at one array, by the ``votes`` of single ``cells``.
"""
