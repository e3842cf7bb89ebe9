"""The axes and the labels of the interactive view, and where its camera starts."""

import math

import numpy as np

from ...geometry.surface import Surface
from ...model.results import Result
from ..views import View
from .plots import LEGEND, axis, label

# The eye's distance in diagonals of the tissue's box. In a body it stands back, to show the nearest electrodes.
_DISTANCE, _IN_BODY = 1.4, 1.6
# The sine of the eye's greatest height, above which a body turns awkwardly.
_STEEPEST = 0.75
# With nothing found it looks from the front, and a little from the side and from above.
_FRONT = np.array([0.4, -0.9, 0.2])
# The room around all that is shown, in those diagonals. A lesion may jut out of the tissue.
_MARGIN = 0.03
# So many electrodes have room for their names.
_NAMED = 12
# Behind words that lie over the picture.
_BACKING = "rgba(255,255,255,0.7)"


def layout(result: Result, skin: Surface | None) -> dict[str, object]:
    scene, unit = result._scene, result._scene.presentation.account.length
    titles = [f"{name} ({unit})" if unit else name for name in "xyz"]
    if scene.surface.dim == 2:
        plain = {"zeroline": False, "constrain": "domain"}
        return {
            "xaxis": axis(titles[0], **plain),
            "yaxis": axis(titles[1], scaleanchor="x", **plain),
            "annotations": _tags(result),
        }
    tissue = scene.surface.vertices
    shown = [tissue, scene.samples, *(own.surface_mesh().vertices for own in result.inclusions if own.radius)]
    points = np.vstack(shown + ([] if skin is None else [skin.vertices]))
    diagonal = np.linalg.norm(np.ptp(tissue, axis=0))
    low, high = points.min(axis=0) - _MARGIN * diagonal, points.max(axis=0) + _MARGIN * diagonal
    style = {"showspikes": False, "zeroline": False, "nticks": 5, "tickfont": {"size": 10, "color": "#7b8794"}}
    # A body's box would lie outside the picture.
    style["visible"] = skin is None
    axes = {
        f"{name}axis": axis(title, range=ends, **style)
        for name, title, *ends in zip("xyz", titles, low.tolist(), high.tolist(), strict=True)
    }
    # Plotly puts the middle of the box at 0, and gives its sides the lengths of `aspectratio`.
    middle = (tissue.min(axis=0) + tissue.max(axis=0) - low - high) / 2 / diagonal
    eye = middle + (_DISTANCE if skin is None else _IN_BODY) * _towards_eye(result)
    box = {"aspectmode": "manual", "aspectratio": _named((high - low) / diagonal)}
    camera = {"center": _named(middle), "eye": _named(eye)}
    space = {**axes, **box, "camera": camera, "dragmode": "turntable", "annotations": _tags(result)}
    # In a margin, a tag would show without its point.
    legend = LEGEND | {"yanchor": "top", "bgcolor": _BACKING}
    return {"scene": space, "margin": dict.fromkeys("lrtb", 0), "legend": legend}


def _tags(result: Result) -> list[dict[str, object]]:
    """The numbers of several inclusions; and the names of a few electrodes, which show how a heart lies."""
    scene, found = result._scene, result.inclusions
    named = [(own.center, str(number)) for number, own in enumerate(found, 1) if len(found) > 1]
    named += zip(scene.samples, scene.labels, strict=False) if len(scene.labels) <= _NAMED else []
    style = {"showarrow": False, "xanchor": "left", "yanchor": "bottom", "xshift": 3, "yshift": 3, "bgcolor": _BACKING}
    return [{**_named(point), "text": label(text), **style} for point, text in named if text]


def _named(vector: np.ndarray) -> dict[str, float]:
    return dict(zip("xyz", vector.tolist(), strict=False))


def _towards_eye(result: Result) -> np.ndarray:
    """From the side that the first inclusion is on."""
    surface, found = result._scene.surface, result.inclusions
    x, y, z = View.both(surface, found[0].center)[0].direction if found else _FRONT
    height, angle = np.clip(z, -_STEEPEST, _STEEPEST), math.atan2(y, x)
    return np.append(math.sqrt(1 - height**2) * np.array([math.cos(angle), math.sin(angle)]), height)
