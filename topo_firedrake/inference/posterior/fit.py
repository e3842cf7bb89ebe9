"""The posterior, and one point of it with the Laplace approximation there."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, combinations, pairwise
from typing import TYPE_CHECKING

import numpy as np

from ...errors import ComputationError
from ...limits import TINY
from ..forward import BatchModel, ForwardModel, FullModel, Prediction
from ..lesions.contrast import STATED, Z_95, Contrast, polarization
from ..lesions.ellipsoid import Lesion
from ..lesions.level_set import FreeForm
from ..noise.components import name_of
from ..noise.covariance import Covariance
from ..noise.likelihood import GAUSSIAN, PERHAPS_BOUNDED, Likelihood
from ..noise.model import ALL, Allowed, NoiseModel, Nuisances
from ..noise.reml import Variances
from .count import FALSE_ALARM_RATE, detection_threshold, log_prior_odds

if TYPE_CHECKING:
    from ..results.result import Sampled

# A prediction stands while a change of the tissue or of the flaws moves it by less than this many standard deviations.
_STANDS = 0.3
# Any lesion may have this share of the largest irregularity, so a faint neighbour may be a bulge of it.
_USUAL_IRREGULARITY = 0.1
# This share of the error of a lesion's signal may look like a small lesion anywhere.
_STRAY = 0.02
# At most so many steps of a forward model's unknowns are taken before the lesions move again.
_RELINEARISATIONS = 2


@dataclass(frozen=True, eq=False)
class Posterior:
    """The joint law of the count, the lesions and the nuisance parameters, given one recording.

    Attributes
    ----------
    noise : NoiseModel
        With the recording, and the forward model in the stated tissue.
    contrast : Contrast
        The prior on each lesion's.
    rate : float
        The false-alarm rate, which sets the prior on the count.
    count : int or None
        The number of lesions, if the user fixed it.
    is_free_form : bool
        Whether lesions have any shape, or are ellipsoids.
    watch : callable or None
        Sees each fit that took a prediction of lesions, and may raise.
    is_refit : bool
        Whether a search with a cheaper model has gone before, and has tried the other places and flaws.
    own_prior : callable or None
        As in `Assumptions`.
    """

    noise: NoiseModel
    contrast: Contrast = STATED
    rate: float = FALSE_ALARM_RATE
    count: int | None = None
    is_free_form: bool = False
    watch: Callable[["Fit"], None] | None = None
    is_refit: bool = False
    own_prior: Callable[["Fit"], "Sampled"] | None = None

    @property
    def model(self) -> ForwardModel:
        """In the stated tissue."""
        return self.noise.stated_model

    @property
    def needs_solves(self) -> bool:
        """Whether each prediction solves the full equations."""
        return isinstance(self.model, FullModel)

    @property
    def is_refinement(self) -> bool:
        """Whether a search has gone before with the same equations, on a coarser mesh."""
        return self.is_refit and isinstance(self.model, FullModel) and isinstance(self.model.expansion, FullModel)

    @property
    def is_sampled(self) -> bool:
        """Whether predictions are quick enough to sample it in full."""
        return isinstance(self.model, BatchModel)

    @property
    def may_cross(self) -> bool:
        """Whether lesions may cross the boundary."""
        return self.needs_solves or self.is_sampled

    @property
    def needs_two(self) -> bool:
        """Whether a lesion must show without its best reading."""
        return self.model.rig.needs_two and self.noise.is_free("loose")

    @property
    def is_count_free(self) -> bool:
        """Whether the count is left to the data."""
        return self.count is None

    def lesion(self, like: Lesion) -> Lesion:
        """The same ellipsoid, as a lesion of the kind that this posterior is over."""
        if self.is_free_form:
            return FreeForm.like(like)
        return replace(
            like, center=like.surface.held(like.center), may_cross=self.may_cross, overhang=self.model.rig.overhang
        )

    def ball(self, center: np.ndarray, radius: float) -> Lesion:
        """A disc or ball of that kind, with the prior's contrast."""
        return self.lesion(Lesion(self.model.rig.surface, center, float(radius), contrast=self.contrast))

    def typical_ball(self, lesion: Lesion) -> Lesion:
        """A round one in its place, with the prior's contrast. An object keeps its measure times its polarization."""
        contrast, radius = self.contrast.opposite() if lesion.contrast.is_better else self.contrast, lesion.radius
        if contrast.is_either:
            before, after = (polarization(own.value or 0, lesion.dim) for own in (lesion.contrast, contrast))
            radius *= abs(before / after) ** (1 / lesion.dim)
        return Lesion(lesion.surface, lesion.center, radius, contrast=contrast, may_cross=lesion.may_cross)

    def empty(self, like: "Fit | None" = None) -> "Fit":
        """With no lesion, and with the tissue and the flaws of another fit if one is given."""
        model = self.model if like is None else self.model.with_constants(like.model.constants)
        if like is not None and (ours := model.errors.unknowns) and (theirs := like.model.errors.unknowns):
            model = ours.moved(theirs.values, like.lesions)
        nuisances, prediction = Nuisances() if like is None else like.nuisances, model.predict(())
        return Fit(self, model, (), prediction, self.noise.variances(model, (), prediction, nuisances), nuisances)


