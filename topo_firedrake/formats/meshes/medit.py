"""Medit's .mesh and its binary form .meshb, as Mmg, Gmsh, TetGen and FreeFEM write them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..files import decode
from .contents import Contents, Kind, stacked
from .parsing import Cursor, content, damaged, parsed, whole

# Each keyword's cell, and its number of nodes at the first orders.
_CELLS = {
    "triangles": (Kind.TRIANGLE, (3, 6, 10, 15)),
    "quadrilaterals": (Kind.QUADRILATERAL, (4, 9, 16, 25, 8)),
    "tetrahedra": (Kind.TETRAHEDRON, (4, 10, 20, 35)),
    "pyramids": (Kind.PYRAMID, (5, 14, 30, 55, 13)),
    "prisms": (Kind.PRISM, (6, 18, 40, 75, 15)),
    "pentahedra": (Kind.PRISM, (6,)),
    "hexahedra": (Kind.HEXAHEDRON, (8, 27, 64, 125, 20)),
}
# The binary form's codes of keywords; for cells, with their order.
_DIMENSION, _VERTICES, _END = 3, 4, 54
_CODES = {
    6: ("triangles", 1), 24: ("triangles", 2), 90: ("triangles", 3), 7: ("quadrilaterals", 1),
    27: ("quadrilaterals", 2), 8: ("tetrahedra", 1), 30: ("tetrahedra", 2), 49: ("pyramids", 1), 87: ("pyramids", 2),
    9: ("prisms", 1), 86: ("prisms", 2), 10: ("hexahedra", 1), 33: ("hexahedra", 2),
}  # fmt: skip
_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}

# A kind of cell, or None for the vertices, and rows that end in a reference.
_Table = tuple[Kind | None, np.ndarray]


def read(path: Path) -> Contents:
    raw = content(path)
    tables = list(_binary(Cursor(raw, 4, _ORDERS[raw[:4]])) if raw[:4] in _ORDERS else _text(decode(raw)))
    vertices = [rows for kind, rows in tables if kind is None]
    if len(vertices) != 1:
        raise InputError("this is not a Medit mesh, which has one list of Vertices; export it again, or as VTU")
    cells = [(kind, whole(rows)) for kind, rows in tables if kind is not None]
    found = Contents.of(vertices[0][:, :-1], [(kind, rows[:, :-1] - 1) for kind, rows in cells])
    found.cell_data["medit:ref"] = stacked(rows[:, -1] for _, rows in cells)
    found.point_data["medit:ref"] = vertices[0][:, -1]
    return found


def _text(text: str) -> Iterator[_Table]:
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\w*)", re.sub(r'#.*|".*"', "", text))
    dim = 3
    for keyword, body in zip(map(str.lower, parts[::2]), parts[1::2], strict=True):
        name = re.sub(r"[pq]\d$", "", keyword)
        if keyword == "end":
            return
        if keyword == "dimension":
            dim = _checked_dimension(Cursor(parsed(body)).one("i8"))
        elif keyword == "vertices":
            yield None, _rows(keyword, body, (dim,))
        elif name in _CELLS:
            yield _CELLS[name][0], _rows(keyword, body, _CELLS[name][1])


def _rows(keyword: str, body: str, widths: tuple[int, ...]) -> np.ndarray:
    values = parsed(body)
    count = Cursor(values).one("i8")
    for width in widths:
        if count * (width + 1) == len(values) - 1:
            return values[1:].reshape(count, width + 1)
    raise damaged(f"{count:,} {keyword} are declared, but {len(values) - 1:,} numbers follow")


def _checked_dimension(dim: int) -> int:
    if dim not in (2, 3):
        raise damaged(f"the dimension is {dim}")
    return dim


def _binary(cursor: Cursor) -> Iterator[_Table]:
    version, dim = cursor.one("i4"), 3
    real, place, integer = "f4" if version == 1 else "f8", "i8" if version > 2 else "i4", "i8" if version > 3 else "i4"
    while (code := cursor.one("i4")) != _END:
        following = cursor.one(place)
        if code == _DIMENSION:
            dim = _checked_dimension(cursor.one("i4"))
        elif code == _VERTICES:
            yield None, np.hstack(cursor.records(cursor.one(integer), (real, dim), (integer, 1)))
        elif code in _CODES:
            name, order = _CODES[code]
            kind, widths = _CELLS[name]
            yield kind, cursor.records(cursor.one(integer), (integer, widths[order - 1] + 1))[0]
        if not following:
            return
        if following < cursor.at:
            raise damaged("a list runs into the next")
        cursor.at = following
