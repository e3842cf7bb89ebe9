"""What every format is read into, and what the reader knows beforehand."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from ...errors import InputError
from ...model.expressions import COORDINATES
from ...model.matching import Matcher
from ...model.measurements import Measurements, chosen_sources, columns_of, require_row_count, split_unit, time_columns

# What else people call the column `electrode`.
_LABELS = re.compile(r"(?:electrode|elec|lead|channel|chan|ch|label|name|id)(?:label|name|id|number|no)?s?")
# ParaView writes Points:0 when it saves data, and Points_0 when it exports a view.
_PARAVIEW_AXIS = re.compile(r"points:?([012])")


class Table(Protocol):
    """Columns with a row per sample. A column is checked only when it is asked for."""

    @property
    def header(self) -> Sequence[str]: ...

    @property
    def lines(self) -> np.ndarray | None:
        """Each row's line in the file, if it has one."""

    @property
    def warnings(self) -> Sequence[str]: ...

    def __len__(self) -> int: ...

    def place(self, row: int) -> str:
        """Where the user finds this row."""

    def is_numeric(self, column: int) -> bool: ...

    def numbers(self, columns: Sequence[int]) -> np.ndarray: ...

    def labels(self, column: int) -> list[str]: ...

    def refusal(self, cause: str) -> InputError:
        """For columns that are missing or ambiguous, with what helps to mend that in this format."""


@dataclass(frozen=True)
class Schema:
    """What the case says of a table.

    `sources` are all of the case's, in the order of a matrix's columns. `wanted` are those to read: none for the
    positions alone, and None for every numeric column. `layout` has the places of electrodes that a table only names.
    A beat's potentials are timed, and its activation times are not. `interval` is for frames that state no times.
    A table of electrode currents is driven, and has neither sources nor positions.
    """

    sources: Sequence[str] = ()
    wanted: Sequence[str] | None = None
    dim: int | None = None
    layout: Measurements | None = None
    is_timed: bool = False
    interval: float | None = None
    is_activation: bool = False
    is_driven: bool = False

    def only(self, sources: Sequence[str] | None) -> "Schema":
        return replace(self, wanted=chosen_sources(self.wanted or (), sources))

    @cached_property
    def matcher(self) -> Matcher | None:
        return None if self.layout is None else Matcher(self.layout)

    @property
    def wants_readings(self) -> bool:
        return self.wanted is None or len(self.wanted) > 0

    @property
    def example(self) -> str:
        """A header, for messages."""
        return "a,b,m,n,current,voltage" if self.is_driven else "x,y,f1"

    def has_label(self, text: str) -> bool:
        return self.matcher is not None and self.matcher.knows(text)

    def has_labels_in(self, headings: Sequence[str]) -> bool:
        """Whether these head a column per electrode."""
        return self.matcher is not None and self.matcher.knows_most(headings, len(headings))

    def sources_in(self, headings: Sequence[str]) -> list[str]:
        return [source for source in self.sources if columns_of(source, headings)]


def require_rows(count: int, header: Sequence[str]) -> None:
    require_row_count(count, is_timed=bool(time_columns(header)))


def stated_times(table: Table, named: list[int]) -> np.ndarray | None:
    """The numbers in those of these columns that have any, which must agree."""
    columns = {index: table.numbers([index])[:, 0] for index in named if table.is_numeric(index)}
    columns = {index: own for index, own in columns.items() if not np.isnan(own).all()}
    times = next(iter(columns.values()), None)
    if times is not None and not all(np.array_equal(times, own, equal_nan=True) for own in columns.values()):
        headings = " or ".join(repr(table.header[index]) for index in columns)
        raise table.refusal(f"the times could be {headings:.200}; rename all but one")
    return times


def own_names(headings: Iterable[str]) -> list[str]:
    """For each heading x, y, z or electrode, and "" for any other."""
    names = [split_unit(heading)[0] for heading in headings]
    if not {"x", "y"} <= set(names):
        names = [COORDINATES[int(axis[1])] if (axis := _PARAVIEW_AXIS.fullmatch(name)) else name for name in names]
    return [name if name in (*COORDINATES, "electrode") else "" for name in names]


def has_positions(headings: Iterable[str]) -> bool:
    return {"x", "y"} <= set(own_names(headings))


def suggests_labels(heading: str) -> bool:
    return bool(_LABELS.fullmatch(split_unit(heading)[0].strip("#.")))
