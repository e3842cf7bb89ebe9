"""What is read from a beat's traces, on logistic upstrokes whose times are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from support import floats

import topo_firedrake as tf
from topo_firedrake.experiments.beat.clocks import check_unit
from topo_firedrake.experiments.beat.readout import TraceReadout
from topo_firedrake.experiments.beat.recorded import Recorded
from topo_firedrake.experiments.beat.traces import sampled
from topo_firedrake.experiments.beat.upstrokes import jitters

RISE, ARRIVALS, TIMES = 4.0, np.array([40.0, 52.3, 61.7, 75.1]), np.arange(0.0, 120)


def traces(times, delay=0.0):
    return 1 / (1 + np.exp((ARRIVALS[:, None] + delay - times) / RISE))


def recorded(values, times=TIMES):
    points = tf.Disc(1.0).boundary_points(len(values)).repeat(len(times), axis=0)
    data = tf.Measurements(points, {"beat": values.ravel()}, times=np.tile(times, len(values)))
    return Recorded(data, ["beat"], RISE, None)


@settings(max_examples=10)
@given(floats(-25, 25))
def test_readings_are_linear_in_a_delay_far_longer_than_the_upstroke(delay):
    readout = TraceReadout(recorded(traces(TIMES)))
    (model,) = readout.read([traces(np.arange(0, 160, 0.25), delay)[None]], 0.25)
    assert readout.delays(model - readout.flat(readout.recorded_readings())) == pytest.approx(delay, abs=0.01)


def test_uneven_frames_noise_and_a_spike_leave_the_arrivals():
    random = np.random.default_rng(0)
    times = np.sort(random.uniform(0, 120, 200))
    values = random.normal(traces(times), 0.01)
    values[:, 5] = 1.4
    assert recorded(values, times).arrivals[0] == pytest.approx(ARRIVALS, abs=0.2)
    assert np.median(jitters(times, values[0])[0]) == pytest.approx(0.01, rel=0.25)


def test_an_upstroke_under_the_pacing_is_timed_among_its_frames():
    pulsed = np.sin(np.pi / 2 * np.minimum(TIMES / 4, 1)) ** 2 * (1 - 0.55 * np.exp(-TIMES / 12))
    assert recorded(np.vstack([pulsed, traces(TIMES)])).arrivals[0, 0] == pytest.approx(3.1, abs=0.2)


def test_noise_that_grows_with_the_potential_leaves_the_readings_equally_noisy():
    clean, random = np.tile(traces(TIMES), (16, 1)), np.random.default_rng(0)
    readings = TraceReadout(recorded(clean * random.normal(1, 0.02, clean.shape)))
    (exact,) = readings.read([np.tile(traces(TIMES), (16, 1))[None]], 1)
    errors = (readings.flat(readings.recorded_readings()) - exact) / readings.recorded.noise
    assert 0.7 < errors.std() < 1.1
    assert np.abs(errors).max() < 4


def test_millivolts_are_scaled_with_a_warning():
    found = recorded(110 * traces(TIMES) - 85)
    assert found.arrivals[0] == pytest.approx(ARRIVALS, abs=0.05)
    assert "-85 was taken as rest" in found.warnings()[0]


@pytest.mark.parametrize(("span", "rest"), [(0.05, 0), (1.2, 0), (1, -0.08), (1, 0.2)])
def test_any_other_scale_is_undone(span, rest):
    assert recorded(span * traces(TIMES) + rest).scale == pytest.approx((rest, span), abs=0.002)


def test_noise_and_a_response_that_fades_are_no_other_scale():
    assert not recorded(np.random.default_rng(0).normal(traces(TIMES), 0.08)).is_rescaled
    assert not recorded(traces(TIMES) * [[0.1], [0.05], [0.02], [0.01]]).is_rescaled


@pytest.mark.parametrize(("rest", "change"), [(2000, 0.08), (2000, -0.08), (0, 0.08)])
def test_a_cameras_channels_are_evened(rest, change):
    arrivals, random = np.append(np.linspace(30, 90, 14), [122, 500]), np.random.default_rng(0)
    rising = random.normal(np.exp(-np.logaddexp(0, (arrivals[:, None] - TIMES) / RISE)), 0.01)
    found = recorded(random.uniform(0.4, 1.6, (16, 1)) * (rest + max(rest, 1) * change * rising))
    assert found.arrivals[0, :14] == pytest.approx(arrivals[:14], abs=0.2)
    assert np.isnan(found.arrivals[0, 14:]).all()
    assert ["by its own" in found.warnings()[0], "inverted" in found.warnings()[0]] == [True, change < 0]


def test_traces_that_fall_alike_are_only_inverted():
    found = recorded(-np.vstack([traces(TIMES), traces(TIMES, 5)]))
    assert found.arrivals[0] == pytest.approx([*ARRIVALS, *ARRIVALS + 5], abs=0.05)
    assert found.warnings()[0].endswith("were inverted")


def test_a_response_that_fades_is_not_scaled_up():
    found = recorded(0.3 * np.exp(-np.arange(12))[:, None] * traces(TIMES)[0])
    with pytest.raises(tf.InputError, match="started no beat"):
        found.arrivals  # noqa: B018


def test_a_flat_trace_is_left_out_with_a_warning():
    found = recorded(traces(TIMES) * [[1], [1], [0], [1]])
    assert np.isnan(found.arrivals[0]).tolist() == [False, False, True, False]
    assert "left out 1 trace" in found.warnings()[0]


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_times_in_another_unit_are_refused(factor):
    with pytest.raises(tf.InputError, match="another unit"):
        TraceReadout(recorded(traces(TIMES), factor * TIMES))
    with pytest.raises(tf.InputError, match="another unit"):
        check_unit(factor * ARRIVALS[None], ARRIVALS[None])


def test_sampling_between_steps_is_exact_for_cubics():
    times = np.array([0.7, 1.05, 3.3])
    assert sampled(np.arange(0, 5, 0.5) ** 3, 0.5, times) == pytest.approx(times**3)
