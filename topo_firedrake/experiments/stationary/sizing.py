"""The meshes that the stationary experiment needs. A signal is a thousandth of the potential, so degrees are high."""

import math
from dataclasses import replace

import numpy as np

from ...geometry.simplices import SimplexMesh
from ...geometry.sizing import Sizing, size_for, thickness
from ...limits import TINY
from ...model.case import Case
from ...model.tissue import Tissue
from ...physics.sizing import with_corners, with_inclusions

# By dimension: the degree, the cells' size over the domain's thickness, and the range of their number. These keep the
# discretisation error below a small inclusion's signal, in under a second in 2D and about ten in 3D.
_DEGREE, _SIGNAL_DEGREE = {2: 4, 3: 3}, 2
_RELATIVE_SIZE = {2: 0.12, 3: 0.33}
_FEWEST_CELLS = {2: 500, 3: 8_000}
_MOST_CELLS = {2: 20_000, 3: 40_000}
# A mesh file with fewer cells than these can afford degree 3, and in 2D degree 4.
_CUBIC_CELLS, _QUARTIC_CELLS = 12_000, 3_000
# A mesh file is the user's choice, so only cells this many times too large are split.
_TOLERATED_SIZE = 2
# Data are simulated on cells this much smaller, so that they do not share the error of the mesh that inverts them.
_SIMULATED_SIZE = {2: 0.7, 3: 0.9}


def typical_potential(tissue: Tissue, strength: float, length: float) -> float:
    """The size of u at which diffusion over `length`, or else the reaction, balances a source this strong."""
    return min(strength * length**2 / tissue.conductivity, float(np.cbrt(strength / tissue.reaction)))


def screening_length(tissue: Tissue, potential: float) -> float:
    """The distance over which the reaction damps a change of this potential."""
    return math.sqrt(tissue.conductivity / (3 * tissue.reaction)) / max(potential, TINY)


def default_sizing(case: Case) -> Sizing:
    """The mesh on which data are inverted. It knows nothing of the case's inclusions."""
    domain, options = case.domain, case.mesh
    size = options.size or _default_size(case)
    if isinstance(domain, SimplexMesh):
        cells, degree = len(domain.cells) * 2 ** (domain.dim * options.refine), 2
        if cells < _CUBIC_CELLS:
            degree = 4 if domain.dim == 2 and cells < _QUARTIC_CELLS else 3
        return Sizing(options.size or _TOLERATED_SIZE * size, options.degree or degree)
    sizing = Sizing(size, options.degree or _DEGREE[domain.dim])
    return sizing if options.size else with_corners(sizing, domain)


def simulation_sizing(case: Case) -> Sizing:
    """The mesh on which data are made: graded towards the inclusions, and unlike the one that inverts them."""
    sizing, domain = default_sizing(case), case.domain
    if case.mesh.size is None and not isinstance(domain, SimplexMesh):
        sizing = replace(sizing, size=sizing.size * _SIMULATED_SIZE[domain.dim])
    return with_inclusions(sizing, case)


def shape_sizing(case: Case) -> Sizing:
    """The mesh for signals alone, which need no high degree: the healthy readings come from the default one."""
    return replace(default_sizing(case), degree=case.mesh.degree or _SIGNAL_DEGREE)


def _default_size(case: Case) -> float:
    domain, tissue, inside = case.domain, case.tissue, case.domain.interior_points()
    size = min(_RELATIVE_SIZE[domain.dim] * thickness(domain), size_for(domain, _FEWEST_CELLS[domain.dim]))
    strengths = [np.abs(source(inside)).max() for source in case.text_sources]
    if strengths:
        size = min(size, screening_length(tissue, typical_potential(tissue, max(strengths), domain.half_width)))
    return max(size, size_for(domain, _MOST_CELLS[domain.dim]))
