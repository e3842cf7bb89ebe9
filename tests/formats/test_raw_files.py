"""Raw recordings from each format's own writer, and from bytes written by hand after its specification."""

import gzip
import struct

import edfio
import h5py
import numpy as np
import pytest
import tifffile
import wfdb
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from openpyxl import Workbook
from scipy.io import savemat

from topo_firedrake import InputError, limits
from topo_firedrake.formats.files import require_writable
from topo_firedrake.formats.traces import physionet, text
from topo_firedrake.formats.traces.reading import read_traces
from topo_firedrake.formats.traces.telling import is_raw

LEADS = ["I", "II", "V1"]
MV = np.round(np.sin(np.arange(500) / [[7], [11], [13]]), 3)
FILM = np.arange(20 * 6 * 5, dtype=np.uint16).reshape(20, 6, 5)


def assert_is_the_ecg(path, rate=250, labels=LEADS):
    found = read_traces(path)
    assert is_raw(path, "st")
    assert (found.rate, found.labels, found.is_in_mv) == (pytest.approx(rate), labels, True)
    assert found.values.dtype == np.float32
    assert found.values == pytest.approx(MV, abs=2e-3)
    return found


def record(folder, name="r", fmt="16", unit="mV"):
    values = MV.T * (1000 if unit == "uV" else 1)
    wfdb.wrsamp(name, 250, [unit] * 3, LEADS, values, fmt=[fmt] * 3, write_dir=str(folder))
    return folder / name


@pytest.mark.parametrize(("ending", "fmt", "unit"), [("", "16", "mV"), (".hea", "212", "uV"), (".dat", "24", "mV")])
def test_wfdb_by_any_of_its_names_and_in_blocks(tmp_path, monkeypatch, ending, fmt, unit):
    monkeypatch.setattr(physionet, "_BLOCK", 3 * 167)
    (folder := tmp_path / "day [1]").mkdir()
    assert_is_the_ecg(f"{record(folder, fmt=fmt, unit=unit)}{ending}")
    for own in ("r.hea", "r.dat"):
        with pytest.raises(InputError, match="also an input"):
            require_writable(folder / own, folder=False)


def test_wfdb_by_hand(tmp_path):
    signals = "r.dat 16 2(10)/µV 16 0 0 0 0 V2\r\nr.dat 16 1/mmHg 16 0 0 0 0 BP\r\n"
    (tmp_path / "r.hea").write_text(f"# a note\r\nr 2 360 3\r\n{signals}", encoding="utf-8")
    (tmp_path / "r.dat").write_bytes(struct.pack("<6h", 2010, 1, -32768, 2, -990, 3))
    found = read_traces(tmp_path / "r")
    assert (found.rate, found.labels) == (360, ["V2"])
    assert found.values[0] == pytest.approx([1, np.nan, -0.5], nan_ok=True)
    assert "'BP'" in found.warnings[0]
    (tmp_path / "r.hea").write_text("r 2\nr.dat 16\nr.dat 16\n")
    found = read_traces(tmp_path / "r")
    assert (found.rate, found.labels, found.values.shape) == (None, None, (2, 3))
    assert "no gain" in found.warnings[0]


def test_wfdb_segments_are_joined(tmp_path):
    record(tmp_path, "a"), record(tmp_path, "b")
    (tmp_path / "whole.hea").write_text("whole/2 3 250 1000\na 500\nb 500\n")
    assert read_traces(tmp_path / "whole").values == pytest.approx(np.tile(MV, 2), abs=1e-3)


def edf(path):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if path.suffix == ".bdf" else (edfio.EdfSignal, edfio.Edf)
    signals = [signal(1e3 * own, 250, label=name, physical_dimension="uV") for name, own in zip(LEADS, MV, strict=True)]
    others = [
        signal(MV[0, :20], 10, label=name, physical_dimension=unit) for name, unit in (("O2", "%"), ("EOG", "mV"))
    ]
    file([*signals, *others], annotations=[edfio.EdfAnnotation(0.5, None, "balloon")]).write(path)
    return path


@pytest.mark.parametrize("name", ["r.edf", "r.bdf", "r.rec"])
def test_edf_keeps_the_voltages_at_the_commonest_rate(tmp_path, name):
    assert len(assert_is_the_ecg(edf(tmp_path / name)).warnings) == 2


def edf_bytes(records=2, seconds=0.5):
    fields = [("0", 8), ("X", 80), ("X", 80), ("01.01.20", 8), ("10.00.00", 8), (512, 8), ("", 44), (records, 8)]
    fields += [(seconds, 8), (1, 4), ("ECG V2", 16), ("", 80), ("µV", 8), (-1000, 8), (3000, 8), (0, 8), (400, 8)]
    fields += [("", 80), (2, 8), ("", 32)]
    return "".join(str(own).ljust(size) for own, size in fields).encode("latin-1") + struct.pack(
        "<4h", 0, 100, 200, 400
    )


@pytest.mark.parametrize("records", [2, -1])
def test_edf_by_hand(tmp_path, records):
    (path := tmp_path / "r.edf").write_bytes(edf_bytes(records))
    found = read_traces(path)
    assert (found.rate, found.labels) == (4, ["ECG V2"])
    assert found.values[0] == pytest.approx([-1, 0, 1, 3])


