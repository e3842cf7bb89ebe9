"""The estimator as experiments call it: search with a cheap forward model, and finish with a full one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.case import Noise
from ..model.measurements import Measurements
from ..model.results import Resolution
from ..model.tissue import Tissue
from ..model.tolerances import Tolerances
from .forward import ForwardModel, FullModel
from .lesions.contrast import STATED, Contrast
from .lesions.ellipsoid import Lesion
from .noise.model import NoiseModel
from .posterior.count import FALSE_ALARM_RATE
from .posterior.fit import Fit, Posterior
from .posterior.optimiser import PATIENCE
from .recording import Recording, match_samples
from .results.calibration import Calibration
from .results.clusters import Clusters
from .results.resolution import resolution_of
from .results.result import Estimate, Sampled, cleaned
from .results.warnings import CONFIDENT
from .search import moves
from .search.sampling import populations_of
from .search.search import LOOK_ALIKES, SMOOTH, Search

# Readings were averaged to zero if each source's mean is below this share of what noise alone would leave.
_AVERAGED = 0.003


@dataclass(frozen=True)
class Assumptions:
    """What a case and its user say before the data.

    Attributes
    ----------
    noise : Noise or None
        None if it is to be estimated.
    tolerances : Tolerances
    contrast : Contrast
        The prior on each lesion's.
    rate : float
        The share of healthy recordings that may raise an alarm.
    count : int or None
        The number of lesions, if it is known.
    own_prior : callable or None
        If lesions are no ellipsoids anywhere, but follow a prior of the experiment's own: takes the fit with no
        lesion to the whole posterior.
    """

    noise: Noise | None
    tolerances: Tolerances
    contrast: Contrast = STATED
    rate: float = FALSE_ALARM_RATE
    count: int | None = None
    own_prior: Callable[[Fit], Sampled] | None = None

    @classmethod
    def of(
        cls, tissue: Tissue, noise: Noise | None, tolerances: Tolerances, rate: float, count: int | None = None
    ) -> "Assumptions":
        """With the prior on the contrast that follows from a case's tissue and tolerances."""
        return cls(noise, tolerances, Contrast.of(tissue, tolerances.of("inclusion_conductivity")), rate, count)

    def posterior(self, model: ForwardModel, recording: Recording) -> Posterior:
        """What they and this recording say together."""
        noise = NoiseModel(model, recording, self.noise, self.tolerances)
        return Posterior(noise, self.contrast, self.rate, self.count, own_prior=self.own_prior)


def search_cheaply(
    model: ForwardModel,
    data: Measurements,
    baseline: Measurements | None,
    assumptions: Assumptions,
    before: Calibration | None = None,
) -> Estimate:
    """Find the modes of the posterior over small lesions; or for a `BatchModel`, sample it over lesions of any size.

    Parameters
    ----------
    model : ForwardModel
        One whose predictions need no solve.
    data, baseline : Measurements
        At the rig's samples. The baseline is of the same body when healthy, if there is one.
    assumptions : Assumptions
    before : Calibration, optional
        What the baseline showed, if the model has been calibrated on it already.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        If there are too few readings.
    """
    posterior, alone, given = assumptions.posterior(model, Recording.of(model, data, baseline)), None, before
    usable = np.count_nonzero(posterior.noise.recording.repeats)
    if usable < (needed := (model.rig.surface.dim + 1) * (assumptions.count or 1) + (assumptions.noise is None)):
        cause = f"{usable} usable readings cannot fix a position and a size"
        raise InputError(f"{data.name}: {cause}; at least {needed} are needed")
    if baseline is not None and before is None:
        alone = assumptions.posterior(model, Recording.of_baseline(model, baseline))
        healthy = _modes(replace(alone, count=0))[0]
        before = Calibration.of(healthy)
        posterior = replace(posterior, noise=posterior.noise.after(healthy.model, healthy.nuisances))
    found = _estimate(posterior, before)
    if _has_unseen_average(data, found.fit):
        averaged = replace(assumptions, tolerances=replace(assumptions.tolerances, reference=True))
        return search_cheaply(model, data, baseline, averaged, given)
    if alone is not None and before is not None and _may_be_swapped(found):
        other = _estimate(replace(alone, count=None)).explanations[0]
        if other.inclusions and other.probability > CONFIDENT:
            return replace(found, before=replace(before, suspect=other.inclusions[0].center))
    return found


