"""Coronary trees with their natural variation, and the bed below an occlusion.

A branch is a path in ventricular coordinates. Each point of the myocardium is fed by the nearest branch, as when the
myocardium at risk is found from an angiogram (Kurata and others, 2015).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..geometry.trees import search_tree
from ..model.results import Map
from .segments import Atlas

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Each artery's share of acute occlusions, roughly as in series of infarcts.
SHARES = {"LAD": 0.4, "RCA": 0.4, "LCX": 0.2}
# The angle of the grooves between the ventricles; and the height of the apex, below the cavity's tip.
_GROOVE, _APEX = 65, -0.1
# The angle at which the RCA takes over the base from the LCX: its mean, its standard deviation and its chance, for a
# dominant right artery, a balanced pair, and a dominant left one.
_DOMINANCE = np.array([[215, 20, 0.8], [270, 10, 0.1], [320, 0, 0.1]])
# The LAD wraps round the apex in this share of hearts, up to a height between the other two numbers.
_WRAPS, _WRAP = 0.78, (0.0, 0.35)
# The standard deviations of the angle and of the height of a branch's end.
_ASIDE = np.array([14, 0.1])
# The share of occlusions of the LAD and the LCX that are in one diagonal or marginal branch.
_IN_BRANCH = 0.12
# The right ventricle's thin wall needs less oxygen and has more collaterals, so its ischemia is this much milder.
_IN_RIGHT = 0.5
# Points along each stretch of a path.
_STEPS = 8


class Branch(NamedTuple):
    """A side branch, with the piece of its artery that leads to it. `path` has rows of angle and height."""

    path: np.ndarray
    is_right: bool = False
    may_close: bool = False  # whether it can be occluded while its artery stays open


class Bed(NamedTuple):
    """`depths` are the distances of some points within its edge, and `weight` its prior chance in its tree."""

    artery: str
    weight: float
    depths: np.ndarray


def random_tree(random: np.random.Generator) -> dict[str, list[Branch]]:
    """Each artery's branches, in the order in which they leave it."""

    def branch(*path: tuple[float, float], **kind: bool) -> Branch:
        return Branch(np.array([*path[:-1], path[-1] + _ASIDE * random.standard_normal(2)]), **kind)

    front, back = _GROOVE, 360 - _GROOVE
    crux = random.normal(*_DOMINANCE[random.choice(3, p=_DOMINANCE[:, 2]), :2])
    wrap = random.uniform(*_WRAP) if random.random() < _WRAPS else _APEX
    first, second = random.normal([0.85, 0.55], _ASIDE[1])
    lad = [
        branch((front, 1), (front, first), (125, 0.5), may_close=True),
        branch((front, 0.85), (front, 0.8), (0, 0.7)),
        branch((front, 0.8), (front, 0.6), (0, 0.5)),
        branch((front, second), (125, 0.2), may_close=True),
        branch((front, 0.6), (front, 0.35), (0, 0.25)),
        Branch(np.array([(front, 0.35), (front, _APEX), (back, _APEX), (back, wrap)])),
    ]
    ring = {
        150: branch((110, 1), (150, 0.95), (170, 0.3), may_close=True),
        185: branch((150, 0.95), (185, 0.95), (205, 0.3), may_close=True),
        225: branch((225, 0.95), (235, 0.35)),
        260: branch((260, 0.95), (265, 0.35)),
        back: Branch(np.array([(back + 20, 0.95), (back, 0.95), (back, max(wrap, 0) + 0.15), (back + 20, 0.6)])),
    }
    right = [
        branch((45, 1), (40, 0.7), is_right=True),
        branch((45, 1), (15, 0.95), (15, 0.4), is_right=True),
        branch((15, 0.95), (-45, 0.95), (-25, 0.95), (-20, 0.25), is_right=True),
    ]
    crux = max(crux, min(ring) + 1)
    return {
        "LAD": lad,
        "RCA": [*right, *(own for angle, own in reversed(ring.items()) if angle > crux)],
        "LCX": [own for angle, own in ring.items() if angle <= crux],
    }


@dataclass(frozen=True, eq=False)
class Perfusion:
    """The beds of a heart, at some of its `points`."""

    atlas: Atlas
    points: np.ndarray

    def beds(self, tree: dict[str, list[Branch]]) -> Iterator[Bed]:
        """One for each place of an occlusion, proximal first. Their chances fall linearly along the artery."""
        has_right = self.atlas.is_right.any()
        tree = {name: [own for own in branches if has_right or not own.is_right] for name, branches in tree.items()}
        gaps, start = np.array([self._gaps(own) for branches in tree.values() for own in branches]), 0
        for name, branches in tree.items():
            rows, start = np.arange(start, start + len(branches)), start + len(branches)
            sides = [row for row, own in zip(rows, branches, strict=True) if own.may_close]
            falling = (1 - _IN_BRANCH * bool(sides)) * (start - rows) / np.sum(start - rows)
            lost = [(rows[index:], own) for index, own in enumerate(falling)]
            for closed, weight in [*lost, *((np.array([row]), _IN_BRANCH / len(sides)) for row in sides)]:
                depths = (np.delete(gaps, closed, axis=0).min(axis=0) - gaps[closed].min(axis=0)) / 2
                yield Bed(name, SHARES[name] * weight, depths)

    @property
    def severities(self) -> np.ndarray:
        """At each point, the factor on the amplitude of a bed that covers it."""
        return Map("", self.atlas.points, np.where(self.atlas.is_right, _IN_RIGHT, 1.0)).at(self.points)

    def _gaps(self, branch: Branch) -> np.ndarray:
        """The points' distances from a branch, which runs in the middle of the wall so that beds are transmural."""
        along = np.linspace(0, len(branch.path) - 1, 1 + _STEPS * (len(branch.path) - 1))
        angles, heights = (np.interp(along, np.arange(len(own)), own) for own in branch.path.T)
        nearest = self._chart.query(_charted(angles, heights, 0 * along + 0.5, 0 * along + branch.is_right))[1]
        course = (self.atlas.points[nearest] - self._middle).astype(np.float32)
        squares = np.sum(course**2, axis=1)[:, None] - 2 * course @ self._arms
        return np.sqrt(np.abs(squares.min(axis=0) + self._squares))

    @cached_property
    def _chart(self) -> "KDTree":
        own = self.atlas
        return search_tree(_charted(own.angles, own.heights, own.depths, own.is_right))

    @cached_property
    def _middle(self) -> np.ndarray:
        return self.atlas.points.mean(axis=0)

    @cached_property
    def _arms(self) -> np.ndarray:
        return np.ascontiguousarray((self.points - self._middle).T, np.float32)

    @cached_property
    def _squares(self) -> np.ndarray:
        return np.sum(self._arms**2, axis=0)


def _charted(angles: np.ndarray, heights: np.ndarray, depths: np.ndarray, is_right: np.ndarray) -> np.ndarray:
    """On an ideal ventricle of length 1, in which near coordinates are near points. The right wall lies far off."""
    radii, angles = 0.4 * np.sqrt(np.clip(heights - _APEX, 0, 1)), np.radians(angles)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights, 0.2 * depths, 10.0 * is_right])
