"""Sets over a given list of candidates, all the labels or a grid, from their margins.

Both tiers end here: `deciding` runs on the device in the first, and on the host in the second.
"""

import math

import numpy as np

from .._base.arrays import Array, Host
from .._likelihood.support import Support
from .._runtime.backend import Backend
from . import found
from .found import LEAST_ESS, Found


def deciding(
    ops: Backend,
    are_labels: bool,
    side: int,
    y: Array,
    margin: Array,
    top_margin: Array,
    ess: Array,
) -> Array:
    """What is kept of the candidates that decide each row's set, from (R, G) arrays.

    `top_margin` is the margin of the candidate's best draw alone. The result is (R, 4):
    the least ESS of those candidates; the least and the most of them whose ESS is too low, or ±inf;
    and the position of the candidate with the greatest margin.
    """
    xp, position = ops.xp, ops.xp.arange(margin.shape[1], device=ops.device)
    is_best = margin == xp.max(margin, axis=1, keepdims=True)
    best = xp.min(xp.where(is_best, position, margin.shape[1] - 1), axis=1, keepdims=True)
    if are_labels:
        decides = found.contested(xp, margin, top_margin)
    else:
        inside = margin >= 0
        edge = xp.zeros_like(inside[:, :1])
        # A tail's set runs on past the grid's other edge.
        walled = xp.concat([edge | (side > 0), inside, edge | (side < 0)], axis=1)
        # An empty set rests on the candidate that came nearest.
        empty = ~xp.any(inside, axis=1, keepdims=True)
        decides = (inside & ~(walled[:, 2:] & walled[:, :-2])) | (empty & (position == best))
        decides = decides & xp.isfinite(margin)
    weak, nothing = decides & (ess < LEAST_ESS), xp.full_like(margin, math.inf)
    least_ess = xp.min(xp.where(decides, ess, nothing), axis=1, keepdims=True)
    lowest = xp.min(xp.where(weak, y, nothing), axis=1, keepdims=True)
    highest = xp.max(xp.where(weak, y, -nothing), axis=1, keepdims=True)
    return xp.concat([least_ess, lowest, highest, xp.astype(best, margin.dtype)], axis=1)


def listed_sets(
    support: Support,
    ceiling: Host,
    outcomes: Host,
    inside: Host,
    kept: Host,
    whole: Host,
    side: int = 0,
) -> Found:
    """The sets of R rows.

    Args:
        ceiling: (R,) the upper bound of each row's support.
        outcomes: All the labels' positions, or the grid.
        inside: Whether each row's set holds each of those outcomes that the support does.
        kept: The result of `deciding` for the same.
        whole: (R,) whether α alone makes the set the whole support.
        side: That of the statistic.
    """
    if support.kind == "label":
        sets = found.of_labels(inside)
    else:
        possible = support.holds(outcomes).nonzero()[0]
        mask = np.zeros((len(inside), len(outcomes)), bool)
        mask[:, possible] = inside
        sets, best = (
            on_grid(support, ceiling, mask, outcomes, whole, side),
            possible[kept[:, 3].astype(int)],
        )
        # If an empty set came nearest at the grid's edge, it may well lie beyond.
        low = (best == 0) & (outcomes[0] > support.low)
        high = (best == len(outcomes) - 1) & (outcomes[-1] < ceiling)
        sets.failed[~mask.any(axis=1) & (low | high)] = True
    kept = np.where(np.isfinite(kept), kept, np.nan)
    return sets._replace(ess=kept[:, 0].copy(), weak=kept[:, 1:3].copy())


def on_grid(
    support: Support, ceiling: Host, mask: Host, grid: Host, whole: Host, side: int = 0
) -> Found:
    """Sets from a mask. One that holds the grid's edge, short of a bound, has `failed`;
    but a tail's set runs on to the bound on the side where it has no end."""
    mask = mask & (grid <= ceiling[:, None])
    sets = found.from_mask(mask & ~whole[:, None], grid)
    row = np.concatenate([np.repeat(np.arange(len(mask)), sets.counts), np.flatnonzero(whole)])
    bounds = np.stack([np.full(len(mask), support.low), ceiling], axis=1)
    order = np.argsort(row, kind="stable")
    pieces = np.concatenate([sets.pieces, bounds[whole]])[order]
    sets = found.gather(len(mask), row[order], pieces, whole, mask)
    low, high = mask[:, 0] & (grid[0] > support.low), mask[:, -1] & (grid[-1] < ceiling)
    last = sets.counts.cumsum() - 1
    if side < 0:
        sets.pieces[last[high], 1] = ceiling[high]
    elif side > 0:
        sets.pieces[(last + 1 - sets.counts)[low], 0] = support.low
    sets.failed[:] = ((low & (side <= 0)) | (high & (side >= 0))) & ~whole
    return sets
