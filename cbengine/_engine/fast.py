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
        small = self.strata.small[bar.stratum]
        bundled, screened = undecided & small, undecided & ~small
        if moments is not None:
            verdict.moments[:] = moments
        else:
            first = ~bundled if spread is None else ~undecided
            if first.any():
                found = self.scorer.moments(candidates.take(first), self.precise or tight)
                verdict.moments[first] = found

        levels, below = np.zeros(len(small), np.int64), np.zeros(len(small))
        spreads = verdict.moments["spread"] if spread is None else spread
        levels[screened] = screening.level_of(spreads[screened])
        jobs = self.strata.bundled(bar.stratum, np.flatnonzero(bundled), apart=tight)
        for stratum, at in runs(bar.stratum, np.flatnonzero(screened)):
            needs = bar.need[at].min(), bar.need[at].max()
            plan = []
            for level, part in runs(levels, at):
                band = self._band(stratum, level, needs)
                if spread is None:
                    part = self._screen(part, band, bar, verdict)
                plan.append((level, band, part))
            for level, band, part in _merged(plan):
                levels[part], below[part] = level, band.below
                jobs.append(Job(part, band.rows))
        self._compare(candidates, bar, jobs, below, tight, verdict)

        if spread is not None:
            found = verdict.moments["spread"]
            wrong = np.flatnonzero(screened & (screening.level_of(found) > levels))
            if len(wrong):
                again = self.judge(
                    candidates.take(wrong), bar.take(wrong), tight=tight, spread=1.01 * found[wrong]
                )
                for mine, better in zip(verdict, again, strict=True):
                    mine[wrong] = better
        return verdict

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

    def _screen(self, at: Host, band: Band, bar: Bar, into: Verdict) -> Host:
        """Give a verdict where the band's bounds are enough. Returns the other candidates."""
        score, slack = into.moments["score"][at], into.moments["error"][at] + PAD
        decided = (score > band.high + slack) | (score < band.low - slack) | (score == -np.inf)
        done = at[decided]
        middle = self.means.quantile(bar.stratum[done], bar.need[done])
        into.margin[done], into.exact[done] = score[decided] - middle, False
        return np.asarray(at[~decided])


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
