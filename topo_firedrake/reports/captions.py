"""What a result's figure says in words."""

import math

from ..model.results import Map, Result
from .colours import RIVALS
from .kinds import BETTER, WORSE, kinds_of
from .numerals import coordinates
from .pictures import pictures_of
from .rivals import chance_text, count_text, doubt_text, explanation, is_in_doubt, listed, rivals_of
from .segments import artery_lines

_METHODS = {"fit": "Fit", "gradient": "Topological gradient", "shape": "Shapes"}
_WALLS: dict[str | None, str] = {"none": "is clear of", "reaches": "reaches", "through": "goes through"}
# The warnings that a heading has room for.
_WARNINGS = 3


def title(result: Result) -> str:
    count = len(result.inclusions)
    found = count_text(count, "failed to locate" if result.method == "gradient" else "nothing found")
    if not result.details.get("explained", True):
        found = "the model does not explain the data" + f"; {found} at best" * bool(count)
    return f"{_METHODS[result.method]}: {found}"


def notes(result: Result, field: Map | None) -> list[str]:
    lines, half_width = [], result._scene.surface.half_width
    if len(result.inclusions) == 1:
        lines.append(f"The centre is at ({coordinates(result.inclusions[0].center, half_width)}).")
        if wall := _WALLS.get(result.inclusions[0].wall):
            lines.append(f"The inclusion {wall} the wall.")
    lines += [f"Place: {own.place}." for own in result.inclusions if own.place]
    lines += _kinds(result)
    if field is not None and field.threshold:
        lines.append(_scores(result, field, field.threshold))
    if math.isfinite(radius := result.details.get("detectable_radius", math.inf)):
        lines.append(f"An inclusion of radius {radius:.2g} would be detected at half of all positions.")
    heart = [*artery_lines(result), result.details["notice"]] if "notice" in result.details else []
    return [" ".join(own) for own in (lines, _rivals(result), heart) if own]


def _rivals(result: Result) -> list[str]:
    if not is_in_doubt(result):
        return []
    lines, rivals = [doubt_text(result)], rivals_of(result)
    for number, rival in enumerate(rivals[: len(RIVALS)], 1):
        lines.append(f"Rival {number} ({chance_text(rival.probability)}): {explanation(rival)}.")
    if len(rivals) > len(RIVALS):
        lines.append(f"All {len(rivals)} rivals are in result.json.")
    if result._scene.surface.dim == 3 and any(rival.inclusions for rival in rivals):
        lines.append("Rivals are projected onto the slices.")
    return lines


def _kinds(result: Result) -> list[str]:
    kinds, lines = kinds_of(result), []
    if len(kinds) == 1 and kinds[0].conducts:
        return [f"It conducts {kinds[0].conducts} than the tissue."]
    for kind in WORSE, BETTER:
        if numbers := [str(number) for number, own in enumerate(kinds, 1) if own == kind]:
            who, verb = ("Inclusions", "conduct") if len(numbers) > 1 else ("Inclusion", "conducts")
            lines.append(f"{who} {listed(numbers)} ({kind.colour_name}) {verb} {kind.conducts} than the tissue.")
    return lines


def _scores(result: Result, field: Map, threshold: float) -> str:
    highest = field.values.max()
    if result.inclusions:
        if highest < threshold:
            return f"The map's highest score, {highest:.3g}, is below the threshold of {threshold:.3g}."
        return pictures_of(result).score_note
    place = coordinates(field.points[field.values.argmax()], result._scene.surface.half_width)
    start = f"The highest score, {highest:.3g} at ({place}), is"
    if highest < threshold:
        return f"{start} below the threshold of {threshold:.3g}."
    # A high score is not enough: the search also weighs discretisation errors and nuisance parameters.
    return f"{start} above the threshold of {threshold:.3g}, but errors of the mesh or setup could explain it."


def warnings(result: Result) -> list[str]:
    lines = [f"Warning: {text}" for text in result.warnings]
    if len(lines) <= _WARNINGS:
        return lines
    return [*lines[: _WARNINGS - 1], f"{len(lines) - _WARNINGS + 1} more warnings are in result.json."]
