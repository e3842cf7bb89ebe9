"""Potentials and boundary data for a case's inclusions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..formats.files import PathLike, require_writable
from ..formats.paraview import write_series, write_vtu
from ..model import checks
from ..model.case import Case
from ..model.measurements import Measurements, with_noise
from ..model.placement import Placement
from ..model.tissue import UNKNOWN
from ..model.voltages import Voltages
from ..parallel import Comm, on_root
from ..physics.beat.frames import Frames, frame_times
from ..physics.beat.sizing import beat_of
from ..physics.beat.sizing import simulation_sizing as beat_sizing
from ..physics.stationary.sizing import simulation_sizing
from .currents import simulated_currents, solved_currents
from .inputs import Data, as_case, as_points, caution_about_mesh, schema_of
from .runtime import Runtime

if TYPE_CHECKING:
    from firedrake import Function

    from ..physics.beat.forward import BeatForward
    from ..physics.beat.running import Run

# A file is named after so many of its source's characters.
_LONGEST_STEM = 40


def _simulable(case: Case | PathLike) -> Case:
    case = as_case(case)
    if case.inclusions and case.tissue.inclusion_conductivity == UNKNOWN:
        raise InputError(f'[tissue] inclusion_conductivity is "{UNKNOWN}"; give a number to simulate the inclusions')
    caution_about_mesh(case)
    return case


def solve(
    case: Case | PathLike, *, comm: Comm = None, solver_options: Mapping[str, object] | None = None
) -> dict[str, "Function"]:
    """The potential for each source, with the case's inclusions in place, as a Firedrake Function.

    For a beat it is the activation time, and NaN where the tissue stays at rest. With currents it is
    that of a unit current into each electrode, which all return alike.
    """
    case = _simulable(case)
    if case.has_currents:
        return solved_currents(case, Runtime(comm, solver_options))
    if case.beat is not None:
        with Runtime(comm, solver_options).beat(case, beat_sizing(case), case.inclusions) as beating:
            from ..physics.beat.simulation import simulated

            return _activation(beating, simulated(beating, case.domain.boundary_points(1), None))
    with Runtime(comm, solver_options).forward(case, simulation_sizing(case), case.inclusions) as forward:
        return {name: forward.solve(name) for name in case.sources}


def simulate(
    case: Case | PathLike,
    *,
    at: Data | np.ndarray | None = None,
    noise: float = 0.0,
    seed: int | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
    fields: PathLike | None = None,
) -> Measurements | Voltages:
    """A recording at the case's electrodes, or at the places and times in `at`; with currents, for its rows.

    `noise` is the paper's p: each value is multiplied by a number drawn evenly between 1 - p/2 and 1 + p/2.
    A beat is also written into the folder `fields`, for ParaView.
    """
    case = _simulable(case)
    if checks.non_negative("noise", noise) > 1:
        raise InputError(f"noise is a fraction, so {noise:g} means {noise:.0%}; for {noise:g}% give {noise / 100:g}")
    if seed is not None:
        checks.whole("seed", seed, 0, limits.SEED)
    if fields is not None and case.beat is None:
        raise InputError("fields are written for a beat alone; locate writes those of a stationary case")
    schema, runtime = schema_of(case), Runtime(comm, solver_options, progress)

    def noisy(values: np.ndarray) -> np.ndarray:
        return on_root(runtime.comm(case), lambda: with_noise(values, noise, np.random.default_rng(seed)))

    if case.has_currents:
        voltages = simulated_currents(case, runtime, at)
        return replace(voltages, voltage=noisy(np.asarray(voltages.voltage)))
    if at is None and schema.layout is None:
        with located("[electrodes]"):
            at = case.electrodes.on(case.domain)
    layout = as_points(at, schema)
    if case.beat is None:
        rows, values = (
            Measurements(layout.points_in(case.domain.dim), {}, layout.electrodes),
            _potentials(case, layout, runtime),
        )
    else:
        frames = Frames.of(case.beat, layout, case.domain.dim)
        rows, values = frames.rows, _beats(case, frames, runtime, None if fields is None else Path(fields))
    return replace(rows, values=dict(zip(case.sources, noisy(values), strict=True)), name="data")


def _potentials(case: Case, layout: Measurements, runtime: Runtime) -> np.ndarray:
    placement, shown = Placement.of(case, layout), runtime.progress(case)
    runtime.comm(case)  # this starts Firedrake on these ranks alone
    from ..physics.stationary.simulation import simulated

    return simulated(placement.case, placement.points, runtime.forward, shown)


def _beats(case: Case, frames: Frames, runtime: Runtime, folder: Path | None) -> np.ndarray:
    placement, times = Placement.of(case, frames.layout), None if folder is None else frame_times(beat_of(case))
    if folder is not None:
        require_writable(folder, folder=True)
    with runtime.beat(placement.case, beat_sizing(case), case.inclusions) as forward:
        from ..physics.beat.simulation import simulated

        if folder is None or times is None:
            runs = simulated(forward, placement.points, frames.end)
        else:
            runs = _written(forward, placement.points, frames.end, times, folder)
    return frames.read([run.traces[0] for run in runs], runs[0].step)


def _written(
    forward: "BeatForward", points: np.ndarray, end: float | None, times: np.ndarray, folder: Path
) -> list["Run"]:
    """The beats, each also as a series of frames; and a file of their activation times."""
    from ..fem.export import gathered
    from ..physics.beat.simulation import simulated

    mesh = gathered(forward.grid, {})
    stems = [
        re.sub(r"[^\w-]+", "_", f"{number}-{name}")[:_LONGEST_STEM]
        for number, name in enumerate(forward.case.sources, 1)
    ]
    files = [[folder / stem / f"{frame:06}.vtu" for frame in range(len(times))] for stem in stems]

    def write(source: int, frame: int, potential: np.ndarray) -> None:
        write_vtu(files[source][frame], mesh.points, mesh.cells, {"u": potential.astype(np.float32)})

    def finish() -> None:
        for stem, own in zip(stems, files, strict=True):
            write_series(folder / f"{stem}.pvd", times.tolist(), own)
        maps = {f"T {name}": run.activation for name, run in zip(forward.case.sources, runs, strict=True)}
        write_vtu(folder / "activation.vtu", mesh.points, mesh.cells, maps)

    runs = simulated(forward, points, end, times, write)
    on_root(forward.grid.comm, finish)
    return runs


def _activation(forward: "BeatForward", runs: Sequence["Run"]) -> dict[str, "Function"]:
    pairs = zip(forward.case.sources, runs, strict=True)
    return {name: forward.grid.function(forward.own(run.activation), name) for name, run in pairs}
