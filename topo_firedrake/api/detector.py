"""A detector: the finite element work for one geometry, set of sources and set of electrodes, done once."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, located
from ..formats.detector_file import read_detector, write_bench, write_detector
from ..formats.files import PathLike
from ..formats.tables.table import Schema
from ..inference.assumptions import Assumptions
from ..inference.locating import as_result, locate_in
from ..inference.recording import has_all_samples
from ..inference.resolution import map_resolution, typical_radius
from ..inference.scan import FALSE_ALARM_RATE
from ..model.case import Noise
from ..model.measurements import Measurements, chosen_sources
from ..model.placement import Notes
from ..model.results import Resolution, Result
from ..model.tolerances import EXACT, Tolerances
from ..model.voltages import Voltages
from ..physics.stationary.expansion import Expansion
from .inputs import (
    Data,
    as_data,
    as_pattern,
    as_points,
    as_usable,
    as_voltages,
    check_fit_options,
    check_resolution_options,
    require_no_sources,
    with_notes,
)

if TYPE_CHECKING:  # a stationary detector must not wait for the currents' modules
    from ..physics.currents.bench import Bench


class Detector:
    """Locates small inclusions from stationary potentials or electrode currents, with no further solve.

    Made by `prepare` or `Detector.load`. A loaded one needs neither Firedrake nor MPI.
    """

    def __init__(
        self,
        model: Expansion,
        noise: Noise | None,
        notes: Notes,
        tolerances: Tolerances | None = None,
        schema: Schema | None = None,
    ) -> None:
        self._expansion, self._noise, self._notes = model, noise, notes
        self._tolerances = tolerances or Tolerances()
        self._schema = schema or Schema(self.sources, self.sources, model.rig.surface.dim)

    @classmethod
    def load(cls, path: PathLike) -> "Detector":
        stored = read_detector(Path(path))
        return cls(*stored) if isinstance(stored, tuple) else CurrentsDetector(stored)

    def save(self, path: PathLike) -> None:
        """Under MPI every rank must call this; one file is written."""
        write_detector(Path(path), self._expansion, self._noise, self._notes, self._tolerances, self._schema)

    @property
    def sources(self) -> list[str]:
        return list(self._expansion.rig.sources)

    @property
    def points(self) -> np.ndarray:
        return self._expansion.rig.samples.copy()

    def locate(
        self,
        data: Data,
        *,
        sources: Sequence[str] | None = None,
        count: int | None = None,
        baseline: Data | None = None,
        false_alarm_rate: float = FALSE_ALARM_RATE,
        exact: bool = False,
    ) -> Result:
        """As the function `locate` with the fit. Rows may come in any order, and a missing one is a dead electrode."""
        check_fit_options(count, false_alarm_rate)
        data, warnings = as_usable(data, self._schema.only(sources))
        expansion = self._expansion.only(list(data.values))
        baseline = None if baseline is None else as_usable(baseline, self._schema.only(list(data.values)))[0]
        assumptions = Assumptions.of(expansion.tissue, self._noise, EXACT if exact else self._tolerances)
        assessment = locate_in(expansion, data, baseline, assumptions, count, false_alarm_rate)
        return with_notes(as_result(assessment), self._notes, warnings)

    def resolution(
        self,
        *,
        radius: float | None = None,
        sources: Sequence[str] | None = None,
        false_alarm_rate: float = FALSE_ALARM_RATE,
    ) -> Resolution:
        """As the function `resolution`, for the detector's electrodes."""
        check_resolution_options(radius, false_alarm_rate, self._noise, ", and prepare the detector again")
        expansion, layout = self._expansion.only(chosen_sources(self.sources, sources)), self._schema.layout
        if layout is None or not has_all_samples(expansion.rig, layout):
            layout = Measurements(self.points)
        assumptions = Assumptions.of(expansion.tissue, self._noise, self._tolerances)
        return map_resolution(expansion, layout, assumptions, radius or typical_radius(expansion.rig), false_alarm_rate)

    def _read(self, data: Data, sources: Sequence[str]) -> Data:
        """Once, for many calls."""
        return as_data(data, self._schema.only(sources))

    def _at(self, points: Data | np.ndarray) -> "Detector":
        """The detector whose `resolution` answers for these points."""
        layout = as_points(points, self._schema)
        with located(layout.name):
            if not has_all_samples(self._expansion.rig, layout):
                raise InputError("these are not the detector's electrodes; leave POINTS out, or give the case file")
        return self


class CurrentsDetector(Detector):
    """For electrode currents, with any drives and pairs. `rows` are those for which `resolution` answers."""

    def __init__(self, bench: "Bench", rows: Voltages | None = None) -> None:
        self._bench, self._rows = bench, rows

    def save(self, path: PathLike) -> None:
        write_bench(Path(path), self._bench)

    @property
    def sources(self) -> list[str]:
        return []

    @property
    def points(self) -> np.ndarray:
        return self._bench.response.centers.copy()

    def locate(
        self,
        data: Data,
        *,
        sources: Sequence[str] | None = None,
        count: int | None = None,
        baseline: Data | None = None,
        false_alarm_rate: float = FALSE_ALARM_RATE,
        exact: bool = False,
    ) -> Result:
        check_fit_options(count, false_alarm_rate)
        require_no_sources(sources)
        bench = replace(self._bench, tolerances=EXACT) if exact else self._bench
        data, baseline = as_voltages(data), None if baseline is None else as_voltages(baseline)
        assessment = bench.assess(data, baseline, count, false_alarm_rate)
        result = with_notes(as_result(assessment), bench.notes, bench.warnings(assessment, data, baseline))
        return bench.reported(result, assessment.fit, assessment)

    def resolution(
        self,
        *,
        radius: float | None = None,
        sources: Sequence[str] | None = None,
        false_alarm_rate: float = FALSE_ALARM_RATE,
    ) -> Resolution:
        check_resolution_options(radius, false_alarm_rate, self._bench.noise, ", and prepare the detector again")
        require_no_sources(sources)
        return self._bench.resolution(as_pattern(self._bench.layout, self._rows), radius, false_alarm_rate)

    def _read(self, data: Data, sources: Sequence[str]) -> Data:
        return as_voltages(data)

    def _at(self, points: Data | np.ndarray) -> "CurrentsDetector":
        return CurrentsDetector(self._bench, as_pattern(self._bench.layout, points))
