"""The likelihood of many signals at once, whose discrepancy grows and shrinks with them."""

from dataclasses import dataclass, replace

import numpy as np

from ...limits import TINY
from .components import name_of
from .likelihood import gaussian_cost
from .reml import Variances

# The components that are fractions of the lesions' signal.
_PROPORTIONAL = ("discrepancy", "irregularity")


@dataclass(frozen=True, eq=False)
class ProportionalErrors:
    """A signal that is a times as long as a fit's has the covariance C + a² D, for the fit's discrepancy D.

    With D fixed, the errors of a strong lesion could stand in for its whole signal. Both are diagonal in one basis.

    Attributes
    ----------
    basis : array (sources · samples, readings)
        Takes a signal to where C is the identity.
    ratios : array (readings,)
        D there.
    square : float
        The squared length there of the fit's signal.
    log_determinant : float
        Of C.
    """

    basis: np.ndarray
    ratios: np.ndarray
    square: float
    log_determinant: float

    @classmethod
    def of(cls, variances: Variances, signal: np.ndarray) -> "ProportionalErrors":
        kept = {key: own for key, own in variances.values.items() if name_of(key) not in _PROPORTIONAL}
        whole, rest = variances.given_parameters(), replace(variances, values=kept).given_parameters()
        is_read, factor = rest.is_read.ravel(), np.linalg.cholesky(rest.dense())
        inverse = np.linalg.inv(factor)
        ratios, axes = np.linalg.eigh(inverse @ whole.dense() @ inverse.T)
        basis = np.zeros((signal.size, len(ratios)))
        basis[is_read] = inverse.T @ axes
        return cls(basis, np.maximum(ratios - 1, 0), float(np.sum((signal.ravel() @ basis) ** 2)), rest.log_determinant)

    def costs(self, measured: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """As a `Likelihood`'s with the log determinant, from (sources, samples) and (n, sources, samples) to (n,)."""
        signals = signals.reshape(len(signals), -1) @ self.basis
        variances = 1 + np.outer(np.sum(signals**2, axis=1) / (self.square + TINY), self.ratios * bool(self.square))
        squares = np.sum((measured.ravel() @ self.basis - signals) ** 2 / variances, axis=1)
        return gaussian_cost(squares, len(self.ratios)) + np.log(variances).sum(axis=1) + self.log_determinant
