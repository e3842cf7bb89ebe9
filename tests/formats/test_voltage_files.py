"""Tables of electrode currents, as people and other programs save them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy.io import savemat
from support import floats

import topo_firedrake as tf
from topo_firedrake.errors import InputError
from topo_firedrake.formats.data_file import read_measurements
from topo_firedrake.formats.tables.table import Schema
from topo_firedrake.formats.voltage_file import read_voltages

NAMES = ["a", "b", "m", "n", "current", "voltage"]
MATRIX = np.array([[1, 2, 3, 4, 1.5, 0.25], [2, 3, 4, 1, 1.5, np.nan], [3, 4, 1, 2, 1.5, -0.5]])
VECTORS = dict(zip(NAMES, MATRIX.T, strict=True))
ROWS = "1,2,3,4,1.5,0.25\n2,3,4,1,1.5,\n3,4,1,2,1.5,-0.5\n"
PLAIN = "a,b,m,n,current,voltage\n" + ROWS
LAYOUT = tf.Measurements(np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]), electrodes=np.arange(1, 5))


def saved(folder: Path, text: str) -> Path:
    (path := folder / "data.csv").write_bytes(text.encode())
    return path


def assert_same(data: object, expected: tf.Voltages | None = None) -> None:
    assert isinstance(data, tf.Voltages)
    for name in NAMES:
        np.testing.assert_array_equal(getattr(data, name), getattr(expected or tf.Voltages(*MATRIX.T), name))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "\ufeffTank, Monday\r\n\r\nA;B;M;N;current [mA];Voltage (V)\r\n" + ROWS.replace(",", ";").replace(".", ","),
        "# a b m n are electrodes\na\tb\tm\tn\tI/mA\tU/V\n# first\n" + ROWS.replace(",", "\t"),
        "# a b m n i v\n" + ROWS.replace(",\n", ",NaN\n").replace(",", " "),
        "a,b,m,n,current_mA,voltage_V\n,,,,mA,V\n" + ROWS,
        "i,voltage,n,m,b,a,current,note\n0,0.25,4,3,2,1,1.5,ok\n1,NA,1,4,3,2,1.5,\n2,-0.5,2,1,4,3,1.5,\n",
        "a,1,2,3\nb,2,3,4\nm,3,4,1\nn,4,1,2\ncurrent,1.5,1.5,1.5\nvoltage,0.25,NaN,-0.5\n",
    ],
)
def test_text(tmp_path: Path, text: str) -> None:
    assert_same(read_voltages(saved(tmp_path, text)))
    assert_same(tf.read_data(saved(tmp_path, text)))


def test_text_without_a_header_needs_a_choice(tmp_path: Path) -> None:
    path = saved(tmp_path, ROWS)
    with pytest.raises(InputError, match="FILE:rows"):
        read_voltages(path)
    assert_same(read_voltages(f"{path}:rows"))


def test_a_fault_is_placed_in_its_file(tmp_path: Path) -> None:
    data = read_voltages(saved(tmp_path, "# tank\n" + PLAIN.replace("3,4,1,2", "3,4,1,9")))
    with pytest.raises(InputError, match=r"data\.csv: line 5: the electrode '9'"):
        data._numbered(LAYOUT)


def test_a_pattern_needs_no_numbers_and_may_have_the_headings_as_labels(tmp_path: Path) -> None:
    data = read_voltages(saved(tmp_path, "a,b,m,n\nc,d,e,f\na,b,m,n\nm,n,a,b\n"), needs_voltage=False)
    assert_same(data, tf.Voltages(*np.array([list("cam"), list("dbn"), list("ema"), list("fnb")]), np.ones(3)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b,m,n,voltage\n1,2,3,4,0.5\n", "no column current; add it"),
        ("i,a,b,m,n,u\n1,1,2,3,4,0.5\n2,2,3,4,1,0.5\n3,3,4,1,2,0.5\n", "no column current; add it"),
        ("a,b,m,n,current\n1,2,3,4,1\n", "no column voltage; add it"),
        ("a,b,m,n,i,u,v\n1,2,3,4,1,2,3\n", "voltage could be 'u' or 'v'"),
        (PLAIN.replace("2,3,4,1", "2,,4,1"), "line 3: the electrode b is missing"),
        (PLAIN.replace("0.25", "high"), "line 2, column voltage: 'high' is not a number"),
        ("x,y,f1\n1,0,0.5\n", "a,b,m,n,current,voltage"),
        ("", "a,b,m,n,current,voltage"),
    ],
)
def test_refusals(tmp_path: Path, text: str, cause: str) -> None:
    with pytest.raises(InputError, match=cause):
        read_voltages(saved(tmp_path, text))


@pytest.mark.parametrize("name", ["data.csv", "data.npz"])
@pytest.mark.parametrize(
    "schema",
    [Schema(["f1"], ["f1"]), Schema(["voltage"], ["voltage"], layout=LAYOUT), Schema(["f1"], ["f1"], is_timed=True)],
)
def test_other_cases_say_what_currents_need(tmp_path: Path, name: str, schema: Schema) -> None:
    tf.write_data(tmp_path / name, tf.Voltages(*MATRIX.T))
    with pytest.raises(InputError, match=r"electrode currents.*reaction = 0 and \[electrodes\] width"):
        read_measurements(tmp_path / name, schema)


def test_sources_may_have_the_same_names(tmp_path: Path) -> None:
    assert isinstance(tf.read_data(saved(tmp_path, "x,y,a,b,m,n\n1,0,1,2,3,4\n")), tf.Measurements)
    data = tf.read_data(saved(tmp_path, "a,b,m,n\n" + "1,2,3,4\n" * 4), list("abmn"), electrodes=LAYOUT)
    assert list(data.values) == list("abmn")


def test_sheets(tmp_path: Path) -> None:
    book, path = Workbook(), tmp_path / "book.xlsx"
    for row in (["electrode", "x", "y"], [1, 0.5, 0.5]):
        book.worksheets[0].append(row)
    for title in ("Monday", "Tuesday"):
        sheet = book.create_sheet(title)
        for row in [["Tank"], ["A", "B", "M", "N", "I (mA)", "U (V)"], *np.where(np.isnan(MATRIX), None, MATRIX)]:
            sheet.append(list(row))
        book.save(path)
        assert_same(read_voltages(path if title == "Monday" else f"{path}:{title}"))
    with pytest.raises(InputError, match="FILE:Monday"):
        read_voltages(path)


@pytest.mark.parametrize(
    ("arrays", "choice"),
    [
        (VECTORS | {"x": np.arange(4.0), "y": np.arange(4.0)}, ""),
        (dict(zip("ABMN", MATRIX.T, strict=False)) | {"I": 1.5, "U": MATRIX[:, 5]}, ""),
        ({"table": MATRIX, "positions": np.full((8, 6), 0.5)}, ""),
        ({"table": MATRIX.T}, ""),
        ({"table": MATRIX[:, ::-1], "headings": np.array(NAMES[::-1], object)}, ""),
        ({"before": 2 * MATRIX, "after": MATRIX}, ":after"),
        ({"before": VECTORS | {"current": 2.0}, "after": VECTORS}, ":after"),
        (VECTORS | {"voltage": np.zeros(3), "later": MATRIX[:, 5]}, ":voltage=later"),
    ],
)
def test_arrays(tmp_path: Path, arrays: dict[str, object], choice: str) -> None:
    savemat(tmp_path / "run.mat", arrays)
    assert_same(read_voltages(f"{tmp_path / 'run.mat'}{choice}"))


def test_arrays_that_leave_doubt(tmp_path: Path) -> None:
    np.savez(path := tmp_path / "run.npz", before=MATRIX, after=MATRIX, pattern=MATRIX[:, :4])
    with pytest.raises(InputError, match="FILE:before:rows, FILE:after:rows"):
        read_voltages(path)
    with pytest.raises(InputError, match="save the vectors a, b, m, n, current, voltage"):
        read_voltages(f"{path}:pattern")
    assert read_voltages(f"{path}:pattern", needs_voltage=False).current.tolist() == [1, 1, 1]


LABELS = st.sampled_from(["1", "2", "30", "07", "a", "b", "m", "n", "E 1", "=A1", "-x", "é,ß", 'p"q', "NA"])
NUMBERS = floats(-1e9, 1e9)


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".xlsx", ".mat", ".npz"])
@settings(max_examples=15, derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(*[LABELS] * 4, NUMBERS, NUMBERS | st.just(np.nan)), min_size=1, max_size=7))
def test_round_trip(tmp_path_factory: pytest.TempPathFactory, ending: str, rows: list[tuple[object, ...]]) -> None:
    data = tf.Voltages(*map(np.array, zip(*rows, strict=True)))
    tf.write_data(path := tmp_path_factory.mktemp("trip") / f"data{ending}", data)
    assert_same(tf.read_data(path), data)


def test_written_text_is_plain_and_runs_no_formula(tmp_path: Path) -> None:
    tf.write_data(path := tmp_path / "out.csv", tf.Voltages(*np.array([["=A1"], ["2"], ["3"], ["4"]]), np.ones(1)))
    assert path.read_text() == "a,b,m,n,current,voltage\n'=A1,2,3,4,1.0,nan\n"
