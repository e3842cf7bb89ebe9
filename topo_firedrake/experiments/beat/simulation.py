"""The beats that a case's inclusions give."""

import math
from collections.abc import Callable

import numpy as np

from .forward import BeatForward
from .running import Run, Span, Watch, require_fronts, run_beats
from .sizing import simulation_step
from .stepping import March

# Steps past the end, for the interpolation of the last frame.
_SPARE_STEPS = 2

# Gets a source's number, a frame's, and the potential at all nodes. Under MPI it is called on the source's own rank.
Viewer = Callable[[int, int, np.ndarray], None]


def simulated(
    forward: BeatForward,
    points: np.ndarray,
    end: float | None,
    times: np.ndarray | None = None,
    viewer: Viewer | None = None,
) -> list[Run]:
    """Until `end`, or else until the front has passed all the tissue. The viewer sees the frames at `times`."""
    step, sources = simulation_step(forward.case), list(forward.case.sources)
    last = max(end or 0, 0 if times is None else times[-1]) + _SPARE_STEPS * step
    span = Span(last, math.inf if end is None else last, is_whole=True)
    watches = None if times is None or viewer is None else [_framing(n, times, viewer) for n in range(len(sources))]
    runs = run_beats(forward, sources, forward.sampling(points), step, span, watches=watches)
    require_fronts(sources, runs)
    return runs


def _framing(source: int, times: np.ndarray, viewer: Viewer) -> Watch:
    def watch(march: March) -> None:
        step, now = march.system.step, march.number * march.system.step
        for frame in range(*np.searchsorted(times, [(march.number - 1) * step, now])):
            share = (now - times[frame]) / step
            viewer(source, frame, share * march.previous + (1 - share) * march.u[0])

    return watch
