"""Made-up results, which put a figure in a tight spot without any solve."""

import numpy as np
from support import box

import topo_firedrake as tf
from topo_firedrake.geometry.points import unit_sphere_points
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.model.results import Map, Resolution, Scene

THRESHOLD = 3.7
DISC = Surface.polygon(unit_sphere_points(48, 2))
RING = Surface(np.vstack([DISC.vertices, DISC.vertices / 2]), np.vstack([DISC.facets, 48 + DISC.facets[:, ::-1]]))
CUBE = box(2, 2, 2).surface
# With a cavity at its centre.
SHELL = Surface(
    np.vstack([2 * CUBE.vertices - 1, CUBE.vertices - 0.5]),
    np.vstack([CUBE.facets, len(CUBE.vertices) + CUBE.facets[:, ::-1]]),
)


def moved(surface, stretch, shift=0.0):
    return Surface(surface.vertices * stretch + shift, surface.facets)


def lattice(surface):
    low, high, count = surface.vertices.min(axis=0), surface.vertices.max(axis=0), {2: 20, 3: 8}[surface.dim]
    points = low + (np.indices([count] * surface.dim).reshape(surface.dim, -1).T + 0.5) / count * (high - low)
    return points[surface.depth(points) > 0]


def bump(points, surface):
    """From 1 at the first point down to -2, so that the largest value is not the largest in size."""
    distances = np.linalg.norm(points - points[0], axis=1) / surface.half_width
    return 1 - 3 * distances / distances.max()


def fit(surface, count=0, highest=2.0, sources=("a", "b"), warnings=()):
    points, size = lattice(surface), surface.half_width / 50
    signal = 1e-7 * np.random.default_rng(0).normal(size=(len(sources), len(surface.vertices)))
    scores = Map("score", points, highest * bump(points, surface), THRESHOLD)
    scene = Scene(surface, surface.vertices, scores, sources, signal, signal * bool(count))
    errors = (size / 5) ** 2 * np.eye(surface.dim), (0.9 * size, 1.1 * size)
    found = [tf.Inclusion(center, size, *errors) for center in points[:count]]
    return tf.Result("fit", found, warnings, {} if count else {"detectable_radius": 2 * size}, scene)


def failed_gradient(surface):
    """With its minimum at a corner."""
    points = np.vstack([surface.vertices[:1], lattice(surface)])
    scene = Scene(surface, surface.vertices, Map("G", points, -1e-9 * bump(points, surface)))
    return tf.Result("gradient", [], ["failed to locate"], {"minimum": {"point": points[0]}}, scene)


def resolution(surface):
    points = lattice(surface)
    lengths = surface.half_width * (3 + bump(points, surface)) / 100
    return Resolution(points, lengths, lengths, surface.half_width / 25, 0.005, surface, surface.vertices, None)
