"""Currents for small inclusions, from arrays: by reciprocity, one adds |ω| grad u_ab · P grad u_mn to a voltage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.points import ball_measure
from ...inference.forward import Contribution, ErrorTerms, Prediction, Rig, Signals
from ...inference.lesions.ellipsoid import Lesion
from ...limits import TINY
from ...physics.polarization import polarization
from .calibration import Calibrated
from .response import Response

# The step of the differences that give the Jacobian.
_STEP = 1e-6
# A signal errs by the first share, and by the second times (reach / depth)^dim, as the wall reflects its field.
_ERROR, _REFLECTED = 0.03, 0.3
# Real objects are neither uniform nor prisms. Without this share, flaws and further objects would be invented for that.
_SCATTER = 0.015
# A small lesion takes the candidates within about so many spacings, and any lesion those within so many of its radii.
_BLUR, _REACH = 1.2, 2.2
# Without a baseline, the mesh errs by this share of each reading: most of all at the electrodes' edges.
_MESH_ERROR = 1e-3
# With one, these flaws are calibrated, and are not expected to drift.
_LASTING = ("contacts widened", "places each")
# A conformal map of the domain onto itself moves the electrodes and the objects, and hardly changes a voltage. So a
# baseline cannot show this many patterns of the electrodes' shifts.
_CONFORMAL = 3
# The largest patchiness unless the case states more. Beyond this it would stand in for any object.
_PATCHINESS = 0.01


@dataclass(frozen=True, eq=False)
class ReciprocalSignals:
    """By candidate and direction: each pair's gradient, and each drive's moment."""

    pairs: np.ndarray
    drives: np.ndarray

    def products(self, vectors: np.ndarray) -> np.ndarray:
        pairs, drives = (own.reshape(-1, own.shape[2]) for own in (self.pairs, self.drives))
        return np.array(
            [np.sum((pairs @ own * drives).reshape(len(self.pairs), -1), axis=1) for own in vectors]
        ).reshape(len(vectors), len(self.pairs))

    def energies(self, weights: np.ndarray) -> np.ndarray:
        pairs, drives = (own[:, :, None] * own[:, None] for own in (self.pairs, self.drives))
        return np.sum(pairs @ weights * drives, axis=(1, 2, 3))

    def at(self, indices: np.ndarray) -> np.ndarray:
        return self.pairs[indices].swapaxes(1, 2) @ self.drives[indices]


@dataclass(frozen=True, eq=False)
class CurrentsExpansion:
    """A `ForwardModel` for small lesions, of this `contrast` unless they have their own.

    The estimator's sources are the measuring pairs, and its samples the drives: a drive's readings share its errors.
    """

    response: Response
    calibrated: Calibrated
    contrast: float
    has_baseline: bool
    constants: Mapping[str, float]

    @property
    def conductivity(self) -> float:
        return self.constants["conductivity"]

    def with_constants(self, constants: Mapping[str, float]) -> "CurrentsExpansion":
        return self if constants == self.constants else replace(self, constants=constants)

    def read(self, matrices: np.ndarray) -> np.ndarray:
        return self.calibrated.wiring.read(matrices) / self.conductivity

    @cached_property
    def rig(self) -> Rig:
        """A drive lies where its current enters, and its neighbour is the one that reads most alike."""
        response, pattern = self.response, self.calibrated.wiring.pattern
        units = self.healthy / (np.linalg.norm(self.healthy, axis=0) + TINY)
        neighbours = np.round(units.T @ units - 3 * np.eye(units.shape[1]), 6).argmax(axis=1)
        names, samples = [f"pair {n}" for n in range(len(units))], response.centers[pattern.drives.argmax(axis=1)]
        places = response.surface, response.candidates, response.depths
        return Rig(names, samples, neighbours, *places, response.comm, response.width / 2)

    @cached_property
    def healthy(self) -> np.ndarray:
        return self.calibrated.readings * self.calibrated.conductivity / self.conductivity

    @cached_property
    def errors(self) -> ErrorTerms:
        response, calibrated = self.response, self.calibrated
        effects = calibrated.wiring.effects(calibrated.transfer, self.conductivity, response.width)
        patchiness = replace(response.patchiness, signals=self.read(response.patchiness.signals), largest=_PATCHINESS)
        unseen = _CONFORMAL / len(response.centers)  # the share of the shifts' variance
        return ErrorTerms(
            discretisation=np.zeros_like(self.healthy),
            offsets=np.zeros(len(self.healthy)),
            constants={"conductivity": -self.healthy},
            patchiness=lambda: patchiness,
            effects={key: own for key, own in effects.items() if not (self.has_baseline and key in _LASTING)},
            baseline_misfit=calibrated.misfit(self.healthy) if self.has_baseline else 0.0,
            signal_scatter=_SCATTER,
            displacement=self.has_baseline * calibrated.sizes.get("places", 0) * unseen**0.5,
            redundancy=calibrated.wiring.pattern.redundancy,
            typical=calibrated.wiring.pattern.typical(self.healthy),
            scatter=0.0 if self.has_baseline else _MESH_ERROR * np.abs(self.healthy),
        )

    def signals_in(self, gradients: np.ndarray) -> Signals:
        """For fields with these gradients at the candidates."""
        wiring, tensors = self.calibrated.wiring, self.response.tensors
        moments = polarization(tensors, self.contrast, np.eye(tensors.shape[1])) @ gradients @ wiring.currents
        return ReciprocalSignals(gradients @ wiring.weights.T, moments / self.conductivity)

    @cached_property
    def _signals(self) -> Signals:
        return self.signals_in(self.response.gradients)

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        return self._signals

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        signals = [self.read(self._changes(lesion)) for lesion in lesions]
        return Prediction(
            np.sum([own[0] for own in signals], axis=0),
            np.concatenate([(own[1:] - own[0]) / _STEP for own in signals]),
            [Contribution(own[0], _error(lesion, lesions)) for own, lesion in zip(signals, lesions, strict=True)],
        )

    def _changes(self, lesion: Lesion) -> np.ndarray:
        """Of the transfer matrix: its own, and then with each parameter nudged. Each is a mean over its candidates."""
        response, dim, (centers, radii, shapes, contrasts) = self.response, len(lesion.center), lesion.nudged(_STEP)
        frames = radii[:, None, None] * (np.eye(dim) if shapes is None else shapes)
        blur = _BLUR**2 * (response.surface.enclosed_measure / len(response.candidates)) ** (2 / dim)
        inverses = np.linalg.inv(frames @ frames + np.multiply.outer(blur / (1 + radii**2 / blur), np.eye(dim)))
        offsets = response.candidates - lesion.center
        squares = np.sum(offsets @ inverses[0] * offsets, axis=1)
        near = np.flatnonzero(squares < squares.min() + _REACH**2)
        offsets = response.candidates[near] - centers[:, None]
        weights = np.exp(squares.min() ** 2 - np.sum(offsets @ inverses * offsets, axis=2) ** 2)
        weights *= (ball_measure(1, dim) * radii**dim / weights.sum(axis=1))[:, None]
        outside = np.tensordot(weights / weights.sum(axis=1, keepdims=True), response.tensors[near], 1)
        tensors = polarization(outside, self.contrast if contrasts is None else contrasts[:, None, None], frames)
        gradients = response.gradients[near]
        moments = weights[:, :, None, None] * (tensors[:, None] @ gradients)
        return gradients.reshape(-1, gradients.shape[2]).T @ moments.reshape(len(moments), -1, gradients.shape[2])


def _error(lesion: Lesion, lesions: Sequence[Lesion]) -> float:
    """The share of its signal that is left out: the dipole fields of its image in the wall, and of the others."""

    def field(source: Lesion, distance: float) -> float:
        reach = source.axes[0][0]
        return float(reach / max(distance, reach)) ** lesion.dim

    others = sum(field(own, math.dist(own.center, lesion.center)) for own in lesions if own is not lesion)
    return _ERROR + _REFLECTED * field(lesion, lesion.depth) + min(others, _REFLECTED)
