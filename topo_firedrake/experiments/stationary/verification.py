"""The hand-derived adjoint against pyadjoint, which differentiates the forward solve by itself."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np

from ...fem.meshes import filled
from ...fem.sampling import probe
from ...fem.taping import PointMisfit, taped_solve, taping
from ...gradient.algorithms import total_weight
from ...gradient.taylor import TAYLOR_STEPS, bump, relative_error, taylor_order
from ...model.results import Verification
from ...parallel import joined, total
from ...physics.medium import load
from ...progress import Progress
from .adjoint import gradient_density
from .gradient import GradientMethod, Term

# A difference of this fraction of the potential keeps ten digits in the misfit.
_VISIBLE = 1e-2


def verify(method: GradientMethod, terms: Sequence[Term], progress: Progress) -> Verification:
    """Compare the derivatives of Σ αᵢ Jᵢ, over all sources and patches, by each source and by a relaxed indicator."""
    forward, grid = method.forward, method.grid
    cells = forward.medium.indicator.function_space()
    indicator, extras = fd.Function(cells), [fd.Function(forward.space) for _ in terms]
    medium, test = replace(forward.medium, indicator=indicator), fd.TestFunction(forward.space)
    adjoints, density, misfit = {}, fd.Cofunction(cells.dual()), ad.AdjFloat(0)
    samplers = {term.patches.points.tobytes(): term.patches.points for term in terms}
    misfits = {key: PointMisfit(grid, points) for key, points in samplers.items()}
    with taping():
        controls = [ad.Control(control) for control in (indicator, *extras)]
        for term, extra in zip(terms, extras, strict=True):
            sampler = misfits[term.patches.points.tobytes()]
            u = grid.function(term.state.dat.data_ro)
            taped_solve(forward.residual_form(term.source, u, test, medium) - load(extra, test, forward.dx), u)
            shares = term.weights / total_weight(terms) if term.weights.any() else np.ones(term.patches.count)
            weights, difference = term.patches.weights * shares[term.patches.patch], _visible_difference(term)
            misfit = misfit + sampler(u, weights, difference)
            with ad.stop_annotating():
                method.adjoint.linearise(u)
                values = method.adjoint.solve(probe(grid, sampler.points), (weights * difference)[:, None])[:, 0]
                adjoints[term.source] = grid.function(values)
                integrand = gradient_density(medium, medium.contrast, u, adjoints[term.source])
                density.dat.data[:] += fd.assemble(integrand * fd.TestFunction(cells) * forward.dx).dat.data_ro
        reduced = ad.ReducedFunctional(misfit, controls)
        with ad.stop_annotating():
            by_indicator, *by_source = reduced.derivative()
            riesz = method.adjoint.projection.solve(np.column_stack([dual.dat.data_ro for dual in by_source]))
            pairs = zip(adjoints.items(), riesz.T, strict=True)
            errors = {f"source {name}": relative_error(grid, w.dat.data_ro, theirs) for (name, w), theirs in pairs}
            errors["indicator"] = relative_error(grid, density.dat.data_ro, by_indicator.dat.data_ro)
            return Verification(errors, _taylor_orders(method, reduced, density, adjoints, progress))


def _visible_difference(term: Term) -> np.ndarray:
    """The derivatives are linear in U - u_meas, so one that rounding would swamp is scaled up."""
    difference = term.patches.interpolation @ term.difference
    least = _VISIBLE * joined(term.state.comm, np.abs(term.state.dat.data_ro).max(keepdims=True, initial=0)).max()
    size = np.abs(difference).max()
    return difference * max(1, least / size) if size > 0 else np.full(len(difference), least)


def _taylor_orders(
    method: GradientMethod,
    reduced: ad.ReducedFunctional,
    density: fd.Cofunction,
    adjoints: Mapping[str, fd.Function],
    progress: Progress,
) -> dict[str, float]:
    """The rates at which J(h) - J(0) - h dJ falls, with the hand-derived dJ."""
    forward = method.forward
    comm, domain, cells = forward.grid.comm, forward.case.domain, density.function_space().dual()
    misfit, wave = float(reduced.functional), bump(cells, domain)
    # Each source changes by its own projection, which a narrow one cannot slip through.
    projected = method.adjoint.projection.solve(np.column_stack([forward.load(name) for name in adjoints]))
    changes = [forward.grid.function(column) for column in projected.T]
    by_sources = sum(fd.assemble(f * w * forward.dx) for f, w in zip(changes, adjoints.values(), strict=True))
    slopes = {"sources": by_sources, "indicator": total(comm, np.array([density.dat.data_ro @ wave]))[0]}
    orders = {}
    for name, slope in slopes.items():
        remainders = []
        for step in progress.over(TAYLOR_STEPS, f"Taylor test, {name}"):
            of_bump, of_sources = (step, 0) if name == "indicator" else (0, step)
            extras = [filled(forward.space, of_sources * change.dat.data_ro) for change in changes]
            remainders.append(abs(reduced([filled(cells, of_bump * wave), *extras]) - misfit - step * slope))
        orders[name] = taylor_order(np.array(remainders))
    return orders
