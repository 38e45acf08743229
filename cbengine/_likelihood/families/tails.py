"""A family's tail probabilities, in the two forms that the engine takes them in.

Each has the terms of the family that it is made from, so both share that family's parameters.
"""

import functools
import inspect
import math

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..._runtime.kernels import Weighing
from .base import Arrays, Family, RowSummary


class _View(Family):
    """A family that lies where its `source` does."""

    def __init__(self, source: Family, side: int) -> None:
        self.source, self.side = source, side
        self.support, self.has_spikes = source.support, source.has_spikes

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        return self.source.place(ops, location, shape)

    def ceiling(self, ops: Backend, row: RowSummary) -> Array:
        return self.source.ceiling(ops, row)


class _Tail(_View):
    """One tail in the density's place: for the training rows' columns, and for survival."""

    def __init__(self, source: Family, side: int) -> None:
        super().__init__(source, side)
        assert source.tail is not None
        self.density = source.tail

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        offset = ops.xp.zeros_like(y)
        if self.support.kind == "count":
            offset = ops.xp.where(y > self.ceiling(ops, row), offset - math.inf, offset)
        return self.source.tail_outcomes(ops, y, row, self.side), offset

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        own = self.source.tail_cancellation(ops, y, row, depth, self.side)
        return self.source.cancellation(ops, y, row, depth) + own


class _Scored(_View):
    """The density of one family for the weights, and a tail for the statistic.

    The weights need no constant, so the offset is the tail's.
    """

    def __init__(self, weights: Family, tail: Family) -> None:
        super().__init__(weights, tail.side)
        self._tail, self.density, self.statistic = tail, weights.density, tail.density
        # A density's positional-only arguments are the backend and then its outcomes.
        parameters = inspect.signature(weights.density).parameters.values()
        self._density_outcomes = sum(each.kind is each.POSITIONAL_ONLY for each in parameters) - 1

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        own, offset = self._tail.outcomes(ops, y, row)
        return (*self.source.outcomes(ops, y, row)[0], *own), offset

    def weighing(self, ops: Backend, outcomes: Arrays, terms: Arrays) -> Weighing:
        weighing = super().weighing(ops, outcomes[: self._density_outcomes], terms)
        return weighing._replace(statistic_outcomes=outcomes[self._density_outcomes :])

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        own = self._tail.cancellation(ops, y, row, depth)
        return own + self.source.cancellation(ops, y, row, depth) if self.source.side else own


# Each is made once, since a compiler knows a family by its identity.
tail_of = functools.lru_cache(maxsize=256)(_Tail)
scored = functools.lru_cache(maxsize=256)(_Scored)
