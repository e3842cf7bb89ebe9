"""The mesh that the writers of tests/formats write: a bar of 3 × 1 × 1, or 3 × 1, whose last third is a scar."""

from contextlib import suppress

import numpy as np
import pytest
from support import box_mesh

import topo_firedrake as tf


def bar(dim=3):
    """Points, cells, and the tag 1, or 2 in the scar."""
    points, cells = box_mesh(3, *[1] * (dim - 1))
    points[:, 0] *= 3
    cells = cells[np.argsort(points[cells, 0].min(axis=1), kind="stable")]
    return points, cells, 1 + (points[cells, 0].mean(axis=1) > 2)


def fibres_at(places):
    """A direction that tells every cell from the others."""
    return np.pad(places, ((0, 0), (0, 3 - places.shape[1]))) + np.array([1, 2, 3])


def assert_bar(mesh, scar=None, fibres=None, dim=3):
    assert mesh.dim == dim
    assert mesh.measure == pytest.approx(3) == mesh.surface.enclosed_measure
    assert mesh.surface.areas.sum() == pytest.approx(14 if dim == 3 else 8)
    assert not mesh.warnings
    if scar is not None:
        assert np.array_equal(mesh.region(scar, None), mesh.centroids[:, 0] > 2)
    if fibres is not None:
        assert mesh.cell_data[fibres][:, :dim] == pytest.approx(fibres_at(mesh.centroids)[:, :dim], abs=1e-5)


def outcomes_of_cuts(path, cut=None, cuts=150):
    """The cells and warnings of all that is read without an error, as the file `cut` is cut ever shorter."""
    cut = cut or path
    content, outcomes = cut.read_bytes(), set()
    line_ends = [index + 1 for index, byte in enumerate(content) if byte == 10]
    for end in {*range(0, len(content), 1 + len(content) // cuts), *line_ends[:: 1 + len(line_ends) // cuts]}:
        cut.write_bytes(content[:end])
        with suppress(tf.InputError):
            mesh = tf.read_mesh(path)
            outcomes.add((len(mesh.cells), bool(mesh.warnings)))
    cut.write_bytes(content)
    return outcomes
