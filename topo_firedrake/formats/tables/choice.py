"""What follows a file's name to choose within it, as in run.mat:V:rows or book.xlsx:Sheet2."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ..files import PathLike

WAYS = ("rows", "columns")


@dataclass(frozen=True)
class Choice:
    """`name` is an array's, a struct's or a sheet's. `way` says whether a matrix's rows or its columns are the samples.

    `roles` maps a column's name to the array that stands for it.
    """

    name: str | None = None
    way: str | None = None
    roles: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, words: list[str]) -> "Choice":
        roles = dict(word.split("=", 1) for word in words if "=" in word)
        ways = [word for word in words if word in WAYS]
        names = [word for word in words if "=" not in word and word not in WAYS]
        if len(ways) > 1 or len(names) > 1 or len(ways) + len(names) + len(roles) < len(words) or not all(words):
            raise InputError("after the file give one name, and rows or columns, as in run.mat:V:rows")
        return cls(names[0] if names else None, ways[0] if ways else None, roles)


def split_path(path: PathLike) -> tuple[Path, list[str]]:
    """The file, and the words after it. A file may have a colon in its own name, so the longest that exists wins."""
    parts = os.fspath(path).split(":")
    for end in range(len(parts), 0, -1):
        if os.path.exists(file := ":".join(parts[:end])) and (end == len(parts) or not os.path.isdir(file)):
            return Path(file), parts[end:]
    return Path(path), []
