"""The prepared detector: a NumPy .npz archive of plain arrays. docs/formats.md lists them."""

import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..geometry.cloud import Cloud
from ..geometry.surface import Surface
from ..inference.experiment import Patchiness, Rig
from ..model import checks
from ..model.case import Noise
from ..model.measurements import Measurements
from ..model.placement import Notes
from ..model.tissue import Tissue
from ..model.tolerances import EXACT, Tolerances
from ..parallel import Comm, is_shared, on_root
from ..physics.stationary.expansion import FIBRE_DEGREE, Expansion
from ..physics.stationary.sensitivities import Sensitivities
from ..physics.stationary.series import Series, powers
from .files import atomic, require_file
from .tables.table import Schema

if TYPE_CHECKING:  # a stationary detector must not wait for the currents' modules
    from ..physics.currents.bench import Bench
    from ..physics.currents.response import Response

FORMAT = 1
_KIND, _CURRENTS_KIND = "topo_firedrake detector", "topo_firedrake detector for currents"
_DISTRIBUTED = ("nodes", "cells", "fibres", "state", "neumann", "states")


def is_archive(path: Path) -> bool:
    """Whether a file given in place of a case is meant as a prepared detector."""
    try:
        if path.suffix == ".npz" or not path.is_file():
            return path.suffix == ".npz"
        with path.open("rb") as stream:
            return stream.read(2) == b"PK"
    except (OSError, ValueError):
        return False


def _arrays(expansion: Expansion) -> Iterator[tuple[str, np.ndarray | None]]:
    rig, cells = expansion.rig, expansion.cells
    yield from ((name, getattr(rig, name)) for name in ("samples", "neighbours", "candidates", "depths"))
    yield from {"vertices": rig.surface.vertices, "facets": rig.surface.facets, "nodes": expansion.nodes.nodes}.items()
    yield from {"cells": None if cells is None else cells.nodes, "fibres": expansion.fibres}.items()
    if expansion.patchiness is not None:
        yield from ((f"patchiness/{name}", array) for name, array in vars(expansion.patchiness()).items())
    for index, own in enumerate(expansion.sensitivities):
        arrays = {field.name: getattr(own, field.name) for field in fields(Sensitivities)}
        series = arrays.pop("series")
        yield from ((f"{index}/{name}", array) for name, array in (arrays | (vars(series) if series else {})).items())


def write_detector(
    path: Path, expansion: Expansion, noise: Noise | None, notes: Notes, tolerances: Tolerances, schema: Schema
) -> None:
    """Collective. Ranks hand over their rows one at a time, so that none ever holds them all."""
    comm, tissue, layout = expansion.rig.comm, expansion.tissue, schema.layout
    parts = comm.size if is_shared(comm) else 1
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "sources": list(expansion.rig.sources),
        "tissue": [tissue.conductivity, tissue.inclusion_conductivity, tissue.reaction],
        "anisotropy": expansion.anisotropy,
        "noise": noise and asdict(noise),
        "degree": expansion.nodes.degree,
        "parts": parts,
        "notes": notes,
        "tolerances": asdict(tolerances),
        "case_sources": list(schema.sources),
        "labels": None if layout is None or layout.electrodes is None else layout.electrodes.tolist(),
    }
    own = {"header": _bytes(header), "layout": None if layout is None else layout.points}
    _write(path, comm, [*own.items(), *_arrays(expansion)])


