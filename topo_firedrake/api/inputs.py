"""Turning what callers pass, paths or objects, into checked input."""

import os
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .. import limits
from ..errors import Caution, InputError
from ..formats.detector_file import is_archive
from ..formats.files import PathLike
from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..model import checks
from ..model.tolerances import EXACT

if TYPE_CHECKING:
    from ..model.case import Case, Noise

# Below the first rate the threshold's tails are lost to rounding, and above the second most finds would be false.
_LEAST_RATE, _HIGHEST_RATE = 1e-9, 0.2


def as_case(case: "Case | PathLike", *, exact: bool = False) -> "Case":
    from ..formats.case_file import read_case
    from ..model.case import Case

    if exact:
        stated = as_case(case)
        checks.store(exactly := replace(stated, tolerances=EXACT), _file=stated._file)
        return exactly
    if isinstance(case, str | os.PathLike):
        if is_prepared(case):
            raise InputError(
                f"{case}: this needs the case file; a prepared file works only for locate's fit and for resolution"
            )
        return read_case(case)
    if not isinstance(case, Case):
        raise InputError(f"the case must be a Case or the path of a case file, not {type(case).__name__}")
    if isinstance(case.domain, Shape):
        return case
    from ..fem.meshes import describe

    return replace(case, domain=describe(case.domain))


def caution_about_mesh(case: "Case", stacklevel: int = 4) -> None:
    """Warn of what reading the mesh found. The default level is the user's line, past `never_silent`."""
    for text in case.domain.warnings if isinstance(case.domain, SimplexMesh) else ():
        warnings.warn(text, Caution, stacklevel=stacklevel)


def is_prepared(case: "Case | PathLike") -> bool:
    return isinstance(case, str | os.PathLike) and is_archive(Path(case))


def check_resolution_options(radius: float | None, rate: float, noise: "Noise | None", remedy: str = "") -> None:
    check_fit_options(None, rate)
    if radius is not None:
        checks.positive("radius", radius)
    if noise is None:
        remedy = f"add [noise] to the case, with relative or absolute{remedy}"
        raise InputError(f"the resolution depends on the noise; {remedy}")


def check_fit_options(count: int | None, rate: float) -> None:
    if count is not None:
        checks.whole("count", count, 0, limits.FITTED_INCLUSIONS)
    if not _LEAST_RATE <= checks.number("the false-alarm rate", rate) <= _HIGHEST_RATE:
        raise InputError(f"the false-alarm rate must be between {_LEAST_RATE:g} and {_HIGHEST_RATE:g}, not {rate:g}")
