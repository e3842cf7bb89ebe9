"""A beat's data in each layout, and what other cases make of them."""

from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from support import ROOT

import topo_firedrake as tf
from topo_firedrake import limits
from topo_firedrake.experiments.readings import as_points, as_usable, schema_of
from topo_firedrake.formats.tables import text as text_reader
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


# Three leads, and the four frames of two sources. The readings tell the source, the lead and the frame.
LABELS, PLACES = np.array(["E1", "E2", "E3"]), np.array([[1.0, 0], [0, 1], [-1, 0]])
TIMES, ORDER = np.array([0, 0.5, 1, 1.5]), [2, 0, 1]
LEFT = np.add.outer([20, 10, 30], [0.25, 2.25, 3.25, 1.25])
RIGHT, BOTH = LEFT + 100, np.stack([LEFT, LEFT + 100])
ROWS = np.column_stack([PLACES.repeat(4, axis=0), np.tile(TIMES, 3), LEFT.ravel(), RIGHT.ravel()])
NAMED = tf.Measurements(PLACES, electrodes=LABELS, name="places")
NUMBERED, BARE = replace(NAMED, electrodes=[1, 2, 3]), replace(NAMED, electrodes=None)
PATCHES = replace(NAMED, electrodes=["E1", "E1", "E3"])
ONE = Schema(["left"], ["left"], 2, NAMED, is_timed=True)
TWO = Schema(["left", "right"], ["left", "right"], 2, NAMED, is_timed=True)
EVEN, EVEN_TWO = replace(ONE, interval=0.5), replace(TWO, interval=0.5)


def table(header, *columns):
    """Text with these columns, or blocks of columns."""
    rows = np.column_stack([np.asarray(column).astype(str) for column in columns]).tolist()
    return "".join(",".join(row) + "\n" for row in [*([[header]] if header else []), *rows])


def save(path, content):
    """Text or arrays, by another writer than ours."""
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for line in content.splitlines():
            book.active.append([float(cell) if cell[:1].isdigit() else cell or None for cell in line.split(",")])
        book.save(path)
    elif path.suffix == ".csv":
        path.write_text(content)
    elif path.suffix == ".npz":
        np.savez(path, **content)
    else:
        scipy.io.savemat(path, content)
    return path


def assert_beat(path, schema, warning=None):
    data, warnings = as_usable(path, schema)
    rows = np.column_stack([data.points, data.times, *data.values.values()])
    assert sorted(rows.tolist()) == sorted(ROWS[:, : 3 + len(schema.wanted)].tolist())
    if data.electrodes is not None and schema.layout is NAMED:
        assert (PLACES[np.searchsorted(LABELS, data.electrodes)] == data.points).all()
    assert warning in " ".join(warnings) if warning else not warnings


WIDE = table("t,E3,E1,E2", TIMES, LEFT[ORDER].T)
BY_FRAME = TIMES.repeat(3), LEFT.T.ravel()


