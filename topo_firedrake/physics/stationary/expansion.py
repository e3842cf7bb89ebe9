"""The stationary experiment for small lesions, by the expansion. It works on arrays, and needs no Firedrake."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ...geometry.cloud import Cloud
from ...geometry.points import ball_measure, unit_sphere_points
from ...geometry.polynomials import derivatives
from ...inference.experiment import Contribution, ErrorFamilies, Prediction, Rig, Signals
from ...inference.lesions.ellipsoid import EllipsoidLesion
from ...model.tissue import Tissue
from ..dipoles import Dipole, induced_moments
from ..polarization import alignment, healthy_tensor, polarization
from ..signals import StoredSignals
from .sensitivities import Sensitivities, signal_weights
from .sizing import screening_length

# The step of the differences that give the Jacobian: it leaves six digits, and rounding ten.
_STEP = 1e-6
# A lesion's polynomials are fitted over its length, but no more than this many radii, beyond which they blur.
_LONGEST_REACH = 1.5
# Bounds on the signal's relative error: these times (radius / depth)^dim,
# (radius / depth)², (radius / screening length)² and (the polynomials' reach / depth)^degree.
_IMAGE, _EXTENT, _SCREENING, _POLYNOMIALS = 0.25, 0.05, 1.5, 0.03
# The error is no larger than this even at the boundary, where the depth counts as this many radii.
_LARGEST_ERROR, _LEAST_DEPTH = 0.3, 0.5
# Beyond these the expansion fails: the share of the domain, radius / screening length, and (radius / depth)^dim.
_LARGEST_SHARE, _MOST_SCREENED, _SHALLOWEST = 0.02, 0.3, 0.3
# Fibres jump between cells, so only their trend is fitted.
FIBRE_DEGREE = 1


@dataclass(frozen=True, eq=False)
class Expansion:
    """An `Experiment` for ellipsoid lesions. Under MPI each rank holds its own nodes and cells."""

    rig: Rig
    sensitivities: Sequence[Sensitivities]  # by source
    tissue: Tissue  # the scalars alone
    anisotropy: float
    nodes: Cloud
    cells: Cloud | None = None  # where `fibres` holds directions
    fibres: np.ndarray | None = None

    @cached_property
    def healthy(self) -> np.ndarray:
        return np.array([own.healthy for own in self.sensitivities])

    @cached_property
    def errors(self) -> ErrorFamilies:
        offsets = np.array([own.offset_error for own in self.sensitivities])
        return ErrorFamilies(np.array([own.error for own in self.sensitivities]), offsets)

    @cached_property
    def alignments(self) -> np.ndarray:
        assert self.fibres is not None
        return alignment(self.fibres).reshape(len(self.fibres), self.rig.surface.dim**2)

    @cached_property
    def _signals(self) -> Signals:
        return StoredSignals(self.sensitivities)

    def signals(self, lesions: Sequence[EllipsoidLesion]) -> Signals:
        """Small lesions hardly change what a further one adds."""
        return self._signals

    def predict(self, lesions: Sequence[EllipsoidLesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        # A row for the lesions as they are, then one for each parameter, in which only its own lesion is nudged.
        # Two discs take the variants 0 1 2 3 0 0 0 and 0 0 0 0 1 2 3.
        sizes = [len(lesion.scales) for lesion in lesions]
        owners, numbers = np.repeat(range(len(sizes)), sizes), np.concatenate([np.arange(size) + 1 for size in sizes])
        variants = [np.append(0, np.where(owners == index, numbers, 0)) for index in range(len(sizes))]
        fields = [_LocalFields(self, lesion) for lesion in lesions]
        dipoles = [Dipole(*(part[rows] for part in own.dipole)) for own, rows in zip(fields, variants, strict=True)]
        whole, contributions = np.zeros((1 + sum(sizes), *self.healthy.shape)), []
        for own, rows, induced in zip(fields, variants, induced_moments(dipoles), strict=True):
            moments = own.moments[rows] + induced @ own.mean_gradients[rows]
            moments[1:] = (moments[1:] - moments[0]) / _STEP
            signals = own.signals(moments)
            whole += signals
            contributions.append(own.contribution(signals[0]))
        return Prediction(whole[0], whole[1:], contributions)

    def only(self, sources: Sequence[str]) -> "Expansion":
        if list(sources) == list(self.rig.sources):
            return self
        chosen = [self.sensitivities[self.rig.sources.index(name)] for name in sources]
        return replace(self, rig=replace(self.rig, sources=sources), sensitivities=chosen)

    def compressed(self) -> "Expansion":
        """Only signals from as deep as the boundary's cells are wide count; the mesh resolves no shallower ones."""
        surface, depths = self.rig.surface, self.rig.depths
        resolved = np.flatnonzero(depths >= min(np.median(surface.areas) ** (1 / (surface.dim - 1)), np.median(depths)))
        return replace(self, sensitivities=[own.compressed(resolved) for own in self.sensitivities])


