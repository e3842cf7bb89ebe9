"""What a result says of the flaws: the calibrated tissue, each flaw's size, and the electrodes left out."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...model import checks
from ...model.warnings import Doubt, Misfit, doubts
from ..noise.components import name_of
from ..posterior.fit import Fit

_SIZED = ("patchiness", "sources", "gains", "places", "offsets", "reference")
# These are listed only where they show, since only some experiments have them.
_RARE = ("kinetics", "contacts", "skew")
# A flaw of more than this many stated tolerances is more than chance: one of many draws, or a single one.
_BEYOND_SPREAD, _BEYOND_DRAW = 2, 3
# A constant that is off by this factor, or another flaw beyond these sizes, is more likely a mistake in the case.
_FAR_OFF, _LARGE = 1.6, {"patchiness": 0.1, "sources": 0.2, "gains": 0.12}
# A reference's own readings are zero to this share of what is subtracted, which leaves room for gains and noise.
_ZERO = 0.03
# Within this level of a lesion's surface, a reading shows corners that the lesion rounds off.
_EDGE = 0.3
# An outlier is reported as loose if its own error is this many times a typical reading's.
_LOOSE = 2
# A warning names this many electrodes.
_NAMED = 8

Electrode = Mapping[str, object]


@dataclass(frozen=True, eq=False)
class Calibration:
    """What one recording shows of its rig and its tissue. With a baseline, these are the changes since.

    Attributes
    ----------
    stated, constants : mapping of str to float
        The tissue's constants before and after the fit.
    errors : mapping of str to float
        The standard errors of the logarithms of those that were calibrated.
    sizes : mapping of str to float
        The standard deviation of each flaw that is significant, in the unit of its tolerance.
    loose : sequence of Electrode
        Those that were left out as outliers.
    reference : Electrode, "average" or None
        What the readings turn out to be taken against.
    stated_reference : str or None
        The case's, if the data's labels can confirm it.
    tolerances : mapping of str to float
        As stated, for each key of `errors` and `sizes`.
    before : Calibration or None
        The baseline's.
    suspect : array (dim,) or None
        Where a baseline seems to have an inclusion.
    at_bound : collection of str
        The flaws that the data would make larger than they may be.
    """

    stated: Mapping[str, float]
    constants: Mapping[str, float]
    errors: Mapping[str, float]
    sizes: Mapping[str, float]
    loose: Sequence[Electrode]
    reference: Electrode | str | None
    stated_reference: str | None
    tolerances: Mapping[str, float]
    before: "Calibration | None"
    suspect: np.ndarray | None = None
    at_bound: Collection[str] = ()

    @classmethod
    def of(cls, fit: Fit, before: "Calibration | None" = None) -> "Calibration":
        """From a mode's nuisance parameters."""
        flaws, stated = fit.nuisances, fit.posterior.noise
        errors, recording = flaws.errors, stated.recording
        sizes = {name: size for name, size in flaws.sizes.items() if name in _SIZED + _RARE}
        reference = _reference(fit) if before is None and "reference" in sizes else None
        tolerances = {name: stated.stated(name) for name in (*errors, *sizes) if name != "reference"}
        loose = [recording.electrode(sample) for sample in loose_samples(fit)]
        # Rounding hides what the way there and back leaves of a constant that stays as stated.
        first, last = (
            {name: float(f"{value:.12g}") for name, value in own.constants.items()}
            for own in (stated.stated_model, fit.model)
        )
        label, labels = stated.tolerances.reference, recording.data.electrodes
        can_confirm = before is None and labels is not None and (reference is not None or label in labels)
        named = label if can_confirm and isinstance(label, str) else None
        at_bound = set(map(name_of, fit.variances.at_bound))
        return cls(first, last, errors, sizes, loose, reference, named, tolerances, before, at_bound=at_bound)

    def error(self, name: str) -> float:
        """Of a constant's logarithm, with that at the baseline."""
        return math.hypot(self.errors.get(name, 0), self.before.error(name) if self.before else 0)

    def details(self) -> dict[str, object]:
        """Its keys in a result."""
        first = self.before or self
        details: dict[str, object] = {
            "tissue": dict(self.constants),
            "tissue_error": {
                name: self.error(name) * value for name, value in self.constants.items() if self.error(name)
            },
            "flaws": dict.fromkeys(_SIZED, 0.0) | dict(first.sizes),
            "reference": first.reference,
            "left_out": [*(self.before.loose if self.before else ()), *self.loose],
        }
        if self.before is None:
            return details
        changes = {name: value / self.stated[name] - 1 for name, value in self.constants.items()}
        # What a baseline leaves of a reference is the signal there, and no change of the rig.
        sizes = {name: self.sizes.get(name, 0.0) for name in _SIZED if name != "reference" or name not in first.sizes}
        return {**details, "drift": changes | sizes}

    def warnings(self) -> list[str]:
        """Of electrodes left out, and of flaws that are too large to be trusted. The baseline's come first."""
        found = [] if self.before is None else self.before.warnings()
        if self.loose:
            found.append(
                f"left out as loose or dead, since no model fits their readings in {self.loose[0]['data']}: "
                f"{electrode_names(self.loose)}. Check their contact, and their positions in the table"
            )
        return [*found, *doubts(self._doubts())]

    def _doubts(self) -> Iterator[str]:
        since = " since the baseline" * bool(self.before)
        if self.suspect is not None:
            yield (
                f"the baseline itself seems to have an inclusion at {checks.point_text(self.suspect, 3)}, and only "
                "changes since then were looked for; check that it is of healthy tissue, and not swapped with the data"
            )
        label = self.reference["electrode"] if isinstance(self.reference, Mapping) else self.reference
        if self.stated_reference not in (None, label):
            yield (
                f"the stated reference is {self.stated_reference}, but the data point to "
                f"{'the average' if label == 'average' else label or 'none of the labels'}; check the table's labels"
            )
        for name, value in self.constants.items():
            log, tolerance = abs(math.log(value / self.stated[name])), self.tolerances.get(name)
            change = f"the data put the {name} at {value:.4g}, not {self.stated[name]:.4g}{since}"
            if log > math.log(_FAR_OFF) + _BEYOND_DRAW * self.errors.get(name, 0):
                yield f"{change}, which is too far off for natural variation; check the units, the sources and [tissue]"
            elif tolerance and log > _BEYOND_DRAW * tolerance:
                yield (
                    f"{change}, which is far outside a tolerance of {100 * tolerance:.3g}%; "
                    "check [tissue], or allow more in [tolerances]"
                )
        for name, size in self.sizes.items():
            # An experiment may bound a flaw well below a large one, which any inclusion with corners then reaches.
            is_at_bound = name in self.at_bound and size >= _LARGE.get(name, 0)
            if is_at_bound or size > _LARGE.get(name, math.inf):
                amount = f"{size:.0%}" if name in (*_LARGE, "kinetics") else f"{size:.2g}"
                text = (
                    f"the data need an error of {amount} in "
                    f"{name!r}{since}{', the most that is allowed for' * is_at_bound}"
                )
                yield (Misfit if is_at_bound else Doubt)(
                    f"{text}. So large an error is only roughly corrected, and may really be a large inclusion or a "
                    "mistake in the case; check the geometry and the sources"
                )
            elif size > _BEYOND_SPREAD * (self.tolerances.get(name) or math.inf):
                yield (
                    f"the data show an error of {size:.2g} in {name!r}, well above the stated tolerance; "
                    "check [tolerances]"
                )


