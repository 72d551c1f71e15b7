"""Tells sound files and seismic traces by their first bytes, without loading the libraries that read them."""

import re
import struct

from pcdoa.io.streams import Source

SAC_HEADER_BYTES = 632
_SOUND = {
    "FLAC": re.compile(rb"fLaC[\x00\x80]"),
    "W64": re.compile(rb"riff\x2e\x91\xcf\x11"),
    "AIFF": re.compile(rb"FORM....AIF[FC]", re.S),
    "CAF": re.compile(rb"caff\x00\x01"),
}
_SAC_UNSET = -12345
_RECORD = re.compile(rb"[\d \0]{6}[DRQM][ \0]")
_VOLUME = re.compile(rb"\d{6}V 0(05|08|10|11)[\d ]{4}")  # a full SEED volume, which has miniSEED in it
_SHORTEST_RECORD = 128  # bytes


def sound_kind(source: Source) -> str | None:
    head = source.read(0, 12)
    if head.startswith(b"ID3"):  # a tag in front, whose size has seven bits to a byte
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(head[6:10])))
        return "FLAC" if _SOUND["FLAC"].match(source.read(10 + size, 12)) else None
    return next((kind for kind, mark in _SOUND.items() if mark.match(head)), None)


def seismic_kind(head: bytes) -> str | None:
    """Neither format has a magic number, so their headers must make sense."""
    if sac_byte_order(head):
        return "SAC"
    # Blank records may come first.
    records = (head[start : start + _SHORTEST_RECORD] for start in range(0, len(head), _SHORTEST_RECORD))
    first = next((record for record in records if record[6:].strip()), b"")
    return "miniSEED" if _VOLUME.match(head) or _is_a_record(first) else None


def sac_byte_order(head: bytes) -> str | None:
    """Which of "<" and ">" gives a step in time, a known version and a flag for even steps."""
    for order in "<>" if len(head) >= SAC_HEADER_BYTES else "":
        step, version, even = struct.unpack_from(f"{order}f300xi112xi", head)
        if (step > 0 or step == _SAC_UNSET) and version in (6, 7) and even in (0, 1, _SAC_UNSET):
            return order
    return None


def _is_a_record(record: bytes) -> bool:
    if len(record) < _SHORTEST_RECORD or not _RECORD.match(record):
        return False
    times = (struct.unpack_from(f"{order}HHBBB", record, 20) for order in "<>")
    return any(
        1900 <= year <= 2100 and 1 <= day <= 366 and hour < 24 and minute < 60 and second <= 60
        for year, day, hour, minute, second in times
    )
