"""Sets as the engine finds them: flat arrays that join along their rows."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Host

# With fewer effective draws at an end, a set is not trusted. In our trials against exact sets,
# every row that was off by more than a tenth had fewer.
LEAST_ESS = 200.0
# With fewer, a margin may turn sharply between two points.
SMOOTH_ESS = 100.0
# Ties shift an end by the tie allowance divided by the margin's slope. Where that slope times the
# set's length is under this, the end is found again with the tighter allowance.
LEAST_STEEPNESS = 0.2
# No threshold is above 0, so a log tail probability above this is as good as a tie with any.
SURE_TAIL = -1e-5


def end_tolerance(tie: float) -> float:
    """How far from the margin's root an end may be, as a share of the set's length.

    It is less than we state, since the tie allowance takes the rest.
    """
    return 6e-4 if tie > 1e-6 else 1e-7


def tail_length(xp: Any, threshold: Array, slope: Array, scale: str) -> Array:
    """What stands for the length of a tail's set, in u: at most the length that it would have with
    the other tail at the same level. It comes from the log threshold and the margin's slope."""
    length = xp.clip(2 * (-math.log(2) - threshold), min=0.3, max=2.0) / slope
    return length if scale == "linear" else xp.clip(length, max=1.0)


class Found(NamedTuple):
    """The sets of R rows.

    Attributes:
        counts: (R,) the pieces of each row.
        pieces: (Σ counts, 2) their ends.
        mask: (R, G) for labels or a grid; else G is 0.
        whole: (R,) whether the set is the whole support.
        ess: (R,) the least ESS at any outcome that decides the set, or NaN if none does.
        weak: (R, 2) the least and the most such outcome with too low an ESS, or NaN.
        failed: (R,) whether the search did not finish.
    """

    counts: Host
    pieces: Host
    mask: Host
    whole: Host
    ess: Host
    weak: Host
    failed: Host

    def take(self, at: Host) -> "Found":
        """The sets of the rows `at`."""
        counts, firsts = self.counts[at], (np.cumsum(self.counts) - self.counts)[at]
        pieces = np.arange(counts.sum()) + (firsts - (np.cumsum(counts) - counts)).repeat(counts)
        return Found(counts, self.pieces[pieces], *(field[at] for field in self[2:]))

    def rows(self) -> list["Found"]:
        pieces = np.split(self.pieces, np.cumsum(self.counts)[:-1])
        return [
            Found(self.counts[i : i + 1], own, *(field[i : i + 1] for field in self[2:]))
            for i, own in enumerate(pieces)
        ]


def gather(rows: int, row: Host, pieces: Host, whole: Host, mask: Host | None = None) -> Found:
    """Sets from their pieces in order, with nothing known against them."""
    mask = np.empty((rows, 0), bool) if mask is None else mask
    unknown = np.full(rows, np.nan), np.full((rows, 2), np.nan)
    return Found(
        np.bincount(row, minlength=rows), pieces, mask, whole, *unknown, np.zeros(rows, bool)
    )


def nothing(candidates: int) -> Found:
    empty = np.empty(0, np.int64)
    return gather(0, empty, np.empty((0, 2)), np.empty(0, bool), np.empty((0, candidates), bool))


def from_mask(mask: Host, candidates: Host) -> Found:
    """Each run of candidates that are in the set is a piece."""
    steps = np.diff(mask.astype(np.int8), axis=1, prepend=0, append=0)
    (row, start), (_, stop) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    pieces = np.stack([candidates[start], candidates[stop - 1]], axis=1).astype(float)
    return gather(len(mask), row, pieces, np.zeros(len(mask), bool), mask)


def of_labels(mask: Host) -> Found:
    return from_mask(mask, np.arange(mask.shape[1]))._replace(whole=np.asarray(mask.all(axis=1)))


def of_intervals(ends: Host, ess: Host, whole: Host) -> Found:
    """Sets of one piece each, from their (R, 2) ends and the ESS there, which is NaN at a bound."""
    weak = np.where(ess < LEAST_ESS, ends, np.nan)
    weak = np.stack([np.fmin(*weak.T), np.fmax(*weak.T)], axis=1)
    sets = gather(len(ends), np.arange(len(ends)), np.ascontiguousarray(ends), whole)
    return sets._replace(ess=np.fmin(*ess.T), weak=weak)


def rest_on(found: Found, row: Host, y: Host, ess: Host) -> None:
    """Record the outcomes that decide the sets, and their ESS."""
    np.fmin.at(found.ess, row, ess)
    weak = ess < LEAST_ESS
    if np.count_nonzero(weak):
        np.fmin.at(found.weak[:, 0], row[weak], y[weak])
        np.fmax.at(found.weak[:, 1], row[weak], y[weak])


def joined(parts: Sequence[Found]) -> Found:
    if len(parts) == 1:
        return parts[0]
    return Found(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def replaced(sets: Found, at: Host, others: Found) -> Found:
    """The sets, with `others` in place of the rows `at`."""
    source = np.arange(len(sets.counts))
    source[at] = len(source) + np.arange(len(at))
    return joined([sets, others]).take(source)


def _resting_on_all(sets: Found, parts: Sequence[Found]) -> Found:
    """The sets, with all that is known against the `parts` that they were made from."""
    least, most = np.array([each.weak for each in parts]).transpose(2, 0, 1)
    return sets._replace(
        ess=np.fmin.reduce([each.ess for each in parts]),
        weak=np.stack([np.fmin.reduce(least), np.fmax.reduce(most)], axis=1),
        failed=np.any([each.failed for each in parts], axis=0),
    )


def intersection(first: Found, second: Found) -> Found:
    """What both sets of each row hold."""
    rows = np.arange(len(first.counts))
    row = np.concatenate([rows.repeat(first.counts), rows.repeat(second.counts)]).repeat(2)
    ends = np.concatenate([first.pieces, second.pieces]).ravel()
    # In a sweep along each row, with starts before stops, a piece begins where both are open.
    is_stop = np.arange(len(ends)) % 2
    order = np.lexsort((is_stop, ends, row))
    at = ((1 - 2 * is_stop[order]).cumsum() == 2).nonzero()[0]
    pieces = np.stack([ends[order[at]], ends[order[at + 1]]], axis=1)
    whole, mask = first.whole & second.whole, first.mask & second.mask
    return _resting_on_all(gather(len(rows), row[order[at]], pieces, whole, mask), (first, second))


def upward(parts: Sequence[Found], high: float) -> Found:
    """For each row, all from the least outcome of its sets to their most, or on to `high`."""
    rows = np.arange(len(parts[0].counts))
    lower, upper = np.full((2, len(rows)), np.nan)
    for sets in parts:
        np.fmin.at(lower, rows.repeat(sets.counts), sets.pieces[:, 0])
        np.fmax.at(upper, rows.repeat(sets.counts), sets.pieces[:, 1])
    mask = np.logical_or.accumulate(np.any([sets.mask for sets in parts], axis=0), axis=1)
    whole, held = np.any([sets.whole for sets in parts], axis=0), ~np.isnan(lower)
    pieces = np.stack([lower, np.fmax(upper, high)], axis=1)[held]
    return _resting_on_all(gather(len(rows), rows[held], pieces, whole, mask), parts)


def contested(xp: Any, margin: Array, top_margin: Array) -> Array:
    """Whether the weights matter to each candidate's membership.

    They do not where α alone decides, nor where even the outcome's best draw, whose margin is
    `top_margin`, is under the threshold.
    """
    return xp.isfinite(margin) & (top_margin >= 0)
