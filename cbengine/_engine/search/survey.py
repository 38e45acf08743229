"""The rules that add points to a scan, until it brackets every end."""

import numpy as np

from ..._base.arrays import Host
from ..found import SMOOTH_ESS
from .scan import NOTHING, Proposal, Scan, cells, distinct, edges

# A set that reaches this many first steps out is unbounded.
_FURTHEST = 1e24
_INWARD = np.array([[1], [-1]])


def further(scan: Scan, points: Host, floor: Host, turn: int) -> Proposal:
    """The points that conformal sets still need. No threshold is under its row's log `floor`."""
    margin, ends = points["margin"], edges(points)
    inside, top = margin >= 0, points["top"][ends]
    wanted = inside[ends] | rising(points, ends)
    # σ_new is at most max f, so past the last mode nothing is in the set once that is under the
    # floor. Where the floor is too low to reach, a few long steps must do.
    possible = top >= floor
    if np.count_nonzero(possible | (top == -np.inf)):
        possible = (possible & (top > -np.inf)) | lost(points, ends)
        wanted |= possible & (_beyond(scan, points["u"][ends]) < 1e3)
    # A peak outside the set may hide a piece, and a dip inside it a gap.
    gap = np.minimum(np.abs(margin), 0.5) + 1e-5
    proposals = [unresolved(scan, points, points["score"], 1.0 - 2.0 * inside, gap)]
    if scan.resolution:
        wanted |= crowded(scan, points, margin > -2)
        proposals += [*seek(scan, points, turn), fill(scan, points, margin > -2)]
    if turn < 10:
        proposals.append(scan.split(points, _ragged(scan, points)))
    return distinct([*proposals, widen(scan, points, wanted)])


def further_for_tail(scan: Scan, points: Host, floor: Host, ceiling: Host, turn: int) -> Proposal:
    """The same for a tail, whose log thresholds are also never above `ceiling`.

    Every draw's h falls going outward. So only a *contested* cell can hold an end: one at which
    some draw's h is above the floor, and some draw's under the ceiling.
    """
    margin, ends, row = points["margin"], edges(points), points["row"]
    inside, has_end = margin >= 0, np.array([[scan.side < 0], [scan.side > 0]])
    may_be_in, may_be_out = points["top"] >= floor[row], points["bottom"] < ceiling[row]
    possible = np.where(has_end, may_be_in[ends], may_be_out[ends])
    wanted = (inside[ends] == has_end) | (possible & (_beyond(scan, points["u"][ends]) < 1e3))
    # Where every draw rules an outcome out, and has no tail left, the support has ended.
    wanted &= has_end | may_be_out[ends] | (points["score"][ends] > -np.inf)

    inner, outer = (slice(1, None), slice(-1))[:: -scan.side]
    contested = cells(points) & may_be_in[inner] & may_be_out[outer]
    beside = np.append(contested, False) | np.append(False, contested)
    gap = np.where(beside, np.minimum(np.abs(margin), 0.5) + 1e-5, np.inf)
    proposals = [unresolved(scan, points, points["score"], 1.0 - 2.0 * inside, gap)]
    if scan.resolution:
        width, owner = np.diff(points["u"]), row[1:]
        window = np.bincount(owner, np.where(contested, width, 0))[owner]
        coarse = (width > 12 * window / scan.resolution) & (width > scan.finest[owner])
        proposals.append(scan.split(points, (contested & coarse & (turn < 20)).nonzero()[0]))
    if turn < 10:
        ragged = _ragged(scan, points)
        proposals.append(scan.split(points, ragged[contested[ragged]]))
    return distinct([*proposals, widen(scan, points, wanted)])


def _ragged(scan: Scan, points: Host) -> Host:
    """The cells in which the margin may cross 0 more often than their two ends show.

    That takes a threshold which moves fast, as the weights pass from one mode of the posterior to
    another; a score that rests on few draws; or a score with a peak for each of those modes.
    `pace` adds these up, as how far the margin might stray in one step of the first scan. It is an
    estimate, not a bound, and its constants are tuned on random problems.
    """
    same, margin, u, ess = cells(points), points["margin"], points["u"], points["ess"]
    steps = (u[1:] - u[:-1]) / scan.step[points["row"][1:]]
    pace = np.minimum(ess[1:], ess[:-1]) < SMOOTH_ESS
    # Margins from the bounds alone all take the same threshold.
    if np.count_nonzero(points["exact"]):
        threshold, moves = points["score"] - margin, np.zeros(len(u) + 1)
        own = np.abs(threshold[1:] - threshold[:-1]) / np.maximum(steps, 0.1)
        np.copyto(moves[1:-1], own, where=same & (own < np.inf))
        pace = pace + np.maximum(moves[1:-1], np.maximum(moves[2:], moves[:-2]))
    # The score of draws that agree has one peak, and so has a score that is a parabola.
    cv = points["cv"]
    unlike = np.fmin(2 * np.maximum(cv[1:], cv[:-1]), 0.5)
    pace = pace + np.fmin(unlike, _uneven(points["score"], np.where(same, steps, np.nan)))
    size = np.abs(margin)
    near = size[1:] + size[:-1] < 3 * np.minimum(steps, 1) * pace
    return np.asarray((same & near & (steps > 0.1)).nonzero()[0])


def _uneven(height: Host, widths: Host) -> Host:
    """How much the curvature of `height` changes over each cell and the two beside it.

    `widths` is NaN between rows, and so is the result where a row has too few points to tell.
    """
    slope = (height[1:] - height[:-1]) / widths
    bend = (slope[1:] - slope[:-1]) / (widths[1:] + widths[:-1])
    change = np.full(len(widths) + 2, np.nan)
    change[2:-2] = np.abs(bend[1:] - bend[:-1])
    return np.asarray(np.fmax(change[1:-1], np.fmax(change[2:], change[:-2])))


