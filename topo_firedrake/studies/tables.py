"""The paper's numerical experiments, and what it prints for them."""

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
class Experiment:
    """The rows of one table that share a truth and a set of samples."""

    table: str
    case: Case
    mesh: MeshOptions
    rows: tuple[Row, ...]
    draws: int = 1
    settle: float | None = None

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


def _whole(inclusion: Disc | Ellipse | Polygon, samples: int = 256) -> Case:
    return Case(Disc(1.0), TISSUE, POLYNOMIALS, [inclusion], electrodes=Electrodes(samples))


def _arcs(count: int) -> Case:
    return Case(Disc(1.0), TISSUE, STIMULUS, [Disc(RADIUS, (0.5, 0.4))], electrodes=Electrodes(count, 9, count / 48))


def experiments() -> list[Experiment]:
    found = []
    for center, printed, sources, error in [
        ((0, 0.1), (0.014, 0.106), 2, 0.016),
        ((0.4, 0.3), (0.363, 0.296), 3, 0.037),
        ((-0.65, 0), (-0.603, 0.005), 2, 0.047),
        ((0.4, -0.5), (0.431, -0.5), 3, 0.031),
    ]:
        found.append(
            Experiment(
                "1",
                _whole(Disc(RADIUS, center)),
                COARSE_MESH,
                (Row(f"at {center}", error, printed, sources),),
                settle=SETTLE,
            )
        )
    for center, axes, exact, circle in [
        ((0.3, 0.2), (0.07, 0.03), (0.005, (0.302, 0.196)), (0.028, (0.32, 0.181))),
        ((0.5, 0), (0.04, 0.02), (0.018, (0.487, -0.013)), (0.05, (0.549, 0.009))),
    ]:
        rows = (
            Row(f"at {center}, ellipse's tensor", *exact, ellipse=(*axes, 0)),
            Row(f"at {center}, circle's tensor", *circle),
        )
        found.append(Experiment("2", _whole(Ellipse(axes, center)), COARSE_MESH, rows))
    corners = (-0.35, 0.3), (-0.27, 0.3), (-0.27, 0.34), (-0.31, 0.34), (-0.31, 0.38), (-0.35, 0.38)
    found.append(Experiment("L", _whole(Polygon(corners)), COARSE_MESH, (Row("L, 0.08 across", None),)))
    for count, error, printed in [
        (8, 0.183, (0.629, 0.53)),
        (12, 0.057, (0.482, 0.346)),
        (16, 0.025, (0.508, 0.423)),
        (24, 0.011, (0.489, 0.398)),
    ]:
        found.append(Experiment("3", _arcs(count), FINE_MESH, (Row(f"{count} arcs", error, printed),)))
    levels = [(0.01, 0.026, 0.0), (0.02, 0.034, 0.0), (0.05, 0.082, 0.0), (0.1, 0.212, 0.33)]
    noisy = tuple(
        Row(f"noise {level:.0%}", error, printed_failures=failures, noise=level) for level, error, failures in levels
    )
    found.append(Experiment("4", _whole(Disc(RADIUS, (0.2, -0.2)), 384), COARSE_MESH, noisy, draws=100))
    for count, errors in {12: (0.087, 0.103, 0.254), 16: (0.03, 0.087, 0.17), 24: (0.021, 0.04, 0.138)}.items():
        noisy = tuple(
            Row(f"{count} arcs, noise {p:.0%}", error, noise=p)
            for p, error in zip((0.01, 0.02, 0.05), errors, strict=True)
        )
        found.append(Experiment("5", _arcs(count), FINE_MESH, noisy, draws=20))
    return found
