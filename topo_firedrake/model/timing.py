"""Whether measurements have times, as a beat's potentials must and other readings should not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import limits
from ..errors import InputError
from .measurements import Measurements, distinct_rows, row_place, time_columns

NO_TIMES = (
    "a beat's potentials need their times; {remedy}, "
    'or set readings = "activation" in [beat] if these are activation times'
)
NO_ACTIVATION = 'this looks {sign}; remove readings = "activation" from [beat], or give a row per electrode'
FOR_A_BEAT = "if these are potentials over time, the case needs a [beat] that reads them, and read_data beat=case.beat"


def timed(data: Measurements, sources: Sequence[str], wanted: Sequence[str]) -> Measurements:
    """With its times in `times`, if it has any. Only a row with none of the `wanted` readings may lack one."""
    times = _times(data, sources)
    if times is None:
        return without_times(data)
    kept = ~np.isnan(times)
    if kept.all():
        return data if times is data.times else data._with(times=times)
    is_needed = ~np.isnan(data.table(wanted)).all(axis=0) if wanted else True
    for row in np.flatnonzero(is_needed & ~kept)[:1]:
        raise InputError(f"{row_place(data._lines, row)}: the time is missing; fill it in or remove the row")
    labels, lines = (None if own is None else own[kept] for own in (data.electrodes, data._lines))
    values = {name: column[kept] for name, column in data.values.items()}
    return Measurements(data.points[kept], values, labels, data.name, times[kept])._as_read(lines, data._warnings)


def all_rows(given: Measurements, sources: Sequence[str]) -> Measurements:
    """As `timed`, but with the rows that have no time too."""
    return replace(given, times=_times(given, sources))


def untimed(data: Measurements, sources: Sequence[str], is_activation: bool) -> Measurements:
    """Without times, and with a warning among its own if they look like a beat's."""
    times = _times(data, sources)
    if times is None or not _has_frames(data.points, times):
        return without_times(data)
    sign = "like a beat's potentials, with several times at one place"
    if is_activation:
        raise InputError(NO_ACTIVATION.format(sign=sign))
    limits.require_at_most(len(times), limits.SAMPLES, "samples", f"they look {sign}, so add [beat] to the case")
    warning = f"{data.name} looks {sign}, but its rows were averaged; to fit a beat, add [beat] to the case"
    return replace(data, times=None)._as_read(data._lines, [*data._warnings, warning])


def without_times(data: Measurements) -> Measurements:
    return data if data.times is None else data._with(times=None)


def _times(data: Measurements, sources: Sequence[str]) -> np.ndarray | None:
    """Its own, unless they are the readings of a source called t; or else the one such column among its values."""
    names, columns = list(data.values), list(data.values.values())
    free, times = time_columns(names, sources), data.times
    if times is None:
        times = columns[free[0]] if len(free) == 1 else None
    elif any(np.array_equal(columns[i], times, equal_nan=True) for i in time_columns(names) if i not in free):
        return None
    return None if times is None or np.isnan(times).all() else times


def _has_frames(points: np.ndarray, times: np.ndarray) -> bool:
    known = ~np.isnan(times)
    first, places = distinct_rows(points[known])
    return bool((times[known] != times[known][first][places]).any())
