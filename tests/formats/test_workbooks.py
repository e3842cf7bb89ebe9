import zipfile

import numpy as np
import openpyxl
import pytest
from support import ROOT

import topo_firedrake as tf

FAULTS = ROOT / "tests" / "faults" / "tables"
TABLE = [["x", "y", "f1"], [1, 0, 0.5], [0, 1, 0.6]]


def workbook(path, hidden=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def test_labels_that_start_with_a_hash():
    assert tf.read_data(FAULTS / "hash.xlsx").electrodes.tolist() == ["#1", "#2", "E3"]


def test_hidden_sheets_are_read_only_by_name(tmp_path):
    assert tf.read_data(FAULTS / "hidden.xlsx").values["f1"] == [0.5]
    assert tf.read_data(FAULTS / "hidden.xlsx:old").values["f1"] == [9]
    with pytest.raises(tf.InputError, match="no sheet 'new'; choose among: Sheet, old"):
        tf.read_data(FAULTS / "hidden.xlsx:new")
    with pytest.raises(tf.InputError, match="to read a hidden one, give FILE:old"):
        tf.read_data(workbook(tmp_path, ["old"], new=[["a", "b"], [1, 2]], old=TABLE))


def test_a_formula_with_no_stored_value_is_named_if_it_is_needed():
    with pytest.raises(tf.InputError, match="line 3, column f1: this formula has no stored value"):
        tf.read_data(FAULTS / "formula.xlsx")
    assert len(tf.read_data(FAULTS / "formula.xlsx", ()).points) == 2
    zeros = ROOT / "tests" / "formats" / "saved" / "xlsxwriter.xlsx"
    assert tf.read_data(zeros, ["f2"]).values["f2"].tolist() == [12, 22]
    with pytest.raises(tf.InputError, match="line 2, column f3: this formula has no stored value"):
        tf.read_data(zeros, ["f3"])


def test_formulas_as_a_spreadsheet_stores_them(tmp_path):
    """With values, of which one is zero and one is empty text."""
    stored = {
        b"><f>A2-1</f><v />": b' t="n"><f aca="false">A2-1</f><v>0</v>',
        b'><f>""</f><v />': b' t="str"><f aca="false">""</f><v></v>',
        b'fullCalcOnLoad="1"': b"",
    }
    path = workbook(tmp_path, run=[TABLE[0], [1, 0, "=A2-1"], [0, 1, '=""']])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />")
            for before, after in stored.items():
                content = content.replace(before, after)
            new.writestr(name, content)
    np.testing.assert_array_equal(tf.read_data(tmp_path / "new.xlsx").values["f1"], [0, np.nan])


def test_a_transposed_sheet(tmp_path):
    path = workbook(tmp_path, run=[["Title"], *([None, *row] for row in zip(*TABLE, strict=True))])
    assert tf.read_data(path).values["f1"].tolist() == [0.5, 0.6]


def test_positions_and_readings_on_sheets_of_their_own(tmp_path):
    places, run = [["electrode", "x", "y"], [1, 1, 0], [2, 0, 1]], [["electrode", "f1"], ["02", 0.6], ["01", 0.5]]
    path = workbook(tmp_path, notes=[["electrode"], ["f1"], ["was loose"]], places=places, run=run)
    data = tf.read_data(path, ["f1"], electrodes=path)
    assert np.column_stack([data.points, data.values["f1"]]).tolist() == TABLE[:0:-1]


def test_a_written_workbook_holds_text_and_numbers_but_no_formula(tmp_path):
    data = tf.Measurements([[0.1 + 0.2, 0], [0, 1]], {"=f()": [np.nan, 2]}, ["=1+1", "#N/A"])
    tf.write_data(tmp_path / "data.xlsx", data)
    sheet = openpyxl.load_workbook(tmp_path / "data.xlsx").active
    assert list(sheet.values) == [("x", "y", "electrode", "=f()"), (0.1 + 0.2, 0, "=1+1", None), (0, 1, "#N/A", 2)]
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    with pytest.raises(tf.InputError, match="control character"):
        tf.write_data(tmp_path / "data.xlsx", tf.Measurements(data.points, electrodes=["a", "\x07"]))
    assert tf.read_data(tmp_path / "data.xlsx").electrodes.tolist() == ["=1+1", "#N/A"]
