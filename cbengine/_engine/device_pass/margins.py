"""The margins of a tile's candidates, as pure functions of arrays, with their certainty."""

import math
from typing import Literal, NamedTuple

from ..._base.arrays import Array
from ..._likelihood.families.base import Arrays, Family
from ..._likelihood.parametric import as_summary
from ..._runtime.backend import Backend
from ..._runtime.kernels import WeightSums
from .. import scores
from ..scores import HARMLESS
from ..screening import ThresholdLimits
from ..training import Columns
from ..weights import ROUNDING, WeightStats, log_score, weight_stats

# Screening's bounds are tabulated at these multiples of the band's cv. The last covers any.
CV_LEVELS = (0.6, 1.0, 1.25, 1.6, 4.0, math.inf)
_PILOT_DRAWS = 32

Ranking = Literal["narrow", "wide", "unscreened", "split"]
"""How a tile is ranked. Where screening leaves a narrow band, it also gives the signs of the scan.
Where its bounds are wide, the signs that it does not give take products with every training row of
the stratum. A small stratum is not screened at all, and split conformal needs no products."""


class Settings(NamedTuple):
    """All that shapes the pass besides its arrays. A compiler takes it as a constant."""

    family: Family
    ranking: Ranking
    tie: float
    breaks_ties: bool


class Cutoffs(NamedTuple):
    """What is known of each row's log threshold beforehand, as (R, 1) arrays.

    Attributes:
        required_mass, tie_break: As in a `RankCutoff`, less the mass that lies below the band.
            For split conformal, `tie_break` is 1 if a tie is in the set, and else 0.
        typical: The threshold with no candidate added; ∓inf if α makes the set all or nothing.
        lowest, highest: Values that it is never under, and never above.
        cv: That of the weights for which the row's band was chosen.
        limits: (levels, 4, R, 1) the row's `ThresholdLimits` at each of the CV_LEVELS.
    """

    required_mass: Array
    tie_break: Array
    typical: Array
    lowest: Array
    highest: Array
    cv: Array
    limits: Array


class Tile(NamedTuple):
    """The arrays of the pass, for R rows.

    Attributes:
        summary, terms: The rows' parameters, as in `RowParameters`.
        columns, column_index, base_log_weights: As the kernels take them.
    """

    summary: Array
    terms: Arrays
    cutoffs: Cutoffs
    columns: Columns | None
    column_index: Array
    base_log_weights: Array


class Margin(NamedTuple):
    """(R, G) each: the candidates' margins, and how sure they are.

    Attributes:
        value: The margin. From screening alone, it is only that against the typical threshold.
        doubt: A bound on its error.
        inside, outside: Whether the candidate is certainly in the set, and certainly not.
        closed: Whether a tie with the threshold is in the set. Only `exact` gives it, and only if
            ties are broken at random; else it is None.
    """

    value: Array
    doubt: Array
    inside: Array
    outside: Array
    closed: Array
    stats: WeightStats


class Scanned(NamedTuple):
    """What a scan keeps of the `Margin` and the `WeightStats` of its (R, sides, P) points."""

    inside: Array
    outside: Array
    margin: Array
    score: Array
    top: Array
    bottom: Array
    ess: Array


def outward(ops: Backend, like: Array) -> Array:
    """(2,) the direction of each side: −1 and 1."""
    return 2 * ops.xp.arange(2, dtype=like.dtype, device=ops.device) - 1


