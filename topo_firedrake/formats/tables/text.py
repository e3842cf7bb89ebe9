"""Finding the header and the rows of cells in delimited text.

The separator, which is a tab, semicolon, comma, bar or spaces, is told from the header. Cells may be quoted. A lone
number above a matrix is the count of its rows, and is checked.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ... import limits
from ...errors import InputError
from ...model.measurements import time_columns
from .cells import Cells, Row
from .rows import (
    MOST_COLUMNS,
    MOST_ROWS,
    MOST_TIMED_ROWS,
    MOST_TITLE_ROWS,
    HeaderTest,
    bare,
    below,
    header_tests,
    is_marked,
    transposed,
)
from .table import Schema

_SEPARATORS = ("\t", ";", ",", "|", " ")
# Far beyond any real table, these bound the work that a wrong file can cause.
_MOST_CELL_LINES, _LONGEST_HEADER, _MOST_SEPARATORS = 20, 100 * MOST_COLUMNS, 50 * MOST_COLUMNS
# A single cell that is longer is a row of numbers with another separator, and slow to compare with names.
_LONGEST_HEADING = 500
# One row with too few cells is a faulty row; this many show that the separator is the wrong one.
_TELLING_ROWS = 5
_MARKED_LABELS = re.compile(r"^# ?(?=(?:electrode|label|lead|channel|source)?s?[,;\t])", re.IGNORECASE)
_COUNT = re.compile(r"\s*(\d{1,12})\s*")
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_OPEN_CELL = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_CLOSED_CELL = re.compile(r'(?:[^"]|"")*"(?:[,;\t|]|$)')

Line = tuple[int, str]


def read_text(text: str, schema: Schema, headers: Sequence[HeaderTest] = ()) -> Cells | None:
    """None if there is no table. A bare matrix has no header. `headers` replace the schema's ways to know one."""
    _require_lines(text, schema)
    lines = [(number, line) for number, line in _lines(text) if line.strip().strip(',;\t|" ')]
    if not lines:
        raise InputError(f"the file is empty; it needs a header such as {schema.example} and the samples")
    for is_header in headers or header_tests(schema):
        for find in (_below_header, _beside_header):
            if (table := find(lines, is_header, schema)) is not None:
                return table
    lines = [(number, _without_remark(line)) for number, line in lines if not is_marked(line)]
    table = _matrix(lines)
    return _counted_matrix(lines) if table is None else table


def _matrix(lines: list[Line]) -> Cells | None:
    for separator in _SEPARATORS:
        if lines and bare(_rows(lines[:_TELLING_ROWS], separator)) is not None:
            return _parted_by(separator, bare(_rows(lines, separator)))
    return None


def _counted_matrix(lines: list[Line]) -> Cells | None:
    """A matrix below the number of its rows, as openCARP keeps points."""
    count = _COUNT.fullmatch(lines[0][1]) if lines else None
    if count is None or (table := _matrix(lines[1:])) is None:
        return None
    if int(count[1]) != len(table):
        raise InputError(
            f"line {lines[0][0]} declares {int(count[1]):,} rows, but {len(table):,} follow; "
            "correct it, or copy the file again"
        )
    return table


def _parted_by(separator: str, table: Cells | None) -> Cells | None:
    return None if table is None else replace(table, separator=separator)


def _require_lines(text: str, schema: Schema) -> None:
    if (count := text.count("\n")) <= MOST_ROWS:
        return
    head = text.split("\n", MOST_TITLE_ROWS)[:-1]
    if schema.is_timed or any(_header(line, lambda cells: bool(time_columns(cells))) for line in head):
        limits.require_at_most(count, MOST_TIMED_ROWS, "lines", f"keep to {limits.TIMED_ROWS:,} rows")
    else:
        limits.require_at_most(count, MOST_ROWS, "lines", f"keep to {limits.SAMPLES:,} samples")


