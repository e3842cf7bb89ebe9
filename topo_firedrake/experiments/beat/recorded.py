"""A beat's recording, trace by trace: on the model's scale, with its noise, and with each upstroke found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...errors import InputError
from ...inference.noise.rounding import rounding_steps
from ...inference.recording import electrode_in
from ...inference.results.calibration import electrode_names
from ...model.beat import ACTIVATED
from ...model.case import Noise
from ...model.measurements import Measurements
from .channels import PLATEAU, REST, Channels, Series, is_deflection
from .upstrokes import AFTER, Upstroke, jitters, rough_arrival

# The recording's plateau is this quantile of the traces'.
_OF_TRACES = 0.75
# Potentials are in another unit if they span more than the first, or most rest further from 0 than the second share of
# their span: the fit's own amplitude is only linear. Noise moves either end by up to the third multiple of itself.
_WIDEST_SPAN, _OFF_REST, _BY_NOISE = 1.1, 0.05, 2
# Or if they span less than the first, and half of the traces reach the second share of that: without a beat, few do.
_NARROWEST_SPAN, _ALIKE = 0.8, 0.9
# A span below this multiple of the noise shows neither that nor the rest.
_ABOVE_NOISE = 10
# A trace counts for less if it is this many times noisier than the typical one, and than the second number.
_NOISIER, _QUIET = 1.6, 1e-3
# Relative noise counts as at least that at this potential, or the frames at rest would rule the fit.
_LEAST_POTENTIAL = 0.2
# The noise depends on the potential if so many frames at rest and on the plateau differ by this factor in it.
_FEWEST_JITTERS, _UNEVEN = 200, 1.3
# An upstroke needs this many functions for its time to be told from its height.
_FEWEST_FUNCTIONS = 2
# Frames further apart than this many rise times miss the upstrokes.
_LONGEST_GAP = 5
# Fewer upstrokes than this share of the traces, or than this number, mean that the recording missed the beat.
_FEWEST_SHARE, _FEWEST = 0.5, 3


def _median(values: np.ndarray, default: float) -> float:
    return float(np.median(values)) if len(values) else default


@dataclass(frozen=True, eq=False)
class Recorded:
    """Lists are by source and sample. `rise` is the front's rise time by the case, and `stated` the case's noise."""

    data: Measurements
    sources: Sequence[str]
    rise: float
    stated: Noise | None

    @property
    def layout(self) -> Measurements:
        return self._places[0]

    @cached_property
    def _places(self) -> tuple[Measurements, np.ndarray]:
        return self.data._layout()

    @property
    def _given(self) -> Sequence[Sequence[Series]]:
        return self._channels.traces

    @cached_property
    def _channels(self) -> Channels:
        return Channels.of(self._by_trace, self.rise)

    @cached_property
    def _by_trace(self) -> list[list[Series]]:
        """In order of time. Frames that are repeated are averaged."""
        times, places, traces = self.data.times, self._places[1], []
        assert times is not None
        order = np.lexsort([times, places])
        for name in self.sources:
            values = self.data.values.get(name, np.full(len(times), np.nan))
            rows = order[~np.isnan(values[order])]
            is_new = np.append(True, (np.diff(times[rows]) > 0) | (np.diff(places[rows]) > 0))[: len(rows)]
            frames, first = np.cumsum(is_new) - 1, rows[is_new]
            means = np.bincount(frames, values[rows]) / np.bincount(frames)
            ends = np.searchsorted(places[first], np.arange(1, len(self.layout.points)))
            traces.append(list(zip(np.split(times[first], ends), np.split(means, ends), strict=True)))
        return traces

    @cached_property
    def _jitters(self) -> list[list[Series]]:
        return [[jitters(*frames) for frames in own] for own in self._given]

    @cached_property
    def _all_jitters(self) -> np.ndarray:
        return np.hstack([np.array(pair) for own in self._jitters for pair in own])

    @cached_property
    def scale(self) -> tuple[float, float]:
        """What the data read at rest, and their rise to the plateau; 0 and 1 unless they are in another unit."""
        traces = [values for own in self._given for _, values in own if len(values)]
        rests, plateaus = np.array([np.quantile(values, [REST, PLATEAU]) for values in traces]).T
        rest, span = float(np.median(rests)), float(np.quantile(plateaus - rests, _OF_TRACES))
        noise = _median(self._all_jitters[0], 0)
        is_wide = span > _WIDEST_SPAN + 2 * _BY_NOISE * min(noise, 1 / _ABOVE_NOISE)
        is_narrow = span < _NARROWEST_SPAN and np.median(plateaus - rests) > _ALIKE * span
        is_offset = np.mean(np.abs(rests) > _OFF_REST * span + _BY_NOISE * noise) > _OF_TRACES
        is_other = is_wide or (span > _ABOVE_NOISE * noise and (is_narrow or is_offset))
        return (rest, span) if is_other or self._channels.changes() else (0.0, 1.0)

    @property
    def is_rescaled(self) -> bool:
        return self.scale != (0, 1)

    @cached_property
    def traces(self) -> list[list[Series]]:
        """From 0 at rest to about 1."""
        rest, span = self.scale
        return [[(times, (values - rest) / span) for times, values in own] for own in self._given]

    @cached_property
    def noise(self) -> float:
        """That of a typical frame in the middle of an upstroke."""
        noise = np.median(self._noises) if self.stated is None else self._deviations(np.array(ACTIVATED))
        # Steps that are coarser than the noise leave most frames alike, and so do not show in their differences.
        steps = rounding_steps(np.array(list(self.data.values.values())))
        return max(float(noise), float(np.nanmedian(steps)) / 12**0.5 / self.scale[1])

    @cached_property
    def _noises(self) -> np.ndarray:
        """The same for each trace, as its frames show it."""
        noises = [[self._noise_of(*pair) for pair in own] for own in self._jitters]
        return np.nan_to_num(noises, nan=0 if np.isnan(noises).all() else np.nanmedian(noises))

    def _noise_of(self, sizes: np.ndarray, potentials: np.ndarray) -> float:
        """By the noisier frames: the quiet ones may be quieter than they are taken to be."""
        rest, span = self.scale
        pattern = self._pattern((potentials - rest) / span)
        return _median((sizes / pattern)[pattern >= 1], np.nan) / span

    @cached_property
    def _growth(self) -> float:
        """The noise on the plateau over that at rest, if the frames show that they differ."""
        (sizes, potentials), (rest, span) = self._all_jitters, self.scale
        low, high = (sizes[np.abs((potentials - rest) / span - end) < _LEAST_POTENTIAL] for end in (0, 1))
        if min(len(low), len(high)) < _FEWEST_JITTERS:
            return 1.0
        growth = (np.median(high) + _QUIET * span) / (np.median(low) + _QUIET * span)
        return 1.0 if 1 / _UNEVEN < growth < _UNEVEN else float(np.clip(growth, _LEAST_POTENTIAL, 1 / _LEAST_POTENTIAL))

    def _pattern(self, potentials: np.ndarray) -> np.ndarray:
        """The noise at these potentials, over that in the middle of an upstroke."""
        at = np.append(potentials, ACTIVATED)
        if self.stated is not None and self.stated.relative:
            sizes = self._deviations(at)
        else:
            sizes = np.sqrt(1 + (self._growth**2 - 1) * np.clip(at, 0, 1) ** 2)
        return sizes[:-1] / sizes[-1]

    def _deviations(self, potentials: np.ndarray) -> np.ndarray:
        assert self.stated is not None
        rest, span = self.scale
        levels = np.maximum(np.abs(potentials + rest / span), _LEAST_POTENTIAL)
        return np.hypot(self.stated.relative * levels, self.stated.absolute / span)

    @cached_property
    def upstrokes(self) -> list[list[Upstroke | None]]:
        self._check_shapes()
        self._check_frames()
        found = [list(map(self._upstroke, own, row)) for own, row in zip(self.traces, self._noises, strict=True)]
        for name, own, traces in zip(self.sources, found, self.traces, strict=True):
            count, recorded = sum(it is not None for it in own), [times[-1] for times, _ in traces if len(times)]
            if count < min(max(_FEWEST_SHARE * len(recorded), _FEWEST), len(recorded)):
                raise InputError(
                    f"only {count} of the {len(recorded)} traces of {name!r} show an upstroke before the recording "
                    f"ends at t = {max(recorded):g}, so it ends before the front arrives, or the pacing started no "
                    "beat. Record for longer, and remove dead electrodes"
                )
        return found

    def _upstroke(self, frames: Series, noise: float) -> Upstroke | None:
        (times, values), usual = frames, _NOISIER * max(float(np.median(self._noises)), _QUIET)
        if np.isnan(arrival := rough_arrival(times, values, noise)):
            return None
        weights = np.full(len(times), usual / _NOISIER / noise if noise > usual else 1.0)
        weights /= self._pattern((1 + np.tanh((times - arrival) / (2 * self.rise))) / 2)
        upstroke = Upstroke.of(times, values, weights, arrival, self.rise, noise)
        return upstroke if len(upstroke.times) and upstroke.count >= _FEWEST_FUNCTIONS else None

    def _check_shapes(self) -> None:
        traces = [frames for own in self._by_trace for frames in own if len(frames[0])]
        if (count := sum(is_deflection(*frames) for frames in traces)) > len(traces) / 2:
            raise InputError(
                f"these are not action potentials: {count} of the {len(traces)} traces deflect briefly or both ways, "
                'as electrograms do, and hold no plateau. For electrograms, use experiment = "activation"'
            )

    def _check_frames(self) -> None:
        frames = [times for own in self._given for times, _ in own if len(times) > 1]
        if not frames:
            raise InputError('each electrode has one frame; for activation times set readings = "activation" in [beat]')
        length, gap = np.median([(np.ptp(times), np.median(np.diff(times))) for times in frames], axis=0)
        upstroke = f"an upstroke takes about {AFTER * self.rise:.2g} by [tissue] and [beat]"
        if length < self.rise / 2:
            raise InputError(f"the times look like another unit: the recording lasts {length:g}, but {upstroke}")
        if gap > _LONGEST_GAP * self.rise:
            raise InputError(f"the times look like another unit: the frames are {gap:g} apart, but {upstroke}")

    @cached_property
    def arrivals(self) -> np.ndarray:
        return np.array([[np.nan if it is None else it.arrival for it in own] for own in self.upstrokes])

    def warnings(self) -> list[str]:
        (rest, span), name, found = self.scale, self.data.name, []
        if changes := self._channels.changes():
            found.append(f"the traces in {name} {', and '.join(changes)}")
        elif self.is_rescaled:
            found.append(
                f"the potentials in {name} do not run from 0 to 1, so {rest:.3g} was taken as rest and "
                f"{rest + span:.3g} as the plateau"
            )
        is_flat = np.isnan(self.arrivals) & np.array([[len(times) > 0 for times, _ in own] for own in self._given])
        if flat := [electrode_in(self.layout, int(row)) for row in np.flatnonzero(is_flat.any(axis=0))]:
            found.append(
                f"left out {is_flat.sum()} trace(s) with no upstroke in {name}, of {electrode_names(flat)}. The "
                "recording may end before the front arrives there, or the electrodes are dead or lie on a large lesion"
            )
        return found
