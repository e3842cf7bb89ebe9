"""The tissue on a mesh: its fibres, the time that a front takes along its edges, and how a site starts one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_matrix

from ...anatomy.ventricles import fibres_in
from ...fem import generation
from ...geometry import bisection
from ...geometry.simplices import SimplexMesh, row_numbers
from ...geometry.sizing import Sizing, size_for
from ...geometry.walls import across_wall
from ...model.case import Case
from ...model.tissue import UNKNOWN
from ...parallel import on_root
from .eikonal import Eikonal, Pull
from .tables import anatomy_of, conduction_of

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from ...geometry.shape import Shape

# By the domain's own dimension, about so many cells are searched on.
_CELLS = {2: 3000, 3: 15_000}
# A mesh file's cells may be this many times larger than that before they are halved.
_OVERSIZE = 1.5
# The search's mesh is refined once for the last fit, unless that gives more cells than this.
_MOST_CELLS = 400_000
# A site pulls on the nodes within their longest edge of it, this many times as hard as their neighbours do.
_STIFFNESS = 50
# In cells, the side of the cubes by which nodes are numbered.
_CUBE = 3


def coarse_mesh(case: Case, comm: "Intracomm", inclusions: Sequence["Shape"] = ()) -> SimplexMesh:
    """Its cells are twice as large as the case's `size`. A shape's follow these inclusions."""
    domain = case.domain
    size = 2 * case.mesh.size if case.mesh.size else size_for(domain, _CELLS[domain.rank])
    if isinstance(domain, SimplexMesh):
        mesh = bisection.with_parents(domain)
        for _ in range(case.mesh.refine - 1):
            mesh = bisection.refine_uniformly(mesh)
        return bisection.refine_to(mesh, Sizing(size if case.mesh.size else _OVERSIZE * size, 1).at)

    def generated() -> SimplexMesh:
        mesh = generation.generate(domain, inclusions, Sizing(size, 1))
        return bisection.with_parents(generation.as_simplices(mesh, generation.Scaling.of(domain)))

    return on_root(comm, generated)


def refined(mesh: SimplexMesh) -> SimplexMesh:
    """With every edge halved, unless that is too large."""
    return renumbered(bisection.refine_uniformly(mesh)) if len(mesh.cells) * 2**mesh.rank <= _MOST_CELLS else mesh


def renumbered(mesh: SimplexMesh) -> SimplexMesh:
    """Cube by cube, so that neighbours lie close in memory. That saves a fifth of a solve or more."""
    order = np.argsort(row_numbers(np.floor(mesh.points / (_CUBE * np.median(mesh.sizes)))), kind="stable")
    cells = np.argsort(order)[mesh.cells]
    rows = np.argsort(cells.min(axis=1), kind="stable")
    return SimplexMesh(mesh.points[order], cells[rows], {"parent": mesh.cell_data["parent"][rows]})


@dataclass(eq=False)
class Myocardium:
    """Making it is collective. Each site's next solve starts from the `cuts` of its last, with lesions or without."""

    case: Case
    mesh: SimplexMesh
    comm: "Intracomm"
    cuts: dict[tuple[int, bool], np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.solver, mesh = Eikonal(self.mesh, self.comm), self.mesh
        first, second = (mesh.points[mesh.cells[:, own]] for own in self.solver.pairs.T)
        self._edges = self._projected(second - first, slice(None))
        self._cells = np.empty(len(mesh.points), int)  # one at each node
        self._cells[mesh.cells] = np.arange(len(mesh.cells))[:, None]
        self._reaches = np.zeros(len(mesh.points))
        for ends in self.solver.pairs.T:
            np.maximum.at(self._reaches, mesh.cells[:, ends].ravel(), np.sqrt(self._edges[0]).ravel())

    @cached_property
    def _axes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's fibre, rotated about the wall's normal, is a + b cos θ + c sin θ: (a, b, c), and θ's index."""
        mesh, fibre, halves = self.mesh, conduction_of(self.case).fibre, np.zeros(len(self.mesh.cells), int)
        if fibre is None or fibre == UNKNOWN:
            fibres = np.eye(mesh.dim)[halves] * (fibre is not None)
        else:
            fibres = fibres_in(mesh, self.case.domain, fibre, anatomy_of(self.case))
        if mesh.dim == 2 or fibre is None:
            return np.stack([0 * fibres, fibres, fibres[:, ::-1] * (1 - 2 * np.eye(mesh.dim)[0])]), halves
        normals, sides = across_wall(mesh, mesh.centroids) if mesh.rank == 3 else (mesh.surface.normals, halves)
        across = np.sum(fibres * normals, axis=1, keepdims=True) * normals
        if mesh.rank == 2:
            fibres, across = fibres - across, 0 * across
            fibres /= np.maximum(np.linalg.norm(fibres, axis=1, keepdims=True), np.finfo(float).eps)
        return np.stack([across, fibres - across, np.cross(normals, fibres)]), (sides > 0).astype(int)

    def _projected(self, edges: np.ndarray, cells: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        axes, halves = self._axes
        return np.einsum("ced,ced->ce", edges, edges), np.einsum("ced,acd->ace", edges, axes[:, cells]), halves[cells]

    def squares(self, speeds: np.ndarray, angles: np.ndarray, slopes: bool = False) -> np.ndarray:
        """The squared time along each cell's edges. With `slopes`, its derivatives by the log speeds and the angles."""
        return _squares(*self._edges, speeds, angles, slopes)

    def straight(
        self, site: np.ndarray, nodes: np.ndarray, speeds: np.ndarray, angles: np.ndarray, slopes: bool = False
    ) -> np.ndarray:
        """The same along the line from a site to each of these nodes, in the tissue at the node."""
        edges = self._projected((self.mesh.points[nodes] - site)[:, None], self._cells[nodes])
        return _squares(*edges, speeds, angles, slopes)[..., 0]

    def pull(self, site: np.ndarray, speeds: np.ndarray, angles: np.ndarray, nodes: np.ndarray | None = None) -> Pull:
        """It varies smoothly with the site. One outside a 2D domain also pulls on the boundary that faces it."""
        chosen = slice(None) if nodes is None else nodes
        arms, reaches = site - self.mesh.points[chosen], self._reaches[chosen]
        strengths = np.maximum(1 - np.einsum("nd,nd->n", arms, arms) / reaches**2, 0) ** 2
        if self.mesh.dim == 2:
            strengths += np.clip(self._outline[chosen] @ np.append(site, 1) / reaches, 0, 1) ** 2
        strengths *= _STIFFNESS * conduction_of(self.case).speed[0] / reaches
        if nodes is None:
            nodes, strengths = np.flatnonzero(strengths), strengths[strengths > 0]
        return Pull(nodes, strengths, np.sqrt(self.straight(site, nodes, speeds, angles)))

    @cached_property
    def _outline(self) -> np.ndarray:
        """For each node of a 2D mesh's outer boundary, the equation of the convex hull's nearest side; else zeros."""
        from scipy.spatial import ConvexHull

        mesh = self.mesh
        rim, sides = np.unique(mesh.outer_facets), np.zeros((len(mesh.points), 3))
        loops = [mesh.surface.facets[own, 0] for own in mesh.surface.loops()]
        outer = rim[min(loops, key=lambda own: mesh.surface.vertices[own, 0].min())]
        hull = ConvexHull(mesh.points[outer]).equations
        sides[outer] = hull[np.argmax(mesh.points[outer] @ hull[:, :2].T + hull[:, 2], axis=1)]
        return sides

    def held(self, site: np.ndarray) -> np.ndarray:
        """The nearest place that a site may have: in the tissue, or in 2D also beyond its convex hull."""
        mesh = self.mesh
        if mesh.rank == mesh.dim and mesh.contains(site[None])[0]:
            return site
        is_beyond = mesh.dim == 2 and (self._outline @ np.append(site, 1)).max() > 0
        return site if is_beyond else mesh.surface.nearest(site[None])[0][0]

    def sampling(self, points: np.ndarray) -> tuple[csr_matrix, np.ndarray]:
        """The matrix that takes the nodes' values to these points, and the cell of each."""
        cells, weights = self.mesh.holding(points)
        starts, shape = weights.shape[1] * np.arange(len(points) + 1), (len(points), len(self.mesh.points))
        return csr_matrix((weights.ravel(), self.mesh.cells[cells].ravel(), starts), shape), cells


def _squares(
    lengths: np.ndarray, parts: np.ndarray, halves: np.ndarray, speeds: np.ndarray, angles: np.ndarray, slopes: bool
) -> np.ndarray:
    if len(speeds) == 1:
        return -2 * lengths[None] / speeds**2 if slopes else lengths / speeds**2
    cosines, sines = np.cos(angles)[halves, None], np.sin(angles)[halves, None]
    along, (fast, slow) = parts[0] + cosines * parts[1] + sines * parts[2], speeds**-2.0
    if not slopes:
        return slow * lengths + (fast - slow) * along**2
    turned = 2 * (fast - slow) * along * (cosines * parts[2] - sines * parts[1])
    by_angles = [turned * (halves == own)[:, None] for own in range(len(angles))]
    return np.array([-2 * fast * along**2, -2 * slow * (lengths - along**2), *by_angles])
