"""A candidate's add-one-in weights, and the few numbers that are kept of them.

Work is in float32 first, and each result carries a bound on its rounding. A candidate that float32
cannot hold is redone in float64.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Host, spell
from .._base.errors import InputError
from .._inputs import pareto
from .._likelihood.base import Batch, LikelihoodBlock, weighing_of
from .._likelihood.evaluated import tabulated, with_weights
from .._likelihood.families.base import Family, RowSummary
from .._runtime.backend import Backend
from .._runtime.context import Constant, ExecutionContext
from .._runtime.kernels import Formula, WeightSums, float_type

# Four units in float32's last place, which covers the handful of operations in a density.
ROUNDING = 4 * 2.0**-24
# The draws that carry the weights lie up to this far below the greatest log weight.
_DEPTH = 5.0
# A variance is the difference of two rounded sums, and is raised by this to stay an upper bound.
_VARIANCE_PAD = 3e-5
# With a larger rounding error, a result in float32 is of little use even to screening.
_MOST_ERROR = 1e-3


class Candidates(NamedTuple):
    """B outcomes y, each for one `row` of a block."""

    block: LikelihoodBlock
    row: Host
    y: Host

    def take(self, at: Host | slice) -> "Candidates":
        return Candidates(self.block, self.row[at], self.y[at])


class WeightStats(NamedTuple):
    """What is kept of each candidate's T weights. Means are under the draws' base weights.

    Attributes:
        log_mean: The log of the mean of f, which is the posterior predictive.
        score: log σ_new.
        cv: An upper bound on the coefficient of variation of f: its deviation over its mean.
        ess: The weights' effective sample size, (Σw)² / Σw².
        top, bottom: The greatest and the least log h. The least is None unless it was asked for.
        error: A bound on what rounding adds to any of these logs. NaN or inf if float32 overflowed.
    """

    log_mean: Array
    score: Array
    cv: Array
    ess: Array
    top: Array
    bottom: Array
    error: Array


# On the host the same fields are one structured array, which can be indexed as a whole.
WEIGHT_STATS = np.dtype([(name, "f8") for name in WeightStats._fields])


def log_score(ops: Backend, sums: WeightSums, offset: Array) -> Array:
    """log σ_new, in the dtype of the offset."""
    xp = ops.xp
    ratio = xp.log(sums.squares / sums.total)
    if sums.log_scored is not None:
        ratio = sums.log_scored - xp.log(sums.total)
    level = xp.astype(sums.peak, offset.dtype) + offset
    return xp.where(level > -math.inf, level + xp.astype(ratio, offset.dtype), level)


def weight_stats(
    ops: Backend,
    sums: WeightSums,
    offset: Array,
    log_base_mass: Array,
    family: Family,
    y: Array,
    row: RowSummary,
) -> WeightStats:
    """The stats of the outcomes y from their sums. `log_base_mass` is log Σ_t base weight."""
    xp = ops.xp
    peak, total, squares, top = (xp.astype(each, offset.dtype) for each in sums[:4])
    score = log_score(ops, sums, offset)
    if ops.float_type_of(sums.peak) == "float64":
        error = xp.zeros_like(peak)
    else:
        # A log weight is rounded in proportion to its size, and to the size of what cancelled in
        # it. Under base weights the greatest h may belong to a draw that is far from the peak.
        depth = _DEPTH + xp.abs(peak)
        if family.statistic is not None:
            depth = depth + xp.abs(top) + xp.abs(top + offset - score)
            depth = depth + (0.0 if family.side else 3 * xp.abs(top - peak))
        elif sums.log_scored is not None:
            depth = depth + 3 * xp.abs(top - peak)
        error = ROUNDING * (depth + family.cancellation(ops, y, row, depth))
        if not family.may_overflow:
            error = xp.where(peak == -math.inf, 0.0, error)
    log_total = xp.log(total)
    power = xp.log(squares) if sums.log_power is None else xp.astype(sums.log_power, offset.dtype)
    log_second_moment = power - 2 * log_total + log_base_mass
    cv = xp.sqrt(xp.expm1(xp.abs(log_second_moment) + 4 * error + _VARIANCE_PAD))
    return WeightStats(
        peak + offset + log_total - log_base_mass,
        score,
        cv,
        total * total / squares,
        top + offset,
        None if sums.bottom is None else xp.astype(sums.bottom, offset.dtype) + offset,
        error,
    )


def weigh(
    ops: Backend, family: Family, formula: Formula, batch: tuple[Any, ...], **arrays: Array
) -> WeightSums:
    """`ops.weigh` on some candidates of a batch: its rows, outcomes and terms."""
    return ops.weigh(formula, weighing_of(ops, family, *batch)._replace(**arrays))


def _sums(
    ops: Backend,
    family: Family,
    formula: Formula,
    fields: tuple[str, ...],
    base: Array,
    *batch: Any,
) -> tuple[Array, Array]:
    """Some fields of the sums side by side, to be fetched at once; and any (B, T) weights."""
    sums = weigh(ops, family, formula, batch, base_log_weights=base)
    table = ops.xp.concat([getattr(sums, name) for name in fields], axis=1)
    return table, None if sums.weights is None else sums.weights[:, 0, :]


class ImportanceWeights:
    """The weights of draws that carry the (T,) `log_weights` or none, Pareto-smoothed if `psis`."""

    def __init__(
        self, context: ExecutionContext, log_weights: Host | None = None, psis: bool = False
    ) -> None:
        self.context, self.psis = context, psis
        self._base = None if log_weights is None else Constant(log_weights - log_weights.max())
        mass = context.draws if self._base is None else np.exp(self._base.values).sum()
        self.log_base_mass = math.log(mass)

    def base(self, ops: Backend, use_float64: bool) -> Array:
        """The draws' base log weights on a backend, or None."""
        return None if self._base is None else self._base.on(ops, float_type(use_float64))

    def log_weights(self, logs: Host) -> Host:
        """(B, T) log-likelihoods -> the log weights, on the host, up to a constant a row."""
        raw = logs if self._base is None else logs + self._base.values
        return pareto.smoothed(raw, self.context.host.map) if self.psis else raw

    def batch(self, candidates: Candidates, use_float64: bool, from_float64: bool = False) -> Batch:
        """The candidates, ready to be weighed. Pareto smoothing is done here, on the host.

        `from_float64` works out their log-likelihoods in float64, and rounds only the results.
        """
        block, row, y = candidates
        if not self.psis and not from_float64:
            return block.batch(row, y, use_float64)
        logs, is_density = block.logs(row, y), block.statistic is block
        statistics = logs if is_density else block.statistic.logs(row, y)
        batch = tabulated(self.context, [(statistics, len(y))], y, use_float64)
        if self.psis:
            logs = self.log_weights(logs)
            if self._base is not None:
                logs = np.where(logs > -np.inf, logs - self._base.values, logs)
        elif is_density:
            return batch
        centre = batch.summary.centre if is_density else None
        return with_weights(self.context, batch, logs, use_float64, centre)

    def in_batches(
        self, candidates: Candidates, work: Callable[[slice], None], as_tables: bool = False
    ) -> None:
        """`work` on as many candidates at a time as a batch may hold."""
        step = candidates.block.capacity
        step = min(step, self.context.evaluated_rows()) if self.psis or as_tables else step
        for start in range(0, len(candidates.y), step):
            work(slice(start, start + step))

    def measure(
        self, batch: Batch, use_float64: bool, formula: Formula | None = None
    ) -> tuple[Host, list[Array]]:
        """The batch's WEIGHT_STATS, and each tile's weights if the `formula` keeps them.

        Kept weights are f / max f, with no base weights. All tiles are launched before any is
        fetched.
        """
        context, family = self.context, batch.family
        ops, formula = context.on(use_float64), formula or family.formula
        base = None if formula.keeps_weights else self.base(ops, use_float64)
        fields = ("peak", "total", "squares", "top", *["bottom"] * formula.finds_bottom)
        fields += ("log_power",) * (base is not None)
        fields += ("log_scored",) * (base is not None or formula.statistic is not None)
        parts = context.tiles(len(batch.row), use_float64, fuses=family.fuses)
        tiles = [np.arange(at.start, at.stop) for at in parts]
        if formula.keeps_weights and ops.fused and family.fuses and not use_float64:
            # A fused kernel holds nothing but the result, which is one table anyway.
            tiles = [np.arange(len(batch.row))]
        with ops.scope():
            step = ops.compile(_sums, family, formula, fields)
            sent = [batch.sent(at, ops, float_type(use_float64)) for at in tiles]
            tables, weights = zip(
                *ops.map(lambda t: step(base, *t, batch.terms), sent), strict=True
            )
            table = unpadded(ops.gather(tables), tiles, ops)
        sums = WeightSums(**{name: table[:, k : k + 1] for k, name in enumerate(fields)})
        offset, log_mass = batch.offset[:, None], self.log_base_mass
        record = weight_stats(context.host, sums, offset, log_mass, family, batch.y, batch.summary)
        if record.bottom is None:
            record = record._replace(bottom=np.full_like(batch.y, -np.inf))
        stats = np.concatenate(record, axis=1).view(WEIGHT_STATS)[:, 0]
        if not formula.keeps_weights:
            return stats, []
        with ops.scope():
            cut = zip(weights, tiles, strict=True)
            return stats, [w if w.shape[0] == len(at) else w[: len(at), :] for w, at in cut]

    def stats(self, candidates: Candidates, use_float64: bool, of_training: bool = False) -> Host:
        """(B,) WEIGHT_STATS. Those `of_training` rows describe h, and include its least value."""
        stats = np.empty(len(candidates.y), WEIGHT_STATS)

        def work(at: slice) -> None:
            part, formula = candidates.take(at), None
            if of_training:
                batch = part.block.statistic.batch(part.row, part.y, use_float64)
                formula = Formula(batch.family.density, finds_bottom=True)
            else:
                batch = self.batch(part, use_float64)
            stats[at] = self.measure(batch, use_float64, formula)[0]

        self.in_batches(candidates, work)
        again = overflowed(candidates, stats, use_float64)
        if np.count_nonzero(again):
            stats[again] = self.stats(candidates.take(again), True, of_training)
        return stats


def overflowed(candidates: Candidates, stats: Host, use_float64: bool) -> Host:
    """Which candidates float32 could not hold. In float64, a NaN or +inf is the user's error."""
    if not use_float64:
        return np.asarray(~(stats["error"] < _MOST_ERROR))
    invalid = ~(stats["log_mean"] < np.inf) | np.isnan(stats["score"])
    if invalid.any():
        block, row, y = candidates.take(np.flatnonzero(invalid)[:1])
        logs = np.maximum(block.logs(row, y), block.statistic.logs(row, y))[0]
        draw = int(np.argmax(~(logs < np.inf)))
        raise InputError(block.explain(int(row[0]), float(y[0]), draw, spell(logs[draw])))
    return np.asarray(invalid)


def unpadded(table: Host, tiles: list[Host], ops: Backend) -> Host:
    """The rows of gathered tiles, without those that padded each."""
    if len(table) == sum(map(len, tiles)):
        return table
    starts = np.cumsum([0, *(ops.pad(len(at)) for at in tiles)])
    return np.concatenate([table[s : s + len(at)] for s, at in zip(starts, tiles, strict=False)])
