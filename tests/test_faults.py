"""Inputs on which a wrong answer could pass in silence. The folders are in faults/."""

from dataclasses import replace

from support import ROOT, error, flawed, nearest

import topo_firedrake as tf

FAULTS = ROOT / "tests" / "faults"


def fault(name, file="case.toml"):
    return tf.read_case(FAULTS / name / file)


def test_a_mesh_that_hides_a_strong_signal_is_refined_or_named():
    case = fault("miss-coarse-mesh")
    healthy = replace(case, inclusions=())
    simulated, coarse, fine = map(tf.simulate, [case, healthy, replace(healthy, mesh=tf.MeshOptions(degree=3))])
    exact = {name: row - coarse.values[name] + fine.values[name] for name, row in simulated.values.items()}
    for data in (simulated, replace(simulated, values=exact)):
        assert error(*tf.locate(case, data).inclusions, *case.inclusions) < 0.005
    fixed = tf.prepare(case, data).locate(data)
    assert not fixed.detected
    assert any("the mesh is the limit" in warning for warning in fixed.warnings)


def test_a_lesion_that_a_large_one_masks_is_found_or_warned_of():
    case = fault("masked-second")
    result, small = tf.locate(case, tf.simulate(case)), case.inclusions[1]
    is_found = error(nearest(result, small), small) < small.radius
    assert is_found or any("unexplained" in warning or "not explain" in warning for warning in result.warnings)


def test_a_simulated_baseline_leaves_no_ghost():
    case = fault("baseline-ghost")
    data = tf.simulate(case)
    result = tf.locate(case, data, baseline=tf.simulate(fault("baseline-ghost", "healthy.toml"), at=data))
    assert error(*result.inclusions, *case.inclusions) < 0.5
    assert not any("undetermined" in warning for warning in result.warnings)


def test_a_dead_channel_is_named_and_left_out_unless_it_is_the_reference():
    case, data = fault("dead-channel"), tf.read_data(FAULTS / "dead-channel" / "data.csv")
    result = tf.locate(case, data)
    assert error(*result.inclusions, *case.inclusions) < 0.01
    assert [electrode["line"] for electrode in result.details["left_out"]] == [7]
    assert any("line 7" in warning for warning in result.warnings)
    result = tf.locate(case, flawed(tf.simulate(case, at=data, noise=0.001, seed=1), reference=5))
    assert error(*result.inclusions, *case.inclusions) < 0.01
    assert (result.details["left_out"], result.details["reference"]["row"]) == ([], 6)
    assert not result.warnings
