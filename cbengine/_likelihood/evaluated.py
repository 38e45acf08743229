"""Log-likelihoods that a function gives as tables, anew for every batch of candidates."""

import copy
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from .._base.arrays import Array, Host, on_device, spell, to_numpy
from .._base.errors import InputError
from .._inputs.rows import Rows
from .._runtime.backend import Backend
from .._runtime.context import ExecutionContext
from .._runtime.kernels import float_type
from .base import Batch, BoundLikelihood, LikelihoodBlock
from .families.base import LEAST_LOG, RowSummary
from .families.tabulated import TABULATED, TWO_TABLES
from .support import Support

Evaluate = Callable[[Rows, Host], Array]
"""(B rows, (B,) outcomes) -> a (T, B) table of logs."""

# A log probability may be rounded up to this.
_MOST_LOG_CDF = 1e-5


class BoundLogDensity(BoundLikelihood):
    """Log-likelihoods that are computed, or read, anew for every batch.

    Args:
        evaluate, log_cdf: Give log f, and any log P(Y ≤ y).
        ceiling: Rows -> the upper bound of each one's support, where that differs by row.
    """

    cost = 0
    has_parameters = False

    def __init__(
        self,
        context: ExecutionContext,
        support: Support,
        evaluate: Evaluate,
        resolution: int = BoundLikelihood.resolution,
        ceiling: Callable[[Rows], Host] | None = None,
        log_cdf: Evaluate | None = None,
    ) -> None:
        self.log_cdf, self.has_tails = log_cdf, log_cdf is not None
        self.support, self.resolution = support, resolution
        self.context, self.evaluate, self.ceiling = context, evaluate, ceiling

    def block(self, rows: Rows, reused: bool = False) -> LikelihoodBlock:
        return _EvaluatedBlock(self, rows)


class _Tables(LikelihoodBlock):
    """A block that has no parameters to share with its tail."""

    def scored_by(self, tail: LikelihoodBlock) -> LikelihoodBlock:
        return _ScoredTables(self, tail)


class _EvaluatedBlock(_Tables):
    """Some rows of a log density, which hold nothing until a batch is asked for."""

    def __init__(self, likelihood: BoundLogDensity, rows: Rows) -> None:
        super().__init__(likelihood.context, likelihood.support, rows)
        self._likelihood, self.capacity = likelihood, self.context.evaluated_rows()
        self._evaluate, self._name = likelihood.evaluate, "The likelihood"

    def tail(self, side: int) -> LikelihoodBlock:
        assert self._likelihood.log_cdf is not None
        below = copy.copy(self)
        below._evaluate, below._name = self._likelihood.log_cdf, "log_cdf"
        return _EvaluatedTail(self, below, side)

    def _tables(self, row: Host, y: Host) -> Iterator[tuple[Array, int]]:
        """The (·, T) log f of the candidates, a few at a time; and how many rows of each count."""
        step = self.context.called_rows(len(y))
        for start in range(0, len(y), step):
            at = slice(start, start + step)
            yield self._table(row[at], y[at]), len(y[at])

    def _table(self, row: Host, y: Host) -> Array:
        """(·, T) log f of the candidates, repeated to fill a size that the backend likes."""
        draws, size = self.context.draws, self.context.backend.pad(len(y))
        # With as many rows as draws, a result that is the wrong way round would pass.
        asked = np.resize(np.arange(len(y)), size + (size == draws))
        logs = self._evaluate(self.rows.take(row[asked]), y[asked])
        if tuple(np.shape(logs)) != (draws, len(asked)):
            raise InputError(
                f"{self._name} returned shape {tuple(np.shape(logs))} for {len(asked)} rows. "
                f"Return its logs as (T, rows) = ({draws}, {len(asked)})."
            )
        logs = logs if on_device(logs) else to_numpy(logs)
        self.float32_input |= str(logs.dtype).endswith(("float32", "float16"))
        return logs.T[:size]

    def logs(self, row: Host, y: Host) -> Host:
        tables = [to_numpy(table)[:count] for table, count in self._tables(row, y)]
        return np.concatenate(tables, dtype=np.float64)

    def batch(self, row: Host, y: Host, use_float64: bool) -> Batch:
        return tabulated(self.context, self._tables(row, y), y, use_float64)

    def ceiling(self) -> Host:
        by_row = self._likelihood.ceiling
        return (
            super().ceiling() if by_row is None else np.fmin(super().ceiling(), by_row(self.rows))
        )


