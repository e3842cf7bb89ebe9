"""Lesions that flaws could pass for, on exact rigs, as a Markdown table. Run it with scripts/python.

By default, `locate` meets two and three small discs, whose joint signal resembles that of patchy tissue, in many draws
of the noise. With --bands, `shape` meets long lesions on a ventricle's inner wall, right under dozens of electrodes
that could be loose instead. Under mpiexec the ranks share out the trials.
"""

import argparse
import math
import time
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
from shapes import SOURCES, VENTRICLE, scores
from study import doubts, judged, markdown, print_study, share, side_by_side

import topo_firedrake as tf

DISC = tf.Case(tf.Disc(1.0), tf.Tissue(1, 0.1, 1), SOURCES, noise=tf.Noise(absolute=1e-4), electrodes=tf.Electrodes(64))
DISCS = {
    "Two discs": [tf.Disc(0.04, center) for center in [(0.3, 0.1), (-0.3, -0.1)]],
    "Three discs": [tf.Disc(0.04, center) for center in [(0.3, 0.3), (-0.3, 0.3), (0, -0.3)]],
}

# The rig of tests/cases/wall-band. Its noise is the paper's, which is uniform.
ELECTRODES, NOISE = Path(__file__).parent.parent / "tests" / "cases" / "wall-band" / "data.csv", 0.005
WALL = tf.Case(
    VENTRICLE,
    tf.Tissue(1, 0.1, 1),
    {"f1": "0.02*x", "f2": "0.02*y", "f3": "0.01*(z + 2)"},
    noise=tf.Noise(relative=NOISE / math.sqrt(12)),
)
# A band is a chain of balls: their number and radius, the step between them, and how far into the wall they lie.
BALLS, BALL_RADIUS, STEP, DEPTH = 6, 0.55, 0.67, 0.2
# It turns by up to this many radians at each ball, and keeps between these heights, clear of the apex and the base.
TURN, LOWEST, HIGHEST = 0.8, -3.0, -0.3
GOOD_OVERLAP = 0.75


@cache
def disc_rig():
    """The detector, and the noiseless recording of each set of discs. Each rank makes its own, once."""
    from firedrake import COMM_SELF

    clean = {name: tf.simulate(replace(DISC, inclusions=discs), comm=COMM_SELF) for name, discs in DISCS.items()}
    return tf.prepare(DISC, clean["Two discs"], comm=COMM_SELF), clean


def run_discs(seed, number, comm):
    random, (detector, recordings), found = np.random.default_rng([seed, number]), disc_rig(), {}
    for name, clean in recordings.items():
        values = {source: random.normal(row, DISC.noise.absolute) for source, row in clean.values.items()}
        data = replace(clean, values=values)
        found[name] = judged(detector.locate(data), DISCS[name])
        found[f"{name}, `--exact`"] = judged(detector.locate(data, exact=True), DISCS[name])
    return found


def discs_table(results):
    def rows(draws):
        return {
            "The right count is reported": share([own["counts"][0] == len(own["squares"]) for own in draws]),
            "The truth is reported": share([own["right"][0] for own in draws]),
            "The truth is listed": share([any(own["right"]) for own in draws]),
            "Wrong with no warning": sum(not own["right"][0] and not own["warnings"] for own in draws),
            "With a warning": sum(bool(own["warnings"]) for own in draws),
            "Stated probability, mean": f"{np.mean([own['probabilities'][0] for own in draws]):.1%}",
        }

    return side_by_side({name: rows([own[name] for own in results]) for name in results[0]})


def random_band(random):
    """A random walk over the inner wall, drawn again until it keeps to the heights."""
    short, long = VENTRICLE.inner
    while True:
        headings = random.uniform(0, 2 * np.pi) + np.cumsum(random.uniform(-TURN, TURN, BALLS))
        heights = random.uniform(LOWEST, HIGHEST) + np.cumsum(STEP * np.sin(headings))
        if heights.min() > LOWEST and heights.max() < HIGHEST:
            break
    radii = short * np.sqrt(1 - (heights / long) ** 2) + DEPTH
    azimuths = random.uniform(0, 2 * np.pi) + np.cumsum(STEP * np.cos(headings) / radii)
    centers = np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), heights])
    return [tf.Ball(BALL_RADIUS, center) for center in centers]


def random_trial(seed, comm):
    """The case with a random band, and its recording."""
    random = np.random.default_rng(seed)
    case = replace(WALL, inclusions=random_band(random))
    return case, tf.simulate(case, at=ELECTRODES, noise=NOISE, seed=int(random.integers(2**31)), comm=comm)


def recover_band(case, data, comm):
    start = time.perf_counter()
    result = tf.recover_shape(WALL, data, comm=comm)
    found = {"seconds": time.perf_counter() - start, "count": len(result.inclusions)}
    found |= {"overlap": scores(case, result)["overlap"], "left_out": len(result.details["left_out"])}
    return found | {"probability": result.probability, "warnings": doubts(result)}


def run_band(seed, number, comm):
    return recover_band(*random_trial((seed, number), comm), comm)


def bands_table(results):
    overlaps, left_out = (np.array([own[key] for own in results]) for key in ("overlap", "left_out"))
    rows = {
        "Overlap: median, worst": f"{np.median(overlaps):.2f}, {overlaps.min():.2f}",
        f"Overlap of at least {GOOD_OVERLAP}": share(overlaps >= GOOD_OVERLAP),
        "Reported as one inclusion": sum(own["count"] == 1 for own in results),
        "Bands with electrodes left out; the most left out": f"{np.count_nonzero(left_out)}; {left_out.max()}",
        "With another warning": sum(bool(own["warnings"]) for own in results),
    }
    return markdown(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    study = parser.add_mutually_exclusive_group()
    study.add_argument("--noise-draws", type=int, default=30, metavar="N", help="for each set of discs (default: 30)")
    study.add_argument("--bands", type=int, metavar="N", help="study this many random bands instead")
    parser.add_argument("--seed", type=int, default=0, help="of them all (default: 0)")
    options = parser.parse_args()
    if options.bands:
        print_study(partial(run_band, options.seed), options.bands, bands_table)
    else:
        print_study(partial(run_discs, options.seed), options.noise_draws, discs_table)


if __name__ == "__main__":
    main()
