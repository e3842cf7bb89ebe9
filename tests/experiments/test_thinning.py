"""Neumann functions that are kept at the vertices alone, against those at all nodes."""

from dataclasses import replace

import numpy as np
import pytest
from support import box_mesh

import topo_firedrake as tf
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.experiments.stationary import thinning
from topo_firedrake.experiments.stationary.problems import expanded
from topo_firedrake.geometry.simplices import SimplexMesh, oriented
from topo_firedrake.inference.lesions.ellipsoid import Lesion

TISSUE = tf.Tissue(1, 0.1, 1, 2, ["1", "y", "0"])


def box(*cells):
    points, cells = box_mesh(*cells)
    return tf.Case(SimplexMesh(points, oriented(points, cells)), TISSUE, {"f": "x - 0.4"}, mesh=tf.MeshOptions(1, 2))


def prepared(case):
    return expanded(Runtime(), case, tf.Measurements(case.domain.boundary_points(30)), ["f"]).expansion


def relative(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs - theirs.mean(axis=-1, keepdims=True))


def test_the_vertices_give_the_same_signals(monkeypatch):
    case = box(12, 12, 12)
    whole = prepared(case)
    monkeypatch.setattr(thinning, "_UNKNOWNS", 0)
    thin = prepared(case)
    assert len(thin.sensitivities[0].neumann) == len(case.domain.points)
    assert thin.states()[0] == pytest.approx(whole.states()[0])
    assert relative(thin.patchiness().signals[:20], whole.patchiness().signals[:20]) < 0.05
    lesion = Lesion(whole.rig.surface, np.array([0.55, 0.45, 0.6]), 0.1)
    for constants in (whole.constants, {"conductivity": 1.1, "reaction": 0.9, "anisotropy": 2.2}):
        theirs = whole.with_constants(constants).predict([lesion]).signal
        for ours in (thin, thin.compressed()):
            assert relative(ours.with_constants(constants).predict([lesion]).signal, theirs) < 0.005


def test_a_thin_wall_keeps_all_nodes(monkeypatch):
    monkeypatch.setattr(thinning, "_UNKNOWNS", 0)
    case = box(4, 4, 2)
    expansion = prepared(replace(case, tissue=tf.Tissue()))
    assert len(expansion.nodes.nodes) == 9 * 9 * 5
