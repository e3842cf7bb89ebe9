"""The scale, the electrodes' contacts and places, and the instrument's gains and currents, from one recording."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...inference.forward import Effect
from ...inference.noise.reml import Component, Kind, MixedModel, Variances
from ...inference.noise.rounding import rounding_steps
from ...limits import NORMAL_MAD, TINY
from .pattern import Pattern
from .response import Setting, Transfer
from .wiring import Wiring

# Each step solves again at the last one's estimate. They end once the residual falls by less than this share.
_FEWEST_STEPS, _MOST_STEPS, _SETTLED = 4, 12, 0.03
# The scale's logarithm is within this of the first estimate's.
_SCALE = 1.0
# A reading this many standard deviations off counts for less, as one of a loose electrode would.
_OUTLYING = 5
# No reading is fitted beyond the first share of its size. The noise's estimate starts at the second.
_FINEST, _FIRST_NOISE = 1e-3, 1e-2
# The mesh at its edges shifts each electrode by up to this share of its width. Without that term, a poorer contact
# would be fitted, only because it is easier to resolve.
_MESH_SHIFT = 0.01
# The components whose sizes stand for their tolerances.
_REPORTED = ("contacts series", "places each", "gains each", "sources")
# A recording that lacks a signal lacks between these shares of it: a calibration that a large object has misled
# takes up more than half.
_LACKED = 0.25, 2
# The lack must be this many standard errors. It must also outweigh all else that is left, since a seventh of a wrong
# geometry's residual can look like an object.
_CLEAR = 5


@dataclass(frozen=True, eq=False)
class Calibrated:
    """`sizes` are the flaws', by their tolerances' names, and `at_bound` names those that may be no larger.

    `left` is the residual beyond rounding, as a share of a typical reading.
    """

    transfer: Transfer
    wiring: Wiring
    conductivity: float
    error: float  # of the conductivity's logarithm
    sizes: Mapping[str, float]
    left: float
    at_bound: Collection[str] = ()

    def misfit(self, readings: np.ndarray) -> np.ndarray:
        """The residual's standard deviation at such readings, if it is normal."""
        return self.left / NORMAL_MAD * _levels(self.wiring.pattern, readings, readings != 0)

    @property
    def readings(self) -> np.ndarray:
        return self.wiring.readings(self.transfer, self.conductivity)


