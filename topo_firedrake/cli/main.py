"""The process: its environment, its ranks, and how it ends."""

import contextlib
import ctypes
import gc
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from ..fem.options import SolverOptions
from ..progress import heartbeat
from .job import END, Job
from .parser import build_parser
from .status import ANSWERED, plain_cautions, report

if TYPE_CHECKING:
    from ..parallel import Comm

# Launchers set one of these. Without them MPI is not started, which keeps errors and prepared detectors quick.
_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK")
# Importing Firedrake makes a million lasting objects, and collecting among them takes a third of that time.
_RARE_COLLECTIONS = 200_000, 20, 100
# glibc's M_TRIM_THRESHOLD and M_MMAP_MAX: freed memory is reused. Or each block of solves would get fresh pages.
_KEPT_MEMORY = {-1: 2**30, -4: 0}


def main() -> NoReturn:
    arguments = sys.argv[1:]
    del sys.argv[1:]  # Firedrake would hand them to PETSc
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if os.environ["OMP_NUM_THREADS"] == "1":
        os.environ.setdefault("OMP_THREAD_LIMIT", "1")  # CHOLMOD starts four threads regardless
    # PETSc would report a closed pipe, as with `| head`, as a crash.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}"
    gc.set_threshold(*_RARE_COLLECTIONS)
    with contextlib.suppress(AttributeError, TypeError):  # other C libraries
        for option, size in _KEPT_MEMORY.items():
            ctypes.CDLL(None).mallopt(option, size)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = run(arguments, is_program=True)
    with contextlib.suppress(OSError):
        sys.stdout.flush()
        os.dup2(2, 1)  # for what PETSc prints as it ends
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str], *, is_program: bool = False) -> int:
    """One command, and its exit status. Only rank 0 prints. With `is_program` it may change the whole process."""
    comm = _launched_comm()
    job = Job(comm)
    with contextlib.ExitStack() as stack:
        if comm is not None and comm.rank > 0:
            sink = stack.enter_context(open(os.devnull, "w"))
            stack.enter_context(contextlib.redirect_stdout(sink))
            stack.enter_context(contextlib.redirect_stderr(sink))
        try:
            with job.together(END):
                status = _command(arguments, comm, job, is_program)
        except (Exception, KeyboardInterrupt) as error:
            status = report(error)
            if isinstance(error, BrokenPipeError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    job.leave()
    return status


def _command(arguments: Sequence[str], comm: "Comm", job: Job, is_program: bool) -> int:
    options = build_parser().parse_args(arguments)
    with heartbeat(not options.quiet and (comm is None or comm.rank == 0)), plain_cautions():
        from ..formats.originals import own_run
        from ..parallel import checking_failures
        from . import commands

        options.job, options.solver_options = job, SolverOptions(dict(getattr(options, "petsc", [])))
        if is_program:
            options.solver_options.make_global()
            if getattr(options, "json", False):
                _keep_standard_output()
        with own_run(), checking_failures(job.meet):
            status: int = getattr(commands, options.command)(options, comm)
        if status == ANSWERED:
            options.solver_options.report()  # a prepared file needs no PETSc, so nothing else has
    sys.stdout.flush()
    return status


def _keep_standard_output() -> None:
    """From now on only Python writes there. What compiled libraries print goes to standard error."""
    if (old := sys.__stdout__) is not None and sys.stdout is old:
        # Were the two to differ, petsc4py would send PETSc's output through Python's.
        kept = os.fdopen(os.dup(1), "w", encoding=old.encoding, errors=old.errors)
        vars(sys).update(stdout=kept, __stdout__=kept)
    os.dup2(2, 1)


def _launched_comm() -> "Comm":
    if not any(name in os.environ for name in _LAUNCHER_VARIABLES):
        return None
    from mpi4py import MPI

    return MPI.COMM_WORLD
