"""The host's part of the pass: each row's band, and the tiles that are launched.

Nothing here depends on the new rows' values, so it also serves a caller's `jit`.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, Host
from ..._likelihood.base import RowParameters, at_rows
from ..._likelihood.families.base import Arrays, in_full
from ..._runtime.backend import Backend
from ..._runtime.context import ExecutionContext, padded, widest_float
from ..bundles import Bundle, bundled
from ..ranker import Ranker
from ..rule import RankCutoff
from ..screening import Band, ThresholdLimits
from ..split import SplitRanker
from ..strata import runs
from .margins import CV_LEVELS, Cutoffs, Ranking, Settings, Tile

# A new row's weights at an end of its set vary much as the columns of the training rows near the
# threshold do. The band covers this quantile of those rows' cv, times this factor.
_NEAR_ROWS, _CV_QUANTILE, _CV_FACTOR = 200, 0.98, 1.25
# Near the usual thresholds a tail's column varies more than the weights do, by about 1 / this.
_WEIGHTS_OVER_TAIL_CV = 0.8
# A band of fewer rows is widened, since so many cost little beside the weights themselves.
_CHEAP_ROWS = 32
# The threshold moves far less than its bounds allow. A band is chosen as if it moved only as
# weights with this share of the cv could move it, and `Margins.exact` checks that it did.
_THRESHOLD_SHARE = 0.3
# If the threshold's limits lie further apart than this, screening leaves much of a scan in doubt.
_MOST_NARROW = 0.5
_NO_LIMITS = [ThresholdLimits(-math.inf, math.inf)] * len(CV_LEVELS)
# The most candidates that a row has at once, when its ends are searched for.
SCAN_POINTS = 10

Step = Callable[[Backend, Settings, Tile, Array], tuple[Array, ...]]
"""(backend, settings, tile, any listed outcomes) -> arrays with a row for each of the tile's."""


class StratumPlan(NamedTuple):
    """How one stratum is ranked. `cv` and `limits` are as in `Cutoffs`."""

    ranking: Ranking
    band: Band
    cv: float = math.inf
    limits: Sequence[ThresholdLimits] = _NO_LIMITS


