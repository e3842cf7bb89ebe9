"""MATLAB's files up to version 7, which scipy reads."""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator

import numpy as np

from ... import limits
from .arrays import CELL_MATRIX, DEEPEST, SPARSE, TOO_DEEP, Budget, Node, Unreadable
from .matlab_objects import read_object, unreadable_object

_HEADER = 128
# The types of a file's elements, and the classes of its arrays.
_PLAIN_TYPES, _MATRIX, _COMPRESSED = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}, 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800


def version(raw: bytes) -> int | None:
    """1 for MATLAB's versions 5 to 7, and 2 for 7.3. Version 4 has no header."""
    return {b"\x00\x01IM": 1, b"\x01\x00MI": 1, b"\x00\x02IM": 2, b"\x02\x00MI": 2}.get(raw[_HEADER - 4 : _HEADER])


def read_version_4(raw: bytes) -> Node:
    from scipy.io import loadmat

    return {name: _node(value, [].__getitem__) for name, value in loadmat(io.BytesIO(raw)).items()}


def read_version_5(raw: bytes) -> Node:
    from scipy.io import loadmat

    order, budget = "<" if raw[_HEADER - 2 : _HEADER] == b"IM" else ">", Budget()

    def load(element: bytes) -> tuple[str, np.ndarray]:
        """One variable at a time, because scipy gives all objects the same name."""
        name = _Walk(element, order, budget).matrix()
        codec = "utf-16-le" if order == "<" else "utf-16-be"
        *_, value = loadmat(io.BytesIO(raw[:_HEADER] + element), uint16_codec=codec).values()
        return name, value

    variables = dict(map(load, _variables(raw, order)))
    objects = variables.pop("", None)  # a file within the file, after a header of 8 bytes
    store = None if objects is None else load(objects.tobytes()[8:])[1]
    cells = [] if store is None or "MCOS" not in (store.dtype.names or ()) else store["MCOS"].item().item()[-1].ravel()
    return {name: _node(value, cells.__getitem__) for name, value in variables.items()}


def _variables(raw: bytes, order: str) -> Iterator[bytes]:
    position, unpacked = _HEADER, 0
    while position < len(raw):
        kind, size = struct.unpack_from(order + "II", raw, position)
        element, position = raw[position : position + 8 + size], position + 8 + size
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            element = stream.decompress(element[8:], limits.UNPACKED_BYTES - unpacked + 1)
            unpacked += len(element)
            limits.require_at_most(unpacked, limits.UNPACKED_BYTES, "unpacked bytes", "save the readings alone")
            if not stream.eof:
                raise ValueError("it ends within a variable")
        yield element


class _Walk:
    """Passes over a variable as scipy will. scipy trusts each type and size, and a wrong one crashes the process."""

    def __init__(self, raw: bytes, order: str, budget: Budget) -> None:
        self._stream, self._order, self._budget = io.BytesIO(raw), order, budget

    def _read(self, size: int) -> bytes:
        if len(content := self._stream.read(size)) < size:
            raise ValueError("it ends within a variable")
        return content

    def _words(self, count: int) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{count}I", self._read(4 * count))

    def _plain(self) -> bytes:
        size, kind = divmod(self._words(1)[0], 2**16)
        if kind not in _PLAIN_TYPES:
            raise ValueError("an element has no known type")
        if size:  # a small element, within its tag
            return self._read(4)[:size]
        content = self._read(*self._words(1))
        self._stream.seek(-len(content) % 8, io.SEEK_CUR)
        return content

    def matrix(self, depth: int = 0) -> str:
        """Its name."""
        kind, size = self._words(2)
        if kind != _MATRIX or depth > 8 * DEEPEST:  # objects nest deeper than what is read of them
            raise ValueError("a variable is no array")
        if not size and depth:
            return ""
        flags = self._words(4)[2]
        kind, parts = flags & 0xFF, 2 if flags & _COMPLEX else 1
        shape = [1] if kind == _OPAQUE else np.frombuffer(self._plain(), self._order + "u4").tolist()
        name, members = self._plain().decode("latin-1"), math.prod(shape)
        if not shape:
            raise ValueError("an array has no shape")
        self._budget.spend(name, [1] if kind == _SPARSE else shape)
        plain = {_CELL: 0, _STRUCT: 0, _FUNCTION: 0, _OBJECT: 1, _CHAR: 1, _OPAQUE: 2, _SPARSE: 2 + parts}
        for _ in range(plain.get(kind, parts)):
            self._plain()
        if kind in (_STRUCT, _OBJECT):
            (length,) = struct.unpack(self._order + "I", self._plain())
            members *= len(self._plain()) // max(length, 1)
        for _ in range({_CELL: members, _STRUCT: members, _OBJECT: members, _FUNCTION: 1, _OPAQUE: 1}.get(kind, 0)):
            self.matrix(depth + 1)
        return name


def _node(value: np.ndarray, cell: Callable[[int], np.ndarray], depth: int = 0) -> Node:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(value):
        return Unreadable(value.shape, SPARSE)
    if isinstance(value, MatlabOpaque):
        *_, kind, reference = value.item()
        return read_object(kind.decode("latin-1") if isinstance(kind, bytes) else kind, reference, cell)
    if isinstance(value, MatlabFunction) or not isinstance(value, np.ndarray):
        return unreadable_object("object")
    if not value.dtype.hasobject:
        return value
    if depth > DEEPEST:
        return Unreadable(value.shape, TOO_DEEP)
    if value.dtype.names:
        return {name: _node(np.asarray(value[name]), cell, depth + 1) for name in value.dtype.names}
    if value.squeeze().ndim > 1:
        return Unreadable(value.shape, CELL_MATRIX)
    return [_node(member, cell, depth) for member in value.ravel()]
