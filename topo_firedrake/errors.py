"""The two ways in which a run fails, and the warning about how it runs."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

# difflib's likeness, from 0 to 1, that a slip of a letter or two in a key still reaches.
_LIKENESS = 0.7


class InputError(ValueError):
    """The input cannot be used: a case, a recording, a file or an argument.

    The message names the cause and the remedy, after the file, table or key if one is known. It is a `ValueError`.
    """


class ComputationError(RuntimeError):
    """The input looked valid, but meshing or solving failed.

    The message says what failed. It is a `RuntimeError`.
    """


class Caution(UserWarning):
    """About the environment, the solver's options, or a call whose answer has no warnings of its own."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any InputError with the file, table or key that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or all of them."""
    names = list(choices)
    close = get_close_matches(word.lower(), names, n=1, cutoff=_LIKENESS)
    return f"did you mean {close[0]!r}?" if close else f"use one of: {', '.join(names)}"
