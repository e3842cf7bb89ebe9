"""A table whose columns are arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ... import limits
from ...errors import InputError
from .arrays import label_of, shape_text


@dataclass(frozen=True)
class Columns:
    """A `Table`. `contents` tells the user what the file holds, and how to choose from it."""

    header: list[str]
    arrays: list[np.ndarray]
    count: int
    contents: str
    warnings: Sequence[str] = ()
    lines: np.ndarray | None = None

    def __len__(self) -> int:
        return self.count

    def place(self, row: int) -> str:
        return f"sample {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def is_numeric(self, column: int) -> bool:
        return self.arrays[column].dtype.kind == "f"

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        table = np.empty((self.count, len(columns)))
        for index, column in enumerate(columns):
            if not self.is_numeric(column):
                raise InputError(f"{self.header[column]} holds text; save it as numbers")
            table[:, index] = self._vector(column)
        for row, index in np.argwhere(np.abs(table) > limits.MAGNITUDE)[:1]:
            remedy = "correct it, or write NaN for a dead electrode"
            raise InputError(f"{self.place(row)} of {self.header[columns[index]]} is infinite or huge; {remedy}")
        return table

    def labels(self, column: int) -> list[str]:
        entries = self._vector(column).tolist()
        return list(map(label_of, entries)) if self.is_numeric(column) else entries

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{cause}. {self.contents}")

    def _vector(self, column: int) -> np.ndarray:
        array = np.atleast_1d(self.arrays[column])
        if array.shape != (self.count,):
            raise self.refusal(
                f"{self.header[column]} has the shape {shape_text(array.shape)}; "
                f"give one entry for each of {self.count} samples"
            )
        return array
