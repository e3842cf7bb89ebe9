"""Turning what callers pass, paths or objects, into checked input."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import Caution, InputError, located
from ..formats.data_file import read_layout, read_measurements
from ..formats.detector_file import is_archive
from ..formats.files import PathLike
from ..formats.tables.table import Schema
from ..formats.voltage_file import read_voltages
from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..model import checks
from ..model.measurements import Measurements, usable
from ..model.placement import Notes
from ..model.results import Result
from ..model.timing import NO_TIMES, timed, untimed, without_times
from ..model.tolerances import EXACT
from ..model.voltages import Voltages, adjacent

if TYPE_CHECKING:
    from ..model.case import Case, Noise

Data = Measurements | Voltages | PathLike

# Below the first rate the threshold's tails are lost to rounding, and above the second most finds would be false.
_LEAST_RATE, _HIGHEST_RATE = 1e-9, 0.2


def as_case(case: "Case | PathLike", *, exact: bool = False) -> "Case":
    from ..formats.case_file import read_case
    from ..model.case import Case

    if exact:
        return replace(as_case(case), tolerances=EXACT)
    if isinstance(case, str | os.PathLike):
        if is_prepared(case):
            raise InputError(f"{case}: this needs the case file; a prepared file serves the fit and resolution alone")
        return read_case(case)
    if not isinstance(case, Case):
        raise InputError(f"the case must be a Case or the path of a case file, not {type(case).__name__}")
    if isinstance(case.domain, Shape):
        return case
    from ..fem.meshes import describe

    return replace(case, domain=describe(case.domain))


def caution_about_mesh(case: "Case") -> None:
    """For calls whose answer has no warnings of its own, to which those from reading the mesh could be added."""
    for text in case.domain.warnings if isinstance(case.domain, SimplexMesh) else ():
        warnings.warn(text, Caution, stacklevel=3)


def schema_of(case: "Case") -> Schema:
    """What the case says of its data. This reads its electrodes' file."""
    schema = Schema(list(case.sources), list(case.sources), case.domain.dim)
    if (beat := case.beat) is not None:
        schema = replace(schema, is_timed=beat.has_traces, interval=beat.interval, is_activation=not beat.has_traces)
    if case.electrodes.file is None:
        return schema
    with located("[electrodes] file"):
        layout = read_layout(case.electrodes.file, schema)
        with located(layout.name):
            return replace(schema, layout=replace(layout, points=layout.points_in(case.domain.dim)))


def as_data(data: Data, schema: Schema) -> Measurements:
    if isinstance(data, str | os.PathLike):
        return read_measurements(data, schema)
    if isinstance(data, Voltages):
        raise InputError("Voltages are for electrode currents; the case needs reaction = 0 and [electrodes] width")
    if not isinstance(data, Measurements):
        raise InputError("the data must be a path, or Measurements(points, {source: values})")
    return data


def as_usable(data: Data, schema: Schema) -> tuple[Measurements, list[str]]:
    """The readings that are wanted, with times if and only if the schema is timed; and warnings."""
    data, wanted = as_data(data, schema), schema.wanted or ()
    with located(data.name):
        data = (
            timed(data, schema.sources, wanted)
            if schema.is_timed
            else untimed(data, schema.sources, schema.is_activation)
        )
        if schema.is_timed and data.times is None:
            raise InputError(NO_TIMES.format(remedy="give Measurements its times, one for each row"))
    return usable(data, wanted, schema.is_activation)


def as_points(points: Data | np.ndarray | None, schema: Schema) -> Measurements:
    """With None, the case's own."""
    if points is None:
        if schema.layout is None:
            raise InputError("the electrodes' positions are missing; give POINTS, or add [electrodes] file to the case")
        return schema.layout
    if isinstance(points, Measurements | Voltages | str | os.PathLike):
        given = as_data(points, replace(schema, wanted=()))
        with located(given.name):
            return timed(given, schema.sources, ()) if schema.is_timed else without_times(given)
    return Measurements(points, name="points")


def is_prepared(case: "Case | PathLike") -> bool:
    return isinstance(case, str | os.PathLike) and is_archive(Path(case))


def check_resolution_options(radius: float | None, rate: float, noise: "Noise | None", remedy: str = "") -> None:
    check_fit_options(None, rate)
    if radius is not None:
        checks.positive("radius", radius)
    if noise is None:
        remedy = f"add [noise] to the case, with relative or absolute{remedy}"
        raise InputError(f"the resolution depends on the noise; {remedy}")


def check_fit_options(count: int | None, rate: float) -> None:
    if count is not None:
        checks.whole("count", count, 0, limits.FITTED_INCLUSIONS)
    if not _LEAST_RATE <= checks.number("the false-alarm rate", rate) <= _HIGHEST_RATE:
        raise InputError(f"the false-alarm rate must be between {_LEAST_RATE:g} and {_HIGHEST_RATE:g}, not {rate:g}")


def with_notes(result: Result, notes: Notes, warnings: Sequence[str]) -> Result:
    details = {**result.details, "projection_distance": notes.get("projection_distance")}
    return replace(result, warnings=[*notes.get("warnings", []), *warnings, *result.warnings], details=details)


def as_voltages(data: object, *, needs_voltage: bool = True) -> Voltages:
    if isinstance(data, str | os.PathLike):
        data = read_voltages(data, needs_voltage=needs_voltage)
    if not isinstance(data, Voltages):
        raise InputError("with electrode currents the data must be a path, or Voltages(a, b, m, n, current, voltage)")
    if needs_voltage and np.isnan(np.asarray(data.voltage)).all():
        raise InputError(f"{data.name}: every voltage is empty or NaN; check the columns")
    return data


def as_pattern(layout: Measurements, points: object) -> Voltages:
    return adjacent(layout) if points is None else as_voltages(points, needs_voltage=False)


def require_no_sources(sources: Sequence[str] | None) -> None:
    if sources:
        raise InputError("electrode currents have no sources to choose from; remove the unwanted rows from the table")
