"""What a set of electrodes can see, before any experiment."""

from dataclasses import dataclass

import numpy as np

from ..geometry.points import equivalent_radius
from ..geometry.surface import Surface
from ..model.results import json_line
from ..parallel import Comm
from ..physics.stationary.expansion import Blob
from ..physics.stationary.sensitivities import Sensitivities
from .scan import Scan, normal_threshold
from .whitening import Weights

# An inclusion counts as detectable if it is found this often.
POWER = 0.95


@dataclass(frozen=True, eq=False)
class Resolution:
    """At each of `points`: the smallest detectable radius, and the root-mean-square position error for `radius`."""

    points: np.ndarray
    detectable_radius: np.ndarray
    position_error: np.ndarray
    radius: float
    false_alarm_rate: float
    _surface: Surface
    _samples: np.ndarray
    _comm: Comm

    def to_json(self) -> str:
        """The best, the median and the worst of each map, as one line of strict JSON."""
        maps = {
            name: dict(zip(("best", "median", "worst"), np.quantile(getattr(self, name), [0, 0.5, 1]), strict=True))
            for name in ("detectable_radius", "position_error")
        }
        return json_line(
            {"method": "resolution", "radius": self.radius, "false_alarm_rate": self.false_alarm_rate, **maps}
        )


def detectable_radii(scan: Scan, error: np.ndarray, threshold: float) -> np.ndarray:
    (false,), norms = scan.scores(scan.weights.whiten(error)[None])
    return equivalent_radius((threshold + normal_threshold(1 - POWER) + np.abs(false)) / norms, scan.model.dim)


def position_errors(model: Sensitivities, weights: Weights, points: np.ndarray, radius: float) -> np.ndarray:
    """The Cramér-Rao bound for a disc or ball of unknown size, capped at the domain's width."""
    errors, small = [], 1e-3 * model.surface.half_width
    for point in points:
        jacobian = weights.whiten(Blob.at(model, point, small).derivatives) * (radius / small) ** model.dim
        _, values, vectors = np.linalg.svd(jacobian @ jacobian.T)
        errors.append(np.sqrt(np.sum(vectors[:, : model.dim] ** 2 / np.maximum(values, 1e-100)[:, None])))
    return model.surface.half_width * np.minimum(errors, 2)
