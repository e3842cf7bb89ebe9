"""The results of `shape`, at any point of its run; and that of `locate` for a lesion on the wall."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np

from ..model import checks
from ..model.results import CIRCLE, Inclusion, Result
from .bodies import Bodies
from .doubts import Doubts
from .resolving import Meshed
from .shaping import Shaping
from .stages import Stages
from .uncertainty import Located
from .unexplained import left_over

# A residual that is not noise earns a warning above this fraction of the signal.
_UNEXPLAINED = 0.01
_MISFIT = (
    "the shapes do not explain the data: the misfit is more than noise. "
    "Check the geometry, the sources, and any stated noise or tolerances"
)
# What `locate` says of an inclusion.
_LOCATED = ("center", "radius", "center_covariance", "radius_interval", "significance", "contrast", "contrast_interval")


class Stopped(Exception):  # noqa: N818 (it is no error)
    """The run was interrupted, or has used all its solves."""


class Outlining:
    """`located` is the assessment's result. `report` is called after each solve, and may raise Stopped."""

    def __init__(
        self,
        assessment: Located,
        located: Result,
        experiment: Meshed,
        report: Callable[["Outlining"], None],
        stages: type[Stages] = Shaping,
    ) -> None:
        self.assessment, self.located, self.report = assessment, located, report
        self.stages = stages(assessment, experiment, self._solved)
        self.history: list[float] = []
        self._outdated = [*assessment.findings.warnings(), *Doubts(assessment).warnings()]  # they concern the start
        self._bodies: Bodies | None = None

    def _solved(self) -> None:
        assert self.stages.best is not None
        self.history.append(self.stages.best.misfit)
        self.report(self)

    def run(self) -> Result:
        try:
            if self.stages.is_promising and (fit := self.stages.ellipsoids()).lesions:
                self.stages.free(fit)
        except Stopped as reason:
            return self.result(str(reason))
        return self.result(None)

    def relocated(self) -> Result:
        """The located result, with ellipsoids by the full equations where the expansion failed on the wall."""
        fit = self.stages.ellipsoids()
        shaped, located = self.result(None), self.located
        if not shaped.inclusions:
            return located
        warnings = [warning for warning in shaped.warnings if warning != _MISFIT]
        for found in shaped.inclusions:
            fault = "is beside a large one" if found.wall == "none" else "reaches the wall"
            warnings.append(
                f"the inclusion at {checks.point_text(found.center, 3)} {fault}, so its place and size are rough; "
                f"the shape command recovers its {'outline' if len(found.center) == 2 else 'surface'}"
            )
        inclusions = [Inclusion(**{key: getattr(found, key) for key in _LOCATED}) for found in shaped.inclusions]
        details = {key: shaped.details.get(key, value) for key, value in located.details.items()}
        details["noise"] = {**asdict(fit.whitening.noise), "estimated": fit.whitening.estimated}
        scene = replace(shaped._scene, start=())
        return replace(located, inclusions=inclusions, warnings=warnings, details=details, _scene=scene)

    def result(self, unfinished: str | None) -> Result:
        """The best fit so far. `unfinished` says why it is not the last."""
        best, located = self.stages.best, self.located
        details = {key: located.details.get(key) for key in ("data", "sources", "misfit", "projection_distance")}
        details |= self.assessment.findings.details()
        details |= {"finished": unfinished is None, "solves": len(self.history), "history": list(self.history)}
        starts = [lesion.center + CIRCLE @ lesion.frame for lesion in self.stages.start if lesion.dim == 2]
        scene = replace(located._scene, start=starts)
        if best is None:
            return Result("shape", [], located.warnings, details, scene)
        findings = self.stages.findings(best)
        warnings = [warning for warning in located.warnings if warning not in self._outdated] + findings.warnings()
        if unfinished:
            warnings.append(f"the reconstruction is unfinished, as {unfinished}; this is its best iterate")
        elif left_over(best) > _UNEXPLAINED * np.linalg.norm(best.whitening(best.prediction.signal)):
            warnings.append(_MISFIT)
        if self._bodies is None or self._bodies.fit is not best:
            self._bodies = Bodies(best)
        found = self._bodies.inclusions
        scene = replace(scene, measured=best.cleaned, fitted=best.prediction.signal, numbers=self._bodies.numbers)
        return Result("shape", found, warnings, {**details, **findings.details(), "misfit": best.misfit}, scene)
