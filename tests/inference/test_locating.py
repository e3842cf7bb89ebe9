"""The fit's accuracy, on data from another solver or another mesh."""

from dataclasses import replace

import numpy as np
import pytest
from support import SOURCES, detector, error, files, nearest, perturbed, reference, unit_disc

import topo_firedrake as tf


@pytest.mark.parametrize(
    ("name", "distance", "radius"),
    [
        *((f"disc-{letter}", 0.001, 0.02) for letter in "abcd"),
        *((f"arcs-{count}", 0.006, 0.03) for count in (8, 12, 16, 24)),
        ("fibres", 0.003, 0.05),
    ],
)
def test_one_disc(name, distance, radius):
    case, data = reference(name)
    result = tf.locate(case, data)
    (found,), (truth,) = result.inclusions, case.inclusions
    assert error(found, truth) < distance
    assert found.radius == pytest.approx(truth.radius, rel=radius)
    assert found.semi_axes is None
    assert not result.warnings
    # Clean data still get error bars that hold the truth.
    offset = found.center - truth.center
    assert offset @ np.linalg.solve(found.center_covariance, offset) < 5.991
    assert found.radius_interval[0] < truth.radius < found.radius_interval[1]


@pytest.mark.parametrize("truth", ["ellipse-a", "ellipse-b", tf.Ellipse((0.06, 0.03), (-0.2, 0.5), 60)], ids=str)
def test_one_ellipse(truth):
    case, data = reference(truth) if isinstance(truth, str) else (unit_disc(truth), tf.simulate(unit_disc(truth)))
    (found,), (truth,) = tf.locate(case, data).inclusions, case.inclusions
    assert error(found, truth) < 0.002
    assert found.semi_axes == pytest.approx(truth.semi_axes, rel=0.1)
    assert found.angle == pytest.approx(truth.angle, abs=5)


@pytest.mark.parametrize(
    "truth",
    [
        "small-l",
        "two-discs",
        [tf.Disc(0.04, (0.5, 0.1)), tf.Disc(0.05, (-0.3, 0.45)), tf.Disc(0.03, (-0.2, -0.5))],
        [tf.Disc(0.04, (0.3, 0.1)), tf.Disc(0.04, (0.3, 0.3))],
    ],
    ids=["small-l", "two-discs", "three discs", "close pair"],
)
def test_the_count_is_found(truth):
    case, data = reference(truth) if isinstance(truth, str) else (unit_disc(*truth), tf.simulate(unit_disc(*truth)))
    result = tf.locate(case, data)
    assert len(result.inclusions) == len(case.inclusions)
    assert max(error(nearest(result, shape), shape) for shape in case.inclusions) < 0.01


@pytest.mark.parametrize("count", [0, 1, 3])
def test_the_count_can_be_fixed(count):
    result = detector("disc-b").locate(files("two-discs")[1], count=count)
    assert len(result.inclusions) == count
    assert result.warnings


@pytest.mark.parametrize(
    "case",
    [
        unit_disc(tf.Disc(0.015, (0, -0.955))),
        unit_disc(tf.Disc(0.04, (0.3, -0.4)), tissue=tf.Tissue(2.5, 1e-4, 7)),
        unit_disc(tf.Disc(0.04, (0.3, -0.4)), sources={name: f"0.001*{text}" for name, text in SOURCES.items()}),
        unit_disc(tf.Disc(0.04, (0.3, -0.4)), electrodes=tf.Electrodes(12)),
        unit_disc(tf.Disc(0.04, (0.3, -0.4)), electrodes=tf.Electrodes(1500)),
        unit_disc(tf.Disc(0.04, (-0.4, -0.3)), domain=tf.Polygon([(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)])),
    ],
    ids=["shallow", "other tissue", "weak sources", "few samples", "many samples", "L-shaped domain"],
)
def test_other_settings(case):
    result = tf.locate(case, tf.simulate(case))
    (found,), (truth,) = result.inclusions, case.inclusions
    assert error(found, truth) < 0.001
    assert found.radius == pytest.approx(truth.radius, rel=0.02)
    assert not result.warnings


def test_the_truth_plays_no_part():
    case, data = reference("disc-b")
    results = [tf.locate(replace(case, inclusions=truth), data).to_json() for truth in ([], [tf.Disc(0.2, (-0.5, 0))])]
    assert results[0] == results[1]


@pytest.mark.parametrize("data", ["data.csv", "clean.csv"])
@pytest.mark.parametrize("stated", [True, False])
def test_healthy_tissue(data, stated):
    case, data = reference("healthy", data)
    result = tf.locate(case if stated else replace(case, noise=None), data)
    assert not result.detected
    assert not result.warnings


def test_a_wrong_model_that_is_declared_exact_is_flagged_and_a_baseline_cancels_it():
    case, data = reference("disc-b")
    wrong = replace(case, tissue=tf.Tissue(1.03, 0.1, 1), tolerances=tf.Tolerances(exact=True))
    assert any("does not explain" in warning for warning in tf.locate(wrong, data).warnings)
    result = tf.locate(wrong, data, baseline=files("healthy", "clean.csv")[1])
    assert error(*result.inclusions, *case.inclusions) < 0.002
    assert not result.warnings


def test_doubtful_inclusions_are_flagged():
    assert any("too large" in warning and "shape" in warning for warning in tf.locate(*files("large-l")).warnings)
    case = unit_disc(tf.Disc(0.07, (0.9, 0)))
    assert any("too shallow" in warning for warning in tf.locate(case, tf.simulate(case)).warnings)


def test_rounding_does_not_decide_a_fit_that_cannot_explain_the_data():
    case, data = reference("large-l")
    prepared = tf.prepare(replace(case, mesh=tf.MeshOptions(0.2)), data, sources=["f1", "f2"])
    first, *others = (
        np.array([[*found.center, found.radius] for found in prepared.locate(perturbed(data, seed)).inclusions])
        for seed in range(4)
    )
    assert others == [pytest.approx(first, abs=1e-7)] * 3


def test_dead_repeated_and_displaced_electrodes():
    case, data = reference("disc-b")
    rows = np.r_[np.random.default_rng(0).permutation(256), 0:20]
    values = {name.upper(): column[rows] for name, column in data.values.items()}
    values["F1"][30:35] = np.nan
    result = tf.locate(case, tf.Measurements(1.01 * data.points[rows], values))
    assert error(*result.inclusions, *case.inclusions) < 0.001
    assert result.details["projection_distance"] == pytest.approx(0.01)
    assert "by up to 0.01" in result.warnings[0]
    assert "5 of f1" in result.warnings[1]


@pytest.mark.parametrize(("unit", "origin"), [(1e-3, 0.0), (1e3, 0.0), (1.0, 500.0)], ids=["m", "µm", "shifted"])
def test_no_answer_depends_on_the_unit_or_the_origin(unit, origin):
    def located(unit, origin):
        x, y = (f"(({axis} - {origin})/{20 * unit})" for axis in "xy")
        case = tf.Case(
            tf.Disc(20 * unit, (origin, origin)), tf.Tissue(400 * unit**2, 40 * unit**2, 1), {"f1": x, "f2": y}
        )
        moved = replace(data, points=origin + 20 * unit * data.points)
        fit, gradient = (tf.locate(case, moved, method=method).inclusions[0] for method in ("fit", "gradient"))
        spread = np.trace(fit.center_covariance) ** 0.5
        return np.r_[fit.center - origin, fit.radius, spread, gradient.center - origin] / unit

    data = reference("disc-d")[1]
    assert located(unit, origin) == pytest.approx(located(1.0, 0.0), abs=1e-5)
