"""All that the estimator asks of an experiment's equations.

Readings are arrays of shape (sources, samples). A signal is their change from healthy tissue.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..geometry.surface import Surface
from ..geometry.voxels import Voxels
from ..parallel import Comm
from .lesions.batch import Ellipsoids
from .lesions.ellipsoid import OVERHANG, Lesion

# A stretch to an aspect ratio of 1.3 changes a signal by about this fraction.
_ROUGH = 0.1


@dataclass(frozen=True, eq=False)
class Rig:
    """Where the readings are taken, and where lesions are looked for. It is the same on all ranks of `comm`.

    Attributes
    ----------
    sources : sequence of str
        A name for each row of the readings.
    samples : array (samples, dim)
        The place of each column of the readings, as the user gave it.
    neighbours : array (samples,)
        Each sample's nearest other one.
    surface : Surface
        The domain's boundary.
    candidates : array (candidates, dim)
        An even grid in the domain, on which the matched filter runs.
    depths : array (candidates,)
        Their distances from the boundary.
    electrode_radius : float
        Of electrodes that carry current. A lesion within this of the boundary cannot be told from their flaws.
    reverses_on_wall : bool
        Whether electrodes that lie on a lesion read the opposite of what an expansion predicts.
    overhang : float
        The share of its reach by which a lesion's centre may lie outside the domain. Thin layers need nearly 1.
    needs_two : bool
        Whether a lesion can show in one reading alone, just as a loose electrode does. Unless those are ruled out, it
        then counts only if it would be detected without its best reading.
    """

    sources: Sequence[str]
    samples: np.ndarray
    neighbours: np.ndarray
    surface: Surface
    candidates: np.ndarray
    depths: np.ndarray
    comm: Comm = None
    electrode_radius: float = 0.0
    reverses_on_wall: bool = False
    overhang: float = OVERHANG
    needs_two: bool = False

    @cached_property
    def voxels(self) -> Voxels:
        """The domain, for measuring the parts of many lesions in it."""
        return Voxels.of(self.surface)

    @cached_property
    def tangents(self) -> np.ndarray:
        """Unit vectors along the boundary at each sample, of shape (samples, dim - 1, dim)."""
        normals = self.surface.normals[self.surface.nearest(self.samples)[1]]
        return np.linalg.svd(normals[:, None])[2][:, 1:]


class Signals(Protocol):
    """The signal s of a disc or ball of unit measure at each candidate. It need not be stored."""

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Σ s v, from (n, sources, samples) to (n, candidates). For a weighted residual, the topological derivative."""

    def energies(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights s², from (sources, samples) to (candidates,)."""

    def at(self, indices: np.ndarray) -> np.ndarray:
        """s itself at a few candidates, of shape (len(indices), sources, samples)."""


@dataclass(frozen=True, eq=False)
class Contribution:
    """One lesion's part in a prediction.

    Attributes
    ----------
    signal : array (sources, samples)
    error : float
        A bound on the forward model's error, as a fraction of that signal.
    spacing : float
        The shortest length that the model resolves there.
    warnings : sequence of str
        Each completes the sentence "the inclusion at (x, y) ...".
    """

    signal: np.ndarray
    error: float
    spacing: float = 0.0
    warnings: Sequence[str] = ()

    @property
    def is_rough(self) -> bool:
        """Whether it errs too much to tell the lesion's shape or contrast, or one lesion from two."""
        return self.error > _ROUGH


@dataclass(frozen=True, eq=False)
class Prediction:
    """A forward model's answer for some lesions.

    Attributes
    ----------
    signal : array (sources, samples)
    jacobian : array (parameters, sources, samples)
        The signal's derivative by each parameter of each lesion in turn.
    contributions : sequence of Contribution
        One per lesion.
    mesh : SimplexMesh or None
        The one that a `FullModel` solved on.
    """

    signal: np.ndarray
    jacobian: np.ndarray
    contributions: Sequence[Contribution] = ()
    mesh: SimplexMesh | None = None

    @classmethod
    def of_none(cls, healthy: np.ndarray) -> "Prediction":
        """For no lesion, in the shape of these readings."""
        return cls(np.zeros_like(healthy), np.empty((0, *healthy.shape)))


@dataclass(frozen=True, eq=False)
class Patchiness:
    """A random field of log conductivity, as a sum of smooth fields with independent coefficients.

    Attributes
    ----------
    signals : array (fields, sources, samples)
        The readings' derivative by each coefficient.
    variances : array (lengths, fields)
        Of the coefficients, for a random field of variance 1 with each correlation length.
    lengths : array (lengths,)
    largest : float
        The greatest standard deviation that the field may have, or else it could explain anything.
    remainder : callable, optional
        Takes coefficients to what they add to the readings beyond first order, of shape (sources, samples).
    """

    signals: np.ndarray
    variances: np.ndarray
    lengths: np.ndarray
    largest: float = 0.15
    remainder: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def deviations(self) -> np.ndarray:
        """Of the coefficients, in an even mixture of the correlation lengths, as in a Matérn field."""
        return np.sqrt(self.variances.mean(axis=0))


@dataclass(frozen=True, eq=False)
class Effect:
    """How one flaw moves the readings: by the `columns` times normal coefficients of one unknown variance.

    Attributes
    ----------
    columns : array (coefficients, sources, samples)
    largest : float
        The greatest standard deviation that the coefficients may have.
    is_local : bool
        Whether each sample has coefficients of its own, as each electrode has a gain.
    least : float
        The least standard deviation, of one that is among the `nuisances`.
    is_independent : bool
        Whether even each reading has its own, for one of those.
    """

    columns: np.ndarray
    largest: float
    is_local: bool = False
    least: float = 0.0
    is_independent: bool = False


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Parameters of healthy tissue that are always estimated, and on which the readings do not depend linearly.

    Attributes
    ----------
    values : array (k,)
        Those that the forward model has. They are scaled so that their prior is standard normal.
    columns : array (k, sources, samples)
        The readings' derivatives there.
    moved : callable
        Takes other values, and lesions, to the forward model with those values and the derivatives beside those
        lesions. It may stop short of them, and gives the same model if the change is too small to matter.
    """

    values: np.ndarray
    columns: np.ndarray
    moved: Callable[[np.ndarray, Sequence[Lesion]], "ForwardModel"]


@dataclass(frozen=True, eq=False)
class ErrorTerms:
    """How everything but lesions can move the readings. Arrays end in the axes (sources, samples).

    Attributes
    ----------
    discretisation : array
        An estimate of the healthy readings' numerical error.
    offsets : array (sources,)
        The standard deviation of a numerical error that all of a source's readings share.
    constants : mapping
        The readings' derivative by the logarithm of each of the tissue's constants.
    sources : array or None
        That of each source's readings by the logarithm of its strength.
    slopes, bends : array or None
        The first and second derivatives along the tangents of the boundary.
    patchiness : callable or None
        Computes the effect of uneven tissue, which may be expensive.
    effects : mapping or None
        The electrodes' flaws, each under its tolerance's name and then any variant, as in "gains alike". If None, the
        readings are plain potentials, and have gains, offsets and a reference.
    scatter : array or float
        The standard deviation of a numerical error that is independent between readings.
    baseline_misfit : array or float
        The standard deviation by which the model misses a baseline that it was calibrated on.
    signal_scatter : float
        The share of the measured signal that neither lesions nor flaws can predict, as an independent error.
    displacement : float
        How far every lesion may be moved by shifts of the electrodes that a calibration cannot see.
    redundancy : float
        How many readings there are for each that is independent. Those that repeat each other share the model's errors.
    nuisances : callable or None
        Takes lesions to effects that are always there, and that the experiment sizes by the case's tolerances. With a
        baseline it also gets what they added to that, and else None. Keys that start with "discrepancy" change the
        lesions' signal, and so hide no lesion.
    unknowns : Unknowns or None
    typical : float
        The size of most readings, if a few are orders of magnitude larger. Relative noise is then resolved down to it.
    """

    discretisation: np.ndarray
    offsets: np.ndarray
    constants: Mapping[str, np.ndarray] = field(default_factory=dict)
    sources: np.ndarray | None = None
    slopes: np.ndarray | None = None
    bends: np.ndarray | None = None
    patchiness: Callable[[], Patchiness] | None = None
    effects: Mapping[str, Effect] | None = None
    scatter: np.ndarray | float = 0.0
    baseline_misfit: np.ndarray | float = 0.0
    signal_scatter: float = 0.0
    displacement: float = 0.0
    redundancy: float = 1.0
    nuisances: Callable[[Sequence[Lesion], np.ndarray | None], Mapping[str, Effect]] | None = None
    unknowns: Unknowns | None = None
    typical: float = np.inf


class ForwardModel(Protocol):
    """An experiment's equations at some fidelity: readings = healthy + predict(lesions).signal + errors.

    Readings may be in any unit, which the case's noise shares. Lengths are in the case's unit. Under MPI the methods
    are collective, and give all ranks the same bits.
    """

    @property
    def rig(self) -> Rig:
        """Where the readings are taken, and where lesions are looked for."""

    @property
    def healthy(self) -> np.ndarray:
        """The readings with no lesion, of shape (sources, samples)."""

    @property
    def errors(self) -> ErrorTerms:
        """What else could move the readings."""

    @property
    def constants(self) -> Mapping[str, float]:
        """The tissue's, by their names in a case."""

    def with_constants(self, constants: Mapping[str, float]) -> "ForwardModel":
        """The same in another tissue, or in the nearest one that it can stand for.

        Parameters
        ----------
        constants : mapping of str to float
            A positive value for each key of `constants`.

        Returns
        -------
        ForwardModel
            Its own `constants` say which tissue it has.
        """

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        """What a small lesion at each of the rig's candidates would add to the signal.

        Parameters
        ----------
        lesions : sequence of Lesion
            Those that are there already. A model may ignore them, since the answer only proposes places.

        Returns
        -------
        Signals
        """

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        """The change of the readings that some lesions cause, and its derivatives.

        A fit converges only if this depends on the lesions alone, and not on earlier calls.

        Parameters
        ----------
        lesions : sequence of Lesion
            Possibly none.

        Returns
        -------
        Prediction

        Raises
        ------
        ComputationError
            If the equations have no solution for them. The search then takes a shorter step.
        """


class BatchModel(ABC, ForwardModel):
    """A forward model that holds for lesions of any size and on the wall, and is quick enough to be sampled."""

    @abstractmethod
    def predict_many(self, lesions: Ellipsoids) -> np.ndarray:
        """The signal of each by itself, of shape (lesions, sources, samples). Those of separate lesions add up."""


class FullModel(ABC, ForwardModel):
    """A forward model that solves the full equations for each prediction, on a mesh that is fine where lesions end."""

    # The share of its error that ripples as a lesion moves through the cells.
    ripple: float = 1.0
    # Lobes that no ellipsoid has move a real lesion's centroid by this share of its radius, unseen by the residual.
    lobes: float = 0.0

    @property
    @abstractmethod
    def expansion(self) -> ForwardModel:
        """The same experiment for small lesions, without solves; or if there is no such thing, on a coarse mesh."""

    @property
    @abstractmethod
    def domain(self) -> Shape:
        """The body itself, of which the rig's surface has only flat facets."""

    @abstractmethod
    def adapt(self, lesions: Sequence[Lesion]) -> SimplexMesh:
        """Make a new mesh unless the present one resolves these lesions. Returns the one that will be used."""

    @abstractmethod
    def scatter(self, lesions: Sequence[Lesion], prediction: Prediction) -> np.ndarray:
        """The standard deviation of the mesh's error in each reading of the signal: (sources, samples)."""

    @abstractmethod
    def surface_error(self, lesion: Lesion, is_on_wall: bool) -> float:
        """The standard deviation of the shift that the mesh gives to a lesion's whole surface, in cells."""
