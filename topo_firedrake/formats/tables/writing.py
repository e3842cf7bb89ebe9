"""Writing named columns in the format that a file's ending promises.

Text is UTF-8. A workbook has one sheet, of at most 1,048,575 rows. A .mat file has version 7, and its labels are a cell
array, or for a beat a char matrix. In .mat and .npz each column is a vector; if a source's name cannot be a variable's,
the sources form the matrix `readings`, with the headings `sources`.
"""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ... import limits
from ...errors import Caution, InputError
from ...model.expressions import COORDINATES
from ...model.measurements import time_columns
from ..files import atomic
from .cells import FORMULA_STARTS

# CSV under one of these endings would mislead the programs that open it.
_NOT_WRITTEN = re.compile(
    r"\.(?:xls[bm]?|xlt[xm]?|f?ods|numbers|npy|h5|hdf5?|nc|jsonl?|toml|ya?ml|xml|html?|parquet|feather|arrow|pkl|pickle"
    r"|rds|rdata|sqlite3?|db|vt[kpu]|xdmf|msh|edf|gz|bz2|xz|zst|zip|tar|pdf|png|jpe?g|svg|docx?)"
)
# A name that MATLAB takes for a variable, and numpy.savez for an array.
_VARIABLE = re.compile(r"(?!(?:file|allow_pickle)$)[A-Za-z]\w{0,62}", re.ASCII)
# Excel's own limit, less the header.
_SHEET_ROWS = 2**20 - 1

NamedColumns = Mapping[str, np.ndarray]


def require_known_ending(path: Path) -> None:
    if _NOT_WRITTEN.fullmatch(path.suffix.lower()):
        raise InputError(f"{path}: data are not written as {path.suffix}; end the name in .csv, {', '.join(_WRITERS)}")


def require_sheet_rows(count: int) -> None:
    limits.require_at_most(count, _SHEET_ROWS, "rows in a sheet", "write .csv, .mat or .npz")


def write_table(path: Path, columns: NamedColumns, *, has_blanks: bool = False) -> None:
    """With `has_blanks`, text has an empty cell for NaN, as a workbook always does."""
    require_known_ending(path)
    content = io.BytesIO()
    if has_blanks and path.suffix.lower() not in (".xlsx", ".mat", ".npz"):
        columns = {name: np.where(own == own, own.astype(object), "") for name, own in columns.items()}
    _WRITERS.get(path.suffix.lower(), _csv)(content, columns)
    with atomic(path, "data") as temporary:
        temporary.write_bytes(content.getvalue())
    if (size := path.stat().st_size) > limits.DATA_BYTES:
        warning = f"{path} has {size:,} bytes, and only {limits.DATA_BYTES:,} can be read back; write fewer rows"
        warnings.warn(warning, Caution, stacklevel=3)


def csv_text(rows: Iterable[Sequence[object]], separator: str = ",") -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""
    output = io.StringIO()
    csv.writer(output, delimiter=separator, lineterminator="\n").writerows(
        ["'" + cell if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell for cell in row]
        for row in rows
    )
    return output.getvalue()


def _rows(columns: NamedColumns) -> list[Sequence[str | float]]:
    return [list(columns), *zip(*(column.tolist() for column in columns.values()), strict=True)]


def _csv(stream: IO[bytes], columns: NamedColumns, separator: str = ",") -> None:
    stream.write(csv_text(_rows(columns), separator).encode())


def _workbook(stream: IO[bytes], columns: NamedColumns) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell, WriteOnlyCell

    require_sheet_rows(max(map(len, columns.values())))
    rows = _rows(columns)
    for text in (value for row in rows for value in row if isinstance(value, str)):
        if ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(f"a workbook cannot hold the control character in {text!r:.40}; remove it, or write CSV")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("data")

    def cell(value: str | float) -> Cell | None:
        """Left to itself, openpyxl takes =A1 for a formula, and drops a number's last digit."""
        if not isinstance(value, str) and math.isnan(value):
            return None
        own = WriteOnlyCell(sheet, str(value))
        own.data_type = "s" if isinstance(value, str) else "n"
        return own

    for row in rows:
        sheet.append([cell(value) for value in row])
    book.save(stream)


def _variables(columns: NamedColumns) -> dict[str, np.ndarray]:
    """A vector per column; or, if a source's name cannot be a variable's, their matrix and their names."""
    if all(map(_VARIABLE.fullmatch, columns)):
        return dict(columns)
    own = {name: column for name, column in columns.items() if name in (*COORDINATES, "electrode")}
    sources = [name for name in columns if name not in own]
    return own | {"sources": np.array(sources), "readings": np.column_stack([columns[name] for name in sources])}


def _npz(stream: IO[bytes], columns: NamedColumns) -> None:
    np.savez(stream, **_variables(columns))  # type: ignore[arg-type]


def _mat(stream: IO[bytes], columns: NamedColumns) -> None:
    from scipy.io import savemat

    variables = _variables(columns)
    # A cell for each of a beat's rows would take minutes to write and to read, so its labels are a char matrix.
    cells = ["sources"] if time_columns(list(columns)) else ["sources", "electrode"]
    variables |= {
        name: own.astype(object) for name, own in variables.items() if name in cells and own.dtype.kind == "U"
    }
    savemat(stream, variables, long_field_names=True, do_compression=True, oned_as="column")


_WRITERS: dict[str, Callable[[IO[bytes], NamedColumns], None]] = {
    ".tsv": partial(_csv, separator="\t"),
    ".xlsx": _workbook,
    ".mat": _mat,
    ".npz": _npz,
}
