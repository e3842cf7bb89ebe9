"""The prepared detector: a NumPy .npz archive of plain arrays. docs/formats.md lists them."""

import json
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..experiments.registry import DEFAULT
from ..model.case import Noise
from ..model.placement import Notes
from ..model.tolerances import EXACT, Tolerances
from ..parallel import Comm, is_shared, on_root
from .files import atomic, require_file

FORMAT = 1
_KIND = "topo_firedrake detector"


def is_archive(path: Path) -> bool:
    """Whether a file given in place of a case is meant as a prepared detector."""
    try:
        if path.suffix == ".npz" or not path.is_file():
            return path.suffix == ".npz"
        with path.open("rb") as stream:
            return stream.read(2) == b"PK"
    except (OSError, ValueError):
        return False


def write_archive(
    path: Path,
    experiment: str,
    comm: Comm,
    header: Mapping[str, object],
    arrays: Iterable[tuple[str, np.ndarray | None]],
    distributed: Collection[str] = (),
) -> None:
    """Collective. Of the `distributed` arrays each rank has its own rows, and hands them over in turn, so that no rank
    ever holds them all. An array that is None is left out."""
    kind = f"{_KIND} for {experiment}".removesuffix(f" for {DEFAULT}")  # the first files named no experiment
    encoded = np.frombuffer(json.dumps({"kind": kind, "format": FORMAT, **header}).encode(), np.uint8)
    parts = comm.size if is_shared(comm) else 1
    with ExitStack() as stack:
        temporary = on_root(comm, lambda: stack.enter_context(atomic(path, "detector")), share=False)
        archive = on_root(comm, lambda: stack.enter_context(zipfile.ZipFile(temporary, "w")), share=False)

        def store(name: str, array: np.ndarray | None) -> None:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

        for name, array in [("header", encoded), *arrays]:
            if array is None:
                continue
            if name.split("/")[-1] not in distributed:
                on_root(comm, partial(store, name, array))
                continue
            for rank in range(parts):
                gathered = comm.gather(array if comm.rank == rank else None) if is_shared(comm) else [array]
                on_root(comm, partial(store, f"{name}.{rank}", gathered[rank] if gathered else None))
        on_root(comm, stack.close)


@dataclass(frozen=True, eq=False)
class Archive:
    """An open detector file. Its header has what every case states, and whatever else the experiment put there."""

    path: Path
    header: dict[str, Any]
    _zip: zipfile.ZipFile

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._zip.namelist()

    def array(self, name: str, *shape: int | None, parts: int | None = None) -> np.ndarray:
        """Checked against the shape, in which None is any length. `parts` ranks wrote a distributed one."""
        names = [name] if parts is None else [f"{name}.{rank}" for rank in range(parts)]
        pieces = [_array(self._zip, own) for own in names]
        array = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        if any(wanted not in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)):
            raise ValueError(f"{name} has the wrong shape")
        return array

    @property
    def experiment(self) -> str:
        kind = self.header["kind"]
        return DEFAULT if kind == _KIND else kind.removeprefix(f"{_KIND} for ")

    @property
    def noise(self) -> Noise | None:
        return self.header["noise"] and Noise(**self.header["noise"])

    @property
    def tolerances(self) -> Tolerances:
        """The first files lack what calibration needs, and take their case as exact."""
        return Tolerances(**self.header["tolerances"]) if "tolerances" in self.header else EXACT

    @property
    def notes(self) -> Notes:
        return cast(Notes, dict(self.header["notes"]))


@contextmanager
def opened_archive(path: Path) -> Iterator[Archive]:
    """Any failure while it is open is blamed on the file."""
    with located(path):
        require_file(path, limits.DETECTOR_BYTES)
        try:
            with zipfile.ZipFile(path) as archive:
                header = json.loads(_array(archive, "header").tobytes()) if "header.npy" in archive.namelist() else {}
                if str(header.get("kind")).partition(" for ")[0] != _KIND:
                    raise InputError("this is not a prepared detector; make one with the prepare command")
                if header["format"] != FORMAT:
                    raise InputError(
                        f"it has format {header['format']!r:.20}, and this version reads {FORMAT}; "
                        "upgrade topo_firedrake"
                    )
                yield Archive(path, header, archive)
        except InputError:
            raise
        except Exception as error:  # damage shows in zipfile, json or numpy, under many names
            cause = f"the file is cut short, damaged or not a prepared detector ({error})"
            raise InputError(f"{cause}; prepare it again") from None


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    entry = archive.getinfo(f"{name}.npy")
    limits.require_at_most(entry.file_size, limits.DETECTOR_BYTES, "bytes", "prepare the file again")
    with archive.open(entry) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
    if array.dtype.kind not in "fiu" or not np.isfinite(array.sum()):
        raise ValueError(f"{name} does not hold finite numbers")
    return array
