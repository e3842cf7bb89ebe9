"""A fit in the terms of activation maps: speeds for contrasts, the sites, and times on the data's own clock."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ...inference.lesions.contrast import Z_95
from ...inference.noise.model import UNKNOWNS
from ...inference.posterior.fit import Fit
from ...inference.results.readings import modelled
from ...inference.results.result import cleaned
from ...limits import TINY
from ...model import checks
from ...model.measurements import Measurements
from ...model.results import Inclusion, Result
from ...model.tissue import UNKNOWN
from ...model.warnings import Doubt
from ..driver import with_each_inclusion
from .conditions import Conditions
from .fields import Fields, Functions
from .model import SLOW, MapModel, moved
from .scene import MapScene
from .tables import conduction_of

# A lesion's edge is softer or sharper than the mesh makes it, which gives its speed this standard deviation.
_SPEED_ERROR = 0.03


def reported(result: Result, fit: Fit, clocks: Mapping[str, float]) -> Result:
    """`clocks` were taken off each beat's times."""
    model, variances = cast(MapModel, fit.model), fit.variances
    conditions, errors = model.conditions, np.zeros(len(model.conditions.values))
    if conditions.is_free.any():
        errors[conditions.is_free] = variances.errors(UNKNOWNS) * conditions.spreads[conditions.is_free]
        conditions = moved(conditions, fit.posterior.noise.unknowns(variances), model.survey.coarse)
    # The part of the mesh's error that is in proportion to the times passes for a change of the speeds.
    speeds, share = slice(conditions.counts[0]), model.survey.refinement.std() / (model.healthy.std() + TINY)
    errors[speeds] = np.hypot(errors[speeds], share * conditions.is_free[speeds])
    mended = variances.effect("stimulus", "optics") + variances.fixed_effect
    shifts = np.array(list(clocks.values()))[:, None] + mended + variances.effect("patchiness")
    fields = Fields(replace(model, conditions=conditions), fit.lesions, shifts)
    fitted, healthy = (
        _on_clocks(modelled(fit, mended + signal, name), clocks)
        for name, signal in (("fitted", fit.prediction.signal), ("healthy", 0))
    )
    residual = cleaned(fit) - mended - fit.prediction.signal
    shown = MapScene(fields, residual + _by_sample(fit, fitted()), residual)
    is_turned = conduction_of(model.myocardium.case).fibre == UNKNOWN
    points = _as_points(model.arrivals(fit.lesions).shares, conditions, variances.effect("stimulus"))
    details = {"conduction": _conduction(conditions, errors, is_turned), **_sites(points, errors, clocks)}
    return replace(
        with_each_inclusion(result, _with_speed),
        warnings=[*result.warnings, *_faint(result.inclusions)],
        details={**result.details, **details},
        fields=Functions(fields.names, lambda: fields.on_mesh, model.myocardium.comm),
        _scene=replace(result._scene, presentation=shown, mesh_fields=lambda: fields.on_mesh),
        _fitted=fitted,
        _healthy=healthy,
    )


def _faint(inclusions: Sequence[Inclusion]) -> Iterator[Doubt]:
    """A warning for each that is faster than the prior's 95% range, since patchy tissue can pass for such lesions."""
    for own in inclusions:
        if own.contrast and math.log(own.contrast / SLOW.expected) > Z_95 * SLOW.spread:
            yield Doubt(
                f"the inclusion at {checks.point_text(own.center, 3)} is only {1 / (1 + own.contrast):.0%} slower "
                "than the tissue around it. Healthy tissue can vary as much, so without a baseline its probability "
                "is overstated"
            )


def _as_points(shares: np.ndarray, conditions: Conditions, stimuli: np.ndarray) -> Conditions:
    """Times cannot tell a wider stimulus from an earlier one, so a free onset takes up its stimulus's mean effect."""
    values, onsets = conditions.values.copy(), [conditions.rows_of(site)[-1] for site in range(len(shares))]
    delays = np.sum(shares * stimuli[list(conditions.beats)], axis=1) / (shares.sum(axis=1) + TINY)
    values[onsets] += delays * conditions.is_free[onsets]
    return replace(conditions, values=values)


def _on_clocks(readings: Callable[[], Measurements], clocks: Mapping[str, float]) -> Callable[[], Measurements]:
    def shifted() -> Measurements:
        rows = readings()
        return replace(rows, values={name: own + clocks[name] for name, own in rows.values.items()})

    return shifted


def _by_sample(fit: Fit, rows: Measurements) -> np.ndarray:
    table = np.full(fit.measured.shape, np.nan)
    table[:, fit.posterior.noise.recording.rows] = rows.table(list(fit.model.rig.sources))
    return table


def _conduction(conditions: Conditions, errors: np.ndarray, is_turned: bool) -> dict[str, object]:
    speeds, angles, count = conditions.speeds, np.degrees(conditions.angles), conditions.counts[0]
    spreads, angle_errors = speeds * errors[:count], np.degrees(errors[count : conditions.shared - 1])
    if is_turned and speeds[0] < speeds[1]:  # the fibres lie along the faster direction
        speeds, spreads, angles = speeds[::-1], spreads[::-1], angles + 90
    found = {"speed": speeds, "speed_error": spreads, "diffusivity": conditions.lag * speeds[:1] ** 2}
    if len(angles):
        name = "angle" if is_turned else "turn"
        found |= {name: 90 - (90 - angles) % 180, f"{name}_error": angle_errors}
    return {key: own.item() if len(own) == 1 else own.tolist() for key, own in found.items()}


def _sites(conditions: Conditions, errors: np.ndarray, clocks: Mapping[str, float]) -> dict[str, dict[str, object]]:
    keys = "sites", "site_errors", "onsets", "later_sites", "later_onsets"
    found: dict[str, dict[str, object]] = {key: {} for key in keys}
    for beat, (name, clock) in enumerate(clocks.items()):
        own = [site for site in np.argsort(conditions.sites[:, -1]) if conditions.beats[site] == beat]
        place, *places = conditions.sites[own, :-1].tolist()
        onset, *onsets = (conditions.sites[own, -1] + clock).tolist()
        values = place, math.hypot(*errors[conditions.rows_of(own[0])[:-1]]), onset, places, onsets
        for key, value in zip(keys, values, strict=True):
            found[key] |= {} if value == [] else {name: value}
    return found


def _with_speed(found: Inclusion) -> Inclusion:
    odds = found.contrast or SLOW.expected
    interval = found.contrast_interval and _speed_interval(odds, *found.contrast_interval)
    return replace(found, contrast=None, contrast_interval=None, speed=odds / (1 + odds), speed_interval=interval)


def _speed_interval(odds: float, low: float, high: float) -> tuple[float, float]:
    """Readings around a lesion cannot tell slow tissue from block, so the data alone must set the lower end."""
    speed, precision = odds / (1 + odds), (Z_95 / math.log(high / odds)) ** 2 - SLOW.spread**-2
    least = speed - Z_95 * speed * (1 - speed) / math.sqrt(precision) if precision > 0 else 0.0
    ends = min(low / (1 + low), least), high / (1 + high)
    below, above = (math.hypot(end - speed, Z_95 * _SPEED_ERROR) for end in ends)
    return max(speed - below, 0.0), min(speed + above, 1.0)
