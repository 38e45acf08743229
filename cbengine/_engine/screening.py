"""Certified screening: bounds on σ_i that spare most training rows their dot product.

σ_i is the mean of F_i plus its covariance with the weights, so by Cauchy–Schwarz
|σ_i − mean_i| ≤ sd_i · cv, where cv = sqrt(T/ESS − 1) is the weights' `spread`. As a weighted mean,
σ_i also lies between the least and the most of F_i.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Host
from .._errors import InputError
from .scorer import TIE, Scorer
from .strata import Strata

SUMMARY = np.dtype(
    [("mean", "f8"), ("spread", "f4"), ("under", "f4"), ("over", "f4"), ("error", "f4")]
)
"""All that is kept of a training row. `under` and `over` are its extreme log F, less `mean`."""

_LOWEST_LEVEL, _HIGHEST_LEVEL = -8, 12
# Rows this near a threshold are kept, since they may tie with a candidate.
PAD = 2 * TIE


def summarise(scorer: Scorer, rows: slice, held_out: bool = False) -> Host:
    """The SUMMARY of a range of training rows, or of rows that are `held_out` from the fit."""
    training = scorer.training.candidates(rows)
    moments = scorer.moments(training, scorer.machine.precise or held_out, lowest=True)
    impossible = moments["top"] == -np.inf
    if impossible.any() and not held_out:
        selected = training.block.rows
        raise InputError(
            f"Row {selected.index[np.argmax(impossible)]} of the training data ({selected.name}) "
            "has zero likelihood under every draw. Check that the draws were fitted to these rows."
        )
    summary = np.empty(len(moments), SUMMARY)
    summary["mean"], summary["error"] = moments["mean"], moments["error"]
    # The factors are for the rounding to float32.
    summary["spread"] = moments["spread"] * (1 + 1e-6)
    summary["under"] = (moments["bottom"] - moments["mean"]) * (1 + 1e-6)
    summary["over"] = (moments["top"] - moments["mean"]) * (1 + 1e-6)
    summary["under"][impossible] = 0
    return summary


def level_of(spread: Host) -> Host:
    """The power of two that covers each spread, so that candidates share their bounds."""
    level = np.ceil(np.log2(spread))
    return np.fmin(np.maximum(level, _LOWEST_LEVEL), _HIGHEST_LEVEL).astype(np.int64)


def bounds(summary: Host, level: int) -> tuple[Host, Host]:
    """The least and the most that log σ_i can be, for a candidate of at most this level."""
    shift = summary["spread"].astype(np.float64) * (
        2.0**level if level < _HIGHEST_LEVEL else np.inf
    )
    low = np.fmax(np.log1p(-np.minimum(shift, 1)), summary["under"]) - summary["error"]
    high = np.minimum(np.log1p(shift), summary["over"]) + summary["error"]
    return summary["mean"] + low, summary["mean"] + high


class Band(NamedTuple):
    """What is certain of a stratum's threshold, log σ_(k), for all candidates up to one level.

    Attributes:
        low, high: Its bounds.
        rows: The training rows that may lie between them.
        below: The mass of the rows that certainly lie under them.
    """

    low: float
    high: float
    rows: Host
    below: float


def band(
    summary: Host, strata: Strata, stratum: int, level: int, needs: tuple[float, float]
) -> Band:
    """The band for every threshold at which the mass passes a need between the two `needs`."""
    rows = strata.rows(stratum)
    low, high = bounds(summary if len(rows) == len(summary) else summary[rows], level)
    least, most = strata.quantile(np.stack([low, high]), rows, np.array(needs))
    under = high < least - PAD
    return Band(least, most, rows[~under & (low <= most + PAD)], float(strata.weigh(under, rows)))


def straddling(
    strata: Strata, rows: Host, low: Host, high: Host, scores: Host
) -> tuple[Host, Host]:
    """For rising (B,) `scores`: the rows whose bounds hold any, and the others' mass below each."""
    above = np.searchsorted(scores, high + PAD, side="right")
    undecided = np.searchsorted(scores, low - PAD) < above
    mass = None if strata.mass is None else strata.mass[rows[~undecided]]
    below = np.cumsum(np.bincount(above[~undecided], mass, len(scores) + 1))
    return rows[undecided], below[:-1]