def search_fully(
    found: Estimate, model: FullModel, *, has_outlines: bool, watch: Callable[[Estimate], None] | None = None
) -> Estimate:
    """Search again with the full equations, from the explanations that matter.

    Parameters
    ----------
    found : Estimate
        From `search_cheaply`.
    model : FullModel
        In the same stated tissue, and for the same rig.
    has_outlines : bool
        Whether the lesions go on from ellipsoids to any shape.
    watch : callable, optional
        Gets the best estimate so far after each solve, and may raise.

    Returns
    -------
    Estimate
        It is `found` itself, with no solve, if that has no lesion and no sign of one.
    """
    if not (found.fit.lesions or len(_worth_solves(found)) > 1 or reaches_wall(found)):
        return replace(found, has_outlines=has_outlines)
    posterior = replace(found.posterior, noise=replace(found.posterior.noise, stated_model=model), is_refit=True)
    search, latest = Search(), list[Fit]()

    def solved(fit: Fit) -> None:
        if not latest or fit.variances is not latest[0].variances or fit.cost < latest[0].cost:
            latest[:] = [fit]
        if watch is not None:
            watch(Estimate(search.ranked_with(latest), found.before, has_outlines))

    posterior = replace(posterior, watch=solved)
    starts = list(_starts(found))
    if has_outlines:  # a free shape keeps the axes of its ellipsoid, so those are fitted first
        ellipsoids = Search().visit(own.stretched().fit(posterior) for own in starts if own.lesions)
        ellipsoids = [own for own in ellipsoids if not own.has_opposites_overlapping]  # they cancel, and never part
        healthy = [own for own in starts if not own.lesions]
        starts = list(_starts(Estimate(ellipsoids or found.modes)))
        if (first := starts[0]).like.flaws - (plain := _plain_flaws(first.like)):  # they may stand in for the shape
            starts.append(first._replace(flaws=plain))
        starts += healthy
        posterior = replace(posterior, is_free_form=True)
    modes = search.run(own.fit(posterior) for own in starts)
    # Each fit holds `solved`. Through these it would keep all others, and itself, until a full garbage collection.
    search, latest = Search(), []
    return Estimate(modes, found.before, has_outlines)


def reaches_wall(found: Estimate) -> bool:
    """Whether a lesion may cross the boundary."""
    return any(own.is_pressed for own in found.fit.lesions) or _may_be_on_wall(found.fit)


def map_resolution(
    model: ForwardModel,
    layout: Measurements,
    assumptions: Assumptions,
    radius: float | None,
    is_read: np.ndarray | bool = True,
) -> Resolution:
    """What the rig can see under the stated noise and tolerances.

    Parameters
    ----------
    model : ForwardModel
        One whose predictions need no solve.
    layout : Measurements
        The samples, with their electrodes' labels. Its readings play no part.
    assumptions : Assumptions
    radius : float or None
        Of the lesion to be placed. Default: a small one for this domain.
    is_read : array (sources, samples) of bool, optional
        Which readings are taken. Default: all.

    Returns
    -------
    Resolution
    """
    healthy = dict(zip(model.rig.sources, model.healthy[:, match_samples(model.rig, layout)], strict=True))
    recording = Recording.of(model, replace(layout, values=healthy), None)
    zeros = np.zeros_like(recording.signal)
    recording = replace(recording, signal=zeros, repeats=zeros + is_read, rounding=zeros)
    return resolution_of(assumptions.posterior(model, recording).empty(), radius)


def _modes(posterior: Posterior) -> list[Fit]:
    return Search().from_nothing(posterior.empty())


def _estimate(posterior: Posterior, before: Calibration | None = None) -> Estimate:
    if posterior.own_prior:
        sampled = posterior.own_prior(posterior.empty())
        return Estimate([own.modes[0] for own in sampled.explanations], before, sampled=sampled)
    if not posterior.is_sampled:
        return Estimate(_modes(posterior), before)
    populations = populations_of(posterior.empty())
    return Estimate([own.fit() for own in populations], before, sampled=Clusters(populations))


def _may_be_on_wall(fit: Fit) -> bool:
    """Whether the main signal may be from the wall: a lesion is pressed against it, or outliers lie side by side."""
    outliers = list(fit.variances.outliers)
    is_lump = np.isin(fit.model.rig.neighbours[outliers], outliers).sum() > 2
    is_pressed = fit.is_pressed and fit.model.rig.reverses_on_wall  # or else the lesion that was fitted is a fair start
    return bool(fit.posterior.count != 0 and (is_pressed or (is_lump and not fit.is_rough)))


