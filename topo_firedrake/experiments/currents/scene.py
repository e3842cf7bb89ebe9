"""What electrode currents add to a report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...model.accounts import Account, Comparison
from ...model.results import Presentation, Result
from ...reports.text import percent

# A calibrated width is set beside the stated one if they differ by this fraction.
_OTHER_WIDTH = 0.1
_ACCOUNT = Account(
    "electrode currents and voltages",
    signal="change of voltage per unit of current",
    model=(
        "The voltages were modelled by the complete electrode model, with a contact impedance at each electrode, and "
        "solved by finite elements in Firedrake. An inclusion is a region of another conductivity."
    ),
)


@dataclass(frozen=True, eq=False)
class CurrentsScene(Presentation):
    """The electrodes' labels and width, and which of them the data use; and the change of each voltage per unit of
    current, by drive and by measuring pair, with NaN where there is none.

    The scene's samples are the electrodes, and it has no sources or signals.
    """

    labels: Sequence[str]
    width: float
    is_used: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray

    account = _ACCOUNT

    def comparison(self, result: Result) -> Comparison:
        return Comparison(self.measured.reshape(1, -1), self.fitted.reshape(1, -1))

    def lines(self, result: Result) -> list[str]:
        if not (electrodes := result.details.get("electrodes")):
            return []
        contacts, width, stated = np.nanmedian(electrodes["contacts"]), electrodes["width"], electrodes["stated_width"]
        aside = f" (not the stated {stated:.3g})" if abs(width / stated - 1) > _OTHER_WIDTH else ""
        match = f"{percent(electrodes['misfit'])}%" if electrodes["misfit"] else "its last digit"
        return [
            f"Electrodes calibrated: contact impedance {contacts:.2g}, width {width:.3g}{aside}; "
            f"the model matches a typical voltage to {match}."
        ]

    def pictures(self) -> object:
        from .pictures import CurrentsPictures

        return CurrentsPictures(self)
