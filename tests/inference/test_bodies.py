"""What is reported of level lesions, on shapes whose measures are known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from support import box, meshed

import topo_firedrake as tf
from topo_firedrake.geometry.simplices import SimplexMesh, row_numbers
from topo_firedrake.inference.bodies import _WIDENING, Bodies
from topo_firedrake.inference.experiment import Contribution, Prediction
from topo_firedrake.inference.fit import Fit
from topo_firedrake.inference.lesions.level import LevelLesion
from topo_firedrake.inference.resolving import Fineness
from topo_firedrake.inference.whitening import Whitening


def bodies(mesh, *balls, noise=0.01):
    """Each parameter is read directly, with this error."""
    lesions = [LevelLesion(mesh.surface, np.array(center, float), radius) for center, radius in balls]
    count = sum(len(lesion.scales) for lesion in lesions)
    ones = np.ones((1, 40))
    whitening = Whitening(noise**2 * ones, ones, 0 * ones, 0 * ones, tf.Noise(), False, ones > 0, np.empty((0, 1, 40)))
    prediction = Prediction(ones, np.eye(count, 40)[:, None], [Contribution(ones, 0)] * len(lesions))
    rig = SimpleNamespace(neighbours=np.roll(np.arange(40), 1))
    experiment = SimpleNamespace(mesh=mesh, domain=mesh, rig=rig, insulation=lambda _: 0, fineness=Fineness(1, 0))
    return Bodies(Fit(experiment, ones, whitening, prediction, lesions))


def test_half_a_ball_on_the_wall_is_closed_and_has_its_volume_and_centroid():
    own = bodies(box(12, 12, 12), ([0.52, 0.47, 0], 0.3))
    (found,) = own.inclusions
    assert found.volume == pytest.approx(2 / 3 * math.pi * 0.3**3, rel=0.015)
    assert found.center == pytest.approx([0.52, 0.47, 3 / 8 * 0.3], abs=1e-3)
    assert found.wall == "reaches"
    edges = found.surface["triangles"][:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    assert (np.bincount(row_numbers(np.vstack([edges, edges[:, ::-1]]))) == 2).all()
    points = np.random.default_rng(0).uniform(0, 1, (5000, 3))
    clear = np.abs(own.level(points)) > 0.02
    assert np.array_equal(found.contains(points)[clear], own.level(points)[clear] > 0)
    assert np.array_equal(own.numbers(np.array([[0.5, 0.5, 0], [0.1, 0.1, 0]])), [1, 0])
    assert (found.band[found.surface["vertices"][:, 2] > 0] > 0).all()
    assert (found.band == 0).any()


@pytest.mark.parametrize(("radius", "wall"), [(0.1, "none"), (0.2, "through")])
def test_a_thin_wall_is_gone_through(radius, wall):
    cube = box(16, 16, 5)
    (found,) = bodies(SimplexMesh(cube.points * [1, 1, 0.3], cube.cells), ([0.5, 0.5, 0.15], radius)).inclusions
    assert found.wall == wall


def test_a_corner_is_not_gone_through():
    assert bodies(box(30, 30), ([0, 0], 0.4)).inclusions[0].wall == "reaches"


def test_a_layer_along_the_wall_does_not_go_through_it():
    arc = [((math.cos(turn), math.sin(turn)), 0.2) for turn in np.linspace(0, 2.4, 13)]
    assert [found.wall for found in bodies(meshed(tf.Disc(1), 0.08), *arc).inclusions] == ["reaches"]


def test_lesions_that_overlap_are_one_inclusion_and_may_enclose_a_hole():
    ring = [(0.5 + 0.2 * np.array([math.cos(turn), math.sin(turn)]), 0.11) for turn in np.arange(8) * math.pi / 4]
    large, small = bodies(box(60, 60), ([0.08, 0.08], 0.05), *ring).inclusions
    assert small.area == pytest.approx(math.pi * 0.05**2, rel=0.01)
    assert (len(large.holes), small.holes) == (1, None)
    assert large.contains(np.array([[0.5, 0.5], [0.7, 0.5]])).tolist() == [False, True]
    assert len(large.band) == len(large.outline) + len(large.holes[0])


def test_error_bars_follow_the_parameters():
    (narrow,), (wide,) = (bodies(box(60, 60), ([0.5, 0.5], 0.3), noise=noise).inclusions for noise in (0.05, 0.1))
    spread = np.sqrt(wide.center_covariance[0, 0] - narrow.center_covariance[0, 0]) / math.sqrt(0.1**2 - 0.05**2)
    # The area goes with the square of the radius, whose logarithm has the same error as the centre.
    reach = 1.96 * 0.1 * spread * _WIDENING[2]
    assert np.log(wide.area_interval[1] / wide.area) == pytest.approx(2 * reach, rel=0.02)
    assert wide.band == pytest.approx(reach * math.hypot(1, 0.3), rel=0.02)
    assert spread >= 1 - 1e-3
