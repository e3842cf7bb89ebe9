"""The paper's tables and figures, with the printed values beside ours."""

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

import numpy as np

from ..formats.files import write_text
from ..formats.tables.writing import csv_text
from ..reports.colours import ESTIMATE, colour_bar, evidence_scale
from ..reports.drawing import save_figure
from ..reports.page import add_panel, finish_page, labelled, new_page
from ..reports.results import draw_plan
from .tables import TITLES
from .trials import Outcome

_FIT = "#1f77b4"
# A panel with its colour bar, in inches; and the height of one that has the page to itself.
_WIDTH, _HEIGHT, _ALONE = 5.5, 4.6, 6.2

Cell = str | int | float | tuple[float, ...] | None


def _columns(outcome: Outcome) -> dict[str, Cell]:
    row, truth = outcome.row, outcome.setting.truth.center
    errors = [math.dist(minimum.point, truth) for minimum in outcome.minima]
    located = [error for error, minimum in zip(errors, outcome.minima, strict=True) if not minimum.failure]
    fitted = [math.dist(fit.center, truth) if fit else math.nan for fit in outcome.fits]
    if row.noise:
        return {
            "case": row.label,
            "printed mean error": row.printed_error,
            "printed failures": row.printed_failures,
            "gradient mean error": fmean(located) if located else None,
            "gradient failures": 1 - len(located) / len(errors),
            "fit mean error": fmean(fitted),
            "fit undetermined": fmean(outcome.undetermined),
        }
    columns: dict[str, Cell] = {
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
    return {**columns, "fit error": fitted[0], "fit radius": outcome.fits[0].radius if outcome.fits[0] else None}


def _cell(heading: str, value: Cell) -> str:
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
    draws = outcomes[0].setting.draws
    title = TITLES[table] + (f", {draws} draws" if outcomes[0].row.noise else "")
    markdown = f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
    write_text(folder / f"{name}.md", markdown)
    _write_figure(title, outcomes, folder / f"{name}.png")
    return markdown


def _write_figure(title: str, outcomes: Sequence[Outcome], path: Path) -> None:
    side = math.ceil(math.sqrt(len(outcomes)))
    rows = math.ceil(len(outcomes) / side)
    figure, places = new_page([(_HEIGHT if side > 1 else _ALONE, [_WIDTH] * side)] * rows)
    panels = [add_panel(figure, place) for place in places[: len(outcomes)]]
    for ax, outcome in zip(panels, outcomes, strict=True):
        field = outcome.picture._scene.evidence()
        draw_plan(ax, outcome.picture, [outcome.setting.truth], field)
        colour_bar(figure, evidence_scale(field), [ax])
        if len(outcome.minima) > 1:
            minima = np.array([minimum.point for minimum in outcome.minima])
            ax.plot(*minima.T, ".", color=ESTIMATE, markersize=3, zorder=4, label="minimum of G, each draw")
        centers = np.array([fit.center for fit in outcome.fits if fit]).reshape(-1, 2)
        ax.plot(*centers.T, ".", color=_FIT, markersize=3 if len(centers) > 1 else 6, zorder=4, label="fit")
        if printed := outcome.row.printed_center:
            ax.plot(*printed, "s", color="white", markersize=5, mec="black", zorder=3.5, label="printed in the paper")
        ax.set_title(outcome.row.label)
    notes = ["The colours show G for the first draw."] if outcomes[0].row.noise else []
    finish_page(figure, title, [labelled(panels)], notes)
    save_figure(figure, path)
