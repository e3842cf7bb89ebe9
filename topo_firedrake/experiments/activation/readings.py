"""Activation maps as users give them: a column for each beat, at any places in the tissue."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from ...errors import InputError, located
from ...formats.files import PathLike
from ...formats.tables.table import Schema, suggests_labels
from ...formats.traces.telling import is_raw
from ...model.case import Case
from ...model.measurements import Measurements, chosen_sources, columns_of, row_names, split_unit, without_unit
from ...model.placement import Notes, mesh_warnings, wrong_units
from ..base import Data, Sources
from ..readings import as_data, as_usable, schema_of
from .tables import conduction_of, sites_of

# A reading may lie this far off the tissue, in half-widths, as where a catheter dents the wall. Farther ones are left
# out, unless they are more than the second share.
_FARTHEST, _MOST_OFF = 0.2, 0.2
# A map is in another unit if its front seems this many times faster or slower than the case says.
_OTHER_UNIT = 30
# At each end of a map, this share of the times may be wrong.
_WRONG = 0.02
# Beyond its own unknowns, a beat needs this many readings to say anything of the tissue.
SPARE = 2
# A surface mesh's flat facets miss a smooth one by up to this share of the half-width.
_FLAT = 0.005
# Headings of the other numbers that mapping systems export.
_NO_BEAT = re.compile(r"(?:uni|bi)(?:polar)?(?:voltage)?|voltage|amplitude|impedance|force|index|point|row|column|n|")


@dataclass(frozen=True, eq=False)
class Maps:
    """A recording with a column for each beat that is used. NaN marks a reading that is missing or was left out."""

    rows: Measurements
    warnings: Sequence[str] = ()

    @classmethod
    def read(cls, case: Case, data: Data, sources: Sources) -> "Maps":
        schema, data = schema_of(case), as_times(case, data)
        with located(data.name):
            data, warnings = _with_beats(data, [own.beat for own in sites_of(case)])
            beats = chosen_sources(data.values, sources)
        data, notes = as_usable(data, Schema(list(data.values), beats, schema.dim, schema.layout, is_activation=True))
        with located(data.name):
            data, off = _in_tissue(case, data)
            _check_unit(case, data)
            maps = cls(data, [*warnings, *notes, *off])
            _check_each_count(case, maps)
        return maps

    @property
    def beats(self) -> list[str]:
        return list(self.rows.values)

    @cached_property
    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct places, and each row's."""
        layout, places = self.rows._layout()
        return layout.points, places

    @cached_property
    def times(self) -> np.ndarray:
        """By beat and distinct place, from one of the rows there."""
        found = np.full((len(self.beats), len(self.layout[0])), np.nan)
        for row, own in zip(found, self.rows.values.values(), strict=True):
            row[self.layout[1][~np.isnan(own)]] = own[~np.isnan(own)]
        return found

    @property
    def is_read(self) -> np.ndarray:
        """Whether each distinct place has any time."""
        return ~np.isnan(self.times).all(axis=0)

    @cached_property
    def starts(self) -> dict[str, float]:
        """About when each beat begins, in whole ms."""
        return {name: float(round(np.nanquantile(own, _WRONG))) for name, own in self.rows.values.items()}

    def shifted(self, clocks: dict[str, float]) -> Measurements:
        """These beats, each less the time for it."""
        values = {name: self.rows.values[name] - own for name, own in clocks.items()}
        return self.rows._with(values=values)


def as_times(case: Case, data: Data) -> Measurements:
    """From a table of them, or from a raw recording."""
    if not is_raw(data):
        return as_data(data, schema_of(case))
    from ..extraction import Choices
    from .extraction import extract

    return extract(case, cast(PathLike, data), Choices()).data


