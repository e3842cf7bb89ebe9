"""What the studies of random trials share: running them, placing small lesions, and scoring `locate`."""

import argparse
import json
import math
import sys
import time
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

import topo_firedrake as tf

# Squared Mahalanobis distances that bound a centre's regions in the plane.
REGION_95, REGION_99, REGION_999 = 5.991, 9.210, 13.816


@dataclass(frozen=True)
class Trial:
    """The recordings of one rig: with the lesions, later without them, and perhaps before.

    `case` is what the user believes, and `truths` are the lesions. `flaws` has the sizes of the rig's flaws.
    """

    case: tf.Case
    truths: list[tf.Disc]
    flaws: dict[str, float]
    baseline: tf.Measurements | tf.Voltages | None
    healthy: tf.Measurements | tf.Voltages
    data: tf.Measurements | tf.Voltages


def print_study(run_trial, count, table):
    """Rank 0 prints the table of `run_trial(number, comm)` over all numbers. Under mpiexec the ranks share them out.

    Each trial's dictionary goes to stderr as a line of JSON, as soon as it is known.
    """
    del sys.argv[1:]  # Firedrake would hand them to PETSc
    from firedrake import COMM_SELF, COMM_WORLD

    # In blocks, since a trial's work may alternate with its number.
    first, end = (rank * count // COMM_WORLD.size for rank in (COMM_WORLD.rank, COMM_WORLD.rank + 1))
    results = []
    for number in range(first, end):
        results.append(run_trial(number, COMM_SELF))
        print(json.dumps({"number": number} | results[-1]), file=sys.stderr, flush=True)
    results = COMM_WORLD.allreduce(results)
    if COMM_WORLD.rank == 0:
        print(table(results))


def rig_options(description, rigs):
    """The command line of a study of random rigs, which by default has so many."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--rigs", type=int, default=rigs, help=f"how many (default: {rigs})")
    parser.add_argument("--seed", type=int, default=1, help="of them all (default: 1)")
    parser.add_argument("--most", type=int, choices=(1, 2, 3), default=3, help="inclusions on a rig (default: 3)")
    parser.add_argument("--exact-rigs", action="store_true", help="with no flaw, though the case does not say so")
    return parser.parse_args()


def markdown(rows):
    """A table of names and values, with no headings."""
    return "\n".join(["| | |", "| --- | --- |", *(f"| {name} | {value} |" for name, value in rows.items())])


def side_by_side(columns):
    """A table of several such sets of rows, each under its heading."""
    names = next(iter(columns.values()))
    rows = [["", *columns], ["---"] * (1 + len(columns))]
    rows += [[name, *(str(column[name]) for column in columns.values())] for name in names]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows)


def between(random, low, high):
    """Evenly in the logarithm."""
    return math.exp(random.uniform(math.log(low), math.log(high)))


def random_flaws(random, ranges, is_exact):
    """Each flaw is present in half of the rigs. Exact rigs draw as many numbers, so all else in them is the same."""
    sizes = {name: between(random, *limits) * (random.random() < 0.5) for name, limits in ranges.items()}
    return dict.fromkeys(sizes, 0.0) if is_exact else sizes


def with_others(random, first, draw_disc, most, gap):
    """One to `most` discs, with at least `gap` between their edges: `first`, and others from `draw_disc(random)`.

    The others have a random stream of their own, so that `most` changes neither the rig nor the first disc.
    """
    (own,) = random.spawn(1)
    discs, count = [first], own.integers(1, most + 1)
    while len(discs) < count:
        new = draw_disc(own)
        if all(math.dist(new.center, disc.center) > new.radius + disc.radius + gap for disc in discs):
            discs.append(new)
    return discs


def explanations(result):
    """The reported one, and then its alternatives. Each has `inclusions` and a `probability`."""
    return [result, *result.alternatives]


def mahalanobis_squared(found, truth):
    offset = found.center - truth.center
    return float(offset @ np.linalg.solve(found.center_covariance, offset))


def paired(inclusions, truths, cost):
    """Pairs of an inclusion and a truth, one to one, at the least total cost. The surplus of either is left over."""
    costs = np.reshape([cost(found, truth) for found in inclusions for truth in truths], (len(inclusions), len(truths)))
    return [(inclusions[row], truths[column]) for row, column in zip(*linear_sum_assignment(costs), strict=True)]


def is_right(inclusions, truths):
    """Whether the count is right, and each truth lies in the 99.9% region of an inclusion of its own."""

    def misses(found, truth):
        return mahalanobis_squared(found, truth) > REGION_999

    return len(inclusions) == len(truths) and not any(misses(*pair) for pair in paired(inclusions, truths, misses))


def doubts(result):
    """Its warnings, but for those of electrodes left out, which cast no doubt on the answer."""
    return [warning for warning in result.warnings if not warning.startswith("left out")]


def judged(result, truths):
    """How a result compares with the true discs, in JSON's types.

    `squares` has each truth's least squared Mahalanobis distance from any inclusion of any listed explanation.
    `counts`, `probabilities` and `right` are by explanation, and `matches` by reported inclusion that has a truth.
    """
    listed = explanations(result)
    inclusions = [found for own in listed for found in own.inclusions]
    pairs = paired(result.inclusions, truths, lambda found, truth: math.dist(found.center, truth.center))
    return {
        "squares": [min((mahalanobis_squared(own, truth) for own in inclusions), default=math.inf) for truth in truths],
        "counts": [len(own.inclusions) for own in listed],
        "probabilities": [float(own.probability) for own in listed],
        "right": [is_right(own.inclusions, truths) for own in listed],
        "matches": [
            {
                "error": math.dist(found.center, truth.center),
                "square": mahalanobis_squared(found, truth),
                "radius_error": abs(found.radius / truth.radius - 1),
                "radius_within": bool(found.radius_interval[0] < truth.radius < found.radius_interval[1]),
            }
            for found, truth in pairs
        ],
        "warnings": doubts(result),
    }


def outcome(trial, locate):
    """`judged` for the trial's lesions, and what `locate(recording)` makes of the healthy recording."""
    start = time.perf_counter()
    result = locate(trial.data)
    seconds, healthy = time.perf_counter() - start, locate(trial.healthy)
    found = {"seconds": seconds, "alarm": healthy.detected, "healthy_warnings": doubts(healthy)}
    return judged(result, trial.truths) | found


def share(flags):
    return f"{np.sum(flags)} of {len(flags)} ({np.mean(flags):.1%})" if len(flags) else "none"


def quantiles(values, levels, style):
    return ", ".join(format(value, style) for value in np.quantile(values, levels)) if values else "none"


def summary(outcomes):
    """The rows of a table of outcomes."""
    squares = np.concatenate([own["squares"] for own in outcomes])
    silent = [own for own in outcomes if not own["warnings"]]
    surplus = np.array([own["counts"][0] - len(own["squares"]) for own in outcomes])

    def matched(key):
        return [match[key] for own in outcomes for match in own["matches"]]

    return {
        "Rigs, lesions": f"{len(outcomes)}, {len(squares)}",
        "Count reported: right, too high, too low": f"{sum(surplus == 0)}, {sum(surplus > 0)}, {sum(surplus < 0)}",
        "The right count is listed": share([len(own["squares"]) in own["counts"] for own in outcomes]),
        "Lesions in a 95% region of a listed explanation": share(squares < REGION_95),
        "Rigs with a lesion outside all 99.9% regions, and no warning": sum(
            max(own["squares"]) > REGION_999 for own in silent
        ),
        "None found, with no warning": sum(own["counts"][0] == 0 for own in silent),
        "Rigs with a warning": len(outcomes) - len(silent),
        "Stated probability, mean": f"{np.mean([own['probabilities'][0] for own in outcomes]):.1%}",
        "The reported explanation is right": share([own["right"][0] for own in outcomes]),
        "A listed explanation is right": share([any(own["right"]) for own in outcomes]),
        "Reported lesions in their 95% region": share(np.less(matched("square"), REGION_95)),
        "Reported lesions in their 99% region": share(np.less(matched("square"), REGION_99)),
        "Error of the centre: median, 95th percentile, worst": quantiles(matched("error"), [0.5, 0.95, 1], ".3g"),
        "Error of the radius, median": quantiles(matched("radius_error"), [0.5], ".1%"),
        "Radius within its interval": share(matched("radius_within")),
        "Healthy recordings that raise an alarm": share([own["alarm"] for own in outcomes]),
        "Healthy recordings with a warning": share([bool(own["healthy_warnings"]) for own in outcomes]),
    }
