"""What activation maps add to a report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...model.accounts import Comparison
from ...model.results import Presentation, Result
from .account import ACCOUNT

if TYPE_CHECKING:
    from .fields import Fields


class Unit(Presentation):
    """For a figure that only needs its lengths named."""

    account = ACCOUNT

    def pictures(self) -> object:
        from .pictures import MapStyle

        return MapStyle()


@dataclass(frozen=True, eq=False)
class MapScene(Presentation):
    """The measured times, and those less the fitted ones, by beat and sample. NaN marks one that was not used."""

    fields: "Fields"
    measured: np.ndarray
    residual: np.ndarray

    account = ACCOUNT

    def comparison(self, result: Result) -> Comparison:
        return Comparison(self.measured, self.measured - self.residual, result._scene.sources, result._scene.labels)

    def lines(self, result: Result) -> list[str]:
        details, conduction = result.details, result.details["conduction"]
        speeds = _with_errors(conduction["speed"], conduction["speed_error"], 3)
        is_pair = isinstance(conduction["speed"], list)
        line = f"Conduction velocity: {speeds} m/s" + ", along and across the fibres" * is_pair
        for key, words in ("angle", "which lie at"), ("turn", "which are rotated from the stated ones by"):
            if np.any(conduction.get(f"{key}_error", 0)):
                line += f", {words} {_with_errors(conduction[key], conduction[f'{key}_error'], 1)} degrees"
        lines = [f"{line}."]
        for name, place in details["sites"].items():
            error = f" ± {details['site_errors'][name]:.2g}" * bool(details["site_errors"][name])
            later = zip(details["later_sites"].get(name, ()), details["later_onsets"].get(name, ()), strict=True)
            starts = [f"({_numbers(place)}){error} at {details['onsets'][name]:.1f} ms"]
            starts += [f"({_numbers(own)}) at {onset:.1f} ms" for own, onset in later]
            lines.append(f"Activation in '{name}' starts from {', and from '.join(starts)}.")
        return [*lines, "Lengths are in mm, and the noise in ms."]

    def pictures(self) -> object:
        from .pictures import MapPictures

        return MapPictures(self)


def _numbers(values: list[float]) -> str:
    return ", ".join(f"{round(own, 1) + 0.0:.1f}" for own in values)


def _with_errors(values: float | list[float], errors: float | list[float], digits: int) -> str:
    pairs = zip(np.ravel(values), np.ravel(errors), strict=True)
    return " and ".join(
        f"{own:.{digits}f}" + f" ± {max(error, 0.1**digits):.{digits}f}" * bool(error) for own, error in pairs
    )
