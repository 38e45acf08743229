"""The short scan that brackets both ends of a set, and the evidence that it has one piece.

Points are kept as *distances* in u, outward from a middle point inside the set. Arrays are
(R, 2, ·), with the lower side first, so that both ends are treated alike.
"""

from typing import NamedTuple

from ..._base.arrays import Array
from ..._likelihood.base import Extent
from ..._likelihood.families.base import Arrays
from ..._likelihood.parametric import extent_of
from ..._likelihood.support import LARGEST_COUNT
from ..._runtime.backend import Backend
from .margins import Margins, Scanned, outward

# Among the draws' centres, points are at most this many of the narrowest spread apart. A mixture of
# the draws' densities cannot then rise and fall between two of them.
RESOLUTION = 1.4
# With spreads further apart than this, the widest draws may raise the score again far out.
_MOST_SPREAD_RATIO = 3.0
# The pilot tries sinh(0.4·j) spreads either side of the centre, which reaches 27 spreads.
_PILOT_STEPS, _PILOT_GROWTH = 10, 0.4
# The two points that are meant to bracket an end, as shares of the pilot's distance to it.
_INNER, _OUTER = 0.6, 1.4
# A smaller change in the log score may be rounding.
FLAT = 1e-4
# The pilot's log score is rough, and a shallower dip in it is no sign of a gap in the set.
_LEAST_VALLEY = 0.25
# With a lower ESS, the score is that of a few outlying draws.
FEW_DRAWS = 3.0


class Brackets(NamedTuple):
    """What the scan found on each side of each row's set.

    Attributes:
        middle: (R, 1) the u from which distances are measured.
        inner, outer, third: (3, R, 2) each, a point's distance, margin and ESS. The first two
            bracket the end, and the third is a neighbour.
        is_open: (R, 2) whether the set runs on to the support's bound.
        one_piece: (R,) whether the scan shows one piece, and leaves no room for another.
    """

    middle: Array
    inner: Array
    outer: Array
    third: Array
    is_open: Array
    one_piece: Array


def _search_range(margins: Margins, centre: Array, spread: Array) -> tuple[Array, Array]:
    """(R, 2) the furthest u that is tried, and whether it stands for a bound of the support."""
    ops, xp, family = margins.ops, margins.ops.xp, margins.settings.family
    support, sides = family.support, outward(ops, centre)
    if support.kind == "count":
        ceiling = family.ceiling(ops, margins.row)
        most = xp.minimum(ceiling, xp.clip(xp.ceil(centre + 1e4 * spread), max=LARGEST_COUNT))
        u_range = xp.concat([xp.zeros_like(most), most], axis=1)
        return u_range, (sides < 0) | (most == ceiling)
    if support.scale == "linear":
        u_range = centre + sides * 1e4 * spread
        # Just inside a bound, where a censored density is no atom.
        inset = 1e-6 * spread + 1e-13 * xp.abs(centre)
        within = xp.minimum(xp.maximum(u_range, support.low + inset), support.high - inset)
        return within, within != u_range
    # Thirty units of a log or a logit are as good as the bound. Past 36, 1 − y is lost.
    u_range = centre + sides * (30 + spread)
    u_range = xp.clip(u_range, min=-700.0, max=700.0 if support.scale == "log" else 36.0)
    return u_range, xp.broadcast_to((sides < 0) | (support.scale == "logit"), u_range.shape)


def extent_and_range(margins: Margins) -> tuple[Extent, Array, Array]:
    """Where the draws put each row, and its `_search_range`."""
    ops, xp, family = margins.ops, margins.ops.xp, margins.settings.family
    extent = extent_of(ops, family, margins.row, margins.tile.terms[0])
    if family.support.kind == "count":  # Points are rounded to counts, which are 1 apart.
        extent = Extent(*extent[:2], *(xp.clip(each, min=2 / RESOLUTION) for each in extent[2:]))
    return extent, *_search_range(margins, extent.centre, extent.widest)


def crossings(ops: Backend, u: Array, curve: Array, levels: Array) -> Array:
    """(L, R, 2) where each row's curve over the rising (R, P) u first reaches (L, R, 1) levels,
    coming in from either side."""
    xp, (rows, points) = ops.xp, u.shape
    # Not argmax, which JAX cannot compile inside a caller's jit that lacks 64-bit integers.
    reached, position = curve >= levels, xp.arange(points, device=ops.device)
    first = xp.min(xp.where(reached, position, points - 1), axis=2, keepdims=True)
    last = xp.max(xp.where(reached, position, 0), axis=2, keepdims=True)
    inside = xp.concat([xp.minimum(first, last), xp.maximum(first, last)], axis=2)
    outside = xp.clip(inside + outward(ops, inside), min=0, max=points - 1)
    index = xp.stack([inside, outside]) + points * xp.arange(rows, device=ops.device)[:, None]
    flat = xp.reshape(index, (-1,))
    u, curve = (
        xp.reshape(xp.take(xp.reshape(a, (-1,)), flat, axis=0), index.shape) for a in (u, curve)
    )
    share = (curve[0, ...] - levels) / (curve[0, ...] - curve[1, ...])
    return u[0, ...] + xp.where((share > 0) & (share < 1), share, 1.0) * (u[1, ...] - u[0, ...])


