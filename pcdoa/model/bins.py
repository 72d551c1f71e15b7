"""A wide band, as a few rows for each of its frequency bins."""

from typing import NamedTuple

from pcdoa.model.checks import Array


class Bins(NamedTuple):
    """``X`` (F, R, M̄, K) has each bin's covariance, but for the energy ``rest`` (F,) past its R leading components.

    ``ratios`` (F,) are the bins' frequencies over the geometry's, and ``counts`` (F,) the independent snapshots that
    each is worth. A bin is ``step`` wide in those ratios. The band is ``wide`` for the array as far as that is known,
    and otherwise it may be wide for subarrays at unknown distances.
    """

    X: Array
    ratios: Array
    counts: Array
    rest: Array
    step: float
    wide: bool
