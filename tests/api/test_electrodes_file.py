"""Every command with the positions in a file of their own, and with the readings in matrices."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, cli, strict_json

import topo_firedrake as tf
from topo_firedrake.cli.parser import build_parser

TRUTH = [0.2, -0.35]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """faults/tables, where apart.toml names pos.csv, shuffled.csv has vals.csv's rows, and bare.npy its numbers."""
    folder = shutil.copytree(ROOT / "tests" / "faults" / "tables", tmp_path_factory.mktemp("apart") / "tables")
    (folder / "apart.toml").write_text((folder / "case.toml").read_text() + '[electrodes]\nfile = "pos.csv"\n')
    header, *rows = (folder / "vals.csv").read_text().splitlines()
    (folder / "shuffled.csv").write_text("\n".join([header, *rows[1::2], *rows[::2]]))
    np.save(folder / "bare.npy", np.load(folder / "d.npy")[:, 2:].T)
    tf.prepare(folder / "apart.toml").save(folder / "detector.npz")
    return folder


@pytest.mark.parametrize("case", ["apart.toml", "detector.npz"])
def test_every_form_gives_the_disc(folder, capsys, case):
    names = ["d.mat", "d.npy", "d.npz", "tr.csv", "vals.csv", "shuffled.csv", "bare.npy"]
    status, output, errors = cli(capsys, "locate", folder / case, *(folder / name for name in names), "--json", "-q")
    assert (status, errors) == (0, "")
    centers = [found["center"] for line in output.splitlines() for found in strict_json(line)["inclusions"]]
    assert centers == [pytest.approx(TRUTH, abs=0.005)] * len(names)


def test_a_matrix_keeps_its_columns_when_sources_are_chosen(folder):
    tf.prepare(folder / "apart.toml", sources=["f3", "f2"]).save(folder / "two.npz")
    detector = tf.Detector.load(folder / "two.npz")
    named, *matrices = (detector.locate(folder / name).inclusions[0] for name in ("d.npz", "d.npy", "bare.npy"))
    assert [found.center for found in matrices] == [pytest.approx(named.center)] * 2


def test_simulate_shape_the_papers_method_and_a_baseline(folder):
    case = tf.read_case(folder / "apart.toml")
    healthy, whole = tf.simulate(replace(case, inclusions=())), tf.read_data(folder / "d.npz")
    assert healthy.electrodes.tolist() == [str(number) for number in range(1, 17)]
    assert np.array_equal(healthy.points, whole.points)
    np.savez(folder / "healthy.npz", V=healthy.table(list(case.sources))[:, ::-1], leads=np.arange(16, 0, -1))
    apart = {"data": folder / "shuffled.csv", "baseline": folder / "healthy.npz"}
    outlined = tf.recover_shape(case, **apart, sources=["f1", "f2"], max_solves=1)
    for result in (outlined, tf.Detector.load(folder / "detector.npz").locate(**apart)):
        assert result.inclusions[0].center == pytest.approx(TRUTH, abs=0.01)
    assert tf.locate(case, apart["data"], method="gradient", sources=["f1"]).details["projection_distance"] < 1e-6


def test_resolution_from_the_case_alone_and_from_a_prepared_file(folder, capsys):
    direct, prepared = (
        strict_json(cli(capsys, "resolution", *(folder / name for name in names), "--sources", "f1", "--json", "-q")[1])
        for names in (["apart.toml"], ["detector.npz", "d.mat"])
    )
    for name in ("detectable_radius", "position_error"):
        assert prepared[name] == pytest.approx(direct[name], rel=0.01)


def test_in_a_batch_each_warning_names_its_file(folder, capsys):
    (folder / "few.csv").write_text("\n".join((folder / "vals.csv").read_text().splitlines()[:-1]))
    errors = cli(capsys, "locate", folder / "detector.npz", folder / "vals.csv", folder / "few.csv")[2]
    assert "no row for '16'" in errors
    assert all(line.startswith(f"warning: {folder / 'few.csv'}: ") for line in errors.splitlines())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("locate case.toml vals.csv", "[electrodes] file"),
        ("prepare case.toml -o new.npz", "give POINTS, or add [electrodes] file"),
        ("resolution detector.npz hash.xlsx", "not the detector's electrodes"),
        ("shape detector.npz vals.csv", "this needs the case file"),
        ("simulate apart.toml -o pos.csv", "also an input"),
        ("simulate case.toml --at d.mat:rows -o d.mat", "also an input"),
        ("simulate case.toml -o data.xls", "end the name in .csv, .tsv, .xlsx"),
    ],
)
def test_refusals(folder, capsys, monkeypatch, arguments, message):
    monkeypatch.chdir(folder)
    status, _, errors = cli(capsys, *arguments.split())
    assert status == 2
    assert message in errors


@pytest.mark.parametrize(("keys", "message"), [({"file": 3}, "path in quotes"), ({"file": "a", "count": 8}, "remove")])
def test_the_file_is_a_path_and_stands_alone(keys, message):
    with pytest.raises(tf.InputError, match=message):
        tf.Electrodes(**keys)


def test_points_may_follow_an_option():
    assert build_parser().parse_args(["prepare", "case", "-o", "out", "places"]).points.name == "places"
