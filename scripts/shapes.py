"""Overlap and error bars of `shape` over random lesions, as a Markdown table. Run it with scripts/python.

Under mpiexec the ranks share out the lesions. Recordings are solved on meshes that follow the true surfaces.
"""

import argparse
import math
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats.qmc import Halton
from study import markdown, print_study

import topo_firedrake as tf

SOURCES = {"f1": "x", "f2": "y", "f3": "x*y", "f4": "0.5*(x^2 - y^2)"}
FIBRE = ["cos(0.4 + 0.8*y)", "sin(0.4 + 0.8*y)"]
VENTRICLE = tf.Ventricle((2.0, 5.0), (3.2, 6.0), 1.0)
REGION_95 = {2: 5.991, 3: 7.815}
# Random points that measure an overlap to about 0.005.
POINTS = 100_000


def turned(points, angle):
    return points @ [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]


def plane_lesion(random, domain, center, radius):
    """An ellipse, a smooth blob, a polygon with corners, a chain of discs, or a layer along the wall."""
    kind, angle = random.integers(5), random.uniform(0, 2 * np.pi)
    if kind == 0:
        aspect = random.uniform(1, 1.6)
        return [tf.Ellipse((radius * aspect, radius / aspect), center, math.degrees(angle))]
    if kind == 3:
        turns = angle + np.cumsum(random.uniform(-0.9, 0.9, 3))
        steps = np.cumsum(0.75 * radius * np.column_stack([np.cos(turns), np.sin(turns)]), axis=0)
        return [tf.Disc(radius * random.uniform(0.55, 0.75), center + step - steps[1]) for step in steps]
    if kind == 4:
        wall = domain.boundary_points(200)
        arc = wall[(random.integers(200) + np.arange(0, random.integers(14, 36), 2)) % 200]
        depths = np.linspace(*random.uniform(0.1, 0.25, 2), len(arc))[:, None]
        return [tf.Polygon(np.vstack([1.2 * arc, (arc * (1 - depths))[::-1]]))]
    if kind == 1:
        angles, orders = np.linspace(0, 2 * np.pi, 48, endpoint=False), np.arange(2, 6)
        waves = np.cos(np.outer(angles, orders) + random.uniform(0, 2 * np.pi, 4))
        radii = radius * np.exp(waves @ (random.normal(0, 0.6, 4) / orders**1.5))
    else:
        count = random.integers(3, 7)
        angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.2, 0.2, count)) / count
        radii = radius * random.uniform(0.9, 1.5, count)
    return [tf.Polygon(center + turned(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), angle))]


def solid_lesion(random, center, radius):
    """One to three ellipsoids that overlap."""
    count, shapes = random.integers(1, 4), []
    radius /= count**0.25
    for _ in range(count):
        stretches = random.normal(0, 0.25, 3)
        axes = Rotation.from_quat(random.normal(size=4)).as_matrix()
        shapes.append(tf.Ellipsoid(radius * np.exp(stretches - stretches.mean()), center, axes))
        center = center + radius * axes[0]
    return shapes


def random_case(random, dim):
    """Half of the lesions are centred within their own radius of the wall."""
    tissue = tf.Tissue(1, math.exp(random.uniform(math.log(0.05), math.log(0.2))), 1)
    if dim == 2:
        domain = tf.Disc(1.0) if random.random() < 0.5 else tf.Ellipse((1.2, 0.85), angle=random.uniform(0, 180))
        sources, radius = SOURCES, random.uniform(0.15, 0.3)
        if random.random() < 0.25:
            tissue = replace(tissue, anisotropy=random.uniform(1.5, 3), fibre=FIBRE)
    elif random.random() < 0.5:
        domain, sources, radius = tf.Ball(1.0), {"f1": "x", "f2": "y", "f3": "z"}, random.uniform(0.25, 0.4)
    else:
        domain, radius = VENTRICLE, random.uniform(0.6, 1.0)
        sources = {"f1": "0.02*x", "f2": "0.02*y", "f3": "0.01*(z + 2)"}
    inside = domain.interior_points()
    depths = domain.depth(inside)
    is_on_wall = random.random() < 0.5 or depths.max() < 1.5 * radius
    center = random.choice(inside[depths < 0.7 * radius if is_on_wall else depths > 1.5 * radius])
    shapes = plane_lesion(random, domain, center, radius) if dim == 2 else solid_lesion(random, center, radius)
    noise = tf.Noise(relative=math.exp(random.uniform(math.log(1e-3), math.log(1e-2))))
    return tf.Case(domain, tissue, sources, [shape for shape in shapes if shape.reaches_into(domain)], noise)


