"""The interactive view: the tissue, what was found in it, and the electrodes. It turns in 3D, and zooms in 2D."""

import math
from collections.abc import Sequence

import numpy as np

from ...geometry.surface import Surface
from ...geometry.trees import search_tree
from ...model.results import Inclusion, Map, Result
from ..colours import LEFT_OUT, RIVALS
from ..kinds import kinds_of
from ..numerals import coordinates
from ..pictures import pictures_of
from ..rivals import chance_text, rivals_of
from .camera import layout
from .coarsening import coarsened
from .markup import Html, note, section, tag
from .plots import INK, Trace, label, library, numbers, plot
from .traces import body, marks

# The most facets of the tissue and of any other surface, and the most electrodes. They bound the page's size and time.
_TISSUE_FACETS, _OTHER_FACETS, _ELECTRODES = 16_000, 4_000, 2_000
# From so many electrodes on, their dots are smaller.
_MANY = 100
# From this chance somewhere on it, the wall's colours show the lesion, so it is drawn opaque.
_ON_THE_WALL = 0.5
_TISSUE, _SKIN = "#c9b3ad", "#9aa5b1"
_CHANCES = [[0, "#eadfdb"], [0.5, "#9584c0"], [1, "#3f007d"]]
_HOW = {
    2: "Drag to zoom, and double-click to return. The legend hides and shows parts.",
    3: "Drag to turn. The buttons at the right move and zoom. The legend hides and shows parts.",
}


def view(result: Result, chance: Map | None) -> Html:
    """`chance` is that of a lesion, at the points of the mesh."""
    if library() is None:
        return Html()
    scene, surface = result._scene, coarsened(result._scene.surface, _TISSUE_FACETS)
    size, skin, painted = scene.surface.half_width, _skin(result), _painted(result, surface, chance)
    is_shell = scene.surface.rank < surface.dim
    is_solid = is_shell or (painted is not None and painted.max() >= _ON_THE_WALL)
    traces = [body(surface, "tissue", _TISSUE, 1 if is_solid else 0.25, size)]
    if painted is not None:
        traces[0] |= _colouring(painted, has_bar=chance is not None)
    if skin is not None:
        # In 3D it would veil the heart, so it waits in the legend.
        opacity, shown = (0.15, "legendonly") if surface.dim == 3 else (0, True)
        traces.append(body(coarsened(skin, _OTHER_FACETS), "body", _SKIN, opacity, size) | {"visible": shown})
    traces += [*_findings(result, has_bodies=not is_solid), *_rivals(result), *_electrodes(result)]
    picture = plot("view", "The tissue, what was found in it, and the electrodes", traces, layout(result, skin))
    switch = tag("label", tag("input", type="checkbox", id="see-through"), " See through the tissue")
    how = tag("div", tag("p", switch) if is_solid else "", note(_HOW[surface.dim]), class_="on-screen")
    title = "Where it lies" if len(result.inclusions) == 1 else "In the tissue"
    return section(title, picture, how, _caption(result, is_solid, chance is not None))


def _skin(result: Result) -> Surface | None:
    """The body's outer surface, unless that is the tissue's own."""
    skin, tissue = result._scene.presentation.outer_surface(), result._scene.surface
    return None if skin is None or np.isclose(skin.enclosed_measure, tissue.enclosed_measure, atol=0) else skin


def _painted(result: Result, surface: Surface, chance: Map | None) -> np.ndarray | None:
    """At each vertex of a wall in 3D, the chance of a lesion. A domain that is a surface has its lesions at least."""
    if surface.dim == 3 and chance is not None:
        return chance.values[search_tree(chance.points).query(surface.vertices)[1]]
    if result._scene.surface.rank < surface.dim:
        return (result._numbers(surface.vertices) > 0).astype(float)
    return None


def _colouring(chances: np.ndarray, has_bar: bool) -> Trace:
    bar = {"orientation": "h", "y": 0, "yanchor": "top", "len": 0.6, "thickness": 10, "outlinewidth": 0}
    bar |= {"tickformat": ".0%", "title": {"text": "chance of an inclusion", "side": "top"}}
    scale = {"colorscale": _CHANCES, "cmin": 0, "cmax": 1, "colorbar": bar, "showscale": has_bar}
    return {"intensity": numbers(chances, 1), **scale, "showlegend": False}


def _caption(result: Result, is_solid: bool, has_chance: bool) -> Html:
    lines = []
    if result._scene.surface.dim == 3 and has_chance:
        lines.append("The colour is each point's chance to lie in an inclusion, over all explanations.")
    elif is_solid and result.inclusions:
        lines.append("Purple marks what was found.")
    if is_solid and result.inclusions:
        lines.append("The wall hides any centre that lies within it.")
    if not is_solid and any(own.radius and own.band is None for own in result.inclusions):
        lines.append("Each inclusion is drawn as a round or oval body of its size. Its true outline may differ.")
    return note(" ".join(lines)) if lines else Html()


def _findings(result: Result, has_bodies: bool) -> list[Trace]:
    size, traces = result._scene.surface.half_width, []
    for number, (found, kind) in enumerate(zip(result.inclusions, kinds_of(result), strict=True), 1):
        name = kind.label(result._scene.presentation.account.lesion + f" {number}" * (len(result.inclusions) > 1))
        centre = _centres([found], name, size, kind.colour) | {"legendgroup": name}
        if has_bodies and found.radius:
            shape, opacity = coarsened(found.surface_mesh(), _OTHER_FACETS), 1 if len(found.center) == 3 else 0.35
            traces.append(body(shape, name, kind.colour, opacity, size) | {"legendgroup": name})
            centre["showlegend"] = False
        elif found.radius:
            centre["name"] = f"centre of the {name}"
        traces.append(centre)
    return traces


def _rivals(result: Result) -> list[Trace]:
    size = result._scene.surface.half_width
    return [
        _centres(rival.inclusions, f"rival {number}: {chance_text(rival.probability)}", size, colour, "diamond")
        for number, (rival, colour) in enumerate(zip(rivals_of(result), RIVALS, strict=False), 1)
        if rival.inclusions
    ]


def _centres(inclusions: Sequence[Inclusion], name: str, size: float, colour: str, symbol: str = "circle") -> Trace:
    points = np.array([own.center for own in inclusions])
    texts = [f"{name}<br>centre ({coordinates(own, size)})" for own in points]
    return marks(points, name, texts, size, color=colour, symbol=symbol, size=6)


def _electrodes(result: Result) -> list[Trace]:
    scene, readings, traces = result._scene, pictures_of(result).readings(result._scene), []
    size, count = scene.surface.half_width, len(scene.samples)
    is_out = np.zeros(count, bool) if readings is None else np.isnan(readings).all(axis=0)
    dot = (4 if count > _MANY else 7) / (scene.surface.dim - 1)
    for is_own, name, colour, symbol in (~is_out, "electrodes", INK, "circle"), (is_out, "left out", LEFT_OUT, "x"):
        if len(every := np.flatnonzero(is_own)):
            rows = every[:: math.ceil(len(every) / _ELECTRODES)]
            name += f" ({len(rows):,} of {len(every):,})" * (len(rows) < len(every))
            texts = [
                label(scene.labels[row]) if scene.labels else coordinates(scene.samples[row], size) for row in rows
            ]
            traces.append(marks(scene.samples[rows], name, texts, size, color=colour, symbol=symbol, size=dot))
    return traces
