import numpy as np
import pytest
from matplotlib.figure import Figure
from support import detector, files

import topo_firedrake as tf
from topo_firedrake.reports.convergence import draw_convergence
from topo_firedrake.reports.results import result_figure


def test_a_results_figure_draws_the_estimate_the_truth_and_the_interval_where_they_are():
    result, truth = detector("noisy").locate(files("noisy")[1]), tf.Disc(0.1, (-0.5, 0.2))
    (found,), panels = result.inclusions, result_figure(result, [truth]).axes
    curves = {line.get_label(): line.get_xydata() for line in panels[0].lines}
    assert np.linalg.norm(curves["estimate"] - found.center, axis=1) == pytest.approx(found.radius)
    assert truth.depth(curves["true outline"]) == pytest.approx(0, abs=1e-12)
    (ring,) = (patch for ax in panels for patch in ax.patches if patch.get_label() == "95% interval of the size")
    radii = np.linalg.norm(ring.get_xy() - found.center, axis=1)
    assert (radii.min(), radii.max()) == pytest.approx(found.radius_interval)


def test_a_flat_convergence_stays_clear_of_the_top():
    draw_convergence(ax := Figure().subplots(), [1.008, 1.007, 1.007])
    assert ax.get_ylim()[1] > 1.1
