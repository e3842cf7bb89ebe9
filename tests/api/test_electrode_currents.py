"""Electrode currents from a recording to its objects. The data come from finer meshes that follow the objects."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from firedrake import PointEvaluator
from support import ROOT, bench, cli, error, is_covered, overlap, strict_json

import topo_firedrake as tf
from topo_firedrake.experiments.currents.problems import currents_problem, pads_of
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.reports import text

POOR, GOOD = tf.Polygon([(0.15, 0.1), (0.6, 0.1), (0.6, 0.5), (0.15, 0.5)]), tf.Disc(0.18, (-0.4, -0.3))
UNKNOWN = bench(tissue=tf.Tissue(1, "unknown", 0))


def noisy(data, seed=0, scale=1.0, level=2e-5):
    return replace(data, voltage=np.random.default_rng(seed).normal(scale * data.voltage, level))


@cache
def clean(shape=None, contrast=0.01):
    return tf.simulate(bench(inclusions=[shape] if shape else [], tissue=tf.Tissue(1, contrast, 0)))


def both_kinds():
    """`simulate` gives all objects one contrast, so this sets each cell's."""
    pads, rows = pads_of(bench(inclusions=[POOR, GOOD])), clean()
    with currents_problem(Runtime(), pads, pads.sizing(is_simulated=True), pads.case.inclusions) as forward:
        centroids = forward.grid.simplices.centroids
        contrasts = np.select([POOR.contains(centroids), GOOD.contains(centroids)], [0.01, 50], 1)
        tensors = contrasts[:, None, None] * forward.pulled_back(pads.setting)
        transfer = forward.solve(tensors, pads.setting.contacts)[-16:]
    a, b, m, n = (own.astype(int) - 1 for own in (rows.a, rows.b, rows.m, rows.n))
    return replace(rows, voltage=transfer[m, a] - transfer[m, b] - transfer[n, a] + transfer[n, b])


@cache
def detector():
    return tf.prepare(replace(UNKNOWN, noise=tf.Noise(absolute=2e-5)))


def test_the_demo(capsys, tmp_path):
    status, out, _ = cli(capsys, "demo", "--experiment", "currents", "--json", "-o", tmp_path)
    (found,) = strict_json(out)["inclusions"]
    assert status == 0
    assert found["center"] == pytest.approx([0.04, 0.03], abs=0.001)
    assert found["contrast"] > 5


def test_objects_of_both_kinds_from_some_of_the_baselines_rows():
    data = noisy(both_kinds(), scale=1.3 * 1.02, level=1e-4)
    kept = ~np.any([own == "9" for own in (data.a, data.b, data.m, data.n)], axis=0)
    data = tf.Voltages(*(own[kept] for own in (data.a, data.b, data.m, data.n, data.current, data.voltage)))
    result = tf.recover_shape(UNKNOWN, data, baseline=noisy(clean(), 1, 1.3, 1e-4))
    assert [(found.contrast < 0.2, found.contrast > 5) for found in result.inclusions] == [(True, False), (False, True)]
    assert overlap(result, [POOR, GOOD]) > 0.8
    assert result.details["tissue"]["conductivity"] == pytest.approx(1 / 1.3 / 1.02, rel=0.01)
    assert np.std(data.voltage - result.fitted.voltage) < 3e-4 < 0.1 * np.std(data.voltage - result.healthy.voltage)


