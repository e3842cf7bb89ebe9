"""Readings in one file, and positions in another."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topo_firedrake as tf

PLACES = "electrode,x,y\nE1,1,0\nE2,0,1\nE3,-1,0\n"
NUMBERED, BARE = PLACES.replace("E", ""), "x y\n1 0\n0 1\n-1 0\n"
RIGHT = {(1, 0): 10, (0, 1): 20, (-1, 0): 30}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels")

    def read(readings, places=PLACES):
        (folder / "data.csv").write_text(readings, "utf-8")
        (folder / "places.csv").write_text(places, "utf-8")
        return tf.read_data(folder / "data.csv", ["f1"], electrodes=folder / "places.csv")

    return read


def by_place(data):
    return dict(zip(map(tuple, data.points.tolist()), data.values["f1"].tolist(), strict=True))


@pytest.mark.parametrize(
    ("readings", "places"),
    [
        ("electrode,f1\nE3,30\nE1,10\nE2,20\n", PLACES),
        ("Run 7, with f1\nLead;f1 (mV)\n;mV\ne 03;30\ne 01;10\ne 02;20\n", PLACES),
        (",f1\nE3,30\nE1,10\nE2,20\n", PLACES),
        (",Kanal,f1\n0,E3,30\n1,E1,10\n2,E2,20\n", PLACES),
        ("channel,name,f1\n1,E3,30\n2,E1,10\n3,E2,20\n", PLACES),
        ("source,E3,E1,E2\nf1,30,10,20\n", PLACES),
        (",E3,E1,E2\nf1,30,10,20\n", PLACES),
        ("#,E3,E1,E2\nf1,30,10,20\n", PLACES),
        ('"E3" "E1" "E2"\n"f1" 30 10 20\n', PLACES),
        ('"f1" "f2"\n"E3" 30 0\n"E1" 10 0\n"E2" 20 0\n', PLACES),
        ("E3,E1,E2\n30,10,20\n", PLACES),
        ("# E3 E1 E2\n30 10 20\n", PLACES),
        ("electrode,E3,E1,E2\nf1,30,10,20\n", PLACES),
        ("E3 30\nE1 10\nE2 20\n", "E1\t1\t0\nE2\t0\t1\nE3\t-1\t0\n"),
        ("electrode,f1\nE3,30\nE1,10\nE2,20\n", PLACES.replace("electrode", "Name")),
        ("electrode,f1\nE3,30\nE1,10\nE2,20\n", PLACES.replace("electrode", "")),
        ("electrode,f1\nE3,30\nE1,10\nE2,20\nspare,\n", PLACES + "E1,1,0\n"),
        ("electrode,f1\n3.0,30\n01,10\n2.000000000000000000e+00,20\n", NUMBERED),
        ("n,f1\n3,30\n1,10\n2,20\n", NUMBERED),
        ("electrode,f1\n01,20\n1,10\n3,30\n", NUMBERED.replace("2,", "01,")),
        ("electrode,x,y,f1\nE3,,,30\nE1,,,10\nE2,,,20\n", PLACES),
        ("electrode,f1\n0,10\n1,20\n2,30\n", BARE),
        ("f1\n10\n20\n30\n", PLACES),
        ("10\n20\n30\n", BARE),
    ],
)
def test_readings_find_their_places(read, readings, places):
    data = read(readings, places)
    assert (by_place(data), data._warnings) == (RIGHT, ())


@pytest.mark.parametrize(
    ("readings", "places", "warning"),
    [
        ("electrode,f1\nE3,30\nE1,10\nE2,20\n", PLACES + "E4,0,-1\n", "no row for 'E4'"),
        ("electrode,f1\n3,30\n1,10\n2,20\n", BARE, "numbers of its rows"),
        ("electrode,f1\nC,10\nA,20\nB,30\n", BARE, "in the data's order"),
        ("f1\n10\n20\n30\n", PLACES.replace("E1", "E7"), "in the order of"),
        ("electrode,x,y,f1\nE2,1,0,10\nE1,0,1,20\nE3,-1,0,30\n", PLACES, "other positions for 'E2', 'E1'"),
    ],
)
def test_what_is_in_doubt_is_warned_of(read, readings, places, warning):
    data = read(readings, places)
    assert by_place(data) == RIGHT
    assert warning in " ".join(data._warnings)


@pytest.mark.parametrize(
    ("readings", "places", "message"),
    [
        ("electrode,f1\nE1,1\nE4,2\n", PLACES, "line 3: .*places.csv has no electrode 'E4'; it has 'E1', 'E2', 'E3'"),
        ("electrode,f1\n1,1\n2,2\n3,3\n", PLACES, "no electrode '1', '2', '3'"),
        ("who,f1\nA,1\nB,2\nC,3\n", PLACES, "no electrode 'A'"),
        ("electrode,f1\nE1,1\n,2\nE3,3\n", PLACES, "line 3: .* no electrode ''"),
        ("electrode,f1\n1.1,1\n", "electrode,x,y\n1.10,1,0\n1.01,0,1\n", "no electrode '1.1'"),
        ("electrode,f1\nE1,1\nE2,2\ne2,3\n", PLACES, "'E2', 'e2' has 2 rows"),
        ("electrode,f1\nE1,1\nE2,2\n", PLACES.replace("E3", "E2"), "2 positions for the electrode 'E2'"),
        ("electrode,f1\n1.0,1\n", NUMBERED.replace("2,", "01,"), "could be '1', '01'"),
        ("f1\n1\n2\n", PLACES, "2 rows with no labels, and .* has 3"),
        ("electrode,f1\n1,1\n2,2\n", BARE, "no labels to match"),
        ("lead,label,f1\nE1,E2,1\nE2,E1,2\n", PLACES, "could be 'lead' or 'label'"),
        ("electrode,x,f1\nE1,1,1\n", PLACES, "need the columns x and y"),
        ("electrode,f2\nE1,1\n", PLACES, "'f1' has no data column"),
        ("f1\n1\n2\n3\n", PLACES.replace("E2,0", "E2,"), "places.csv: line 3: the position is incomplete"),
    ],
)
def test_what_could_be_mismatched_is_refused(read, readings, places, message):
    with pytest.raises(tf.InputError, match=message):
        read(readings, places)


def test_repeated_recordings_and_patches(read):
    data = read("electrode,f1\n" + "e3,30\ne1,10\ne2,20\n" * 2)
    assert (by_place(data), data.electrodes.tolist()) == (RIGHT, ["E3", "E1", "E2"] * 2)
    assert by_place(read("electrode,f1\nE1,10\nE1,20\nE3,30\n", PLACES.replace("E2", "E1"))) == RIGHT


@given(
    st.lists(st.text("01.eE ", min_size=1, max_size=3).map(lambda s: "A" + s.strip()), min_size=1, unique=True),
    st.data(),
)
def test_labels_in_any_order_keep_their_readings(read, labels, draw):
    order = draw.draw(st.permutations(range(len(labels))))
    places = "electrode,x,y\n" + "".join(f"{label},{row},0\n" for row, label in enumerate(labels))
    data = read("electrode,f1\n" + "".join(f"{labels[row]},{row}\n" for row in order), places)
    assert np.array_equal(data.points[:, 0], order)
    assert np.array_equal(data.values["f1"], order)
