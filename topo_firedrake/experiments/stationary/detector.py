"""What a detector for stationary potentials holds."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from ...errors import InputError, located
from ...formats.detector_file import Archive
from ...formats.tables.table import Schema
from ...inference.recording import has_all_samples
from ...model.case import Case, Noise
from ...model.measurements import Measurements, chosen_sources
from ...model.placement import Notes
from ...model.results import Resolution
from ...model.tolerances import EXACT, Tolerances
from ..base import Data, Points, Prepared, Sources
from ..driver import Fitter
from ..readings import as_data, as_points, schema_of
from .detector_file import read_expansion, read_schema, write_detector
from .expansion import Expansion
from .fitting import ExpansionFitter, resolution_of
from .problems import expanded

if TYPE_CHECKING:
    from ..runtime import Runtime


class PreparedStationary(Prepared):
    """An expansion, with what its case states."""

    def __init__(
        self,
        expansion: Expansion,
        noise: Noise | None,
        notes: Notes,
        tolerances: Tolerances | None,
        schema: Schema | None,
    ) -> None:
        self.expansion, self.noise, self.notes, self.tolerances = expansion, noise, notes, tolerances or Tolerances()
        self.sources, self.points = list(expansion.rig.sources), expansion.rig.samples
        self.schema = schema or Schema(self.sources, self.sources, expansion.rig.surface.dim)

    @classmethod
    def of(cls, case: Case, runtime: "Runtime", points: Points, sources: Sources) -> Self:
        schema, chosen = schema_of(case), chosen_sources(case.sources, sources)
        given = as_points(points, schema)
        prepared = expanded(runtime, case, given, chosen)
        # The case's file comes first, so that the detector reads a recording as the case does.
        layout = replace(schema.layout or given, values={}, name="the detector")
        schema = replace(schema, wanted=chosen, layout=layout)
        return cls(prepared.expansion.compressed(), case.noise, prepared.notes, case.tolerances, schema)

    @classmethod
    def load(cls, archive: Archive) -> Self:
        expansion = read_expansion(archive)
        return cls(expansion, archive.noise, archive.notes, archive.tolerances, read_schema(archive, expansion.rig))

    def save(self, path: Path) -> None:
        write_detector(path, self.expansion, self.noise, self.notes, self.tolerances, self.schema)

    def read(self, data: Data, sources: Sources) -> Measurements:
        return as_data(data, self.schema.only(sources))

    def fitter(self, sources: Sources, baseline: Data | None, is_exact: bool) -> Fitter:
        tolerances = EXACT if is_exact else self.tolerances
        return ExpansionFitter(self.expansion, self.noise, self.notes, tolerances, self.schema.only(sources), baseline)

    def resolution(self, points: Points, sources: Sources, radius: float | None, rate: float) -> Resolution:
        if points is not None:
            given = as_points(points, self.schema)
            with located(given.name):
                if not has_all_samples(self.expansion.rig, given):
                    raise InputError("these are not the detector's electrodes; leave POINTS out, or give the case file")
        expansion, layout = self.expansion.only(chosen_sources(self.sources, sources)), self.schema.layout
        if layout is None or not has_all_samples(expansion.rig, layout):
            layout = Measurements(self.points)
        return resolution_of(expansion, layout, self.noise, self.tolerances, radius, rate)
