import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import floats

import topo_firedrake as tf
from topo_firedrake import limits
from topo_firedrake.formats.files import atomic

CLEAN = "x,y,f1\n1.0,0.0,0.25\n-0.6,0.8,-1.5e-3\n"
POINTS, VALUES = [[1, 0], [-0.6, 0.8]], [0.25, -0.0015]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.csv"

    def read(content, sources=("f1",)):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return tf.read_data(path, sources)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Messung März – µV\n" + CLEAN).encode("cp1252"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n,,\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "   ", " , ", "|")),
        *(CLEAN.replace(",", separator).replace(".", ",") for separator in (";", "\t", " ")),
        "```csv\n" + CLEAN + "```\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        '"x","y","f1"\n"1,0","0,0","0,25"\n"-0,6","0,8","-1,5E-03"\n',
        "x y f1\n1.0D+00 0. +.25\n-6.0d-01 0.8 -0.15-002\n",
        CLEAN.replace("-", "−"),
        CLEAN.replace("x,y,f1", " X , Y , F 1 "),
        CLEAN.replace("x,y,f1", "x (mm),y [mm],f1 / mV"),
        CLEAN.replace("x,y,f1", "x_mm,y_mm,f1_mV"),
        CLEAN.replace(",", " ").replace("x y f1", "x (mm) y (mm) f1 (mV)"),
        CLEAN.replace("x,y,f1", "x,y,f1\nmm,mm,mV"),
        CLEAN.replace("x,y,f1", "# x y f1"),
        CLEAN.replace("x,y,f1", "# x,y,f1"),
        "Run 7: potentials at x and y\n# made 2026-01-02\n\n" + CLEAN + "# end\n",
        CLEAN.replace("x,y,f1", "x,y,f1\n# x and y are in mm"),
        ",x,y,f1\n0,1.0,0.0,0.25\n1,-0.6,0.8,-1.5e-3\n",
        "#,x,y,f1\n1,1.0,0.0,0.25\n2,-0.6,0.8,-1.5e-3\n",
        '"x" "y" "f1"\n"1" 1 0 0.25\n"2" -0.6 0.8 -0.0015\n',
        'f1,note,y,x\n0.25,"good, quiet",0.0,1.0\n-1.5e-3,,0.8,-0.6\n',
        'x,y,f1,note\n1.0,0.0,0.25,"two\nlines"\n-0.6,0.8,-1.5e-3,\n',
        "x,y,f1\n1.0,0.0,0.25\nx,y,f1\n-0.6,0.8,-1.5e-3",
        "x,y,z,f1\n1.0,0.0,,0.25\n-0.6,0.8,,-1.5e-3\n",
        '"f1","Points:0","Points:1"\n0.25,1,0\n-1.5e-3,-0.6,0.8\n',
        "Point ID,Points_0,Points_1,Points_Magnitude,f1\n0,1,0,1,0.25\n1,-0.6,0.8,1,-1.5e-3\n",
        "x,1.0,-0.6\ny,0.0,0.8\nf1,0.25,-1.5e-3\n",
        "Run 7, day 2\n# turned\nf1;mV;0,25;-1,5e-3;\nX;mm;1;-0,6;\nY;mm;0;0,8;\n",
        "x (mm) 1.0 -0.6\ny (mm) 0.0 0.8\nf1 (mV) 0.25 -1.5e-3\n",
        ",0,1\nx,1.0,-0.6\ny,0.0,0.8\nf1,0.25,-1.5e-3\n",
        CLEAN + "#0.5,0.5,9\n# 0.5,0.5,9\n",
    ],
)
def test_saved_forms_give_the_clean_values(read, content):
    data = read(content)
    assert data.points.tolist() == POINTS
    assert data.values["f1"].tolist() == VALUES


@pytest.mark.parametrize(
    "labels", [("#1", "#2"), ("#A1", "#A2"), ("E1", "#REF"), ("# 1", "# 2"), ("%a", "%b"), ("Lead # 1", "Lead # 2")]
)
def test_a_label_is_no_comment(read, labels):
    data = read("electrode,x,y,f1\n{},1,0,2\n# a remark, with commas, three, of them\n{},0,1,3\n".format(*labels))
    assert (tuple(data.electrodes), data._warnings) == (labels, ())


