"""A result's figure, and its folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..formats.draws_file import write_draws
from ..formats.files import PathLike, write_text
from ..formats.folders import replacing
from ..formats.paraview import write_inclusions, write_vtu
from ..geometry.shape import Shape
from ..model.case import Region
from ..model.results import Map, MeshFields, Resolution, Result
from ..parallel import on_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# All that any result writes. One that is left from an earlier result would pass for the new one's.
FILES = ("result.json", "report.html", "figure.png", "fields.vtu", "inclusions.vtu", "draws.csv", "resolution.csv")


def plot(result: Result | Resolution, *, truth: Sequence[Shape | Region] = ()) -> "Figure":
    """Draw the figure that `save` writes as figure.png.

    Under MPI every rank must call this, and each gets the figure.

    Parameters
    ----------
    result : Result or Resolution
        From `locate`, `recover_shape` or `resolution`.
    truth : sequence of shapes, optional
        A case's `inclusions`, to be drawn beside a result's.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it as a cell's value. It does not belong to pyplot, so it opens no window and needs no closing.

    Raises
    ------
    InputError
        If `result` is neither.

    Examples
    --------
    >>> plot(locate(case, data), truth=case.inclusions).savefig("found.pdf")
    """
    _require_answer("plot", result)
    from ..reports.resolution import resolution_figure
    from ..reports.results import result_figure

    if isinstance(result, Resolution):
        return resolution_figure(result)
    return result_figure(result, [shape for shape in truth if isinstance(shape, Shape)])


def save(result: Result | Resolution, folder: PathLike, *, truth: Sequence[Shape | Region] = ()) -> None:
    """Write a result's folder: result.json, report.html, figure.png and the files for ParaView.

    A result with draws adds draws.csv, and a resolution resolution.csv. Under MPI every rank must call this; the files
    are written once.

    Parameters
    ----------
    result : Result or Resolution
        From `locate`, `recover_shape` or `resolution`.
    folder : path
        It is made if need be. An earlier result's files in it are replaced, all at once, and others are kept.
    truth : sequence of shapes, optional
        A case's `inclusions`, to be drawn in the figure.

    Raises
    ------
    InputError
        If the folder cannot be written, or one of those files is an input. The folder is then as it was.
    """
    _require_answer("save", result)
    if isinstance(result, Resolution):
        with replacing(Path(folder), FILES, result._comm) as new:
            on_root(result._comm, lambda: _save_resolution(result, new))
        return
    mesh = result._scene.mesh_fields() if result._scene.mesh_fields else None
    with replacing(Path(folder), FILES, result._scene.comm) as new:
        on_root(result._scene.comm, lambda: _save_result(result, mesh, new, truth))


def _require_answer(call: str, given: object) -> None:
    if not isinstance(given, Result | Resolution):
        raise InputError(f"{call} takes the answer of locate, recover_shape or resolution, not {type(given).__name__}")


def save_json(result: Result, folder: Path) -> None:
    """The folder of a run that is still going: result.json alone."""
    with replacing(folder, FILES) as new:
        write_text(new / "result.json", result.to_json() + "\n")


def _save_pictures(
    result: Result | Resolution, folder: Path, truth: Sequence[Shape | Region] = (), chance: Map | None = None
) -> None:
    from ..reports.drawing import save_figure
    from ..reports.report.document import report

    save_figure(plot(result, truth=truth), folder / "figure.png")
    write_text(folder / "report.html", report(result, (folder / "figure.png").read_bytes(), chance))


def _save_result(result: Result, mesh: MeshFields | None, folder: Path, truth: Sequence[Shape | Region]) -> None:
    write_text(folder / "result.json", result.to_json() + "\n")
    evidence = result._scene.evidence()
    points = evidence.points if mesh is None else mesh.points
    fields = {evidence.name: evidence.values} if mesh is None else dict(mesh.fields)
    if evidence.name not in fields:
        fields[evidence.name] = evidence.at(points)
    if result.method != "gradient":
        fields["inclusion"] = result._numbers(points)
    if result.draws is not None:
        fields["chance"] = result.draws.chance(points)
        write_draws(folder / "draws.csv", result.draws, points.shape[1])
    write_vtu(folder / "fields.vtu", points, None if mesh is None else mesh.cells, fields)
    if result.inclusions:
        write_inclusions(folder / "inclusions.vtu", result.inclusions)
    # A cloud of points does not reach the wall, on which the report paints the chance.
    chance = Map("chance", points, fields["chance"]) if result.draws is not None and mesh is not None else None
    _save_pictures(result, folder, truth, chance)


def _save_resolution(resolution: Resolution, folder: Path) -> None:
    from ..formats.tables.writing import csv_text

    maps = {name: getattr(resolution, name) for name in ("detectable_radius", "position_error")}
    header, table = [*"xyz"[: resolution.points.shape[1]], *maps], np.column_stack([resolution.points, *maps.values()])
    write_text(folder / "result.json", resolution.to_json() + "\n")
    write_text(folder / "resolution.csv", csv_text([header, *table.tolist()]))
    write_vtu(folder / "fields.vtu", resolution.points, None, maps)
    _save_pictures(resolution, folder)
