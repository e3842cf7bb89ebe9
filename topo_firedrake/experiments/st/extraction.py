"""From an ECG or electrograms to a table of ST levels."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, cast

import numpy as np

from ...errors import InputError, located
from ...formats.files import PathLike
from ...formats.tables.table import Schema
from ...formats.traces.traces import Traces
from ...model.matching import Matcher, listed
from ...model.measurements import Measurements
from ...model.warnings import Doubt
from ...signals.st import Levels, arms_swapped, st_levels
from .. import extraction as shared
from ..extraction import Choices, Extraction, counted
from .leads import ERRORS, TWELVE, Leads, are_leads, standard_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In mV, far finer than any error.
_DECIMALS = 5
# A lead's swing in mV lies between these, on the skin and on the heart.
_QUIETEST, _LOUDEST = 0.02, 150
# The seconds at a recording's start from which its swing is judged.
_JUDGED = 60
_SWAPPED = (
    "the arm electrodes seem to be swapped (RA and LA), as lead I is upside down; unless the heart lies on the right, "
    "record again, or negate I and exchange II with III and aVR with aVL"
)


def extract(schema: Callable[[], Schema], path: PathLike, choices: Choices) -> Extraction:
    """The standard leads need no `schema`, which spares them the meshing of a generic body."""
    if choices.kind is not None:
        raise InputError("--kind is for activation times; for ST levels remove it, or use --after")
    with located(path):
        traces = shared.clocked_traces(path, choices.rate)
        if traces.picture:
            raise InputError('a film shows no ST levels; for its activation times, set experiment = "activation"')
        traces, places = _as_leads(traces, schema) or shared.at_electrodes(traces, schema().layout)
        traces, names = _in_millivolts(traces), traces.names
        rows, values = shared.unmarked(traces)
        found = st_levels(values, cast(float, traces.rate), **{} if choices.after is None else {"after": choices.after})
        levels, errors, beats = (
            shared.spread(own, rows, len(names)) for own in (found.levels, found.errors, found.mean_beat)
        )
        dropped = shared.dropped_channels(traces, rows, found.dropped_leads)
        warnings = shared.all_warnings(traces, names, dropped, found.warnings)
        if "lead" in places and arms_swapped(beats, found.times, names):
            warnings.insert(0, Doubt(_SWAPPED))
        readings = {"st": levels.astype(float).round(_DECIMALS), ERRORS: errors.astype(float).round(_DECIMALS)}
        if "lead" in places:
            leads = Leads(np.zeros((len(names), 3)), readings, places["lead"], str(path))
            data: Measurements = leads._as_read(None, warnings)
        else:
            data = shared.as_read(places | readings, schema(), str(path), warnings)
    found = replace(found, levels=levels, errors=errors, mean_beat=beats, dropped_leads=dropped)
    after = found.measured_at - found.j_point
    summary = (
        f"the ST levels of {counted(len(names) - len(dropped), 'lead')} at J + {after:.0f} ms, "
        f"from {len(found.beats):,} of {counted(len(found.beats) + len(found.dropped_beats), 'beat')}"
    )
    points = None if "lead" in places or len(data.points) != len(names) else data.points
    return Extraction(data, places | readings, summary, partial(_figure, traces, found, points, summary, warnings))


def _as_leads(traces: Traces, schema: Callable[[], Schema]) -> tuple[Traces, dict[str, np.ndarray]] | None:
    """None unless it is an ECG. Of its channels, those are kept that the case can place."""
    if traces.points is not None or traces.labels is None:
        return None
    names = list(map(standard_name, traces.labels))
    standard = [name for name in names if name in TWELVE]
    if not (2 * len(standard) > len(names) and are_leads(standard, None, False)):
        if not standard or not are_leads(standard, layout := schema().layout, True):
            return None
        if layout is not None and Matcher(layout).knows_most(set(traces.labels) - set(standard), len(names)):
            return None  # a vest, some of whose electrodes have the names of leads
        if layout is not None and {"RA", "LA", "LL"} <= set(map(str.upper, names)):
            return None
    further = [name for name in names if name not in TWELVE and re.fullmatch(r"V\dR?", name, re.IGNORECASE)]
    if further and (layout := schema().layout) is not None:
        standard += filter(Matcher(layout).knows, further)
    if repeated := [name for name in standard if names.count(name) > 1]:
        raise InputError(f"several channels are the lead {listed(repeated)}; keep one of each")
    rows = [row for row, name in enumerate(names) if name in standard or name == "-aVR"]
    traces = shared.only(replace(traces, labels=names), rows, "which the case has no electrodes for")
    return traces, {"lead": np.array(traces.names)}


def _in_millivolts(traces: Traces) -> Traces:
    """Where the file states no unit, the size of the beats tells it."""
    start = traces.values[:, : round(_JUDGED * cast(float, traces.rate))].astype(np.float32)
    swings = np.fmax.reduce(start, axis=1) - np.fmin.reduce(start, axis=1)
    swing = float(np.median(swings[swings > 0])) if (swings > 0).any() else 1.0
    if _QUIETEST <= swing <= _LOUDEST:
        return traces
    if traces.is_in_mv:
        text = f"the leads swing by {swing:.2g} mV, which no heart gives; check the unit and the gain in the file"
        return replace(traces, warnings=[*traces.warnings, Doubt(text)])
    unit, size = ("µV", 1e-3) if swing > _LOUDEST else ("V", 1e3)
    text = f"the file states no unit, and its leads swing by {swing:.3g}, so they were taken to be in {unit}"
    return replace(traces, values=traces.values * np.float32(size), warnings=[*traces.warnings, Doubt(text)])


def _figure(traces: Traces, found: Levels, points: np.ndarray | None, summary: str, warnings: list[str]) -> "Figure":
    from ...reports.extraction import Averaged, Recorded, extraction_figure

    rate = cast(float, traces.rate)
    recorded = Recorded(traces.values, rate, traces.start, traces.names, "mV", points, None, found.dropped_leads)
    beat = Averaged(
        title="ST level (mV)",
        values=found.levels,
        captions=[f"{level:+.3f} ± {error:.3f} mV" for level, error in zip(found.levels, found.errors, strict=True)],
        traces=found.mean_beat,
        times=found.times,
        origin=1e3 * found.beats[0] / rate,
        marks=np.full(len(found.levels), found.measured_at),
        lines={"start of the QRS": found.start, "J point": found.j_point},
        beats=found.beats,
        is_signed=True,
    )
    notes = [f"Mains hum at {found.mains:g} Hz was removed."] if found.mains else []
    return extraction_figure(recorded, [beat], found.dropped_beats, summary, notes, warnings)
