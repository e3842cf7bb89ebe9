"""PETSc options, and the version of Firedrake."""

import re
import warnings
from importlib import metadata

import numpy as np
import pytest
from support import ROOT, cli, files, program, strict_json, unit_disc

import topo_firedrake as tf
from topo_firedrake.errors import Caution
from topo_firedrake.fem import startup

CASE = unit_disc(
    tf.Disc(0.15, (0.4, 0.3)),
    sources={"f": "3*x + 1"},
    mesh=tf.MeshOptions(size=0.25, degree=3),
    electrodes=tf.Electrodes(16),
    tolerances=tf.Tolerances(exact=True),
)


@pytest.fixture(scope="module")
def plain():
    data = tf.simulate(CASE)
    return data, tf.locate(CASE, data, count=1)


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "lu"},
        {"pc_type": "icc"},
        {"ksp_type": "preonly"},
        {"-ksp_type": "preonly", "pc": {"type": "lu", "factor_mat_solver_type": "mumps"}, "mat_mumps_icntl_14": 50},
        {"ksp_type": "gmres", "pc_type": "ilu", "ksp_rtol": 1e-12, "ksp_gmres_restart": 200, "snes_rtol": 1e-11},
    ],
)
def test_other_solvers_give_the_same_answer(plain, options):
    data, result = plain
    with warnings.catch_warnings(action="error", category=Caution):
        assert tf.simulate(CASE, solver_options=options).values["f"] == pytest.approx(data.values["f"], abs=1e-8)
        other = tf.locate(CASE, data, count=1, solver_options=options)
    assert np.allclose(other.inclusions[0].center, result.inclusions[0].center, atol=1e-5)


def test_a_tolerance_is_kept_and_monitors_go_to_standard_error(plain, capfd):
    with pytest.warns(Caution, match="ksp_rtol=0.0001 may leave errors"):
        tf.prepare(CASE, plain[0], solver_options={"pc_type": "icc", "ksp_rtol": 1e-4, "ksp_view": None})
    output, errors = capfd.readouterr()
    assert output == ""
    assert set(re.findall(r"relative=([\d.e-]+)", errors)) == {"0.0001"}


def test_unused_options_are_reported_once():
    with pytest.warns(Caution) as caught:
        tf.simulate(CASE, solver_options={"ksp_rtoll": 1, "pc_gamg_threshold": 0.1, "snes_max_it": 50})
    assert [str(warning.message).split("'")[1] for warning in caught] == ["ksp_rtoll", "pc_gamg_threshold"]


def test_options_that_cannot_work_say_why():
    with pytest.raises(tf.InputError, match="solves nothing with pc_type=icc"):
        tf.simulate(CASE, solver_options={"ksp_type": "preonly", "pc_type": "icc"})
    with pytest.raises(tf.ComputationError, match="Unable to find requested PC type ul"):
        tf.simulate(CASE, solver_options={"pc_type": "ul"})


def test_the_program_takes_options_like_any_of_petsc_and_keeps_its_json(tmp_path):
    options = [word for name in ("snes_monitor", "log_view", "pc_type lu", "ksp_typo=cg") for word in ("--petsc", name)]
    done = program("locate", *files("disc-a"), "--json", *options, env={"PETSC_OPTIONS": "-ksp_view"})
    assert strict_json(done.stdout)["detected"]
    assert all(text in done.stderr for text in ("SNES Function norm", "type: lu", "Performance Summary"))
    assert re.findall(r"warning: PETSc did not use the option '(\w+)'", done.stderr) == ["ksp_typo"]


def test_options_for_a_prepared_file_are_unused(plain, tmp_path, capsys):
    tf.prepare(CASE, plain[0]).save(tmp_path / "rig.npz")
    tf.write_data(tmp_path / "data.csv", plain[0])
    _, _, errors = cli(capsys, "locate", tmp_path / "rig.npz", tmp_path / "data.csv", "--petsc", "pc_type=lu")
    assert "warning: PETSc did not use the option 'pc_type'" in errors


@pytest.mark.parametrize(
    ("version", "count"), [("2026.10.3", 0), ("2026.4.1", 1), ("2026.101", 1), ("2027.4.0.dev0", 1)]
)
def test_another_firedrake_is_warned_of_at_first_use(monkeypatch, version, count):
    monkeypatch.setattr(metadata, "version", lambda _: version)
    startup.check_version.cache_clear()
    with warnings.catch_warnings(record=True, action="always", category=Caution) as caught:
        tf.solve(CASE)
        tf.solve(CASE)
    texts = [str(warning.message) for warning in caught if warning.category is Caution]
    assert [f"{version} is outside the supported range, 2026.10.0 to" in text for text in texts] == [True] * count


def test_the_pinned_firedrake_is_the_supported_one():
    assert f"\nfiredrake=={startup.SUPPORTED}." in (ROOT / "scripts" / "versions.txt").read_text()
