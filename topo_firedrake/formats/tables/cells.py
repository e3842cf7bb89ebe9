"""A table whose cells are text, and the numbers in them.

Decimal commas, 1.0D-03 and a Unicode minus are read. An empty cell, NA and #N/A are NaN. Thousands separators, as in
1,234.5 or 1 234, are always refused.

1,234 and 1.234 are refused if numbers in any column show that the other mark is the decimal one. If none tells, they
are decimals; but 1,234 is refused in a comma-separated file, and in a column with whole numbers such as 812.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import limits
from ...errors import InputError

# Stands in a workbook's cell for a formula that no spreadsheet has computed yet.
UNCOMPUTED = "<formula with no stored value>"
RECOMPUTE = "open the workbook in a spreadsheet, recalculate it and save it"
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_MISSING = {"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "-", "--"}
_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.ASCII)
_GROUPED = re.compile(r"'?[-+−–]?[1-9]\d{0,2}([.,])\d{3}")
_SURELY_GROUPED = re.compile(r"[-+−–]?[1-9]\d{0,2}(?:[.,'’\s]\d{3})+(?:[.,]\d+)?")
_WHOLE = re.compile(r"[-+−–]?\d{1,3}")
_UNGROUP = "save the numbers without one, and with one decimal mark throughout"
_SCIENTIFIC = re.compile(r"\d\.\d+[eE]\+0\d", re.ASCII)
_DASHES = str.maketrans(dict.fromkeys("−‐‑‒–—", "-"))

# A line's number, and its cells.
Row = tuple[int, list[str]]


class _Mark(NamedTuple):
    """How many numbers have a comma, or a point; and whether it can only be a decimal mark in one, as in 0,5."""

    uses: int
    is_decimal: bool


@dataclass(frozen=True)
class Cells:
    """A `Table`. If it is `transposed`, the rows' numbers count the file's columns.

    `separator` stood between the cells of a text. `whole` is the table that this one is a part of. `units` is any
    row of them that stood below the header.
    """

    header: list[str]
    body: list[Row]
    transposed: bool = False
    warnings: Sequence[str] = ()
    separator: str = ""
    whole: "Cells | None" = None
    units: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.body)

    @property
    def lines(self) -> np.ndarray | None:
        return None if self.transposed else np.array([line for line, _ in self.body])

    def place(self, row: int) -> str:
        return f"{'column' if self.transposed else 'line'} {self.body[row][0]}"

    def part(self, rows: Sequence[int]) -> "Cells":
        return replace(self, body=[self.body[row] for row in rows], whole=self)

    def is_numeric(self, column: int) -> bool:
        return any(is_number(cells[column]) or cells[column] == UNCOMPUTED for _, cells in self.body)

    def labels(self, column: int) -> list[str]:
        labels = [cells[column] for _, cells in self.body]
        if UNCOMPUTED in labels:
            raise self._fault(labels.index(UNCOMPUTED), column, "")
        tidy = {label: _tidy(label) for label in set(labels)}  # a beat repeats each for every frame
        return [tidy[label] for label in labels]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        cells = [row[column] for _, row in self.body for column in columns]

        def fault(index: int, problem: str) -> InputError:
            return self._fault(index // len(columns), columns[index % len(columns)], problem)

        text = "".join(cells)
        try:
            if "_" in text:  # Python reads 1_000, which no spreadsheet writes
                raise ValueError
            values = np.array([float(cell) for cell in cells])
        except ValueError:
            parsed = [number(cell) for cell in cells]
            if None in parsed:
                problem = "is not a number; correct it, or empty it for a dead electrode"
                if _SURELY_GROUPED.fullmatch(cells[parsed.index(None)]):
                    problem = f"has a thousands separator; {_UNGROUP}"
                raise fault(parsed.index(None), problem) from None
            values = np.array(parsed)
        if doubted := [mark for mark in ",." if mark in text and self._may_group(mark, columns)]:
            for index, cell in enumerate(cells):
                if (grouped := _GROUPED.fullmatch(cell)) and grouped[1] in doubted:
                    raise fault(index, f"may have a decimal mark or a thousands separator; {_UNGROUP}")
        if (huge := np.abs(values) > limits.MAGNITUDE).any():
            raise fault(int(huge.argmax()), "is infinite or huge; correct it, or empty it for a dead electrode")
        return values.reshape(len(self), len(columns))

    def refusal(self, cause: str) -> InputError:
        return InputError(cause)

    @cached_property
    def _marks(self) -> dict[str, _Mark]:
        """From every column, as the times or positions may show what the readings leave open. Empty with no comma."""
        if self.whole is not None:
            return self.whole._marks
        if not (with_comma := [cell for _, row in self.body for cell in row if "," in cell and is_number(cell)]):
            return {}
        with_point = [cell for _, row in self.body for cell in row if "." in cell and is_number(cell)]
        numbers = {",": with_comma, ".": with_point}
        return {mark: _Mark(len(own), not all(map(_GROUPED.fullmatch, own))) for mark, own in numbers.items()}

    def _may_group(self, mark: str, columns: Sequence[int]) -> bool:
        """Whether this mark could separate thousands in these columns."""
        if not self._marks:
            return False
        comma, point = self._marks[","], self._marks["."]
        has_decimal_commas = comma.is_decimal and (comma.uses > point.uses or not point.is_decimal)
        if comma.is_decimal or point.uses:
            return has_decimal_commas == (mark == ".")
        # No number tells. Decimal commas seldom come between commas, or with three digits among whole numbers.
        owns = ([row[column] for _, row in self.body] for column in columns)
        return self.separator == "," or any("," in "".join(own) and any(map(_WHOLE.fullmatch, own)) for own in owns)

    def _fault(self, row: int, column: int, problem: str) -> InputError:
        cell = self.body[row][1][column]
        cause = f"this formula has no stored value; {RECOMPUTE}" if cell == UNCOMPUTED else f"{cell!r:.40} {problem}"
        return InputError(f"{self.place(row)}, {'row' if self.transposed else 'column'} {self.header[column]}: {cause}")


def number(cell: str) -> float | None:
    """NaN for a cell that is empty or says that its value is missing, and None for other text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("²", "?").replace("³", "?")).translate(_DASHES).strip()
    cell = cell.strip("'").lower()
    if cell in _MISSING:
        return math.nan
    match = _NUMBER.fullmatch(cell)
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}") if match else None


def is_number(cell: str) -> bool:
    return bool(cell) and number(cell) is not None


def _tidy(label: str) -> str:
    """numpy.savetxt writes electrode 12 as 1.200000000000000000e+01."""
    return f"{float(label):.15g}" if _SCIENTIFIC.fullmatch(label) else unguarded(label)


def unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text
