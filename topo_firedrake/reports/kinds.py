"""Whether an estimate conducts better or worse than the tissue, in colour and in words."""

from dataclasses import dataclass

from ..model.results import Result
from .colours import CONDUCTOR, ESTIMATE
from .pictures import pictures_of


@dataclass(frozen=True)
class Kind:
    """`conducts` is empty where the kind is not in question."""

    colour: str
    colour_name: str
    conducts: str = ""

    def label(self, mark: str) -> str:
        return f"{mark}, conducts {self.conducts}" if self.conducts else mark


PLAIN, WORSE, BETTER = Kind(ESTIMATE, "red"), Kind(ESTIMATE, "red", "worse"), Kind(CONDUCTOR, "blue", "better")


def kinds_of(result: Result) -> list[Kind]:
    """Of each of its inclusions."""
    if not pictures_of(result).has_two_kinds:
        return [PLAIN] * len(result.inclusions)
    return [PLAIN if it.contrast is None else BETTER if it.contrast > 1 else WORSE for it in result.inclusions]
