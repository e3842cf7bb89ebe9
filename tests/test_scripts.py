"""The set-up scripts, and the package as installed."""

import re
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, process, strict_json

STAGES = ["tools", "petsc", "wrappers", "firedrake", "packages"]
PINS = (ROOT / "scripts" / "versions.txt").read_text()
# Of the extra "test", all but VTK, which reads users' files too; and one of Debian's libraries for Gmsh.
FOR_TESTS = {*re.search(r"test =\n(.*?)vtk", (ROOT / "setup.cfg").read_text(), re.DOTALL)[1].split(), "libxft2"}


def executable(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755)


@pytest.fixture
def bare_machine(tmp_path):
    """The variables of a machine with a shell's basic tools, but no apt, Python or Firedrake."""
    (tmp_path / "bin").mkdir()
    for tool in ("bash", "cp", "date", "dirname", "env", "flock", "mkdir", "nproc", "rm", "sleep", "tail"):
        (tmp_path / "bin" / tool).symlink_to(shutil.which(tool) or shutil.which("true"))
    for tool in ("gcc", "g++", "gfortran", "mpicc", "mpicxx", "grep"):
        executable(tmp_path / "bin" / tool, "#!/bin/sh")
    executable(tmp_path / "bin" / "uname", "#!/bin/sh\necho x86_64")
    variables = {
        "PATH": tmp_path / "bin",
        "TOPO_FIREDRAKE_ENV": tmp_path / "env",
        "TOPO_FIREDRAKE_SKIP_APT": "",
        "VIRTUAL_ENV": "",
        "CONDA_PREFIX": "",
    }
    return {name: str(value) for name, value in variables.items()}


@pytest.fixture
def debian(bare_machine, tmp_path):
    """Runs a script where apt has installed nothing, and returns the calls of apt and Python.

    The first stage is done, since it would call the system's own Python.
    """
    calls, environment = tmp_path / "calls", tmp_path / "env"
    executable(tmp_path / "bin" / "apt-get", f'#!/bin/sh\necho "apt-get $*" >>"{calls}"')
    executable(tmp_path / "bin" / "sudo", '#!/bin/sh\n[ "$1" = -v ] || exec "$@"')
    for tool in ("dpkg", "dpkg-query"):
        executable(tmp_path / "bin" / tool, "#!/bin/sh")
    executable(environment / "bin" / "python3", f'#!/bin/sh\necho "python $*" >>"{calls}"')
    executable(environment / "bin" / "firedrake-check", "#!/bin/sh")
    (environment / "lib" / "python3.11" / "site-packages" / "firedrake-2026.10.0.dist-info").mkdir(parents=True)
    built(tmp_path, ["tools"])

    def run(script, *arguments, **variables):
        calls.write_text("")
        done = process(ROOT / script, *arguments, env=bare_machine | variables)
        assert done.returncode == 0, done.stdout + done.stderr
        return calls.read_text()

    return run


def built(folder, stages=STAGES, pins=PINS):
    """As any release leaves its record of these stages."""
    (folder / "env" / "stages").mkdir(exist_ok=True)
    for stage in stages:
        (folder / "env" / "stages" / stage).write_text(pins)


