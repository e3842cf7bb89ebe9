"""Time, peak memory and error of topo_firedrake beside the same job in NGSolve, as a Markdown table."""

import argparse
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parent
CASES = SCRIPTS.parent / "tests" / "cases"
CASE, DATA = CASES / "disc-b" / "case.toml", CASES / "disc-b" / "data.csv"
BEAT, BEAT_DATA = CASES / "beat-one" / "case.toml", CASES / "beat-one" / "data.csv"
RUN = SCRIPTS / "run"
BATCH, VESTS = 200, 8
LIBRARY_CALLS = """
import json, sys, time
import firedrake, topo_firedrake
seconds = []
for _ in range(4):
    start = time.perf_counter()
    result = topo_firedrake.locate(*sys.argv[1:])
    seconds.append(time.perf_counter() - start)
print(json.dumps({**json.loads(result.to_json()), "seconds": seconds}))
"""
HEALTHY_BEATS = """
import json, sys, time
from dataclasses import replace
import topo_firedrake as tf
case, rows, seconds = replace(tf.read_case(sys.argv[1]), inclusions=()), tf.read_data(sys.argv[2]), []
for _ in range(6):
    start = time.perf_counter()
    beat = tf.simulate(case, at=rows)
    seconds.append(time.perf_counter() - start)
fine = tf.simulate(replace(case, mesh=tf.MeshOptions(2, 4), beat=replace(case.beat, step=1 / 32)), at=rows)
print(json.dumps({"seconds": seconds[1:], "error": abs(beat.values["first"] - fine.values["first"]).max()}))
"""
NOISY_BEAT = """
import sys
from dataclasses import replace
import numpy as np, topo_firedrake as tf
case, electrodes, interval = tf.read_case(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])
case = replace(case, beat=replace(case.beat, interval=interval))
data = tf.simulate(case, at=case.domain.boundary_points(electrodes))
noisy = np.random.default_rng(0).normal(data.values["first"], case.noise.absolute)
tf.write_data(sys.argv[4], replace(data, values={"first": noisy}))
"""
TANK = """
format = 1
domain = {shape = "disc", radius = 0.1}
tissue = {conductivity = 0.8, inclusion_conductivity = "unknown", reaction = 0}
electrodes = {count = 160, width = 0.002}
inclusions = [{shape = "disc", radius = 0.01, center = [0.03, -0.02]}]
"""
VOLTAGES = """
import sys
from dataclasses import replace
import topo_firedrake as tf
case = replace(tf.read_case(sys.argv[1]), tissue=tf.Tissue(0.8, 0.08, 0))
tf.write_data(sys.argv[2], tf.simulate(case, noise=0.002, seed=1))
tf.write_data(sys.argv[3], tf.simulate(replace(case, inclusions=()), noise=0.002, seed=2))
"""
EIKONAL_SOLVES = """
import json, sys, time
import numpy as np, topo_firedrake as tf
from topo_firedrake.experiments.activation.conditions import Conditions
from topo_firedrake.experiments.activation.myocardium import Myocardium, renumbered
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.geometry.bisection import refine_uniformly, with_parents
from topo_firedrake.model.fibres import fibres_at
case, output = tf.read_case(sys.argv[1]), sys.argv[2]
mesh, own, seconds = with_parents(case.domain), Conditions.of(case), {}
for level in range(3):
    tissue = Myocardium(case, mesh := renumbered(refine_uniformly(mesh)) if level else mesh, Runtime().comm(case))
    medium = tissue.solver.medium(tissue.squares(own.speeds, own.angles))
    start = time.perf_counter()
    times = tissue.solver.solve(medium, own.lag, tissue.pull(mesh.points[0], own.speeds, own.angles)).times
    seconds[len(mesh.cells)] = time.perf_counter() - start
    if level == 1:
        fibres = fibres_at(case.tables["conduction"].fibre, case.domain, mesh.centroids, mesh.cell_data["parent"])
        along, across = own.speeds**2
        tensors = across * np.eye(3) + (along - across) * fibres[:, :, None] * fibres[:, None]
        np.savez(output, points=mesh.points, cells=mesh.cells, tensors=tensors, site=[0], times=times)
print(json.dumps(seconds))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    output: str

    @property
    def result(self) -> dict:
        return json.loads(self.output.splitlines()[-1])

    def error(self, case: Path) -> float:
        """The distance from the true centre; infinite unless exactly one inclusion was found."""
        truth = tomllib.loads(case.read_text())["inclusions"][0]["center"]
        if self.output.startswith("["):  # the peer prints an array
            return math.dist(map(float, self.output.strip("[]\n").split()), truth)
        found = self.result["inclusions"]
        return math.dist(found[0]["center"], truth) if len(found) == 1 else math.inf


def run_once(command: Sequence[object], **environment: str) -> Run:
    """Memory is the peak of the largest process, so under MPI that of one rank."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors, env=os.environ | environment)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{' '.join(map(str, command[:6]))} failed:\n{errors.read()}")
        return Run(seconds, usage.ru_maxrss * 1024 / 1e9, output.read())