@pytest.mark.parametrize("ending", [".csv", ".xlsx"])
@pytest.mark.parametrize(
    ("text", "schema"),
    [
        (table("electrode,t,left,right", LABELS.repeat(4), ROWS[:, 2:]), TWO),
        (table("Lead,Time (ms),left", np.tile(["e 01", "e 02", "e 03"], 4), *BY_FRAME), ONE),
        (table("t,left", *BY_FRAME), ONE),
        (table("electrode,t,left", np.tile([1, 2, 3], 4), *BY_FRAME), replace(ONE, layout=BARE)),
        (table("electrode,t,left", np.tile(PATCHES.electrodes, 4), *BY_FRAME), replace(ONE, layout=PATCHES)),
        (table("", ["electrode", "t", "left"], [np.tile([1, 2, 3], 4), *BY_FRAME]), replace(ONE, layout=NUMBERED)),
        (table("", ["lead", "t", "left"], [np.tile(LABELS, 4), *BY_FRAME]), EVEN),
        (WIDE, ONE),
        (WIDE, TWO.only(["left"])),
        ("Paced from,left\n" + table(",Time [ms],e3 (mV),E1_mV,E 2", range(4), TIMES, LEFT[ORDER].T), ONE),
        (WIDE.replace("\n", "\nms,mV,mV,mV\n", 1), ONE),
        (WIDE.replace("E", ""), replace(ONE, layout=NUMBERED)),
        (table("t,1,2,3", TIMES, LEFT.T), replace(ONE, layout=BARE)),
        (table("t,E1,E1,E3", TIMES, LEFT.T), replace(ONE, layout=PATCHES)),
        (table("t,E1,T,E3", TIMES, LEFT.T), replace(ONE, layout=replace(NAMED, electrodes=["E1", "T", "E3"]))),
        (table("E3,E1,E2", LEFT[ORDER].T), EVEN),
        (table("", ["t", *LABELS[ORDER]], [TIMES, *LEFT[ORDER]]), ONE),
        (table("t,left:E1,left:E2,left:E3,Right_E3,E1 right,right.E2 (mV)", TIMES, LEFT.T, RIGHT[ORDER].T), TWO),
        (
            table(
                "source,t,E1,E2,E3", ["right", "left"] * 4, TIMES.repeat(2), BOTH[::-1].transpose(2, 0, 1).reshape(8, 3)
            ),
            TWO,
        ),
        (table("pacing,E1,E2,E3", np.repeat(["left", "right"], 4), np.hstack(BOTH).T), EVEN_TWO),
        (table("", LEFT), EVEN),
        (table("", LEFT.T), EVEN),
        (table("", TIMES, LEFT.T), ONE),
        (table("", LABELS[ORDER], LEFT[ORDER]), EVEN),
        (table("", [3, 1, 2], LEFT[ORDER]), replace(EVEN, layout=NUMBERED)),
        (table("3,1,2", LEFT[ORDER].T), replace(EVEN, layout=NUMBERED)),
    ],
)
def test_layouts_of_a_table(tmp_path, ending, text, schema):
    assert_beat(save(tmp_path / f"beat{ending}", text), schema)


def test_electrodes_may_have_unequal_frames(saved):
    data, _ = as_usable(saved("electrode,t,left\nE2,0,1\nE1,0,2\nE2,1,3\nE3,0.5,4\nE2,2,5\n"), ONE)
    assert (data.points.tolist(), data.times.tolist()) == (PLACES[[1, 0, 1, 2, 1]].tolist(), [0, 0, 1, 0.5, 2])


def test_sources_may_have_unequal_frames_and_leads(saved):
    data, _ = as_usable(saved("source,t,E1,E2,E3\nleft,0,1,2,3\nleft,1,4,5,6\nright,1,7,8,9\n"), TWO)
    np.testing.assert_array_equal(data.table(TWO.wanted), [[1, 4, 2, 5, 3, 6], [np.nan, 7, np.nan, 8, np.nan, 9]])
    data, _ = as_usable(saved("t,left:E1,left:E2,right:E3,right:E2\n0,1,2,3,4\n"), TWO)
    np.testing.assert_array_equal(data.table(TWO.wanted), [[1, 2, np.nan], [np.nan, 4, 3]])


def test_sources_may_be_named_after_electrodes(saved):
    schema = replace(ONE, sources=list(LABELS), wanted=list(LABELS))
    data, _ = as_usable(saved("lead,t,E1,E2,E3\nE1,0,1,2,3\nE2,0,4,5,6\nE3,0,7,8,9\n"), schema)
    assert data.values["E2"].tolist() == [2, 5, 8]


@pytest.mark.parametrize(
    ("text", "schema", "warning"),
    [
        (table("t,stimulus,E1,E2,E3", TIMES, [1, 0, 0, 0], LEFT.T), ONE, "skipped the column 'stimulus'"),
        (WIDE, replace(ONE, layout=tf.Measurements([*PLACES, [0, -1]], electrodes=[*LABELS, "E4"])), "'E4' of"),
        (table("E1,E2,E3", LEFT.T[:2]) + ",,\n" + table("", LEFT.T[2:]), EVEN, "the gap before line 5"),
    ],
)
def test_doubts_about_a_table(saved, text, schema, warning):
    assert_beat(saved(text), schema, warning)


