"""Exit statuses, and how a failure or a caution is told."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import Caution, ComputationError, InputError

# The last is what a shell reports for a process that Ctrl-C ended.
ANSWERED, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def report(error: InputError | ComputationError, name: object = None) -> int:
    """`name` is that of the data in a batch, which most errors already start with."""
    prefix = "" if name is None or str(error).startswith(f"{name}: ") else f"{name}: "
    print(f"error: {prefix}{error}", file=sys.stderr, flush=True)
    return BAD_INPUT if isinstance(error, InputError) else FAILED


@contextmanager
def plain_cautions() -> Iterator[None]:
    """Print each Caution like a result's warning, without its place in the code."""
    original = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object) -> None:
        if category is Caution:
            print(f"warning: {message}", file=sys.stderr, flush=True)
        else:
            original(message, category, filename, lineno)

    with warnings.catch_warnings(action="always", category=Caution):
        warnings.showwarning = show  # type: ignore[assignment]
        yield
