"""Times and speeds at the mesh's nodes: as arrays, and as Firedrake functions. Each is worked out when first used."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...geometry.trees import search_tree
from ...inference.lesions.ellipsoid import Lesion
from ...model.results import Map, MeshFields
from .model import SLOW, MapModel

if TYPE_CHECKING:
    from firedrake import Function
    from mpi4py.MPI import Intracomm


@dataclass(frozen=True, eq=False)
class Fields:
    """`offsets` are what the clocks and the fit's small effects add to the times at the samples: (beats, samples)."""

    model: MapModel
    lesions: Sequence[Lesion]
    offsets: np.ndarray

    @property
    def names(self) -> list[str]:
        return [*(f"{kind} {beat}" for kind in ("fitted T", "T") for beat in self.model.survey.beats), "speed"]

    @cached_property
    def on_mesh(self) -> MeshFields:
        """Collective."""
        mesh = self.model.myocardium.mesh
        offsets = [Map("", self.model.survey.points, own).at(mesh.points) for own in self.offsets]
        times = (self.model.arrivals(own).at_nodes() + offsets for own in (self.lesions, ()))
        fields = dict(zip(self.names, [*next(times), *next(times), self.speeds(mesh.points)], strict=True))
        return MeshFields(mesh.points, mesh.cells, fields)

    def speeds(self, points: np.ndarray) -> np.ndarray:
        """In the fastest direction."""
        shares = np.ones(len(points))
        for lesion in self.lesions:
            odds = lesion.contrast.value or SLOW.expected
            shares = np.minimum(shares, np.where(lesion.level(points) > 0, odds / (1 + odds), 1))
        return self.model.conditions.speeds.max() * shares


@dataclass(frozen=True, eq=False)
class Functions(Mapping[str, "Function"]):
    """Under MPI, all ranks must ask for the first one together."""

    names: Sequence[str]
    arrays: Callable[[], MeshFields]
    comm: "Intracomm"

    def __getitem__(self, name: str) -> "Function":
        return self._functions[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def _functions(self) -> dict[str, "Function"]:
        import firedrake as fd
        from firedrake.mesh import plex_from_cell_list
        from pyadjoint import stop_annotating

        from ...fem.compiler import compiling
        from ...fem.meshes import filled

        arrays = self.arrays()
        with stop_annotating(), compiling(self.comm):
            plex = plex_from_cell_list(arrays.cells.shape[1] - 1, arrays.cells, arrays.points, self.comm)
            mesh = fd.Mesh(plex, comm=self.comm)
            space = fd.FunctionSpace(mesh, "CG", 1)
            nodes = search_tree(arrays.points).query(mesh.coordinates.dat.data_ro)[1]
            return {name: filled(space, own[nodes], name) for name, own in arrays.fields.items()}
