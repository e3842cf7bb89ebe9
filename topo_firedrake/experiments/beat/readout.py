"""What is compared between a beat and its recording: a few readings for each trace, or its activation time.

A front is steep, so frames depend on a delay far from linearly. A trace is therefore first moved onto the recorded
one, and that delay enters its readings linearly. Where the two agree, these are plain weighted sums of the frames.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...inference.forward import Effect
from ...limits import TINY
from ...model.case import Noise
from ...model.measurements import Measurements
from .recorded import Recorded
from .traces import arrivals, cubic_weights, sampled
from .upstrokes import AFTER, BEFORE, FUNCTIONS, Upstroke

if TYPE_CHECKING:
    from .running import Run

# A model's trace is taken at places this many widths apart, between which cubics err by 1e-5.
_SPACING = 0.25
_PLACES = np.arange(-BEFORE - _SPACING, AFTER + 3 * _SPACING, _SPACING)
# The step of the differences that take a trace's derivatives to those of its readings, as a change of the potential.
_STEP = 1e-6
# The largest standard deviations of the gains, and of the offsets of potentials.
_LARGEST_GAINS, _LARGEST_OFFSETS = 0.2, 0.2
# And that of the scale and the rest which all traces share. Beyond it they have been rescaled.
_LARGEST_AMPLITUDE = 0.5
# Where the front's incidence varies by less than this, the upstrokes differ mostly for other reasons.
_LEAST_SPREAD = 0.1


class Readout(ABC):
    """Arrays are by source, a trace's reading, and sample. The estimator takes the first two as its sources.

    `clock` is the time at which each beat is taken to start. Readings count from it, since a clock in Unix time would
    leave no digits for their derivatives.
    """

    layout: Measurements
    sources: Sequence[str]
    arrivals: np.ndarray  # by source and sample; NaN where none was recorded
    lags: np.ndarray  # the readings' derivative by a delay
    noise: Noise | None  # of the readings, if the case states it
    tail: float  # for how long after its arrival a trace is read
    clock: np.ndarray

    @abstractmethod
    def _read(self, source: int, traces: np.ndarray, step: float) -> np.ndarray:
        """For traces by variant, sample and step."""

    @abstractmethod
    def recorded_readings(self) -> np.ndarray:
        """The readings; NaN where there are none."""

    @abstractmethod
    def of_baseline(self, baseline: Measurements, samples: np.ndarray) -> np.ndarray:
        """Its readings at the rig's samples. Each of its distinct places is one of these `samples`, or -1."""

    @abstractmethod
    def effects(self, runs: Sequence["Run"], travel: float) -> Mapping[str, Effect]:
        """Of the electrodes' flaws on each source's beat. A front takes `travel` to cross the tissue."""

    def by_incidence(self, runs: Sequence["Run"], incidences: np.ndarray) -> np.ndarray:
        """The readings' derivative by the front's incidence, which is given for each source and sample, or is NaN."""
        return np.zeros_like(self.lags)

    def warnings(self) -> list[str]:
        return []

    @property
    def rows(self) -> list[str]:
        """No source's name has a comma."""
        return [f"{name},{row}" if row else name for name in self.sources for row in range(self.lags.shape[1])]

    def flat(self, readings: np.ndarray) -> np.ndarray:
        return readings.reshape(*readings.shape[:-3], len(self.rows), readings.shape[-1])

    def measurements(self) -> Measurements:
        """The recording, for the estimator."""
        return self.at(self.layout, self.recorded_readings())

    def at(self, layout: Measurements, readings: np.ndarray) -> Measurements:
        values = dict(zip(self.rows, self.flat(readings), strict=True))
        return layout._with(values=values)

    def read(self, traces: Sequence[np.ndarray], step: float) -> np.ndarray:
        """The flat readings and then their derivatives, from each source's traces and their derivatives."""
        readings = []
        for source, own in enumerate(traces):
            nudges = _STEP / (np.abs(own[1:]).max(axis=(1, 2), keepdims=True) + TINY)
            variants = self._read(source, np.concatenate([own[:1], own[0] + nudges * own[1:]]), step)
            readings.append(np.concatenate([variants[:1], (variants[1:] - variants[0]) / nudges]))
        return self.flat(np.stack(readings, axis=1))

    def delayed(self, delays: np.ndarray) -> np.ndarray:
        """The flat signal of delays by source and sample."""
        return self.flat(delays[..., None, :] * self.lags)

    def delays(self, signal: np.ndarray) -> np.ndarray:
        """The delay that comes nearest to a flat signal; NaN where it is unknown."""
        signal = np.broadcast_to(signal, self.flat(self.lags).shape).reshape(self.lags.shape)
        lags = np.where(np.isnan(signal), 0, self.lags)
        squares = np.sum(lags**2, axis=1)
        return np.sum(np.nan_to_num(signal) * lags, axis=1) / np.where(squares > 0, squares, np.nan)


