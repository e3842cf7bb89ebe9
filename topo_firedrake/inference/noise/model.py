"""A recording's noise model, and what it says of the nuisance parameters once lesions are fitted."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...limits import TINY
from ...model.case import Noise
from ...model.tolerances import Tolerances
from ..forward import Effect, ErrorTerms, ForwardModel, FullModel, Prediction
from ..lesions.ellipsoid import Lesion
from ..recording import Recording
from .components import (
    discrepancy_components,
    flaw_components,
    misplacement_component,
    name_of,
    noise_components,
    nuisance_components,
    scatter_component,
)
from .reml import FIRST_FLAW_PENALTY, Component, MixedModel, Variances

# Even exact data are rounded: no reading is trusted beyond this fraction of its source's peak.
_ROUNDING = 1e-9
# Nor is a lesion's signal trusted beyond this fraction of its size, to which a prepared detector keeps it.
_SIGNAL_PRECISION = 1e-4
# Measurements repeat far better than a model fits them. Unless the noise is stated, a signal is trusted no better than
# the model fits the baseline; but at least to this share of its median size, so that a weak one still counts.
_UNMODELLED = 0.5
# The share of normal numbers within one standard deviation.
_ONE_SIGMA = 0.68
# A model that misses the baseline by some share misses a lesion's signal by about this many times that share.
_SIGNAL_OVER_READINGS = 3
# At most this much of that is smooth, or a lesion would grow until its error took up the signals of others.
_MOST_SMOOTH = 0.1
# A constant's logarithm changes by at most the first in one estimate, and by at most the second from the case's.
_LONGEST_STEP, _FARTHEST = 0.5, 3.0
# A flaw is reported if it lowers the deviance by this much: three standard deviations.
_SIGNIFICANT = 9
# Patchiness changes a lesion's signal through the field that reaches it and the one that leaves it.
_THROUGH_PATCHINESS = 1.5
# A smaller gain is a dead electrode's, and dividing by it would only swell the noise.
_LEAST_GAIN = 0.5

# The key of the component of a forward model's `Unknowns`.
UNKNOWNS = "unknowns"

# Names of optional components: those of flaws, "irregularity", and "loose" for outliers.
Allowed = Container[str]


class _Everything:
    def __contains__(self, name: object) -> bool:
        return True


ALL: Allowed = _Everything()


@dataclass(frozen=True, eq=False)
class Nuisances:
    """The estimated nuisance parameters, apart from the tissue's constants, which a forward model holds.

    Attributes
    ----------
    variances : mapping of str to float
        Of the components that are present, by key.
    outliers : mapping of int to float
        Their variances, by sample.
    sizes : mapping of str to float
        The standard deviations of the flaws that are significant, by name.
    errors : mapping of str to float
        The standard errors of the constants' logarithms.
    reference, patchiness, shifts, remainder, onset : array that broadcasts to (sources, samples)
        What the readings gain from a reference; from patchy tissue; from misplaced electrodes; from those two beyond
        first order; and from a clock that does not start with the source.
    gains : array that broadcasts to (samples,)
        The factor on each sample's readings.
    background : array that broadcasts to (sources, samples)
        What the experiment's own nuisances add to the readings of healthy tissue.
    """

    variances: Mapping[str, float] = field(default_factory=dict)
    outliers: Mapping[int, float] = field(default_factory=dict)
    sizes: Mapping[str, float] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)
    reference: np.ndarray | float = 0.0
    patchiness: np.ndarray | float = 0.0
    shifts: np.ndarray | float = 0.0
    remainder: np.ndarray | float = 0.0
    gains: np.ndarray | float = 1.0
    onset: np.ndarray | float = 0.0
    background: np.ndarray | float = 0.0

    def distortion(self, among: Allowed = ALL) -> float:
        """The fraction by which these flaws may change a lesion's own signal."""
        shares = {"patchiness": _THROUGH_PATCHINESS, "sources": 1}
        return sum(share * self.sizes.get(name, 0) for name, share in shares.items() if name in among)

    @property
    def names(self) -> set[str]:
        """Of the components that are present, with "loose" for outliers."""
        return {*map(name_of, self.variances), *["loose"] * bool(self.outliers)}


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Everything but lesions that may have moved a recording from the healthy readings.

    Flaws enter linearly with normal priors, and so are integrated out exactly. Their variances are estimated by REML.

    Attributes
    ----------
    stated_model : ForwardModel
        In the tissue at which the constants' prior is centred.
    recording : Recording
    noise : Noise or None
        As the case states it.
    tolerances : Tolerances
    before : Nuisances
        The baseline's. With one, the flaws here are what has changed since.
    """

    stated_model: ForwardModel
    recording: Recording
    noise: Noise | None
    tolerances: Tolerances
    before: Nuisances = field(default_factory=Nuisances)

    def after(self, model: ForwardModel, before: Nuisances) -> "NoiseModel":
        """With what a baseline showed: its tissue and gains, and without its outliers."""
        repeats = self.recording.repeats.copy()
        repeats[:, list(before.outliers)] = 0
        signal = np.where(repeats > 0, self.recording.signal / np.maximum(before.gains, _LEAST_GAIN), 0.0)
        recording = replace(self.recording, signal=signal, repeats=repeats)
        return replace(self, stated_model=model, recording=recording, before=before)

    def stated(self, name: str) -> float:
        """A flaw's least standard deviation."""
        if self.recording.baseline is None:
            return self.tolerances.of(name) or 0.0
        if name == "reference" and (self.tolerances.of(name) or name in self.before.sizes):
            # A baseline leaves the signal at the reference.
            return float(np.linalg.norm(self.recording.signal) / (np.linalg.norm(self.stated_model.healthy) + TINY))
        return (self.tolerances.drift or 0.0) if name in self.stated_model.constants else 0.0

    def is_free(self, name: str) -> bool:
        """Whether the data may show a flaw larger than stated."""
        if self.recording.baseline is None or name in ("reference", "loose"):
            return self.tolerances.of(name) != 0
        drift = self.tolerances.drift
        return bool(drift and name in self.stated_model.constants) or (drift != 0 and self.tolerances.of(name) != 0)

    def measured(self, model: ForwardModel, nuisances: Nuisances) -> np.ndarray:
        """The signal less the flaws' higher orders at their estimates, so that what is left of them is linear."""
        return np.where(self.recording.repeats > 0, self.recording.signal - self._higher(model, nuisances), 0.0)

    def readings(self, model: ForwardModel, nuisances: Nuisances, measured: np.ndarray) -> np.ndarray:
        """Those for which `measured` would give this; NaN where there is no baseline's reading to build on."""
        signal, recording = measured + self._higher(model, nuisances), self.recording
        if recording.baseline is None:
            return self.stated_model.healthy + signal
        readings = recording.baseline + signal * np.maximum(self.before.gains, _LEAST_GAIN)
        return np.where(recording.repeats > 0, readings, np.nan)

    def _higher(self, model: ForwardModel, nuisances: Nuisances) -> np.ndarray:
        linear = sum(log * model.errors.constants[name] for name, log in self._logs(model).items() if log)
        if unknowns := model.errors.unknowns:
            linear = linear + np.tensordot(unknowns.values - self._expected_unknowns, unknowns.columns, 1)
        return model.healthy - self.stated_model.healthy - linear + nuisances.remainder

    @property
    def _expected_unknowns(self) -> np.ndarray | float:
        """The mean of their prior. With a baseline, that is what it showed."""
        unknowns = self.stated_model.errors.unknowns
        return 0.0 if self.recording.baseline is None or unknowns is None else unknowns.values

    def variances(
        self,
        model: ForwardModel,
        lesions: Sequence[Lesion],
        prediction: Prediction,
        start: Nuisances,
        allowed: Allowed = ALL,
    ) -> Variances:
        """The components around this prediction, at the variances of `start`; of the optional ones, those `allowed`.

        The lesions' parameters are its fixed effects, so that no flaw is invented for what a step of theirs would fit.
        """
        recording, before, signal = self.recording, self.before, prediction.signal
        potentials, reference = model.healthy + signal, np.add(start.reference, before.reference)
        if recording.baseline is None:
            readings = potentials + reference
        else:  # the mean of two recordings is independent of their difference's noise, unless that is an outlier's
            readings = recording.baseline + (signal if start.outliers else recording.signal / 2)
        if reference.any():  # relative noise may arise before the reference is subtracted, or after
            readings = np.maximum(np.abs(potentials), np.abs(readings))
        present = {name for name in start.sizes if name in allowed or self.stated(name)}
        distortion = math.hypot(start.distortion(present), before.distortion(), min(self.signal_misfit, _MOST_SMOOTH))
        components = {
            **noise_components(self.noise, readings, recording.repeats, model.errors.typical),
            **discrepancy_components(model, lesions, prediction, distortion, "irregularity" in allowed),
            **flaw_components(
                model,
                potentials + start.patchiness + before.patchiness,
                reference,
                recording.electrodes,
                self.stated,
                lambda name: name in allowed and self.is_free(name),
            ),
        }
        components |= nuisance_components(self.effects(model, lesions))
        if unknowns := model.errors.unknowns:
            components[UNKNOWNS] = Component(unknowns.columns, "shared", 1, 1)
        if lesions:
            scatter = scatter_component(lesions, prediction, "irregularity" in allowed)
            # Noise that is not stated cannot be told from it.
            components["discrepancy scatter"] = scatter if self.noise else replace(scatter, nominal=math.inf)
            shift = math.hypot(before.sizes.get("places", 0), start.sizes["places"] if "places" in present else 0)
            # Where healthy readings are level, misplaced electrodes show only in the slopes of a lesion's signal.
            may_shift = present and "places" in allowed and self.is_free("places")
            if (shift or may_shift) and model.errors.slopes is not None:
                components["discrepancy places"] = misplacement_component(model.rig, lesions, prediction, shift)
        errors, residual = recording.errors(model.errors), self.measured(model, start) - signal
        floor = errors.discretisation.var(axis=1, keepdims=True) + errors.scatter**2 + TINY
        floor = floor + (_ROUNDING * np.abs(readings).max(axis=1, keepdims=True)) ** 2
        floor = floor + _SIGNAL_PRECISION**2 * np.mean(signal**2, axis=1, keepdims=True)
        floor = floor + self._unmodelled + recording.rounding
        if lesions and isinstance(model, FullModel):
            floor = floor + model.scatter(lesions, prediction) ** 2
        floor = np.where(recording.repeats > 0, floor, np.inf)

        spreads = np.concatenate([[], *(1 / np.linalg.norm(lesion.prior.rows, axis=1) for lesion in lesions)])
        moves = spreads[:, None, None] * prediction.jacobian
        numerical = [errors.discretisation[None], np.diag(errors.offsets)[errors.offsets > 0, :, None] + 0 * signal]
        has_outliers = "loose" in allowed and self.is_free("loose")
        first = FIRST_FLAW_PENALTY * (not before.sizes and model.errors.nuisances is None)
        fixed = np.concatenate([moves, *numerical])
        mixed = MixedModel(residual, floor, components, fixed, len(moves), has_outliers, first)
        return mixed.start({"noise absolute": float(np.mean(residual**2)), **start.variances}, start.outliers)

    def effects(self, model: ForwardModel, lesions: Sequence[Lesion]) -> Mapping[str, Effect]:
        """Of the experiment's own nuisances."""
        # The baseline's own readings would bring their noise, which the signal shares (errors in variables).
        baseline = None if self.recording.baseline is None else self.before.background + 0 * self.recording.signal
        return {} if model.errors.nuisances is None else model.errors.nuisances(lesions, baseline)

    def estimates(self, model: ForwardModel, variances: Variances) -> tuple[ForwardModel, Nuisances]:
        """The model in the estimated tissue, and the other nuisance parameters at their posterior means."""
        components, squares = variances.model.components, dict[str, float]()
        for key, variance in variances.values.items():
            if components[key].is_flaw and (self.stated(name_of(key)) or variances.gain(key) > _SIGNIFICANT):
                squares[name_of(key)] = squares.get(name_of(key), 0) + variance
        sizes, reference = {name: square**0.5 for name, square in squares.items()}, variances.effect("reference")
        if "reference" in sizes:
            sizes["reference"] = float(np.sqrt(np.mean(reference**2)))
        nuisances = Nuisances(
            variances.values,
            variances.outliers,
            sizes,
            errors={name: float(variances.errors(name)[0]) for name in model.constants if name in variances.values},
            reference=reference[:, :1] * ("reference" in sizes),
            patchiness=variances.effect("patchiness"),
            shifts=variances.effect("places"),
            remainder=self._remainder(model.errors, variances),
            gains=1 + sum(self._by_sample(variances, key).sum(axis=0) for key in ("gains", "gains after")),
            onset=variances.effect("onset", "onset each"),
            background=variances.effect(*(key for key, own in self.effects(model, ()).items() if not own.is_local)),
        )
        logs = self._logs(model)
        steps = {
            name: (variances.coefficients(name)[0] if name in components else 0) - log for name, log in logs.items()
        }
        if longest := max(map(abs, steps.values()), default=0):
            share, stated = min(1, _LONGEST_STEP / longest), self.stated_model
            logs = {name: min(max(log + share * steps[name], -_FARTHEST), _FARTHEST) for name, log in logs.items()}
            model = stated.with_constants({name: stated.constants[name] * math.exp(log) for name, log in logs.items()})
        return model, nuisances

    def unknowns(self, variances: Variances) -> np.ndarray:
        """The posterior mean of the forward model's, if it has any."""
        return self._expected_unknowns + variances.coefficients(UNKNOWNS)

    def relinearised(self, model: ForwardModel, variances: Variances, lesions: Sequence[Lesion]) -> ForwardModel:
        """The model at that mean: a step of Gauss-Newton."""
        return model.errors.unknowns.moved(self.unknowns(variances), lesions) if model.errors.unknowns else model

    @cached_property
    def signal_misfit(self) -> float:
        """The fraction of a lesion's signal that the forward model misses, to judge by how it fits the baseline."""
        return _SIGNAL_OVER_READINGS * self._share

    @property
    def _share(self) -> float:
        """The fraction by which the forward model misses the baseline, and so each reading of a signal too."""
        return float(np.mean(self._misfit) / (np.mean(np.abs(self.stated_model.healthy)) + TINY))

    @property
    def _misfit(self) -> np.ndarray | float:
        return self.stated_model.errors.baseline_misfit if self.noise is None else 0.0

    @cached_property
    def _unmodelled(self) -> np.ndarray | float:
        """The variance of what no model fits. It goes with the measured signal, and so is the same for every mode."""
        errors, healthy, misfit = self.stated_model.errors, self.stated_model.healthy, self._misfit
        if not (errors.signal_scatter or np.any(misfit)):
            return 0.0
        signal = np.ma.masked_where(self.recording.repeats == 0, self.recording.signal)
        sizes = np.abs(signal - healthy * np.ma.median(signal / (healthy + TINY)))  # less a change in proportion
        # A quantile stands for each source's standard deviation, which a dead sample would swell.
        spreads = np.array([np.quantile(row.compressed(), _ONE_SIGMA) if row.count() else 0 for row in sizes])
        missed = np.minimum(misfit, _UNMODELLED * np.ma.median(sizes)) ** 2 + (self._share * sizes.filled(0)) ** 2
        return (errors.signal_scatter * spreads[:, None]) ** 2 + missed

    def _logs(self, model: ForwardModel) -> dict[str, float]:
        return {name: math.log(value / self.stated_model.constants[name]) for name, value in model.constants.items()}

    def _remainder(self, errors: ErrorTerms, variances: Variances) -> np.ndarray | float:
        """What misplaced electrodes and patchy tissue, at their estimates, add to the readings beyond first order."""
        shifts, remainder = self._by_sample(variances, "places"), cast(np.ndarray | float, 0.0)
        if errors.bends is not None and shifts.any():
            remainder = np.einsum("am,absm,bm->sm", shifts, errors.bends, shifts) / 2
        if "patchiness" in variances.values and errors.patchiness and (field := errors.patchiness()).remainder:
            remainder = remainder + field.remainder(field.deviations * variances.coefficients("patchiness"))
        return remainder

    def _by_sample(self, variances: Variances, key: str) -> np.ndarray:
        """A local component's coefficients, with those that an electrode's samples share."""
        electrodes = self.recording.electrodes
        own = variances.coefficients(key) if key in variances.values else np.zeros((1, electrodes.shape[1]))
        if f"{key} whole" not in variances.values:
            return own
        return own + variances.coefficients(f"{key} whole").reshape(-1, len(electrodes)) @ electrodes
