"""MATLAB's objects, of which only string arrays are read.

A variable holds an object's number. The content lies in one cell array for the whole file, which starts with an index.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Node, Unreadable

# The index starts with its version, a count, and the offsets of its parts. These words hold those of two of them.
_PROPERTIES, _OBJECTS = 3, 4
# An object takes so many words, and this one numbers its list of properties.
_OBJECT_WORDS, _LIST = 6, 3
# The first cell that holds a property's value, and the length that marks a missing string.
_FIRST_CONTENT, _MISSING = 2, 2**64 - 1
_REMEDIES = {
    "table": "table2struct(T, 'ToScalar', true)",
    "string": "cellstr() of it",
    "categorical": "cellstr() of it",
}


def read_object(kind: str, reference: np.ndarray, cell: Callable[[int], np.ndarray]) -> Node:
    """`cell` gives the file's cells by their index."""
    if kind == "string":
        try:
            return _strings(_content(int(reference.ravel()[-2]), cell))
        except (ValueError, LookupError, TypeError, AttributeError):  # the format is not published, and may change
            pass
    return unreadable_object(kind)


def unreadable_object(kind: str) -> Unreadable:
    return Unreadable((), f"is a MATLAB {kind:.40}; save {_REMEDIES.get(kind, 'its numbers as a plain array')}")


def _content(number: int, cell: Callable[[int], np.ndarray]) -> np.ndarray:
    words = np.frombuffer(cell(0).tobytes(), "<u4").tolist()
    position = words[_PROPERTIES] // 4 + 2  # past an empty list
    for _ in range(words[words[_OBJECTS] // 4 + _OBJECT_WORDS * number + _LIST] - 1):
        length = 1 + 3 * words[position]  # a count, then each property's name, kind and cell
        position += length + length % 2
    return cell(_FIRST_CONTENT + words[position + 3]).ravel()


def _strings(words: np.ndarray) -> np.ndarray:
    """From a version, the number of axes, the shape, each string's length, and then all their UTF-16."""
    if words.dtype != "<u8" or words[0] != 1:
        raise ValueError
    start = 2 + int(words[1])
    shape = words[2:start].tolist()
    end = start + int(np.prod(shape))
    text, strings, position = words[end:].tobytes(), [], 0
    for length in words[start:end].tolist():
        size = 0 if length == _MISSING else 2 * length
        strings.append(text[position : position + size].decode("utf-16-le"))
        position += size
    return np.array(strings, str).reshape(shape, order="F")
