"""A run of instants that is read in blocks, so that it may have any length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pcdoa.model.checks import Array

BLOCK_VALUES = 2**20

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Series:
    """``read`` gives a new array (instants, runs, channels), of K groups of M channels."""

    length: int
    runs: int
    M: int
    K: int
    real: bool
    read: Callable[[int, int], Array]

    @classmethod
    def of(cls, X: Array) -> "Series":
        """From snapshots (T, M̄, K)."""
        T, M, K = X.shape
        return cls(T, 1, M, K, False, lambda start, stop: np.array(X[start:stop].mT).reshape(-1, 1, M * K))

    @property
    def width(self) -> int:
        return self.runs * self.M * self.K

    def part(self, start: int, stop: int) -> "Series":
        return replace(self, length=stop - start, read=lambda a, b: self.read(start + a, min(start + b, stop)))

    def padded(self, start: int, stop: int) -> Array:
        """With zeros before the first instant and after the last, and for values that are not finite."""
        first, last = np.clip([start, stop], 0, self.length).tolist()
        block = np.zeros((stop - start, self.runs, self.M * self.K), float if self.real else complex)
        block[first - start : last - start] = np.nan_to_num(self.read(first, last), posinf=0, neginf=0)
        return block

    def blocks(self, size: int, progress: Progress | None) -> Iterator[Array]:
        for start in range(0, self.length, size):
            yield self.read(start, start + size)
            if progress:
                progress(min(start + size, self.length) * self.width, self.length * self.width)
