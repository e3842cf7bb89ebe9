"""Potentials and boundary data for a case's inclusions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..formats.files import PathLike
from ..model import checks
from ..model.case import Case
from ..model.measurements import Measurements, with_noise
from ..model.placement import Placement
from ..model.tissue import UNKNOWN
from ..parallel import Comm, on_root
from ..physics.stationary.sizing import simulation_sizing
from .inputs import as_case, as_points, caution_about_mesh, schema_of
from .runtime import Runtime

if TYPE_CHECKING:
    from firedrake import Function


def _simulable(case: Case | PathLike) -> Case:
    case = as_case(case)
    if case.inclusions and case.tissue.inclusion_conductivity == UNKNOWN:
        raise InputError(f'[tissue] inclusion_conductivity is "{UNKNOWN}"; give a number to simulate the inclusions')
    caution_about_mesh(case)
    return case


def solve(
    case: Case | PathLike, *, comm: Comm = None, solver_options: Mapping[str, object] | None = None
) -> dict[str, "Function"]:
    """The potential for each source, with the case's inclusions in place, as a Firedrake Function."""
    case = _simulable(case)
    with Runtime(comm, solver_options).forward(case, simulation_sizing(case), case.inclusions) as forward:
        return {name: forward.solve(name) for name in case.sources}


def simulate(
    case: Case | PathLike,
    *,
    at: Measurements | PathLike | np.ndarray | None = None,
    noise: float = 0.0,
    seed: int | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
) -> Measurements:
    """Boundary data at the case's electrodes, or at the places in `at`.

    `noise` is the paper's p: each value is multiplied by a number drawn evenly between 1 - p/2 and 1 + p/2.
    """
    case = _simulable(case)
    if checks.non_negative("noise", noise) > 1:
        raise InputError(f"noise is a fraction, so {noise:g} means {noise:.0%}; for {noise:g}% give {noise / 100:g}")
    if seed is not None:
        checks.whole("seed", seed, 0, limits.SEED)
    schema = schema_of(case)
    if at is None and schema.layout is None:
        with located("[electrodes]"):
            at = case.electrodes.on(case.domain)
    layout = as_points(at, schema)
    placement = Placement.of(case, layout)
    runtime = Runtime(comm, solver_options, progress)
    comm = runtime.comm(case)  # this starts Firedrake
    from ..physics.stationary.simulation import simulated

    values = simulated(placement.case, placement.points, runtime.forward, runtime.progress(case))
    values = on_root(comm, lambda: with_noise(values, noise, np.random.default_rng(seed)))
    readings = dict(zip(case.sources, values, strict=True))
    return Measurements(layout.points_in(case.domain.dim), readings, layout.electrodes)
