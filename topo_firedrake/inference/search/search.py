"""A greedy search for the modes that matter, by birth, death, split and merge moves.

It keeps the distinct modes that it meets, and the log evidence decides between them.

Flaws can take up a lesion's signal, and once they have, no single move brings the lesion back. So the search also
climbs with only some of the noise model's optional components allowed. What it finds there are modes like any other.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...errors import ComputationError
from ..lesions.contrast import Z_95
from ..lesions.ellipsoid import Lesion
from ..noise.components import name_of
from ..noise.model import ALL, Allowed
from ..posterior.fit import Fit
from ..posterior.optimiser import PATIENCE, converged, effort_for, optimised
from . import moves
from .moves import OCCAM_WINDOW

# Without a fixed count, the prior ends here: more would be fitting a wrong model.
MOST_LESIONS = 6
# Components that can look like lesions: smooth ones like deep lesions, and outliers like one under the electrodes.
SMOOTH, LOOK_ALIKES = frozenset(["patchiness", "sources", "irregularity"]), frozenset(["patchiness", "loose"])
# A lesion with this z-score that needs no flaw beside it is not compared with patchiness or the electrodes' flaws
# alone. They would need more coefficients than it has parameters, and fitting them is most of the work.
_CERTAIN = 100
# Above this sum of z-scores, a percent of error in the forward model exceeds the noise.
_STRONG = 100
# A fit misses something if the noise seems this many times larger than stated.
_EXCESS = 1.1
# A mesh alone can stretch a round lesion by a few percent. Solves are spent on splitting it from this aspect ratio.
_ELONGATED = 1.1
# So many of the best modes keep their covariances. With a film's pixels, each takes hundreds of megabytes.
_READY = 2


@dataclass
class Search:
    """Hill climbing on the log evidence.

    Attributes
    ----------
    modes : list of Fit
        The distinct ones that were met.
    """

    modes: list[Fit] = field(default_factory=list)
    _climbed: set[tuple[Fit, Allowed]] = field(default_factory=set)
    _flawed: dict[Fit, Fit | None] = field(default_factory=dict)
    _failed: set[object] = field(default_factory=set)

    @property
    def ranked(self) -> list[Fit]:
        """Most probable first, but linearised ones last. If the user fixed the count, only those nearest to it."""
        modes = sorted(self.modes, key=_rank, reverse=True)
        return [fit for fit in modes if _rank(fit).count_match == _rank(modes[0]).count_match]

    def ranked_with(self, unfinished: Sequence[Fit]) -> list[Fit]:
        """The same, or else fits that have not converged but are better already."""
        return max(self.ranked or [*unfinished], [*unfinished], key=lambda fits: _rank(fits[0]))

    def from_nothing(self, empty: Fit) -> list[Fit]:
        """Climb from no lesion: once with the case as stated, and once with any flaws."""
        stated = replace(empty, allowed=frozenset()).calibrated()
        births = () if empty.posterior.count == 0 else moves.births(stated)
        firsts = sorted(filter(None, (self._try(stated, lesions) for lesions in births)), key=_rank, reverse=True)
        is_plain = bool(firsts) and self._with_flaws(firsts[0]) is None
        for rival in () if is_plain else firsts[1:]:  # or the first would beat them by its flaws alone
            if rival.log_evidence > firsts[0].log_evidence - OCCAM_WINDOW:
                self._with_flaws(rival)
        # A count that the user fixed makes a lesion certain too.
        is_certain = is_plain and (not empty.posterior.is_count_free or self._best.scores.sum() > _CERTAIN)
        cheap_flaws = frozenset([*empty.model.constants, "sources", "reference"])
        if empty.posterior.is_count_free or not is_certain:
            self._visit(replace(stated, allowed=cheap_flaws if is_certain else ALL))
        if firsts:
            self._climb(firsts[0], stated.allowed)
        return self.run([])

    def visit(self, starts: Iterable[Fit]) -> list[Fit]:
        """Converge from each start with no move, and return the modes."""
        for start in starts:
            self._visit(start)
        return self.ranked

    def run(self, starts: Iterable[Fit]) -> list[Fit]:
        """Climb from the best of these starts and the modes so far, and return the modes."""
        if len(found := list(filter(None, map(self._visit, starts)))) > 1:
            for fit in sorted(found, key=_rank, reverse=True):  # they are compared only once each has its flaws
                self._with_flaws(fit)
        done = None
        while (best := self._best) is not done and not _is_settled(best, done):
            if best.posterior.needs_solves:  # flaws are weighed against each move, or lesions would stand in for them
                for fit in filter(None, [self._better(best), best]):
                    self._with_flaws(fit)
            else:
                self._climb(best, best.allowed)
            if self._best is best:  # no move is better, but further flaws may be
                self._with_flaws(best)
            # Nor are those. Its own flaws may hide lesions, though, so climb again without them. A search that went
            # before has done that, but not for outliers that only the full equations show.
            if self._best is best:
                untried = frozenset(["loose"]).difference(*(fit.flaws for fit in found))
                for names in [untried] if best.posterior.is_refit else [SMOOTH, LOOK_ALIKES]:
                    if (allowed := _optional_names(best) - names) != _optional_names(best):
                        allowed |= {"irregularity"} - names  # it may take the place of what is left out
                        self._climb(self._visit(replace(best, allowed=allowed).rescaled()), allowed)
            done = best
        return self.ranked

    @property
    def _best(self) -> Fit:
        if not self.modes:
            raise ComputationError(
                "the model could not be solved for any starting guess; check the case's units and mesh"
            )
        return max(self.modes, key=_rank)

    def _climb(self, fit: Fit | None, allowed: Allowed) -> None:
        """Move to better neighbours, and try flaws on each.

        It gives up if a few more gains like the last would not bring it within Occam's window of the best mode.
        """
        while fit is not None and (fit, allowed) not in self._climbed:
            self._climbed.add((fit, allowed))
            if (better := self._better(replace(fit, allowed=allowed))) is None:
                break
            before, fit = fit, better
            self._with_flaws(fit)
            gain, gap = fit.log_evidence - before.log_evidence, self._best.log_evidence - fit.log_evidence
            # Lesions that pass for smooth flaws gain little until the last of them is found.
            is_smooth = _optional_names(self._best) <= {*SMOOTH, *fit.model.constants}
            if _rank(before).count_match == 0 and gap - OCCAM_WINDOW > gain * PATIENCE ** (1 + is_smooth):
                break

    def _better(self, fit: Fit) -> Fit | None:
        """The best neighbour from the first round of moves that has a better one.

        Far below the best mode, only further lesions can close the gap. Where the forward model is rough, other moves
        would only fit its errors; and so would further lesions, beside one that seems to cross the boundary.
        """
        shows_error = bool(fit.variances.outliers) or fit.noise_factor > _EXCESS or fit.scores.sum() > _STRONG
        may_cross = fit.is_pressed and fit.is_rough and fit.model.rig.reverses_on_wall
        if shows_error and may_cross and _rank(fit).count_match == 0:
            return None
        least = _rank(fit)._replace(log_evidence=fit.log_evidence + effort_for(fit).settled)
        is_near = _rank(fit).count_match == 0 and fit.log_evidence > self._best.log_evidence - PATIENCE * OCCAM_WINDOW
        changes, more = self._with_changes(fit), self._with_more(fit)
        # Among free shapes births come first, since no variant can stand in for a missing lesion.
        rounds: list[Iterator[Fit | None]] = [more, changes] if fit.posterior.is_free_form else [chain(changes, more)]
        for found in [*rounds, self._rearranged(fit)] if is_near and not fit.is_rough else [more]:
            if _rank(best := max([fit, *filter(None, found)], key=_rank)) > least:
                return best
        return None

    def _with_flaws(self, fit: Fit) -> Fit | None:
        """Fit again with all components allowed. None if they were, or if that changes nothing or cannot matter."""
        if fit not in self._flawed and fit.allowed is not ALL:
            calibrated = replace(fit, allowed=ALL).calibrated()
            is_same = calibrated.structure == fit.structure and _optional_names(calibrated) == _optional_names(fit)
            is_beaten = replace(calibrated, is_linearised=True).log_evidence < self._best.log_evidence - OCCAM_WINDOW
            self._flawed[fit] = None if is_same or is_beaten else self._visit(calibrated) or fit
        return self._flawed.get(fit)

    def _with_more(self, fit: Fit) -> Iterator[Fit | None]:
        """Births; and splits of faint objects, which may cover two and so leave no place for a birth."""
        if len(fit.lesions) < (MOST_LESIONS if fit.posterior.count is None else fit.posterior.count):
            splits = [moves.splits(fit, index) for index, own in enumerate(fit.lesions) if own.contrast.is_faint]
            yield from (self._try(fit, lesions) for lesions in chain(moves.births(fit), *splits))

    def _with_changes(self, fit: Fit) -> Iterator[Fit | None]:
        """Deaths, and variants of each lesion. They are first judged by a linear step, which mostly spares a fit."""
        for index in range(len(fit.lesions)) if fit.posterior.is_count_free else ():
            with suppress(ComputationError):
                yield self._death(fit, index)
        for lesions in moves.variants(fit):
            with suppress(ComputationError):
                yield self._known(fit, lesions) or self._variant(fit, lesions)

    def _death(self, fit: Fit, index: int) -> Fit | None:
        others, least = replace(fit.remainders[index], is_linearised=True), fit.log_evidence - OCCAM_WINDOW
        # The evidence varies with the point about which unknowns are linearised, so a faint lesion must also beat no
        # lesion from its own point. The flaws that take its place have higher orders, which only a calibration finds.
        if fit.model.errors.unknowns and not others.lesions and fit.scores[0] < _CERTAIN:
            return self._keep(max(fit.remainders[index], converged(fit.remainders[index], least), key=_rank))
        if others.log_evidence <= least:
            return None
        known = self._known(fit, others.lesions)
        if known is not None and others.log_evidence > known.log_evidence + OCCAM_WINDOW:  # under other flaws
            return self._visit(fit.adapted(others.lesions).rescaled())
        return self._try(fit, others.lesions)

    def _variant(self, fit: Fit, lesions: Sequence[Lesion]) -> Fit | None:
        if _is_promising(trial := replace(fit.adapted(lesions), is_linearised=True), fit):
            return self._visit(replace(trial, is_linearised=False))
        if len(trial.scales) > len(fit.scales):
            self._keep(trial)  # it widens the error bars, by its probability
        return None

    def _rearranged(self, fit: Fit) -> Iterator[Fit | None]:
        proposals = list(moves.merges(fit)) if fit.posterior.is_count_free else []
        for index, lesion in enumerate(fit.lesions):
            may_be_two = _is_elongated(fit, lesion) or _is_irregular(fit, index) or fit.misfit > _EXCESS
            has_room = fit.posterior.is_count_free and len(fit.lesions) < MOST_LESIONS
            if may_be_two and has_room and not lesion.is_free_form:
                proposals += moves.splits(fit, index)
            if not fit.posterior.is_refit:
                proposals += moves.births(fit.remainders[index])
            proposals += moves.slides(fit, index)
        yield from (self._try(fit, lesions) for lesions in proposals)

    def _try(self, parent: Fit, lesions: Sequence[Lesion]) -> Fit | None:
        """The mode that these lesions lead to, from the parent's nuisance parameters."""
        proposal = parent.allowed, tuple((*own.center, own.radius, *_kind(own)) for own in lesions)
        with suppress(ComputationError):
            found = self._known(parent, lesions)
            if found or (proposal not in self._failed and (found := self._visit(parent.adapted(lesions)))):
                return found
        self._failed.add(proposal)
        return None

    def _visit(self, start: Fit) -> Fit | None:
        """Converge to a mode, and keep it. A lesion that fades is dropped.

        None if the prior rules the mode out, unless no other is known yet. The search then needs it to go on from.
        """
        fit = optimised(start, is_first=True)
        if (hidden := fit.hidden_index) is not None:
            return self._try(fit, fit.without(hidden).lesions)
        known = self._known(fit, fit.lesions)
        if known and known.allowed == fit.allowed and known.log_evidence > fit.log_evidence - OCCAM_WINDOW:
            return known
        alike = [
            own
            for own in self.modes
            if _rank(own).count_match == _rank(fit).count_match and _uses_only(own, fit.allowed)
        ]
        fit = converged(fit, max((own.log_evidence for own in alike), default=-math.inf) - OCCAM_WINDOW)
        if (faded := fit.undetectable_index) is not None:
            return self._try(fit, fit.without(faded).lesions)
        return None if fit.is_ruled_out and not all(own.is_ruled_out for own in self.modes) else self._keep(fit)

    def _keep(self, fit: Fit) -> Fit:
        """Of two fits at one mode, the better stands for it."""
        twins = [own for own in self.modes if own.structure == fit.structure and _has_lesions_at(own, fit.lesions)]
        best = max([*twins, fit], key=_rank)
        self.modes = [*(own for own in self.modes if own not in twins), best]
        for own in [*twins, *sorted(self.modes, key=_rank)[:-_READY]]:
            if own is not best:
                own.release()
        return best

    def _known(self, parent: Fit, lesions: Sequence[Lesion]) -> Fit | None:
        """The best mode so far with such lesions, among those that the parent's components could lead to."""
        found = (own for own in self.modes if not own.is_linearised and _has_lesions_at(own, lesions))
        found = (own for own in found if _uses_only(own, parent.allowed) and _uses_only(parent, own.allowed))
        return max(found, key=_rank, default=None)