def test_a_baseline_calibrates_the_scale_the_contacts_and_the_places(tmp_path):
    angles = 2 * np.pi * np.arange(16) / 16 + 0.02 * np.eye(16)[4]
    tf.write_data(tmp_path / "real.csv", tf.Measurements(np.column_stack([np.cos(angles), np.sin(angles)])))
    real = bench(
        electrodes=tf.Electrodes(file=tmp_path / "real.csv", width=0.15, contact=0.04), tissue=tf.Tissue(0.5, 1, 0)
    )
    a, m = np.divmod(np.arange(256), 16)
    rows = tf.simulate(real, at=tf.Voltages(a + 1, (a + 3) % 16 + 1, m + 1, (m + 1) % 16 + 1, 1))
    result = tf.locate(UNKNOWN, noisy(rows), baseline=noisy(rows, 1))
    electrodes = result.details["electrodes"]
    assert (result.detected, result.details["tissue"]["conductivity"]) == (False, pytest.approx(0.5, rel=0.005))
    assert electrodes["contacts"] == pytest.approx(0.04, rel=0.35)
    assert (electrodes["shifts"].argmax(), electrodes["shifts"].max()) == (4, pytest.approx(0.02, rel=0.3))


def test_a_stored_detector_finds_a_small_object_and_nothing_in_noise(tmp_path):
    detector().save(tmp_path / "bench.npz")
    stored, small, baseline = tf.Detector.load(tmp_path / "bench.npz"), tf.Disc(0.08, (0.1, -0.5)), noisy(clean(), 1)
    (found,) = stored.locate(noisy(clean(small, 50.0)), baseline=baseline).inclusions
    assert (is_covered(found, small), error(found, small) < 0.01, found.contrast > 1) == (True, True, True)
    assert found.radius_interval[0] < 0.08 < found.radius_interval[1]
    assert not any(stored.locate(noisy(clean(), seed), baseline=baseline).detected for seed in range(2, 5))


def test_a_stored_detector_takes_an_object_with_corners_for_one_and_blames_its_shape():
    stored = tf.prepare(UNKNOWN)
    results = [stored.locate(noisy(clean(POOR), seed), baseline=noisy(clean(), seed + 1)) for seed in (0, 2, 4)]
    assert all("an inclusion is large or not elliptical" in result.warnings[0] for result in results)
    # One fit has a standard error of 0.03.
    centers = [found.center for (found,) in (result.inclusions for result in results)]
    assert np.mean(centers, axis=0) == pytest.approx([0.375, 0.3], abs=0.02)


def test_rounding_does_not_move_an_object_when_the_drives_add_up_to_no_current():
    first, second = (
        detector().locate(noisy(clean(POOR), 0, scale), baseline=noisy(clean(), 1, scale)) for scale in (1, 1 + 1e-12)
    )
    assert first.inclusions[0].center == pytest.approx(second.inclusions[0].center, abs=1e-5)


@pytest.mark.parametrize(("level", "rivals"), [(2e-5, []), (1e-4, [2])])
def test_a_long_object_is_found_as_one(level, rivals):
    # So weak a contrast is unlikely beforehand. Under more noise, two strong objects in a row read much the same.
    rod = tf.Ellipse((0.3, 0.15), (0.3, -0.2), 40)
    data, baseline = noisy(clean(rod, 0.4), level=level), noisy(clean(), 1, level=level)
    result = tf.locate(UNKNOWN, data, baseline=baseline)
    assert (len(result.inclusions), [len(own.inclusions) for own in result.alternatives]) == (1, rivals)
    assert all("other answers" in warning for warning in result.warnings)
    assert result.inclusions[0].semi_axes == pytest.approx([0.3, 0.15], rel=0.1)


def test_close_objects_stay_two_and_no_count_is_blamed():
    data = tf.simulate(bench(inclusions=[tf.Disc(0.15, (x, 0.5)) for x in (-0.175, 0.175)]))
    result = tf.locate(UNKNOWN, noisy(data, level=1e-4), baseline=noisy(clean(), 1, level=1e-4))
    assert len(result.inclusions) == 2
    assert ["may be parts of one" in warning for warning in result.warnings] == [True]


