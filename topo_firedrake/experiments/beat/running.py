"""Beats, dealt to the ranks or shared among them. Only the samples' traces and the nodes' activation times are kept."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_matrix

from ...errors import ComputationError, InputError
from ...model.beat import ACTIVATED
from ...parallel import dealt, joined, total
from ...progress import doing
from .forward import BeatForward, Change, stacked
from .sizing import require_few_steps, rise_time
from .stepping import March
from .traces import arrivals

# Derivatives that are stepped together. More save no time, and each takes the memory of twenty states.
_BLOCK = 15
# Ranks that cannot each take whole beats step them together, if each then has this many nodes.
_LEAST_PART = 4000
# A beat is over once nothing has been activated for this many rise times, and nothing is about to be: no potential at
# rest so far is above this share of the threshold.
_PATIENCE, _QUIET = 3, 0.5
# A trace is followed for at least this many rise times after its arrival, or it would pass for one that stays low.
_RISEN = 1.5
# A potential this far from its range has blown up.
_UNSTABLE = 1e3
# A front that has activated less than this share of the nodes has died out.
_SPREAD = 0.3
# Progress is told this seldom, so that it costs nothing beside the steps of a small mesh.
_TOLD_STEPS = 50

# Sees a march after each step.
Watch = Callable[[March], None]


@dataclass(frozen=True, eq=False)
class Run:
    """One beat. `traces` are by sample and step: the potential's, and then those of its derivatives."""

    traces: np.ndarray
    step: float
    activation: np.ndarray  # at the nodes; NaN where they stayed at rest
    is_over: bool  # whether no front was left at its end

    @property
    def arrivals(self) -> np.ndarray:
        """At the samples."""
        return arrivals(self.traces[0], self.step)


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
    require_few_steps(span.least / step)
    comm, loads = forward.grid.comm, [forward.load(name) for name in sources]
    is_together = not watches and len(sources) % comm.size and len(loads[0]) >= _LEAST_PART * comm.size
    dealing = None if is_together else comm
    spare = 1 if is_together else comm.size // len(sources)
    count = max(math.ceil(len(changes) / _BLOCK), min(spare, len(changes)), 1)
    blocks = [[changes[index] for index in own] for own in np.array_split(np.arange(len(changes)), count)]
    with forward.system(step, forward.part(step) if is_together else None) as system:

        def run(task: tuple[int, int]) -> Run:
            march = March(system, loads[task[0]][system.part.nodes], stacked(blocks[task[1]], system))
            return _marched(march, sampling, span, rise_time(forward.case), watches[task[0]] if watches else None)

        runs = dealt(dealing, run, [(source, block) for source in range(len(sources)) for block in range(count)])
    return [_joined(runs[start : start + count]) for start in range(0, len(runs), count)]


def _joined(parts: Sequence[Run]) -> Run:
    first, *others = parts
    return replace(first, traces=np.concatenate([first.traces, *(other.traces[1:] for other in others)]))


def _marched(march: March, sampling: csr_matrix, span: Span, rise: float, watch: Watch | None) -> Run:
    system, part = march.system, march.system.part
    sampling = sampling[:, part.nodes[: part.owned]]
    read = np.unique(sampling.indices)
    sampling, quiet = sampling[:, read], _QUIET * system.kinetics.threshold
    activation, resting = np.full(part.owned, np.nan), np.arange(part.owned)
    rows, waiting = [np.zeros((sampling.shape[0], 1))], np.ones(sampling.shape[0], bool)
    last_node = last_sample = system.duration
    is_stirred, is_any_resting = False, True
    while True:
        time = march.number * system.step
        is_over = time > last_node + _PATIENCE * rise and not is_stirred
        is_done = is_over or not (waiting.any() or (span.is_whole and is_any_resting))
        if time >= span.most or (is_done and time >= max(span.least, last_sample + max(span.tail, _RISEN * rise))):
            break
        require_few_steps(march.number)
        if march.number % _TOLD_STEPS == 0:
            doing(f"a beat on {len(part.nodes):,} nodes, at step {march.number:,} and time {time:.3g}")
        state = march.advance()
        rows.append(total(part.comm, sampling @ state.take(read, axis=1).T))
        highest = (now := state[0].take(resting)).max(initial=0)
        if highest >= ACTIVATED:
            is_new = now >= ACTIVATED
            new, resting = resting[is_new], resting[~is_new]
            before = march.previous[new]
            activation[new] = time + (ACTIVATED - before) / (now[is_new] - before) * system.step
        flags = [highest >= ACTIVATED, highest > quiet, len(resting), not np.abs(state[0]).max() < _UNSTABLE]
        has_moved, is_stirred, is_any_resting, is_unstable = total(part.comm, np.array(flags))
        if is_unstable:
            raise ComputationError(
                "the simulation of the beat blew up; lower [beat] step, and check the strength of the sources"
            )
        if has_moved:
            last_node = time + system.step
        if (reached := waiting & (rows[-1][:, 0] >= ACTIVATED)).any():
            waiting, last_sample = waiting & ~reached, time + system.step
        if watch is not None:
            watch(march)
    doing("")
    traces = np.zeros((1 + march.tangents, sampling.shape[0], len(rows)))
    for number, row in enumerate(rows):
        traces[: row.shape[1], :, number] = row.T
    return Run(traces, system.step, joined(part.comm, activation), is_over)


def require_fronts(sources: Sequence[str], runs: Sequence[Run]) -> None:
    """Raises if a pacing started no beat."""
    for name, run in zip(sources, runs, strict=True):
        if run.is_over and (share := np.mean(~np.isnan(run.activation))) < _SPREAD:
            raise InputError(
                f"the pacing {name!r} is too weak to start a beat: it activates {share:.0%} of the tissue. Make it "
                "stronger or wider, or [beat] duration longer, and check that [beat] recovery is small"
            )