class _Rank(NamedTuple):
    """Modes are compared by these in turn."""

    count_match: int  # 0 unless the user fixed another count, and then minus the difference
    is_fitted: bool  # a mode that is only linearised cannot lead
    log_evidence: float


def _rank(fit: Fit) -> _Rank:
    count = fit.posterior.count
    return _Rank(0 if count is None else -abs(len(fit.lesions) - count), not fit.is_linearised, fit.log_evidence)


def _is_settled(best: Fit, before: Fit | None) -> bool:
    """Whether the last round of solves gained too little for another."""
    if before is None or not best.posterior.needs_solves or len(best.lesions) != len(before.lesions):
        return False
    return best.log_evidence < before.log_evidence + effort_for(best).settled


def _is_promising(variant: Fit, fit: Fit) -> bool:
    """Whether it beats the fit. Without solves, also whether it may gain more than a linear step can show."""
    # A fit by solves stops short of its mode. What is left to gain there is no merit of the variant.
    if variant.log_evidence > (replace(fit, is_linearised=True) if fit.posterior.needs_solves else fit).log_evidence:
        return True
    if fit.posterior.needs_solves or len(variant.scales) < len(fit.scales):
        return False
    is_far = variant.step @ variant.normal_equations[1] > Z_95**2 and np.abs(variant.step / variant.scales).max() > 1
    pairs = enumerate(zip(variant.lesions, fit.lesions, strict=True))
    return bool(is_far) or any(new is not old and _is_irregular(fit, index) for index, (new, old) in pairs)


