"""Error bars and false alarms of `locate` with activation maps, as a Markdown table. Run it with scripts/python.

Each trial is a patchy sheet with unknown fibres, paced at unknown sites and filmed with and without lobed lesions.
Beside the fit stands the usual method: a threshold on speeds from local polynomial fits (Bayly and others, 1998).
Under mpiexec the ranks share out the sheets.
"""

import argparse
import math
import time
from functools import partial

import numpy as np
from monodomain import SPEED, activation_times
from scipy import ndimage
from study import (
    REGION_95,
    REGION_999,
    between,
    doubts,
    explanations,
    mahalanobis_squared,
    paired,
    print_study,
    quantiles,
    share,
    side_by_side,
)

import topo_firedrake as tf
from topo_firedrake.model.warnings import Doubt, Misfit

# In mm: the sheet's side, and the spacing of the differences.
SIDE, SPACING = 36, 0.125
TICKS = np.arange(SPACING / 2, SIDE, SPACING)
NODES = np.stack(np.meshgrid(TICKS, TICKS, indexing="ij"), axis=-1)
SQUARE = tf.Polygon([(0, 0), (SIDE, 0), (SIDE, SIDE), (0, SIDE)])
CASE = tf.Case(SQUARE, experiment="activation", tables={"conduction": {"speed": [0.6, 0.3], "fibre": "unknown"}})
# The usual method: a window's half-width in pixels; the share of the usual speed that is slow; the least radius in mm.
WINDOW, SLOW, SMALLEST = 2, 0.75, 1.5


def random_tissue(random):
    """The diffusivities. Their logarithm varies by up to 0.12, over lengths of 2 to 8 mm."""
    along, angle = (random.uniform(0.45, 0.7) / SPEED) ** 2, random.uniform(0, math.pi)
    fibre, across = np.array([math.cos(angle), math.sin(angle)]), along / random.uniform(1.2, 2.3) ** 2
    tensor = across * np.eye(2) + (along - across) * np.outer(fibre, fibre)
    field = ndimage.gaussian_filter(
        random.normal(size=NODES.shape[:2]), between(random, 2, 8) / SPACING / 2**0.5, mode="wrap"
    )
    field = np.exp(between(random, 0.02, 0.12) * (field - field.mean()) / field.std())
    return tensor[[0, 1, 0], [0, 1, 1], None, None] * field


def random_lesions(random, sites):
    """Each node's share of the healthy speed, and one or two true inclusions."""
    speeds, truths, count = np.ones(NODES.shape[:2]), [], 1 + (random.random() < 0.3)
    while len(truths) < count:
        center, radius = random.uniform(6, SIDE - 6, 2), random.uniform(2.5, 5)
        gaps = [math.dist(center, own.center) - 1.4 * own.radius for own in truths] + [
            math.dist(center, own) for own in sites
        ]
        if min(gaps) < 1.4 * radius + 3:
            continue
        arms, orders = (NODES - center) @ [1, 1j], np.arange(2, 6)
        waves = random.normal(0, 0.3 / orders) * np.cos(orders * np.angle(arms)[..., None] + random.uniform(0, 7, 4))
        depths, speed = radius * np.exp(waves.sum(axis=-1)) - np.abs(arms), random.uniform(0.35, 0.7)
        speeds = np.minimum(speeds, 1 - (1 - speed) * (1 + np.tanh(depths / random.uniform(0.2, 0.6))) / 2)
        area = np.sum(depths > 0) * SPACING**2
        truths.append(tf.Inclusion(NODES[depths > 0].mean(axis=0), math.sqrt(area / math.pi), speed=speed))
    return speeds, truths


