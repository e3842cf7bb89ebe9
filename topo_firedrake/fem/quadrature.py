"""Adaptive quadrature of a formula that is too narrow or too abrupt for a fixed rule.

Cells are cut into ever smaller pieces, the largest estimated error first. Interval arithmetic bounds what may hide
between the points, and two Gauss rules judge the rest. A piece that holds a jump gets scattered (Monte Carlo) points:
their errors are independent, so they average out and can be estimated, even where the jump runs along the mesh.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from FIAT import create_quadrature, ufc_simplex

from ..model.expressions import Expression
from ..model.intervals import enclose
from ..parallel import Comm, joined, total
from .cells import Cells

# By dimension: a piece is finished once its error is this share of ∫ |f|, and all are after so many evaluations.
_TOLERANCE, _BUDGET = {2: 1e-9, 3: 1e-6}, {2: 600_000, 3: 2_000_000}
# Pieces with a pole may take this share of the budget before others get their turn.
_FOR_POLES = 0.3
# Each round cuts the pieces with this share of the largest error. It is no power of 2, at which pieces would tie.
_CUT_SHARE = 0.3
# After this many halvings a piece's points are about to merge by rounding.
_DEEPEST = 36
# The degrees that the two Gauss rules have beyond the basis functions'.
_FINE, _COARSE = 5, 3
# A piece gets this many scattered points if more than this share of its integrand's range is abrupt.
_SCATTERED, _ABRUPT_SHARE = 4, 0.1
# Points taken at a time, which bounds the memory of their basis functions.
_BLOCK = 30_000
# The corners of a simplex's children, each midway between two of its own. Bey's order keeps their shapes from decaying.
_CHILDREN = {
    2: ["00 01 02", "01 11 12", "02 12 22", "12 02 01"],
    3: [
        *("00 01 02 03", "01 11 12 13", "02 12 22 23", "03 13 23 33"),
        *("01 02 03 13", "01 02 12 13", "02 03 13 23", "02 12 13 23"),
    ],
}


@dataclass(frozen=True)
class Accuracy:
    """Both are shares: the integral's error, of ∫ |f|; and where f has no value, of the domain."""

    error: float
    undefined: float