def placed(case: Case, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points of the tissue, and their distances."""
    domain = case.domain
    nearest = domain.project(points)
    if domain.rank == domain.dim:
        nearest = np.where(domain.contains(points)[:, None], points, nearest)
    return nearest, np.linalg.norm(nearest - points, axis=1)


def are_off(case: Case, gaps: np.ndarray) -> bool:
    """Whether readings at these distances lie off the tissue by more than its mesh does."""
    return bool(gaps.max() > _FLAT * case.domain.half_width)


def has_times(data: Measurements) -> bool:
    return any(not _is_no_beat(name) and not np.isnan(own).all() for name, own in data.values.items())


def own_unknowns(case: Case, beat: str) -> int:
    """Its onset, and its site's coordinates unless the case states them."""
    return 1 + case.domain.rank * all(own.beat != beat for own in sites_of(case))


def notes_on(case: Case, gaps: np.ndarray) -> Notes:
    """From the distances of the readings that are used."""
    warnings = mesh_warnings(case.domain)
    if are_off(case, gaps):
        warnings.append(f"readings off the tissue were projected onto it, by up to {gaps.max():.2g} mm")
    return Notes(projection_distance=float(gaps.max()), warnings=warnings)


def far_off(case: Case, rows: Measurements, most: float = 0) -> np.ndarray:
    """Which rows lie too far from the tissue. Raises InputError if they are more than this share."""
    domain, allowed = case.domain, _FARTHEST * case.domain.half_width
    points = rows.points_in(domain.dim)
    is_off = (gaps := placed(case, points)[1]) > allowed
    if is_off.mean() > most:
        remedy = wrong_units(domain, points, allowed / 4) or "check that they share the domain's units and origin"
        raise InputError(
            f"{is_off.sum()} of the {len(points)} places lie off the tissue, by up to {gaps.max():.3g} mm: "
            f"{row_names(rows, is_off[None])}; {remedy}"
        )
    return is_off


def _with_beats(data: Measurements, stated: Sequence[str]) -> tuple[Measurements, list[str]]:
    """Without the columns that are no beats, and under the case's names or else without their unit."""
    headings = [own for own in data.values if own in stated or not _is_no_beat(own)]
    if not headings:
        raise InputError("there are no activation times; add a column for each beat, such as beat1")
    for heading in headings:
        if (unit := split_unit(heading)[1]).casefold() in ("s", "sec", "seconds", "us", "μs"):
            raise InputError(f"activation times are read in ms, but {heading!r:.40} is in {unit}; convert it")
    names = {headings[own]: name for name in stated for own in columns_of(name, headings)[:1]}
    plain = [names.get(own, without_unit(own) or own) for own in headings]
    keys = plain if len(set(plain)) == len(plain) else headings
    values = {key: data.values[own] for key, own in zip(keys, headings, strict=True)}
    others = ", ".join(own for own in data.values if own not in headings and not suggests_labels(own))
    warnings = [f"ignored columns of {data.name} that are not activation times: {others:.200}"] * bool(others)
    if (unused := sorted({*stated} - {*values})) and {*values} - {*stated}:
        warnings.append(f"ignored the [[sites]] of {', '.join(unused):.200}: {data.name} has no such column")
    return data._with(values=values), warnings


def _is_no_beat(heading: str) -> bool:
    name, unit = split_unit(heading)
    return suggests_labels(heading) or bool(_NO_BEAT.fullmatch(name)) or unit.casefold().endswith("v")


def _in_tissue(case: Case, data: Measurements) -> tuple[Measurements, list[str]]:
    is_off = far_off(case, data, _MOST_OFF)
    values = {name: np.where(is_off, np.nan, own) for name, own in data.values.items()}
    kept = data._with(points=data.points_in(case.domain.dim), values=values)
    text = f"left out readings of {data.name} that lie far off the tissue: {row_names(data, is_off[None])}"
    return kept, [text] * bool(is_off.any())


def _check_each_count(case: Case, maps: Maps) -> None:
    for name, usable in zip(maps.beats, np.sum(~np.isnan(maps.times), axis=1), strict=True):
        if usable < (needed := own_unknowns(case, name) + SPARE):
            raise InputError(
                f"{usable} readings of {name!r:.40} are too few for its pacing site and onset; give at least "
                f"{needed}, or leave it out with --sources"
            )


def _check_unit(case: Case, data: Measurements) -> None:
    for name, times in data.values.items():
        if (is_read := ~np.isnan(times)).sum() <= case.domain.dim + 1:
            continue
        width = float(np.linalg.norm(np.ptp(data.points[is_read], axis=0)))
        span = float(np.ptp(np.quantile(times[is_read], [_WRONG, 1 - _WRONG])))
        speed = float(np.mean(conduction_of(case).speed))
        if not width / _OTHER_UNIT < speed * span < width * _OTHER_UNIT:
            cause = "seconds" if speed * span < width else "µs, or the positions in metres"
            raise InputError(
                f"the times of {name!r:.40} span {span:.3g} over {width:.3g} mm, which takes about "
                f"{width / speed:.2g} ms at the case's speed. They may be in {cause}; give them in ms, or choose the "
                "beats with --sources"
            )
