"""MATLAB's version 7.3, which is HDF5. Axes are stored in reverse, text as UTF-16, and cells as references."""

import io

import h5py
import numpy as np

from .arrays import CELL_MATRIX, DEEPEST, SPARSE, TOO_DEEP, Budget, Node, Unreadable
from .matlab_objects import read_object, unreadable_object


def read_version_73(raw: bytes) -> Node:
    with h5py.File(io.BytesIO(raw), "r") as file:
        return _Reader(file).node(file, 0)


class _Reader:
    def __init__(self, file: h5py.File) -> None:
        self._file, self._budget = file, Budget()

    def node(self, item: h5py.Group | h5py.Dataset, depth: int) -> Node:
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)
        if depth > DEEPEST:
            return Unreadable((), TOO_DEEP)
        if "MATLAB_sparse" in item.attrs:
            return Unreadable((), SPARSE)
        if isinstance(item, h5py.Group):
            self._budget.spend(item.name, ())
            if kind not in ("", "struct"):
                return unreadable_object(kind)
            # Other links lead out of the file, and names with # are MATLAB's own.
            names = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
            return {name: self.node(item[name], depth + 1) for name in names if not name.startswith("#")}
        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        values = self._values(item)
        if kind == "char":
            # hdf5storage joins a vector of texts into one row, and notes how many they were.
            is_joined = item.attrs.get("Python.Type") == b"numpy.ndarray" and len(values) == 1
            count = int(np.prod(item.attrs["Python.Shape"])) if is_joined else values.size // values.shape[-1]
            return np.array([_text(row) for row in values.reshape(count, -1)])
        if "MATLAB_object_decode" in item.attrs:
            return read_object(kind, values, self._object_cell)
        if h5py.check_ref_dtype(item.dtype):
            if values.squeeze().ndim > 1:
                return Unreadable(values.shape, CELL_MATRIX)
            return [self.node(self._file[reference], depth + 1) for reference in values.ravel()]
        return np.broadcast_to(0j, values.shape) if values.dtype.names else values  # the fields are real and imag

    def _values(self, item: h5py.Dataset) -> np.ndarray:
        if item.external or item.is_virtual:
            raise ValueError(f"{item.name} is stored in another file")
        self._budget.spend(item.name.lstrip("/"), item.shape[::-1], item.dtype.itemsize)
        return np.atleast_1d(item[()]).T

    def _object_cell(self, index: int) -> np.ndarray:
        return self._values(self._file[self._values(self._file["#subsystem#/MCOS"]).ravel()[index]])


def _text(codes: np.ndarray) -> str:
    bits = 32 if codes.itemsize == 4 else 16
    return codes.astype(f"<u{bits // 8}").tobytes().decode(f"utf-{bits}-le", "replace")
