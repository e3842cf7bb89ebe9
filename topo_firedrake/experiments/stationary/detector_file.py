"""An expansion in a prepared file. docs/formats.md lists its arrays."""

from collections.abc import Iterator
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path

import numpy as np

from ... import limits
from ...formats.detector_file import Archive, write_archive
from ...formats.tables.table import Schema
from ...geometry.cloud import Cloud
from ...geometry.surface import Surface
from ...inference.forward import Patchiness, Rig
from ...model import checks
from ...model.case import Noise
from ...model.measurements import Measurements
from ...model.placement import Notes
from ...model.tissue import Tissue
from ...model.tolerances import Tolerances
from ...parallel import is_shared
from .expansion import FIBRE_DEGREE, Expansion
from .sensitivities import Sensitivities
from .series import Series, powers

# Each rank holds its own rows of these arrays.
_DISTRIBUTED = ("nodes", "cells", "fibres", "state", "neumann", "states")


def write_detector(
    path: Path, expansion: Expansion, noise: Noise | None, notes: Notes, tolerances: Tolerances, schema: Schema
) -> None:
    comm, tissue, layout = expansion.rig.comm, expansion.tissue, schema.layout
    parts = comm.size if is_shared(comm) else 1
    header = {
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
    own = {"layout": None if layout is None else layout.points}
    write_archive(path, "stationary", comm, header, [*own.items(), *_arrays(expansion)], _DISTRIBUTED)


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


def read_schema(archive: Archive, rig: Rig) -> Schema:
    header, layout = archive.header, None
    if "layout" in archive:
        layout = Measurements(archive.array("layout", None, None), electrodes=header["labels"], name=str(archive.path))
    return Schema(list(map(str, header.get("case_sources", rig.sources))), rig.sources, rig.surface.dim, layout)


def _shaped(archive: Archive, name: str, *shape: int | None) -> np.ndarray:
    return archive.array(name, *shape, parts=archive.header["parts"] if name.split("/")[-1] in _DISTRIBUTED else None)


def read_expansion(archive: Archive) -> Expansion:
    header, read = archive.header, partial(_shaped, archive)
    samples = read("samples", None, None)
    (count, dim), anisotropy = samples.shape, checks.positive("anisotropy", header["anisotropy"])
    terms = len(powers(1 if anisotropy == 1 else 2))
    nodes, candidates, sensitivities = read("nodes", None, dim), read("candidates", None, dim), []
    for index in range(len(header["sources"])):
        basis = read(f"{index}/basis", count, None) if f"{index}/basis" in archive else None
        width = count if basis is None else basis.shape[1]
        shapes = {"healthy": [count], "error": [count], "state": [len(nodes)], "offsets": [width]}
        shapes |= {"neumann": [len(nodes), width], "signals": [len(candidates), width]}
        arrays = {name: read(f"{index}/{name}", *shape) for name, shape in shapes.items()}
        series, offset_error = None, float(read(f"{index}/offset_error"))
        if f"{index}/readings" in archive:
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
    rig = Rig(sources, samples, neighbours, surface, candidates, read("depths", len(candidates)), reverses_on_wall=True)
    tissue, patchiness = Tissue(*header["tissue"]), None
    if "patchiness/signals" in archive:
        signals, lengths = read("patchiness/signals", None, len(sources), count), read("patchiness/lengths", None)
        patchiness = Patchiness(signals, read("patchiness/variances", len(lengths), len(signals)), lengths)
    given = None if patchiness is None else lambda: patchiness
    return Expansion(rig, sensitivities, tissue, anisotropy, Cloud(nodes, degree), cells, fibres, given)
