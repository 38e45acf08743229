"""The short scan that brackets the one end of a tail's set.

Every draw's h falls going outward. So nothing is in the set beyond a point where even the greatest
h is under the lowest threshold, and everything is, inward of one where the least h is above the
highest. The scan spans the window between two such points. Arrays are as in `scan`, with one side.
"""

from ..._base.arrays import Array
from ..._likelihood.base import Extent
from ..found import SURE_TAIL
from .margins import Margins
from .scan import (
    FEW_DRAWS,
    FLAT,
    RESOLUTION,
    Brackets,
    bracketed,
    crossings,
    extent_and_range,
    pilot_curve,
    signs_in_order,
    threshold_moves,
)

# The two points that are meant to bracket the end are where the pilot's log score is this far
# either side of the typical threshold.
_APART = 0.6


def _placed(margins: Margins, extent: Extent, u_range: Array, parts: int) -> Array:
    """(R, 1, P) the scan's distances outward from the centre, in rising order."""
    xp, cutoffs, side = margins.ops.xp, margins.cutoffs, margins.settings.family.side
    typical, highest = cutoffs.typical, xp.clip(cutoffs.highest, max=SURE_TAIL)
    apart = xp.clip(-typical / 2, max=_APART)
    levels = [xp.minimum(highest + 0.2, highest / 2), typical + apart, typical - apart]
    levels = xp.stack([*levels, cutoffs.lowest - 0.4])
    guesses = crossings(margins.ops, *pilot_curve(margins, extent, u_range), levels)
    guesses = side * (guesses[:, :, int(side > 0) :][:, :, :1] - extent.centre)
    first, inner, outer, last = (guesses[k, ...] for k in range(4))
    # The window's ends must hold for every draw, and not only for the pilot's.
    half, stretch = (extent.high - extent.low) / 2, extent.widest / extent.spread - 1
    width = outer - inner
    first = xp.minimum(first - xp.abs(first) * stretch - half, inner - width / 4)
    last = xp.maximum(last + xp.abs(last) * stretch + half, outer + width / 4)
    if margins.settings.family.support.kind == "count":
        first, inner, outer, last = first - 1, xp.floor(inner), xp.floor(outer) + 1, last + 2
    knots, points = (first, inner, outer, last), [first]
    for start, stop, cells in zip(knots, knots[1:], (1 + parts, parts, parts), strict=False):
        points += [start + (stop - start) * (k / cells) for k in range(1, cells + 1)]
    return xp.concat([each[:, :, None] for each in points], axis=2)


def tail_scan(margins: Margins) -> Brackets:
    """Scan each row of the tile."""
    ops, xp, settings, cutoffs = margins.ops, margins.ops.xp, margins.settings, margins.cutoffs
    side, are_counts = settings.family.side, settings.family.support.kind == "count"
    extent, u_range, are_bounds = extent_and_range(margins)
    middle = xp.round(extent.centre) if are_counts else extent.centre
    is_steady = settings.ranking in ("narrow", "split")
    distances = _placed(margins, extent, u_range, 1 if is_steady else 2)
    distances = xp.floor(distances) if are_counts else distances
    # From here on, the inner limit comes first.
    if side < 0:
        u_range, are_bounds = xp.flip(u_range, axis=1), xp.flip(are_bounds, axis=1)
    limits = (side * (u_range - middle))[:, :, None]
    distances = xp.minimum(xp.maximum(distances, limits[:, :1, :]), limits[:, 1:, :])
    scanned = margins.scanned(middle, distances)
    in_order, first_doubt, first_outside = signs_in_order(ops, scanned)

    points, (_, _, margin, score, top, bottom, ess) = distances.shape[2], scanned
    at_inner_bound = are_bounds[:, :1] & (distances[:, :, 0] == limits[:, :1, 0])
    at_bound = are_bounds[:, 1:] & (distances[:, :, -1] == limits[:, 1:, 0])
    is_open = at_bound & (first_doubt == points)
    clear_inward = at_inner_bound | (bottom[:, :, 0] >= xp.clip(cutoffs.highest, max=SURE_TAIL))
    clear_outward = (at_bound | (top[:, :, -1] < cutoffs.lowest)) & (first_outside < points)

    # A cell may hide a crossing only where the draws disagree on which side of the threshold h is.
    threshold = score - margin
    contested = (top[:, :, :-1] >= threshold[:, :, :-1]) & (bottom[:, :, 1:] <= threshold[:, :, 1:])
    half = ((extent.high - extent.low) / 2)[:, :, None]
    among_centres = xp.minimum(xp.maximum(distances, -half), half)
    most = RESOLUTION * extent.narrowest[:, :, None]
    is_coarse = among_centres[:, :, 1:] - among_centres[:, :, :-1] > most
    is_weak = xp.minimum(ess[:, :, 1:], ess[:, :, :-1]) < FEW_DRAWS
    rises = score[:, :, 1:] - score[:, :, :-1] > FLAT
    hides = (contested & (is_coarse | is_weak)) | rises | threshold_moves(ops, scanned)
    one_piece = in_order & clear_inward & (is_open | clear_outward) & ~xp.any(hides, axis=2)

    table = xp.stack([distances, margin, ess])
    # The first point has no neighbour further in, so the last stands in for one.
    table = xp.concat([table[..., -1:], table], axis=3)
    ends = bracketed(ops, table, first_doubt, first_outside)
    return Brackets(middle, *ends, is_open, one_piece[:, 0])
