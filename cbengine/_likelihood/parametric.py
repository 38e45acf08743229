"""The block of a named family: its parameters once, and then one pass for each outcome.

Parameters are prepared in float64 on a backend called the *stage*, as arrays that broadcast to
(rows, T). What the density reads is then rounded, and sent to the backend that does the work.
"""

import copy
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Host
from .._inputs.rows import Rows
from .._runtime.backend import Backend
from .._runtime.context import Constant, ExecutionContext, padded, widest_float
from .._runtime.kernels import float_type
from .base import Batch, Extent, LikelihoodBlock, RowParameters, at_rows
from .families.base import Arrays, Family, RowSummary, in_full
from .families.tails import scored, tail_of
from .support import Support

# A centre and its summands need only be roughly right, and are taken from so many draws.
_SAMPLED_DRAWS = 16


class Location(NamedTuple):
    """A family's location for R rows, split so that float32 loses nothing to its size.

    Attributes:
        stage: The backend that `centre` and `summands` are on.
        centre, summands: (R, 1), as in a `RowSummary`. A categorical has a centre for each label.
        deviations: ((R, 1) unit, use_float64) -> (location − centre) / unit, on the backend.
    """

    stage: Backend
    centre: Array
    summands: Array
    deviations: Callable[[Array, bool], Array]


def given_location(
    context: ExecutionContext, stage: Backend, family: Family, values: Array, rows: int
) -> Location:
    """The location whose every draw is given: (rows, T), or (rows, K, T) for K labels."""
    xp, classes = stage.xp, values.shape[1] if values.ndim == 3 else 1
    values = xp.broadcast_to(values, (rows, *values.shape[1:-1], context.draws))
    values = xp.reshape(values, (rows, classes * context.draws))
    centre, summands = stage.compile(_centre_and_summands, family)(values)

    def deviations(unit: Array, use_float64: bool) -> Array:
        with stage.scope():
            step = stage.compile(standardise, float_type(use_float64))
            return context.send(step(values, centre, unit), use_float64)

    if classes > 1:  # The logits are measured from their greatest, so none that matters is large.
        return Location(stage, xp.broadcast_to(centre, (rows, classes)), 0 * centre, deviations)
    return Location(stage, centre, summands, deviations)


