"""Separated signals, kept in a temporary file so that memory does not grow with their length."""

import tempfile
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from pcdoa.model.checks import Array
from pcdoa.model.series import BLOCK_VALUES, Series


class Spool:
    """Takes pieces of numbered signals in their order in time, and gives any of them back at a series' full length.

    Its file is in a ``folder``, or the system's own, and is gone once it is closed. ``peak`` is the largest real or
    imaginary part so far. ``notes`` say how the signals were made, and ``order`` has the number of each source's.
    """

    def __init__(self, series: Series, folder: Path | None = None):
        self.length = series.length
        self.runs = series.runs
        self.dtype = np.dtype("<f8" if series.real else "<c16")
        self.peak = 0.0
        self.notes: tuple[str, ...] = ()
        self.order: Sequence[int] = ()
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115, as it lasts until the spool is closed
        self._pieces = array("q")  # for each: its first sample, its length, how many signals it has, and their numbers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.raw.close()  # what is still buffered is not wanted, and may be what a full disk refused

    def add(self, start: int, samples: Array, numbers: Sequence[int]) -> None:
        """``samples`` (T, runs, L) of the signals with these ``numbers`` (L,), from the sample ``start``."""
        samples = np.ascontiguousarray(samples, self.dtype)
        self.peak = max(self.peak, float(np.abs(samples.view(float)).max(initial=0)))
        self._pieces.extend((start, len(samples), len(numbers), *numbers))
        self._file.write(samples.tobytes())

    def note(self, *notes: str) -> None:
        self.notes = tuple(dict.fromkeys((*self.notes, *notes)))

    def blocks(self) -> Iterator[Array]:
        """(T, runs, L): the signals in their ``order``, from the first sample to the last. Gaps are silent."""
        self._file.seek(0)
        pieces = iter(self._pieces)
        done = 0
        for start in pieces:
            length, count = next(pieces), next(pieces)
            numbers = [next(pieces) for _ in range(count)]
            yield from self._silence(start - done)
            data = self._file.read(length * self.runs * count * self.dtype.itemsize)
            samples = np.frombuffer(data, self.dtype).reshape(length, self.runs, count)
            block = np.zeros((length, self.runs, len(self.order)), self.dtype)
            for column, number in enumerate(self.order):
                if number in numbers:
                    block[..., column] = samples[..., numbers.index(number)]
            yield block
            done = start + length
        yield from self._silence(self.length - done)

    def _silence(self, length: int) -> Iterator[Array]:
        size = max(BLOCK_VALUES // (self.runs * max(len(self.order), 1)), 1)
        for start in range(0, length, size):
            yield np.zeros((min(size, length - start), self.runs, len(self.order)), self.dtype)
