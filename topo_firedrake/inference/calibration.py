"""Estimating the flaws that a fit's residual shows, and weighing the readings to suit."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from ..limits import TINY
from ..model.case import Noise
from ..model.tolerances import Tolerances
from .experiment import Experiment, Rig
from .families import Families
from .fit import Fit
from .flaws import NO_FLAWS, Flaws
from .leeway import leeway
from .lesions.lesion import L, Lesion
from .loose import loose_variances, price_of_loose
from .recording import Recording
from .variances import Family, Mixture, Posterior, Variances
from .whitening import PATTERN_DOUBT, ErrorBudget, Whitening

M = TypeVar("M", bound=Lesion)
FLAWS = frozenset(
    [
        "conductivity",
        "reaction",
        "anisotropy",
        "patchiness",
        "sources",
        "gains",
        "places",
        "offsets",
        "reference",
        "loose",
        "onset",
        "kinetics",
        "contacts",
        "amplitude",
    ]
)
# Each pass solves again at the last one's tissue, places and loose electrodes. Three or four are the rule.
_MOST_PASSES = 12
# They end when the second order of the tissue's last change is below this many standard deviations.
_LINEAR = 0.3
# Or when a pass leads back to an earlier one, to this share of its step.
_SAME = 0.1
# A pass changes no constant's logarithm by more than this, and none goes further from the case's than the second.
_LONGEST_STEP, _FARTHEST = 0.5, 3.0
# A family is kept if it lowers the cost by the first (Akaike's price), and reported if by the second.
_KEPT, _SHOWN = 2.0, 9.0
# The price of doubting the case at all. Noise alone earns it for some family in about one recording of a hundred.
_DOUBT = 7.0
# Patchiness changes a lesion's signal through the field that reaches it and the one that leaves it.
_THROUGH_PATCHINESS = 1.5
# Electrodes are shifted alike if neighbours' effects correlate by this many standard errors.
_COHERENT = 4
# A smaller gain is no gain but a fault, and dividing by it would only swell the noise.
_LEAST_GAIN = 0.5


@dataclass(frozen=True, eq=False)
class Calibration(Generic[L]):
    """The data may show the flaws that are `doubted`, as far as the tolerances let them; others are as stated.

    With a baseline, `before` are its flaws, and those estimated here are what has changed since.
    """

    experiment: Experiment[L]
    recording: Recording
    noise: Noise | None
    tolerances: Tolerances
    doubted: Collection[str] = ()
    before: Flaws = NO_FLAWS
    further: np.ndarray | float = 0.0  # as in ErrorBudget

    def after(self, healthy: Fit[L]) -> "Calibration[L]":
        """With what the fit of the baseline found: its tissue and gains, and without its loose electrodes."""
        flaws, repeats = healthy.flaws, self.recording.repeats.copy()
        repeats[:, flaws.loose] = 0
        signal = np.where(repeats > 0, self.recording.signal / np.maximum(flaws.gains, _LEAST_GAIN), 0.0)
        recording = replace(self.recording, signal=signal, repeats=repeats)
        return replace(self, experiment=healthy.experiment, recording=recording, before=flaws)

    def on(self, experiment: Experiment[M], further: np.ndarray) -> "Calibration[M]":
        """For the same recording, and another lesion model."""
        return Calibration(experiment, self.recording, self.noise, self.tolerances, self.doubted, self.before, further)

    def stated(self, name: str) -> float:
        """A flaw's least size."""
        if self.recording.baseline is None:
            return self.tolerances.of(name) or 0.0
        if name == "reference" and (self.tolerances.of(name) or name in self.before.sizes):
            # A baseline leaves the signal at the reference.
            return float(np.linalg.norm(self.recording.signal) / (np.linalg.norm(self.experiment.healthy) + TINY))
        return (self.tolerances.drift or 0.0) if name in self.experiment.constants else 0.0

    def is_free(self, name: str) -> bool:
        if name not in self.doubted:
            return False
        if self.recording.baseline is None or name in ("reference", "loose"):
            return self.tolerances.of(name) != 0
        drift = self.tolerances.drift
        return bool(drift and name in self.experiment.constants) or (drift != 0 and self.tolerances.of(name) != 0)

    @cached_property
    def is_exact(self) -> bool:
        return not any(self.is_free(name) or (name != "loose" and self.stated(name)) for name in FLAWS)

    def families(self, fit: Fit[L]) -> dict[str, Family]:
        experiment, flaws = fit.experiment, fit.flaws
        families = Families(self.stated, self.is_free, self.recording.electrodes, experiment.rig.surface.half_width)
        potentials = experiment.healthy + fit.prediction.signal + flaws.patchiness + self.before.patchiness
        return families.of(experiment.errors, potentials, np.add(flaws.reference, self.before.reference))

    def empty(self) -> Fit[L]:
        """With no lesion and no flaw."""
        prediction, signal = self.experiment.predict(()), self.recording.signal
        whitening = self._independent(self.experiment, prediction.signal, signal, NO_FLAWS, 0)
        flaws = Flaws(distortion=self.before.distortion, displacement=self.before.displacement)
        return Fit(self.experiment, signal, whitening, prediction, flaws=flaws)

    def reweighed(self, fit: Fit[L]) -> Fit[L]:
        """With the flaws and the noise that suit its residual. Its prediction stays, though the tissue may change."""
        signal = fit.prediction.signal
        if self.is_exact:
            whitening = self._independent(self.experiment, signal, fit.measured - signal, NO_FLAWS, len(fit.scales))
            return replace(fit, whitening=whitening)
        visited: list[list[float]] = []
        for _ in range(_MOST_PASSES):
            fit, is_settled = self._pass(fit)
            visited.append([*self._logs(fit.experiment).values(), len(fit.flaws.loose)])
            # A constant that the data barely show can come and go for ever.
            if is_settled or any(
                math.dist(earlier, visited[-1]) < _SAME * math.dist(*visited[-2:]) for earlier in visited[:-2]
            ):
                break
        return fit

    def _independent(
        self, experiment: Experiment[L], signal: np.ndarray, residual: np.ndarray, flaws: Flaws, fitted: int
    ) -> Whitening:
        """For the noise and the experiment's own errors alone."""
        recording, potentials = self.recording, experiment.healthy + signal
        if recording.baseline is None:
            read = potentials + flaws.reference
        else:  # the mean of two recordings is independent of their difference's noise, unless that is a loose one's
            read = recording.baseline + (signal if len(flaws.loose) else recording.signal / 2)
        # Relative noise may arise before or after a reference is subtracted.
        is_referenced = np.any(flaws.reference) or np.any(self.before.reference)
        levels = np.maximum(np.abs(potentials), np.abs(read)) if is_referenced else read
        budget = ErrorBudget(self.noise, recording.errors(experiment.errors), recording.repeats, self.further)
        return budget.whitening(levels, residual, fitted)

    def _logs(self, experiment: Experiment[L]) -> dict[str, float]:
        return {name: math.log(value / self.experiment.constants[name]) for name, value in experiment.constants.items()}

    def _measured(self, experiment: Experiment[L], flaws: Flaws) -> np.ndarray:
        """The signal in which the flaws act to first order: the higher orders are taken off at their estimates."""
        linear = sum(log * experiment.errors.constants[name] for name, log in self._logs(experiment).items())
        higher = experiment.healthy - self.experiment.healthy - linear + flaws.bends
        return np.where(self.recording.repeats > 0, self.recording.signal - higher, 0.0)

    def _pass(self, fit: Fit[L]) -> tuple[Fit[L], bool]:
        """One estimate of the variances, linearised at the fit's flaws; and whether another would be the same."""
        flaws, signal, families = fit.flaws, fit.prediction.signal, self.families(fit)
        residual = self._measured(fit.experiment, flaws) - signal
        base = self._independent(fit.experiment, signal, residual - flaws.effect, flaws, len(fit.scales))
        posterior = _settled(fit, base, residual, families)
        if (uniform := base.uniform(self.recording.repeats)) is not None:
            # What flaws leave of the residual has whatever pattern the noise was assumed to have.
            other = _settled(fit, uniform, residual, families)
            base, posterior = (uniform, other) if other.cost < posterior.cost + PATTERN_DOUBT else (base, posterior)
        has_same_loose = True
        if self.is_free("loose"):
            loose = loose_variances(posterior, fit)
            has_same_loose = np.array_equal(np.flatnonzero(loose), flaws.loose)
            posterior = Posterior(posterior.mixture, replace(posterior.variances, loose=loose))
        posterior, evidence = _pruned(posterior) if has_same_loose else (posterior, {})
        found, logs = self._flaws(posterior, evidence, fit), self._logs(fit.experiment)
        steps = {name: posterior.coefficients(name)[0] - log if name in families else 0 for name, log in logs.items()}
        experiment = self._moved(fit.experiment, steps)
        moved, slopes = self._logs(experiment), fit.experiment.errors.constants
        second = sum((moved[name] - log) ** 2 * slopes[name] for name, log in logs.items())
        bent = second + found.bends - flaws.bends + np.zeros_like(signal)
        fit = replace(fit, experiment=experiment, measured=self._measured(experiment, found), flaws=found)
        fit = replace(fit, whitening=_whitening(base, posterior))
        is_linear = np.linalg.norm(fit.whitening(bent)) < _LINEAR
        has_started = flaws.variances is not None or not (posterior.variances.families or len(found.loose))
        return fit, bool(has_same_loose and is_linear and has_started and families.keys() == self.families(fit).keys())

    def _moved(self, experiment: Experiment[L], steps: Mapping[str, float]) -> Experiment[L]:
        longest, logs = max(map(abs, steps.values()), default=0), self._logs(experiment)
        if not longest:
            return experiment
        share, stated = min(1, _LONGEST_STEP / longest), self.experiment.constants
        logs = {name: min(max(log + share * steps[name], -_FARTHEST), _FARTHEST) for name, log in logs.items()}
        return self.experiment.with_constants({name: stated[name] * math.exp(log) for name, log in logs.items()})

    def _flaws(self, posterior: Posterior, evidence: Mapping[str, float], fit: Fit[L]) -> Flaws:
        variances, squares = posterior.variances, dict[str, float]()
        for key, own in variances.families.items():
            if evidence.get(key, 0) > _SHOWN or self.stated(key.split()[0]):
                squares[key.split()[0]] = squares.get(key.split()[0], 0) + float(own.sum())
        sizes, reference = {name: square**0.5 for name, square in squares.items()}, posterior.effect(["reference"])
        if "reference" in sizes:
            sizes["reference"] = float(np.sqrt(np.mean(reference**2)))
        shifts, bends = self._by_sample(posterior, "places"), fit.experiment.errors.bends
        gains = sum(self._by_sample(posterior, key).sum(axis=0) for key in ("gains", "gains after"))
        unstated = sum(not posterior.mixture.families[key].least.any() for key in variances.families)
        loose = price_of_loose(variances)
        doubt = _DOUBT * bool((unstated or loose) and not self.before.sizes)
        distortion = _THROUGH_PATCHINESS * sizes.get("patchiness", 0) + sizes.get("sources", 0)
        displacement = sizes.get("places", 0) * _coherence(posterior.effect(["places"]), fit.experiment.rig) ** 0.5
        return Flaws(
            variances,
            sizes,
            errors={name: posterior.error(name) for name in fit.experiment.constants if name in variances.families},
            price=doubt + _KEPT * unstated + loose,
            effect=posterior.mixture.residual.T - posterior.noise,
            reference=reference.sum(axis=1, keepdims=True) / reference.shape[1],
            patchiness=posterior.effect(["patchiness"]),
            bends=0.0 if bends is None or not shifts.any() else np.einsum("am,absm,bm->sm", shifts, bends, shifts) / 2,
            gains=1 + gains,
            onset=posterior.effect(["onset", "onset each"]),
            distortion=math.hypot(distortion, self.before.distortion),
            displacement=math.hypot(displacement, self.before.displacement),
        )

    def _by_sample(self, posterior: Posterior, key: str) -> np.ndarray:
        """A local family's coefficients, with those that an electrode's samples share."""
        families, electrodes = posterior.variances.families, self.recording.electrodes
        own = posterior.coefficients(key) if key in families else np.zeros((1, electrodes.shape[1]))
        if f"{key} whole" not in families:
            return own
        return own + posterior.coefficients(f"{key} whole").reshape(-1, len(electrodes)) @ electrodes


