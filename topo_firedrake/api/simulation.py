"""Potentials and boundary data for a case's inclusions."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError
from ..experiments.base import Data
from ..experiments.registry import experiment_of
from ..experiments.runtime import Runtime
from ..formats.files import PathLike
from ..model import checks
from ..model.case import Case
from ..model.measurements import Measurements, with_noise
from ..model.tissue import UNKNOWN
from ..model.voltages import Voltages
from ..parallel import Comm, on_root
from .inputs import as_case, caution_about_mesh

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
    """The potential for each source, with the case's inclusions in place, as a Firedrake Function.

    For a beat it is the activation time, and NaN where the tissue stays at rest. With currents it is
    that of a unit current into each electrode, which all return alike.
    """
    case = _simulable(case)
    return experiment_of(case).solve(case, Runtime(comm, solver_options))


def simulate(
    case: Case | PathLike,
    *,
    at: Data | np.ndarray | None = None,
    noise: float = 0.0,
    seed: int | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
    fields: PathLike | None = None,
) -> Measurements | Voltages:
    """A recording at the case's electrodes, or at the places and times in `at`; with currents, for its rows.

    `noise` is the paper's p: each value is multiplied by a number drawn evenly between 1 - p/2 and 1 + p/2.
    A beat is also written into the folder `fields`, for ParaView.
    """
    case = _simulable(case)
    if checks.non_negative("noise", noise) > 1:
        raise InputError(f"noise is a fraction, so {noise:g} means {noise:.0%}; for {noise:g}% give {noise / 100:g}")
    if seed is not None:
        checks.whole("seed", seed, 0, limits.SEED)
    experiment = experiment_of(case)
    if fields is not None and not experiment.writes_fields:
        raise InputError("fields are written for a beat alone; locate writes those of a stationary case")
    runtime = Runtime(comm, solver_options, progress)

    def noisy(values: np.ndarray) -> np.ndarray:
        return on_root(runtime.comm(case), lambda: with_noise(values, noise, np.random.default_rng(seed)))

    return experiment.simulate(case, runtime, at, noisy, None if fields is None else Path(fields))
