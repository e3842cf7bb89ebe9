"""Potentials and boundary data for a case's inclusions."""

import math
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
from ..model.case import Case, Noise
from ..model.measurements import Measurements, with_noise
from ..model.tissue import UNKNOWN
from ..model.voltages import AnyVoltages
from ..parallel import Comm, on_root
from ..progress import never_silent
from .inputs import as_case, caution_about_mesh

if TYPE_CHECKING:
    from firedrake import Function


def _simulable(case: Case | PathLike) -> Case:
    case = as_case(case)
    if case.inclusions and case.tissue.inclusion_conductivity == UNKNOWN:
        raise InputError(f'[tissue] inclusion_conductivity is "{UNKNOWN}"; give a number to simulate the inclusions')
    return case


def _levels(case: Case, noise: float | Noise | str, absolute: float) -> tuple[float, Noise]:
    """The paper's p, and the normal noise that follows it."""
    absolute = checks.non_negative("the absolute noise", absolute)
    if isinstance(noise, str):
        if noise != "case":
            raise InputError(f'noise must be a fraction, a Noise or "case", not {noise!r:.40}')
        if case.noise is None:
            raise InputError("the case states no noise to simulate; add [noise] to it, with relative or absolute")
        noise = case.noise
    if isinstance(noise, Noise):
        return 0.0, Noise(noise.relative, math.hypot(noise.absolute, absolute))
    if checks.non_negative("noise", noise) > 1:
        raise InputError(f"noise is a fraction, so {noise:g} means {noise:.0%}; for {noise:g}% give {noise / 100:g}")
    return noise, Noise(absolute=absolute)


def solve(
    case: Case | PathLike, *, comm: Comm = None, solver_options: Mapping[str, object] | None = None
) -> dict[str, "Function"]:
    """Solve the forward problem, with the case's inclusions in place.

    Parameters
    ----------
    case : Case or path
        The case, or its file.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that share the work, all of which must make the call. Default: all.
    solver_options : mapping, optional
        PETSc options, such as {"pc_type": "lu"}.

    Returns
    -------
    dict of str to firedrake.Function
        The potential for each source. For a beat it is the activation time, and NaN where the tissue stays at rest.
        With currents it is, by electrode, the potential of a unit current into it, which all electrodes return alike.
        ST shifts give "st" and "transmembrane", and activation maps each beat's times.
    """
    caution_about_mesh(case := _simulable(case), stacklevel=3)
    return experiment_of(case).solve(case, Runtime(comm, solver_options))


@never_silent
def simulate(
    case: Case | PathLike,
    *,
    at: Data | np.ndarray | None = None,
    noise: float | Noise | str = 0.0,
    absolute_noise: float = 0.0,
    seed: int | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
    fields: PathLike | None = None,
) -> Measurements | AnyVoltages:
    """Compute the recording that the case's inclusions give.

    Parameters
    ----------
    case : Case or path
        The case, or its file.
    at : Measurements, Voltages, path or ndarray of shape (n, dim), optional
        The places to read at, with a beat's times; with currents, the rows. Default: the case's electrodes.
    noise : float, Noise or "case", default 0
        A number is the paper's p, from 0 to 1: each value is multiplied by a number drawn evenly between 1 - p/2 and
        1 + p/2. A `Noise` adds normal errors of its standard deviation, and "case" those of the case's own `noise`,
        which otherwise plays no part.
    absolute_noise : float, default 0
        The standard deviation of further normal errors, in the unit of the readings.
    seed : int, optional
        Makes the noise repeatable.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that share the work, all of which must make the call. Default: all.
    solver_options : mapping, optional
        PETSc options, such as {"pc_type": "lu"}.
    progress : bool, default False
        Whether to show progress on standard error.
    fields : path, optional
        A folder into which a beat is also written, for ParaView.

    Returns
    -------
    Measurements or Voltages
        The second with currents. `write_data` saves either.
    """
    caution_about_mesh(case := _simulable(case))
    level, normal = _levels(case, noise, absolute_noise)
    if seed is not None:
        checks.whole("seed", seed, 0, limits.SEED)
    experiment = experiment_of(case)
    if fields is not None and not experiment.writes_fields:
        raise InputError("simulate writes fields for a beat alone; for other experiments, locate writes them")
    runtime = Runtime(comm, solver_options, progress)

    def drawn(values: np.ndarray) -> np.ndarray:
        random = np.random.default_rng(seed)
        scaled = with_noise(values, level, random)
        return scaled + np.hypot(normal.relative * values, normal.absolute) * random.standard_normal(values.shape)

    def noisy(values: np.ndarray) -> np.ndarray:
        return on_root(runtime.comm(case), lambda: drawn(values))

    return experiment.simulate(case, runtime, at, noisy, None if fields is None else Path(fields))
