"""Families in which a draw shifts and stretches one fixed density.

The outcome, the location and the scale are all taken in the row's own origin and unit.
"""

import math
from typing import ClassVar

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..support import POSITIVE, REAL
from .base import HALF_LOG_TWO_PI, Arrays, Family, RowSummary, softplus

# With more degrees of freedom, a Student t is normal to the last digit.
_MOST_DEGREES = 1e16
_LOG_TWO, ROOT_TWO = math.log(2), math.sqrt(2)


class LocationScale(Family):
    """What these families share: all but their shape terms and their density."""

    support = REAL
    forms: ClassVar[tuple[str, ...]] = ("loc scale",)
    has_scale = True

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        u, offset = self.support.to_u(y, ops.xp), -ops.xp.log(row.unit)
        if self.support.scale != "linear":
            offset = offset - self.support.log_stretch(u, ops.xp)
        return ((u - row.centre) / row.unit,), offset

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        # The residual is a difference of numbers of this size, in scales. An error in it is
        # multiplied by the log density's slope, which is at most a normal's, √(2·depth).
        size = (
            ops.xp.abs(self.support.to_u(y, ops.xp) - row.centre) + row.summands
        ) / row.least_shape
        return size * ops.xp.sqrt(2 * depth)

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        return location, shape


class Normal(LocationScale):
    """The normal distribution."""

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        (scale,) = shapes
        return 1 / ROOT_TWO / scale, -ops.xp.log(scale) - HALF_LOG_TWO_PI

    @staticmethod
    def density(ops: Backend, y: Array, /, loc: Array, factor: Array, constant: Array) -> Array:
        residual = loc - y
        residual *= factor
        residual *= residual
        return constant - residual

    @staticmethod
    def tail(
        ops: Backend, side: Array, y: Array, /, loc: Array, factor: Array, constant: Array
    ) -> Array:
        return ops.log_normal_tail((y - loc) * factor * (side * ROOT_TWO))


class LogNormal(Normal):
    """The distribution of y whose log is normal."""

    support = POSITIVE


class StudentT(LocationScale):
    """Student's t, with `df` degrees of freedom."""

    forms = ("loc scale df",)

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        xp, scale, half = ops.xp, shapes[0], ops.xp.clip(shapes[1], max=_MOST_DEGREES) / 2
        # log Γ(half + ½) − log Γ(half) − ½ log(half), by Stirling's formula.
        remainders = ops.stirling_remainder(half + 0.5) - ops.stirling_remainder(half)
        gammas = half * xp.log1p(0.5 / half) - 0.5 + remainders
        return 0.5 / (half * scale * scale), -half - 0.5, gammas - HALF_LOG_TWO_PI - xp.log(scale)

    @staticmethod
    def density(
        ops: Backend, y: Array, /, loc: Array, factor: Array, power: Array, constant: Array
    ) -> Array:
        residual = loc - y
        return ops.xp.log1p(residual * residual * factor) * power + constant

    @staticmethod
    def tail(
        ops: Backend,
        side: Array,
        y: Array,
        /,
        loc: Array,
        factor: Array,
        power: Array,
        constant: Array,
    ) -> Array:
        xp, residual = ops.xp, loc - y
        square, half = residual * residual * factor, -power - 0.5
        x = 1 / (1 + square)
        logs = StudentT.density(ops, y, loc, factor, power, constant)
        kernel = logs, xp.clip(xp.abs(residual), min=1e-30)
        one, gap = side * side, (half * square - 0.5) * x
        both = ops.log_incomplete_beta(one, half, 0.5 * one, x, square * x, gap, *kernel)
        return _of_symmetric(ops, side * residual, both)


class Laplace(LocationScale):
    """The Laplace distribution, or double exponential."""

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        return -1 / shapes[0], -ops.xp.log(2 * shapes[0])

    @staticmethod
    def density(ops: Backend, y: Array, /, loc: Array, factor: Array, constant: Array) -> Array:
        return ops.xp.abs(loc - y) * factor + constant

    @staticmethod
    def tail(
        ops: Backend, side: Array, y: Array, /, loc: Array, factor: Array, constant: Array
    ) -> Array:
        return _of_symmetric(ops, side * (loc - y), ops.xp.abs(loc - y) * factor)


class Logistic(LocationScale):
    """The logistic distribution."""

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        return -1 / shapes[0], -ops.xp.log(shapes[0])

    @staticmethod
    def density(ops: Backend, y: Array, /, loc: Array, factor: Array, constant: Array) -> Array:
        z = ops.xp.abs(loc - y) * factor
        return z - 2 * ops.xp.log1p(ops.xp.exp(z)) + constant

    @staticmethod
    def tail(
        ops: Backend, side: Array, y: Array, /, loc: Array, factor: Array, constant: Array
    ) -> Array:
        return -softplus(ops, side * (loc - y) * factor)


def _of_symmetric(ops: Backend, inward: Array, log_both: Array) -> Array:
    """One log tail, from that of both together. It holds the centre where `inward` is positive."""
    xp = ops.xp
    return xp.where(inward > 0, xp.log1p(-0.5 * xp.exp(log_both)), log_both - _LOG_TWO)
