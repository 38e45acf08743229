"""The ends of sets: where the margin changes sign between two points of the table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Host
from ..found import SMOOTH_ESS, tail_length
from ..strata import sort_keys
from .scan import Proposal, Scan, cells, edges


class Crossings(NamedTuple):
    """One entry for each end.

    Attributes:
        left: The table's point just before it.
        u: The end, rounded so that an outcome which ties with it falls on the right side.
        done: Whether that is within the tolerance.
        attempt: If not, the u to try next.
        ess: That of the nearest point.
        steepness: The margin's slope times the set's length.
    """

    left: Host
    u: Host
    done: Host
    attempt: Host
    ess: Host
    steepness: Host

    def of(self, chosen: Host) -> list[Host]:
        """All that is known of the chosen ends but `left`, which changes as the table grows."""
        return [field[chosen] for field in self[1:]]


class Guess(NamedTuple):
    """For each end: a parabola through the margins either side, and the nearer of their neighbours.

    Attributes:
        left, third: The table's point just before the end, and that neighbour.
        width, chord: The distance to the next point, and the margin's mean slope over it.
        root: The parabola's, as a distance from `left`.
        slope: Its slope there.
        outward: 1 for an upper end, −1 for a lower.
        length: That of the set.
    """

    left: Host
    third: Host
    width: Host
    chord: Host
    root: Host
    slope: Host
    outward: Host
    length: Host


def guess(scan: Scan, points: Host) -> Guess:
    """Where each crossing is, by interpolation."""
    u, margin = points["u"], points["margin"]
    inside, same = margin >= 0, cells(points)
    a = (same & (inside[1:] != inside[:-1])).nonzero()[0]
    b = a + 1
    start, stop, first, second = u[a], u[b], margin[a], margin[b]
    width = stop - start
    chord = (second - first) / width
    straight = _within(-first / chord, width, width / 2)

    joined = np.concatenate([[False], same, [False]])
    has_next, has_previous = joined[b + 1], joined[a]
    following, previous, near = b + has_next, a - has_previous, start + straight
    onward = ~has_previous | (has_next & (u[following] - near < near - u[previous]))
    c = np.where(onward, following, previous)
    curve = ((margin[c] - second) / (u[c] - stop) - chord) / (u[c] - start)
    linear = chord - curve * width
    slope = np.sign(chord) * np.sqrt(linear * linear - 4 * curve * first)
    root = _within(-2 * first / (linear + slope), width, straight)
    outward = np.where(inside[a], 1.0, -1.0)
    if scan.side:
        length = tail_length(np, points["score"][a + inside[b]], np.abs(chord), scan.support.scale)
        row = points["row"][a]
        length = np.fmax(np.fmin(length, scan.span[row]), 1e3 * scan.finest[row])
    else:
        length = _length(scan, points, a, start + root, outward)
    return Guess(a, c, width, chord, root, slope, outward, length)


def locate(scan: Scan, points: Host, tolerance: float, turn: int) -> Crossings:
    """Every crossing, to `tolerance` times the length of its row's set."""
    u, margin = points["u"], points["margin"]
    a, c, width, chord, root, slope, outward, length = guess(scan, points)
    onward = root >= width / 2
    nearest, other = a + onward, a + ~onward
    ess = points["ess"][nearest]
    if scan.support.kind == "count":
        attempt = np.clip(np.rint(width / 2 if turn > 3 and turn % 2 else root), 1, width - 1)
        end = u[a + (outward < 0)]
        return Crossings(a, end, width <= 1, u[a] + attempt, ess, np.full(len(a), np.inf))

    allowed = np.maximum(tolerance * length, 4 * np.spacing(np.abs(u[a]) + width))
    slope = np.fmin(np.abs(slope), np.abs(chord))
    error = width
    if not scan.resolution:
        # A family's margin is continuous, so a short last step need not be bracketed. It is wrong
        # by its size times the error of the slope, which is less if measured close by.
        exact, distance = points["exact"], np.abs(u[c] - u[nearest])
        close = (exact[other] & (width < length / 10)) | (exact[c] & (distance < length / 10))
        step = np.abs(margin[nearest]) / slope * np.where(close, 0.5, 2)
        # A threshold that does much of the moving may change pace wherever two rows swap places,
        # and a margin that is levelling off may turn back short of 0.
        moved = np.abs((points["score"][a + 1] - points["score"][a]) / (chord * width) - 1)
        steady = (moved < 0.25) & (2 * slope > np.abs(chord))
        trusted = exact[nearest] & (ess > SMOOTH_ESS) & np.isfinite(slope) & steady
        error = np.where(trusted, np.fmin(2 * step + allowed / 10, width), width)
    rounding = np.where(points["closed"][nearest], outward, -outward)
    end = np.clip(root + rounding * np.where(error < width, error / 2, width), 0, width)
    # Bisect every other turn once interpolation has had its chance. Never step so short that the
    # bracket cannot close.
    least = np.minimum(0.9 * allowed, width / 2)
    attempt = np.clip(width / 2 if turn > 3 and turn % 2 == 0 else root, least, width - least)
    return Crossings(a, u[a] + end, error <= allowed, u[a] + attempt, ess, slope * length)


def attempts(points: Host, crossings: Crossings, taken: Proposal) -> Proposal:
    """The next step to each end, if it is not among those `taken`."""
    wanted = ~crossings.done
    if len(taken[0]):
        keys, own = sort_keys(*taken), sort_keys(points["row"][crossings.left], crossings.attempt)
        wanted &= keys.take(keys.searchsorted(own), mode="clip") != own
    return points["row"][crossings.left[wanted]], crossings.attempt[wanted]


def _within(x: Host, width: Host, otherwise: Host) -> Host:
    return np.where((x > 0) & (x < width), x, otherwise)


def _length(scan: Scan, points: Host, left: Host, ends: Host, outward: Host) -> Host:
    """For each end, its set's length as a distance in u there: the less of that in u and in y."""
    rim, row = edges(points), points["row"][left]
    held = points["margin"][rim] >= 0

    def total(at_ends: Host, at_rim: Callable[[Host], Host]) -> Host:
        length = np.bincount(row, outward * at_ends, rim.shape[1])
        if np.count_nonzero(held):
            low, high = held * at_rim(points["u"][rim])
            return np.asarray(length + high - low)
        return length

    # A set that runs on for ever has no length to go by, so a share of the scan's span stands in.
    length = np.fmin(total(ends, np.asarray), scan.span / np.where(held.any(axis=0), 4, 1))[row]
    if scan.support.scale != "linear":
        in_y = total(scan.support.to_y(ends), scan.support.to_y)
        length = np.fmin(length, in_y[row] * np.exp(-scan.support.log_stretch(ends)))
    # Under heavy tails one outcome can make the span many orders longer than the set.
    return np.asarray(np.maximum(length, 1e-30 * scan.span[row]))
