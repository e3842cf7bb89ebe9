"""How severe a result's warnings are. A plain str is the mildest: it only says how the input was read or mended."""

from collections.abc import Iterable


class Doubt(str):
    """A warning that the answer may be wrong, or less certain than it looks."""

    __slots__ = ()


class Misfit(Doubt):
    """A warning that the model does not explain the recording, so that no part of the answer can be trusted."""

    __slots__ = ()


def doubts(warnings: Iterable[str | None]) -> list[str]:
    """Those that are not None, each at least a `Doubt`."""
    return [text if isinstance(text, Doubt) else Doubt(text) for text in warnings if text]


def by_weight(warnings: Iterable[str]) -> list[str]:
    """The most severe first, and otherwise in their order."""
    return sorted(warnings, key=lambda text: -isinstance(text, Doubt) - isinstance(text, Misfit))
