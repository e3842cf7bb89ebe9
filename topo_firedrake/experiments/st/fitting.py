"""ST shifts and the estimator."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ...anatomy.segments import Atlas
from ...errors import InputError, located
from ...inference.estimation import Assumptions, map_resolution, search_cheaply
from ...inference.lesions.batch import Ellipsoids
from ...inference.posterior.fit import Fit
from ...inference.posterior.target import RADII
from ...inference.recording import match_samples
from ...inference.results.readings import modelled
from ...inference.results.result import cleaned
from ...model import checks
from ...model.case import Noise
from ...model.measurements import Measurements
from ...model.placement import Notes
from ...model.results import Inclusion, MeshFields, Resolution, Result
from ...model.tissue import UNKNOWN
from ...model.tolerances import Tolerances
from ...model.warnings import Doubt
from ...parallel import Comm
from ..driver import Found, with_each_inclusion
from .arteries.occlusions import Occlusions
from .model import ShapeModel, ShiftModel
from .nuisances import Uncertainty
from .readings import Shifts
from .scene import ShiftScene, Unit
from .tables import Ischemia
from .transfer import Transfer

if TYPE_CHECKING:
    from firedrake import Function

    from ...fem.meshes import Grid

# About so many trial lesions show how large readings can be, which tells µV from mV.
_TRIALS = 30
# The keys of the standard errors that the data state, and their baseline.
_ERRORS = "noise of the levels", "noise of the baseline"
_MISSED = (
    "finding none does not rule an occlusion out: many change the ST levels too little, and without a baseline even a "
    "large change can pass for the healthy heart's own ST levels"
)


@dataclass(frozen=True, eq=False)
class Bench:
    """A body's transfer matrix, with what its case states."""

    transfer: Transfer
    ischemia: Ischemia
    noise: Noise | None
    tolerances: Tolerances
    notes: Notes
    comm: Comm = None

    def fit(self, shifts: Shifts, baseline: Shifts | None, count: int | None, rate: float) -> "FoundShifts":
        noise, layout = 0 if self.noise is None else self.noise.absolute, self.transfer.electrodes
        recordings = [own.with_unit(self._largest, noise) for own in (shifts, baseline) if own is not None]
        each = [own.potentials(layout, noise) for own in recordings]
        model = self._model(each)
        for key, own, (potentials, _) in zip(_ERRORS, recordings, each, strict=False):
            if effect := own.error_of(layout, match_samples(model.rig, potentials), len(model.rig.samples)):
                model = replace(model, stated_errors={**model.stated_errors, key: effect})
        estimate = search_cheaply(model, each[0][0], each[1][0] if baseline else None, self._assumptions(rate, count))
        return FoundShifts(estimate, self.notes, recordings[0].warnings, recordings[0], self.ischemia)

    def resolution(self, rows: Measurements, radius: float | None, rate: float) -> Resolution:
        quiet = Shifts(replace(rows, values={"st": np.zeros(len(rows.points))}))
        data, unseen = quiet.potentials(self.transfer.electrodes, 0)
        found = map_resolution(self._model([(data, unseen)]), data, self._assumptions(rate, None), radius)
        return replace(found, _presentation=Unit())

    def rows_of(self, data: Measurements) -> np.ndarray:
        """Each row's electrode, or -1."""
        return match_samples(self._whole.rig, data)

    @cached_property
    def _whole(self) -> ShiftModel:
        uncertainty, ones = Uncertainty(self.tolerances), np.ones((1, len(self.transfer.electrodes.points)))
        return ShiftModel(self.transfer, self.ischemia.typical, uncertainty, ones, self.noise is not None, self.comm)

    def _model(self, recordings: Sequence[tuple[Measurements, np.ndarray | None]]) -> ShiftModel:
        """For the first recording's electrodes. Potentials that any recording's leads do not show are unknown."""
        data = recordings[0][0]
        with located(data.name):
            if ((rows := self.rows_of(data)) < 0).any():
                raise InputError(
                    f"there are no lead fields for the electrode at {checks.point_text(data.points[rows.argmin()])}; "
                    "prepare a detector for these positions"
                )
        rows, unseen = np.unique(rows), self._whole.unseen
        for own, changes in recordings:
            if changes is not None:
                unseen = np.vstack([unseen, changes @ (self.rows_of(own)[:, None] == np.arange(unseen.shape[1]))])
        singular, basis = np.linalg.svd(unseen[:, rows], full_matrices=False)[1:]
        basis = basis[singular > 1e-9] * math.sqrt(len(rows))
        if len(rows) == unseen.shape[1] and len(basis) == 1:
            return self._whole
        return replace(self._whole, transfer=self.transfer.only(rows), unseen=basis)

    def _assumptions(self, rate: float, count: int | None) -> Assumptions:
        strength = Uncertainty(self.tolerances).strength(self.ischemia)
        own_prior = None if self.transfer.beds is None else Occlusions.of
        return Assumptions(self.noise, replace(self.tolerances, reference=False), strength, rate, count, own_prior)

    @cached_property
    def _largest(self) -> float:
        """The median deviation of the readings, for the largest lesions."""
        transfer = self.transfer
        places = transfer.candidates[:: 1 + len(transfer.candidates) // _TRIALS]
        radius = RADII[1] * transfer.wall.half_width
        readings = self._whole.predict_many(Ellipsoids.balls(places, radius, abs(self.ischemia.typical)))[:, 0]
        return float(np.median(np.abs(readings - np.median(readings, axis=1, keepdims=True)), axis=1).max())


@dataclass(frozen=True, eq=False)
class FoundShifts(Found):
    """`grid` is that of the lead fields, unless they are from a file."""

    shifts: Shifts
    ischemia: Ischemia
    grid: "Grid | None" = None

    @property
    def model(self) -> ShiftModel:
        return cast(ShiftModel, self.estimate.posterior.model)

    @property
    def atlas(self) -> Atlas | None:
        return self.model.transfer.atlas

    def full_equations(self) -> AbstractContextManager[ShapeModel]:
        if self.model.beds is not None:
            raise InputError(
                'shape fits a free outline, but prior = "arteries" fixes it to an artery; remove that, or use locate'
            )
        return nullcontext(ShapeModel(self.model))

    @property
    def needs_refit(self) -> bool:
        return False

    def reported(self, result: Result, fit: Fit) -> Result:
        model, heart, variances = self.model, self.model.transfer.heart, fit.variances
        effects = fit.posterior.noise.effects(model, fit.lesions)
        signal = fit.prediction.signal + variances.effect(*(key for key in effects if key.startswith("discrepancy")))
        healthy = variances.effect("reference", "pattern", "drift")
        fitted, unharmed = modelled(fit, healthy + signal, "fitted"), modelled(fit, healthy, "healthy")
        shown = ShiftScene.of(self.shifts, model, fit, cleaned(fit) - healthy, signal)
        fields = MeshFields(heart.points, heart.cells, {})

        def mesh_fields() -> MeshFields:
            return replace(fields, fields={"transmembrane": model.transmembrane(fit.lesions, heart.points)})

        scene = replace(result._scene, presentation=shown, mesh_fields=mesh_fields)
        return replace(
            with_each_inclusion(result, self._with_amplitude),
            warnings=[*result.warnings, *[Doubt(_MISSED)] * (model.beds is not None and not fit.lesions)],
            fields=self._fields(fit) if result.details.get("finished", True) else {},
            _scene=scene,
            _fitted=lambda: self.shifts.like(fitted()),
            _healthy=lambda: self.shifts.like(unharmed()),
        )

    def _fields(self, fit: Fit) -> dict[str, "Function"]:
        if self.grid is None:
            return {}
        points = self.grid.nodes
        values = self.model.transmembrane(fit.lesions, points) * self.model.rig.voxels.touches(points)
        return {"transmembrane": self.grid.function(values, "transmembrane")}

    def _with_amplitude(self, found: Inclusion) -> Inclusion:
        """A stated amplitude is fitted too, but not reported: it also absorbs the error of the conductivities."""
        plain = replace(found, contrast=None, contrast_interval=None)
        if self.ischemia.amplitude != UNKNOWN or not found.contrast:
            return plain
        interval = found.contrast_interval and (-found.contrast_interval[1], -found.contrast_interval[0])
        return replace(plain, amplitude=-found.contrast, amplitude_interval=interval)
