"""Results in words."""

import math
from collections.abc import Mapping
from typing import cast

import numpy as np

from ..inference.lesions.contrast import PERFECT
from ..inference.results.calibration import electrode_name
from ..inference.results.inclusions import region_reach
from ..model.case import Case
from ..model.results import Inclusion, Resolution, Result, Verification
from ..model.shapes import Disc
from .rivals import chance_text, count_text, doubt_text, explanation, is_in_doubt, rivals_of
from .segments import heart_lines

# With no error bar to go by, a length is given to this fraction of the size that it belongs to.
_PRECISION = 0.01
# A centre is rounded by the reach of its 95% region, or by this many of its least standard error if that is finer.
_UNEVEN = 20
# A flaw or a drift below this fraction is not worth a word. For places it is a fraction of the domain's half-width.
_NEGLIGIBLE = 1e-4
# So many electrodes that were left out are named. The JSON has them all.
_NAMED = 12
_WALLS: Mapping[str | None, str] = {
    "none": "clear of the wall",
    "reaches": "reaches the wall",
    "through": "goes through the wall",
}
_SAMPLERS = {
    "smc": "the posterior, by sequential Monte Carlo",
    "importance": "the posterior, by importance sampling",
    "laplace": "a Gaussian around each explanation (Laplace's approximation)",
}
_MISFIT = "RMS residual / expected error; about 1 or less is a good fit"
_FLAWS = {
    "patchiness": "conductivity that varies by {}% from place to place",
    "sources": "sources off by {}%",
    "kinetics": "cell kinetics off by {}%",
    "contacts": "contact impedances off by {}% of (electrode width / conductivity)",
    "skew": "a delay of {} from the first channel to the last",
    "gains": "electrode gains off by {}%",
    "places": "electrode positions off by {}",
    "offsets": "electrode offsets of {}",
    "reference": "an unknown reference potential of about {}",
}


def _rounded(values: np.ndarray | float, precision: float) -> str:
    """With the digits that the precision deserves, however far from the origin."""
    decimals = max(0, 1 - math.floor(math.log10(precision)))
    return ", ".join(f"{round(float(value), decimals) + 0.0:.{decimals}f}" for value in np.ravel(values))


def inclusion_lines(found: Inclusion, scale: float) -> list[str]:
    """Each starts with a word that names it. `scale` is the domain's half-width."""
    if found.center_covariance is None or found.radius_interval is None or found.radius is None:
        return [f"centre  ({_rounded(found.center, _PRECISION * scale)})"]
    reach = region_reach(found.center_covariance)
    fine = min(float(np.ptp(found.radius_interval)) / 2, found.radius) or _PRECISION * found.radius
    narrowest = math.sqrt(np.diag(found.center_covariance).min())
    low, high = (_rounded(end, fine) for end in found.radius_interval)
    lines = [
        f"centre  ({_rounded(found.center, min(reach, _UNEVEN * narrowest) or fine)}), within {reach:.2g} (95%)",
        f"radius  {_rounded(found.radius, fine)}, from {low} to {high} (95%)",
    ]
    lines += [f"place   {found.place}"] * bool(found.place)
    if (interval := found.area_interval or found.volume_interval) and found.band is not None:
        name, measure = ("area  ", found.area) if found.area else ("volume", found.volume)
        lines[1] = f"{name}  {measure:.4g}, from {interval[0]:.4g} to {interval[1]:.4g} (95%); equivalent radius "
        lines[1] += _rounded(found.radius, fine)
        band = found.band[found.band > 0]
        edge = f"; edge known to ± {np.median(band):.2g}, at worst ± {band.max():.2g} (95%)" if len(band) else ""
        lines.append(f"shape   {_WALLS[found.wall]}{edge}")
    if found.semi_axes is not None:
        angle = "" if found.angle is None else f" at {round(found.angle, 1) + 0.0} degrees"
        lines.append(f"shape   semi-axes {_rounded(found.semi_axes, fine)}{angle}")
    if found.amplitude_interval is not None:
        low, high = (f"{end:.3g}" for end in found.amplitude_interval)
        lines.append(f"amplitude {found.amplitude:.3g} mV, from {low} to {high} (95%)")
    if found.speed_interval is not None:
        low, high = (f"{end:.2f}" if end else "block" for end in found.speed_interval)
        lines.append(f"speed   {found.speed:.2f} times that of healthy tissue, from {low} to {high} (95%)")
    return lines + _contrast(found)