def _coherence(effect: np.ndarray, rig: Rig) -> float:
    """The share of an effect that neighbouring samples have in common; 0 if that could be chance."""
    share = float(np.sum(effect * effect[:, rig.neighbours]) / (np.sum(effect**2) + TINY))
    return min(share, 1) if share > _COHERENT / len(rig.samples) ** 0.5 else 0.0


def _settled(fit: Fit[L], base: Whitening, residual: np.ndarray, families: Mapping[str, Family]) -> Posterior:
    """With the likeliest variances, for noise of the base's pattern, and whatever the lesions' parameters are."""
    level = float(base.assumed[base.is_alive].mean())
    pattern = (base.assumed + TINY * base.is_alive) / (level + TINY)
    least, known = 0.0 if base.estimated else level, np.concatenate([base.shared, leeway(fit, base.roots)])
    mixture = Mixture(residual, pattern, least, base.floor, families, known)
    return mixture.settled(mixture.revived(fit.flaws.variances or Variances(max(float(np.mean(residual**2)), level))))


def _pruned(posterior: Posterior) -> tuple[Posterior, dict[str, float]]:
    """Without the families that are not worth their price; and how far each of the others lowers the cost."""
    mixture, evidence, whole = posterior.mixture, {}, posterior
    for key in reversed(list(whole.variances.families)):
        if not mixture.families[key].least.any():
            rest = Posterior(mixture, posterior.variances.without(key))
            evidence[key] = rest.cost - posterior.cost
            posterior = rest if evidence[key] < _KEPT else posterior
    return (posterior if posterior is whole else mixture.settled(posterior.variances)), evidence


