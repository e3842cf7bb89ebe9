"""Whether a recording's times are in the case's unit, and when each of its beats starts, roughly."""

import numpy as np

from ...errors import InputError

# No tissue's error makes a front this many times slower or quicker than the case's.
_OTHER_UNIT = 5
# Arrivals that spread over less than this share of their mean say nothing by their spread.
_SIMULTANEOUS = 0.05


def check_unit(recorded: np.ndarray, expected: np.ndarray) -> None:
    """Arrivals are by source and sample, and NaN where there are none."""
    pairs = [np.array([ours, theirs])[:, ~np.isnan(ours)] for ours, theirs in zip(recorded, expected, strict=True)]
    spreads = np.sum([np.ptp(np.quantile(own, [0.1, 0.9], axis=1), axis=0) for own in pairs if own.size], axis=0)
    means = np.sum([own.mean(axis=1) for own in pairs if own.size], axis=0)
    ours, theirs = spreads if spreads[1] > _SIMULTANEOUS * means[1] else means
    if not theirs / _OTHER_UNIT < abs(ours) < theirs * _OTHER_UNIT:
        raise InputError(
            f"the times look like another unit: the recorded wavefront takes {ours / theirs:.2g} times as long as the "
            "case predicts. Convert them, or check the units of [tissue] and [beat]"
        )


def typical(delays: np.ndarray) -> np.ndarray:
    """The median for each source; 0 if none is known."""
    return np.array([0 if np.isnan(own).all() else np.nanmedian(own) for own in delays], float)


def completed(values: np.ndarray) -> np.ndarray:
    """By source and sample, with each source's typical value in place of NaN."""
    return np.where(np.isnan(values), typical(values)[:, None], values)


def starts(delays: np.ndarray, travel: float) -> np.ndarray:
    """For each source, the typical delay if no tissue explains it, and else 0. The fit finds the rest."""
    return np.where(np.abs(typical(delays)) > travel / 2, typical(delays), 0.0)
