"""From what an experiment finds in a recording to the result of `locate` or `shape`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import cycle
from typing import TYPE_CHECKING, ClassVar

from .. import interrupts, limits
from ..anatomy.segments import Atlas
from ..errors import InputError
from ..inference.estimation import search_fully
from ..inference.forward import FullModel
from ..inference.posterior.fit import Fit
from ..inference.results.result import Estimate
from ..model import checks
from ..model.placement import Notes
from ..model.results import CIRCLE, Inclusion, Result
from ..model.warnings import Doubt, Misfit, by_weight
from ..parallel import Comm
from ..progress import Progress
from .base import Data
from .readings import with_notes

if TYPE_CHECKING:  # a prepared detector must not wait for what only the full equations need
    from ..physics.adaptive import Meshed


@dataclass(frozen=True)
class Sampling:
    """How many draws from the posterior a result is to have, and the seed of their random numbers."""

    draws: int = 0
    seed: int = 0

    def __post_init__(self) -> None:
        checks.whole("draws", self.draws, 0, limits.DRAWS)
        checks.whole("seed", self.seed, 0, limits.SEED)


@dataclass(frozen=True, eq=False)
class Found:
    """What the cheap forward model finds in a recording. It serves as it is where there is no other.

    Attributes
    ----------
    estimate : Estimate
        The modes of the posterior.
    notes : Notes
        From placing the electrodes on the boundary.
    warnings : sequence of str
        From reading the recording.
    predictions_per_solve : int
        How many predictions of the full equations count as one solve, in the progress and the limit of `shape`.
    """

    estimate: Estimate
    notes: Notes
    warnings: Sequence[str]
    predictions_per_solve: ClassVar[int] = 1

    def full_equations(self) -> "AbstractContextManager[Meshed | FullModel] | None":
        """The forward model for lesions of any shape, if there is one. Most solve on a mesh around the lesions."""
        return None

    @property
    def needs_refit(self) -> bool:
        """Whether `locate` should go on to the full equations."""
        return True

    @property
    def atlas(self) -> Atlas | None:
        """If the tissue is a heart whose segments are known."""
        return None

    def reported(self, result: Result, fit: Fit) -> Result:
        """The result of this fit in the experiment's own terms, with its details and its `Presentation`."""
        return result


def with_each_inclusion(result: Result, change: Callable[[Inclusion], Inclusion]) -> Result:
    """With this change to those that are reported, to those of the rivals, and to those of the draws."""
    rivals = [replace(own, inclusions=list(map(change, own.inclusions))) for own in result.alternatives]
    draws = result.draws and replace(result.draws, inclusions=[[*map(change, own)] for own in result.draws.inclusions])
    return replace(result, inclusions=list(map(change, result.inclusions)), alternatives=rivals, draws=draws)


class Fitter(ABC):
    """Fits one recording after another, for one case, choice of sources and baseline."""

    @abstractmethod
    def fit(self, data: Data, count: int | None, rate: float) -> Found:
        """Read the data, and find `count` lesions, or as many as show at this false-alarm rate."""


class _Stopped(Exception):  # noqa: N818 (it is no error)
    """The run was interrupted, or has used all its solves. Its arguments are the reason and the best estimate."""


def locate(found: Found, shown: Progress, sampling: Sampling, ranks: Callable[[], Comm] = lambda: None) -> Result:
    """Small inclusions with error bars, refitted by the full equations where the experiment needs that.

    `ranks` gives those that share the solves. It is called only if there are any, as it may start Firedrake.
    """
    if not found.needs_refit or (full := found.full_equations()) is None:
        return _result(found, found.estimate, sampling)

    def watch(best: Estimate) -> None:
        shown.mention(_state(best))
        _stop_if_interrupted(ranks(), best)

    with interrupts.deferred(has_answer=True), full as equations:
        try:
            _stop_if_interrupted(ranks(), found.estimate)
            estimate = search_fully(found.estimate, _full_model(equations), has_outlines=False, watch=watch)
        except _Stopped as stop:
            reason, estimate = stop.args
            own = _result(found, estimate, sampling)
            note = f"the fit is unfinished, as {reason}; this is its best answer so far, with rough error bars"
            warnings = by_weight([Doubt(note), *own.warnings])
            return replace(own, details={**own.details, "finished": False}, warnings=warnings)
        return _result(found, estimate, sampling)


