"""Walls, fibres and segments, on hearts for which they are known."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from hearts import BASE, INNER, OUTER, heart, in_wall, within
from scipy.spatial.transform import Rotation
from support import box, meshed

import topo_firedrake as tf
from topo_firedrake.anatomy.segments import NAMES
from topo_firedrake.anatomy.tables import Anatomy
from topo_firedrake.anatomy.ventricles import Ventricles, atlas_of, fibres_in
from topo_firedrake.geometry.simplices import SimplexMesh, oriented
from topo_firedrake.geometry.trees import search_tree

# By segment, its middle's angle from the septum and its height.
MIDDLES = {
    **{1 + step: (90 - 60 * step, 5 / 6) for step in range(6)},
    **{7 + step: (90 - 60 * step, 1 / 2) for step in range(6)},
    **{13 + step: (90 - 90 * step, 1 / 6) for step in range(4)},
    17: (0, -0.08),
}


def atlas(mesh, **landmarks):
    return Ventricles.of(mesh, Anatomy(**landmarks)).atlas


def segments(found, mirror=1):
    points = [in_wall(mirror * angle, height) for angle, height in MIDDLES.values()]
    return found.segments[search_tree(found.points).query(points)[1]].tolist()


def test_two_ventricles_settle_every_segment():
    found = atlas(heart())
    assert segments(found) == list(MIDDLES)
    assert (NAMES[2], NAMES[11], NAMES[16]) == ("basal anteroseptal", "mid inferolateral", "apical lateral")
    assert np.mean(found.is_right == ~within(found.points, OUTER + 1.5)) > 0.95
    depths = (np.linalg.norm(found.points[:, :2], axis=1) - INNER[0]) / (OUTER - INNER)[0]
    is_middle = (np.abs(found.points[:, 2]) < 8) & ~found.is_right
    assert np.median(np.abs(found.depths - depths)[is_middle]) < 0.1


@pytest.mark.parametrize("seed", [0, 1])
def test_turning_and_shifting_changes_no_segment(seed):
    turned = replace(heart(), points=Rotation.random(rng=seed).apply(heart().points) + 500 * seed)
    assert np.mean(atlas(turned).segments == atlas(heart()).segments) > 0.98


def test_a_mirrored_mesh_needs_its_anterior_wall():
    points = heart().points * [1, -1, 1]
    mirrored = SimplexMesh(points, oriented(points, heart().cells))
    assert segments(atlas(mirrored, anterior=(0, -30, 0)), mirror=-1) == list(MIDDLES)


@pytest.mark.parametrize(
    ("kind", "asked", "landmarks"),
    [
        ("one", "septum", {"septum": (25, 0, 0)}),
        ("closed", "base", {"septum": (25, 0, 0), "base": (0, 0, BASE)}),
        ("alike", "left", {"left": (0, 0, 0)}),
    ],
)
def test_what_the_geometry_leaves_open_is_asked_for_by_name(kind, asked, landmarks):
    with pytest.raises(tf.InputError, match=rf"\[anatomy\] {asked}"):
        atlas(heart(kind))
    assert atlas_of(heart(kind), heart(kind), Anatomy()) is None
    assert segments(atlas(heart(kind), **landmarks)) == list(MIDDLES)


def test_a_lone_cavity_cannot_be_the_right_one():
    with pytest.raises(tf.InputError, match="only cavity is marked as the right one"):
        atlas(heart("one"), right=(0, 0, 0))


def test_tagged_facets_settle_it_too(tmp_path):
    mesh, surface = heart("alike"), heart("alike").surface
    facets = search_tree(mesh.points).query(surface.vertices)[1][surface.facets]
    is_top = surface.centroids[:, 2] > BASE - 0.1
    left, right = (within(surface.centroids, INNER + 4, x) & ~is_top for x in (0, 52))
    tags = [np.select([left, right, is_top], [6, 7, 5], 8), np.ones(len(mesh.cells), int)]
    names = {name: np.array([tag, 2]) for tag, name in enumerate(["BASE", "ENDO_LV", "ENDO_RV", "EPI"], 5)}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    whole = meshio.Mesh(mesh.points / 10, [("triangle", facets), ("tetra", mesh.cells)], {}, data, names)
    whole.write(tmp_path / "heart.msh", "gmsh22", binary=False)
    tagged = tf.read_mesh(tmp_path / "heart.msh", 10)
    assert segments(atlas(tagged)) == list(MIDDLES)
    swapped = atlas(tagged, left=7, right="ENDO_LV")
    assert swapped.points[swapped.is_right, 0].mean() < 5
    with pytest.raises(tf.InputError, match="no facet has the tag 'ENDO_L'"):
        atlas(tagged, left="ENDO_L")


@pytest.mark.parametrize("helix", [(60, -60), (40, -70)])
def test_fibres_turn_from_a_right_handed_helix_inside_to_a_left_handed_one_outside(helix):
    shape = tf.Ventricle(INNER[1:], OUTER[1:], BASE)
    mesh = meshed(shape, 5)
    fibres, points = fibres_in(mesh, shape, "rule", Anatomy(helix=helix)), mesh.centroids
    radii, is_middle = np.linalg.norm(points[:, :2], axis=1), np.abs(points[:, 2]) < 10
    around = np.cross([0, 0, 1], points) / radii[:, None]
    angles = np.degrees(np.arctan(fibres[:, 2] / np.sum(fibres * around, axis=1)))
    exact = helix[0] + np.diff(helix) * np.log(radii / INNER[0]) / np.log(OUTER[0] / INNER[0])  # as in a cylinder
    assert np.abs(angles - exact)[is_middle].mean() < 5
    assert np.linalg.norm(fibres, axis=1) == pytest.approx(1)


def test_what_is_no_heart_has_no_segments_and_no_rule():
    slab = SimplexMesh(40 * box(3, 3, 3).points, box(3, 3, 3).cells)
    assert atlas_of(slab, slab, Anatomy()) is None
    tables = {"heart": {"fibre": "rule"}}
    with pytest.raises(tf.InputError, match="no cavities"):
        tf.lead_fields(tf.Case(slab, experiment="st", tables=tables), slab.points[:3])
    with pytest.raises(tf.InputError, match="solid mesh"):
        tf.Case(tf.Disc(30), experiment="st", tables=tables)


@pytest.mark.parametrize(
    ("ball", "place"),
    [
        (tf.Ball(11, in_wall(210, 0.5, -0.7)), "mid inferolateral, inner half of the wall"),
        (tf.Ball(13, in_wall(90, 0.85, 1.8)), "basal anterior, outer half of the wall"),
        (tf.Ball(12, in_wall(180, 0.17)), "apical lateral, through the wall"),
        (tf.Ball(12, (58, 0, 0)), "right ventricle, through the wall"),
    ],
)
def test_a_place_in_words(ball, place):
    found = atlas(heart())
    part = found.points[ball.contains(found.points)]
    result = tf.Result("fit", [tf.Inclusion(part.mean(axis=0), 7, np.eye(3))], [], {}, None)
    result = found.described(result, ball.contains)
    assert result.inclusions[0].place == place
    assert np.argmax([result.details["right_ventricle"], *result.details["segments"]]) == result.inclusions[0].segment
