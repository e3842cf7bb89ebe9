"""Choosing a mesh's cells by their tags."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError, suggestion

Tag = int | str
# For a field whose tags have names or overlap: the cells of each tag.
Groups = Mapping[str, Mapping[Tag, np.ndarray]]
# Gmsh's users mean these by a tag, and not the entities' numbers.
PHYSICAL, ENTITIES = "gmsh:physical", "gmsh:geometrical"
# Tags that a message lists of one field.
_LISTED = 40
# A field with more whole values than this numbers the cells, or measures something.
_MOST_TAGS = 1000


def holds_tags(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)] if values.ndim == 1 else None
    return known is not None and bool((known == np.round(known)).all()) and len(np.unique(known)) <= _MOST_TAGS


def tagged(cell_data: Mapping[str, np.ndarray], groups: Groups, tags: Sequence[Tag], field: str | None) -> np.ndarray:
    """The numbers of the cells that carry any of the tags, in the named field or in the only one that has them all."""
    names = list(dict.fromkeys([*groups, *(name for name, values in cell_data.items() if values.ndim == 1)]))
    if field is not None and field not in names:
        raise InputError(f"the mesh has no cell tags named {field!r:.40}; {suggestion(field, names or ['(none)'])}")
    asked = [field] if field is not None else [PHYSICAL] if PHYSICAL in groups else names
    members = {name: [_members(cell_data, groups, name, tag) for tag in tags] for name in asked}
    found = {name: np.unique(np.concatenate(cells)) for name, cells in members.items() if all(map(len, cells))}
    if not found:
        is_known = [[len(cells) > 0 for cells in own] for own in members.values()]
        missing = tags[max([[False], *is_known], key=sum).index(False)]
        known = "; ".join(f"{name}: {_listed(cell_data, groups, name)}" for name in names)
        remedy = (
            f". Tags are {PHYSICAL} unless the key 'field' names another" if field is None and asked != names else ""
        )
        raise InputError(f"no cell has the tag {missing!r:.40}; the mesh has {known or 'no cell tags'}{remedy}")
    # A measured quantity can equal a tag by chance.
    likely = {name: cells for name, cells in found.items() if name in groups or holds_tags(cell_data[name])} or found
    first, *others = likely.values()
    if not all(np.array_equal(other, first) for other in others):
        listed = ", ".join(f"{tag!r:.40}" for tag in tags)
        raise InputError(f"the fields {', '.join(likely)} all use the tag {listed}; choose one with the key 'field'")
    return first


def _members(cell_data: Mapping[str, np.ndarray], groups: Groups, name: str, tag: Tag) -> np.ndarray:
    if name in groups:
        # Abaqus ignores case, and a set may be named 1.
        alike = (cells for other, cells in groups[name].items() if str(other).lower() == str(tag).lower())
        return groups[name].get(tag, next(alike, np.empty(0, int)))
    return np.empty(0, int) if isinstance(tag, str) else np.flatnonzero(cell_data[name] == tag)


def _listed(cell_data: Mapping[str, np.ndarray], groups: Groups, name: str) -> str:
    if name in groups:
        tags = sorted(groups[name], key=lambda tag: (isinstance(tag, str), tag))
    else:
        values = np.unique(cell_data[name][np.isfinite(cell_data[name])]).tolist()
        tags = [int(value) if value == int(value) else value for value in values]
    shown = _LISTED if name in groups or holds_tags(cell_data[name]) else 3
    return "[" + ", ".join([f"{tag!r:.40}" for tag in tags[:shown]] + ["…"] * (len(tags) > shown)) + "]"