def shape(
    found: Found,
    shown: Progress,
    sampling: Sampling,
    max_solves: int,
    callback: Callable[[Result], None] | None,
    ranks: Callable[[], Comm],
) -> Result:
    """The inclusions' outlines. After each solve, `callback` gets the best so far. `ranks` is as for `locate`."""
    if (full := found.full_equations()) is None:
        raise InputError("this experiment does not offer shape, which needs the full equations on a mesh; use locate")
    history, places = list[float](), cycle(range(found.predictions_per_solve))
    start = [lesion.center + CIRCLE @ lesion.frame for lesion in found.estimate.fit.lesions if lesion.dim == 2]

    def result(estimate: Estimate, unfinished: str | None, sampling: Sampling) -> Result:
        own = _result(found, estimate, sampling)
        details = {**own.details, "finished": unfinished is None, "solves": len(history), "history": list(history)}
        note = f"the reconstruction is unfinished, as {unfinished}; this is its best iterate"
        warnings = by_weight([Doubt(note), *own.warnings]) if unfinished else own.warnings
        return replace(own, details=details, warnings=warnings, _scene=replace(own._scene, start=start))

    def watch(best: Estimate) -> None:
        if next(places):
            return
        history.append(best.modes[0].misfit)
        shown.say(f"solve {len(history)}: {_state(best)}")
        if callback is not None:
            callback(result(best, "it is still running", Sampling()))
        _stop_if_interrupted(ranks(), best)
        if len(history) >= max_solves:
            raise _Stopped(f"it reached its limit of {max_solves} solves", best)

    with interrupts.deferred(has_answer=True), full as equations:
        try:
            estimate = search_fully(found.estimate, _full_model(equations), has_outlines=True, watch=watch)
            unfinished = None
        except _Stopped as stop:
            unfinished, estimate = stop.args
        return result(estimate, unfinished, sampling)


def _full_model(equations: "Meshed | FullModel") -> FullModel:
    from ..physics.adaptive import Adaptive

    return equations if isinstance(equations, FullModel) else Adaptive.of(equations)


def _stop_if_interrupted(comm: Comm, best: Estimate) -> None:
    if interrupts.should_stop(comm):
        raise _Stopped("it was interrupted", best)


def _state(estimate: Estimate) -> str:
    count, misfit = len(estimate.modes[0].lesions), estimate.modes[0].misfit
    return f"{count} inclusion{'s' * (count != 1)}, with a residual of {misfit:.3f} times the expected error"


def _labels(fit: Fit) -> list[str]:
    """Of each sample, if the data name their electrodes."""
    recording = fit.posterior.noise.recording
    if recording.data.electrodes is None:
        return []
    named = dict(zip(recording.rows.tolist(), recording.data.electrodes.tolist(), strict=True))
    return [named.get(sample, "") for sample in range(len(fit.model.rig.samples))]


def _result(found: Found, estimate: Estimate, sampling: Sampling) -> Result:
    result = with_notes(estimate.result(), found.notes, found.warnings)
    result = replace(result, draws=estimate.draws(sampling.draws, sampling.seed))
    result = replace(result, _scene=replace(result._scene, labels=_labels(estimate.fit)))
    result = found.reported(result, estimate.fit)
    if found.atlas is not None:
        result = found.atlas.described(result, estimate.chance if result.draws is None else result.draws.chance)
    details = {**result.details, "explained": not any(isinstance(text, Misfit) for text in result.warnings)}
    if "detectable_radius" in details and not details["explained"]:
        details["detectable_radius"] = math.inf
    return replace(result, warnings=by_weight(result.warnings), details=details)
