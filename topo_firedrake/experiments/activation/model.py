"""Activation times as a forward model. Each prediction solves the eikonal equation for every site."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ...geometry.candidates import lattice_means, nearest_others
from ...geometry.points import unit_sphere_points
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...geometry.trees import search_tree
from ...inference.forward import (
    Contribution,
    Effect,
    ErrorTerms,
    FullModel,
    Patchiness,
    Prediction,
    Rig,
    Signals,
    Unknowns,
)
from ...inference.lesions.contrast import Contrast
from ...inference.lesions.ellipsoid import Lesion, stretch_basis
from ...inference.lesions.level_set import REACH
from ...limits import TINY
from ...physics.patchiness import as_patchiness, cosines_in
from ...physics.signals import SourceSignals, StoredSignals
from .arrivals import Arrivals
from .camera import BLUR, camera_of
from .conditions import Conditions
from .myocardium import Myocardium

# A lesion's contrast is the odds s / (1 - s) of its relative speed. Its prior puts 95% of those between 0.09 and 0.83.
SLOW = Contrast(2 / 3, 2 / 3, 1.0, is_strength=True)
# By the domain's own dimension, about so many candidates. A trial lesion reaches this many spacings from each.
_CANDIDATES, _TRIAL = {2: 600, 3: 800}, 1.5
# The relative error of their signals, and of those of patchy tissue.
_ROUGH = 0.02
# A sheet is read all over, which shows the finest patches. So many cosines hold 98% of their variance.
_COSINES = {2: 300}
# A lesion's edge is spread over this many cells, so that its signal varies smoothly.
_EDGE = 1.2
# A bound on the error of a lesion's signal; and the part that is independent between readings.
_ERROR, _SCATTER = 0.08, 0.01
# The standard deviation of the shift that the mesh gives to a lesion's edge, in cells.
_SURFACE_ERROR = 0.1
# A stimulus excites a ball, and not a point. In mm, its radius's least and largest standard deviation; and the share
# of that by which it is out of round.
_STIMULUS, _OUT_OF_ROUND = (1.0, 4.0), 0.3
# Its outline has so many bulges, each of this share. They also stand for the mesh's error near the site, which any ray
# carries on. Larger ones would pass for the wakes of lesions.
_BULGES, _BULGE = 16, 0.15
# Within about this many mm of a site, each time may have an error of its own, up to so many ms.
_NEAR_SITE, _NEAR_ERROR = 2.5, 10.0
# In mm: the largest standard deviation of the readings' places.
_MISPLACED = 4.0
# A camera sees a curved wall as flat, and light from within it, where the front is earlier or later. That is a smooth
# error of the times, with at least and at most these standard deviations in ms.
_OPTICAL = (0.3, 2.0)


@dataclass(frozen=True, eq=False)
class Survey:
    """What all models of one recording share. It is worked out on the coarse mesh, under the first conditions.

    Attributes
    ----------
    beats : sequence of str
    samples, points : array (samples, dim)
        As they were given, and in the tissue.
    coarse, fine : Myocardium
        They may be the same.
    first : Conditions
    misplaced : float or None
        The standard deviation of the samples' places; None if the data are to tell.
    candidates : int
        How many, if not the usual number.
    """

    beats: Sequence[str]
    samples: np.ndarray
    points: np.ndarray
    coarse: Myocardium
    fine: Myocardium
    first: Conditions
    misplaced: float | None = None
    candidates: int = 0

    @cached_property
    def samplings(self) -> dict[Myocardium, tuple[csr_matrix, np.ndarray]]:
        return {own: own.sampling(self.points) for own in {self.coarse, self.fine}}

    def arrivals(self, myocardium: Myocardium, conditions: Conditions) -> Arrivals:
        return Arrivals.healthy(myocardium, self.samplings[myocardium][0], conditions)

    @cached_property
    def _healthy(self) -> Arrivals:
        return self.arrivals(self.coarse, self.first)

    @cached_property
    def refinement(self) -> np.ndarray:
        """What the fine mesh changes of the healthy times. At first order, as much is still to come."""
        return self.arrivals(self.fine, self.first).times - self._healthy.times

    @cached_property
    def _spacing(self) -> float:
        mesh = self.coarse.mesh
        return (mesh.measure / (self.candidates or _CANDIDATES[mesh.rank])) ** (1 / mesh.rank)

    @cached_property
    def rig(self) -> Rig:
        mesh = self.coarse.mesh
        candidates = lattice_means(mesh.centroids, self._spacing)
        places = mesh.surface, candidates, np.abs(mesh.surface.depth(candidates))
        return Rig(self.beats, self.samples, nearest_others(self.points), *places, self.coarse.comm, needs_two=True)

    @cached_property
    def signals(self) -> Signals:
        """To first order, a time is the integral of the slowness along its ray."""
        mesh, reach = self.coarse.mesh, _TRIAL * max(self._spacing, float(np.median(self.coarse.mesh.sizes)))
        pairs = search_tree(mesh.centroids).sparse_distance_matrix(
            search_tree(self.rig.candidates), reach, output_type="ndarray"
        )
        weights, shape = (1 - (pairs["v"] / reach) ** 2) ** 2, (len(mesh.cells), len(self.rig.candidates))
        weights /= np.bincount(pairs["j"], weights * mesh.volumes[pairs["i"]])[pairs["j"]] * SLOW.expected
        bumps = csr_matrix((weights, (pairs["i"], pairs["j"])), shape).tocsc()
        signals = self._healthy.by_slowness(np.arange(len(mesh.cells)), bumps, _ROUGH)
        return StoredSignals([SourceSignals(own.copy(), None) for own in signals.swapaxes(0, 1)])

    @cached_property
    def optics(self) -> dict[str, Effect]:
        """A random field for each beat, if the case has a camera."""
        if camera_of(self.coarse.case).pixel is None:
            return {}
        cosines = cosines_in(self.coarse.mesh)
        fields = (cosines.at(self.points) * cosines.variances(BLUR) ** 0.5).T
        columns = np.concatenate(np.einsum("km,ab->akbm", fields, np.eye(len(self.beats))))
        return {"optics": Effect(columns, _OPTICAL[1], least=_OPTICAL[0])}

    @cached_property
    def patchiness(self) -> Patchiness:
        """Rays bend round slow patches, each beat's in its own way. No field could fit that to first order."""
        mesh, healthy = self.coarse.mesh, self._healthy
        fields = cosines_in(mesh, _COSINES.get(mesh.dim)).at(mesh.centroids)
        fields -= mesh.volumes @ fields / mesh.measure  # so that the fitted speeds are the tissue's means
        signals = healthy.by_slowness(np.arange(len(mesh.cells)), fields, _ROUGH)

        def remainder(coefficients: np.ndarray) -> np.ndarray:
            change = healthy.slowed(np.exp(fields @ coefficients)).times - healthy.times
            return change - np.tensordot(coefficients, signals, 1)

        return replace(as_patchiness(mesh, signals), remainder=remainder)


