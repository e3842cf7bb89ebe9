"""The .node and .ele of TetGen and Triangle, with Chaste's binary form and its fibres in .axi or .ortho."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError, located
from .contents import Contents, Kind
from .parsing import Cursor, beside, content, damaged, data_lines, leading, parsed, positions, require_count, whole

# A cell's kind, by the dimension and its number of nodes.
_IN_BOTH = {2: Kind.LINE, 3: Kind.TRIANGLE, 6: Kind.TRIANGLE}
_KINDS = {
    2: _IN_BOTH | {4: Kind.QUADRILATERAL},
    3: _IN_BOTH | {4: Kind.TETRAHEDRON, 10: Kind.TETRAHEDRON, 8: Kind.HEXAHEDRON},
}
_BINARY = re.compile(rb"(?:\s*#[^\n]*\n)*\s*([\d \t]+)BIN[ \t\r]*\n")


def read(path: Path) -> Contents:
    nodes, elements = beside(path, ".node"), beside(path, ".ele")
    with located(nodes.name):
        labels, points, point_data = _nodes(content(nodes))
    with located(elements.name):
        cells, attributes = _elements(content(elements), points.shape[1])
    # Both programs count on from the first label, whatever the later ones say; other writers leave gaps.
    if len(np.unique(labels)) < len(labels):
        labels = labels[0] + np.arange(len(labels))
    kind = _KINDS[points.shape[1]].get(cells.shape[1], Kind.POLYGON if points.shape[1] == 2 else Kind.POLYHEDRON)
    found = Contents.of(points, [(kind, positions(labels, cells))])
    found.point_data = point_data
    found.cell_data = {f"tetgen:ref{n + 1 if n else ''}": values for n, values in enumerate(attributes.T)}
    for suffix, directions in {".ortho": points.shape[1], ".axi": 1}.items():
        if (fibres := beside(path, suffix)).exists():
            try:
                found.cell_data[suffix] = _fibres(content(fibres), len(cells), points.shape[1], directions)
            except InputError as error:
                found.warnings.append(f"the fibres in {fibres.name} were not read: {error}")
    return found


def _opened(raw: bytes, defaults: list[int]) -> tuple[list[int], Cursor | list[str]]:
    """The first line's numbers, and what follows it."""
    rest: Cursor | list[str]
    if binary := _BINARY.match(raw):
        first, rest = binary[1].decode(), Cursor(raw, binary.end())
    else:
        first, *rest = data_lines(raw.replace(b",", b" "))
    header = [int(number) for number in re.findall(r"\d+", first)][: len(defaults)]
    if not first[0].isdigit():
        raise InputError("the first line does not start with a count, as TetGen's and Triangle's do; check the file")
    if isinstance(rest, list):
        require_count(header[0], len(rest), "lines")
    return header + defaults[len(header) :], rest


def _nodes(raw: bytes) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    (count, dim, attributes, markers), rest = _opened(raw, [0, 3, 0, 0])
    if dim not in _KINDS:
        raise InputError(f"the points have {dim} coordinates; use a mesh in 2D or 3D")
    if isinstance(rest, Cursor):
        points, _ = rest.records(count, ("f8", dim), ("f8", attributes))
        return np.arange(count), points, {}
    table = leading(rest, 1 + dim, attributes + bool(markers))
    names = [*(f"tetgen:attr{n + 1}" for n in range(attributes)), "tetgen:ref"]
    return whole(table[:, 0]), table[:, 1 : 1 + dim], dict(zip(names, table[:, 1 + dim :].T, strict=False))


def _elements(raw: bytes, dim: int) -> tuple[np.ndarray, np.ndarray]:
    (count, nodes, attributes), rest = _opened(raw, [0, dim + 1, 0])
    if not 0 < nodes <= len(raw):
        raise damaged(f"a cell is said to have {nodes} nodes")
    if isinstance(rest, Cursor):
        cells, values = rest.records(count, ("u4", nodes), ("f8", attributes))
        return cells, values
    table = leading(rest, 1 + nodes, attributes)
    return whole(table[:, 1 : 1 + nodes]), table[:, 1 + nodes :]


def _fibres(raw: bytes, cells: int, dim: int, directions: int) -> np.ndarray:
    """The first of the directions on each line is the fibre's."""
    if binary := _BINARY.match(raw):
        require_count(cells, int(binary[1]), "cells")
        return Cursor(raw, binary.end()).records(cells, ("f8", dim * directions))[0][:, :dim]
    lines = data_lines(raw)
    if len(parsed(lines[0])) == 1:
        lines = lines[1:]
    if len(lines) != cells:
        raise InputError(f"there are {len(lines)} fibres for {cells} cells; give one line per cell")
    return leading(lines, dim * directions)[:, :dim]