@pytest.mark.parametrize(
    ("text", "schema", "message"),
    [
        ("electrode,t,left\nE1,0,1\nE2,0,2\nE2,0,3\n", ONE, "line 4: the electrode 'E2' has 2 rows at the time 0"),
        ("electrode,t,left\nE1,0,1\nE4,0,2\n", ONE, "line 3: places has no electrode 'E4'"),
        ("t,left\n0,1\n0,2\n0,3\n1,4\n", ONE, "1 rows with no labels at the time 1.*add a column electrode"),
        (WIDE, TWO, "as in left:E3, add a column source, or choose one with --sources"),
        (WIDE.replace("E3", "E4"), ONE, "no electrode 'E4'"),
        (WIDE.replace("E3", "4").replace("E", ""), replace(ONE, layout=NUMBERED), "no electrode '4'"),
        (table("t,E1,E2,E1,E2", TIMES, np.ones((4, 4))), ONE, "'E1' has 2 columns"),
        (WIDE + ",1,2,3\n", ONE, "line 6: the time is missing"),
        (WIDE + "2,1,high,3\n", ONE, "line 6, column E1: 'high' is not a number"),
        (WIDE.replace("t", "Zeit"), EVEN, "'Zeit' is no electrode of places; head the times t"),
        (table("E1,E2,E3", LEFT.T), ONE, r"add a column t, or .* interval in \[beat\]"),
        (WIDE.replace("E", "left:E"), TWO, "'right' has no frames"),
        (WIDE.replace("E1", "left:E1"), TWO, "'E3', 'E2' names no source"),
        ("source,t,E1,E2\nleft,0,1,2\n,1,3,4\n", ONE, "line 3: the source is missing"),
        (WIDE.replace("E", "V"), ONE, "t and then the labels"),
        (WIDE, replace(ONE, layout=None), "x,y,t,f1"),
        (WIDE, replace(ONE, is_timed=False), r"needs a \[beat\]"),
        (table("", ROWS[:, :4]), ONE, "FILE:rows if its columns are the coordinates, t and"),
        (table("", LEFT[:, :3]), EVEN, "FILE:rows if it is leads by frames"),
    ],
)
def test_tables_that_are_refused(saved, text, schema, message):
    with pytest.raises(tf.InputError, match=message):
        as_usable(saved(text), schema)


@pytest.mark.parametrize("ending", [".mat", ".npz"])
@pytest.mark.parametrize(
    ("arrays", "choice", "schema"),
    [
        (dict(zip(["x", "y", "t", "left", "right"], ROWS.T, strict=True)), "", replace(TWO, layout=None)),
        ({"electrode": LABELS.repeat(4), "time": ROWS[:, 2], "left": ROWS[:, 3]}, "", ONE),
        ({"labels": LABELS.repeat(4), "t": ROWS[:, 2], "V": ROWS[:, 3]}, "", ONE),
        ({"electrode": LABELS.repeat(4), "V": ROWS[:, 2:4]}, "", EVEN),
        ({"points": ROWS[:, :2], "V": ROWS[:, 2:4]}, "", EVEN),
        ({"M": ROWS}, "", replace(TWO, layout=None)),
        ({"M": ROWS.T}, "", EVEN_TWO),
        ({"M": ROWS, "raw": 2 * ROWS}, ":M:rows", TWO),
        ({"M": ROWS[:, [0, 1, 3, 4]], "t": ROWS[:, 2]}, "", TWO),
        ({"V": LEFT, "t": TIMES}, "", replace(ONE, interval=7)),
        ({"V": LEFT.T, "time_ms": TIMES, "fs": 2000}, "", ONE),
        ({"V": LEFT}, "", EVEN),
        ({"V": LEFT, "P": PLACES}, "", EVEN),
        ({"V": LEFT[ORDER], "channels": LABELS[ORDER]}, "", EVEN),
        ({"V": LEFT[ORDER], "Kanal": LABELS[ORDER]}, "", EVEN),
        ({"V": LEFT[ORDER], "x": PLACES[ORDER, 0], "y": PLACES[ORDER, 1], "t": TIMES}, "", replace(ONE, layout=None)),
        ({"left": LEFT, "right": RIGHT.T, "t": TIMES}, "", TWO),
        ({"left": LEFT, "right": RIGHT[:2]}, "", EVEN_TWO.only(["left"])),
        ({"V": BOTH, "t": TIMES}, "", TWO),
        ({"V": BOTH.transpose(1, 2, 0)}, "", EVEN_TWO),
        ({"V": BOTH[::-1].T, "sources": ["right", "left"]}, "", EVEN_TWO),
        ({"V": LEFT, "raw": RIGHT, "t": TIMES}, ":V", ONE),
        ({"a": LEFT, "b": RIGHT, "clock": TIMES, "time": 2 * TIMES}, ":left=a:right=b:t=clock", TWO),
    ],
)
def test_layouts_of_arrays(tmp_path, ending, arrays, choice, schema):
    assert_beat(f"{save(tmp_path / f'beat{ending}', arrays)}{choice}", schema)