@dataclass(frozen=True, eq=False)
class MapModel(FullModel):
    """The derivatives by the conditions are taken `beside` some lesions."""

    survey: Survey
    myocardium: Myocardium
    conditions: Conditions
    beside: Sequence[Lesion] = ()
    _latest: dict[tuple[Lesion, ...], Arrivals] = field(default_factory=dict, init=False)

    ripple = 0.05
    lobes = 0.06  # chosen on `scripts/sheets.py`, with the seeds 0 and 1

    @property
    def expansion(self) -> "MapModel":
        return self if self.myocardium is self.survey.coarse else self._coarse

    @cached_property
    def _coarse(self) -> "MapModel":
        return replace(self, myocardium=self.survey.coarse)

    @property
    def domain(self) -> Shape:
        return self.myocardium.case.domain

    @property
    def rig(self) -> Rig:
        return self.survey.rig

    @property
    def constants(self) -> Mapping[str, float]:
        return {}

    def with_constants(self, constants: Mapping[str, float]) -> "MapModel":
        return self

    @cached_property
    def healthy(self) -> np.ndarray:
        return self.arrivals(()).times + self.survey.refinement * (self.myocardium is not self.survey.fine)

    @cached_property
    def _healthy(self) -> Arrivals:
        return self.survey.arrivals(self.myocardium, self.conditions)

    def arrivals(self, lesions: Sequence[Lesion]) -> Arrivals:
        if lesions and tuple(lesions) not in self._latest:
            self._latest.clear()
            self._latest[tuple(lesions)] = self._healthy.slowed(np.exp(self.log_slowness(lesions).max(axis=0)))
        return self._latest[tuple(lesions)] if lesions else self._healthy

    def log_slowness(self, lesions: Sequence[Lesion]) -> np.ndarray:
        """Of each lesion in each cell."""
        found = np.zeros((len(lesions), len(self.myocardium.mesh.cells)))
        for row, lesion in zip(found, lesions, strict=True):
            cells, levels, steepness = self._levels(lesion)
            row[cells] = np.log1p(1 / (lesion.contrast.value or SLOW.expected)) * _ramp(levels * steepness)[0]
        return found

    def _levels(self, lesion: Lesion) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells that it reaches, its level in them, and the factor that takes that to widths of its edge."""
        mesh = self.myocardium.mesh
        offsets = mesh.centroids - lesion.center
        cells = np.flatnonzero(np.einsum("cd,cd->c", offsets, offsets) < (REACH * lesion.axes[0][0]) ** 2)
        levels = lesion.level(mesh.centroids[cells])
        steepness = np.maximum(lesion.radius / (_EDGE * mesh.sizes[cells]), 1 / 2)
        is_reached = levels * steepness > -1 / 2
        return cells[is_reached], levels[is_reached], steepness[is_reached]

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        arrivals, mesh = self.arrivals(lesions), self.myocardium.mesh
        logs = self.log_slowness(lesions) if len(lesions) > 1 else np.log(arrivals.medium.slowness)[None]
        cells, columns, growing = np.flatnonzero(logs.any(axis=0)), list[np.ndarray](), []
        for index, lesion in enumerate(lesions):
            own, levels, steepness = self._levels(lesion)
            (shares, slopes), odds = _ramp(levels * steepness), lesion.contrast.value or SLOW.expected
            changes, at_edge = np.zeros((len(own), len(lesion.scales))), slopes > 0
            moves = lesion.slopes(mesh.centroids[own[at_edge]])
            if not lesion.is_free_form:  # the radius also scales the level
                moves[:, lesion.dim] += (levels * (steepness > 1 / 2))[at_edge]
            changes[at_edge, : moves.shape[1]] = np.log1p(1 / odds) * (slopes * steepness)[at_edge, None] * moves
            changes[:, moves.shape[1] :] = -shares[:, None] / (1 + odds)
            holds, block = logs[:, own].argmax(axis=0) == index, np.zeros((len(lesion.scales), len(cells)))
            block[:, np.searchsorted(cells, own[holds])] = changes[holds].T
            growing.append(len(columns) + lesion.dim)
            columns.extend(block)
        signal, jacobian = arrivals.times - self._healthy.times, arrivals.by_slowness(cells, np.transpose(columns))
        # A delay is put down to the lesions whose growth would add to it, which spares a solve for each.
        weights = np.abs(jacobian[growing]) + TINY
        contributions = [Contribution(own, _ERROR) for own in signal * weights / weights.sum(0)]
        return Prediction(signal, jacobian, contributions, mesh)

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        return self.survey.signals

    def adapt(self, lesions: Sequence[Lesion]) -> SimplexMesh:
        return self.myocardium.mesh

    def scatter(self, lesions: Sequence[Lesion], prediction: Prediction) -> np.ndarray:
        return _SCATTER * np.abs(prediction.signal)

    def surface_error(self, lesion: Lesion, is_on_wall: bool) -> float:
        return _SURFACE_ERROR

    @property
    def errors(self) -> ErrorTerms:
        """Not cached, since a model that held its own method would keep its arrays until a full garbage collection."""
        errors, columns = self._errors
        unknowns = Unknowns(self.conditions.scaled, columns, self._moved) if len(columns) else None
        return replace(errors, unknowns=unknowns)

    @cached_property
    def _errors(self) -> tuple[ErrorTerms, np.ndarray]:
        conditions, survey = self.conditions, self.survey
        arrivals = self.arrivals(self.beside)
        columns = held_columns(arrivals)
        own = {"stimulus": Effect(_stimuli(arrivals, columns), _STIMULUS[1], least=_STIMULUS[0]), **survey.optics}
        near = np.zeros((1, *self.healthy.shape))
        for site, beat in zip(conditions.sites, conditions.beats, strict=True):
            near[0, beat] += np.exp(-np.sum((survey.points - site[:-1]) ** 2, axis=1) / _NEAR_SITE**2)
        own["stimulus each"] = Effect(near, _NEAR_ERROR, is_local=True, is_independent=True)
        places = Effect(self._gradients(arrivals), max(_MISPLACED, survey.misplaced or 0), True, survey.misplaced or 0)
        own |= {"places": places} if survey.misplaced else {}
        errors = ErrorTerms(
            survey.refinement / 2,
            np.zeros(len(survey.beats)),
            patchiness=lambda: survey.patchiness,
            effects={"places": places} if survey.misplaced is None else {},
            nuisances=lambda *_: own,
        )
        return errors, (conditions.spreads[:, None, None] * columns)[conditions.is_free]

    def _gradients(self, arrivals: Arrivals) -> np.ndarray:
        """Of the times at the samples: (dim, beats, samples)."""
        mesh, cells = self.myocardium.mesh, self.survey.samplings[self.myocardium][1]
        slopes = SimplexMesh(mesh.points, mesh.cells[cells]).slopes
        return np.einsum("mdc,bmc->dbm", slopes, arrivals.at_nodes()[:, mesh.cells[cells]])

    def _moved(self, scaled: np.ndarray, lesions: Sequence[Lesion]) -> "MapModel":
        conditions = moved(self.conditions, scaled, self.survey.coarse)
        if conditions.is_near(self.conditions) and len(lesions) == len(self.beside):
            return self
        return replace(self, conditions=conditions, beside=lesions)


def moved(conditions: Conditions, scaled: np.ndarray, myocardium: Myocardium) -> Conditions:
    """After a step towards these free values, with the sites where they may be."""
    stepped = conditions.towards(scaled)
    for site in stepped.sites:
        site[:-1] = myocardium.held(site[:-1])
    return stepped


def held_columns(arrivals: Arrivals) -> np.ndarray:
    """The derivatives by the conditions, for sites that cannot leave a surface."""
    conditions, columns = arrivals.conditions, arrivals.by_conditions()
    for index, site in enumerate(conditions.sites):
        rows = conditions.rows_of(index)[:-1]
        columns[rows] = np.tensordot(arrivals.myocardium.mesh.surface.freedom(site[:-1]), columns[rows], 1)
    return columns


def _stimuli(arrivals: Arrivals, columns: np.ndarray) -> np.ndarray:
    """The effects of the excited region's radius and outline, by site.

    A time's derivative by the site is the slowness with which its ray sets out. A ball gains its radius times that,
    and a bulge does so only for the rays that leave through it.
    """
    conditions, found, ways = arrivals.conditions, [], unit_sphere_points(_BULGES, arrivals.myocardium.mesh.dim)
    spacing = 1 - np.median(np.sort(ways @ ways.T)[:, -2])
    for site in range(len(conditions.beats)):
        rays = np.moveaxis(columns[conditions.rows_of(site)[:-1]], 0, -1)
        lengths = np.linalg.norm(rays, axis=-1)
        stretches = np.einsum("bmi,sij,bmj->sbm", rays, stretch_basis(rays.shape[-1]), rays) / (lengths + TINY)
        bulges = np.exp((np.einsum("bmi,wi->wbm", rays, ways) / (lengths + TINY) - 1) / spacing)
        found += [lengths, *_OUT_OF_ROUND * stretches, *_BULGE * lengths * bulges]
    return np.array(found)


def _ramp(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smooth step from 0 to 1 between -1/2 and 1/2, and its slope."""
    shares = np.clip(places + 1 / 2, 0, 1)
    return shares**2 * (3 - 2 * shares), 6 * shares * (1 - shares)
