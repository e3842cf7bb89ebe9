"""What a result's figure says in words."""

from ..model.results import Map, Result
from .kinds import BETTER, WORSE, kinds_of
from .numerals import coordinates

_METHODS = {"fit": "Fit", "gradient": "Topological gradient", "shape": "Shapes"}
_WALLS: dict[str | None, str] = {"none": "is clear of", "reaches": "reaches", "through": "goes through"}
# The warnings that a heading has room for.
_WARNINGS = 3


def title(result: Result) -> str:
    count, nothing = len(result.inclusions), "failed to locate" if result.method == "gradient" else "nothing found"
    found = {0: nothing, 1: "1 inclusion"}.get(count, f"{count} inclusions")
    return f"{_METHODS[result.method]}: {found}"


def notes(result: Result, field: Map | None) -> list[str]:
    lines, half_width = [], result._scene.surface.half_width
    if len(result.inclusions) == 1:
        lines.append(f"The centre is at ({coordinates(result.inclusions[0].center, half_width)}).")
        if wall := _WALLS.get(result.inclusions[0].wall):
            lines.append(f"The inclusion {wall} the wall.")
    lines += _kinds(result)
    if field is not None and field.threshold:
        lines.append(_scores(result, field, field.threshold))
    if radius := result.details.get("detectable_radius"):
        lines.append(f"An inclusion of radius {radius:.2g} would show in half of the domain.")
    return [" ".join(lines)] if lines else []


def _kinds(result: Result) -> list[str]:
    kinds, lines = kinds_of(result.inclusions, result._scene), []
    if len(kinds) == 1 and kinds[0].conducts:
        return [f"It conducts {kinds[0].conducts} than the tissue."]
    for kind in WORSE, BETTER:
        if numbers := [str(number) for number, own in enumerate(kinds, 1) if own == kind]:
            *others, last = numbers
            who, verb = (f"Inclusions {', '.join(others)} and", "conduct") if others else ("Inclusion", "conducts")
            lines.append(f"{who} {last} ({kind.colour_name}) {verb} {kind.conducts} than the tissue.")
    return lines


def beat_note(result: Result, maps: int, traces: int) -> str:
    """For a figure with the activation maps of so many sources, and the traces of so many electrodes."""
    scene = result._scene
    assert scene.beat is not None
    is_fitted = result.inclusions and result.method != "gradient"
    words = f"Isochrones show the {'fitted beat' if is_fitted else 'beat in healthy tissue'}"
    if (count := len(scene.beat.activation)) > maps:
        words += f", for {maps} of {count} sources"
        if traces or scene.measured is not None:
            words += f", chosen for {'its' if maps == 1 else 'their'} large delays"
    if traces > 1:
        delayed = "electrode" if traces == 2 else "electrodes"
        words += f". Traces show the most delayed {delayed}, then one with little delay"
    return f"{words}."


def _scores(result: Result, field: Map, threshold: float) -> str:
    highest = field.values.max()
    if result.inclusions:
        if highest < threshold:
            return f"The map's highest score, {highest:.3g}, is below the threshold of {threshold:.3g}."
        colours = "Colours" if result._scene.beat is None else "The evidence's colours"
        if result._scene.currents is not None:
            return (
                "The map scores each place as the only inclusion, of either kind; it shows neither sizes nor a count."
            )
        return f"{colours} score each place as the only inclusion; they show neither sizes nor a count."
    place = coordinates(field.points[field.values.argmax()], result._scene.surface.half_width)
    start = f"The highest score, {highest:.3g} at ({place}), is"
    if highest < threshold:
        return f"{start} below the threshold of {threshold:.3g}."
    # The selection also gives away what the errors of the mesh and of the flaws could explain.
    return f"{start} above the threshold of {threshold:.3g}, but errors of the mesh or flaws could explain it."


def warnings(result: Result) -> list[str]:
    lines = [f"Warning: {text}" for text in result.warnings]
    if len(lines) <= _WARNINGS:
        return lines
    return [*lines[: _WARNINGS - 1], f"{len(lines) - _WARNINGS + 1} more warnings are in result.json."]
