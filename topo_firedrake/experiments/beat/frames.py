"""The rows of a simulated recording: where and when each is read, and what a beat gives there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import limits
from ...errors import InputError
from ...model.beat import ACTIVATED, Beat
from ...model.measurements import Measurements
from .traces import arrivals, sampled

# The last frame may pass the end by this share of an interval, which is rounding.
_ROUNDING = 1e-9


def frame_times(beat: Beat) -> np.ndarray:
    if beat.end is None or beat.interval is None:
        raise InputError("the times of the frames are missing; add end and interval to [beat]")
    return beat.interval * np.arange(int(beat.end / beat.interval + _ROUNDING) + 1)


@dataclass(frozen=True, eq=False)
class Frames:
    """`places` is each row's sample in the `layout`. For activation times, the `rows` have no times."""

    layout: Measurements
    places: np.ndarray
    rows: Measurements
    end: float | None

    @classmethod
    def of(cls, beat: Beat, given: Measurements, dim: int) -> "Frames":
        """Rows that have no times of their own get all of the case's frames."""
        rows, points = np.arange(len(given.points)), given.points_in(dim)
        times = given.times if beat.has_traces else None
        if beat.has_traces and times is None:
            frames = frame_times(beat)
            limits.require_at_most(len(rows) * len(frames), limits.TIMED_ROWS, "rows", "raise [beat] interval")
            rows, times = rows.repeat(len(frames)), np.tile(frames, len(rows))
        (layout, places), labels = given._layout(), None if given.electrodes is None else given.electrodes[rows]
        end = beat.end if times is None else max(float(times.max()), 0)
        return cls(layout, places[rows], Measurements(points[rows], {}, labels, given.name, times), end)

    def read(self, traces: Sequence[np.ndarray], step: float) -> np.ndarray:
        """By source and row, from each source's traces at the layout's samples."""
        if self.rows.times is not None:
            return np.array([sampled(own, step, self.rows.times, self.places) for own in traces])
        times = np.array([np.where(own.max(axis=1) >= ACTIVATED, arrivals(own, step, 1), np.nan) for own in traces])
        return np.where(times > (self.end or np.inf), np.nan, times)[:, self.places]
