"""WAV and RF64. Only the header is read here, since SciPy's reader would load a 24-bit recording whole."""

import re
import struct
from dataclasses import replace

import numpy as np

from pcdoa.io.contents import SCENE, Collector, Contents, damaged
from pcdoa.io.readers.guard import as_damage
from pcdoa.io.readers.raw_files import add_stream
from pcdoa.io.streams import Source, Stream
from pcdoa.model.checks import InputError

_EXTENSIBLE = 0xFFFE
_NUMBERS = {(1, 1): "|u1", (1, 2): "<i2", (1, 3): "<i3", (1, 4): "<i4", (3, 4): "<f4", (3, 8): "<f8"}
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)  # as a recorder leaves them when it is stopped, or writes to a pipe
_MOST_CHUNKS = 1000
_WRAP = 2**32  # bytes, after which a size field starts again from zero
_LONGEST_TRAILER = 4096  # bytes of no known kind after the samples, which are taken for a tag
_LONGEST_PADDING = 2**20  # bytes of zeros there
_LONGEST_CHUNK = 2**28  # bytes, of one that follows the samples


def read_wav(source: Source) -> Contents:
    found = Collector("WAV")
    with as_damage("WAV"):
        chunks = _chunks(source)
        samples, claimed = chunks[b"data"]
        stream, rate = stream_of(chunks[b"fmt "][0].read(0, 40), samples)
    # The header has given the layout, so the samples that are there are sound whatever it says of their number.
    if samples.size < claimed:
        found.notes.append("The WAV file ends before its header says. The part that is there was used.")
    elif samples.size > claimed:
        found.notes.append("The WAV file goes on past the size in its header, and was read to its end.")
    add_stream(found, replace(stream, source=samples.part(0, stream.shape[0] * stream.frame_bytes)))
    found.add("sample_rate", np.array(float(rate)))
    tags = chunks[b"LIST"][0].read(0, 4096).decode("latin-1") if b"LIST" in chunks else ""
    if SCENE in tags:
        found.texts[SCENE] = tags.partition(SCENE)[2].partition("\0")[0].strip()
    return found.contents()


def stream_of(layout: bytes, samples: Source) -> tuple[Stream, int]:
    """The ``samples`` as the body of a format chunk describes them, and their rate in Hz."""
    code, channels, rate, _, frame_bytes = struct.unpack_from("<HHIIH", layout)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from("<H", layout, 24)
    if not channels or not rate:
        raise damaged("WAV")
    if (number := _NUMBERS.get((code, frame_bytes / channels))) is None:
        raise InputError("This WAV file is compressed, which spoils the phases. Save it as PCM or as floats.")
    return Stream(samples, number, False, channels), rate


def _chunks(source: Source) -> dict[bytes, tuple[Source, int]]:
    """Each chunk's body, and the size that it claims."""
    chunks: dict[bytes, tuple[Source, int]] = {}
    place = 12
    for _ in range(_MOST_CHUNKS):
        if {b"fmt ", b"data"} <= set(chunks):
            break
        name, size = struct.unpack("<4sI", source.read(place, 8))
        if name == b"data" and size in _UNKNOWN_SIZES:
            long_size = chunks[b"ds64"][0].read(8, 8) if b"ds64" in chunks else b""
            size = int.from_bytes(long_size, "little") or source.size - place - 8
        length = _data_length(source.part(place + 8, source.size), size) if name == b"data" else size
        chunks[name] = source.part(place + 8, length), size
        place += 8 + length + length % 2
    return chunks


def _data_length(rest: Source, claimed: int) -> int:
    """The bytes of samples in the ``rest`` of a file.

    The size that is ``claimed`` may have wrapped, or be a recorder's guess, or date from before the recorder was
    stopped. It holds only if the file's end or its next chunk follows.
    """
    for length in range(claimed, rest.size + 1, _WRAP):
        after = rest.part(length, rest.size)
        if after.size <= _LONGEST_TRAILER or any(starts_a_chunk(after.read(pad, 8), after.size) for pad in (0, 1)):
            return length
        if after.size < _LONGEST_PADDING and not any(after.read()):
            return length
    return rest.size


def starts_a_chunk(head: bytes, room: int = _LONGEST_CHUNK) -> bool:
    """Whether eight bytes are the name of a chunk and a size within ``room``, or the start of an ID3 tag."""
    named = re.fullmatch(rb"[A-Za-z_][\w ]{3}", head[:4]) and int.from_bytes(head[4:8], "little") <= min(
        room, _LONGEST_CHUNK
    )
    return bool(named) or head.startswith((b"ID3", b"TAG", b"RIFF"))