class TimesReadout(Readout):
    """For activation times. Repeated rows stay apart, for the estimator to average."""

    def __init__(self, data: Measurements, noise: Noise | None) -> None:
        self._data, self.sources, self.noise, self.tail = data, list(data.values), noise, 0.0
        self.layout, places = data._layout()
        self.arrivals = _by_sample(data.table(self.sources), places, len(self.layout.points))
        self.lags, self.clock = np.ones_like(self.arrivals)[:, None], np.zeros(len(self.sources))

    def _read(self, source: int, traces: np.ndarray, step: float) -> np.ndarray:
        return arrivals(traces, step)[:, None]

    def recorded_readings(self) -> np.ndarray:
        return (self.arrivals - self.clock[:, None])[:, None]

    def measurements(self) -> Measurements:
        values = dict(zip(self.sources, self._data.table(self.sources) - self.clock[:, None], strict=True))
        return self._data._with(values=values)

    def of_baseline(self, baseline: Measurements, samples: np.ndarray) -> np.ndarray:
        table = np.array([baseline.values.get(name, np.full(len(baseline.points), np.nan)) for name in self.sources])
        return _by_sample(table - self.clock[:, None], samples[baseline._layout()[1]], len(self.layout.points))[:, None]

    def effects(self, runs: Sequence["Run"], travel: float) -> Mapping[str, Effect]:
        """An electrode may be late in all beats. With one beat that is noise."""
        late = Effect(self.flat(self.lags)[None], _LARGEST_OFFSETS * travel, is_local=True)
        return {"offsets apart": late} if len(self.sources) > 1 else {}


