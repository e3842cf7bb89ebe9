"""Which electrodes drive, and which measure. Readings are arrays by measuring pair and drive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...errors import InputError, located
from ...limits import TINY
from ...model.measurements import Measurements, distinct_rows
from ...model.voltages import Rows

# Objects and a rough geometry flip the sign of fewer than this share of the larger voltages. A pair or a drive needs
# this many readings to be judged reversed or dead.
_WRONG, _FEWEST = 0.15, 3
# A pair or a drive is dead if its readings vary by less than this share of what they should. No object shorts so well.
_DEAD = 0.02
# Patterns that agree to so many decimals are one.
_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Pattern:
    """`pairs` and `drives` have a row each, of weights and unit currents over the layout's electrodes. Most have just
    1 at one electrode, and -1 at another. `tables` holds each recording's readings, or NaN."""

    layout: Measurements
    pairs: np.ndarray
    drives: np.ndarray
    currents: np.ndarray  # by drive
    tables: np.ndarray
    is_read: np.ndarray  # whether the first recording has a row there
    lines: np.ndarray  # of each drive's first row

    @classmethod
    def of(cls, layout: Measurements, recordings: Sequence[Rows], name: str) -> "Pattern":
        """Repeated readings are averaged. A drive has the current of its first row, to which the others are scaled."""
        drives, pairs = (np.vstack([getattr(own, key) for own in recordings]) for key in ("drives", "pairs"))
        drives, pairs = drives[_distinct(drives)[0]], pairs[_distinct(_leading_signs(pairs)[:, None] * pairs)[0]]
        with located(name):
            size = len(pairs) * len(drives)
            limits.require_at_most(size, limits.SAMPLES, "combinations of a drive and a pair", "use fewer of either")
        places = [_places(pairs, drives, own) for own in recordings]
        first = np.unique(np.concatenate([drive for _, drive, _ in places]), return_index=True)[1]
        currents = np.abs(np.concatenate([own.current for own in recordings])[first])
        sums, counts, rows = np.zeros((3, len(recordings), len(pairs), len(drives)))
        for index, (own, (pair, drive, signs)) in enumerate(zip(recordings, places, strict=True)):
            voltages = signs * own.voltage * (currents[drive] / own.current)
            for total, values in ((sums, np.nan_to_num(voltages)), (counts, ~np.isnan(voltages)), (rows, 1)):
                np.add.at(total[index], (pair, drive), values)
        lines = np.concatenate([own.lines for own in recordings])[first]
        return cls(layout, pairs, drives, currents, sums / np.where(counts > 0, counts, np.nan), rows[0] > 0, lines)

    def at_rows(self, table: np.ndarray, rows: Rows) -> np.ndarray:
        """This undoes `of`. A pair or a drive that it lacks gets NaN."""
        pair, drive, signs = _places(self.pairs, self.drives, rows)
        padded = np.pad(table / self.currents, (0, 1), constant_values=np.nan)
        return signs * rows.current * padded[np.minimum(pair, len(self.pairs)), np.minimum(drive, len(self.drives))]

    def only(self, pairs: np.ndarray, drives: np.ndarray) -> "Pattern":
        by_drive = {name: getattr(self, name)[drives] for name in ("drives", "currents", "lines")}
        tables, is_read = (own[..., pairs, :][..., drives] for own in (self.tables, self.is_read))
        return replace(self, pairs=self.pairs[pairs], tables=tables, is_read=is_read, **by_drive)

    @property
    def redundancy(self) -> float:
        """How many readings there are for each that is independent of the others, by superposition and reciprocity."""
        driven, read, both = map(np.linalg.matrix_rank, (self.drives, self.pairs, np.vstack([self.drives, self.pairs])))
        shared = driven + read - both
        return max(float(self.is_read.sum() / (driven * read - shared * (shared - 1) / 2)), 1)

    @property
    def is_used(self) -> np.ndarray:
        """By electrode."""
        return np.count_nonzero(np.vstack([self.pairs, self.drives]), axis=0) > 0

    def typical(self, readings: np.ndarray) -> float:
        """Their size. Weights over many electrodes may cancel most readings, and then the median says nothing."""
        is_plain = (np.count_nonzero(self.pairs, axis=1) <= 2).all()
        return float(np.median(np.abs(readings)) if is_plain else np.sqrt(np.mean(readings**2)))

    @property
    def pair_names(self) -> list[str]:
        return self._names(self.pairs, "the pair {:.80} and {:.80}", "the reading")

    @property
    def drive_names(self) -> list[str]:
        return self._names(self.drives, "the drive from {:.80} to {:.80}", "the drive")

    def _names(self, patterns: np.ndarray, of_two: str, of_many: str) -> list[str]:
        labels = np.asarray(self.layout.electrodes).tolist()
        return [
            of_two.format(labels[own.argmax()], labels[own.argmin()])
            if np.count_nonzero(own) == 2
            else f"{of_many} number {number}"
            for number, own in enumerate(patterns, 1)
        ]

    def without_dead(self, expected: np.ndarray) -> tuple["Pattern", list[list[str]]]:
        """With NaN for the pairs and drives whose readings hardly vary; and for each recording, what is dead."""
        tables, found = self.tables.copy(), []
        for table in tables:
            (pairs, live_pairs), (drives, _) = (_dead(table, expected, axis) for axis in (1, 0))
            table[pairs], table[:, drives] = np.nan, np.nan
            # An electrode is to blame if it is in no pair that reads anything.
            is_dead = self.pairs[pairs].any(axis=0) & ~self.pairs[live_pairs].any(axis=0)
            names = [f"the electrode {label:.80}" for label in np.asarray(self.layout.electrodes)[is_dead].tolist()]
            for own, patterns, dead in (self.pair_names, self.pairs, pairs), (self.drive_names, self.drives, drives):
                names += np.array(own)[dead & ~patterns[:, is_dead].any(axis=1)].tolist()
            found.append(names)
        return replace(self, tables=tables), found

    def check_signs(self, table: np.ndarray, expected: np.ndarray) -> None:
        """Small voltages may have either sign."""
        is_clear = ~np.isnan(table) & (np.abs(expected) >= self.typical(expected[~np.isnan(table)]))
        is_wrong = is_clear & ~(table * expected > 0)
        share, convention = is_wrong.sum() / is_clear.sum(), "the current enters at a, and the voltage is m's minus n's"
        if share > 1 - _WRONG:
            raise InputError(f"the signs contradict the model, as {convention}; swap the columns m and n")
        if share > _WRONG:
            raise InputError(
                f"the signs of {share:.0%} of the larger voltages contradict the model, in which {convention}. Give "
                "signed voltages, not amplitudes, and check that the labels match the electrodes' places"
            )
        for axis, names in enumerate([self.drive_names, self.pair_names]):
            wrong, clear = is_wrong.sum(axis=axis), is_clear.sum(axis=axis)
            for index in np.flatnonzero((clear >= _FEWEST) & (wrong > (1 - _WRONG) * clear))[:1]:
                raise InputError(
                    f"the signs of the voltages of {names[index]} contradict the model, in which {convention}; swap "
                    "those electrodes, or remove the rows"
                )


