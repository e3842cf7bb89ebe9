import numpy as np
import pytest
from support import box

import topo_firedrake as tf
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.gradient.patches import measured_patches

DISC = tf.Disc(1.0)
CIRCLE = Surface.polygon(DISC.boundary_points(400))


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
