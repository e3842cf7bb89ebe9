"""The sections of a report, in their order."""

import base64
from pathlib import PurePath

import numpy as np

from ...inference.results.resolution import POWER
from ...model.results import Map, Resolution, Result
from .answer import answer, headline, rivals, warnings
from .fit import fit
from .heart import heart
from .markup import Html, capitalised, facts, note, section, tag
from .methods import methods, resolution_methods
from .page import page
from .repeating import repeating
from .view import view


def report(result: Result | Resolution, figure: bytes, chance: Map | None = None) -> str:
    """`figure` is the content of figure.png. `chance` is that of fields.vtu, as many draws make it dear to compute."""
    return _of_resolution(result, figure) if isinstance(result, Resolution) else _of_result(result, figure, chance)


def _of_result(result: Result, figure: bytes, chance: Map | None) -> str:
    subtitle = f"From {result._scene.presentation.account.measurement}"
    if "data" in result.details:
        subtitle += f": {PurePath(result.details['data']).name}"
    findings = [answer(result), warnings(result.warnings), rivals(result), heart(result), view(result, chance)]
    grounds = [fit(result), _figure(figure), methods(result), repeating(result._origin)]
    return page(headline(result), subtitle, [*findings, *grounds])


def _of_resolution(resolution: Resolution, figure: bytes) -> str:
    account = resolution._presentation.account
    lead = (
        f"No recording was used. These numbers say how small one {account.lesion} may be and still be found in "
        f"{POWER:.0%} of recordings, and how far off its estimated centre would typically be. Both depend on its place."
    )
    rows = [(capitalised(own.name), _spread(own.values)) for own in resolution._maps()]
    unit = note(f"Lengths are in {account.length or 'the unit of the case'}.")
    summary = tag("section", tag("p", lead, class_="lead"), facts(rows), unit)
    sections = [summary, warnings(resolution.warnings), _figure(figure), resolution_methods(resolution)]
    subtitle = f"Resolution of {account.measurement}"
    return page("What these electrodes can see", subtitle, [*sections, repeating(resolution._origin)], has_plots=False)


def _spread(values: np.ndarray) -> str:
    if not np.isfinite(values).any():
        return "not detectable anywhere"
    best, median, worst = (
        f"{own:.3g}" if np.isfinite(own) else "no limit" for own in (values.min(), np.median(values), values.max())
    )
    return f"{median} in the median, {best} at best, and {worst} at worst"


def _figure(png: bytes) -> Html:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = tag("img", src=source, alt="The result's figure", class_="figure")
    return section("Figure", image, note("This is figure.png, from the same folder."))
