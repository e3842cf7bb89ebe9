"""What the commands do with voltages from electrode currents."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from ..errors import InputError
from ..inference.fit import Fit
from ..inference.gathering import Gathering
from ..inference.lesions.lesion import L
from ..inference.uncertainty import Located
from ..model.case import Case
from ..model.measurements import Measurements
from ..model.results import Result, Verification
from ..model.voltages import Voltages
from ..physics.currents.bench import Bench
from ..physics.currents.expansion import CurrentsExpansion
from ..physics.currents.pads import Pads
from ..physics.currents.pattern import Pattern, adjacent
from .inputs import schema_of
from .refits import Found
from .runtime import Runtime

if TYPE_CHECKING:
    from firedrake import Function

    from ..physics.currents.forward import CurrentsForward
    from ..physics.currents.full import FullCurrents


def as_voltages(data: object, *, needs_voltage: bool = True) -> Voltages:
    if isinstance(data, str | os.PathLike):
        from ..formats.voltage_file import read_voltages

        data = read_voltages(data, needs_voltage=needs_voltage)
    if not isinstance(data, Voltages):
        raise InputError("with electrode currents the data must be a path, or Voltages(a, b, m, n, current, voltage)")
    if needs_voltage and np.isnan(cast(np.ndarray, data.voltage)).all():
        raise InputError(f"{data.name}: every voltage is empty or NaN; check the columns")
    return data


def pads_of(case: Case) -> Pads:
    return Pads.of(case, schema_of(case).layout)


def as_pattern(layout: Measurements, points: object) -> Voltages:
    return adjacent(layout) if points is None else as_voltages(points, needs_voltage=False)


def require_no_sources(sources: Sequence[str] | None) -> None:
    if sources:
        raise InputError("electrode currents have no sources to choose from; remove the unwanted rows from the table")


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
        warnings = bench.warnings(expansion_of(assessment), data, baseline)
        return cls(assessment, pads.notes, warnings, runtime, bench, forward)

    def reported(self, result: Result, fit: Fit[L]) -> Result:
        return self.bench.reported(result, fit, expansion_of(self.assessment))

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


def expansion_of(assessment: Located) -> CurrentsExpansion:
    return cast(CurrentsExpansion, assessment.search.stated.experiment)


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