def median(runs: Sequence[Run]) -> Run:
    return Run(statistics.median(run.seconds for run in runs), max(run.gigabytes for run in runs), runs[-1].output)


def locate(case: Path, *data: object) -> list[object]:
    return [RUN, "locate", case, *data, "--json", "--quiet"]


def row(work: str, run: Run, case: Path | None, relative: str = "", target: str = "") -> str:
    error = "" if case is None else f"{run.error(case):.2g}"
    return f"| {work} | {run.seconds:.3g} | {run.gigabytes:.2f} | {error} | {relative} | {target} |"


def growth_of(run: Run, before: Run) -> str:
    return f"{run.seconds / before.seconds:.1f} ×, {run.gigabytes / before.gigabytes:.1f} ×"


@dataclass
class Benchmark:
    peer_python: Path
    repeats: int
    heart: Path | None
    wall_heart: Path | None
    beat_heart: Path | None
    vest: Path | None
    map_heart: Path | None
    fim_python: Path
    scratch: Path

    def timed(self, command: Sequence[object], *, long: bool = False) -> Run:
        """The median, after a run that compiles the kernels. Long jobs get at most three runs."""
        run_once(command)
        return median([run_once(command) for _ in range(min(self.repeats, 3) if long else self.repeats)])

    def variant(self, case: Path, name: str, lines: str) -> Path:
        """A copy of the case's folder, with lines added to the case."""
        path = shutil.copytree(case.parent, self.scratch / name) / case.name
        path.write_text(f"{case.read_text()}\n{lines}\n")
        return path

    @cached_property
    def slow_peer(self) -> Run:
        return self.timed([self.peer_python, SCRIPTS / "peer_ngsolve.py", DATA, 0.0155, 1])

    @cached_property
    def tuned_peer(self) -> Run:
        return self.timed([self.peer_python, SCRIPTS / "peer_ngsolve.py", DATA, 0.1, 3])

    @cached_property
    def beat_peer(self) -> Run:
        return self.timed([self.peer_python, SCRIPTS / "peer_beat.py"])

    def in_beats(self, run: Run) -> str:
        return f"{run.seconds / self.beat_peer.seconds:.2f} B"

    def in_slow(self, run: Run) -> str:
        return f"{run.seconds / self.slow_peer.seconds:.2f} T"

    def in_tuned(self, run: Run) -> str:
        return f"{run.seconds / self.tuned_peer.seconds:.2f} t"

    def peer(self) -> Iterator[str]:
        yield row("NGSolve, the paper's method and mesh", self.slow_peer, CASE, "T")
        yield row("NGSolve, the paper's method, tuned mesh", self.tuned_peer, CASE, "t")
        yield row("NGSolve, one healthy beat", self.beat_peer, None, "B")

    def disc(self) -> Iterator[str]:
        whole = self.timed(locate(CASE, DATA))
        yield row("`locate` on disc-b, whole process", whole, CASE, self.in_slow(whole), "0.55 T")
        runs = [run_once([sys.executable, "-c", LIBRARY_CALLS, CASE, DATA]) for _ in range(self.repeats)]
        for name, calls in {"first library call": slice(1), "later library calls": slice(1, None)}.items():
            call = median([Run(s, run.gigabytes, run.output) for run in runs for s in run.result["seconds"][calls]])
            yield row(f"the same, {name} after import", call, CASE, self.in_tuned(call), "t")
        caches = ("XDG_CACHE_HOME", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")
        cold = median(
            [
                run_once(locate(CASE, DATA), **{name: str(self.scratch / f"{name}-{number}") for name in caches})
                for number in range(min(self.repeats, 3))
            ]
        )
        yield row("whole process, empty kernel cache", cold, CASE, self.in_slow(cold), "3 T")

    def prepared(self) -> Iterator[str]:
        detector = self.scratch / "detector.npz"
        run_once([RUN, "prepare", CASE, DATA, "-o", detector])
        single, batch = (self.timed(locate(detector, *[DATA] * count)) for count in (1, 1 + BATCH))
        yield row("`locate` from a prepared file, whole process", single, CASE, self.in_tuned(single), "0.6 t")
        each = Run((batch.seconds - single.seconds) / BATCH, batch.gigabytes, batch.output)
        yield row("each further recording", each, CASE, f"t / {self.tuned_peer.seconds / each.seconds:.0f}", "t / 25")

    def growth(self) -> Iterator[str]:
        for kind, settings in {
            "unknowns": {f"mesh size {size}": f"[mesh]\nsize = {size}" for size in (0.1, 0.0316, 0.01)},
            "samples": {f"{count:,} samples": f"[electrodes]\ncount = {count}" for count in (256, 2560, 25600)},
        }.items():
            before = None
            for name, lines in settings.items():
                case, data = self.variant(CASE, name, lines), DATA
                if kind == "samples":
                    run_once([RUN, "simulate", case, "-o", data := case.with_name("simulated.csv")])
                run = self.timed(locate(case, data), long=True)
                if before is None:
                    yield row(f"disc-b, {name}", run, case)
                else:
                    yield row(f"ten times the {kind}: {name}", run, case, growth_of(run, before), "15 ×, 12 ×")
                before = run

    def beats(self) -> Iterator[str]:
        whole = self.timed(locate(BEAT, BEAT_DATA))
        yield row("`locate` on beat-one, whole process", whole, BEAT, self.in_beats(whole), "4 B")
        run = run_once([sys.executable, "-c", HEALTHY_BEATS, BEAT, BEAT_DATA])
        call = median([Run(seconds, run.gigabytes, run.output) for seconds in run.result["seconds"]])
        work = f"a further healthy beat as a library call, to {run.result['error']:.1g}"
        yield row(work, call, None, self.in_beats(call), "0.5 B, to 0.002")
        for kind, (electrodes, interval) in {"frames": (32, 0.1), "electrodes": (320, 1)}.items():
            run_once([sys.executable, "-c", NOISY_BEAT, BEAT, electrodes, interval, data := self.scratch / "beat.csv"])
            run = self.timed(locate(BEAT, data), long=True)
            yield row(f"beat-one with ten times the {kind}", run, BEAT, growth_of(run, whole), "3 ×, 3 ×")

    def currents(self) -> Iterator[str]:
        (case := self.scratch / "tank.toml").write_text(TANK)
        data, baseline = self.scratch / "rod.csv", self.scratch / "empty.csv"
        run_once([sys.executable, "-c", VOLTAGES, case, data, baseline])
        run = self.timed(locate(case, data, "--baseline", baseline), long=True)
        yield row("`locate` for currents with 160 electrodes", run, case, self.in_slow(run), "4 T")

    def hearts(self) -> Iterator[str]:
        folders = {"ventricle": (CASES / "ventricle", "1.5 T"), "heart": (self.heart, "1.5 T, 1 GB")}
        for name, (folder, target) in folders.items():
            if folder is not None:
                run = self.timed(locate(folder / "case.toml", folder / "data.csv"), long=True)
                yield row(name, run, folder / "case.toml", self.in_slow(run), target)

    def refined(self) -> Iterator[str]:
        if self.heart is not None:
            run_once(["mpiexec", "-n", 2, *locate(self.heart / "case.toml", self.heart / "data.csv")])
            case = self.variant(self.heart / "case.toml", "refined", "[mesh]\nrefine = 1")
            yield from self.on_ranks("the heart refined once", "15 T, 3 GB", case, case.with_name("data.csv"))

    def largest(self) -> Iterator[str]:
        """Past the size at which GAMG takes over. Each electrode costs a solve, so only a tenth of them are kept.

        The baseline cancels the error of the mesh that made the data, which a finer one would take for a signal.
        """
        if self.heart is not None:
            case = self.variant(self.heart / "case.toml", "largest", "[mesh]\nrefine = 2")
            data, baseline = (case.with_name(name) for name in ("data.csv", "baseline.csv"))
            for path in data, baseline:
                header, *lines = (self.heart / path.name).read_text().splitlines(keepends=True)
                path.write_text("".join([header, *lines[: len(lines) // 10]]))
            run = run_once(locate(case, data, "--baseline", baseline))
            yield row("the heart refined twice, with a tenth of its electrodes", run, case, self.in_slow(run))

    def beating(self) -> Iterator[str]:
        if (folder := self.beat_heart) is not None:
            case, given = folder / "case.toml", [folder / "data.csv", "--baseline", folder / "baseline.csv"]
            run_once(["mpiexec", "-n", 2, *locate(case, *given)])
            yield from self.on_ranks("`locate` on beat-heart, with its baseline", "120 T, 4 GB", case, *given)

    def on_ranks(self, work: str, target: str, case: Path, *data: object) -> Iterator[str]:
        """These take minutes, so each runs once. The kernels must have been compiled."""
        one = run_once(locate(case, *data))
        yield row(work, one, case, self.in_slow(one), target)
        two = run_once(["mpiexec", "-n", 2, *locate(case, *data)])
        yield row("the same on two ranks", two, case, f"{one.seconds / two.seconds:.2f} × as fast", "1.5 ×")

    def shifts(self) -> Iterator[str]:
        """The true lesion reaches beyond the heart, so `scripts/accuracy.py` gives the errors."""
        if self.vest is not None:
            prepare = [RUN, "prepare", self.vest / "case.toml", "--quiet", "-o", detector := self.scratch / "vest.npz"]
            one, two = (self.timed([*start, *prepare], long=True) for start in ([], ["mpiexec", "-n", 2]))
            yield row("`prepare` for ST shifts on a vest", one, None, self.in_slow(one), "3 T, 2 GB")
            yield row("the same on two ranks", two, None, f"{one.seconds / two.seconds:.2f} × as fast", "1.6 ×")
            run = self.timed(locate(detector, self.vest / "data.csv"))
            yield row("`locate` from that file", run, None, self.in_slow(run), "0.5 T")
            batch = self.timed(locate(detector, *[self.vest / "data.csv"] * (1 + VESTS)), long=True)
            each = Run((batch.seconds - run.seconds) / VESTS, batch.gigabytes, batch.output)
            yield row("each further recording", each, None, self.in_slow(each), "0.14 T")

    def torso(self) -> Iterator[str]:
        """The vest's, with eight times the cells. Its mesh may lie beside its folder."""
        if self.vest is not None:
            mesh = tomllib.loads((self.vest / "case.toml").read_text())["domain"]["mesh"]
            case = self.variant(self.vest / "case.toml", "torso", "[mesh]\nrefine = 1")
            case.write_text(case.read_text().replace(mesh, str((self.vest / mesh).resolve())))
            command = locate(case, self.vest / "data.csv")
            one, two = run_once(command), run_once(["mpiexec", "-n", 2, *command])
            yield row("`locate` on the vest's torso, refined once", one, None, self.in_slow(one), "30 T, 8 GB")
            yield row("the same on two ranks", two, None, f"{one.seconds / two.seconds:.2f} × as fast", "1.6 ×")

    def arteries(self) -> Iterator[str]:
        case, detector = SCRIPTS.parent / "topo_firedrake" / "examples" / "st-case.toml", self.scratch / "body.npz"
        run = self.timed([RUN, "prepare", case, "--quiet", "-o", detector], long=True)
        yield row("`prepare` for the generic body and twelve leads", run, None, self.in_slow(run), "8 T")
        (ecg := self.scratch / "ecg.csv").write_text(
            "lead,st\nI,-.1\nII,.2\nV1,0\nV2,-.2\nV3,-.2\nV4,-.1\nV5,0\nV6,0\n"
        )
        run = self.timed(locate(detector, ecg))
        yield row("`locate` for a patient from that file", run, None, self.in_slow(run), "0.3 T")

    def maps(self) -> Iterator[str]:
        case = CASES / "map-sheet" / "case.toml"
        run = self.timed(locate(case, case.with_name("data.csv")))
        yield row("`locate` on map-sheet", run, case, self.in_slow(run), "0.7 T")
        if self.map_heart is None:
            return
        command = locate(case := self.map_heart / "case.toml", self.map_heart / "data.csv")
        one, two = run_once(command), run_once(["mpiexec", "-n", 2, *command])
        yield row("`locate` on three maps of a heart", one, None, self.in_slow(one), "8 T, 2 GB")
        yield row("the same on two ranks", two, None, f"{one.seconds / two.seconds:.2f} × as fast")
        run = run_once([sys.executable, "-c", EIKONAL_SOLVES, case, arrays := self.scratch / "mesh.npz"])
        peer, solves = run_once([self.fim_python, SCRIPTS / "peer_fim.py", arrays]).result, list(run.result.items())
        for (fewer, before), (cells, seconds) in pairwise(solves):
            growth = 10 ** (math.log(seconds / before) / math.log(int(cells) / int(fewer)))
            work = f"one eikonal solve on {int(cells):,} cells"
            yield f"| {work} | {seconds:.3g} | | | {growth:.1f} × for ten times the cells | 15 × |"
        work = f"fim-python on the first of those, {peer['difference']:.1f} ms from ours"
        yield f"| {work} | {peer['seconds']:.3g} | | | {peer['seconds'] / solves[1][1]:.0f} × as long | 30 × |"

    def shapes(self) -> Iterator[str]:
        """Each runs once, after a single solve has compiled the kernels."""
        names = ("wall-disc", "wall-layer", "large-ellipsoid", "wall-ventricle", "wall-band")
        for folder in filter(None, [*(CASES / name for name in names), self.wall_heart]):
            command = [RUN, "shape", folder / "case.toml", folder / "data.csv", "--json", "--quiet"]
            command += ["--baseline", folder / "baseline.csv"] if folder == self.wall_heart else []
            run_once([*command, "--max-solves", 1])
            run = run_once(command)
            target = "60 T, 4 GB" if len(run.result["inclusions"][0]["center"]) == 3 else ""
            target = "10 T" if folder == self.wall_heart else target
            yield row(f"`shape` on {folder.name}", run, None, self.in_slow(run), target)


NAMES = "peer disc prepared beats currents hearts refined largest beating shifts torso arteries maps growth shapes"
PARTS: dict[str, Callable[[Benchmark], Iterator[str]]] = {name: getattr(Benchmark, name) for name in NAMES.split()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="measure only these parts")
    parser.add_argument("--repeats", type=int, default=5, help="runs behind each median (default: 5)")
    parser.add_argument("--heart", type=Path, help="a folder with case.toml, its mesh and data.csv, for the heart rows")
    parser.add_argument("--wall-heart", type=Path, help="such a folder with a lesion on the wall and a baseline.csv")
    parser.add_argument("--beat-heart", type=Path, help="such a folder with a beat's recording and a baseline.csv")
    parser.add_argument("--vest", type=Path, help="such a folder with a torso and its ST shifts")
    parser.add_argument("--map-heart", type=Path, help="such a folder with a heart's fibres and its activation maps")
    parser.add_argument("--fim-python", type=Path, required=True, help=argparse.SUPPRESS)
    parser.add_argument("--peer-python", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    if options.heart is None:
        print("The heart rows are left out; they need --heart.", file=sys.stderr)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # pip compiles an installed package, as it did the peers
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    print("| Work | Seconds | Peak GB | Error of the centre | Relative | Target |\n" + "| --- " * 6 + "|")
    hearts = options.heart, options.wall_heart, options.beat_heart, options.vest, options.map_heart
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(options.peer_python, options.repeats, *hearts, options.fim_python, Path(scratch))
        for name in options.only:
            for line in PARTS[name](benchmark):
                print(line, flush=True)


if __name__ == "__main__":
    main()
