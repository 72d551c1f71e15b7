"""Reads MATLAB v5 to v7 files with SciPy, after walking their headers. Structs and cells are flattened."""

import io
import struct
import zlib
from typing import Any

import numpy as np
from scipy.io import loadmat

from pcdoa.io.contents import MAX_UNPACKED_BYTES, Allowance, Collector, Contents, check_bytes

_MATRIX, _COMPRESSED = 14, 15
_SPARSE, _OPAQUE = 5, 17
_COMPLEX = 0x800


def read_mat5(data: bytes, allowance: Allowance) -> Contents:
    _MatHeaders("<" if data[126:128] == b"IM" else ">", allowance).walk(memoryview(data)[128:])
    found = Collector("MATLAB .mat")
    for name, value in loadmat(io.BytesIO(data)).items():
        if not name.startswith("__"):
            _flatten(name, value, found)
    return found.contents()


def _flatten(name: str, value: Any, found: Collector) -> None:
    if value is None:  # a field that was never set
        return
    if type(value) is not np.ndarray:
        found.skip(name, "is not a plain array")
    elif not value.dtype.hasobject:
        found.add(name, value)
    else:
        for index, item in enumerate(value.ravel(order="F"), start=1):
            place = name if value.size == 1 else f"{name}({index})"
            if value.dtype.names is None:
                _flatten(place, item, found)
            for field in value.dtype.names or ():
                _flatten(f"{place}.{field}", item[field], found)


class _MatHeaders:
    """Claims every array's size from the allowance, at any depth."""

    def __init__(self, order: str, allowance: Allowance):
        self.order, self.allowance, self.unpacked = order, allowance, 0

    def walk(self, data: memoryview) -> None:
        while len(data):
            kind, body, data = self.element(data)
            if kind == _COMPRESSED:
                self.walk(self.inflated(body))
            elif kind == _MATRIX and len(body):
                _, flags, body = self.element(body)
                (marks,) = struct.unpack_from(self.order + "I", flags)
                if marks & 0xFF != _OPAQUE:
                    _, shape, body = self.element(body)
                    _, name, body = self.element(body)
                    lengths = np.frombuffer(shape[:128], self.order + "u4").tolist()
                    if marks & 0xFF == _SPARSE:  # it takes the room of what is stored, whatever its shape
                        lengths = [len(body) // 8]
                    self.allowance.claim(bytes(name[:80]).decode("latin-1"), lengths, 16 if marks & _COMPLEX else 8)
                self.walk(body)

    def element(self, data: memoryview) -> tuple[int, memoryview, memoryview]:
        """The next element's type and body, and what follows it."""
        kind, size = struct.unpack_from(self.order + "II", data)
        if kind >> 16:  # up to four bytes, packed into the tag
            return kind & 0xFFFF, data[4 : 4 + (kind >> 16)], data[8:]
        check_bytes(size, MAX_UNPACKED_BYTES, "By its header, a variable")
        if size > len(data) - 8:
            raise ValueError("an element runs past the end")
        return kind, data[8 : 8 + size], data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]

    def inflated(self, body: memoryview) -> memoryview:
        size = 8 + struct.unpack(self.order + "II", zlib.decompressobj().decompress(body, 8))[1]
        self.unpacked += size
        check_bytes(self.unpacked, MAX_UNPACKED_BYTES, "Unpacked, the file")
        return memoryview(zlib.decompressobj().decompress(body, size))
