"""Reads MATLAB v7.3 and plain HDF5 files. Links and storage outside the file are never followed."""

import io

import h5py
import numpy as np

from pcdoa.io.contents import Budget, Contents


def read_hdf5(data: bytes) -> Contents:
    matlab = data.startswith(b"MATLAB")
    contents = Contents("MATLAB v7.3 .mat" if matlab else "HDF5")
    with h5py.File(io.BytesIO(data), "r") as file:
        _Walk(contents, matlab).group(file, "")
    return contents


class _Walk:
    def __init__(self, contents: Contents, matlab: bool):
        self.contents, self.matlab, self.budget = contents, matlab, Budget()

    def group(self, group: h5py.Group, prefix: str) -> None:
        for key in group:
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                self.contents.skip(prefix + key, "is a link")
            elif not key.startswith("#"):  # MATLAB's own store, reached through references
                self.item(group[key], prefix + key)

    def item(self, item: h5py.HLObject, name: str) -> None:
        if isinstance(item, h5py.Group):
            self.budget.claim(name, (), 0)
            self.group(item, name + ".")
        elif not isinstance(item, h5py.Dataset) or item.shape is None or item.attrs.get("MATLAB_empty"):
            return
        elif item.external or item.is_virtual:
            self.contents.skip(name, "is stored outside the file")
        elif item.attrs.get("MATLAB_class") not in (b"char", b"logical"):
            self.dataset(item, name)

    def dataset(self, item: h5py.Dataset, name: str) -> None:
        self.budget.claim(name, np.maximum(item.shape, item.chunks or item.shape).tolist(), item.dtype.itemsize)
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:  # a cell array or an array of structs
            for index, reference in enumerate(np.ravel(item[()]), start=1):
                self.item(item.file[reference], name if item.size == 1 else f"{name}({index})")
        elif not item.dtype.hasobject:
            values = np.asarray(item[()])
            self.contents.add(name, values.T if self.matlab else values)  # MATLAB stores columns first