def _regained(ops: Backend, score: Array) -> Array:
    """(R,) how much the (R, P) score, read from left to right, rises after it has once fallen."""
    xp, change = ops.xp, score[:, 1:] - score[:, :-1]
    fallen = xp.cumulative_sum(xp.astype(change < -FLAT, xp.int32), axis=1) > 0
    return xp.sum(xp.where(fallen & (change > FLAT), change, 0.0), axis=1)


def pilot_curve(margins: Margins, extent: Extent, u_range: Array) -> tuple[Array, Array]:
    """(R, P) each: points all over the range, and the pilot's log score there."""
    ops, xp, centre = margins.ops, margins.ops.xp, extent.centre
    steps = xp.arange(-_PILOT_STEPS, _PILOT_STEPS + 1, dtype=centre.dtype, device=ops.device)
    low, high = u_range[:, :1], u_range[:, 1:]
    u = xp.minimum(xp.maximum(centre + extent.spread * xp.sinh(_PILOT_GROWTH * steps), low), high)
    u = xp.concat([low, u, high], axis=1)
    return u, margins.pilot(margins.settings.family.support.to_y(u, xp))


def _piloted(margins: Margins, extent: Extent, u_range: Array) -> tuple[Array, Array]:
    """(2, R, 2) the pilot's guess at the ends, and at where the score is well under any threshold;
    and (R,) whether it saw no valley, which the scan's few points could step over."""
    ops, xp, cutoffs = margins.ops, margins.ops.xp, margins.cutoffs
    (u, curve), floor = pilot_curve(margins, extent, u_range), cutoffs.lowest - 1
    no_valley = _regained(ops, xp.maximum(curve, floor)) < _LEAST_VALLEY
    return crossings(ops, u, curve, xp.stack([cutoffs.typical, floor])), no_valley


def _placed(
    margins: Margins, extent: Extent, guesses: Array, u_range: Array, parts: int
) -> tuple[Array, Array]:
    """The middle, and the (R, 2, 1 + 2·parts) distances of the scan.

    The first `parts` cells should hold the end, and the others reach to where no set can be.
    """
    xp, are_counts = margins.ops.xp, margins.settings.family.support.kind == "count"
    centre, half = extent.centre, (extent.high - extent.low) / 2
    spread, sides = extent.spread, outward(margins.ops, centre)
    low, high = guesses[0, :, :1], guesses[0, :, 1:]
    inset = xp.minimum(spread, (high - low) / 2)
    middle = xp.minimum(xp.maximum(centre, low + inset), high - inset)
    middle = xp.round(middle) if are_counts else middle
    guesses = sides * (guesses - middle)
    inner, outer = _INNER * guesses[0, ...], _OUTER * guesses[0, ...]
    # The last point must be under the lowest threshold for every draw, not only for the pilot's.
    last = xp.maximum(guesses[1, ...] * extent.widest / spread + half, 1.2 * outer)
    if are_counts:
        outer, last = xp.floor(outer) + 1, xp.floor(last) + 2
    wanted = [inner + (outer - inner) * (k / parts) for k in range(parts + 1)]
    wanted += [outer + (last - outer) * (k / parts) for k in range(1, parts)]

    # A cell is cut short if it would span too much of the stretch that holds the draws' centres.
    most, reach = 0.999 * RESOLUTION * extent.narrowest, half + sides * (centre - middle)
    distances = [xp.where(2 * half > most, xp.minimum(wanted[0], most / 2), wanted[0])]
    for distance in wanted[1:]:
        furthest = distances[-1] + most
        distances.append(xp.where(furthest < reach, xp.minimum(distance, furthest), distance))
    table = xp.concat([each[:, :, None] for each in (*distances, last)], axis=2)
    table = xp.floor(table) if are_counts else table
    return middle, xp.minimum(table, (sides * (u_range - middle))[:, :, None])


def _is_resolved(ops: Backend, extent: Extent, middle: Array, distances: Array) -> Array:
    """(R,) whether the points are close enough wherever some draw has its centre."""
    xp, most = ops.xp, RESOLUTION * extent.narrowest
    u = middle[:, :, None] + outward(ops, middle)[:, None] * distances
    u = xp.concat([extent.low, xp.flip(u[:, 0, :], axis=1), u[:, 1, :], extent.high], axis=1)
    u = xp.minimum(xp.maximum(u, extent.low), extent.high)
    alike = extent.widest < _MOST_SPREAD_RATIO * extent.narrowest
    return xp.all((u[:, 1:] - u[:, :-1] <= most) & alike, axis=1)


