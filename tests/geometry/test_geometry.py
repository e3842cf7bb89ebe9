import numpy as np
import pytest
from hypothesis import given, settings
from support import box_mesh, floats

import topo_firedrake as tf
from topo_firedrake.geometry import bisection
from topo_firedrake.geometry.simplices import SimplexMesh, oriented
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.gradient.patches import measured_patches
from topo_firedrake.physics.polarization import polarization

DISC = tf.Disc(1.0)
CIRCLE = Surface.polygon(DISC.boundary_points(400))


def box(*divisions):
    points, cells = box_mesh(*divisions)
    return bisection.with_parents(SimplexMesh(points, oriented(points, cells)))


@pytest.mark.parametrize(
    "shape",
    [
        tf.Ellipse((0.4, 1.0), (1, 2), 25),
        tf.Polygon([(0, 2), (1, 2), (1, 1), (2, 1), (2, 0), (0, 0), (0, 2)]),
        tf.Ball(2, (1, 0, 0)),
        tf.Ventricle((2, 5), (3.2, 6), 1),
        box(2, 3, 2),
    ],
    ids=lambda shape: type(shape).__name__,
)
def test_shapes_agree_with_brute_force(shape):
    low, high = shape.bounds
    points = np.random.default_rng(1).uniform(low - 0.1, high + 0.1, (20_000, shape.dim))
    assert shape.contains(points).mean() * np.prod(high - low + 0.2) == pytest.approx(shape.measure, rel=0.03)
    rim = shape.boundary_points(3000)
    brute = np.linalg.norm(points[:200, None] - rim, axis=2).min(axis=1)
    assert np.abs(shape.depth(rim)).max() < 1e-9
    assert np.all(np.abs(shape.depth(points[:200])) <= brute + 1e-12)
    assert np.abs(shape.depth(points[:200])) == pytest.approx(brute, abs=0.07 * shape.half_width)


def test_polygon_centroid():
    assert tf.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]).center == pytest.approx((5 / 6, 5 / 6))


@pytest.mark.parametrize("inclusion", [tf.Disc(0.1, (0.37, 0.52)), tf.Ball(0.2, (0.4, 0.5, 0.55))], ids=["2D", "3D"])
def test_refining_and_cutting_keep_the_mesh_conforming(inclusion):
    coarse = box(*[2] * inclusion.dim)
    fine = bisection.refine_uniformly(coarse)
    assert len(fine.cells) == len(coarse.cells) * 2**inclusion.dim
    fine = bisection.refine_to(fine, lambda points: inclusion.radius / 3 + 0.4 * np.abs(inclusion.depth(points)))
    cut, inside = bisection.cut_along(fine, inclusion)
    assert cut.volumes.min() > 0
    assert cut.surface.areas.sum() == pytest.approx(2 * inclusion.dim)  # a hanging node would add inner facets
    assert np.bincount(cut.cell_data["parent"], cut.volumes) == pytest.approx(coarse.volumes)
    assert cut.volumes[inside].sum() == pytest.approx(inclusion.measure, rel=2e-3)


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


def lengths(samples, labels=None):
    patches = measured_patches(DISC, CIRCLE, samples, labels)
    return np.bincount(patches.patch, patches.weights) / (2 * np.pi)


def test_patches_span_their_samples_and_gaps_stay_unmeasured():
    arcs = tf.Electrodes(8, 9, 1 / 6).on(DISC)
    order = np.random.default_rng(0).permutation(72)
    assert lengths(arcs.points[order], arcs.electrodes[order]) == pytest.approx([1 / 48] * 8, rel=1e-3)
    assert lengths(arcs.points) == pytest.approx([1 / 6], rel=1e-3)
    assert lengths(DISC.boundary_points(64)) == pytest.approx([1], rel=1e-3)
    assert lengths(DISC.boundary_points(64)[:33]) == pytest.approx([0.5], rel=1e-3)
    assert lengths(DISC.project(np.random.default_rng(0).normal(size=(200, 2)))) == pytest.approx([1], rel=1e-3)
    assert lengths(DISC.boundary_points(4), np.array(list("abcd"))) == pytest.approx([0.25] * 4, rel=1e-3)


def test_a_patch_may_span_more_than_half_but_never_closes_its_largest_gap():
    samples = DISC.boundary_points(16)[[0, 1, 2, 8, 9]]
    assert lengths(samples, np.array(list("aaaaa"))) == pytest.approx([9 / 16], rel=1e-3)
    assert lengths(samples[[0, 1, 3, 4]], np.array(list("aabb"))) == pytest.approx([1 / 16] * 2, rel=1e-3)


def test_in_3d_only_the_sampled_face_is_measured():
    cube = box(6, 6, 6)
    face = np.column_stack([(np.indices((8, 8)).reshape(2, -1).T + 0.5) / 8, np.zeros(64)])
    patches = measured_patches(cube, cube.surface, face, None)
    assert patches.weights[patches.points[:, 2] == 0].sum() == pytest.approx(1)
    assert patches.points[:, 2].max() < 0.2