class Margins:
    """The ways from a tile's (R, G) outcomes y to their margins, the cheapest first."""

    def __init__(self, ops: Backend, settings: Settings, tile: Tile) -> None:
        self.ops, self.settings, self.tile = ops, settings, tile
        self.row, self.cutoffs = as_summary(tile.summary), tile.cutoffs
        xp, base = ops.xp, tile.base_log_weights
        self._draws = tile.terms[0].shape[1]
        if settings.family.support.kind == "label":
            self._draws //= tile.terms[1].shape[1]
        self._log_base_mass = math.log(self._draws)
        if base is not None:
            self._log_base_mass = xp.log(xp.sum(xp.exp(xp.astype(base, tile.summary.dtype))))

    def _weigh(self, y: Array, terms: Arrays, **arrays: Array) -> tuple[WeightSums, Array]:
        """The sums, and the offset of each outcome's log-likelihood."""
        ops, family, xp = self.ops, self.settings.family, self.ops.xp
        outcomes, offset = family.outcomes(ops, y, self.row)
        outcomes = tuple(xp.astype(each, terms[0].dtype) for each in outcomes)
        weighing = family.weighing(ops, outcomes, terms)._replace(**arrays)
        return ops.weigh(family.formula, weighing), offset

    def _stats(self, y: Array, **arrays: Array) -> tuple[WeightStats, WeightSums]:
        ops, family, xp, row = self.ops, self.settings.family, self.ops.xp, self.row
        base = self.tile.base_log_weights
        sums, offset = self._weigh(y, self.tile.terms, base_log_weights=base, **arrays)
        stats = weight_stats(ops, sums, offset, self._log_base_mass, family, y, row)
        if not ops.has_float64:
            # The outcome, the centre and the offset were rounded too. Their sizes bound that loss.
            size = xp.abs(family.support.to_u(y, xp)) + xp.abs(row.centre)
            lost = family.cancellation(ops, y, row._replace(summands=size), 8 * xp.ones_like(size))
            stats = stats._replace(error=stats.error + ROUNDING * (lost + xp.abs(offset)))
        if self.settings.ranking == "split":
            stats = stats._replace(score=stats.log_mean, ess=xp.full_like(y, self._draws))
        return stats, sums

    def pilot(self, y: Array) -> Array:
        """A rough log σ_new from a few of the draws, by which the scan is placed."""
        step = max(1, self._draws // _PILOT_DRAWS)
        sample = slice(0, min(_PILOT_DRAWS * step, self._draws), step)
        sums, offset = self._weigh(
            y, tuple(term if term.shape[1] == 1 else term[:, sample] for term in self.tile.terms)
        )
        return log_score(self.ops, sums, offset)

    @property
    def sides(self) -> Array:
        """The direction of each end of a set: −1 and 1, or only one of them for a tail."""
        side = self.settings.family.side
        directions = outward(self.ops, self.tile.summary)
        return directions[:1] if side < 0 else directions[int(side > 0) :]

    def _limits(self, cv: Array) -> ThresholdLimits:
        """The tightest limits that hold for weights of this cv."""
        cutoffs = self.cutoffs
        limits = cutoffs.limits[-1, ...]
        for level in range(len(CV_LEVELS) - 2, -1, -1):
            covered = cv <= CV_LEVELS[level] * cutoffs.cv
            limits = self.ops.xp.where(covered, cutoffs.limits[level, ...], limits)
        return ThresholdLimits(*(limits[k, ...] for k in range(4)))

    def _margin(self, stats: WeightStats, threshold: scores.Threshold) -> Margin:
        xp, tie, (value, low, high, closed) = self.ops.xp, self.settings.tie, threshold
        score = stats.score + tie
        score = score if closed is None else xp.where(closed, score, score - 2 * tie)
        margin, doubt = score - value, xp.maximum(high - value, value - low) + stats.error
        is_harmless = doubt <= HARMLESS * tie
        inside = xp.where(is_harmless, margin >= 0, score - stats.error >= high)
        outside = xp.where(is_harmless, margin < 0, score + stats.error < low)
        return Margin(margin, doubt, inside, outside, closed, stats)

    def screened(self, y: Array, wanted: Array = None) -> Margin:
        """From the weights alone, with no product."""
        stats, _ = self._stats(y, wanted=wanted)
        floor, ceiling, _, _ = self._limits(stats.cv)
        return self._margin(stats, scores.Threshold(self.cutoffs.typical, floor, ceiling, None))

    def exact(self, y: Array, wanted: Array = None) -> Margin:
        """From the products with the band. Only the `wanted` candidates' results mean anything."""
        ops, xp, tile, cutoffs = self.ops, self.ops.xp, self.tile, self.cutoffs
        tie_break = cutoffs.tie_break if self.settings.breaks_ties else None
        if tile.columns is None:
            closed = None if tie_break is None else tie_break > 0
            threshold = scores.Threshold(cutoffs.typical, cutoffs.typical, cutoffs.typical, closed)
            return self._margin(self._stats(y, wanted=wanted)[0], threshold)
        (values, scales), index = tile.columns, tile.column_index
        stats, sums = self._stats(y, columns=values, column_index=index, wanted=wanted)
        training = scores.training_scores(
            ops, self._draws, sums.products, sums.total, scales, index
        )
        threshold = scores.threshold(
            ops, training, cutoffs.required_mass, tie_break, self.settings.tie
        )
        if self.settings.ranking == "narrow":
            # Rows outside the band change the threshold only if they can reach it.
            floor, ceiling, below, above = self._limits(stats.cv)
            low = xp.maximum(xp.minimum(threshold.low, above), floor)
            high = xp.minimum(xp.maximum(threshold.high, below), ceiling)
            threshold = threshold._replace(low=low, high=high)
        return self._margin(stats, threshold)

    def decided(self, y: Array, wanted: Array = None) -> Margin:
        """By screening where that gives the sign, and by the products elsewhere."""
        if self.settings.ranking in ("unscreened", "split"):
            return self.exact(y, wanted)
        first = self.screened(y, wanted)
        left = ~(first.inside | first.outside)
        left = left if wanted is None else left & wanted
        pairs = zip(first[:4], self.exact(y, left)[:4], strict=True)
        return Margin._make([*(self.ops.xp.where(left, b, a) for a, b in pairs), None, first.stats])

    def scanned(self, middle: Array, distances: Array, wanted: Array = None) -> Scanned:
        """At the (R, sides, P) distances outward from the (R, 1) middle, in u."""
        xp, support = self.ops.xp, self.settings.family.support
        u = xp.reshape(middle[:, :, None] + self.sides[:, None] * distances, (middle.shape[0], -1))
        # A count may lie too near the threshold for screening, with no other to take its place.
        by_screening = self.settings.ranking == "narrow" and support.kind == "real"
        value, _, inside, outside, _, stats = (self.screened if by_screening else self.decided)(
            support.to_y(u, xp), wanted if wanted is None else xp.reshape(wanted, u.shape)
        )
        fields = inside, outside, value, stats.score, stats.top, stats.bottom, stats.ess
        return Scanned(*(a if a is None else xp.reshape(a, distances.shape) for a in fields))
