"""The .npy and .npz formats. Headers are checked first, and nothing is ever unpickled."""

import io
import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO

import numpy as np
from numpy.lib import format as npy

from pcdoa.io.contents import Budget, Contents, damaged
from pcdoa.model.checks import Array, InputError


def read_npy(data: bytes) -> Contents:
    contents = Contents("NumPy .npy")
    with _as_damage(".npy"):
        _read_array(io.BytesIO(data), "array", contents, Budget())
    return contents


def read_npz(data: bytes) -> Contents:
    contents, budget = Contents("NumPy .npz"), Budget()
    with _as_damage(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(
                "This is a zip archive or a spreadsheet, not an .npz. Unpack it, or save the sheet as CSV."
            )
        for member in members:
            # The other codecs cannot be made to stop after a given number of bytes.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError("This .npz uses a compression that NumPy does not write. Save it with numpy.savez.")
            with archive.open(member) as stream:
                _read_array(stream, member.filename.removesuffix(".npy"), contents, budget)
    return contents


def write_npz(arrays: Mapping[str, Array], compress: bool = True) -> bytes:
    """Like ``numpy.savez``, for any names."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as stream:
                npy.write_array(stream, array, allow_pickle=False)
    return buffer.getvalue()


def pack(contents: Contents) -> bytes:
    """Contents as bytes, to pass to another process or to keep in a cache without pickling."""
    about = json.dumps([contents.format, list(contents.variables), contents.texts, contents.notes])
    arrays = {str(index): array for index, array in enumerate(contents.variables.values())}
    return write_npz(arrays | {"about": np.frombuffer(about.encode(), np.uint8)}, compress=False)


def unpack(data: bytes) -> Contents:
    with np.load(io.BytesIO(data)) as arrays:
        format, names, texts, notes = json.loads(arrays["about"].tobytes())
        return Contents(format, {name: arrays[str(index)] for index, name in enumerate(names)}, texts, notes)


def _read_array(stream: IO[bytes], name: str, contents: Contents, budget: Budget) -> None:
    major, _ = npy.read_magic(stream)
    if int.from_bytes(stream.read(2 if major == 1 else 4), "little") > 10_000:
        raise ValueError("oversized header")
    stream.seek(npy.MAGIC_LEN)
    shape, _, dtype = npy.read_array_header_1_0(stream) if major == 1 else npy.read_array_header_2_0(stream)
    budget.claim(name, () if dtype.hasobject else shape, dtype.itemsize)
    if dtype.hasobject:
        contents.skip(name, "is a Python object, which is never unpickled")
        return
    stream.seek(0)
    contents.add(name, npy.read_array(stream, allow_pickle=False))
    if stream.read(1):  # reaching the end is also what makes a zip member's checksum count
        raise ValueError("more data than the header describes")


@contextmanager
def _as_damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each have their own errors
        raise damaged(kind) from error
