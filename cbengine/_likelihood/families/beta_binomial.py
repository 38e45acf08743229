"""The beta-binomial: a binomial whose probability has a beta distribution."""

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._runtime.backend import Backend
from .base import Arrays, RowSummary, logit, safe_log, shares
from .counts import OutOfTrials, log_choose, unless_all
from .positive import beta_shapes

# With more, it is binomial to the last digit.
_MOST_PRECISION = 1e18


class BetaBinomial(OutOfTrials):
    """By its mean m, its n trials and its precision φ, so that a = φ·m and b = φ·(1 − m).

    Put y and the failures in one row of a table, and a and b in another. By Stirling's formula,
    log f is minus the table's deviance from independence, and small terms. Every cell is off by the
    same `excess`, so the large parts cancel before any log is taken.
    """

    forms = ("logits trials precision", "mean trials precision", "a b trials")
    centre_range = (-30.0, 30.0)
    has_spikes = True

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        if "a" in given:
            logits = ops.xp.log(given["a"]) - ops.xp.log(given["b"])
            return logits, given["trials"], given["a"] + given["b"]
        logits = logit(ops, given["mean"]) if "mean" in given else given["logits"]
        return ops.xp.clip(logits, min=-600.0, max=600.0), given["trials"], given["precision"]

    def check_shapes(self, ops: Backend, least: Array, most: Array) -> None:
        if bool(ops.xp.any(least != most)):
            raise InputError(
                "The trials of a beta_binomial differ between draws. Give each row one number of "
                "trials, or write the likelihood with cbengine.custom."
            )

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        return shapes[0], ops.xp.clip(shapes[1], max=_MOST_PRECISION)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        xp, trials = ops.xp, row.most_shape
        failures, divisor = xp.clip(trials - y, min=0.0), xp.clip(trials, min=1.0)
        at_best = y * safe_log(ops, y / divisor) + failures * safe_log(ops, failures / divisor)
        return (y, failures), at_best + log_choose(ops, trials, y)

    @staticmethod
    def density(
        ops: Backend,
        y: Array,
        failures: Array,
        /,
        deviation: Array,
        p: Array,
        q: Array,
        trials: Array,
        precision: Array,
    ) -> Array:
        xp, (a, b) = ops.xp, beta_shapes(ops, deviation, p, q, precision)
        inverse = 1 / (precision + trials)
        excess = (y * b - failures * a) * inverse

        def column(count: Array, shape: Array, excess: Array) -> Array:
            total, divisor = count + shape, xp.clip(count, min=1.0)
            expected = total * (xp.clip(trials, min=1.0) * inverse)
            of_count = ops.log_of_ratio(expected / divisor, -excess / divisor)
            of_shape = ops.log_of_ratio(total * (precision * inverse / shape), excess / shape)
            small = ops.stirling_remainder(total) - ops.stirling_remainder(shape)
            return count * of_count + (shape - 0.5) * of_shape + small

        remainders = ops.stirling_remainder(precision) - ops.stirling_remainder(precision + trials)
        fixed = remainders - 0.5 * xp.log1p(trials / precision)
        return column(y, a, excess) + column(failures, b, -excess) + fixed

    @staticmethod
    def tail(
        ops: Backend,
        side: Array,
        is_all: Array,
        offset: Array,
        k: Array,
        failures: Array,
        /,
        deviation: Array,
        p: Array,
        q: Array,
        trials: Array,
        precision: Array,
    ) -> Array:
        logs = BetaBinomial.density(ops, k, failures, deviation, p, q, trials, precision) + offset
        a, b = beta_shapes(ops, deviation, p, q, precision)
        return unless_all(ops, is_all, ops.log_beta_binomial_tail(side, k, trials, a, b, logs))

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        xp, trials = ops.xp, row.most_shape
        excess = xp.abs(y - trials * shares(ops, row.centre)[0]) + trials * row.summands
        return excess + xp.sqrt(trials) + xp.abs(row.centre) + depth

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        # Rounding builds up along the sum of the masses.
        return 4 * depth + row.most_shape / 4
