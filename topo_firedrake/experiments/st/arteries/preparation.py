"""The beds of random coronary trees in a heart, and what the electrodes read of each."""

from dataclasses import replace

import numpy as np

from ....anatomy.arteries import Perfusion, random_tree
from ....anatomy.segments import Atlas
from ....geometry.points import equivalent_radius
from ....geometry.trees import search_tree
from ....progress import Progress
from ..tables import plateau
from ..transfer import Transfer
from .beds import DEPTH_UNIT, Beds

# Each has about 18 beds.
_TREES = 120


def with_beds(transfer: Transfer, atlas: Atlas, is_patchy: bool, progress: Progress) -> Transfer:
    """Its matrices are scaled by the severity of ischemia at each node. The trees are the same on every call."""
    perfusion, random, nodes = Perfusion(atlas, transfer.nodes), np.random.default_rng(0), transfer.nodes
    severities = perfusion.severities.astype(np.float32)[:, None]
    matrix = severities * transfer.matrix
    slopes = {name: severities[:, None] * own for name, own in transfer.slopes.items()}
    slopes |= {"patchiness": _smooth_fields(atlas, nodes)[:, :, None] * matrix[:, None]} if is_patchy else {}
    transfer = replace(transfer, matrix=matrix, slopes=slopes)
    found = [bed for _ in progress.over(range(_TREES), "coronary trees") for bed in perfusion.beds(random_tree(random))]
    depths = np.array([np.floor(bed.depths / DEPTH_UNIT + 1 / 2).clip(-127, 127) for bed in found], np.int8)
    measures = np.bincount(search_tree(nodes).query(atlas.points)[1], minlength=len(nodes)) / len(atlas.points)
    sums = (depths > 0).astype(np.float32) @ np.float32(measures[:, None] * np.insert(nodes, 3, 1, axis=1))
    is_kept = sums[:, 3] > 0  # a branch that others overshadow feeds nothing
    sums, depths = sums[is_kept].astype(float), depths[is_kept]
    parts = np.column_stack([sums[:, :3] / sums[:, 3:], equivalent_radius(transfer.heart.measure * sums[:, 3], 3)])
    arteries, weights = (np.array([getattr(bed, name) for bed in found])[is_kept] for name in ("artery", "weight"))
    beds = Beds(arteries, weights / weights.sum(), parts, nodes, depths)
    return replace(transfer, beds=beds, bed_readings=_readings(transfer, depths))


def _readings(transfer: Transfer, depths: np.ndarray) -> dict[str, np.ndarray]:
    """From a table of the potential for each of the 256 values that a depth can have."""
    steps = DEPTH_UNIT * np.arange(256).astype(np.int8)
    shares = plateau(steps, transfer.border)
    by_border = -steps * 4 / transfer.border * shares * (1 - shares)
    values, widening = (own.astype(np.float32)[depths.view(np.uint8)] for own in (shares, by_border))
    readings = {name: np.tensordot(values, slopes, 1) for name, slopes in transfer.slopes.items()}
    return readings | {"gains": (values @ transfer.matrix)[:, None], "border": (widening @ transfer.matrix)[:, None]}


def _smooth_fields(atlas: Atlas, nodes: np.ndarray) -> np.ndarray:
    """Ischemia is uneven, as collaterals reach some of a bed. These make a random field of variance 1: (nodes, k).

    Half of that is a quadratic in space, and half a gradient through the wall that varies linearly along it.
    """
    arms = (nodes - atlas.points.mean(axis=0)) / atlas.points.var(axis=0).mean() ** 0.5
    across = 12**0.5 * (atlas.depths[search_tree(atlas.points).query(nodes)[1]] - 1 / 2)
    rows, columns = np.triu_indices(3)
    squares = arms[:, rows] * arms[:, columns] * np.where(rows == columns, 1, 2**0.5) / 3**0.5
    along, through = np.column_stack([arms, squares]), across[:, None] * np.insert(arms / 3**0.5, 0, 1, axis=1)
    halves = [own / np.sqrt(2 * np.mean(np.sum(own**2, axis=1))) for own in (along, through)]
    return np.hstack(halves).astype(np.float32)
