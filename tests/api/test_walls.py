"""Lesions that reach the wall or overlap: simulated, located, and recovered in 3D."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import box, files, is_covered, meshed, reference, strict_json, unit_disc

import topo_firedrake as tf


def signal_error(case, clean):
    names = list(case.sources)
    ours, healthy = (tf.simulate(own, at=clean).table(names) for own in (case, replace(case, inclusions=())))
    return np.linalg.norm(ours - clean.table(names)) / np.linalg.norm(clean.table(names) - healthy)


@pytest.mark.parametrize("name", ["wall-disc", "wall-layer"])
def test_simulated_readings_agree_with_the_reference(name):
    assert signal_error(*reference(name, "clean.csv")) < 0.001


def test_a_union_is_simulated_alike_on_a_shape_and_on_a_mesh():
    shapes = tf.Disc(0.25, (0.9, 0.1)), tf.Ellipse((0.3, 0.1), (0.6, 0.2), 20), tf.Disc(0.1, (-0.4, 0))
    square = tf.Polygon([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    case = unit_disc(*shapes, domain=square, sources={"f": "x + y"}, electrodes=tf.Electrodes(40))
    assert signal_error(replace(case, domain=meshed(square, 0.2)), tf.simulate(case)) < 0.01


def test_an_ellipsoid_is_meshed_along_its_axes():
    shape = tf.Ellipsoid((0.2, 0.5, 0.3), (0.1, 0, 0.2), Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix())
    mesh = meshed(tf.Ball(1), 0.4, [shape])
    assert np.abs(shape.depth(mesh.only(mesh.cell_data["inclusion"]).surface.vertices)).max() < 1e-6
    points, rim = np.random.default_rng(0).normal(shape.center, 0.3, (50, 3)), shape.boundary_points(40_000)
    nearest = np.linalg.norm(points[:, None] - rim, axis=2).min(axis=1)
    assert np.abs(shape.depth(points)) == pytest.approx(nearest, abs=0.003)
    assert shape.depth(np.array([shape.center])) == pytest.approx(0.2)
    with pytest.raises(tf.InputError, match="right angles"):
        tf.Ellipsoid((1, 1, 1), axes=[(1, 0, 0), (1, 1, 0), (0, 0, 1)])


def test_ellipsoids_are_meshed_where_netgen_fails_on_their_first_seams():
    first = Rotation.from_rotvec([2.6019, 0.271, -0.5281]).as_matrix()
    second = Rotation.from_rotvec([-1.7218, -1.8792, -1.1548]).as_matrix()
    shapes = [
        tf.Ellipsoid((0.6388, 0.7292, 0.5644), (-2.062, 1.7506, -0.1695), first),
        tf.Ellipsoid((0.6844, 0.5987, 0.6415), (-1.4813, 1.9282, -0.3735), second),
    ]
    mesh = meshed(tf.Ventricle((2, 5), (3.2, 6), 1), 0.6, shapes)
    inside = np.any([shape.contains(mesh.centroids) for shape in shapes], axis=0)
    assert np.average(inside == mesh.cell_data["inclusion"], weights=mesh.volumes) > 0.999


def test_locate_gives_the_centroid_and_points_to_shape():
    result = tf.locate(*files("wall-disc"))
    (found,) = result.inclusions
    # By quadrature over the part of the true disc that is in the domain.
    assert found.center == pytest.approx([0.616, 0.616], abs=0.005)
    assert found.radius == pytest.approx(0.180, rel=0.02)
    assert result.method == "fit"
    assert ["reaches the wall" in text and "shape" in text for text in result.warnings] == [True]


def test_dead_electrodes_side_by_side_are_no_lesion():
    case, data = reference("healthy")
    for values in data.values.values():
        values[20:26] = 0
    result = tf.locate(case, data)
    assert (result.detected, len(result.details["left_out"])) == (False, 6)


def test_a_surface_on_the_wall_in_3d(tmp_path):
    truth, cube = tf.Ball(0.3, (0.5, 0.45, 0.95)), box(4, 4, 4)
    case = tf.Case(
        cube,
        tf.Tissue(),
        {"f1": "x - 0.5", "f2": "y + z - 1"},
        [truth],
        tf.Noise(absolute=2e-5),
        tf.MeshOptions(size=0.3, degree=2),
        tf.Electrodes(96),
        tf.Tolerances(exact=True),
    )
    data, healthy = (tf.simulate(own) for own in (case, replace(case, inclusions=())))
    result = tf.recover_shape(case, data, baseline=healthy, max_solves=14)
    (found,) = result.inclusions
    points = np.random.default_rng(0).uniform(0, 1, (40_000, 3))
    ours, true = found.contains(points), truth.contains(points)
    assert np.sum(ours & true) / np.sum(ours | true) > 0.85
    assert found.volume_interval[0] < np.pi * 0.35**2 * (0.3 - 0.35 / 3) < found.volume_interval[1]
    assert is_covered(found, tf.Ball(1, (0.5, 0.45, 0.95 - 3 * 0.25**2 / (4 * 0.55))))
    tf.save(result, tmp_path, truth=case.inclusions)
    (written,) = strict_json((tmp_path / "result.json").read_text())["inclusions"]
    surface, fields = (meshio.read(tmp_path / name) for name in ("inclusions.vtu", "fields.vtu"))
    assert written["wall"] == "reaches"
    assert surface.cells_dict["triangle"].tolist() == written["surface"]["triangles"]
    assert np.mean(fields.point_data["inclusion"] == truth.contains(fields.points)) > 0.99
