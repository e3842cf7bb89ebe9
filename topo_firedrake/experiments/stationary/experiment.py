"""The stationary experiment: the boundary potential that each source keeps up."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ...model.case import Case
from ..base import EXAMPLES, Data, Demo, Experiment, Noisy, Points, Prepared, Readings, Sources
from ..checks import require_point_electrodes, require_reaction

if TYPE_CHECKING:
    from firedrake import Function

    from ...formats.detector_file import Archive
    from ...gradient.options import GradientOptions
    from ...model.results import Resolution, Result, Verification
    from ..driver import Fitter
    from ..runtime import Runtime


class Stationary(Experiment):
    needs_tissue = needs_sources = True

    def check_case(self, case: Case) -> None:
        super().check_case(case)
        require_reaction(self, case)
        require_point_electrodes(case)

    def fitter(self, case: Case, runtime: "Runtime", sources: Sources, baseline: Data | None) -> "Fitter":
        from .fitting import StationaryFitter

        return StationaryFitter(case, runtime, sources, baseline)

    def gradient_method(
        self, case: Case, runtime: "Runtime", sources: Sources, options: "GradientOptions"
    ) -> Callable[[Data], "Result"]:
        from ..readings import schema_of
        from .commands import locate_by_gradient

        return partial(locate_by_gradient, case, runtime, schema_of(case).only(sources), options)

    def check(self, case: Case, runtime: "Runtime", data: Data, sources: Sources) -> "Verification":
        from .commands import check

        return check(case, runtime, data, sources)

    def solve(self, case: Case, runtime: "Runtime") -> dict[str, "Function"]:
        from .commands import solve

        return solve(case, runtime)

    def simulate(self, case: Case, runtime: "Runtime", points: Points, noisy: Noisy, fields: Path | None) -> Readings:
        from .commands import simulate

        return simulate(case, runtime, points, noisy)

    def resolution(
        self, case: Case, runtime: "Runtime", points: Points, sources: Sources, radius: float | None, rate: float
    ) -> "Resolution":
        from .fitting import resolution

        return resolution(case, runtime, points, sources, radius, rate)

    def prepare(self, case: Case, runtime: "Runtime", points: Points, sources: Sources) -> Prepared:
        from .detector import PreparedStationary

        return PreparedStationary.of(case, runtime, points, sources)

    def load(self, archive: "Archive") -> Prepared:
        from .detector import PreparedStationary

        return PreparedStationary.load(archive)

    def demo(self) -> Demo:
        return Demo(EXAMPLES / "case.toml", EXAMPLES / "data.csv")
