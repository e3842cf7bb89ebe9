"""Potentials at points of the boundary."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import InputError, located
from ..geometry.points import PLANAR
from . import checks

# No unit is longer, and searching no further keeps a huge heading quick.
_LONGEST_UNIT = 40
# A warning names this many dead electrodes.
_NAMED = 8
_UNIT = re.compile(r"\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:/|_|,\s*|\s(?:in\s)?)\s*([mcuµμn]?[mv]))$", re.IGNORECASE)
_TIME = re.compile(r"(?:t|times?)(?:(?:/|,|in)?(?:[mμun]?s(?:ecs?)?|(?:milli|micro)?seconds?))?")


@dataclass(frozen=True, eq=False)
class Measurements:
    """A recording of potentials or activation times at points of the boundary.

    It has a row for each sample, which is a point that is read. A beat's potentials have a row for each sample and
    frame. The arrays are copied, and units are the case's.

    Parameters
    ----------
    points : array_like, shape (n, 2) or (n, 3)
        Each row's position.
    values : mapping of str to array_like of shape (n,), optional
        The readings, by their source's name. NaN or a masked entry marks one that is missing, as from a dead electrode.
        Without any, it only says where to read, as `simulate` and `prepare` need.
    electrodes : array_like, shape (n,), optional
        Each row's label, which is kept as text. Samples with the same label form one patch.
    name : str, default "data"
        Stands for the recording in messages and results.
    times : array_like, shape (n,), optional
        Each row's time, for a beat's potentials. Activation times belong in `values`.

    Raises
    ------
    InputError
        If the shapes disagree, a position is NaN, or an entry is infinite or not a real number.
    """

    points: np.ndarray
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    electrodes: np.ndarray | None = None
    name: str = "data"
    times: np.ndarray | None = None
    # Each row's line in its file. A copy with other rows must not inherit them, so they are no argument.
    _lines: np.ndarray | None = field(default=None, init=False, repr=False)
    # What reading the file left in doubt.
    _warnings: Sequence[str] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        points = real_numbers("points", self.points)
        if points.ndim != 2 or points.shape[1] not in (2, 3) or not len(points):
            raise InputError(f"points must have one row per sample and 2 or 3 columns, not the shape {points.shape}")
        times = None if self.times is None else real_numbers("times", self.times)
        require_row_count(len(points), is_timed=times is not None)
        if np.isnan(points).any():
            raise InputError(f"sample {np.isnan(points).any(axis=1).argmax() + 1} has no position; remove it")
        if not isinstance(self.values, Mapping):
            raise InputError("values must map each source's name to its readings, as in {'f1': array}")
        values = {str(name): real_numbers(f"the values of {name!r}", column) for name, column in self.values.items()}
        electrodes = None if self.electrodes is None else np.asarray(self.electrodes).astype(str)
        for name, column in [*values.items(), ("electrodes", electrodes), ("times", times)]:
            if column is not None and column.shape != (len(points),):
                remedy = f"give one entry for each of {len(points)} points"
                raise InputError(f"{name!r} has the shape {column.shape}; {remedy}")
        checks.store(self, points=points, values=values, electrodes=electrodes, times=times)

    def _as_read(self, lines: np.ndarray | None, warnings: Sequence[str]) -> Self:
        checks.store(self, _lines=lines, _warnings=tuple(warnings))
        return self

    def _with(self, **changes: object) -> Self:
        """As `replace`, but it keeps the lines and the warnings of its file."""
        return replace(self, **changes)._as_read(self._lines, self._warnings)  # type: ignore[arg-type]

    def _places(self) -> dict[str, np.ndarray]:
        """The columns of a file that say where each row is read."""
        columns = dict(zip("xyz", self.points.T, strict=False))
        return columns if self.electrodes is None else columns | {"electrode": self.electrodes}

    def _layout(self) -> tuple["Measurements", np.ndarray]:
        """The distinct places as their first rows give them, with no readings or times; and each row's place."""
        first, places = distinct_rows(self.points)
        labels = None if self.electrodes is None else self.electrodes[first]
        layout = Measurements(self.points[first], {}, labels, self.name)
        return layout._as_read(None if self._lines is None else self._lines[first], self._warnings), places

    def table(self, sources: Sequence[str]) -> np.ndarray:
        """The readings of some sources, as one array.

        Parameters
        ----------
        sources : sequence of str
            Names in `values`. Failing an exact match, capitals, spacing and a unit, as in "F1 (mV)", are overlooked.

        Returns
        -------
        ndarray, shape (len(sources), n)

        Raises
        ------
        InputError
            If a source matches no name, or several.
        """
        names = list(self.values)
        return np.array([self.values[names[find_column(source, names)]] for source in sources])

    def points_in(self, dim: int) -> np.ndarray:
        """The positions as a domain of some dimension needs them. A 2D one accepts a constant z, which is dropped.

        Parameters
        ----------
        dim : {2, 3}

        Returns
        -------
        ndarray, shape (n, dim)

        Raises
        ------
        InputError
            If the points lack a z in 3D, or vary in z in 2D.
        """
        if self.points.shape[1] < dim:
            raise InputError("the domain is 3D, but the samples have no z; add that column")
        if self.points.shape[1] > dim and np.ptp(self.points[:, 2]) > PLANAR * np.ptp(self.points, axis=0).max():
            raise InputError("the domain is 2D, but the samples vary in z; check that the data belong to this case")
        return self.points[:, :dim]