def _below_header(lines: list[Line], is_header: HeaderTest, schema: Schema) -> Cells | None:
    # A title or a comment may mention x and y too, so the header is the last such line above the numbers.
    found = None
    for position, (_, line) in enumerate(lines[:MOST_TITLE_ROWS]):
        if found and schema.is_driven and not is_marked(line) and _is_row_of(line, lines[found[0]][1], *found[1:]):
            break
        if candidate := _header(line, is_header):
            if not (found and is_marked(line) and not is_marked(lines[found[0]][1])):
                found = position, *candidate
        elif found and not is_marked(line) and sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)):
            break
    if found is None:
        return None
    position, header, separator = found
    body = lines[position + 1 :]
    # numpy.savetxt writes the header as it was typed, which may not be with the rows' separator.
    first = [line for _, line in body[:MOST_TITLE_ROWS] if not is_marked(line)][:_TELLING_ROWS]
    if first and all(len(split_cells(line, separator)) < max(len(header) - 1, 2) for line in first):
        separator = next((s for s in _SEPARATORS if len(split_cells(first[0], s)) == len(header)), separator)
    if any(line.count(separator) > _MOST_SEPARATORS for _, line in body):
        raise InputError(f"a row has far more than {MOST_COLUMNS} cells; put each sample on a line of its own")
    rows = []
    for number, line in body:
        cells = split_cells(_without_remark(line), separator)
        is_cut = len(cells) < len(header) and separator != " "  # at a label such as Lead # 1
        rows.append((number, split_cells(line, separator) if is_cut else cells))
    return _parted_by(separator, below(header, rows))


def _is_row_of(line: str, header_line: str, header: list[str], separator: str) -> bool:
    """Electrodes may be called a, b, m and n, and then a row looks like the header."""
    return not is_marked(header_line) and len(split_cells(line, separator)) == len(header)


def _beside_header(lines: list[Line], is_header: HeaderTest, schema: Schema) -> Cells | None:
    if len(lines) > MOST_COLUMNS:
        return None
    lines = [(number, _MARKED_LABELS.sub("", line)) for number, line in lines]
    lines = [(number, _without_remark(line)) for number, line in lines if not is_marked(line)]
    for separator in _SEPARATORS:
        starts = _rows([(number, line[:_LONGEST_HEADER]) for number, line in lines], separator)
        if is_header([next(filter(None, cells), "") for _, cells in starts if len(cells) > 1]):
            return _parted_by(separator, transposed(_rows(lines, separator), is_header, schema))
    return None


def _rows(lines: list[Line], separator: str) -> list[Row]:
    rows = [(number, split_cells(line, separator)) for number, line in lines]
    return [(number, _with_units_attached(cells)) for number, cells in rows] if separator == " " else rows


def split_cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else list(map(str.strip, line.split(separator)))
    if separator == " ":
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _header(line: str, is_header: HeaderTest) -> tuple[list[str], str] | None:
    if len(line) > _LONGEST_HEADER:
        return None
    line = re.sub(r"^ *(?:#+|%+|//)(?![,;])\s*", "", line)
    for separator in _SEPARATORS:
        cells = split_cells(line, separator)
        if len(cells) == 1 and len(line) > _LONGEST_HEADING:
            continue
        if separator == " ":
            cells = _with_units_attached(cells)
        if is_header(cells):
            return cells, separator
    return None


def _with_units_attached(words: list[str]) -> list[str]:
    cells: list[str] = []
    for word in words:
        if cells and word.startswith(("(", "[")):
            cells[-1] += " " + word
        else:
            cells.append(word)
    return cells


def _lines(text: str) -> Iterator[Line]:
    """Numbered lines. A quoted cell may continue over a few of them; a quote that is never closed joins none."""
    lines, start = text.split("\n"), 0
    while start < len(lines):
        end = start + 1
        if lines[start].count('"') % 2 and _OPEN_CELL.search(lines[start]) and not lines[start].startswith("#"):
            following = enumerate(lines[end : end + _MOST_CELL_LINES], end)
            last = next((index for index, line in following if line.count('"') % 2), None)
            if last is not None and _CLOSED_CELL.match(lines[last]):
                end = last + 1
        yield start + 1, " ".join(lines[start:end])
        start = end


def _without_remark(line: str) -> str:
    return re.split(r"\s#\s", line, maxsplit=1)[0] if "#" in line and '"' not in line else line
