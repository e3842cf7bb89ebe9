"""Made-up results of currents driven through electrodes, in a tank and in a pail."""

from dataclasses import replace

import numpy as np
from scenes import DISC, THRESHOLD, lattice, moved, resolution
from scipy.spatial import ConvexHull

import topo_firedrake as tf
from topo_firedrake.experiments.currents.scene import CurrentsScene
from topo_firedrake.geometry.points import unit_sphere_points
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.model.results import Map, Resolution, Scene

RADIUS, HEIGHT, WIDTH = 0.1, 0.2, 0.02
TANK = moved(DISC, RADIUS)
CENTRES = np.array([[0.04, 0.02, 0.1], [-0.04, -0.03, 0.13], [-0.02, 0.05, 0.06]])


def convex(vertices):
    hull = ConvexHull(vertices)
    is_outward = np.sum(Surface(vertices, hull.simplices).normals * hull.equations[:, :3], axis=1) > 0
    return Surface(vertices, np.where(is_outward[:, None], hull.simplices, hull.simplices[:, ::-1]))


PAIL = convex(np.array([[x, y, z] for z in (0, HEIGHT) for x, y in TANK.vertices]))


def rig(surface, is_fitted=True, labels=None):
    """A ring of 16 electrodes, whose fourth and fifth are unused; and 2,400 readings, with a few missing."""
    centres = np.column_stack([RADIUS * unit_sphere_points(16, 2), np.full(16, HEIGHT / 2)])[:, : surface.dim]
    random = np.random.default_rng(0)
    fitted = 1e-3 * random.laplace(size=(80, 30)) * is_fitted
    measured = fitted + 2e-4 * random.normal(size=fitted.shape)
    measured[0, :10] = np.nan
    labels = labels or [f"E{number}" for number in range(1, 17)]
    return centres, CurrentsScene(labels, WIDTH, ~np.isin(np.arange(16), [3, 4]), measured, fitted)


def inclusion(method, center, contrast, radius=0.02):
    dim = len(center)
    found = tf.Inclusion(center, radius, 1e-6 * np.eye(dim), (0.9 * radius, 1.1 * radius), contrast=contrast)
    if method == "fit":
        return found
    rim = center + radius * unit_sphere_points(60, dim)
    if dim == 2:
        return replace(found, outline=rim, band=np.full(60, radius / 10))
    return replace(found, surface={"vertices": rim, "triangles": convex(rim).facets}, band=np.full(60, radius / 10))


def result(surface, method, contrasts, labels=None):
    found = [inclusion(method, at[: surface.dim], own) for at, own in zip(CENTRES, contrasts, strict=False)]
    points, (centres, currents) = lattice(surface), rig(surface, bool(found), labels)
    peaks = [40 * np.exp(-np.sum((points - it.center) ** 2, axis=1) / 0.03**2) for it in found]
    scores = Map("score", points, sum(peaks, 2 * np.abs(np.sin(20 * points[:, 0] + 9 * points[:, 1]))), THRESHOLD)
    return tf.Result(method, found, [], {}, Scene(surface, centres, scores, has_baseline=True, presentation=currents))


def driven_resolution(surface):
    centres, currents = rig(surface)
    return Resolution(**vars(resolution(surface)) | {"_samples": centres, "_presentation": currents})
