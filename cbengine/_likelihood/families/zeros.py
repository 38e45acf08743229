"""Counts with more zeros, or fewer, than a Poisson or a negative binomial gives.

Each has a mass of its own at 0, and elsewhere is a multiple of its *base* family. The parameter
`zero` is the probability of an extra zero if zeros are inflated, and of any zero behind a hurdle.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from .base import LEAST_LOG, Arrays, Family, RowSummary, log_complement, safe_log, softplus
from .counts import NegativeBinomial, Poisson, unless_all


class _Zeros(NamedTuple):
    """The logs of `zero` and of one less that, and what gives the log of the base's mass at 0."""

    log_zero: Array
    log_rest: Array
    log_base: Callable[[], Array]


BaseTail = Callable[[Array], Array]
"""The side -> the base family's log P(Y ≥ k) or log P(Y < k)."""


def _log_sum(ops: Backend, first: Array, second: Array) -> Array:
    return ops.xp.where(first > second, first, second) + softplus(ops, -ops.xp.abs(first - second))


def _inflated_density(ops: Backend, y: Array, zeros: _Zeros, base: Array) -> Array:
    at_zero = _log_sum(ops, zeros.log_zero, zeros.log_rest + zeros.log_base())
    return ops.xp.where(y < 0.5, at_zero, zeros.log_rest + base)


def _inflated_tail(ops: Backend, side: Array, k: Array, zeros: _Zeros, base: BaseTail) -> Array:
    scaled = zeros.log_rest + base(side)
    return ops.xp.where(side > 0, scaled, _log_sum(ops, zeros.log_zero, scaled))


def _hurdle_density(ops: Backend, y: Array, zeros: _Zeros, base: Array) -> Array:
    factor = zeros.log_rest - log_complement(ops, zeros.log_base())
    return ops.xp.where(y < 0.5, zeros.log_zero, factor + base)


def _hurdle_tail(ops: Backend, side: Array, k: Array, zeros: _Zeros, base: BaseTail) -> Array:
    """The base's mass from 1 to k − 1 is a difference, taken from whichever tail loses less."""
    xp, log_base = ops.xp, zeros.log_base()
    sign = xp.where(log_base < -math.log(2), side, side * side)
    tail = base(sign)
    share = tail - log_complement(ops, log_base)
    between = xp.where(sign > 0, 0 * share, share) + log_complement(
        ops, xp.where(sign > 0, share, log_base - tail)
    )
    between = xp.where(k < 1.5, LEAST_LOG * (side * side), between)
    lower = _log_sum(ops, zeros.log_zero, zeros.log_rest + between)
    return xp.where(side > 0, zeros.log_rest + share, lower)


class _WithZeros(Family):
    """What these families add to their base, which comes after this class among their parents.

    Args:
        has_hurdle: Whether all zeros come from `zero`.
    """

    has_spikes = True
    rounds_shapes = False

    def __init__(self, has_hurdle: bool) -> None:
        self._density = _hurdle_density if has_hurdle else _inflated_density
        self._tail = _hurdle_tail if has_hurdle else _inflated_tail

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        return *super().link(ops, given), given["zero"]

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        *others, zero = shapes
        return *super().shape_terms(ops, (*others,)), safe_log(ops, zero), safe_log(ops, 1 - zero)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        outcomes, offset = super().outcomes(ops, y, row)
        return outcomes, ops.xp.where(y < 1, ops.xp.zeros_like(offset), offset)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return super().cancellation(ops, y, row, depth) + depth + ops.xp.abs(row.centre)


class PoissonWithZeros(_WithZeros, Poisson):
    """The zero-inflated or the hurdle Poisson."""

    forms = ("log_rate zero", "rate zero")

    def density(  # type: ignore[override]
        self,
        ops: Backend,
        y: Array,
        /,
        deviation: Array,
        mean: Array,
        log_zero: Array,
        log_rest: Array,
    ) -> Array:
        zeros = _Zeros(log_zero, log_rest, lambda: -mean * ops.xp.exp(deviation))
        return self._density(ops, y, zeros, Poisson.density(ops, y, deviation, mean))

    def tail(  # type: ignore[override]
        self,
        ops: Backend,
        side: Array,
        is_all: Array,
        offset: Array,
        k: Array,
        /,
        deviation: Array,
        mean: Array,
        log_zero: Array,
        log_rest: Array,
    ) -> Array:
        def base(sign: Array) -> Array:
            return Poisson.tail(ops, sign, 0 * is_all, offset, k, deviation, mean)

        zeros = _Zeros(log_zero, log_rest, lambda: -mean * ops.xp.exp(deviation))
        return unless_all(ops, is_all, self._tail(ops, side, k, zeros, base))


class NegativeBinomialWithZeros(_WithZeros, NegativeBinomial):
    """The zero-inflated or the hurdle negative binomial."""

    forms = ("log_mean concentration zero", "mean concentration zero")

    def density(  # type: ignore[override]
        self,
        ops: Backend,
        y: Array,
        residual: Array,
        /,
        deviation: Array,
        mean: Array,
        r: Array,
        constant: Array,
        log_zero: Array,
        log_rest: Array,
    ) -> Array:
        zeros = _Zeros(
            log_zero, log_rest, lambda: -r * ops.xp.log1p(mean * ops.xp.exp(deviation) / r)
        )
        base = NegativeBinomial.density(ops, y, residual, deviation, mean, r, constant)
        return self._density(ops, y, zeros, base)

    def tail(  # type: ignore[override]
        self,
        ops: Backend,
        side: Array,
        is_all: Array,
        offset: Array,
        k: Array,
        residual: Array,
        /,
        deviation: Array,
        mean: Array,
        r: Array,
        constant: Array,
        log_zero: Array,
        log_rest: Array,
    ) -> Array:
        def base(sign: Array) -> Array:
            outcomes = sign, 0 * is_all, offset, k, residual
            return NegativeBinomial.tail(ops, *outcomes, deviation, mean, r, constant)

        zeros = _Zeros(
            log_zero, log_rest, lambda: -r * ops.xp.log1p(mean * ops.xp.exp(deviation) / r)
        )
        return unless_all(ops, is_all, self._tail(ops, side, k, zeros, base))
