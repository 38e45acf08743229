"""The short scan that brackets the one end of a tail's set.

Every draw's h falls going outward. So nothing is in the set beyond a point where even the greatest
h is under the lowest threshold, and everything is, inward of one where the least h is above the
highest. The scan spans the window between two such points. Arrays are as in `scan`, with one side.
"""

from ..._base.arrays import Array
from ..._likelihood.base import Extent
from ..found import SURE_TAIL
from .margins import Margins, Scanned
from .scan import (
    FEW_DRAWS,
    FLAT,
    RESOLUTION,
    Brackets,
    crossings,
    extent_and_range,
    picked,
    pilot_curve,
    signs_in_order,
    threshold_moves,
)


def _placed(margins: Margins, extent: Extent, u_range: Array, parts: int) -> Array:
    """(R, 1, P) the scan's distances outward from the centre: the window's two edges, the pilot's
    guess at the end, and points that cut the outer stretch into `parts`, and the inner into one
    more."""
    xp, cutoffs, side = margins.ops.xp, margins.cutoffs, margins.settings.family.side
    highest = xp.clip(cutoffs.highest, max=SURE_TAIL)
    levels = xp.stack(
        [xp.minimum(highest + 0.2, highest / 2), cutoffs.typical, cutoffs.lowest - 0.3]
    )
    guesses = crossings(margins.ops, *pilot_curve(margins, extent, u_range), levels)
    guesses = side * (guesses[:, :, int(side > 0) :][:, :, :1] - extent.centre)
    first, end, last = (guesses[k, ...] for k in range(3))
    # The window's edges must hold for every draw, and not only for the pilot's.
    half, stretch = (extent.high - extent.low) / 2, extent.widest / extent.spread - 1
    first, last = first - xp.abs(first) * stretch - half, last + xp.abs(last) * stretch + half
    if margins.settings.family.support.kind == "count":
        first, end, last = first - 0.5, end + 0.5, last + 2
    points = [first + (end - first) * (k / (parts + 1)) for k in range(parts + 1)]
    points += [end + (last - end) * (k / parts) for k in range(parts + 1)]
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
    half = ((extent.high - extent.low) / 2)[:, :, None]

    def are_coarse(distances: Array) -> Array:
        """Which cells span too much of the stretch that holds the draws' centres."""
        among = xp.minimum(xp.maximum(distances, -half), half)
        return among[:, :, 1:] - among[:, :, :-1] > RESOLUTION * extent.narrowest[:, :, None]

    # The second point is only a repeat of the first, unless the cell that it halves is coarse.
    position = xp.arange(distances.shape[2], device=ops.device)
    is_spare = (position == 1) & ~are_coarse(distances[:, :, 0:3:2]) & is_steady
    distances = xp.where(is_spare, distances[:, :, :1], distances)
    scanned = margins.scanned(middle, distances, ~is_spare)
    scanned = Scanned(*(xp.where(is_spare, each[:, :, :1], each) for each in scanned))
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
    is_weak = xp.minimum(ess[:, :, 1:], ess[:, :, :-1]) < FEW_DRAWS
    rises = score[:, :, 1:] - score[:, :, :-1] > FLAT
    hides = (contested & (are_coarse(distances) | is_weak)) | rises | threshold_moves(ops, scanned)
    one_piece = in_order & clear_inward & (is_open | clear_outward) & ~xp.any(hides, axis=2)

    # The parabola's third point is the one in doubt, or else a neighbour of the bracket.
    inner, outer = xp.clip(first_doubt - 1, min=0), xp.clip(first_outside, max=points - 1)
    beside = xp.where(outer < points - 1, outer + 1, xp.clip(inner - 1, min=0))
    third = xp.where(first_outside > first_doubt, xp.clip(first_doubt, max=points - 1), beside)
    ends = picked(ops, xp.stack([distances, margin, ess]), (inner, outer, third))
    return Brackets(middle, *ends, is_open, one_piece[:, 0])
