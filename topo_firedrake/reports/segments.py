"""A heart's segments and arteries in words."""

import numpy as np

from ..anatomy.segments import NAMES
from ..model.results import Result

# A segment is named from this share of the leading one's ischemia; at most so many are.
_NOTABLE, _NAMED = 0.2, 6


def ranked_arteries(result: Result) -> tuple[str, list[tuple[str, float]]]:
    """A heading, and the arteries with their chances, the likeliest first."""
    heading = "The occluded artery" if result.inclusions else "If an artery is occluded even so"
    return heading, sorted(result.details.get("arteries", {}).items(), key=lambda own: -own[1])


def artery_lines(result: Result) -> list[str]:
    start, ranked = ranked_arteries(result)
    return [f"{start}: {', '.join(f'{name} {share_text(chance)}' for name, chance in ranked)}."] * bool(ranked)


def leading_segments(result: Result) -> tuple[list[tuple[str, float]], int]:
    """The names and the ischemic shares of the most affected; and how many more are notable."""
    shares = np.array([result.details.get("right_ventricle", 0), *result.details["segments"]])
    leading = [own for own in np.argsort(-shares, kind="stable") if shares[own] >= _NOTABLE * shares.max()]
    named = [(f"{NAMES[own]}{f' ({own})' if own else ''}", float(shares[own])) for own in leading[:_NAMED]]
    return named, len(leading) - len(named)


def heart_lines(result: Result) -> list[str]:
    lines = artery_lines(result)
    if "segments" in result.details and result.inclusions:
        leading, more = leading_segments(result)
        named = ", ".join(f"{name} {share_text(share)}" for name, share in leading)
        lines.append(f"Expected ischemic fraction of each AHA segment: {named}{f', and {more} more' * bool(more)}.")
    return lines


def share_text(share: float) -> str:
    """Never 0% or 100%, which would claim certainty."""
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"
