import numpy as np
import pytest
from hypothesis import given, settings
from support import floats

import topo_firedrake as tf
from topo_firedrake.physics.polarization import polarization


@settings(max_examples=30)
@given(a=floats(0.1, 1), b=floats(0.1, 1), angle=floats(-180, 180), inside=floats(1e-4, 5))
def test_polarization_of_an_ellipse(a, b, angle, inside):
    rotation, k = tf.Ellipse((a, b), angle=angle).rotation, 2.0
    own = (k - inside) * k * np.diag([(a + b) / (k * a + inside * b), (a + b) / (k * b + inside * a)])
    assert polarization(k * np.eye(2), inside, rotation * [a, b]) == pytest.approx(
        rotation @ own @ rotation.T, abs=1e-9
    )


def test_polarization_of_a_ball_a_spheroid_and_a_disc_among_fibres():
    def along_axes(outside, factors):
        return np.diag((outside - 0.1) / (1 + factors * (0.1 - outside) / outside))

    assert polarization(np.eye(3), 0.1, np.eye(3)) == pytest.approx(0.9 * 3 / 2.1 * np.eye(3))
    e = np.sqrt(1 - 1 / 9)
    long = (1 - e**2) / e**3 * (np.arctanh(e) - e)
    expected = along_axes(np.ones(3), np.array([long, (1 - long) / 2, (1 - long) / 2]))
    assert polarization(np.eye(3), 0.1, np.diag([3.0, 1, 1])) == pytest.approx(expected)
    fibres = np.array([4.0, 1.0])
    assert polarization(np.diag(fibres), 0.1, np.eye(2)) == pytest.approx(along_axes(fibres, np.array([2 / 3, 1 / 3])))
