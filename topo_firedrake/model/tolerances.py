"""What the user knows of the experiment's flaws."""

from dataclasses import dataclass, fields

from ..errors import InputError
from . import checks

# Flaws are allowed for to first or second order, which holds for fractions up to about this.
_LARGEST_FRACTION = 1.0


@dataclass(frozen=True)
class Tolerances:
    """Standard deviations: `places` is a length, `offsets` a reading, `onset` a time, and the others are fractions.

    0 or False rules a flaw out, and None leaves it to the data. With `exact`, all that is not stated is ruled out.
    `reference` is whether potentials are read against a reference, or that electrode's label.
    """

    exact: bool = False
    conductivity: float | None = None
    reaction: float | None = None
    anisotropy: float | None = None
    inclusion_conductivity: float | None = None
    patchiness: float | None = None
    sources: float | None = None
    gains: float | None = None
    places: float | None = None
    offsets: float | None = None
    drift: float | None = None
    reference: bool | str | None = None
    loose: bool | None = None
    onset: float | None = None
    kinetics: float | None = None
    contacts: float | None = None
    amplitude: float | None = None

    def __post_init__(self) -> None:
        for name, value in ((field.name, getattr(self, field.name)) for field in fields(self)):
            if value is None and name != "exact":
                continue
            if name in ("exact", "loose", "reference"):
                if not (isinstance(value, bool) or (name == "reference" and isinstance(value, str) and value)):
                    label = " or an electrode's label in quotes" if name == "reference" else ""
                    raise InputError(f"{name} must be true or false{label}, not {value!r:.40}")
                continue
            checks.store(self, **{name: 0.0 if value is False else checks.non_negative(name, value)})
            if value > _LARGEST_FRACTION and name not in ("places", "offsets", "onset"):
                raise InputError(
                    f"{name} is a fraction, so {value:g} means {value:.0%}; for {value:g}% give {value / 100:g}"
                )

    def of(self, name: str) -> float | None:
        """A flaw's stated size, with 1 for a stated reference; None if the data decide."""
        value = getattr(self, name)
        if value is None:
            return 0.0 if self.exact else None
        return 1.0 if isinstance(value, str) else float(value)


EXACT = Tolerances(exact=True)
