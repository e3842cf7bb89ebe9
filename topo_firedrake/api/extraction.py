"""From a device's file to a table of readings, with a picture of how they were taken."""

import os
import warnings
from pathlib import Path

from ..errors import Caution, InputError
from ..experiments.extraction import Choices, Extraction
from ..experiments.registry import experiment_named, experiment_of
from ..formats.case_file import read_case_lazily
from ..formats.files import PathLike, is_stream, require_writable
from ..formats.tables.writing import require_known_ending, write_table
from ..model.case import Case
from ..model.measurements import Measurements
from ..progress import doing, never_silent
from .inputs import as_case, is_prepared


@never_silent
def extract(
    case: Case | PathLike,
    recording: PathLike,
    output: PathLike | None = None,
    *,
    rate: float | None = None,
    after: float | None = None,
    kind: str | None = None,
    progress: bool = False,
) -> Measurements:
    """Measure ST levels or activation times in a raw recording.

    The case's experiment decides which. Firedrake is not needed.

    Parameters
    ----------
    case : Case or path
        It gives the electrodes' places, or the camera.
    recording : path
        WFDB, EDF, a ts structure, IGB, a table with a column of times, or a film. docs/raw.md has the formats.
    output : path, optional
        The table to write. The picture of what was done goes beside it, with the ending .png.
    rate : float, optional
        The sampling rate in Hz, if the file states none or a wrong one.
    after : float, optional
        For ST levels, the ms after the J point at which they are measured. Default: 60.
    kind : {"electrogram", "action potential"}, optional
        For activation times, what the traces are. By default their shape tells.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Measurements
        For `locate`, with a row for every lead in order, and NaN for a dropped one. Its `values` are "st" and its
        standard error "st_error", in mV; or "beat1", "beat2" and so on, in ms.

    Raises
    ------
    InputError
        If the file cannot be read, states no rate, or holds no beat.

    Warns
    -----
    UserWarning
        Of leads that were left out, and of anything else that is in doubt.
    """
    found = extracted(case, recording, None if output is None else Path(output), Choices(rate, after, kind))
    for text in found.data._warnings:
        warnings.warn(text, Caution, stacklevel=3)
    return found.data


def picture_for(output: Path) -> Path | None:
    """Nothing lies beside a stream."""
    return None if is_stream(output) else output.with_suffix(".png")


def extracted(case: Case | PathLike, recording: PathLike, output: Path | None, choices: Choices) -> Extraction:
    if not isinstance(recording, str | os.PathLike):
        raise InputError(f"the recording must be a path, not {type(recording).__name__}; save an array with numpy.save")
    if isinstance(case, str | os.PathLike) and not is_prepared(case):
        name, whole = read_case_lazily(case)
    else:
        checked = as_case(case)
        name, whole = experiment_of(checked).name, lambda: checked
    if output is not None:
        require_known_ending(output)
        _require_writable(output)
    doing(f"reading {recording}")
    found = experiment_named(name).extract(whole, recording, choices)
    if output is not None:
        _require_writable(output)  # only now are all of a record's files known
        doing(f"writing {output}")
        write_table(output, found.columns, has_blanks=True)
        if picture := picture_for(output):
            from ..reports.drawing import save_figure

            save_figure(found.figure(), picture)
    doing("")
    return found


def _require_writable(output: Path) -> None:
    require_writable(output, folder=False, kind="data")
    if picture := picture_for(output):
        require_writable(picture, folder=False)
