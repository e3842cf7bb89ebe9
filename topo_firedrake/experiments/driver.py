"""From what an experiment finds in a recording to the result of `locate` or `shape`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..errors import InputError
from ..inference.fit import Fit
from ..inference.lesions.lesion import L
from ..inference.locating import as_result
from ..inference.uncertainty import Assessment, Located
from ..model.placement import Notes
from ..model.results import Result
from ..progress import Progress
from .base import Data
from .readings import with_notes

if TYPE_CHECKING:  # a prepared detector must not wait for what only the full equations need
    from ..inference.resolving import Meshed
    from ..inference.stages import Stages


@dataclass(frozen=True, eq=False)
class Found:
    """What the cheap forward model finds in a recording. It serves as it is where there is no other.

    Attributes
    ----------
    assessment : Located
        The fit, with its error bars.
    notes : Notes
        From placing the electrodes on the boundary.
    warnings : sequence of str
        From reading the recording.
    """

    assessment: Located
    notes: Notes
    warnings: Sequence[str]

    def full_equations(self) -> "AbstractContextManager[Meshed] | None":
        """The forward model that solves on a mesh around the lesions, if there is one."""
        return None

    @property
    def needs_refit(self) -> bool:
        """Whether `locate` should go on to the full equations."""
        return True

    @property
    def stages(self) -> "type[Stages]":
        """How lesions are fitted by the full equations."""
        from ..inference.refitting import Refitting

        return Refitting

    def reported(self, result: Result, fit: Fit[L]) -> Result:
        """The result of this fit in the experiment's own terms, with its details and its `Presentation`."""
        return result


class Fitter(ABC):
    """Fits one recording after another, for one case, choice of sources and baseline."""

    @abstractmethod
    def fit(self, data: Data, count: int | None, rate: float) -> Found:
        """Read the data, and find `count` lesions, or as many as show at this false-alarm rate."""


def locate(found: Found, shown: Progress) -> Result:
    """Small inclusions with error bars, refitted by the full equations where the experiment needs that."""
    if not found.needs_refit or (full := found.full_equations()) is None:
        return found.reported(_result(found, found.assessment), found.assessment.fit)
    from ..inference.outlining import Outlining
    from ..inference.refitted import Refitted
    from ..inference.shaping import Shaping

    def solved() -> None:
        assert stages.best is not None
        shown.mention(f"{len(stages.best.lesions)} lesion(s), misfit {stages.best.misfit:.3f} × noise")

    if found.stages is Shaping:
        shown.say("an inclusion reaches the wall; fitting it by the full equations")
        with full as model:
            run = Outlining(found.assessment, _result(found, found.assessment), model, lambda _: None)
            return found.reported(run.relocated(), run.stages.best or found.assessment.fit)  # type: ignore[misc]
    with full as model:
        stages = found.stages(found.assessment, model, solved)
        if (refitted := Refitted.of(stages)) is None:
            return found.reported(_result(found, found.assessment), found.assessment.fit)
        return found.reported(_result(found, refitted), refitted.fit)


def shape(
    found: Found,
    shown: Progress,
    max_solves: int,
    callback: Callable[[Result], None] | None,
    is_interrupted: Callable[[], bool],
) -> Result:
    """The inclusions' outlines. After each solve, `callback` gets the best so far and `is_interrupted` is asked."""
    if (full := found.full_equations()) is None:
        raise InputError("this experiment does not offer shape, which needs the full equations on a mesh; use locate")
    from ..inference.outlining import Outlining, Stopped

    def reported(result: Result, run: Outlining) -> Result:
        best = run.stages.best
        return found.reported(result, best) if best else found.reported(result, found.assessment.fit)

    def report(run: Outlining) -> None:
        solves, count = len(run.history), len(run.stages.best.lesions) if run.stages.best else 0
        shown.say(f"solve {solves}: {count} lesion(s), misfit {run.history[-1]:.3f} × noise")
        if callback is not None:
            callback(reported(run.result("it is still running"), run))
        if is_interrupted():
            raise Stopped("it was interrupted")
        if solves >= max_solves:
            raise Stopped(f"it reached its limit of {max_solves} solves")

    with full as model:
        run = Outlining(found.assessment, _result(found, found.assessment), model, report, found.stages)
        return reported(run.run(), run)


def _result(found: Found, assessment: Assessment[L]) -> Result:
    return with_notes(as_result(assessment), found.notes, found.warnings)
