"""A forward model in closed form: masses in a round plate, whose pull is read at its rim."""

import math
from dataclasses import replace

import numpy as np

import topo_firedrake as tf
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.inference.estimation import Assumptions, search_cheaply
from topo_firedrake.inference.forward import Contribution, ErrorTerms, Prediction, Rig
from topo_firedrake.inference.lesions.contrast import polarization
from topo_firedrake.inference.lesions.ellipsoid import STEP, Lesion
from topo_firedrake.inference.recording import Recording
from topo_firedrake.model.tissue import TYPICAL_CONTRAST
from topo_firedrake.model.tolerances import EXACT

DISC = tf.Disc(1.0)
SURFACE, NOISE = Surface.polygon(DISC.boundary_points(48)), 1e-3


def grid(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


class Plate:
    """The pull's two components stand for two sources. It is its own `Signals`.

    If it `is_mirrored`, a mass at (x, y) pulls just as one at (x, -y) does.
    """

    def __init__(self, count=32, *, is_mirrored=False):
        samples, candidates = DISC.boundary_points(count), grid(*[np.linspace(-0.9, 0.9, 19)] * 2)
        candidates, neighbours = candidates[DISC.depth(candidates) > 0.09], np.roll(np.arange(count), 1)
        self.rig = Rig(["gx", "gy"], samples, neighbours, SURFACE, candidates, SURFACE.depth(candidates))
        self.healthy, self.constants, self.is_mirrored = np.ones((2, count)), {}, is_mirrored
        self.errors, self.table = ErrorTerms(0 * self.healthy, np.zeros(2)), self.pull(candidates)

    def pull(self, centers, quadrupoles=0):
        """Of a unit mass at each centre, by the multipole expansion in complex numbers."""
        samples, centers, quadrupoles = self.rig.samples @ [1, 1j], centers @ [1, 1j], np.reshape(quadrupoles, (-1, 1))
        images = [np.asarray, np.conj] if self.is_mirrored else [np.asarray]
        offsets = [(samples - image(centers)[:, None], image(quadrupoles)) for image in images]
        field = sum(1 / offset + quadrupole / offset**3 for offset, quadrupole in offsets)
        return np.stack([field.real, -field.imag], axis=1)

    def with_constants(self, constants):
        return self

    def signals(self, lesions):
        return self

    def products(self, vectors):
        return np.tensordot(vectors, self.table, ([1, 2], [1, 2]))

    def energies(self, weights):
        return np.tensordot(self.table**2, weights)

    def at(self, indices):
        return self.table[indices]

    def nudged_signals(self, lesion):
        centers, radii, shapes, contrasts = lesion.nudged(STEP)
        quadrupoles = 0 if shapes is None else radii**2 / 4 * (shapes @ shapes @ [1, 1j] @ [1, 1j])
        densities = 1 if contrasts is None else polarization(contrasts) / polarization(TYPICAL_CONTRAST)
        return (densities * math.pi * radii**2)[:, None, None] * self.pull(centers, quadrupoles)

    def predict(self, lesions):
        if not lesions:
            return Prediction.of_none(self.healthy)
        signals = [self.nudged_signals(lesion) for lesion in lesions]
        jacobian = np.concatenate([(own[1:] - own[0]) / STEP for own in signals])
        return Prediction(sum(own[0] for own in signals), jacobian, [Contribution(own[0], 0.0) for own in signals])

    def signal(self, *lesions, noise=NOISE, seed=0):
        return np.random.default_rng(seed).normal(self.predict(lesions).signal, noise)

    def with_score(self, x, y, score):
        """The disc there whose signal has this z-score."""
        return disc(x, y, math.sqrt(score * NOISE / math.pi / np.linalg.norm(self.pull(np.array([[x, y]])))))

    def data(self, signal):
        return tf.Measurements(self.rig.samples, dict(zip(self.rig.sources, self.healthy + signal, strict=True)))

    def empty(self, signal, **changes):
        """The fit with no lesion. It allows no optional component, so that the noise model is the stated one."""
        posterior = assumed(**changes).posterior(self, Recording.of(self, self.data(signal), None))
        return replace(posterior.empty(), allowed=frozenset())

    def search_cheaply(self, signal, **changes):
        return search_cheaply(self, self.data(signal), None, assumed(**changes))

    def log_ratios(self, signal, centers, radii):
        """The log likelihood of a disc over that of none, and its z-score, by centre and radius."""
        rows, areas = self.pull(centers).reshape(len(centers), -1) / NOISE, math.pi * radii**2
        scores = np.outer(np.linalg.norm(rows, axis=1), areas)
        return np.outer(rows @ signal.ravel() / NOISE, areas) - scores**2 / 2, scores


PLATE = Plate()


def assumed(noise=NOISE, tolerances=EXACT, **changes):
    return Assumptions(noise and tf.Noise(absolute=noise), tolerances, **changes)


def disc(x, y, radius, **changes):
    return Lesion(SURFACE, np.array([x, y], float), radius, **changes)


def ellipse(x, y, radius, *stretch, **changes):
    return disc(x, y, radius, stretch=np.array(stretch, float), **changes)
