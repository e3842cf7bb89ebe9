"""Electrodes that carry current: the parts of the boundary that they cover, and the mesh that they need."""

from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...errors import InputError, located
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...geometry.sizing import Sizing, Spot, size_for, thickness
from ...geometry.trees import search_tree
from ...model.case import Case
from ...model.measurements import Measurements
from ...model.placement import Notes, Placement
from ...model.shapes import Ball, Disc
from ...physics.sizing import with_inclusions
from .response import Setting

# Where a case states no contact impedance, it is that of a layer of tissue this many widths thick.
_CONTACT = 0.05
# Electrodes count as touching if the gap between them is below this share of their width.
_LEAST_GAP = 0.02
# Vertices of the polyline along which a width is measured.
_VERTICES = 2**15
# By dimension, for inverting and then for simulating: the degree; the cells' size over the domain's thickness, and
# their least number; and the cells across an electrode, at its edge, where the current crowds.
_DEGREES = {2: (2, 3), 3: (2, 2)}
_RELATIVE_SIZES, _FEWEST_CELLS = {2: (0.05, 0.06), 3: (0.25, 0.18)}, {2: 1500, 3: 6000}
_ACROSS = {2: (5, 24), 3: (2, 4)}
# A mesh file is the user's choice, so only cells this many times too large are split.
_TOLERATED_SIZE = 2


@dataclass(frozen=True, eq=False)
class Pads:
    """Each electrode covers the patch of the boundary around its centre that lies within its ball.

    `contact` is z k / width, for the stated z and k.
    """

    case: Case
    layout: Measurements
    centers: np.ndarray
    radii: np.ndarray
    width: float
    contact: float
    notes: Notes

    @classmethod
    def of(cls, case: Case, layout: Measurements | None) -> "Pads":
        """`layout` is the case's file of electrodes. Those without labels are numbered from 1."""
        electrodes, width = case.electrodes, case.electrodes.width
        assert width is not None
        with located("[electrodes]"):
            layout = layout or replace(electrodes.on(case.domain), name="[electrodes]")
            limits.require_at_most(len(layout.points), limits.PADS, "electrodes that carry current", "list fewer")
            if len(layout.points) < 2:
                raise InputError("a current needs two electrodes; add more")
        if layout.electrodes is None:
            layout = replace(layout, electrodes=np.arange(1, len(layout.points) + 1))
        placement = Placement.of(case, layout)
        radii = _radii(placement.case.domain, placement.points, width)
        contact = _CONTACT if electrodes.contact is None else electrodes.contact * case.tissue.conductivity / width
        pads = cls(placement.case, layout, placement.points, radii, width, contact, placement.notes)
        gaps, others = pads.gaps()
        if gaps.min() < _LEAST_GAP * width:
            assert layout.electrodes is not None
            if (distance := placement.notes["projection_distance"]) > width:
                raise InputError(
                    f"{layout.name}: the electrodes lie far from the boundary, by up to {distance:.3g}, and "
                    "overlap once moved onto it; check that they and the domain share their units and origin, and "
                    "a mesh's [domain] scale"
                )
            first, second = (repr(str(layout.electrodes[row])) for row in (gaps.argmin(), others[gaps.argmin()]))
            raise InputError(
                f"{layout.name}: the electrodes {first} and {second} overlap, as they are {width:g} wide and "
                f"{np.linalg.norm(pads.centers - pads.centers[others], axis=1)[gaps.argmin()]:.3g} apart; "
                "check their places, and [electrodes] width and its unit"
            )
        return pads

    @property
    def setting(self) -> Setting:
        return Setting(np.full(len(self.centers), self.contact), np.zeros_like(self.centers[:, 1:]))

    def gaps(self) -> tuple[np.ndarray, np.ndarray]:
        """From each to its nearest other; and which that is."""
        gaps = np.linalg.norm(self.centers[:, None] - self.centers, axis=2) - self.radii - self.radii[:, None]
        np.fill_diagonal(gaps, np.inf)
        return gaps.min(axis=1), gaps.argmin(axis=1)

    def sizing(self, *, is_simulated: bool = False) -> Sizing:
        case, domain, dim = self.case, self.case.domain, self.centers.shape[1]
        size = min(_RELATIVE_SIZES[dim][is_simulated] * thickness(domain), size_for(domain, _FEWEST_CELLS[dim]))
        if isinstance(domain, SimplexMesh):
            size *= _TOLERATED_SIZE
        balls = [(Disc if dim == 2 else Ball)(*pair) for pair in zip(self.radii, self.centers, strict=True)]
        sizing = Sizing(case.mesh.size or size, case.mesh.degree or _DEGREES[dim][is_simulated], marks=tuple(balls))
        at_edge = self.width / _ACROSS[dim][is_simulated]
        if dim == 3:
            spots = [Spot(ball.center, ball.radius, at_edge) for ball in balls]
        else:
            spots = [Spot(tuple(end), 0, at_edge) for end in _ends(domain, self.centers, self.width)]
        sizing = sizing.with_spots(spots)
        return with_inclusions(sizing, case) if is_simulated else sizing


def _radii(domain: Shape, centers: np.ndarray, width: float) -> np.ndarray:
    if domain.dim == 3:
        return np.full(len(centers), width / 2)
    ends = _ends(domain, centers, width).reshape(len(centers), 2, 2)
    return np.linalg.norm(ends - centers[:, None], axis=2).mean(axis=1)


def _ends(domain: Shape, centers: np.ndarray, width: float) -> np.ndarray:
    """In 2D, the points half a width along the boundary to either side of each centre."""
    loops, ends = domain.boundary_loops(_VERTICES), np.empty((len(centers), 2, 2))
    distances, nearest = np.swapaxes([search_tree(loop).query(centers) for loop in loops], 0, 1)
    for number, loop in enumerate(loops):
        step, own = np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1).mean(), distances.argmin(axis=0) == number
        if own.any() and width > step * len(loop) / 2:
            raise InputError(f"[electrodes]: a width of {width:g} covers most of the boundary; check its unit")
        places = nearest[number, own, None] + np.array([-0.5, 0.5]) * width / step
        ends[own] = np.stack([np.interp(places, range(len(loop)), axis, period=len(loop)) for axis in loop.T], axis=-1)
    return ends.reshape(-1, 2)