def loose_samples(fit: Fit) -> list[int]:
    """The outliers, but for those that are only a little noisier than the rest, or that see a lesion's very edge."""
    covariance, samples = fit.covariance, fit.model.rig.samples
    least = _LOOSE**2 * np.sort(covariance.diagonal[covariance.is_read])[covariance.count // 2]
    at_edge = [np.abs(lesion.level(samples)) < _EDGE for lesion in fit.lesions if lesion.may_cross]
    is_loose = ~np.any([np.zeros(len(samples), bool), *at_edge], axis=0)
    return sorted(at for at, variance in fit.variances.outliers.items() if is_loose[at] and variance > least)


def electrode_name(electrode: Electrode) -> str:
    place = f"row {electrode['row']}" if electrode["line"] is None else f"line {electrode['line']}"
    return place if electrode["electrode"] is None else f"{electrode['electrode']} ({place})"


def electrode_names(electrodes: Sequence[Electrode]) -> str:
    return ", ".join(map(electrode_name, electrodes[:_NAMED])) + ", and others" * (len(electrodes) > _NAMED)


def _reference(fit: Fit) -> Electrode | str | None:
    """The electrode that reads zero for every source, or "average" if the mean does."""
    recording = fit.posterior.noise.recording
    alive, readings = recording.repeats > 0, recording.signal + fit.posterior.model.healthy
    alive[:, list(fit.variances.outliers)] = False
    least = _ZERO * np.linalg.norm(fit.nuisances.reference)
    lengths = np.where(alive.all(axis=0), np.linalg.norm(readings, axis=0), np.inf)
    mean = np.linalg.norm(np.sum(readings * alive, axis=1) / np.maximum(alive.sum(axis=1), 1))
    if min(mean, lengths.min()) > least:
        return None
    return "average" if mean < lengths.min() else recording.electrode(int(lengths.argmin()))