@pytest.mark.parametrize(("label", "kind"), [("#E2", "a comment"), ("Total", "a summary")])
def test_a_labelled_row_that_is_skipped_is_warned_of(read, label, kind):
    data = read(f"electrode,x,y,f1\nE1,1,0,2\n{label},0,1,3\n")
    assert data.electrodes.tolist() == ["E1"]
    assert "line 3" in data._warnings[0]
    assert kind in data._warnings[0]


def test_text_with_no_header_is_a_matrix_only_on_request(tmp_path):
    (tmp_path / "data.txt").write_text("1 -0.6\n0 0.8\n0.25 -1.5e-3\n")
    assert tf.read_data(tmp_path / "data.txt:columns", ["f1"]).values["f1"].tolist() == VALUES
    with pytest.raises(tf.InputError, match="no header"):
        tf.read_data(tmp_path / "data.txt", ["f1"])


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    sheet = book.create_sheet("run")
    for row in (
        ["Title"],
        [],
        [None, "X", "Y", "f1 (mV)"],
        [None, 1, 0, 0.25],
        [None, -0.6, 0.8, "-1,5e-3"],
        [None, 0, 1],
    ):
        sheet.append(row)
    book.save(tmp_path / "data.xlsx")
    np.testing.assert_array_equal(tf.read_data(tmp_path / "data.xlsx", ["f1"]).values["f1"], [*VALUES, np.nan])
    book.copy_worksheet(sheet)
    book.save(tmp_path / "data.xlsx")
    with pytest.raises(tf.InputError, match="all hold samples"):
        tf.read_data(tmp_path / "data.xlsx")