def gauss_rule(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on the reference simplex."""
    rule = create_quadrature(ufc_simplex(dim), degree)
    return np.asarray(rule.get_points()), np.asarray(rule.get_weights())


class AdaptiveRule:
    """A rule for one formula times polynomials of this degree, on this rank's cells. Making it is collective."""

    def __init__(self, formula: Expression, cells: Cells, degree: int, comm: Comm) -> None:
        self._formula, self._cells, self._comm, dim = formula, cells, comm, cells.dim
        self._fine, self._coarse = (gauss_rule(dim, degree + spare) for spare in (_FINE, _COARSE))
        self._children = _halving_weights(dim)
        self._pieces = self._refined()

    def terms(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """In blocks: each point's cell, its reference coordinates, and its weight times the formula's value."""
        for rows, scattered in self._blocks(self._pieces):
            pieces = self._pieces[rows]
            points, weights = self._scatter(pieces) if scattered else self._fine
            reference, values = self._sample(pieces, points)
            terms = np.nan_to_num(values, nan=0, posinf=0, neginf=0) * weights * self._shares(pieces)[:, None]
            terms *= self._cells.stretches(pieces["cell"], reference)
            used = terms != 0
            yield pieces["cell"][np.nonzero(used)[0]], reference[used], terms[used]

    def accuracy(self) -> Accuracy:
        """Collective."""
        pieces = self._pieces
        by_gauss, deepest = pieces[~pieces["scattered"]], pieces[pieces["level"] == _DEEPEST]
        # What is left at the deepest level may be repeated at every level beyond it.
        bound = by_gauss["hidden"].sum() + _DEEPEST * deepest["hidden"].sum()
        sums = [pieces["gross"].sum(), np.sum(pieces["error"] ** 2), by_gauss["error"].sum(), bound]
        measures = [pieces["undefined"].sum(), self._cells.determinants.sum() / math.factorial(self._cells.dim)]
        gross, variance, bias, bound, undefined, measure = total(self._comm, np.array([*sums, *measures]))
        # Scattered points vouch for all but a feature that lies in one piece, between them.
        error = math.sqrt(variance) + abs(bias) + bound + self._largest(pieces["hidden"])
        return Accuracy(error / gross if gross else math.inf if error else 0.0, undefined / measure)

    def _refined(self) -> np.ndarray:
        cells, dim = self._cells, self._cells.dim
        pending = np.zeros(len(cells.numbers), _piece_type(dim))
        pending["cell"], pending["corners"], pending["key"] = np.arange(len(pending)), cells.vertices, cells.numbers
        pending, finished, finished_gross, spent = self._judged(pending), [], 0.0, 0
        while True:
            gross = total(self._comm, np.array([finished_gross + pending["gross"].sum()]))[0]
            errors = pending["hidden"] + np.abs(pending["error"])
            errors[pending["pole"] & (spent < _FOR_POLES * _BUDGET[dim])] = np.inf
            done = (errors <= _TOLERANCE[dim] * gross) | (pending["level"] == _DEEPEST)
            finished.append(pending[done])
            finished_gross += finished[-1]["gross"].sum()
            cut = ~done & (errors >= _CUT_SHARE * self._largest(errors[~done]))
            costs = np.where(pending["scattered"][cut], _SCATTERED, len(self._fine[1]) + len(self._coarse[1]))
            cost = total(self._comm, np.array([2**dim * np.sum(costs + dim + 1)]))[0]
            if not cost or spent + cost > _BUDGET[dim]:
                return np.concatenate([*finished, pending[~done]])
            pending = np.concatenate([pending[~done & ~cut], self._judged(self._cut(pending[cut]))])
            spent += cost

    def _largest(self, values: np.ndarray) -> float:
        return float(joined(self._comm, values.max(keepdims=True, initial=0)).max())

    def _cut(self, pieces: np.ndarray) -> np.ndarray:
        count = len(self._children)
        children = np.repeat(pieces, count)
        children["corners"] = (self._children @ pieces["corners"][:, None]).reshape(children["corners"].shape)
        children["key"] = _offspring(pieces["key"], count).ravel()
        children["level"] += 1
        return children

    def _judged(self, pieces: np.ndarray) -> np.ndarray:
        """The pieces in which the formula may not be zero, with what is known of their integrals."""
        sizes = 0.5 ** pieces["level"]
        ranges = enclose(self._formula, *self._cells.boxes(pieces["cell"], pieces["corners"], sizes))
        # A basis function varies by about the piece's relative size, and so does its product with a constant.
        spreads = ranges.width + sizes * ranges.largest
        pieces["pole"] = np.isinf(ranges.abrupt)
        pieces["scattered"] = pieces["pole"] | (ranges.abrupt > _ABRUPT_SHARE * spreads)
        pieces["hidden"] = ranges.abrupt * self._volumes(pieces)
        pieces = pieces[ranges.largest > 0]
        for rows, scattered in self._blocks(pieces):
            pieces[rows] = self._sampled(pieces[rows], scattered)
        # A pole has no bound, so its samples must speak for it.
        pieces["hidden"] = np.where(pieces["pole"], pieces["gross"], pieces["hidden"])
        return pieces

    def _sampled(self, pieces: np.ndarray, scattered: bool) -> np.ndarray:
        points, weights = self._scatter(pieces) if scattered else self._fine
        scales = self._shares(pieces) * self._cells.determinants[pieces["cell"]]
        values = self._sample(pieces, points)[1]
        undefined = ~np.isfinite(values)
        values = np.where(undefined, 0, values)
        pieces["gross"], pieces["undefined"] = scales * (np.abs(values) @ weights), scales * (undefined @ weights)
        if scattered:
            pieces["error"] = self._volumes(pieces) * values.std(axis=1, ddof=1) / math.sqrt(_SCATTERED)
        else:
            others = np.nan_to_num(self._sample(pieces, self._coarse[0])[1], nan=0, posinf=0, neginf=0)
            pieces["error"] = scales * (values @ weights - others @ self._coarse[1])
        return pieces

    def _blocks(self, pieces: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
        """Rows of pieces that take the same kind of rule, and whether its points are scattered."""
        for scattered, count in (True, _SCATTERED), (False, len(self._fine[1])):
            rows = np.flatnonzero(pieces["scattered"] == scattered)
            for start in range(0, len(rows), _BLOCK // count):
                yield rows[start : start + _BLOCK // count], scattered

    def _scatter(self, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Uniform points and their weights. They follow from each piece's key, and so are the same on any ranks."""
        dim = self._cells.dim
        uniform = _offspring(~pieces["key"], _SCATTERED * dim).reshape(-1, _SCATTERED, dim) / 2.0**64
        return np.diff(np.sort(uniform), prepend=0), np.full(_SCATTERED, 1 / _SCATTERED / math.factorial(dim))

    def _sample(self, pieces: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where a rule's points lie in the pieces' cells, and the formula's values there."""
        corners = pieces["corners"]
        reference = corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1])
        return reference, self._formula(self._cells.positions(pieces["cell"], reference))

    def _shares(self, pieces: np.ndarray) -> np.ndarray:
        return 0.5 ** (self._cells.dim * pieces["level"])

    def _volumes(self, pieces: np.ndarray) -> np.ndarray:
        return self._shares(pieces) * self._cells.determinants[pieces["cell"]] / math.factorial(self._cells.dim)


def _piece_type(dim: int) -> np.dtype:
    fields = [
        ("cell", int),
        ("corners", float, (dim + 1, dim)),  # in the cell's reference coordinates
        ("level", int),  # halvings from the cell
        ("key", np.uint64),  # the seed of its scattered points
        ("gross", float),  # ∫ |f|
        ("error", float),  # the difference of the two rules, or the scattered points' standard error
        ("hidden", float),  # a bound on what the points could miss
        ("undefined", float),  # the measure on which f has no value
        ("scattered", bool),
        ("pole", bool),
    ]
    return np.dtype(fields, align=True)


def _halving_weights(dim: int) -> np.ndarray:
    """The barycentric coordinates of each child's corners."""
    ends = [[list(map(int, pair)) for pair in child.split()] for child in _CHILDREN[dim]]
    return np.eye(dim + 1)[ends].mean(axis=2)


def _offspring(keys: np.ndarray, count: int) -> np.ndarray:
    """A row of pseudo-random numbers for each key, by SplitMix64."""
    mixed = keys[:, None] + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return mixed
