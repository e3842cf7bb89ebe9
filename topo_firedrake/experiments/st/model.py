"""ST shifts as a forward model. They are linear in the transmembrane potential, so no prediction takes a solve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...geometry.points import ball_measure
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...inference.forward import (
    BatchModel,
    Contribution,
    Effect,
    ErrorTerms,
    FullModel,
    Prediction,
    Rig,
    Signals,
)
from ...inference.lesions.batch import Ellipsoids
from ...inference.lesions.ellipsoid import Lesion
from ...inference.results.resolution import typical_radius
from ...parallel import Comm
from ...physics.signals import SourceSignals, StoredSignals
from .arteries.beds import Beds, BedSignals
from .nuisances import Uncertainty
from .tables import plateau
from .transfer import REACH, Transfer

# A ball whose centre lies outside the wall by this share of its radius still leaves a thin layer on it.
_OVERHANG = 0.9
# The potential of an unknown reference, in mV: its least and its largest standard deviation.
_REFERENCE = 10.0, 1e4
# Interpolating from the nodes errs by at most this fraction of a signal.
_INTERPOLATED = 0.03
# Nuisances enter to first order. The rest is bounded by this fraction of a lesion's signal, per unit of `conductivity`.
_SECOND_ORDER = 0.25
# Unless the noise is stated, it is at least this, in mV: what averaging many beats leaves.
_LEAST_NOISE = 0.003
# The standard deviation of the shift that the nodes give to a lesion's surface, in cells.
_SURFACE_ERROR = 0.03


class _Field(NamedTuple):
    """A lesion's transmembrane potential at the nodes that it reaches; and their distances within its edge."""

    rows: np.ndarray
    depths: np.ndarray
    values: np.ndarray
    steepness: np.ndarray  # the values' derivative by the distance


