"""Draws of the lesions, against a quadrature of the posterior."""

import numpy as np
import pytest
from plate import NOISE, PLATE, SURFACE, Plate, disc, grid

from topo_firedrake.inference.posterior.count import FALSE_ALARM_RATE, detection_threshold
from topo_firedrake.inference.results.draws import draws_of

COUNT = 200


@pytest.fixture(autouse=True)
def few_particles(monkeypatch):
    """For the modes that are seldom drawn, which would take most of the time."""
    monkeypatch.setattr("topo_firedrake.inference.results.draws._FEWEST_PARTICLES", 20)


def quadrature(model, signal, least_score=0):
    """Nodes (x, y, log radius), and the likelihood ratio times their share of the area and their log measure."""
    centers, logs = grid(*[np.arange(-1, 1, 0.025)] * 2), np.arange(-6.5, -3, 0.02)
    centers = centers[np.linalg.norm(centers, axis=1) < 0.98]
    ratios, scores = model.log_ratios(signal, centers, np.exp(logs))
    nodes = np.column_stack([np.repeat(centers, len(logs), axis=0), np.tile(logs, len(centers))])
    return nodes, (np.exp(ratios) * (scores > least_score)).ravel() * 0.025**2 / SURFACE.enclosed_measure * 2 * 0.02


def assert_follow(draws, nodes, weights):
    """To three standard errors, if half of the draws are effective."""
    ours = np.array([[*own.center, np.log(own.radius)] for inclusions in draws.inclusions for own in inclusions])
    mean, error = np.average(nodes, axis=0, weights=weights), 3 / (len(ours) / 2) ** 0.5
    deviations = np.average((nodes - mean) ** 2, axis=0, weights=weights) ** 0.5
    assert (ours.mean(axis=0) - mean) / deviations == pytest.approx(0, abs=error)
    assert ours.std(axis=0) == pytest.approx(deviations, rel=error / 2**0.5)


@pytest.mark.parametrize("model", [PLATE, Plate(is_mirrored=True)], ids=["one mode", "mirror images that overlap"])
def test_a_doubtful_lesion_is_drawn_as_often_and_where_the_posterior_has_it(model):
    # Noise below the stated one is not rescaled, so that the likelihood is a plain Gaussian.
    signal = model.signal(model.with_score(0.3, 0.4, 2.9), noise=0.2 * NOISE)
    draws = draws_of(model.search_cheaply(signal).explanations, COUNT, 0)
    threshold = detection_threshold(model.rig, FALSE_ALARM_RATE)
    nodes, weights = quadrature(model, signal, threshold)
    odds = 4 * threshold**2 * FALSE_ALARM_RATE * weights.sum()
    assert 0.3 < odds < 3
    assert np.mean(list(map(len, draws.inclusions))) == pytest.approx(odds / (1 + odds), abs=0.05)
    assert_follow(draws, nodes, weights)


def test_under_a_fixed_count_the_draws_follow_the_likelihood():
    signal = PLATE.signal(PLATE.with_score(-0.5, 0.2, 7), noise=0.2 * NOISE)
    draws = draws_of(PLATE.search_cheaply(signal, count=1).explanations, COUNT // 2, 0)
    assert set(map(len, draws.inclusions)) == {1}
    assert_follow(draws, *quadrature(PLATE, signal))


def test_a_seed_repeats_the_draws_and_the_chance_is_their_share():
    explanations = PLATE.search_cheaply(PLATE.signal(disc(0.3, -0.2, 0.06))).explanations
    first, again, other = (draws_of(explanations, 20, seed) for seed in (1, 1, 2))
    centers = [[own.center.tolist() for (own,) in draws.inclusions] for draws in (first, again, other)]
    assert centers[0] == centers[1] != centers[2]
    assert (first.method, first.seed, len(first.inclusions)) == ("smc", 1, 20)
    points = np.column_stack([np.linspace(0.3, 0.5, 21), np.full(21, -0.2)])
    assert first.chance(points) == pytest.approx(np.mean([own.contains(points) for (own,) in first.inclusions], axis=0))
    assert first.chance(points)[[0, -1]].tolist() == [1, 0]
