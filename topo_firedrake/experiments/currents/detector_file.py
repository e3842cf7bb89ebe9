"""A bench in a prepared file. docs/formats.md lists its arrays."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from ...formats.detector_file import Archive, write_archive
from ...geometry.surface import Surface
from ...inference.forward import Patchiness
from ...model import checks
from ...model.measurements import Measurements
from ...model.tissue import Tissue
from .bench import Bench
from .response import Response, Setting, Transfer


def write_bench(path: Path, bench: Bench) -> None:
    """Every rank holds it whole."""
    response, tissue, transfer = bench.response, bench.tissue, bench.response.transfer
    header = {
        "tissue": [tissue.conductivity, tissue.inclusion_conductivity, tissue.reaction],
        "noise": bench.noise and asdict(bench.noise),
        "notes": bench.notes,
        "tolerances": asdict(bench.tolerances),
        "labels": np.asarray(bench.layout.electrodes).tolist(),
        "width": response.width,
        "area": transfer.area,
    }
    arrays = {"vertices": response.surface.vertices, "facets": response.surface.facets}
    arrays |= {
        name: getattr(response, name) for name in ("reach", "centers", "candidates", "depths", "tensors", "gradients")
    }
    arrays |= {"contacts": transfer.setting.contacts, "matrix": transfer.matrix, "slopes": transfer.slopes}
    arrays |= {f"patchiness/{name}": array for name, array in vars(response.patchiness).items()}
    write_archive(path, "currents", response.comm, header, arrays.items())


def read_bench(archive: Archive) -> Bench:
    header, response = archive.header, _response(archive)
    layout = Measurements(response.centers, electrodes=header["labels"], name=str(archive.path))
    return Bench(layout, archive.notes, Tissue(*header["tissue"]), archive.noise, archive.tolerances, response)


def _response(archive: Archive) -> Response:
    header, read = archive.header, archive.array
    centers, candidates = read("centers", None, None), read("candidates", None, None)
    (count, dim), size = centers.shape, len(candidates)
    setting = Setting(read("contacts", count), np.zeros((count, dim - 1)))
    slopes = read("slopes", count * dim + 1, count, count)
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
