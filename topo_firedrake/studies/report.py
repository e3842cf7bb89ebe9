"""The paper's tables and figures, with the printed values beside ours."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.data_file import csv_text
from ..formats.files import write_text
from ..plots.drawing import legend, new_figure, save_figure
from ..plots.results import draw_plan
from .tables import TITLES
from .trials import Outcome

_FIT = "#1f77b4"


def _columns(outcome: Outcome) -> dict[str, Any]:
    row, truth = outcome.row, outcome.experiment.case.inclusions[0].center
    errors = [math.dist(minimum.point, truth) for minimum in outcome.minima]
    located = [error for error, minimum in zip(errors, outcome.minima, strict=True) if not minimum.failure]
    fitted = [math.dist(fit.center, truth) if fit else math.nan for fit in outcome.fits]
    if row.noise:
        return {
            "case": row.label,
            "printed mean error": row.printed_error,
            "printed failures": row.printed_failures,
            "gradient mean error": np.mean(located) if located else None,
            "gradient failures": 1 - len(located) / len(errors),
            "fit mean error": np.mean(fitted),
            "fit undetermined": np.mean(outcome.undetermined),
        }
    columns = {
        "case": row.label,
        "printed centre": row.printed_center,
        "printed error": row.printed_error,
        "gradient centre": tuple(outcome.minima[0].point),
        "gradient error": errors[0],
        "gradient failed": "on the boundary" if outcome.minima[0].failure else "no",
    }
    if outcome.settled:
        columns |= {
            "printed sources": row.printed_sources,
            "settled sources": outcome.settled[0],
            "settled error": math.dist(outcome.settled[1].point, truth),
        }
    return {**columns, "fit error": fitted[0], "fit radius": outcome.fits[0] and outcome.fits[0].radius}


def _cell(heading: str, value: Any) -> str:
    if value is None or isinstance(value, str | int):
        return "" if value is None else str(value)
    if isinstance(value, tuple):
        return "(" + ", ".join(f"{round(entry, 3) + 0.0:.3f}" for entry in value) + ")"
    if heading.endswith(("failures", "undetermined")):
        return f"{value:.0%}"
    return f"{value:.5f}" if heading in ("fit error", "fit radius") else f"{value:.3f}"


def write_table(table: str, outcomes: Sequence[Outcome], folder: Path) -> str:
    """Writes the CSV, the Markdown and the figure, and returns the Markdown."""
    rows, name = [_columns(outcome) for outcome in outcomes], "l-shape" if table == "L" else f"table-{table}"
    plain = [[_cell(key, value) if isinstance(value, tuple) else value for key, value in row.items()] for row in rows]
    write_text(folder / f"{name}.csv", csv_text([list(rows[0]), *plain]))
    lines = [list(rows[0]), ["---"] * len(rows[0]), *([_cell(*entry) for entry in row.items()] for row in rows)]
    draws = outcomes[0].experiment.draws
    title = TITLES[table] + (f", {draws} draws" if outcomes[0].row.noise else "")
    markdown = f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
    write_text(folder / f"{name}.md", markdown)
    _write_figure(title, outcomes, folder / f"{name}.png")
    return markdown


def _write_figure(title: str, outcomes: Sequence[Outcome], path: Path) -> None:
    side = math.ceil(math.sqrt(len(outcomes)))
    figure = new_figure(
        max(5.2 * side, 7), 4.2 * side + 1.4, title + "\nG for the first draw" * bool(outcomes[0].row.noise)
    )
    panels = [figure.add_subplot(side, side, index + 1) for index in range(len(outcomes))]
    for ax, outcome in zip(panels, outcomes, strict=True):
        picture = outcome.picture
        assert picture._scene.indicator is not None
        image = draw_plan(ax, picture, outcome.experiment.case.inclusions, picture._scene.indicator())
        figure.colorbar(image, ax=ax, label="G", shrink=0.8, format="%.2g")
        centers = np.array([fit.center for fit in outcome.fits if fit]).reshape(-1, 2)
        if len(outcome.minima) > 1:
            ax.plot(
                *np.array([m.point for m in outcome.minima]).T,
                ".",
                color="#d62728",
                markersize=3,
                label="minimum of G, each draw",
            )
        ax.plot(*centers.T, ".", color=_FIT, markersize=3 if len(centers) > 1 else 6, label="fit")
        if outcome.row.printed_center:
            ax.plot(
                *outcome.row.printed_center,
                "s",
                color="orange",
                markersize=4,
                markeredgecolor="black",
                label="printed in the paper",
            )
        ax.set_title(outcome.row.label)
    legend(figure, panels)
    save_figure(figure, path)
