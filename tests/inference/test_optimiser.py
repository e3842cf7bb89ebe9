import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plate import NOISE, PLATE, Plate, disc, ellipse
from scipy.optimize import least_squares
from support import floats

from topo_firedrake.errors import ComputationError
from topo_firedrake.inference.posterior.optimiser import _step_within, converged, optimised

TRUTH = disc(0.3, -0.2, 0.06)
SIGNAL = PLATE.signal(TRUTH, noise=0.8 * NOISE)


def test_the_mode_and_its_covariance_agree_with_minpack():
    ours = converged(optimised(PLATE.empty(SIGNAL, count=1).with_lesions([disc(-0.3, 0.4, 0.02)])))
    theirs = least_squares(
        lambda x: (PLATE.predict([disc(*x[:2], np.exp(x[2]))]).signal - SIGNAL).ravel() / NOISE, [0.2, -0.1, -3]
    )
    covariance, (lesion,) = np.linalg.inv(theirs.jac.T @ theirs.jac), ours.lesions
    offset = [*lesion.center, np.log(lesion.radius)] - theirs.x
    assert np.linalg.norm(theirs.jac @ offset) < 0.01  # standard deviations
    assert ours.parameter_covariance == pytest.approx(covariance, abs=1e-3 * covariance.max())


def test_the_prior_pulls_on_a_stretch_as_a_further_residual_would():
    signal = PLATE.signal(ellipse(0.5, 0.2, 0.08, 0.6, -0.4), noise=0.8 * NOISE)
    (ours,) = converged(optimised(PLATE.empty(signal, count=1).with_lesions([ellipse(0.4, 0.1, 0.06, 0, 0)]))).lesions
    theirs = least_squares(
        lambda x: np.append((PLATE.predict([ellipse(*x)]).signal - signal) / NOISE, x[3:] / 0.8), [0.5, 0.2, 0.08, 0, 0]
    )
    assert np.linalg.norm(theirs.jac @ ([*ours.center, ours.radius, *ours.stretch] - theirs.x)) < 0.02


@settings(max_examples=15)
@given(x=floats(-0.6, 0.6), y=floats(-0.6, 0.6), radius=floats(0.005, 0.15))
def test_from_any_start_the_cost_falls_and_the_lesion_stays_inside(x, y, radius):
    start = PLATE.empty(SIGNAL).with_lesions([disc(x, y, radius)])
    first = optimised(start)
    assert optimised(first).cost <= first.cost < start.cost
    assert first.lesions[0].depth > 0


def test_a_prediction_that_fails_only_shortens_the_step():
    class Fragile(Plate):
        calls = 0

        def predict(self, lesions):
            self.calls += bool(lesions)
            if self.calls in (2, 4):
                raise ComputationError("the solver diverged")
            return super().predict(lesions)

    model = Fragile()
    (found,) = optimised(model.empty(SIGNAL).with_lesions([disc(0.2, -0.1, 0.05)])).lesions
    assert model.calls > 4
    assert found.center == pytest.approx(TRUTH.center, abs=0.03)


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


def test_a_lesion_at_the_end_of_the_prior_does_not_hold_up_the_others():
    too_shallow = disc(-0.95, 0, 0.1)
    start = PLATE.empty(PLATE.signal(too_shallow, TRUTH)).with_lesions([disc(-0.9, 0, 0.1), disc(0.1, 0.2, 0.04)])
    stuck = optimised(optimised(start))
    (first, _), (hessian, descent) = stuck.lesions, stuck.normal_equations
    assert first.depth == pytest.approx(0.7 * first.radius, rel=0.02)
    assert descent[3:] @ np.linalg.solve(hessian[3:, 3:], descent[3:]) < 0.1**2  # squared standard deviations
