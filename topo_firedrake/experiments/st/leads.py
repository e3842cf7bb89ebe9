"""The leads of an electrocardiogram, as sums of the electrodes' potentials."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.matching import Matcher, listed
from ...model.measurements import Measurements

# Heads the standard errors of a table's levels.
ERRORS = "st_error"
LIMBS = ("RA", "LA", "LL")
# Einthoven's and Goldberger's, as weights of the limbs. Every other lead is one electrode less the limbs' mean.
_LIMB_LEADS = {
    "I": (-1, 1, 0),
    "II": (-1, 0, 1),
    "III": (0, -1, 1),
    "aVR": (1, -0.5, -0.5),
    "aVL": (-0.5, 1, -0.5),
    "aVF": (-0.5, -0.5, 1),
    "-aVR": (-1, 0.5, 0.5),
}
_CHEST = [f"V{number}" for number in range(1, 7)]
_FURTHER = re.compile(r"v\dr?")
TWELVE = [*list(_LIMB_LEADS)[:6], *_CHEST]
# A lead may differ from what the others imply by the first number, in mV, and by this many times the stated noise.
_CONTRADICTION, _BY_NOISE = 0.05, 4
# In mV: no level is known better, so an error of 0 does not outweigh the other leads without bound.
_FINEST = 1e-4
# Leads are named as suspects if their standardised residual, squared, has this share of the largest.
_SUSPECT = 0.99
# A singular value below this share of the largest is rounding.
_RANK = 1e-10


@dataclass(frozen=True, eq=False)
class Leads(Measurements):
    """A row for each lead, whose name is among the `electrodes`. Its `points` play no part."""

    @classmethod
    def named(cls, labels: Sequence[str], values: np.ndarray | None, name: str) -> "Leads":
        return cls(np.zeros((len(labels), 3)), {} if values is None else {"st": values}, np.array(labels), name)

    @property
    def labels(self) -> list[str]:
        return np.asarray(self.electrodes).tolist()

    def _places(self) -> dict[str, np.ndarray]:
        return {"lead": np.asarray(self.electrodes)}


def _plain(label: str) -> str:
    return re.sub(r"^lead|[\s_]", "", unicodedata.normalize("NFKC", label).casefold()).replace("−", "-")


def standard_name(channel: str) -> str:
    """A device's name for a lead, such as AVR or ECG V1, in the usual spelling. Any other name stays as it is."""
    plain = _plain(re.sub(r"^(?:ECG|EKG)[\s_:-]*|[\s_-]+(?:ECG|EKG|REF|WCT)$", "", channel, flags=re.IGNORECASE))
    names = {name.casefold(): name for name in (*_LIMB_LEADS, *_CHEST)}
    # MLII is II with its electrodes on the trunk, as the generic body has them; and DII is its French name.
    return names.get(re.sub(r"^(?:ml|d)(?=i+$)", "", plain), plain.upper() if _FURTHER.fullmatch(plain) else channel)


def _limb_weights(label: str) -> tuple[float, ...] | None:
    return next((weights for name, weights in _LIMB_LEADS.items() if name.casefold() == _plain(label)), None)


def are_leads(labels: Sequence[str], layout: Measurements | None, is_headed_lead: bool) -> bool:
    """V1 to V6 alone could be electrodes. They are leads under that heading, if the limbs' places are known."""
    matcher = None if layout is None else Matcher(layout)
    if any(_limb_weights(label) and not (matcher and matcher.knows(label)) for label in labels):
        return True
    is_chest = all(_FURTHER.fullmatch(_plain(label)) for label in labels)
    return is_headed_lead and is_chest and matcher is not None and all(map(matcher.knows, LIMBS))


def is_standard(layout: Measurements) -> bool:
    """Whether these are the electrodes of the twelve leads. The right leg's reads nothing."""
    labels = [] if layout.electrodes is None else layout.electrodes.tolist()
    return set(map(_plain, labels)) - {"rl"} == set(map(_plain, [*LIMBS, *_CHEST]))


def weights_of(leads: Leads, layout: Measurements | None) -> np.ndarray:
    """The matrix that takes the layout's potentials to these leads."""
    if layout is None:
        raise InputError(
            "leads need their electrodes' places; name a table of RA, LA, LL and V1 to V6 as [electrodes] file, "
            'or on the generic torso give layout = "12-lead"'
        )
    matcher, weights = Matcher(layout), np.zeros((len(leads.labels), len(layout.points)))
    for row, label in zip(weights, leads.labels, strict=True):
        limbs = _limb_weights(label)
        pairs = zip(LIMBS, limbs, strict=True) if limbs else [(_plain(label), 1), *((own, -1 / 3) for own in LIMBS)]
        for name, weight in (pair for pair in pairs if pair[1]):
            if (index := matcher.rows_of([name])[0]) < 0:
                raise InputError(
                    f"the lead {label!r:.40} needs the electrode {name.upper()!r:.40}, which {layout.name} lacks; "
                    f"add it, or use the leads {', '.join(TWELVE)}"
                )
            row[index] += weight
    return weights


def potentials_of(leads: Leads, weights: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The minimum-norm potentials that give the leads, with NaN for unused electrodes; and a basis of the null space.

    Raises InputError if the leads contradict each other.
    """
    values = leads.values["st"]
    labels, weights, values = (np.asarray(own)[~np.isnan(values)] for own in (leads.labels, weights, values))
    is_used = weights.any(axis=0)
    left, singular, right = np.linalg.svd(weights[:, is_used])
    rank = np.linalg.matrix_rank(weights)
    # Each lead less what the others imply: its residual over its share of the redundancy.
    redundancies = np.sum(left[:, rank:] ** 2, axis=1).round(12)
    gaps = np.abs(left[:, rank:] @ (values @ left[:, rank:])) / np.where(redundancies > 0, redundancies, np.inf)
    if (is_off := gaps > _CONTRADICTION + _BY_NOISE * noise).any():
        suspects = labels[is_off & (gaps**2 * redundancies > _SUSPECT * np.max(gaps**2 * redundancies))]
        raise InputError(
            f"the limb leads contradict each other by {gaps[is_off].max():.2g} mV, most of all {listed(suspects)}: "
            "III must be II - I, aVR -(I + II)/2, aVL I - II/2 and aVF II - I/2. Check the labels, signs and units, "
            "or keep I and II alone"
        )
    potentials, open_rows = np.full(len(is_used), np.nan), np.zeros((len(right) - rank, len(is_used)))
    potentials[is_used], open_rows[:, is_used] = values @ left[:, :rank] / singular[:rank] @ right[:rank], right[rank:]
    return potentials, open_rows


def weighted_potentials(leads: Leads, weights: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By weighted least squares; and how one standard error of each lead moves them, as (leads, electrodes).

    Six limb leads come from two measurements, so their errors are scaled to count as those two.
    """
    is_read = ~np.isnan(leads.values["st"])
    values, weights, errors = leads.values["st"][is_read], weights[is_read], np.maximum(errors[is_read], _FINEST)
    inverse = np.linalg.pinv(weights / errors[:, None], _RANK)
    leverages = np.diag(weights @ np.linalg.pinv(weights, _RANK))
    return np.where(weights.any(axis=0), inverse @ (values / errors), np.nan), (inverse / np.sqrt(leverages)).T
