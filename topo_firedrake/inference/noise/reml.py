"""Variance components by restricted maximum likelihood (REML), with a choice of the components and of outliers.

A residual r is normal with the covariance C = floor + Σ v_j B_j B_jᵀ + outliers. Costs are -2 log of a probability:
here rᵀ C⁻¹ r + log det C, plus a penalty for the prior odds against each optional component that is present.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from ...limits import TINY
from .covariance import Covariance

# No flaw is described to better than this fraction of its effect, which also keeps C⁻¹ accurate.
_PRECISION = 1e-5
# Fisher scoring takes about five steps. It ends when a step promises to lower the cost by less than the second number.
_MOST_STEPS, _TOLERANCE = 20, 0.05
# The penalty of an optional component: the prior odds against it are e to 1.
_PENALTY = 2.0
# Flaws come together, so the first costs this much more. Noise alone gains it in about one recording of a hundred.
FIRST_FLAW_PENALTY = 7.0
# An outlier's penalty, beside 2 log(samples) for the choice among them: one recording in twenty has one.
_OUTLIER = 6.0
# At most this share of the samples are outliers. With more, the model is what is wrong.
_MOST_OUTLIERS = 1 / 3
# The variances at which a component that is absent is tried, as shares of its largest.
_TRIED = np.logspace(-14, 0, 43)

Kind = Literal["shared", "local", "independent"]


@dataclass(frozen=True, eq=False)
class Component:
    """Errors that are the `columns` times normal coefficients of one variance.

    Attributes
    ----------
    columns : array (k, sources, samples)
    kind : str
        "shared": a coefficient per column. "local": one per column and sample. "independent": one per reading.
    least, most : float
        Bounds on the variance, if it is present.
    is_optional : bool
        Whether it is absent unless the data show it.
    is_flaw : bool
        Whether it says that the experiment departs from its case.
    precision : float
        The columns' own error, as a fraction.
    kept_with : str
        The key of a component that could stand in for it. It is not dropped while that one is present.
    nominal : float
        Its largest variance if the case and the lesions' kind are right. Residuals are tested against that.
    """

    columns: np.ndarray
    kind: Kind
    least: float
    most: float
    is_optional: bool = False
    is_flaw: bool = False
    precision: float = _PRECISION
    kept_with: str = ""
    nominal: float = math.inf

    @cached_property
    def squares(self) -> np.ndarray:
        """Each reading's variance, for coefficients of variance 1."""
        return np.einsum("ksm,ksm->sm", self.columns, self.columns)


@dataclass(frozen=True, eq=False)
class MixedModel:
    """A residual, and all the errors that may have made it. Arrays end in the axes (sources, samples).

    Attributes
    ----------
    residual : array
    floor : array
        Known independent variances; infinite for a missing reading.
    components : mapping of Component
    fixed : array (k, sources, samples)
        Shared errors of variance 1.
    parameters : int
        How many of those, at the start, are the effects of parameters that are integrated out.
    has_outliers : bool
        Whether a sample may have an independent variance of its own.
    first_flaw : float
        The further penalty for having any optional flaw or outlier.
    """

    residual: np.ndarray
    floor: np.ndarray
    components: Mapping[str, Component]
    fixed: np.ndarray
    parameters: int = 0
    has_outliers: bool = False
    first_flaw: float = FIRST_FLAW_PENALTY

    def start(self, variances: Mapping[str, float], outliers: Mapping[int, float]) -> "Variances":
        """At these values, clipped. A required one that has none starts at `least`, or at `most` if that is 0."""
        values = {
            key: min(max(variances.get(key, own.least or own.most), own.least), own.most)
            for key, own in self.components.items()
            if key in variances or not own.is_optional
        }
        return Variances(self, values, outliers if self.has_outliers else {})


