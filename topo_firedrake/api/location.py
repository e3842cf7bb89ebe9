"""Locating inclusions by the fit or by the paper's method, and checking the latter's adjoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ..errors import InputError
from ..experiments import driver
from ..experiments.base import Data
from ..experiments.registry import experiment_of
from ..experiments.runtime import Runtime
from ..formats.files import PathLike
from ..gradient.options import GradientOptions
from ..inference.posterior.count import FALSE_ALARM_RATE
from ..model.case import Case
from ..model.results import Result, Verification
from ..parallel import Comm
from ..progress import never_silent
from .inputs import as_case, check_fit_options
from .origins import traced

METHODS = ("fit", "gradient")


@dataclass
class Locator:
    """Locates one recording after another, so that the experiment can reuse its finite element work."""

    case: Case
    runtime: Runtime
    method: str = "fit"
    sources: Sequence[str] | None = None
    count: int | None = None
    baseline: Data | None = None
    false_alarm_rate: float = FALSE_ALARM_RATE
    gradient: GradientOptions = field(default_factory=GradientOptions)
    sampling: driver.Sampling = field(default_factory=driver.Sampling)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"the method must be one of {', '.join(METHODS)}, not {self.method!r}")
        check_fit_options(self.count, self.false_alarm_rate)
        if self.method == "fit" and self.gradient != GradientOptions():
            raise InputError("weights, ellipse, margin and settle belong to the paper's method; add --method gradient")
        fit_only = self.count not in (None, 1) or self.baseline is not None or self.false_alarm_rate != FALSE_ALARM_RATE
        if self.method == "gradient" and (fit_only or self.sampling.draws):
            raise InputError("draws, count, baseline and the false-alarm rate belong to the fit; use --method fit")
        self.gradient.shape(self.case.domain.dim)
        experiment = experiment_of(self.case)
        if self.method == "fit":
            self._fitter = experiment.fitter(self.case, self.runtime, self.sources, self.baseline)
        else:
            self._by_gradient = experiment.gradient_method(self.case, self.runtime, self.sources, self.gradient)

    def locate(self, data: Data) -> Result:
        fit = {"count": self.count, "false_alarm_rate": self.false_alarm_rate, **vars(self.sampling)}
        options = {
            "method": self.method,
            "sources": self.sources,
            **(fit if self.method == "fit" else vars(self.gradient)),
        }
        return traced(self._locate(data), "locate", self.case, {"data": data, "baseline": self.baseline}, **options)

    def _locate(self, data: Data) -> Result:
        if self.method == "gradient":
            return self._by_gradient(data)
        found = self._fitter.fit(data, self.count, self.false_alarm_rate)
        return driver.locate(
            found, self.runtime.progress(self.case), self.sampling, lambda: self.runtime.comm(self.case)
        )


@never_silent
def locate(
    case: Case | PathLike,
    data: Data,
    *,
    method: str = "fit",
    sources: Sequence[str] | None = None,
    count: int | None = None,
    baseline: Data | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
    weights: str = "paper",
    ellipse: Sequence[float] | None = None,
    margin: float = 0.0,
    settle: float | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
    exact: bool = False,
    draws: int = 0,
    seed: int = 0,
) -> Result:
    """Find the number, places and sizes of inclusions, with error bars and any rival explanations.

    Parameters
    ----------
    case : Case or path
        The experiment. Its own inclusions play no part. Lengths in the result are in its unit.
    data : Measurements, Voltages or path
        The recording.
    method : {"fit", "gradient"}
        The fit reports the most probable explanation. "gradient" is the paper's method, for stationary potentials and
        beats.
    sources : sequence of str, optional
        Use only these sources or pacings.
    count : int, optional
        Fix the number of inclusions.
    baseline : Measurements, Voltages or path, optional
        A recording of the same body without the inclusions.
    false_alarm_rate : float
        The share of healthy recordings in which noise may pass for an inclusion. It sets the prior on their number.
    weights : {"paper", "uniform"}
        Of the sources and patches, in the paper's method.
    ellipse : (a, b, angle), optional
        The shape that the paper's method assumes, with the angle in degrees; by default a disc.
    margin : float
        The paper's method searches only this far from the boundary.
    settle : float, optional
        The paper's method adds sources until the position moves by less than this.
    comm : mpi4py communicator, optional
        The ranks that share the work; by default all. Ranks outside it need not call or import anything.
    solver_options : mapping, optional
        PETSc options, flat or nested. Any that go unused raise a UserWarning, as does an unsupported Firedrake.
    progress : bool
        Whether to show it on standard error.
    exact : bool
        Take the case as exact: allow for no flaw, and leave out no electrode.
    draws : int
        How many draws from the posterior to make, for `Result.draws`. ST shifts always get some, and the paper's method
        none.
    seed : int
        The same seed gives the same draws.

    Returns
    -------
    Result
        With the `inclusions`, their `probability`, the `alternatives` and any `warnings`. On Ctrl-C or SIGTERM during
        the fit by the full equations it is the best so far, with a warning. A loop over recordings should then stop:
        details.get("finished") is False.

    Raises
    ------
    InputError
        If the input cannot be used.
    ComputationError
        If meshing or solving fails.
    """
    runtime, options = Runtime(comm, solver_options, progress), GradientOptions(weights, ellipse, margin, settle)
    case, sampling = as_case(case, exact=exact), driver.Sampling(draws, seed)
    return Locator(case, runtime, method, sources, count, baseline, false_alarm_rate, options, sampling).locate(data)


@never_silent
def check(
    case: Case | PathLike,
    data: Data,
    *,
    sources: Sequence[str] | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
) -> Verification:
    """Verify the hand-derived derivatives of the misfit, against pyadjoint and by Taylor tests.

    Parameters
    ----------
    case : Case or path
        The case, or its file.
    data : Measurements, Voltages or path
        The recording.
    sources : sequence of str, optional
        Use only these. Not with currents.
    comm : mpi4py.MPI.Intracomm, optional
        The ranks that share the work, all of which must make the call. Default: all.
    solver_options : mapping, optional
        PETSc options, such as {"pc_type": "lu"}.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Verification
        It says whether it `passed`, with the relative `errors` and the Taylor `orders`.
    """
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    return experiment_of(case).check(case, runtime, data, sources)
