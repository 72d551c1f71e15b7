"""The .npy and .npz formats. Headers are checked first, and nothing is ever unpickled."""

import io
import zipfile
from typing import IO

from numpy.lib import format as npy

from pcdoa.io.contents import Allowance, Collector, Contents
from pcdoa.io.readers.archives import check_codec
from pcdoa.io.readers.guard import as_damage

NPY_NAME = "array"


def read_npy(data: bytes, allowance: Allowance) -> Contents:
    found = Collector("NumPy .npy")
    with as_damage(".npy"):
        _read_array(io.BytesIO(data), NPY_NAME, found, allowance)
    return found.contents()


def read_npz(data: bytes, allowance: Allowance) -> Contents:
    found = Collector("NumPy .npz")
    with as_damage(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/"):
                check_codec(member)
                with archive.open(member) as stream:
                    _read_array(stream, member.filename.removesuffix(".npy"), found, allowance)
    return found.contents()


def _read_array(stream: IO[bytes], name: str, found: Collector, allowance: Allowance) -> None:
    major, _ = npy.read_magic(stream)
    if int.from_bytes(stream.read(2 if major == 1 else 4), "little") > 10_000:
        raise ValueError("oversized header")
    stream.seek(npy.MAGIC_LEN)
    shape, _, dtype = npy.read_array_header_1_0(stream) if major == 1 else npy.read_array_header_2_0(stream)
    allowance.claim(name, () if dtype.hasobject else shape, max(dtype.itemsize, 8 * bool(dtype.names)))
    if dtype.hasobject:
        found.skip(name, "is a Python object, which is never unpickled")
        return
    stream.seek(0)
    found.add(name, npy.read_array(stream, allow_pickle=False))
    if stream.read(1):  # reaching the end is also what makes a zip member's checksum count
        raise ValueError("more data than the header describes")
