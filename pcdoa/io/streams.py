"""Bytes and samples that are read a piece at a time, so that a long recording is never in memory whole."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pcdoa.model.checks import Array, InputError


@dataclass(frozen=True)
class Source:
    """A named stretch of a file on disk, of bytes in memory, or of other sources end to end.

    The ``store`` may also be a decoder, which makes the bytes from their start and size.
    """

    name: str
    store: "Path | bytes | bytearray | tuple[Source, ...] | Callable[[int, int], bytes]"
    size: int
    start: int = 0

    @classmethod
    def of(cls, name: str, data: bytes) -> "Source":
        return cls(name, data, len(data))

    @classmethod
    def at(cls, path: Path, pipe_limit: int) -> "Source":
        try:
            with path.open("rb") as file:
                if path.is_file():
                    return cls(path.name, path, file.seek(0, 2))
                data = file.read(pipe_limit + 1)  # a pipe can be read only once
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        if len(data) > pipe_limit:
            raise InputError(f"A pipe has a limit of {pipe_limit / 1e6:g} MB. Save the recording as a file.")
        return cls.of(path.name, data)

    @property
    def on_disk(self) -> bool:
        return isinstance(self.store, Path)

    def part(self, start: int, size: int) -> "Source":
        start = min(start, self.size)
        return replace(self, start=self.start + start, size=max(min(size, self.size - start), 0))

    def joined(self, parts: Sequence[tuple[int, int]]) -> "Source":
        """Some parts, each a start and a size, with nothing between them."""
        pieces = tuple(self.part(*part) for part in parts)
        return pieces[0] if len(pieces) == 1 else Source(self.name, pieces, sum(piece.size for piece in pieces))

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        part = self.part(start, self.size if size is None else size)
        if isinstance(self.store, bytes | bytearray):
            return bytes(self.store[part.start : part.start + part.size])
        if callable(self.store):
            return self.store(part.start, part.size)
        if isinstance(self.store, tuple):
            edges = np.cumsum([0, *(piece.size for piece in self.store)]) - part.start
            met = np.flatnonzero((edges[1:] > 0) & (edges[:-1] < part.size)).tolist()
            ends = ((n, max(-int(edges[n]), 0), part.size - int(edges[n])) for n in met)
            return b"".join(self.store[n].read(first, last - first) for n, first, last in ends)
        try:
            with self.store.open("rb") as file:
                file.seek(part.start)
                data = file.read(part.size)
        except OSError as error:
            raise InputError(f"Cannot read {self.store}: {error.strerror}.") from None
        if len(data) < part.size:
            raise InputError(f"{self.name} became shorter while it was read. Try again once it is complete.")
        return data


@dataclass(frozen=True)
class Stream:
    """Interleaved channels, (samples, channels). ``number`` is NumPy's code of one real number, or "<i3".

    Each of the ``turns`` is a sample's number, and the phase in radians by which the samples from there on are turned.
    The stream may be of ``only`` one of the channels.
    """

    source: Source
    number: str
    is_complex: bool
    channels: int
    turns: Sequence[Sequence[float]] = ()
    only: int | None = None

    @property
    def verbatim(self) -> bool:
        """Whether the samples are the source's numbers as they stand."""
        return not self.turns and self.only is None

    @property
    def frame_bytes(self) -> int:
        return int(self.number[-1]) * (1 + self.is_complex) * self.channels

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.size // self.frame_bytes, self.channels if self.only is None else 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.read(0, 0).dtype

    def read(self, start: int, stop: int) -> Array:
        count = max(min(stop, self.shape[0]) - start, 0)
        data = self.source.read(start * self.frame_bytes, count * self.frame_bytes)
        if self.number == "<i3":
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            padded[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            values = padded.view("<i4") >> 8
        else:
            values = np.frombuffer(data, self.number)
        if self.is_complex:
            kind = np.result_type(values.dtype, np.complex64)
            values = values.astype(np.finfo(kind).dtype, copy=False).view(kind)
        values = values.reshape(count, self.channels)[:, slice(None) if self.only is None else [self.only]]
        if not self.turns:
            return values
        starts, phases = np.transpose(self.turns)
        factors = np.exp(1j * phases).astype(values.dtype)
        return values * factors[np.searchsorted(starts, np.arange(start, start + count), side="right") - 1, None]
