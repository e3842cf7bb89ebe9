"""A detector: the finite element work for one geometry, set of sources and set of electrodes, done once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..formats.detector_file import read_detector, write_detector
from ..formats.files import PathLike
from ..geometry.trees import search_tree
from ..inference.locating import Recording, as_result, fit_recording
from ..inference.scan import FALSE_ALARM_RATE
from ..inference.uncertainty import Assessment
from ..model import checks
from ..model.case import Noise
from ..model.results import Result
from ..physics.stationary.sensitivities import Sensitivities
from .inputs import Data, Readings

# Positions closer than this fraction of the domain's radius are one electrode, written with fewer digits.
_SAME_PLACE = 1e-4


class Detector:
    """Made by `prepare` or `Detector.load`. A loaded one needs neither Firedrake nor MPI."""

    def __init__(self, model: Sensitivities, noise: Noise | None, notes: Mapping[str, Any]) -> None:
        self._model, self._noise, self._notes = model, noise, dict(notes)

    @classmethod
    def load(cls, path: PathLike) -> "Detector":
        return cls(*read_detector(Path(path)))

    def save(self, path: PathLike) -> None:
        """Under MPI every rank must call this; one file is written."""
        write_detector(Path(path), self._model, self._noise, self._notes)

    @property
    def sources(self) -> list[str]:
        return list(self._model.sources)

    @property
    def points(self) -> np.ndarray:
        return self._model.samples.copy()

    def locate(
        self,
        data: Data,
        *,
        sources: Sequence[str] | None = None,
        count: int | None = None,
        baseline: Data | None = None,
        false_alarm_rate: float = FALSE_ALARM_RATE,
    ) -> Result:
        """As the function `locate` with the fit. Rows may come in any order, and a missing one is a dead electrode."""
        check_fit_options(count, false_alarm_rate)
        readings = Readings.of(data, self.sources, sources)
        healthy = None if baseline is None else Readings.of(baseline, readings.sources, None)
        return self._locate(readings, healthy, count, false_alarm_rate)[0]

    def _locate(
        self, readings: Readings, baseline: Readings | None, count: int | None, rate: float
    ) -> tuple[Result, Assessment]:
        model = self._model.only(readings.sources)
        warnings = [*self._notes.get("warnings", []), *readings.warnings]
        reference = None
        with located(readings.data.name):
            rows = match_samples(model, readings.data.points_in(model.dim))
            if (rows < 0).any():
                place = checks.point_text(readings.data.points[rows.argmin()])
                raise InputError(
                    f"{np.sum(rows < 0)} samples, the first at {place}, are not among the detector's electrodes; "
                    "prepare a detector for these positions"
                )
        recording = _averaged(model, readings, rows)
        if absent := len(model.samples) - np.count_nonzero(np.bincount(rows)):
            warnings.append(
                f"{absent} of the detector's electrodes have no row in {readings.data.name}, and count as dead"
            )
        if baseline is not None:
            with located(baseline.data.name):
                reference = _averaged(model, baseline, match_samples(model, baseline.data.points_in(model.dim)))
                lacking = np.sum((recording.counts > 0) & (reference.counts == 0))
                if lacking > np.count_nonzero(recording.counts) / 2:
                    raise InputError("the baseline lacks most of the data's readings; record it at the same electrodes")
            warnings += [f"dropped {lacking} readings that the baseline {baseline.data.name} lacks"] * bool(lacking)
        with located(readings.data.name):
            assessment = fit_recording(model, recording, reference, self._noise, count, rate)
        result = as_result(assessment, forced=count is not None)
        details = {
            "data": readings.data.name,
            **result.details,
            "projection_distance": self._notes.get("projection_distance"),
        }
        return replace(result, warnings=[*warnings, *result.warnings], details=details), assessment


def check_fit_options(count: int | None, rate: float) -> None:
    if count is not None:
        checks.whole("count", count, 0, limits.FITTED_INCLUSIONS)
    if not 1e-9 <= checks.number("the false-alarm rate", rate) <= 0.2:
        raise InputError(f"the false-alarm rate must be between 1e-9 and 0.2, not {rate:g}")


def match_samples(model: Sensitivities, points: np.ndarray) -> np.ndarray:
    """Which of the model's samples each point is, or -1."""
    samples, tolerance = model.samples, _SAME_PLACE * model.surface.half_width
    if points.shape == samples.shape and np.abs(points - samples).max() < tolerance:
        return np.arange(len(points))
    if len(points) * len(samples) < 4_000_000:  # quicker than importing scipy
        nearest = sum((a[:, None] - b) ** 2 for a, b in zip(points.T, samples.T, strict=True)).argmin(axis=1)  # type: ignore[union-attr]
    else:
        nearest = search_tree(samples).query(points)[1]
    return np.where(np.linalg.norm(points - samples[nearest], axis=1) < tolerance, nearest, -1)


def _averaged(model: Sensitivities, readings: Readings, rows: np.ndarray) -> Recording:
    sums, counts = np.zeros((2, *model.healthy.shape))
    for name, values in zip(readings.sources, readings.table, strict=True):
        if name in model.sources:
            index, usable = model.sources.index(name), (rows >= 0) & ~np.isnan(values)
            sums[index] = np.bincount(rows[usable], values[usable], len(model.samples))
            counts[index] = np.bincount(rows[usable], minlength=len(model.samples))
    return Recording(sums / np.maximum(counts, 1), counts)
