"""ST shifts as users give them, by electrode or by lead, and as the electrodes' potentials in mV."""

import math
import os
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...errors import InputError, located
from ...formats.data_file import measurements_in
from ...formats.tables.reading import read_table
from ...formats.tables.table import Schema, Table
from ...formats.traces.telling import is_raw
from ...inference.forward import Effect
from ...model.case import Noise
from ...model.measurements import Measurements, columns_of, row_names, split_unit
from ...model.warnings import Doubt
from ..base import Data, Points
from ..readings import as_data, as_points, as_usable
from .leads import ERRORS, TWELVE, Leads, are_leads, is_standard, potentials_of, weighted_potentials, weights_of

# Each in mV. A heading is read without its case, and no lab records ST shifts in megavolts.
_UNITS = {"mv": 1.0, "uv": 1e-3, "μv": 1e-3, "v": 1e3}
# Readings are in µV if they spread this many times as widely as those of the largest lesions would in mV.
_TOO_LARGE = 12
# Leads that all stay below this are not in µV, or they would be quieter than any amplifier.
_SURELY_MV = 2
# They are in volts if they all lie within this share of the stated noise.
_TOO_QUIET = 0.05


@dataclass(frozen=True, eq=False)
class Shifts:
    """A recording in its own rows. `unit` and `error_unit` are in mV; errors that state none have the levels'."""

    rows: Measurements
    unit: float | None = None
    warnings: tuple[str, ...] = ()
    errors: np.ndarray | None = None
    error_unit: float | None = None

    @classmethod
    def read(cls, data: Data, schema: Schema) -> "Shifts":
        """Without the readings that are missing, spikes or clipped."""
        given, unit = _read(data, schema)
        rows, warnings = as_usable(given, schema)
        with located(given.name):
            return cls(rows, unit, tuple(warnings), *_errors(given, rows.values["st"]))

    def as_measurements(self) -> Measurements:
        """With the units in the headings, so that `read` gives the same again."""
        values = {_heading("st", self.unit): self.rows.values["st"]}
        values |= {} if self.errors is None else {_heading(ERRORS, self.error_unit): self.errors}
        return self.rows._with(values=values)

    def electrodes(self, schema: Schema, noise: Noise | None) -> Measurements:
        """The electrodes that it reads. Leads are checked now, unless their unit is still in doubt."""
        if self.unit is not None or np.nanmax(np.abs(self.rows.values["st"])) < _SURELY_MV:
            self.potentials(schema.layout, 0 if noise is None else noise.absolute)
        return electrodes_of(self.rows, schema)

    def with_unit(self, largest: float, noise: float) -> "Shifts":
        """Guess an unstated unit. `largest` is the median deviation of the largest lesions' readings, in mV."""
        values, name = self.rows.values["st"], self.rows.name
        deviations, unit = np.abs(values - np.nanmedian(values)), self.unit or 1.0
        if self.unit is None and np.nanmedian(deviations) > _TOO_LARGE * largest:
            text = (
                f"the readings in {name} are far too large for mV, and were taken as µV; if so, name the column st (uV)"
            )
            return replace(self, unit=_UNITS["uv"], warnings=(*self.warnings, Doubt(text)))
        if 0 < unit * np.nanmax(deviations) < _TOO_QUIET * noise:
            text = f"the readings in {name} vary far less than the stated noise; check that both are in mV, not volts"
            return replace(self, unit=unit, warnings=(*self.warnings, Doubt(text)))
        return replace(self, unit=unit)

    def potentials(self, layout: Measurements | None, noise: float) -> tuple[Measurements, np.ndarray | None]:
        """In mV, by electrode. For leads, also the changes of those that would not show: (changes, electrodes)."""
        rows = self.rows
        scaled = replace(rows, values={"st": rows.values["st"] * (self.unit or 1)})
        if not isinstance(scaled, Leads):
            return scaled._as_read(rows._lines, self.warnings), None
        with located(rows.name):
            weights, errors = weights_of(scaled, layout), self._errors_in_mv
            largest = 0 if errors is None else errors[~np.isnan(rows.values["st"])].max()
            potentials, unseen = potentials_of(scaled, weights, math.hypot(noise, largest))
            potentials = potentials if errors is None else weighted_potentials(scaled, weights, errors)[0]
        assert layout is not None
        is_used, labels = ~np.isnan(potentials), np.asarray(layout.electrodes)
        data = Measurements(layout.points[is_used], {"st": potentials[is_used]}, labels[is_used], rows.name)
        return data._as_read(None, self.warnings), unseen[:, is_used]

    @property
    def _errors_in_mv(self) -> np.ndarray | None:
        return None if self.errors is None else self.errors * (self.error_unit or self.unit or 1)

    def error_of(self, layout: Measurements | None, rows: np.ndarray, count: int) -> Effect | None:
        """What the standard errors do to `count` electrodes. `rows` has the electrode of each of the `potentials`."""
        if (errors := self._errors_in_mv) is None:
            return None
        if isinstance(self.rows, Leads):
            potentials, moves = weighted_potentials(self.rows, weights_of(self.rows, layout), errors)
            columns = moves[:, ~np.isnan(potentials)] @ (rows[:, None] == np.arange(count))
            return Effect(columns[:, None], 1, least=1)
        is_used = ~np.isnan(self.rows.values["st"]) & (rows >= 0)
        repeats, squares = (np.bincount(rows[is_used], own, count) for own in (None, errors[is_used] ** 2))
        return Effect((np.sqrt(squares) / np.maximum(repeats, 1))[None, None], 1, is_local=True, least=1)

    def like(self, potentials: Measurements) -> Measurements:
        """The inverse of `potentials`: in these rows and their unit."""
        values, rows = potentials.values["st"], self.rows
        if isinstance(rows, Leads):
            is_read = ~np.isnan(rows.values["st"])
            weights = weights_of(Leads.named(np.array(rows.labels)[is_read].tolist(), None, rows.name), potentials)
            leads = np.full(len(is_read), np.nan)
            leads[is_read] = np.where(weights @ np.isnan(values) != 0, np.nan, weights @ np.nan_to_num(values))
            values = leads
        return replace(rows, values={"st": values / (self.unit or 1)}, name=potentials.name)


