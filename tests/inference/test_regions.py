"""What is reported of lesions on a mesh, on shapes whose measures are known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from support import box, meshed

import topo_firedrake as tf
from topo_firedrake.geometry.simplices import SimplexMesh, row_numbers
from topo_firedrake.inference.forward import Prediction
from topo_firedrake.inference.lesions.ellipsoid import Lesion
from topo_firedrake.inference.posterior.fit import Fit
from topo_firedrake.inference.results.regions import Regions


class Stated(Fit):
    """Lesions that are given and not fitted, so that no recording is needed."""

    scores = property(lambda fit: np.ones(len(fit.lesions)))
    step = property(lambda fit: 0 * fit.scales)


def regions(mesh, *balls, error=0.01, bias=0, displacement=0):
    """Each parameter has this standard error, and the mesh shifts a surface by `bias` cells."""
    lesions = [Lesion(mesh.surface, np.array(center, float), radius, may_cross=True) for center, radius in balls]
    model = SimpleNamespace(domain=mesh, surface_error=lambda lesion, is_on_wall: bias)
    fit = Stated(None, model, lesions, Prediction(None, None, mesh=mesh), None, None)
    return Regions(fit, error**2 * np.eye(len(fit.scales)), displacement)


def test_half_a_ball_on_the_wall_is_closed_and_has_its_volume_and_centroid():
    own = regions(box(12, 12, 12), ([0.52, 0.47, 0], 0.3))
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
    (found,) = regions(SimplexMesh(cube.points * [1, 1, 0.3], cube.cells), ([0.5, 0.5, 0.15], radius)).inclusions
    assert found.wall == wall


def test_a_corner_is_not_gone_through():
    assert regions(box(30, 30), ([0, 0], 0.4)).inclusions[0].wall == "reaches"


def test_a_layer_along_the_wall_does_not_go_through_it():
    arc = [((math.cos(turn), math.sin(turn)), 0.2) for turn in np.linspace(0, 2.4, 13)]
    assert [found.wall for found in regions(meshed(tf.Disc(1), 0.08), *arc).inclusions] == ["reaches"]


def test_lesions_that_overlap_are_one_inclusion_and_may_enclose_a_hole():
    ring = [(0.5 + 0.2 * np.array([math.cos(turn), math.sin(turn)]), 0.11) for turn in np.arange(8) * math.pi / 4]
    large, small = regions(box(60, 60), ([0.08, 0.08], 0.05), *ring).inclusions
    assert small.area == pytest.approx(math.pi * 0.05**2, rel=0.01)
    assert (len(large.holes), small.holes) == (1, None)
    assert large.contains(np.array([[0.5, 0.5], [0.7, 0.5]])).tolist() == [False, True]
    assert len(large.band) == len(large.outline) + len(large.holes[0])


def test_error_bars_follow_the_parameters():
    (found,) = regions(box(60, 60), ([0.5, 0.5], 0.3), error=0.1).inclusions
    # The centre's parameters are in half-widths, and the area goes with the square of the radius.
    assert found.center_covariance == pytest.approx(0.05**2 * np.eye(2), abs=1e-5)
    assert np.log(found.area_interval[1] / found.area) == pytest.approx(2 * 1.96 * 0.1, rel=0.02)
    assert found.band == pytest.approx(1.96 * 0.1 * math.hypot(0.5, 0.3), rel=0.02)


def test_the_meshs_bias_widens_the_area_and_a_displacement_does_not():
    mesh, ball = box(60, 60), ([0.5, 0.5], 0.3)
    (biased,) = regions(mesh, ball, error=0, bias=0.5).inclusions
    shift = 1.96 * 0.5 * mesh.sizes.mean()
    assert biased.band == pytest.approx(shift, rel=0.02)
    assert biased.radius_interval[1] - biased.radius == pytest.approx(shift, rel=0.05)
    (displaced,) = regions(mesh, ball, error=0, displacement=0.02).inclusions
    assert np.trace(displaced.center_covariance) == pytest.approx(0.02**2)
    assert displaced.area_interval == pytest.approx([displaced.area] * 2)