@dataclass(frozen=True, eq=False)
class Fit:
    """Lesions and nuisance parameters, and how probable they are.

    A fit that has converged is a mode. Costs are -2 log of a density.

    Attributes
    ----------
    posterior : Posterior
    model : ForwardModel
        In the estimated tissue.
    lesions : sequence of Lesion
    prediction : Prediction
        For those lesions.
    variances : Variances
        Of the noise model, as last estimated. They stay fixed while the lesions move.
    nuisances : Nuisances
    allowed : set of str
        The optional components that it may have.
    is_linearised : bool
        Whether it stands for the mode one Gauss-Newton `step` away, which was not worth a prediction.
    """

    posterior: Posterior
    model: ForwardModel
    lesions: Sequence[Lesion]
    prediction: Prediction
    variances: Variances
    nuisances: Nuisances
    allowed: Allowed = ALL
    is_linearised: bool = False
    # What depends on the variances alone, and so is handed on while they stay.
    _shared: dict[tuple[str, ...], Covariance] = field(default_factory=dict)

    def with_lesions(self, lesions: Sequence[Lesion]) -> "Fit":
        """With a new prediction for these lesions, on the same mesh and under the same variances."""
        fit = replace(self, lesions=lesions, prediction=self.model.predict(lesions))
        if lesions and self.posterior.watch is not None:
            self.posterior.watch(fit)
        return fit

    def adapted(self, lesions: Sequence[Lesion]) -> "Fit":
        """With these lesions, which may be far from its own: on a mesh that resolves them, if the model has one."""
        mesh = self.model.adapt(lesions) if lesions and isinstance(self.model, FullModel) else None
        return self if lesions is self.lesions and mesh is self.prediction.mesh else self.with_lesions(lesions)

    def without(self, index: int) -> "Fit":
        """With one lesion's contribution taken away, which needs no new prediction."""
        lesions, contributions = list(self.lesions), list(self.prediction.contributions)
        del lesions[index]
        signal = (self.prediction.signal - contributions.pop(index).signal) * bool(lesions)
        jacobian = np.delete(self.prediction.jacobian, self.slices[index], axis=0)
        return replace(self, lesions=lesions, prediction=Prediction(signal, jacobian, contributions))

    @cached_property
    def remainders(self) -> list["Fit"]:
        """Without each lesion in turn, and with the variances estimated again."""
        return [self.without(index).rescaled() for index in range(len(self.lesions))]

    def rescaled(self) -> "Fit":
        """With REML's variances for the components that it has, less those that it no longer needs."""
        return self.with_variances(self._variances(self.nuisances).pruned())

    def with_variances(self, variances: Variances) -> "Fit":
        return replace(self, variances=variances, _shared={})

    def release(self) -> None:
        """Free its covariances, which are most of its memory. They are worked out again if they are needed."""
        self._shared.clear()
        vars(self).pop("remainders", None)
        vars(self.variances).pop("covariance", None)

    def as_draw(self) -> "Fit":
        """For lesions that were drawn, and take no step: with the nuisances' effects for its own residual."""
        mixed = self.variances.model
        mixed = replace(mixed, residual=self.residual, fixed=mixed.fixed[mixed.parameters :], parameters=0)
        return self.with_variances(replace(self.variances, model=mixed))

    def calibrated(self, *, afresh: bool = False) -> "Fit":
        """With the most probable components, variances and nuisance parameters; `afresh`, selected from none."""
        start = replace(self.nuisances, variances={}, outliers={}) if afresh else self.nuisances
        variances = self._variances(start).selected()
        model, nuisances = self.posterior.noise.estimates(self.model, variances)
        fit = replace(self, model=model, variances=variances, nuisances=nuisances, _shared={})
        if nuisances.distortion() < start.distortion() / 2:  # the discrepancy still allows for a flaw that has gone
            fit = fit.rescaled()
        change = max(
            (abs(math.log(model.constants[name] / own)) for name, own in self.model.constants.items()), default=0
        )
        is_stale = change * np.linalg.norm(fit.covariance.whiten(self.prediction.signal)) > _STANDS
        return (fit.with_lesions(self.lesions) if is_stale else fit)._relinearised()

    def _relinearised(self) -> "Fit":
        fit = self
        with suppress(ComputationError):
            for _ in range(_RELINEARISATIONS):
                if (model := fit.posterior.noise.relinearised(fit.model, fit.variances, fit.lesions)) is fit.model:
                    break
                fit = replace(fit, model=model).with_lesions(fit.lesions)
                fit = fit.with_variances(fit._variances(fit.nuisances))
        return fit

    def _variances(self, start: Nuisances) -> Variances:
        return self.posterior.noise.variances(self.model, self.lesions, self.prediction, start, self.allowed)

    @property
    def is_calibrated(self) -> bool:
        """Whether its variances were estimated for much the same residual, lesions and flaws."""
        moved = self.variances.covariance.whiten(self.residual - self.variances.model.residual)
        keys = self.variances.model.components.keys()
        # A reference that has just been found brings a further component, which the variances may still lack.
        has_terms = "gains after" in keys or "gains" not in keys or not np.any(self.nuisances.reference)
        return bool(np.linalg.norm(moved) < _STANDS and has_terms)

    @cached_property
    def scales(self) -> np.ndarray:
        """The longest step of each parameter."""
        return np.concatenate([[], *(lesion.scales for lesion in self.lesions)])

    @property
    def spreads(self) -> np.ndarray:
        """The prior's standard deviation of each parameter."""
        return np.concatenate([[], *(lesion.prior.spreads for lesion in self.lesions)])

    @cached_property
    def slices(self) -> list[slice]:
        """Where each lesion's parameters are among all."""
        return [slice(*ends) for ends in pairwise([0, *accumulate(len(lesion.scales) for lesion in self.lesions)])]

    @property
    def overlaps(self) -> list[tuple[Lesion, Lesion]]:
        """The pairs of lesions that overlap."""
        return [(a, b) for a, b in combinations(self.lesions, 2) if a.nearness(b) > 0]

    @property
    def has_opposites_overlapping(self) -> bool:
        """Whether a lesion that conducts better than the tissue overlaps one that conducts worse."""
        return any(a.contrast.is_better != b.contrast.is_better for a, b in self.overlaps)

    @property
    def is_rough(self) -> bool:
        """Whether the forward model's error for the strongest lesion is large."""
        return bool(self.lesions) and self.prediction.contributions[int(self.scores.argmax())].is_rough

    @property
    def is_pressed(self) -> bool:
        """Whether the strongest lesion is at the boundary."""
        return bool(self.lesions) and self.lesions[int(self.scores.argmax())].is_pressed

    @property
    def is_ruled_out(self) -> bool:
        """Whether the prior excludes it: a freed contrast is near the stated one, or lesions overlap at a free count.

        Free shapes may overlap if both conduct better than the tissue, or both worse.
        """
        overlap = self.has_opposites_overlapping if self.posterior.is_free_form else bool(self.overlaps)
        is_crowded = self.posterior.is_count_free and overlap
        return is_crowded or any(own.is_contrast_near_stated for own in self.lesions)

    @property
    def threshold(self) -> float:
        """The z-score from which a lesion counts as detectable."""
        return detection_threshold(self.model.rig, self.posterior.rate)

    @property
    def undetectable_index(self) -> int | None:
        """That of a lesion to drop: the weakest, if it is clearly below the detection threshold; or `hidden_index`."""
        if not (self.posterior.is_count_free and self.lesions):
            return None
        scores = self.partial_scores
        return int(scores.argmin()) if scores.min() < self.threshold - Z_95 else self.hidden_index

    @property
    def hidden_index(self) -> int | None:
        """That of a lesion which is so small and so shallow that it counts as an electrode's flaw, if there is one."""
        reaches = [max(own.depth, 0) + own.radius for own in self.lesions if self.posterior.is_count_free]
        return int(np.argmin(reaches)) if min(reaches, default=math.inf) < self.model.rig.electrode_radius else None

    @property
    def structure(self) -> tuple[list[int], set[str], set[int]]:
        """Its discrete choices: how many parameters each lesion has, the optional components, and the outliers."""
        optional = {key for key in self.variances.values if self.variances.model.components[key].is_optional}
        return sorted(len(lesion.scales) for lesion in self.lesions), optional, set(self.variances.outliers)

    @property
    def flaws(self) -> set[str]:
        """The names of those that it has beyond what the case states, with "loose" for outliers."""
        _, optional, outliers = self.structure
        names = {name_of(key) for key in optional if self.variances.model.components[key].is_flaw}
        return names | {"loose"} if outliers else names

    @cached_property
    def measured(self) -> np.ndarray:
        return self.posterior.noise.measured(self.model, self.nuisances)

    @cached_property
    def residual(self) -> np.ndarray:
        """The residual, of shape (sources, samples)."""
        return self.measured - self.prediction.signal

    @property
    def covariance(self) -> Covariance:
        """Of the residual, given the lesions' parameters."""
        if () not in self._shared:
            self._shared[()] = self.variances.given_parameters()
        return self._shared[()]

    @property
    def nominal_covariance(self) -> Covariance:
        """The same with stated noise as stated, and with no more discrepancy than the forward model's own error."""
        return self._nominal()

    @property
    def background_covariance(self) -> Covariance:
        """The same with no discrepancy at all: the noise and the flaws alone."""
        return self._nominal("discrepancy")

    def _nominal(self, without: str = "") -> Covariance:
        if (without,) not in self._shared:
            model, values = self.variances.model, self.variances.values
            capped = {key: min(own, model.components[key].nominal) for key, own in values.items()}
            kept = {key: own for key, own in capped.items() if own and name_of(key) != without}
            plain = replace(model, fixed=model.fixed[model.parameters :])
            self._shared[without,] = Variances(plain, kept, self.variances.outliers).covariance
        return self._shared[without,]

    @property
    def freedom(self) -> int:
        """The residual degrees of freedom: the number of readings, less the effective number of parameters."""
        return self.covariance.count - round(float(np.sum(1 - 1 / self._spectrum[0])))

    @cached_property
    def misfit(self) -> float:
        """The root mean square of the residual under the nominal covariance, which is about 1 if it is noise."""
        return float(np.linalg.norm(self.nominal_covariance.whiten(self.residual))) / math.sqrt(max(self.freedom, 1))

    @property
    def noise_factor(self) -> float:
        """By which the noise turns out larger than stated."""
        return math.sqrt(self.variances.values.get("noise", 1))

    @cached_property
    def scores(self) -> np.ndarray:
        """The signal-to-noise ratio of each lesion: the z-score of its fitted signal against noise and flaws."""
        signals = (self.background_covariance.whiten(own.signal) for own in self.prediction.contributions)
        return np.array([np.linalg.norm(own) for own in signals]) / self.noise_factor

    @cached_property
    def partial_scores(self) -> np.ndarray:
        """The z-scores that decide detection: each given the other lesions, and perhaps without its best reading."""
        scores = self.scores if len(self.lesions) < 2 else self._scores_beside_others()
        if not (self.lesions and self.posterior.needs_two):
            return scores
        signals = np.array([own.signal for own in self.prediction.contributions])
        return np.minimum(scores, self.background_covariance.robust_lengths(signals) / self.noise_factor)

    def _scores_beside_others(self) -> np.ndarray:
        """Of the part of each signal that the others' parameters and discrepancy cannot imitate (ridge regression)."""
        whitened = self.background_covariance.whiten(self.prediction.jacobian)
        jacobian, scores, errors = self.spreads[:, None] * whitened / self.noise_factor, [], []
        components, values = self.variances.model.components, self.variances.values
        for at, lesion in enumerate(self.lesions):
            if f"discrepancy {at}" not in components:  # it is new, and the variances are still its parent's
                errors.append(jacobian[:0])
                continue
            variance = values[f"discrepancy {at}"] + (_USUAL_IRREGULARITY * lesion.irregularity) ** 2
            rows = self.background_covariance.whiten(components[f"discrepancy {at}"].columns)
            errors.append(math.sqrt(variance + values.get(f"irregularity {at}", 0)) * rows / self.noise_factor)
        for index, (own, contribution) in enumerate(zip(self.slices, self.prediction.contributions, strict=True)):
            signal = self.background_covariance.whiten(contribution.signal) / self.noise_factor
            others = np.vstack([np.delete(jacobian, own, 0), *errors[:index], *errors[index + 1 :]])
            changes = np.linalg.solve(others @ others.T + np.eye(len(others)), others @ signal)
            scores.append(math.hypot(np.linalg.norm(signal - changes @ others), np.linalg.norm(changes)))
        depths = np.array([lesion.depth for lesion in self.lesions])
        # Those errors raise the threshold of detection, but do not make the score any more random.
        excess = self.overdispersion(depths, 1 - np.eye(len(depths))) - 1
        return np.array(scores) - excess * self.threshold

    def overdispersion(self, depths: np.ndarray, counted: np.ndarray | float = 1) -> np.ndarray:
        """The standard deviation of a z-score at each depth where there is no lesion. Noise alone would give 1.

        The model's errors add to that, since they are not independent between readings. A part of each lesion's may
        look like a small lesion anywhere, and more near the electrodes, from which it fades as a dipole's field does.
        What no model fits goes by electrode, so it has only as many independent parts as there are sources.
        `counted` says which lesions count at each depth.
        """
        errors, radius = self.model.errors, self.model.rig.electrode_radius
        nearness = (radius / np.maximum(depths, radius + TINY))[:, None] ** 2
        nearness += len(self.model.rig.sources) ** -0.5
        shares = [_STRAY * own.error for own in self.prediction.contributions] + errors.signal_scatter * nearness
        repeated = (errors.redundancy - 1) * self.numerical_share * bool(self.lesions)
        return np.sqrt(1 + repeated + np.sum(counted * (shares * self.scores) ** 2, axis=1))

    @cached_property
    def numerical_share(self) -> float:
        """The share of the independent errors' variance that is due to the model and its mesh."""
        covariance = self.background_covariance
        floor = np.mean(self.variances.model.floor[covariance.is_read] / covariance.diagonal[covariance.is_read])
        return max(float(floor) - self.rounding_share, 0)

    @property
    def rounding_share(self) -> float:
        """The share of that variance that is due to the readings' rounding."""
        covariance, rounding = self.background_covariance, self.posterior.noise.recording.rounding
        return float(np.mean(rounding[covariance.is_read] / covariance.diagonal[covariance.is_read]))

    @cached_property
    def likelihood(self) -> Likelihood:
        powers = PERHAPS_BOUNDED if self.posterior.is_free_form else GAUSSIAN
        return Likelihood.of(self.covariance.whiten(self.residual), self.covariance, powers)

    @cached_property
    def cost(self) -> float:
        """Of the lesions' parameters under these variances, less a constant. The optimiser lowers it."""
        return self.likelihood.cost + sum(lesion.prior.cost for lesion in self.lesions)

    @cached_property
    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's Gauss-Newton Hessian, and half its gradient reversed."""
        jacobian = self.covariance.whiten(self.prediction.jacobian)
        hessian, descent = jacobian * self.likelihood.curvatures @ jacobian.T, jacobian @ self.likelihood.slopes
        for own, lesion in zip(self.slices, self.lesions, strict=True):
            hessian[own, own] += lesion.prior.rows @ lesion.prior.rows.T
            descent[own] -= lesion.prior.rows @ lesion.prior.deviation
        return hessian, descent

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian's eigenvalues, and eigenvectors, for parameters in units of their priors' standard deviations."""
        values, vectors = np.linalg.eigh(self.spreads * self.normal_equations[0] * self.spreads[:, None])
        return np.maximum(values, 1), self.spreads[:, None] * vectors  # the prior alone gives 1, so less is rounding

    @cached_property
    def parameter_covariance(self) -> np.ndarray:
        """By Laplace's approximation, of shape (parameters, parameters)."""
        values, vectors = self._spectrum
        return vectors / values @ vectors.T

    @cached_property
    def step(self) -> np.ndarray:
        """From its parameters to the mode that it stands for."""
        return self.parameter_covariance @ self.normal_equations[1] * self.is_linearised

    def center(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of one lesion's centre."""
        lesion = self.lesions[index]
        own = slice(self.slices[index].start, self.slices[index].start + lesion.dim)
        covariance = lesion.shift @ self.parameter_covariance[own, own] @ lesion.shift
        return lesion.center + self.step[own] @ lesion.shift, covariance

    @cached_property
    def log_evidence(self) -> float:
        """The logarithm of the posterior probability around this mode, less a constant that all modes share.

        It is the likelihood, integrated over the lesions' parameters by Laplace's approximation, times the prior odds
        on the lesions and on the flaws. So a further lesion must improve the fit enough to make up for the small part
        of its prior that the data leave (the Occam factor).
        """
        cost = self.cost - self.step @ self.normal_equations[1] + self.covariance.log_determinant
        occam, kinds = np.log(self._spectrum[0]).sum(), math.prod(lesion.kind_probability for lesion in self.lesions)
        posterior = self.posterior
        odds = log_prior_odds(self.model.rig, posterior.rate, self.partial_scores) if posterior.is_count_free else 0
        return float(odds + math.log(kinds + TINY) - (cost + occam + self.variances.penalty) / 2)
