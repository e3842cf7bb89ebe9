"""Error bars of `locate` over random lesions and pacing sites, as a Markdown table. Run it with scripts/python.

Under mpiexec the ranks share out the trials. Recordings are solved on finer meshes that follow the true lesions.
"""

import argparse
import json
import math
import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
from study import markdown, print_study

import topo_firedrake as tf

# In millimetres and milliseconds.
RADIUS, NOISE, TIMING_NOISE = 25.0, 0.01, 0.2
BEAT = tf.Beat(threshold=0.15, recovery=0.004, duration=4.0, end=170.0, interval=1.0)
REGION_95, REGION_99 = 5.991, 9.210
# A lesion keeps this clear of the pacing's centre, where it would stop the beat from starting, and this of the wall.
FROM_PACING, FROM_WALL = 8.0, 1.0


def point_within(random, radius):
    angle = random.uniform(0, 2 * np.pi)
    return radius * math.sqrt(random.random()) * np.array([math.cos(angle), math.sin(angle)])


def random_case(random, readings):
    radius, site = random.uniform(1.5, 5.0), point_within(random, 0.85 * RADIUS)
    while math.dist(center := point_within(random, RADIUS - radius - FROM_WALL), site) < FROM_PACING + radius:
        pass
    return tf.Case(
        tf.Disc(RADIUS),
        tf.Tissue(1.0, 0.1, 0.6),
        {"first": f"0.5*exp(-((x - ({site[0]}))^2 + (y - ({site[1]}))^2)/36)"},
        [tf.Disc(radius, center)],
        tf.Noise(absolute=NOISE if readings == "potential" else TIMING_NOISE),
        electrodes=tf.Electrodes(count=32),
        beat=replace(BEAT, readings=readings),
    )


def recordings(random, case, is_flawed, comm):
    """With the lesion and without. Flaws are the tissue, the onset, places, gains, offsets and two loose electrodes."""
    places, times = case.electrodes.on(case.domain).points, np.arange(0, BEAT.end, BEAT.interval)
    count, frames = len(places), len(times) if case.beat.has_traces else 1
    conductivity, reaction = 1 + is_flawed * random.uniform(-0.12, 0.12, 2)
    tissue = replace(case.tissue, conductivity=conductivity, reaction=reaction * case.tissue.reaction)
    angles = np.arctan2(places[:, 1], places[:, 0]) + is_flawed * random.normal(0, 0.2 / RADIUS, count)
    moved = RADIUS * np.column_stack([np.cos(angles), np.sin(angles)])
    gains, offsets = is_flawed * random.normal(0, [[0.03], [0.02]], (2, count)).repeat(frames, axis=1)
    times = np.tile(times, count) if case.beat.has_traces else None
    for inclusions in (case.inclusions, ()):
        truth, onset = replace(case, tissue=tissue, inclusions=inclusions), is_flawed * random.uniform(0, 15)
        at = tf.Measurements(moved.repeat(frames, axis=0), times=None if times is None else times - onset)
        values = tf.simulate(truth, at=at, comm=comm).values["first"]
        values = values + onset if times is None else (1 + gains) * values + offsets
        levels = np.full(count, case.noise.absolute)
        levels[random.choice(count, 2 * is_flawed, replace=False)] *= 20
        values = values + random.normal(0, levels.repeat(frames))
        yield tf.Measurements(places.repeat(frames, axis=0), {"first": values}, times=times)


def run_trial(options, number, comm):
    random = np.random.default_rng([options.seed, number])
    case = random_case(random, options.readings)
    (truth,), stated = case.inclusions, replace(case, inclusions=())
    data, healthy = recordings(random, case, options.flawed, comm)
    start = time.perf_counter()
    result = tf.locate(stated, data, comm=comm)
    found = {"number": number, "seconds": time.perf_counter() - start, "count": len(result.inclusions)}
    found |= {"error": math.inf, "square": math.inf, "radius": math.inf, "is_within": False}
    if result.inclusions:
        nearest = min(result.inclusions, key=lambda own: math.dist(own.center, truth.center))
        offset, (low, high) = nearest.center - truth.center, nearest.radius_interval
        found |= {"error": math.hypot(*offset), "square": offset @ np.linalg.solve(nearest.center_covariance, offset)}
        found |= {"radius": abs(nearest.radius / truth.radius - 1), "is_within": bool(low < truth.radius < high)}
    found |= {"alarm": tf.locate(stated, healthy, comm=comm).detected, "warnings": list(result.warnings)}
    print(json.dumps(found), file=sys.stderr, flush=True)
    return found


def table(results):
    column = {key: np.array([own[key] for own in results]) for key in results[0] if key != "warnings"}
    is_warned, is_missed = np.array([bool(own["warnings"]) for own in results]), column["square"] > REGION_99
    rows = {
        "Lesions": len(results),
        "Found: one, several, none": ", ".join(str(np.sum(np.minimum(column["count"], 2) == n)) for n in (1, 2, 0)),
        "Within the 95% region": np.sum(column["square"] <= REGION_95),
        "Within the 99% region": np.sum(~is_missed),
        "Outside it with no warning": np.sum(is_missed & ~is_warned),
        "With a warning": is_warned.sum(),
        "Error of the centre in mm: median, worst": f"{np.median(column['error']):.2f}, {column['error'].max():.2f}",
        "Error of the radius, median": f"{np.median(column['radius']):.1%}",
        "Radius within its interval": column["is_within"].sum(),
        "Healthy recordings that raise an alarm": column["alarm"].sum(),
    }
    return markdown(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lesions", type=int, default=30, help="how many (default: 30)")
    parser.add_argument("--seed", type=int, default=1, help="of them all (default: 1)")
    parser.add_argument("--readings", choices=("potential", "activation"), default="potential")
    parser.add_argument("--flawed", action="store_true", help="with flaws that the case does not state")
    options = parser.parse_args()
    print_study(partial(run_trial, options), options.lesions, table)


if __name__ == "__main__":
    main()
