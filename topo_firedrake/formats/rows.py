"""Finding the header and the rows of cells in delimited text or a workbook."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from .. import limits
from ..errors import InputError
from ..model.measurements import split_unit
from .files import decode

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT_MARKS = ("#", "%", "//", "```")
# A spreadsheet's errors, its #### for a narrow column, and a label such as #12 are cells.
_HASH_CELL = re.compile(r'#N/A|#(?:NV|[^\W_a-z][^\sa-z,;]*[!?])"?(?:[,;\t]|$| +[-+\d])|#(?:\d+|##+)"?[,;\t] ?"?[-+.\d]')
# Far beyond any real table, these bound the work that a wrong file can cause. Rows allow for blank lines between.
_MOST_TITLE_ROWS, _MOST_COLUMNS, _MOST_ROWS, _MOST_CELL_LINES = 1000, 2000, 3 * limits.SAMPLES, 20
_LONGEST_HEADER, _MOST_SEPARATORS = 100 * _MOST_COLUMNS, 50 * _MOST_COLUMNS
# One short row is a fault in it, and this many show another separator.
_TELLING_ROWS = 5
_WORD = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_OPEN_CELL = re.compile(r'(?:^|[,;\t|])"(?:[^"]|"")*$')
_CLOSED_CELL = re.compile(r'(?:[^"]|"")*"(?:[,;\t|]|$)')
_NO_HEADER = "found no header with the columns x and y; start the table with a row such as x,y,f1"

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Rows:
    """Each row comes with its line number. Empty rows and comments are gone."""

    header: list[str]
    body: list[Row]


def read_rows(raw: bytes) -> Rows:
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a protected workbook; save it as .xlsx or CSV")
    return _workbook_rows(raw) if raw.startswith(b"PK\x03\x04") else _text_rows(decode(raw))


def _is_header(cells: Sequence[str]) -> bool:
    return len(cells) <= _MOST_COLUMNS and {"x", "y"} <= {split_unit(cell)[0] for cell in cells}


def _is_comment(text: str) -> bool:
    text = text.lstrip(' "\t')
    return text.startswith(_COMMENT_MARKS) and not _HASH_CELL.match(text)


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else list(map(str.strip, line.split(separator)))
    if separator == " ":
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _header(line: str) -> tuple[list[str], str] | None:
    if len(line) > _LONGEST_HEADER:
        return None
    line = re.sub(r"^ *(?:#+|%+|//)(?![,;])\s*", "", line)
    for separator in _SEPARATORS:
        cells = _split(line, separator)
        if separator == " ":
            cells = _with_units_attached(cells)
        if _is_header(cells):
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


def _lines(text: str) -> Iterator[tuple[int, str]]:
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


def _text_rows(text: str) -> Rows:
    limits.require_at_most(text.count("\n"), _MOST_ROWS, "lines", f"keep to {limits.SAMPLES:,} samples")
    lines = [(number, line) for number, line in _lines(text) if line.strip().strip(',;\t|" ')]
    # A title or a comment may mention x and y too, so the header is the last such line above the numbers.
    found = None
    for position, (_, line) in enumerate(lines[:_MOST_TITLE_ROWS]):
        if candidate := _header(line):
            if not (found and _is_comment(line) and not _is_comment(lines[found[0]][1])):
                found = position, *candidate
        elif found and not _is_comment(line) and sum(map(str.isdigit, line)) > sum(map(str.isalpha, line)):
            break
    if found is None:
        raise InputError(_NO_HEADER if lines else "the file is empty; it needs a header such as x,y,f1 and the samples")
    position, header, separator = found
    body = [(number, line) for number, line in lines[position + 1 :] if not _is_comment(line)]
    # numpy.savetxt writes the header as it was typed, which may not be with the rows' separator.
    if body and all(len(_split(line, separator)) < max(len(header) - 1, 2) for _, line in body[:_TELLING_ROWS]):
        separator = next((s for s in _SEPARATORS if len(_split(body[0][1], s)) == len(header)), separator)
    if any(line.count(separator) > _MOST_SEPARATORS for _, line in body):
        raise InputError(f"a row has far more than {_MOST_COLUMNS} cells; put each sample on a line of its own")
    return Rows(header, [(number, _split(_without_remark(line), separator)) for number, line in body])


def _without_remark(line: str) -> str:
    return re.split(r"\s#\s", line, maxsplit=1)[0] if "#" in line and '"' not in line else line


def _workbook_rows(raw: bytes) -> Rows:
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        limits.require_at_most(unpacked, 2 * limits.DATA_BYTES, "unpacked bytes", "save the table alone as CSV")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            tables = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
                if table := _sheet_rows(sheet.iter_rows(values_only=True)):
                    tables[sheet.title] = table
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in any of several libraries
        raise InputError(f"cannot read this as an .xlsx workbook ({error}); save it again, or as CSV") from None
    if len(tables) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, tables))} all hold samples; save one per file")
    if not tables:
        raise InputError(_NO_HEADER)
    return next(iter(tables.values()))


def _sheet_rows(values: Iterable[Sequence[object]]) -> Rows | None:
    texts = (["" if cell is None else str(cell).strip() for cell in row[:_MOST_COLUMNS]] for row in values)
    rows = ((number, cells) for number, cells in enumerate(texts, 1) if any(cells))
    header = next((cells for _, cells in islice(rows, _MOST_TITLE_ROWS) if _is_header(cells)), None)
    if header is None:
        return None
    body = list(islice(rows, _MOST_ROWS))
    width = max([len(header), *(len(cells) for _, cells in body)])
    body = [(number, cells + [""] * (width - len(cells))) for number, cells in body if not _is_comment(cells[0])]
    return Rows(header + [""] * (width - len(header)), body)
