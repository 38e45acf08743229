"""Certified screening: bounds on σ_i that spare most training rows their product with the weights.

σ_i is the mean of row i's column plus its covariance with the weights. So by Cauchy–Schwarz

    |σ_i / mean_i − 1| ≤ cv_i · cv

where cv_i is the coefficient of variation of the column, and cv that of the candidate's weights.
As a weighted mean, σ_i also lies between the least and the most of its column. Bounds on every σ_i
bound the threshold, and leave a *band* of rows that may be it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Host
from .._runtime.cache import Cache
from .scores import TIE
from .strata import Strata

# Rows this near a threshold are kept, since they may tie with a candidate.
PAD = 2 * TIE
_LEAST_CV, _MOST_CV = 2.0**-8, 2.0**11


def rounded_up(cv: Host) -> Host:
    """Each cv as the power of two that covers it, or inf, so that candidates share their bounds."""
    power = 2 ** np.ceil(np.log2(np.maximum(cv, _LEAST_CV)))
    return np.where(power <= _MOST_CV, power, np.inf)


def score_bounds(summary: Host, cv: float) -> tuple[Host, Host]:
    """The least and the most that each log σ_i can be, under weights of at most this cv."""
    low, high = summary["log_least"], summary["log_most"]
    if cv < math.inf:
        reach = summary["cv"] * np.float32(cv * (1 + 1e-6))
        low, high = np.fmax(np.log1p(-np.minimum(reach, 1)), low), np.fmin(np.log1p(reach), high)
    log_mean, error = summary["log_mean"], summary["error"]
    return log_mean + (low - error), log_mean + (high + error)


class Band(NamedTuple):
    """The training rows that candidates are compared with, and the mass of those left below."""

    rows: Host
    mass_below: float = 0.0


class ThresholdLimits(NamedTuple):
    """What holds for all weights up to some cv, with room for ties.

    Attributes:
        floor, ceiling: The least and the most that the log threshold can be.
        below, above: The most that the rows left below a band can score, and the least that those
            left above it can. A threshold that is found between the two is the true one.
    """

    floor: Array
    ceiling: Array
    below: Array = -math.inf
    above: Array = math.inf


class Screen:
    """The bounds for one stratum, and for every required mass in a range. Each is cached,
    under the `side` of the statistic."""

    def __init__(
        self, summary: Host, strata: Strata, stratum: int, required: Host, cache: Cache, side: int
    ) -> None:
        least, most = float(required.min()), float(required.max())
        self._required = (least // 1, most // 1) if strata.mass is None else (least, most)
        self._all, self._strata, self.rows = summary, strata, strata.rows(stratum)
        self._cache, self.key = cache, (side, stratum, self._required)

    def _bounds(self, cv: float) -> tuple[Host, Host]:
        whole = len(self.rows) == len(self._all)
        return score_bounds(self._all if whole else self._all[self.rows], cv)

    def _limits(self, low: Host, high: Host) -> ThresholdLimits:
        quantile, (least, most) = self._strata.quantile, self._required
        return ThresholdLimits(
            quantile(low, self.rows, least) - PAD, quantile(high, self.rows, most) + PAD
        )

    def limits(self, cv: float) -> ThresholdLimits:
        """The threshold's limits, under weights of at most this cv."""
        limits: ThresholdLimits | None = self._cache.find(("limits", self.key, cv))
        if limits is None:
            limits = self._limits(*self._bounds(cv))
            self._cache.keep(("limits", self.key, cv), limits, 0)
        return limits

    def _sides(self, cv: float, limits: ThresholdLimits) -> tuple[Band, Host, Host]:
        """The band of rows that may score within the limits, and which lie below and above it."""
        low, high = self._bounds(cv)
        is_below, is_above = high < limits.floor - PAD, low > limits.ceiling + PAD
        return (
            Band(self.rows[~(is_below | is_above)], self._strata.mass_of(self.rows[is_below])),
            is_below,
            is_above,
        )

    def band(self, cv: float) -> Band:
        """The band that is sure to hold the threshold, under weights of at most this cv."""
        band: Band | None = self._cache.find(("band", self.key, cv))
        if band is None:
            band = self._sides(cv, self.limits(cv))[0]
            self._cache.keep(("band", self.key, cv), band, band.rows.nbytes)
        return band

    def likely_size(self, cv: float, share: float) -> int:
        """The number of rows in the `likely_band`."""
        return len(self._sides(cv, self.limits(share * cv))[0].rows)

    def likely_band(
        self, cv: float, share: float, levels: Sequence[float]
    ) -> tuple[Band, list[ThresholdLimits]]:
        """A narrower band, for a threshold that moves only as weights of a `share` of the cv could
        move it; and the limits, at some multiples of the cv, that tell whether it did."""
        band, is_below, is_above = self._sides(cv, self.limits(share * cv))
        table = []
        for level in levels:
            low, high = self._bounds(level * cv)
            below = float(high.max(where=is_below, initial=-np.inf)) + PAD
            above = float(low.min(where=is_above, initial=np.inf)) - PAD
            table.append(self._limits(low, high)._replace(below=below, above=above))
        return band, table


def straddling(
    strata: Strata, rows: Host, low: Host, high: Host, scores: Host
) -> tuple[Host, Host]:
    """For rising (B,) `scores`: the rows whose bounds hold any, and the others' mass below each."""
    above = np.searchsorted(scores, high + PAD, side="right")
    undecided = np.searchsorted(scores, low - PAD) < above
    mass = None if strata.mass is None else strata.mass[rows[~undecided]]
    below = np.cumsum(np.bincount(above[~undecided], mass, len(scores) + 1))
    return rows[undecided], below[:-1]
