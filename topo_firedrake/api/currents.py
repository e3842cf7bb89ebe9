"""What the commands do with voltages from electrode currents."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from ..inference.fit import Fit
from ..inference.gathering import Gathering, is_speck
from ..inference.lesions.lesion import L
from ..inference.valleys import Spread
from ..model.case import Case
from ..model.results import Result, Verification
from ..model.voltages import Voltages
from ..physics.currents.bench import Bench, expansion_of
from ..physics.currents.pads import Pads
from ..physics.currents.pattern import Pattern
from ..progress import Progress
from .inputs import as_pattern, schema_of
from .refits import Found
from .runtime import Runtime

if TYPE_CHECKING:
    from firedrake import Function

    from ..physics.currents.forward import CurrentsForward
    from ..physics.currents.full import FullCurrents

# An inclusion is small if its radius is below this share of its depth.
_SMALL = 0.5


def pads_of(case: Case) -> Pads:
    return Pads.of(case, schema_of(case).layout)


@contextmanager
def bench_of(pads: Pads, runtime: Runtime) -> Iterator[tuple[Bench, "CurrentsForward"]]:
    case = pads.case
    with runtime.currents(pads, pads.sizing()) as forward:
        response, stated = forward.response(pads.setting), (case.tissue, case.noise, case.tolerances)
        yield Bench(pads.layout, pads.notes, *stated, response, forward.transfer, forward.response), forward


@dataclass(frozen=True, eq=False)
class FoundCurrents(Found):
    stages = Gathering

    runtime: Runtime
    bench: Bench
    forward: "CurrentsForward"

    @classmethod
    def of(
        cls, case: Case, runtime: Runtime, data: Voltages, baseline: Voltages | None, count: int | None, rate: float
    ) -> "FoundCurrents":
        pads = pads_of(case)
        for own in filter(None, [data, baseline]):
            own._numbered(pads.layout)  # before any mesh is waited for
        with bench_of(pads, runtime) as (bench, forward):
            assessment = bench.assess(data, baseline, count, rate)
        warnings = bench.warnings(assessment, data, baseline)
        return cls(assessment, pads.notes, warnings, runtime, bench, forward)

    def located(self, shown: Progress) -> Result:
        """The full equations cannot sharpen the places of small inclusions that the data leave open.

        They are still needed to tell a speck from an error of the model.
        """
        assessment = cast(Spread, self.assessment)
        depth = assessment.fit.experiment.rig.surface.depth
        is_clear = not any(map(is_speck, assessment.fit.lesions))
        if (
            is_clear
            and any(assessment.is_open)
            and all((it.radius or 0) < _SMALL * depth(it.center[None])[0] for it in assessment.inclusions)
        ):
            return self.reported(self.found, assessment.fit)
        return super().located(shown)

    def reported(self, result: Result, fit: Fit[L]) -> Result:
        return self.bench.reported(result, fit, self.assessment)

    @contextmanager
    def full_equations(self) -> Iterator["FullCurrents"]:
        from ..physics.currents.full import FullCurrents

        pads, sizing = self.forward.pads, self.forward.pads.sizing()
        with ExitStack() as kept:
            yield FullCurrents.of(
                expansion_of(self.assessment),
                self.forward,
                lambda spots: self.runtime.currents(pads, sizing.with_spots(spots)),
                kept,
            )


def simulated_currents(case: Case, runtime: Runtime, at: object) -> Voltages:
    pads = pads_of(case)
    rows = as_pattern(pads.layout, at)
    a, b, m, n = rows._numbered(pads.layout)
    with runtime.currents(pads, pads.sizing(is_simulated=True), case.inclusions) as forward:
        matrix = forward.with_inclusions()[-len(pads.centers) :]
    return replace(
        rows, voltage=rows.current * (matrix[m, a] - matrix[m, b] - matrix[n, a] + matrix[n, b]), name="data"
    )


def solved_currents(case: Case, runtime: Runtime) -> dict[str, "Function"]:
    pads = pads_of(case)
    with runtime.currents(pads, pads.sizing(is_simulated=True), case.inclusions) as forward:
        fields = zip(np.asarray(pads.layout.electrodes).tolist(), forward.with_inclusions().T, strict=True)
        return {label: forward.grid.function(forward.own(field), label) for label, field in fields}


def check_currents(case: Case, runtime: Runtime, data: Voltages) -> Verification:
    pads = pads_of(case)
    pattern = Pattern.of(pads.layout, [data])
    with runtime.currents(pads, pads.sizing()) as forward:
        from ..gradient.currents_verification import verify_currents

        return verify_currents(forward, pattern)