def _distinct(patterns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return distinct_rows(patterns.round(_DECIMALS))


def _leading_signs(patterns: np.ndarray) -> np.ndarray:
    """Of each one's first weight that is not zero."""
    return np.sign(patterns[np.arange(len(patterns)), (patterns.round(_DECIMALS) != 0).argmax(axis=1)])


def _places(pairs: np.ndarray, drives: np.ndarray, rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's index among these pairs and drives, or a larger one; and -1 if it is read the other way round."""
    both = np.vstack([pairs, rows.pairs])
    signs = _leading_signs(both)
    first, pair = _distinct(signs[:, None] * both)
    drive = _distinct(np.vstack([drives, rows.drives]))[1][len(drives) :]
    return pair[len(pairs) :][rows.pair], drive[rows.drive], (signs * signs[first][pair])[len(pairs) :][rows.pair]


def _dead(table: np.ndarray, expected: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether the readings along this axis are dead, and whether they are alive. With too few they are neither."""
    read, modelled = (np.ma.masked_where(np.isnan(table), own) for own in (table, expected))
    ratios, is_told = (read.std(axis) / (modelled.std(axis) + TINY)).filled(0), read.count(axis) >= _FEWEST
    is_dead = is_told & (ratios < _DEAD * np.median(ratios[is_told & (ratios > 0)].tolist() or [0]))
    return is_dead, is_told & ~is_dead
