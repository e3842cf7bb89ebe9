"""The score of `shape` on simulated tanks with random objects, as a Markdown table. Run it with scripts/python.

Under mpiexec the ranks share out the targets. The rig is that of the Kuopio Tomography Challenge 2023, with flaws of
the sizes that its measurements show. Recordings are solved on finer meshes that follow the objects.
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree
from shapes import turned
from study import explanations, print_study, side_by_side

import topo_firedrake as tf
from topo_firedrake.experiments.currents.problems import currents_problem, pads_of
from topo_firedrake.experiments.runtime import Runtime

RADIUS, ELECTRODES, PIXELS, LEVELS = 0.115, 32, 256, 7
CASE = tf.Case(tf.Disc(RADIUS), tf.Tissue(0.8, "unknown", 0), electrodes=tf.Electrodes(ELECTRODES, width=0.01129))
# Outlines of about unit radius, beside the disc: a square, a triangle, a kite, a bar, an L, a T and a cross.
OUTLINES = [
    [(-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)],
    [(-1.2, -0.7), (1.2, -0.7), (0, 1.4)],
    [(-1, -0.3), (-0.2, -1.1), (1.3, 0), (0.2, 1), (-0.6, 0.7)],
    [(-1.5, -0.45), (1.5, -0.45), (1.5, 0.45), (-1.5, 0.45)],
    [(-1, -1), (1.1, -1), (1.1, -0.1), (-0.1, -0.1), (-0.1, 1.1), (-1, 1.1)],
    [(-0.4, -1.2), (0.4, -1.2), (0.4, 0.2), (1.2, 0.2), (1.2, 1), (-1.2, 1), (-1.2, 0.2), (-0.4, 0.2)],
    [(1.5, 0), (0.35, 0.35), (0, 1.5), (-0.35, 0.35), (-1.5, 0), (-0.35, -0.35), (0, -1.5), (0.35, -0.35)],
]
# Objects keep this far from each other and from the wall.
GAP = 0.008


def pixels():
    """Their centres, by rows from the top."""
    axis = RADIUS * np.linspace(-1, 1, 2 * PIXELS + 1)[1::2]
    return np.stack(np.meshgrid(axis, axis[::-1]), axis=-1).reshape(-1, 2)


def picture(objects):
    """From pairs of a region and its contrast: 1 where it conducts worse than the water, and 2 where better."""
    labels = np.zeros(PIXELS**2, int)
    for region, contrast in objects:
        labels[region.contains(pixels())] = 1 + (contrast > 1)
    return labels.reshape(PIXELS, PIXELS)


def likely_picture(draws):
    """The pixels that lie in an object with a chance above one half. Each draw's nearest object votes on their kind."""
    points, labels = pixels(), np.zeros(PIXELS**2, int)
    inside = np.flatnonzero(CASE.domain.contains(points))
    likely = inside[draws.chance(points[inside]) > 0.5]
    votes = np.zeros(len(likely))
    for objects in filter(len, draws.inclusions):
        # By outline, since a pixel of a long object may be nearer to another's centre than to its own.
        distances = [KDTree(own.boundary()).query(points[likely])[0] for own in objects]
        votes += np.sign([own.contrast - 1 for own in objects])[np.argmin(distances, axis=0)]
    labels[likely] = 1 + (votes > 0)
    return labels.reshape(PIXELS, PIXELS)


def score(truth, explanation):
    """Of a result, or of one of its alternatives, against the true picture."""
    return similarity(truth, picture((own, own.contrast) for own in explanation.inclusions))


def similarity(truth, found):
    """The challenge's score: the structural similarity of each kind's region, under a Gaussian window of 80 pixels."""

    def mean(image):
        blurred = [gaussian_filter(own, 80, mode="constant", truncate=2) for own in (1.0 * image, 1.0 + 0 * image)]
        return blurred[0] / blurred[1]

    similarities = []
    for kind in (1, 2):
        x, y, xy = mean(truth == kind), mean(found == kind), mean((truth == kind) & (found == kind))
        brightness = (2 * x * y + 0.01**2) / (x**2 + y**2 + 0.01**2)
        similarities.append(brightness * (2 * (xy - x * y) + 0.03**2) / (x * (1 - x) + y * (1 - y) + 0.03**2))
    return float(np.mean(similarities))


def at_level(data, level):
    """Without the rows that use one of the first 2 (level - 1) electrodes."""
    columns = np.array([data.a, data.b, data.m, data.n])
    kept = columns.astype(float).min(axis=0) > 2 * (level - 1)
    return tf.Voltages(*columns[:, kept], data.current[kept], data.voltage[kept], data.name)


def random_objects(random):
    objects, count = [], random.choice([1, 2, 2, 3, 3])
    while len(objects) < count:
        size, center = random.uniform(0.013, 0.033), random.uniform(-RADIUS, RADIUS, 2)
        if (kind := random.integers(len(OUTLINES) + 3)) < len(OUTLINES):
            shape = tf.Polygon(center + turned(size * np.array(OUTLINES[kind]), random.uniform(0, 2 * np.pi)))
        else:
            shape = tf.Disc(size, center)
        rim = shape.rim()
        if CASE.domain.depth(rim).min() > GAP and all(
            other.depth(rim).max() < -GAP and shape.is_apart_from(other) for other, _ in objects
        ):
            objects.append((shape, 1e-4 if random.random() < 0.5 else random.uniform(30, 300)))
    return objects


