"""Collective helpers. A communicator of None means one process, and never starts MPI."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np

from .errors import ComputationError, InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Comm: TypeAlias = "Intracomm | None"
T = TypeVar("T")


def is_shared(comm: Comm) -> TypeGuard["Intracomm"]:
    return comm is not None and comm.size > 1


def is_root(comm: Comm) -> bool:
    return comm is None or comm.rank == 0


def total(comm: Comm, local: np.ndarray) -> np.ndarray:
    """The sum over ranks, identical on each to the last bit so that all take the same branches."""
    if not is_shared(comm):
        return local
    result = np.empty(local.shape, local.dtype)
    comm.Reduce(np.ascontiguousarray(local), result, root=0)
    comm.Bcast(result, root=0)
    return result


def joined(comm: Comm, local: np.ndarray) -> np.ndarray:
    """Every rank's rows, in rank order, on every rank."""
    return np.concatenate(comm.allgather(local)) if is_shared(comm) else local


def on_root(comm: Comm, work: Callable[[], T], *, share: bool = True) -> T:
    """Do the work on rank 0 alone. Its failure is raised on all ranks, so none is left waiting.

    Without `share`, the other ranks get None.
    """
    if not is_shared(comm):
        return work()
    result, failure = None, None
    if comm.rank == 0:
        try:
            result = work()
        except (InputError, ComputationError) as error:
            failure = error
        except Exception as error:
            failure = ComputationError(f"{type(error).__name__}: {error}")
    failure, shared = comm.bcast((failure, result if share else None))
    if failure is not None:
        raise failure
    return cast(T, result if comm.rank == 0 else shared)


def any_rank(comm: Comm, flag: bool) -> bool:
    return any(comm.allgather(flag)) if is_shared(comm) else flag
