"""The reasons to doubt what was found, or that nothing was, each with its likely cause and remedy."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ...model import checks
from ...model.results import Inclusion
from ...model.warnings import Misfit, doubts
from ..forward import Contribution
from ..lesions.ellipsoid import Lesion
from ..posterior.fit import Fit
from ..search.search import MOST_LESIONS
from .calibration import Calibration
from .explanations import Explanation
from .inclusions import displacement, region_reach
from .residual import Residual
from .resolution import Sensitivity, typical_radius

# Below this probability, the reported explanation comes with a warning.
CONFIDENT = 0.95
# A position is undetermined when its 95% region reaches this fraction of the domain's half-width.
_UNDETERMINED = 0.35
# An inclusion that could be overlooked is worth a word from this share of the typical radius; beside another, twice.
NOTABLE = 0.25
# Corners add about the first share to an ellipsoid's signal per radius over depth, and at most the second.
_CORNERS, _MOST_CORNERS = 0.25, 0.15
# A shape's residual earns a warning above this fraction of the signal.
_LEFT_BY_SHAPES = 0.01
# Two lesions may be parts of one if the gap between them is less than this many radii of the larger.
_CLOSE = 0.7
# What a fit leaves unexplained may be chance up to this many standard deviations.
_BY_CHANCE = 3

_FOR_SHAPES = "The shape command fits lesions of any size, on the wall too"


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Of the first of the `explanations`, whose leading mode has this `calibration`."""

    explanations: Sequence[Explanation]
    calibration: Calibration

    @property
    def fit(self) -> Fit:
        return self.explanations[0].modes[0]

    @cached_property
    def residual(self) -> Residual:
        return Residual(self.fit)

    def warnings(self) -> list[str]:
        """For ellipsoids."""
        fit, misfit = self.fit, self._unexplained() or self._mesh_limit()
        found = [misfit, self._rivals(), self._wrong_case(), *self._of_fit(), self._closeness()]
        found += [warning for inclusion in self.explanations[0].inclusions for warning in self._of_inclusion(inclusion)]
        return doubts([*found, None if fit.lesions or misfit or fit.posterior.own_prior else self._blindness()])

    def shape_warnings(self) -> list[str]:
        """For lesions of any shape."""
        found, residual = [self._rivals(), self._wrong_case(), *self._of_fit()], self.residual
        if self.fit.has_opposites_overlapping:
            found.append(
                "a conducting and an insulating object overlap, so they partly cancel and neither shape can be trusted"
            )
        is_expected = self.fit.numerical_share > 1 / 2 and self.fit.misfit < 1  # within the model's known error
        signal = np.linalg.norm(self.fit.scores) * self.fit.noise_factor
        if residual.unexplained > _LEFT_BY_SHAPES * signal and not is_expected:
            cause = "Check the geometry, the sources, and any stated noise or tolerances"
            found.append(Misfit(f"the shapes do not explain the data: the residual is more than noise. {cause}"))
        return doubts(found)

    @cached_property
    def detectable_radius(self) -> float:
        """That of an inclusion which would be found in half of the domain, beside the flaws that were fitted."""
        return self._median.detectable_radius

    @cached_property
    def radius_hidden_by_mesh(self) -> float:
        """That of an inclusion which the residual has room for, and which the discretisation error would hide."""
        fit, residual = self.fit, self.residual
        is_open = fit.posterior.count is None and (residual.is_noise_stated or not fit.lesions)
        if self.fit.numerical_share < 1 / 2 or not is_open:
            return 0.0
        return min(residual.radius_hidden_in(residual.beyond_noise), self.detectable_radius)

    @cached_property
    def _median(self) -> Sensitivity:
        order = np.argsort(self.residual.scan.norms, kind="stable")
        return Sensitivity.at(self.fit, self.fit.model.rig.candidates[order[len(order) // 2]])

    @property
    def _is_rough(self) -> bool:
        return any(own.warnings for own in self.fit.prediction.contributions)

    @property
    def _is_beyond_irregularity(self) -> bool:
        """Whether a lesion that should be predicted well needs all the irregularity that it may have."""
        is_at_limit = any(key.startswith("irregularity") for key in self.fit.variances.at_bound)
        return is_at_limit and not (self.fit.posterior.needs_solves or self._is_rough)

    def _rivals(self) -> str | None:
        first, *others = self.explanations
        if first.probability >= CONFIDENT or not others:
            return None
        places = " and ".join(checks.point_text(found.center, 3) for found in others[0].inclusions)
        flaws = sorted(others[0].modes[0].flaws - self.fit.flaws)
        rival = f"{len(others[0].inclusions)} inclusion(s) at {places}" if places else "no inclusion"
        rival += "".join(f", in the territory of the {found.artery}" for found in others[0].inclusions if found.artery)
        rival += f", with errors in the setup ({', '.join(flaws)})" * bool(flaws)
        chance = min(first.probability, CONFIDENT - 0.01)  # never rounded up to one that needs no warning
        baseline = " give a baseline," * (self.calibration.before is None)
        sources = "sources or " * (not self.fit.posterior.is_sampled)
        return (
            f"the data allow other answers: this one has a probability of {chance:.0%}, and "
            f"the next, at {others[0].probability:.0%}, is {rival}. Add {sources}electrodes,{baseline} or "
            "state what is known in [tolerances]"
        )

    def _of_fit(self) -> Iterator[str]:
        fit, is_count_free = self.fit, self.fit.posterior.is_count_free
        if fit.lesions and fit.freedom < 3:
            yield "there are hardly more readings than unknowns, so the fit cannot be checked; add electrodes"
        if fit.rounding_share > 1 / 2:
            yield (
                "the readings are rounded so coarsely that this is their main error, which need not average out as "
                "noise does; save them with more digits"
            )
        if self._is_rough and fit.nuisances.sizes:
            yield (
                "an inclusion is modelled only roughly, "
                "so the calibrated tissue and the errors corrected for are rough too"
            )
        if fit.lesions and (shift := displacement(fit)):
            yield (
                f"the electrodes seem shifted together, by about {shift:.2g}, and the inclusions may be as far off; "
                "check how their positions were registered, and the order of the rows"
            )
        if is_count_free and len(fit.lesions) == MOST_LESIONS:
            yield f"the search stops at {MOST_LESIONS} inclusions; if there are more, fix the number with --count"

    def _closeness(self) -> str | None:
        fit = self.fit
        if fit.overlaps and not fit.posterior.is_count_free:
            return "the inclusions overlap, so the data hold fewer than were asked for; lower --count"
        if any(a.nearness(b) > -_CLOSE for a, b in combinations(fit.lesions, 2)):
            return f"some inclusions are so close that they may be parts of one. {_FOR_SHAPES}"
        return None

    def _mesh_limit(self) -> str | None:
        fit, radius = self.fit, self.radius_hidden_by_mesh
        if radius < (2 if fit.lesions else 1) * NOTABLE * typical_radius(fit.model.rig):
            return None
        return (
            f"the mesh is too coarse: signal is left unexplained, and the discretisation error could hide "
            f"{'a further' if fit.lesions else 'an'} inclusion of radius {radius:.2g}. Raise [mesh] degree or refine"
            + ", or give a baseline recording"
            * (self.calibration.before is None)
        )

    def _unexplained(self) -> str | None:
        fit, residual, left = self.fit, self.residual, self.residual.unexplained
        if left <= _BY_CHANCE * (1 if residual.is_noise_stated else self.fit.numerical_share**0.5):
            return None
        corners = [min(_CORNERS * own.radius / max(own.depth, own.radius), _MOST_CORNERS) for own in fit.lesions]
        errors = [own.error for own in fit.prediction.contributions]
        strengths, hidden = fit.scores * fit.noise_factor, residual.radius_hidden_in(left)
        # A baseline cancels a wrong geometry, and so leaves the inclusion's own shape to blame for its irregularity.
        is_irregular = self._is_beyond_irregularity
        if left > strengths @ np.add(errors, corners) or (is_irregular and self.calibration.before is None):
            return Misfit(f"the model does not explain the data: the residual is more than noise. {self._cause()}")
        is_large = is_irregular or (residual.is_large and residual.is_noise_stated)
        if not is_large and hidden < NOTABLE * typical_radius(fit.model.rig):
            return None
        return (
            f"signal is left unexplained ({left / np.linalg.norm(strengths):.1%} of the fitted signal), "
            "probably because an inclusion is large or not elliptical; "
            f"a further one of radius {hidden:.2g} could hide in it. {_FOR_SHAPES}"
        )

    def _cause(self) -> str:
        fit, residual, noise = self.fit, self.residual, self.fit.posterior.noise
        lowest, lacks_baseline = residual.scan.scores(fit.residual).min(), noise.recording.baseline is None
        if residual.is_noise_stated and not residual.is_smooth:
            cause = f"It looks like noise {fit.misfit:.2g} times as large as stated; correct [noise], or remove it"
        elif fit.posterior.count is not None:
            cause = "There may be more inclusions than were asked for; leave out --count"
        elif self._is_rough:
            cause = f"The likely cause is an inclusion that is large or not elliptical. {_FOR_SHAPES}"
        elif lowest < 0 and lowest**2 > residual.chi_square / 2 and not fit.posterior.contrast.is_either:
            cause = "It looks like a region that conducts better than "
            cause += "the rest; a baseline recording would cancel it" if lacks_baseline else "it did in the baseline"
        else:
            cause = "Check the geometry, the sources, the fibres and the units"
            cause += ", or give a baseline recording" * lacks_baseline
        names = {*vars(noise.tolerances)} - {"exact", "drift", "inclusion_conductivity"}
        if all(map(noise.is_free, names if fit.model.errors.effects is None else names - {"reference"})):
            return cause
        return (
            f"{cause}. Or [tolerances] or --exact rule out an error that the setup does have; allow it, "
            "and renew any prepared file"
        )

    def _wrong_case(self) -> str | None:
        """Flaws can take up most of a wrong geometry, and a lesion the rest, with no misfit to show it."""
        fit, calibration = self.fit, self.calibration
        signs = {
            "sources": "sources" in calibration.sizes,
            "reference": "reference" in calibration.sizes and calibration.reference is None,
            "places": bool(displacement(fit)),
        }
        names = [name for name, shows in signs.items() if shows and not fit.posterior.noise.stated(name)]
        if calibration.before is not None or not fit.lesions or len(names) < 2:  # one uncommon flaw may be real
            return None
        return (
            f"errors in the {' and the '.join(names)} together suggest that the geometry, the fibres or the sources' "
            "formulas are off, which can look like an inclusion; check them, or give a baseline recording"
        )

    def _of_inclusion(self, found: Inclusion) -> Iterator[str]:
        fit, rig = self.fit, self.fit.model.rig
        index = int(np.argmax([lesion.level(found.center[None])[0] for lesion in fit.lesions]))
        name = f"the inclusion at {checks.point_text(found.center, 3)}"
        contribution = fit.prediction.contributions[index]
        reach = region_reach(np.asarray(found.center_covariance))
        if fit.posterior.count is not None and fit.partial_scores[index] < fit.threshold:
            yield f"the position of {name} is undetermined: its signal does not stand out from the errors"
        elif reach > _UNDETERMINED * rig.surface.half_width and not found.artery:  # the artery names its place
            yield f"the position of {name} is undetermined: its 95% region reaches {reach:.2g} from it"
        yield from (f"{name} {warning}" for warning in contribution.warnings)
        if found.wall not in (None, "none"):
            outline = "outline" if rig.surface.dim == 2 else "surface"
            yield f"{name} reaches the wall, so its place and size are rough; the shape command recovers its {outline}"
        if not is_resolved(fit.lesions[index], contribution):
            yield (
                f"{name} is too shallow for this mesh, whose cells are as large as its depth; "
                "use smaller cells ([mesh] size) near it"
            )

    def _blindness(self) -> str | None:
        """Finding nothing says little if the data could not have placed a small inclusion anyway."""
        rig = self.fit.model.rig
        radius, by_depth = typical_radius(rig), np.argsort(rig.depths, kind="stable")
        # Near the boundary anything can be seen, so the deeper candidates stand for most of the domain.
        points = rig.candidates[by_depth[(len(by_depth) * np.linspace(0.4, 0.9, 5)).astype(int)]]
        error = sorted(Sensitivity.at(self.fit, point).position_error(radius) for point in points)[2]
        if 2 * error < _UNDETERMINED * rig.surface.half_width:  # the 95% region reaches about two such errors
            return None
        cause = "the noise and the errors in the setup are" if self.fit.nuisances.sizes else "the noise is"
        return (
            f"{cause} too large for these sources and electrodes: the position of an inclusion of radius {radius:.2g} "
            "would be undetermined in most of the domain, so finding none does not rule one out"
        )


def is_resolved(lesion: Lesion, contribution: Contribution) -> bool:
    """Whether the forward model's spacing is within the lesion's depth."""
    return contribution.spacing <= 0.9 * max(lesion.depth, lesion.radius)