class TraceReadout(Readout):
    def __init__(self, recorded: Recorded) -> None:
        self.recorded, self.layout, self.sources = recorded, recorded.layout, recorded.sources
        self.arrivals, self.clock = recorded.arrivals, np.zeros(len(self.sources))
        self.noise = None if recorded.stated is None else Noise(absolute=recorded.noise)
        self._baseline_warnings: list[str] = []
        shape = len(self.sources), FUNCTIONS, len(self.layout.points)
        self.lags, self._offsets = np.zeros((2, *shape))
        self._readings = np.full(shape, np.nan)
        self._kernels, self._times = np.zeros((*shape, len(_PLACES))), np.zeros((*self.arrivals.shape, len(_PLACES)))
        for source, sample in np.argwhere(~np.isnan(self.arrivals)):
            self._add(source, sample, self._upstroke(source, sample))
        self.tail = float(np.median(self._times[~np.isnan(self.arrivals), -1]))

    def _upstroke(self, source: int, sample: int) -> Upstroke:
        upstroke = self.recorded.upstrokes[source][sample]
        assert upstroke is not None
        return upstroke

    def _add(self, source: int, sample: int, upstroke: Upstroke) -> None:
        rows, times, own = upstroke.rows, upstroke.times, (source, slice(upstroke.count), sample)
        self._readings[own], self.lags[own] = rows @ upstroke.values, -rows @ upstroke.slopes(times)
        self._offsets[own] = rows.sum(axis=1)
        indices, weights = cubic_weights(((times - upstroke.middle) / upstroke.width - _PLACES[0]) / _SPACING)
        indices = np.clip(indices, 0, len(_PLACES) - 1).ravel()
        self._kernels[own] = [np.bincount(indices, (row[:, None] * weights).ravel(), len(_PLACES)) for row in rows]
        self._times[source, sample] = upstroke.middle - upstroke.arrival + upstroke.width * _PLACES

    def _read(self, source: int, traces: np.ndarray, step: float) -> np.ndarray:
        readings, arrived = self._aligned(source, traces, step)
        delays = np.nan_to_num(arrived - (self.arrivals[source] - self.clock[source]))
        return readings + delays[:, None] * self.lags[source]

    def _aligned(self, source: int, traces: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
        """The readings of these traces once they are moved onto the recorded ones; and their own arrivals."""
        arrived = arrivals(traces, step)
        moved = sampled(traces, step, arrived[..., None] + self._times[source])
        return np.einsum("rsp,vsp->vrs", self._kernels[source], moved), arrived

    def recorded_readings(self) -> np.ndarray:
        return self._readings

    def of_baseline(self, baseline: Measurements, samples: np.ndarray) -> np.ndarray:
        healthy, readings = replace(self.recorded, data=baseline), np.full_like(self._readings, np.nan)
        for source, row in np.argwhere(~np.isnan(healthy.arrivals + self.arrivals[:, samples]) & (samples >= 0)):
            ours, theirs, sample = self._upstroke(source, samples[row]), healthy.upstrokes[source][row], samples[row]
            assert theirs is not None
            # Described by the same functions as ours, it loses nothing that the readings would see.
            delay, (times, values) = theirs.arrival - ours.arrival, healthy.traces[source][row]
            whole = Upstroke(times, values, np.interp(times, theirs.times, theirs.weights), 0, 0)
            moved = whole.around(ours.middle + delay, ours.width).smooth(theirs.arrival + self._times[source, sample])
            own = source, slice(ours.count), sample
            readings[own] = self._kernels[own] @ moved + delay * self.lags[own]
        self._baseline_warnings = healthy.warnings()
        return readings

    def effects(self, runs: Sequence["Run"], travel: float) -> Mapping[str, Effect]:
        """Gains act on the model's traces. With the recorded ones as its column, a gain would explain any data."""
        aligned = [self._aligned(source, run.traces[:1], run.step)[0] for source, run in enumerate(runs)]
        gains, offsets = self.flat(np.stack(aligned, axis=1)), self.flat(self._offsets)[None]
        return {
            "amplitude": Effect(gains, _LARGEST_AMPLITUDE),
            "amplitude at rest": Effect(offsets, _LARGEST_AMPLITUDE),
            "gains alike": Effect(gains, _LARGEST_GAINS),
            "gains apart": Effect(gains, _LARGEST_GAINS, is_local=True),
            "offsets alike": Effect(offsets, _LARGEST_OFFSETS),
            "offsets apart": Effect(offsets, _LARGEST_OFFSETS, is_local=True),
        }

    def by_incidence(self, runs: Sequence["Run"], incidences: np.ndarray) -> np.ndarray:
        """By a ridge regression of the model's upstrokes on their incidences, which holds for any kinetics."""
        step, is_used = runs[0].step, ~np.isnan(incidences)
        times = np.arange(self._times.min(), self._times.max() + step, step)
        upstrokes = np.array([sampled(run.traces[0], step, run.arrivals[:, None] + times) for run in runs])
        deviations = incidences[is_used] - incidences[is_used].sum() / max(is_used.sum(), 1)
        slope = deviations @ upstrokes[is_used] / (np.sum(deviations**2 + _LEAST_SPREAD**2) + TINY)
        return np.einsum("srmp,smp->srm", self._kernels, np.interp(self._times, times, slope))

    def warnings(self) -> list[str]:
        return [*self.recorded.warnings(), *self._baseline_warnings]


def _by_sample(table: np.ndarray, samples: np.ndarray, count: int) -> np.ndarray:
    """The mean of each sample's rows, for each source; NaN if it has none."""
    means = np.full((len(table), count), np.nan)
    for own, values in zip(means, table, strict=True):
        used = (samples >= 0) & ~np.isnan(values)
        counts = np.bincount(samples[used], minlength=count)
        np.divide(np.bincount(samples[used], values[used], count), counts, out=own, where=counts > 0)
    return means
