"""netgen meshes of shapes, with the inclusions as subdomains."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from netgen import meshing, occ

from ..errors import ComputationError
from ..geometry.simplices import SimplexMesh, oriented
from ..model.shapes import Ball, Disc, Ellipse, Polygon, Shape, Ventricle
from ..physics.stationary.sizing import GRADING, Sizing

INCLUSION = "inclusion"


@dataclass(frozen=True)
class Frame:
    """netgen and OpenCascade have absolute tolerances, so they work on a copy of the domain scaled to unit size.

    Rounding gives them the same numbers, and so the same mesh, whatever the case's unit and origin.
    """

    origin: np.ndarray
    scale: float

    @classmethod
    def of(cls, domain: Shape) -> "Frame":
        return cls(domain.bounds.mean(axis=0), domain.half_width)

    def length(self, value: float) -> float:
        return float(f"{value / self.scale:.11g}")

    def size(self, value: float) -> float:
        return float(f"{value / self.scale * (1 + 1e-5):.3g}")

    def point(self, point: Sequence[float]) -> tuple[float, ...]:
        return tuple((np.round((point - self.origin) / self.scale, 10) + 0.0).tolist())


def generate(domain: Shape, inclusions: Sequence[Shape], sizing: Sizing) -> Any:
    """A netgen mesh in the domain's Frame. Cells of the inclusions have the material INCLUSION."""
    frame = Frame.of(domain)
    parameters = meshing.MeshingParameters(maxh=frame.size(sizing.size), grading=GRADING, curvaturesafety=1.5)
    for spot in sizing.spots:
        if spot.size < sizing.size:
            size, center = frame.size(spot.size), np.array(frame.point(spot.center))
            for offset in _lattice(frame.size(spot.radius), size, domain.dim):
                parameters.RestrictH(*np.append(center + offset, 0)[:3], size)
    try:
        healthy, parts = _body(domain, frame), [_body(shape, frame) for shape in inclusions]
        for part in parts:
            (part.faces if domain.dim == 2 else part.solids).name = INCLUSION
            healthy = healthy - part
        with _silenced():
            mesh = occ.OCCGeometry(occ.Glue([healthy, *parts]) if parts else healthy, dim=domain.dim).GenerateMesh(
                parameters
            )
    except Exception as error:  # OpenCascade's failures share no base class
        raise ComputationError(f"netgen could not mesh the domain ({error}); try another [mesh] size") from None
    # netgen returns a mesh even when it has given up on a part.
    if len(np.unique(_cells(mesh).NumPy()["index"])) != 1 + len(parts):
        raise ComputationError("netgen could not mesh the domain; try another [mesh] size")
    return mesh


def as_simplices(mesh: Any, frame: Frame) -> SimplexMesh:
    """The straight cells, in the case's own coordinates. The cell field INCLUSION marks the inclusions."""
    table = _cells(mesh).NumPy()
    points = frame.origin + frame.scale * np.array(mesh.Coordinates())
    cells = oriented(points, table["nodes"][:, : mesh.dim + 1].astype(int) - 1)
    inside = [index for index, name in enumerate(mesh.GetRegionNames(dim=mesh.dim), 1) if name == INCLUSION]
    return SimplexMesh(points, cells, {INCLUSION: np.isin(table["index"], inside)})


@contextmanager
def _silenced() -> Iterator[None]:
    """netgen complains on standard output, where the results go."""
    sys.stdout.flush()
    kept = [os.dup(stream) for stream in (1, 2)]
    try:
        with open(os.devnull, "w") as sink:
            for stream in (1, 2):
                os.dup2(sink.fileno(), stream)
            yield
    finally:
        for stream, copy in enumerate(kept, 1):
            os.dup2(copy, stream)
            os.close(copy)


def _cells(mesh: Any) -> Any:
    return mesh.Elements2D() if mesh.dim == 2 else mesh.Elements3D()


def _lattice(radius: float, spacing: float, dim: int) -> np.ndarray:
    steps = int(radius / spacing + 1e-6)
    grid = np.indices((2 * steps + 1,) * dim).reshape(dim, -1).T - steps
    return spacing * grid[np.linalg.norm(grid, axis=1) <= radius / spacing + 0.5]


def _body(shape: Shape, frame: Frame) -> Any:
    match shape:
        case Disc():
            return occ.WorkPlane().Circle(*frame.point(shape.center), frame.length(shape.radius)).Face()
        case Ball():
            return occ.Sphere(frame.point(shape.center), frame.length(shape.radius))
        case Ellipse():
            minor, major = sorted(map(frame.length, shape.semi_axes))
            turn = shape.angle + (90 if shape.semi_axes[0] < shape.semi_axes[1] else 0)
            face = occ.WorkPlane().Ellipse(major, minor).Face().Rotate(occ.Axis((0, 0, 0), occ.Z), turn)
            return face.Move((*frame.point(shape.center), 0))
        case Polygon():
            corners = [occ.Pnt(*frame.point(vertex), 0) for vertex in shape.vertices]
            edges = [occ.Segment(a, b) for a, b in zip(corners, [*corners[1:], corners[0]], strict=True)]
            return occ.Face(occ.Wire(edges))
        case Ventricle():
            outer, inner = (_spheroid(*map(frame.length, axes)) for axes in (shape.outer, shape.inner))
            reach = 2 * frame.length(max(shape.outer))
            below_base = occ.Box((-reach, -reach, -reach), (reach, reach, frame.length(shape.base)))
            return (outer * below_base - inner).Move(frame.point(shape.center))
    raise TypeError(f"no geometry for {type(shape).__name__}")


def _spheroid(across: float, along: float) -> Any:
    return occ.Ellipsoid(occ.Axes((0, 0, 0), n=occ.Z, h=occ.X), along, across, across)
