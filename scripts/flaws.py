"""Error bars and false alarms over random rigs, flaws and lesions, as a Markdown table. Run it with scripts/python.

Under mpiexec the ranks share out the rigs. Recordings are solved in full in the flawed tissue, on a mesh of their own.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from study import Trial, between, outcome, print_study, random_flaws, rig_options, side_by_side, summary, with_others

import topo_firedrake as tf

SOURCES = {"f1": "x", "f2": "y", "f3": "x*y", "f4": "0.5*(x^2 - y^2)", "f5": "0.3 + 0.5*x - 0.4*y"}
FIBRE = ["cos(0.4 + 0.8*y)", "sin(0.4 + 0.8*y)"]
# Each flaw is present in half of the rigs, with a size drawn evenly in its logarithm from this range.
SIZES = {
    "tissue": (0.005, 0.12),
    "patchiness": (0.002, 0.03),
    "gains": (0.001, 0.03),
    "places": (0.001, 0.02),
    "drift": (0.002, 0.03),
    "contrast": (0.3, 1.0),
    "loose": (0.003, 0.1),
    "reference": (1, 1),
}
WAVES = 200
# Lesions keep this far from each other's edges, which is three of the largest radii.
GAP = 0.3


def random_disc(random, domain):
    radius, inside = random.uniform(0.05, 0.1), domain.interior_points()
    return tf.Disc(radius, random.choice(inside[domain.depth(inside) > 2.5 * radius]))


def random_case(random, most):
    kind = random.integers(3)
    if kind == 0:
        domain = tf.Disc(1.0)
    elif kind == 1:
        domain = tf.Ellipse((random.uniform(1, 1.3), random.uniform(0.7, 1)), angle=random.uniform(0, 180))
    else:
        angles = 2 * np.pi * (np.arange(6) + random.uniform(-0.2, 0.2, 6)) / 6
        domain = tf.Polygon(1.15 * np.column_stack([np.cos(angles), np.sin(angles)]))
    tissue = tf.Tissue(1, between(random, 0.05, 0.2), between(random, 0.3, 3))
    if random.random() < 0.25:
        tissue = replace(tissue, anisotropy=random.uniform(1.5, 3), fibre=FIBRE)
    draw = partial(random_disc, domain=domain)
    lesions = with_others(random, draw(random), draw, most, GAP)
    return tf.Case(domain, tissue, SOURCES, lesions, tf.Noise(absolute=between(random, 3e-5, 3e-4)))


def random_field(random):
    """Of variance 1, with a Gaussian or, half of the time, a rougher correlation."""
    waves = random.normal(size=(2, WAVES)) / between(random, 0.25, 1)
    if random.random() < 0.5:
        waves /= np.sqrt(random.chisquare(5, WAVES) / 5)
    phases = random.uniform(0, 2 * np.pi, WAVES)
    return lambda points: np.cos(points @ waves + phases).sum(axis=1) * math.sqrt(2 / WAVES)


def potentials(case, tissues, field, places, names, comm):
    """At these places, for each (conductivity's factor, whether the lesions are there)."""
    import firedrake as fd

    from topo_firedrake.experiments.runtime import Runtime
    from topo_firedrake.experiments.stationary.problems import stationary_problem
    from topo_firedrake.experiments.stationary.sizing import simulation_sizing
    from topo_firedrake.fem.sampling import probe

    with stationary_problem(Runtime(comm), case, simulation_sizing(case), case.inclusions) as forward:
        grid, whole, tables = forward.grid, forward.medium, np.empty((len(tissues), len(names), len(places)))
        factor, state, present = fd.Function(grid.space), fd.Function(grid.space), fd.Constant(1)
        medium = replace(whole, outside=factor * whole.outside, indicator=present * whole.indicator)
        options = {"snes_rtol": 1e-11, "snes_stol": 1e-9, "ksp_type": "preonly", "pc_type": "cholesky"}
        samples, patchiness = probe(grid, places), np.exp(field(grid.nodes))
        for column, name in enumerate(names):
            form = forward.residual_form(name, state, fd.TestFunction(grid.space), medium)
            solver = fd.NonlinearVariationalSolver(
                fd.NonlinearVariationalProblem(form, state), solver_parameters=options
            )
            state.assign(forward.solve(name))
            for row, (scale, has_lesion) in enumerate(tissues):
                factor.dat.data_wo[:] = scale * patchiness
                present.assign(float(has_lesion))
                solver.solve()
                tables[row, column] = samples(state.dat.data_ro)
    return tables


def moved_along(random, domain, points, deviation):
    """Points that run around the boundary, each shifted along it at random."""
    tangents = np.roll(points, -1, axis=0) - np.roll(points, 1, axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    return domain.project(points + deviation * random.normal(size=(len(points), 1)) * tangents)


def random_trial(seed, comm, most=3, is_exact=False):
    random = np.random.default_rng(seed)
    case, flaws = random_case(random, most), random_flaws(random, SIZES, is_exact)
    names = sorted(random.choice(list(SOURCES), random.integers(3, 6), replace=False))
    count, stated = random.integers(32, 129), case.tissue

    conductivity, reaction, anisotropy = np.exp(flaws["tissue"] * random.normal(size=3) * [1, 2, 1])
    inside = min(stated.inclusion_conductivity * math.exp(flaws["contrast"] * random.normal()), 0.5)
    anisotropy = stated.anisotropy * anisotropy if stated.fibre else 1
    truth = replace(case, tissue=tf.Tissue(conductivity, inside, reaction * stated.reaction, anisotropy, stated.fibre))
    points = case.domain.boundary_points(count)
    places = moved_along(random, case.domain, points, flaws["places"])
    field, later = random_field(random), math.exp(flaws["drift"] * random.normal())
    tissues = [(1, False), (later, False), (later, True)]
    tables = potentials(truth, tissues, lambda nodes: flaws["patchiness"] * field(nodes), places, names, comm)

    gains, reference, is_after = (
        1 + flaws["gains"] * random.normal(size=count),
        random.integers(count),
        random.random() < 0.5,
    )
    recordings = []
    for number, table in enumerate(tables):
        readings = random.normal(table * (1 if is_after else gains), case.noise.absolute)
        readings = (readings - flaws["reference"] * readings[:, [reference]]) * (gains if is_after else 1)
        for loose in random.choice(count, random.integers(1, 4), replace=False) if number else ():
            readings[:, loose] += flaws["loose"] * random.normal(size=len(names))
        recordings.append(tf.Measurements(points, dict(zip(names, readings, strict=True))))
    believed = replace(case, noise=case.noise if random.random() < 0.7 else None)
    return Trial(believed, list(case.inclusions), flaws, *recordings)


def locate_trial(trial, is_prepared, comm):
    names = list(trial.data.values)
    if is_prepared:
        locate = tf.prepare(trial.case, trial.data, sources=names, comm=comm).locate
    else:
        locate = partial(tf.locate, trial.case, sources=names, comm=comm)
    return {
        "flaws": trial.flaws,
        "No baseline": outcome(trial, locate),
        "Baseline": outcome(trial, partial(locate, baseline=trial.baseline)),
    }


def run_trial(options, number, comm):
    """Every other rig is located from a prepared detector."""
    trial = random_trial((options.seed, number), comm, options.most, options.exact_rigs)
    return locate_trial(trial, number % 2 == 1, comm)


def table(results):
    return side_by_side({name: summary([own[name] for own in results]) for name in ("No baseline", "Baseline")})


def main():
    options = rig_options(__doc__, 200)
    print_study(partial(run_trial, options), options.rigs, table)


if __name__ == "__main__":
    main()
