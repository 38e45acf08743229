"""Normal outcomes within two bounds that all rows share. Either bound may be infinite."""

import functools
import math
from typing import ClassVar

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..support import Support
from .base import Arrays, Family, RowSummary, log_complement
from .location_scale import ROOT_TWO, LocationScale, Normal

# A bound this many scales away stands for one that is infinite.
_FURTHEST = 1e9


class BoundedNormal(LocationScale):
    """What the two families share. Each has no bounds until `within` sets them."""

    is_censored: ClassVar[bool]

    def __init__(self, low: float = -math.inf, high: float = math.inf) -> None:
        self.support = Support("real", low, high, censored=self.is_censored)

    def within(self, support: Support) -> Family:
        return _made_once(self.is_censored, support.low, support.high)

    shape_terms = Normal.shape_terms

    def _clipped(self, ops: Backend, u: Array) -> Array:
        return ops.xp.clip(u, min=self.support.low, max=self.support.high)

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        # From a centre beyond a bound, the density falls all the faster.
        centre = self._clipped(ops, location)
        spread = shape / (1 + ops.xp.abs(location - centre) / shape / 2)
        return centre, ops.xp.clip(spread, max=self.support.high - self.support.low)


@functools.lru_cache(maxsize=256)
def _made_once(is_censored: bool, low: float, high: float) -> Family:
    """A compiler knows a family by its identity."""
    return (CensoredNormal if is_censored else TruncatedNormal)(low, high)


class CensoredNormal(BoundedNormal):
    """A normal outcome that is recorded as the bound wherever it lies beyond: the Tobit model."""

    is_censored = has_spikes = True

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        xp, ((u,), offset) = ops.xp, super().outcomes(ops, y, row)
        edge = xp.astype(y >= self.support.high, y.dtype) - xp.astype(
            y <= self.support.low, y.dtype
        )
        return (edge, u), offset * (1 - xp.abs(edge))

    @staticmethod
    def density(
        ops: Backend, edge: Array, y: Array, /, loc: Array, factor: Array, constant: Array
    ) -> Array:
        """`edge` is −1 at the lower bound, 1 at the upper, and 0 between."""
        beyond = Normal.tail(ops, edge, y, loc, factor, constant)
        return ops.xp.where(
            edge * edge > 0.5, beyond, Normal.density(ops, y, loc, factor, constant)
        )

    @staticmethod
    def tail(
        ops: Backend,
        side: Array,
        edge: Array,
        y: Array,
        /,
        loc: Array,
        factor: Array,
        constant: Array,
    ) -> Array:
        within = Normal.tail(ops, side, y, loc, factor, constant)
        return ops.xp.where(side * edge < -0.5, 0 * side, within)


def _log_mass(ops: Backend, start: Array, stop: Array) -> Array:
    """log P(start ≤ Z ≤ stop), as a difference of the two smaller tails."""
    xp, is_left = ops.xp, start + stop < 0
    near = ops.log_normal_tail(xp.where(is_left, -stop, start))
    return near + log_complement(ops, ops.log_normal_tail(xp.where(is_left, -start, stop)) - near)


def _standard(ops: Backend, y: Array, loc: Array, factor: Array) -> Array:
    return ops.xp.clip((y - loc) * factor * ROOT_TWO, min=-_FURTHEST, max=_FURTHEST)


class TruncatedNormal(BoundedNormal):
    """A normal outcome that is seen only if it lies between the bounds."""

    is_censored = False
    # The bounds are row terms, which have no unit.
    has_scale = False

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        return self.support.low - centre, self.support.high - centre

    @staticmethod
    def density(
        ops: Backend,
        y: Array,
        /,
        loc: Array,
        low: Array,
        high: Array,
        factor: Array,
        constant: Array,
    ) -> Array:
        start, stop = (_standard(ops, bound, loc, factor) for bound in (low, high))
        return Normal.density(ops, y, loc, factor, constant - _log_mass(ops, start, stop))

    @staticmethod
    def tail(
        ops: Backend,
        side: Array,
        y: Array,
        /,
        loc: Array,
        low: Array,
        high: Array,
        factor: Array,
        constant: Array,
    ) -> Array:
        xp, (start, z, stop) = ops.xp, (_standard(ops, at, loc, factor) for at in (low, y, high))
        part = _log_mass(ops, xp.where(side > 0, z, start), xp.where(side > 0, stop, z))
        return part - _log_mass(ops, start, stop)

    def _depth_within(self, ops: Backend, row: RowSummary, depth: Array) -> Array:
        """The density's depth before it is divided by the mass between the bounds."""
        beyond = ops.xp.abs(self._clipped(ops, row.centre) - row.centre) + row.summands
        return depth + (beyond / row.least_shape) ** 2

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        depth = self._depth_within(ops, row, depth)
        narrowness = row.most_shape / (self.support.high - self.support.low)
        return super().cancellation(ops, y, row, depth) + depth * (1 + narrowness)

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        room = self.support.high - y if side > 0 else y - self.support.low
        return self._depth_within(ops, row, depth) * (1 + row.most_shape / room / 2)
