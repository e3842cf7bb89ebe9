"""From a recording of voltages to what the estimator takes, and from its result back to the electrodes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...errors import InputError, located
from ...inference.estimation import Assumptions, map_resolution, search_cheaply
from ...inference.forward import Patchiness
from ...inference.lesions.contrast import Contrast
from ...inference.posterior.fit import Fit
from ...inference.results.calibration import Calibration
from ...inference.results.result import Estimate, cleaned
from ...model.case import Noise
from ...model.measurements import Measurements
from ...model.placement import Notes
from ...model.results import Resolution, Result
from ...model.tissue import UNKNOWN, Tissue
from ...model.tolerances import Tolerances
from ...model.voltages import AnyVoltages
from ...model.warnings import Doubt, Misfit
from ..driver import with_each_inclusion
from .calibration import Calibrated, Calibrator, typical_miss
from .expansion import CurrentsExpansion
from .pattern import Pattern
from .readings import screened_pattern
from .response import Response, Setting, Transfer
from .scene import CurrentsScene
from .wiring import Wiring

# Without a baseline these could take up an inclusion's signal, so they are left to be estimated together with it.
_BESIDE_LESIONS = ("places each", "gains each", "sources", "offsets", "contacts alike", "contacts widened")
# A calibration that leaves this share of a typical reading has the wrong geometry.
_UNCALIBRATED = 0.1
# Saline conducts 2% better per kelvin, so its drift since the baseline is uncertain by this, unless the case knows.
_DRIFT = 0.05


@dataclass(frozen=True, eq=False)
class Bench:
    """The measuring set-up: what a case says, and the `response` of its electrodes as stated.

    `transfer` and `respond` answer for another setting. Without them, the response is extrapolated.
    """

    layout: Measurements
    notes: Notes
    tissue: Tissue
    noise: Noise | None
    tolerances: Tolerances
    response: Response
    transfer: Callable[[Setting], Transfer] | None = None
    respond: Callable[[Setting, Patchiness], Response] | None = None

    @property
    def _prior(self) -> Contrast:
        if self.tissue.inclusion_conductivity == UNKNOWN:
            return Contrast.either()
        return Contrast.of(self.tissue, self.tolerances.of("inclusion_conductivity"))

    @property
    def contrast(self) -> float:
        return self._prior.value or self.tissue.inside / self.tissue.conductivity

    def _assumptions(self, rate: float, count: int | None = None) -> Assumptions:
        drift = _DRIFT if self.tolerances.of("drift") is None else self.tolerances.drift
        return Assumptions(self.noise, replace(self.tolerances, reference=False, drift=drift), self._prior, rate, count)

    def _calibrator(self, pattern: Pattern) -> Calibrator:
        def tolerance(key: str) -> float | None:
            return 0 if len(pattern.tables) == 1 and key in _BESIDE_LESIONS else self.tolerances.of(key.split()[0])

        start = self.response.transfer
        return Calibrator(
            start, self.transfer or start.extrapolated, self.response.width, self.response.reach, tolerance
        )

    def fit(
        self, data: AnyVoltages, baseline: AnyVoltages | None, count: int | None, rate: float
    ) -> tuple[Estimate, list[str]]:
        """With warnings of the readings and the rig, which is calibrated on all of the baseline's rows."""
        recordings = [data] if baseline is None else [data, baseline]
        pattern, warnings = screened_pattern(self.layout, recordings, self.response.transfer.matrix)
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
            response = self.respond(setting.possible(response.reach), response.patchiness)
        wiring = calibrated.wiring.only(is_read.any(axis=1), is_read.any(axis=0))
        constants, has_baseline = {"conductivity": calibrated.conductivity}, baseline is not None
        expansion = CurrentsExpansion(
            response, replace(calibrated, wiring=wiring), self.contrast, has_baseline, constants
        )
        measured, healthy, before = _measurements(expansion, 0, data.name), None, None
        if baseline is not None:
            healthy, errors = _measurements(expansion, 1, baseline.name), {"conductivity": calibrated.error}
            sizes, at_bound = calibrated.sizes, calibrated.at_bound
            before = Calibration(constants, constants, errors, sizes, (), None, None, {}, None, at_bound=at_bound)
        found = search_cheaply(expansion, measured, healthy, self._assumptions(rate, count), before)
        if before is not None:
            found = replace(found, before=replace(before, suspect=self._suspect(found, calibrator)))
        return found, [*warnings, *self._doubts(calibrated, baseline)]

    def _suspect(self, found: Estimate, calibrator: Calibrator) -> np.ndarray | None:
        """Where the baseline has an object that the data lack, as it does if the two are swapped."""
        expansion, fit, sign = expansion_of(found), found.fit, 1
        scores = found.diagnostics.residual.scan.scores(fit.measured)
        if not self._prior.is_either and -scores.min() > scores.max():
            # Only an object of the stated kind can be fitted, so its loss is looked for the other way round.
            data, baseline = _measurements(expansion, 0, "data"), _measurements(expansion, 1, "baseline")
            read = {name: np.where(np.isnan(row), np.nan, baseline.values[name]) for name, row in data.values.items()}
            baseline = replace(baseline, values=read)
            assumptions = self._assumptions(found.posterior.rate)
            fit, sign = search_cheaply(expansion, baseline, data, assumptions, found.before).fit, -1
        table = expansion.calibrated.wiring.pattern.tables[1]
        if fit.lesions and calibrator.lacks(expansion.calibrated, table, sign * fit.prediction.signal):
            return fit.lesions[int(np.argmax(fit.scores))].center
        return None

    def _doubts(self, calibrated: Calibrated, baseline: AnyVoltages | None) -> Iterator[str]:
        if baseline is not None and calibrated.left > _UNCALIBRATED:
            yield Misfit(
                f"the calibrated model misses a typical voltage of {baseline.name} by {calibrated.left:.0%}, so "
                "objects may be missed or misplaced; check the domain, its depth, and the electrodes' number and places"
            )
        wanted = calibrated.transfer.setting
        possible = wanted.possible(self.response.reach)
        names = {"width": wanted.widening != possible.widening, "contact": (wanted.contacts > possible.contacts).any()}
        if bounded := " and ".join(name for name, is_bounded in names.items() if is_bounded):
            yield Doubt(
                f"the electrodes' {bounded} cannot be calibrated, as the estimate reached its limit; "
                "check [electrodes], and whether the body is deeper than its electrodes but modelled in 2D"
            )

    def reported(self, result: Result, fit: Fit, estimate: Estimate) -> Result:
        calibrated = expansion_of(estimate).calibrated
        width, stated = self.response.width, self.response.transfer.setting
        setting, wiring = calibrated.transfer.setting, calibrated.wiring
        possible = replace(setting, contacts=setting.contacts + wiring.series).possible(self.response.reach)
        # Only a contact that carries current shows in the readings.
        contacts, drives = possible.contacts * width / calibrated.conductivity, wiring.pattern.drives.any(axis=0)
        # Without a baseline, the calibration had the objects' signal in its residual.
        left = typical_miss(wiring.pattern, cleaned(fit) - fit.prediction.signal, fit.model.healthy)
        electrodes = {
            "labels": self._labels,
            "contacts": np.where(drives, contacts, np.nan),
            "shifts": width * np.linalg.norm(setting.shifts - stated.shifts, axis=1),
            "gains": wiring.gains,
            "width": width * (1 + possible.widening),
            "stated_width": width,
            "misfit": calibrated.left if expansion_of(estimate).has_baseline else left,
        }
        details = {**result.details, "sources": [], "electrodes": electrodes}
        if calibrated.error and not details["tissue_error"]:  # the fit found nothing to add to the calibration
            details["tissue_error"] = {"conductivity": calibrated.error * calibrated.conductivity}
        changes = (own / wiring.pattern.currents for own in (cleaned(fit), fit.prediction.signal))
        currents = self._scene(wiring.pattern, *(own.T for own in changes))
        scene = replace(
            result._scene, samples=self.response.centers, sources=(), measured=None, fitted=None, presentation=currents
        )
        scene = replace(scene, labels=self._labels)
        result = with_each_inclusion(result, lambda found: replace(found, contrast=found.contrast or self.contrast))
        return replace(result, details=details, _scene=scene)

    @property
    def _labels(self) -> list[str]:
        return np.asarray(self.layout.electrodes).tolist()

    def _scene(self, pattern: Pattern, measured: np.ndarray, fitted: np.ndarray) -> CurrentsScene:
        return CurrentsScene(self._labels, self.response.width, pattern.is_used, measured, fitted)

    def resolution(self, rows: AnyVoltages, radius: float | None, rate: float) -> Resolution:
        pattern, conductivity = Pattern.of(self.layout, [rows._rows(self.layout)], rows.name), self.tissue.conductivity
        stated = Calibrated(self.response.transfer, Wiring.ideal(pattern), conductivity, 0, {}, 0)
        expansion = CurrentsExpansion(self.response, stated, self.contrast, True, {"conductivity": conductivity})
        layout = Measurements(expansion.rig.samples)
        maps = map_resolution(expansion, layout, self._assumptions(rate), radius, pattern.is_read)
        currents = self._scene(pattern, *np.zeros((2, 0, 0)))
        return replace(maps, _samples=self.response.centers, _presentation=currents)


def expansion_of(estimate: Estimate) -> CurrentsExpansion:
    return cast(CurrentsExpansion, estimate.posterior.model)


def _measurements(expansion: CurrentsExpansion, recording: int, name: str) -> Measurements:
    rig, pattern = expansion.rig, expansion.calibrated.wiring.pattern
    labels = np.array(pattern.drive_names)
    return Measurements(
        rig.samples, dict(zip(rig.sources, pattern.tables[recording], strict=True)), labels, name
    )._as_read(pattern.lines, ())
