from dataclasses import replace

import numpy as np
import pytest

import topo_firedrake as tf
from topo_firedrake.experiments.registry import experiment_of
from topo_firedrake.geometry.simplices import SimplexMesh


@pytest.mark.parametrize("name", ["solve", "simulate", "prepare", "lead_fields"])
def test_a_meshs_warning_points_to_the_callers_line(name, monkeypatch):
    square = SimplexMesh(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]]))
    case = tf.Case(replace(square, warnings=["cells were dropped"]), tf.Tissue(1.0, 0.1, 1.0), {"f": "x"})
    monkeypatch.setattr(type(experiment_of(case)), name, lambda *_: None)
    with pytest.warns(UserWarning, match="cells were dropped") as caught:
        getattr(tf, name)(case)
    assert [warning.filename for warning in caught] == [__file__]
