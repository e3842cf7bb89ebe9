"""Lesions' parameters and priors: ellipsoids, and the free forms that start from them."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plate import disc, ellipse
from support import box

import topo_firedrake as tf
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.inference.lesions.contrast import Contrast
from topo_firedrake.inference.lesions.ellipsoid import Lesion, stretch_basis
from topo_firedrake.inference.lesions.level_set import FreeForm

# Half-widths other than 1, so that the unit of the centre's parameters shows.
SURFACES = {2: Surface.polygon(tf.Disc(3.0).boundary_points(48)), 3: box(2, 2, 2).surface}


def drawn(random, dim, contrast=None):
    surface, stretch = SURFACES[dim], random.normal(0, 0.3, len(stretch_basis(dim)))
    center = surface.enclosed_centroid + surface.half_width * random.uniform(-1, 1, dim)
    return Lesion(surface, center, 0.3 * surface.half_width, stretch, Contrast(contrast), may_cross=True)


@settings(max_examples=40)
@given(seed=st.integers(0, 1000), dim=st.sampled_from([2, 3]), contrast=st.sampled_from([None, 0.3]))
def test_the_prior_and_the_level_have_the_slopes_that_it_gives(seed, dim, contrast):
    random = np.random.default_rng(seed)
    ellipsoid = drawn(random, dim, contrast)
    for start in (ellipsoid, FreeForm.like(ellipsoid)):
        lesion = start.moved(random.normal(0, 0.03, len(start.scales)))
        step, points = random.normal(0, 1e-6, len(start.scales)), random.normal(lesion.center, lesion.radius, (20, dim))
        after, before, slopes = lesion.moved(step), lesion.moved(-step), lesion.slopes(points)
        change = 4 * step @ lesion.prior.rows @ lesion.prior.deviation
        assert after.prior.cost - before.prior.cost == pytest.approx(change, rel=1e-3, abs=1e-9)
        assert after.level(points) - before.level(points) == pytest.approx(2 * slopes @ step[: len(slopes.T)], abs=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_nudging_is_a_step_of_each_parameter(dim):
    lesion = drawn(np.random.default_rng(0), dim, 0.3)
    steps = 0.01 * np.eye(len(lesion.scales) + 1, len(lesion.scales), -1)
    for step, center, radius, shape, contrast in zip(steps, *lesion.nudged(0.01), strict=True):
        moved = lesion.moved(step)
        assert (*center, contrast) == pytest.approx((*moved.center, moved.contrast.value))
        assert radius * shape == pytest.approx(moved.frame)
        assert math.prod(moved.axes[0]) == pytest.approx(radius**dim)


def test_an_ellipse_keeps_its_shape_as_an_inclusion_and_as_a_free_form():
    lesion = ellipse(0.1, 0.2, 0.2, 0.5, -0.3)
    found = lesion.inclusion()
    rim = tf.Ellipse(found.semi_axes, found.center, found.angle).boundary_points(30)
    assert lesion.level(rim) == pytest.approx(0, abs=1e-12)
    assert FreeForm.like(lesion).level(rim) == pytest.approx(0, abs=1e-12)


def test_only_a_lesion_that_may_cross_moves_onto_the_wall():
    outwards = np.array([0.45, 0, 0])
    assert disc(0.5, 0, 0.1).moved(outwards) is None
    assert disc(0.5, 0, 0.1, may_cross=True).moved(outwards).center == pytest.approx([0.95, 0])
    assert disc(0.97, 0, 0.1).moved(np.array([-0.01, 0, 0])).center == pytest.approx([0.96, 0])


@pytest.mark.parametrize("step", [[0, 0, -10, 0, 0], [0, 0, 4, 0, 0], [0, 0, 0, 2, 2]], ids=["tiny", "huge", "needle"])
def test_the_prior_ends(step):
    assert ellipse(0, 0, 0.1, 0, 0, may_cross=True).moved(np.array(step)) is None


def test_the_kinds_probabilities_add_up_to_one():
    stated = Contrast(may_be_wrong=True)
    discs = [disc(0, 0, 0.1, contrast=own) for own in (stated, stated.toggled())]
    assert sum(own.kind_probability + own.stretched().kind_probability for own in discs) == pytest.approx(1)
    assert sum(FreeForm.like(own).kind_probability for own in discs) == pytest.approx(1)


@pytest.mark.parametrize(("x", "overlap"), [(0.29, True), (0.31, False)])
def test_discs_overlap_when_they_are_nearer_than_their_radii(x, overlap):
    large, small = disc(0, 0, 0.2), disc(x, 0, 0.1)
    assert (large.nearness(small) > 0, small.nearness(large) > 0) == (overlap, overlap)
