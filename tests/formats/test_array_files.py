"""MATLAB and NumPy files. Those in saved/ are from other writers."""

import io
import pickle
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT

import topo_firedrake as tf

SAVED = ROOT / "tests" / "formats" / "saved"
SOURCES, LABELS, ORDER = ["f1", "f2", "f3"], np.array(["A1", "B2", "C3", "Ref"]), [2, 0, 3, 1]
POINTS = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
VALUES = np.array([[11, 12, 13], [21, 22, 23], [31, np.nan, 33], [41, 42, 43]])
WHOLE, LAYOUT = np.hstack([POINTS, VALUES]), tf.Measurements(POINTS, electrodes=LABELS)


def assert_right(data):
    order = [POINTS.tolist().index(point) for point in data.points.tolist()]
    assert sorted(order) == [0, 1, 2, 3]
    np.testing.assert_array_equal(data.table(SOURCES).T, VALUES[order])
    assert data.electrodes is None or data.electrodes.tolist() == LABELS[order].tolist()


@pytest.fixture(params=["npz", "mat"])
def read(request, tmp_path):
    def read(arrays, choice="", sources=SOURCES, electrodes=LAYOUT):
        path = tmp_path / f"run.{request.param}"
        np.savez(path, **arrays) if request.param == "npz" else scipy.io.savemat(path, arrays)
        return tf.read_data(f"{path}{choice}", sources, electrodes=electrodes)

    return read


@pytest.mark.parametrize(
    "name", ["octave-4", "octave-6", "octave-7-struct", "hdf5storage", "hdf5storage-python", "strings-7", "strings-7.3"]
)
def test_files_from_other_writers(name):
    data = tf.read_data(SAVED / f"{name}.mat", SOURCES, electrodes=SAVED / "octave-7-positions.mat")
    assert_right(data)
    assert data.electrodes is not None
    assert not data._warnings


def test_a_mat_file_that_is_text():
    assert tf.read_data(SAVED / "octave-ascii.mat", ()).points.tolist() == POINTS.tolist()


@pytest.mark.parametrize(
    ("arrays", "choice"),
    [
        ({"V": WHOLE}, ""),
        ({"V": WHOLE.T, "fs": 1000, "note": "run 7", "t": np.arange(9)}, ""),
        ({"V": VALUES.T}, ""),
        ({"V": VALUES[ORDER], "pos": POINTS[ORDER].T, "label": LABELS[ORDER]}, ""),
        ({"V": VALUES[ORDER], "X": POINTS[ORDER, 0], "Y": POINTS[ORDER, 1]}, ""),
        ({"V": VALUES[ORDER], "channels": LABELS[ORDER]}, ""),
        ({"V": VALUES[ORDER], "Kanal": LABELS[ORDER]}, ""),
        ({"V": VALUES[ORDER], "labels": LABELS[ORDER], "names": SOURCES}, ""),
        ({"V": VALUES[:, ::-1], "pacing": SOURCES[::-1]}, ""),
        ({"V": WHOLE[:, ::-1], "columns": ["f3", "f2", "f1", "y", "x"]}, ""),
        ({"V": VALUES[ORDER], "raw": 2 * VALUES, "labels": LABELS[ORDER]}, ":V"),
        ({"V": VALUES[ORDER], "P": POINTS[ORDER], "pos": POINTS}, ":points=P"),
        ({"V": VALUES[ORDER], "who": LABELS[ORDER], "labels": LABELS}, ":electrode=who"),
        ({"a": VALUES[:, 0], "f2": VALUES[:, 1], "f3": VALUES[:, 2]}, ":f1=a"),
    ],
)
def test_arrangements(read, arrays, choice):
    assert_right(read(arrays, choice))


