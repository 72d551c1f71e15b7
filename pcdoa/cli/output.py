"""What the commands print and write. It must survive any encoding, and never cost an earlier file."""

import codecs
import io
import shutil
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from pcdoa.experiments.sweeps import Progress
from pcdoa.io.analysis import Analysis
from pcdoa.io.export import ON_THE_EARTH, exported, left_unsaved
from pcdoa.io.geojson import site_of
from pcdoa.io.interpreting import Reading
from pcdoa.io.writing import check_writable, write

__all__ = ["allow_any_encoding", "check_writable", "line_width", "progress_bar", "save", "say", "write"]

_SPELLED = {"−": "-", "°": " deg", "±": "+/-", "×": "x", "λ": "lambda", "“": '"', "”": '"', "★": "*", "∞": "inf"}


def allow_any_encoding() -> None:
    """Spell out what a stream's encoding lacks, as a redirected one on Windows lacks λ."""
    codecs.register_error("pcdoa-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="pcdoa-spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(letter: str) -> str:
    if (name := unicodedata.name(letter, "")).startswith("GREEK") and letter not in _SPELLED:
        return name.split()[-1].lower()
    plain = "".join(part for part in unicodedata.normalize("NFKD", letter) if not unicodedata.combining(part))
    return _SPELLED.get(letter, plain.encode("ascii", "backslashreplace").decode())


def say(text: str, stream: TextIO | None = None) -> None:
    """Print with plain minus signs, so that numbers paste into other programs."""
    print(text.replace("−", "-"), file=stream)


def line_width() -> int | None:
    """The terminal's. Output that goes elsewhere is not wrapped, so that a sentence can be searched for."""
    return shutil.get_terminal_size().columns if sys.stdout.isatty() else None


@contextmanager
def progress_bar(unit: str = "task") -> Iterator[Progress]:
    bars: list[tqdm] = []  # made on first use, so that a refusal is the only output

    def advance(done: int, total: int) -> None:
        if not bars:
            bars.append(tqdm(total=total, unit=unit, unit_scale=unit == "B", mininterval=0.5))
        bars[0].update(done - bars[0].n)

    try:
        yield advance
    finally:
        for bar in bars:
            bar.close()


def check_exportable(reading: Reading, path: Path | None) -> None:
    """Refuse a map of sensors that have no degrees, before any work is done."""
    if path and path.suffix[1:].lower() == ON_THE_EARTH:
        site_of(reading.measurement.geometry)


def save(analysis: Analysis, name: str, path: Path) -> None:
    """Write the analysis of the recording with that ``name`` as the path's ending asks, and say what it lacks."""
    kind = path.suffix[1:].lower()
    write(path, exported(analysis, name, kind))
    if said := left_unsaved(analysis, kind):
        say(f"Note: {said}", sys.stderr)
