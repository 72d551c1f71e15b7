"""Reads MATLAB v7.3 and plain HDF5 files. Links and storage outside the file are never followed."""

import io
import re
from contextlib import suppress

import h5py
import numpy as np

from pcdoa.io.contents import Allowance, Collector, Contents
from pcdoa.model.checks import Array

_PLAIN_CLASSES = re.compile(rb"char|double|single|u?int\d+|cell|struct|")
_HOUSEKEEPING = re.compile(r"MATLAB_|H5PATH|DIMENSION_|REFERENCE_LIST|_[A-Z]|CLASS$|VERSION$|TITLE$|FLAVOR$|PYTABLES_")
_MOST_ATTRIBUTES = 2000
_MOST_LETTERS = 1000


def read_hdf5(data: bytes, allowance: Allowance) -> Contents:
    matlab = data.startswith(b"MATLAB")
    found = Collector("MATLAB v7.3 .mat" if matlab else "HDF5")
    with h5py.File(io.BytesIO(data), "r") as file:
        _Walk(found, matlab, allowance).group(file, "")
    return found.contents()


class _Walk:
    def __init__(self, found: Collector, matlab: bool, allowance: Allowance):
        self.found, self.matlab, self.allowance, self.attributes_left = found, matlab, allowance, _MOST_ATTRIBUTES

    def group(self, group: h5py.Group, prefix: str) -> None:
        for key in group:
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                self.found.skip(prefix + key, "is a link")
            elif not key.startswith("#"):  # MATLAB's own store, reached through references
                self.item(group[key], prefix + key)
        self.attributes(group, prefix)

    def item(self, item: h5py.HLObject, name: str) -> None:
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.encode() if isinstance(kind, str) else bytes(kind)
        if kind == b"logical":
            return
        if "MATLAB_sparse" in item.attrs or not _PLAIN_CLASSES.fullmatch(kind):
            self.found.skip(name, "is not a plain array")
        elif isinstance(item, h5py.Group):
            self.allowance.claim(name, (), 0)
            self.group(item, name + ".")
        elif not isinstance(item, h5py.Dataset) or item.shape is None or item.attrs.get("MATLAB_empty"):
            return
        elif item.external or item.is_virtual:
            self.found.skip(name, "is stored outside the file")
        else:
            self.dataset(item, name, kind == b"char")

    def dataset(self, item: h5py.Dataset, name: str, is_text: bool) -> None:
        room = np.maximum(item.shape, item.chunks or item.shape).tolist()
        self.allowance.claim(name, room, max(item.dtype.itemsize, 8 * bool(item.dtype.names)))
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:  # a cell array or an array of structs
            for index, reference in enumerate(np.ravel(item[()]), start=1):
                self.item(item.file[reference], name if item.size == 1 else f"{name}({index})")
        elif is_text or h5py.check_string_dtype(item.dtype):
            if item.size <= _MOST_LETTERS:
                self.found.add(name, _text(np.asarray(item[()]), is_text))
        elif not item.dtype.hasobject:
            try:
                values = np.asarray(item[()])
            except OSError:
                plan = item.id.get_create_plist()
                if all(h5py.h5z.filter_avail(plan.get_filter(i)[0]) for i in range(plan.get_nfilters())):
                    raise
                self.found.skip(name, "is compressed with a filter that is not built in")
                return
            labels = [re.sub(r"\s+", "_", axis.label) or "?" for axis in item.dims] if item.shape else []
            self.found.add(name, values.T if self.matlab else values, labels)  # MATLAB stores columns first
            self.attributes(item, name + ".")

    def attributes(self, item: h5py.HLObject, prefix: str) -> None:
        for key in item.attrs:
            if _HOUSEKEEPING.match(key) or self.attributes_left <= 0:
                continue
            self.attributes_left -= 1
            with suppress(OSError, TypeError):  # a type that NumPy lacks
                value = item.attrs[key]
                if isinstance(value, bytes | str):
                    value = value.decode(errors="replace") if isinstance(value, bytes) else value
                    with suppress(ValueError):
                        value = float(value)
                array = np.asarray(value)
                if array.dtype.kind in "OS" and all(isinstance(one, bytes | str) for one in array.flat):
                    array = _text(array, False)
                if array.dtype.kind in "iufcU":
                    self.found.add(prefix + key, array)


def _text(values: Array, as_codes: bool) -> Array:
    """From strings of any kind, or from MATLAB's character codes, whose rows are the columns here."""
    if as_codes:
        words = [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in np.atleast_2d(values.T)]
    else:
        words = [one.decode(errors="replace") if isinstance(one, bytes) else one for one in values.flat]
    return np.array(" ".join(words)[:_MOST_LETTERS])
