"""Error bars and false alarms of `locate` with electrode currents, as a Markdown table. Run it with scripts/python.

Each random rig has 16 electrodes, a baseline, and one to three small discs that share an unknown contrast.
Under mpiexec the ranks share out the rigs. Recordings are solved on finer meshes that follow the objects.
"""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from flaws import GAP, moved_along, random_disc
from study import Trial, between, markdown, outcome, print_study, random_flaws, rig_options, summary, with_others

import topo_firedrake as tf

ELECTRODES = 16
# The contact impedance that a case takes by default, in widths of tissue.
CONTACT = 0.05
# Each flaw is present in half of the rigs, with a size drawn evenly in its logarithm from this range.
SIZES = {
    "tissue": (0.01, 0.3),
    "contacts": (0.1, 0.7),
    "width": (0.01, 0.1),
    "places": (0.001, 0.015),
    "gains": (0.001, 0.02),
    "drift": (0.002, 0.03),
}


def random_case(random):
    """What the user believes."""
    domain = tf.Disc(1.0)
    if random.random() < 0.5:
        domain = tf.Ellipse((random.uniform(1, 1.3), random.uniform(0.8, 1)), angle=random.uniform(0, 180))
    noise, width = tf.Noise(absolute=between(random, 2e-5, 2e-4)), random.uniform(0.1, 0.2)
    return tf.Case(domain, tf.Tissue(1, "unknown", 0), noise=noise, electrodes=tf.Electrodes(ELECTRODES, width=width))


def random_rows(random):
    """a, b, m and n, from 0. Each drive spans one to five steps, and all other neighbours measure."""
    a, m = np.divmod(np.arange(ELECTRODES**2), ELECTRODES)
    b, n = (a + random.integers(1, 6)) % ELECTRODES, (m + 1) % ELECTRODES
    return np.array([a, b, m, n])[:, (m != a) & (m != b) & (n != a) & (n != b)]


def voltages(case, rows, gains, comm):
    """Without noise. Each electrode is read against the current's sink, through a gain of its own."""
    a, b, read = np.tile(rows[0], 2), np.tile(rows[1], 2), rows[2:].ravel()
    potentials = tf.simulate(case, at=tf.Voltages(a + 1, b + 1, read + 1, b + 1, 1.0), comm=comm).voltage
    at_m, at_n = (gains[read] * potentials).reshape(2, -1)
    return at_m - at_n


def random_trial(seed, comm, most=3, is_exact=False):
    random = np.random.default_rng(seed)
    case, rows, flaws = random_case(random), random_rows(random), random_flaws(random, SIZES, is_exact)
    draw = partial(random_disc, domain=case.domain)
    objects = with_others(random, draw(random), draw, most, GAP)
    contrast = between(random, 5, 100) ** random.choice([-1, 1])

    conductivity, contact, width, later = (
        math.exp(flaws[name] * random.normal()) for name in ("tissue", "contacts", "width", "drift")
    )
    width *= case.electrodes.width
    places = moved_along(random, case.domain, case.domain.boundary_points(ELECTRODES), flaws["places"])
    gains = 1 + flaws["gains"] * random.normal(size=ELECTRODES)
    with TemporaryDirectory() as folder:
        file = Path(folder, "electrodes.csv")
        tf.write_data(file, tf.Measurements(places))
        electrodes = tf.Electrodes(file=file, width=width, contact=contact * CONTACT * width / conductivity)
        truth = replace(case, tissue=tf.Tissue(conductivity, contrast * conductivity, 0), electrodes=electrodes)
        empty, filled = (voltages(replace(truth, inclusions=own), rows, gains, comm) for own in ((), objects))
    recordings = [
        tf.Voltages(*(rows + 1), 1.0, random.normal(clean, case.noise.absolute))
        for clean in (empty, empty / later, filled / later)
    ]
    return Trial(replace(case, noise=case.noise if random.random() < 0.7 else None), objects, flaws, *recordings)


def locate_trial(trial, is_prepared, comm):
    locate = tf.prepare(trial.case, comm=comm).locate if is_prepared else partial(tf.locate, trial.case, comm=comm)
    return {"flaws": trial.flaws} | outcome(trial, partial(locate, baseline=trial.baseline))


def run_trial(options, number, comm):
    """Every other rig is located from a prepared detector."""
    trial = random_trial((options.seed, number), comm, options.most, options.exact_rigs)
    return locate_trial(trial, number % 2 == 1, comm)


def table(results):
    return markdown(summary(results))


def main():
    options = rig_options(__doc__, 60)
    print_study(partial(run_trial, options), options.rigs, table)


if __name__ == "__main__":
    main()
