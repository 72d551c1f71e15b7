"""Interleaved samples without a header, in SigMF's types."""

from pcdoa.io.choices import Question, sample_type
from pcdoa.io.contents import Collector, Contents
from pcdoa.io.streams import Source, Stream
from pcdoa.model import checks
from pcdoa.model.checks import InputError


def read_raw(source: Source, datatype: str, channels: int | None) -> Contents:
    if channels is None:
        raise Question("How many channels are interleaved in the file?", "channels")
    found = Collector(f"Raw {datatype}")
    add_stream(found, typed_stream(source, datatype, channels))
    return found.contents()


def typed_stream(source: Source, datatype: str, channels: int) -> Stream:
    datatype = sample_type(datatype, "core:datatype")
    number, _, order = datatype[1:].partition("_")
    code = f"{'>' if order == 'be' else '<'}{number[0]}{int(number[1:]) // 8}"
    return Stream(source, code, datatype[0] == "c", channels)


def add_stream(found: Collector, stream: Stream, name: str = "samples") -> None:
    """Bytes past the last whole sample get a warning, since they may mean that the layout is another."""
    checks.whole(stream.channels, "The number of channels", 1, checks.MAX_CHANNELS)
    if not stream.size:
        raise InputError("The recording holds no samples. Save it or copy it again.")
    if spare := stream.source.size % stream.frame_bytes:
        found.warnings.append(
            f"The last {spare} bytes make no whole instant of {stream.channels} channels, and were left out. "
            "The file is cut short, or its sample type or number of channels is another."
        )
    found.add(name, stream, ("time", "channel"))
