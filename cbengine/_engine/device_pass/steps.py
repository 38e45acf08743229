"""From the scan's brackets to both ends of each set, in a fixed number of steps.

Each step tries the root of the parabola through three points, and takes the exact margin there. As
in the scan, positions are distances outward from the middle, and arrays are (R, 2), or (R, 1) for
a tail.
"""

import math
from typing import NamedTuple

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..found import LEAST_STEEPNESS, SMOOTH_ESS, end_tolerance, tail_length
from .margins import Margins, outward
from .scan import Brackets, scan
from .tail_scan import tail_scan

# Two steps are usual. The rest cost nothing on a backend that can stop early.
_STEPS = 7


class StepState(NamedTuple):
    """The state of the steps.

    Attributes:
        inner, outer, third: (3, R, 2) the points of the parabola, as in a `Brackets`.
        root: Its root: the best guess at the end.
        tried: The distance of the last attempt.
        end: The end, once it is `done`. It is rounded so that a tie falls on the right side.
        done: Whether no more steps are needed.
        sound: Whether nothing has put the end in doubt.
    """

    inner: Array
    outer: Array
    third: Array
    root: Array
    tried: Array
    end: Array
    done: Array
    sound: Array


def _parabola(ops: Backend, inner: Array, outer: Array, third: Array) -> tuple[Array, Array, Array]:
    """The root between the first two points, and the size of the slope and the curvature there."""
    xp, start, margin = ops.xp, inner[0, ...], inner[1, ...]
    width = outer[0, ...] - start
    chord = (outer[1, ...] - margin) / width
    beyond = (third[1, ...] - outer[1, ...]) / (third[0, ...] - outer[0, ...])
    curvature = (beyond - chord) / (third[0, ...] - start)
    linear = chord - curvature * width
    slope = xp.sqrt(linear * linear - 4 * curvature * margin)
    # If the parabola fails, as it does for points that coincide, a line serves, or else halving.
    root = width / 2
    for better in (-margin / chord, 2 * margin / (slope - linear)):
        root = xp.where((better > 0) & (better < width), better, root)
    return start + root, slope, xp.abs(curvature)


def _length(margins: Margins, middle: Array, state: StepState) -> Array:
    """Each set's length as a distance in u at each end: the less of that in u and in y."""
    xp, support = margins.ops.xp, margins.settings.family.support
    if margins.settings.family.side:
        change = state.inner - state.outer
        slope = xp.abs(change[1, ...] / change[0, ...])
        return tail_length(xp, margins.cutoffs.typical, slope, support.scale)
    roots = state.root
    length = roots[:, :1] + roots[:, 1:]
    if support.scale == "linear":
        return length
    u = middle + margins.sides * roots
    y = support.to_y(u, xp)
    return xp.minimum(length, (y[:, 1:] - y[:, :1]) * xp.exp(-support.log_stretch(u, xp)))


