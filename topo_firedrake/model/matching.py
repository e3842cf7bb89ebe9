"""Giving places to readings that only name their electrodes.

Labels that differ only in case, spacing or leading zeros are the same, unless the layout has several of them: then only
the exact spelling matches. Rows without labels go by order and need a row for every electrode; a warning says so if the
layout's labels are numbered in another order.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable

import numpy as np

from ..errors import InputError
from .measurements import Measurements, distinct_rows

# Two files agree on a place to this fraction of the layout's extent, however many digits each was written with.
SAME_PLACE = 1e-3
# A message lists no more labels than this.
_LISTED = 5


class Matcher:
    """Matches labels to a layout: the electrodes of an `[electrodes] file` or of a detector."""

    def __init__(self, layout: Measurements) -> None:
        self._points, self._labels, self._name = layout.points, layout.electrodes, layout.name
        self._rows: dict[str, list[int]] = {}
        self._spellings: dict[str, list[str]] = {}
        for row, label in enumerate([] if self._labels is None else self._labels.tolist()):
            self._rows.setdefault(label, []).append(row)
        self._rows.pop("", None)
        for label in self._rows:
            self._spellings.setdefault(_plain(label), []).append(label)

    @property
    def has_labels(self) -> bool:
        return self._labels is not None

    def knows(self, label: str) -> bool:
        return _plain(label) in self._spellings

    def knows_most(self, labels: Iterable[str], count: int) -> bool:
        """Whether these name most of `count` rows, or most of the electrodes."""
        known = sum(map(self.knows, labels))
        return known > max(min(count, len(self._rows)) / 2, 1)

    def place(
        self,
        labels: np.ndarray | None,
        is_needed: np.ndarray,
        where: Callable[[int], str],
        times: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
        """Each row's position and label, and warnings. A row that is not needed may be left at NaN.

        With `times`, an electrode has a row for each of its frames.
        """
        rows = None if times is None or len(times) == len(self._points) else self._by_frame(labels, times)
        if rows is not None:
            warnings = self._in_order(len(self._points)) if labels is None else []
            return self._points[rows], None if self._labels is None else self._labels[rows], warnings
        if labels is None:
            return self._points, self._labels, self._in_order(len(is_needed))
        if self._labels is None and times is not None:
            first, leads = distinct_rows(labels[:, None])
            points, _, warnings = self._without_own_labels(labels[first])
            return points[leads], labels, warnings
        if self._labels is None:
            return self._without_own_labels(labels)
        if np.array_equal(labels, self._labels):
            return self._points, self._labels, []
        row_of = {label: self._row(label) for label in dict.fromkeys(labels.tolist())}
        rows = np.array([row_of[label] for label in labels.tolist()])
        if (unknown := np.flatnonzero((rows < 0) & is_needed)).size:
            raise InputError(
                f"{where(int(unknown[0]))}: {self._name} has no electrode {listed(labels[unknown])}; "
                f"it has {listed(self._rows)}. Use the same labels in both, or remove these rows"
            )
        known = rows >= 0
        if times is None:
            self._check_repeats(labels[known].tolist(), rows[known].tolist())
        else:
            _check_frames(labels, rows, times, where)
        present = {self._labels[row] for row in row_of.values() if row >= 0}
        absent = [label for label in self._rows if label not in present]
        warnings = [f"there is no row for {listed(absent)} of {self._name}, taken as dead"] if absent else []
        return np.where(known[:, None], self._points[rows], np.nan), self._labels[rows], warnings

    def disagreements(self, labels: np.ndarray, points: np.ndarray) -> list[str]:
        """A warning if rows with positions of their own put an electrode elsewhere."""
        if self._labels is None or (np.array_equal(labels, self._labels) and np.array_equal(points, self._points)):
            return []
        dim, extent = min(points.shape[1], self._points.shape[1]), np.ptp(self._points, axis=0).max()
        first, _ = distinct_rows(np.column_stack([distinct_rows(labels[:, None])[1], points]))  # frames repeat them
        moved = [
            label
            for label, point in zip(labels[first].tolist(), points[first], strict=True)
            if label in self._rows
            and np.abs(self._points[self._rows[label], :dim] - point[:dim]).max(axis=1).min() > SAME_PLACE * extent
        ]
        return [f"{self._name} has other positions for {listed(moved)}; the data's own were used"] if moved else []

    def _by_frame(self, labels: np.ndarray | None, times: np.ndarray) -> np.ndarray | None:
        """Each row's electrode, if every frame lists them all in order. That alone places patches and bare rows."""
        count, order = len(self._points), np.argsort(times, kind="stable")
        frames, sizes = np.unique(times, return_counts=True)
        rows = np.argsort(order) % count
        if labels is not None:
            is_ordered = self._labels is not None and (sizes == count).all() and (self._labels[rows] == labels).all()
            return rows if is_ordered else None
        for frame in np.flatnonzero(sizes != count)[:1]:
            raise InputError(
                f"there are {sizes[frame]} rows with no labels at the time {frames[frame]:g}, and {self._name} has "
                f"{count}; add a column electrode, or give a row for each at every time"
            )
        return rows

    def rows_of(self, labels: Iterable[str]) -> np.ndarray:
        """Each one's row of the layout, or -1."""
        return np.array([self._row(label) for label in labels], int)

    def _row(self, label: str) -> int:
        """The row with this label, or else with the only one that differs in case, spacing or zeros; or -1."""
        spellings = [label] if label in self._rows else self._spellings.get(_plain(label), [])
        if len(spellings) > 1:
            raise InputError(f"{label!r} could be {listed(spellings)} of {self._name}; spell it as one of them")
        rows = self._rows[spellings[0]] if spellings else [-1]
        if len(rows) > 1 and np.ptp(self._points[rows], axis=0).any():
            raise InputError(
                f"{self._name} has {len(rows)} positions for the electrode {label!r}; "
                "give each a label of its own, or put the positions in the data"
            )
        return rows[0]

    def _check_repeats(self, labels: list[str], rows: list[int]) -> None:
        """Whole recordings may be repeated. One label that is repeated is more likely a slip."""
        counts = Counter(rows)
        for row, count in counts.most_common(1):
            if count > min(counts.values()):
                repeated = listed(label for label, own in zip(labels, rows, strict=True) if own == row)
                raise InputError(
                    f"the electrode {repeated} has {count} rows, and others have {min(counts.values())}; "
                    "correct the labels, or repeat every electrode equally often"
                )

    def _in_order(self, count: int) -> list[str]:
        if count != len(self._points):
            raise InputError(
                f"there are {count} rows with no labels, and {self._name} has {len(self._points)}; "
                "add a column electrode to both, or give a row for each, with NaN for a dead one"
            )
        numbered = [re.fullmatch(r"(\D*)(\d{1,9})", _plain(label)) for label in self._rows]
        numbers = [int(match[2]) for match in numbered if match]
        is_series = len(numbers) == count and len({match[1] for match in numbered if match}) == 1
        if is_series and numbers != sorted(numbers):
            return [f"the rows have no labels, and were taken in the order of {self._name}: {listed(self._rows)}"]
        return []

    def _without_own_labels(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Labels that count the rows, from 0 or from 1, are their numbers. Other ones leave only the order."""
        count, plain = len(self._points), [_plain(label) for label in labels.tolist()]
        for first in (0, 1):
            if set(plain) == {str(first + row) for row in range(count)}:
                rows = [int(label) - first for label in plain]
                self._check_repeats(labels.tolist(), rows)
                doubt = f"{self._name} has no labels, so the data's were taken as the numbers of its rows"
                return self._points[rows], labels, [] if rows[:count] == list(range(count)) else [doubt]
        if len(labels) != count or len(set(plain)) != count:
            raise InputError(f"{self._name} has no labels to match {listed(labels)} with; add a column electrode to it")
        return self._points, labels, [f"{self._name} has no labels, so its rows were taken in the data's order"]


def _check_frames(labels: np.ndarray, rows: np.ndarray, times: np.ndarray, where: Callable[[int], str]) -> None:
    """Electrodes may have unequal numbers of frames. But if the surplus repeats a time, a label has likely slipped."""
    known = np.flatnonzero((rows >= 0) & ~np.isnan(times))
    if not known.size or np.ptp(np.unique(rows[known], return_counts=True)[1]) == 0:
        return
    _, pairs = distinct_rows(np.column_stack([rows[known], times[known]]))
    counts = np.bincount(pairs)
    if np.ptp(counts):
        row = int(known[pairs == counts.argmax()][-1])
        raise InputError(
            f"{where(row)}: the electrode {listed([labels[row]])} has {counts.max()} rows at the time {times[row]:g}; "
            "correct the label or the time, or remove the row"
        )


def _plain(label: str) -> str:
    """The same for 1, 1.0 and 01, and for E1 and e 01; but not for 1.1, 1.10 and 1.01."""
    label = re.sub(r"(?<!\d)\s+|\s+(?!\d)", "", unicodedata.normalize("NFKC", label)).casefold()
    return re.sub(r"(?<![\d.,])0+(?=\d)", "", re.sub(r"^(\d+)[.,]0+$", r"\1", label))


def listed(labels: Iterable[str]) -> str:
    distinct: Collection[str] = dict.fromkeys(map(str, labels))
    rest = f" and {len(distinct) - _LISTED} more" if len(distinct) > _LISTED else ""
    return ", ".join(f"{label!r:.40}" for label in list(distinct)[:_LISTED]) + rest
