"""Writes files so that no failure costs an earlier one, and no input is written to."""

import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from pcdoa.model.checks import InputError


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse before a long run, not after it. No name of one of the ``inputs`` may be written to."""
    try:
        if path.exists() and any(os.path.exists(one) and path.samefile(one) for one in inputs):
            raise InputError("The output would overwrite the recording. Give it another name.")
        needed = [path] if is_device(path) else [path.resolve().parent, *([path] if path.exists() else [])]
        writable = not path.is_dir() and path.parent.is_dir() and all(os.access(one, os.W_OK) for one in needed)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    if not writable:
        raise InputError(f"Cannot write {path}. Give a file in a folder that exists and that you may write to.")


def write(path: Path, content: str | bytes) -> None:
    """Replace a file whole or not at all."""
    write_together({path: [content.encode() if isinstance(content, str) else content]})


def write_together(files: Mapping[Path, Iterable[bytes]]) -> None:
    """Replace some files, each with its pieces. None is touched until all have been written in full beside them."""
    drafts: dict[Path, Path] = {}
    try:
        for path, pieces in files.items():
            if is_device(path):
                with path.open("wb") as file:
                    file.writelines(pieces)
                continue
            target = path.resolve()
            draft = drafts[path] = target.with_name(f".pcdoa-{os.urandom(8).hex()}.tmp")
            with draft.open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())  # some file systems report a full disk only here
            if target.exists():
                shutil.copymode(target, draft)
        for path, draft in drafts.items():
            draft.replace(path.resolve())
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def is_device(path: Path) -> bool:
    """Such as /dev/stdout or a named pipe, which has no earlier content and cannot be replaced."""
    return path.exists() and (
        not (path.is_file() or path.is_dir()) or (path.parts[:2] == ("/", "dev") and path.is_symlink())
    )
