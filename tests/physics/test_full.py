from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np
import pytest
from support import unit_disc

import topo_firedrake as tf
from topo_firedrake.api.runtime import Runtime
from topo_firedrake.fem.motions import mesh_motions
from topo_firedrake.fem.sampling import probe
from topo_firedrake.fem.taping import PointMisfit, taped_solve, taping
from topo_firedrake.geometry.sizing import Sizing
from topo_firedrake.geometry.surface import Surface
from topo_firedrake.inference.lesions.outline import OutlineLesion
from topo_firedrake.physics.stationary.full import state_derivatives


def test_the_shape_derivative_agrees_with_pyadjoint_and_a_taylor_test():
    random = np.random.default_rng(0)
    disc = OutlineLesion.disc(Surface.polygon(tf.Disc(1).boundary_points(60)), np.array([0.2, 0.1]), 0.3).freed()
    outline = disc.moved(0.003 * random.normal(size=len(disc.scales)), 0)
    case, direction = replace(unit_disc(), sources={"f": "x + y^2"}), 0.05 * random.normal(size=len(disc.scales))
    with Runtime().forward(case, Sizing(0.25, 3), [outline.polygon]) as forward:
        mesh, state = forward.grid.mesh, forward.solve("f")
        misfit, residual = PointMisfit(forward.grid, case.domain.boundary_points(30)), 0.1 * random.normal(size=30)
        motions = mesh_motions(forward.grid, case.domain, [outline])
        ours = residual @ probe(forward.grid, misfit.points)(state_derivatives(forward, "f", state, motions))
        with taping():
            shift = fd.Function(mesh.coordinates.function_space())
            mesh.coordinates.assign(mesh.coordinates + shift)
            taped_solve(forward.residual_form("f", state, fd.TestFunction(forward.space)), state)
            reduced = ad.ReducedFunctional(misfit(state, np.ones(30), residual), ad.Control(shift))
            with ad.stop_annotating():
                assert reduced.derivative().dat.data_ro.ravel() @ motions == pytest.approx(
                    ours, abs=1e-8 * np.abs(ours).max()
                )
                along = fd.Function(shift.function_space(), val=(motions @ direction).reshape(-1, 2))
                assert ad.taylor_test(reduced, shift, along, dJdm=ours @ direction) > 1.9


def test_the_derivative_by_a_contrast_agrees_with_pyadjoint():
    case, shapes = replace(unit_disc(), sources={"f": "x + y^2"}), [tf.Disc(0.2, (x, 0.1)) for x in (-0.4, 0.4)]
    with Runtime().forward(
        case, Sizing(0.25, 3), shapes, lambda points: np.where(points[:, 0] > 0, 0.3, 0.1)
    ) as forward:
        grid, state, inside = forward.grid, forward.solve("f"), forward.medium.inside
        misfit, residual = PointMisfit(grid, case.domain.boundary_points(30)), np.sin(np.arange(30))
        right, still = (
            grid.by_cell(grid.simplices.centroids[:, 0] > 0),
            np.zeros((grid.mesh.coordinates.dat.data.size, 1)),
        )
        _, ours = residual @ probe(grid, misfit.points)(state_derivatives(forward, "f", state, still, [right]))
        with taping():
            taped_solve(forward.residual_form("f", state, fd.TestFunction(forward.space)), state)
            reduced = ad.ReducedFunctional(misfit(state, np.ones(30), residual), ad.Control(inside))
            with ad.stop_annotating():
                assert ours == pytest.approx(0.3 * reduced.derivative().dat.data_ro @ right.dat.data_ro, rel=1e-7)
