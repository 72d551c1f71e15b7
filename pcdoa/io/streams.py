"""Bytes and samples that are read a piece at a time, so that a long recording is never in memory whole."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pcdoa.model.checks import Array, InputError


@dataclass(frozen=True)
class Source:
    """A named stretch of a file on disk, or of bytes in memory."""

    name: str
    store: Path | bytes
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

    def part(self, start: int, size: int) -> "Source":
        start = min(start, self.size)
        return replace(self, start=self.start + start, size=max(min(size, self.size - start), 0))

    def read(self, start: int = 0, size: int | None = None) -> bytes:
        part = self.part(start, self.size if size is None else size)
        if isinstance(self.store, bytes):
            return self.store[part.start : part.start + part.size]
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
    """Interleaved channels, (instants, channels). ``number`` is NumPy's code of one real number, or "<i3"."""

    source: Source
    number: str
    is_complex: bool
    channels: int

    @property
    def frame_bytes(self) -> int:
        return int(self.number[-1]) * (1 + self.is_complex) * self.channels

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.size // self.frame_bytes, self.channels

    @property
    def size(self) -> int:
        return self.shape[0] * self.channels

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
        return values.reshape(count, self.channels)
