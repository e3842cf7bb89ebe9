"""Exit statuses, and how a failure is told."""

import sys

from ..errors import ComputationError, InputError

# The last is what a shell reports for a process that Ctrl-C ended.
ANSWERED, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def report(error: InputError | ComputationError) -> int:
    print(f"error: {error}", file=sys.stderr, flush=True)
    return BAD_INPUT if isinstance(error, InputError) else FAILED
