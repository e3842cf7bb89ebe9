import os
import signal
from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np
import pytest
from support import cli, error, files, overlap, reference, strict_json, unit_disc

import topo_firedrake as tf
from topo_firedrake.api.inputs import Runtime
from topo_firedrake.fem.sampling import probe
from topo_firedrake.fem.taping import PointMisfit, taped_solve, taping
from topo_firedrake.geometry.sizing import Sizing
from topo_firedrake.inference.lesions.outline import PARAMETERS, Outline
from topo_firedrake.physics.stationary.full import mesh_motions, state_derivatives

NOISE = tf.Noise(relative=0.01 / 12**0.5)


@pytest.mark.parametrize(("name", "least"), [("disc-and-bar", 0.7), ("large-l", 0.8)])
def test_reference_outlines(name, least):
    case, data = reference(name)
    result = tf.recover_shape(case, data)
    assert len(result.inclusions) == len(case.inclusions)
    assert overlap(result, case.inclusions) >= least
    assert result.details["finished"]
    assert result.details["misfit"] == pytest.approx(1, abs=0.1)
    assert not result.warnings


@pytest.mark.parametrize(
    "case",
    [
        unit_disc(tf.Polygon([(0.1, 0.2), (0.6, 0.2), (0.35, 0.63)]), noise=NOISE),
        unit_disc(tf.Ellipse((0.27, 0.13), (0.2, -0.35), 35), electrodes=tf.Electrodes(12, 9)),
        unit_disc(tf.Disc(0.25, (-0.3, 0.3)), tf.Disc(0.07, (0.5, -0.4)), noise=NOISE),
    ],
    ids=["triangle", "rotated ellipse from patches, noise not stated", "a small one that the start misses"],
)
def test_simulated_outlines(case):
    result = tf.recover_shape(case, tf.simulate(case, noise=0.01, seed=1))
    assert len(result.inclusions) == len(case.inclusions)
    assert overlap(result, case.inclusions) >= 0.8
    assert result.inclusions[0].area == pytest.approx(case.inclusions[0].measure, rel=0.1)


def test_small_and_absent_inclusions_stay_so():
    case, data = reference("disc-b")
    assert error(*tf.recover_shape(case, data).inclusions, *case.inclusions) < 0.002
    assert not tf.recover_shape(*files("healthy")).detected


def test_an_inclusion_that_the_data_do_not_need_is_dropped(monkeypatch):
    from topo_firedrake.inference.outlining import Reconstruction

    run, phantom = Reconstruction.run, Outline.circle(np.array([-0.5, 0.4]), 0.05)
    monkeypatch.setattr(Reconstruction, "run", lambda self, start: run(self, [*start, phantom]))
    case, data = reference("noisy")
    assert error(*tf.recover_shape(case, data).inclusions, *case.inclusions) < 0.05


def test_an_interrupted_run_writes_its_best_iterate(monkeypatch, capsys, tmp_path):
    from topo_firedrake.physics.stationary.full import MeshedOutlines

    predict, handler = MeshedOutlines.predict, signal.getsignal(signal.SIGINT)

    def interrupted(self, outlines):
        os.kill(os.getpid(), signal.SIGINT)
        return predict(self, outlines)

    monkeypatch.setattr(MeshedOutlines, "predict", interrupted)
    status, _, errors = cli(capsys, "shape", *files("large-l"), "-o", tmp_path)
    written = strict_json((tmp_path / "result.json").read_text())
    assert (status, written["finished"], written["solves"]) == (130, False, 1)
    assert "unfinished" in errors
    assert len(written["inclusions"][0]["outline"]) > 20
    assert (tmp_path / "figure.png").exists()
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_shape_derivative_agrees_with_pyadjoint_and_a_taylor_test():
    random = np.random.default_rng(0)
    outline = Outline(Outline.circle(np.array([0.2, 0.1]), 0.3).parameters + 0.003 * random.normal(size=PARAMETERS))
    case, direction = replace(unit_disc(), sources={"f": "x + y^2"}), 0.05 * random.normal(size=PARAMETERS)
    with Runtime().forward(case, Sizing(0.25, 3), [outline.polygon]) as forward:
        mesh, state = forward.grid.mesh, forward.solve("f")
        misfit, residual = PointMisfit(forward.grid, case.domain.boundary_points(30)), 0.1 * random.normal(size=30)
        motions = mesh_motions(forward, [outline])
        ours = residual @ probe(forward.grid, misfit.points)(state_derivatives(forward, "f", state, motions))
        with taping():
            shift = fd.Function(mesh.coordinates.function_space())
            mesh.coordinates.assign(mesh.coordinates + shift)
            taped_solve(forward.residual_form("f", state, fd.TestFunction(forward.space)), state)
            reduced = ad.ReducedFunctional(misfit(state, np.ones(30), residual), ad.Control(shift))
            with ad.stop_annotating():
                assert reduced.derivative().dat.data_ro.ravel() @ motions == pytest.approx(
                    ours, abs=1e-8 * np.abs(ours).max()
                )
                along = fd.Function(shift.function_space(), val=(motions @ direction).reshape(-1, 2))
                assert ad.taylor_test(reduced, shift, along, dJdm=ours @ direction) > 1.9
