"""Each source's own signal, taken from the samples with the responses that were fitted.

``blocks`` reads the conditioned samples as spectra. ``aiming`` makes the waves exact within the subarrays, ``linking``
between them, and ``remixing`` between close sources. ``filters`` makes the weights, and ``separating`` takes those
steps. The result waits in a ``spool`` until it is written, or until one of the ``previews`` is drawn and played.
"""
