"""ST shifts as users give them: the case's tables, the leads, and the units."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from layers import ORGANS, SKIN, layered, layers, ring

import topo_firedrake as tf
from topo_firedrake.experiments.st.leads import LIMBS, TWELVE, Leads, potentials_of, weights_of
from topo_firedrake.experiments.st.readings import Shifts
from topo_firedrake.formats.tables.table import Schema

LAYOUT = tf.Measurements(ring(SKIN, 9), electrodes=[*LIMBS, *TWELVE[6:]], name="places.csv")
SCHEMA = Schema(["st"], ["st"], 2, LAYOUT)
POTENTIALS = np.array([0.1, -0.2, 0.4, 0.3, 0.2, 0.1, 0, -0.1, -0.3])
# By hand, from the leads' definitions.
LEADS = np.array([-0.3, 0.3, 0.6, 0, -0.45, 0.45, 0.2, 0.1, 0, -0.1, -0.2, -0.4])


def test_the_twelve_leads_are_eight():
    weights = weights_of(Leads.named(TWELVE, None, "ecg"), LAYOUT)
    assert weights @ POTENTIALS == pytest.approx(LEADS)
    assert np.linalg.matrix_rank(weights) == 8


@given(st.sets(st.integers(0, 11), min_size=1))
def test_any_leads_fix_the_potentials_but_for_what_they_leave_open(chosen):
    rows = sorted(chosen)
    leads = Leads.named([TWELVE[row] for row in rows], LEADS[rows], "ecg")
    weights = weights_of(leads, LAYOUT)
    potentials, unseen = potentials_of(leads, weights, 0)
    assert weights @ np.nan_to_num(potentials) == pytest.approx(LEADS[rows], abs=1e-12)
    assert weights @ unseen.T == pytest.approx(0, abs=1e-12)
    assert len(unseen) + np.linalg.matrix_rank(weights) == np.count_nonzero(~np.isnan(potentials))


@pytest.mark.parametrize(("error", "noise", "is_refused"), [(0.045, 0, False), (0.06, 0, True), (0.06, 0.01, False)])
def test_limb_leads_may_differ_by_a_little_and_the_noise(error, noise, is_refused):
    leads = Leads.named(TWELVE, LEADS + error * (np.array(TWELVE) == "III"), "ecg")
    if is_refused:
        with pytest.raises(tf.InputError, match=r"contradict each other by 0\.06 mV, most of all 'III'"):
            Shifts(leads).potentials(LAYOUT, noise)
    else:
        assert np.ptp(Shifts(leads).potentials(LAYOUT, noise)[0].values["st"] - POTENTIALS) < error


@pytest.mark.parametrize(
    ("text", "labels", "values"),
    [
        ("lead,st\nI,-0.3\naVR,0\nV2,0.1\n", ["I", "aVR", "V2"], [-0.3, 0, 0.1]),
        ("Lead;ST (µV)\nLead II;300\nAVF;450\nv1;200,0\n", ["Lead II", "AVF", "v1"], [0.3, 0.45, 0.2]),
        ("lead,st_mV\nV1,0.2\nV6,-0.4\n", ["V1", "V6"], [0.2, -0.4]),
        ("lead,st [V]\n-aVR,0\nIII,0.0006\n", ["-aVR", "III"], [0, 0.6]),
        (",".join(TWELVE) + "\n" + ",".join(map(str, LEADS)), TWELVE, LEADS),
    ],
)
def test_tables_of_leads(tmp_path, text, labels, values):
    (path := tmp_path / "ecg.csv").write_text(text)
    shifts = Shifts.read(path, SCHEMA).with_unit(0.1, 0)
    assert shifts.rows.labels == labels
    assert shifts.rows.values["st"] * shifts.unit == pytest.approx(values)
    assert shifts.like(shifts.potentials(LAYOUT, 0)[0]).values["st"] == pytest.approx(shifts.rows.values["st"])


@pytest.mark.parametrize("ending", ["csv", "xlsx", "mat", "npz"])
def test_written_leads_are_read_back(tmp_path, ending):
    tf.write_data(path := tmp_path / f"ecg.{ending}", Leads.named(TWELVE, LEADS, "ecg"))
    rows = Shifts.read(path, SCHEMA).rows
    assert (rows.labels, rows.values["st"].tolist()) == (TWELVE, LEADS.tolist())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lead,st\nI,0.1\nV7,0.1\n", "the lead 'V7' needs the electrode 'V7', which places.csv lacks"),
        ("lead,st (mm)\nI,1\nII,2\n", "read in mV, µV or V, not 'mm'"),
        ("electrode,st\nRA,0.1\nE9,0.1\n", "has no electrode 'E9'"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    (path := tmp_path / "ecg.csv").write_text(text)
    with pytest.raises(tf.InputError, match=message):
        Shifts.read(path, SCHEMA).potentials(LAYOUT, 0)


@pytest.mark.parametrize(
    ("factor", "unit", "words"), [(1, 1, None), (1e3, 1e-3, "taken as µV"), (1e-4, 1, "not volts")]
)
def test_a_wrong_unit_is_noticed(factor, unit, words):
    shifts = Shifts(replace(LAYOUT, values={"st": factor * POTENTIALS})).with_unit(0.1, 0.005)
    assert shifts.unit == unit
    assert [words in own for own in shifts.warnings] == [True] * bool(words)


@pytest.mark.parametrize(("levels", "factor"), [("st", 1), ("st", 1e3), ("st (uV)", 1e3)])
@pytest.mark.parametrize(("heading", "error"), [("st_error (uV)", 20), ("st_error (mV)", 0.02), ("st_error", None)])
def test_errors_keep_their_own_unit_or_else_have_that_of_the_levels(levels, factor, heading, error):
    values = {levels: factor * POTENTIALS, heading: np.full(9, error or 0.02 * factor)}
    shifts = Shifts.read(replace(LAYOUT, values=values), SCHEMA)
    for own in shifts, Shifts.read(shifts.as_measurements(), SCHEMA):
        assert own.with_unit(0.1, 0).error_of(LAYOUT, np.arange(9), 9).columns == pytest.approx(0.02)


HEART = {"tags": [1], "fibre": ["-y", "x"]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"organs": ORGANS[:1]}, r"cells, with tag 3, have no conductivity"),
        ({"organs": [ORGANS[0], {"name": "bath", "tags": [3]}]}, r"\[\[organs\]\] 2: 'conductivity' is missing"),
        (
            {"organs": [*ORGANS, {**ORGANS[0], "name": "fat"}]},
            "the organ 'fat': it shares cells with the organ 'blood'",
        ),
        ({"organs": ORGANS[0]}, "with double brackets"),
        ({"heart": {**HEART, "tags": [9]}}, r"\[heart\]: no cell has the tag 9"),
        ({"heart": {**HEART, "tags": []}}, "give the myocardium's tags"),
        ({"heart": {"tags": [1]}}, "add fibre"),
        ({"heart": {**HEART, "fibre": "fibres"}}, "has no vector field 'fibres'"),
        ({"heart": {**HEART, "fibre": ["0", "0"]}}, "zero throughout the heart"),
        ({"heart": {**HEART, "fibre": ["1", "0", "0"]}}, "give 2 components"),
        ({"heart": {**HEART, "intracellular": [170, 19]}}, "is in S/m"),
        ({"heart": {**HEART, "fiber": "f"}}, "did you mean 'fibre'"),
        ({"ischemia": {"amplitude": -0.03}}, "amplitude is in mV"),
        ({"ischemia": {"amplitude": "-30"}}, "without quotes"),
        ({"ischemia": {"border": 0}}, "border must be positive"),
    ],
)
def test_bad_cases(tables, message):
    with pytest.raises(tf.InputError, match=message):
        tf.Case(layers(2, 1), experiment="st", tables={"heart": HEART, "organs": ORGANS} | tables)


@pytest.mark.parametrize("scale", [1e-3, 0.1, 1e3])
def test_a_mesh_in_another_unit_is_refused(scale):
    case = layered(steps=1)
    with pytest.raises(tf.InputError, match="both must be in mm"):
        replace(case, domain=replace(case.domain, points=scale * case.domain.points))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (np.vstack([ring(40, 5), [0, 60]]), "lie outside the body, by up to 15 mm: row 6"),
        (ring(SKIN / 10, 8), "fit when multiplied by 10"),
        (ring(SKIN * 10, 8), "fit when multiplied by 0.1"),
    ],
)
def test_electrodes_off_the_body_are_refused(points, message):
    with pytest.raises(tf.InputError, match=message):
        tf.simulate(layered(), at=points)


def test_an_unknown_amplitude_cannot_be_simulated():
    with pytest.raises(tf.InputError, match="give a number to simulate"):
        tf.simulate(layered(tf.Disc(5, (22, 0)), ischemia={"amplitude": "unknown"}))
