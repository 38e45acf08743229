"""Ranking any list of candidates, steered by the host: the second tier's way to a margin.

Each candidate is weighed, screened, and compared with its band in float32. One whose answer
rounding leaves in doubt goes through the same steps again, at the next `Precision`.
"""

import enum
import functools
from typing import NamedTuple

import numpy as np

from .._base.arrays import Host
from .._likelihood.base import LikelihoodBlock
from . import scores, screening
from .comparison import Comparison, plain_threshold
from .rule import RankCutoff
from .scores import HARMLESS, STRICT_TIE, TIE
from .screening import Band, Screen
from .strata import SortedByStratum, Strata, runs
from .training import TrainingRows
from .weights import WEIGHT_STATS, Candidates, ImportanceWeights, overflowed

# Making a column costs about as much as multiplying it with this many candidates.
_COLUMN_COST = 64
# The fewest rows for which a stratum is worth screening: alone, and as one of many.
_LEAST_SCREENED, _LEAST_SCREENED_OF_MANY = 48, 128


class Precision(enum.IntEnum):
    """How the work on a candidate is done. The middle way has only its logs in float64."""

    FLOAT32 = 0
    FLOAT64_LOGS = 1
    FLOAT64 = 2


class Membership(NamedTuple):
    """Whether each of B candidates is in its set, and by how much.

    Attributes:
        margin: log σ_new − log threshold, ± the tie allowance: at least 0 inside the set.
        exact: Whether the margin's size is right, and not only its sign.
        closed: Whether a tie with the threshold is inside, as it is without smoothing.
        stats: WEIGHT_STATS.
    """

    margin: Host
    exact: Host
    closed: Host
    stats: Host

    def put(self, at: Host | slice, other: "Membership") -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[at] = theirs


