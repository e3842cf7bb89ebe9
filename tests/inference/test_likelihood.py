import math

import numpy as np
import pytest
from scipy import stats

from topo_firedrake.inference.noise.covariance import Covariance
from topo_firedrake.inference.noise.likelihood import _PENALTY, PERHAPS_BOUNDED, Likelihood

COUNT = 1000
WHITE = Covariance(np.ones((1, COUNT)), np.empty((0, 1, COUNT)), np.empty((0, 1, COUNT)))
LAWS = [("standard_normal", 2), ("random", 8)]


def errors(draw, deviation):
    values = getattr(np.random.default_rng(0), draw)(COUNT)
    return deviation * (values - values.mean()) / values.std()


@pytest.mark.parametrize(("draw", "power"), LAWS)
def test_the_law_of_the_noise_is_recognised(draw, power):
    assert Likelihood.of(errors(draw, 1), WHITE, PERHAPS_BOUNDED).power == power
    assert Likelihood.of(errors(draw, 1), WHITE).power == 2


@pytest.mark.parametrize(("draw", "power"), LAWS)
@pytest.mark.parametrize("deviation", [0.98, 3])
def test_the_cost_is_the_laws_at_its_likeliest_width_but_no_less_than_the_stated_one(draw, power, deviation):
    values = errors(draw, deviation)
    widths = np.geomspace(1, 4, 1000)[:, None] / stats.gennorm(power).std()
    least = -2 * stats.gennorm.logpdf(values, power, scale=widths).sum(axis=1).max() - COUNT * math.log(2 * math.pi)
    cost = Likelihood.of(values, WHITE, PERHAPS_BOUNDED).cost
    assert cost == pytest.approx(least + _PENALTY * (power > 2), abs=0.01)


@pytest.mark.parametrize("draw", ["standard_normal", "random"])
@pytest.mark.parametrize("deviation", [0.95, 3])
def test_the_slopes_are_those_of_the_cost(draw, deviation):
    random = np.random.default_rng(1)
    covariance = WHITE.with_shared(random.normal(size=(2, 1, COUNT)))
    values, step = np.append(errors(draw, deviation), [0.5, -1]), random.normal(0, 1e-6, COUNT + 2)
    before, law, after = (Likelihood.of(values + side * step, covariance, PERHAPS_BOUNDED) for side in (-1, 0, 1))
    assert after.cost - before.cost == pytest.approx(4 * law.slopes @ step, rel=1e-5)
