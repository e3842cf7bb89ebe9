"""From a recording of voltages to what the estimator takes, and from its result back to the electrodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...errors import InputError, located
from ...inference.assumptions import Assumptions
from ...inference.findings import Findings
from ...inference.fit import Fit
from ...inference.gathering import PlainSearch
from ...inference.lesions.contrast import Contrast
from ...inference.lesions.lesion import L
from ...inference.locating import locate_in
from ...inference.resolution import map_resolution, typical_radius
from ...inference.uncertainty import Located
from ...inference.valleys import Spread
from ...model.case import Noise
from ...model.measurements import Measurements
from ...model.placement import Notes
from ...model.results import Resolution, Result
from ...model.tissue import UNKNOWN, Tissue
from ...model.tolerances import Tolerances
from ...model.voltages import Voltages
from .calibration import Calibrated, Calibrator, typical_miss
from .expansion import CurrentsExpansion
from .pattern import Pattern
from .response import Response, Setting, Transfer
from .scene import CurrentsScene
from .wiring import Wiring

# Without a baseline these could take up an inclusion's signal, so they are left to be estimated together with it.
_BESIDE_LESIONS = ("places each", "gains each", "sources", "offsets", "contacts alike", "contacts widened")
# A calibration that leaves this share of a typical reading has the wrong geometry.
_UNCALIBRATED = 0.1


@dataclass(frozen=True, eq=False)
class Bench:
    """What a case says, and the `response` of its electrodes as stated.

    `transfer` and `respond` answer for another setting. Without them, the response is extrapolated.
    """

    layout: Measurements
    notes: Notes
    tissue: Tissue
    noise: Noise | None
    tolerances: Tolerances
    response: Response
    transfer: Callable[[Setting], Transfer] | None = None
    respond: Callable[[Setting], Response] | None = None

    @property
    def _assumptions(self) -> Assumptions:
        assumptions = Assumptions.of(self.tissue, self.noise, replace(self.tolerances, reference=False))
        is_unknown = self.tissue.inclusion_conductivity == UNKNOWN
        return replace(assumptions, contrast=Contrast.either()) if is_unknown else assumptions

    @property
    def contrast(self) -> float:
        return self._assumptions.contrast.value or self.tissue.inside / self.tissue.conductivity

    def _rate(self, rate: float) -> float:
        """Each kind of object may raise half of the false alarms."""
        return rate / 2 if self._assumptions.contrast.is_either else rate

    def _calibrator(self, pattern: Pattern) -> Calibrator:
        def tolerance(key: str) -> float | None:
            return 0 if len(pattern.tables) == 1 and key in _BESIDE_LESIONS else self.tolerances.of(key.split()[0])

        start = self.response.transfer
        return Calibrator(
            start, self.transfer or start.extrapolated, self.response.width, self.response.reach, tolerance
        )

    def assess(self, data: Voltages, baseline: Voltages | None, count: int | None, rate: float) -> Spread:
        """The rig is calibrated on all of the baseline's rows, of which the data may have only some."""
        pattern = Pattern.of(self.layout, [data] if baseline is None else [data, baseline])
        is_read = ~np.isnan(pattern.tables[0])
        if baseline is not None and np.mean(np.isnan(pattern.tables[1][is_read])) > 1 / 2:
            raise InputError(f"{baseline.name}: the baseline lacks most of the data's readings; record the same rows")
        calibrator = self._calibrator(pattern)
        with located((baseline or data).name):
            calibrated = calibrator.run(Wiring.ideal(pattern), pattern.tables[-1], self.tissue.conductivity)
        with located(data.name):
            pattern.check_signs(pattern.tables[0], calibrated.readings)
        response, setting = self.response, calibrated.transfer.setting
        if self.respond is not None:
            response = self.respond(setting.possible(response.reach))
        wiring = calibrated.wiring.only(is_read.any(axis=1), is_read.any(axis=0))
        constants, has_baseline = {"conductivity": calibrated.conductivity}, baseline is not None
        expansion = CurrentsExpansion(
            response, replace(calibrated, wiring=wiring), self.contrast, has_baseline, constants
        )
        measured, healthy, before = _measurements(expansion, 0, data.name), None, None
        if baseline is not None:
            healthy, errors = _measurements(expansion, 1, baseline.name), {"conductivity": calibrated.error}
            before = Findings(constants, constants, errors, calibrated.sizes, (), None, None, {}, None)
        found = locate_in(expansion, measured, healthy, self._assumptions, count, self._rate(rate), before, PlainSearch)
        findings = found.findings
        if before is not None:
            findings = replace(findings, before=replace(before, suspect=self._suspect(found, calibrator)))
        return Spread(found.search, found.fit, findings)

    def _suspect(self, found: Located, calibrator: Calibrator) -> np.ndarray | None:
        """Where the baseline has an object that the data lack, as it does if the two are swapped."""
        expansion, fit, sign = expansion_of(found), found.fit, 1
        scores = found.scan.scores(fit.whitening(fit.measured)[None])[0][0]
        if not self._assumptions.contrast.is_either and -scores.min() > scores.max():
            # Only an object of the stated kind can be fitted, so its loss is looked for the other way round.
            data, baseline = _measurements(expansion, 0, "data"), _measurements(expansion, 1, "baseline")
            baseline = replace(
                baseline,
                values={
                    name: np.where(np.isnan(row), np.nan, baseline.values[name]) for name, row in data.values.items()
                },
            )
            options = self._assumptions, None, found.rate, found.findings.before
            fit, sign = locate_in(expansion, baseline, data, *options, PlainSearch).fit, -1
        table = expansion.calibrated.wiring.pattern.tables[1]
        if fit.lesions and calibrator.lacks(expansion.calibrated, table, sign * fit.prediction.signal):
            return fit.lesions[int(np.argmax(fit.strengths))].center
        return None

    def warnings(self, assessment: Located, data: Voltages, baseline: Voltages | None) -> list[str]:
        found = list(data._warnings)
        if baseline is not None:
            found += [f"in the baseline {baseline.name}, {own}" for own in baseline._warnings]
        if (missing := np.flatnonzero(np.isnan(np.asarray(data.voltage)))).size:
            found.append(
                f"dropped {len(missing)} empty or NaN voltages in {data.name}, the first at {data._place(missing[0])}"
            )
        if baseline is not None and (left := expansion_of(assessment).calibrated.left) > _UNCALIBRATED:
            found.append(
                f"the calibrated model misses a typical voltage of {baseline.name} by {left:.0%}; check the "
                "domain, the electrodes' places and their labels"
            )
        return found

    def reported(self, result: Result, fit: Fit[L], assessment: Located) -> Result:
        calibrated = expansion_of(assessment).calibrated
        width, stated = self.response.width, self.response.transfer.setting
        setting, wiring = calibrated.transfer.setting, calibrated.wiring
        drives = np.isin(np.arange(len(setting.contacts)), wiring.pattern.drives)
        # Only a contact that carries current shows in the readings.
        contacts = np.maximum(setting.contacts + wiring.series, 0) * width / calibrated.conductivity
        # Without a baseline, the calibration had the objects' signal in its residual.
        left = typical_miss(fit.cleaned - fit.prediction.signal, fit.experiment.healthy)
        electrodes = {
            "labels": self._labels,
            "contacts": np.where(drives, contacts, np.nan),
            "shifts": width * np.linalg.norm(setting.shifts - stated.shifts, axis=1),
            "gains": wiring.gains,
            "width": width * (1 + setting.widening),
            "stated_width": width,
            "misfit": calibrated.left if expansion_of(assessment).has_baseline else left,
        }
        details = {**result.details, "sources": [], "electrodes": electrodes}
        if calibrated.error and not details["tissue_error"]:  # the fit found nothing to add to the calibration
            details["tissue_error"] = {"conductivity": calibrated.error * calibrated.conductivity}
        if "false_alarm_rate" in details:
            details["false_alarm_rate"] /= self._rate(1)
        changes = (own / wiring.pattern.currents for own in (fit.cleaned, fit.prediction.signal))
        currents = self._scene(wiring.pattern, *(own.T for own in changes))
        scene = replace(
            result._scene, samples=self.response.centers, sources=(), measured=None, fitted=None, presentation=currents
        )
        inclusions = [replace(found, contrast=found.contrast or self.contrast) for found in result.inclusions]
        return replace(result, inclusions=inclusions, details=details, _scene=scene)

    @property
    def _labels(self) -> list[str]:
        return np.asarray(self.layout.electrodes).tolist()

    def _scene(self, pattern: Pattern, measured: np.ndarray, fitted: np.ndarray) -> CurrentsScene:
        is_used = np.isin(np.arange(len(self._labels)), [*pattern.pairs, *pattern.drives])
        return CurrentsScene(self._labels, self.response.width, is_used, measured, fitted)

    def resolution(self, rows: Voltages, radius: float | None, rate: float) -> Resolution:
        pattern, conductivity = Pattern.of(self.layout, [rows]), self.tissue.conductivity
        stated = Calibrated(self.response.transfer, Wiring.ideal(pattern), conductivity, 0, {}, 0)
        expansion = CurrentsExpansion(self.response, stated, self.contrast, True, {"conductivity": conductivity})
        layout, radius = Measurements(expansion.rig.samples), radius or typical_radius(expansion.rig)
        maps = map_resolution(expansion, layout, self._assumptions, radius, self._rate(rate), pattern.is_read)
        currents = self._scene(pattern, *np.zeros((2, 0, 0)))
        return replace(maps, false_alarm_rate=rate, _samples=self.response.centers, _presentation=currents)


def expansion_of(assessment: Located) -> CurrentsExpansion:
    return cast(CurrentsExpansion, assessment.search.stated.experiment)


def _measurements(expansion: CurrentsExpansion, recording: int, name: str) -> Measurements:
    rig, pattern = expansion.rig, expansion.calibrated.wiring.pattern
    labels = np.array([f"the drive from {own}" for own in pattern.names(pattern.drives, " to ")])
    return Measurements(
        rig.samples, dict(zip(rig.sources, pattern.tables[recording], strict=True)), labels, name
    )._as_read(pattern.lines, ())
