"""Whether an estimate conducts better or worse than the tissue, in colour and in words."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..model.results import Inclusion, Scene
from .colours import CONDUCTOR, ESTIMATE


@dataclass(frozen=True)
class Kind:
    """`conducts` is empty where the kind is not in question."""

    colour: str
    colour_name: str
    conducts: str = ""

    def label(self, mark: str) -> str:
        return f"{mark}, conducts {self.conducts}" if self.conducts else mark


PLAIN, WORSE, BETTER = Kind(ESTIMATE, "red"), Kind(ESTIMATE, "red", "worse"), Kind(CONDUCTOR, "blue", "better")


def kinds_of(inclusions: Sequence[Inclusion], scene: Scene) -> list[Kind]:
    """Only driven currents look for both kinds."""
    if scene.currents is None:
        return [PLAIN] * len(inclusions)
    return [PLAIN if it.contrast is None else BETTER if it.contrast > 1 else WORSE for it in inclusions]
