import pytest
from rendered import collisions, drawn_texts
from scenes import CUBE, DISC, RING, fit, moved, resolution

from topo_firedrake.reports.resolution import resolution_figure
from topo_firedrake.reports.results import result_figure

WORDY = {
    "sources": [f"_$\\pacing$ from the LEFT VENTRICULAR FREE WALL, site {number}" for number in range(12)],
    "warnings": 5 * [60 * "a $long$ warning "],
}
RESULTS = {
    "four crowded inclusions, long names": lambda: fit(RING, 4, 500, **WORDY),
    "long and thin, in micrometres, far from the origin": lambda: fit(moved(DISC, (4e4, 1e3), 3e6), 1, 5),
    "tall and thin, tiny": lambda: fit(moved(DISC, (1e-6, 4e-5))),
    "two inclusions in 3D, in micrometres": lambda: fit(moved(CUBE, 6e4, -1e5), 2, 1e6),
}


@pytest.mark.parametrize("name", RESULTS)
def test_no_text_of_a_result_overlaps_or_is_cut_off(name):
    assert collisions(result_figure(RESULTS[name](), [])) == []


def test_no_text_of_a_resolution_overlaps_and_a_thin_domain_fills_its_panels():
    figure = resolution_figure(resolution(moved(CUBE, (1e-5, 1e-5, 2e-4))))
    assert collisions(figure) == []
    shares = [max(ax.dataLim.size / ax.viewLim.size) for ax in figure.axes if ax.get_title().startswith("slice")]
    assert shares == pytest.approx(6 * [0.93], abs=0.02)


@pytest.mark.filterwarnings("error")
def test_a_users_text_stays_text_and_what_the_font_lacks_shows_as_its_code():
    result = fit(DISC, sources=[r"$\no such markup$", "µ起"], warnings=["$\\caf\udce9$.csv"])
    texts = {text.get_text() for text, _ in drawn_texts(result_figure(result, []))}
    assert {r"source $\no such markup$", r"source µ\u8d77", r"Warning: $\caf\udce9$.csv"} <= texts