def installed(calls):
    return {word for line in calls.splitlines() if " install " in line for word in line.split()}


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    folder = tmp_path_factory.mktemp("another checkout")
    for name in ("topo_firedrake", "scripts"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    first = folder / "topo_firedrake" / "__init__.py"
    first.write_text(first.read_text().replace('__version__ = "', '__version__ = "99'))
    return folder


def test_without_apt_the_packages_are_named(bare_machine):
    done = process(ROOT / "scripts" / "run", "demo", env=bare_machine)
    assert (done.returncode, done.stdout) == (1, "")
    assert "libmumps-dev" in done.stderr
    assert "TOPO_FIREDRAKE_SKIP_APT=1" in done.stderr


def test_a_failed_stage_says_what_to_do_and_the_next_run_resumes_there(bare_machine, tmp_path):
    executable(
        tmp_path / "bin" / "python3",
        f"""#!/usr/bin/env bash
        [[ $2 == venv ]] && mkdir -p "$3/bin" && cp "$0" "$3/bin/"
        [[ $* == *petsc4py* && ! -e "{tmp_path}/mended" ]] && echo "no compiler" && exit 1
        exit 0""",
    )
    variables = {**bare_machine, "TOPO_FIREDRAKE_SKIP_APT": "1"}
    failed = process(ROOT / "scripts" / "setup", env=variables)
    assert failed.returncode == 1
    assert "[3/5] petsc4py and libsupermesh failed. Look for" in failed.stdout
    assert "no compiler" in (tmp_path / "env" / "setup.log").read_text()
    (tmp_path / "mended").touch()
    resumed = process(ROOT / "scripts" / "setup", env=variables)
    assert resumed.returncode == 0
    assert [f"[{stage}/5]" in resumed.stdout for stage in range(1, 6)] == [False, False, True, True, True]
    assert process(ROOT / "scripts" / "setup", env=variables).stdout.endswith("is ready.\n")


@pytest.mark.parametrize(
    ("tool", "stand_in", "cause"),
    [
        ("uname", "echo aarch64", "This CPU is aarch64"),
        ("grep", "exit 1", "without AVX2"),
        ("gfortran", None, "do not run: gfortran\n"),
        ("mpicc", "exit 1", "do not run: mpicc\n"),
    ],
)
def test_what_would_stop_the_build_is_named_before_it(bare_machine, tmp_path, tool, stand_in, cause):
    executable(tmp_path / "bin" / tool, f"#!/bin/sh\n{stand_in}")
    if stand_in is None:
        (tmp_path / "bin" / tool).unlink()
    done = process(ROOT / "scripts" / "setup", env=bare_machine | {"TOPO_FIREDRAKE_SKIP_APT": "1"})
    assert done.returncode == 1
    assert cause in done.stdout
    assert "[1/5]" not in done.stdout


def test_only_the_tests_install_their_packages(debian):
    for_users = installed(debian("scripts/run", "demo"))
    assert for_users >= {"libmumps-dev", "petsc", "vtk"}
    assert not for_users & FOR_TESTS
    for_tests = installed(debian("scripts/test"))
    assert for_tests >= FOR_TESTS
    assert not for_tests & {"libmumps-dev", "petsc"}
    assert not installed(debian("scripts/test"))


def test_the_checks_set_up_a_new_machine_by_themselves(debian):
    before, after = debian(".ci/run").split("python -m ruff ", 1)
    assert installed(before) >= {"libmumps-dev", "petsc", "vtk", *FOR_TESTS}
    assert not installed(after)
    assert "no:mpi-pytest" in after


def test_the_tests_complete_our_environment_when_it_is_active(debian, tmp_path):
    built(tmp_path)
    (tmp_path / "env" / "stages" / "lacks-test-tools").touch()
    assert installed(debian("scripts/test", VIRTUAL_ENV=str(tmp_path / "env"))) >= FOR_TESTS


def test_apt_can_be_skipped_where_it_exists(debian):
    calls = debian("scripts/test", TOPO_FIREDRAKE_SKIP_APT="1")
    assert "apt-get" not in calls
    assert installed(calls) >= {"petsc", "gmsh"}


def test_an_environment_of_an_earlier_release_is_complete(debian, tmp_path):
    built(tmp_path)
    assert not installed(debian(".ci/run"))


@pytest.mark.parametrize(
    ("changed", "again"),
    [("petsc", {"petsc", "petsc4py", "firedrake"}), ("ruff", set())],
)
def test_a_changed_pin_reruns_the_stages_that_depend_on_it(debian, tmp_path, changed, again):
    built(tmp_path, pins=PINS.replace(f"\n{changed}==", f"\n{changed}==0."))
    calls = debian("scripts/test")
    assert installed(calls) & {"petsc", "petsc4py", "firedrake", "vtk", "ruff"} == {*again, "vtk", "ruff"}
    assert all("--force-reinstall" in line for line in calls.splitlines() if line.endswith(("petsc4py", " firedrake")))
    assert not installed(debian("scripts/test"))


def test_an_active_environment_is_used_and_nothing_is_built(bare_machine, tmp_path):
    executable(tmp_path / "own" / "bin" / "python3", '#!/usr/bin/env bash\necho "own python: $*"')
    (tmp_path / "own" / "lib" / "python3.12" / "site-packages" / "firedrake-2026.10.0.dist-info").mkdir(parents=True)
    done = process(ROOT / "scripts" / "run", "demo", env={**bare_machine, "VIRTUAL_ENV": str(tmp_path / "own")})
    assert (done.stdout, done.stderr) == ("own python: -P -m topo_firedrake demo\n", "")
    assert not (tmp_path / "env").exists()


@pytest.mark.parametrize("venv", [None, "true", "false"])
def test_firedrake_is_found_where_its_docker_image_has_it(bare_machine, tmp_path, venv):
    system, local, own = tmp_path / "usr", tmp_path / "usr" / "local", tmp_path / "venv"
    for prefix in (system, own):
        executable(prefix / "bin" / "python3", f"#!/usr/bin/env bash\necho {prefix.name}")
    executable(local / "bin" / "firedrake-check", f"#!{system}/bin/python3\n")
    (local / "lib" / "python3.12" / "dist-packages" / "firedrake-2026.10.0.dist-info").mkdir(parents=True)
    (own / "pyvenv.cfg").write_text(f"include-system-site-packages = {venv}\n")
    variables = {"PATH": f"{local / 'bin'}:{bare_machine['PATH']}", "VIRTUAL_ENV": str(own) if venv else ""}
    done = process(ROOT / "scripts" / "run", "demo", env=bare_machine | variables)
    assert (done.stdout, done.stderr) == ("venv\n" if venv == "true" else "usr\n", "")


def test_each_checkout_runs_its_own_code(checkout):
    assert " 99" in process(checkout / "scripts" / "run", "--version", cwd=ROOT).stdout
    assert " 99" not in process(ROOT / "scripts" / "run", "--version", cwd=checkout).stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_package_runs_the_demo(checkout, tmp_path, origin):
    if origin == "wheel":
        built = process(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, checkout)
        assert built.returncode == 0, built.stderr
        (requirement,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            assert process("git", *step, cwd=checkout).returncode == 0
        requirement = f"git+{checkout.as_uri()}"
    target = tmp_path / "site"
    options = ["--no-index", "--no-deps", "--no-build-isolation", "--target", target]
    added = process(sys.executable, "-m", "pip", "install", *options, requirement)
    assert added.returncode == 0, added.stderr
    # Every experiment needs its kernels and examples, and the other tests run them from the checkout.
    sources = (own for own in (checkout / "topo_firedrake").rglob("*") if "__pycache__" not in own.parts)
    assert [own for own in sources if not (target / own.relative_to(checkout)).exists()] == []
    done = process(target / "bin" / "topo-firedrake", "demo", "--json", env={"PYTHONPATH": str(target)}, cwd=tmp_path)
    assert strict_json(done.stdout)["inclusions"][0]["center"] == pytest.approx([0.4, 0.3], abs=1e-3)
    assert Path(tmp_path, "topo-firedrake-demo", "figure.png").exists()
