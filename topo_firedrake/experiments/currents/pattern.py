"""Which electrodes drive, and which measure. Readings are arrays by measuring pair and drive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import limits
from ...errors import InputError, located
from ...model.measurements import Measurements, distinct_rows
from ...model.voltages import Voltages

# Objects and a rough rig turn fewer than this share of the larger voltages around. So many show that one pair is.
_WRONG, _FEWEST = 0.15, 3


@dataclass(frozen=True, eq=False)
class Pattern:
    """`pairs` and `drives` have two of the layout's rows each. `tables` holds each recording's readings, or NaN."""

    layout: Measurements
    pairs: np.ndarray
    drives: np.ndarray
    currents: np.ndarray  # by drive
    tables: np.ndarray
    is_read: np.ndarray  # whether the first recording has a row there
    lines: np.ndarray  # of each drive's first row

    @classmethod
    def of(cls, layout: Measurements, recordings: Sequence[Voltages]) -> "Pattern":
        """Repeated readings are averaged. A drive has the current of its first row, to which the others are scaled."""
        numbers = np.hstack([own._numbered(layout) for own in recordings]).T
        currents, voltages = (
            np.concatenate([getattr(own, key) for own in recordings]) for key in ("current", "voltage")
        )
        (first_drives, drives), (first_pairs, pairs) = (
            distinct_rows(numbers[:, :2]),
            distinct_rows(np.sort(numbers[:, 2:])),
        )
        with located(recordings[0].name):
            size = len(first_pairs) * len(first_drives)
            limits.require_at_most(size, limits.SAMPLES, "combinations of a drive and a pair", "use fewer of either")
        voltages = voltages * np.abs(currents[first_drives][drives]) / currents
        voltages[numbers[:, 2] != numbers[first_pairs, 2][pairs]] *= -1
        files = np.repeat(range(len(recordings)), [len(own.a) for own in recordings])
        sums, counts, rows = np.zeros((3, len(recordings), len(first_pairs), len(first_drives)))
        for total, values in ((sums, np.nan_to_num(voltages)), (counts, ~np.isnan(voltages)), (rows, 1)):
            np.add.at(total, (files, pairs, drives), values)
        lines = np.concatenate(
            [np.arange(1, len(own.a) + 1) if own._lines is None else own._lines for own in recordings]
        )
        return cls(
            layout,
            numbers[first_pairs, 2:],
            numbers[first_drives, :2],
            np.abs(currents[first_drives]),
            sums / np.where(counts > 0, counts, np.nan),
            rows[0] > 0,
            lines[first_drives],
        )

    def only(self, pairs: np.ndarray, drives: np.ndarray) -> "Pattern":
        by_drive = {name: getattr(self, name)[drives] for name in ("drives", "currents", "lines")}
        tables, is_read = (own[..., pairs, :][..., drives] for own in (self.tables, self.is_read))
        return replace(self, pairs=self.pairs[pairs], tables=tables, is_read=is_read, **by_drive)

    @property
    def redundancy(self) -> float:
        """How many readings there are for each that is independent of the others, by superposition and reciprocity."""
        drives, pairs = self.signs(self.drives), self.signs(self.pairs)
        driven, read, both = map(np.linalg.matrix_rank, (drives, pairs, np.vstack([drives, pairs])))
        shared = driven + read - both
        return max(float(self.is_read.sum() / (driven * read - shared * (shared - 1) / 2)), 1)

    def signs(self, electrodes: np.ndarray) -> np.ndarray:
        """For the pairs or the drives, a row each: 1 at its first electrode, and -1 at its second."""
        each = np.eye(len(self.layout.points))
        return each[electrodes[:, 0]] - each[electrodes[:, 1]]

    def names(self, electrodes: np.ndarray, joint: str) -> list[str]:
        assert self.layout.electrodes is not None
        return [joint.join(labels) for labels in self.layout.electrodes[electrodes].tolist()]

    def check_signs(self, table: np.ndarray, expected: np.ndarray) -> None:
        """Small voltages may have either sign."""
        sizes = np.where(np.isnan(table), np.nan, np.abs(expected))
        is_clear = sizes >= np.nanmedian(sizes)
        is_wrong = is_clear & ~(table * expected > 0)
        share, convention = is_wrong.sum() / is_clear.sum(), "the current enters at a, and the voltage is m's minus n's"
        if share > 1 - _WRONG:
            raise InputError(f"the signs contradict the model, as {convention}; swap the columns m and n")
        if share > _WRONG:
            raise InputError(
                f"the signs of {share:.0%} of the larger voltages contradict the model, in which {convention}. Give "
                "signed voltages, not amplitudes, and check that the labels match the electrodes' places"
            )
        for axis, names in enumerate([self.names(self.drives, " to "), self.names(self.pairs, " and ")]):
            wrong, clear = is_wrong.sum(axis=axis), is_clear.sum(axis=axis)
            for index in np.flatnonzero((clear >= _FEWEST) & (wrong > (1 - _WRONG) * clear))[:1]:
                what = f"between {names[index]:.80}" if axis else f"of the drive from {names[index]:.80}"
                raise InputError(
                    f"the signs of the voltages {what} contradict the model, in which {convention}; swap those two "
                    "electrodes, or remove the rows"
                )
