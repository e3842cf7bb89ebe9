"""Refining an imported mesh, and cutting it along an inclusion, by splitting edges.

Each function takes and returns a mesh whose cell field "parent" names the original cell, so that
tags and fibres follow. The original facets are kept, so the domain does not change.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from .. import limits
from .shape import Shape
from .simplices import SimplexMesh
from .surface import Surface

# A cut closer than this to an edge's end would leave a sliver; the end serves instead.
_SLIVER = 0.05
# Where no equation is solved on the cells, a cut may come this close.
_THIN = 1e-3
# Edges this near to a cell's longest are halved with it, so that a regular cell shrinks evenly.
_LONG = 0.87
# Cuts tried to match a shape's measure; each gains about a digit.
_CUTS = 4
# Lengths are ranked to this many digits, so that rounding does not order equal edges.
_DIGITS = 7


def with_parents(mesh: SimplexMesh) -> SimplexMesh:
    return SimplexMesh(mesh.points, mesh.cells, {"parent": np.arange(len(mesh.cells))})


def refine_uniformly(mesh: SimplexMesh) -> SimplexMesh:
    edges = _edges(mesh.cells)
    return _split(mesh, edges, np.full(len(edges), 0.5))


def refine_to(mesh: SimplexMesh, size_at: Callable[[np.ndarray], np.ndarray]) -> SimplexMesh:
    """Halve long edges until the cells are as small as size_at asks.

    The size may vary by at most half the distance, which lets a large cell find a small spot inside it.
    """
    while (coarse := mesh.sizes > size_at(mesh.centroids)).any():
        limits.require_at_most(len(mesh.cells) + 2 * coarse.sum(), limits.CELLS, "cells", "ask for a coarser mesh")
        ends = mesh.cells[coarse][:, _pairs(mesh.cells)]
        lengths = np.linalg.norm(mesh.points[ends[..., 0]] - mesh.points[ends[..., 1]], axis=2)
        edges = _edges(ends[lengths > _LONG * lengths.max(axis=1, keepdims=True)])
        mesh = _split(mesh, edges, np.full(len(edges), 0.5))
    return mesh


def cut_along(mesh: SimplexMesh, shape: Shape, *, is_whole: bool = True) -> tuple[SimplexMesh, np.ndarray]:
    """A mesh with facets that follow the shape, and which of its cells are inside. A shape that `is_whole` lies in
    the mesh, and keeps its measure."""
    edges = _edges(mesh.cells)
    exact, offset = shape.depth(mesh.points), 0.0
    dim = mesh.dim
    for _ in range(_CUTS):
        level = exact + offset
        crossed = edges[level[edges[:, 0]] * level[edges[:, 1]] < 0]
        fractions = level[crossed[:, 0]] / (level[crossed[:, 0]] - level[crossed[:, 1]])
        level[crossed[fractions < _SLIVER, 0]] = level[crossed[fractions > 1 - _SLIVER, 1]] = 0
        needed = level[crossed].all(axis=1)
        cut = _split(mesh, crossed[needed], fractions[needed])
        padded = np.pad(level, (0, len(cut.points) - len(level)))
        inside = padded[cut.cells].sum(axis=1) > 0
        part = SimplexMesh(cut.points, cut.cells[inside])
        # Flat facets cut the shape's bulges off; moving them outwards restores its measure.
        if is_whole:
            area = part.surface.areas.sum() if inside.any() else 0
            offset += (shape.measure - cut.volumes[inside].sum()) / max(area, shape.measure ** (1 - 1 / dim))
        else:
            offset += _shortfall(part, padded, shape)
    return cut, inside


def _shortfall(part: SimplexMesh, level: np.ndarray, shape: Shape) -> float:
    """How far within the shape the facets lie on which the level is zero, on average."""
    outer = part.outer_facets
    if not len(facets := outer[~level[outer].any(axis=1)]):
        return 0.0
    surface = Surface(part.points, facets)
    middles = (surface.corners + np.roll(surface.corners, 1, axis=1)) / 2
    depths = shape.depth(middles.reshape(-1, part.dim)).reshape(len(facets), -1).mean(axis=1)
    if part.dim == 2:  # Simpson's rule; on a triangle the middles of the edges alone are as exact
        depths = (2 * depths + shape.depth(surface.corners.reshape(-1, 2)).reshape(-1, 2).mean(axis=1)) / 3
    return float(np.average(depths, weights=surface.areas))


def positive_part(mesh: SimplexMesh, level: Callable[[np.ndarray], np.ndarray]) -> SimplexMesh | None:
    """The part of the mesh in which a function is positive, cut at its zeros along the edges."""
    values = level(mesh.points)
    values[values == 0] = -limits.TINY
    mesh = with_parents(SimplexMesh(mesh.points, mesh.cells[(values[mesh.cells] > 0).any(axis=1)]))
    if not len(mesh.cells):
        return None
    edges = _edges(mesh.cells)
    edges = edges[(values[edges[:, 0]] > 0) != (values[edges[:, 1]] > 0)]
    start, end = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
    fractions, drops = np.zeros(len(edges)), values[edges[:, 0]] - values[edges[:, 1]]
    for _ in range(_CUTS):
        fractions = np.clip(fractions + level(start + fractions[:, None] * (end - start)) / drops, _THIN, 1 - _THIN)
    cut = _split(mesh, edges, fractions)
    return cut.only(np.pad(values, (0, len(edges)))[cut.cells].sum(axis=1) > 0)


def _pairs(cells: np.ndarray) -> np.ndarray:
    return np.array(list(combinations(range(cells.shape[1]), 2)))


def _keys(cells: np.ndarray) -> np.ndarray:
    ends = cells[:, _pairs(cells)].astype(np.int64)
    return ends.min(axis=2) << 32 | ends.max(axis=2)


def _edges(cells: np.ndarray) -> np.ndarray:
    keys = np.unique(_keys(cells))
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _split(mesh: SimplexMesh, edges: np.ndarray, fractions: np.ndarray) -> SimplexMesh:
    """Split the edges, as _edges lists them. All cells take the longest first, so neighbours agree on their facets."""
    if not len(edges):
        return mesh
    start, vectors = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]] - mesh.points[edges[:, 0]]
    lengths = np.linalg.norm(vectors, axis=1)
    priority = np.argsort(np.argsort(np.round(lengths / lengths.max(), _DIGITS), kind="stable"))
    keys = _keys(edges)[:, 0]
    cells, parents, finished = mesh.cells, mesh.cell_data["parent"], []
    while len(cells):
        own = _keys(cells)
        index = np.minimum(np.searchsorted(keys, own), len(keys) - 1)
        ranks = np.where(keys[index] == own, priority[index], -1)
        pending = ranks.max(axis=1) >= 0
        finished.append((cells[~pending], parents[~pending]))
        choice, rows = ranks[pending].argmax(axis=1), np.arange(pending.sum())
        halves = np.array([cells[pending]] * 2)
        for side in (0, 1):
            halves[side, rows, _pairs(cells)[choice, side]] = len(mesh.points) + index[pending][rows, choice]
        cells, parents = np.concatenate(halves), np.tile(parents[pending], 2)
    cells, parents = (np.concatenate(parts) for parts in zip(*finished, strict=True))
    return SimplexMesh(np.vstack([mesh.points, start + fractions[:, None] * vectors]), cells, {"parent": parents})