def _is_elongated(fit: Fit, lesion: Lesion) -> bool:
    lengths = lesion.axes[0]
    return bool(lengths[0] > _ELONGATED * lengths[-1]) if fit.posterior.needs_solves else not lesion.is_round


def _is_irregular(fit: Fit, index: int) -> bool:
    return f"irregularity {index}" in fit.variances.values


def _optional_names(fit: Fit) -> frozenset[str]:
    """Those of its components that a climb may forbid."""
    # Where solves are expensive, lesions are never made to stand in for a shape.
    is_irregular = not fit.posterior.needs_solves and "irregularity" in map(name_of, fit.variances.values)
    return frozenset({*fit.flaws, "irregularity"} if is_irregular else fit.flaws)


def _uses_only(fit: Fit, allowed: Allowed) -> bool:
    return all(name in allowed for name in _optional_names(fit))


def _kind(lesion: Lesion) -> tuple[bool, ...]:
    return lesion.is_round, lesion.contrast.is_free, lesion.contrast.is_better, lesion.contrast.is_faint


def _has_lesions_at(fit: Fit, lesions: Sequence[Lesion]) -> bool:
    """Whether each of its lesions has one of these of the same kind, within a standard deviation or half a radius."""

    def is_same(index: int, other: Lesion) -> bool:
        ours, (center, covariance) = fit.lesions[index], fit.center(index)
        if _kind(ours) != _kind(other):
            return False
        offset = center - other.center
        return math.hypot(*offset) < ours.radius / 2 or offset @ np.linalg.solve(covariance, offset) < 1

    if len(lesions) != len(fit.lesions):
        return False
    matches = np.array([[is_same(index, own) for own in lesions] for index in range(len(lesions))], bool)
    return not len(lesions) or bool(matches.any(axis=0).all() and matches.any(axis=1).all())
