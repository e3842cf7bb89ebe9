import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topo_firedrake import InputError
from topo_firedrake.model.expressions import Expression

POINT = np.array([0.3, -0.5, 2.0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x^2 + y**2", 0.34),
        ("-x^2", -0.09),
        ("2^3^2", 512),
        ("2*y^-2", 8),
        ("1 + 2*x^2/3", 1.06),
        (" sin(pi*x)\n * e ", math.sin(0.3 * math.pi) * math.e),
        ("atan2(y, x) + max(x, z) + abs(y)", math.atan2(-0.5, 0.3) + 2.5),
        ("x² − 2·y", 1.09),
        ("1e-3*z", 0.002),
    ],
)
def test_values(text, value):
    assert Expression(text)(POINT) == pytest.approx(value)


def test_the_stimulus_is_one_at_its_centre():
    assert Expression("1 - exp(-0.3^2/(x^2 + y^2))")(np.zeros(2)) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "unknown function"),
        ("x.real", "may hold only"),
        ("[x][0]", "may hold only"),
        ("x if y else 1", "may hold only"),
        ("0,5*x", "decimal points"),
        ("True", "may hold only"),
        ("1j", "may hold only"),
        ("2x", "products"),
        ("", "cannot read"),
        ("x # + y", "comments"),
        ("x\0", "cannot read"),
        ("sine(x)", "did you mean 'sin'"),
        ("X", "did you mean 'x'"),
        ("min(x)", "takes 2"),
        ("x/0", "divides by zero"),
        ("9^9^9^9", "undefined or above"),
        ("1e999*x", "undefined or above"),
        ("9" * 400, "undefined or above"),
        ("sqrt(-1)*x", "undefined or above"),
        ("-" * 500 + "x", "nested"),
        ("(" * 1000 + "x" + ")" * 1000, "cannot read"),
        ("x+" * 3000 + "x", "characters"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Expression(text)


@given(
    st.lists(st.sampled_from([*"xyz+-*/^(),. 019e_'[", "sin", "exp(", "max(", "pi", "\ud800"]), max_size=14).map(
        "".join
    )
    | st.text()
)
def test_any_text_is_evaluated_or_refused(text):
    try:
        expression = Expression(text)
    except InputError as refusal:
        assert str(refusal)
    else:
        assert expression(np.ones((4, 3))).shape == (4,)


def test_ufl_and_numpy_agree_on_every_function():
    import firedrake as fd

    from topo_firedrake.fem.formulas import to_ufl

    expression = Expression(
        "sin(x) + cos(y)*tan(x) - sinh(y)/cosh(x) + tanh(y) + exp(-0.09/(x^2 + y^2)) + log(1 + x) + ln(2 + y) + sqrt(x)"
        " + abs(x - 0.4) + sign(y - 0.4) + asin(x/2) + acos(y/2) + atan(x) + atan2(y, x + 1) + min(x, y) + max(x, 0.3)"
        " + (x - 2)^3 + (y - 2)^-2 + 2^x + (1 + x)^0.7 + (1 + x)^y"
    )
    mesh = fd.UnitSquareMesh(3, 3)
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(to_ufl(expression, mesh))
    assert field.dat.data_ro == pytest.approx(expression(mesh.coordinates.dat.data_ro), abs=1e-12)