def _contrast(found: Inclusion) -> list[str]:
    if found.contrast is None:
        return []
    line = f"conducts {found.contrast:.2g} times as well as the tissue"
    if found.contrast_interval is None:
        return [line]
    low, high = found.contrast_interval
    if not low:
        return [f"{line}, at most {high:.2g} (95%)"]
    ends = f"at least {low:.2g}" if high >= PERFECT else f"from {low:.2g} to {high:.2g}"
    return [f"{line}, {ends} (95%)"]


def _rivals(found: Result) -> list[str]:
    if not is_in_doubt(found):
        return []
    rivals, scale = rivals_of(found), found._scene.surface.half_width
    lines = [doubt_text(found) + " The data also allow:" * bool(rivals)]
    for number, rival in enumerate(rivals, 1):
        lines.append(f"  rival {number}, {chance_text(rival.probability)}: {explanation(rival)}")
        lines += [f"    {brief(own, scale)}" for own in rival.inclusions]
    return lines


def brief(found: Inclusion, scale: float) -> str:
    radius = f", radius {_rounded(found.radius, _PRECISION * found.radius)}" if found.radius else ""
    artery = f", in the territory of the {found.artery}" * bool(found.artery)
    return f"centre ({_rounded(found.center, _PRECISION * scale)}){radius}{artery}"


def _flaws(sizes: Mapping[str, float], half_width: float) -> list[str]:
    units = {name: 1.0 for name, words in _FLAWS.items() if "%" in words} | {"places": half_width}
    return [
        words.format(percent(size) if "%" in words else f"{size:.2g}")
        for name, words in _FLAWS.items()
        if (size := sizes.get(name, 0)) > _NEGLIGIBLE * units.get(name, 0)
    ]


def percent(fraction: float, sign: str = "") -> str:
    return f"{100 * fraction:{sign}.{2 if abs(fraction) < 0.995 else 3}g}"


def _calibration(found: Result) -> list[str]:
    details, lines, half_width = found.details, [], found._scene.surface.half_width
    tissue, errors, drift = (details.get(key, {}) for key in ("tissue", "tissue_error", "drift"))
    if errors:
        values = (
            f"{name} {_rounded(tissue[name], error)} ± {_rounded(error, error)}" for name, error in errors.items()
        )
        lines.append(f"Tissue calibrated: {', '.join(values)}.")
    flaws = _flaws(details.get("flaws", {}), half_width)
    if reference := details.get("reference"):
        flaws[-1] = "an average reference" if reference == "average" else f"a reference at {electrode_name(reference)}"
    if flaws:
        lines.append(f"Corrected for: {', '.join(flaws)}.")
    lines += found._scene.presentation.lines(found)
    drifted = [name for name in tissue if abs(drift.get(name, 0)) > _NEGLIGIBLE]
    if changes := [f"{name} {percent(drift[name], '+')}%" for name in drifted] + _flaws(drift, half_width):
        lines.append(f"Drift since the baseline: {', '.join(changes)}.")
    if left_out := details.get("left_out"):
        names = [electrode_name(own) + " of the baseline" * (own["data"] != details["data"]) for own in left_out]
        lines.append(
            f"Electrodes left out of the table: {', '.join(names[:_NAMED])}"
            f"{f' and {len(names) - _NAMED} more' * (len(names) > _NAMED)}."
        )
    return lines