def threshold_moves(ops: Backend, scanned: Scanned) -> Array:
    """For each cell between the points: whether the margin could turn back within it, since the
    threshold moves by more than the margins at its two ends."""
    threshold, size = scanned.score - scanned.margin, ops.xp.abs(scanned.margin)
    return ops.xp.abs(threshold[:, :, 1:] - threshold[:, :, :-1]) > size[:, :, 1:] + size[:, :, :-1]


def _hides_nothing(ops: Backend, scanned: Scanned) -> Array:
    """(R,) whether no cell between the points can well hold a crossing that they miss.

    The score could rise again where the weights pass to a few outlying draws, if the best draw is
    still above the threshold.
    """
    is_above = (scanned.top >= scanned.score - scanned.margin)[:, :, :-1]
    passes = is_above & (scanned.ess[:, :, 1:] < FEW_DRAWS)
    return ~ops.xp.any(threshold_moves(ops, scanned) | passes, axis=(1, 2))


def signs_in_order(ops: Backend, scanned: Scanned) -> tuple[Array, Array, Array]:
    """(R, sides) each: whether, going out, the points are inside, then at most once in doubt, and
    then outside; the first that is not inside; and the first that is outside."""
    xp, inside, outside = ops.xp, scanned.inside, scanned.outside
    position = xp.arange(inside.shape[2], device=ops.device)
    first_doubt = xp.sum(xp.astype(inside, position.dtype), axis=2)
    first_outside = inside.shape[2] - xp.sum(xp.astype(outside, position.dtype), axis=2)
    in_order = (inside == (position < first_doubt[:, :, None])) & (
        outside == (position >= first_outside[:, :, None])
    )
    in_order = xp.all(in_order, axis=2) & (first_doubt > 0) & (first_outside - first_doubt <= 1)
    return in_order, first_doubt, first_outside


def picked(ops: Backend, table: Array, positions: Arrays) -> tuple[Array, Array, Array]:
    """The (3, R, sides) points at three (R, sides) positions in a (3, R, sides, P) table."""
    index = ops.xp.concat([each[:, :, None] for each in positions], axis=2)
    points = ops.xp.take_along_axis(table, ops.xp.stack([index] * 3), axis=3)
    return points[..., 0], points[..., 1], points[..., 2]


def scan(margins: Margins) -> Brackets:
    """Scan each row of the tile."""
    ops, xp = margins.ops, margins.ops.xp
    extent, u_range, are_bounds = extent_and_range(margins)
    guesses, no_valley = _piloted(margins, extent, u_range)
    # Where the weights move the threshold much, the scan has twice as many cells.
    is_steady = margins.settings.ranking in ("narrow", "split")
    middle, distances = _placed(margins, extent, guesses, u_range, 1 if is_steady else 2)
    scanned, points = margins.scanned(middle, distances), distances.shape[2]
    in_order, first_doubt, first_outside = signs_in_order(ops, scanned)
    _, _, margin, score, top, _, ess = scanned

    # Past the draws' centres every density falls, and σ_new is at most the greatest of them.
    at_bound = are_bounds & (distances[:, :, -1] == margins.sides * (u_range - middle))
    falling = top[:, :, -1] <= top[:, :, -2]
    clear = at_bound | (falling & (top[:, :, -1] < margins.cutoffs.lowest))
    is_open = at_bound & (first_doubt == points)
    one_piece = xp.all(in_order & (is_open | (clear & (first_outside < points))), axis=1)
    one_piece = one_piece & no_valley & _is_resolved(ops, extent, middle, distances)
    one_piece = one_piece & _hides_nothing(ops, scanned)
    left_to_right = xp.concat([xp.flip(score[:, 0, :], axis=1), score[:, 1, :]], axis=1)
    one_piece = one_piece & (_regained(ops, left_to_right) == 0)

    # Each side's first point is the other's neighbour, at a negative distance. With that put in
    # front, every position is one higher, so the last point inside is at `first_doubt`.
    table = xp.stack([distances, margin, ess])
    across = xp.flip(xp.stack([-distances[:, :, :1], margin[:, :, :1], ess[:, :, :1]]), axis=2)
    table = xp.concat([across, table], axis=3)
    inner, third = first_doubt, xp.where(first_doubt > 0, first_doubt - 1, first_doubt)
    outer = xp.where(first_outside < points, first_outside + 1, first_outside)
    return Brackets(middle, *picked(ops, table, (inner, outer, third)), is_open, one_piece)