@pytest.mark.parametrize(
    ("arrays", "schema", "message"),
    [
        ({"V": LEFT}, ONE, r"an array t, or .* interval in \[beat\]"),
        ({"V": LEFT, "t": TIMES[:2]}, EVEN, r"3 electrodes by the entries of t \(2\)"),
        ({"left": LEFT[:2], "t": TIMES}, ONE, "left has the shape 2×4; give it a row for each of 3 electrodes"),
        ({"left": LEFT}, replace(EVEN, layout=None), r"\[electrodes\] file"),
        ({"left": LEFT}, EVEN_TWO, "'right' has no matrix"),
        ({"V": LEFT}, EVEN_TWO, r"named after it \(left, right\)"),
        ({"V": LEFT, "W": RIGHT.T}, EVEN, "FILE:V:rows, FILE:W:columns"),
        ({"V": np.ones((3, 2, 2))}, EVEN_TWO, "a matrix named after each source"),
        ({"V": LEFT, "t": TIMES, "time": 2 * TIMES}, ONE, "FILE:t=t"),
        ({"V": LEFT, "t": [0, np.nan, 1, 2]}, ONE, "entry 2 of t is NaN"),
        ({"V": LEFT, "t": TIMES * 1j}, EVEN, "t is complex"),
        ({"V": np.hstack([PLACES, LEFT])}, EVEN, "found no beat"),
        ({"V": LEFT, "labels": ["E1", "E2", "E4"]}, EVEN, "no electrode 'E4'"),
        ({"V": np.ones((3, 9)), "t": range(9)}, replace(TWO, is_timed=False), r"needs a \[beat\]"),
    ],
)
def test_arrays_that_are_refused(tmp_path, arrays, schema, message):
    with pytest.raises(tf.InputError, match=message):
        as_usable(save(tmp_path / "beat.npz", arrays), schema)


def test_times_under_another_name_are_warned_of(tmp_path):
    assert_beat(save(tmp_path / "beat.mat", {"V": LEFT, "tvec": TIMES}), EVEN, "give FILE:t=tvec")


def test_a_long_matrix_is_told_from_as_many_leads_as_it_has_columns(tmp_path):
    schema = replace(EVEN, layout=tf.Measurements([*PLACES, [0, -1]]))
    assert_beat(save(tmp_path / "beat.npz", {"M": ROWS[:, :4]}), schema)
    assert_beat(save(tmp_path / "beat.npz", {"M": ROWS[:, [0, 1, 3]], "t": ROWS[:, 2]}), ONE)


