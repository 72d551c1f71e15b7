"""Samples over time that are read in blocks, so that a recording may have any length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pcdoa.model.checks import Array

BLOCK_VALUES = 2**20

# Hears how much is done, and of how much.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Series:
    """``length`` samples of K groups of M channels, in each of some ``runs``, such as a radar's chirps.

    ``read(start, stop)`` gives a new array (samples, runs, K·M), of floats if the series is ``real``. Its sample 0 is
    sample ``first`` of the recording that it is a part of.
    """

    length: int
    runs: int
    M: int
    K: int
    real: bool
    read: Callable[[int, int], Array]
    first: int = 0

    @classmethod
    def of(cls, X: Array) -> "Series":
        """From snapshots (T, M̄, K)."""
        T, M, K = X.shape
        return cls(T, 1, M, K, False, lambda start, stop: np.array(X[start:stop].mT).reshape(-1, 1, M * K))

    @property
    def channels(self) -> int:
        return self.M * self.K

    @property
    def width(self) -> int:
        """The values in one sample."""
        return self.runs * self.channels

    def part(self, start: int, stop: int) -> "Series":
        def read(low: int, high: int) -> Array:
            return self.read(start + low, min(start + high, stop))

        return replace(self, length=stop - start, read=read, first=self.first + start)

    def mapped(self, change: Callable[[Array], Array]) -> "Series":
        """With a ``change`` made to each block as it is read."""
        return replace(self, read=lambda start, stop: change(self.read(start, stop)))

    def in_memory(self) -> "Series":
        """The same, read once and for all."""
        samples = self.read(0, self.length)
        return replace(self, read=lambda start, stop: samples[start:stop].copy())

    def padded(self, start: int, stop: int) -> Array:
        """As ``read``, with zeros before the first sample and after the last, and for values that are not finite."""
        low, high = np.clip([start, stop], 0, self.length).tolist()
        block = np.zeros((stop - start, self.runs, self.channels), float if self.real else complex)
        block[low - start : high - start] = self.read(low, high)
        block[~np.isfinite(block)] = 0
        return block

    def blocks(self, size: int, progress: Progress | None) -> Iterator[Array]:
        """All the samples, ``size`` at a time. ``progress`` hears of the values that have been read."""
        for start in range(0, self.length, size):
            yield self.read(start, start + size)
            if progress:
                progress(min(start + size, self.length) * self.width, self.length * self.width)
