"""Sources that are narrow, or that switch on and off."""

from contextlib import contextmanager
from dataclasses import replace
from math import pi

import firedrake as fd
import pytest
from support import box, error, reference, unit_disc

import topo_firedrake as tf
from topo_firedrake.api.inputs import as_case
from topo_firedrake.experiments.runtime import Runtime
from topo_firedrake.experiments.stationary.problems import stationary_problem
from topo_firedrake.fem.formulas import to_ufl
from topo_firedrake.geometry.sizing import Sizing
from topo_firedrake.physics.medium import load

SQUARED = "((x - 0.513)^2 + (y - 0.37)^2)"
SPATIAL = f"({SQUARED} + (z - 0.4)^2)"


@contextmanager
def forward_for(sources, domain=None, degree=4):
    case = unit_disc(sources=sources, domain=domain or tf.Disc(1), mesh=tf.MeshOptions(0.3))
    with stationary_problem(Runtime(), case, Sizing(0.3, degree)) as forward:
        yield forward


@pytest.mark.parametrize(
    ("domain", "degree", "integrals"),
    [
        (
            tf.Disc(1),
            4,
            {
                f"x + 1e12*exp(-1e12*{SQUARED})": (pi, 1e-6),
                f"max(0, sign(0.02^2 - {SQUARED}))": (pi * 0.02**2, 2e-5),
                "1/sqrt(x^2 + y^2)": (2 * pi, 1e-5),
            },
        ),
        (box(4, 4), 4, {"max(0, sign(x - 0.50001))": (0.49999, 1e-5)}),
        (
            box(3, 3, 3),
            2,
            {
                f"1 + 1e9*exp(-1e6*{SPATIAL})": (1 + pi**1.5, 1e-3),
                f"max(0, sign(0.1^2 - {SPATIAL}))": (4e-3 / 3 * pi, 1e-3),
            },
        ),
    ],
    ids=["curved", "along the mesh", "3D"],
)
def test_the_net_source_is_exact_within_its_stated_error(domain, degree, integrals):
    with forward_for({text.replace(",", ";"): text for text in integrals}, domain, degree) as forward:
        for name, (exact, tolerance) in zip(forward.case.sources, integrals.values(), strict=True):
            assert abs(forward.load(name).sum() - exact) < 3 * forward.net_error(name), name
            assert forward.net_error(name) < tolerance * exact, name


def test_the_load_and_its_form_match_a_fine_fixed_rule():
    with forward_for({"f": "1 - exp(-0.3^2/(x^2 + y^2))"}, degree=3) as forward:
        test = fd.TestFunction(forward.space)
        fixed = load(to_ufl(forward.case.sources["f"], forward.grid.mesh), test, fd.dx(degree=50))
        form = -forward.residual_form("f", fd.Function(forward.space), test)
        for ours in (forward.load("f"), fd.assemble(form).dat.data_ro):
            assert ours == pytest.approx(fd.assemble(fixed).dat.data_ro, abs=1e-7)


@pytest.mark.parametrize("text", [f"1/{SQUARED}", "1 + 1e9*exp(-1e18*(x - 0.1)^2)"])
def test_a_source_that_cannot_be_integrated_is_refused(text):
    with forward_for({"f": text}) as forward, pytest.raises(tf.InputError, match="too narrow or too singular"):
        forward.solve("f")


def test_a_switching_source_in_ufl_has_its_error_allowed_for():
    mesh = fd.UnitSquareMesh(6, 6)
    x, y = fd.SpatialCoordinate(mesh)
    source = fd.conditional((x - 0.4) ** 2 + (y - 0.45) ** 2 < 0.01, 1, 0)
    case = tf.Case(mesh, tf.Tissue(), {"f": source})
    with stationary_problem(Runtime(), as_case(case), Sizing(1, 2)) as forward:
        assert abs(forward.load("f").sum() - 0.01 * pi) < forward.net_error("f") < 0.01 * pi


def test_a_narrow_gaussian_gives_the_right_level():
    case = unit_disc(sources={"a": "40000*exp(-((x + 0.513)^2 + (y - 0.07)^2)/0.001^2)"})
    assert tf.simulate(case).values["a"].mean() == pytest.approx(0.3391, abs=5e-5)


def test_pacing_matches_an_independent_solver_and_shows_its_one_inclusion():
    (case, data), clean = reference("pacing"), reference("pacing", "clean.csv")[1]
    assert tf.simulate(case, at=clean).table(["a", "b"]) == pytest.approx(clean.table(["a", "b"]), abs=4e-6)
    detector = tf.prepare(case, data)
    result = detector.locate(data)
    (found,), (truth,) = result.inclusions, case.inclusions
    assert error(found, truth) < 0.01
    assert found.radius == pytest.approx(truth.radius, rel=0.05)
    assert not result.warnings
    healthy = detector.locate(tf.simulate(replace(case, inclusions=()), at=data))
    assert (healthy.inclusions, healthy.warnings) == ([], [])
