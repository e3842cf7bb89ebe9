import numpy as np
import pytest
from rendered import collisions, colours_at
from scenes import RING, SHELL, failed_gradient, fit, resolution

from topo_firedrake.reports.resolution import resolution_figure
from topo_firedrake.reports.results import result_figure
from topo_firedrake.reports.slices import PLANES, Slice

WHITE = 255


def maps(figure):
    return [ax for ax in figure.axes if any(patch.get_gid() == "tissue" for patch in ax.patches)]


def is_painted(ax, *points):
    return (colours_at(ax, points) < WHITE).any(axis=1).tolist()


def test_with_nothing_found_the_slices_cut_the_tissue_at_the_highest_score():
    result = fit(SHELL)
    scores = result._scene.evidence()
    scores.values[np.linalg.norm(scores.points - (0.875, 0.125, -0.125), axis=1).argmin()] = 3
    figure = result_figure(result, [])
    assert collisions(figure) == []
    names = [ax.get_title().splitlines()[0] for ax in maps(figure)]
    assert names == ["slice at z = −0.12", "slice at y = 0.12", "slice at x = 0.88"]
    # The last plane lies in the wall, and the others pass through the cavity.
    painted = [is_painted(ax, (0.7, 0.6), (0, 0)) for ax in maps(figure)]
    assert painted == [[True, False], [True, False], [True, True]]
    assert figure.axes[0].get_legend_handles_labels()[1] == ["electrodes", "highest score"]


def test_slices_beside_a_minimum_on_the_boundary_cut_the_tissue():
    figure = result_figure(failed_gradient(SHELL), [])
    assert collisions(figure) == []
    assert [is_painted(ax, (0, 0)) for ax in maps(figure)] == 3 * [[True]]


@pytest.mark.parametrize("method", ["gradient", "resolution"])
def test_a_hole_is_not_painted(method):
    figure = result_figure(failed_gradient(RING), []) if method == "gradient" else resolution_figure(resolution(RING))
    assert collisions(figure) == []
    assert {tuple(is_painted(ax, (0, 0.75), (0, 0.4), (0.9, 0.9))) for ax in maps(figure)} == {(True, False, False)}


def test_a_slice_keeps_the_height_of_a_peak():
    scores = fit(SHELL, highest=4)._scene.evidence()
    assert Slice(SHELL, scores.points[0], PLANES[0]).sampled(scores)[2].max() == pytest.approx(4, rel=0.03)
