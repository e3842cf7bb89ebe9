"""Exit statuses, and how a failure is told."""

import sys

from ..errors import ComputationError, InputError

# The last is what a shell reports for a process that Ctrl-C ended.
ANSWERED, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def report(error: InputError | ComputationError, name: object = None) -> int:
    """`name` is that of the data in a batch, which most errors already start with."""
    prefix = "" if name is None or str(error).startswith(f"{name}: ") else f"{name}: "
    print(f"error: {prefix}{error}", file=sys.stderr, flush=True)
    return BAD_INPUT if isinstance(error, InputError) else FAILED