def test_structs_of_version_73(tmp_path):
    with h5py.File(tmp_path / "beat.mat", "w", userblock_size=512) as file:
        file["t"], file["before/V"], file["after/V"] = TIMES[None], RIGHT.T, LEFT.T
    with (tmp_path / "beat.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_beat(tmp_path / "beat.mat:after", ONE)
    assert_beat(tmp_path / "beat.mat:right=before.V:left=after.V", TWO)


def test_a_workbook_may_hold_the_places_too(tmp_path):
    book = openpyxl.load_workbook(path := save(tmp_path / "beat.xlsx", WIDE))
    book.create_sheet("places").append(["electrode", "x", "y"])
    book["places"].append(["E1", 1, 0])
    book.save(path)
    assert_beat(path, ONE)


def test_any_layout_serves_as_places_with_times(tmp_path):
    contents = [{"V": LEFT, "t": TIMES}, {"left": LEFT, "t": TIMES}, {"M": ROWS[:, :3]}, {"M": ROWS}]
    paths = [save(tmp_path / f"{index}.npz", arrays) for index, arrays in enumerate(contents)]
    for path in [*paths, save(tmp_path / "wide.csv", table("t,E1,E2,E3", TIMES, LEFT.T))]:
        places = as_points(path, TWO)
        assert (np.column_stack([places.points, places.times]).tolist(), places.values) == (ROWS[:, :3].tolist(), {})
    flat = save(tmp_path / "flat.npz", {"M": np.column_stack([ROWS[:, :2], np.ones(12)])})
    assert as_points(flat, EVEN).times is None


def test_read_data_takes_a_beat(saved):
    beat = tf.read_case(ROOT / "tests" / "cases" / "beat-one" / "case.toml").beat
    data = tf.read_data(saved(table("", LEFT)), ["left"], electrodes=NAMED, beat=beat)
    assert (data.times[:5].tolist(), data.values["left"].tolist()) == ([0, 1, 2, 3, 0], LEFT.ravel().tolist())
    with pytest.raises(tf.InputError, match="give the sources"):
        tf.read_data(saved(WIDE), electrodes=NAMED, beat=beat)


@pytest.mark.parametrize("ending", [".csv", ".mat", ".npz"])
def test_timed_rows_have_a_limit_of_their_own(tmp_path, monkeypatch, ending):
    data = tf.Measurements(ROWS[:, :2], {"left": ROWS[:, 3]}, np.repeat(["É1", "", "Lead 3"], 4), times=ROWS[:, 2])
    tf.write_data(path := tmp_path / f"beat{ending}", data)
    monkeypatch.setattr(limits, "SAMPLES", 5)
    monkeypatch.setattr(text_reader, "MOST_ROWS", 5)
    assert tf.read_data(path).electrodes.tolist() == data.electrodes.tolist()
    monkeypatch.setattr(limits, "TIMED_ROWS", 10)
    with pytest.raises(tf.InputError, match="rows are more than the limit of 10"):
        tf.read_data(path)


def test_a_file_too_large_to_read_back_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DATA_BYTES", 10)
    with pytest.warns(Warning, match="can be read back"):
        tf.write_data(tmp_path / "beat.csv", NAMED)


@pytest.mark.parametrize(
    ("ending", "content"),
    [
        *(
            (ending, text)
            for ending in (".csv", ".xlsx")
            for text in (
                "x,y,left,right\n1,0,,4\n0,1,2,\n-1,0,,\n",
                "electrode,left,right\nE1,,4\nE2,2,\nE3,,\n",
                "x,1,0,-1\ny,0,1,0\nleft,,2,\nright,4,,\n",
                "electrode,E1,E2,E3\nleft,,2,\nright,4,,\n",
                "source,E1,E2,E3\nleft,,2,\nright,4,,\n",
                ",E1,E2,E3\nleft,,2,\nright,4,,\n",
                "E1,E2,E3\n,2,\n4,,\n",
                "E1,,4\nE2,2,\nE3,,\n",
                ",4\n2,\nNaN,NaN\n",
            )
        ),
        (".npz", {"V": [[np.nan, 2, np.nan], [4, np.nan, np.nan]]}),
        (".mat", {"left": np.array([[], 2, []], object), "right": [4, np.nan, np.nan]}),
    ],
)
def test_activation_times_that_were_not_recorded(tmp_path, ending, content):
    schema = replace(EVEN_TWO, is_timed=False, is_activation=True)
    data, warnings = as_usable(save(tmp_path / f"times{ending}", content), schema)
    np.testing.assert_array_equal(data.table(schema.wanted), [[np.nan, 2, np.nan], [4, np.nan, np.nan]])
    assert (data.points.tolist(), data.times) == (PLACES.tolist(), None)
    assert "not recorded: 2 of left, 2 of right" in warnings[-1]


@seed(2)
@settings(max_examples=60)
@given(
    shape=st.tuples(st.integers(1, 3), st.integers(2, 6), st.integers(2, 6)),
    axes=st.permutations(range(3)),
    has_times=st.booleans(),
    draw=st.integers(0, 2**32),
)
def test_an_array_is_read_rightly_or_called_ambiguous(tmp_path_factory, shape, axes, has_times, draw):
    random, (count, leads, frames) = np.random.default_rng(draw), shape
    readings, points, sources = random.normal(size=shape), random.normal(size=(leads, 2)), ["a", "b", "c"][:count]
    times = np.sort(random.random(frames)) if has_times else 0.5 * np.arange(frames)
    arrays = {"V": readings.transpose(axes)} | ({"t": times} if has_times else {})
    path = save(tmp_path_factory.getbasetemp() / "frames.npz", arrays)
    try:
        data, _ = as_usable(path, Schema(sources, sources, 2, tf.Measurements(points), is_timed=True, interval=0.5))
    except tf.InputError as refusal:
        assert "can be read in" in str(refusal)
        assert len(set(shape)) < 3 or (count == 1 and frames == leads + 1 and not has_times)
    else:
        assert np.array_equal(data.table(sources), readings.reshape(count, -1))
        assert np.array_equal(data.points, points.repeat(frames, axis=0))
        assert np.array_equal(data.times, np.tile(times, leads))