def require_row_count(count: int, *, is_timed: bool) -> None:
    if is_timed:
        limits.require_at_most(count, limits.TIMED_ROWS, "rows", "keep one beat, or fewer frames")
    else:
        limits.require_at_most(count, limits.SAMPLES, "samples", "average neighbouring ones")


def real_numbers(what: str, values: ArrayLike) -> np.ndarray:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        # A plain array has no mask, and spares a prepared detector the import of numpy.ma.
        is_plain = type(values) is np.ndarray
        array = np.array(values, float) if is_plain else np.ma.array(values, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of real numbers") from None
    if (np.abs(array) > limits.MAGNITUDE).any():
        raise InputError(f"{what} hold an infinite or huge entry; use NaN for a dead electrode")
    return array


def distinct_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that repeat no earlier one, and which of those each row equals. Far quicker than unique(axis=0)."""
    codes, count = np.zeros(len(table), int), 1
    for column in table.T:
        entries = np.unique(column)
        codes = codes * len(entries) + np.searchsorted(entries, column)
        present = np.unique(codes)
        codes, count = np.searchsorted(present, codes), len(present)
    first = np.full(count, len(table))
    np.minimum.at(first, codes, np.arange(len(table)))
    order = np.argsort(first)
    return first[order], np.argsort(order)[codes]


def split_unit(heading: str) -> tuple[str, str]:
    """A column's name without case or spacing, and the unit written after it."""
    heading = unicodedata.normalize("NFKC", heading).strip()
    unit = _UNIT.search(heading[-_LONGEST_UNIT:])
    name = heading[: len(heading) - len(unit[0])] if unit else heading
    return re.sub(r"[\s_]+", "", name).casefold(), (unit[1] or unit[2] or unit[3] or "").strip() if unit else ""


def without_unit(heading: str) -> str:
    """The heading as it is spelt, up to its unit."""
    unit = _UNIT.search(heading[-_LONGEST_UNIT:])
    return heading[: len(heading) - len(unit[0])] if unit else heading


def columns_of(source: str, headings: Sequence[str]) -> list[int]:
    """Those with the source's exact name, or else with that name in another case, spacing or with a unit."""
    plain = re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", source)).casefold()
    matches = [index for index, heading in enumerate(headings) if heading == source]
    return matches or [i for i, h in enumerate(headings) if split_unit(h)[0] == plain or h.lower() == source.lower()]


def time_columns(headings: Sequence[str], sources: Iterable[str] = ()) -> list[int]:
    """Those headed t or time, in any case and with any unit, that are none of the sources."""
    found = [index for index, heading in enumerate(headings) if _TIME.fullmatch(split_unit(heading)[0])]
    taken = {index for source in sources for index in columns_of(source, headings)} if found else set()
    return [index for index in found if index not in taken]


def find_column(source: str, headings: Sequence[str]) -> int:
    matches = columns_of(source, headings)
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns could hold the source {source!r}; rename all but one")
    if not matches:
        raise InputError(
            f"the source {source!r} has no data column (there are: {', '.join(headings) or 'none':.200}); "
            "add the column, or choose the sources with --sources"
        )
    return matches[0]


def chosen_sources(available: Iterable[str], wanted: Sequence[str] | None) -> list[str]:
    names = list(available)
    if wanted is None:
        return names
    chosen = list(dict.fromkeys(wanted.split(",") if isinstance(wanted, str) else wanted))
    unknown = [name for name in chosen if name not in names]
    if unknown or not chosen:
        raise InputError(f"there is no source {(unknown or [''])[0]!r}; choose among: {', '.join(names)}")
    return chosen


def usable(data: Measurements, sources: Sequence[str], is_activation: bool = False) -> tuple[Measurements, list[str]]:
    """The readings of those of the sources that have any, under the sources' own names; and a warning of dead ones."""
    with located(data.name):
        table = data.table(sources)
        dead = dict(zip(sources, np.isnan(table).sum(axis=1), strict=True))
        values = {name: row for name, row in zip(sources, table, strict=True) if dead[name] < len(row)}
        if not values:
            raise InputError("every reading is empty or NaN; check the columns")
    warnings = list(data._warnings)
    if counts := ", ".join(f"{count} of {name}" for name, count in dead.items() if count):
        if (is_empty := np.isnan(list(values.values()))).any():
            counts += f", at {row_names(data, is_empty)}"
        if is_activation:
            warnings.append(f"took the empty or NaN activation times in {data.name} as not recorded: {counts}")
        elif data.times is not None:
            warnings.append(f"dropped the empty or NaN readings among the {len(table.T)} rows of {data.name}: {counts}")
        else:
            warnings.append(f"dropped the empty or NaN readings in {data.name} as dead electrodes: {counts}")
    return data._with(values=values), warnings


def row_place(lines: np.ndarray | None, row: int) -> str:
    return f"row {row + 1}" if lines is None else f"line {lines[row]}"


def row_names(data: Measurements, is_named: np.ndarray) -> str:
    """For a message: the rows that a mask of shape (sources, rows) picks for any source."""
    names, rows = [], np.flatnonzero(is_named.any(axis=0))
    for row in rows[:_NAMED]:
        place = row_place(data._lines, row)
        label = "" if data.electrodes is None else str(data.electrodes[row])
        names.append(f"{label:.40} ({place})" if label else place)
    return ", ".join(names) + f" and {len(rows) - _NAMED} more" * (len(rows) > _NAMED)


def with_noise(values: np.ndarray, level: float, random: "np.random.Generator") -> np.ndarray:
    """The paper's noise, u (1 - p/2 + p · rand), whose relative standard deviation is p / √12."""
    return values * (1 + level * (random.random(values.shape) - 0.5))