def _plan(ranker: Ranker, stratum: int, required_mass: Host) -> StratumPlan:
    """The plan for a stratum and an α. It is made once, and then comes from the cache."""
    if isinstance(ranker, SplitRanker):
        return StratumPlan("split", Band(np.empty(0, np.int64)))
    if not ranker.screened[stratum]:
        return StratumPlan("unscreened", Band(ranker.strata.rows(stratum)))
    # Where α alone decides, any band will do.
    required_mass = np.clip(required_mass, 0, ranker.strata.total[stratum] * (1 - 1e-12))
    screen, cache = ranker.screen(stratum, required_mass), ranker.context.cache
    plan: StratumPlan | None = cache.find(("plan", screen.key))
    if plan is None:
        near = ranker.means.rows_near(
            stratum, required_mass.max(), min(_NEAR_ROWS, len(screen.rows) // 5)
        )
        cv = _CV_FACTOR * float(np.sort(ranker.summary["cv"][near])[int(_CV_QUANTILE * len(near))])
        side = ranker.training.likelihood.side
        cv *= _WEIGHTS_OVER_TAIL_CV if side else 1
        cv *= min(max(_CHEAP_ROWS / screen.likely_size(cv, _THRESHOLD_SHARE), 1), 2)
        band, limits = screen.likely_band(cv, _THRESHOLD_SHARE, CV_LEVELS)
        floor, ceiling, _, _ = limits[CV_LEVELS.index(1.0)]
        plan = StratumPlan("narrow", band, cv, limits)
        # A tail's scan has fewer points near the end, and so less need of screening.
        if not ceiling - floor < _MOST_NARROW * (2 if side else 1):
            plan = StratumPlan("wide", Band(screen.rows), cv, limits)
        cache.keep(("plan", screen.key), plan, band.rows.nbytes)
    return plan


class Queries(NamedTuple):
    """The B things that the pass ranks: rows; or single labels, where each has its own stratum.

    Attributes:
        row: (B,) each one's row of the parameters.
        outcomes: (B or 1, G) their listed candidates, or None for intervals.
    """

    row: Host
    cutoff: RankCutoff
    outcomes: Host | None


class _Tables(NamedTuple):
    """What is sent to the device once, for all tiles.

    Attributes:
        row, plan: (B,) each query's row of the parameters, and the position of its stratum's plan.
        cutoffs: Its `cv` and `limits` have a row for each plan, and the others one for each query.
    """

    row: Array
    plan: Array
    cutoffs: Cutoffs


class Plan:
    """The pass for some queries, on the backend of a `context`."""

    def __init__(
        self, ranker: Ranker, context: ExecutionContext, queries: Queries, tie: float, side: int
    ) -> None:
        self._ranker, self._context, self._queries, self._tie = ranker, context, queries, tie
        ops, cutoff = context.on(context.use_float64), queries.cutoff
        self._ops = ops
        self._plans: list[StratumPlan] = []
        self._which = which = np.empty(len(queries.row), np.int64)
        for stratum, at in runs(cutoff.stratum, np.arange(len(which))):
            which[at] = len(self._plans)
            self._plans.append(_plan(ranker, stratum, cutoff.required_mass[at]))
        plans, tie_break = self._plans, cutoff.tie_break
        lowest = ranker.floors.threshold(cutoff)
        cutoffs = Cutoffs(
            required_mass=cutoff.required_mass - np.take([p.band.mass_below for p in plans], which),
            tie_break=ranker.closed(cutoff, tie) if isinstance(ranker, SplitRanker) else tie_break,
            typical=ranker.means.threshold(cutoff),
            lowest=lowest,
            highest=ranker.ceilings.threshold(cutoff) if side else np.full_like(lowest, np.inf),
            cv=np.array([plan.cv for plan in plans]),
            limits=np.array([plan.limits for plan in plans]),
        )
        with ops.scope():
            row, plan = (ops.asarray(padded(each, ops)) for each in (queries.row, which))
            sent = (ops.asarray(padded(each, ops), widest_float(ops)) for each in cutoffs)
            self._tables = _Tables(row, plan, Cutoffs(*sent))
        self._candidates = SCAN_POINTS if queries.outcomes is None else queries.outcomes.shape[1]

    def launch(self, step: Step, parameters: RowParameters) -> list[tuple[Host, tuple[Array, ...]]]:
        """Each tile's queries, and its results on the device. Those whose band is too large for
        the memory budget are left out."""
        context, use_float64, tiles = self._context, self._context.use_float64, []
        breaks_ties = bool(np.count_nonzero(self._queries.cutoff.tie_break < 1))
        bands, rankings = [plan.band.rows for plan in self._plans], [p.ranking for p in self._plans]
        for ranking in sorted(set(rankings)):
            settings = Settings(parameters.family, ranking, self._tie, breaks_ties)
            queries = (np.array(rankings) == ranking)[self._which].nonzero()[0]
            for bundle in bundled(
                bands, self._which[queries], queries, context.bundle_rows(use_float64)
            ):
                if context.holds(use_float64, self._candidates, len(bundle.rows), bundle.width):
                    tiles += self._launch_bundle(step, settings, parameters, bundle)
        return tiles

    def _launch_bundle(
        self, step: Step, settings: Settings, parameters: RowParameters, bundle: Bundle
    ) -> list[tuple[Host, tuple[Array, ...]]]:
        ops, context, use_float64 = self._ops, self._context, self._context.use_float64
        columns = None
        if settings.ranking != "split":
            columns = self._ranker.training.columns(bundle.rows, use_float64, ops)
        sizes = len(bundle.queries), use_float64, self._candidates, bundle.width
        parts = context.tiles(*sizes, large=True, fuses=settings.family.fuses)

        members = [padded(bundle.queries[part], ops) for part in parts]

        def sent(part: slice, at: Host) -> tuple[Array, Array]:
            listed = self._queries.outcomes
            if listed is not None:
                listed = ops.asarray(listed if len(listed) == 1 else listed[at], widest_float(ops))
            return bundle.column_index(part, ops), listed

        def work(arrays: tuple[Array, tuple[Array, Array]]) -> tuple[Array, ...]:
            at, (column_index, listed) = arrays
            selected = select(at, self._tables, parameters.summary, parameters.terms)
            return run(Tile(*selected, columns, column_index, base), listed)

        with ops.scope():
            select, run = ops.compile(_selected), ops.compile(step, settings)
            base = self._ranker.weights.base(ops, use_float64)
            indexes = ops.scatter(np.concatenate(members), len(members[0]))
            loop = ops.traced_loop if ops.is_traced(parameters.summary) else ops.map
            results = loop(work, list(zip(indexes, map(sent, parts, members), strict=True)))
        return [(bundle.queries[part], result) for part, result in zip(parts, results, strict=True)]


def _selected(
    ops: Backend, at: Array, tables: _Tables, summary: Array, terms: Arrays
) -> tuple[Array, Arrays, Cutoffs]:
    """The summary, terms and cutoffs of the queries `at` some positions. Their location is
    multiplied out, since every step reads it."""
    xp, known = ops.xp, tables.cutoffs
    row, plan = ops.take_rows(tables.row, at), ops.take_rows(tables.plan, at)
    cutoffs = Cutoffs(
        required_mass=ops.take_rows(known.required_mass, at)[:, None],
        tie_break=ops.take_rows(known.tie_break, at)[:, None],
        typical=ops.take_rows(known.typical, at)[:, None],
        lowest=ops.take_rows(known.lowest, at)[:, None],
        highest=ops.take_rows(known.highest, at)[:, None],
        cv=ops.take_rows(known.cv, plan)[:, None],
        limits=xp.permute_dims(ops.take_rows(known.limits, plan), (1, 2, 0))[..., None],
    )
    location, *others = at_rows(ops, row, terms)
    return ops.take_rows(summary, row), (in_full(ops, location), *others), cutoffs