@pytest.mark.parametrize(
    ("arrays", "choice", "message"),
    [
        ({"V": VALUES, "W": VALUES.T}, "", r"V \(4×3\), W \(3×4\).*FILE:V:rows, FILE:W:columns"),
        ({"V": VALUES[:3]}, "", r"a 4×3 matrix .* holds V \(3×3\)"),
        ({"V": VALUES}, ":columns", "found no readings"),
        ({"V": VALUES}, ":W", r"no array 'W'. The file holds V \(4×3\)"),
        ({"V": VALUES}, ":V:W", "give one name"),
        ({"V": np.ones((4, 3, 2))}, "", "4×3×2"),
        ({"V": VALUES, "labels": LABELS[:3]}, "", "found no readings"),
        ({"V": VALUES, "sources": ["a", "b", "c"]}, "", "'f1' has no data column"),
        ({"V": VALUES, "labels": "A1B2C3Ref"}, "", "labels is a single text"),
        ({"V": VALUES * 1j}, "", "V is complex"),
        ({"V": VALUES + np.inf}, "", "sample 1 of f1 is infinite"),
        ({"x": [1, 2], "y": [1, 2], "f1": [1, 2, 3], "f2": [1, 2], "f3": [1, 2]}, "", "f1 has the shape 3; .* of 2"),
        ({"x": [1, 2], "y": [1, 2], "f1": ["a", "b"], "f2": [1, 2], "f3": [1, 2]}, "", "f1 holds text"),
        ({"pos": POINTS}, "", "found no readings"),
        ({"pos": POINTS, "names": LABELS, "V": VALUES[ORDER], "labels": LABELS[ORDER]}, "", "in two orders"),
        ({}, "", "no arrays"),
    ],
)
def test_refusals_say_what_was_found(read, arrays, choice, message):
    with pytest.raises(tf.InputError, match=message):
        read(arrays, choice)


def test_a_square_matrix_is_never_guessed(read):
    three = tf.Measurements(POINTS[:3])
    with pytest.raises(tf.InputError, match=r"V \(3×3\) can be read in 2 ways"):
        read({"V": VALUES[:3]}, electrodes=three)
    assert read({"V": VALUES[:3]}, ":rows", electrodes=three).values["f1"].tolist() == [11, 21, 31]
    assert read({"V": VALUES[:3]}, ":V:columns", electrodes=three).values["f1"].tolist() == [11, 12, 13]
    with pytest.raises(tf.InputError, match="positions can be read in several ways"):
        read({"pos": np.eye(3)}, sources=())
    assert read({"pos": np.tri(3)}, ":columns", sources=()).points[0].tolist() == [1, 1, 1]


def test_a_matrix_needs_positions_and_the_sources_names(read):
    with pytest.raises(tf.InputError, match=r"\[electrodes\] file"):
        read({"V": VALUES}, electrodes=None)
    with pytest.raises(tf.InputError, match="give the sources"):
        read({"V": WHOLE}, sources=None)
    assert list(read({"x": [1, 0], "y": [0, 1], "g": [3, 4], "fs": 2}, sources=None).values) == ["g"]


def test_structs_are_chosen_by_name(tmp_path):
    runs = {"before": {"V": 2 * VALUES, "labels": LABELS}, "after": {"V": VALUES[ORDER], "labels": LABELS[ORDER]}}
    scipy.io.savemat(tmp_path / "a:b.mat", runs)
    with pytest.raises(tf.InputError, match=r"FILE:before\.V:rows, FILE:after\.V:rows"):
        tf.read_data(tmp_path / "a:b.mat", SOURCES, electrodes=LAYOUT)
    for choice in ("after", "after.V"):
        assert_right(tf.read_data(tmp_path / f"a:b.mat:{choice}", SOURCES, electrodes=LAYOUT))


def test_a_record_array_is_a_table(tmp_path):
    np.save(tmp_path / "run.npy", np.rec.fromarrays([LABELS.astype("S"), *WHOLE.T], names="electrode,x,y,f1,f2,f3"))
    assert_right(tf.read_data(tmp_path / "run.npy"))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("octave-7-refused.mat:waves", "waves is complex"),
        ("octave-7-refused.mat:few", "few is sparse"),
        ("octave-7-refused.mat:cells", "cell2mat"),
        ("hdf5storage-refused.mat", "waves is complex"),
    ],
)
def test_other_kinds_of_array_are_named(name, message):
    with pytest.raises(tf.InputError, match=message):
        tf.read_data(SAVED / name, SOURCES, electrodes=LAYOUT)