def _centre_and_summands(ops: Backend, family: Family, values: Array) -> tuple[Array, Array]:
    xp, (least, most) = ops.xp, family.centre_range
    sample = xp.astype(values[:, :: max(1, values.shape[1] // _SAMPLED_DRAWS)], xp.float64)
    centre = xp.clip(xp.mean(sample, axis=1, keepdims=True), min=least, max=most)
    return centre, 2 * xp.mean(xp.abs(sample - centre), axis=1, keepdims=True)


def standardise(ops: Backend, dtype: str, values: Array, centre: Array, unit: Array) -> Array:
    """`ops.standardise`, as a step to compile."""
    return ops.standardise(values, centre, unit, dtype)


class Shapes:
    """A family's parameters other than its location, for some rows or for all rows alike.

    Attributes:
        family: The family, in the form that suits these shapes.
        summary: (R or 1, 3) the last three fields of a `RowSummary`, on the stage.
    """

    def __init__(self, stage: Backend, family: Family, values: Arrays) -> None:
        self._stage, self._values, self.family = stage, values, family.for_shapes(values)
        with stage.scope():
            self.summary = stage.compile(_shape_summary, family)(values)
            if values and values[0].shape[1] > 1 and not stage.is_traced(self.summary):
                family.check_shapes(stage, self.summary[:, 1], self.summary[:, 2])
        self._terms: dict[str, list[Constant]] = {}

    def terms(self, context: ExecutionContext, use_float64: bool) -> Arrays:
        """The family's shape terms, on the backend."""
        stage, ops, dtype = self._stage, context.on(use_float64), float_type(use_float64)
        if dtype not in self._terms:
            # Terms for each row are many, so they are worked out in the dtype that they end in.
            by_row = self.family.rounds_shapes and any(each.shape[0] > 1 for each in self._values)
            with stage.scope():
                step = stage.compile(_shape_terms, self.family, dtype if by_row else "float64")
                self._terms[dtype] = [Constant(t) for t in step(self._values, self.summary)]
        return tuple(
            term.on(ops, dtype)
            if term.values.shape[0] == 1 and not ops.is_traced(term.values)
            else context.send(term.values, use_float64)
            for term in self._terms[dtype]
        )


def _shape_summary(ops: Backend, family: Family, values: Arrays) -> Array:
    xp = ops.xp
    if not values:
        return xp.ones((1, 3), dtype=xp.float64, device=ops.device)
    ends = ops.extremes(values[0])
    unit = xp.sqrt(ends[:, :1]) * xp.sqrt(ends[:, 1:])
    return xp.concat([unit if family.has_scale else xp.ones_like(unit), ends], axis=1)


def _shape_terms(
    ops: Backend, family: Family, dtype: str, values: Arrays, summary: Array
) -> Arrays:
    one = ops.xp.ones_like(summary[:1, :1])
    units = [summary[:, :1] if position == 0 else one for position in range(len(values))]
    shapes = (
        ops.standardise(v, 0 * one, unit, dtype) for v, unit in zip(values, units, strict=True)
    )
    return family.shape_terms(ops, tuple(shapes))


def _summarised(
    ops: Backend, family: Family, centre: Array, summands: Array, shapes: Array
) -> tuple[Array, Arrays]:
    """The (R, 5) summary of the rows, and their row terms."""
    shapes = ops.xp.broadcast_to(shapes, (summands.shape[0], 3))
    return ops.xp.concat([centre[:, :1], summands, shapes], axis=1), family.row_terms(ops, centre)


def as_summary(table: Array) -> RowSummary:
    """The record whose fields are the columns of an (R, 5) table."""
    return RowSummary(*(table[:, k : k + 1] for k in range(len(RowSummary._fields))))


class StagedParameters:
    """The location and the shapes of some rows, which are sent on in either precision."""

    def __init__(self, context: ExecutionContext, location: Location, shapes: Shapes) -> None:
        self._context, self._location, self._shapes = context, location, shapes
        self.family, self.stage = shapes.family, location.stage
        with self.stage.scope():
            self.summary, self._row_terms = self.stage.compile(_summarised, self.family)(
                location.centre, location.summands, self.stage.asarray(shapes.summary, "float64")
            )
        self._terms: dict[bool, Arrays] = {}

    def terms(self, use_float64: bool) -> Arrays:
        if use_float64 not in self._terms:
            with self.stage.scope():
                unit = self.summary[:, 2:3]
            self._terms[use_float64] = (
                self._location.deviations(unit, use_float64),
                *(self._context.send(term, use_float64) for term in self._row_terms),
                *self._shapes.terms(self._context, use_float64),
            )
        return self._terms[use_float64]

    def sent(self, use_float64: bool) -> RowParameters:
        dtype = widest_float(self._context.on(use_float64))
        summary = self._context.send(self.summary, use_float64, dtype)
        return RowParameters(self.family, summary, self.terms(use_float64))


def extent_of(ops: Backend, family: Family, row: RowSummary, deviations: Array) -> Extent:
    """The (R, 1) extent, from the four corners of the location's and the first shape's ranges."""
    xp = ops.xp
    ends = row.centre + row.unit * xp.astype(ops.extremes(deviations), row.centre.dtype)
    shapes = xp.concat([row.least_shape, row.least_shape, row.most_shape, row.most_shape], axis=1)
    centres, spreads = family.place(ops, xp.concat([ends, ends], axis=1), shapes)
    return Extent(
        *(
            end(each, axis=1, keepdims=True)
            for each in (centres, spreads)
            for end in (xp.min, xp.max)
        )
    )


def _extremes(ops: Backend, index: Array, location: Array) -> Array:
    return ops.extremes(in_full(ops, *at_rows(ops, index, (location,))))


class ParametricBlock(LikelihoodBlock):
    """Some rows of a named family."""

    def __init__(
        self, context: ExecutionContext, support: Support, rows: Rows, staged: StagedParameters
    ) -> None:
        super().__init__(context, support, rows)
        self._staged, self._family = staged, staged.family
        self._statistic: LikelihoodBlock | None = None
        self.has_spikes = staged.family.has_spikes

    def _as(self, family: Family, statistic: LikelihoodBlock | None = None) -> "ParametricBlock":
        """The same parameters, for a view of their family."""
        view = copy.copy(self)
        view._family, view._statistic, view.side = family, statistic, family.side
        return view

    @property
    def statistic(self) -> LikelihoodBlock:
        return self._statistic or self

    def tail(self, side: int) -> LikelihoodBlock:
        return self._as(tail_of(self._family, side))

    def scored_by(self, tail: LikelihoodBlock) -> LikelihoodBlock:
        assert isinstance(tail, ParametricBlock)
        return self._as(scored(self._family, tail._family), tail)

    @functools.cached_property
    def _summary(self) -> Host:
        return self._staged.stage.to_numpy(self._staged.summary)[: len(self.rows)]

    def parameters(self, use_float64: bool) -> RowParameters:
        return self._staged.sent(use_float64)._replace(family=self._family)

    def batch(self, row: Host, y: Host, use_float64: bool) -> Batch:
        terms, summary = self._staged.terms(use_float64), as_summary(self._summary[row])
        return Batch.of(self.context.host, self._family, terms, row, y, summary)

    def extent(self) -> Extent:
        use_float64, count = self.context.use_float64, len(self.rows)
        ops, location = self.context.on(use_float64), self._staged.terms(use_float64)[0]
        with ops.scope():
            index = ops.asarray(padded(np.arange(count), ops))
            ends = ops.to_numpy(ops.compile(_extremes)(index, location))[:count]
        extent = extent_of(self.context.host, self._family, as_summary(self._summary), ends)
        return Extent(*(each[:, 0] for each in extent))

    def ceiling(self) -> Host:
        return np.asarray(self._family.ceiling(self.context.host, as_summary(self._summary))[:, 0])
