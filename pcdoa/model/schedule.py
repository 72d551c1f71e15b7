"""A fact that changes in steps as a recording goes on, such as its carrier or the array's heading."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.series import Series

Span = tuple[int, int]  # the first sample, and the one after the last


class Schedule(NamedTuple):
    """Each of the ``values`` (S,) holds from one of the ``starts`` (S,) to the next.

    The starts ascend from 0, and count the samples of the whole recording. Where its runs differ, the values are
    (S, runs).
    """

    starts: Array
    values: Array

    @classmethod
    def of(cls, starts: Array, values: Array) -> "Schedule":
        """Without the steps that change nothing."""
        rows = values.reshape(len(values), -1)
        changes = np.r_[True, (rows[1:] != rows[:-1]).any(axis=1)]
        return cls(starts[changes], values[changes])

    def at(self, samples: Array | int) -> Array:
        """The values at these samples of the recording."""
        return self.values[np.searchsorted(self.starts, samples, side="right") - 1]

    def spans(self, series: Series) -> list[Span]:
        """The stretches of a series, in its own samples, over which nothing changes."""
        starts = self.starts - series.first
        edges = [0, *starts[(starts > 0) & (starts < series.length)].tolist(), series.length]
        return list(pairwise(edges))