def scores(case, result):
    """The overlap; and the errors of the largest inclusion's measure, centroid and vertices, over their 95% bounds."""
    corners = np.vstack([shape.bounds for shape in case.inclusions])
    corners = np.vstack([corners, *(found.surface_mesh().vertices for found in result.inclusions)])
    low, high = corners.min(axis=0), corners.max(axis=0)
    points = low + (high - low) * Halton(len(low), seed=0).random(POINTS)
    points = points[case.domain.contains(points)]
    true = np.any([shape.contains(points) for shape in case.inclusions], axis=0)
    inside = np.any([np.zeros_like(true), *(found.contains(points) for found in result.inclusions)], axis=0)
    found = {"overlap": np.sum(true & inside) / np.sum(true | inside), "count": len(result.inclusions)}
    if not result.inclusions:
        return found | {"measure": math.inf, "centroid": math.inf, "band": [math.inf]}
    first, measure = result.inclusions[0], true.sum() * np.prod(high - low) / POINTS
    interval, offset = np.log(first.area_interval or first.volume_interval), points[true].mean(axis=0) - first.center
    vertices = first.surface_mesh().vertices[first.band > 0]
    gaps = np.abs(np.max([shape.depth(vertices) for shape in case.inclusions], axis=0)) / first.band[first.band > 0]
    return found | {
        "measure": (math.log(measure) - interval.mean()) / (np.ptp(interval) / 2),
        "width": np.ptp(interval) / 2,
        "centroid": math.sqrt(offset @ np.linalg.solve(first.center_covariance, offset) / REGION_95[len(low)]),
        "band": np.quantile(gaps, np.linspace(0.0125, 0.9875, 40)).round(3).tolist(),
    }


def random_trial(seed, dim, number, comm):
    """The case with its true lesion, and its recording."""
    random = np.random.default_rng([seed, dim, number])
    case = random_case(random, dim)
    clean = tf.simulate(case, comm=comm)
    values = {name: row * random.normal(1, case.noise.relative, len(row)) for name, row in clean.values.items()}
    return case, replace(clean, values=values)


def recover_trial(case, data, comm):
    start = time.perf_counter()
    result = tf.recover_shape(replace(case, inclusions=()), data, comm=comm)
    found = {"seconds": time.perf_counter() - start, "solves": result.details["solves"]}
    return found | scores(case, result) | {"probability": result.probability, "warnings": list(result.warnings)}


def run_trial(seed, dim, number, comm):
    return recover_trial(*random_trial(seed, dim, number, comm), comm)


def table(results):
    column = {key: np.array([own[key] for own in results]) for key in ("overlap", "count", "measure", "centroid")}
    rows = {
        "Lesions": len(results),
        "Overlap, median": f"{np.median(column['overlap']):.2f}",
        "Overlap, worst": f"{column['overlap'].min():.2f}",
        "Reported as one inclusion": np.sum(column["count"] == 1),
        "With a warning": sum(bool(own["warnings"]) for own in results),
        "Measure within its interval": f"{np.mean(np.abs(column['measure']) < 1):.0%}",
        "Half that interval, median": f"{np.median([own.get('width', math.inf) for own in results]):.1%}",
        "Centroid within its region": f"{np.mean(column['centroid'] < 1):.0%}",
        "Vertices within their band": f"{np.mean([np.mean(np.less(own['band'], 1)) for own in results]):.0%}",
        "Solves, median": f"{np.median([own['solves'] for own in results]):.0f}",
    }
    return markdown(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dim", type=int, choices=(2, 3), default=2, help="of the domains (default: 2)")
    parser.add_argument("--lesions", type=int, default=60, help="how many (default: 60)")
    parser.add_argument("--seed", type=int, default=1, help="of them all (default: 1)")
    options = parser.parse_args()
    print_study(partial(run_trial, options.seed, options.dim), options.lesions, table)


if __name__ == "__main__":
    main()