def fit_lines(found: Result) -> list[str]:
    """What was calibrated and allowed for, the noise, the misfit and the draws."""
    details, lines = found.details, _calibration(found)
    if "noise" in details:
        noise = details["noise"]
        parts = {"relative": f"{percent(noise['relative'])}% of each reading", "absolute": f"{noise['absolute']:.2g}"}
        level = " plus ".join(words for kind, words in parts.items() if noise[kind]) or "0"
        origin = "estimated" if noise["estimated"] else "stated"
        lines.append(f"Noise {origin}: a standard deviation of {level}.")
        lines.append(f"Misfit: {details['misfit']:.2f} ({_MISFIT}).")
    elif "misfit" in details:
        state = "" if details["finished"] else " (unfinished)"
        lines.append(f"Misfit: {details['misfit']:.2f} ({_MISFIT}), after {details['solves']} solves{state}.")
    if (draws := found.draws) is not None:
        lines.append(f"Draws: {len(draws.inclusions)} from {_SAMPLERS[draws.method]}, with seed {draws.seed}.")
    return lines


def result(found: Result, named: bool = False) -> str:
    details, count = found.details, len(found.inclusions)
    if not details.get("explained", True):
        inclusions = "inclusion, which may be an artefact" if count == 1 else "inclusions, which may be artefacts"
        answer = f"Found {count} {inclusions}." if count else "Inclusions can be neither found nor ruled out."
        lines = [f"The model does not explain the data. {answer}"]
    elif count:
        lines = [f"Found {count_text(count)}."]
    elif found.method == "gradient":
        lines = ["Failed to locate an inclusion."]
    elif "detectable_radius" in details:
        radius = details["detectable_radius"]
        lines = [f"No inclusion found. One of radius {radius:.2g} would be detected at half of all positions."]
    else:
        lines = ["No inclusion found."]
    for number, inclusion in enumerate(found.inclusions, 1):
        first, *others = inclusion_lines(inclusion, found._scene.surface.half_width)
        lines += [f"  {number if count > 1 else ' '} {first}", *(f"    {line}" for line in others)]
    lines += [*_rivals(found), *heart_lines(found), *fit_lines(found)]
    lines += [details["notice"]] if "notice" in details else []
    return (f"{details['data']}: " if named else "") + "\n".join(lines)


def demo(found: Result, case: Case, truth: str) -> str:
    if truth:
        return f"{truth}\n{result(found)}"
    return _disc_demo(found, cast(Disc, case.inclusions[0]), cast(Disc, case.domain))


def _disc_demo(found: Result, truth: Disc, domain: Disc) -> str:
    where = "the unit disc" if domain.radius == 1 else f"a disc of radius {domain.radius:g}"
    lines = [f"The data hide a disc of radius {truth.radius:g} at {truth.center} in {where}.", result(found)]
    for inclusion in found.inclusions:
        lines.append(f"The centre is {math.dist(inclusion.center, truth.center):.2g} from the true one.")
    return "\n".join(lines)


def verification(found: Verification) -> str:
    lines = [f"Relative difference from pyadjoint's derivative (at most {found.tolerance:g}):"] * bool(found.errors)
    lines += [f"  {name:24} {error:.1e}" for name, error in found.errors.items()]
    lines.append(f"Order of the Taylor remainder (at least {found.least_order:g}):")
    lines += [f"  {name:24} {order:.3f}" for name, order in found.orders.items()]
    if not found.errors:
        return "\n".join([*lines, "The derivatives are right." if found.passed else "MISMATCH: a derivative is wrong."])
    verdict = "The adjoint agrees" if found.passed else "MISMATCH: the adjoint disagrees"
    return "\n".join([*lines, f"{verdict} with pyadjoint."])


def resolution(found: Resolution) -> str:
    lines = [f"{'':32}{'best':>10}{'median':>10}{'worst':>10}"]
    for own in found._maps():
        numbers = "".join(f"{value:10.3g}" for value in (own.values.min(), np.median(own.values), own.values.max()))
        lines.append(f"{own.name:32}{numbers if np.isfinite(own.values).any() else 'not detectable anywhere':>30}")
    return "\n".join(lines)
