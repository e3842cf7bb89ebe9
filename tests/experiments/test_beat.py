"""The beat's equations, against the exact front, their order in time, differences and another solver."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from support import reference, small_beat

import topo_firedrake as tf
from topo_firedrake.experiments.beat.forward import Change
from topo_firedrake.experiments.beat.kinetics import NUDGE, Kinetics
from topo_firedrake.experiments.beat.problems import beat_problem
from topo_firedrake.experiments.beat.running import Span, run_beats
from topo_firedrake.experiments.beat.sizing import default_sizing
from topo_firedrake.experiments.beat.traces import arrivals
from topo_firedrake.experiments.runtime import Runtime

SMALL = small_beat(inclusions=())


@pytest.mark.parametrize(("conductivity", "reaction", "threshold"), [(1, 0.6, 0.15), (0.02, 3, 0.3)])
def test_a_plane_front_has_the_exact_speed_on_the_default_mesh(conductivity, reaction, threshold):
    width = math.sqrt(2 * conductivity / reaction)
    strip = tf.Polygon(width * np.array([(0, 0), (60, 0), (60, 6), (0, 6)]))
    pacing, beat = {"end": f"{reaction}*exp(-(x/{3 * width})^2)"}, tf.Beat(threshold, 0, 2.4 / reaction)
    case = tf.Case(strip, tf.Tissue(conductivity, 0.1 * conductivity, reaction), pacing, beat=beat)
    with beat_problem(Runtime(), case, default_sizing(case)) as forward:
        sampling = forward.sampling(width * np.array([(30.0, 0), (45, 0)]))
        (run,) = run_beats(forward, ["end"], sampling, 0.2 / reaction, Span())
    speed = 15 * width / np.ptp(arrivals(run.traces[0], run.step))
    assert speed == pytest.approx(math.sqrt(2 * reaction * conductivity) * (0.5 - threshold), rel=1e-3)


def test_the_order_in_time_is_above_two():
    with beat_problem(Runtime(), SMALL, default_sizing(SMALL)) as forward:
        sampling, traces = forward.sampling(SMALL.domain.boundary_points(6)), []
        for split in (1, 2, 4):
            (run,) = run_beats(forward, ["left"], sampling, 0.25 / split, Span(40, 40))
            traces.append(run.traces[0, :, ::split])
    coarse, fine = np.abs(np.diff(traces, axis=0)).max(axis=(1, 2))
    assert math.log2(coarse / fine) > 2.7


def test_tangents_match_differences():
    def traces(tissue, has_tangents=False):
        with beat_problem(Runtime(), replace(SMALL, tissue=tissue), default_sizing(SMALL)) as forward:
            changes = list(forward.by_constants().values()) if has_tangents else []
            sampling = forward.sampling(SMALL.domain.boundary_points(6))
            return run_beats(forward, ["left"], sampling, 0.25, Span(40, 40), changes)[0].traces

    plain, *tangents = traces(SMALL.tissue, True)
    for name, tangent in zip(["conductivity", "reaction"], tangents, strict=True):
        nudged = replace(SMALL.tissue, **{name: getattr(SMALL.tissue, name) * math.exp(1e-5)})
        assert np.linalg.norm((traces(nudged)[0] - plain) / 1e-5 - tangent) < 0.02 * np.linalg.norm(tangent)


@dataclass(frozen=True)
class Quicker(Kinetics):
    """Another cell model, with a further constant."""

    factor: float = 2.0

    def current(self, u, w):
        return self.factor * super().current(u, w)


def test_another_cell_model_needs_only_its_formulas():
    def traces(case, kinetics, names=()):
        with beat_problem(Runtime(), case, default_sizing(SMALL)) as forward:
            forward.kinetics, nothing = kinetics, csr_matrix(forward.mass.shape)
            sampling, changes = forward.sampling(SMALL.domain.boundary_points(6)), list(forward.by_constants().values())
            changes += [Change(nothing, nothing, name) for name in names]
            return run_beats(forward, ["left"], sampling, 0.125, Span(25, 25), changes)[0].traces

    doubled = replace(SMALL, tissue=replace(SMALL.tissue, reaction=2 * SMALL.tissue.reaction))
    expected, quicker = traces(doubled, Kinetics(0.15, 0.004)), Quicker(0.15, 0.004)
    *plain, by_factor, by_threshold = traces(SMALL, quicker, ["factor", "threshold"])
    assert np.array(plain) == pytest.approx(expected, abs=1e-9)
    assert by_factor == pytest.approx(expected[2], abs=1e-9)
    difference = (traces(SMALL, quicker.nudged("threshold"))[0] - plain[0]) / NUDGE
    assert np.linalg.norm(difference - by_threshold) < 0.02 * np.linalg.norm(by_threshold)


def test_simulate_agrees_with_another_solver():
    case, clean = reference("beat-one", "clean.csv")
    assert tf.simulate(case, at=clean).values["first"] == pytest.approx(clean.values["first"], abs=0.003)
