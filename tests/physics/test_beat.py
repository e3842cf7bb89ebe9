"""The beat's equations, against the exact front, their order in time, differences and another solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
from support import reference, small_beat

import topo_firedrake as tf
from topo_firedrake.api.runtime import Runtime
from topo_firedrake.physics.beat.kinetics import Kinetics
from topo_firedrake.physics.beat.running import Span, run_beats
from topo_firedrake.physics.beat.sizing import default_sizing
from topo_firedrake.physics.beat.traces import arrivals

SMALL = small_beat(inclusions=())


@pytest.mark.parametrize(("conductivity", "reaction", "threshold"), [(1, 0.6, 0.15), (0.02, 3, 0.3)])
def test_a_plane_front_has_the_exact_speed_on_the_default_mesh(conductivity, reaction, threshold):
    width = math.sqrt(2 * conductivity / reaction)
    strip = tf.Polygon(width * np.array([(0, 0), (60, 0), (60, 6), (0, 6)]))
    pacing, beat = {"end": f"{reaction}*exp(-(x/{3 * width})^2)"}, tf.Beat(threshold, 0, 2.4 / reaction)
    case = tf.Case(strip, tf.Tissue(conductivity, 0.1 * conductivity, reaction), pacing, beat=beat)
    with Runtime().beat(case, default_sizing(case)) as forward:
        sampling = forward.sampling(width * np.array([(30.0, 0), (45, 0)]))
        (run,) = run_beats(forward, ["end"], sampling, 0.2 / reaction, Span())
    speed = 15 * width / np.ptp(arrivals(run.traces[0], run.step))
    assert speed == pytest.approx(math.sqrt(2 * reaction * conductivity) * (0.5 - threshold), rel=1e-3)


def test_the_order_in_time_is_above_two():
    with Runtime().beat(SMALL, default_sizing(SMALL)) as forward:
        sampling, traces = forward.sampling(SMALL.domain.boundary_points(6)), []
        for split in (1, 2, 4):
            (run,) = run_beats(forward, ["left"], sampling, 0.25 / split, Span(40, 40))
            traces.append(run.traces[0, :, ::split])
    coarse, fine = np.abs(np.diff(traces, axis=0)).max(axis=(1, 2))
    assert math.log2(coarse / fine) > 2.7


def test_tangents_match_differences():
    def traces(tissue, has_tangents=False):
        with Runtime().beat(replace(SMALL, tissue=tissue), default_sizing(SMALL)) as forward:
            changes = list(forward.by_constants().values()) if has_tangents else []
            sampling = forward.sampling(SMALL.domain.boundary_points(6))
            return run_beats(forward, ["left"], sampling, 0.25, Span(40, 40), changes)[0].traces

    plain, *tangents = traces(SMALL.tissue, True)
    for name, tangent in zip(["conductivity", "reaction"], tangents, strict=True):
        nudged = replace(SMALL.tissue, **{name: getattr(SMALL.tissue, name) * math.exp(1e-5)})
        assert np.linalg.norm((traces(nudged)[0] - plain) / 1e-5 - tangent) < 0.02 * np.linalg.norm(tangent)


def test_the_kinetics_slopes_are_those_of_its_formulas():
    kinetics, (u, w) = Kinetics(0.15, 0.01), np.random.default_rng(0).uniform(-0.2, 1.2, (2, 20))
    for formula, slopes in [(kinetics.current, kinetics.current_slopes), (kinetics.growth, kinetics.growth_slopes)]:
        by_u, by_w = slopes(u, w)
        assert formula(u + 1e-20j, w).imag / 1e-20 == pytest.approx(by_u)
        assert formula(u, w + 1e-20j).imag / 1e-20 == pytest.approx(by_w)


def test_simulate_agrees_with_another_solver():
    case, clean = reference("beat-one", "clean.csv")
    assert tf.simulate(case, at=clean).values["first"] == pytest.approx(clean.values["first"], abs=0.003)
