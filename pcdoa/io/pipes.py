"""Raw or WAV samples that come down a pipe, in memory that does not grow with time.

The first seconds are read as a file would be. Each later block then takes their place in the same buffer, and so is
decoded by the steps that were settled on them.
"""

import io
import struct
from dataclasses import replace

import numpy as np

from pcdoa.conditioning.excerpt import EXCERPT_VALUES
from pcdoa.io.choices import RAW_TYPES, Choices, Question
from pcdoa.io.contents import MAX_FILE_BYTES, Collector, Contents, damaged
from pcdoa.io.readers.guard import as_damage
from pcdoa.io.readers.marks import sound_kind
from pcdoa.io.readers.raw_files import add_stream, typed_stream
from pcdoa.io.readers.wav_files import starts_a_chunk, stream_of
from pcdoa.io.streams import Source, Stream
from pcdoa.model.checks import Array, InputError
from pcdoa.model.messages import Remedy
from pcdoa.model.series import Series

PIPE_NAME = "standard input"
_FIRST_SECONDS = 2.0  # from which the receivers are learned
_BLOCK_BYTES = 2**20
_LONGEST_HEADER = 2**20  # bytes
_ENDLESS = 0x7FFF0000  # bytes: a recorder that cannot go back to its header claims about 2 GB, or nothing


def read_all(file: io.BufferedIOBase) -> bytes:
    """What a pipe holds, to be read as a file."""
    data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        limit = f"Without windows, a pipe has a limit of {MAX_FILE_BYTES / 1e6:g} MB. Give "
        raise InputError(limit, Remedy("window"), ", or save the recording as a file.")
    return data


class Pipe:
    """Reads the header and the first seconds of a ``file``, which become its ``contents``.

    The samples before ``choices.time`` are skipped, as are any that are all zero, so ``start_s`` is the time of the
    first. The pipe ends with that time.
    """

    def __init__(self, file: io.BufferedIOBase, choices: Choices):
        self._file = file
        self._pending = b""  # what has been read, and makes no whole sample yet
        self._left = np.inf  # bytes, up to the end of the time that is wanted
        self._claimed = np.inf  # bytes, by a WAV's header
        stream, rate, kind = self._header(choices)
        self._frame_bytes = stream.frame_bytes
        start, end = np.clip(choices.time or (0, np.inf), 0, None) * rate
        self._left = np.round(end) * self._frame_bytes
        skipped = self._skip(round(start))
        window = round(float(choices.window or 0) * rate)
        wanted = max(min(round(_FIRST_SECONDS * rate), EXCERPT_VALUES // stream.channels), window, 1)
        self._buffer = bytearray(self._read(wanted))
        while len(self._buffer) == wanted * self._frame_bytes and not any(self._buffer):  # a recorder warming up
            self._pending = bytes(self._buffer[window * self._frame_bytes :]) + self._pending
            self._buffer = bytearray(self._read(wanted))
            skipped += window
        self.start_s = skipped / rate
        found = Collector(kind)
        add_stream(found, replace(stream, source=Source(PIPE_NAME, self._buffer, len(self._buffer))))
        found.add("sample_rate", np.array(float(rate)))
        self.contents: Contents = found.contents()
        self._held: Array | None = None
        self._first_held = 0

    def more(self, decoded: Series, needed: int) -> Series | None:
        """Waits for a further block, and gives all the samples so far, of which only those from ``needed`` on are kept.

        ``decoded`` is the series that was made of the ``contents``. At the pipe's end the result is None.
        """
        if self._held is None:
            if decoded.runs > 1 or decoded.length * self._frame_bytes != len(self._buffer):
                raise InputError("In a pipe, the channels take turns and time runs on. Leave out ", Remedy("axes"), ".")
            self._held = decoded.read(0, decoded.length)
        data = self._read(min(len(self._buffer), _BLOCK_BYTES) // self._frame_bytes, waiting=False)
        if not data:
            return None
        self._buffer[: len(data)] = data
        first = int(np.clip(needed, self._first_held, self._first_held + len(self._held)))
        held = np.concatenate([self._held[first - self._first_held :], decoded.read(0, len(data) // self._frame_bytes)])
        self._held, self._first_held = held, first

        def read(start: int, stop: int) -> Array:
            forgotten = np.zeros((max(min(first, stop) - start, 0), *held.shape[1:]), held.dtype)
            return np.concatenate([forgotten, held[max(start - first, 0) : max(stop - first, 0)]])

        return replace(decoded, length=first + len(held), read=read)

    def _header(self, choices: Choices) -> tuple[Stream, float, str]:
        """How the samples are laid out, their rate, and the name of their format."""
        nothing = Source.of(PIPE_NAME, b"")
        opening = self._file.read(12)
        if not opening:
            raise InputError("Nothing came from standard input. Check the command before the pipe.")
        if opening[:4] in (b"RIFF", b"RF64", b"BW64") and opening[8:] == b"WAVE":
            with as_damage("WAV"):
                stream, rate = stream_of(self._wav_layout(), nothing)
            return stream, choices.sample_rate or rate, "WAV"
        if kind := sound_kind(Source.of(PIPE_NAME, opening)):
            raise InputError(f"A pipe can be followed as raw or WAV samples, and this is {kind}. Decode it first.")
        self._pending = opening
        if not choices.raw:
            raise Question("The pipe holds no WAV header. What is the type of its samples?", "raw", RAW_TYPES)
        if not choices.channels:
            raise Question("How many channels are interleaved in the pipe?", "channels")
        if not choices.sample_rate:
            raise Question("A window in seconds needs the sample rate. What is it in Hz?", "sample_rate")
        return typed_stream(nothing, choices.raw, choices.channels), choices.sample_rate, f"Raw {choices.raw}"

    def _wav_layout(self) -> bytes:
        """The format chunk's body. The file is left at its first sample."""
        layout = b""
        read = 0
        while read < _LONGEST_HEADER:
            name, size = struct.unpack("<4sI", self._file.read(8))
            if name == b"data":
                self._claimed = size if 0 < size < _ENDLESS else np.inf
                return layout
            body = self._file.read(min(size + size % 2, _LONGEST_HEADER))
            layout = body if name == b"fmt " else layout
            read += 8 + size
        raise damaged("WAV")

    def _skip(self, samples: int) -> int:
        most = max(_BLOCK_BYTES // self._frame_bytes, 1)
        skipped = 0
        while skipped < samples and (data := self._read(min(samples - skipped, most))):
            skipped += len(data) // self._frame_bytes
        return skipped

    def _next(self, size: int) -> bytes:
        """About so many bytes, or none at the end. A header's size may have wrapped, so samples past it count."""
        if self._claimed > 0:
            block = self._file.read1(int(min(size, self._claimed)))
            self._claimed -= len(block)
            return block
        after = self._file.read(9)
        if len(after) < 9 or starts_a_chunk(after) or starts_a_chunk(after[1:]):
            self._left = 0
            return b""
        self._claimed = np.inf
        return after

    def _read(self, samples: int, waiting: bool = True) -> bytes:
        """So many whole samples, or fewer at the end. Unless ``waiting`` for them all, those that are there will do."""
        wanted = max(samples, 1) * self._frame_bytes
        data = bytearray(self._pending)
        while len(data) < (wanted if waiting else self._frame_bytes) and self._left > 0:
            if not (block := self._next(int(min(wanted - len(data), _BLOCK_BYTES, self._left)))):
                break
            data += block
            self._left -= len(block)
        whole = min(len(data) - len(data) % self._frame_bytes, wanted)
        self._pending = bytes(data[whole:])
        return bytes(data[:whole])
