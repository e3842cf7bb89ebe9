"""The hand-derived adjoint against pyadjoint, which differentiates the forward solve by itself."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np

from ..errors import ComputationError
from ..fem.meshes import Discretisation, filled, positions
from ..fem.sampling import into_cells, probe
from ..fem.solvers import preset
from ..geometry.trees import search_tree
from ..model.results import Verification
from ..parallel import joined, total
from ..physics.stationary import forms
from ..physics.stationary.forward import Forward
from ..progress import Progress
from .algorithms import GradientMethod, Term, total_weight

_TAYLOR_STEPS = (0.01, 0.005, 0.0025)


@contextmanager
def taping() -> Iterator[None]:
    """Record on a tape of our own, and leave the caller's as it was."""
    with ad.stop_annotating(), ad.set_working_tape():
        ad.continue_annotation()
        try:
            yield
        except fd.ConvergenceError as error:
            raise ComputationError(f"a solve on pyadjoint's tape failed: {error}") from None
        finally:
            ad.pause_annotation()


def taped_solve(forward: Forward, form: Any, u: Any) -> None:
    """Firedrake's own Newton solver, which shares no code with ours."""
    options = {**preset(forward.jacobian, forward.case.domain.dim), "snes_lag_preconditioner": 1, "ksp_rtol": 1e-12}
    options.update(snes_rtol=1e-30, snes_atol=0, snes_stol=1e-8)
    fd.solve(form == 0, u, solver_parameters=options)


class PointMisfit:
    """½ Σ weights (u - measured)² on a vertex-only mesh, which pyadjoint can follow."""

    def __init__(self, grid: Discretisation, points: np.ndarray) -> None:
        self.points = into_cells(grid, points)
        unique, self._copies = np.unique(self.points, axis=0, return_inverse=True)
        self._cloud = fd.VertexOnlyMesh(grid.mesh, unique)
        self._space = fd.FunctionSpace(self._cloud, "DG", 0)
        self._order = search_tree(unique).query(self._cloud.coordinates.dat.data_ro.reshape(-1, unique.shape[1]))[1]

    def __call__(self, u: Any, weights: np.ndarray, residual: np.ndarray) -> Any:
        """The misfit to the data from which u now differs by `residual`."""
        sampled = fd.assemble(fd.interpolate(u, self._space))
        summed = np.bincount(self._copies, weights)
        mean = np.bincount(self._copies, weights * residual) / np.where(summed > 0, summed, 1)
        measured = filled(self._space, sampled.dat.data_ro - mean[self._order])
        weight = filled(self._space, summed[self._order])
        return fd.assemble(0.5 * weight * (sampled - measured) ** 2 * fd.dx(domain=self._cloud))


def verify(method: GradientMethod, terms: Sequence[Term], progress: Progress) -> Verification:
    """Compare the derivatives of Σ αᵢ Jᵢ, over all sources and patches, by each source and by a relaxed indicator."""
    forward, grid = method.forward, method.grid
    cells = forward.medium.indicator.function_space()
    indicator, extras = fd.Function(cells), [fd.Function(forward.space) for _ in terms]
    medium, test = replace(forward.medium, indicator=indicator), fd.TestFunction(forward.space)
    adjoints, density, misfit = [], fd.Cofunction(cells.dual()), ad.AdjFloat(0)
    samplers = {term.patches.points.tobytes(): term.patches.points for term in terms}
    misfits = {key: PointMisfit(grid, points) for key, points in samplers.items()}
    with taping():
        controls = [ad.Control(control) for control in (indicator, *extras)]
        for term, extra in zip(terms, extras, strict=True):
            sampler = misfits[term.patches.points.tobytes()]
            u = grid.function(term.state.dat.data_ro)
            taped_solve(
                forward, forward.residual_form(term.name, u, test, medium) - forms.load(extra, test, forward.dx), u
            )
            shares = term.weights / total_weight(terms) if term.weights.any() else np.ones(term.patches.count)
            weights, residual = term.patches.weights * shares[term.patches.patch], _visible_residual(term)
            misfit = misfit + sampler(u, weights, residual)
            with ad.stop_annotating():
                method.adjoint.linearise(u)
                values = method.adjoint.solve(probe(grid, sampler.points), (weights * residual)[:, None])[:, 0]
                adjoints.append(grid.function(values))
                integrand = forms.gradient_density(medium, medium.contrast, u, adjoints[-1])
                density.dat.data[:] += fd.assemble(integrand * fd.TestFunction(cells) * forward.dx).dat.data_ro
        reduced = ad.ReducedFunctional(misfit, controls)
        with ad.stop_annotating():
            by_indicator, *by_source = reduced.derivative()
            riesz = method.adjoint.projection.solve(np.column_stack([dual.dat.data_ro for dual in by_source]))
            errors = {
                f"source {term.name}": relative_error(grid, adjoint.dat.data_ro, column)
                for term, adjoint, column in zip(terms, adjoints, riesz.T, strict=True)
            }
            errors["indicator"] = relative_error(grid, density.dat.data_ro, by_indicator.dat.data_ro)
            return Verification(
                errors, _taylor_orders(forward, terms, reduced, float(misfit), density, adjoints, progress)
            )


def _visible_residual(term: Term) -> np.ndarray:
    """The derivatives are linear in the residual, so one that rounding would swamp is scaled up."""
    residual = term.patches.interpolation @ term.residual
    least = 1e-2 * joined(term.state.comm, np.abs(term.state.dat.data_ro).max(keepdims=True, initial=0)).max()
    size = np.abs(residual).max()
    return residual * max(1, least / size) if size > 0 else np.full(len(residual), least)


def _taylor_orders(
    forward: Forward,
    terms: Sequence[Term],
    reduced: Any,
    misfit: float,
    density: Any,
    adjoints: list[Any],
    progress: Progress,
) -> dict[str, float]:
    """The rates at which J(h) - J(0) - h dJ falls, with the hand-derived dJ."""
    comm, domain, cells = forward.grid.comm, forward.case.domain, density.function_space().dual()
    wave = np.sin(2 * np.sum(positions(cells).dat.data_ro - domain.bounds[0], axis=1) / domain.half_width)
    bump = filled(cells, 0.5 + 0.5 * wave)
    changes = [fd.Function(forward.space).interpolate(forward.source(term.name)) for term in terms]
    slopes = {
        "sources": sum(fd.assemble(change * w * forward.dx) for change, w in zip(changes, adjoints, strict=True)),
        "indicator": total(comm, np.array([density.dat.data_ro @ bump.dat.data_ro]))[0],
    }
    orders = {}
    for name, slope in slopes.items():
        remainders = []
        for step in progress.over(_TAYLOR_STEPS, f"Taylor test, {name}"):
            factors = [step * (name == "indicator"), *[step * (name == "sources")] * len(terms)]
            values = [
                filled(f.function_space(), k * f.dat.data_ro) for k, f in zip(factors, [bump, *changes], strict=True)
            ]
            remainders.append(abs(reduced(values) - misfit - step * slope))
        orders[name] = float(np.log2(np.divide(remainders[:-1], remainders[1:])).min())
    return orders


def relative_error(grid: Discretisation, ours: np.ndarray, reference: np.ndarray) -> float:
    squares = total(grid.comm, np.array([np.sum((ours - reference) ** 2), np.sum(reference**2)]))
    return float(np.sqrt(squares[0] / squares[1]))
