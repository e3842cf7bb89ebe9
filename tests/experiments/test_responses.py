"""What the prepared arrays say of flawed experiments, against solving those in full."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from support import unit_disc

import topo_firedrake as tf
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.experiments.stationary.problems import expanded, stationary_problem
from topo_firedrake.experiments.stationary.sizing import default_sizing
from topo_firedrake.fem.sampling import probe
from topo_firedrake.geometry.cosines import Cosines
from topo_firedrake.inference.lesions.ellipsoid import Lesion

SOURCES, ANGLES = {"a": "x + 0.2", "b": "x*y"}, np.linspace(0, 2 * np.pi, 24, endpoint=False)
PLAIN = unit_disc(sources=SOURCES, mesh=tf.MeshOptions(0.2))
FIBROUS = replace(PLAIN, tissue=tf.Tissue(anisotropy=2, fibre=["1", "0.5*y"]))


def on_circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def prepared(case, angles=ANGLES):
    return expanded(Runtime(), case, tf.Measurements(on_circle(angles)), list(SOURCES)).expansion


@cache
def plain():
    return prepared(PLAIN)


def relative(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


@pytest.mark.parametrize(
    ("case", "constants", "tolerance"),
    [
        (PLAIN, {"conductivity": 1.1, "reaction": 0.85}, 0.01),
        (FIBROUS, {"conductivity": 0.92, "reaction": 1.1, "anisotropy": 2.2}, 0.02),
    ],
    ids=["isotropic", "fibres"],
)
def test_another_tissue_needs_no_new_solve(case, constants, tolerance):
    ours = prepared(case).with_constants(constants)
    theirs = prepared(replace(case, tissue=case.tissue.with_constants(constants)))
    assert ours.constants == pytest.approx(constants)
    assert relative(ours.healthy, theirs.healthy) < 2e-5
    for name in constants:
        nudged = prepared(
            replace(case, tissue=case.tissue.with_constants({**constants, name: 1.0001 * constants[name]}))
        )
        assert relative(ours.errors.constants[name], (nudged.healthy - theirs.healthy) / 1e-4) < 2e-3
    lesion = Lesion(ours.rig.surface, np.array([0.3, -0.4]), 0.05)
    assert relative(ours.predict([lesion]).signal, theirs.predict([lesion]).signal) < min(tolerance, 2 * ours.staleness)


def test_a_sources_strength():
    stronger = prepared(replace(PLAIN, sources={name: f"1.0001*({text})" for name, text in SOURCES.items()}))
    assert relative(plain().errors.sources, (stronger.healthy - plain().healthy) / 1e-4) < 1e-3


def test_misplaced_electrodes_to_second_order():
    ahead, behind, placed = (prepared(unit_disc(sources=SOURCES), ANGLES + shift) for shift in (0.02, -0.02, 0))
    ahead, behind = ahead.healthy - placed.healthy, behind.healthy - placed.healthy
    (slopes,), ((bends,),) = placed.errors.slopes, placed.errors.bends
    slopes = slopes * np.sign(np.sum(slopes * ahead, axis=0))  # a tangent may point either way
    assert relative(slopes, (ahead - behind) / 0.04) < 0.005
    # Differences across the cells' kinks are rough, but the second order is itself a hundredth of the first.
    assert relative(bends, (ahead + behind) / 0.02**2) < 0.1


def test_patchy_tissue():
    signals, step = plain().errors.patchiness().signals, 1e-4
    with stationary_problem(Runtime(), PLAIN, default_sizing(PLAIN)) as forward:
        grid, state = forward.grid, forward.solve("a")
        samples, fields = probe(grid, on_circle(ANGLES)), Cosines(grid.simplices.bounds, len(signals)).at(grid.nodes)
        healthy, factor = samples(state.dat.data_ro), fd.Function(grid.space)
        form = forward.residual_form("a", state, fd.TestFunction(grid.space), replace(forward.medium, outside=factor))
        for index in (0, 3, 40):
            factor.dat.data_wo[:] = 1 + step * fields[:, index]
            fd.solve(form == 0, state, solver_parameters={"snes_rtol": 1e-7, "ksp_type": "preonly", "pc_type": "lu"})
            assert relative(signals[index, 0], (samples(state.dat.data_ro) - healthy) / step) < 0.01


@pytest.mark.parametrize("dim", [2, 3])
def test_the_cosines_make_a_field_of_variance_one(dim):
    cosines = Cosines(np.array([[-1.0] * dim, [1.0] * dim]), 200)
    fields = cosines.at(np.random.default_rng(0).uniform(-1, 1, (2000, dim)))
    assert np.mean(fields**2 @ cosines.variances(0.5)) == pytest.approx(1, abs=0.1)