def write_bench(path: Path, bench: "Bench") -> None:
    """A detector for electrode currents. Every rank holds it whole."""
    response, tissue, transfer = bench.response, bench.tissue, bench.response.transfer
    header = {
        "kind": _CURRENTS_KIND,
        "format": FORMAT,
        "tissue": [tissue.conductivity, tissue.inclusion_conductivity, tissue.reaction],
        "noise": bench.noise and asdict(bench.noise),
        "notes": bench.notes,
        "tolerances": asdict(bench.tolerances),
        "labels": np.asarray(bench.layout.electrodes).tolist(),
        "width": response.width,
        "area": transfer.area,
    }
    arrays = {"header": _bytes(header), "vertices": response.surface.vertices, "facets": response.surface.facets}
    arrays |= {
        name: getattr(response, name) for name in ("reach", "centers", "candidates", "depths", "tensors", "gradients")
    }
    arrays |= {"contacts": transfer.setting.contacts, "matrix": transfer.matrix, "slopes": transfer.slopes}
    arrays |= {f"patchiness/{name}": array for name, array in vars(response.patchiness).items()}
    _write(path, response.comm, list(arrays.items()))


def _bytes(header: Mapping[str, object]) -> np.ndarray:
    return np.frombuffer(json.dumps(header).encode(), np.uint8)


def _write(path: Path, comm: Comm, arrays: Sequence[tuple[str, np.ndarray | None]]) -> None:
    parts = comm.size if is_shared(comm) else 1
    with ExitStack() as stack:
        temporary = on_root(comm, lambda: stack.enter_context(atomic(path)), share=False)
        archive = on_root(comm, lambda: stack.enter_context(zipfile.ZipFile(temporary, "w")), share=False)

        def store(name: str, array: np.ndarray | None) -> None:
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)

        for name, array in arrays:
            if array is None:
                continue
            if name.split("/")[-1] not in _DISTRIBUTED:
                on_root(comm, partial(store, name, array))
                continue
            for rank in range(parts):
                gathered = comm.gather(array if comm.rank == rank else None) if is_shared(comm) else [array]
                on_root(comm, partial(store, f"{name}.{rank}", gathered[rank] if gathered else None))
        on_root(comm, stack.close)


def read_detector(path: Path) -> "tuple[Expansion, Noise | None, Notes, Tolerances, Schema] | Bench":
    with located(path):
        require_file(path, limits.DETECTOR_BYTES)
        try:
            with zipfile.ZipFile(path) as archive:
                header = json.loads(_array(archive, "header").tobytes()) if "header.npy" in archive.namelist() else {}
                if header.get("kind") not in (_KIND, _CURRENTS_KIND):
                    raise InputError("this is not a prepared detector; make one with the prepare command")
                if header["format"] != FORMAT:
                    raise InputError(
                        f"it has format {header['format']!r:.20}, and this version reads {FORMAT}; "
                        "upgrade topo_firedrake"
                    )
                noise = header["noise"] and Noise(**header["noise"])
                # The first files lack what calibration needs, and take their case as exact.
                tolerances = Tolerances(**header["tolerances"]) if "tolerances" in header else EXACT
                notes = cast(Notes, dict(header["notes"]))
                if header["kind"] == _CURRENTS_KIND:
                    from ..physics.currents.bench import Bench

                    response = _response(archive, header)
                    layout = Measurements(response.centers, electrodes=header["labels"], name=str(path))
                    return Bench(layout, notes, Tissue(*header["tissue"]), noise, tolerances, response)
                expansion = _expansion(archive, header)
                return expansion, noise, notes, tolerances, _schema(archive, header, expansion.rig, path)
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


def _schema(archive: zipfile.ZipFile, header: dict[str, Any], rig: Rig, path: Path) -> Schema:
    layout = None
    if "layout.npy" in archive.namelist():
        layout = Measurements(_array(archive, "layout"), electrodes=header["labels"], name=str(path))
    return Schema(list(map(str, header.get("case_sources", rig.sources))), rig.sources, rig.surface.dim, layout)


