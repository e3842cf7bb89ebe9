"""Made-up results of a paced beat: a front at one speed, which is late in the shadow of each lesion."""

import numpy as np
from scenes import DISC, THRESHOLD, lattice, moved

import topo_firedrake as tf
from topo_firedrake.experiments.beat.scene import BeatScene, Trace
from topo_firedrake.model.results import Map, Scene

SPEED, WIDTH, NOISE = 0.38, 4.8, 0.01
TISSUE, SITE, LESION = moved(DISC, 25), (-15, 0), tf.Disc(2.5, (6, 9))
FRAMES = np.arange(151.0)


def arrival(points, site, lesions=()):
    times = np.linalg.norm(points - site, axis=1) / SPEED
    for lesion in lesions:
        ray = np.subtract(lesion.center, site) / np.linalg.norm(np.subtract(lesion.center, site))
        behind = (points - lesion.center) @ ray
        aside = np.linalg.norm(points - lesion.center - np.outer(behind, ray), axis=1)
        shadow = np.exp(-((aside / (lesion.radius + 0.25 * behind.clip(0))) ** 2))
        times += 0.6 * lesion.radius * (1 + np.tanh(2 * behind / lesion.radius)) * shadow
    return times


def potential(times, activation):
    return (0.7 + 0.3 * np.exp(-(times - activation).clip(0) / 60)) / (1 + np.exp(4 * (activation - times) / WIDTH / 2))


def paced(surface=TISSUE, sites=(SITE,), lesions=(LESION,), method="fit", samples=None, nodes=None, frames=FRAMES):
    """With no `frames`, of activation times alone. The lesions are found where they are."""
    random, is_fitted = np.random.default_rng(0), method != "gradient"
    samples = surface.vertices[:: max(len(surface.vertices) // 32, 1)] if samples is None else samples
    candidates = lattice(surface)
    nodes = np.vstack([surface.vertices, candidates]) if nodes is None else nodes
    healthy, late = (np.array([arrival(samples, site, them) for site in sites]) for them in ((), lesions))
    maps = [Map("activation", nodes, arrival(nodes, site, lesions if is_fitted else ())) for site in sites]

    def trace(early, late):
        measured = potential(frames, late) + random.normal(0, NOISE, len(frames))
        return Trace(frames, measured, potential(frames, late if is_fitted else early), potential(frames, early))

    traces = [] if frames is None else [list(map(trace, *row)) for row in zip(healthy, late, strict=True)]
    peaks = sum(np.exp(-np.sum((candidates - lesion.center) ** 2, axis=1) / 60) for lesion in lesions)
    peaks = peaks + 0.05 * np.cos(candidates[:, 0] / 8)
    names, beat = [f"s{number + 1}" for number in range(len(sites))], BeatScene(maps, traces)
    if not is_fitted:
        scene = Scene(surface, samples, Map("G", candidates, -peaks), names, presentation=beat)
        return tf.Result(method, [tf.Inclusion(np.array(lesions[0].center))], [], {}, scene)
    measured, scores = (
        late - healthy + random.normal(0, 0.05, late.shape),
        Map("score", candidates, 40 * peaks, THRESHOLD),
    )
    scene = Scene(surface, samples, scores, names, measured, late - healthy, presentation=beat)
    spread = 0.04 * np.eye(surface.dim)
    found = [tf.Inclusion(np.array(it.center), it.radius, spread, (0.9 * it.radius, 1.1 * it.radius)) for it in lesions]
    return tf.Result(method, found, [], {}, scene)
