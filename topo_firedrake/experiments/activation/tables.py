"""The tables of a case with activation maps. Units are mm and ms, so speeds are in m/s."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from ...anatomy.tables import RULE, Anatomy
from ...anatomy.ventricles import check_anatomy
from ...errors import InputError, located
from ...geometry.defects import cell_pieces
from ...geometry.simplices import SimplexMesh
from ...model import checks
from ...model.case import Case
from ...model.fibres import Fibre, as_fibre, fibres_at
from ...model.tissue import UNKNOWN

# No myocardium is slower or faster, in m/s: from cultured cells to Purkinje fibres.
_SLOWEST, _FASTEST = 0.01, 5.0
# In ms: the diffusivity over the squared speed is about an upstroke's duration. Beyond this, it is no small correction.
LONGEST_LAG = 2.5
# Preparations are between these widths, in mm: from a culture's to a horse's heart.
_NARROWEST, _WIDEST = 1, 500
# By dimension, a site may lie this many half-widths outside the domain: a sheet may be paced from beyond the view.
_OUTSIDE = {2: 2, 3: 0.1}


@dataclass(frozen=True)
class Conduction:
    """The table [conduction].

    Parameters
    ----------
    speed : float or pair of float
        One number, or along and across the fibres. A fit starts from it.
    fibre : str or sequence of expressions, optional
        A vector field of the mesh file, or an expression for each coordinate; in 2D "unknown"; in a heart "rule".
    diffusivity : float, optional
        Along the fibres, in mm²/ms. A front's speed falls by this times its curvature. A fit estimates it if it is not
        given, and `simulate` takes 0.
    """

    speed: Sequence[float]
    fibre: Fibre = None
    diffusivity: float | None = None

    def __post_init__(self) -> None:
        is_pair = isinstance(self.speed, list | tuple | np.ndarray)
        speeds = checks.vector("speed", self.speed if is_pair else (self.speed,) * 2, 2, checks.positive)
        if not _SLOWEST <= min(speeds) <= max(speeds) <= _FASTEST:
            raise InputError(f"speed is in m/s, about 0.5 in myocardium; no tissue has {self.speed!r:.40}")
        with located("fibre"):
            checks.store(self, speed=speeds, fibre=as_fibre(self.fibre))
        if self.fibre is None and speeds[0] != speeds[1]:
            raise InputError(
                f'the speeds differ along and across the fibres; add fibre, which in 2D may be "{UNKNOWN}"'
            )
        if self.diffusivity is not None:
            checks.store(self, diffusivity=checks.non_negative("diffusivity", self.diffusivity))
            if self.diffusivity > (most := LONGEST_LAG * speeds[0] ** 2):
                raise InputError(f"diffusivity is in mm²/ms, and at this speed must be at most {most:.2g}")


@dataclass(frozen=True)
class Site:
    """One table [[sites]]: where a beat is known to start. A beat may have several.

    Parameters
    ----------
    beat : str
        The name that heads its column.
    position : sequence of float
    onset : float, optional
        When it fires, on the data's clock. A fit estimates it if it is not given, and `simulate` takes 0.
    """

    beat: str
    position: Sequence[float]
    onset: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.beat, str) and self.beat.strip() and self.beat.isprintable() and "," not in self.beat):
            raise InputError(f'beat must be a name in quotes, as in beat = "beat1", not {self.beat!r:.40}')
        if self.beat.lower() in ("x", "y", "z", "electrode"):
            raise InputError(f"{self.beat!r} is a reserved column name in data files; give the beat another name")
        size = 3 if isinstance(self.position, list | tuple | np.ndarray) and len(self.position) > 2 else 2
        checks.store(self, position=checks.vector("position", self.position, size))
        checks.store(self, onset=None if self.onset is None else checks.number("onset", self.onset))


def conduction_of(case: Case) -> Conduction:
    return cast(Conduction, case.tables["conduction"])


def anatomy_of(case: Case) -> Anatomy:
    return cast(Anatomy, case.tables["anatomy"])


def sites_of(case: Case) -> Sequence[Site]:
    return cast(Sequence[Site], case.tables["sites"])


def check_domain(case: Case) -> None:
    """Raise InputError unless the domain suits the tables, and a front can reach all of it."""
    domain, fibre = case.domain, conduction_of(case).fibre
    if not _NARROWEST < (width := 2 * domain.half_width) < _WIDEST:
        raise InputError(f"the domain is {width:.3g} wide, but must be in mm; correct it, or give [domain] scale")
    if isinstance(domain, SimplexMesh) and (pieces := cell_pieces(domain).max() + 1) > 1:
        raise InputError(
            f"[domain]: the mesh is in {pieces} pieces, and activation cannot spread between them; "
            "join them, or keep one"
        )
    check_anatomy(domain, fibre, anatomy_of(case))
    with located("[conduction] fibre"):
        if fibre == UNKNOWN and domain.dim == 3:
            raise InputError(f'"{UNKNOWN}" is for one direction throughout a 2D domain; give a field or expressions')
        if fibre not in (None, UNKNOWN, RULE):
            cells = np.arange(len(domain.cells)) if isinstance(domain, SimplexMesh) else None
            points = domain.centroids if isinstance(domain, SimplexMesh) else domain.interior_points()
            fibres_at(fibre or "", domain, points, cells)
    for number, site in enumerate(sites_of(case), 1):
        with located(f"[[sites]] {number}"):
            if len(site.position) != domain.dim:
                raise InputError(f"give {domain.dim} coordinates for a {domain.dim}D domain")
            gap = -float(domain.depth(np.array([site.position]))[0])
            if gap > _OUTSIDE[domain.dim] * domain.half_width:
                raise InputError(f"it lies {gap:.3g} mm outside the domain; correct it, and check the units")
