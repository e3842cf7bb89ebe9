"""Which of a beat's sources and electrodes tell most about the inclusions."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from ....limits import TINY
from ....model.results import Scene
from ....reports.signals import has_fit

if TYPE_CHECKING:
    from ..scene import BeatScene, Trace

# The delayed electrodes whose traces are shown. Nearer than this share of the half-width, two would look the same.
_DELAYED, _APART = 3, 0.15
# An electrode counts as not delayed up to this share of the largest delay.
_UNDELAYED = 0.03
# An upstroke runs between these potentials: below the first lies the slow foot, and some beats peak near the last.
_FOOT, _MIDDLE, _TOP = 0.2, 0.5, 0.75


def beat_of(scene: Scene) -> "BeatScene":
    return cast("BeatScene", scene.presentation)


def readings(scene: Scene) -> np.ndarray | None:
    """NaN where a sample has none. One that a beat never reaches has no delay, but its trace is a reading."""
    if not (traces := beat_of(scene).traces):
        return scene.measured
    return np.array([[np.nan if trace is None else 0 for trace in row] for row in traces])


def _crossing(times: np.ndarray, potential: np.ndarray, level: float = _MIDDLE) -> float:
    """When it first reaches the level, or NaN."""
    known = np.isfinite(potential)
    times, potential = times[known], potential[known]
    if not len(above := np.flatnonzero(potential >= level)):
        return np.nan
    step = slice(max(above[0] - 1, 0), above[0] + 1)
    return float(np.interp(level, potential[step], times[step]))


def upstroke(trace: "Trace", potential: np.ndarray) -> tuple[float, float]:
    """Its start and its end, of which either may be NaN."""
    return _crossing(trace.times, potential, _FOOT), _crossing(trace.times, potential, _TOP)


def lag(trace: "Trace | None") -> float:
    """The measured delay, from the area between the upstrokes: noise moves that less than it moves one crossing."""
    if trace is None:
        return np.nan
    healthy, measured = _crossing(trace.times, trace.healthy), _crossing(trace.times, trace.measured)
    if np.isnan(healthy) or np.isnan(measured):
        return np.nan
    start, end = upstroke(trace, trace.healthy)
    margin = np.fmax(end - start, np.ptp(trace.times) / len(trace.times))
    near = (min(healthy, measured) - margin <= trace.times) & (trace.times <= max(healthy, measured) + margin)
    near &= np.isfinite(trace.healthy - trace.measured)
    if near.sum() < 2 or not (height := np.ptp((trace.healthy + trace.measured)[near]) / 2):
        return measured - healthy
    gap = (trace.healthy - trace.measured)[near]
    return float((gap[1:] + gap[:-1]) / 2 @ np.diff(trace.times[near]) / height)


def delays(scene: Scene) -> np.ndarray:
    """By source and sample. Fitted ones come first, as noise or a loose electrode does not move them."""
    if scene.measured is not None and scene.fitted is not None:
        return np.where(np.isnan(scene.measured), np.nan, scene.fitted if has_fit(scene) else scene.measured)
    if beat_of(scene).traces:
        return np.array([[lag(trace) for trace in row] for row in beat_of(scene).traces])
    return np.full((len(beat_of(scene).activation), len(scene.samples)), np.nan)


def telling_sources(delay: np.ndarray, count: int) -> list[int]:
    """That with the largest delays; then each whose delays differ most from those before, unlike a neighbour's."""
    rest, chosen = np.nan_to_num(delay), list[int]()
    for _ in range(min(count, len(rest))):
        sizes = np.linalg.norm(rest, axis=1)
        sizes[chosen] = -1
        chosen.append(int(sizes.argmax()))
        direction = rest[chosen[-1]] / (sizes.max() + TINY)
        rest = rest - np.outer(rest @ direction, direction)
    return chosen


def telling_samples(scene: Scene, traces: Sequence["Trace | None"], delay: np.ndarray) -> list[int]:
    """Of one source: the most delayed, and last the nearest to the first of them that is not delayed."""
    ranks = {j: _rank(trace, delay[j]) for j, trace in enumerate(traces) if trace is not None and len(trace.times) > 1}
    order = sorted(ranks, key=lambda j: -ranks[j])
    if len(order) < 2:
        return order
    sizes = np.abs(np.nan_to_num(delay[order[1:]], nan=np.inf))
    is_calm = sizes <= max(sizes.min(), _UNDELAYED * np.nan_to_num(delay).max())
    calm = min(np.array(order[1:])[is_calm], key=lambda j: _distance(scene, j, order[0]))
    chosen: list[int] = []
    # One blocked electrode shows what all of them would.
    for j in [order[0], *(j for j in order[1:] if ranks[j] < np.inf)]:
        if j != calm and len(chosen) < _DELAYED and all(_distance(scene, j, other) > _APART for other in chosen):
            chosen.append(j)
    return [*chosen, int(calm)]


def is_blocked(trace: "Trace") -> bool:
    """Whether the beat fails to reach an electrode that it reaches in healthy tissue."""
    return bool((trace.healthy >= _TOP).any() and not (trace.measured >= _MIDDLE).any())


def _rank(trace: "Trace", delay: float) -> float:
    """A block is the longest of delays, if the fit has it too. Otherwise the electrode may be dead."""
    if np.isnan(delay):
        return np.inf if is_blocked(trace) and not (trace.fitted >= _MIDDLE).any() else -np.inf
    return delay


def _distance(scene: Scene, one: int, other: int) -> float:
    return float(np.linalg.norm(scene.samples[one] - scene.samples[other])) / scene.surface.half_width