class Ranker:
    """Ranks candidates among the training rows, whose SUMMARY is `summary`.

    Attributes:
        screened: Whether each stratum is screened. None is, under the dense method.
        strict_ties: Whether all ties take the tighter allowance, as `dtype="float64"` asks.
    """

    def __init__(
        self,
        weights: ImportanceWeights,
        training: TrainingRows,
        strata: Strata,
        summary: Host,
        screens: bool,
        strict_ties: bool,
    ) -> None:
        self.weights, self.training, self.strata, self.summary = weights, training, strata, summary
        self.context, self.strict_ties = weights.context, strict_ties
        least = max(_LEAST_SCREENED, min(_LEAST_SCREENED_OF_MANY, len(summary) // 4))
        self.screened = (strata.size >= least) & screens
        # Sums of masses must not round, so a device without float64 leaves them to the host.
        inexact = strata.mass is not None and not self.context.backend.has_float64
        self.use_float64 = self.context.use_float64 or inexact

    @functools.cached_property
    def floors(self) -> SortedByStratum:
        """Each row's least log h. No candidate's threshold is under the same quantile of these."""
        return SortedByStratum(self.strata, screening.score_bounds(self.summary, np.inf)[0])

    @functools.cached_property
    def ceilings(self) -> SortedByStratum:
        """Each row's greatest log h. No threshold is above the same quantile of these."""
        return SortedByStratum(self.strata, screening.score_bounds(self.summary, np.inf)[1])

    @functools.cached_property
    def means(self) -> SortedByStratum:
        """Each row's log mean h, its score with no candidate added: for typical thresholds."""
        return SortedByStratum(self.strata, self.summary["log_mean"])

    def screen(self, stratum: int, required_mass: Host) -> Screen:
        cache, side = self.context.cache, self.training.likelihood.side
        return Screen(self.summary, self.strata, stratum, required_mass, cache, side)

    def tie(self, block: LikelihoodBlock | None, strict: bool = False) -> float:
        """The tie allowance for a block's candidates.

        Where a user's function rounds to float32, a tighter one would let that rounding break ties.
        """
        float32_input = block is not None and block.float32_input
        return STRICT_TIE if (strict or self.strict_ties) and not float32_input else TIE

    def stats(self, candidates: Candidates) -> Host:
        """(B,) WEIGHT_STATS."""
        return self.weights.stats(candidates, self.use_float64)

    def log_weights(self, logs: Host) -> Host:
        """(B, T) the log weights under which candidates of these log-likelihoods are scored."""
        return self.weights.log_weights(logs)

    def near_threshold(self, stratum: int, required_mass: Host, cv: float) -> Host:
        """Training rows among which are these thresholds, under any weights of at most this cv."""
        if not self.screened[stratum]:
            return self.strata.rows(stratum)
        level = float(screening.rounded_up(np.array(cv)))
        return self.screen(stratum, required_mass).band(level).rows

    def membership(
        self,
        candidates: Candidates,
        cutoff: RankCutoff,
        *,
        exact: Host | bool = False,
        strict_ties: bool = False,
        stats: Host | None = None,
    ) -> Membership:
        """The candidates' margins.

        Args:
            exact: Where the margin's size is wanted. Elsewhere screening may give its sign alone.
            strict_ties: Work in float64, with the tighter tie allowance.
            stats: The candidates' WEIGHT_STATS, if they are known, which may spare weighing them.
        """
        count, tie = len(candidates.y), self.tie(candidates.block, strict_ties)
        exact, at = np.broadcast_to(exact, count), np.arange(count)
        if stats is None:
            result = _undecided(np.empty(count, WEIGHT_STATS))
        else:
            result, left, _ = self._screened(stats.copy(), cutoff, exact)
            at = left.nonzero()[0]

        precision = Precision.FLOAT64 if self.use_float64 or strict_ties else Precision.FLOAT32
        result.put(
            at, self._margins(candidates.take(at), cutoff.take(at), exact[at], tie, precision)
        )
        return result

    def _screened(
        self, stats: Host, cutoff: RankCutoff, exact: Host
    ) -> tuple[Membership, Host, dict[int, Screen]]:
        """The margins that need no product, the candidates left, and each stratum's screen."""
        stratum, required, _ = cutoff
        result, score = _undecided(stats), stats["score"]
        result.margin[required < 0] = np.inf
        ranked = (required >= 0) & (required < self.strata.total[stratum]) & (score > -np.inf)
        left, screens = ranked.copy(), {}
        for key, at in runs(stratum, (ranked & self.screened[stratum]).nonzero()[0]):
            screens[key] = self.screen(key, required[at])
            at = at[~exact[at]]
            levels, which = np.unique(screening.rounded_up(stats["cv"][at]), return_inverse=True)
            low, high = np.reshape([screens[key].limits(cv)[:2] for cv in levels], (-1, 2))[which].T
            slack = stats["error"][at]
            left[at] = ~((score[at] > high + slack) | (score[at] < low - slack))
        decided = (ranked & ~left).nonzero()[0]
        typical = self.means.quantile(stratum[decided], required[decided])
        result.margin[decided], result.exact[decided] = score[decided] - typical, False
        return result, left, screens

    def _bands(
        self, stratum: Host, cv: Host, screens: dict[int, Screen]
    ) -> tuple[list[Band], Host]:
        """Bands that are sure to hold the candidates' thresholds, and which band each takes."""
        bands: list[Band] = []
        which, levels = np.empty(len(stratum), np.int64), screening.rounded_up(cv)
        for key, at in runs(stratum, np.arange(len(stratum))):
            if key not in screens:
                which[at] = len(bands)
                bands.append(Band(self.strata.rows(key)))
                continue
            for turn, level in enumerate(np.unique(levels[at])[::-1].tolist()):
                own, band = at[levels[at] == level], screens[key].band(level)
                # A few candidates take the last, wider band, if making their own costs more.
                extra = len(own) * (len(bands[-1].rows) - len(band.rows)) if turn else np.inf
                if extra >= _COLUMN_COST * (len(band.rows) + 8):
                    bands.append(band)
                which[own] = len(bands) - 1
        return bands, which

    def _margins(
        self,
        candidates: Candidates,
        cutoff: RankCutoff,
        exact: Host,
        tie: float,
        precision: Precision,
    ) -> Membership:
        """`membership`, from this precision on."""
        result, again = _undecided(np.empty(len(exact), WEIGHT_STATS)), np.empty(len(exact), bool)

        def work(at: slice) -> None:
            own = candidates.take(at), cutoff.take(at), exact[at]
            membership, again[at] = self._attempt(*own, tie, precision)
            result.put(at, membership)

        self.weights.in_batches(candidates, work, precision == Precision.FLOAT64_LOGS)
        if len(at := again.nonzero()[0]):
            # A user's log density comes in float64 from the start.
            higher = precision + 1 if self.training.likelihood.has_parameters else Precision.FLOAT64
            own = candidates.take(at), cutoff.take(at), exact[at]
            result.put(at, self._margins(*own, tie, Precision(higher)))
        return result

    def _attempt(
        self,
        candidates: Candidates,
        cutoff: RankCutoff,
        exact: Host,
        tie: float,
        precision: Precision,
    ) -> tuple[Membership, Host]:
        """The margins of one batch, and which of them need a higher precision."""
        use_float64 = precision == Precision.FLOAT64
        batch = self.weights.batch(candidates, use_float64, precision == Precision.FLOAT64_LOGS)
        stats, _ = self.weights.measure(batch, use_float64)
        again = overflowed(candidates, stats, use_float64)
        result, left, screens = self._screened(stats, cutoff, exact)
        if not len(at := (left & ~again).nonzero()[0]):
            return result, again
        stratum, required, tie_break = cutoff.take(at)
        bands, which = self._bands(stratum, stats["cv"][at], screens)
        required = required - np.array([band.mass_below for band in bands])[which]
        question = scores.threshold if np.count_nonzero(tie_break < 1) else plain_threshold
        comparison = Comparison(
            self.training,
            question,
            tie,
            [band.rows for band in bands],
            which,
            (required, tie_break),
        )
        value, low, high, closed = answers = comparison.run(batch, at, use_float64)
        score, error = stats["score"][at], stats["error"][at]
        doubtful = ~(np.maximum(high - value, value - low) + error <= HARMLESS * tie)
        doubtful &= ~((score - error > high + tie) | (score + error < low - tie))
        if use_float64:
            comparison.redo_exactly(answers, candidates.take(at), doubtful)
        else:
            again[at[doubtful]] = True
        result.closed[at] = closed > 0
        result.margin[at] = score - value + np.where(closed > 0, tie, -tie)
        return result, again

    def masses(self, candidates: Candidates, stratum: Host) -> tuple[Host, Host, Host]:
        """The rows' mass under each candidate's score, that with ties, and WEIGHT_STATS."""
        masses, stats = np.empty((2, len(stratum))), self.stats(candidates)
        # Candidates with neighbouring scores need nearly the same rows, so they share a batch.
        order = np.lexsort((stats["score"], screening.rounded_up(stats["cv"]), stratum))

        def work(part: slice) -> None:
            at = order[part]
            masses[:, at] = self._masses(
                candidates.take(at), stratum[at], stats[at], self.use_float64
            )

        self.weights.in_batches(candidates, work)
        return masses[0], masses[1], stats

    def _masses(
        self, candidates: Candidates, stratum: Host, stats: Host, use_float64: bool
    ) -> Host:
        """(2, B) `masses` for one batch, which is in their order."""
        bands, which, below = self._straddling(stratum, stats)
        masses, at = np.array([below, below]), (which >= 0).nonzero()[0]
        if not len(at):
            return masses
        score, error = stats["score"][at], stats["error"][at]
        if not self.context.on(use_float64).has_float64:
            error = error + 2.0**-24 * np.abs(score)
        tie = self.tie(candidates.block)
        comparison = Comparison(self.training, scores.masses, tie, bands, which[at], (score, error))
        answers = comparison.run(self.weights.batch(candidates, use_float64), at, use_float64)
        doubtful = answers[2].nonzero()[0]
        if use_float64:
            comparison.redo_exactly(answers, candidates.take(at), answers[2] > 0)
        masses[:, at] += answers[:2]
        if len(doubtful) and not use_float64:
            again = candidates.take(at[doubtful])
            redone = self.weights.stats(again, True)
            masses[:, at[doubtful]] = self._masses(again, stratum[at[doubtful]], redone, True)
        return masses

    def _straddling(self, stratum: Host, stats: Host) -> tuple[list[Host], Host, Host]:
        """Bands of the rows that may lie either side of runs of candidates; which band each
        candidate takes, or −1 if it needs none; and the mass that is certainly below it."""
        bands: list[Host] = []
        which, below = np.full(len(stratum), -1), np.zeros(len(stratum))
        possible = (stats["score"] > -np.inf) & (self.strata.size[stratum] > 0)
        for key, members in runs(stratum, possible.nonzero()[0]):
            rows = self.strata.rows(key)
            which[members] = len(bands)
            bands.append(rows)
            if not self.screened[key]:
                continue
            summary = self.summary if len(rows) == len(self.summary) else self.summary[rows]
            members = members[stats["score"][members].argsort()]
            levels = screening.rounded_up(stats["cv"][members])
            for level in np.unique(levels).tolist():
                (low, high), at = screening.score_bounds(summary, level), members[levels == level]
                for run in np.array_split(at, -(-len(at) // (4 * _COLUMN_COST))):
                    error, own = stats["error"][run].max(), stats["score"][run]
                    band, mass = screening.straddling(
                        self.strata, rows, low - error, high + error, own
                    )
                    if 2 * len(band) <= len(rows):
                        which[run], below[run] = len(bands) if len(band) else -1, mass
                        bands.append(band)
        return bands, which, below


def _undecided(stats: Host) -> Membership:
    """A result to fill in, in which every candidate is outside its set."""
    count = len(stats)
    return Membership(np.full(count, -np.inf), np.ones(count, bool), np.ones(count, bool), stats)
