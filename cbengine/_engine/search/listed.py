"""The second tier for labels and grids: every row at every candidate."""

import numpy as np

from ..._base.arrays import Host
from ..._likelihood.base import LikelihoodBlock
from ..found import Found
from ..listed import deciding, listed_sets
from ..ranker import Ranker
from ..rule import Rule
from ..weights import Candidates


def all_candidates(block: LikelihoodBlock, outcomes: Host) -> Candidates:
    """Every row at every outcome that is in the support."""
    possible, rows = outcomes[block.support.holds(outcomes)], len(block.rows)
    return Candidates(block, np.repeat(np.arange(rows), len(possible)), np.tile(possible, rows))


def conformal(
    ranker: Ranker, block: LikelihoodBlock, rule: Rule, outcomes: Host, stats: Host | None = None
) -> Found:
    """The sets. `stats` are those of `all_candidates`, if they are known."""
    candidates, support = all_candidates(block, outcomes), block.support
    margin, _, _, stats = ranker.membership(candidates, rule.cutoff(*candidates[1:]), stats=stats)
    columns = candidates.y, margin, margin + stats["top"] - stats["score"], stats["ess"]
    tables = [each.reshape(len(block.rows), -1) for each in columns]
    kept = deciding(ranker.context.host, support.kind == "label", block.side, *tables)
    whole = rule.unbounded()[:, 0]
    return listed_sets(support, block.ceiling(), outcomes, tables[1] >= 0, kept, whole, block.side)
