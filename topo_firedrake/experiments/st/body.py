"""A case's body: which cells are heart and which are organs, where its electrodes lie, and how fine its mesh is."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...anatomy.segments import Atlas
from ...anatomy.tables import RULE, Anatomy
from ...anatomy.ventricles import atlas_of, check_anatomy, fibres_in
from ...errors import InputError, located
from ...geometry.defects import cell_pieces
from ...geometry.simplices import SimplexMesh, regular_volume
from ...geometry.sizing import Sizing
from ...geometry.tags import holds_tags
from ...geometry.trees import search_tree
from ...model.case import Case
from ...model.fibres import fibres_at
from ...model.measurements import Measurements, row_names
from ...model.placement import FARTHEST, NEGLIGIBLE_MOVE, Notes, mesh_warnings, wrong_units
from .tables import Heart, Ischemia, Organ

HEART = 0
# Elements of this degree follow a border zone that is one cell wide.
DEGREE = 2
# Hearts are between these widths, in mm: from a mouse's to a horse's.
_NARROWEST, _WIDEST = 4, 500
# The myocardium is refined to the border's width, but to no more than about this many cells.
_MOST_CELLS = 100_000
# A shape is meshed with at least this many cells across its half-width.
_ACROSS = 8


@dataclass(frozen=True, eq=False)
class Body:
    """The tables of a case, checked against its domain."""

    case: Case

    @property
    def heart(self) -> Heart:
        return cast(Heart, self.case.tables["heart"])

    @property
    def organs(self) -> Sequence[Organ]:
        return cast(Sequence[Organ], self.case.tables["organs"])

    @property
    def ischemia(self) -> Ischemia:
        return cast(Ischemia, self.case.tables["ischemia"])

    @property
    def anatomy(self) -> Anatomy:
        return cast(Anatomy, self.case.tables["anatomy"])

    def check(self) -> None:
        """Raise InputError unless every cell has a conductivity, and the heart has a plausible size and fibres."""
        domain, heart = self.case.domain, self.heart
        check_anatomy(domain, heart.fibre, self.anatomy)
        if domain.dim < 3 and self.ischemia.needs_arteries:
            raise InputError("[ischemia]: arteries need a solid mesh of one or two ventricles")
        if not isinstance(domain, SimplexMesh):
            if heart.tags or self.organs or (isinstance(heart.fibre, str) and heart.fibre != RULE):
                raise InputError("tags, organs and fields need a mesh file as the domain; a shape is a heart alone")
            inside, width = domain.interior_points(), 2 * domain.half_width
        else:
            if cell_pieces(domain).any():
                raise InputError("[domain]: the mesh is in several pieces; its regions must share their facets")
            inside, width = domain.centroids[self.domain_regions == HEART], 2 * self._myocardium.half_width
        if not max(_NARROWEST, 2 * self.ischemia.border) < width < _WIDEST:
            raise InputError(
                f"the heart is {width:.3g} wide and the border zone {self.ischemia.border:g}, but both must be in mm; "
                "correct [domain] scale or [ischemia] border"
            )
        with located("[heart] fibre"):
            cells = np.flatnonzero(self.domain_regions == HEART) if isinstance(domain, SimplexMesh) else None
            if heart.fibre is not None and heart.fibre != RULE:
                fibres_at(heart.fibre, domain, inside, cells)

    def regions(self, mesh: SimplexMesh) -> np.ndarray:
        """For each cell of a mesh made from the domain: HEART, or its organ's number from 1."""
        is_imported = isinstance(self.case.domain, SimplexMesh)
        return self.domain_regions[mesh.cell_data["parent"]] if is_imported else np.full(len(mesh.cells), HEART)

    def fibres(self, mesh: SimplexMesh) -> np.ndarray:
        """A unit vector for each of its cells; zero outside the heart, and where none is given."""
        fibres, is_heart = np.zeros_like(mesh.centroids), self.regions(mesh) == HEART
        if self.heart.fibre is not None:
            fibres[is_heart] = fibres_in(mesh, self.case.domain, self.heart.fibre, self.anatomy, self._is_heart)
        return fibres

    def atlas(self, mesh: SimplexMesh) -> Atlas | None:
        """For a mesh made from the domain. None if its segments are not settled, and nothing needs them."""
        return atlas_of(self.case.domain, mesh, self.anatomy, self._is_heart, self.ischemia.needs_arteries)

    @property
    def _is_heart(self) -> np.ndarray | None:
        return self.domain_regions == HEART if isinstance(self.case.domain, SimplexMesh) else None

    @cached_property
    def domain_regions(self) -> np.ndarray:
        """`regions` for the cells of an imported mesh itself."""
        domain, heart = cast(SimplexMesh, self.case.domain), self.heart
        if not heart.tags:
            if self.organs:
                raise InputError("[heart]: there are organs, so give the myocardium's tags")
            return np.full(len(domain.cells), HEART)
        regions = np.full(len(domain.cells), -1)
        names = ["[heart]", *(f"the organ {own.name!r:.40}" for own in self.organs)]
        for number, tags in enumerate([heart.tags, *(own.tags for own in self.organs)]):
            with located(names[number]):
                cells = np.any([domain.region(tag, heart.field) for tag in tags], axis=0)
                if (taken := regions[cells].max()) >= 0:
                    raise InputError(f"it shares cells with {names[taken]}; give each region to one of them")
            regions[cells] = number
        if (is_left := regions < 0).any():
            raise InputError(
                f"{is_left.sum():,} cells{_tags_of(domain, is_left)} have no conductivity; add them to [heart] tags or "
                "to one of the [[organs]], or leave them out with [domain] tags"
            )
        return regions

    @cached_property
    def _myocardium(self) -> SimplexMesh:
        return cast(SimplexMesh, self.case.domain).only(self.domain_regions == HEART)

    @cached_property
    def cell_size(self) -> float:
        """The largest in the myocardium."""
        domain = self.case.domain
        measure = self._myocardium.measure if isinstance(domain, SimplexMesh) else domain.measure
        least = (measure / regular_volume(domain.dim) / _MOST_CELLS) ** (1 / domain.dim)
        return self.case.mesh.size or max(self.ischemia.border, least)

    def sizing(self, degree: int) -> Sizing:
        domain = self.case.domain
        if isinstance(domain, SimplexMesh):
            return _HeartSizing(
                self.cell_size, degree, centroids=domain.centroids, is_heart=self.domain_regions == HEART
            )
        return Sizing(self.case.mesh.size or min(self.cell_size, domain.half_width / _ACROSS), degree)

    def placed(self, layout: Measurements) -> tuple[np.ndarray, Notes]:
        """The electrodes' places, with those just outside the body moved onto it."""
        domain, allowed = self.case.domain, FARTHEST * self.case.domain.half_width
        with located(layout.name):
            points = layout.points_in(domain.dim)
            gaps = np.maximum(-domain.depth(points), 0)
            # In too large a unit, electrodes of the skin would pass for a catheter's.
            is_doubtful = gaps.max() > allowed or np.ptp(points, axis=0).max() < domain.half_width / 2
            if is_doubtful and (units := wrong_units(domain, points, allowed)):
                raise InputError(f"the electrodes do not lie on the body; {units}")
            if gaps.max() > allowed:
                raise InputError(
                    f"electrodes lie outside the body, by up to {gaps.max():.3g} mm: "
                    f"{row_names(layout, gaps[None] > allowed)}; correct or remove them, and check that they share "
                    "the mesh's units and origin"
                )
        warnings, placed = mesh_warnings(domain), np.where(gaps[:, None] > 0, domain.project(points), points)
        if gaps.max() > NEGLIGIBLE_MOVE * domain.half_width:
            warnings.append(f"electrodes outside the body were projected onto it, by up to {gaps.max():.2g} mm")
        return placed, Notes(projection_distance=float(gaps.max()), warnings=warnings)


@dataclass(frozen=True, eq=False, kw_only=True)
class _HeartSizing(Sizing):
    """Bounds the cells of the myocardium alone."""

    centroids: np.ndarray
    is_heart: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.is_heart[search_tree(self.centroids).query(points)[1]], self.size, np.inf)


def _tags_of(mesh: SimplexMesh, cells: np.ndarray) -> str:
    """The tags that these cells alone carry, for a message."""
    for name, values in mesh.cell_data.items():
        if holds_tags(values) and not np.isin(tags := np.unique(values[cells]), values[~cells]).any():
            return f", with {name} {', '.join(f'{own:g}' for own in tags):.60},"
    return ""
