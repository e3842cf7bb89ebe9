"""NumPy's .npy and .npz. Nothing is unpickled."""

import io
import zipfile
from typing import IO

import numpy as np

from .arrays import Budget, Node, Unreadable

MAGIC = b"\x93NUMPY"
# An .npz and a workbook both start as any zip archive does.
ZIP = b"PK\x03\x04"
_PICKLED = "holds Python objects, which are never unpickled; save it as numbers, or as text by .astype(str)"


def read_npy(raw: bytes) -> Node:
    return {"array": _array(io.BytesIO(raw), "the array", Budget())}


def read_npz(raw: bytes) -> Node:
    arrays, budget = {}, Budget()
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        for entry in filter(lambda entry: entry.endswith(".npy"), archive.namelist()):
            with archive.open(entry) as member:
                arrays[entry.removesuffix(".npy")] = _array(member, entry.removesuffix(".npy"), budget)
    if {"format", "indptr", "shape"} <= set(arrays):  # from scipy.sparse.save_npz
        return {"array": Unreadable((), "is sparse; save its .toarray()")}
    return arrays


def is_npz(raw: bytes) -> bool:
    """Told from a workbook by the name of its first member, which an archive that is cut short still has."""
    length = int.from_bytes(raw[26:28], "little")
    return raw.startswith(b"PK\x05\x06") or (raw.startswith(ZIP) and raw[30 : 30 + length].endswith(b".npy"))


def shape_and_type(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(stream)
    return shape, dtype


def _array(stream: IO[bytes], name: str, budget: Budget) -> Node:
    shape, dtype = shape_and_type(stream)
    if dtype.hasobject:
        return Unreadable(shape, _PICKLED)
    budget.spend(name, shape, dtype.itemsize)
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)
