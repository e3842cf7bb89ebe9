"""What makes a case a paced beat."""

from dataclasses import dataclass

from .. import limits
from ..errors import InputError
from . import checks

POTENTIAL, ACTIVATION = "potential", "activation"
# The potential runs from 0 at rest to 1, and tissue is activated when it first rises through this.
ACTIVATED = 0.5


@dataclass(frozen=True)
class Beat:
    """Each source paces a beat of its own for `duration`. `threshold` and `recovery` are the kinetics' a and ε.

    `simulate` records until `end`, every `interval`. `step` is the time step; None leaves it to the program.
    """

    threshold: float
    recovery: float
    duration: float
    end: float | None = None
    interval: float | None = None
    readings: str = POTENTIAL
    step: float | None = None

    def __post_init__(self) -> None:
        checks.store(self, recovery=checks.non_negative("recovery", self.recovery))
        for name in ("threshold", "duration", "end", "interval", "step"):
            if name in ("threshold", "duration") or getattr(self, name) is not None:
                checks.store(self, **{name: checks.positive(name, getattr(self, name))})
        if self.threshold >= ACTIVATED:
            raise InputError(
                f"threshold must be below {ACTIVATED}, not {self.threshold:g}, or no front can travel; "
                "it is a share of the way from rest to the peak"
            )
        if self.readings not in (POTENTIAL, ACTIVATION):
            raise InputError(f'readings must be "{POTENTIAL}" or "{ACTIVATION}", not {self.readings!r:.40}')
        if self.end is not None and self.interval is not None:
            if self.interval > self.end:
                raise InputError("interval is longer than end; give both in the same unit")
            limits.require_at_most(self.end / self.interval, limits.FRAMES, "frames", "raise interval")

    @property
    def has_traces(self) -> bool:
        return self.readings == POTENTIAL