def ts(**changes):
    return {"potvals": 1e3 * MV, "unit": "uV", "samplefrequency": 250, "leadinfo": [0, 1, 0], **changes}


def test_ts_structures_with_their_bad_leads(tmp_path):
    savemat(path := tmp_path / "r.mat", {"ts": ts(label="run 4", fids=[{"type": 2, "value": 80}])})
    assert assert_is_the_ecg(path, labels=None).bad == [1]
    savemat(path, {"ts": np.array([ts(), ts(unit=1, leadinfo=[0, 0, 4])], object)})
    assert assert_is_the_ecg(f"{path}:ts.2", labels=None).bad == [2]
    with pytest.raises(InputError, match=r"ts\.1\.potvals.*FILE:NAME"):
        read_traces(path)


def test_ts_of_matlab_73(tmp_path):
    with h5py.File(path := tmp_path / "r.mat", "w", userblock_size=512) as file:
        for name, value in ts(unit=[ord("u"), ord("V")]).items():
            own = file.create_dataset(f"ts/{name}", data=np.atleast_2d(value).T, dtype="u2" if name == "unit" else "f8")
            own.attrs["MATLAB_class"] = np.bytes_("char" if name == "unit" else "double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert assert_is_the_ecg(path, labels=None).bad == [1]


def igb(path, words="inc_t:4 org_t:100 unites:mV"):
    header = f"x:3 y:1 z:1 t:500 type:float systeme:big_endian {words}".ljust(1023) + "\f"
    path.write_bytes(header.encode() + MV.T.astype(">f4").tobytes())
    return path


def test_igb(tmp_path):
    assert assert_is_the_ecg(igb(tmp_path / "phie.igb"), labels=None).start == 100
    assert read_traces(igb(tmp_path / "phie.igb", "")).rate is None


def wide(header="time (s),I (mV),II (mV),V1 (mV)", clock=lambda index: index / 250, scale=1):
    return header + "\n" + "".join(f"{clock(i)},{a:g},{b:g},{c:g}\n" for i, (a, b, c) in enumerate(scale * MV.T))


TEXTS = {
    "plain": wide(),
    "microvolts": wide("t_ms,I [uV],II [uV],V1 [uV]", lambda index: 4 * index, 1000),
    "physionet": wide("'Elapsed time','I','II','V1'\n'hh:mm:ss.mmm','mV','mV','mV'", lambda i: f"'0:{i / 250:06.3f}'"),
    "units below": wide("Patient 7\n\ntime,I,II,V1\nms,uV,uV,uV", lambda index: 4 * index, 1000),
    "german": wide().replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
    "index": wide(",Time,I (mV),II,V1", lambda index: f"{index},{index / 250}"),
    "savetxt": "# " + wide("t,I_mV,II_mV,V1_mV").replace(",", " "),
    "dashes": wide("time,I (mV),II （mV）,V1 (mV)\ns,-,-,-").replace("\n", "\r"),
    "summary": wide() + "\nMean,0,0,0\n",
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("block", [text.BLOCK, 1000])
def test_wide_tables_as_people_save_them(tmp_path, monkeypatch, name, block):
    monkeypatch.setattr(text, "BLOCK", block)
    (path := tmp_path / "r.csv").write_bytes(TEXTS[name].encode("utf-16" if name == "german" else "utf-8"))
    assert_is_the_ecg(path)


def test_gzipped_text_and_workbooks(tmp_path):
    (tmp_path / "r.csv.gz").write_bytes(gzip.compress(wide().encode()))
    assert_is_the_ecg(tmp_path / "r.csv.gz")
    book = Workbook()
    for row in wide("time,I,II,V1\ns,mV,mV,mV").splitlines():
        book.active.append(row.split(","))
    book.save(tmp_path / "r.xlsx")
    assert_is_the_ecg(tmp_path / "r.xlsx")


def test_long_tables_keep_the_order_of_their_places(tmp_path):
    (path := tmp_path / "r.csv").write_text(
        "x,y,t,left,right\n5,1,4,1,0\n2,1,4,2,0\n5,1,4.5,3,0\n5,1,5,5,0\n2,1,5,6,0\n"
    )
    found = read_traces(f"{path}:left")
    assert (found.rate, found.start, found.points.tolist()) == (2000, 4, [[5, 1], [2, 1]])
    assert found.values == pytest.approx(np.array([[1, 3, 5], [2, np.nan, 6]]), nan_ok=True)
    with pytest.raises(InputError, match="'left', 'right'; choose one"):
        read_traces(path)


def by_frame(path):
    for frame in FILM:
        tifffile.imwrite(path, frame, append=True)


def tiff_by_hand(path):
    raw = b"MM\0*" + struct.pack(">I", 8)
    for index, frame in enumerate(FILM, 1):
        start = len(raw) + 2 + 7 * 12 + 4
        tags = {256: 5, 257: 6, 258: 16, 262: 1, 273: start, 278: 6, 279: 60}
        raw += struct.pack(">H", 7) + b"".join(struct.pack(">HHIHxx", tag, 3, 1, own) for tag, own in tags.items())
        raw += struct.pack(">I", (start + 60) * (index < len(FILM))) + frame.astype(">u2").tobytes()
    path.write_bytes(raw)


OME = {"axes": "TYX", "TimeIncrement": 2, "TimeIncrementUnit": "ms"}
FILMS = {
    "plain.tif": (lambda path: tifffile.imwrite(path, FILM, compression="zlib"), None),
    "imagej.tif": (lambda path: tifffile.imwrite(path, FILM, imagej=True, metadata={"finterval": 0.002}), 500),
    "f.ome.tif": (lambda path: tifffile.imwrite(path, FILM, metadata=OME), 500),
    "frames.tif": (by_frame, None),
    "hand.tif": (tiff_by_hand, None),
    "f.npy": (lambda path: np.save(path, FILM), None),
    "f.npz": (lambda path: np.savez(path, film=FILM, fps=500), 500),
    "f.mat": (lambda path: savemat(path, {"film": np.moveaxis(FILM, 0, -1), "Fs": 500}), 500),
}


@pytest.mark.parametrize("name", FILMS)
def test_films(tmp_path, name):
    write, rate = FILMS[name]
    write(path := tmp_path / name)
    found = read_traces(path)
    assert is_raw(path)
    assert (found.rate, found.picture, list(found.warnings)) == (rate, (6, 5), [])
    assert np.array_equal(found.values[7], FILM[:, 1, 2])


WRITERS = {
    "r.dat": lambda path: record(path.parent),
    "r.edf": edf,
    "r.igb": igb,
    "r.mat": lambda path: savemat(path, {"ts": ts()}),
    "r.csv": lambda path: path.write_text(wide()),
    **{name: FILMS[name][0] for name in ("hand.tif", "imagej.tif", "f.npy")},
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_named_as_such(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    raw = path.read_bytes()
    path.write_bytes(raw[:-16] if name == "r.csv" else raw[: len(raw) // 4])
    with pytest.raises(InputError, match="cut short"):
        read_traces(path)


@pytest.mark.parametrize("name", WRITERS)
def test_too_many_values_are_refused(tmp_path, monkeypatch, name):
    WRITERS[name](path := tmp_path / name)
    monkeypatch.setattr(limits, "TRACE_VALUES", 599)
    with pytest.raises(InputError, match="values are more than the limit"):
        read_traces(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("r.hea", b"r 1 500 999999999999\nr.dat 16\n", "more than the limit"),
        ("r.edf", edf_bytes(99999999), "more than the limit"),
        ("r.edf", edf_bytes(seconds=0), "sampling rate is missing"),
        ("r.hea", b"r 1 500 9\nr.dat 16\n", "r.dat: cannot open"),
        ("r.dat", bytes(range(200)), "put r.hea beside"),
        ("r.csv", wide().replace("\n0.2,", "\n#0.2,").encode(), "line 53: the time steps by 0.008"),
        ("r.csv", b"x,y,t,u\n0,0,1,5\n0,0,2,5\n0,0,2,6\n", "line 4: this place already"),
        ("r.csv", b"lead,st\nI,0.1\nII,0.2\n", "table of readings"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_traces(tmp_path / name)


@pytest.mark.parametrize(
    "content",
    [
        "electrode,time\n1,272\n2,276\n3,279\n",
        "x,y,t\n0,0,1\n0,0,2\n",
        "x,y,time,beat1\n0,0,1,5\n0,1,2,6\n",
        "electrode,t,st\nA,1,0.1\nA,2,0.1\n",
        "t,beat2\n5,1\n3,2\n4,2\n",
        "I,II,V1\n0.1,0.2,0.3\n",
        "",
    ],
)
def test_tables_of_readings_are_not_raw(tmp_path, content):
    (tmp_path / "r.csv").write_text(content)
    assert not is_raw(tmp_path / "r.csv", "st")


@pytest.mark.parametrize("name", ["r.hea", "r.edf", "r.csv", "hand.tif", "r.igb", "f.npy"])
@settings(max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.integers(0, 300), st.sampled_from([*b"0 9-.e,\n/x~#\0\xff"])), min_size=1, max_size=5))
def test_damage_gives_traces_or_a_message(tmp_path, name, changes):
    (path := tmp_path / name).unlink(missing_ok=True)
    WRITERS["r.dat" if name == "r.hea" else name](path)
    raw = bytearray(path.read_bytes())
    for place, byte in changes:
        raw[place % len(raw)] = byte
    path.write_bytes(raw)
    is_raw(path)
    try:
        assert read_traces(path).values.ndim == 2
    except InputError as error:
        assert "; " in str(error) or ". " in str(error)


@pytest.mark.parametrize("shape", [(40, 30), (30, 40)])
def test_a_clock_shows_which_side_of_a_matrix_is_time(tmp_path, shape):
    np.savez(path := tmp_path / "sock.npz", v=np.random.default_rng(0).normal(size=shape), t=np.arange(30) / 1000)
    assert read_traces(path).values.shape == (40, 30)