def test_without_a_baseline():
    result = tf.locate(UNKNOWN, noisy(clean(GOOD, 50.0), scale=2))
    (found,) = result.inclusions
    assert error(found, GOOD) < 0.02
    assert result.details["electrodes"]["misfit"] < 0.002
    assert result.healthy.voltage == pytest.approx(2 * clean().voltage, rel=0.01)
    # By superposition, the fields give the voltage between 5 and 6 for a current from 1 to 2.
    mesh = result.fields["U 1"].function_space().mesh()
    at = PointEvaluator(mesh, 0.995 * tf.Disc(1).boundary_points(16)[[4, 5]]).evaluate
    (row,) = np.flatnonzero((clean().a == "1") & (clean().m == "5"))
    fifth, sixth = at(result.fields["U 1"]) - at(result.fields["U 2"])
    assert fifth - sixth == pytest.approx(2 * clean().voltage[row], rel=0.02)


def test_fitted_voltages_follow_rows_that_are_shuffled_repeated_reversed_and_scaled():
    given, random = clean(tf.Disc(0.08, (0, 0)), 50.0), np.random.default_rng(0)
    rows = random.permutation(np.arange(260) % 208)
    is_reversed, currents = random.random(260) < 0.5, random.choice([1, 2, -1], 260)
    m, n = np.where(is_reversed, [given.n[rows], given.m[rows]], [given.m[rows], given.n[rows]])
    factors = currents * np.where(is_reversed, -1, 1)
    data = tf.Voltages(given.a[rows], given.b[rows], m, n, currents, factors * given.voltage[rows])
    result = detector().locate(noisy(data), baseline=clean())
    assert (result.fitted.m.tolist(), result.fields) == (m.tolist(), {})
    assert result.fitted.voltage == pytest.approx(data.voltage, abs=3e-5)
    assert result.healthy.voltage == pytest.approx(factors * clean().voltage[rows], abs=3e-5)


def test_an_empty_tank_alone_says_its_conductivity():
    assert "Tissue calibrated: conductivity 0.80" in text.result(detector().locate(noisy(clean(), scale=1 / 0.805)))


def doubts_baseline(result):
    return any("the baseline itself" in warning for warning in result.warnings)


def test_swapped_recordings_are_noticed():
    full, empty = noisy(clean(POOR)), noisy(clean(), 1)
    assert doubts_baseline(detector().locate(empty, baseline=full))
    assert doubts_baseline(tf.prepare(bench()).locate(empty, baseline=full))
    assert not doubts_baseline(detector().locate(full, baseline=noisy(clean(), 1, level=1e-3)))


SMALL = tf.Disc(0.08, (0.1, -0.5))


def spoilt(fault):
    data = noisy(clean(SMALL, 50.0))
    voltage, on_five = data.voltage, np.any([own == "5" for own in (data.a, data.b, data.m, data.n)], axis=0)
    changes = {
        "clipped": np.maximum(voltage, 0.9 * voltage.min()),
        "dead": np.where(on_five, np.random.default_rng(0).normal(0, 2e-5, len(voltage)), voltage),
        "spike": np.where(np.arange(len(voltage)) == 40, 9.9e37, voltage),
    }
    return replace(data, voltage=changes[fault])


@pytest.mark.parametrize(
    ("fault", "words"), [("clipped", "32 clipped readings"), ("dead", ": the electrode 5"), ("spike", "spike.*row 41")]
)
def test_bad_voltages_are_named_and_left_out(fault, words):
    result = detector().locate(spoilt(fault), baseline=noisy(clean(), 1))
    assert is_covered(*result.inclusions, SMALL)
    assert [bool(re.search(words, warning)) for warning in result.warnings] == [True]


def test_coarse_rounding_widens_the_error_bars_and_is_named():
    large = tf.Disc(0.25, (0.4, 0.3))
    data, baseline = (replace(own, voltage=own.voltage.round(2)) for own in (noisy(clean(large, 1e-4)), clean()))
    result = detector().locate(data, baseline=baseline)
    assert is_covered(*result.inclusions, large)
    assert any("rounded so coarsely" in warning for warning in result.warnings)
    assert "matches a typical voltage to its last digit" in text.result(result)


