"""The other explanations that the data allow, in words."""

from collections.abc import Sequence

from ..model.results import Alternative, Result

# From this probability on, the reported explanation stands alone.
_SURE = 0.95
# By their names in Tolerances.
_FLAWS = {
    "conductivity": "a different tissue conductivity",
    "reaction": "a different reaction coefficient",
    "anisotropy": "a different anisotropy",
    "inclusion_conductivity": "a different inclusion conductivity",
    "patchiness": "patchy tissue",
    "sources": "errors in the sources",
    "gains": "errors in the gains",
    "places": "misplaced electrodes",
    "offsets": "offsets in the readings",
    "drift": "drift since the baseline",
    "reference": "a reference electrode",
    "loose": "loose electrodes",
    "onset": "a different pacing time",
    "skew": "delays between the channels",
    "kinetics": "different cell kinetics",
    "contacts": "different contact impedances",
    "amplitude": "a different signal amplitude",
}


def is_in_doubt(result: Result) -> bool:
    return result.probability is not None and result.probability < _SURE


def rivals_of(result: Result) -> list[Alternative]:
    """Those that a report shows, the likeliest first."""
    return sorted(result.alternatives, key=lambda rival: -rival.probability) if is_in_doubt(result) else []


def chance_text(probability: float) -> str:
    """Never rounded up to the probability that needs no rivals."""
    return f"{min(probability, _SURE - 0.01):.0%}"


def count_text(count: int, none: str = "no inclusion") -> str:
    return {0: none, 1: "1 inclusion"}.get(count, f"{count} inclusions")


def doubt_text(result: Result) -> str:
    return f"This explanation has a probability of {chance_text(result.probability or 0)}."


def explanation(rival: Alternative) -> str:
    """Its count and its flaws, as in "no inclusion, but loose electrodes"."""
    count, flaws = len(rival.inclusions), listed([_FLAWS.get(name, name) for name in rival.flaws])
    words = count_text(count)
    return f"{words}, {'with' if count else 'but'} {flaws}" if flaws else words


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
