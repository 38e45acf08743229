"""The ends of sets: where the margin changes sign between two points of the table."""

from typing import NamedTuple

import numpy as np

from .._arrays import Host
from .scan import Scan, cells, edges


class Crossings(NamedTuple):
    """One entry for each end.

    Attributes:
        left: The table's point just before it.
        u: The end, rounded so that an outcome which ties with it falls on the right side.
        done: Whether that is within the tolerance.
        attempt: If not, the u to try next.
        nearest: The nearer of the two points.
        steepness: The margin's slope times the set's length.
    """

    left: Host
    u: Host
    done: Host
    attempt: Host
    nearest: Host
    steepness: Host


def locate(scan: Scan, points: Host, tolerance: float, turn: int) -> Crossings:
    """Every crossing, to `tolerance` times the length of its row's set."""
    u, margin = points["u"], points["margin"]
    inside, same = margin >= 0, cells(points)
    a = np.flatnonzero(same & (inside[1:] != inside[:-1]))
    b, width = a + 1, u[a + 1] - u[a]
    chord = (margin[b] - margin[a]) / width
    guess = _within(-margin[a] / chord, width, width / 2)

    # A parabola through the two, and the nearer of their neighbours.
    has_next, has_previous = np.append(same, False)[b], np.concatenate([[False], same])[a]
    following, previous = b + has_next, a - has_previous
    onward = ~has_previous | (has_next & (u[following] - u[a] - guess < u[a] + guess - u[previous]))
    c = np.where(onward, following, previous)
    curve = ((margin[c] - margin[b]) / (u[c] - u[b]) - chord) / (u[c] - u[a])
    linear = chord - curve * width
    slope = np.sign(chord) * np.sqrt(linear**2 - 4 * curve * margin[a])
    root = _within(-2 * margin[a] / (linear + slope), width, guess)

    outward = np.where(inside[a], 1, -1)
    nearest, other = np.where(root < width / 2, [a, b], [b, a])
    length = _length(scan, points, a, u[a] + root, outward)
    if scan.support.kind == "count":
        attempt = np.clip(np.rint(width / 2 if turn > 3 and turn % 2 else root), 1, width - 1)
        end = np.where(inside[a], u[a], u[b])
        return Crossings(a, end, width <= 1, u[a] + attempt, nearest, np.full(len(a), np.inf))

    allowed = np.maximum(tolerance * length, 4 * np.spacing(np.abs(u[a]) + width))
    slope = np.fmin(np.abs(slope), np.abs(chord))
    error = width
    if not scan.resolution:
        # A family's margin is continuous, so a short last step need not be bracketed. It is wrong
        # by its size times the error of the slope, which is less if measured close by.
        exact, distance = points["exact"], np.abs(u[c] - u[nearest])
        close = (exact[other] & (width < length / 10)) | (exact[c] & (distance < length / 10))
        step = np.abs(margin[nearest]) / slope * np.where(close, 0.5, 2)
        trusted = exact[nearest] & (points["ess"][nearest] > 100) & np.isfinite(slope)
        error = np.where(trusted, np.fmin(2 * step + allowed / 10, width), width)
    rounding = np.where(points["closed"][nearest], outward, -outward)
    end = np.clip(root + rounding * np.where(error < width, error / 2, width), 0, width)
    # Bisect every other turn once interpolation has had its chance. Never step so short that the
    # bracket cannot close.
    least = np.minimum(0.9 * allowed, width / 2)
    attempt = np.clip(width / 2 if turn > 3 and turn % 2 == 0 else root, least, width - least)
    return Crossings(a, u[a] + end, error <= allowed, u[a] + attempt, nearest, slope * length)


def _within(x: Host, width: Host, otherwise: Host) -> Host:
    return np.where((x > 0) & (x < width), x, otherwise)


def _length(scan: Scan, points: Host, left: Host, ends: Host, outward: Host) -> Host:
    """For each end, its set's length as a distance in u there: the less of that in u and in y."""
    rim, row = edges(points), points["row"][left]
    signs = (points["margin"][rim] >= 0) * np.array([[-1], [1]])

    def total(at_ends: Host, at_rim: Host) -> Host:
        return np.asarray(
            np.bincount(row, outward * at_ends, rim.shape[1]) + (signs * at_rim).sum(axis=0)
        )

    length = np.fmin(total(ends, points["u"][rim]), scan.span)[row]
    if scan.support.scale != "linear":
        in_y = total(scan.support.to_y(ends), scan.support.to_y(points["u"][rim]))
        length = np.fmin(length, in_y[row] * np.exp(-scan.support.log_stretch(ends)))
    # Under heavy tails one outcome can make the span many orders longer than the set.
    return np.asarray(np.maximum(length, 1e-30 * scan.span[row]))
