"""The estimator on another experiment, which has no mesh and shares no code with the stationary one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from support import floats

import topo_firedrake as tf
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.inference.assumptions import Assumptions
from topo_firedrake.inference.experiment import Contribution, ErrorFamilies, Prediction, Rig
from topo_firedrake.inference.fit import Fit
from topo_firedrake.inference.lesions.ellipsoid import EllipsoidLesion
from topo_firedrake.inference.lesions.level import LevelLesion
from topo_firedrake.inference.likelihood import PERHAPS_BOUNDED, Likelihood
from topo_firedrake.inference.locating import as_result, locate_in
from topo_firedrake.inference.optimiser import Effort, _step_within, optimised
from topo_firedrake.inference.scan import Scan
from topo_firedrake.inference.selection import Selection
from topo_firedrake.inference.whitening import ErrorBudget

DISC = tf.Disc(1.0)
SURFACE, SAMPLES = Surface.polygon(DISC.boundary_points(200)), DISC.boundary_points(64)
NOISE = tf.Noise(absolute=1e-4)


def fields(points):
    """The field at the samples of a unit mass at each point, in space. Its two components stand for two sources."""
    offsets = SAMPLES - points[:, None]
    return (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).swapaxes(1, 2)


def pull(lesion):
    """The field of a lesion of unit density, by a quadrature over the triangles between its centre and its edges."""
    if isinstance(lesion, LevelLesion):
        arms = DISC.boundary_points(200) @ lesion.frame
    else:
        semi_axes, axes = lesion.axes
        arms = DISC.boundary_points(200) * semi_axes @ axes
    following = np.roll(arms, -1, axis=0)
    areas = (arms[:, 0] * following[:, 1] - arms[:, 1] * following[:, 0]) / 2
    midpoints = arms / 2, following / 2, (arms + following) / 2
    return sum(np.tensordot(areas / 3, fields(lesion.center + points), 1) for points in midpoints)


class Gravity:
    """Masses in a plate, weighed from its rim. It is its own `Signals`."""

    def __init__(self):
        candidates = DISC.interior_points()[:600] * 0.9
        neighbours = np.roll(np.arange(len(SAMPLES)), 1)
        self.rig = Rig(["gx", "gy"], SAMPLES, neighbours, SURFACE, candidates, DISC.depth(candidates))
        self.healthy, self.constants = np.ones((2, len(SAMPLES))), {}
        self.errors, self.table = ErrorFamilies(0 * self.healthy, np.zeros(2)), fields(candidates)

    def with_constants(self, constants):
        return self

    def signals(self, lesions):
        return self

    def products(self, vectors):
        return np.einsum("vsm,csm->vc", vectors, self.table)

    def energies(self, weights):
        return np.einsum("sm,csm->c", weights, self.table**2)

    def at(self, candidates):
        return self.table[candidates]

    def predict(self, lesions):
        if not lesions:
            return Prediction.of_none(self.healthy)
        own, rows = [pull(lesion) for lesion in lesions], []
        for lesion, signal in zip(lesions, own, strict=True):
            for step in 1e-7 * np.eye(len(lesion.scales)):
                # At the edge of what is allowed, only one of the two directions is.
                sign = 1 if lesion.moved(step, 0) else -1
                rows.append((pull(lesion.moved(sign * step, 0) or lesion) - signal) * sign / 1e-7)
        return Prediction(sum(own), np.array(rows), [Contribution(signal, 0.0) for signal in own])


GRAVITY = Gravity()


def disc(x, y, radius):
    return EllipsoidLesion(SURFACE, np.array([x, y]), radius)


def noisy(*lesions, seed=0):
    return np.random.default_rng(seed).normal(sum(map(pull, lesions), 0 * GRAVITY.healthy), NOISE.absolute)


def empty_fit(signal, errors=GRAVITY.errors):
    whitening = ErrorBudget(NOISE, errors, np.ones_like(signal)).whitening(GRAVITY.healthy, signal)
    return Fit(GRAVITY, signal, whitening, GRAVITY.predict(()))


@pytest.mark.parametrize(
    "truths", [[], [disc(0.3, -0.2, 0.06)], [disc(-0.4, 0.3, 0.08), disc(0.5, 0.1, 0.05)]], ids=["none", "one", "two"]
)
def test_a_new_experiment_gets_counts_places_and_error_bars(truths):
    data = tf.Measurements(SAMPLES, dict(zip(GRAVITY.rig.sources, GRAVITY.healthy + noisy(*truths), strict=True)))
    result = as_result(locate_in(GRAVITY, data, None, Assumptions(NOISE, tf.Tolerances()), None, 0.005))
    assert not result.warnings
    for found, truth in zip(result.inclusions, truths, strict=True):
        offset = found.center - truth.center
        assert offset @ np.linalg.solve(found.center_covariance, offset) < 13.8
        assert np.trace(found.center_covariance) < 0.01**2
        assert found.radius == pytest.approx(truth.radius, rel=0.02)


def test_the_same_selection_finds_and_drops_level_lesions():
    truths = [LevelLesion(SURFACE, np.array(center), 0.1) for center in ([-0.4, 0.3], [0.5, 0.1])]
    phantom = LevelLesion(SURFACE, np.array([0, -0.6]), 0.05)
    selection = Selection(lambda *ball: LevelLesion(SURFACE, *ball), Effort(0.01, peaks=1), 0.005, most=5)
    fit = selection.run(empty_fit(noisy(*truths)).with_lesions([truths[0], phantom]))
    centers = sorted(lesion.center.tolist() for lesion in fit.lesions)
    assert centers == pytest.approx(np.array([truth.center for truth in truths]), abs=0.005)


def test_the_optimiser_agrees_with_minpack_and_never_raises_the_cost():
    signal, start = noisy(disc(0.3, -0.2, 0.06)), disc(-0.3, 0.4, 0.02)
    ours = optimised(empty_fit(signal).with_lesions([start]), Effort(1e-8, peaks=1))
    theirs = least_squares(lambda x: (pull(disc(*x)) - signal).ravel(), [0.2, -0.1, 0.05], method="lm").x
    assert [*ours.lesions[0].center, ours.lesions[0].radius] == pytest.approx(theirs, abs=1e-6)
    assert optimised(ours, Effort(1e-12, peaks=1)).cost <= ours.cost


@given(seed=st.integers(0, 1000), rank=st.integers(1, 6), region=floats(1e-3, 1))
def test_no_step_in_the_region_beats_the_chosen_one(seed, rank, region):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(6, rank)) * 10 ** random.uniform(-2, 3, rank)
    hessian, descent = rows @ rows.T, rows @ random.normal(size=rank)
    others = random.normal(size=(200, 6))
    steps = np.vstack(
        [_step_within(region, hessian, descent), region * others / np.linalg.norm(others, axis=1)[:, None]]
    )
    gains = np.sum(steps * (2 * descent - steps @ hessian), axis=1)
    assert np.linalg.norm(steps[0]) <= 1.01 * region
    assert gains[0] >= gains.max() - 1e-9 * abs(gains[0])


def test_the_scan_and_the_whitening_agree_with_a_dense_covariance():
    errors, signal = ErrorFamilies(0 * GRAVITY.healthy, np.array([3e-5, 1e-2])), noisy(disc(0.3, -0.2, 0.02))
    fit = empty_fit(signal, errors)
    shared = np.kron(np.diag(errors.offsets**2), np.ones((len(SAMPLES),) * 2))
    inverse, table = np.linalg.inv(NOISE.absolute**2 * np.eye(signal.size) + shared), GRAVITY.table.reshape(600, -1)
    (scores,), norms = Scan(GRAVITY, fit.whitening).scores(fit.residual[None])
    assert norms**2 == pytest.approx(np.sum(table @ inverse * table, axis=1), rel=1e-6)
    assert scores * norms == pytest.approx(table @ inverse @ signal.ravel(), rel=1e-6)


@pytest.mark.parametrize(("draw", "power"), [("standard_normal", 2), ("random", 8)])
def test_the_law_of_the_noise_is_recognised(draw, power):
    values = getattr(np.random.default_rng(0), draw)(1000)
    law = Likelihood.best((values - values.mean()) / values.std(), PERHAPS_BOUNDED, 0.1)
    assert (law.power, law.scale) == (power, pytest.approx(1, abs=0.05))


@given(seed=st.integers(0, 1000))
def test_a_level_lesions_prior_and_level_have_the_slopes_that_it_gives(seed):
    random = np.random.default_rng(seed)
    ellipse = LevelLesion(SURFACE, random.uniform(-1, 1, 2), 0.3, random.normal(0, 0.3, 2))
    for start in (ellipse, ellipse.freed()):
        lesion, step = (
            start.moved(random.normal(0, 0.03, len(start.scales)), 0),
            random.normal(0, 1e-6, len(start.scales)),
        )
        after, before, points = (
            lesion.moved(step, 0),
            lesion.moved(-step, 0),
            random.normal(lesion.center, 0.3, (20, 2)),
        )
        change = 4 * step @ lesion.prior.rows @ lesion.prior.deviation
        assert after.prior.cost - before.prior.cost == pytest.approx(change, rel=1e-3, abs=1e-9)
        assert after.level(points) - before.level(points) == pytest.approx(2 * lesion.slopes(points) @ step, abs=1e-9)


def test_joined_ellipsoids_keep_their_measure_centroid_and_direction():
    large, small, far = (
        LevelLesion(SURFACE, np.array(center), radius, np.zeros(2))
        for center, radius in [((0.0, 0.0), 0.2), ((0.2, 0.2), 0.1), ((0.5, 0.5), 0.1)]
    )
    both = large.joined(small)
    assert (both.radius**2, *both.center) == pytest.approx((0.05, 0.04, 0.04))
    assert np.abs(np.linalg.eigh(both.frame)[1][:, 1]) == pytest.approx([0.5**0.5] * 2)
    assert (large.touches(small), large.joined(far)) == (True, None)


def test_an_ellipse_keeps_its_shape_as_a_level_lesion():
    ellipse = EllipsoidLesion(SURFACE, np.array([0.1, 0.2]), 0.2, np.array([0.5, -0.3]))
    found = ellipse.inclusion()
    rim = tf.Ellipse(found.semi_axes, found.center, found.angle).boundary_points(30)
    assert LevelLesion.like(ellipse).freed().level(rim) == pytest.approx(0, abs=1e-12)