def _whitening(base: Whitening, posterior: Posterior) -> Whitening:
    """Stated noise keeps its size, so that more than that shows as a misfit."""
    variances, mixture, alive = posterior.variances, posterior.mixture, base.is_alive
    floor, level = float(posterior.floor.T[alive].mean()), float(base.assumed[alive].mean())
    excess = 1.0 if base.estimated else (variances.noise + floor) / (level + floor)
    columns = {False: [base.shared], True: []}
    for key, own in variances.families.items():
        columns[mixture.families[key].is_local].append(mixture.families[key].scaled(own) / excess**0.5)
    factor = variances.noise / excess / (level + TINY)
    noise = base.noise
    if base.estimated:
        # Noise below the experiment's own errors gets a variance of zero. What the flaws leave says more of it.
        left = float(np.mean(posterior.noise[alive] ** 2)) / (level + TINY)
        noise = Noise(*(max(factor, left) ** 0.5 * part for part in (noise.relative, noise.absolute)))
    return replace(
        base,
        assumed=factor * base.assumed + variances.loose / excess,
        actual=factor * base.actual + variances.loose / excess,
        floor=posterior.floor.T / excess,
        noise=noise,
        shared=np.concatenate(columns[False]),
        local=np.concatenate(columns[True]) if columns[True] else None,
    )
