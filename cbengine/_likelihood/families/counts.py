"""Families of counts. Each density is taken relative to the mean at the row's centre.

Both tails come from P(Y ≥ k), which is an incomplete beta function: the upper one has k = y, and
the lower one is its complement at k = y + 1.
"""

import math

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..support import COUNT
from .base import (
    HUGE_SHAPE,
    LEAST_LOG,
    Arrays,
    Family,
    RowSummary,
    log_share_ratio,
    logit,
    safe_log,
    shares,
    softplus,
)
from .positive import log_mean

# With more, a negative binomial is Poisson to the last digit.
_MOST_CONCENTRATION = 1e30
# Beyond these log odds, `exp` overflows.
_MOST_LOG_ODDS = 690.0


class Counts(Family):
    """What the families of counts share."""

    support = COUNT

    def tail_outcomes(self, ops: Backend, y: Array, row: RowSummary, side: int) -> Arrays:
        """The side; 1 if the tail holds every outcome, and else 0; and the density's offset and
        outcomes at k."""
        xp, ceiling = ops.xp, self.ceiling(ops, row)
        is_all = y < 1 if side > 0 else y >= ceiling
        k = xp.clip(y, min=1.0) if side > 0 else xp.minimum(y + 1, xp.clip(ceiling, min=1.0))
        outcomes, offset = self.outcomes(ops, k, row)
        offset = xp.broadcast_to(xp.clip(offset, min=LEAST_LOG), y.shape)
        return xp.full_like(y, side), xp.astype(is_all, y.dtype), offset, *outcomes

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        return 2 * depth + ops.xp.sqrt(y) + 2 * row.summands


def unless_all(ops: Backend, is_all: Array, log_tail: Array) -> Array:
    """The log tail, or 0 where it holds every outcome."""
    return ops.xp.where(is_all > 0.5, 0 * is_all, log_tail)


class _ByLogMean(Counts):
    """A family of unbounded counts whose location is the log of the mean."""

    centre_range = (-30.0, math.inf)

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        return (ops.xp.exp(centre),)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return (y + ops.xp.exp(row.centre)) * row.summands


class Poisson(_ByLogMean):
    """The Poisson distribution."""

    forms = ("log_rate", "rate")

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        return (given["log_rate"] if "log_rate" in given else safe_log(ops, given["rate"]),)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        return (y,), y * row.centre - ops.xp.exp(row.centre) - ops.gammaln(y + 1)

    @staticmethod
    def density(ops: Backend, y: Array, /, deviation: Array, mean: Array) -> Array:
        return y * deviation - mean * ops.xp.expm1(deviation)

    @staticmethod
    def tail(
        ops: Backend,
        side: Array,
        is_all: Array,
        offset: Array,
        k: Array,
        /,
        deviation: Array,
        mean: Array,
    ) -> Array:
        logs = Poisson.density(ops, k, deviation, mean) + offset
        rate, one = mean * ops.xp.exp(deviation), side * side
        shapes = k, HUGE_SHAPE * one, rate * (1 / HUGE_SHAPE), one
        return unless_all(ops, is_all, ops.log_incomplete_beta(side, *shapes, k - rate, logs, k))

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        return ops.xp.exp(location), ops.xp.exp(location / 2)


class NegativeBinomial(_ByLogMean):
    """The negative binomial, by its mean μ and concentration r.

    By Stirling's formula for Γ(y + r) / Γ(r), log f is y·log μ + (y + r − ½)·log((y + r) / (μ + r))
    and small terms, which takes one log for each candidate and draw.
    """

    forms = ("log_mean concentration", "mean concentration")

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        return log_mean(ops, given), given["concentration"]

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        r = ops.xp.clip(shapes[0], max=_MOST_CONCENTRATION)
        return r, -ops.stirling_remainder(r)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        return (y, y - ops.xp.exp(row.centre)), y * (row.centre - 1) - ops.gammaln(y + 1)

    @staticmethod
    def density(
        ops: Backend,
        y: Array,
        residual: Array,
        /,
        deviation: Array,
        mean: Array,
        r: Array,
        constant: Array,
    ) -> Array:
        xp, total = ops.xp, y + r
        inverse = 1 / (mean * xp.exp(deviation) + r)
        excess = (residual - mean * xp.expm1(deviation)) * inverse
        fixed = 0.5 * xp.log(r * inverse) + constant
        varying = (total - 0.5) * ops.log_of_ratio(total * inverse, excess)
        return y * deviation + varying + ops.stirling_remainder(total) + fixed

    @staticmethod
    def tail(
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
    ) -> Array:
        xp, logs = ops.xp, NegativeBinomial.density(ops, k, residual, deviation, mean, r, constant)
        inverse = 1 / (mean * xp.exp(deviation) + r)
        p, q = mean * xp.exp(deviation) * inverse, r * inverse
        gap, logs = (residual - mean * xp.expm1(deviation)) * q, logs + offset
        return unless_all(ops, is_all, ops.log_incomplete_beta(side, k, r, p, q, gap, logs, k))

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        # The upper tail of a small concentration is one less nearly all.
        small = depth * float(side > 0) / row.least_shape
        return super().tail_cancellation(ops, y, row, depth, side) + small

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        mean = ops.xp.exp(location)
        return mean, ops.xp.sqrt(mean + mean * mean / shape)