@dataclass(frozen=True, eq=False)
class ShiftModel(BatchModel):
    """A lesion's contrast is the size of its amplitude, and the distance within its edge is its level times its radius.

    Attributes
    ----------
    transfer : Transfer
    amplitude : float
        That of a lesion whose contrast is not free, with its sign.
    uncertainty : Uncertainty
    unseen : array (k, electrodes)
        The changes of the potentials that the readings do not show, such as that of a reference.
    is_noise_stated : bool
    stated_errors : mapping of str to Effect
        The standard errors that come with the readings, which add to the noise.
    """

    transfer: Transfer
    amplitude: float
    uncertainty: Uncertainty
    unseen: np.ndarray
    is_noise_stated: bool
    comm: Comm = None
    stated_errors: Mapping[str, Effect] = field(default_factory=dict)

    @cached_property
    def _gaps(self) -> np.ndarray:
        points = self.transfer.electrodes.points
        return np.linalg.norm(points[:, None] - points, axis=2) + np.diag(np.full(len(points), np.inf))

    @cached_property
    def rig(self) -> Rig:
        own, neighbours = self.transfer, self._gaps.argmin(axis=1)
        places = own.wall, own.candidates, own.depths
        return Rig(["st"], own.electrodes.points, neighbours, *places, self.comm, overhang=_OVERHANG, needs_two=True)

    @cached_property
    def healthy(self) -> np.ndarray:
        return np.zeros((1, self.transfer.matrix.shape[1]))

    @cached_property
    def errors(self) -> ErrorTerms:
        return ErrorTerms(self.healthy, np.zeros(1), effects={}, nuisances=self.nuisances)

    @property
    def constants(self) -> Mapping[str, float]:
        return {}

    def with_constants(self, constants: Mapping[str, float]) -> "ShiftModel":
        return self

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        return self._signals

    @cached_property
    def _signals(self) -> Signals:
        rig, radius = self.rig, typical_radius(self.rig)
        signals = self.predict_many(Ellipsoids.balls(rig.candidates, radius, abs(self.amplitude)))[:, 0]
        return StoredSignals([SourceSignals(signals / ball_measure(radius, rig.surface.dim), None)])

    def predict_many(self, lesions: Ellipsoids) -> np.ndarray:
        amplitudes = np.copysign(lesions.contrasts, self.amplitude)
        return amplitudes[:, None, None] * self.transfer.of_ellipsoids(lesions)[:, None]

    @property
    def beds(self) -> Beds | None:
        """With the prior of arteries, a lesion is one of these instead of an ellipsoid."""
        return self.transfer.beds

    def predict_beds(self) -> BedSignals:
        return self._bed_signals

    @cached_property
    def _bed_signals(self) -> BedSignals:
        readings, names = self.transfer.bed_readings, self.uncertainty.names
        signals = math.copysign(1, self.amplitude) * readings["gains"][:, 0].astype(float)
        effects = self._discrepancies({name: own for name, own in readings.items() if name in names}).values()
        shared, local = (
            [own.least * own.columns[:, :, 0] for own in effects if own.is_local == it] for it in (False, True)
        )
        variances = sum(np.sum(own**2, axis=1) for own in local) + self._error**2 * signals.var(axis=1, keepdims=True)
        return BedSignals(signals, np.concatenate(shared, axis=1), variances)

    @property
    def _error(self) -> float:
        return math.hypot(_INTERPOLATED, _SECOND_ORDER * self.uncertainty.size("conductivity"))

    def transmembrane(self, lesions: Sequence[Lesion], points: np.ndarray) -> np.ndarray:
        """Where lesions meet, the stronger one's potential holds."""
        each = [self._amplitude(own) * plateau(own.radius * own.level(points), self.transfer.border) for own in lesions]
        return np.copysign(np.abs([np.zeros(len(points)), *each]).max(axis=0), self.amplitude)

    def _amplitude(self, lesion: Lesion) -> float:
        return math.copysign(lesion.contrast.value or self.amplitude, self.amplitude)

    def _field(self, lesion: Lesion) -> _Field:
        if lesion not in self._fields:
            depths, border = lesion.radius * lesion.level(self.transfer.nodes), self.transfer.border
            rows = np.flatnonzero(depths > -REACH * border)
            shares, amplitude = plateau(depths[rows], border), self._amplitude(lesion)
            steepness = amplitude * 4 / border * shares * (1 - shares)
            self._fields[lesion] = _Field(rows, depths[rows], amplitude * shares, steepness)
        return self._fields[lesion]

    @cached_property
    def _fields(self) -> WeakKeyDictionary[Lesion, _Field]:
        return WeakKeyDictionary()

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        fields, strongest = list(map(self._field, lesions)), np.zeros((len(lesions), len(self.transfer.nodes)))
        for row, own in zip(strongest, fields, strict=True):
            row[own.rows] = np.abs(own.values)
        signal, jacobian, contributions = self.healthy, list[np.ndarray](), []
        for index, (lesion, own) in enumerate(zip(lesions, fields, strict=True)):
            holds = strongest[:, own.rows].argmax(axis=0) == index
            moves = lesion.radius * lesion.slopes(self.transfer.nodes[own.rows]).T
            moves[lesion.dim] += 0 if lesion.is_free_form else own.depths  # the radius also scales the level
            columns = np.vstack([own.values, holds * own.values, holds * own.steepness * moves])
            alone, part, *slopes = (columns @ self.transfer.matrix[own.rows])[:, None]
            signal, jacobian = signal + part, [*jacobian, *slopes, *[part] * lesion.contrast.is_free]
            contributions.append(Contribution(alone, self._error))
        return Prediction(signal, np.array(jacobian), contributions, self.transfer.heart)

    def nuisances(self, lesions: Sequence[Lesion], baseline: np.ndarray | None) -> dict[str, Effect]:
        uncertainty, names = self.uncertainty, self.uncertainty.names
        effects = {"reference": Effect(self.unseen[:, None], _REFERENCE[1], least=_REFERENCE[0]), **self.stated_errors}
        if not self.is_noise_stated:
            effects["noise least"] = Effect(1 + self.healthy[None], _LEAST_NOISE, True, _LEAST_NOISE)
        if (name := "pattern" if baseline is None else "drift") in names:
            effects[name] = uncertainty.effect(name, self.transfer.patterns if baseline is None else baseline)
        each = [self._distortions(lesion) for lesion in lesions]
        summed = {name: np.sum([own[name] for own in each], axis=0) for first in each[:1] for name in first}
        return effects | self._discrepancies(summed)

    def _discrepancies(self, distortions: Mapping[str, np.ndarray]) -> dict[str, Effect]:
        uncertainty, spacing, effects = self.uncertainty, float(np.median(self._gaps.min(axis=1))), {}
        for name, columns in distortions.items():
            # A vest, a sock or a catheter may also be off as a whole, and so may the mesh's error.
            if name != "gains":
                effects[f"discrepancy {name}"] = uncertainty.effect(name, columns, spacing)
            if name in ("places", "gains", "mesh"):
                effects[f"discrepancy {name} each"] = uncertainty.effect(name, columns, spacing, is_local=True)
        return effects

    def _distortions(self, lesion: Lesion) -> dict[str, np.ndarray]:
        """The derivatives of its signal by each nuisance that is not ruled out: (k, electrodes)."""
        if lesion not in self._known_distortions:
            transfer, own = self.transfer, self._field(lesion)
            values, names = own.values.astype(np.float32), self.uncertainty.names
            found = {
                name: np.tensordot(values, slopes[own.rows], 1)
                for name, slopes in transfer.slopes.items()
                if name in names
            }
            direct = {"border": -own.depths * own.steepness, "gains": own.values}
            found |= {name: direct[name][None] @ transfer.matrix[own.rows] for name in direct if name in names}
            self._known_distortions[lesion] = found
        return self._known_distortions[lesion]

    @cached_property
    def _known_distortions(self) -> WeakKeyDictionary[Lesion, dict[str, np.ndarray]]:
        return WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class ShapeModel(FullModel):
    """A `ShiftModel` as the full model of free shapes. They need no other mesh."""

    model: ShiftModel

    @property
    def expansion(self) -> ShiftModel:
        return self.model

    @property
    def rig(self) -> Rig:
        return self.model.rig

    @property
    def healthy(self) -> np.ndarray:
        return self.model.healthy

    @property
    def errors(self) -> ErrorTerms:
        return self.model.errors

    @property
    def constants(self) -> Mapping[str, float]:
        return {}

    @property
    def domain(self) -> Shape:
        return self.model.transfer.heart

    def with_constants(self, constants: Mapping[str, float]) -> "ShapeModel":
        return self

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        return self.model.signals(lesions)

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        return self.model.predict(lesions)

    def adapt(self, lesions: Sequence[Lesion]) -> SimplexMesh:
        return self.model.transfer.heart

    def scatter(self, lesions: Sequence[Lesion], prediction: Prediction) -> np.ndarray:
        return self.healthy

    def surface_error(self, lesion: Lesion, is_on_wall: bool) -> float:
        return _SURFACE_ERROR
