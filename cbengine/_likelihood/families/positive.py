"""Families of positive outcomes, located by a log, and of proportions, located by a logit."""

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..support import NON_NEGATIVE, POSITIVE, UNIT
from .base import (
    HALF_LOG_TWO_PI,
    HUGE_SHAPE,
    Arrays,
    Family,
    RowSummary,
    log_share_ratio,
    logit,
    safe_log,
    shares,
)


def log_mean(ops: Backend, given: dict[str, Array], shape: Array = None) -> Array:
    """The log of a gamma's mean, from whichever parameter fixes it. No `shape` stands for 1."""
    if "log_mean" in given or "mean" in given:
        return given["log_mean"] if "log_mean" in given else safe_log(ops, given["mean"])
    log_scale = safe_log(ops, given["scale"]) if "scale" in given else -safe_log(ops, given["rate"])
    return log_scale if shape is None else log_scale + ops.xp.log(shape)


def beta_shapes(ops: Backend, deviation: Array, p: Array, q: Array, precision: Array) -> Arrays:
    """a and b of the beta whose mean has log odds `deviation` above those of p. q is 1 − p."""
    odds = q * ops.xp.exp(-deviation)
    share = precision / (p + odds)
    return share * p, share * odds


def _by_log_hazard(ops: Backend, side: Array, z: Array) -> Array:
    """A log tail, where z is the log of the cumulative hazard. Far down, the lower one is z."""
    xp = ops.xp
    lower = xp.log(-xp.expm1(-xp.exp(xp.clip(z, min=-30.0)))) + xp.clip(z + 30, max=0.0)
    return xp.where(side > 0, -xp.exp(z), lower)


class _OnLogScale(Family):
    """A family whose density takes log y less the centre."""

    support = POSITIVE

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        log_y = ops.xp.log(y)
        return (log_y - row.centre,), -log_y

    def _residual_size(self, ops: Backend, y: Array, row: RowSummary) -> Array:
        return ops.xp.abs(ops.xp.log(y) - row.centre) + row.summands


class Gamma(_OnLogScale):
    """The gamma distribution. With δ = log(y / mean), log f is shape·(δ − expm1 δ) + constants."""

    forms = ("log_mean shape", "mean shape", "rate shape", "scale shape")

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        return log_mean(ops, given, given["shape"]), given["shape"]

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        (shape,) = shapes
        return shape, 0.5 * ops.xp.log(shape) - HALF_LOG_TWO_PI - ops.stirling_remainder(shape)

    @staticmethod
    def density(
        ops: Backend, log_y: Array, /, deviation: Array, shape: Array, constant: Array
    ) -> Array:
        delta = log_y - deviation
        return (delta - ops.xp.expm1(delta)) * shape + constant

    @staticmethod
    def tail(
        ops: Backend, side: Array, log_y: Array, /, deviation: Array, shape: Array, constant: Array
    ) -> Array:
        xp, logs = ops.xp, Gamma.density(ops, log_y, deviation, shape, constant)
        gap, one = -shape * xp.expm1(xp.clip(log_y - deviation, max=300.0)), side * side
        x = (shape - gap) * (1 / HUGE_SHAPE)
        return ops.log_incomplete_beta(-side, shape, HUGE_SHAPE * one, x, one, gap, logs, one)

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        # The upper tail of a small shape is one less nearly all.
        return depth * (1 + float(side > 0) / row.least_shape)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        slope = ops.xp.sqrt(2 * row.most_shape * depth) + depth
        return self._residual_size(ops, y, row) * slope + ops.xp.sqrt(2 * row.most_shape * depth)

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        return location, ops.xp.clip(shape, min=0.25) ** -0.5


class Exponential(Family):
    """The exponential distribution, whose outcomes may be 0."""

    support = NON_NEGATIVE
    forms = ("log_mean", "mean", "rate", "scale")

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        return (log_mean(ops, given),)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        return (y * ops.xp.exp(-row.centre),), -row.centre

    @staticmethod
    def density(ops: Backend, y: Array, /, deviation: Array) -> Array:
        log_rate = -deviation
        return log_rate - y * ops.xp.exp(log_rate)

    def tail_outcomes(self, ops: Backend, y: Array, row: RowSummary, side: int) -> Arrays:
        return ops.xp.full_like(y, side), safe_log(ops, y) - row.centre

    @staticmethod
    def tail(ops: Backend, side: Array, log_y: Array, /, deviation: Array) -> Array:
        return _by_log_hazard(ops, side, log_y - deviation)

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        return depth * (1 + ops.xp.log(depth))

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return row.summands * depth

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        return location, ops.xp.ones_like(shape)