class _LocalFields:
    """U, the Neumann functions and the fibres around one lesion, as polynomials.

    The signal is the integral of s over the lesion, which adds the leading effect of its extent to |ω| s(z). `moments`
    are the integrals that multiply N's coefficients in it, for the lesion and then with each parameter nudged.
    """

    def __init__(self, expansion: Expansion, lesion: EllipsoidLesion) -> None:
        self.expansion, self.lesion = expansion, lesion
        tissue, dim, (centers, radii, shapes) = expansion.tissue, len(lesion.center), lesion.nudged(_STEP)
        reach = min(float(lesion.axes[0][0]), _LONGEST_REACH * lesion.radius)
        self.near = near = expansion.nodes.around(lesion.center, reach)
        self.states = np.array([near.coefficients(own.state) for own in expansion.sensitivities])
        outside = self._outside(centers, reach)
        if shapes is None and expansion.cells is None:
            tensors = _round_polarization(tissue, dim)[None]
        else:
            tensors = polarization(outside, tissue.inclusion_conductivity, np.eye(dim) if shapes is None else shapes)
        arms = _cubature(dim) if shapes is None else _cubature(dim) @ shapes
        basis = near.monomials(centers[:, None] + radii[:, None, None] * arms)
        jets = (basis[:, None] @ derivatives(dim, near.degree)).swapaxes(1, 2)  # variant, point, derivative, monomial
        jets[:, :, 1:] /= near.radius
        measures = ball_measure(1, dim) * radii[:, None, None] ** dim
        weights = signal_weights((jets @ self.states.T).swapaxes(2, 3), tensors[:, None, None], tissue.reaction)
        self.moments, self.mean_gradients = measures * (weights @ jets).mean(axis=1), jets[:, :, 1:].mean(axis=1)
        self.dipole = Dipole(centers, radii, outside, measures * tensors, measures * weights[..., 1:].mean(axis=1))

    def _outside(self, centers: np.ndarray, reach: float) -> np.ndarray:
        expansion, (count, dim) = self.expansion, centers.shape
        alignments = np.zeros((count, dim, dim))
        if expansion.cells is not None:
            near = expansion.cells.around(self.lesion.center, reach)
            trend = near.coefficients(expansion.alignments)
            values, vectors = np.linalg.eigh((near.monomials(centers) @ trend).reshape(-1, dim, dim))
            alignments = vectors * np.clip(values, 0, 1)[:, None] @ vectors.swapaxes(1, 2)
        return healthy_tensor(expansion.tissue.conductivity, expansion.anisotropy, alignments)

    def signals(self, moments: np.ndarray) -> np.ndarray:
        by_source = []
        for own, rows in zip(self.expansion.sensitivities, moments.swapaxes(0, 1), strict=True):
            by_source.append(own.on_samples(rows @ self.near.coefficients(own.neumann) + rows[:, :1] * own.offsets))
        return np.stack(by_source, axis=1)

    def contribution(self, signal: np.ndarray) -> Contribution:
        lesion, near, dim = self.lesion, self.near, len(self.lesion.center)
        depth = max(lesion.depth, _LEAST_DEPTH * lesion.radius)
        ratio = lesion.radius / depth
        screening = lesion.radius / screening_length(self.expansion.tissue, np.abs(self.states[:, 0]).max())
        error = _IMAGE * ratio**dim + _EXTENT * ratio**2 + _SCREENING * screening**2
        error += _POLYNOMIALS * (near.radius / depth) ** near.degree
        share, doubts = ball_measure(lesion.radius, dim) / lesion.surface.enclosed_measure, []
        is_large = share > _LARGEST_SHARE or screening > _MOST_SCREENED
        if is_large or ratio**dim > _SHALLOWEST:
            fault = "large" if is_large else "shallow"
            remedy = "; the shape command recovers its outline" if dim == 2 else ""
            doubts.append(f"is too {fault} for the small-inclusion expansion, so its place and size are rough{remedy}")
        return Contribution(signal, min(error, _LARGEST_ERROR), near.finest, doubts)


@cache
def _cubature(dim: int) -> np.ndarray:
    """Points whose mean is the mean over the unit ball, for cubics and for harmonic polynomials to degree 5."""
    if dim == 2:
        return unit_sphere_points(8, 2) * math.sqrt(1 / 2)
    golden = (1 + math.sqrt(5)) / 2
    corners = [np.roll([0, a, b * golden], turn) for a in (-1, 1) for b in (-1, 1) for turn in range(3)]
    return np.array(corners) * math.sqrt(3 / 5 / (1 + golden**2))


@cache
def _round_polarization(tissue: Tissue, dim: int) -> np.ndarray:
    return polarization(tissue.conductivity * np.eye(dim), tissue.inclusion_conductivity, np.eye(dim))
