"""The arrays in a MATLAB or NumPy file, under flat names such as run.V."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ... import limits
from ...errors import InputError

# Structs and cells are followed this deep, which also ends a file that refers to itself.
DEEPEST = 8
# Enough for a struct per electrode with a few fields each. Every one takes a read of its own.
_MOST_ARRAYS = 5 * limits.SAMPLES
CELL_MATRIX = "is a matrix of cells; save cell2mat() of its numbers, and its labels apart"
SPARSE = "is sparse; save full() of it"
TOO_DEEP = "is nested too deeply; save it by itself"


@dataclass(frozen=True)
class Unreadable:
    """An array that is refused only if it is needed. `cause` completes a sentence that starts with its name."""

    shape: tuple[int, ...]
    cause: str


# Floats or text, with no axis of length 1.
Array: TypeAlias = np.ndarray | Unreadable
# What a reader gives: a mapping is a struct, and a list is the cells of a cell array.
Node: TypeAlias = "Array | Mapping[str, Node] | list[Node]"


class Budget:
    """Counts what a file declares, before any of it is allocated."""

    def __init__(self) -> None:
        self._bytes = self._arrays = 0

    def spend(self, name: str, shape: Sequence[int], itemsize: int = 8) -> None:
        self._bytes += math.prod(max(length, 1) for length in shape) * max(itemsize, 8)
        self._arrays += 1
        if self._bytes > limits.UNPACKED_BYTES or self._arrays > _MOST_ARRAYS:
            raise InputError(
                f"{name or 'an array':.40} is declared as {shape_text(shape)}, which takes the file over the limit of "
                f"{limits.UNPACKED_BYTES:,} bytes unpacked; save the readings and the positions alone"
            )


def shape_text(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "1"


def flattened(node: Node, name: str = "") -> Iterator[tuple[str, Array]]:
    if isinstance(node, list):
        if (vector := _vector(node)) is not None:
            yield name, vector
        elif len(node) == 1:
            yield from flattened(node[0], name)
        else:
            yield from flattened({str(number): cell for number, cell in enumerate(node, 1)}, name)
    elif isinstance(node, Mapping):
        for key, member in node.items():
            yield from flattened(member, f"{name}.{key}" if name else key)
    elif isinstance(node, np.ndarray) and node.dtype.names:
        yield from flattened({key: node[key] for key in node.dtype.names}, name)
    else:
        yield name, _plain(node)


def _plain(array: Array) -> Array:
    if isinstance(array, Unreadable):
        return array
    array, kind = array.squeeze(), array.dtype.kind
    if kind in "fiub":
        with np.errstate(all="ignore"):
            return array.astype(float)
    if kind in "US":
        return np.asarray(np.char.strip(array if kind == "U" else np.char.decode(array, "utf-8", "replace")))
    return Unreadable(array.shape, "is complex; save its real part" if kind == "c" else "holds no numbers or text")


def _vector(cells: list[Node]) -> np.ndarray | None:
    """Cells that each hold one number, one text or nothing."""
    entries = []
    for cell in cells:
        while isinstance(cell, list) and len(cell) == 1:
            cell = cell[0]
        if not isinstance(cell, np.ndarray) or cell.size > 1 or cell.dtype.kind not in "fiubU":
            return None
        entries.append(cell.item() if cell.size else math.nan)
    if any(isinstance(entry, str) for entry in entries):
        return np.array([entry.strip() if isinstance(entry, str) else label_of(entry) for entry in entries]).squeeze()
    return np.array(entries, float).squeeze()


def label_of(number: float) -> str:
    return "" if math.isnan(number) else f"{number:.15g}"