def film(random, diffusivities, stimuli, binning, noise):
    """Pixels average their nodes. Each beat has its own onset; 5% of the times are lost, and 1% are wrong."""

    def binned(values):
        return values.reshape(-1, binning, len(TICKS) // binning, binning).mean(axis=(1, 3)).ravel()

    values = {}
    for number, is_paced in enumerate(stimuli, 1):
        times = random.normal(binned(activation_times(diffusivities, is_paced, SPACING)), noise)
        luck, wrong = random.random(len(times)), random.uniform(0, np.nanmax(times), len(times))
        values[f"beat{number}"] = np.select([luck < 0.05, luck < 0.06], [np.nan, wrong], times) + random.uniform(0, 50)
    return tf.Measurements(np.column_stack([binned(NODES[..., 0]), binned(NODES[..., 1])]), values)


def trial(seed, number):
    """The truths, and the maps with and without them."""
    random = np.random.default_rng((seed, number))
    tissue, sites = random_tissue(random), random.uniform(2, SIDE - 2, (random.integers(1, 4), 2))
    stimuli = [np.linalg.norm(NODES - own, axis=-1) < random.uniform(1.2, 2) for own in sites]
    (speeds, truths), camera = random_lesions(random, sites), (random.choice([6, 8, 9]), random.uniform(0.2, 0.8))
    return truths, film(random, tissue * speeds**2, stimuli, *camera), film(random, tissue, stimuli, *camera)


def local_slownesses(times, pixel):
    """The gradient of a quadratic around each pixel, fitted without the times that are far from their neighbours'."""
    windows = np.lib.stride_tricks.sliding_window_view
    usual = np.nanmedian(windows(np.pad(times, 1, "edge"), (3, 3)), axis=(2, 3))
    times = np.where(np.abs(times - usual) < 6 * np.nanmedian(np.abs(times - usual)) + 2, times, np.nan)
    near = windows(np.pad(times, WINDOW, constant_values=np.nan), (2 * WINDOW + 1,) * 2).reshape(*times.shape, -1)
    x, y = pixel * (np.indices((2 * WINDOW + 1,) * 2).reshape(2, -1) - WINDOW)
    terms = np.isfinite(near)[..., None] * np.column_stack([x, y, 1 + 0 * x, x * x, x * y, y * y])
    return (np.linalg.pinv(terms) @ np.nan_to_num(near)[..., None])[..., :2, 0]


def thresholded(data):
    """The parts that are slow for their front's direction, over all beats."""
    count = math.isqrt(len(data.points))
    slownesses = np.array([local_slownesses(own.reshape(count, -1), SIDE / count) for own in data.values.values()])
    terms = np.stack([slownesses[..., 0] ** 2, slownesses[..., 1] ** 2, slownesses.prod(axis=-1)], axis=-1)
    squares = terms[..., :2].sum(axis=-1) / np.median(terms[..., :2].sum(axis=-1))
    for _ in range(5):  # an ellipse of speeds, by reweighted least squares
        rows = terms[np.abs(np.log(squares)) < 1]
        squares = np.maximum(terms @ np.linalg.lstsq(rows, np.ones(len(rows)))[0], 1e-9)
        squares /= np.median(squares)
    labels, parts = ndimage.label(np.mean(squares**0.5, axis=0) > 1 / SLOW)
    places = [data.points[labels.ravel() == own] for own in range(1, parts + 1)]
    found = [tf.Inclusion(own.mean(axis=0), SIDE / count * math.sqrt(len(own) / math.pi)) for own in places]
    return [own for own in found if own.radius > SMALLEST]


def compared(found, truths, healthy):
    pairs = paired(found, truths, lambda own, truth: math.dist(own.center, truth.center))
    pairs = [(own, truth) for own, truth in pairs if math.dist(own.center, truth.center) < truth.radius]
    return {
        "surplus": len(found) - len(truths),
        "errors": [math.dist(own.center, truth.center) for own, truth in pairs],
        "radii": [abs(own.radius / truth.radius - 1) for own, truth in pairs],
        "speeds": [abs(own.speed - truth.speed) for own, truth in pairs if own.speed],
        "alarm": bool(healthy),
    }


def run_trial(seed, number, comm):
    (truths, data, healthy), start = trial(seed, number), time.perf_counter()
    result = tf.locate(CASE, data, comm=comm)
    seconds, listed = time.perf_counter() - start, [found for own in explanations(result) for found in own.inclusions]
    return {
        "fit": compared(result.inclusions, truths, tf.locate(CASE, healthy, comm=comm).inclusions),
        "threshold": compared(thresholded(data), truths, thresholded(healthy)),
        "squares": [min((mahalanobis_squared(own, truth) for own in listed), default=math.inf) for truth in truths],
        "warnings": [text for text in doubts(result) if isinstance(text, Doubt | Misfit)],
        "seconds": seconds,
    }


def alarm_trial(seed, number, comm):
    healthy = trial(seed, number)[2]
    return {"The fit": tf.locate(CASE, healthy, comm=comm).detected, "A threshold": bool(thresholded(healthy))}


def alarm_row(alarms):
    return {"Healthy sheets that raise an alarm": share(alarms)}


def alarm_table(results):
    return side_by_side({method: alarm_row([own[method] for own in results]) for method in results[0]})


def column(results, method):
    own, squares = [result[method] for result in results], np.concatenate([it["squares"] for it in results])
    errors, radii, speeds = ([value for it in own for value in it[key]] for key in ("errors", "radii", "speeds"))
    silent = sum(max(it["squares"]) > REGION_999 and not it["warnings"] for it in results)
    return {
        "Lesions found": f"{len(errors)} of {len(squares)}",
        "Sheets with the right count": share([it["surplus"] == 0 for it in own]),
        **alarm_row([it["alarm"] for it in own]),
        "Error of the centroid in mm: median, 95th percentile": quantiles(errors, [0.5, 0.95], ".2f"),
        "Error of the radius, median": quantiles(radii, [0.5], ".1%"),
        "Error of the lesion's speed, median": quantiles(speeds, [0.5], ".3f"),
        "Within a listed 95% region": share(squares < REGION_95) if method == "fit" else "none",
        "Sheets with a lesion outside all 99.9% regions, and no warning": silent if method == "fit" else "none",
    }


def table(results):
    return side_by_side({"The fit": column(results, "fit"), "A threshold": column(results, "threshold")})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sheets", type=int, default=100, help="how many (default: 100)")
    parser.add_argument("--seed", type=int, default=2, help="of them all (default: 2)")
    parser.add_argument("--healthy", action="store_true", help="count only the false alarms, in a third of the time")
    options = parser.parse_args()
    run, summary = (alarm_trial, alarm_table) if options.healthy else (run_trial, table)
    print_study(partial(run, options.seed), options.sheets, summary)


if __name__ == "__main__":
    main()
