"""Paced beats from a recording to a lesion. The data come from another solver, or from finer meshes."""

from dataclasses import replace
from functools import cache
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from firedrake import PointEvaluator
from support import cli, error, files, is_covered, reference, small_beat, strict_json

import topo_firedrake as tf
from topo_firedrake.experiments.beat.pacings import swapped_pacings
from topo_firedrake.experiments.beat.placing import placement_of
from topo_firedrake.experiments.beat.problems import healthy_beats, readout_of
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.inference.lesions.ellipsoid import Lesion


@cache
def recording(is_healthy=False):
    case = small_beat(inclusions=()) if is_healthy else small_beat()
    data = tf.simulate(case)
    noisy = np.random.default_rng(int(is_healthy)).normal(data.values["left"], 0.01)
    return replace(data, values={"left": noisy})


def left_by(readings, data):
    """The root mean square of what they leave of the data."""
    return np.sqrt(np.nanmean((data.table(list(readings.values)) - readings.table(list(readings.values))) ** 2))


def test_the_demo(capsys, tmp_path):
    status, out, _ = cli(capsys, "demo", "--experiment", "beat", "--json", "-o", tmp_path)
    (found,), result = strict_json(out)["inclusions"], strict_json(out)
    assert (status, result["warnings"]) == (0, [])
    assert np.hypot(*np.subtract(found["center"], (6, 9))) < 0.4
    assert found["radius"] == pytest.approx(2.5, rel=0.05)
    assert (tmp_path / "figure.png").exists()
    fields = meshio.read(tmp_path / "fields.vtu")
    assert list(fields.cells_dict) == ["triangle"]
    lesion = fields.points[fields.point_data["inclusion"] == 1, :2]
    assert np.linalg.norm(lesion - (6, 9), axis=1).max() == pytest.approx(2.5, abs=0.4)
    name = result["sources"][0]
    delays = fields.point_data[f"fitted T {name}"] - fields.point_data[f"T {name}"]
    assert np.linalg.norm(fields.points[np.nanargmax(delays), :2] - (6, 9)) < 3
    assert np.abs(delays[fields.points[:, 0] < -5]).max() < 0.1


def test_healthy_tissue_is_calibrated_and_nothing_is_found():
    result = tf.locate(*files("beat-healthy"))
    assert (result.detected, result.warnings) == (False, [])
    assert result.details["tissue"] == pytest.approx({"conductivity": 1.1, "reaction": 0.57}, rel=0.01)


def test_activation_times_in_unix_time_with_some_missing():
    case, data = reference("beat-times")
    data.values["second"][[3, 17]] = np.nan
    data = replace(data, values={name: own + 1.7e12 for name, own in data.values.items()})
    result = tf.locate(case, data)
    (found,) = result.inclusions
    assert is_covered(found, case.inclusions[0])
    assert error(found, case.inclusions[0]) < 1.5
    assert found.radius == pytest.approx(2.5, rel=0.12)
    assert ["2 of second, at " in warning for warning in result.warnings] == [True]
    assert left_by(result.fitted, data) == pytest.approx(case.noise.absolute, rel=0.15)
    assert left_by(result.healthy, data) > 3 * case.noise.absolute
    assert np.isfinite(result.fitted.values["second"]).all()


def test_swapped_recordings_are_noticed():
    sources = {**small_beat().sources, "low": "0.5*exp(-(x^2 + (y + 7)^2)/36)"}
    case = small_beat(beat=tf.Beat(0.15, 0.004, 4, readings="activation"), noise=None, sources=sources)
    healthy = tf.simulate(replace(case, inclusions=()), noise=0.01, seed=2)
    result = tf.locate(case, healthy, baseline=(baseline := tf.simulate(case, noise=0.01, seed=1)))
    assert "the baseline itself seems to have an inclusion" in result.warnings[0]
    # The lesion passes for drift, which must neither move the maps' start nor vanish from the panel of delays.
    scene, gaps = result._scene, healthy.table(list(sources)) - baseline.table(list(sources))
    assert scene.measured + scene.drift == pytest.approx(gaps)
    for field, onset in zip(scene.presentation.activation, result.details["onsets"].values(), strict=True):
        assert 0 < np.nanmin(field.values) - onset < case.beat.duration


def test_swapped_pacings_are_named():
    points, names = tf.Disc(1).boundary_points(12), ["apex", "base", "side"]
    expected = np.linalg.norm(points - np.array([[[-0.7, 0]], [[0.7, 0]], [[0, 0.7]]]), axis=2)
    recorded = np.random.default_rng(0).normal(1.3 * expected + 40, 0.05)
    recorded[0, 3] = np.nan
    assert swapped_pacings(recorded, expected, names, "data") == []
    (warning,) = swapped_pacings(recorded[[1, 0, 2]], expected, names, "data")
    assert "'apex' fits the pacing 'base', and 'base' fits the pacing 'apex';" in warning


