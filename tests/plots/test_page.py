import pytest
from rendered import collisions, drawn_texts
from scenes import CUBE, DISC, RING, fit, moved, resolution

from topo_firedrake.plots.page import finish_page, new_page
from topo_firedrake.plots.resolution import resolution_figure
from topo_firedrake.plots.results import result_figure

WORDY = {
    "sources": [f"_$\\pacing$ from the LEFT VENTRICULAR FREE WALL, site {number}" for number in range(12)],
    "warnings": 5 * [60 * "a $long$ warning "],
}
RESULTS = {
    "six crowded inclusions, long names": lambda: fit(RING, 6, 500, **WORDY),
    "long and thin, in micrometres, far from the origin": lambda: fit(moved(DISC, (4e4, 1e3), 3e6), 1, 5),
    "tall and thin, tiny": lambda: fit(moved(DISC, (1e-6, 4e-5))),
    "a thin wall in metres, long names": lambda: fit(moved(CUBE, (0.008, 0.004, 0.0002), -0.5), **WORDY),
    "six inclusions in 3D, in micrometres": lambda: fit(moved(CUBE, 6e4, -1e5), 6, 1e6),
}


@pytest.mark.parametrize("name", RESULTS)
def test_no_text_of_a_result_overlaps_or_is_cut_off(name):
    assert collisions(result_figure(RESULTS[name](), [])) == []


def test_no_text_of_a_resolution_overlaps_or_is_cut_off():
    assert collisions(resolution_figure(resolution(moved(CUBE, (1e-5, 1e-5, 2e-4))))) == []


@pytest.mark.filterwarnings("error")
def test_characters_that_the_font_lacks_are_shown_by_their_codes():
    figure = result_figure(fit(DISC, sources=["µ起"], warnings=["caf\udce9.csv"]), [])
    assert {r"source µ\u8d77", r"Warning: caf\udce9.csv"} <= {text.get_text() for text, _ in drawn_texts(figure)}


def test_a_users_names_stay_text():
    figure, (place,) = new_page([(2, [2])])
    (line,), name = figure.add_subplot(place).plot([0, 1]), "_$\\no such markup$"
    finish_page(figure, name, [[(line, name)]], [name], [name])
    assert [text.get_text() for text, _ in drawn_texts(figure)].count(name) == 4