class Weibull(_OnLogScale):
    """The Weibull distribution."""

    forms = ("log_scale shape", "scale shape")

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        log_scale = given["log_scale"] if "log_scale" in given else safe_log(ops, given["scale"])
        return log_scale, given["shape"]

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        return shapes[0], ops.xp.log(shapes[0])

    @staticmethod
    def density(
        ops: Backend, log_y: Array, /, deviation: Array, shape: Array, log_shape: Array
    ) -> Array:
        z = (log_y - deviation) * shape
        return z - ops.xp.exp(z) + log_shape

    @staticmethod
    def tail(
        ops: Backend, side: Array, log_y: Array, /, deviation: Array, shape: Array, log_shape: Array
    ) -> Array:
        return _by_log_hazard(ops, side, (log_y - deviation) * shape)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return self._residual_size(ops, y, row) * row.most_shape * depth

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        return location, 1 / shape


class Beta(Family):
    """The beta distribution, by its mean m and precision φ, so that a = φ·m and b = φ·(1 − m).

    By Stirling's formula, log f is a·log(y / m) + b·log((1 − y) / (1 − m)) and small terms. Each
    of those logs is taken by way of the mean p at the row's centre.
    """

    support = UNIT
    forms = ("logits precision", "mean precision", "a b")
    centre_range = (-30.0, 30.0)

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        if "a" in given:
            return ops.xp.log(given["a"]) - ops.xp.log(given["b"]), given["a"] + given["b"]
        logits = logit(ops, given["mean"]) if "mean" in given else given["logits"]
        return ops.xp.clip(logits, min=-600.0, max=600.0), given["precision"]

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        (precision,) = shapes
        constant = 0.5 * ops.xp.log(precision) - HALF_LOG_TWO_PI + ops.stirling_remainder(precision)
        return precision, constant

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        return shares(ops, centre)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        xp, (p, q) = ops.xp, shares(ops, row.centre)
        log_y, log_rest, log_p, log_q = xp.log(y), xp.log1p(-y), xp.log(p), xp.log(q)
        return (log_y - log_p, log_rest - log_q), 0.5 * (log_p + log_q) - log_y - log_rest

    @staticmethod
    def density(
        ops: Backend,
        log_y: Array,
        log_rest: Array,
        /,
        deviation: Array,
        p: Array,
        q: Array,
        precision: Array,
        constant: Array,
    ) -> Array:
        log_m = log_share_ratio(ops, deviation, p, q)
        a, b = beta_shapes(ops, deviation, p, q, precision)
        remainders = ops.stirling_remainder(a) + ops.stirling_remainder(b)
        fixed = (0.5 - a) * log_m + (0.5 - b) * (log_m - deviation) + constant - remainders
        return a * log_y + b * log_rest + fixed

    def tail_outcomes(self, ops: Backend, y: Array, row: RowSummary, side: int) -> Arrays:
        p, q = shares(ops, row.centre)
        return *super().tail_outcomes(ops, y, row, side), y, 1 - y, ops.xp.sqrt(p * q) + 0 * y

    @staticmethod
    def tail(
        ops: Backend,
        side: Array,
        log_y: Array,
        log_rest: Array,
        y: Array,
        rest: Array,
        root: Array,
        /,
        deviation: Array,
        p: Array,
        q: Array,
        precision: Array,
        constant: Array,
    ) -> Array:
        logs = Beta.density(ops, log_y, log_rest, deviation, p, q, precision, constant)
        a, b = beta_shapes(ops, deviation, p, q, precision)
        return ops.log_incomplete_beta(-side, a, b, y, rest, a * rest - b * y, logs, root)

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        xp, (p, q) = ops.xp, shares(ops, row.centre)
        least = row.least_shape * (p if side > 0 else q) * xp.exp(-2 * row.summands)
        return depth * (1 + 1 / least) + xp.sqrt(row.most_shape * p * q) + xp.abs(row.centre)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        p, q = shares(ops, row.centre)
        logs = p * ops.xp.abs(ops.xp.log(y / p)) + q * ops.xp.abs(ops.xp.log((1 - y) / q))
        return row.most_shape * (logs + 2 * row.summands) + depth

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        p, q = shares(ops, location)
        return location, ops.xp.sqrt(ops.xp.clip(1 / (shape * p * q), max=4.0))