@dataclass(frozen=True, eq=False)
class Calibrator:
    """`solve` gives the transfer for any setting. `tolerance` gives a family's stated size, or None if it is free."""

    start: Transfer
    solve: Callable[[Setting], Transfer]
    width: float
    reach: np.ndarray
    tolerance: Callable[[str], float | None]

    def run(self, ideal: Wiring, table: np.ndarray, conductivity: float) -> Calibrated:
        alive, model = ~np.isnan(table), ideal.read(self.start.matrix)
        ideal.pattern.check_signs(table, model)
        if self.tolerance("conductivity") != 0:
            is_clear = alive & (np.abs(model) >= ideal.pattern.typical(model[alive]))
            conductivity = float(1 / np.median(table[is_clear] / model[is_clear]))
        levels = _levels(ideal.pattern, model / conductivity, alive)
        found, scale = Calibrated(self.start, ideal, conductivity, 0, {}, math.inf), conductivity
        steps = rounding_steps(table)
        floor = steps**2 / 12 + ideal.edge_errors(self.start, conductivity) ** 2
        outlying, variances = 0.0, dict[str, float]()
        coefficients: dict[str, np.ndarray] = {}
        tried: list[Calibrated] = []
        for _ in range(_MOST_STEPS):
            components, residual = self._components(found), np.where(alive, table - found.readings, 0)
            left = float(np.median((np.maximum(np.abs(residual) - steps / 2, 0) / levels)[alive]))
            tried.append(found := replace(found, left=left))
            if len(tried) > _FEWEST_STEPS and left > (1 - _SETTLED) * min(own.left for own in tried[:-1]):
                break
            # The components' coefficients count from the case, not from the last step.
            for key, own in coefficients.items():
                residual += np.sum(own.reshape(len(own), 1, -1) * components[key].columns, axis=0)
            posterior = _estimated(residual, levels, alive, outlying + floor, components, variances)
            variances, squares = dict(posterior.values), (residual - posterior.effect(*components)) ** 2
            outlying = squares * (squares > _OUTLYING**2 * (variances["noise"] + _FINEST**2) * levels**2)
            found, coefficients = self._applied(posterior, ideal, scale, found)
        return min(tried, key=lambda own: own.left)

    def lacks(self, found: Calibrated, table: np.ndarray, signal: np.ndarray) -> bool:
        """Whether the table, on which `found` was calibrated, would be that of an empty rig if it had this signal too.

        The signal is a fitted one, so that a recording which is merely less noisy does not count as emptier.
        """
        alive, readings, components = ~np.isnan(table), found.readings, self._components(found)
        components["signal"] = Component(signal[None], "shared", 1, 1)
        levels = _levels(found.wiring.pattern, readings, alive)
        posterior = _estimated(np.where(alive, table - readings, 0), levels, alive, 0, components, {})
        share, error = -float(posterior.coefficients("signal")[0]), float(posterior.errors("signal")[0])
        least = max(_CLEAR, math.sqrt(alive.sum()))
        return _LACKED[0] < share < _LACKED[1] and share > least * error

    def _components(self, found: Calibrated) -> dict[str, Component]:
        effects, components = found.wiring.effects(found.transfer, found.conductivity, self.width), {}
        for key, effect in {"conductivity": Effect(-found.readings[None], _SCALE), **effects}.items():
            if (stated := self.tolerance(key)) != 0:
                most, is_scale = max(effect.largest, stated or 0) ** 2, key == "conductivity"
                kind: Kind = "local" if effect.is_local else "shared"
                least = most if is_scale else (_MESH_SHIFT * self.width) ** 2 * (key == "places each")
                components[key] = Component(effect.columns, kind, least, most, is_optional=not least)
        return components

    def _applied(
        self, posterior: Variances, ideal: Wiring, scale: float, last: Calibrated
    ) -> tuple[Calibrated, dict[str, np.ndarray]]:
        """The rig at the posterior's means; and the coefficients that it stands for."""
        start, pattern, components = self.start.setting, ideal.pattern, posterior.values
        means = {key: posterior.coefficients(key) for key in components if key != "noise"}
        contacts = start.contacts * np.exp(means.get("contacts alike", 0))
        shifts = (means.get("places each", 0 * start.shifts) / self.width).reshape(start.shifts.shape)
        setting = Setting(contacts, shifts, float(np.sum(means.get("contacts widened", 0))))
        currents = ideal.currents + np.sum(means.get("sources", np.zeros((2, 1)))[:, None] * ideal.halves, axis=0)
        gains = 1 + means.get("gains each", 0 * ideal.gains)
        mismatch = np.abs(last.wiring.weights.sum(axis=1)).max() + TINY  # the unit of the family's column
        common = np.ravel(means.get("offsets", 0 * ideal.common)) / mismatch
        series = ideal.series + means.get("contacts series", 0) + means.get("contacts shared", 0)
        wiring = Wiring(pattern, currents, gains, common, series)
        if "offsets" in means:
            means["offsets"] = common[None] * np.abs(wiring.weights.sum(axis=1)).max()
        shown = [key for key in _REPORTED if key in components]
        shown = [key for key in shown if components[key] > posterior.model.components[key].least]
        sizes = {key.split()[0]: float(components[key] ** 0.5) for key in shown}
        error = float(posterior.errors("conductivity")[0]) if "conductivity" in components else 0.0
        conductivity = scale * math.exp(np.sum(means.get("conductivity", 0)))
        transfer = self.solve(setting.possible(self.reach)).extrapolated(setting)
        at_bound = {key.split()[0] for key in posterior.at_bound if key in _REPORTED}
        return Calibrated(transfer, wiring, conductivity, error, sizes, last.left, at_bound), means


def typical_miss(pattern: Pattern, residual: np.ndarray, readings: np.ndarray) -> float:
    """As a share of a typical reading. The residual is NaN where nothing was read."""
    return float(np.nanmedian(np.abs(residual) / _levels(pattern, readings, ~np.isnan(residual))))


def _levels(pattern: Pattern, readings: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """What each reading's error is judged against: its own size, or a typical one's if that is more."""
    return np.hypot(readings, pattern.typical(readings[alive]))


def _estimated(
    residual: np.ndarray,
    levels: np.ndarray,
    alive: np.ndarray,
    variance: np.ndarray | float,
    components: Mapping[str, Component],
    start: Mapping[str, float],
) -> Variances:
    """These components by REML, beside noise in proportion to the levels and a known `variance` of each reading."""
    noise, floor = Component(levels[None], "independent", TINY, np.inf), (_FINEST * levels) ** 2 + variance + TINY
    model = MixedModel(residual, np.where(alive, floor, np.inf), {"noise": noise, **components}, residual[None][:0])
    return model.start({"noise": _FIRST_NOISE**2, **start}, {}).selected()
