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
from pathlib import Path

SCRIPTS = Path(__file__).resolve().parent
CASES = SCRIPTS.parent / "tests" / "cases"
CASE, DATA = CASES / "disc-b" / "case.toml", CASES / "disc-b" / "data.csv"
RUN = SCRIPTS / "run"
BATCH = 200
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


def locate(case: Path, *data: Path) -> list[object]:
    return [RUN, "locate", case, *data, "--json", "--quiet"]


def row(work: str, run: Run, case: Path | None, relative: str = "", target: str = "") -> str:
    error = "" if case is None else f"{run.error(case):.2g}"
    return f"| {work} | {run.seconds:.3g} | {run.gigabytes:.2f} | {error} | {relative} | {target} |"


@dataclass
class Benchmark:
    peer_python: Path
    repeats: int
    heart: Path | None
    wall_heart: Path | None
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

    def in_slow(self, run: Run) -> str:
        return f"{run.seconds / self.slow_peer.seconds:.2f} T"

    def in_tuned(self, run: Run) -> str:
        return f"{run.seconds / self.tuned_peer.seconds:.2f} t"

    def peer(self) -> Iterator[str]:
        yield row("NGSolve, the paper's method and mesh", self.slow_peer, CASE, "T")
        yield row("NGSolve, the paper's method, tuned mesh", self.tuned_peer, CASE, "t")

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
                    ratios = f"{run.seconds / before.seconds:.1f} ×, {run.gigabytes / before.gigabytes:.1f} ×"
                    yield row(f"ten times the {kind}: {name}", run, case, ratios, "15 ×, 12 ×")
                before = run

    def hearts(self) -> Iterator[str]:
        folders = {"ventricle": (CASES / "ventricle", "5 T, 2 GB"), "heart": (self.heart, "4 T, 2 GB")}
        for name, (folder, target) in folders.items():
            if folder is not None:
                run = self.timed(locate(folder / "case.toml", folder / "data.csv"), long=True)
                yield row(name, run, folder / "case.toml", self.in_slow(run), target)

    def ranks(self) -> Iterator[str]:
        if self.heart is None:
            return
        case = self.variant(self.heart / "case.toml", "refined", "[mesh]\nrefine = 1")
        command = locate(case, case.with_name("data.csv"))
        # These take minutes, so each runs once, after the coarse heart has compiled the kernels.
        run_once(["mpiexec", "-n", 2, *locate(self.heart / "case.toml", self.heart / "data.csv")])
        one = run_once(command)
        yield row("the heart refined once", one, case, self.in_slow(one), "8 GB")
        two = run_once(["mpiexec", "-n", 2, *command])
        yield row("the same on two ranks", two, case, f"{one.seconds / two.seconds:.2f} × as fast", "1.5 ×")

    def shapes(self) -> Iterator[str]:
        """Each runs once, after a single solve has compiled the kernels."""
        names = ("wall-disc", "wall-layer", "large-ellipsoid", "wall-ventricle", "wall-band")
        for folder in filter(None, [*(CASES / name for name in names), self.wall_heart]):
            command = [RUN, "shape", folder / "case.toml", folder / "data.csv", "--json", "--quiet"]
            command += ["--baseline", folder / "baseline.csv"] if folder == self.wall_heart else []
            run_once([*command, "--max-solves", 1])
            run = run_once(command)
            target = "60 T, 4 GB" if len(run.result["inclusions"][0]["center"]) == 3 else ""
            yield row(f"`shape` on {folder.name}", run, None, self.in_slow(run), target)


PARTS: dict[str, Callable[[Benchmark], Iterator[str]]] = {
    name: getattr(Benchmark, name) for name in ("peer", "disc", "prepared", "growth", "hearts", "ranks", "shapes")
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="measure only these parts")
    parser.add_argument("--repeats", type=int, default=5, help="runs behind each median (default: 5)")
    parser.add_argument("--heart", type=Path, help="a folder with case.toml, its mesh and data.csv, for the heart rows")
    parser.add_argument("--wall-heart", type=Path, help="such a folder with a lesion on the wall and a baseline.csv")
    parser.add_argument("--peer-python", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    if options.heart is None:
        print("The heart rows are left out; they need --heart.", file=sys.stderr)
    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    print("| Work | Seconds | Peak GB | Error of the centre | Relative | Target |\n" + "| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        benchmark = Benchmark(options.peer_python, options.repeats, options.heart, options.wall_heart, Path(scratch))
        for name in options.only:
            for line in PARTS[name](benchmark):
                print(line, flush=True)


if __name__ == "__main__":
    main()
