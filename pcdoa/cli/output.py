"""What the commands print and write. It must survive any encoding, and never cost an earlier file."""

import codecs
import io
import os
import shutil
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

from pcdoa.experiments.sweeps import Progress
from pcdoa.io.analysis import Analysis
from pcdoa.io.export import exported, left_unsaved
from pcdoa.model.checks import InputError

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


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse before a long run, not after it. No name of one of the ``inputs`` may be written to."""
    if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
        raise InputError("The output would overwrite the recording. Give it another name.")
    needed = [path] if _is_device(path) else [path.resolve().parent, *([path] if path.exists() else [])]
    if path.is_dir() or not path.parent.is_dir() or not all(os.access(one, os.W_OK) for one in needed):
        raise InputError(f"Cannot write {path}. Give a file in a folder that exists and that you may write to.")


def write(path: Path, content: str | bytes) -> None:
    """Replace a file whole or not at all."""
    data, target = content.encode() if isinstance(content, str) else content, path.resolve()
    draft = target.with_name(f".pcdoa-{os.getpid()}.tmp")
    try:
        if _is_device(path):
            path.write_bytes(data)
            return
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # some file systems report a full disk only here
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def save(analysis: Analysis, name: str, path: Path) -> None:
    """Write the analysis of the recording with that ``name`` as the path's ending asks, and say what it lacks."""
    kind = path.suffix[1:].lower()
    write(path, exported(analysis, name, kind))
    if said := left_unsaved(analysis, kind):
        say(f"Note: {said}", sys.stderr)


def _is_device(path: Path) -> bool:
    """Such as /dev/stdout or a named pipe, which has no earlier content and cannot be replaced."""
    return path.exists() and (
        not (path.is_file() or path.is_dir()) or (path.parts[:2] == ("/", "dev") and path.is_symlink())
    )
