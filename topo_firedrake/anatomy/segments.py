"""The 17 segments of the left ventricle (Cerqueira and others, 2002), and a result in their terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.results import NOTICE, Inclusion, Result

_RING = ("anterior", "anteroseptal", "inferoseptal", "inferior", "inferolateral", "anterolateral")
# By number. 0 is no segment of the standard.
NAMES = (
    "right ventricle",
    *(f"{level} {wall}" for level in ("basal", "mid") for wall in _RING),
    *(f"apical {wall}" for wall in ("anterior", "septal", "inferior", "lateral")),
    "apex",
)
# A lesion is in one half of the wall if that has this share of it.
_MOSTLY = 0.75


@dataclass(frozen=True, eq=False)
class Atlas:
    """Points that are uniform in the myocardium, with their coordinates. All arrays but `points` have the shape (n,).

    Attributes
    ----------
    points : array (n, 3)
    depths : array
        From 0 on the inner wall to 1 on the outer one.
    heights : array
        From 0 at the tip of the left cavity to 1 at the base. The apex lies below 0.
    angles : array
        In degrees round the long axis, from the middle of the septum towards the anterior wall.
    is_right : array of bool
        In the right ventricle's free wall.
    """

    points: np.ndarray
    depths: np.ndarray
    heights: np.ndarray
    angles: np.ndarray
    is_right: np.ndarray

    @classmethod
    def from_table(cls, table: np.ndarray) -> "Atlas":
        return cls(table[:, :3], table[:, 3], table[:, 4], table[:, 5], table[:, 6] > 0)

    def table(self) -> np.ndarray:
        return np.column_stack([self.points, self.depths, self.heights, self.angles, self.is_right])

    @cached_property
    def segments(self) -> np.ndarray:
        """Each point's number. The rings are thirds of the cavity's length."""
        sixths, quarters = (120 - self.angles) // 60 % 6, (135 - self.angles) // 90 % 4
        is_below = [self.is_right, self.heights < 0, self.heights < 1 / 3, self.heights < 2 / 3]
        return np.select(is_below, [0, 17, 13 + quarters, 7 + sixths], 1 + sixths).astype(int)

    def shares(self, chances: np.ndarray) -> np.ndarray:
        """The mean over each segment, by number, of a chance at each point."""
        counts = np.bincount(self.segments, minlength=len(NAMES))
        return np.bincount(self.segments, chances, len(NAMES)) / np.maximum(counts, 1)

    def described(self, result: Result, chance: Callable[[np.ndarray], np.ndarray]) -> Result:
        """With its segments, and its inclusions' places, from each point's chance to lie in a lesion."""
        chances = np.asarray(chance(self.points), float)
        right, *shares = self.shares(chances).tolist()
        details = {"segments": shares, **({"right_ventricle": right} if self.is_right.any() else {}), "notice": NOTICE}
        return replace(
            result, inclusions=self._placed(result.inclusions, chances), details={**result.details, **details}
        )

    def _placed(self, inclusions: Sequence[Inclusion], chances: np.ndarray) -> list[Inclusion]:
        """Each is described by the chances within about its radius and error, where no other one is nearer."""
        found, squares = [], np.array([np.sum((self.points - own.center) ** 2, axis=1) for own in inclusions])
        for index, own in enumerate(inclusions):
            reach = (own.radius or 0) ** 2 + np.trace(np.asarray(own.center_covariance))
            near = chances * np.exp(-squares[index] / reach / 2) * (squares.argmin(axis=0) == index)
            near[squares[index].argmin()] += np.finfo(float).eps  # it may lie between the points
            segment, depth = int(self.shares(near).argmax()), float(np.average(self.depths, weights=near))
            if near @ self.is_right > near.sum() / 2:
                segment = 0
            place = f"{NAMES[segment]}, {self._layer(near, chances)}"
            found.append(replace(own, segment=segment, depth=depth, place=place))
        return found

    def _layer(self, near: np.ndarray, chances: np.ndarray) -> str:
        inner = np.average(self.depths < 1 / 2, weights=near)
        if max(inner, 1 - inner) > _MOSTLY:
            return f"{'inner' if inner > 1 / 2 else 'outer'} half of the wall"
        depths = self.depths[(chances > 1 / 2) & (near > near.max() / 2)]
        if not len(depths):
            return "at an uncertain depth"
        return "through the wall" if np.ptp(depths) > _MOSTLY else "in the middle of the wall"