def _step(margins: Margins, middle: Array, state: StepState) -> StepState:
    ops, xp, support = margins.ops, margins.ops.xp, margins.settings.family.support
    low, high, active = state.inner[0, ...], state.outer[0, ...], ~state.done
    if support.kind == "count":
        attempt = xp.minimum(xp.maximum(xp.round(state.root), low + 1), high - 1)
    else:
        # An attempt keeps clear of the known points, whose difference would be only rounding.
        length = _length(margins, middle, state)
        allowed = end_tolerance(margins.settings.tie) * length
        gap = xp.minimum(0.4 * allowed, (high - low) / 2)
        attempt = xp.minimum(xp.maximum(state.root, low + gap), high - gap)
    attempt = xp.where(active, attempt, low)
    margin = margins.exact(support.to_y(middle + margins.sides * attempt, xp), active)

    point = xp.stack([attempt, margin.value, margin.stats.ess])
    moves_inner, moves_outer = active & (margin.value >= 0), active & ~(margin.value >= 0)
    inner, outer = (
        xp.where(moves_inner, point, state.inner),
        xp.where(moves_outer, point, state.outer),
    )
    third = xp.where(moves_inner, state.inner, xp.where(moves_outer, state.outer, state.third))
    root, slope, curvature = _parabola(ops, inner, outer, third)
    root, width = xp.where(active, root, state.root), outer[0, ...] - inner[0, ...]
    if support.kind == "count":
        end, done, sound = inner[0, ...], width <= 1, margin.inside | margin.outside
    else:
        # The root is wrong by the last step times the slope's relative error. That comes from
        # training rows that swap places as the weights move, and from the distance over which the
        # slope was measured. At first that is the distance to the scan's points. The swaps grow
        # as cv². This is an estimate, not a bound: its constants are tuned on random problems
        # against the oracle. Rounding may take a quarter of what is allowed.
        step, swaps = xp.abs(root - attempt), margin.stats.cv * margin.stats.cv
        measured_over = xp.abs(attempt - state.tried) * (1 / length + curvature / slope)
        slope_error = xp.minimum(0.1 + swaps + 2 * measured_over, 0.5 + swaps)
        error = xp.minimum(step * slope_error, width) + margin.doubt / slope + allowed / 20
        end = root + (error if margin.closed is None else xp.where(margin.closed, error, -error))
        done = 2 * error <= allowed
        sound = (margin.doubt < slope * allowed / 4) & (slope * length > LEAST_STEEPNESS)
    end, sound = xp.where(active, end, state.end), state.sound & (sound | state.done)
    return StepState(inner, outer, third, root, attempt, end, state.done | done | ~sound, sound)


def _started(margins: Margins, brackets: Brackets) -> StepState:
    ops, xp = margins.ops, margins.ops.xp
    start, done = brackets.inner[0, ...], brackets.is_open | ~brackets.one_piece[:, None]
    if margins.settings.family.support.kind == "count":
        done = done | (brackets.outer[0, ...] - start <= 1)
    root = xp.where(
        brackets.is_open, start, _parabola(ops, brackets.inner, brackets.outer, brackets.third)[0]
    )
    never = xp.full_like(start, math.inf)
    return StepState(
        brackets.inner, brackets.outer, brackets.third, root, never, start, done, xp.ones_like(done)
    )


def intervals(margins: Margins) -> Array:
    """(R, 4) each set's two ends, NaN if it is unsettled, and the ESS at each that is no bound."""
    ops, xp, family = margins.ops, margins.ops.xp, margins.settings.family
    brackets = (tail_scan if family.side else scan)(margins)
    state = ops.repeat(
        lambda state: _step(margins, brackets.middle, state),
        _started(margins, brackets),
        _STEPS,
        lambda state: xp.all(state.done),
    )
    nearer_outer = 2 * state.root >= state.inner[0, ...] + state.outer[0, ...]
    ess = xp.where(nearer_outer, state.outer[2, ...], state.inner[2, ...])
    ends_hold = brackets.is_open | (state.done & state.sound & (ess > SMOOTH_ESS))
    whole, is_open = margins.cutoffs.typical == -math.inf, brackets.is_open
    settled = (brackets.one_piece & xp.all(ends_hold, axis=1))[:, None]
    ends = family.support.to_y(brackets.middle + margins.sides * state.end, xp)
    if family.side:
        ends, ess = (xp.broadcast_to(each, (each.shape[0], 2)) for each in (ends, ess))
        is_open = is_open | (outward(ops, ends) != family.side)

    ceiling = family.ceiling(ops, margins.row)
    bounds = xp.concat([xp.full_like(ceiling, family.support.low), ceiling], axis=1)
    if family.has_spikes:
        settled = settled & _bounds_agree(margins, bounds, is_open)
    is_open = is_open | whole
    ends = xp.where(settled | whole, xp.where(is_open, bounds, ends), math.nan)
    return xp.concat([ends, xp.where(is_open, math.nan, ess)], axis=1)


def _bounds_agree(margins: Margins, bounds: Array, is_open: Array) -> Array:
    """(R, 1) whether each set holds just those of its (R, 2) finite bounds that it runs on to."""
    xp = margins.ops.xp
    is_finite = xp.isfinite(bounds)
    margin = margins.decided(xp.where(is_finite, bounds, xp.flip(bounds, axis=1)))
    agrees = xp.where(is_open, margin.inside, margin.outside)
    return xp.all(agrees | ~is_finite, axis=1, keepdims=True)