def test_data_that_are_their_own_baseline_earn_a_warning():
    assert (
        "exactly the same readings as the baseline"
        in detector().locate(noisy(clean()), baseline=noisy(clean())).warnings[0]
    )


def test_too_many_electrodes_in_the_case_rule_nothing_out():
    result = tf.prepare(bench(electrodes=tf.Electrodes(24, width=0.15))).locate(
        noisy(clean()), baseline=noisy(clean(), 1)
    )
    assert any("no reading uses the electrodes '17'" in warning for warning in result.warnings)
    assert text.result(result).startswith("The model does not explain the data. Inclusions can be neither found nor")
    assert strict_json(result.to_json())["detectable_radius"] is None


def test_rods_in_a_deep_tank_that_is_stated_as_flat():
    folder = ROOT / "tests" / "faults" / "deep-tank-four-rods"
    result = tf.locate(folder / "case.toml", folder / "objects.csv", baseline=folder / "empty.csv")
    rods = sorted((*np.round(own.center / 0.6), own.contrast > 1) for own in result.inclusions)
    assert rods == [(-1, 0, False), (0, -1, False), (0, 1, True), (1, 0, True)]
    assert max(np.linalg.norm(own.center - 0.6 * np.round(own.center / 0.6)) for own in result.inclusions) < 0.1
    assert "misses a typical voltage" in result.warnings[0]


def test_a_wrong_geometry_is_no_object_in_the_baseline():
    empty = tf.simulate(bench(domain=tf.Ellipse((1.08, 0.92))))
    data = replace(empty, voltage=empty.voltage + clean(tf.Disc(0.08, (0, 0)), 50.0).voltage - clean().voltage)
    result = detector().locate(noisy(data), baseline=noisy(empty, 1))
    assert (result.detected, doubts_baseline(result)) == (True, False)


@pytest.mark.parametrize(("contrast", "words"), [(1e-4, "at most"), (1e4, "at least"), (0.5, "from")])
def test_a_contrasts_interval_reaches_as_far_as_the_data_allow(contrast, words):
    result = tf.locate(
        UNKNOWN, noisy(clean(tf.Disc(0.25, (0.4, 0.3)), contrast), level=1e-4), baseline=noisy(clean(), 1)
    )
    low, high = result.inclusions[0].contrast_interval
    assert low < contrast < high < np.inf
    assert f"as the tissue, {words}" in text.result(result)


@pytest.mark.parametrize("factor", [1000, 0.1])
def test_data_in_another_unit_than_the_baseline_are_refused(factor):
    with pytest.raises(tf.InputError, match=f"about {factor} times those of the baseline.*same units"):
        detector().locate(noisy(clean(tf.Disc(0.08, (0, 0)), 50.0), scale=factor), baseline=noisy(clean(), 1))


@pytest.mark.parametrize(("origin", "remedy"), [(0, "multiplied by 1000"), (0.3, "units and origin")])
def test_electrodes_in_too_large_a_unit_are_not_said_to_overlap(tmp_path, origin, remedy):
    square = tf.Polygon([(0, 0), (100, 0), (100, 100), (0, 100)])
    tf.write_data(tmp_path / "pads.csv", tf.Measurements(square.boundary_points(12) / 1000 + origin))
    with pytest.raises(tf.InputError, match=f"far from the boundary.*{remedy}"):
        tf.simulate(bench(domain=square, electrodes=tf.Electrodes(file=tmp_path / "pads.csv", width=0.01)))


