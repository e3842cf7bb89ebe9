"""Outlines of inclusions that are not small."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..formats.files import PathLike
from ..geometry.points import equivalent_radius
from ..geometry.simplices import SimplexMesh
from ..inference.lesions.outline import Outline
from ..inference.likelihood import outline_weights
from ..inference.outlining import Reconstruction, Stopped
from ..inference.uncertainty import unexplained
from ..model import checks
from ..model.case import Case
from ..model.placement import Placement
from ..model.results import Inclusion, Result
from ..parallel import Comm, any_rank
from ..physics.stationary.sizing import default_sizing
from .inputs import Data, Readings, Runtime, as_case
from .location import Locator

MOST_SOLVES = 100


def recover_shape(
    case: Case | PathLike,
    data: Data,
    *,
    sources: Sequence[str] | None = None,
    max_solves: int = MOST_SOLVES,
    callback: Callable[[Result], None] | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Result:
    """Recover each inclusion's outline in 2D, starting from the fit.

    `callback` gets the best result so far after each solve. On Ctrl-C, or after `max_solves`, that result is
    returned with details["finished"] false.
    """
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    if case.domain.dim != 2:
        raise InputError("outlines are recovered in 2D only, and this case is 3D; use locate for the position and size")
    checks.whole("max_solves", max_solves, 1, limits.SOLVES)
    readings = Readings.of(data, case.sources, sources)
    if isinstance(case.domain, SimplexMesh) and case.native_mesh is not None:  # outlines need meshes of their own
        if any(hasattr(formula, "ufl_shape") for formula in (*case.sources.values(), case.tissue.fibre)):
            raise InputError("outlines need meshes of their own, so give the sources and the fibres as text, not UFL")
        runtime = Runtime(case.native_mesh.comm, solver_options, progress)
        case = replace(case, domain=replace(case.domain, native=None))
    case = Placement.of(case, readings.data).case
    with _interruptions() as interrupted:
        located, assessment = Locator(case, runtime).fit(readings)
        from ..physics.stationary.full import MeshedOutlines

        fit, sizing, shown = assessment.fit, default_sizing(case), runtime.progress(case)
        # One degree below the fit's: that is the error which its estimate measures.
        sizing = replace(sizing, degree=case.mesh.degree or max(sizing.degree - 1, 2))
        model = MeshedOutlines(
            partial(runtime.forward, case, sizing), readings.sources, case.domain.project(fit.model.samples)
        )
        start = [Outline.through(found.boundary()) for found in located.inclusions]
        notes = [warning for warning in located.warnings if not start or warning not in assessment.warnings(False)]
        summarise = partial(_summary, replace(located, warnings=notes), start)

        def report(run: Reconstruction) -> None:
            assert run.best is not None
            shown.say(
                f"solve {len(run.history)}: {len(run.best.outlines)} inclusion(s), misfit {run.best.misfit:.3f} × noise"
            )
            if callback is not None:
                callback(summarise(run, "it is still running"))
            if any_rank(runtime.comm(case), bool(interrupted)):
                raise Stopped("it was interrupted")
            if len(run.history) >= max_solves:
                raise Stopped(f"it reached its limit of {max_solves} solves")

        run = Reconstruction(model, case.domain, fit, outline_weights(fit, case.noise, assessment.spread), report)
        try:
            if start:
                run.run(start)
        except Stopped as reason:
            return summarise(run, str(reason))
        return summarise(run, None)


def _summary(located: Result, start: Sequence[Outline], run: Reconstruction, unfinished: str | None) -> Result:
    best, warnings = run.best, list(located.warnings)
    details = {key: located.details[key] for key in ("data", "sources", "misfit", "projection_distance")}
    details |= {"finished": unfinished is None, "solves": len(run.history), "history": list(run.history)}
    scene = replace(located._scene, start=[outline.vertices for outline in start])
    if best is None:
        return Result("shape", [], warnings, details, scene)
    strength = np.linalg.norm(run.weights.whiten(best.signal))
    if unfinished:
        warnings.append(f"the reconstruction is unfinished, as {unfinished}; this is its best iterate")
    elif unexplained(run.fit.model, run.weights, best.residual, 0) > 0.01 * strength:
        warnings.append(
            "the outlines do not explain the data: the misfit is more than noise. "
            "Check the tissue, the sources and any stated noise"
        )
    inclusions = [
        Inclusion(
            np.array(shape.center),
            float(equivalent_radius(shape.measure, 2)),
            outline=np.array(shape.vertices),
            area=shape.measure,
        )
        for shape in sorted((outline.polygon for outline in best.outlines), key=lambda shape: -shape.measure)
    ]
    return Result("shape", inclusions, warnings, {**details, "misfit": best.misfit}, replace(scene, fitted=best.signal))


@contextmanager
def _interruptions() -> Iterator[list[int]]:
    """Note the first Ctrl-C or SIGTERM for the loop to act on: an exception in mid-solve would strand other ranks."""
    received: list[int] = []
    previous = {}

    def note(number: int, _: Any) -> None:
        if received:
            raise KeyboardInterrupt
        received.append(number)

    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            with suppress(TypeError):  # a handler set outside Python cannot be put back
                signal.signal(number, handler)
