"""Which facets of a heart's mesh are its inner walls, its base and its septum; and its axes.

Stated landmarks come first, then facets that the mesh file has tagged with the usual names, and then the geometry.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ..errors import InputError, suggestion
from ..geometry.simplices import SimplexMesh
from ..geometry.surface import Surface
from ..geometry.trees import search_tree
from .cavities import cavities_of
from .tables import Anatomy

_NAMES = {
    "left": r"(endo(cardium)?)?(lv|left)(endo(cardium)?)?|endo(cardium)?",
    "right": r"(endo(cardium)?)?(rv|right)(endo(cardium)?)?",
    "base": "base",
}
# The left cavity is the rounder one. The right, a crescent, must have less than this share of its roundness.
_CRESCENT = 0.85
# A cavity is closed if its opening is smaller than this share of its wall.
_CLOSED = 0.01
# The base faces the way of the opening to within this cosine, and lies no lower than this share of the cavity's length.
_FLAT, _BELOW = 0.7, 0.15
# The tip is the middle of the part of the cavity's wall that lies beyond the first share of its greatest distance.
# If that middle is nearer than the second share, the farthest parts lie on several sides, and there is no tip.
_TIP, _POINTED = 0.95, 0.7
# The septum's middle is taken between these shares of the cavity's length, clear of the apex and the outflow tract.
_MIDDLE = 0.2, 0.7


@dataclass(frozen=True, eq=False)
class Walls:
    """Sets of facets are masks over `surface`. Where a part is not settled, its property raises InputError."""

    mesh: SimplexMesh
    stated: Anatomy

    @property
    def surface(self) -> Surface:
        return self.mesh.surface

    @property
    def left(self) -> np.ndarray:
        return self._inner[0]

    @property
    def right(self) -> np.ndarray:
        """None of them if there is one ventricle."""
        return self._inner[1]

    @cached_property
    def _inner(self) -> tuple[np.ndarray, np.ndarray]:
        left, right = self._tagged("left"), self._tagged("right")
        if left is not None and right is not None:
            return left, right
        found = [own for own in cavities_of(self.surface) if not any(_covers(own, it) for it in (left, right))]
        left = self._marked("left", found) if left is None else left
        right = self._marked("right", found) if right is None else right
        if left is None and right is not None and not found:
            raise InputError("the heart's only cavity is marked as the right one; give the left one as [anatomy] left")
        if len(found) > (left is None) + (right is None) or (left is None and not found):
            count = len(found) + (left is not None) + (right is not None)
            raise InputError(
                f"the heart seems to have {count or 'no'} cavities, and not one or two; choose its ventricles with "
                "[heart] tags, or name their inner walls as [anatomy] left and right"
            )
        found.sort(key=self._roundness)
        if len(found) == 2 and self._roundness(found[0]) > _CRESCENT * self._roundness(found[1]):
            raise InputError("either cavity could be the left ventricle; give a point in that one as [anatomy] left")
        left = found.pop() if left is None else left
        return left, right if right is not None else found[0] if found else np.zeros_like(left)

    def _tagged(self, name: str) -> np.ndarray | None:
        tag, known = getattr(self.stated, name), self.mesh.facet_groups
        if tag is None:
            tags = [own for own in known if re.fullmatch(_NAMES[name], re.sub(r"[\W_]", "", str(own).lower()))]
        elif isinstance(tag, tuple):
            return None
        elif not (tags := [own for own in known if str(own).lower() == str(tag).lower()]):
            remedy = suggestion(str(tag), list(map(str, known))) if known else "the mesh has none, so give a point"
            raise InputError(f"[anatomy] {name}: no facet has the tag {tag!r:.40}; {remedy}")
        if not tags:
            return None
        gaps = search_tree(np.vstack([known[own] for own in tags])).query(self.surface.centroids)[0]
        if not (is_tagged := gaps < self.surface.areas**0.5 / 10).any():
            raise InputError(f"the facets with the tag {tags[0]!r:.40} are not on the heart; correct [anatomy] {name}")
        return is_tagged

    def _marked(self, name: str, cavities: list[np.ndarray]) -> np.ndarray | None:
        """Remove from `cavities`, and return, the one that is nearest to a stated point."""
        if (point := self._point(name)) is None or not cavities:
            return None
        gaps = np.linalg.norm(self.surface.centroids - point, axis=1)
        return cavities.pop(int(np.argmin([gaps[own].min() for own in cavities])))

    def _point(self, name: str) -> np.ndarray | None:
        if not isinstance(point := getattr(self.stated, name), tuple):
            return None
        if np.linalg.norm(point - self.mesh.bounds.mean(axis=0)) > 2 * self.mesh.half_width:
            raise InputError(f"[anatomy] {name} lies far from the heart; give it in the case's unit, after any scale")
        return np.array(point)

    def _mean(self, values: np.ndarray, facets: np.ndarray) -> np.ndarray:
        return np.average(values[facets], axis=0, weights=self.surface.areas[facets])

    def _roundness(self, cavity: np.ndarray) -> float:
        """How squarely its wall faces its middle: 1 for a sphere."""
        arms = self._mean(self.surface.centroids, cavity) - self.surface.centroids
        return float(self._mean(np.sum(unit(arms) * self.surface.normals, axis=1), cavity))

    @cached_property
    def opening(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle of the left cavity's mouth, and the direction out of it."""
        surface, stated = self.surface, self._point("base")
        outwards = surface.area_vectors[self.left].sum(axis=0)
        if np.linalg.norm(outwards) > _CLOSED * surface.areas[self.left].sum():
            return _rim_middle(surface, self.left) if stated is None else stated, unit(outwards)
        if stated is None and (tagged := self._tagged("base")) is not None:
            stated = self._mean(surface.centroids, tagged)
        if stated is None:
            raise InputError("the left ventricle is closed; give the middle of its mitral valve as [anatomy] base")
        return stated, unit(stated - self._mean(surface.centroids, self.left))

    @cached_property
    def tip(self) -> np.ndarray:
        """The end of the left cavity."""
        centroids, stated = self.surface.centroids, self._point("apex")
        if stated is not None:
            return centroids[self.left][np.linalg.norm(centroids[self.left] - stated, axis=1).argmin()]
        distances = np.linalg.norm(centroids - self.opening[0], axis=1) * self.left
        middle = self._mean(centroids, distances > _TIP * distances.max()) - self.opening[0]
        if np.linalg.norm(middle) < _POINTED * distances.max():
            raise InputError("the left ventricle has no clear tip; give that as [anatomy] apex")
        return self.opening[0] + distances.max() * unit(middle)

    @property
    def axis(self) -> np.ndarray:
        """The long axis, from the apex to the base."""
        return unit(self.opening[0] - self.tip)

    def along(self, points: np.ndarray) -> np.ndarray:
        """From 0 at the cavity's tip to 1 at its mouth."""
        return (points - self.tip) @ self.axis / np.linalg.norm(self.opening[0] - self.tip)

    def across(self, points: np.ndarray) -> np.ndarray:
        """The offsets from the long axis."""
        return (points - self.tip) @ (np.eye(3) - np.outer(self.axis, self.axis))

    @cached_property
    def base(self) -> np.ndarray:
        if (tagged := self._tagged("base")) is not None:
            return tagged
        (middle, outwards), surface = self.opening, self.surface
        is_high = (middle - surface.centroids) @ outwards < _BELOW * np.linalg.norm(middle - self.tip)
        return is_high & (surface.normals @ outwards > _FLAT) & ~self.left & ~self.right

    @cached_property
    def outer(self) -> np.ndarray:
        return ~(self.left | self.right | self.base)

    @cached_property
    def apex(self) -> np.ndarray:
        """The outer facet at which the long axis leaves the heart."""
        centroids = self.surface.centroids
        gaps = np.where(
            self.outer & (self.along(centroids) < 1 / 2), np.linalg.norm(self.across(centroids), axis=1), np.inf
        )
        return np.arange(len(gaps)) == gaps.argmin()

    @cached_property
    def septal(self) -> np.ndarray:
        """The part of the right inner wall that faces away from the left one."""
        surface, left = self.surface, self.surface.centroids[self.left]
        arms = surface.centroids - left[search_tree(left).query(surface.centroids)[1]]
        facing = np.repeat(np.sum(unit(arms) * surface.area_vectors, axis=1) * self.right, 3)
        return self.right & (np.bincount(surface.facets.ravel(), facing)[surface.facets].sum(axis=1) > 0)

    @cached_property
    def short_axes(self) -> np.ndarray:
        """Unit vectors from the long axis to the middle of the septum, and to the anterior wall."""
        centroids, stated, anterior = self.surface.centroids, self._point("septum"), self._point("anterior")
        heights = self.along(centroids)
        is_middle = self.septal & (heights > _MIDDLE[0]) & (heights < _MIDDLE[1])
        if stated is None and not is_middle.any():
            raise InputError("no right ventricle shows where the septum is; give its middle as [anatomy] septum")
        septum = unit(self._mean(unit(self.across(centroids)), is_middle) if stated is None else self.across(stated))
        forwards = np.cross(self.axis, septum)
        is_mirrored = anterior is not None and self.across(anterior) @ forwards < 0
        return np.array([septum, -forwards if is_mirrored else forwards])


def unit(vectors: np.ndarray) -> np.ndarray:
    return cast(np.ndarray, vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + np.finfo(float).tiny))


def _covers(first: np.ndarray, second: np.ndarray | None) -> bool:
    return second is not None and bool(np.sum(first & second) > second.sum() / 2)


def _rim_middle(surface: Surface, cavity: np.ndarray) -> np.ndarray:
    """The centroid of the lid that would close it: a fan of triangles, in which the edges within the wall cancel."""
    origin = surface.vertices[np.intersect1d(surface.facets[cavity], surface.facets[~cavity])].mean(axis=0)
    starts = (surface.corners[cavity] - origin).reshape(-1, 3)
    ends = np.roll(surface.corners[cavity] - origin, 1, axis=1).reshape(-1, 3)
    areas = np.cross(starts, ends) @ surface.area_vectors[cavity].sum(axis=0)
    return origin + areas @ (starts + ends) / (3 * areas.sum())