def _worth_solves(found: Estimate) -> list[Fit]:
    """The leading mode of each listed explanation.

    A rough model's evidence is rough too. So if none has a lesion, the rival is the best rough mode; and a rough first
    one that has no rival gets the next from a wider window.
    """
    first, *rivals = (own.modes[0] for own in found.listed)
    if not any(own.lesions for own in [first, *rivals]):
        rivals = [own for own in found.modes if own.is_rough][:1]
    elif first.is_rough and not rivals:
        near = (own for own in found.modes if own.log_evidence > first.log_evidence - PATIENCE * moves.OCCAM_WINDOW)
        rivals = [own for own in near if own.lesions and not _is_nested(first, own)][:1]
    # Births and deaths reach the rivals that only add lesions to the first, or lack some.
    return [first, *(own for own in rivals if not (first.lesions and own.lesions and _is_nested(first, own)))]


class _Start(NamedTuple):
    """Where a search with the full equations begins."""

    like: Fit  # whose nuisance parameters it takes over
    lesions: list[Lesion]
    flaws: set[str]  # those that it may have

    def stretched(self) -> "_Start":
        return self._replace(lesions=[own.stretched() for own in self.lesions])

    def fit(self, posterior: Posterior) -> Fit:
        empty = replace(posterior.empty(self.like), allowed=frozenset({*self.flaws, "irregularity"}))
        return empty.adapted([posterior.lesion(own) for own in self.lesions]).rescaled()


def _starts(found: Estimate) -> Iterator[_Start]:
    """One for each explanation that is worth solves, and one on the wall if the main signal may come from there."""
    for fit in _worth_solves(found):
        lesions, names, plain = list(_trusted(fit)), fit.nuisances.names, _plain_flaws(fit)
        is_on_wall = fit is found.fit and not fit.posterior.needs_solves and _may_be_on_wall(fit)
        if is_on_wall:
            others = [own for own in lesions if own.depth > 2 * own.radius]
            others = others[: (fit.posterior.count or len(others) + 1) - 1]
            on_wall = moves.on_wall(fit.posterior, fit.measured - fit.variances.effect(*plain))
            yield _Start(fit, [on_wall, *others], plain)
        # Some flaws may only have made up for the cheap model's errors. The search adds them again if they are real.
        names = names - SMOOTH - LOOK_ALIKES if fit.is_rough else names
        yield _Start(fit, lesions, plain if lesions and is_on_wall else names)


def _plain_flaws(fit: Fit) -> set[str]:
    """Those that change all readings alike, and so cannot pass for a part of a lesion."""
    return {*fit.model.constants, *{"reference", "onset"} & fit.nuisances.names}


def _is_nested(first: Fit, second: Fit) -> bool:
    """Whether the lesions of one all have their centres in or beside those of the other."""
    fewer, more = sorted([first.lesions, second.lesions], key=len)
    return all(any(theirs.level(ours.center[None])[0] > -1 for theirs in more) for ours in fewer)


def _trusted(fit: Fit) -> Iterator[Lesion]:
    """Its lesions, without the stretch and the contrast that only make up for a cheap model's errors."""
    for lesion, own in zip(fit.lesions, fit.prediction.contributions, strict=True):
        yield fit.posterior.typical_ball(lesion) if own.is_rough else lesion


def _may_be_swapped(found: Estimate) -> bool:
    """Whether the baseline may have the lesion, which passes for patchiness or outliers, or leaves a negative score."""
    fit = found.fit
    if fit.lesions or LOOK_ALIKES & (fit.nuisances.names | fit.posterior.noise.before.names):
        return not fit.lesions
    lowest = found.diagnostics.residual.scan.scores(fit.residual).min() / fit.noise_factor
    return bool(-lowest > fit.threshold)


def _has_unseen_average(data: Measurements, fit: Fit) -> bool:
    """Whether the data were read against their average, where that of healthy tissue is zero anyway.

    They then lack only the lesions' own mean, for which another contrast and size can make up.
    """
    noise = fit.posterior.noise
    if not fit.lesions or "reference" in fit.nuisances.sizes or noise.tolerances.of("reference") is not None:
        return False
    readings = data.table(list(data.values))
    by_chance = np.sqrt(np.nanmean((cleaned(fit) - fit.prediction.signal) ** 2) / readings.shape[1])
    return bool(np.abs(np.nanmean(readings, axis=1)).max() < _AVERAGED * by_chance)
