"""Rerunning the paper, with its experiments shared out among the ranks."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..errors import ComputationError, InputError
from ..model import checks
from ..parallel import Comm, is_root, is_serial, on_root
from ..progress import Progress
from .tables import TITLES, experiments
from .trials import Outcome, run_experiment


def run_paper(tables: Sequence[str], folder: Path, seed: int, draws: int | None, comm: Comm, progress: bool) -> str:
    """Write the chosen tables, or all, with their figures, and return them as Markdown."""
    chosen = {table.upper().removeprefix("TABLE").strip("-") for table in tables} or set(TITLES)
    if unknown := sorted(chosen - set(TITLES)):
        raise InputError(f"there is no table {unknown[0]!r}; choose among {', '.join(sorted(TITLES))}")
    checks.whole("seed", seed, 0, 2**63)
    work = [experiment for experiment in experiments() if experiment.table in chosen]
    if draws is not None:
        checks.whole("draws", draws, 1, 10_000)
        work = [replace(experiment, draws=draws) if experiment.draws > 1 else experiment for experiment in work]
    from firedrake import COMM_SELF

    done: dict[int, list[Outcome] | ComputationError] = {}
    mine = range(len(work)) if is_serial(comm) else range(comm.rank, len(work), comm.size)
    for index in Progress(progress and is_root(comm)).over(mine, "experiments"):
        try:
            done[index] = run_experiment(work[index], seed, COMM_SELF)
        except ComputationError as error:  # the other ranks learn of it below
            done[index] = error
            break
    shares = [done] if is_serial(comm) else comm.gather(done)

    def write() -> str:
        from .report import write_table

        outcomes: list[Outcome] = []
        for _, result in sorted((item for share in shares for item in share.items()), key=lambda item: item[0]):
            if isinstance(result, ComputationError):
                raise result
            outcomes += result
        by_table = {
            table: [outcome for outcome in outcomes if outcome.experiment.table == table]
            for table in TITLES
            if table in chosen
        }
        return "\n".join(write_table(table, rows, folder) for table, rows in by_table.items())

    return on_root(comm, write)
