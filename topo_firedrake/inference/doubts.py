"""The reasons to doubt what `locate` found, or that it found nothing, each with its likely cause and remedy."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from ..geometry.points import equivalent_radius
from ..model import checks
from .calibration import FLAWS
from .fit import Fit
from .lesions.lesion import L
from .resolution import detectable_radii, position_errors, typical_radius
from .scan import rough_threshold
from .uncertainty import UNDETERMINED, Assessment, is_resolved, region_reach
from .unexplained import excess_over_noise, has_large_misfit, is_smooth, left_over

# With fewer readings to spare than this, the residual says nothing.
_LEAST_FREEDOM = 3
# Quantiles of the candidates' depths that stand for most of the domain; near the boundary anything can be seen.
_TYPICAL_DEPTHS = np.linspace(0.4, 0.9, 5)
# An inclusion that could be overlooked is worth a word from the first share of the typical radius, and a finer mesh
# from the second.
_NOTABLE, _SERIOUS = 0.25, 0.5
# Data with less noise than stated can show a residual that the stated noise would hide: one shorter than this.
_VISIBLE = 3
# The mesh is the limit where its error is more than this share of the variance.
_MESH_SHARE = 0.5
# A better conductor is the likely cause if it would explain this share of what is left.
_BETTER_CONDUCTOR = 0.6
# One uncommon flaw may be real. So many at once are more likely one mistake in the case.
_SIGNS = 2
_FOR_SHAPES = "The shape command fits lesions of any size, on the wall too"


@dataclass(frozen=True, eq=False)
class Doubts(Generic[L]):
    assessment: Assessment[L]

    def warnings(self) -> list[str]:
        fit = self.assessment.fit
        found = [self._unexplained() or self._mesh_limit(), self._rival(), self._wrong_case()]
        if fit.lesions and fit.freedom < _LEAST_FREEDOM:
            found.append("there are hardly more readings than unknowns, so the fit cannot be checked; add electrodes")
        if fit.is_rough and fit.flaws.sizes:
            found.append("beside a rough inclusion, the calibrated tissue and the flaws' sizes are rough too")
        if fit.lesions and fit.flaws.displacement:
            found.append(
                f"the electrodes seem shifted together, by about {fit.flaws.displacement:.2g}, and the inclusions may "
                "be as far off; check how their places were registered, and the order of the rows"
            )
        if not self.assessment.forced and len(fit.lesions) == (most := self.assessment.search.most):
            found.append(f"the search stops at {most} inclusions; if there are more, fix the number with --count")
        if fit.crowding and self.assessment.forced:
            found.append("the inclusions overlap, so the data hold fewer than were asked for")
        elif fit.crowding:
            found.append(f"some inclusions are so close that they may be parts of one. {_FOR_SHAPES}")
        for index in range(len(fit.lesions)):
            found += self._of_lesion(index)
        return [warning for warning in [*found, None if fit.lesions or found[0] else self._blindness()] if warning]

    @cached_property
    def detectable_radius(self) -> float:
        """That of an inclusion which would show in half of the domain."""
        rig = self.assessment.fit.experiment.rig
        return float(np.median(detectable_radii(rig, self.assessment.scan, rough_threshold(rig, self.assessment.rate))))

    def _radius_of(self, length: float) -> float:
        """Of an inclusion whose whitened signal is no longer than this in half of the domain."""
        dim = self.assessment.fit.experiment.rig.surface.dim
        return float(equivalent_radius(length / np.median(self.assessment.scan.energies) ** 0.5, dim))

    @cached_property
    def _hidden_by_mesh(self) -> float:
        """The radius of an inclusion that the residual has room for, and that the discretisation error would hide."""
        fit = self.assessment.fit
        if (
            fit.whitening.floor_share < _MESH_SHARE
            or (fit.lesions and fit.whitening.estimated)
            or self.assessment.forced
        ):
            return 0.0
        return min(self._radius_of(excess_over_noise(fit)), self.detectable_radius)

    @property
    def is_blinded_by_mesh(self) -> bool:
        fit = self.assessment.fit
        return not fit.lesions and self._hidden_by_mesh > _SERIOUS * typical_radius(fit.experiment.rig)

    @property
    def is_lesion_in_mesh_error(self) -> bool:
        """Whether nothing was found only because more was allowed for the mesh than the residual holds."""
        fit, scan = self.assessment.fit, self.assessment.scan
        if fit.lesions or self._hidden_by_mesh < _NOTABLE * typical_radius(fit.experiment.rig):
            return False
        return scan.exceeds(float(scan.scores(fit.residual[None])[0].max()) / fit.misfit, self.assessment.rate)

    def _mesh_limit(self) -> str | None:
        fit = self.assessment.fit
        if self._hidden_by_mesh < (_SERIOUS if fit.lesions else _NOTABLE) * typical_radius(fit.experiment.rig):
            return None
        return (
            f"the mesh is the limit: signal is left unexplained, and the discretisation error could hide "
            f"{'a further' if fit.lesions else 'an'} inclusion of radius {self._hidden_by_mesh:.2g}. "
            "Raise [mesh] degree or refine"
            + ", or give a baseline recording"
            * (self.assessment.findings.before is None)
        )

    def _unexplained(self) -> str | None:
        fit = self.assessment.fit
        left, numerical = left_over(fit), float(np.linalg.norm(fit.whitening.discretisation))
        if left <= numerical + _VISIBLE * fit.whitening.least_scale:
            return None
        if left > numerical + fit.signal_error + fit.irregularity:
            return f"the model does not explain the data: the misfit is more than noise. {self._cause()}"
        hidden = self._radius_of(left)
        if not has_large_misfit(fit) and hidden < _NOTABLE * typical_radius(fit.experiment.rig):
            return None
        return (
            f"signal is left unexplained, {left / np.linalg.norm(fit.strengths):.1%} of that which was fitted, "
            "probably as an inclusion is no small ellipse; "
            f"a further one of radius {hidden:.2g} could hide in it. {_FOR_SHAPES}"
        )

    def _cause(self) -> str:
        assessment, fit = self.assessment, self.assessment.fit
        lowest = assessment.scan.scores(fit.residual[None], fit.directions)[0].min()
        if not (is_smooth(fit) or fit.whitening.estimated):
            cause = f"It looks like noise {fit.misfit:.2g} times as large as stated; correct [noise], or remove it"
        elif assessment.forced:
            cause = "There may be more inclusions than were asked for; leave out --count"
        elif fit.is_rough:
            cause = f"The likely cause is an inclusion that is no small ellipse. {_FOR_SHAPES}"
        elif lowest < 0 and lowest**2 > _BETTER_CONDUCTOR * fit.chi_square:
            cause = "It looks like a region that conducts better than the rest; a baseline recording would cancel it"
        else:
            cause = "Check the geometry, the sources, the fibres and the units, or give a baseline recording"
        possible = FLAWS if fit.experiment.errors.effects is None else FLAWS - {"reference"}
        if all(map(assessment.search.doubting.is_free, possible)):
            return cause
        return f"{cause}. Flaws that were ruled out may be the reason: see [tolerances] and --exact, and prepare again"

    def _rival(self) -> str | None:
        if self.assessment.rival is None:
            return None
        fit, rival = self.assessment.rival
        richer, poorer = sorted([fit, rival], key=lambda either: -len(either.lesions))
        place = checks.point_text(richer.lesions[_most_apart(richer, poorer)].center, 3)
        flaws = " or ".join(sorted(poorer.flaws.sizes.keys() - richer.flaws.sizes.keys())) or "rig"
        return (
            f"the data cannot tell an inclusion at {place} from a flaw of the {flaws}; {len(fit.lesions)} inclusion(s) "
            "is only the likelier answer. Add sources, or state what is known in [tolerances]"
        )

    def _wrong_case(self) -> str | None:
        """Flaws can take up most of a wrong geometry, and a lesion the rest, with no misfit to show it."""
        fit, findings, stated = self.assessment.fit, self.assessment.findings, self.assessment.search.stated
        signs = {
            "sources": "sources" in findings.sizes,
            "reference": "reference" in findings.sizes and findings.reference is None,
            "places": bool(fit.flaws.displacement),
        }
        names = [name for name, shows in signs.items() if shows and not stated.stated(name)]
        if findings.before is not None or not fit.lesions or len(names) < _SIGNS:
            return None
        return (
            f"flaws of the {' and the '.join(names)} together suggest that the geometry, the fibres or the sources' "
            "formulas are off, which can look like an inclusion; check them, or give a baseline recording"
        )

    def _of_lesion(self, index: int) -> list[str]:
        assessment, fit, found = self.assessment, self.assessment.fit, []
        lesion, contribution = fit.lesions[index], fit.prediction.contributions[index]
        center = assessment.inclusions[index].center
        name, signal = f"the inclusion at {checks.point_text(center, 3)}", fit.whitening(contribution.signal)
        gain, covariance = (
            float(np.linalg.norm(signal)) - fit.whitening.imitated(signal),
            assessment.inclusions[index].center_covariance,
        )
        assert covariance is not None
        if assessment.forced and not assessment.scan.exceeds(fit.significance(gain), assessment.rate):
            found.append(f"the position of {name} is undetermined: its signal does not stand out from the errors")
        elif (reach := region_reach(covariance)) > UNDETERMINED * lesion.surface.half_width:
            found.append(f"the position of {name} is undetermined: its 95% region reaches {reach:.2g} from it")
        found += [f"{name} {doubt}" for doubt in contribution.doubts]
        if not is_resolved(lesion, contribution):
            found.append(f"{name} is too shallow for this mesh; use smaller cells ([mesh] size) near it")
        return found

    def _blindness(self) -> str | None:
        """Finding nothing says little if the data could not have placed a small inclusion anyway."""
        fit, rig = self.assessment.fit, self.assessment.fit.experiment.rig
        radius = typical_radius(rig)
        typical = np.argsort(rig.depths, kind="stable")[(len(rig.depths) * _TYPICAL_DEPTHS).astype(int)]
        expansion = self.assessment.search.stated.experiment.with_constants(fit.experiment.constants)
        error = np.median(position_errors(expansion, fit.whitening, rig.candidates[typical], radius))
        if 2 * error < UNDETERMINED * rig.surface.half_width:  # the 95% region reaches about two such errors
            return None
        cause = "the noise and the flaws are" if fit.flaws.sizes else "the noise is"
        return (
            f"{cause} too large for these sources and electrodes: the position of an inclusion of radius {radius:.2g} "
            "would be undetermined in most of the domain, so finding none does not rule one out"
        )


def _most_apart(fit: Fit[L], other: Fit[L]) -> int:
    """Which of the fit's lesions is furthest from any of the other's."""
    gaps = [[math.dist(ours.center, theirs.center) for theirs in other.lesions] for ours in fit.lesions]
    return int(np.argmax([min(row, default=0) for row in gaps]))
