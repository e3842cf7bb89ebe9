"""What the electrodes give in healthy tissue of conductivity 1, whichever of them drive and measure.

Field e is that of a unit current into electrode e, which all electrodes return alike. Potentials have a mean of zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.surface import Surface
from ...inference.forward import Patchiness
from ...parallel import Comm

# Below the first contact an electrode is as good as a perfect one. Its width changes by at most the second share.
_LEAST_CONTACT, _WIDENING = 1e-3, 0.6


@dataclass(frozen=True, eq=False)
class Setting:
    """How the electrodes sit. `contacts` are z k / width, `shifts` are along the tangents in widths, and `widening`
    is a fraction."""

    contacts: np.ndarray
    shifts: np.ndarray
    widening: float = 0.0

    def possible(self, reach: np.ndarray) -> "Setting":
        """The nearest that can be solved for."""
        widening = float(np.clip(self.widening, -_WIDENING, min(_WIDENING, 2 * reach.min())))
        shifts = np.clip(self.shifts, -reach[:, None], reach[:, None])
        return Setting(np.clip(self.contacts, _LEAST_CONTACT, 1 / _LEAST_CONTACT), shifts, widening)

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([np.log(self.contacts), self.shifts.ravel(), [self.widening]])


@dataclass(frozen=True, eq=False)
class Transfer:
    """`matrix` has each electrode's potential in each field, and `slopes` its derivatives by the setting's vector.

    `area` is that of an electrode, in widths. A contact's resistance is its value over that.
    """

    setting: Setting
    matrix: np.ndarray
    slopes: np.ndarray
    area: float

    def extrapolated(self, setting: Setting) -> "Transfer":
        change = np.tensordot(setting.vector - self.setting.vector, self.slopes, 1)
        return replace(self, setting=setting, matrix=self.matrix + change)

    @property
    def by_contacts(self) -> np.ndarray:
        return self.slopes[: len(self.matrix)]

    @property
    def by_shifts(self) -> np.ndarray:
        return self.slopes[len(self.matrix) : -1]


@dataclass(frozen=True, eq=False)
class Response:
    """All that a prepared detector needs."""

    transfer: Transfer
    width: float
    reach: np.ndarray  # how far each electrode may be shifted, in widths
    centers: np.ndarray
    surface: Surface
    candidates: np.ndarray
    depths: np.ndarray
    tensors: np.ndarray  # of the tissue at the candidates
    gradients: np.ndarray  # by candidate, direction and field
    patchiness: Patchiness  # whose signals are changes of the matrix
    comm: Comm = None
