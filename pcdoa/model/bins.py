"""A wide band, as a few rows for each of its frequency bins."""

from collections.abc import Callable
from typing import NamedTuple

from pcdoa.model.checks import Array


class Bins(NamedTuple):
    """``X`` (F, R, M̄, K) has each bin's covariance, but for the energy ``rest`` (F,) past its R leading components.

    ``ratios`` (F,) are the bins' frequencies over the geometry's, and ``counts`` (F,) the independent snapshots that
    each is worth. A bin is ``step`` wide in those ratios. The band is ``wide`` for the array as far as that is known,
    and otherwise it may be wide for subarrays at unknown distances.

    A sound that comes and goes, as speech does, also keeps T of its frames, in their order. ``cells`` (F, T, M̄, K) has
    their transforms, each cell at a scale of its own, and ``rises`` (F, T) the power of each over what came before.

    Subarrays at known places also have their ``own`` bins, from shorter frames. In those each has rows of its own.
    """

    X: Array
    ratios: Array
    counts: Array
    rest: Array
    step: float
    wide: bool
    cells: Array | None = None
    rises: Array | None = None
    own: "Bins | None" = None

    def changed(self, change: Callable[[Array], Array]) -> "Bins":
        """With a ``change`` of its channels (..., M̄, K)."""
        cells = None if self.cells is None else change(self.cells)
        return self._replace(X=change(self.X), cells=cells, own=self.own and self.own.changed(change))