def _beyond(scan: Scan, u: Host) -> Host:
    """(2, R) how many first steps the edges, at u, have moved outward."""
    return np.asarray(np.abs(u - scan.range) / scan.step)


def widen(scan: Scan, points: Host, wanted: Host) -> Proposal:
    """A step outward from the (2, R) edges that are `wanted`. A dozen go all the way."""
    if not np.count_nonzero(wanted):
        return NOTHING
    u = points["u"][edges(points)]
    steps = _beyond(scan, u)
    further = np.clip(scan.snap(u + scan.step * (steps + 1) ** 1.5 * [[-1], [1]]), *scan.limits)
    side, row = np.nonzero(wanted & (further != u) & (steps < _FURTHEST))
    return row, further[side, row]


def crowded(scan: Scan, points: Host, near: Host) -> Host:
    """(2, R) whether an edge is so close to a `near` point that another mode may lie past it."""
    ends, u = edges(points), points["u"]
    first = np.minimum.reduceat(np.where(near, u, np.inf), ends[0])
    last = np.maximum.reduceat(np.where(near, u, -np.inf), ends[0])
    room = np.stack([first - u[ends[0]], u[ends[1]] - last])
    return np.asarray((room < scan.span / 2) & (_beyond(scan, u[ends]) > 0.5) & (room > 0))


def rising(points: Host, ends: Host) -> Host:
    """(2, R) whether the likelihood still grows toward each of the `edges`."""
    inner = ends + _INWARD * (ends[1] > ends[0])
    return np.asarray(points["top"][ends] > points["top"][inner])


def lost(points: Host, ends: Host) -> Host:
    """(R,) whether a row has shown no outcome of any likelihood between its `edges`."""
    return np.asarray(np.maximum.reduceat(points["top"], ends[0]) == -np.inf)


def unresolved(scan: Scan, points: Host, height: Host, sign: Host, gap: Host) -> Proposal:
    """Points around each peak of `sign · height` that may be more than `gap` above what we see."""
    u = points["u"]
    joined, rise = np.zeros(len(u) + 1, bool), np.zeros(len(u) + 1)
    joined[1:-1] = cells(points)
    np.subtract(height[1:], height[:-1], out=rise[1:-1], where=joined[1:-1])
    left, right = sign * rise[:-1], -sign * rise[1:]
    peak = (np.minimum(left, right) >= 0) & np.isfinite(height)
    if not np.count_nonzero(peak):
        return NOTHING
    at = peak.nonzero()[0]
    before, after, (least, most) = joined[:-1], joined[1:], scan.limits.take(points["row"][at], 1)
    # At a limit there is only one side. At any other edge, the scan will widen.
    at = at[(before[at] | (u[at] <= least)) & (after[at] | (u[at] >= most))]
    near, far = (u[at] - u[at - before[at]]), (u[at + after[at]] - u[at])
    left, right = left[at], right[at]
    ratio = np.where(before[at] & after[at], far / near, 1)
    keep = np.maximum(left * np.maximum(ratio, 1), right * np.maximum(1 / ratio, 1)) > gap[at]
    if not np.count_nonzero(keep):
        return NOTHING
    at, left, right, near, far = at[keep], left[keep], right[keep], near[keep], far[keep]
    cell = np.concatenate([at[before[at]] - 1, at[after[at]]])
    cell = cell[u[cell + 1] - u[cell] > scan.finest[points["row"][cell]]]
    if not len(cell):
        return NOTHING
    # The parabola's vertex finds a narrow normal peak in one step.
    shift = (left * far**2 - right * near**2) / (2 * (left * far + right * near))
    clear = before[at] & after[at] & (np.abs(shift) > 1e-3 * np.minimum(near, far))
    vertex = scan.between(points, (at - (shift < 0))[clear], (u[at] + shift)[clear])
    return distinct([scan.split(points, cell), vertex])


def fill(scan: Scan, points: Host, near: Host) -> Proposal:
    """Bring the cells beside the points that are `near` to the scan's resolution.

    Further off, cells are kept to half their distance, so that any other mode shows as a peak.
    """
    left, row, u = np.flatnonzero(cells(points)), points["row"], points["u"]
    y, beside, owner = scan.support.to_y(u), near[left] | near[left + 1], row[left]
    width, step = y[left + 1] - y[left], u[left + 1] - u[left]
    coarse = beside & (width > 2 * np.bincount(owner, width * beside)[owner] / scan.resolution)
    at = np.arange(len(u))
    before = np.maximum.accumulate(np.where(near, at, 0))[left]
    after = np.minimum.accumulate(np.where(near, at, at[-1])[::-1])[::-1][left + 1]
    distance = np.minimum(
        np.where(near[before] & (row[before] == owner), u[left] - u[before], np.inf),
        np.where(near[after] & (row[after] == owner), u[after] - u[left + 1], np.inf),
    )
    close = np.bincount(owner, step * beside)[owner] / 8
    graded = ~beside & (distance < scan.span[owner]) & (step > np.maximum(distance / 2, close))
    middle = np.where(coarse, scan.support.to_u(y[left] + width / 2), u[left] + step / 2)
    halved = (coarse | graded) & (step > scan.finest[owner])
    return scan.between(points, left[halved], middle[halved])


def seek(scan: Scan, points: Host, turn: int) -> list[Proposal]:
    """For rows that are lost: a finer scan, a few times."""
    if turn >= 3:
        return []
    wanted = lost(points, edges(points))[points["row"][1:]]
    return [scan.split(points, np.flatnonzero(cells(points) & wanted), 4)]
