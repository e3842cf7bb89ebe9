"""The eikonal solver against exact solutions, and against the monodomain beat."""

import math
from dataclasses import replace

import numpy as np
import pytest
from firedrake import PointEvaluator
from hypothesis import given, settings
from scipy.spatial import ConvexHull
from support import box, floats, meshed

import topo_firedrake as tf
from topo_firedrake.experiments.activation.arrivals import Arrivals
from topo_firedrake.experiments.activation.conditions import Conditions
from topo_firedrake.experiments.activation.myocardium import Myocardium
from topo_firedrake.experiments.activation.verification import verify
from topo_firedrake.experiments.beat.commands import beat_problem
from topo_firedrake.experiments.beat.simulation import simulated
from topo_firedrake.experiments.beat.sizing import kinetics_of, simulation_sizing
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.geometry.bisection import with_parents
from topo_firedrake.geometry.points import unit_sphere_points
from topo_firedrake.geometry.simplices import SimplexMesh
from topo_firedrake.progress import Progress


def arrivals(mesh, sites, **conduction):
    """At the nodes, of one beat whose sites all fire at 0."""
    case = tf.Case(mesh, experiment="activation", tables={"conduction": {"speed": 0.5, "diffusivity": 0} | conduction})
    myocardium, conditions = Myocardium(case, with_parents(mesh), Runtime().comm(case)), Conditions.of(case)
    for site in sites:
        conditions = conditions.with_site(0, np.array(site, float), 0)
    return Arrivals.healthy(myocardium, myocardium.sampling(mesh.points)[0], conditions)


def cube(dim, divisions):
    """20 mm wide, with its inner nodes shaken."""
    mesh = box(*[divisions] * dim)
    shake = np.random.default_rng(0).uniform(-0.15, 0.15, mesh.points.shape) / divisions
    return SimplexMesh(20 * (mesh.points + shake * (mesh.points % 1 > 0)), mesh.cells)


def sphere(count):
    points = 20 * unit_sphere_points(count, 3)
    return SimplexMesh(points, ConvexHull(points).simplices)


def order(errors, factor=2):
    return math.log(errors[0] / errors[1], factor)


@pytest.mark.parametrize(("dim", "divisions"), [(2, 20), (3, 12)])
def test_a_point_source_in_uniform_fibres_is_nearly_exact(dim, divisions):
    """To a ninth of the shortest time through a cell. A plain upwind scheme is off by about a whole one."""
    mesh, fibre, site = (
        cube(dim, divisions),
        np.array([2, 1, 2][:dim]) / math.hypot(*[2, 1, 2][:dim]),
        [7.3, 9.1, 8.2][:dim],
    )
    times = arrivals(mesh, [site], speed=[0.6, 0.25], fibre=list(map(str, fibre))).times[0]
    arms = mesh.points - site
    exact = np.sqrt(np.sum(arms**2, axis=1) / 0.25**2 + (arms @ fibre) ** 2 * (0.6**-2 - 0.25**-2))
    assert np.std(times - exact) < (20 / divisions / 0.6) / 9


@pytest.mark.parametrize(("dim", "divisions"), [(2, 32), (3, 10)])
def test_it_is_of_first_order_where_the_speed_rises_linearly(dim, divisions):
    site, errors = np.array([7.3, 9.1, 8.2][:dim]), []
    for mesh in cube(dim, divisions), cube(dim, 2 * divisions):
        times = arrivals(mesh, [site]).slowed(0.5 / (0.5 + 0.02 * (mesh.centroids[:, 0] - site[0]))).times[0]
        arms = mesh.points - site
        exact = np.arccosh(1 + 0.02**2 * np.sum(arms**2, axis=1) / (2 * 0.5 * (0.5 + 0.02 * arms[:, 0]))) / 0.02
        errors.append(np.mean(np.abs(times - exact)[arms[:, 0] < 8]))  # beyond that, the true rays leave the domain
    assert errors[1] < 0.15
    assert order(errors) > 0.85


def test_it_follows_the_great_circles_of_a_sphere():
    errors = []
    for mesh in sphere(1000), sphere(16000):
        site = mesh.centroids[0]
        exact = 20 * np.arccos(np.clip(mesh.points @ site / 20 / np.linalg.norm(site), -1, 1)) / 0.5
        errors.append(np.mean(np.abs(arrivals(mesh, [site]).times[0] - exact)))
    assert errors[1] < 0.15
    assert order(errors, 4) > 0.85


