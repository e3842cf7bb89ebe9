"""The beat for small lesions, which only delay and turn the front. It finds them for the full equations to place."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.points import ball_measure
from ...inference.forward import Contribution, ErrorTerms, Prediction, Rig, Signals
from ...inference.lesions.ellipsoid import Lesion
from ...model.tissue import Tissue
from .readout import Readout

# The step of the differences that give the Jacobian.
_STEP = 1e-6
# The share by which a lesion's signal errs: a true shadow has sharper edges, and the front bends around a large one.
_ERROR = 0.25
# Candidates count for a lesion as if it were blurred by this share of their spacing, and up to this many standard
# deviations further than the nearest one.
_BLUR, _REACH = 0.6, 6
# A front gets around a lesion more easily than through so many small ones. By dimension, that halves the signal at a
# radius of this many widths of the front.
_SATURATING = {2: 5.0, 3: 6.0}


@dataclass(frozen=True, eq=False)
class DelaySignals:
    """The `Signals` of small lesions. An axis of 2 is for the front's delay and the change of its incidence."""

    shadows: np.ndarray  # (candidates, sources, 2, samples)
    slopes: np.ndarray  # of the readings by those two: (sources, 2, a trace's readings, samples)
    readout: Readout

    def signal(self, shadows: np.ndarray) -> np.ndarray:
        """From (..., sources, 2, samples) to flat readings."""
        return self.readout.flat(shadows[..., :1, :] * self.slopes[:, 0] + shadows[..., 1:, :] * self.slopes[:, 1])

    def products(self, vectors: np.ndarray) -> np.ndarray:
        weights = np.einsum("nsrm,skrm->nskm", vectors.reshape(-1, *self.readout.lags.shape), self.slopes)
        return np.tensordot(weights, self.shadows, ([1, 2, 3], [1, 2, 3]))

    def energies(self, weights: np.ndarray) -> np.ndarray:
        pairs = np.einsum("srm,skrm,slrm->sklm", weights.reshape(self.readout.lags.shape), self.slopes, self.slopes)
        return np.einsum("sklm,cskm,cslm->c", pairs, self.shadows, self.shadows)

    def at(self, indices: np.ndarray) -> np.ndarray:
        return self.signal(self.shadows[indices])


@dataclass(frozen=True, eq=False)
class BeatExpansion:
    """A `ForwardModel` for small lesions. Its arrays are for the `solved` tissue, and whole on each rank."""

    rig: Rig
    shadows: DelaySignals
    solved: Tissue
    readings: np.ndarray
    families: ErrorTerms
    width: float  # of the front
    constants: Mapping[str, float]

    def with_constants(self, constants: Mapping[str, float]) -> "BeatExpansion":
        return self if constants == self.constants else replace(self, constants=constants)

    @cached_property
    def logs(self) -> dict[str, float]:
        """How far each constant is from the solved one."""
        return {name: math.log(value / getattr(self.solved, name)) for name, value in self.constants.items()}

    @cached_property
    def _quickening(self) -> float:
        """The logarithm of the front's speed, over that in the solved tissue."""
        return (self.logs["conductivity"] + self.logs["reaction"]) / 2

    @cached_property
    def healthy(self) -> np.ndarray:
        """Readings are nearly linear in the time of travel."""
        share = -math.expm1(-self._quickening) / self._quickening if self._quickening else 1
        return self.readings + share * sum(log * self.families.constants[name] for name, log in self.logs.items())

    @cached_property
    def errors(self) -> ErrorTerms:
        slopes = {name: math.exp(-self._quickening) * own for name, own in self.families.constants.items()}
        return replace(self.families, constants=slopes)

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        return self.shadows

    @cached_property
    def _blur(self) -> float:
        surface = self.rig.surface
        return _BLUR * (surface.enclosed_measure / len(self.rig.candidates)) ** (1 / surface.dim)

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        signals = [self.shadows.signal(self._shadow(lesion)) for lesion in lesions]
        jacobian = np.concatenate([(own[1:] - own[0]) / _STEP for own in signals])
        return Prediction(
            np.sum([own[0] for own in signals], axis=0), jacobian, [Contribution(own[0], _ERROR) for own in signals]
        )

    def _shadow(self, lesion: Lesion) -> np.ndarray:
        """Its own, and then with each parameter nudged: the candidates', under a Gaussian with its moments."""
        dim, (centers, radii, shapes, contrasts) = len(lesion.center), lesion.nudged(_STEP)
        frames = radii[:, None, None] * (np.eye(dim) if shapes is None else shapes)
        inverses = np.linalg.inv(frames @ frames / (dim + 2) + self._blur**2 * np.eye(dim))
        offsets = self.rig.candidates - lesion.center
        squares = np.sum(offsets @ inverses[0] * offsets, axis=1)
        near = np.flatnonzero(squares < squares.min() + _REACH**2)
        offsets = self.rig.candidates[near] - centers[:, None]
        weights = np.exp((squares.min() - np.sum(offsets @ inverses * offsets, axis=2)) / 2)
        sizes = ball_measure(1, dim) * radii**dim / (1 + (radii / (_SATURATING[dim] * self.width)) ** 2)
        if contrasts is not None:
            sizes *= _strength(contrasts, dim) / _strength(self.solved.inside / self.solved.conductivity, dim)
        weights *= (sizes / weights.sum(axis=1))[:, None]
        return np.tensordot(weights, self.shadows.shadows[near], 1)


def _strength(contrast: np.ndarray | float, dim: int) -> np.ndarray | float:
    """What a small lesion adds to the delay far behind it: 1 for the lost reaction, and its polarization."""
    return 1 + dim * (1 - contrast) / (dim - 1 + contrast)
