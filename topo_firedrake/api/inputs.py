"""Turning what callers pass, paths or objects, into checked input."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import InputError
from ..formats.data_file import read_data
from ..formats.files import PathLike
from ..geometry.shape import Shape
from ..model import checks
from ..model.measurements import Measurements, chosen_sources, usable
from ..model.tolerances import EXACT

if TYPE_CHECKING:
    from ..model.case import Case

# Below the first rate the threshold's tails are lost to rounding, and above the second most finds would be false.
_LEAST_RATE, _HIGHEST_RATE = 1e-9, 0.2


def as_case(case: "Case | PathLike", *, exact: bool = False) -> "Case":
    from ..formats.case_file import read_case
    from ..model.case import Case

    if exact:
        return replace(as_case(case), tolerances=EXACT)
    if isinstance(case, str | os.PathLike):
        return read_case(case)
    if not isinstance(case, Case):
        raise InputError(f"the case must be a Case or the path of a case file, not {type(case).__name__}")
    if isinstance(case.domain, Shape):
        return case
    from ..fem.meshes import describe

    return replace(case, domain=describe(case.domain))


def as_data(data: Measurements | PathLike, sources: Sequence[str]) -> Measurements:
    if isinstance(data, str | os.PathLike):
        return read_data(data, sources)
    if not isinstance(data, Measurements):
        raise InputError("the data must be a path, or Measurements(points, {source: values})")
    return data


def as_usable(
    data: Measurements | PathLike, available: Iterable[str], wanted: Sequence[str] | None = None
) -> tuple[Measurements, list[str]]:
    sources = chosen_sources(available, wanted)
    return usable(as_data(data, sources), sources)


def as_points(points: Measurements | PathLike | np.ndarray) -> Measurements:
    if isinstance(points, Measurements | str | os.PathLike):
        return as_data(points, ())
    return Measurements(points, name="points")


def check_fit_options(count: int | None, rate: float) -> None:
    if count is not None:
        checks.whole("count", count, 0, limits.FITTED_INCLUSIONS)
    if not _LEAST_RATE <= checks.number("the false-alarm rate", rate) <= _HIGHEST_RATE:
        raise InputError(f"the false-alarm rate must be between {_LEAST_RATE:g} and {_HIGHEST_RATE:g}, not {rate:g}")
