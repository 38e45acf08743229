"""The fast method: the dense one's answers, from only the rows that screening leaves undecided."""

import functools
from collections.abc import Iterator

import numpy as np

from .._arrays import Host
from . import harmonic, screening
from .dense import DenseRanker, Verdict
from .kernels import Extra
from .rule import Bar
from .screening import PAD, Band
from .strata import Job, runs
from .tiles import MOMENTS
from .training import Candidates

# Making a column costs about as much as multiplying it with this many candidates.
_COLUMN_COST = 64
# How far a candidate is taken to raise the threshold. If it is more, a product is done again.
_LIKELY_RISE = 0.06


class FastRanker(DenseRanker):
    @functools.cached_property
    def _extra(self) -> Extra:
        return "roots" if self.scorer.weigher.plain and harmonic.pays(self.summary) else None

    def moments(self, candidates: Candidates, tight: bool = False) -> Host:
        """The MOMENTS by which `judge` screens."""
        return self.scorer.moments(candidates, self.precise or tight, self._extra)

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
                found = self.moments(candidates.take(first), tight)
                verdict.moments.put(first, found)
        if spread is None:
            jobs, below, _ = self.plan(bar, undecided, verdict.moments["spread"], tight, verdict)
            self._compare_sparingly(candidates, bar, jobs, below, tight, verdict)
            return verdict

        jobs, below, levels = self.plan(bar, undecided, spread, tight)
        self._compare_sparingly(candidates, bar, jobs, below, tight, verdict, spread)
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
            bands = self._bands(stratum, levels, needs)
            if verdict is not None:
                bounds = np.array([band[:2] for band in bands])[np.searchsorted(levels, own)]
                left = ~self._screen(at, bounds, bar, verdict)
                at, own = at[left], own[left]
            if len(at):
                parts = [at[own == level] for level in levels]
                for level, band, part in _merged(list(zip(levels, bands, parts, strict=True))):
                    holds[part], below[part] = level, band.below
                    jobs.append(Job(part, band.rows))
        return jobs, below, holds

    def _near(self, bar: Bar, moments: Host) -> Host:
        level = int(screening.level_of(moments["spread"])[0])
        return self._bands(int(bar.stratum[0]), [level], (bar.need[0], bar.need[0]))[0].rows

    def _bands(self, stratum: int, levels: list[int], needs: tuple[float, float]) -> list[Band]:
        if self.strata.mass is None:
            needs = needs[0] // 1, needs[1] // 1
        cache, key = self.scorer.machine.cache, ("band", stratum, needs)
        found = {level: cache.find((key, level)) for level in levels}
        if missing := [level for level, band in found.items() if band is None]:
            made = screening.bands(self.summary, self.strata, stratum, missing, needs)
            for level, band in zip(missing, made, strict=True):
                found[level] = band
                cache.keep((key, level), band, band.rows.nbytes)
        return list(found.values())

    def _screen(self, at: Host, bounds: Host, bar: Bar, into: Verdict) -> Host:
        """Give a verdict where the threshold's (B, 2) bounds are enough, and tell where that is."""
        low, high = bounds.T
        score, slack = into.moments["score"][at], into.moments["error"][at] + PAD
        decided = (score > high + slack) | (score < low - slack) | (score == -np.inf)
        self._estimate(at[decided], bar, into)
        return np.asarray(decided)

    def _compare_sparingly(
        self,
        candidates: Candidates,
        bar: Bar,
        jobs: list[Job],
        below: Host,
        tight: bool,
        into: Verdict,
        spread: Host | None = None,
    ) -> None:
        """`_compare`, less the rows that the harmonic bound is likely to put above the threshold.
        Where it then does not, all are used. Without a `spread`, a margin's sign is enough."""
        if self._extra is None:
            self._compare(candidates, bar, jobs, below, tight, into)
            return
        signs, moments = spread is None, into.moments
        overlap = moments["overlap"].copy() if spread is None else harmonic.likely_overlap(spread)
        cut, shorter = np.full(len(below), np.inf), []
        for job in jobs:
            at, need = job.at, bar.need[job.at] - below[job.at]
            small = self.strata.small[bar.stratum[at[0]]]
            band = None if small else harmonic.ordered(self.scorer, self.strata, job.rows)
            if band is not None:
                least = band.least(need)
                height = self.means.quantile(bar.stratum[at], bar.need[at]) + _LIKELY_RISE
                if signs:
                    score = moments["score"][at] + moments["error"][at] + PAD
                    # A mean is no less than the harmonic mean, so these margins are negative.
                    under = score < least + overlap[at]
                    self._estimate(at[under], bar, into)
                    at, least, height = at[~under], least[~under], np.minimum(height, score)[~under]
                height = np.maximum(height - overlap[at], least)
                rows, lowest = band.shortlist(height)
                served = height < lowest
                cut[at[served]], at = lowest, at[~served]
                shorter.append(Job(job.at[cut[job.at] < np.inf], rows))
            shorter.append(job._replace(at=at))
        self._compare(candidates, bar, shorter, below, tight, into, None if signs else "roots")

        others = cut + (overlap if signs else moments["overlap"]) - moments["error"] - 2 * PAD
        unsure = (cut < np.inf) & ~(moments["score"] - into.margin < others)
        if signs:
            # More rows can only lower the threshold, and not below `others`.
            clear = (into.margin > PAD) | ((into.margin < -PAD) & (moments["score"] < others))
            into.exact[unsure & clear] = False
            unsure &= ~clear
        if np.count_nonzero(unsure):
            again = [Job(job.at[unsure[job.at]], job.rows) for job in jobs]
            self._compare(candidates, bar, again, below, tight, into)

    def _estimate(self, at: Host, bar: Bar, into: Verdict) -> None:
        """Margins for candidates whose side is known, from the threshold with none added."""
        middle = self.means.quantile(bar.stratum[at], bar.need[at])
        into.margin[at], into.exact[at] = into.moments["score"][at] - middle, False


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