def test_one_ring_leaves_the_height_open_and_says_so(tmp_path):
    tf.write_data(tmp_path / "ring.csv", tf.Measurements(np.column_stack([tf.Disc(1).boundary_points(10), [0.7] * 10])))
    ball, ring = tf.Ball(0.15, (0, 0.45, 0.85)), tf.Electrodes(file=tmp_path / "ring.csv", width=0.2)
    case = tf.Case(tf.Cylinder(1, 1.4), tf.Tissue(1, 0.01, 0), {}, [ball], mesh=tf.MeshOptions(0.35), electrodes=ring)
    data, baseline = (noisy(tf.simulate(own), seed) for seed, own in enumerate([case, replace(case, inclusions=())]))
    result = tf.locate(case, data, baseline=baseline)
    (found,) = result.inclusions
    assert found.center[:2] == pytest.approx([0, 0.45], abs=0.06)
    listed = [own.inclusions[0] for own in (result, *result.alternatives) if own.inclusions]
    for height in (0.85, 0.55):
        assert any(abs(own.center[2] - height) < 2.5 * own.center_covariance[2, 2] ** 0.5 for own in listed)
    assert any("undetermined" in own or "other answers" in own for own in result.warnings)


def test_resolution_follows_the_rows():
    rows, maps = clean(), detector().resolution()
    is_left = np.all([np.isin(own.astype(int), range(5, 14)) for own in (rows.a, rows.b, rows.m, rows.n)], axis=0)
    chosen = tf.Voltages(rows.a[is_left], rows.b[is_left], rows.m[is_left], rows.n[is_left], 1)
    left = detector()._resolution(chosen, None, None, maps.false_alarm_rate)
    ratios = left.detectable_radius / maps.detectable_radius
    assert np.median(ratios[maps.points[:, 0] < -0.6]) < 1.5 < 3 < np.median(ratios[maps.points[:, 0] > 0.6])


def test_the_adjoint_agrees_with_pyadjoints():
    assert tf.check(UNKNOWN, clean(POOR)).passed


def changed(**columns):
    data = clean()
    return replace(data, **{name: np.array([value, *getattr(data, name)[1:]]) for name, value in columns.items()})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (lambda: changed(m="17"), "row 1: the electrode '17' is unknown"),
        (lambda: changed(b="1"), "row 1: the current is driven from an electrode to itself"),
        (lambda: changed(current=0), "the current is zero"),
        (lambda: replace(clean(), voltage=-clean().voltage), "signs contradict the model.*swap the columns m and n"),
        (lambda: replace(clean(), voltage=clean().voltage * np.where(clean().a == "3", -1, 1)), "drive from 3 to 4"),
        (lambda: replace(clean(), voltage=clean().voltage * np.resize([1, -1], 208)), "not amplitudes"),
        (lambda: tf.Measurements([[1, 0]]), "must be a path, Voltages"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(tf.InputError, match=message):
        detector().locate(data())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"electrodes": tf.Electrodes(16, width=0.4)}, r"the electrodes '\d+' and '\d+' overlap"),
        ({"electrodes": tf.Electrodes(16, width=15)}, "covers most of the boundary"),
        ({"electrodes": tf.Electrodes(16)}, "give their width"),
        ({"sources": {"f": "x"}}, "reaction must be positive"),
        ({"sources": {"f": "x"}, "tissue": tf.Tissue()}, "width and contact are for"),
    ],
)
def test_bad_cases_are_refused(changes, message):
    with pytest.raises(tf.InputError, match=message):
        tf.simulate(bench(**changes))


def test_with_many_electrodes_the_few_large_readings_keep_their_noise_and_show_the_width():
    case = tf.Case(tf.Disc(0.1), tf.Tissue(0.8, "unknown", 0), electrodes=tf.Electrodes(64, width=0.005))
    clean, random = tf.simulate(case), np.random.default_rng(0)
    data, baseline = (replace(clean, voltage=clean.voltage * random.normal(1, 1e-3, len(clean.a))) for _ in range(2))
    result = tf.locate(case, data, baseline=baseline)
    assert not result.detected
    assert 0.5e-3 < result.details["noise"]["relative"] < 1.2e-3  # the allowance for the model's error takes the rest
    assert result.details["electrodes"]["width"] == pytest.approx(0.005, rel=0.1)
