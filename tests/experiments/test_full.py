"""The full equations with a smeared interface, against pyadjoint and against meshes that follow the interface."""

from contextlib import contextmanager
from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np
import pytest
from support import unit_disc

import topo_firedrake as tf
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.experiments.stationary.problems import expanded, full_equations
from topo_firedrake.fem.sampling import probe
from topo_firedrake.fem.taping import PointMisfit, taped_solve, taping
from topo_firedrake.inference.lesions.contrast import Contrast
from topo_firedrake.inference.lesions.ellipsoid import Lesion
from topo_firedrake.inference.lesions.level_set import FreeForm
from topo_firedrake.physics.adaptive import Rim

CASE = unit_disc(sources={"f": "0.1 + x + y^2"}, electrodes=tf.Electrodes(30))
SAMPLES = CASE.electrodes.on(CASE.domain)


@contextmanager
def equations(case, *balls, coarsening=1):
    runtime = Runtime()
    expansion = expanded(runtime, case, SAMPLES, ["f"]).expansion
    lesions = [Lesion(expansion.rig.surface, np.array(ball.center), ball.radius, may_cross=True) for ball in balls]
    spots = [spot for lesion in lesions for spot in Rim.of(lesion, case.domain, coarsening).spots()]
    with full_equations(runtime, case, expansion) as experiment:
        yield experiment.around(spots), lesions


@pytest.mark.parametrize(
    ("tissue", "disc", "tolerance"),
    [
        (tf.Tissue(), tf.Disc(0.25, (0.3, 0.2)), 0.003),
        (tf.Tissue(1, 1e-4), tf.Disc(0.25, (0.3, 0.2)), 0.005),
        (tf.Tissue(1, 4), tf.Disc(0.25, (0.3, 0.2)), 0.003),
        (tf.Tissue(anisotropy=3, fibre=["cos(0.4 + 0.8*y)", "sin(0.4 + 0.8*y)"]), tf.Disc(0.25, (0.66, 0.66)), 0.01),
    ],
    ids=["plain", "insulator", "conductor", "fibres on the wall"],
)
def test_a_smeared_interface_conducts_like_a_sharp_one(tissue, disc, tolerance):
    case = replace(CASE, tissue=tissue)
    with equations(case, disc) as (experiment, lesions):
        sharp = tf.simulate(replace(case, inclusions=[disc])).table(["f"]) - experiment.healthy
        assert np.linalg.norm(experiment.predict(lesions).signal - sharp) < tolerance * np.linalg.norm(sharp)


def test_the_jacobian_agrees_with_pyadjoint_and_with_differences(monkeypatch):
    random, discs = np.random.default_rng(0), (tf.Disc(0.3, (0.8, 0.3)), tf.Disc(0.2, (-0.4, 0.1)))
    with equations(CASE, *discs, coarsening=2) as (experiment, (first, second)):
        first = FreeForm.like(first)
        first = first.moved(random.normal(0, 0.02, len(first.scales)))
        lesions = [first, replace(second.stretched(), contrast=Contrast(0.3))]
        # pyadjoint reads just inside the straight cells.
        forward, residual = experiment._solver.forward, random.normal(size=30)
        misfit = PointMisfit(forward.grid, SAMPLES.points)
        experiment._solver.samples = probe(forward.grid, misfit.points)
        step = np.split(random.normal(0, 1e-5, len(first.scales) + 6), [len(first.scales)])
        after, before = (
            experiment.predict([own.moved(side * part) for own, part in zip(lesions, step, strict=True)]).signal
            for side in (1, -1)
        )
        jacobian = experiment.predict(lesions).jacobian[:, 0]
        assert np.concatenate(step) @ jacobian == pytest.approx(
            (after - before)[0] / 2, abs=1e-3 * np.ptp(after - before)
        )

        # Products at the nodes stand in for a weak reaction's matrix. pyadjoint has the assembled one.
        monkeypatch.setattr("topo_firedrake.experiments.stationary.forward._NODAL", 0)
        nodal, jacobian = jacobian, experiment.predict(lesions).jacobian[:, 0]
        assert nodal == pytest.approx(jacobian, abs=1e-4 * np.abs(jacobian).max())

        state, grid, level = forward.solve("f"), forward.grid, forward.level
        on_left = forward.medium.inside.dat.data_ro == 0.3
        with taping():
            taped_solve(forward.residual_form("f", state, fd.TestFunction(forward.space)), state)
            controls = [ad.Control(level), ad.Control(forward.medium.inside)]
            reduced = ad.ReducedFunctional(misfit(state, np.ones(30), residual), controls)
            with ad.stop_annotating():
                by_level, by_inside = (own.dat.data_ro for own in reduced.derivative())
        ours, is_first = jacobian @ residual, first.level(grid.nodes) > lesions[1].level(grid.nodes)
        theirs = by_level * is_first @ first.slopes(grid.nodes)
        assert ours[: len(theirs)] == pytest.approx(theirs, abs=1e-6 * np.abs(theirs).max())
        assert ours[-1] == pytest.approx(0.3 * by_inside @ on_left, rel=1e-6)
