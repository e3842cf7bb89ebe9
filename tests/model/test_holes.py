import math

import numpy as np
import pytest
from support import SOURCES, error, meshed

import topo_firedrake as tf

LEFT, RIGHT = tf.Disc(0.4, (0.4, 0)), tf.Polygon([(-0.9, 0), (-0.5, -0.45), (-0.4, 0), (-0.5, 0.45)])
SLICE = tf.Holed(tf.Ellipse((1.3, 1)), [LEFT, RIGHT])
CASE = """format = 1
[domain]
shape = "disc"
radius = 1
{}
[tissue]
conductivity = 1
inclusion_conductivity = 0.1
reaction = 1
[sources]
f = "x"
"""


@pytest.mark.parametrize("domain", [SLICE, tf.Holed(tf.Ball(1), [tf.Ball(0.4, (0.2, 0, 0))])])
def test_the_formulas_agree_with_netgens_mesh(domain):
    mesh = meshed(domain, 0.05 if domain.dim == 2 else 0.2)
    points = np.random.default_rng(0).uniform(-1.1, 1.1, (300, domain.dim))
    assert mesh.measure == pytest.approx(domain.measure, rel=0.02)
    assert mesh.depth(points) == pytest.approx(domain.depth(points), abs=0.02)
    assert domain.depth(domain.boundary_points(50)) == pytest.approx(0, abs=1e-9)


def test_electrodes_are_shared_by_length_and_patches_stay_on_one_loop():
    ring = tf.Holed(tf.Disc(1), [tf.Disc(0.5)])
    for surface, inner in {"all": 4, "epicardium": 0, "endocardium": 12}.items():
        radii = np.linalg.norm(tf.Electrodes(12, surface=surface).on(ring).points, axis=1)
        assert np.sum(radii < 0.75) == inner
    for domain in (ring, meshed(ring, 0.1)):
        patches = tf.Electrodes(12, samples=5, coverage=0.9).on(domain).points.reshape(12, 5, 2)
        assert np.ptp(np.linalg.norm(patches, axis=2), axis=1).max() < 0.01
    shell = tf.Holed(tf.Ball(1), [tf.Ball(0.5)])
    assert np.sum(np.linalg.norm(shell.boundary_points(50), axis=1) < 0.75) == 10


def test_case_files(tmp_path):
    def read(holes):
        (tmp_path / "case.toml").write_text(CASE.format(holes))
        return tf.read_case(tmp_path / "case.toml")

    hole = '[[domain.holes]]\nshape = "disc"\nradius = 0.3\ncenter = [{}, 0]\n'.format
    assert read(hole(-0.4) + hole(0.4)).domain.measure == pytest.approx(0.82 * math.pi)
    for text, message in {
        hole(0.8): "hole 1: it touches or crosses the boundary",
        hole(0) + hole(0.4): "holes 1 and 2 touch or overlap",
        'holes = [{shape = "ball", radius = 0.1}]': "hole 1: in a 2D domain",
        "[domain.holes]": "double brackets",
        hole(0) + '[[inclusions]]\nshape = "disc"\nradius = 0.1\ncenter = [0, 0]': "inclusion 1: it lies outside",
    }.items():
        with pytest.raises(tf.InputError, match=message):
            read(text)


def test_a_lesion_in_the_septum_is_found():
    truth = tf.Disc(0.08, (-0.2, 0.3))
    case = tf.Case(SLICE, tf.Tissue(), SOURCES, [truth], electrodes=tf.Electrodes(48))
    (found,) = tf.locate(case, tf.simulate(case)).inclusions
    assert error(found, truth) < 0.005
    assert found.radius == pytest.approx(0.08, rel=0.05)