def _shaped(archive: zipfile.ZipFile, header: dict[str, Any], name: str, *shape: int | None) -> np.ndarray:
    endings = (f".{part}" for part in range(header["parts"])) if name.split("/")[-1] in _DISTRIBUTED else [""]
    parts = [_array(archive, name + ending) for ending in endings]
    array = np.concatenate(parts) if len(parts) > 1 else parts[0]
    if any(wanted not in (None, actual) for wanted, actual in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has the wrong shape")
    return array


def _response(archive: zipfile.ZipFile, header: dict[str, Any]) -> "Response":
    from ..physics.currents.response import Response, Setting, Transfer

    read = partial(_shaped, archive, header)
    centers, candidates = read("centers", None, None), read("candidates", None, None)
    (count, dim), size = centers.shape, len(candidates)
    setting, slopes = (
        Setting(read("contacts", count), np.zeros((count, dim - 1))),
        read("slopes", count * dim + 1, count, count),
    )
    signals, lengths = read("patchiness/signals", None, count, count), read("patchiness/lengths", None)
    surface = Surface(read("vertices", None, dim), read("facets", None, dim))
    if surface.facets.max() >= len(surface.vertices):
        raise ValueError("an index is out of range")
    return Response(
        Transfer(setting, read("matrix", count, count), slopes, checks.positive("area", header["area"])),
        checks.positive("width", header["width"]),
        read("reach", count),
        centers,
        surface,
        candidates,
        read("depths", size),
        read("tensors", size, dim, dim),
        read("gradients", size, dim, count),
        Patchiness(signals, read("patchiness/variances", len(lengths), len(signals)), lengths),
    )


def _expansion(archive: zipfile.ZipFile, header: dict[str, Any]) -> Expansion:
    read = partial(_shaped, archive, header)
    samples = read("samples", None, None)
    (count, dim), anisotropy = samples.shape, checks.positive("anisotropy", header["anisotropy"])
    terms = len(powers(1 if anisotropy == 1 else 2))
    nodes, candidates, sensitivities = read("nodes", None, dim), read("candidates", None, dim), []
    for index in range(len(header["sources"])):
        basis = read(f"{index}/basis", count, None) if f"{index}/basis.npy" in archive.namelist() else None
        width = count if basis is None else basis.shape[1]
        shapes = {"healthy": [count], "error": [count], "state": [len(nodes)], "offsets": [width]}
        shapes |= {"neumann": [len(nodes), width], "signals": [len(candidates), width]}
        arrays = {name: read(f"{index}/{name}", *shape) for name, shape in shapes.items()}
        series, offset_error = None, float(read(f"{index}/offset_error"))
        if f"{index}/readings.npy" in archive.namelist():
            operators = read(f"{index}/operators", terms, None, None)
            readings = read(f"{index}/readings", terms, dim + (dim - 1) ** 2, count)
            series = Series(readings, read(f"{index}/states", len(nodes), terms - 1), operators)
        sensitivities.append(Sensitivities(**arrays, offset_error=offset_error, basis=basis, series=series))
    surface, neighbours = Surface(read("vertices", None, dim), read("facets", None, dim)), read("neighbours", count)
    if surface.facets.max() >= len(surface.vertices) or neighbours.max() >= count:
        raise ValueError("an index is out of range")
    cells = None if anisotropy == 1 else Cloud(read("cells", None, dim), FIBRE_DEGREE)
    fibres = None if cells is None else read("fibres", len(cells.nodes), dim)
    sources, degree = list(map(str, header["sources"])), checks.whole("degree", header["degree"], 1, limits.DEGREE + 1)
    rig = Rig(sources, samples, neighbours, surface, candidates, read("depths", len(candidates)))
    tissue, patchiness = Tissue(*header["tissue"]), None
    if "patchiness/signals.npy" in archive.namelist():
        signals, lengths = read("patchiness/signals", None, len(sources), count), read("patchiness/lengths", None)
        patchiness = Patchiness(signals, read("patchiness/variances", len(lengths), len(signals)), lengths)
    given = None if patchiness is None else lambda: patchiness
    return Expansion(rig, sensitivities, tissue, anisotropy, Cloud(nodes, degree), cells, fibres, given)
