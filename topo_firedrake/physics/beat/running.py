"""Whole beats, dealt to the ranks. Only the samples' traces and the nodes' activation times are kept."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from ... import limits
from ...errors import ComputationError, InputError
from ...model.beat import ACTIVATED
from ...parallel import dealt
from .forward import BeatForward, Change, stacked
from .sizing import rise_time
from .stepping import March

# Derivatives that are stepped together. More save no time, and each takes the memory of twenty states.
_BLOCK = 16
# A beat is over once nothing has been activated for this many rise times, and nothing is about to be: no potential at
# rest so far is above this share of the threshold.
_PATIENCE, _QUIET = 3, 0.5
# A trace is followed for at least this many rise times after its arrival, or it would pass for one that stays low.
_RISEN = 1.5
# A potential this far from its range has blown up.
_UNSTABLE = 1e3
# A front that has activated less than this share of the nodes has died out.
_SPREAD = 0.3

# Sees a march after each step.
Watch = Callable[[March], None]


@dataclass(frozen=True, eq=False)
class Run:
    """One beat. `traces` are by sample and step: the potential's, and then those of its derivatives."""

    traces: np.ndarray
    step: float
    activation: np.ndarray  # at the nodes; NaN where they stayed at rest
    is_over: bool  # whether no front was left at its end


@dataclass(frozen=True)
class Span:
    """A run lasts from `least` to `most`. Between them it ends `tail` after the last sample is activated.

    With `is_whole` it goes on until the front has passed every node.
    """

    least: float = 0.0
    most: float = math.inf
    tail: float = 0.0
    is_whole: bool = False


def run_beats(
    forward: BeatForward,
    sources: Sequence[str],
    sampling: csr_matrix,
    step: float,
    span: Span,
    changes: Sequence[Change] = (),
    watches: Sequence[Watch] | None = None,
) -> list[Run]:
    """In the tissue as it is now, with the derivatives by these changes. Collective."""
    limits.require_at_most(span.least / step, limits.STEPS, "time steps", "check the unit of the times")
    comm, loads = forward.grid.comm, [forward.load(name) for name in sources]
    count = max(math.ceil(len(changes) / _BLOCK), min(comm.size // len(sources), len(changes)), 1)
    blocks = [stacked([changes[index] for index in own]) for own in np.array_split(np.arange(len(changes)), count)]
    with forward.system(step) as system:

        def run(task: tuple[int, int]) -> Run:
            march, watch = March(system, loads[task[0]], blocks[task[1]]), watches and watches[task[0]]
            return _marched(march, sampling, span, rise_time(forward.case), watch or None)

        parts = dealt(comm, run, [(source, block) for source in range(len(sources)) for block in range(count)])
    return [_joined(parts[start : start + count]) for start in range(0, len(parts), count)]


def _joined(parts: Sequence[Run]) -> Run:
    first, *others = parts
    return replace(first, traces=np.concatenate([first.traces, *(other.traces[1:] for other in others)]))


def _marched(march: March, sampling: csr_matrix, span: Span, rise: float, watch: Watch | None) -> Run:
    system, resting = march.system, np.ones(len(march.load), bool)
    activation, last_node, last_sample = np.full(len(resting), np.nan), system.duration, system.duration
    rows, waiting = [np.zeros((sampling.shape[0], 1))], np.ones(sampling.shape[0], bool)
    while True:
        time, quiet = march.number * system.step, _QUIET * system.kinetics.threshold
        is_over = time > last_node + _PATIENCE * rise and not np.any(march.state[0, 0, resting] > quiet)
        is_done = is_over or not (waiting.any() or (span.is_whole and resting.any()))
        if time >= span.most or (is_done and time >= max(span.least, last_sample + max(span.tail, _RISEN * rise))):
            break
        limits.require_at_most(march.number, limits.STEPS, "time steps", "check the units of [tissue] and [beat]")
        state = march.advance()[0]
        if not np.abs(state[0]).max() < _UNSTABLE:
            raise ComputationError("the beat blew up; lower [beat] step, and check the strength of the sources")
        rows.append(sampling @ state.T)
        if len(new := np.flatnonzero(resting & (state[0] >= ACTIVATED))):
            before = march.previous[0, 0, new]
            share = (ACTIVATED - before) / (state[0, new] - before)
            activation[new], resting[new], last_node = time + share * system.step, False, time + system.step
        if (reached := waiting & (rows[-1][:, 0] >= ACTIVATED)).any():
            waiting, last_sample = waiting & ~reached, time + system.step
        if watch is not None:
            watch(march)
    traces = np.zeros((1 + march.tangents, sampling.shape[0], len(rows)))
    for number, row in enumerate(rows):
        traces[: row.shape[1], :, number] = row.T
    return Run(traces, system.step, activation, is_over)


def require_front(name: str, run: Run) -> None:
    """Raises if the pacing started no beat."""
    share = np.mean(~np.isnan(run.activation))
    if run.is_over and share < _SPREAD:
        raise InputError(
            f"the pacing {name!r} is too weak to start a beat: it activates {share:.0%} of the tissue. Make it "
            "stronger or wider, or [beat] duration longer, and check that [beat] recovery is small"
        )
