"""A case's beats on a mesh, and the readout of its recording."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING

from ...errors import located
from ...geometry.shape import Shape
from ...geometry.sizing import Sizing
from ...model.case import Case, Region
from ...model.measurements import Measurements
from ...model.placement import Placement
from ..runtime import Runtime
from .readout import Readout, TimesReadout, TraceReadout
from .recorded import Recorded
from .sizing import beat_of, default_sizing, rise_time

if TYPE_CHECKING:
    from .forward import BeatForward
    from .preparation import HealthyBeats


def beat_problem(
    runtime: Runtime, case: Case, sizing: Sizing, inclusions: Sequence[Shape | Region] = (), *, is_smeared: bool = False
) -> AbstractContextManager["BeatForward"]:
    """On a mesh with these inclusions."""
    runtime.comm(case)  # this starts Firedrake on these ranks alone
    from .forward import BeatForward

    return runtime.problem(partial(BeatForward, is_smeared=is_smeared), case, sizing, inclusions)


def healthy_beats(
    placement: Placement, layout: Measurements, sources: Sequence[str], runtime: Runtime
) -> "HealthyBeats":
    case = placement.case
    with beat_problem(runtime, case, default_sizing(case)) as forward:
        from .preparation import HealthyBeats

        return HealthyBeats.of(forward, sources, layout.points_in(case.domain.dim), placement.points)


def readout_of(case: Case, data: Measurements) -> Readout:
    with located(data.name):
        if beat_of(case).has_traces:
            return TraceReadout(Recorded(data, list(data.values), rise_time(case), case.noise))
        return TimesReadout(data, case.noise)
