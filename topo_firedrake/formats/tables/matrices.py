"""Which arrays of a file are the table, and which way round. Of several that fit, none is taken."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ... import limits
from ...errors import InputError
from ...model.expressions import COORDINATES
from ...model.measurements import split_unit
from .arrays import Array, Unreadable, shape_text
from .choice import WAYS, Choice
from .columns import Columns
from .table import Schema, has_positions, own_names, suggests_labels

# Names under which a matrix holds the positions.
_POSITIONS = {"points", "pts", "pos", "positions", "xy", "xyz", "coords", "coordinates", "electrodes", "elecpos"}
# A message lists no more arrays or ways than this.
_LISTED = 12


@dataclass(frozen=True)
class _Way:
    """One way to read one matrix."""

    name: str
    way: str
    header: list[str]
    matrix: np.ndarray  # a row per sample


def as_table(arrays: Mapping[str, Array], schema: Schema, choice: Choice) -> Columns:
    return _Finder(arrays, schema, choice).table()


class _Finder:
    def __init__(self, arrays: Mapping[str, Array], schema: Schema, choice: Choice) -> None:
        self.schema, self.choice = schema, choice
        listed = [f"{name:.40} ({_description(array)})" for name, array in list(arrays.items())[:_LISTED]]
        self.contents = f"The file holds {', '.join(listed) or 'no arrays'}{', …' * (len(arrays) > _LISTED)}"
        if len(arrays) > 1:
            self.contents += "; choose one as FILE:NAME, or say what one is, as in FILE:points=NAME:electrode=NAME"
        chosen = self._chosen(arrays)
        self.arrays = {name: array for name, array in chosen.items() if isinstance(array, np.ndarray) and array.size}
        self.unreadable = {name: array for name, array in chosen.items() if isinstance(array, Unreadable)}
        for name, array in self.unreadable.items():
            is_labels = suggests_labels(_leaf(name)) or _leaf(name) == "sources"
            if name == choice.name or is_labels or self._is_column(name) or _is_positions(name):
                raise InputError(f"{name} {array.cause}")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{cause}. {self.contents}")

    def _chosen(self, arrays: Mapping[str, Array]) -> dict[str, Array]:
        """A struct is read alone. An array is read with those beside and above it, which may hold its labels."""
        name, roles = self.choice.name, self.choice.roles
        for given in roles.values():
            if given not in arrays:
                raise self._refusal(f"there is no array {given!r}")
        chosen = dict(arrays)
        if name in arrays:
            chosen = {key: array for key, array in arrays.items() if name.startswith(key.removesuffix(_leaf(key)))}
        elif name is not None:
            chosen = {key: array for key, array in arrays.items() if key.startswith(f"{name}.")}
            if not chosen:
                raise self._refusal(f"there is no array {name!r}")
        replaced = {*roles, *(_POSITIONS | set(COORDINATES) if "points" in roles else ())}
        kept = {key: array for key, array in chosen.items() if key not in roles.values() and _leaf(key) not in replaced}
        return kept | {role: arrays[given] for role, given in roles.items()}

    def _is_column(self, name: str) -> bool:
        return bool(own_names([_leaf(name)])[0] or self.schema.sources_in([_leaf(name)]))

    def table(self) -> Columns:
        named = [(_leaf(name), array) for name, array in self.arrays.items() if self._is_column(name)]
        is_matrix_chosen = self.choice.name in self.arrays and not self._is_column(self.choice.name or "")
        if is_matrix_chosen:
            named = [(name, array) for name, array in named if own_names([name])[0] == "electrode" or self._keeps(name)]
        if not has_positions(name for name, _ in named) and (self.schema.wants_readings or not is_matrix_chosen):
            named += self._positions()
        header = [name for name, _ in named]
        count = next((array.size for name, array in named if own_names([name]) == ["x"]), None)
        is_complete = bool(self.schema.sources_in(header)) if self.schema.wants_readings else count is not None
        ways = [] if is_complete else list(self._ways(count))
        if len(ways) > 1:
            options = ", ".join(f"FILE:{way.name}:{way.way}" for way in ways[:_LISTED])
            shapes = ", ".join(dict.fromkeys(f"{way.name} ({_description(self.arrays[way.name])})" for way in ways))
            raise InputError(
                f"{shapes:.300} can be read in {len(ways)} ways; say which matrix it is, and whether its rows or "
                f"its columns are the electrodes: {options}"
            )
        if ways:
            named += zip(ways[0].header, ways[0].matrix.T, strict=True)
        elif not is_complete and (self.schema.wanted is not None or not self._has_other_vectors(count)):
            raise self._nothing_fits(count)
        count = len(ways[0].matrix) if ways else count or named[0][1].size
        limits.require_at_most(count, limits.SAMPLES, "samples", "average neighbouring ones")
        used = {way.name for way in ways}
        for name, array in self.arrays.items():
            is_spare = not self._is_column(name) and name not in used and array.ndim < 2
            if is_spare and (array.size == count or (suggests_labels(_leaf(name)) and array.size > 1)):
                named.append((_leaf(name), array))
        # What could not be read may have been the labels, or the matrix that was meant.
        skipped = [f"skipped {name}, which {own.cause}" for name, own in self.unreadable.items() if ways]
        warnings = [] if is_matrix_chosen else skipped[:_LISTED]
        return Columns([name for name, _ in named], [array for _, array in named], count, self.contents, warnings)

    def _keeps(self, name: str) -> bool:
        """Whether a named vector goes with a chosen matrix, which replaces the readings or else the positions."""
        return self.schema.wants_readings and bool(own_names([name])[0])

    def _has_other_vectors(self, count: int | None) -> bool:
        return any(array.shape == (count,) and not self._is_column(name) for name, array in self.arrays.items())

    def _axes(self) -> list[list[str]]:
        """A 2D case accepts a constant z."""
        return [list(COORDINATES[:dim]) for dim in (2, 3) if dim >= (self.schema.dim or 2)]

    def _positions(self) -> list[tuple[str, np.ndarray]]:
        found = [
            _Way(name, way, axes, matrix)
            for name, array in self.arrays.items()
            if _is_positions(name) and array.ndim == 2 and array.dtype.kind == "f" and name != self.choice.name
            for way, matrix in zip(WAYS, (array, array.T), strict=True)
            for axes in self._axes()
            if matrix.shape[1] == len(axes)
        ]
        if len(found) > 1:
            found = [own for own in found if own.way == self.choice.way] or found
        if len(found) > 1:
            raise self._refusal("the positions can be read in several ways; name them, and add :rows or :columns")
        return [column for own in found for column in zip(own.header, own.matrix.T, strict=True)]

    def _ways(self, count: int | None) -> Iterator[_Way]:
        """`count` is that of the positions that the file has beside the matrix."""
        for name, array in self.arrays.items():
            is_spoken_for = self._is_column(name) or (count is not None and _is_positions(name))
            is_labels = array.ndim == 1 and suggests_labels(_leaf(name))
            if self.choice.name in self.arrays and name != self.choice.name:
                continue
            if array.dtype.kind != "f" or array.ndim not in (1, 2) or is_spoken_for:
                continue
            if is_labels and name != self.choice.name:
                continue
            matrices = (array, array.T) if array.ndim == 2 else (array[:, None],)
            for way, matrix in zip(WAYS, matrices, strict=False):
                if self.choice.way in (None, way) or array.ndim == 1:
                    header = self._header(*matrix.shape, count)
                    if header is not None:
                        yield _Way(name, way, header, matrix)

    def _header(self, rows: int, width: int, count: int | None) -> list[str] | None:
        """What the columns of a matrix of this shape are, if it fits."""
        schema, sources = self.schema, list(self.schema.sources)
        vectors = {name: array for name, array in self.arrays.items() if array.ndim == 1}
        texts = {name: array.tolist() for name, array in vectors.items() if array.dtype.kind == "U"}
        headings = {
            name: text
            for name, text in texts.items()
            if len(text) <= limits.SOURCES * 2
            and (_leaf(name) == "sources" or has_positions(text) or schema.sources_in(text))
        }
        labels = {len(v) for name, v in vectors.items() if suggests_labels(_leaf(name)) and name not in headings}
        others = {len(text) for name, text in texts.items() if name not in headings}
        if count not in (None, rows) or (labels and rows not in labels):
            return None
        if headings:
            sources = next(iter(headings.values()))
            if has_positions(sources):
                return sources if width == len(sources) and len(headings) == 1 else None
        if len(headings) > 1:
            return None
        if schema.wants_readings and width == len(sources):
            is_placed = schema.layout is not None and rows in (len(schema.layout.points), *labels, *others)
            if count is not None or is_placed:
                return sources
        headers = [[*axes, *sources] for axes in self._axes() if sources or not schema.wants_readings]
        headers += [] if schema.wants_readings else self._axes()
        return next((header for header in headers if len(header) == width and count is None), None)

    def _nothing_fits(self, count: int | None) -> InputError:
        schema, axes = self.schema, ", ".join(self._axes()[0])
        sources = ", ".join(schema.sources)
        if self.unreadable and not any(array.ndim == 2 for array in self.arrays.values()):
            name, array = next(iter(self.unreadable.items()))
            return InputError(f"{name} {array.cause}")
        if not schema.wants_readings:
            return self._refusal(f"found no positions; save the vectors {axes}, or a matrix with those columns")
        if not sources:
            return self._refusal("found no named readings; give the sources, in the order of the matrix's columns")
        known = count or (schema.layout and len(schema.layout.points))
        if known:
            wanted = f"a {known}×{len(schema.sources)} matrix for the {known} electrodes and the sources {sources:.200}"
        else:
            wanted = f"a matrix with the columns {axes}, {sources:.200}, or with [electrodes] file the sources alone"
        return self._refusal(f"found no readings; save a vector for each source, or {wanted}, either way round")


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _is_positions(name: str) -> bool:
    return split_unit(_leaf(name))[0] in _POSITIONS


def _description(array: Array) -> str:
    if isinstance(array, Unreadable):
        return f"which {array.cause.partition(';')[0]}"
    return shape_text(array.shape) + " text" * (array.dtype.kind == "U")
