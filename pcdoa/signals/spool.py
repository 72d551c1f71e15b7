"""Separated signals, kept in a temporary file so that memory does not grow with their length."""

import tempfile
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from pcdoa.model.checks import Array, InputError
from pcdoa.model.series import BLOCK_VALUES, Series


class Spool:
    """Takes pieces of numbered signals in their order in time, and gives any of them back at a series' full length.

    Past the bytes that it may keep ``in_memory``, it takes a nameless file in a ``folder``, or in the system's own.

    Attributes
    ----------
    order
        The number of each source's signal, in the order of the estimate.
    peak
        The largest real or imaginary part so far.
    notes
        How the signals were made.
    refusal
        Why they could not be, if so. What it holds is then of no use.
    """

    def __init__(self, series: Series, folder: Path | None = None, in_memory: int = 2**20):
        self.length = series.length
        self.runs = series.runs
        self.dtype = np.dtype("<f8" if series.real else "<c16")
        self.peak = 0.0
        self.notes: tuple[str, ...] = ()
        self.order: Sequence[int] = ()
        self.refusal: InputError | None = None
        self._file = tempfile.SpooledTemporaryFile(in_memory, dir=str(folder) if folder else None)  # noqa: SIM115
        self._pieces = array("q")  # for each: its first sample, its length, how many signals it has, and their numbers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # what a full disk refused is no longer wanted
            self._file.close()

    def add(self, start: int, samples: Array, numbers: Sequence[int]) -> None:
        """``samples`` (T, runs, L) of the signals with these ``numbers`` (L,), from the sample ``start``."""
        samples = np.ascontiguousarray(samples, self.dtype)
        self.peak = max(self.peak, float(np.abs(samples.view(float)).max(initial=0)))
        self._pieces.extend((start, len(samples), len(numbers), *numbers))
        try:
            self._file.write(samples.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(f"Cannot write the signals: {error.strerror}.") from None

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
