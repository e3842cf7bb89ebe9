"""When the finite element work is done again: on a finer mesh, or for the calibrated tissue."""

from dataclasses import dataclass, replace
from typing import cast

from ...geometry.sizing import Spot
from ...inference.doubts import Doubts
from ...inference.uncertainty import Located
from ...model.case import Case
from .expansion import Expansion

# A second refinement mends a first that was aimed by a rough estimate; each costs as much as the first mesh.
_MOST_REFINEMENTS = 2
# Where the mesh could hide a lesion the degree is raised: up to this one, and to the first number of unknowns, which
# take seconds. With a sign of a lesion it is the second, which take a minute and a few gigabytes.
_HIGHEST_DEGREE, _CHEAP, _AFFORDABLE = 4, 30_000, 250_000
# A lesion's signal is carried into another tissue only roughly. Beyond this error it is solved for, at most this often.
_STALE, _MOST_CALIBRATIONS = 0.003, 3


@dataclass(frozen=True)
class Plan:
    """`case` has the tissue and the mesh's options to solve with."""

    case: Case
    spots: tuple[Spot, ...] = ()
    refinements: int = 0
    calibrations: int = 0

    def improved(self, assessment: Located, degree: int, unknowns: int) -> "Plan | None":
        """After this assessment, on a mesh of this degree and size; None if nothing is to gain."""
        plan, expansion = self._refined(assessment, degree, unknowns), cast(Expansion, assessment.fit.experiment)
        if expansion.staleness > _STALE and self.calibrations < _MOST_CALIBRATIONS:
            case = replace(plan.case, tissue=plan.case.tissue.with_constants(expansion.constants))
            plan = replace(plan, case=case, calibrations=self.calibrations + 1)
        return None if plan is self else plan

    def _refined(self, assessment: Located, degree: int, unknowns: int) -> "Plan":
        case, refinements = self.case, self.refinements + 1
        if refinements > _MOST_REFINEMENTS or case.mesh.size is not None:
            return self
        if case.native_mesh is None and (spots := assessment.finer_spots()):
            return replace(self, spots=(*self.spots, *spots), refinements=refinements)
        doubts, larger = Doubts(assessment), unknowns * (1 + 1 / degree) ** case.domain.dim
        if degree < _HIGHEST_DEGREE and (
            (larger < _CHEAP and doubts.is_blinded_by_mesh) or (larger < _AFFORDABLE and doubts.is_lesion_in_mesh_error)
        ):
            finer = replace(case, mesh=replace(case.mesh, degree=degree + 1))
            return replace(self, case=finer, refinements=refinements)
        return self
