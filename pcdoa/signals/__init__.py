"""Each source's own signal, taken from the samples with the responses that were fitted.

``blocks`` reads the conditioned samples as spectra, ``linking`` ties the subarrays together in time, ``filters`` makes
the weights, and ``separating`` takes those steps. The result waits in a ``spool`` until it is written or played.
"""
