"""The table of samples."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..model.expressions import COORDINATES
from ..model.measurements import Measurements, find_column, split_unit
from .files import PathLike, read_bytes, write_text
from .rows import Row, Rows, read_rows

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "-", "--"}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-"))
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_data(path: PathLike, sources: Sequence[str] | None = None) -> Measurements:
    """Read a CSV or .xlsx table.

    With `sources`, their columns must be there and the others are ignored. Without, every numeric column is kept.
    """
    with located(path):
        rows = _aligned(read_rows(read_bytes(Path(path), limits.DATA_BYTES)))
        header = [_unguarded(heading) for heading in rows.header]
        own = _own_columns(header)
        axes = [own[name] for name in COORDINATES if name in own]
        body = _without_repeated_headings(rows, axes)
        others = [index for index, heading in enumerate(header) if heading and index not in own.values()]
        if sources is None:
            numeric = (i for i in others if any(_number(cells[i]) is not None for _, cells in body if cells[i]))
            columns = {header[i]: i for i in numeric}
        else:
            columns = {name: others[find_column(name, [header[i] for i in others])] for name in sources}
        table = _numbers(header, body, [*axes, *columns.values()])
        points, values = table[:, : len(axes)], table[:, len(axes) :]
        if len(axes) == 3 and np.isnan(points[:, 2]).all():
            points = points[:, :2]
        unplaced = np.isnan(points).any(axis=1)
        if (orphans := unplaced & (~np.isnan(values).all(axis=1) | (not columns))).any():
            line = body[orphans.argmax()][0]
            raise InputError(f"line {line}: the position is incomplete; fill it in or remove the row")
        labels = np.array([_unguarded(cells[own["electrode"]]) for _, cells in body]) if "electrode" in own else None
        labels = labels[~unplaced] if labels is not None and any(labels) else None
        data = Measurements(points[~unplaced], dict(zip(columns, values[~unplaced].T, strict=True)), labels, str(path))
        return data._at_lines(np.array([line for line, _ in body])[~unplaced])


def _aligned(rows: Rows) -> Rows:
    """Rows as wide as the header, allowing for trailing separators and for an index without a heading."""
    header, body = rows.header, rows.body
    if not body:
        raise InputError("there are no samples below the header; add one row per sample")
    limits.require_at_most(len(body) - 1, limits.SAMPLES, "samples", "average neighbouring ones")
    if header[-1] and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body):
        header = ["", *header] if _is_index([cells[0] for _, cells in body]) else header
    width = max(index for index, heading in enumerate(header) if heading) + 1
    for line, cells in body:
        if len(cells) < width or any(cells[len(header) :]):
            remedy = "with decimal commas, separate cells by semicolons" if len(cells) > width else "write NaN in a gap"
            raise InputError(f"line {line} has {len(cells)} cells, but the header has {width}; {remedy}, or mend it")
    return Rows(header[:width], body)


def _is_index(cells: list[str]) -> bool:
    """Whether these are rising row numbers or distinct row names, as R writes them."""
    if all(re.fullmatch(r"\d{1,9}", cell) for cell in cells):
        return len(cells) > 1 and all(int(a) < int(b) for a, b in pairwise(cells))
    return len(set(cells)) == len(cells) > 1 and all(_number(cell) is None for cell in cells)


def _own_columns(header: list[str]) -> dict[str, int]:
    own, units = {}, set()
    for index, (name, unit) in enumerate(map(split_unit, header)):
        if name in (*COORDINATES, "electrode"):
            if name in own:
                raise InputError(f"the header has two columns named {name}; remove or rename one")
            own[name] = index
            units |= {unit} if unit and name in COORDINATES else set()
    if len(units) > 1:
        raise InputError(f"the coordinates have different units ({', '.join(sorted(units))}); use the case's for all")
    if not {"x", "y"} <= set(own):
        raise InputError("the header needs the columns x and y")
    return own


def _without_repeated_headings(rows: Rows, axes: list[int]) -> list[Row]:
    """Drop a row of units or a rule below the header, and the header itself where files were joined."""
    body = [(line, cells) for line, cells in rows.body if cells[: len(rows.header)] != rows.header]
    if body and not any(re.search(r"\d", body[0][1][axis]) for axis in axes):
        values = [_number(cell) for cell in body[0][1]]
        if all(value is None or math.isnan(value) for value in values):
            body = body[1:]
    if not body:
        raise InputError("there are no samples below the header; add one row per sample")
    return body


def _number(cell: str) -> float | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("²", "?").replace("³", "?")).translate(_DASHES).strip()
    cell = cell.strip("'").lower()
    if cell in _MISSING:
        return math.nan
    match = _NUMBER.fullmatch(cell)
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}") if match else None


def _numbers(header: list[str], body: list[Row], columns: list[int]) -> np.ndarray:
    cells = [row[column] for _, row in body for column in columns]

    def refuse(index: int, problem: str) -> InputError:
        line, heading = body[index // len(columns)][0], header[columns[index % len(columns)]]
        return InputError(f"line {line}, column {heading}: {cells[index]!r:.40} {problem}")

    text = "".join(cells)
    try:
        if "_" in text:  # Python reads 1_000, which no spreadsheet writes
            raise ValueError
        values = np.array([float(cell) for cell in cells])
    except ValueError:
        parsed = [_number(cell) for cell in cells]
        if None in parsed:
            raise refuse(parsed.index(None), "is not a number; correct it, or empty it for a dead electrode") from None
        values = np.array(parsed)
    if "," in text and "." in text:
        rarer = min(",.", key=text.count)
        for index, cell in enumerate(cells):
            if rarer in cell and _GROUPED.fullmatch(cell):
                raise refuse(index, "may have a decimal mark or a thousands separator; use one decimal mark throughout")
    if (huge := np.abs(values) > limits.MAGNITUDE).any():
        raise refuse(int(huge.argmax()), "is infinite or huge; correct it, or empty it for a dead electrode")
    return values.reshape(len(body), len(columns))


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        ["'" + cell if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell for cell in row]
        for row in rows
    )
    return output.getvalue()


def write_data(path: PathLike, data: Measurements) -> None:
    """Write the samples as CSV, at full precision. Under MPI, one rank is enough."""
    columns = dict(zip(COORDINATES, data.points.T, strict=False))
    if data.electrodes is not None:
        columns["electrode"] = data.electrodes
    columns.update(data.values)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    write_text(Path(path), csv_text([list(columns), *rows]))
