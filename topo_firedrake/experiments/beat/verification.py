"""A beat's hand-derived adjoint against pyadjoint, which differentiates Firedrake's own solves of the same steps."""

from collections.abc import Sequence
from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np
from ufl.core.expr import Expr

from ...fem.meshes import filled
from ...fem.solvers import preset
from ...fem.taping import taping
from ...gradient.fields import projection
from ...gradient.taylor import TAYLOR_STEPS, bump, relative_error, taylor_order
from ...model.results import Verification
from ...parallel import total
from ...physics.medium import diffusion, load
from ...progress import Progress
from . import forms
from .backward import BeatAdjoint
from .forward import BeatForward
from .gradient import BeatGradient, BeatPart
from .kernel import AHEAD, LEAD, ORDER, PAST
from .stepping import March, System

# The tape keeps every state and is slow, so it takes only the first steps of a beat: the pulse, and the front's start.
_STEPS = 40
# Each sample is loaded at each step by at least this share of the largest load, as the front reaches few so early.
_VISIBLE = 0.01
# The Taylor tests' changes are this much smaller than a stationary case's, as a threshold amplifies them.
_GENTLER = 0.1


def verify_beat(method: BeatGradient, terms: Sequence[BeatPart], progress: Progress) -> Verification:
    """Compare the derivatives of J, by each source and by a relaxed indicator.

    J weighs the samples' potentials by the strongest stretch of the misfit, on which an adjoint depends linearly.
    """
    forward, grid, medium = method.forward, method.grid, method.forward.medium
    cells, riesz = medium.indicator.function_space(), projection(forward)
    adjoint, errors, densities = BeatAdjoint(forward, medium.contrast, cells), {}, []
    loads = {term.source: _stretch(term.loads) for term in terms}
    slopes = {"sources": 0.0}
    with forward.system(method.step) as system:
        for name in progress.over(list(loads), "sources"):
            density, by_load = adjoint.derivatives(system, forward.load(name), method.sampling, loads[name])
            weights = riesz.solve(forward.own((method.sampling.T @ loads[name]).T).T)
            by_indicator, by_source = _by_pyadjoint(forward, system, name, weights)
            errors[f"source {name}"] = relative_error(grid, forward.own(by_load), riesz.solve(by_source[:, None])[:, 0])
            densities.append((density, by_indicator))
            slopes["sources"] += by_load @ forward.load(name)
    density, reference = np.sum(densities, axis=0)
    errors["indicator"] = relative_error(grid, density, reference)
    change = bump(cells, forward.case.domain)
    slopes["indicator"] = total(grid.comm, np.array([density @ change]))[0]

    def misfit(of_sources: float, of_indicator: float) -> float:
        medium.indicator.dat.data_wo[:] = of_indicator * change
        with forward.system(method.step) as system:
            marches = {name: March(system, (1 + of_sources) * forward.load(name)) for name in loads}
            steps = ((name, column) for name, own in loads.items() for column in own.T[1:])
            return sum(column @ method.sampling @ marches[name].advance()[0] for name, column in steps)

    start, orders = misfit(0, 0), {}
    for name, slope in slopes.items():
        sizes = _GENTLER * np.array(TAYLOR_STEPS)
        moved = [misfit(size, 0) if name == "sources" else misfit(0, size) for size in sizes]
        orders[name] = taylor_order(np.abs(np.array(moved) - start - sizes * slope))
    return Verification(errors, orders)


def _stretch(loads: np.ndarray) -> np.ndarray:
    start = np.convolve(np.sum(loads**2, axis=0), np.ones(_STEPS), "valid").argmax()
    return loads[:, start : start + _STEPS] / (np.abs(loads).max() or 1) + _VISIBLE


def _by_pyadjoint(forward: BeatForward, system: System, name: str, weights: np.ndarray) -> list[np.ndarray]:
    """The derivatives of Σ ∫ weight u over the steps, by the indicator and by a further source."""
    space, dx, kinetics, step = forward.space, forward.dx, forward.kinetics, fd.Constant(system.step)
    indicator, extra = fd.Function(forward.medium.indicator.function_space()), fd.Function(space)
    medium = replace(forward.medium, indicator=indicator)
    pulse = fd.Function(fd.FunctionSpace(forward.grid.mesh, "R", 0))
    past = [(fd.Function(space), fd.Function(space)) for _ in range(ORDER)]
    u, w, trial, test = fd.Function(space), fd.Function(space), fd.TrialFunction(space), fd.TestFunction(space)

    def summed(factors: np.ndarray, values: Sequence[Expr]) -> Expr:
        return sum(float(factor) * value for factor, value in zip(factors, values, strict=True))

    rate = (LEAD * trial - summed(PAST, [own[0] for own in past])) / step
    current = summed(AHEAD, [kinetics.current(*own) for own in past])
    form = (
        forms.capacity(rate, test, dx) + diffusion(medium, trial, test, dx) + forms.reaction(medium, current, test, dx)
    )
    form -= forward.loads.form(name, pulse * test) + load(extra, pulse * test, dx)
    recovery = summed(PAST, [own[1] for own in past]) + step * summed(AHEAD, [kinetics.growth(*own) for own in past])
    options = preset(space.dim(), u.comm.size, forward.case.domain.dim) | {"ksp_rtol": 1e-13}
    with taping():
        controls, misfit = [ad.Control(indicator), ad.Control(extra)], ad.AdjFloat(0)
        problem = fd.LinearVariationalProblem(fd.lhs(form), fd.rhs(form), u)
        solver = fd.LinearVariationalSolver(problem, solver_parameters=options)
        for number in range(1, weights.shape[1]):
            pulse.assign(system.pulse(number))
            solver.solve()
            w.interpolate(recovery / LEAD)
            for older, newer in zip(past[::-1], [*past[-2::-1], (u, w)], strict=True):
                for target, source in zip(older, newer, strict=True):
                    target.assign(source)
            misfit = misfit + fd.assemble(filled(space, weights[:, number]) * u * dx)
        with ad.stop_annotating():
            return [dual.dat.data_ro.copy() for dual in ad.ReducedFunctional(misfit, controls).derivative()]