@pytest.mark.parametrize("cell", ["", "NaN", "nan", "NA", "#N/A", "-"])
def test_a_dead_cell_loses_that_value_only(read, cell):
    data = read(f"f1,x,y,f2\n{cell},1,0,2\n3,0,1,4\n", ["f1", "f2"])
    np.testing.assert_array_equal(data.table(["f1", "f2"]), [[np.nan, 3], [2, 4]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,0,0.25\n", "no header"),
        ("x,y,f1\n", "no samples"),
        ("x,y,f2\n1,0,2\n", "'f1' has no data column"),
        ("x,y,f1,f1\n1,0,2,3\n", "2 columns could hold"),
        ("x,y,X,f1\n1,0,2,3\n", "two columns named x"),
        ("x (mm),y (cm),f1\n1,0,2\n", "different units"),
        (CLEAN + "0,1,oops\n", "line 4, column f1: 'oops' is not a number"),
        *((CLEAN + f"{cell},1,2\n", "line 4, column x") for cell in ("#DIV/0!", "#NAME?", "#ЗНАЧ!", "####")),
        (CLEAN + "0,1,1_0\n", "line 4, column f1"),
        (CLEAN + "0,1,inf\n", "line 4, column f1: 'inf' is infinite"),
        (CLEAN + "0,1\n", "line 4 has 2 cells"),
        (CLEAN + ",1,2\n", "line 4: the position is incomplete"),
        ("x,y,f1\n1,0,0,0,0,25\n", "decimal commas"),
        ("x,y,f1\n1,0,0,25\n0,1,0,5\n", "decimal commas"),
        ("x;y;f1\n1.0;0.5;1,234\n", "thousands separator"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a text file"),
        ("x,1,0,2\ny,0,1,2\nf1,3,4\n", "line 3 has 3 cells"),
        ("x,1,0\ny,0,1\nf1,3,oops\n", "column 3, row f1: 'oops'"),
        ("electrode,f1\nE1,2\n", r"\[electrodes\] file"),
        ("# Created by Octave 7.3.0\n# name: V\n 1 0 2\n", "save -v7"),
        (b"PK\x03\x04broken", "workbook"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(tf.InputError, match=f"data.csv: .*{message}"):
        read(content)


def test_limits_are_checked_before_reading(read, tmp_path):
    with pytest.raises(tf.InputError, match="limit"):
        read("x,y,f1\n" + "1,0,2\n" * (limits.SAMPLES + 2))
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.DATA_BYTES + 1)
    with pytest.raises(tf.InputError, match="bytes are more than the limit"):
        tf.read_data(tmp_path / "huge.csv")


@given(
    st.binary(max_size=80)
    | st.builds(
        str.format,
        st.sampled_from(["x,y,f1\n{}", "electrode,x,y,f1\n{}", "x,1\ny,0\nf1{}", "{}"]),
        st.text(',;\t "\n#-.e019xyfz(', max_size=40),
    )
)
def test_any_file_is_read_or_refused(read, content):
    try:
        data = read(content)
    except tf.InputError as refusal:
        assert "data.csv" in str(refusal)
    else:
        assert np.isfinite(data.points).all()


@given(
    rows=st.lists(st.tuples(*[floats(-1e30, 1e30)] * 3), min_size=1, max_size=5),
    label=st.sampled_from(["E1", "=1+1", "@x", "a,b", 'say "x"', "Élan", "-3", "#1"]),
    name=st.sampled_from(["f1", "=cmd()", "+f", "left arm", "φ"]),
)
def test_written_data_read_back_exactly_and_hold_no_formula(tmp_path_factory, rows, label, name):
    path, table = tmp_path_factory.getbasetemp() / "written.csv", np.array(rows)
    tf.write_data(path, tf.Measurements(table[:, :2], {name: table[:, 2]}, [label] * len(rows)))
    back = tf.read_data(path)
    assert np.array_equal(np.column_stack([back.points, back.values[name]]), table)
    assert set(back.electrodes) == {label}
    assert not any(f",{start}" in path.read_text() for start in ("=", "@", "+f"))


@pytest.mark.parametrize("ending", [".tsv", ".xlsx", ".XLSX", ".mat", ".npz", ".dat", ""])
@pytest.mark.parametrize("name", ["f2", "left arm", "file"])
def test_each_ending_is_written_in_its_format(tmp_path, ending, name):
    values = {"f1": [np.nan, 1 / 3, 0], name: [2, 3, 4]}
    data = tf.Measurements([[0.1 + 0.2, 0], [1e-300, 1], [1, 1]], values, ["É1", "01", ""])
    tf.write_data(path := tmp_path / f"data{ending}", data)
    starts = {".tsv": b"x\ty", ".xlsx": b"PK", ".mat": b"MATLAB", ".npz": b"PK"}
    assert path.read_bytes().startswith(starts.get(ending.lower(), b"x,y"))
    for back in (tf.read_data(path), tf.read_data(path, ["f1", name])):
        np.testing.assert_equal(
            [back.points, back.values, back.electrodes], [data.points, data.values, data.electrodes]
        )


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("points", "values", "message"),
    [
        ([1, 0], {}, "one row per sample"),
        ([[1, 0]], {"f1": [1, 2]}, "one entry for each"),
        ([[1, 0]], [1], "must map"),
        ([[1, np.nan]], {}, "no position"),
        ([[1, 0]], {"f1": [1j]}, "real numbers"),
    ],
)
def test_arrays_are_checked(points, values, message):
    with pytest.raises(tf.InputError, match=message):
        tf.Measurements(points, values)


@pytest.mark.parametrize("sources", [None, ["st"]])
@pytest.mark.parametrize("electrodes", [None, tf.Measurements(np.eye(3), electrodes=["RA", "LA", "LL"])])
@pytest.mark.parametrize("name", ["ecg.csv", "ecg.npz"])
def test_the_leads_of_an_ecg_are_referred_to_locate(tmp_path, name, electrodes, sources):
    (tmp_path / "ecg.csv").write_text("lead,st\nI,0.1\nII,0.2\n")
    np.savez(tmp_path / "ecg.npz", lead=["I", "II"], st=[0.1, 0.2])
    with pytest.raises(tf.InputError, match="ECG's leads have no positions: give locate their file's path"):
        tf.read_data(tmp_path / name, sources, electrodes=electrodes)


def test_leads_with_positions_are_not_referred_to_locate(read):
    with pytest.raises(tf.InputError, match="is not a number") as refusal:
        read("lead,x,y,f1\nI,1,0,high\n")
    assert "ECG" not in str(refusal.value)


def test_sources_may_be_one_name_or_those_of_a_case(read, tmp_path):
    assert read(CLEAN, "f1").values["f1"].tolist() == VALUES
    (path := tmp_path / "wide.csv").write_text("t,A,B,C\n0,1,2,3\n1,1,2,3\n")
    layout = tf.Measurements(np.eye(3), electrodes=list("ABC"))
    with pytest.raises(tf.InputError, match="as in left:A"):
        tf.read_data(path, {"left": "x", "right": "y"}, electrodes=layout, beat=tf.Beat(0.1, 0, 1))
