"""The variance components of a recording: its noise, the experiment's flaws, and the forward model's discrepancy.

A key is a name and then any variant, as in "gains after". A flaw's name is that of its tolerance.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from weakref import WeakKeyDictionary

import numpy as np

from ...limits import TINY
from ...model.case import Noise
from ..forward import Effect, ErrorTerms, ForwardModel, FullModel, Prediction, Rig
from ..lesions.ellipsoid import Lesion
from .reml import Component, Kind

# No reading counts as quieter than one at this fraction of its source's peak, or a zero crossing would rule the fit.
_QUIETEST = 0.05
# A flaw's standard deviation is at most this, or else it could explain anything. The tissue's constants have a
# logarithm's, places are in half-widths of the domain, and offsets and a reference in the size of the potential.
_LARGEST = {"tissue": 1, "sources": 0.3, "gains": 0.2, "places": 0.08, "offsets": 1, "reference": 3}
# The prior on that of a flaw which all samples share is uniform in its logarithm, down to this share of the largest.
_SMALLEST = 3e-3
# Patchiness has finer ripples than its columns, which add this share of its effect.
_TRUNCATED = 1e-3
# A lesion's signal errs as if small lesions were added and taken away nearby, at between so many candidates.
_FEWEST, _MOST = 12, 32
# At most this share of that error is independent between readings.
_SCATTER = 0.3
# A weak reaction amplifies the error of a signal's mean, to about this many times that of the rest.
_MEAN_ERROR = 2
# A mean below this share of the signal is rounding, as where the drives add up to no current.
_NO_MEAN = 1e-8
# Up to this many sources err each by itself. More would take too many columns.
_APART = 10

# The columns of each lesion's discrepancy, for as long as it lasts. Most moves of the search change only one lesion.
_COLUMNS = WeakKeyDictionary[Lesion, np.ndarray]()


def name_of(key: str) -> str:
    return key.split()[0]


def noise_components(
    stated: Noise | None, readings: np.ndarray, repeats: np.ndarray, typical: float = np.inf
) -> dict[str, Component]:
    """Stated noise may turn out larger. Unknown noise is absolute, and perhaps also relative or unlike between sources.

    `readings` must be free of the residual's own noise, or they bias the fit. `typical` is as in `ErrorTerms`.
    """
    shrinking = np.where(repeats > 0, repeats, np.inf) ** -0.5
    peaks = np.abs(readings * (repeats > 0)).max(axis=1, keepdims=True)
    levels = np.maximum(np.abs(readings), np.minimum(_QUIETEST * peaks, typical))
    if stated is not None:
        deviations = np.hypot(stated.relative * levels, stated.absolute)
        return {"noise": Component((shrinking * deviations)[None], "independent", 1, np.inf, nominal=1)}
    return {
        "noise absolute": Component(shrinking[None], "independent", TINY, np.inf),
        "noise relative": Component((shrinking * levels)[None], "independent", 0, 1, is_optional=True),
        "noise peaks": Component((shrinking * peaks)[None], "independent", 0, 1, is_optional=True),
    }


def discrepancy_components(
    model: ForwardModel, lesions: Sequence[Lesion], prediction: Prediction, distortion: float, may_be_irregular: bool
) -> dict[str, Component]:
    """The error of each lesion's predicted signal, with variances that are squared fractions of that signal.

    The forward model's own error and the flaws' `distortion` are always there. Corners that the lesions lack are not.
    """
    components = {}
    for index, (lesion, own) in enumerate(zip(lesions, prediction.contributions, strict=True)):
        if lesion not in _COLUMNS:
            parts = _own_changes(model, lesion, own.signal), _nearby_signals(model, lesion, own.signal)
            _COLUMNS[lesion] = np.concatenate(parts)
        columns = _COLUMNS[lesion]
        variance = (own.error / 2 + distortion) ** 2 + TINY  # a bound counts as two standard deviations
        components[f"discrepancy {index}"] = Component(columns, "shared", variance, variance)
        if may_be_irregular:
            most = lesion.irregularity**2
            components[f"irregularity {index}"] = Component(columns, "shared", 0, most, is_optional=True, nominal=0)
    return components


def scatter_component(lesions: Sequence[Lesion], prediction: Prediction, may_be_irregular: bool) -> Component:
    """The part of the discrepancy that is independent between readings, as a fraction of the lesions' signal."""
    regular = _SCATTER * np.array([own.error for own in prediction.contributions])
    largest = regular + [_SCATTER * may_be_irregular * lesion.irregularity for lesion in lesions]
    squares = prediction.signal**2  # it is not only where the signal is
    most, nominal = largest.max() ** 2 + TINY, regular.max() ** 2
    return Component(np.sqrt(squares + squares.mean())[None], "independent", 0, most, nominal=nominal)


def misplacement_component(rig: Rig, lesions: Sequence[Lesion], prediction: Prediction, shift: float) -> Component:
    """The error of the lesions' signal at electrodes that are misplaced by `shift`. No baseline cancels it.

    Moving an electrode along the boundary changes that signal about as moving the lesions the other way does.
    If no shift is known, the component is optional, and its variance is estimated.
    """
    firsts = accumulate((len(lesion.scales) for lesion in lesions), initial=0)
    slopes = sum(
        np.tensordot(np.linalg.inv(lesion.shift), prediction.jacobian[first : first + lesion.dim], 1)
        for lesion, first in zip(lesions, firsts, strict=False)
    )
    columns, largest = np.einsum("mtd,dsm->tsm", rig.tangents, slopes), _LARGEST["places"] * rig.surface.half_width
    return Component(columns, "local", shift**2, (shift or largest) ** 2, is_optional=not shift)