class _FromBlocks(_Tables):
    """Tables that are worked out on the host, from those of two blocks of the same rows."""

    def __init__(self, first: LikelihoodBlock, second: LikelihoodBlock, side: int) -> None:
        super().__init__(first.context, first.support, first.rows)
        self._first, self._second, self.side, self.capacity = first, second, side, first.capacity

    @property
    def float32_input(self) -> bool:  # type: ignore[override]
        return self._first.float32_input or self._second.float32_input

    def ceiling(self) -> Host:
        return self._first.ceiling()


class _EvaluatedTail(_FromBlocks):
    """One tail, from the log density and the log CDF."""

    def logs(self, row: Host, y: Host) -> Host:
        logs = self._second.logs(row, y)
        if not logs.max() <= _MOST_LOG_CDF:
            at, draw = np.argwhere(~(logs <= _MOST_LOG_CDF))[0]
            raise InputError(
                f"log_cdf is {spell(logs[at, draw])} at draw {draw}, row "
                f"{self.rows.index[row[at]]} of {self.rows.name}, y = {spell(y[at])}. "
                "Return log P(Y ≤ y), which is at most 0."
            )
        logs = np.minimum(logs, 0, out=logs)
        if self.side > 0:
            logs = np.log(-np.expm1(logs))
            has_mass = np.isin(y, self.support.atoms) | (self.support.kind == "count")
            if has_mass.any():
                masses = self._first.logs(row[has_mass], y[has_mass])
                logs[has_mass] = np.minimum(np.logaddexp(logs[has_mass], masses), 0)
        return np.asarray(np.maximum(logs, LEAST_LOG, out=logs))

    def batch(self, row: Host, y: Host, use_float64: bool) -> Batch:
        return tabulated(self.context, [(self.logs(row, y), len(y))], y, use_float64)


class _ScoredTables(_FromBlocks):
    """The first block's likelihood for the weights, and the second's for the statistic."""

    def __init__(self, weights: LikelihoodBlock, tail: LikelihoodBlock) -> None:
        super().__init__(weights, tail, tail.side)

    @property
    def statistic(self) -> LikelihoodBlock:
        return self._second

    def logs(self, row: Host, y: Host) -> Host:
        return self._first.logs(row, y)

    def batch(self, row: Host, y: Host, use_float64: bool) -> Batch:
        statistic = self._second.batch(row, y, use_float64)
        return with_weights(self.context, statistic, self.logs(row, y), use_float64)


def with_weights(
    context: ExecutionContext,
    batch: Batch,
    logs: Host,
    use_float64: bool,
    centre: Host | None = None,
) -> Batch:
    """A `tabulated` batch as the statistic, with the weights exp(logs − centre). The default centre
    is each candidate's greatest log."""
    if centre is None:
        centre = np.nan_to_num(logs.max(axis=1, keepdims=True), posinf=0, neginf=0)
    weights = context.host.standardise(logs, centre, np.ones((1, 1)), float_type(use_float64))
    terms = context.send(weights, use_float64), *batch.terms
    return batch._replace(family=TWO_TABLES, terms=terms)


def tabulated(
    context: ExecutionContext, tables: Iterable[tuple[Array, int]], y: Host, use_float64: bool
) -> Batch:
    """The batch of the outcomes y. Their log-likelihoods come in (·, T) tables, each with the
    number of its first rows that count."""
    ops, parts, peaks, rows, filled = context.on(use_float64), [], [], [], 0
    for logs, count in tables:
        stage = ops if ops.accelerated and on_device(logs) else context.host
        with stage.scope():
            logs = to_numpy(logs) if stage is context.host else stage.asarray(logs)
            part, peak = stage.compile(_below_peaks, float_type(use_float64))(logs)
        parts.append(part)
        peaks.append(peak)
        rows.append(np.arange(filled, filled + count))
        filled += logs.shape[0]
    with stage.scope():
        row, table = np.concatenate(rows), parts[0] if len(parts) == 1 else stage.xp.concat(parts)
        centre = stage.gather(peaks)[row].astype(np.float64)
    summary = RowSummary(centre, *[np.zeros_like(centre)] * 4)
    return Batch.of(context.host, TABULATED, (context.send(table, use_float64),), row, y, summary)


def _below_peaks(ops: Backend, dtype: str, logs: Array) -> tuple[Array, Array]:
    """Each row less a value near its greatest, which float32 can then hold; and those values."""
    xp = ops.xp
    peaks = xp.max(logs[:, :: max(1, logs.shape[1] // 64)], axis=1, keepdims=True)
    peaks = xp.where(xp.isfinite(peaks), peaks, xp.zeros_like(peaks))
    return ops.standardise(logs, peaks, xp.ones_like(peaks), dtype), peaks