def recordings(random, objects, comm):
    """The target's and the baseline's voltages, on one rig. Every other electrode drives."""
    odd = np.arange(0, ELECTRODES, 2)
    drives = [*zip(odd, np.roll(odd, -1), strict=True), *((a, b) for b in odd[::4] for a in odd if a != b)]
    (a, b), m = np.repeat(drives, ELECTRODES - 1, axis=0).T, np.tile(np.arange(ELECTRODES - 1), len(drives))
    pads, drive = (
        pads_of(replace(CASE, inclusions=[shape for shape, _ in objects])),
        np.arange(len(a)) // (ELECTRODES - 1),
    )
    setting = replace(pads.setting, shifts=random.normal(0, 0.02, (ELECTRODES, 1)), widening=random.uniform(0, 0.4))
    gains, currents = random.normal(1, 0.008, ELECTRODES), random.normal(1, 0.03, (2, len(drives)))
    with currents_problem(Runtime(comm), pads, pads.sizing(is_simulated=True), pads.case.inclusions) as forward:
        centroids, healthy = forward.grid.simplices.centroids, forward.pulled_back(setting)
        factors = 1 + 0.002 * np.sin(centroids @ random.normal(0, 3 / RADIUS, (2, 6)) + np.arange(6)).sum(axis=1)
        for shape, contrast in objects:
            factors[shape.contains(centroids)] = contrast
        clear, filled = (
            forward.solve(own * healthy, setting.contacts)[-ELECTRODES:] for own in (1, factors[:, None, None])
        )
    # The change is off at each electrode, as no model follows a real tank exactly.
    off = random.normal(1, 0.004, ELECTRODES)
    filled = (clear + off * (filled - clear) * off[:, None]) / random.normal(1, 0.04)
    for matrix, noise in ((filled, 0.002), (clear, 0)):
        matrix = (matrix + np.diag(random.normal(0, 0.002, ELECTRODES))) / CASE.tissue.conductivity
        entering, leaving = (currents + random.normal(0, 0.0015, currents.shape))[:, drive]
        potentials = entering * matrix[:, a] - leaving * matrix[:, b]
        potentials = gains[:, None] * (
            potentials - potentials[b, np.arange(len(b))] + random.normal(0, 0.02, len(drives))[drive]
        )
        voltages = potentials[m, np.arange(len(m))] - potentials[m + 1, np.arange(len(m))]
        sizes = 1e-4 + noise * np.abs(voltages) * random.lognormal(0, 0.6, len(drives))[drive]
        yield tf.Voltages(a + 1, b + 1, m + 1, m + 2, 1.0, random.normal(voltages, sizes))


def random_trial(seed, number, comm):
    """The objects with their contrasts, the level, the target's voltages at that level, and the baseline's."""
    random, level = np.random.default_rng([seed, number]), 1 + number % LEVELS
    objects = random_objects(random)
    data, baseline = recordings(random, objects, comm)
    return objects, level, at_level(data, level), baseline


def recover_trial(trial, draws, comm):
    objects, level, data, baseline = trial
    sampling, start = {"draws": draws, "seed": 0} if draws else {}, time.perf_counter()
    result = tf.recover_shape(CASE, data, baseline=baseline, comm=comm, **sampling)
    found = {"level": level, "seconds": time.perf_counter() - start, "objects": len(objects)}
    truth, listed = picture(objects), explanations(result)
    scores = [score(truth, own) for own in listed]
    found |= {"counts": [len(own.inclusions) for own in listed], "probabilities": [own.probability for own in listed]}
    found |= {"score": scores[0], "best_listed": max(scores)}
    if draws:
        found["likely"] = similarity(truth, likely_picture(result.draws))
    return found


def run_trial(options, number, comm):
    return recover_trial(random_trial(options.seed, number, comm), options.draws, comm)


def table(results):
    levels = np.array([own["level"] for own in results])

    def rows(key, right_counts):
        scores = np.array([own[key] for own in results])
        by_level = {f"Level {level}": f"{scores[levels == level].mean():.2f}" for level in np.unique(levels)}
        return by_level | {"Sum over 21 such targets": f"{21 * scores.mean():.1f}", "The right count": right_counts}

    reported = sum(own["objects"] == own["counts"][0] for own in results)
    listed = sum(own["objects"] in own["counts"] for own in results)
    columns = {
        "Reported": rows("score", f"{reported} of {len(results)}"),
        # The truth picks it, so it bounds what a better choice among the explanations could gain.
        "Best listed": rows("best_listed", f"{listed} of {len(results)}"),
    }
    if "likely" in results[0]:
        columns["Chance above one half"] = rows("likely", "")
    return side_by_side(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", type=int, default=21, help="how many (default: 21)")
    parser.add_argument("--seed", type=int, default=5, help="of them all (default: 5)")
    parser.add_argument("--draws", type=int, metavar="N", help="also score the likely pixels, from N posterior draws")
    options = parser.parse_args()
    print_study(partial(run_trial, options), options.targets, table)


if __name__ == "__main__":
    main()
