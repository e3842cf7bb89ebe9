"""The paper's tables: their settings, and the values that it prints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..model.case import Case, MeshOptions
from ..model.electrodes import Electrodes
from ..model.shapes import Disc, Ellipse, Polygon
from ..model.tissue import Tissue

# The paper never states k_in.
TISSUE = Tissue(conductivity=1.0, inclusion_conductivity=0.1, reaction=1.0)
POLYNOMIALS = {"f1": "x", "f2": "y", "f3": "x*y", "f4": "0.5*(x^2 - y^2)"}
STIMULUS = {"stimulus": "1 - exp(-0.3^2/(x^2 + y^2))"}
# About 30,000 and 100,000 straight cells.
COARSE_MESH = MeshOptions(size=0.0155, degree=1, curved=False)
FINE_MESH = MeshOptions(size=0.0085, degree=1, curved=False)
# The paper stops adding sources on "no significant change"; here that is one cell.
SETTLE = 0.0155
RADIUS = 0.04
# The paper gives no samples: these are on the whole boundary, there under noise, and on each arc of 1/48 of it.
_SAMPLES, _NOISY_SAMPLES, _ARC_SAMPLES, _ARC = 256, 384, 9, 1 / 48


@dataclass(frozen=True)
class Row:
    """One row of a table. `noise` is the paper's p, and `ellipse` the shape that the paper's method assumes."""

    label: str
    printed_error: float | None
    printed_center: tuple[float, float] | None = None
    printed_sources: int | None = None
    printed_failures: float | None = None
    noise: float = 0.0
    ellipse: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Setting:
    """The rows of one table that share a truth and a set of samples."""

    table: str
    case: Case
    mesh: MeshOptions
    rows: Sequence[Row]
    draws: int = 1
    settle: float | None = None

    @property
    def truth(self) -> Disc | Ellipse | Polygon:
        (shape,) = self.case.inclusions
        assert isinstance(shape, Disc | Ellipse | Polygon)
        return shape

    @property
    def paper_case(self) -> Case:
        """The paper's mesh, which knows nothing of the inclusion."""
        return replace(self.case, mesh=self.mesh, inclusions=())


TITLES = {
    "1": "Table 1: a disc, up to four sources",
    "2": "Table 2: an ellipse, with its own tensor and with the circle's",
    "L": "The L-shaped inclusion, with the circle's tensor",
    "3": "Table 3: arcs of the boundary, one stimulus",
    "4": "Table 4: noise, four sources, 384 samples",
    "5": "Table 5: noise on arcs of the boundary",
}


def _whole(inclusion: Disc | Ellipse | Polygon, samples: int = _SAMPLES) -> Case:
    return Case(Disc(1.0), TISSUE, POLYNOMIALS, [inclusion], electrodes=Electrodes(samples))


def _arcs(count: int) -> Case:
    arcs = Electrodes(count, _ARC_SAMPLES, count * _ARC)
    return Case(Disc(1.0), TISSUE, STIMULUS, [Disc(RADIUS, (0.5, 0.4))], electrodes=arcs)


def settings() -> Iterator[Setting]:
    for center, printed, sources, error in [
        ((0, 0.1), (0.014, 0.106), 2, 0.016),
        ((0.4, 0.3), (0.363, 0.296), 3, 0.037),
        ((-0.65, 0), (-0.603, 0.005), 2, 0.047),
        ((0.4, -0.5), (0.431, -0.5), 3, 0.031),
    ]:
        rows = [Row(f"at {center}", error, printed, sources)]
        yield Setting("1", _whole(Disc(RADIUS, center)), COARSE_MESH, rows, settle=SETTLE)
    for center, axes, exact, circle in [
        ((0.3, 0.2), (0.07, 0.03), (0.005, (0.302, 0.196)), (0.028, (0.32, 0.181))),
        ((0.5, 0), (0.04, 0.02), (0.018, (0.487, -0.013)), (0.05, (0.549, 0.009))),
    ]:
        own = Row(f"at {center}, ellipse's tensor", *exact, ellipse=(*axes, 0))
        rows = [own, Row(f"at {center}, circle's tensor", *circle)]
        yield Setting("2", _whole(Ellipse(axes, center)), COARSE_MESH, rows)
    corners = (-0.35, 0.3), (-0.27, 0.3), (-0.27, 0.34), (-0.31, 0.34), (-0.31, 0.38), (-0.35, 0.38)
    yield Setting("L", _whole(Polygon(corners)), COARSE_MESH, [Row("L, 0.08 across", None)])
    for count, error, printed in [
        (8, 0.183, (0.629, 0.53)),
        (12, 0.057, (0.482, 0.346)),
        (16, 0.025, (0.508, 0.423)),
        (24, 0.011, (0.489, 0.398)),
    ]:
        yield Setting("3", _arcs(count), FINE_MESH, [Row(f"{count} arcs", error, printed)])
    levels = [(0.01, 0.026, 0.0), (0.02, 0.034, 0.0), (0.05, 0.082, 0.0), (0.1, 0.212, 0.33)]
    rows = [Row(f"noise {p:.0%}", error, printed_failures=failures, noise=p) for p, error, failures in levels]
    yield Setting("4", _whole(Disc(RADIUS, (0.2, -0.2)), _NOISY_SAMPLES), COARSE_MESH, rows, draws=100)
    for count, errors in {12: (0.087, 0.103, 0.254), 16: (0.03, 0.087, 0.17), 24: (0.021, 0.04, 0.138)}.items():
        by_level = zip((0.01, 0.02, 0.05), errors, strict=True)
        rows = [Row(f"{count} arcs, noise {p:.0%}", error, noise=p) for p, error in by_level]
        yield Setting("5", _arcs(count), FINE_MESH, rows, draws=20)
