"""The complete electrode model, against exact solutions, reciprocity and differences."""

from dataclasses import replace

import numpy as np
import pytest
from support import bench, meshed

import topo_firedrake as tf
from topo_firedrake.experiments.currents.fitting import CurrentsFitter
from topo_firedrake.experiments.currents.pads import Pads
from topo_firedrake.experiments.currents.pattern import Pattern
from topo_firedrake.experiments.currents.problems import currents_problem
from topo_firedrake.experiments.currents.response import Setting
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.inference.lesions.contrast import Contrast
from topo_firedrake.inference.lesions.ellipsoid import Lesion
from topo_firedrake.inference.lesions.level_set import FreeForm


def exact_transfer(count, width, contact, ratio=0.0, contrast=1.0, conductivity=2.0):
    """The model on the unit disc by Fourier's series, with a concentric disc. Electrode 1 lies on the x axis."""
    orders, (nodes, weights) = np.arange(1, 301), np.polynomial.legendre.leggauss(80)
    angles = 2 * np.pi * np.arange(count)[:, None] / count + width / 2 * nodes
    waves = np.concatenate(
        [np.ones((count, 80, 1)), *(f(angles[..., None] * orders) for f in (np.cos, np.sin))], axis=2
    )
    reflected = (1 - contrast) / (1 + contrast) * ratio ** (2 * orders)
    energies = np.pi * conductivity * orders * (1 - reflected) / (1 + reflected)
    weighted = waves * (weights * width / 2 / contact)[:, None]
    tissue = np.diag([0, *energies, *energies]) + np.tensordot(weighted, waves, [(0, 1), (0, 1)])
    coupling = weighted.sum(axis=1)
    return np.linalg.pinv(width / contact * np.eye(count) - coupling @ np.linalg.solve(tissue, coupling.T), 1e-9)


def series(rows, *arguments, **options):
    transfer = exact_transfer(*arguments, **options)
    a, b, m, n = (own.astype(int) - 1 for own in (rows.a, rows.b, rows.m, rows.n))
    return rows.current * (transfer[m, a] - transfer[m, b] - transfer[n, a] + transfer[n, b])


ROWS = tf.Voltages([1, 1, 1, 2, 7], [2, 2, 5, 6, 3], [1, 4, 2, 2, 8], [2, 5, 4, 3, 4], [1, 1, 2, -0.5, 1])


@pytest.mark.parametrize("contrast", [1.0, 0.01, 30.0])
def test_the_disc_has_the_exact_voltages(contrast):
    inclusions = [] if contrast == 1 else [tf.Disc(0.5)]
    electrodes = tf.Electrodes(8, width=0.3, contact=0.05)
    case = tf.Case(tf.Disc(1.0), tf.Tissue(2, 2 * contrast, 0), inclusions=inclusions, electrodes=electrodes)
    assert tf.simulate(case, at=ROWS).voltage == pytest.approx(series(ROWS, 8, 0.3, 0.05, 0.5, contrast), rel=3e-4)


def test_a_mesh_file_is_cut_along_the_electrodes():
    places = tf.Disc(1.0).boundary_points(8)
    case = tf.Case(meshed(tf.Disc(1.0), 0.1), tf.Tissue(2, 1, 0), electrodes=tf.Electrodes(8, width=0.3, contact=0.05))
    pads = Pads.of(case, tf.Measurements(places))
    with currents_problem(Runtime(), pads, pads.sizing()) as forward:
        matrix = forward.with_inclusions()[-8:]
    assert matrix[3, 0] - matrix[3, 1] - matrix[4, 0] + matrix[4, 1] == pytest.approx(
        series(ROWS, 8, 0.3, 0.05)[1], rel=0.005
    )


def test_reciprocity_in_3d_with_fibres_and_an_inclusion():
    tissue, ball = tf.Tissue(1, 5, 0, 2, ["1", "z", "0.3"]), tf.Ball(0.3, (0.2, 0.1, 0.5))
    case = tf.Case(
        tf.Cylinder(1, 1), tissue, {}, [ball], mesh=tf.MeshOptions(0.5), electrodes=tf.Electrodes(5, width=0.3)
    )
    there, back = tf.simulate(case, at=tf.Voltages([1, 2], [3, 5], [2, 1], [5, 3], 1)).voltage
    assert there == pytest.approx(back, rel=1e-9)
    assert abs(there) > 1e-3


def test_a_shifted_and_widened_electrode_reads_as_one_that_was_meshed_so():
    def matrix(places, width, setting=None):
        case = bench(electrodes=tf.Electrodes(8, width=width))
        pads = Pads.of(case, tf.Measurements(np.column_stack([np.cos(places), np.sin(places)])))
        with currents_problem(Runtime(), pads, pads.sizing()) as forward:
            return forward.transfer(setting or pads.setting)

    places, shifts = 2 * np.pi * np.arange(8) / 8, 0.1 * np.eye(8)[2]
    plain, moved = matrix(places, 0.3), matrix(places + 0.3 * shifts, 0.33).matrix
    settings = [Setting(plain.setting.contacts, side * shifts[:, None], 0.1) for side in (1, -1)]
    setting = min(settings, key=lambda own: np.linalg.norm(plain.extrapolated(own).matrix - moved))
    for transfer, tolerance in [(matrix(places, 0.3, setting), 0.05), (plain.extrapolated(setting), 0.1)]:
        assert np.linalg.norm(transfer.matrix - moved) < tolerance * np.linalg.norm(plain.matrix - moved)


