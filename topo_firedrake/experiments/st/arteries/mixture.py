"""The posterior over `Beds` and their strength, as a sum over the prior's draws.

Given a bed and its strength, the nuisances are normal and linear, so they integrate out exactly. Each bed has its own
columns for them: with few readings, another pose of the heart changes one bed's signal in ways that it cannot change
another's. Their size is itself uncertain, and is summed over. So is that of all errors, which gives Student's t.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ....errors import InputError
from ....inference.posterior.fit import Fit
from ....limits import TINY
from ..model import ShiftModel
from .beds import Beds

# The degrees of freedom of that t distribution. The noise is then known to about a quarter.
_FREEDOM = 10
# The strengths that are summed over, in standard deviations of their prior.
_STRENGTHS = np.linspace(-3.5, 3.5, 36)
# Factors on a bed's own errors, with their chances. Some people are far from any model.
_FACTORS = {1: 0.75, 2: 0.25}
# The signals of beds are smooth, so this many principal components hold all that tells them apart.
_COMPONENTS = 16
# Turns of choosing the best bed, and of estimating the variances beside it.
_TURNS = 2


@dataclass(frozen=True, eq=False)
class Mixture:
    """Under the noise, the outliers and the background of `fit`. `healthy` is the fit with no lesion."""

    fit: Fit
    healthy: Fit

    @classmethod
    def of(cls, empty: Fit) -> "Mixture":
        if (empty.posterior.count or 0) > 1:
            raise InputError("the prior has one occluded artery at a time; ask for at most one inclusion with --count")
        mixture = cls(healthy := empty.calibrated(afresh=True), healthy)
        for _ in range(_TURNS):
            mixture = cls(mixture.best(), healthy)
        return mixture

    @property
    def beds(self) -> Beds:
        return cast(Beds, cast(ShiftModel, self.fit.model).beds)

    @cached_property
    def strengths(self) -> np.ndarray:
        contrast = self.fit.posterior.contrast
        return contrast.expected * np.exp(contrast.spread * _STRENGTHS if contrast.is_free else np.zeros(1))

    @cached_property
    def weights(self) -> np.ndarray:
        """By bed and strength, given that there is one."""
        return np.exp(self._logs[0] - np.logaddexp.reduce(self._logs[0], axis=None))

    @cached_property
    def occluded(self) -> float:
        """The chance of a bed. With the false-alarm rate as its prior odds, Markov's inequality bounds the alarms."""
        posterior, (logs, healthy) = self.fit.posterior, self._logs
        if posterior.count is not None:
            return float(posterior.count)
        return (1 + math.tanh((math.log(posterior.rate) + np.logaddexp.reduce(logs, axis=None) - healthy) / 2)) / 2

    def best(self, among: np.ndarray | bool = True) -> Fit:
        """With the most probable of these beds, and the variances for it."""
        logs = np.where(np.reshape(among, (-1, 1)), self._logs[0], -np.inf)
        (index, strength), contrast = np.unravel_index(logs.argmax(), logs.shape), self.fit.posterior.contrast
        contrast = replace(contrast, value=float(self.strengths[strength])) if contrast.is_free else contrast
        bed = self.beds.lesion(int(index), self.fit.model.rig.surface, contrast)
        return self.healthy.with_lesions([bed]).calibrated(afresh=True)

    @cached_property
    def _logs(self) -> tuple[np.ndarray, float]:
        """The logarithms of the prior times the likelihood, by bed and strength; and of the likelihood with no bed."""
        background, own = self.fit.background_covariance, cast(ShiftModel, self.fit.model).predict_beds()
        whitening = np.zeros((background.is_read.size, background.count))
        whitening[background.is_read.ravel()] = np.linalg.inv(np.linalg.cholesky(background.dense())).T
        signals, measured = own.signals @ whitening, self.fit.measured.ravel() @ whitening
        axes = np.linalg.eigh(signals.T @ signals)[1][:, -_COMPONENTS:]
        basis, rest = whitening @ axes, measured @ measured - np.sum((measured @ axes) ** 2)
        columns = own.columns @ basis
        ratios, turns = np.linalg.eigh(columns.swapaxes(1, 2) @ columns + basis.T * own.variances[:, None] @ basis)
        strengths = self.strengths[:, None]
        misfits = ((measured @ axes @ turns)[:, None] - strengths * ((signals @ axes)[:, None] @ turns)) ** 2
        power, each = (_FREEDOM + background.count) / 2, []
        for factor, chance in _FACTORS.items():
            variances = 1 + (factor * strengths) ** 2 * np.maximum(ratios, 0)[:, None]
            squares = rest + np.sum(misfits / variances, axis=2)
            each.append(np.log(chance / np.sqrt(variances.prod(axis=2))) - power * np.log1p(squares / _FREEDOM))
        prior = np.exp(-(_STRENGTHS**2) / 2) if len(strengths) > 1 else np.ones(1)
        logs = np.logaddexp.reduce(each) + np.log(np.outer(self.beds.weights, prior / prior.sum()) + TINY)
        return logs, -power * math.log1p(measured @ measured / _FREEDOM)