@pytest.mark.parametrize("header", ["Time (ms),left_A,left_B,left_C", "t,A,B,C"])
def test_traces_are_no_activation_times(tmp_path, header):
    (tmp_path / "places.csv").write_text("electrode,x,y\nA,11,0\nB,0,11\nC,-11,0\n")
    (tmp_path / "wide.csv").write_text(f"{header}\n0,0,0,0\n1,0,0.1,0.6\n2,0.2,0.7,1\n")
    beat, electrodes = tf.Beat(0.15, 0.004, 4, readings="activation"), tf.Electrodes(file=tmp_path / "places.csv")
    with pytest.raises(tf.InputError, match='potentials over time; remove readings = "activation"'):
        tf.locate(small_beat(beat=beat, electrodes=electrodes), tmp_path / "wide.csv")


def test_millivolts_unix_time_gains_a_spike_and_a_dead_electrode():
    data, case = recording(), small_beat()
    gains = np.random.default_rng(2).normal(1, 0.03, case.electrodes.count)
    gains[5] = 0
    values = 110 * gains.repeat(len(data.points) // len(gains)) * data.values["left"] - 85
    values[np.abs(values + 30).argmin()] = 32767
    rows = np.random.default_rng(3).permutation(len(values))
    data = tf.Measurements(data.points[rows], {"left": values[rows]}, times=data.times[rows] + 1.7e12)
    result = tf.locate(replace(case, noise=None), data)
    (found,) = result.inclusions
    assert is_covered(found, case.inclusions[0])
    assert result.details["onsets"]["left"] == pytest.approx(1.7e12, abs=1, rel=0)
    assert not result.details["flaws"]["patchiness"]
    for words, warning in zip(["taken as rest", "no upstroke", "1 spike"], result.warnings, strict=True):
        assert words in warning
    assert (result.fitted.times == data.times).all()
    is_sound = ~np.isin(data.values["left"], [-85, 32767])
    assert np.std((data.values["left"] - result.fitted.values["left"])[is_sound]) == pytest.approx(1.1, rel=0.15)
    assert np.nanmin(result.fields["fitted T left"].dat.data_ro) - 1.7e12 == pytest.approx(2, abs=1)


@pytest.mark.parametrize(("span", "rest"), [(110, -85), (0.96, 0.01)])
def test_a_common_scale_and_rest_are_no_flaws(span, rest):
    case, data = reference("beat-healthy")
    values = {name: span * own + rest for name, own in data.values.items()}
    result = tf.locate(replace(case, noise=None), replace(data, values=values))
    assert (result.detected, result.details["flaws"]["gains"], result.details["flaws"]["offsets"]) == (False, 0, 0)


def test_wrong_kinetics_and_channels_read_in_turn_are_no_lesion():
    case, data = reference("beat-healthy")
    channels = data._layout()[1]
    data = replace(data, times=data.times - channels / channels.max())
    result = tf.locate(replace(case, beat=replace(case.beat, threshold=0.12, recovery=0.008)), data)
    assert not result.detected
    assert result.details["flaws"]["skew"] == pytest.approx(1, rel=0.2)
    assert result.details["flaws"]["kinetics"] > 0.1


def test_electrodes_on_a_lesion_are_not_loose():
    case = small_beat(inclusions=[tf.Disc(3.5, (6, 7.5))])
    result = tf.locate(case, tf.simulate(case, noise=0.02, seed=0))
    (found,) = result.inclusions
    assert (found.wall, result.details["left_out"]) == ("reaches", [])
    assert found.center == pytest.approx([5.4, 6.7], abs=0.5)


def test_shape_with_a_baseline():
    case = small_beat()
    result = tf.recover_shape(case, recording(), baseline=recording(is_healthy=True))
    (found,) = result.inclusions
    assert is_covered(found, case.inclusions[0])
    assert found.area_interval[0] < case.inclusions[0].measure < found.area_interval[1]
    assert left_by(result.fitted, recording()) == pytest.approx(0.01, rel=0.15)
    assert left_by(result.healthy, recording(is_healthy=True)) == pytest.approx(0.01, rel=0.15)


def test_the_adjoint_agrees_with_pyadjoints():
    assert tf.check(small_beat(), recording()).passed


def test_the_gradient_is_the_misfits_change_by_a_small_lesion():
    data, place = recording(), np.array([1.0, 2.0])

    def misfit(*inclusions):
        errors = tf.simulate(small_beat(inclusions=inclusions), at=data).values["left"] - data.values["left"]
        return np.sum(errors**2) / small_beat().electrodes.count / 2

    result, small = tf.locate(small_beat(), data, method="gradient", weights="uniform"), tf.Disc(0.1, place)
    (gradient,) = PointEvaluator(result.fields["G"].function_space().mesh(), [place]).evaluate(result.fields["G"])
    assert gradient == pytest.approx((misfit(small) - misfit()) / small.measure, rel=0.05)
    assert "a lesion changes a beat greatly" in result.warnings[-1]
    assert (result.fitted, left_by(result.healthy, recording(is_healthy=True))) == (None, pytest.approx(0.01, rel=0.05))


def test_resolution_is_poorest_behind_the_pacing():
    maps = tf.resolution(small_beat())
    assert len(maps._samples) == small_beat().electrodes.count
    behind, ahead = (np.linalg.norm(maps.points - place, axis=1).argmin() for place in [(-6, 0), (6, 0)])
    assert maps.position_error[ahead] < maps.position_error[behind]
    assert 0.05 < np.median(maps.detectable_radius) < 1


def test_a_beat_is_written_for_paraview(tmp_path):
    case = small_beat(beat=tf.Beat(0.15, 0.004, 4, end=60, interval=20), electrodes=tf.Electrodes(4))
    (tmp_path / "2-right").mkdir()
    for name in ("2-right.pvd", "2-right/000000.vtu", "3-mine.pvd"):
        (tmp_path / name).write_text("from before")
    data = tf.simulate(case, fields=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["1-left", "1-left.pvd", "3-mine.pvd", "activation.vtu"]
    frames = [entry.attrib for entry in ElementTree.parse(tmp_path / "1-left.pvd").iter("DataSet")]
    assert [float(frame["timestep"]) for frame in frames] == [0, 20, 40, 60]
    frame = meshio.read(tmp_path / frames[2]["file"])
    for point, value in zip(data.points[data.times == 40], data.values["left"][data.times == 40], strict=True):
        nearest = np.linalg.norm(frame.points[:, :2] - point, axis=1).argmin()
        assert frame.point_data["u"][nearest] == pytest.approx(value, abs=0.05)


def test_a_weak_pacing_is_refused():
    weak = small_beat(sources={"left": "0.02*exp(-((x + 6)^2 + y^2)/36)"})
    for call in (lambda: tf.simulate(weak), lambda: tf.locate(weak, recording())):
        with pytest.raises(tf.InputError, match="'left' is too weak to start a beat"):
            call()


def test_a_recording_that_ends_early_is_refused():
    data = recording()
    early = replace(data, values={"left": np.where(data.times < 6, data.values["left"], np.nan)})
    with pytest.raises(tf.InputError, match="before the front arrives"):
        tf.locate(small_beat(), early)


def test_prepare_says_that_it_cannot_help():
    with pytest.raises(tf.InputError, match="prepare cannot help with a beat"):
        tf.prepare(small_beat(), recording())


def test_the_expansion_predicts_how_a_lesion_changes_the_upstrokes():
    case = small_beat(domain=tf.Disc(20.0), inclusions=[tf.Disc(1.5, (0, 4))], electrodes=tf.Electrodes(40))
    case = replace(case, sources={"left": "0.5*exp(-((x + 15)^2 + y^2)/36)"}, beat=replace(case.beat, end=140))
    healthy = replace(case, inclusions=())
    readout = readout_of(healthy, tf.simulate(case))
    beats = healthy_beats(placement_of(healthy, readout.layout), readout.layout, ["left"], Runtime())
    expansion = beats.expansion(readout)
    true = readout.flat(readout.recorded_readings()) - expansion.healthy
    predicted = expansion.predict([Lesion(expansion.rig.surface, np.array([0.0, 4]), 1.5)]).signal
    true, predicted = (own - readout.delayed(readout.delays(own)) for own in (true, predicted))
    assert np.linalg.norm(true - predicted) < 0.7 * np.linalg.norm(true)  # delays alone would leave all of it


def test_no_gain_can_explain_the_recording_by_itself():
    case, data = small_beat(inclusions=()), recording(is_healthy=True)
    traces = data.values["left"].reshape(20, -1) * np.linspace(0.95, 1.05, 20)[:, None]
    readout = readout_of(case, replace(data, values={"left": traces.ravel()}))
    beats = healthy_beats(placement_of(case, readout.layout), readout.layout, ["left"], Runtime())
    (column,) = beats.expansion(readout).errors.effects["amplitude"].columns
    column -= readout.delayed(readout.delays(column))  # a gain also moves the time at which a trace crosses ½
    gains = np.sum(column * readout.recorded_readings()[0], axis=0) / np.sum(column**2, axis=0)
    assert np.polyfit(np.linspace(0.95, 1.05, 20), gains, 1)[0] == pytest.approx(1, abs=0.1)
