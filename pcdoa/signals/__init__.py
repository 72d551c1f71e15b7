"""Each source's own signal, taken from the samples with the responses that were fitted.

``blocks`` reads the conditioned samples as spectra, ``linking`` ties the subarrays together in time, ``remixing``
parts close sources by their independence, ``filters`` makes the weights, and ``separating`` takes those steps. The
result waits in a ``spool`` until it is written, or until one of the ``previews`` is drawn and played.
"""