def test_the_full_equations_have_the_true_signal_and_its_derivatives():
    case = bench(inclusions=[tf.Disc(0.25, (0.3, 0.2))], tissue=tf.Tissue(1, 0.02, 0))
    data, baseline = tf.simulate(case), tf.simulate(replace(case, inclusions=()))
    found = CurrentsFitter(case, Runtime(), None, baseline).fit(data, 0, 0.005)
    with found.full_equations() as experiment:
        disc = Lesion(experiment.rig.surface, np.array([0.3, 0.2]), 0.25, contrast=Contrast.either())
        lesion = FreeForm.like(disc)
        prediction, recording = experiment.predict([lesion]), found.estimate.posterior.noise.recording
        step = 1e-5 * lesion.scales * np.random.default_rng(0).normal(size=len(lesion.scales))
        change = experiment.predict([lesion.moved(step, 0)]).signal - prediction.signal
        cell, bias = np.median(experiment.mesh.sizes), experiment.fineness.bias
    error, growth = (
        own[recording.repeats > 0] for own in (prediction.signal - recording.signal, prediction.jacobian[2])
    )
    shift = error @ growth / (growth @ growth)
    assert abs(shift) * 0.25 < bias * cell
    assert np.linalg.norm(error - shift * growth) < 0.02 * np.linalg.norm(recording.signal)
    assert np.linalg.norm(np.tensordot(step, prediction.jacobian, 1) - change) < 1e-3 * np.linalg.norm(change)


@pytest.mark.parametrize("steps", [[1], [4], [1, 3]])
def test_the_redundancy_is_the_readings_over_their_rank_in_a_symmetric_transfer_matrix(steps):
    step, a, m = np.array([(step, a, m) for step in steps for a in range(8) for m in range(8)]).T
    b, n, each = (a + step) % 8, (m + 1) % 8, np.eye(8)
    layout = tf.Measurements(tf.Disc(1.0).boundary_points(8), electrodes=np.arange(1, 9).astype(str))
    pattern = Pattern.of(layout, [tf.Voltages(a + 1, b + 1, m + 1, n + 1, 1.0, np.ones(len(a)))._rows(layout)], "data")
    products = (each[a] - each[b])[:, :, None] * (each[m] - each[n])[:, None]
    rank = np.linalg.matrix_rank((products + products.swapaxes(1, 2)).reshape(len(a), -1))
    assert pattern.redundancy == pytest.approx(len(a) / rank)


def waves(count):
    """Trigonometric drives, as columns."""
    angles = 2 * np.pi * np.arange(count)[:, None] / count * np.arange(1, count // 2 + 1)
    return np.hstack([np.cos(angles), np.sin(angles[:, :-1])])


def test_trigonometric_drives_give_the_exact_voltages_and_find_the_object():
    case, drives = bench(tissue=tf.Tissue(2, 0.02, 0), electrodes=tf.Electrodes(12, width=0.2, contact=0.05)), waves(12)
    empty, full = (exact_transfer(12, 0.2, 0.05, ratio, 0.01) @ drives for ratio in (0, 0.2))
    simulated = tf.simulate(case, at=tf.VoltageMatrix(drives, np.eye(12)))
    assert simulated.voltage == pytest.approx(empty, abs=2e-3 * np.abs(empty).max())
    detector, random = tf.prepare(case), np.random.default_rng(0)
    # Each electrode against the first, and the drives' own patterns.
    for readings, read in (np.eye(12), lambda own: own - own[0]), (drives, lambda own: drives.T @ own):
        data, baseline = (tf.VoltageMatrix(drives, readings, read(random.normal(own, 1e-4))) for own in (full, empty))
        result = detector.locate(data, baseline=baseline)
        (found,) = result.inclusions
        assert [*found.center, found.radius] == pytest.approx([0, 0, 0.2], abs=0.02)
        assert result.details["explained"]


def test_an_electrode_does_not_reach_through_a_thin_wall():
    electrodes = tf.Electrodes(2, surface="epicardium", width=0.4)
    ring = tf.Holed(tf.Disc(1), [tf.Disc(0.9)])
    pads = Pads.of(tf.Case(ring, tf.Tissue(1, 0.1, 0), electrodes=electrodes, mesh=tf.MeshOptions(0.1, 2)), None)
    with currents_problem(Runtime(), pads, pads.sizing()) as forward:
        lengths, is_inner = forward._contact.sum(axis=1).A1 * 0.4 / 2, np.linalg.norm(forward.nodes, axis=1) < 0.95
    assert (lengths[~is_inner].sum(), lengths[is_inner].sum()) == pytest.approx((0.4, 0), abs=1e-3)


def test_energies_are_the_same_for_few_tensors_and_for_many():
    pads = Pads.of(bench(electrodes=tf.Electrodes(8, width=0.3)), None)
    with currents_problem(Runtime(), pads, pads.sizing()) as forward:
        fields, cells = forward.solve(forward.healthy, pads.setting.contacts), np.arange(0, len(forward.healthy), 3)
        tensors = np.random.default_rng(0).normal(size=(5, len(cells), 2, 2))
        together = forward.gradients.energies(fields, cells, tensors)
        apart = [forward.gradients.energies(fields, cells, own[None])[0] for own in tensors]
    assert together == pytest.approx(np.array(apart), abs=1e-10)