def _own_changes(model: ForwardModel, lesion: Lesion, signal: np.ndarray) -> np.ndarray:
    """A lesion's signal; or where that takes no solve, its changes by size, stretch and contrast, and its mean."""
    if isinstance(model, FullModel):
        return signal[None]
    freed = lesion.contrast if lesion.contrast.is_free else lesion.contrast.toggled()
    changes = model.predict([replace(lesion.stretched(), contrast=freed)]).jacobian[lesion.dim :]
    basis = np.linalg.qr(changes.reshape(len(changes), -1).T)[0]
    mean = signal.mean(axis=1, keepdims=True) + 0 * signal
    mean *= _MEAN_ERROR / (np.linalg.norm(mean) + _NO_MEAN * np.linalg.norm(signal) + TINY)
    return np.linalg.norm(signal) * np.concatenate([basis.T.reshape(-1, *signal.shape), mean[None]])


def _nearby_signals(model: ForwardModel, lesion: Lesion, signal: np.ndarray) -> np.ndarray:
    """The signals of small lesions around it, together as long as its own; with few sources, compressed by PCA."""
    candidates = model.rig.candidates
    levels = Lesion.level(lesion, candidates).round(6)  # around a candidate they tie, and rounding must not choose
    near = np.argsort(-levels, kind="stable")[: max(np.count_nonzero(levels > -0.5), _FEWEST)]
    signals = model.signals(()).at(near[:: 1 + len(near) // _MOST])
    # Those near the boundary would otherwise outweigh the rest.
    signals = signals / (np.linalg.norm(signals, axis=(1, 2), keepdims=True) + TINY) / len(signals) ** 0.5
    if len(signal) > _APART:
        return np.linalg.norm(signal) * signals
    rows = signals.reshape(-1, signal.shape[1])
    rows = np.linalg.eigh(rows @ rows.T)[1][:, -_FEWEST:].T @ rows
    return np.einsum("dm,st->sdtm", rows, np.diag(np.linalg.norm(signal, axis=1))).reshape(-1, *signal.shape)


def nuisance_components(effects: Mapping[str, Effect]) -> dict[str, Component]:
    """Those that an experiment always has."""
    return {key: Component(own.columns, _kind(own), own.least**2, own.largest**2) for key, own in effects.items()}


def _kind(effect: Effect) -> Kind:
    return "independent" if effect.is_independent else "local" if effect.is_local else "shared"


def flaw_components(
    model: ForwardModel,
    potentials: np.ndarray,
    reference: np.ndarray,
    electrodes: np.ndarray,
    stated: Callable[[str], float],
    is_free: Callable[[str], bool],
) -> dict[str, Component]:
    """The flaws that are not ruled out.

    Parameters
    ----------
    potentials, reference : array (sources, samples)
        The readings are about their sum.
    electrodes : array (electrodes, samples)
        Which samples share an electrode, and so its flaws; no rows if each has its own.
    stated, is_free : callable
        Take a flaw's name to its least standard deviation, and to whether the data may show a larger one.
    """
    errors, components = model.errors, {}
    effects = dict(_effects(errors, potentials, reference, model.rig.surface.half_width, bool(stated("offsets"))))
    if errors.patchiness is not None and (stated("patchiness") or is_free("patchiness")):
        patchiness = errors.patchiness()
        effects["patchiness"] = Effect(patchiness.deviations[:, None, None] * patchiness.signals, patchiness.largest)
    for key, effect in effects.items():
        least, largest = stated(name_of(key)) ** 2, is_free(name_of(key)) * effect.largest**2
        if not (least or largest):
            continue
        is_optional = not least
        least = least or (not effect.is_local) * _SMALLEST**2 * largest
        own = components[key] = Component(effect.columns, _kind(effect), least, max(least, largest), is_optional, True)
        if key == "patchiness":
            components[key] = replace(own, precision=_TRUNCATED)
        if key == "conductivity":  # or very patchy tissue would stand in for a uniform change
            components[key] = replace(own, kept_with="patchiness")
        if effect.is_local and len(electrodes):
            whole = (effect.columns[:, None] * electrodes[:, None]).reshape(-1, *potentials.shape)
            components[f"{key} whole"] = replace(own, columns=whole, kind="shared")
            components[key] = replace(own, least=0, most=largest, is_optional=True)
    return {key: own for key, own in components.items() if own.most > TINY}


def _effects(
    errors: ErrorTerms, potentials: np.ndarray, reference: np.ndarray, half_width: float, has_offsets: bool
) -> Iterator[tuple[str, Effect]]:
    each, ones, has_several = np.eye(len(potentials))[:, :, None], np.ones_like(potentials), len(potentials) > 1
    yield from ((name, Effect(slopes[None], _LARGEST["tissue"])) for name, slopes in errors.constants.items())
    if errors.sources is not None and has_several:  # one source's strength is a matter of the constants
        yield "sources", Effect(each * errors.sources, _LARGEST["sources"])
    if errors.slopes is not None:
        yield "places", Effect(errors.slopes, _LARGEST["places"] * half_width, is_local=True)
    if errors.effects is not None:
        yield from errors.effects.items()
        return
    sizes = np.sqrt(np.mean(potentials**2, axis=1, keepdims=True))
    yield "reference", Effect(each * sizes * ones, _LARGEST["reference"])
    # A gain may act before the reference is subtracted, as an electrode's does, or after, as an amplifier's.
    yield "gains", Effect(potentials[None], _LARGEST["gains"], is_local=True)
    if np.any(reference):
        yield "gains after", Effect((potentials + reference)[None], _LARGEST["gains"], is_local=True)
    if has_several or has_offsets:  # with one source they are noise
        yield "offsets", Effect(ones[None], _LARGEST["offsets"] * float(sizes.mean()), is_local=True)
