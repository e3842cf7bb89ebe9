import numpy as np
import pytest
from currents import PAIL, TANK, WIDTH, driven_resolution, result
from matplotlib.collections import LineCollection
from rendered import collisions

from topo_firedrake.reports.resolution import resolution_figure
from topo_firedrake.reports.results import result_figure


def legend(figure):
    (box,) = figure.legends
    return {text.get_text(): handle for text, handle in zip(box.get_texts(), box.legend_handles, strict=True)}


def caption(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.texts)


def panel(figure, title):
    return next(ax for ax in figure.axes if ax.get_title().startswith(title))


@pytest.mark.parametrize(("surface", "method"), [(TANK, "fit"), (PAIL, "shape")])
def test_the_two_kinds_differ_in_colour_legend_and_caption(surface, method):
    figure = result_figure(result(surface, method, [0.1, 8, 0.3]), [])
    worse, better = (legend(figure)[f"estimate, conducts {how}"].get_color() for how in ("worse", "better"))
    assert worse != better
    assert [text.get_color() for text in figure.axes[0].texts if text.get_text().isdigit()] == [worse, better, worse]
    assert "Inclusions 1 and 3 (red) conduct worse" in caption(figure)
    assert "Inclusion 2 (blue) conducts better" in caption(figure)


def test_no_kind_is_claimed_without_a_contrast():
    figure = result_figure(result(TANK, "shape", [None]), [])
    assert "estimate" in legend(figure)
    assert "conduct" not in caption(figure)


def test_electrodes_have_their_width_and_labels_that_are_no_markup():
    made = result(TANK, "shape", [5], [rf"$\x{{ lead {number:02}$" for number in range(16)])
    figure = result_figure(made, [])
    assert not collisions(figure)
    plan = figure.axes[0]
    assert [text.get_text() for text in plan.texts[:2]] == [r"$\x{… 00$", r"$\x{… 01$"]
    (unused,) = (line for line in plan.lines if line.get_label() == "unused electrodes")
    assert unused.get_xydata() == pytest.approx(made._scene.samples[3:5])
    pieces = [own for own in plan.collections if isinstance(own, LineCollection)][-1].get_segments()
    assert np.linalg.norm(np.diff(pieces, axis=1), axis=2).sum() == pytest.approx(2 * WIDTH, rel=0.01)
    currents, dots = made._scene.presentation, panel(figure, "measured against fitted, 2,390").lines[0].get_xydata()
    assert np.array_equal(dots.T, [currents.fitted.ravel()[10:], currents.measured.ravel()[10:]])


def test_with_nothing_found_the_readings_lie_side_by_side():
    figure = result_figure(result(PAIL, "fit", []), [])
    assert panel(figure, "measured, with no inclusion").lines[0].get_xdata().tolist() == list(range(2390))
    assert {"electrodes", "unused electrodes", "highest score"} <= set(legend(figure))


def test_a_resolution_map_has_the_electrodes():
    figure = resolution_figure(driven_resolution(TANK))
    assert set(legend(figure)) == {"electrodes", "unused electrodes"}
    assert figure.axes[0].texts[0].get_text() == "E1"
