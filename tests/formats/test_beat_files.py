"""A beat's potentials as a row per electrode and frame, and what other cases make of them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from support import ROOT

import topo_firedrake as tf
from topo_firedrake.api.inputs import as_points, as_usable, schema_of
from topo_firedrake.formats.tables.table import Schema

STATIONARY = Schema(["f1"], ["f1"], 2)
TIMED, ACTIVATION = replace(STATIONARY, is_timed=True), replace(STATIONARY, is_activation=True)
LONG = "x,y,t,f1\n1,0,0,10\n1,0,0.5,11\n0,1,0.25,20\n"
POINTS = np.array([[1.0, 0], [1, 0], [0, 1]])


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "beat.csv").write_text(text, encoding="utf-8")
        return tmp_path / "beat.csv"

    return saved


def test_a_case_says_whether_its_data_are_timed():
    folder = ROOT / "tests" / "cases" / "beat-one"
    case = tf.read_case(folder / "case.toml")
    data, warnings = as_usable(folder / "data.csv", schema_of(case))
    assert (list(data.values), data.times[:3].tolist(), warnings) == (["first"], [0, 1, 2], [])
    assert schema_of(case).interval == 1
    assert not schema_of(replace(case, beat=None)).is_timed
    activation = schema_of(replace(case, beat=replace(case.beat, readings="activation")))
    assert (activation.is_timed, activation.is_activation) == (False, True)


@pytest.mark.parametrize("heading", ["t", "T", "Time", "t (ms)", "time [s]", "t_ms", "Time/ms", "time in µs", "times"])
def test_headings_of_the_times(saved, heading):
    data, _ = as_usable(saved(LONG.replace("t", heading)), TIMED)
    assert (data.times.tolist(), data.values["f1"].tolist()) == ([0, 0.5, 0.25], [10, 11, 20])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,f1\n1,0,10\n", 'add a column t.*readings = "activation"'),
        (LONG + "0,1,,21\n", "line 5: the time is missing"),
        (LONG + "0,1,late,21\n", "line 5, column t: 'late' is not a number"),
        ("x,y,time,f1\n1,0,12:00:01,10\n", "time holds no numbers"),
        ("x,y,t (s),t (ms),f1\n1,0,1,1000,10\n", r"could be 't \(s\)' or 't \(ms\)'"),
    ],
)
def test_times_that_are_refused(saved, text, message):
    with pytest.raises(tf.InputError, match=message):
        as_usable(saved(text), TIMED)


def test_empty_readings(saved):
    data, warnings = as_usable(saved(LONG + "0,1,,\n0,1,1,\n"), TIMED)
    assert data._lines.tolist() == [2, 3, 4, 6]
    assert "among the 4 rows" in warnings[0]
    assert "not recorded: 1 of f1" in as_usable(saved("x,y,f1\n1,0,\n0,1,3\n"), ACTIVATION)[1][0]


def test_places_keep_the_times_that_they_have(saved):
    assert as_points(saved("x,y,t\n1,0,2\n1,0,3\n"), TIMED).times.tolist() == [2, 3]
    assert as_points(saved("x,y\n1,0\n"), TIMED).times is None
    assert as_points(saved(LONG), STATIONARY).times is None
    assert as_points(tf.read_data(saved(LONG)), STATIONARY).times is None


def test_times_from_python():
    values = {"f1": np.array([10, 11, np.nan])}
    data, _ = as_usable(tf.Measurements(POINTS, values | {"t": [0, 1, np.nan]}), TIMED)
    assert (data.times.tolist(), list(data.values)) == ([0, 1], ["f1"])
    with pytest.raises(tf.InputError, match="give Measurements its times"):
        as_usable(tf.Measurements(POINTS, values), TIMED)
    with pytest.raises(tf.InputError, match="row 2: the time is missing"):
        as_usable(tf.Measurements(POINTS, values, times=[0, np.nan, 1]), TIMED)


def test_read_data_finds_the_times_and_they_are_written_once(saved, tmp_path):
    whole, chosen = tf.read_data(saved(LONG)), tf.read_data(saved(LONG), ["f1"])
    assert (list(whole.values), list(chosen.values)) == (["t", "f1"], ["f1"])
    for data in (whole, chosen):
        assert data.times.tolist() == [0, 0.5, 0.25]
        tf.write_data(tmp_path / "out.csv", replace(data, electrodes=["a", "a", "b"]))
        assert (tmp_path / "out.csv").read_text().startswith("x,y,electrode,t,f1\n")


def test_other_cases_notice_a_beat(saved):
    path = saved(LONG)
    for given_data in (path, tf.read_data(path), tf.Measurements(POINTS, {"f1": [1, 2, 3], "time": [0, 1, 0]})):
        data, warnings = as_usable(given_data, STATIONARY)
        assert (data.times, len(data.points), list(data._warnings)) == (None, 3, warnings)
        assert "averaged; to fit a beat, add [beat]" in warnings[0]
        with pytest.raises(tf.InputError, match='remove readings = "activation"'):
            as_usable(given_data, ACTIVATION)


@pytest.mark.parametrize("times", [("a", "b", "c"), (1, "b", 2), (1, "inf", 2), ("", "", ""), (1, 1, 2), (1, "", 2)])
def test_other_times_do_not_disturb_a_stationary_case(saved, times):
    data, warnings = as_usable(saved("x,y,t,f1\n1,0,{},10\n1,0,{},11\n0,1,{},20\n".format(*times)), STATIONARY)
    assert (data.times, len(data.points), warnings) == (None, 3, [])


def test_a_stationary_source_may_be_called_t(saved):
    path, schema = saved(LONG), Schema(["t", "f1"], ["t", "f1"], 2)
    assert tf.read_data(path, ["t"]).times is None
    for given_data in (path, tf.read_data(path)):
        data, warnings = as_usable(given_data, schema)
        assert (data.values["t"].tolist(), warnings) == ([0, 0.5, 0.25], [])
        assert not as_usable(given_data, schema.only(["f1"]))[1]


def test_the_layout_has_each_place_once(saved):
    data = tf.read_data(saved("x,y,electrode,t,f1\n1,0,b,0,1\n0,1,a,0,1\n1,-0.0,b,1,1\n0,0,c,1,1\n0,1,a,1,1\n"))
    layout, places = data._layout()
    assert (layout.points.tolist(), places.tolist()) == ([[1, 0], [0, 1], [0, 0]], [0, 1, 0, 2, 1])
    assert (layout.electrodes.tolist(), layout._lines.tolist()) == (["b", "a", "c"], [2, 3, 5])
    assert (layout.name, layout.values, layout.times) == (data.name, {}, None)


@seed(1)
@settings(max_examples=40)
@given(
    ending=st.sampled_from([".csv", ".tsv", ".xlsx", ".mat", ".npz"]),
    sources=st.sampled_from([["f1"], ["left", "right"], ["apex paced"], ["S 1", "S 2"]]),
    rows=st.integers(2, 9),
    dim=st.integers(2, 3),
    has_labels=st.booleans(),
    draw=st.integers(0, 2**32),
)
def test_written_beats_are_read_back(tmp_path_factory, ending, sources, rows, dim, has_labels, draw):
    random, path = np.random.default_rng(draw), tmp_path_factory.mktemp("beat") / f"beat{ending}"
    leads, readings = random.integers(3, size=rows), random.normal(size=(len(sources), rows))
    readings[:, 1:][random.random((len(sources), rows - 1)) < 0.2] = np.nan
    labels, values = (
        np.array(["A1", "B2", "Ref"])[leads] if has_labels else None,
        dict(zip(sources, readings, strict=True)),
    )
    data = tf.Measurements(random.normal(size=(3, dim))[leads], values, labels, times=random.normal(size=rows))
    tf.write_data(path, data)
    timed = as_usable(path, Schema(sources, sources, dim, is_timed=True))[0]
    for read in (timed, tf.read_data(path), tf.read_data(path, sources)):
        for name in ("points", "electrodes", "times"):
            np.testing.assert_array_equal(getattr(read, name), getattr(data, name))
        np.testing.assert_array_equal(read.table(sources), readings)
