"""The errors of `locate` and `shape` on the reference cases, as Markdown tables. Run it with scripts/python."""

import argparse
import math
import sys
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

import topo_firedrake as tf
from topo_firedrake.geometry.points import equivalent_radius

CASES = Path(__file__).resolve().parent.parent / "tests" / "cases"
LOCATED = ["disc-?", "ellipse-?", "small-l", "two-discs", "arcs-*", "noisy", "pacing", "fibres", "ball", "ventricle"]
# A further case is also located with the conductivity and the gains this far off, against a reference, in so many rigs.
CONDUCTIVITY_OFF, GAINS_OFF, RIGS = 0.05, 0.01, 3
OWN_SHAPES = {
    "triangle": tf.Polygon([(0.1, 0.2), (0.6, 0.2), (0.35, 0.63)]),
    "rotated ellipse": tf.Ellipse((0.27, 0.13), (0.2, -0.35), 35),
}


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row(*["---"] * len(headings))


def print_located(folder: Path, baseline: Path | None) -> None:
    case = tf.read_case(folder / "case.toml")
    found = tf.locate(case, folder / "data.csv", baseline=baseline).inclusions
    centres, radii = [], []
    for truth in case.inclusions if found else ():
        nearest = min(found, key=lambda inclusion: math.dist(inclusion.center, truth.center))
        centres.append(math.dist(nearest.center, truth.center))
        radii.append(abs(nearest.radius / equivalent_radius(truth.measure, truth.dim) - 1))
    name, count = (
        f"{folder.name}, with baseline" if baseline else folder.name,
        f"{len(found)} of {len(case.inclusions)}",
    )
    print_row(name, count, f"{max(centres, default=math.nan):.1e}", f"{max(radii, default=math.nan):.2%}")


def print_flawed(name: str, case: tf.Case, data: tf.Measurements, baseline: tf.Measurements, healthy=None) -> None:
    cells, (truth,) = [], case.inclusions
    for given in (None, baseline):
        found = tf.locate(case, data, baseline=given).inclusions
        if len(found) == 1:
            offset, covariance = found[0].center - truth.center, found[0].center_covariance
            deviations = math.sqrt(offset @ np.linalg.solve(covariance, offset))
            cells.append(f"{np.linalg.norm(offset):.4f}, {np.trace(covariance) ** 0.5:.4f}, {deviations:.1f}")
        else:
            cells.append(f"{len(found)} found")
        if healthy is not None and tf.locate(case, healthy, baseline=given).detected:
            cells[-1] += "; a false alarm"
    print_row(name, *cells)


def in_flawed_rig(data: tf.Measurements, seed: int) -> tf.Measurements:
    random, count = np.random.default_rng(seed), len(data.points)
    gains, reference = random.normal(1, GAINS_OFF, count), random.integers(count)
    return replace(data, values={name: gains * row - (gains * row)[reference] for name, row in data.values.items()})


def print_flawed_cases(further: list[Path]) -> None:
    print_head("Case", "Error, root of the covariance's trace, standard deviations", "With a baseline")
    for folder in sorted(CASES.glob("flawed-*")):
        tables = (tf.read_data(folder / f"{name}.csv") for name in ("data", "baseline", "healthy"))
        print_flawed(folder.name, tf.read_case(folder / "case.toml"), *tables)
    for folder, seed in product([folder for folder in further if (folder / "baseline.csv").exists()], range(RIGS)):
        case = tf.read_case(folder / "case.toml")
        tissue = replace(case.tissue, conductivity=(1 + CONDUCTIVITY_OFF * (-1) ** seed) * case.tissue.conductivity)
        tables = (in_flawed_rig(tf.read_data(folder / f"{name}.csv"), seed) for name in ("data", "baseline"))
        print_flawed(f"{folder.name}, flawed rig {seed + 1}", replace(case, tissue=tissue), *tables)


def print_outlined(name: str, case: tf.Case, data: tf.Measurements | Path) -> None:
    start = time.perf_counter()
    result = tf.recover_shape(case, data)
    seconds = time.perf_counter() - start
    grid = np.stack(np.meshgrid(*np.linspace(*case.domain.bounds, 500).T), axis=-1).reshape(-1, 2)
    found, true = (np.any([s.contains(grid) for s in side], axis=0) for side in (result.inclusions, case.inclusions))
    overlap, count = np.sum(found & true) / np.sum(found | true), f"{len(result.inclusions)} of {len(case.inclusions)}"
    print_row(name, count, f"{overlap:.2f}", result.details["solves"], f"{seconds:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="further cases to locate, with case.toml and data.csv")
    further = parser.parse_args().folders
    del sys.argv[1:]  # Firedrake would hand them to PETSc
    print_head("Case", "Found", "Error of the centre", "Error of the radius")
    for folder in [*(folder for pattern in LOCATED for folder in sorted(CASES.glob(pattern))), *further]:
        for baseline in [None, *folder.glob("baseline.csv")]:
            print_located(folder, baseline)
    print_flawed_cases(further)
    print_head("Case", "Found", "Intersection over union", "Solves", "Seconds")
    for name in ("disc-and-bar", "large-l"):
        print_outlined(name, tf.read_case(CASES / name / "case.toml"), CASES / name / "data.csv")
    for name, shape in OWN_SHAPES.items():
        case = replace(tf.read_case(CASES / "large-l" / "case.toml"), inclusions=[shape])
        print_outlined(name, case, tf.simulate(case, noise=0.01, seed=1))


if __name__ == "__main__":
    main()
