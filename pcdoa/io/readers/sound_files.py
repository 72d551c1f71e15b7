"""FLAC, W64, AIFF and CAF, through soundfile. Samples are decoded as they are asked for, so any length will do."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcdoa.io.contents import Allowance, Collector, Contents, damaged
from pcdoa.io.streams import Source, Stream
from pcdoa.model import checks
from pcdoa.model.checks import Array, InputError

try:
    import soundfile
except OSError:  # on a platform for which soundfile's wheel brings no library
    raise InputError("This sound format needs the library libsndfile. Install it, or save the file as WAV.") from None

# For each lossless coding, the type that it is read as, and the bits by which libsndfile has shifted the counts up.
_CODINGS = {
    **dict.fromkeys(("PCM_S8", "PCM_U8"), ("int16", 8)),
    **dict.fromkeys(("PCM_16", "ALAC_16"), ("int16", 0)),
    **dict.fromkeys(("PCM_24", "ALAC_24"), ("int32", 8)),
    **dict.fromkeys(("PCM_32", "ALAC_32"), ("int32", 0)),
    "ALAC_20": ("int32", 12),
    "FLOAT": ("float32", 0),
    "DOUBLE": ("float64", 0),
}
_PIECE = 2**16  # instants in one call: libsndfile loses its place in FLAC when it is asked for 2²⁴ values
_LONGEST = 2**36  # instants that FLAC can count. A header that leaves the length open is reported as longer.
_BUFFER_BYTES = 2**18


def read_sound(source: Source, kind: str, allowance: Allowance | None = None) -> Contents:
    """``kind`` is the format's name. Samples that will be held in memory must fit the ``allowance``."""
    found = Collector(kind)
    with _opened(source, kind) as file:
        coding, channels, rate, claimed = file.subtype, file.channels, file.samplerate, file.frames
    if coding not in _CODINGS:
        raise InputError(f"This {kind} file is compressed with loss, which spoils the phases. Save it as PCM or FLAC.")
    checks.whole(channels, "The number of channels", 1, checks.MAX_CHANNELS)
    samples = _Samples(source, kind, channels, *_CODINGS[coding])
    if not (length := samples.length(claimed)):
        raise InputError("The recording holds no samples. Save it or copy it again.")
    if length < claimed <= _LONGEST:
        found.notes.append(f"The {kind} file ends before its header says. The part that is there was used.")
    number = np.dtype(samples.number)
    if allowance:
        allowance.claim("samples", (length, channels), number.itemsize)
    decoded = Source(source.name, samples.decoded, length * channels * number.itemsize)
    found.add("samples", Stream(decoded, number.str, False, channels), ("time", "channel"))
    found.add("sample_rate", np.array(float(rate)))
    return found.contents()


@dataclass(frozen=True)
class _Samples:
    """Each reading opens the file anew, so that none depends on another."""

    source: Source
    kind: str
    channels: int
    number: str
    shift: int

    def decoded(self, start: int, size: int) -> bytes:
        """A stretch of the decoded samples, with the channels interleaved."""
        if not size:
            return b""
        width = self.channels * np.dtype(self.number).itemsize
        first, skipped = divmod(start, width)
        data = b"".join(piece.tobytes() for piece in self._pieces(first, -(-(start + size) // width)))
        if len(data) < skipped + size:
            raise damaged(self.kind)
        return data[skipped : skipped + size]

    def length(self, claimed: int) -> int:
        """The instants that are there. An encoder that wrote to a pipe, or was stopped, has not counted them."""
        if not claimed or (claimed <= _LONGEST and self._reaches(claimed - 1)):
            return claimed
        low, high = 0, min(claimed, _LONGEST)
        while high - low > _PIECE:
            middle = (low + high) // 2
            low, high = (middle, high) if self._reaches(middle) else (low, middle)
        with suppress(InputError):  # the last frame may be a part of one
            for piece in self._pieces(low, claimed, size=_PIECE // 256):
                low += len(piece)
        return low

    def _reaches(self, instant: int) -> bool:
        with suppress(InputError), _opened(self.source, self.kind) as file:
            file.seek(instant)
            return len(file.read(1, self.number)) == 1
        return False

    def _pieces(self, start: int, stop: int, size: int = _PIECE) -> Iterator[Array]:
        # libFLAC fails to seek to some places in a file of unknown length. Those are read up to from further back.
        place, back = start, 1
        while place and not self._reaches(place):
            place, back = max(start - back, 0), 16 * back
        with _opened(self.source, self.kind) as file:
            if place:
                file.seek(place)
            while place < stop and len(piece := file.read(min(size, stop - place), self.number)):
                yield (piece >> self.shift if self.shift else piece)[max(start - place, 0) :]
                place += len(piece)


@contextmanager
def _opened(source: Source, kind: str) -> Iterator["_SoundFile"]:
    try:
        with _SoundFile(io.BufferedReader(_SourceFile(source), _BUFFER_BYTES)) as file:
            yield file
    except soundfile.SoundFileError:
        raise damaged(kind) from None


class _SoundFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after each reading, which is slow, and fails at the end of an uncounted FLAC."""
        return False


class _SourceFile(io.RawIOBase):
    """A source as a file for libsndfile, through whose C code no exception can pass. A fault shows as an early end."""

    def __init__(self, source: Source):
        self.source, self.place = source, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self.source.read(self.place, len(buffer))
        except InputError:
            return 0
        buffer[: len(data)] = data
        self.place += len(data)
        return len(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        self.place = min(max((0, self.place, self.source.size)[whence] + offset, 0), 2**62)
        return self.place
