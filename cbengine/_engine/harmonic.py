"""A second bound on σ_i, from below, for weights too uneven for the first.

With v the weights scaled to a mean of 1, Cauchy–Schwarz gives mean(√v)² ≤ mean(v·F_i)·mean(1/F_i).
So σ_i is at least the harmonic mean of F_i, times the *overlap* mean(√v)². The overlap falls only
as the fourth root of the ESS, so this bound reaches far into the tails. It takes one more sum over
each candidate's weights, and one over each column, which pays where bands are wide.
"""

import math

import numpy as np

from .._arrays import Host
from . import kernels
from .scorer import Scorer
from .strata import Strata

# Training rows whose F varies this much over the draws, as a rule, make for wide bands.
_LEAST_SPREAD = 0.25
# With fewer rows in the band, the products cost no more than this bound does.
_LEAST_ROWS = 96
_PARTS = 10


def pays(summary: Host) -> bool:
    """Whether to measure the overlap of candidates that are ranked among these training rows."""
    spread = summary["spread"][:: max(1, len(summary) // 256)]
    return bool(2 * np.count_nonzero(spread > _LEAST_SPREAD) > len(spread))


def likely_overlap(spread: Host) -> Host:
    """A little under the overlap of log-normal weights with this spread."""
    return np.asarray(-0.3 * np.log1p(spread * spread))


class Ordered:
    """A band's rows, in rising order of their harmonic means."""

    def __init__(self, scorer: Scorer, strata: Strata, rows: Host) -> None:
        means = _harmonic_means(scorer, rows)
        order = means.argsort()
        self._rows, self._means = rows[order], means[order]
        mass = np.ones(len(rows)) if strata.mass is None else strata.mass[self._rows]
        self._reached = mass.cumsum()

    def least(self, need: Host) -> Host:
        """(B,) a lower bound on each threshold, less the candidate's overlap."""
        at = self._reached.searchsorted(need, "right")
        return np.asarray(self._means[np.minimum(at, len(self._rows) - 1)])

    def shortlist(self, height: Host) -> tuple[Host, float]:
        """Rows for candidates that each need those with means up to its `height`, and the least
        mean of the other rows. A candidate whose height is not under that must take them all.

        Only a few lists occur, so their columns are reused.
        """
        total = len(self._rows)
        counts = np.arange(1, _PARTS - 1) * total // _PARTS
        served = np.sort(height).searchsorted(self._means[counts])
        count = counts[np.argmax(served * (total - counts))]
        return np.sort(self._rows[:count]), float(self._means[count])


def ordered(scorer: Scorer, strata: Strata, rows: Host) -> Ordered | None:
    """The band of these rows, or None if it is too narrow to gain from this bound."""
    if len(rows) < _LEAST_ROWS:
        return None
    cache, key = scorer.machine.cache, ("harmonic", rows.tobytes())
    band: Ordered | None = cache.find(key)
    if band is None:
        band = Ordered(scorer, strata, rows)
        cache.keep(key, band, 4 * rows.nbytes)
    return band


def _harmonic_means(scorer: Scorer, rows: Host) -> Host:
    """(K,) lower bounds on the rows' log harmonic means."""
    machine, precise = scorer.machine, scorer.machine.precise
    ops, width, size = machine.on(precise), machine.column_rows(precise), machine.tile_rows()
    means = np.empty(len(rows))
    for start in range(0, len(rows), width):
        (columns,) = scorer.training.columns([rows[start : start + width]], precise)
        count = columns.values.shape[0]
        with ops.scope():
            tiles = [columns.values[at : min(at + size, count), :] for at in range(0, count, size)]
            sums = ops.gather(ops.map(ops.compile(kernels.inverse_sums), tiles))
        logs = np.log(sums[columns.at], dtype=float)
        # A value at the floor stands for one that may be any smaller.
        floored = ~(logs < -kernels.FLOOR[kernels.dtype(precise)] - 1)
        found = columns.shift + math.log(machine.draws) - logs - 2 * columns.error
        means[start : start + width] = np.where(floored, -np.inf, found)
    return means
