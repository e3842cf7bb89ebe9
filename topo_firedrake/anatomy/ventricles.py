"""Ventricular coordinates and fibres by rule, from Laplace solves between the walls (after Bayer and others, 2012)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError, located
from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..model.fibres import Fibre, fibres_at
from .segments import Atlas
from .tables import RULE, Anatomy
from .walls import Walls, unit

# Points of an atlas: several hundred in each segment.
_ATLAS_POINTS = 12_000
# Without a flat base, the base is the part of the boundary above this share of the cavity's length.
_TOP = 0.98

_KNOWN = WeakKeyDictionary[SimplexMesh, dict[tuple[bytes, Anatomy], "Ventricles"]]()


@dataclass(frozen=True, eq=False)
class Ventricles:
    """The septum belongs to the left one, so its outer wall is in the right cavity."""

    walls: Walls

    @classmethod
    def of(cls, domain: SimplexMesh, stated: Anatomy, is_heart: np.ndarray | None = None) -> "Ventricles":
        """Of the cells `is_heart`. It is worked out once for as long as the domain lasts."""
        is_heart = np.ones(len(domain.cells), bool) if is_heart is None else is_heart
        known, key = _KNOWN.setdefault(domain, {}), (is_heart.tobytes(), stated)
        if key not in known:
            known[key] = cls(Walls(replace(domain.only(is_heart), facet_groups=domain.facet_groups), stated))
        return known[key]

    @property
    def mesh(self) -> SimplexMesh:
        return self.walls.mesh

    @cached_property
    def _potentials(self) -> np.ndarray:
        """At the mesh's points, each from 0 to 1: out through the wall, up from the apex, and over to the right."""
        walls = self.walls
        free, top = walls.right & ~walls.septal, walls.along(walls.surface.centroids) > _TOP
        conditions = [
            self._condition(walls.left | free, walls.outer | walls.septal),
            self._condition(walls.apex, walls.base if walls.base.any() else top),
            self._condition(walls.left | walls.septal, free),
        ]
        from .laplace import harmonic

        return np.transpose(harmonic(self.mesh, conditions))

    def _condition(self, zero: np.ndarray, one: np.ndarray) -> np.ndarray:
        """A point on both sets of facets gets a half."""
        boundary, size = self.mesh.outer_facets, len(self.mesh.points)
        low, high = (np.bincount(boundary[own].ravel(), minlength=size) > 0 for own in (zero, one))
        return np.where(low | high, (1.0 + high - low) / 2, np.nan)

    def _at(self, values: np.ndarray, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        return (self.mesh.barycentric(cells, points[:, None]) @ values[self.mesh.cells[cells]])[:, 0]

    def fibres(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Unit vectors at points in these of its cells. The helix angle is linear in the depth."""
        mesh, (inner, outer) = self.mesh, np.radians(self.walls.stated.helix)
        slopes = unit((mesh.slopes @ self._potentials[mesh.cells, :2]).swapaxes(1, 2)) * mesh.volumes[:, None, None]
        smooth = np.zeros((len(mesh.points), 6))
        np.add.at(smooth, mesh.cells, slopes.reshape(-1, 1, 6))
        outwards, upwards = np.split(self._at(smooth, points, cells), 2, axis=1)
        around = unit(np.cross(upwards, outwards))
        angles = inner + (outer - inner) * self._at(self._potentials[:, :1], points, cells).clip(0, 1)
        return unit(np.cos(angles) * around + np.sin(angles) * unit(np.cross(outwards, around)))

    @cached_property
    def atlas(self) -> Atlas:
        """A level of the upward potential gets the height that the left ventricle has there along its axis."""
        mesh, walls, axes, random = self.mesh, self.walls, self.walls.short_axes, np.random.default_rng(0)
        cells = np.searchsorted(
            np.cumsum(mesh.volumes), (np.arange(_ATLAS_POINTS) + 0.5) * mesh.measure / _ATLAS_POINTS
        )
        points = np.einsum("nc,ncd->nd", random.dirichlet(np.ones(4), len(cells)), mesh.points[mesh.cells[cells]])
        depths, upwards, sides = self._at(self._potentials, points, cells).T
        heights = np.interp(upwards, np.sort(upwards[sides < 1 / 2]), np.sort(walls.along(points[sides < 1 / 2])))
        angles = np.degrees(np.arctan2(*(axes[::-1] @ walls.across(points).T)))
        return Atlas(points, depths.clip(0, 1), heights, angles, sides >= 1 / 2)


def fibres_in(
    mesh: SimplexMesh, domain: Shape, fibre: Fibre, stated: Anatomy, is_heart: np.ndarray | None = None
) -> np.ndarray:
    """Unit vectors for the cells of a mesh that was made from the domain, and that lie in its cells `is_heart`."""
    is_imported = isinstance(domain, SimplexMesh)
    parents = mesh.cell_data["parent"] if is_imported else np.arange(len(mesh.cells))
    points, parents = (own if is_heart is None else own[is_heart[parents]] for own in (mesh.centroids, parents))
    if fibre != RULE:
        return fibres_at(fibre or "", domain, points, parents)
    with located(f'fibre = "{RULE}"'):
        ventricles = Ventricles.of(cast(SimplexMesh, domain) if is_imported else mesh, stated, is_heart)
        return ventricles.fibres(points, parents if is_heart is None else np.cumsum(is_heart)[parents] - 1)


def atlas_of(
    domain: Shape, mesh: SimplexMesh, stated: Anatomy, is_heart: np.ndarray | None = None, is_needed: bool = False
) -> Atlas | None:
    """Arguments as in `fibres_in`. Unsettled segments give None, or an error if it is needed or has landmarks."""
    if domain.rank < 3:
        return None
    try:
        return Ventricles.of(domain if isinstance(domain, SimplexMesh) else mesh, stated, is_heart).atlas
    except InputError:
        if is_needed or stated.septum or stated.anterior or stated.right is not None:
            raise
        return None


def check_anatomy(domain: Shape, fibre: Fibre, stated: Anatomy) -> None:
    if domain.rank < 3 and (fibre == RULE or stated != Anatomy()):
        raise InputError(f'[anatomy] and fibre = "{RULE}" need a solid mesh of one or two ventricles')