def test_an_array_that_was_skipped_is_warned_of(read):
    assert read({"V": VALUES, "W": VALUES * 1j})._warnings == ("skipped W, which is complex; save its real part",)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", VALUES.astype(object))
    np.savez(tmp_path / "b.npz", V=VALUES, labels=LABELS.astype(object))
    (tmp_path / "c.npy").write_bytes(pickle.dumps(VALUES))
    scipy.sparse.save_npz(tmp_path / "d.npz", scipy.sparse.csr_array(VALUES))
    monkeypatch.delattr(pickle, "load")
    for name, message in {
        "a.npy": "unpickled",
        "b.npz": "labels holds Py",
        "c.npy": "pickle",
        "d.npz": "sparse",
    }.items():
        with pytest.raises(tf.InputError, match=message):
            tf.read_data(tmp_path / name, SOURCES, electrodes=LAYOUT)


def test_huge_declared_arrays_are_refused_unallocated(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**3)})
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "b.npz", "w") as archive:
        archive.writestr("V.npy", header.getvalue())
    scipy.io.savemat(tmp_path / "c.mat", {"labels": LABELS.astype(object)})
    declared = (tmp_path / "c.mat").read_bytes().replace(struct.pack("<2i", 1, 4), struct.pack("<2i", 10**5, 10**5), 1)
    (tmp_path / "c.mat").write_bytes(declared)
    (tmp_path / "d.mat").write_bytes((SAVED / "hdf5storage.mat").read_bytes())
    with h5py.File(tmp_path / "d.mat", "r+") as file:
        file.create_dataset("W", (10**6, 10**6), float, chunks=(10, 10))
    for name in ("a.npy", "b.npz", "c.mat", "d.mat"):
        with pytest.raises(tf.InputError, match=r"is declared as 1000.*over the limit"):
            tf.read_data(tmp_path / name, SOURCES)


@pytest.mark.parametrize(
    "name", ["octave-4.mat", "octave-6.mat", "octave-7-struct.mat", "hdf5storage.mat", "d.npy", "d.npz"]
)
def test_a_file_that_is_cut_short(tmp_path, name):
    whole = (SAVED / name if name.endswith("mat") else ROOT / "tests" / "faults" / "tables" / name).read_bytes()
    (tmp_path / name).write_bytes(whole[:-20])
    with pytest.raises(tf.InputError, match="cut short"):
        tf.read_data(tmp_path / name, SOURCES)


@settings(max_examples=150)
@given(name=st.sampled_from(["octave-4.mat", "octave-6.mat"]), place=st.integers(0, 900), byte=st.integers(0, 255))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, place, byte):
    damaged, path = bytearray((SAVED / name).read_bytes()), tmp_path_factory.getbasetemp() / name
    damaged[place % len(damaged)] = byte
    path.write_bytes(damaged)
    try:
        assert np.isfinite(tf.read_data(path, SOURCES).points).all()
    except tf.InputError as refusal:
        assert name in str(refusal)


@given(count=st.integers(2, 8), dim=st.sampled_from([2, 3]), is_turned=st.booleans())
def test_a_matrix_is_read_rightly_or_called_ambiguous(tmp_path_factory, count, dim, is_turned):
    matrix, path = np.arange(count * (dim + 3.0)).reshape(count, -1), tmp_path_factory.getbasetemp() / "matrix.npy"
    np.save(path, matrix.T if is_turned else matrix)
    if count in (5, 6):
        with pytest.raises(tf.InputError, match="2 ways"):
            tf.read_data(path, SOURCES)
        path = f"{path}:{'columns' if is_turned else 'rows'}"
    data = tf.read_data(path, SOURCES)
    assert np.array_equal(np.column_stack([data.points, *data.values.values()]), matrix)
