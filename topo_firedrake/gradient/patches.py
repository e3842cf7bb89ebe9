"""The measured parts Γᵢ of the boundary, as a quadrature rule with the interpolation from the samples to its points."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix, diags, vstack

from ..geometry.shape import Shape
from ..geometry.surface import Surface
from ..geometry.trees import search_tree

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
# Samples that agree to this many decimals of the half-width are repeated readings.
_DECIMALS = 9
# In 2D a gap is unmeasured beyond so many median gaps plus so many median deviations, both overall and among this
# many gaps each way. That keeps randomly placed samples in one piece, and parts arcs that leave out three samples.
_MEDIANS, _DEVIATIONS, _NEARBY = 3.5, 16, 8
# Whatever the spacing, a gap below the first share of the perimeter is measured, and one above the second is not.
_NARROW, _WIDE = 0.01, 0.2
# In 3D, samples are searched with a further coordinate that parts opposite faces of a thin wall, or different patches,
# by so many half-widths.
_FACES_APART, _PATCHES_APART = 0.15, 100
# A point takes its value from its ring of nearest samples, if their normals' cosines with its own are above this.
_RING, _FACING = 6, -0.2
# A sample reaches as far as its third neighbour, where its weight has fallen to e⁻³.
_REACHING, _FALL = 3, 3

# Points, weights, and the sparse map from the samples' values to the points'.
Rule = tuple[np.ndarray, np.ndarray, csr_matrix]


@dataclass(frozen=True, eq=False)
class Patches:
    """∫ g over patch i is the sum of weights · g(points) where `patch` is i. The ends need not be mesh vertices."""

    points: np.ndarray
    weights: np.ndarray
    patch: np.ndarray
    interpolation: csr_matrix

    @property
    def count(self) -> int:
        return int(self.patch.max()) + 1

    def misfits(self, difference: np.ndarray) -> np.ndarray:
        """½ ∫ difference² over each patch."""
        return np.bincount(self.patch, self.weights * (self.interpolation @ difference) ** 2) / 2

    def fluxes(self, difference: np.ndarray) -> csr_matrix:
        """The weighted difference at the points, in one sparse column per patch."""
        values = self.weights * (self.interpolation @ difference)
        return csr_matrix((values, (np.arange(len(values)), self.patch)))


def measured_patches(domain: Shape, surface: Surface, samples: np.ndarray, labels: np.ndarray | None) -> Patches:
    """Samples with one label span one patch. Without labels there is one patch, which leaves out the wide gaps."""
    groups = np.zeros(len(samples), int) if labels is None else np.unique(labels, return_inverse=True)[1]
    if labels is not None:  # a sample without a label is a patch of its own
        groups = np.unique(np.where(labels == "", -1 - np.arange(len(labels)), groups), return_inverse=True)[1]
    rounded = np.round((samples - samples[0]) / surface.half_width, _DECIMALS)
    _, first, copies = np.unique(np.column_stack([groups, rounded]), axis=0, return_index=True, return_inverse=True)
    mean = csr_matrix((1 / np.bincount(copies)[copies], (copies, np.arange(len(samples)))))
    samples, groups = samples[first], groups[first]
    if surface.dim == 2:
        points, weights, interpolation = _along_curves(surface, samples, groups, spanning=labels is not None)
    else:
        points, weights, interpolation = _over_facets(surface, samples, groups)
    # A sample that spans nothing is a point, with the weight of a typical sample.
    shares = interpolation.T @ weights
    alone = np.flatnonzero(shares == 0)
    typical = np.median(shares[shares > 0]) if shares.any() else surface.areas.sum() / len(samples)
    interpolation = vstack([interpolation, csr_matrix(diags(np.ones(len(samples))))[alone]], format="csr")
    points, weights = np.vstack([domain.project(points), samples[alone]]), np.append(weights, [typical] * len(alone))
    return Patches(points, weights, groups[interpolation.indices[interpolation.indptr[:-1]]], interpolation @ mean)


def _along_curves(surface: Surface, samples: np.ndarray, groups: np.ndarray, spanning: bool) -> Rule:
    closest, facet = surface.nearest(samples)
    rules: list[Rule] = [(np.empty((0, 2)), np.empty(0), csr_matrix((0, len(samples))))]
    for loop in surface.loops():
        knots = np.append(0, np.cumsum(surface.areas[loop]))
        starts = np.full(len(surface.facets), np.nan)
        starts[loop] = knots[:-1]
        arc = starts[facet] + np.linalg.norm(closest - surface.corners[facet, 0], axis=1)
        corners = surface.corners[np.append(loop, loop[0]), 0]
        on_loop = np.flatnonzero(~np.isnan(arc))
        on_loop = on_loop[np.lexsort((arc[on_loop], groups[on_loop]))]
        for members in np.split(on_loop, np.flatnonzero(np.diff(groups[on_loop])) + 1):
            if len(members) < 2:
                continue
            gaps = np.diff(arc[members], append=arc[members[0]] + knots[-1])
            skipped = _wide(gaps, knots[-1])
            if spanning:
                skipped &= np.arange(len(gaps)) == gaps.argmax()
            links = np.flatnonzero(~skipped & (gaps > 0))
            pieces = np.ceil(2 * gaps[links] / np.median(surface.areas)).astype(int)
            link, count = np.repeat(links, pieces), np.repeat(pieces, pieces)[:, None]
            piece = np.arange(len(link)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
            fractions = ((piece[:, None] + (1 + _GAUSS_POINTS) / 2) / count).ravel()
            weights = (gaps[link, None] * _GAUSS_WEIGHTS / (2 * count)).ravel()
            link = np.repeat(link, len(_GAUSS_POINTS))
            places = (arc[members[link]] + fractions * gaps[link]) % knots[-1]
            ends = np.column_stack([members[link], np.roll(members, -1)[link]])
            points = np.column_stack([np.interp(places, knots, column) for column in corners.T])
            rules.append((points, weights, _sparse(np.column_stack([1 - fractions, fractions]), ends, len(samples))))
    every_point, every_weight, maps = zip(*rules, strict=True)
    return np.vstack(every_point), np.concatenate(every_weight), vstack(maps, format="csr")


def _wide(gaps: np.ndarray, perimeter: float) -> np.ndarray:
    """Gaps far beyond the spacing, both nearby and overall. Irregular sampling earns more room than a regular one."""

    def room(others: np.ndarray) -> np.ndarray:
        median = np.median(others, axis=0)
        return _MEDIANS * median + _DEVIATIONS * np.median(np.abs(others - median), axis=0)

    nearby = np.array([np.roll(gaps, shift) for shift in range(-_NEARBY, _NEARBY + 1) if shift])
    unusual = gaps > np.maximum(room(nearby), room(gaps))
    return (unusual & (gaps > _NARROW * perimeter)) | (gaps > _WIDE * perimeter)


def _over_facets(surface: Surface, samples: np.ndarray, groups: np.ndarray) -> Rule:
    """A point of the surface is measured if a sample on the same side of the wall is within its patch's spacing."""
    points = ((0.5 * np.eye(3) + 1 / 6) @ surface.corners).reshape(-1, 3)
    weights, normals = np.repeat(surface.areas / 3, 3), np.repeat(surface.normals, 3, axis=0)
    side, apart = _FACES_APART * surface.half_width, _PATCHES_APART * surface.half_width
    lifted = np.column_stack([samples, side * surface.normals[surface.nearest(samples)[1]]])
    by_patch = np.column_stack([samples, apart * groups])
    spacings = search_tree(by_patch).query(by_patch, range(2, _REACHING + 2))[0]
    reach = np.where(spacings < apart / 2, spacings, 0).max(axis=1)
    ring = range(1, min(_RING, len(samples)) + 1)
    near = search_tree(lifted).query(np.column_stack([points, side * normals]), ring)[1]
    distances = np.linalg.norm(points[:, None] - samples[near], axis=2)
    facing = np.sum(normals[:, None] * lifted[near, 3:], axis=2) > _FACING * side
    covered = (distances[:, 0] < reach[near[:, 0]]) & facing[:, 0]
    near, distances = near[covered], distances[covered]
    usable = (groups[near] == groups[near[:, :1]]) & facing[covered]
    shares = usable * np.exp(-_FALL * (distances / reach[near[:, :1]]) ** 2)
    return points[covered], weights[covered], _sparse(shares / shares.sum(axis=1, keepdims=True), near, len(samples))


def _sparse(values: np.ndarray, columns: np.ndarray, width: int) -> csr_matrix:
    rows = np.broadcast_to(np.arange(len(values))[:, None], values.shape)
    return csr_matrix((values[values > 0], (rows[values > 0], columns[values > 0])), shape=(len(values), width))
