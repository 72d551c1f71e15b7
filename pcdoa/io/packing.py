"""Arrays, files and contents as bytes, to save, to cache or to pass to another process. Nothing is pickled."""

import io
import json
import zipfile
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy

from pcdoa.io.contents import Contents, Variable
from pcdoa.io.streams import Source, Stream
from pcdoa.model.checks import Array
from pcdoa.model.messages import Message

File = tuple[str, bytes]


def write_npz(arrays: Mapping[str, Array], compress: bool = True) -> bytes:
    """Like ``numpy.savez``, for any names. The same arrays give the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
            with archive.open(member, "w") as stream:
                npy.write_array(stream, array, allow_pickle=False)
    return buffer.getvalue()


def pack_files(files: Sequence[File]) -> bytes:
    return _packed([name for name, _ in files], [np.frombuffer(data, np.uint8) for _, data in files])


def unpack_files(data: bytes) -> list[File]:
    names, arrays = _unpacked(data)
    return [(name, array.tobytes()) for name, array in zip(names, arrays, strict=True)]


def pack(contents: Contents) -> bytes:
    layouts, arrays = {}, []
    for name, one in contents.variables.items():
        layouts[name] = list(vars(one).values())[1:] if isinstance(one, Stream) else None
        arrays.append(np.frombuffer(one.source.read(), np.uint8) if isinstance(one, Stream) else one)
    about = {
        "format": contents.format,
        "layouts": layouts,
        "texts": dict(contents.texts),
        "notes": [Message(note).as_json() for note in contents.notes],
        "warnings": [Message(warning).as_json() for warning in contents.warnings],
        "skipped": dict(contents.skipped),
    }
    return _packed(about, arrays)


def unpack(data: bytes) -> Contents:
    about, arrays = _unpacked(data)
    variables: dict[str, Variable] = {
        name: Stream(Source.of(name, array.tobytes()), *layout) if layout else array
        for (name, layout), array in zip(about["layouts"].items(), arrays, strict=True)
    }
    notes = tuple(map(Message.from_json, about["notes"]))
    warnings = tuple(map(Message.from_json, about["warnings"]))
    return Contents(about["format"], variables, about["texts"], notes, warnings, about["skipped"])


def _packed(about: Any, arrays: Sequence[Array]) -> bytes:
    arrays = [np.frombuffer(json.dumps(about).encode(), np.uint8), *arrays]
    return write_npz({str(index): array for index, array in enumerate(arrays)}, compress=False)


def _unpacked(data: bytes) -> tuple[Any, list[Array]]:
    with np.load(io.BytesIO(data)) as file:
        about, *arrays = file.values()
    return json.loads(about.tobytes()), arrays
