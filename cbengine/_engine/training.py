"""The training rows as the engine reads them: a summary of each, and the columns of a few.

A row's *column* is its statistic h under each of the T draws. One pass keeps five numbers of each
column. The columns themselves are made again, and cached, for the rows that screening leaves.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Host
from .._base.errors import InputError
from .._base.progress import Report
from .._inputs.rows import Rows
from .._likelihood.base import BoundLikelihood
from .._runtime.backend import Backend
from .._runtime.context import padded, widest_float
from .._runtime.kernels import Formula, float_type
from .weights import ROUNDING, Candidates, ImportanceWeights

SUMMARY = np.dtype(
    [("log_mean", "f8"), ("cv", "f4"), ("log_least", "f4"), ("log_most", "f4"), ("error", "f4")]
)
"""All that is kept of a column. `log_least` and `log_most` are its extremes over its mean."""


class ColumnScales(NamedTuple):
    """(C,) each: a column is its stored values times exp(`shift`), to within `error` in the log.

    `mass` is its row's weight in a rank, or None where all have 1. Columns that only pad the table
    have the shift +inf and no mass.
    """

    shift: Array
    error: Array
    mass: Array


class Columns(NamedTuple):
    """The (C, T) columns of some training rows on a backend, each over its own greatest value."""

    values: Array
    scales: ColumnScales


class TrainingRows:
    """The n training rows, with their outcomes y and any (n,) masses for covariate shift."""

    def __init__(
        self,
        weights: ImportanceWeights,
        likelihood: BoundLikelihood,
        rows: Rows,
        y: Host,
        mass: Host | None = None,
    ) -> None:
        self.weights, self._context, self.likelihood = weights, weights.context, likelihood
        self._rows, self._y, self.mass = rows, y, mass

    def candidates(self, rows: Host | slice) -> Candidates:
        """Training rows at their own outcomes, in a block whose likelihood is h."""
        return self._as_candidates(self._rows.take(rows), self._y[rows])

    def _as_candidates(self, rows: Rows, y: Host) -> Candidates:
        return Candidates(self.likelihood.block(rows).statistic, np.arange(len(rows)), y)

    def block_rows(self) -> int:
        """How many to take as candidates at once."""
        return self._context.block_rows(0 if self.likelihood.factored else self.likelihood.cost)

    def summarise(
        self, span: slice = slice(None), held_out: bool = False, report: Report | None = None
    ) -> Host:
        """The SUMMARY of a span of the rows. Rows that were `held_out` may be impossible."""
        rows, y, context = self._rows.take(span), self._y[span], self._context
        summary = np.empty(len(rows), SUMMARY)
        # A stored X is read in long stretches, so that a chunk is not decoded for every block.
        length = context.read_rows(rows.width())
        for start in range(0, len(rows), length):
            stretch = rows.take(slice(start, start + length)).loaded()

            def work(part: slice, start: int = start, stretch: Rows = stretch) -> None:
                candidates = self._as_candidates(stretch.take(part), y[start:][part])
                summary[start:][part] = self._summary(candidates, held_out)
                if report is not None:
                    report(start + part.stop, len(rows))

            context.in_parts(len(stretch), self.block_rows, work)
        return summary

    def _summary(self, candidates: Candidates, held_out: bool) -> Host:
        use_float64 = self._context.use_float64 or held_out
        stats = self.weights.stats(candidates, use_float64, of_training=True)
        impossible = stats["top"] == -np.inf
        if impossible.any() and not held_out:
            rows = candidates.block.rows
            raise InputError(
                f"Row {rows.index[np.argmax(impossible)]} of the training data ({rows.name}) has "
                "zero likelihood under every draw. Check that the draws were fitted to these rows."
            )
        summary = np.empty(len(stats), SUMMARY)
        summary["log_mean"], summary["error"] = stats["log_mean"], stats["error"]
        # The factor allows for rounding to float32. The error was bounded near the top, and grows
        # no faster than the distance below it. fmax turns a NaN into −inf.
        outward = 1 + 1e-6
        summary["cv"] = stats["cv"] * outward
        summary["log_most"] = (stats["top"] - stats["log_mean"]) * outward
        least = stats["bottom"] - stats["log_mean"]
        least -= stats["error"] * (stats["top"] - stats["bottom"])
        summary["log_least"] = np.where(impossible, 0, np.fmax(least * outward, -np.inf))
        return summary

    def columns(self, rows: Host, use_float64: bool, ops: Backend | None = None) -> Columns:
        """The columns of some rows, on the predictor's backend unless another is named."""
        context, own = self._context, self._context.on(use_float64)
        ops = ops or own
        key = ("columns", self.likelihood.side, use_float64, ops, rows.tobytes())
        columns: Columns | None = context.cache.find(key)
        if columns is None:
            with own.untraced(), ops.untraced(), context.host.scope():
                columns = self._made(rows, use_float64, ops)
            row_bytes = context.draws * (8 if use_float64 else 4) + 32
            context.cache.keep(key, columns, columns.values.shape[0] * row_bytes)
        return columns

    def _made(self, rows: Host, use_float64: bool, ops: Backend) -> Columns:
        context, own = self._context, self._context.on(use_float64)
        count, rows, step = len(rows), padded(rows, ops), self.block_rows()
        step = step if self.likelihood.has_parameters else min(step, context.evaluated_rows())
        tiles: list[Array] = []
        parts: list[Host] = []
        for start in range(0, len(rows), step):
            block, row, y = self.candidates(rows[start : start + step])
            batch = block.batch(row, y, use_float64)
            formula = Formula(batch.family.density, keeps_weights=True)
            stats, values = self.weights.measure(batch, use_float64, formula)
            tiles, parts = tiles + values, [*parts, stats]
        stats, padding = np.concatenate(parts), np.arange(len(rows)) >= count
        held = np.isfinite(stats["top"]) & np.isfinite(stats["error"])
        shift, error = np.where(held, stats["top"], 0), np.where(held, stats["error"], np.inf)
        if not ops.has_float64:
            error += ROUNDING * np.abs(shift)
        shift[padding], error[padding] = np.inf, 0
        mass = None if self.mass is None else np.where(padding, 0, self.mass[rows])
        with own.scope():
            values = tiles[0] if len(tiles) == 1 else own.xp.concat(tiles, axis=0)
        with ops.scope():
            scales = (
                a if a is None else ops.asarray(a, widest_float(ops)) for a in (shift, error, mass)
            )
            values = values if ops == own else ops.asarray(values, float_type(use_float64))
            return Columns(values, ColumnScales(*scales))
