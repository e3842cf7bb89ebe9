"""Simulated ST shifts, their fields, the lead fields as arrays, and the check of those by pyadjoint."""

from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from ...anatomy.arteries import Perfusion, random_tree
from ...anatomy.segments import Atlas
from ...errors import InputError
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...geometry.surface import Surface
from ...model.case import Case, Region
from ...model.measurements import Measurements
from ...model.results import LeadFields, Verification
from ...model.tissue import UNKNOWN
from ...parallel import joined
from ..base import Data, Noisy, Points, Sources
from ..readings import schema_of
from ..runtime import Runtime
from .body import DEGREE, HEART, Body
from .leads import Leads, weights_of
from .problems import bidomain, check_sources
from .readings import Shifts, as_rows, electrodes_of
from .tables import plateau

if TYPE_CHECKING:
    from firedrake import Function

    from .forward import Bidomain

# The seed of the coronary tree that is simulated, which is none of those that a fit sums over.
_TREE = 1


def rows_for(case: Case, points: Points) -> tuple[Measurements, Measurements]:
    """The rows to answer for, and the electrodes that they read."""
    schema = schema_of(case)
    rows = as_rows(points, schema, None if schema.layout or points is not None else case.electrodes.on(case.domain))
    return rows, electrodes_of(rows, schema)


def simulate(case: Case, runtime: Runtime, points: Points, noisy: Noisy) -> Measurements:
    """One degree finer than a fit. Each electrode has its own noise, so leads share that of the limbs."""
    body, (rows, electrodes) = _simulable(case), rows_for(case, points)
    places = body.placed(electrodes)[0]
    with bidomain(runtime, case, DEGREE + 1) as problem:
        from ...fem.sampling import probe

        potentials = probe(problem.grid, places)(problem.potential(_transmembrane(body, problem)))
    values = noisy(potentials - potentials.mean())
    values = weights_of(rows, electrodes) @ values if isinstance(rows, Leads) else values
    return replace(rows, values={"st": values}, name="simulated")


def solve(case: Case, runtime: Runtime) -> dict[str, "Function"]:
    body = _simulable(case)
    with bidomain(runtime, case, DEGREE + 1) as problem:
        v = _transmembrane(body, problem)
        fields = {"st": problem.potential(v), "transmembrane": v}
        return {name: problem.grid.function(values, name) for name, values in fields.items()}


def lead_fields(case: Case, runtime: Runtime, points: Points) -> LeadFields:
    electrodes = rows_for(case, points)[1]
    places = Body(case).placed(electrodes)[0]
    with bidomain(runtime, case) as problem:
        from ...fem.sampling import probe

        fields = problem.lead_fields(probe(problem.grid, places).loads(np.eye(len(places)) - 1 / len(places)))
        nodes, matrix, fields = (
            joined(problem.grid.comm, own[problem.is_in_heart])
            for own in (problem.grid.nodes, problem.transfer(fields), fields)
        )
    return LeadFields(nodes, matrix.T, (fields - fields.mean(axis=0)).T, electrodes)


def check(case: Case, runtime: Runtime, data: Data, sources: Sources) -> Verification:
    check_sources(sources)
    schema = schema_of(case)
    data = Shifts.read(data, schema).potentials(schema.layout, np.inf)[0]
    places, values = Body(case).placed(data)[0], data.values["st"]
    with bidomain(runtime, case) as problem:
        from .verification import verify

        return verify(problem, places[~np.isnan(values)], values[~np.isnan(values)], runtime.progress(case))


def _simulable(case: Case) -> Body:
    body = Body(case)
    if (case.inclusions or body.ischemia.occlusion) and body.ischemia.amplitude == UNKNOWN:
        raise InputError(f'[ischemia] amplitude is "{UNKNOWN}"; give a number to simulate the inclusions')
    return body


def _transmembrane(body: Body, problem: "Bidomain") -> np.ndarray:
    """At this rank's nodes, and 0 outside the heart. The nearest edge of any inclusion sets it."""
    points, v = problem.grid.nodes[problem.is_in_heart], np.zeros(len(problem.is_in_heart))
    depths = [
        own.depth(points) if isinstance(own, Shape) else _depth(body, own, points) for own in body.case.inclusions
    ]
    shares = [plateau(np.max(depths, axis=0), body.ischemia.border)] if depths else []
    if body.ischemia.occlusion is not None:
        perfusion = Perfusion(cast(Atlas, body.atlas(problem.grid.simplices)), points)
        beds = perfusion.beds(random_tree(np.random.default_rng(_TREE)))
        bed = next(own for own in beds if own.artery == body.ischemia.occlusion)
        shares.append(perfusion.severities * plateau(bed.depths, body.ischemia.border))
    if shares:
        v[problem.is_in_heart] = body.ischemia.typical * np.max(shares, axis=0)
    return v


def _depth(body: Body, region: Region, points: np.ndarray) -> np.ndarray:
    """The distance within a region's edge, which is where it meets healthy myocardium and not the wall."""
    mesh = cast(SimplexMesh, body.case.domain)
    is_heart, is_inside = body.domain_regions == HEART, mesh.region(region.tag, region.field)
    (facets, numbers), corners = mesh.facets, mesh.dim + 1
    healthy = numbers[np.repeat(is_heart & ~is_inside, corners)]
    is_edge = np.repeat(is_heart & is_inside, corners) & np.isin(numbers, healthy)
    if not is_edge.any():
        raise InputError(f"the region {region.tag!r:.40} is no part of the myocardium; add its tag to [heart] tags")
    return Surface(mesh.points, facets[is_edge]).depth(points)
