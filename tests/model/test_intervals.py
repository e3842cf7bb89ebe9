import numpy as np
import pytest
from support import box

import topo_firedrake as tf
from topo_firedrake.model.expressions import _FUNCTIONS, Expression
from topo_firedrake.model.features import is_gentle, narrow_spots, vanishes
from topo_firedrake.model.intervals import enclose

CALLS = [f"{name}({'x*y - x' if ufunc.nin == 1 else 'x - 0.2, y'})" for name, ufunc in _FUNCTIONS.items()]


@pytest.mark.parametrize("text", [*CALLS, "x/y", "x^2 - y^3", "x^-2", "x^0.3", "x^20", "2^x", "x^y", "-x", "3"])
def test_intervals_hold_every_value_and_shrink_with_their_boxes(text):
    random, formula = np.random.default_rng(0), Expression(text)
    low, sizes = random.uniform(-3, 3, (500, 2)), 10 ** random.uniform(-3, 1, (500, 2))
    values, ranges = formula(low + sizes * random.random((50, 500, 2))), enclose(formula, low, low + sizes)
    slack = 1e-12 * (1 + np.abs(values))
    assert not ((values < ranges.low - slack) | (values > ranges.high + slack)).any()
    defined = low[np.isfinite(formula(low)) & ((low[:, 0] > 0) | (text != "x^y"))]
    assert (enclose(formula, defined, defined + 1e-10).width < 1e-4 * (1 + np.abs(formula(defined)))).all()


def test_only_what_samples_could_miss_is_abrupt():
    for text in ("x", "0.5*(x^2 - y^2)", "sin(3*x)*exp(y)", "abs(x + 2)", "1/(2 + x)"):
        assert is_gentle(Expression(text), tf.Disc(1)), text
    for text in ("abs(x)", "x + exp(-1e6*(x^2 + y^2))", "1/(1e-6 + x^2)", "(1 - x^2)^400", "tanh(100*x)"):
        assert not is_gentle(Expression(text), tf.Disc(1)), text


def test_a_narrow_source_is_told_from_one_that_is_zero():
    def spot(x, y):
        return f"max(0, sign(1e-14 - (x - {x})^2 - (y - {y})^2))"

    for domain in (tf.Disc(1), tf.Ball(1)):
        assert not vanishes(Expression(spot(0.3, 0.1)), domain)
        assert all(vanishes(Expression(text), domain) for text in ("0", "0*x", spot(0.8, 0.8), spot(2, 0)))
    tf.Case(tf.Disc(1), tf.Tissue(), {"f": spot(0.3, 0.1)})
    with pytest.raises(tf.InputError, match="zero everywhere"):
        tf.Case(tf.Disc(1), tf.Tissue(), {"f": spot(0.8, 0.8)})


def test_cells_are_halved_around_a_narrow_source_alone():
    spots = narrow_spots(Expression("exp(-1e10*((x - 0.33)^2 + (y - 0.71)^2))"), box(10, 10))
    assert [spot.center for spot in spots] == [pytest.approx((0.35, 0.75), abs=0.02)] * 2
