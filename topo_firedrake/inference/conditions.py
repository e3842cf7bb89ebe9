"""What a fit of level lesions holds fixed between its runs: the mesh, the readings' weights, and the flaws."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..geometry.sizing import Spot
from .calibration import FLAWS
from .experiment import Prediction
from .fit import Fit
from .lesions.level import LevelLesion
from .likelihood import PERHAPS_BOUNDED
from .resolving import Meshed, Rim, at_edges, reading_errors
from .screening import suggests_flaws
from .uncertainty import Located
from .unexplained import unexplained
from .whitening import ErrorBudget, Whitening

# By dimension, a lesion that is only proposed takes cells this much larger.
_PROPOSED_CELLS = {2: 4, 3: 2.5}
# Smooth flaws are looked for if the shapes leave this fraction of the signal, which their corners do not.
_FLAWED = 0.005
# The shapes are fitted again under flaws that lower the cost by this much.
_WORTH_A_RUN = 6

LevelFit = Fit[LevelLesion]


class Conditions:
    """`experiment` has the tissue that the assessment started from.

    `proposed` gives the further lesions that a fit's residual suggests. `adopt` sees each fit that gets other weights.
    A `coarsening` is the factor by which cells may be larger than a lesion's final ones.
    """

    def __init__(
        self,
        assessment: Located,
        experiment: Meshed,
        proposed: Callable[[LevelFit], Sequence[LevelLesion]],
        adopt: Callable[[LevelFit], None],
    ) -> None:
        self._assessment, self._proposed, self._adopt = assessment, proposed, adopt
        signal, self._fineness = assessment.recording.signal, experiment.fineness
        self._by_source = self._fineness.scatter * signal.std(axis=1, keepdims=True)
        self._at_corners = np.zeros_like(signal)
        self._spots: Sequence[Spot] = ()
        self.calibration = assessment.search.doubting.on(experiment, self._by_source)

    def first(self) -> LevelFit:
        """With no lesion and no mesh yet, under the flaws that the assessment found."""
        located, experiment = self._assessment.fit, self.calibration.experiment
        if located.flaws.variances is None:
            whitening = self._unflawed()
        else:
            whitening = replace(located.whitening, floor=located.whitening.floor + self._by_source**2)
        calibrated, empty = (
            experiment.with_constants(located.experiment.constants),
            Prediction.of_none(located.measured),
        )
        return Fit(calibrated, located.measured, whitening, empty, powers=PERHAPS_BOUNDED, flaws=located.flaws)

    def _unflawed(self) -> Whitening:
        """Its noise can be told from the signal before any shape fits it."""
        located, recording = self._assessment.fit, self._assessment.recording
        rig, errors, signal = located.experiment.rig, located.experiment.errors, recording.signal
        # A neighbour has nearly the same signal but its own noise.
        nearby = np.where(
            recording.repeats[:, rig.neighbours] > 0, signal[:, rig.neighbours], located.prediction.signal
        )
        offsets = np.hypot(errors.offsets, self._fineness.scatter * np.abs(signal).mean(axis=1))
        own = replace(recording.errors(errors), offsets=offsets)
        budget = ErrorBudget(self.calibration.noise, own, recording.repeats, self._by_source)
        return budget.whitening(located.experiment.healthy + nearby, (signal - nearby) / 2**0.5)

    def around(self, fit: LevelFit, lesions: Sequence[LevelLesion], coarsening: float) -> LevelFit:
        """On a new mesh, which suits each of these lesions. It has predicted nothing there."""
        return self._on_mesh(fit, self._rims(fit, lesions, coarsening))

    def meshed(self, fit: LevelFit, lesions: Sequence[LevelLesion], coarsening: float) -> LevelFit:
        """With these lesions, on a new mesh."""
        rims = self._rims(fit, lesions, coarsening)
        moved = replace(self._on_mesh(fit, rims), watch=None).with_lesions(lesions)
        fit = self._weighed(replace(moved, watch=fit.watch), rims)
        if fit.watch is not None:
            fit.watch(fit)
        return fit

    def resolved(self, fit: LevelFit, coarsening: float) -> LevelFit:
        """On a new mesh if its lesions have left the old one's fine cells."""
        rims, mesh = self._rims(fit, fit.lesions, coarsening), cast(Meshed, fit.experiment).mesh
        is_resolved = all(rim.is_resolved_by(mesh, self._spots) for rim in rims)
        return self._weighed(fit, rims) if is_resolved else self.meshed(fit, fit.lesions, coarsening)

    def _rims(self, fit: LevelFit, lesions: Sequence[LevelLesion], coarsening: float) -> list[Rim]:
        """Of the lesions, and of those proposed: on large cells they could not even be tried."""
        domain, least = cast(Meshed, fit.experiment).domain, self._fineness.coarsening
        seeds = self._proposed(fit) if fit.lesions else []
        proposed = [Rim.of(seed, domain, max(_PROPOSED_CELLS[domain.dim], least)) for seed in seeds]
        return [*(Rim.of(lesion, domain, max(coarsening, least)) for lesion in lesions), *proposed]

    def _on_mesh(self, fit: LevelFit, rims: Sequence[Rim]) -> LevelFit:
        self._spots = [spot for rim in rims for spot in rim.spots()]
        experiment = cast(Meshed, fit.experiment).around(self._spots)
        stated = experiment.with_constants(self.calibration.experiment.constants)
        self.calibration = replace(self.calibration, experiment=stated)
        return replace(fit, experiment=experiment)

    def _weighed(self, fit: LevelFit, rims: Sequence[Rim]) -> LevelFit:
        """With the mesh's errors where the lesions' edges are now."""
        before = self.calibration.further
        further = np.hypot(self._by_source, np.hypot(reading_errors(fit, rims), self._at_corners))
        self.calibration = replace(self.calibration, further=further)
        floor = np.maximum(fit.whitening.floor - before**2, 0) + further**2
        self._adopt(fit := replace(fit, whitening=replace(fit.whitening, floor=floor)))
        return fit

    def shed(self, fit: LevelFit) -> LevelFit | None:
        """Without the flaws that a rougher model invented. This one is still too rough to leave electrodes out."""
        return None if fit.flaws.variances is None else self.calibrated(fit, keeps_electrodes=True)

    def calibrated(self, fit: LevelFit, *, keeps_electrodes: bool = False) -> LevelFit | None:
        """Under the flaws that the shapes leave, if they are others: small ellipsoids hide some, and invent some."""
        calibration, signal = self.calibration, float(np.linalg.norm(fit.whitening(fit.prediction.signal)))
        if calibration.is_exact or (
            fit.flaws.variances is None
            and unexplained(fit) < _FLAWED * signal
            and not suggests_flaws(fit, [it for it in calibration.families(fit).values() if it.is_local])
        ):
            return None
        if keeps_electrodes and not len(fit.flaws.loose):
            calibration = replace(calibration, doubted=FLAWS - {"patchiness", "loose"} | fit.flaws.sizes.keys())
        calibrated = calibration.reweighed(fit)
        if len(found := np.setdiff1d(calibrated.flaws.loose, fit.flaws.loose)):
            rims = self._rims(fit, fit.lesions, 1)
            if len(cornered := np.intersect1d(found, at_edges(fit, rims))):
                # These are not loose: they see a corner that the shape rounds off.
                self._at_corners[:, cornered] = np.nan_to_num(fit.cleaned - fit.prediction.signal)[:, cornered]
                fit = self._weighed(fit, rims)
                return replace(calibration, further=self.calibration.further).reweighed(fit).with_lesions(fit.lesions)
        before, after = (it.cost + it.whitening.log_determinant + it.flaws.price for it in (fit, calibrated))
        is_simpler = calibrated.flaws.sizes.keys() < fit.flaws.sizes.keys()  # the shapes had bent to the others
        return calibrated.with_lesions(fit.lesions) if is_simpler or after < before - _WORTH_A_RUN else None
