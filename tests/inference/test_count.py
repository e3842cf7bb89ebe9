"""The prior on the number of lesions."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plate import PLATE
from scipy import stats
from support import floats

from topo_firedrake.inference.posterior.count import detection_threshold, log_detectable, log_prior_odds
from topo_firedrake.inference.posterior.optimiser import optimised
from topo_firedrake.inference.results.resolution import Sensitivity

RIG = PLATE.rig


@pytest.mark.parametrize("rate", [0.2, 0.005, 1e-9])
def test_the_threshold_shares_the_rate_among_the_independent_tests(rate):
    assert stats.norm.sf(detection_threshold(RIG, rate)) * len(RIG.candidates) ** 0.5 == pytest.approx(rate)


def test_a_lesion_counts_by_the_probability_that_it_is_detectable():
    assert log_detectable(4, [4, 2.5, 50]) == pytest.approx(math.log(0.5) + stats.norm.logsf(1.5))
    assert -math.inf < log_detectable(50, [0]) < -100


@settings(max_examples=30)
@given(scores=st.lists(floats(0, 100), max_size=4), rate=floats(1e-9, 0.1))
def test_lesions_are_independent_and_a_lower_rate_is_against_them(scores, rate):
    assert log_prior_odds(RIG, rate, scores) == pytest.approx(sum(log_prior_odds(RIG, rate, [own]) for own in scores))
    assert log_prior_odds(RIG, rate / 2, scores) <= log_prior_odds(RIG, rate, scores)


@pytest.mark.parametrize("rate", [0.1, 0.01])
def test_noise_makes_a_lesion_more_probable_than_none_at_about_the_stated_rate(rate):
    """By a quadrature over the candidates, and over the true z-scores from the threshold on."""
    rows, threshold = PLATE.table.reshape(len(PLATE.table), -1), detection_threshold(RIG, rate)
    noise = np.random.default_rng(0).normal(size=(round(100 / rate), rows.shape[1]))
    fitted, step = noise @ (rows / np.linalg.norm(rows, axis=1, keepdims=True)).T, 0.03
    known, true = np.linspace(-6, 6, 241), threshold * np.exp(step * (np.arange(40) + 0.5))
    integrals = np.interp(fitted, known, np.exp(np.outer(known, true) - true**2 / 2).sum(axis=1) * step)
    density = math.exp(log_prior_odds(RIG, rate, [100])) / (2 * math.sqrt(2 * math.pi))
    assert rate / 2 < np.mean(density * integrals.mean(axis=1) > 1) < 2 * rate


@pytest.mark.parametrize("rate", [0.05, 1e-4])
@pytest.mark.parametrize("point", [(0.1, 0), (0.5, -0.5)])
def test_at_the_reported_threshold_a_lesion_is_as_probable_as_none(rate, point):
    threshold = Sensitivity.at(PLATE.empty(0 * PLATE.healthy, rate=rate), np.array(point, float)).threshold
    truth = PLATE.with_score(*point, threshold)
    empty = PLATE.empty(PLATE.signal(truth, noise=0), rate=rate)
    fit = optimised(empty.with_lesions([truth]).rescaled())
    # Lesions that are not round add about half of their share of the prior.
    assert fit.log_evidence - math.log(truth.kind_probability) / 2 == pytest.approx(empty.log_evidence, abs=0.01)
