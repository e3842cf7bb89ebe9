"""Outlines, from the search with the expansion to its finish with the full equations."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from support import cli, error, files, flawed, overlap, perturbed, reference, strict_json, unit_disc

import topo_firedrake as tf
from topo_firedrake.experiments.stationary.full import FullEquations
from topo_firedrake.inference import estimation
from topo_firedrake.inference.lesions.ellipsoid import Lesion

NOISE = tf.Noise(relative=0.01 / 12**0.5)


def settled_shape(name):
    case, data = reference(name)
    result = tf.recover_shape(case, data)
    assert len(result.inclusions) == len(case.inclusions)
    assert result.details["finished"]
    assert result.details["misfit"] == pytest.approx(1, abs=0.1)
    assert not result.warnings
    return result, case.inclusions


def test_the_outline_of_an_l():
    assert overlap(*settled_shape("large-l")) >= 0.9


def test_a_disc_and_a_bar_have_their_places_and_areas():
    """One noisy source fixes little more, so the outlines' overlap turns on rounding."""
    result, truths = settled_shape("disc-and-bar")
    for truth in truths:
        (found,) = (own for own in result.inclusions if truth.contains(own.center[None])[0])
        assert np.linalg.norm(found.center - truth.bounds.mean(axis=0)) < 0.4 * found.radius
        assert found.area == pytest.approx(truth.measure, rel=0.3)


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


def test_rounding_does_not_decide_the_outline():
    case, data = reference("large-l")
    case = replace(case, mesh=tf.MeshOptions(0.2))
    first, second = (tf.recover_shape(case, own, sources=["f1", "f2", "f3"]) for own in (data, perturbed(data, 1)))
    assert overlap(first, second.inclusions) >= 0.97
    assert overlap(first, case.inclusions) >= 0.85


def test_a_lesion_on_the_wall():
    case, data = reference("wall-disc")
    result = tf.recover_shape(case, data)
    (found,), inside = result.inclusions, case.domain.interior_points()
    true = case.inclusions[0].contains(inside)
    assert np.sum(found.contains(inside) & true) / np.sum(found.contains(inside) | true) >= 0.92
    assert (found.wall, result.warnings, result.details["left_out"]) == ("reaches", [], [])
    assert case.domain.depth(found.outline).min() > -1e-9
    is_free = found.band > 0
    assert np.mean(np.abs(case.inclusions[0].depth(found.outline))[is_free] < found.band[is_free]) > 0.9


def test_lesions_on_the_wall_under_a_flawed_rig():
    shapes = tf.Ellipse((0.4, 0.2), (0, 0.9)), tf.Disc(0.2, (0.6, -0.75))
    case = unit_disc(*shapes, noise=NOISE, electrodes=tf.Electrodes(64))
    data = tf.simulate(replace(case, tissue=tf.Tissue(1.08, 0.1, 0.85)), noise=0.01, seed=1)
    result, inside = tf.recover_shape(case, flawed(data, gains=0.01, reference=30)), case.domain.interior_points()
    assert [found.wall for found in result.inclusions] == ["reaches"] * 2
    for found, shape in zip(result.inclusions, shapes, strict=True):
        ours, true = found.contains(inside), shape.contains(inside)
        assert np.sum(ours & true) / np.sum(ours | true) >= 0.9
    assert result.details["flaws"]["gains"] == pytest.approx(0.01, rel=0.4)


def test_an_insulator_on_the_wall_keeps_its_area_within_the_interval():
    case = unit_disc(tf.Disc(0.25, (0.6, 0.8)), noise=NOISE, tissue=tf.Tissue(1, 0.01))
    (found,) = tf.recover_shape(case, tf.simulate(case, noise=0.01, seed=1)).inclusions
    # The lens between the unit circle and one of radius r around a point on it.
    r = 0.25
    area = r**2 * np.arccos(r / 2) + np.arccos(1 - r**2 / 2) - r * (4 - r**2) ** 0.5 / 2
    assert 0.9 * area < found.area_interval[0] < area < found.area_interval[1] < 1.1 * area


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
    trusted, phantoms = estimation._trusted, []

    def with_a_phantom(fit):
        phantoms.append(Lesion(fit.model.rig.surface, np.array([-0.5, 0.4]), 0.05, contrast=fit.posterior.contrast))
        return [*trusted(fit), phantoms[-1]]

    monkeypatch.setattr(estimation, "_trusted", with_a_phantom)
    case, data = reference("noisy")
    assert error(*tf.recover_shape(case, data).inclusions, *case.inclusions) < 0.05
    assert phantoms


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
