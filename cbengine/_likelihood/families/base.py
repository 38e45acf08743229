"""What the engine asks of a family of distributions.

A family has one *location* η for each (row, draw), which a glm's linear predictor supplies, and
may have other parameters, its *shapes*. The location is split into a centre for each row, which is
kept in float64, and each draw's deviation from it, which float32 can hold. Then

    log f = density(*outcomes, deviation, *row terms, *shape terms) + offset

where the outcomes and the offset are a few numbers for each candidate, worked out in float64.
Only `density` runs over all draws for every candidate. It is written once, as elementwise
arithmetic in a form whose large parts have already cancelled, and backends spell it as C and CUDA.
A family of numbers or counts also has a `tail`, of the same terms, which `tails.py` puts to use.
In every method, `ops` is the backend that the arrays are on.
"""

import math
from typing import ClassVar, NamedTuple, TypeAlias

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..._runtime.kernels import Density, Factors, Formula, Weighing
from ..support import Support

Arrays: TypeAlias = tuple[Array, ...]

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# A probability or a rate of 0 stands for this.
TINY = 1e-300
# The log of a tail probability of 0 stands for this, so that such outcomes tie with one another.
LEAST_LOG = -1e30
# With a second shape this large, the incomplete beta function is the incomplete gamma function.
HUGE_SHAPE = 1e30


class RowSummary(NamedTuple):
    """What each row's draws have in common, as (R, 1) arrays in float64.

    Attributes:
        centre: A value near the mean of the location's draws.
        summands: The size of the numbers that were added up to give the deviations, which bounds
            their rounding.
        unit: What the deviations are measured in: a typical scale, or 1.
        least_shape, most_shape: The range of the first shape over the draws.
    """

    centre: Array
    summands: Array
    unit: Array
    least_shape: Array
    most_shape: Array


class Family:
    """A distribution that we know by name.

    Attributes:
        support: Where its outcomes lie.
        forms: The sets of parameters that it can be given by. The first of the first is η.
        has_scale: Whether the first shape is a scale, in which the deviations are measured.
        density: Gives log f less the offset. Its positional-only arguments are the outcomes.
        statistic: Gives the log of the statistic h in the same way. None stands for h = f.
        tail: Gives log P(Y ≤ y) or log P(Y ≥ y), with no offset, from the `tail_outcomes`. Labels
            have none.
        side: −1 if h is the first of those tails, 1 if it is the second, and else 0.
        has_spikes: Whether a bound of the support may be far likelier than the outcomes beside it.
            Apart from that, each draw's density has one mode.
        rounds_shapes: Whether its shapes may be rounded to float32 before their terms are taken.
        may_overflow: Whether a result of −inf may be only float32's doing.
        fuses: Whether `arranged` makes no arrays over the draws, so that a fused kernel holds none.
        centre_range: Where a centre is put that was computed from a user's function.
    """

    support: Support
    forms: ClassVar[tuple[str, ...]]
    has_scale: ClassVar[bool] = False
    may_overflow: ClassVar[bool] = True
    fuses: ClassVar[bool] = True
    density: Density
    statistic: Density | None = None
    tail: Density | None = None
    side: int = 0
    has_spikes: bool = False
    rounds_shapes: ClassVar[bool] = True
    centre_range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)

    @property
    def formula(self) -> Formula:
        """What the kernels compute for a candidate."""
        return Formula(self.density, self.statistic, finds_bottom=bool(self.side))

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        """η and the shapes, from the parameters of any of the forms."""
        return tuple(given[name] for name in self.forms[0].split())

    def within(self, support: Support) -> "Family":
        """The family to use for this support: itself, unless the user gives it bounds."""
        return self

    def check_shapes(self, ops: Backend, least: Array, most: Array) -> None:
        """Refuse a first shape that has this range over the draws, if the family cannot take it."""

    def for_shapes(self, shapes: Arrays) -> "Family":
        """The family to use for shapes of this layout: itself, unless that needs another."""
        return self

    def shape_terms(self, ops: Backend, shapes: Arrays) -> Arrays:
        """The density's arguments that depend on the shapes alone."""
        return ()

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        """The density's (R, 1) arguments that depend on the centre alone."""
        return ()

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        """The density's arguments that depend on the (R, G) outcomes y, and the offset."""
        raise NotImplementedError

    def tail_outcomes(self, ops: Backend, y: Array, row: RowSummary, side: int) -> Arrays:
        """The tail's arguments that depend on the outcomes y, for the `side` −1 or 1."""
        return ops.xp.full_like(y, side), *self.outcomes(ops, y, row)[0]

    def tail_cancellation(
        self, ops: Backend, y: Array, row: RowSummary, depth: Array, side: int
    ) -> Array:
        """What the tail adds to the `cancellation`."""
        return depth

    def weighing(self, ops: Backend, outcomes: Arrays, terms: Arrays) -> Weighing:
        """The kernels' arguments, from (R, G) outcomes and (R, T) terms."""
        return Weighing(outcomes, self.arranged(ops, outcomes, terms))

    def arranged(self, ops: Backend, outcomes: Arrays, terms: Arrays) -> Arrays:
        """The (R, T) terms as the density takes them, with an axis for the candidates."""
        return tuple(term if isinstance(term, Factors) else term[:, None, :] for term in terms)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        """The size of what cancels in the density, for draws where |density| ≤ `depth`.

        Its rounding error is a few units in the last place of this size plus the depth. Take the
        normal's −z²/2, with z = (y − centre − deviation) / scale. The numbers subtracted have the
        size s = (|y − centre| + summands) / scale, and an error in z is magnified by
        |z| ≤ √(2·depth). So the result is s·√(2·depth).
        """
        raise NotImplementedError

    def place(self, ops: Backend, location: Array, shape: Array) -> tuple[Array, Array]:
        """The rough centre and spread of a draw's distribution, in the support's u."""
        raise NotImplementedError

    def ceiling(self, ops: Backend, row: RowSummary) -> Array:
        """(R, 1) the upper bound of each row's support."""
        return ops.xp.full_like(row.centre, self.support.high)


def in_full(ops: Backend, location: Array) -> Array:
    """A location as an array, if it came as factors."""
    return ops.multiply(location) if isinstance(location, Factors) else location


def safe_log(ops: Backend, x: Array) -> Array:
    return ops.xp.log(ops.xp.clip(x, min=TINY))


def logit(ops: Backend, probability: Array) -> Array:
    return safe_log(ops, probability) - safe_log(ops, 1 - probability)


def softplus(ops: Backend, x: Array) -> Array:
    """log(1 + exp(x))."""
    return ops.xp.clip(x, min=0.0) + ops.xp.log1p(ops.xp.exp(-ops.xp.abs(x)))


def log_complement(ops: Backend, log_p: Array) -> Array:
    """log(1 − p)."""
    return ops.xp.log(-ops.xp.expm1(ops.xp.clip(log_p, max=-1e-36)))


def shares(ops: Backend, log_odds: Array) -> tuple[Array, Array]:
    """p and 1 − p, each to full precision."""
    return 1 / (1 + ops.xp.exp(-log_odds)), 1 / (1 + ops.xp.exp(log_odds))


def log_share_ratio(ops: Backend, deviation: Array, p: Array, q: Array) -> Array:
    """log(p' / p), where p' has log odds `deviation` above those of p, and q is 1 − p."""
    xp = ops.xp
    return -ops.log_of_ratio(p + q * xp.exp(-deviation), q * xp.expm1(-deviation))