class OutOfTrials(Counts):
    """Successes, whose location is their log odds, and whose first shape is the trials."""

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        return shares(ops, centre)

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        """The binomial's spread, which is the least that such a count can have."""
        p, q = shares(ops, location)
        return shape * p, ops.xp.sqrt(shape * p * q)

    def ceiling(self, ops: Backend, row: RowSummary) -> Array:
        return row.most_shape + ops.xp.zeros_like(row.centre)


class Binomial(OutOfTrials):
    """The binomial distribution, with a number of trials that all draws agree on."""

    forms = ("logits trials", "probs trials")
    centre_range = (-15.0, 15.0)

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        logits = logit(ops, given["probs"]) if "probs" in given else given["logits"]
        return ops.xp.clip(logits, min=-_MOST_LOG_ODDS, max=_MOST_LOG_ODDS), given["trials"]

    def for_shapes(self, shapes: Arrays) -> Family:
        return self if shapes[0].shape[1] == 1 else _DRAWN_TRIALS

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        failures = ops.xp.clip(row.most_shape - y, min=0.0)
        at_centre = -y * softplus(ops, -row.centre) - failures * softplus(ops, row.centre)
        return (y, failures), at_centre + log_choose(ops, row.most_shape, y)

    @staticmethod
    def density(
        ops: Backend, y: Array, failures: Array, /, deviation: Array, p: Array, q: Array
    ) -> Array:
        deviation = ops.xp.clip(deviation, min=-_MOST_LOG_ODDS - 15)
        log_p = log_share_ratio(ops, deviation, p, q)
        return y * log_p + failures * (log_p - deviation)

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
    ) -> Array:
        xp, logs = ops.xp, Binomial.density(ops, k, failures, deviation, p, q) + offset
        odds = q * xp.exp(-xp.clip(deviation, min=-_MOST_LOG_ODDS - 15))
        inverse = 1 / (p + odds)
        within = _binomial_tail(ops, side, k, failures, p * inverse, odds * inverse, logs)
        return unless_all(ops, is_all, within)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return 2 * row.most_shape * row.summands


class _BinomialOfDrawnTrials(Binomial):
    """The binomial when the trials are drawn too, so that log Γ depends on the draw."""

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        return shapes

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        return (centre,)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        return (y,), ops.xp.zeros_like(row.centre)

    @staticmethod
    def density(  # type: ignore[override]
        ops: Backend, y: Array, /, deviation: Array, centre: Array, trials: Array
    ) -> Array:
        logits, failures = centre + deviation, ops.xp.clip(trials - y, min=0.0)
        logs = -y * softplus(ops, -logits) - failures * softplus(ops, logits)
        return logs + log_choose(ops, trials, y)

    @staticmethod
    def tail(  # type: ignore[override]
        ops: Backend,
        side: Array,
        is_all: Array,
        offset: Array,
        k: Array,
        /,
        deviation: Array,
        centre: Array,
        trials: Array,
    ) -> Array:
        xp, logs = ops.xp, _BinomialOfDrawnTrials.density(ops, k, deviation, centre, trials)
        failures = xp.clip(trials - k, min=0.0)
        within = _binomial_tail(ops, side, k, failures, *shares(ops, centre + deviation), logs)
        beyond = xp.clip(side * LEAST_LOG, max=0.0)
        return unless_all(ops, is_all, xp.where(k > trials, beyond, within))

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return (
            2
            * row.most_shape
            * (ops.xp.log(row.most_shape + 2) + ops.xp.abs(row.centre) + row.summands)
        )


_DRAWN_TRIALS = _BinomialOfDrawnTrials()


def _binomial_tail(
    ops: Backend, side: Array, k: Array, failures: Array, p: Array, q: Array, log_mass: Array
) -> Array:
    b = failures + 1
    return ops.log_incomplete_beta(side, k, b, p, q, k * q - b * p, log_mass, k * q)


def log_choose(ops: Backend, trials: Array, y: Array) -> Array:
    """The log of the binomial coefficient, which is −inf where y is above the trials."""
    xp, failures = ops.xp, ops.xp.clip(trials - y, min=0.0)
    ways = ops.gammaln(trials + 1) - ops.gammaln(y + 1) - ops.gammaln(failures + 1)
    return xp.where(y <= trials, ways, xp.full_like(ways, -math.inf))
