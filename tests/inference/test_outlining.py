import os
import signal

import numpy as np
import pytest
from support import cli, error, files, overlap, perturbed, program, reference, strict_json, unit_disc

import topo_firedrake as tf
from topo_firedrake.inference.lesions.outline import OutlineLesion
from topo_firedrake.inference.outlining import Outlining
from topo_firedrake.physics.stationary.full import FullEquations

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


def test_neither_rounding_nor_the_number_of_ranks_decides_the_outline(tmp_path):
    original, table = files("large-l")
    (case := tmp_path / "case.toml").write_text(original.read_text() + "\n[mesh]\nsize = 0.2\n")
    first, second = (
        tf.recover_shape(case, data, sources=["f1", "f2"]) for data in (table, perturbed(tf.read_data(table), 1))
    )
    shared = strict_json(program("shape", case, table, "--sources", "f1,f2", "--json", ranks=2).stdout)
    assert overlap(first, second.inclusions) >= 0.97
    assert overlap(first, [tf.Polygon(found["outline"]) for found in shared["inclusions"]]) >= 0.97
    assert overlap(first, tf.read_case(case).inclusions) >= 0.85


def test_a_small_neighbour_is_not_taken_for_a_corner():
    case = unit_disc(tf.Ellipse((0.26, 0.16), (0.1, -0.15), 120), tf.Disc(0.075, (0.32, 0.14)), noise=NOISE)
    result = tf.recover_shape(case, tf.simulate(case, noise=0.01, seed=1))
    assert len(result.inclusions) == 2
    assert overlap(result, case.inclusions) >= 0.9


def test_small_and_absent_inclusions_stay_so():
    case, data = reference("disc-b")
    assert error(*tf.recover_shape(case, data).inclusions, *case.inclusions) < 0.002
    assert not tf.recover_shape(*files("healthy")).detected


def test_an_inclusion_that_the_data_do_not_need_is_dropped(monkeypatch):
    run = Outlining.run

    def with_a_phantom(self, experiment):
        self.start.append(OutlineLesion.disc(experiment.rig.surface, np.array([-0.5, 0.4]), 0.05))
        return run(self, experiment)

    monkeypatch.setattr(Outlining, "run", with_a_phantom)
    case, data = reference("noisy")
    assert error(*tf.recover_shape(case, data).inclusions, *case.inclusions) < 0.05


def test_an_interrupted_run_writes_its_best_iterate(monkeypatch, capsys, tmp_path):

    predict, handler = FullEquations.predict, signal.getsignal(signal.SIGINT)

    def interrupted(self, lesions):
        os.kill(os.getpid(), signal.SIGINT)
        return predict(self, lesions)

    monkeypatch.setattr(FullEquations, "predict", interrupted)
    status, _, errors = cli(capsys, "shape", *files("large-l"), "-o", tmp_path)
    written = strict_json((tmp_path / "result.json").read_text())
    assert (status, written["finished"], written["solves"]) == (130, False, 1)
    assert "unfinished" in errors
    assert len(written["inclusions"][0]["outline"]) > 20
    assert (tmp_path / "figure.png").exists()
    assert signal.getsignal(signal.SIGINT) is handler