@dataclass(frozen=True, eq=False)
class Variances:
    """One choice of a mixed model's components and outliers, with their variances.

    Attributes
    ----------
    model : MixedModel
    values : mapping of str to float
        The variance of each component that is present, by key.
    outliers : mapping of int to float
        The further independent variance of each sample that is one.
    """

    model: MixedModel
    values: Mapping[str, float]
    outliers: Mapping[int, float] = field(default_factory=dict)

    def selected(self) -> "Variances":
        """The most probable components and outliers that stepwise selection reaches from these, with their variances.

        Components with fewer coefficients come first. Otherwise a wrong conductivity would pass for very patchy
        tissue, and a few dead electrodes for gains that vary widely.
        """
        current, tried, components = self.pruned(), set[str | int](), self.model.components
        shared = [key for key, own in components.items() if own.kind == "shared"]
        single, others = [key for key in shared if len(components[key].columns) == 1], components.keys() - shared
        rounds = (single, False), (shared, self.model.has_outliers), (sorted(others), False)
        while larger := next(filter(None, (current._extended(*own, tried) for own in rounds)), None):
            current = larger.pruned()
        return current

    def pruned(self) -> "Variances":
        """The REML estimates, less the components and outliers that lower the deviance by less than their penalty."""
        current = self.maximised()
        while smaller := current._reduced():
            current = smaller.maximised()
        return current

    def maximised(self) -> "Variances":
        """The REML estimates, by Fisher scoring with the average information (Gilmour and others, 1995)."""
        current = self
        for _ in range(_MOST_STEPS):
            scored, cautious, promise = current._steps()
            if promise < _TOLERANCE:
                break
            current = scored if scored.deviance < current.deviance else cautious
        return current

    @cached_property
    def covariance(self) -> Covariance:
        """With the fixed effects as its first shared columns."""
        model, diagonal = self.model, self.model.floor + self._outlying
        columns = {"shared": [model.fixed], "local": [model.fixed[:0]]}
        for key, variance in self.values.items():
            own = model.components[key]
            diagonal = diagonal + (1 if own.kind == "independent" else own.precision**2) * variance * own.squares
            columns.get(own.kind, []).append(math.sqrt(variance) * own.columns)
        return Covariance(diagonal, np.concatenate(columns["local"]), np.concatenate(columns["shared"]))

    def given_parameters(self) -> Covariance:
        """The same without the effects of the parameters that are integrated out."""
        return self.covariance.with_shared(self.covariance.shared[self.model.parameters :])

    @cached_property
    def deviance(self) -> float:
        """-2 log of the restricted likelihood, less a constant."""
        return float(self._whitened @ self._whitened + self.covariance.log_determinant)

    @cached_property
    def penalty(self) -> float:
        """-2 log of the prior odds on its optional components and outliers, with their variances integrated out."""
        optional = [key for key in self.values if self.model.components[key].is_optional]
        penalties = sum(_penalty(self.values[key] * self._moments[key][1]) for key in optional)
        return penalties + len(self.outliers) * self._outlier_penalty + self.model.first_flaw * bool(self._flaw_count)

    @property
    def at_bound(self) -> list[str]:
        """The keys of the components that were free to grow, and are as large as they may be."""
        components = self.model.components
        return [key for key, own in self.values.items() if components[key].least < components[key].most <= own]

    def coefficients(self, key: str) -> np.ndarray:
        """A component's posterior means: (k,) if it is shared, (k, samples) if local; zero if it is absent."""
        own = self.model.components[key]
        if own.kind == "shared" and key in self.values:
            return math.sqrt(self.values[key]) * self._means[self._slices[key]]
        axes: tuple[int, ...] = {"shared": (1, 2), "local": (1,), "independent": ()}[own.kind]
        return self.values.get(key, 0) * np.sum(own.columns * self._weighted, axis=axes)

    def effect(self, *keys: str) -> np.ndarray:
        """The posterior mean of what these components add to the readings."""
        effect = np.zeros_like(self.model.residual)
        for key in filter(self.values.__contains__, keys):
            columns, coefficients = self.model.components[key].columns, self.coefficients(key)
            effect += np.sum(coefficients.reshape(len(columns), -1, *coefficients.shape[1:][-1:] or [1]) * columns, 0)
        return effect

    @property
    def fixed_effect(self) -> np.ndarray:
        """The same for the fixed errors that are no parameters' effects, such as the mesh's."""
        own = slice(self.model.parameters, len(self.model.fixed))
        return np.tensordot(self._means[own], self.model.fixed[own], 1)

    def errors(self, key: str) -> np.ndarray:
        """The posterior standard deviations of a shared component's coefficients."""
        return np.sqrt(self.values[key] * self.covariance.coefficient_variances[self._slices[key]])

    def second_moments(self, key: str) -> np.ndarray:
        """The posterior mean of b bᵀ, for the coefficients b of a shared component that is absent.

        The prior has even odds that it is there, with a variance that is uniform in its logarithm.
        """
        rows, (variances, gains, _) = self.covariance.whiten(self.model.components[key].columns), self.profile(key)
        precisions, axes = np.linalg.eigh(rows @ rows.T)
        odds = np.exp(np.minimum(gains, -math.log(TINY)) / 2) / len(gains)
        spreads = 1 / (1 / variances[:, None] + np.maximum(precisions, 0))
        means = spreads * (rows @ self._whitened @ axes)
        return axes @ (np.diag(odds @ spreads) + means.T * odds @ means) @ axes.T / (1 + odds.sum())

    def gain(self, key: str) -> float:
        """How far the deviance would rise without a component that is present, by the Savage-Dickey ratio."""
        if self.model.components[key].kind == "shared":
            own, means = self._slices[key], self.coefficients(key) / math.sqrt(self.values[key])
            block = self.covariance.coefficient_covariance(own)
            return float(means @ np.linalg.solve(block, means) + np.linalg.slogdet(block)[1])
        precisions, squares = self._spectrum(key)
        left = np.maximum(1 - self.values[key] * precisions, _PRECISION**2)
        return float(np.sum(self.values[key] * squares / left + np.log(left)))

    def profile(self, key: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For an absent component: variances, how far each would lower the deviance, and its degrees of freedom."""
        own, (precisions, squares) = self.model.components[key], self._spectrum(key)
        variances = own.most * _TRIED[own.most * _TRIED >= own.least]
        ratios = np.outer(variances, precisions)
        gains = variances * (1 / (1 + ratios) @ squares) - np.log1p(ratios).sum(axis=1)
        return variances, gains, np.sum(ratios / (1 + ratios), axis=1)

    def _extended(self, keys: list[str], with_outliers: bool, tried: set[str | int]) -> "Variances | None":
        """A forward step: with those untried `keys`, and perhaps outliers, that gain more than their penalty."""
        model, first, found = self.model, self.model.first_flaw * (not self._flaw_count), {}
        for key, own in model.components.items():
            if key in keys and key not in self.values and key not in tried:
                variances, gains, freedoms = self.profile(key)
                best = gains.argmax()
                found[key] = gains[best] - _penalty(freedoms[best]) - first * own.is_flaw, variances[best]
        # Several may explain the same part of the residual, so those far behind the best must wait for the next round.
        leading = max((gain for gain, _ in found.values()), default=0)
        values = {key: float(variance) for key, (gain, variance) in found.items() if gain > max(leading / 2, 0)}
        outliers = {}
        if with_outliers:
            gains, variances = self._outlier_tests(slice(None), is_robust=True)
            room = int(_MOST_OUTLIERS * self.covariance.is_read.any(axis=0).sum())
            order = [int(at) for at in np.argsort(-gains)[:room] if at not in tried and at not in self.outliers]
            least = max(self._outlier_penalty + first, gains[order[0]] / len(gains) if order else 0)
            outliers = {at: float(variances[at]) for at in order[: room - len(self.outliers)] if gains[at] > least}
        tried.update(values, outliers)
        larger = Variances(model, {**self.values, **values}, {**self.outliers, **outliers})
        return larger if values or outliers else None

    def _reduced(self) -> "Variances | None":
        """A backward step: without the outliers that gain less than their penalty, or else the worst such component."""
        last = self.model.first_flaw * (self._flaw_count == 1)
        if self.outliers:
            gains = dict(zip(self.outliers, self._outlier_tests([*self.outliers])[0], strict=True))
            kept = {at: own for at, own in self.outliers.items() if gains[at] > self._outlier_penalty + last}
            if len(kept) < len(self.outliers):
                return replace(self, outliers=kept)
        earned = {
            key: self.gain(key) - _penalty(variance * self._moments[key][1]) - last * own.is_flaw
            for key, variance in self.values.items()
            if (own := self.model.components[key]).is_optional and own.kept_with not in self.values
        }
        if min(earned.values(), default=0) >= 0:
            return None
        weakest = min(earned, key=earned.__getitem__)
        return replace(self, values={key: own for key, own in self.values.items() if key != weakest})

    def _outlier_tests(self, samples: list[int] | slice, *, is_robust: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """How far a variance of its own lowers the deviance, for each of these samples; and that variance.

        Each is compared with what the others predict. Outliers that are not yet known swell the estimate of the noise
        and so hide each other, unless the test `is_robust`: then the median sample sets the scale.
        """
        covariance, is_read = self.covariance, self.covariance.is_read.T[samples]
        blocks, counts = covariance.inverse_blocks(samples), is_read.sum(axis=1)
        outlying = self._outlying[samples, None]
        # Missing readings get a huge variance, under which they count for nothing.
        filler = _PRECISION * np.einsum("mss->m", blocks)[:, None] + TINY
        precisions, axes = np.linalg.eigh(blocks + (filler * ~is_read)[:, None] * np.eye(is_read.shape[1]))
        precisions = np.maximum(precisions, _PRECISION**2 * filler)
        squares = (np.einsum("mst,sm->mt", axes, self._weighted[:, samples]) / precisions) ** 2
        least = np.where(is_read, covariance.diagonal.T[samples] - outlying, np.inf).min(axis=1, keepdims=True)
        expected = np.maximum(1 / precisions - outlying, np.where(counts[:, None], least, 1))
        if is_robust:  # the median of χ² with k degrees of freedom is about k - 2/3
            ratios = np.sort((np.sum(squares / expected, axis=1) / np.maximum(counts - 2 / 3, TINY))[counts > 0])
            noise = [own.least / self.values[key] for key, own in self._independent.items()]
            known = np.mean(self.model.floor[is_read.T] / covariance.diagonal[is_read.T])
            expected = expected * min(max(ratios[len(ratios) // 2], known, *noise), 1)
        # Directions in which a sample may move anyway say least about its own variance.
        own = np.maximum(np.sum((squares - expected) / (expected + outlying) ** 2, axis=1), 0)
        own /= np.sum((expected + outlying) ** -2.0, axis=1)
        total = expected + own[:, None]
        return np.sum(squares / expected - squares / total - np.log(total / expected), axis=1), own

    def _steps(self) -> tuple["Variances", "Variances", float]:
        """After a step of Fisher scoring; after one of MacKay's safer fixed point; and the gain that is promised."""
        keys, components = list(self.values), self.model.components
        values, least, most = np.array(
            [(self.values[key], components[key].least, components[key].most) for key in keys]
        ).T
        seen, expected = values * np.array([self._moments[key] for key in keys]).T + TINY
        ratios, changes = seen / expected, np.zeros(len(keys))
        # A variance that no longer matters is left there, so that it can come back.
        is_free = np.where(ratios > 1, values < most, (values > least) & (expected > _TOLERANCE / 10))
        ratios = np.where(is_free, ratios, 1)
        if is_free.any():
            effects = self.covariance.whiten(np.array([self.effect(key) for key in np.array(keys)[is_free]]))
            lengths = np.linalg.norm(effects, axis=1, keepdims=True) + TINY
            units = np.sqrt(ratios[is_free]) / lengths[:, 0]
            correlations = effects / lengths @ (effects / lengths).T + _PRECISION**0.5 * np.eye(len(effects))
            changes[is_free] = units * np.linalg.solve(correlations, units * (seen - expected)[is_free])
        outliers, promise = self.outliers, float(np.abs(seen - expected) @ np.abs(np.maximum(changes, -1))) / 2
        if outliers:
            own = dict(zip(outliers, self._outlier_tests([*outliers])[1], strict=True))
            outliers = {at: max(float(own[at]), variance * _PRECISION) for at, variance in outliers.items()}
            changed = [math.log(outliers[at] / variance) ** 2 for at, variance in self.outliers.items() if own[at]]
            promise += sum(changed) / len(outliers) / 4
        scored, cautious = (
            Variances(
                self.model, dict(zip(keys, np.clip(values * factors, least, most).tolist(), strict=True)), outliers
            )
            for factors in (np.maximum(1 + changes, np.clip(ratios, _PRECISION, 0.1)), np.maximum(ratios, _PRECISION))
        )
        return scored, cautious, promise

    def _spectrum(self, key: str) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of Bᵀ C⁻¹ B, and the squares of Bᵀ C⁻¹ r along its eigenvectors.

        A component with a coefficient for each sample or reading is too large for that, and gives the diagonal.
        """
        own, covariance = self.model.components[key], self.covariance
        if own.kind == "shared":
            rows = covariance.whiten(own.columns)
            precisions, axes = np.linalg.eigh(rows @ rows.T)
            products = rows @ self._whitened @ axes
        elif own.kind == "local":
            precisions, products = covariance.precisions(own.columns), np.sum(own.columns * self._weighted, axis=1)
        else:
            precisions = own.squares * covariance.inverse_diagonal
            products = np.sqrt(own.squares) * self._weighted
        return np.maximum(precisions.ravel(), 0), products.ravel() ** 2

    @cached_property
    def _moments(self) -> dict[str, tuple[float, float]]:
        """For each component that is present, |Bᵀ C⁻¹ r|² and its expectation. They are equal at the maximum."""
        moments = {}
        for key, variance in self.values.items():
            if key in self._slices:
                means = self._means[self._slices[key]]
                left = self.covariance.coefficient_variances[self._slices[key]]
                moments[key] = means @ means / variance, max(np.sum(1 - left), 0) / variance
            else:
                precisions, squares = self._spectrum(key)
                moments[key] = squares.sum(), precisions.sum()
        return moments

    @cached_property
    def _slices(self) -> dict[str, slice]:
        """Where each shared component's columns are among the covariance's."""
        sizes = {key: len(own.columns) for key in self.values if (own := self.model.components[key]).kind == "shared"}
        ends = pairwise(accumulate(sizes.values(), initial=len(self.model.fixed)))
        return {key: slice(*pair) for key, pair in zip(sizes, ends, strict=True)}

    @cached_property
    def _whitened(self) -> np.ndarray:
        return self.covariance.whiten(self.model.residual)

    @property
    def _means(self) -> np.ndarray:
        """The posterior means of all shared coefficients, in units of their prior's standard deviation."""
        return self._whitened[self.model.residual.size :]

    @cached_property
    def _weighted(self) -> np.ndarray:
        """C⁻¹ r"""
        return self.covariance.solve(self.model.residual)

    @cached_property
    def _outlying(self) -> np.ndarray:
        variances = np.zeros(self.model.residual.shape[1])
        variances[list(self.outliers)] = list(self.outliers.values())
        return variances

    @property
    def _independent(self) -> dict[str, Component]:
        return {key: own for key in self.values if (own := self.model.components[key]).kind == "independent"}

    @property
    def _outlier_penalty(self) -> float:
        return _OUTLIER + 2 * math.log(self.model.residual.shape[1])

    @property
    def _flaw_count(self) -> int:
        components = map(self.model.components.__getitem__, self.values)
        return len(self.outliers) + sum(own.is_optional and own.is_flaw for own in components)


def _penalty(freedom: float) -> float:
    """The more coefficients the data determine, the better they fix the variance, and the less of its prior is left."""
    return _PENALTY + math.log1p(freedom)
