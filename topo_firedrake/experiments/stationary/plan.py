"""When the finite element work is done again: on a finer mesh, or for the calibrated tissue."""

from dataclasses import dataclass, replace
from typing import cast

from ...geometry.sizing import Spot
from ...inference.results.resolution import typical_radius
from ...inference.results.result import Estimate
from ...inference.results.warnings import NOTABLE, is_resolved
from ...model.case import Case
from .expansion import Expansion

# A second refinement mends a first that was aimed by a rough estimate; each costs as much as the first mesh.
_MOST_REFINEMENTS = 2
# Where the mesh could hide a lesion the degree is raised: up to this one, and to the first number of unknowns, which
# take seconds. With a sign of a lesion it is the second, which take a minute and a few gigabytes.
_HIGHEST_DEGREE, _CHEAP, _AFFORDABLE = 4, 30_000, 250_000
# A lesion's signal is carried into another tissue only roughly. Beyond this error it is solved for, at most this often.
_STALE, _MOST_CALIBRATIONS = 0.003, 3
# A lesion of this z-score is worth a new mesh, with cells of this size within this distance, both in its depths.
_CLEAR, _FINER_SIZE, _FINER_REACH = 6, 0.4, 1.5


@dataclass(frozen=True)
class Plan:
    """`case` has the tissue and the mesh's options to solve with."""

    case: Case
    spots: tuple[Spot, ...] = ()
    refinements: int = 0
    calibrations: int = 0

    def improved(self, estimate: Estimate, degree: int, unknowns: int) -> "Plan | None":
        """After this estimate, on a mesh of this degree and size; None if nothing is to gain."""
        plan, expansion = self._refined(estimate, degree, unknowns), cast(Expansion, estimate.fit.model)
        if expansion.staleness > _STALE and self.calibrations < _MOST_CALIBRATIONS:
            case = replace(plan.case, tissue=plan.case.tissue.with_constants(expansion.constants))
            plan = replace(plan, case=case, calibrations=self.calibrations + 1)
        return None if plan is self else plan

    def _refined(self, estimate: Estimate, degree: int, unknowns: int) -> "Plan":
        case, refinements = self.case, self.refinements + 1
        if refinements > _MOST_REFINEMENTS or case.mesh.size is not None:
            return self
        if case.native_mesh is None and (spots := _finer_spots(estimate)):
            return replace(self, spots=(*self.spots, *spots), refinements=refinements)
        larger = unknowns * (1 + 1 / degree) ** case.domain.dim
        if degree < _HIGHEST_DEGREE and larger < _affordable(estimate):
            finer = replace(case, mesh=replace(case.mesh, degree=degree + 1))
            return replace(self, case=finer, refinements=refinements)
        return self


def _finer_spots(estimate: Estimate) -> list[Spot]:
    """Smaller cells around each clear lesion whose depth the mesh does not resolve."""
    fit, spots = estimate.fit, []
    for lesion, contribution, score in zip(fit.lesions, fit.prediction.contributions, fit.scores, strict=True):
        if not is_resolved(lesion, contribution) and score > _CLEAR:
            depth = max(lesion.depth, lesion.radius)
            spots.append(Spot(tuple(lesion.center), _FINER_REACH * depth, _FINER_SIZE * depth))
    return spots


def _affordable(estimate: Estimate) -> int:
    """The unknowns that are worth spending where nothing was found, but the mesh's error could hide a lesion."""
    fit, diagnostics = estimate.fit, estimate.diagnostics
    hidden = 0 if fit.lesions else diagnostics.radius_hidden_by_mesh / (NOTABLE * typical_radius(fit.model.rig))
    if hidden < 1:
        return 0
    highest = diagnostics.residual.scan.scores(fit.residual).max() / fit.misfit
    return _AFFORDABLE if highest > fit.threshold else _CHEAP * (hidden > 2)
