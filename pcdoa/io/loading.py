"""Opens a file by its content, whatever its name."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pcdoa.io.choices import Choices
from pcdoa.io.contents import MAX_FILE_BYTES, Contents, check_bytes, damaged
from pcdoa.io.interpreting import interpret
from pcdoa.io.isolated import read_isolated
from pcdoa.io.numpy_files import read_npy, read_npz
from pcdoa.io.saving import saved_choices
from pcdoa.io.text_files import read_text
from pcdoa.model.checks import Array, InputError, instance

_HDF5 = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Recording:
    """A file's data as ``estimate`` takes it: ``X`` is (T, M̄, K), and lengths are in wavelengths.

    ``notes`` lists what was assumed, and ``warnings`` what needs attention. ``theta_deg`` holds the true
    directions, where the file gives them.
    """

    X: Array
    eta: Array
    xi: Array | None
    xi_std: float | None
    phase_std_deg: float
    n_sources: int | None
    theta_deg: Array | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    gain_std_db: float | None = None
    heading_std_deg: float | None = None
    sensor_std_deg: float | None = None
    across: Array | None = None
    across_std: float = 0.0
    near: bool | None = None


def load(path: str | PathLike[str], **settings: Any) -> Recording:
    """Read a .npz, .npy, .mat or text file. The keywords are the flags of ``pcdoa estimate``, with underscores."""
    instance(path, str | PathLike, "path", "a file's path")
    reading = interpret(*open_file(path, Choices.parse(settings)))
    measured = dict(vars(reading.measurement))
    return Recording(
        **measured.pop("spreads"),
        **measured,
        n_sources=reading.n_sources,
        theta_deg=reading.truth_deg,
        notes=reading.notes,
    )


def open_file(path: str | PathLike[str], choices: Choices) -> tuple[Contents, Choices]:
    """A file's contents, and ``choices`` laid over any that were saved in it."""
    try:
        check_bytes(Path(path).stat().st_size, MAX_FILE_BYTES, "The file")
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    contents = read(data, choices.decimal)
    return contents, Choices(**saved_choices(contents).given() | choices.given())


def read(data: bytes, decimal: str | None = None) -> Contents:
    check_bytes(len(data), MAX_FILE_BYTES, "The file")
    if not data:
        raise InputError("The file is empty. Save it or copy it again.")
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(data)
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data)
    if _HDF5 in (data[:8], data[512:520]):
        return read_isolated(data, "hdf5")
    if data[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_isolated(data, "mat5")
    if data.startswith((b"MATLAB 5", b"MATLAB 7")):
        raise damaged(".mat")
    return read_text(data, decimal)
