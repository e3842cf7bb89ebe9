"""A fit's log evidence, against exact Gaussian integrals and quadratures."""

import math
from dataclasses import replace

import numpy as np
import pytest
from dense import deviance, rows_of
from plate import NOISE, PLATE, SURFACE, Plate, disc, ellipse, grid
from scipy.special import logsumexp

import topo_firedrake as tf
from topo_firedrake.inference.forward import Contribution, Prediction
from topo_firedrake.inference.lesions.contrast import Contrast
from topo_firedrake.inference.posterior.count import detection_threshold
from topo_firedrake.inference.posterior.optimiser import optimised

# The prior's probability that a lesion is round, and its standard deviation of each stretch.
ROUND, STRETCH = 0.75, 0.8
# Noise below the stated one is not rescaled, so that the likelihood is a plain Gaussian.
QUIET = 0.5 * NOISE


class Tangent(Plate):
    """Linear in the parameters of an ellipse, so that the posterior is Gaussian."""

    about = ellipse(0.5, 0.2, 0.07, 0, 0)

    def predict(self, lesions):
        if not lesions:
            return Prediction.of_none(self.healthy)
        (lesion,), about, first = lesions, self.about, PLATE.predict([self.about])
        step = [*(lesion.center - about.center), math.log(lesion.radius / about.radius), *lesion.stretch]
        signal = first.signal + np.tensordot(step, first.jacobian[: len(step)], 1)
        return Prediction(signal, first.jacobian[: len(step)], [Contribution(signal, 0.0)])


@pytest.mark.parametrize("is_round", [True, False])
@pytest.mark.parametrize("offsets", [None, 2 * NOISE])
def test_a_linear_model_has_the_exact_gaussian_integral(is_round, offsets):
    model = Tangent()
    signal, first = model.signal(ellipse(0.51, 0.19, 0.072, 0.4, -0.3), noise=QUIET), model.predict([model.about])
    start = disc(0.5, 0.2, 0.07) if is_round else model.about
    empty = model.empty(signal, count=1, tolerances=tf.Tolerances(exact=True, offsets=offsets))
    fit = optimised(empty.with_lesions([start]).rescaled())
    # A flat prior is the limit of a wide normal one, times that one's width.
    wide, count = 100, len(start.scales)
    rows = np.array([wide, wide, wide, STRETCH, STRETCH])[:count, None] * rows_of(first.jacobian[:count])
    by_sample = rows_of(np.ones((1, *signal.shape)), "local") * (offsets or 0)
    matrix = NOISE**2 * np.eye(signal.size) + rows.T @ rows + by_sample.T @ by_sample
    flat = wide**3 * 2 * math.pi / SURFACE.enclosed_measure
    kind = ROUND if is_round else 1 - ROUND
    exact = math.log(kind * flat) - deviance(matrix, (signal - first.signal).ravel()) / 2
    assert fit.log_evidence == pytest.approx(exact, abs=0.01)


def test_no_lesion_has_the_likelihood_of_the_noise():
    signal = PLATE.signal(noise=QUIET)
    exact = -deviance(NOISE**2 * np.eye(signal.size), signal.ravel()) / 2
    assert PLATE.empty(signal).log_evidence == pytest.approx(exact)


@pytest.mark.parametrize(("x", "y"), [(0, 0.1), (0.5, -0.4)])
@pytest.mark.parametrize("rate", [0.005, 1e-5])
def test_the_odds_on_a_disc_are_those_of_a_quadrature(x, y, rate):
    # Laplace's approximation errs by about 10 / z².
    truth = PLATE.with_score(x, y, 50)
    signal = PLATE.signal(truth, noise=QUIET)
    fit = optimised(PLATE.empty(signal, rate=rate).with_lesions([truth]).rescaled())
    steps = np.linspace(-0.1, 0.1, 41)
    logs = PLATE.log_ratios(signal, truth.center + grid(steps, steps), truth.radius * np.exp(steps))[0]
    # So many lesions are expected per unit of area and of log measure, which is twice the log radius.
    density = 4 * detection_threshold(PLATE.rig, rate) ** 2 * rate / SURFACE.enclosed_measure
    log_odds = logsumexp(logs) + math.log(ROUND * density * 2 * (steps[1] - steps[0]) ** 3)
    none = -deviance(NOISE**2 * np.eye(signal.size), signal.ravel()) / 2
    assert fit.log_evidence - none == pytest.approx(log_odds, abs=0.01)


def test_a_linear_step_foresees_the_evidence_at_the_mode():
    model = Tangent()
    signal = model.signal(ellipse(0.505, 0.2, 0.0702, 0.3, 0), noise=QUIET)
    start = model.empty(signal, count=1).with_lesions([model.about])
    foreseen, mode = replace(start.rescaled(), is_linearised=True), optimised(start.rescaled())
    assert mode.log_evidence > start.rescaled().log_evidence + 1
    assert foreseen.log_evidence == pytest.approx(mode.log_evidence, abs=1e-3)
    assert foreseen.center(0)[0] == pytest.approx(mode.lesions[0].center, abs=1e-4)


def test_the_order_of_the_lesions_does_not_matter():
    lesions = [disc(-0.4, 0.3, 0.08), ellipse(0.5, 0.1, 0.06, 0.3, 0)]
    empty = PLATE.empty(PLATE.signal(*lesions))
    first, second = (empty.with_lesions(own).rescaled() for own in (lesions, lesions[::-1]))
    assert first.log_evidence == pytest.approx(second.log_evidence)
    assert first.partial_scores == pytest.approx(second.partial_scores[::-1])
    assert (first.partial_scores < first.scores).all()
    assert first.without(0).rescaled().log_evidence == pytest.approx(
        empty.with_lesions(lesions[1:]).rescaled().log_evidence
    )


@pytest.mark.parametrize(
    ("is_free_form", "other", "count", "is_ruled_out"),
    [(False, 0.02, None, True), (False, 0.02, 2, False), (True, 0.02, None, False), (True, 50, None, True)],
    ids=["ellipses", "ellipses that were asked for", "shapes of one kind", "a plastic and a metal shape"],
)
def test_only_shapes_of_one_kind_may_overlap(is_free_form, other, count, is_ruled_out):
    empty, plastic = PLATE.empty(PLATE.signal(), count=count), Contrast.either()
    lesions = [disc(0, 0, 0.2, contrast=plastic), disc(0.25, 0, 0.1, contrast=replace(plastic, value=other))]
    fit = replace(empty, posterior=replace(empty.posterior, is_free_form=is_free_form), lesions=lesions)
    assert fit.is_ruled_out == is_ruled_out