def as_rows(points: Points, schema: Schema, default: Measurements | None = None) -> Measurements:
    """Electrodes or leads to answer for. With None, the case's: the twelve leads if it has just their electrodes."""
    if points is None:
        layout = schema.layout or default or as_points(None, schema)
        return Leads.named(TWELVE, None, layout.name) if is_standard(layout) else layout
    if isinstance(points, Measurements | str | os.PathLike):
        points = _read(points, replace(schema, wanted=()))[0]
    return points if isinstance(points, Leads) else as_points(points, schema)


def electrodes_of(rows: Measurements, schema: Schema) -> Measurements:
    """The electrodes that the rows read."""
    if not isinstance(rows, Leads):
        return replace(rows, values={})._as_read(rows._lines, ())
    with located(rows.name):
        weights_of(rows, schema.layout)
    return cast(Measurements, schema.layout)


def _read(data: Data, schema: Schema) -> tuple[Measurements, float | None]:
    if not isinstance(data, str | os.PathLike):
        data = as_data(data, schema)
        if data.electrodes is not None and are_leads(data.electrodes.tolist(), schema.layout, False):
            data = Leads(data.points, data.values, data.electrodes, data.name)
        with located(data.name):
            return data, _unit(list(data.values))
    if is_raw(data, "st"):
        from ..extraction import Choices
        from .extraction import extract

        return extract(lambda: schema, data, Choices()).data, _UNITS["mv"]
    with located(data):
        table = cast(Table, read_table(data, schema))
        if schema.wants_readings:
            schema = replace(schema, wanted=["st", *(table.header[own] for own in columns_of(ERRORS, table.header))])
        return _leads(table, schema, str(data)) or measurements_in(table, schema, str(data)), _unit(list(table.header))


def _leads(table: Table, schema: Schema, name: str) -> Measurements | None:
    for column, heading in enumerate(table.header):
        if table.is_numeric(column):
            continue
        labels = table.labels(column)
        if are_leads(labels, schema.layout, "lead" in heading.casefold()):
            if len(columns_of("st", table.header)) != 1 and schema.wants_readings:
                raise table.refusal("the leads need one column headed st")
            values = {own: table.numbers(columns_of(own, table.header))[:, 0] for own in schema.wanted or ()}
            return replace(Leads.named(labels, None, name), values=values)._as_read(table.lines, table.warnings)
    return None


def _errors(data: Measurements, levels: np.ndarray) -> tuple[np.ndarray | None, float | None]:
    """The standard errors, and any unit that they state. A level with no error gets the largest of the others'."""
    if not columns_of(ERRORS, headings := list(data.values)):
        return None, None
    errors = np.where(np.isnan(levels), np.nan, data.table([ERRORS])[0])
    if (errors < 0).any():
        raise InputError(
            f"a standard error cannot be negative; correct {ERRORS} at {row_names(data, errors[None] < 0)}"
        )
    if np.isnan(errors).all():
        return None, None
    return np.nan_to_num(errors, nan=np.nanmax(errors)), _unit(headings, ERRORS)


def _heading(name: str, unit: float | None) -> str:
    return next((f"{name} ({symbol})" for symbol, size in _UNITS.items() if size == unit), name)


def _unit(headings: list[str], name: str = "st") -> float | None:
    for column in columns_of(name, headings)[:1]:
        if unit := split_unit(headings[column])[1].casefold():
            if unit not in _UNITS:
                raise InputError(
                    f"ST shifts are read in mV, µV or V, not {unit!r:.40}; on ECG paper, 1 mm is usually 0.1 mV"
                )
            return _UNITS[unit]
    return None
