"""The first tier: a block of new rows to their sets, with fixed shapes and no decision on the host.

`plan` gives each row its band, and cuts the block into tiles. A tile then takes one pure function:
`scan` or `tail_scan`, and then `steps`, for an interval; or one round of `margins` for labels or a
grid. A row comes out *settled* only if its scan shows one piece, its band was certain, its steps
converged, and rounding leaves no doubt. The others go to the general search.
"""

import math

import numpy as np

from ..._base.arrays import Array, Host
from ..._likelihood.base import LikelihoodBlock, RowParameters
from ..._runtime.backend import Backend
from ..._runtime.context import ExecutionContext
from .. import found
from ..found import Found
from ..listed import deciding, listed_sets
from ..ranker import Ranker
from ..rule import Rule
from ..weights import unpadded
from .margins import Margins, Settings, Tile
from .plan import SCAN_POINTS, Plan, Queries
from .steps import intervals

__all__ = ["SCAN_POINTS", "on_device", "settled_sets"]


def interval_step(ops: Backend, settings: Settings, tile: Tile, _: None) -> tuple[Array, ...]:
    """The pass for numbers and counts: see `intervals`."""
    return (intervals(Margins(ops, settings, tile)),)


def listed_step(ops: Backend, settings: Settings, tile: Tile, y: Array) -> tuple[Array, ...]:
    """The pass for the (R or 1, G) outcomes y: what `deciding` keeps, NaN if the row is unsettled;
    and the (R, G) mask of the sets."""
    xp = ops.xp
    y = xp.broadcast_to(y, (tile.summary.shape[0], y.shape[1]))
    margins = Margins(ops, settings, tile)
    margin, typical = margins.decided(y), margins.cutoffs.typical
    # Where α alone decides, the typical threshold is infinite.
    forced = xp.isinf(typical)
    value = xp.where(forced, -typical, margin.value)
    inside = xp.where(forced, typical < 0, margin.inside)
    top_margin = value + margin.stats.top - margin.stats.score
    are_labels = settings.family.support.kind == "label"
    kept = deciding(ops, are_labels, settings.family.side, y, value, top_margin, margin.stats.ess)
    settled = xp.all(forced | margin.inside | margin.outside, axis=1, keepdims=True)
    return xp.where(settled, kept, math.nan), inside


def _launched(
    ranker: Ranker,
    context: ExecutionContext,
    parameters: RowParameters,
    rule: Rule,
    tie: float,
    outcomes: Host | None,
) -> tuple[list[Host], list[tuple[Array, ...]]]:
    """The queries of each tile; and each of the step's results, as its tiles on the device."""
    row = np.arange(len(rule.alpha))
    if outcomes is None or rule.classes == 1:
        queries = Queries(row, rule.cutoff(row, row), None if outcomes is None else outcomes[None])
    else:
        row, label = row.repeat(len(outcomes)), np.tile(outcomes, len(row))
        queries = Queries(row, rule.cutoff(row, label), label[:, None])
    step = interval_step if outcomes is None else listed_step
    tiles = Plan(ranker, context, queries, tie, parameters.family.side).launch(step, parameters)
    return [at for at, _ in tiles], list(zip(*(results for _, results in tiles), strict=True))


def _fetched(ops: Backend, queries: list[Host], tiles: tuple[Array, ...], into: Host) -> None:
    """One of the step's results, written `into` the rows of the queries that were launched."""
    with ops.scope():
        into[np.concatenate(queries)] = unpadded(ops.gather(tiles), queries, ops)


def settled_sets(
    ranker: Ranker, block: LikelihoodBlock, rule: Rule, outcomes: Host | None
) -> tuple[Found, Host]:
    """The block's sets, over the listed `outcomes` or else over all; and which rows are settled."""
    context, support, rows = ranker.context, block.support, len(block.rows)
    ops, parameters = context.on(context.use_float64), block.parameters(context.use_float64)
    tried = None if outcomes is None else outcomes[support.holds(outcomes)]
    queries, results = _launched(ranker, context, parameters, rule, ranker.tie(block), tried)
    # NaN marks a query as unsettled, and stays for those that the memory budget left out.
    table = np.full((rows * rule.classes, 4), np.nan)
    if queries:
        _fetched(ops, queries, results[0], table)
    if outcomes is None or tried is None:
        ends, ess = table[:, :2], table[:, 2:]
        whole = (ends[:, 0] == support.low) & np.isnan(ess).all(axis=1)
        return found.of_intervals(ends, ess, whole), ~np.isnan(ends[:, 0])

    inside = np.zeros((len(table), len(tried) // rule.classes), bool)
    if queries:
        _fetched(ops, queries, results[1], inside)
    # With ranks within classes, each of a row's labels was a query of its own.
    ess, lowest, highest, best = table.reshape(rows, rule.classes, 4).transpose(2, 0, 1)
    settled = ~np.isnan(ess).any(axis=1)
    kept = np.stack([ess.min(1), lowest.min(1), highest.max(1), best.max(1)], axis=1)
    kept[~settled] = 0
    inside, whole = inside.reshape(rows, -1), rule.unbounded()[:, 0]
    sets = listed_sets(support, block.ceiling(), outcomes, inside, kept, whole, block.side)
    return sets, settled


def on_device(
    ranker: Ranker,
    context: ExecutionContext,
    parameters: RowParameters,
    rule: Rule,
    outcomes: Host | None,
) -> tuple[Array, ...] | None:
    """The step's results for every query in order, with nothing fetched; or None if the memory
    budget leaves some out."""
    ops = context.on(context.use_float64)
    queries, results = _launched(ranker, context, parameters, rule, ranker.tie(None), outcomes)
    if sum(map(len, queries)) < len(rule.alpha) * rule.classes:
        return None
    position = unpadded(np.arange(sum(tile.shape[0] for tile in results[0])), queries, ops)
    with ops.scope():
        index = ops.asarray(position[np.concatenate(queries).argsort()])
        return tuple(ops.take_rows(ops.xp.concat(tiles, axis=0), index) for tiles in results)
