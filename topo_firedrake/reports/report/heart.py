"""A heart's arteries, and its segments as a bull's-eye."""

import math
from collections.abc import Sequence

import numpy as np

from ...anatomy.segments import NAMES
from ...model.results import NOTICE, Result
from ..bullseye import PLACES, WALLS
from ..segments import leading_segments, ranked_arteries, share_text
from .markup import Html, bars, capitalised, joined, note, section, tag
from .plots import INK

ARTERIES = {"LAD": "left anterior descending artery", "RCA": "right coronary artery", "LCX": "left circumflex artery"}
# In the drawing's pixels: a ring's width, where the walls' names stand, and half of the whole.
_RING, _NAMES, _HALF = 40, 175, 190
# The colours of no ischemia and of the whole segment, and the share from which text on them is white.
_NONE, _WHOLE, _DARK = np.array([255, 255, 255]), np.array([63, 0, 125]), 0.5


def heart(result: Result) -> Html:
    details, beside = result.details, list[str]()
    if "segments" not in details:
        return Html()
    heading, ranked = ranked_arteries(result)
    if ranked:
        beside += [
            tag("h3", heading),
            bars((f"{capitalised(ARTERIES[name])} ({name})", chance, share_text(chance)) for name, chance in ranked),
            note("These probabilities assume that one artery is occluded."),
        ]
    if result.inclusions:
        rows = ((capitalised(name), share, share_text(share)) for name, share in leading_segments(result)[0])
        beside += [tag("h3", "The most affected segments"), bars(rows)]
    right = "" if (own := details.get("right_ventricle")) is None else f" The right ventricle's is {share_text(own)}."
    caption = note(
        "The left ventricle's 17 standard segments, seen from the apex. Each has its number, "
        f"and the fraction of it that is expected to be ischemic if that is 1% or more.{right} {NOTICE}"
    )
    left = tag("div", tag("h3", "Expected ischemic fraction"), _bullseye(details["segments"]), caption)
    return section("In the heart", tag("div", left, tag("div", *beside), class_="columns"))


def _bullseye(shares: Sequence[float]) -> Html:
    parts = [
        _segment(number, share, *place) for number, (share, place) in enumerate(zip(shares, PLACES, strict=True), 1)
    ]
    for name, across, up, turn in WALLS:
        place = f"translate({_NAMES * across} {-_NAMES * up}) rotate({-turn})"
        parts.append(tag("text", name, transform=place, dy=4, font_size=13, fill=INK))
    box = f"{-_HALF} {-_HALF} {2 * _HALF} {2 * _HALF}"
    return tag("svg", *parts, viewBox=box, class_="bullseye", role="img", aria_label="Bull's-eye plot of the segments")


def _segment(number: int, share: float, ring: int, angle: float, half: float) -> Html:
    colour = "rgb({:.0f} {:.0f} {:.0f})".format(*(_NONE + share * (_WHOLE - _NONE)))
    outer, inner = _RING * ring, _RING * (ring - 1)
    if inner:
        (a, b), (c, d) = ([_point(radius, angle + side * half) for side in (-1, 1)] for radius in (outer, inner))
        path = f"M{a}A{outer} {outer} 0 0 0 {b}L{d}A{inner} {inner} 0 0 1 {c}Z"
        shape = tag("path", d=path, fill=colour, stroke="#7b8794")
    else:
        shape = tag("circle", r=outer, fill=colour, stroke="#7b8794")
    amount = f"{min(share, 0.99):.0%}" if share >= 0.01 else ""
    words = [tag("text", str(number), y=-4 if amount else 4, font_size=10), tag("text", amount, y=10, font_size=13)]
    middle = _point((outer + inner) / 2 if inner else 0, angle)
    label = tag("g", *words, transform=f"translate({middle})", fill="white" if share > _DARK else INK)
    return tag("g", joined([tag("title", f"{NAMES[number]}: {share_text(share)}"), shape, label]))


def _point(radius: float, degrees: float) -> str:
    return f"{radius * math.cos(math.radians(degrees)):.1f} {-radius * math.sin(math.radians(degrees)):.1f}"
