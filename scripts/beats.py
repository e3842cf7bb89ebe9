"""Error bars of `locate` over random lesions and pacing sites, as a Markdown table. Run it with scripts/python.

Under mpiexec the ranks share out the trials. Recordings are solved on finer meshes that follow the true lesions.
Lengths are in millimetres.
"""

import argparse
import math
from dataclasses import replace
from functools import partial

import numpy as np
from study import Trial, markdown, outcome, print_study, summary, with_others

import topo_firedrake as tf

# In millimetres and milliseconds.
RADIUS, NOISE, TIMING_NOISE = 25.0, 0.01, 0.2
BEAT = tf.Beat(threshold=0.15, recovery=0.004, duration=4.0, end=170.0, interval=1.0)
# A lesion keeps this clear of the pacing's centre, where it would stop the beat from starting, and this of the wall.
FROM_PACING, FROM_WALL = 8.0, 1.0
# The least and the largest radius of a lesion, and how far lesions keep from each other's edges.
RADII, GAP = (1.5, 5.0), 8.0


def point_within(random, radius):
    angle = random.uniform(0, 2 * np.pi)
    return radius * math.sqrt(random.random()) * np.array([math.cos(angle), math.sin(angle)])


def random_disc(random, radius, site):
    while math.dist(center := point_within(random, RADIUS - radius - FROM_WALL), site) < FROM_PACING + radius:
        pass
    return tf.Disc(radius, center)


def random_case(random, readings, most):
    radius, site = random.uniform(*RADII), point_within(random, 0.85 * RADIUS)
    first = random_disc(random, radius, site)
    return tf.Case(
        tf.Disc(RADIUS),
        tf.Tissue(1.0, 0.1, 0.6),
        {"first": f"0.5*exp(-((x - ({site[0]}))^2 + (y - ({site[1]}))^2)/36)"},
        with_others(random, first, lambda own: random_disc(own, own.uniform(*RADII), site), most, GAP),
        tf.Noise(absolute=NOISE if readings == "potential" else TIMING_NOISE),
        electrodes=tf.Electrodes(count=32),
        beat=replace(BEAT, readings=readings),
    )


def recordings(random, case, is_flawed, comm):
    """With the lesions and without. Flaws are the tissue, onset, places, gains, offsets and two loose electrodes."""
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


def random_trial(seed, comm, most=3, readings="potential", is_flawed=False):
    random = np.random.default_rng(seed)
    case = random_case(random, readings, most)
    data, healthy = recordings(random, case, is_flawed, comm)
    return Trial(replace(case, inclusions=()), list(case.inclusions), {}, None, healthy, data)


def locate_trial(trial, comm):
    return outcome(trial, partial(tf.locate, trial.case, comm=comm))


def run_trial(options, number, comm):
    trial = random_trial((options.seed, number), comm, options.most, options.readings, options.flawed)
    return locate_trial(trial, comm)


def table(results):
    return markdown(summary(results))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", "--lesions", type=int, default=30, help="how many trials (default: 30)")
    parser.add_argument("--seed", type=int, default=1, help="of them all (default: 1)")
    parser.add_argument("--most", type=int, choices=(1, 2, 3), default=3, help="lesions in a trial (default: 3)")
    parser.add_argument("--readings", choices=("potential", "activation"), default="potential")
    parser.add_argument("--flawed", action="store_true", help="with flaws that the case does not state")
    options = parser.parse_args()
    print_study(partial(run_trial, options), options.rigs, table)


if __name__ == "__main__":
    main()