def test_a_circular_front_is_slowed_by_its_curvature():
    """From dr/dt = c - D/r."""
    mesh = meshed(tf.Disc(30), 1.0)
    plain, curved = (arrivals(mesh, [[0, 0]], diffusivity=own).times[0] for own in (0, 0.2))
    radii = np.linalg.norm(mesh.points, axis=1)
    is_far = (radii > 8) & (radii < 27)
    delays = 0.2 / 0.5**2 * np.log(0.5 * radii[is_far] - 0.2)
    assert np.polyfit(delays, (curved - plain)[is_far], 1)[0] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("mesh", [cube(2, 16), sphere(400), cube(3, 7)], ids=["plane", "surface", "solid"])
def test_the_derivatives_are_exact(mesh):
    sites, fibre = mesh.centroids[[3, -40]], ["1", "x/9", "0.3"][: mesh.dim]
    verification = verify(arrivals(mesh, sites, speed=[0.6, 0.3], fibre=fibre), Progress(False))
    assert set(verification.orders) == {"slowness", "speeds", "fibre", "diffusivity", "sites"}
    assert verification.passed, verification


@settings(max_examples=25)
@given(floats(0, 20), floats(0, 20), floats(0, 7), floats(1.5, 20))
def test_turning_the_world_changes_nothing_and_slow_tissue_only_delays(x, y, angle, slowness):
    mesh, turn = cube(2, 14), np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    plain = arrivals(mesh, [[x, y]], speed=[0.6, 0.3], fibre=["1", "0"])
    turned = SimplexMesh(mesh.points @ turn.T, mesh.cells)
    other = arrivals(turned, [turn @ [x, y]], speed=[0.6, 0.3], fibre=[f"{own:.12f}" for own in turn[:, 0]])
    assert other.times == pytest.approx(plain.times, abs=0.02)
    is_slow = np.linalg.norm(mesh.centroids - [(x + 10) % 20, (y + 10) % 20], axis=1) < 4
    assert (plain.slowed(np.where(is_slow, slowness, 1.0)).times - plain.times).min() > -0.1


def test_a_monodomain_beat_gives_its_own_speeds_and_its_scar():
    """The site keeps clear of the wall, since the model leaves out the curvature of a young front."""
    scar, beat = tf.Disc(1.8, (2.5, 1)), tf.Beat(0.15, 0.001, 1, end=40, readings="activation")
    tissue = tf.Tissue(0.12, 1e-3, 4.5, anisotropy=2.25, fibre=["1", "0"])
    case = tf.Case(tf.Disc(10.0), tissue, {"left": "2*exp(-(x + 5)^2 - (y + 1)^2)"}, [scar], beat=beat)
    pixels = np.mgrid[-10:10:0.6, -10:10:0.6].reshape(2, -1).T
    pixels = pixels[(case.domain.depth(pixels) > 0.1) & (scar.depth(pixels) < -0.3)]
    with beat_problem(Runtime(), case, simulation_sizing(case), [scar]) as forward:  # `solve` would wait for the scar
        (run,) = simulated(forward, case.domain.boundary_points(1), beat.end)
        field = forward.grid.function(forward.own(run.activation))
    times = np.random.default_rng(0).normal(PointEvaluator(field.function_space().mesh(), pixels).evaluate(field), 0.2)
    conduction = {"speed": [0.5, 0.5], "fibre": "unknown"}
    maps = replace(
        case, tissue=tf.Tissue(), sources={}, beat=None, experiment="activation", tables={"conduction": conduction}
    )
    result = tf.locate(maps, tf.Measurements(pixels, {"left": times}))
    across = kinetics_of(case).front(0.12, 4.5)[1]
    assert result.details["conduction"]["speed"] == pytest.approx([1.5 * across, across], rel=0.04)
    assert abs(result.details["conduction"]["angle"]) < 1.5
    (found,) = result.inclusions
    assert math.dist(found.center, scar.center) < 0.4
    assert found.radius == pytest.approx(scar.radius, rel=0.15)


def test_continuation_reaches_the_same_times_after_a_start_that_fails(monkeypatch):
    front, lags = arrivals(cube(2, 10), [[7.3, 9.1]], diffusivity=0.4)._front(0), []
    newton = front.solver._newton

    def failing_first(medium, lag, *others):
        lags.append(lag)
        if len(lags) == 1:
            raise tf.ComputationError
        return newton(medium, lag, *others)

    monkeypatch.setattr(front.solver, "_newton", failing_first)
    assert front.solver.solve(front.medium, front.lag, front.pull).times == pytest.approx(front.times, abs=0.02)
    assert lags == pytest.approx([1.6, 0, 0.4, 0.8, 1.2, 1.6])
