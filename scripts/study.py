"""What the studies of random trials share."""

import sys


def print_study(run_trial, count, table):
    """Rank 0 prints the table of `run_trial(number, comm)` over all numbers. Under mpiexec the ranks share them out."""
    del sys.argv[1:]  # Firedrake would hand them to PETSc
    from firedrake import COMM_SELF, COMM_WORLD

    # In blocks, since a trial's work may alternate with its number.
    first, end = (rank * count // COMM_WORLD.size for rank in (COMM_WORLD.rank, COMM_WORLD.rank + 1))
    results = COMM_WORLD.allreduce([run_trial(number, COMM_SELF) for number in range(first, end)])
    if COMM_WORLD.rank == 0:
        print(table(results))


def markdown(rows):
    """A table of names and values, with no headings."""
    return "\n".join(["| | |", "| --- | --- |", *(f"| {name} | {value} |" for name, value in rows.items())])
