"""Split conformal: held-out rows and candidates are scored by the posterior predictive as it is."""

import numpy as np

from .._base.arrays import Host
from .ranker import Membership, Ranker
from .rule import RankCutoff
from .scores import keeps_ties
from .weights import Candidates


class SplitRanker(Ranker):
    """Ranks among scores that no candidate moves, so that one sorted list of them serves all."""

    def stats(self, candidates: Candidates) -> Host:
        stats = self.weights.stats(candidates, True, of_training=True)
        # No add-one-in weights are used, so every draw counts.
        stats["score"], stats["ess"] = stats["log_mean"], self.context.draws
        return stats

    def log_weights(self, logs: Host) -> Host:
        return self.weights.log_weights(np.zeros_like(logs))

    def near_threshold(self, stratum: int, required_mass: Host, cv: float) -> Host:
        near = [self.means.rows_near(stratum, mass, 32) for mass in np.unique(required_mass)]
        return np.unique(np.concatenate(near))

    def _around(self, score: Host, stratum: Host, tie: float) -> tuple[Host, Host]:
        return self.means.mass(stratum, score - tie), self.means.mass(stratum, score + tie)

    def masses(self, candidates: Candidates, stratum: Host) -> tuple[Host, Host, Host]:
        stats = self.stats(candidates)
        return *self._around(stats["score"], stratum, self.tie(candidates.block)), stats

    def closed(self, cutoff: RankCutoff, tie: float) -> Host:
        """Whether a tie with each threshold is in the set."""
        stratum, required, tie_break = cutoff
        under, upto = self._around(self.means.quantile(stratum, required), stratum, tie)
        return np.asarray(keeps_ties(under, upto, tie_break, required))

    def membership(
        self,
        candidates: Candidates,
        cutoff: RankCutoff,
        *,
        exact: Host | bool = False,
        strict_ties: bool = False,
        stats: Host | None = None,
    ) -> Membership:
        stats = self.stats(candidates) if stats is None else stats
        tie = self.tie(candidates.block, strict_ties)
        threshold, closed = self.means.threshold(cutoff), self.closed(cutoff, tie)
        margin = stats["score"] - threshold + np.where(closed, tie, -tie)
        margin = np.where(np.isfinite(threshold), margin, -threshold)
        return Membership(margin, np.ones(len(margin), bool), closed, stats)
