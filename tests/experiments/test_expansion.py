"""The expansion against the full equations, and its Jacobian against its own differences."""

from functools import cache

import numpy as np
import pytest
from support import reference

import topo_firedrake as tf
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.experiments.stationary.problems import expanded
from topo_firedrake.inference.lesions.ellipsoid import Lesion


@cache
def expansion(name):
    case, data = reference(name)
    return expanded(Runtime(), case, data, list(case.sources)).expansion


def close_pair(name):
    surface = expansion(name).rig.surface
    return [
        Lesion(surface, np.array([0.3, 0.1]), 0.04, np.array([0.3, -0.2])),
        Lesion(surface, np.array([0.36, 0.21]), 0.03),
    ]


@pytest.mark.parametrize("name", ["disc-b", "fibres"])
def test_the_jacobian_holds_the_coupling_between_lesions(name):
    def coupling(lesions):
        """What the pair gives beyond the sum of its parts."""
        pair, *parts = map(expansion(name).predict, [lesions, lesions[:1], lesions[1:]])
        return pair.signal - sum(part.signal for part in parts), pair.jacobian - np.vstack([p.jacobian for p in parts])

    lesions = close_pair(name)
    rows = iter(coupling(lesions)[1])
    for lesion in lesions:
        for step in 1e-5 * np.eye(len(lesion.scales)):
            after, before = (
                coupling([other.moved(sign * step, 0) if other is lesion else other for other in lesions])[0]
                for sign in (1, -1)
            )
            difference = (after - before) / 2e-5
            assert np.linalg.norm(next(rows) - difference) < 0.01 * np.linalg.norm(difference)


def test_coupled_lesions_are_nearer_to_the_full_equations_than_separate_ones():
    (case, data), experiment, lesions = reference("disc-b"), expansion("disc-b"), close_pair("disc-b")
    found = lesions[0].inclusion()
    shapes = [tf.Ellipse(found.semi_axes, found.center, found.angle), tf.Disc(lesions[1].radius, lesions[1].center)]
    full = tf.simulate(tf.Case(case.domain, case.tissue, case.sources, shapes), at=data).table(list(case.sources))
    signal = full - experiment.healthy
    coupled = np.linalg.norm(experiment.predict(lesions).signal - signal)
    separate = np.linalg.norm(sum(experiment.predict([lesion]).signal for lesion in lesions) - signal)
    assert coupled < separate / 3


def test_a_prediction_depends_on_the_lesions_alone():
    experiment, lesions = expansion("disc-b"), close_pair("disc-b")
    first = experiment.predict(lesions).signal
    experiment.predict(lesions[:1])
    assert experiment.predict(lesions[::-1]).signal == pytest.approx(first, abs=1e-15)
