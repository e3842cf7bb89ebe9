"""A beat's potentials as leads by frames, and how they become a row per electrode and frame."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...model.measurements import Measurements, require_row_count
from ...model.timing import NO_TIMES
from .columns import Columns
from .table import Schema

# Heads the leads' numbers, which pass for a source's readings while the leads are given their places.
LEAD = "<lead>"


@dataclass(frozen=True)
class Traces:
    """One source's `readings`, with a row per lead and a column for each of the `times`."""

    times: np.ndarray
    readings: np.ndarray


@dataclass(frozen=True)
class Frames:
    """`leads` has a row per lead, with whatever labels and positions the file gives them."""

    leads: Columns
    traces: Mapping[str, Traces]
    states_times: bool

    def warned(self, warning: str) -> "Frames":
        return replace(self, leads=replace(self.leads, warnings=[*self.leads.warnings, warning]))

    def numbered_leads(self) -> Columns:
        """A lead with no readings has no number, so it needs no place."""
        is_dead = np.all([np.isnan(own.readings).all(axis=1) for own in self.traces.values()], axis=0)
        numbers = np.where(is_dead & ~is_dead.all(), np.nan, np.arange(len(self.leads)))
        return replace(self.leads, header=[*self.leads.header, LEAD], arrays=[*self.leads.arrays, numbers])

    def at(self, leads: Measurements, schema: Schema) -> Measurements:
        """`leads` is what was read from `numbered_leads`."""
        times, frames = self._shared_times()
        count, is_live = len(leads.points), ~np.isnan(leads.values[LEAD])
        require_row_count(count * len(times), is_timed=True)
        values, live = {}, leads.values[LEAD][is_live].astype(int)
        for source in schema.wanted or ():
            readings = np.full((count, len(times)), np.nan)
            readings[np.ix_(is_live, frames[source])] = self.traces[source].readings[live]
            values[source] = readings.ravel()
        labels = None if leads.electrodes is None else leads.electrodes.repeat(len(times))
        data = Measurements(leads.points.repeat(len(times), axis=0), values, labels, leads.name, np.tile(times, count))
        return data._as_read(None, leads._warnings)

    def _shared_times(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The times of any source, and where each source's frames are among them."""
        first, *others = (own.times for own in self.traces.values())
        if all(np.array_equal(first, other) for other in others):
            return first, dict.fromkeys(self.traces, np.arange(len(first)))
        for source, own in self.traces.items():
            if len(np.unique(own.times)) < len(own.times):
                raise InputError(f"{source!r} has several frames at one time; keep one beat for each source")
        times = np.unique(np.concatenate([first, *others]))
        return times, {source: np.searchsorted(times, own.times) for source, own in self.traces.items()}


def even_times(count: int, schema: Schema, remedy: str) -> np.ndarray:
    """For frames that state no times."""
    if schema.interval is None:
        raise InputError(NO_TIMES.format(remedy=f"{remedy}, or give the time between frames as interval in [beat]"))
    return schema.interval * np.arange(count)


def sole_source(schema: Schema) -> str | None:
    """The source of readings that name none, if only one can be meant."""
    if schema.wanted is None:
        raise InputError("a beat's frames need the names of their sources; give the sources")
    return None if len(schema.wanted) > 1 else next(iter(schema.wanted), "")


def is_counting(numbers: np.ndarray) -> bool:
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
