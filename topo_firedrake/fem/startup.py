"""Importing Firedrake on some ranks without waiting for the others.

A plain import is collective on COMM_WORLD: PETSc starts and ends there, and two modules broadcast files that they read.
"""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

from ..errors import Caution
from ..parallel import Comm, any_rank

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# The release series that is tested. Firedrake changes its interface between series, and only mends it within one.
SUPPORTED = "2026.10"


def start_firedrake(comm: Comm) -> "Intracomm":
    """Import Firedrake with the ranks of `comm` alone, and return it, or COMM_WORLD for None."""
    if "mpi4py.MPI" in sys.modules:  # or else nobody can have singled out any ranks
        from mpi4py import MPI

        is_part = comm is not None and comm.size < MPI.COMM_WORLD.size
        if (is_part or _some_went_ahead()) and "firedrake" not in sys.modules:
            _import_alone()
    from firedrake import COMM_WORLD

    return COMM_WORLD if comm is None else comm


@cache
def check_version() -> None:
    """Before the import, which is where another release would most likely fail."""
    from importlib.metadata import PackageNotFoundError, version

    try:
        found = version("firedrake")
    except PackageNotFoundError:  # the import will say so, or it is a checkout on the path
        return
    if not re.match(rf"{re.escape(SUPPORTED)}(\.\d|$)", found):
        text = f"Firedrake {found} is outside the supported range, {SUPPORTED}.0 to {SUPPORTED}.x"
        warnings.warn(f"{text}; if a run fails, use the one that scripts/setup builds", Caution, stacklevel=2)


@cache
def import_netgen_bridge() -> None:
    """ngsPETSc starts PETSc again, and each start leaves a call on COMM_WORLD for the exit, on these ranks only."""
    import petsc4py

    with _replaced(petsc4py, "init", lambda *_: None):
        import_module("ngsPETSc")


@cache
def _some_went_ahead() -> bool:
    """Collective on COMM_WORLD, the first time."""
    from mpi4py import MPI

    return any_rank(MPI.COMM_WORLD, "firedrake" in sys.modules)


def _import_alone() -> None:
    """PETSc's own world becomes this rank. Its objects can still live on any communicator."""
    import petsc4py.lib
    from mpi4py import MPI

    class World(MPI.Intracomm):
        __module__ = MPI.__name__  # by which petsc4py knows a communicator

    class Alone(World):
        """COMM_WORLD, in which each rank is the root and so reads the files itself."""

        rank = 0

        def bcast(self, obj: object, root: int = 0) -> object:
            return obj

    if not petsc4py.lib.ImportPETSc().Sys.isInitialized():
        petsc4py.init(sys.argv, comm=MPI.COMM_SELF)
    world = Alone(MPI.COMM_WORLD)
    with _replaced(MPI, "COMM_WORLD", world), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Calling petsctools.init")
        import_module("firedrake")
    # Firedrake's modules keep this object, so from here on it must be the true COMM_WORLD.
    world.__class__ = World  # type: ignore[assignment]


@contextmanager
def _replaced(module: object, name: str, value: object) -> Iterator[None]:
    original = getattr(module, name)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, original)
