"""The fast method: the dense one's answers, from only the rows that screening leaves undecided."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Host
from . import screening
from .dense import DenseRanker, Verdict
from .rule import Bar
from .screening import PAD, Band
from .strata import Job, runs
from .tiles import MOMENTS
from .training import Candidates

# Making a column costs about as much as multiplying it with this many candidates.
_COLUMN_COST = 64


class FastRanker(DenseRanker):
    def masses(self, candidates: Candidates, stratum: Host) -> tuple[Host, Host, Host]:
        moments, below = np.empty(len(stratum), MOMENTS), np.zeros(len(stratum))
        bundled = self.strata.small[stratum] & (self.strata.size[stratum] > 0)
        moments[~bundled] = self.scorer.moments(candidates.take(~bundled), self.precise)
        jobs = self.strata.bundled(stratum, np.flatnonzero(bundled))
        for key, at in runs(stratum, np.flatnonzero(~self.strata.small[stratum])):
            jobs += self._straddlers(key, at, moments, below)
        return self._count(candidates, jobs, below, moments)

    def _straddlers(self, stratum: int, at: Host, moments: Host, below: Host) -> Iterator[Job]:
        """Jobs for runs of candidates with neighbouring scores. Fills in `below`."""
        rows = self.strata.rows(stratum)
        summary = self.summary if len(rows) == len(self.summary) else self.summary[rows]
        at = at[moments["top"][at] > -np.inf]
        levels = np.zeros(len(moments), np.int64)
        levels[at] = screening.level_of(moments["spread"][at])
        whole = [at[:0]]
        for level, part in runs(levels, at[np.argsort(moments["score"][at])]):
            low, high = screening.bounds(summary, level)
            for start in range(0, len(part), 4 * _COLUMN_COST):
                run = part[start : start + 4 * _COLUMN_COST]
                error = moments["error"][run].max()
                undecided, certain = screening.straddling(
                    self.strata, rows, low - error, high + error, moments["score"][run]
                )
                if 2 * len(undecided) > len(rows):
                    whole.append(run)
                    continue
                below[run] = certain
                if len(undecided):
                    yield Job(run, undecided)
        yield Job(np.concatenate(whole), rows)

    def judge(
        self,
        candidates: Candidates,
        bar: Bar,
        *,
        tight: bool = False,
        moments: Host | None = None,
        spread: Host | None = None,
    ) -> Verdict:
        verdict, undecided = self._trivial(bar)
        if moments is not None:
            verdict.moments[:] = moments
        else:
            # The rest get their moments with their products.
            later = undecided & self.strata.small[bar.stratum] if spread is None else undecided
            first = (~later).nonzero()[0]
            if len(first):
                found = self.scorer.moments(candidates.take(first), self.precise or tight)
                verdict.moments.put(first, found)
        if spread is None:
            jobs, below, _ = self.plan(bar, undecided, verdict.moments["spread"], tight, verdict)
            self._compare(candidates, bar, jobs, below, tight, verdict)
            return verdict

        jobs, below, levels = self.plan(bar, undecided, spread, tight)
        self._compare(candidates, bar, jobs, below, tight, verdict)
        found = verdict.moments["spread"]
        wrong = (screening.level_of(found) > levels).nonzero()[0]
        if len(wrong):
            again = self.judge(
                candidates.take(wrong), bar.take(wrong), tight=tight, spread=1.01 * found[wrong]
            )
            for mine, better in zip(verdict, again, strict=True):
                mine[wrong] = better
        return verdict

    def plan(
        self,
        bar: Bar,
        wanted: Host,
        spread: Host,
        tight: bool = False,
        verdict: Verdict | None = None,
    ) -> tuple[list[Job], Host, Host]:
        """The jobs that find the thresholds of the `wanted` candidates; the (B,) mass below each
        job's rows; and the (B,) highest level for which that holds.

        Given a `verdict` with its moments, those that the bounds decide go there and not in a job.
        """
        small = self.strata.small[bar.stratum]
        jobs = self.strata.bundled(bar.stratum, (wanted & small).nonzero()[0], apart=tight)
        below, holds = np.zeros(len(small)), np.full(len(small), np.inf)
        for stratum, at in runs(bar.stratum, (wanted & ~small).nonzero()[0]):
            need, own = bar.need[at], screening.level_of(spread[at])
            needs, levels = (float(need.min()), float(need.max())), sorted({*own.tolist()})
            bands = [self._band(stratum, level, needs) for level in levels]
            if verdict is not None:
                bounds = np.array([band[:2] for band in bands])[np.searchsorted(levels, own)]
                left = ~self._screen(at, *bounds.T, bar, verdict)
                at, own = at[left], own[left]
            if len(at):
                parts = [at[own == level] for level in levels]
                for level, band, part in _merged(list(zip(levels, bands, parts, strict=True))):
                    holds[part], below[part] = level, band.below
                    jobs.append(Job(part, band.rows))
        return jobs, below, holds

    def _near(self, bar: Bar, moments: Host) -> Host:
        level = int(screening.level_of(moments["spread"])[0])
        return self._band(int(bar.stratum[0]), level, (bar.need[0], bar.need[0])).rows

    def _band(self, stratum: int, level: int, needs: tuple[float, float]) -> Band:
        if self.strata.mass is None:
            needs = needs[0] // 1, needs[1] // 1
        cache, key = self.scorer.machine.cache, ("band", stratum, level, needs)
        band: Band | None = cache.find(key)
        if band is None:
            band = screening.band(self.summary, self.strata, stratum, level, needs)
            cache.keep(key, band, band.rows.nbytes)
        return band

    def _screen(self, at: Host, low: Host, high: Host, bar: Bar, into: Verdict) -> Host:
        """Give a verdict where the threshold's bounds are enough, and tell where that is."""
        score, slack = into.moments["score"][at], into.moments["error"][at] + PAD
        decided = (score > high + slack) | (score < low - slack) | (score == -np.inf)
        done = at[decided]
        middle = self.means.quantile(bar.stratum[done], bar.need[done])
        into.margin[done], into.exact[done] = score[decided] - middle, False
        return np.asarray(decided)


def _merged(plan: list[tuple[int, Band, Host]]) -> list[tuple[int, Band, Host]]:
    """Move candidates up to a wider band where that is cheaper than making their own."""
    merged: list[tuple[int, Band, Host]] = []
    for level, band, at in reversed(plan):
        if not len(at):
            continue
        if merged:
            above, wider, others = merged[-1]
            extra = len(at) * (len(wider.rows) - len(band.rows))
            if extra < _COLUMN_COST * (len(band.rows) + 8):
                merged[-1] = above, wider, np.concatenate([others, at])
                continue
        merged.append((level, band, at))
    return merged
