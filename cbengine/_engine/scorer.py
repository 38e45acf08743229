"""Scores: a candidate's own, σ_new, and those of training rows with the candidate added in.

Work is in float32 first. What that leaves in doubt is redone in float64, and the pairs whose
product underflows even there get an exact logsumexp.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Host, spell
from .._errors import InputError
from .._likelihood.base import Source
from .._rows import Rows
from . import kernels
from .tiles import MOMENTS, Unit, Weigher
from .training import Candidates, Training

# Scores this close, as a ratio, are tied. The tolerance that we state is twice the first.
TIE = 5e-5
TIGHT_TIE = 1e-9
# The rounding that the tie allowance absorbs.
_HARMLESS = 0.8 * TIE


_Products = tuple[Host, Host, Host]
"""For some columns: the (B, K) log products, and the columns' (K,) shift and error."""


class Job(NamedTuple):
    """The candidates `at`, to be compared with some training rows."""

    at: Host
    rows: Host


class Scorer:
    def __init__(self, weigher: Weigher, source: Source, rows: Rows, y: Host) -> None:
        self.weigher, self.machine = weigher, weigher.machine
        self.training = Training(weigher, source, rows, y)

    def moments(self, candidates: Candidates, precise: bool, lowest: bool = False) -> Host:
        """(B,) MOMENTS."""
        block, count = candidates.block, len(candidates.y)
        moments = np.empty(count, MOMENTS)
        for start in range(0, count, block.capacity):
            _, row, y = candidates.take(slice(start, start + block.capacity))
            batch = block.batch(row, y, precise)
            found, _ = self.weigher.run(batch, [Unit(0, len(y))], precise, lowest)
            moments[start : start + len(y)] = found
        again = _overflowed(candidates, moments, precise)
        if again.any():
            moments[again] = self.moments(candidates.take(again), True, lowest)
        return moments

    def gaps(
        self, candidates: Candidates, jobs: Iterable[Job], precise: bool
    ) -> Iterator[tuple[Job, Host, Host]]:
        """For each job, or part of one: its (B,) MOMENTS and its (B, K) log σ_i − log σ_new."""
        width = self.machine.column_rows(precise)
        for wave in self._waves(jobs, candidates.block.capacity, width):
            _, row, y = candidates.take(np.concatenate([job.at for job in wave]))
            batch = candidates.block.batch(row, y, precise)
            stops = np.cumsum([len(job.at) for job in wave])
            spans = [slice(stop - len(job.at), stop) for job, stop in zip(wave, stops, strict=True)]
            parts: list[list[_Products]] = [[] for _ in wave]
            # Only a job that is alone in its wave has more columns than fit at once.
            for start in range(0, max(len(job.rows) for job in wave), width):
                wanted = [job.rows[start : start + width] for job in wave]
                held = self.training.columns(wanted, precise)
                units = [Unit(s.start, s.stop, c.values) for s, c in zip(spans, held, strict=True)]
                moments, products = self.weigher.run(batch, units, precise)
                for part, columns, logs in zip(parts, held, products, strict=True):
                    assert logs is not None
                    part.append((logs[:, columns.at], columns.shift, columns.error))
            del batch, held, units
            for job, span, part in zip(wave, spans, parts, strict=True):
                yield (
                    job,
                    moments[span],
                    self._settled(candidates, job, moments[span], part, precise),
                )

    def _waves(self, jobs: Iterable[Job], capacity: int, width: int) -> Iterator[list[Job]]:
        """The jobs, cut and gathered into lists that fit the budget."""
        limits = capacity, width, self.machine.pairs()
        wave: list[Job] = []
        load = [0, 0, 0]
        for at, rows in jobs:
            step = max(1, min(capacity, limits[2] // len(rows)))
            for start in range(0, len(at), step):
                count = min(step, len(at) - start)
                cost = [count, len(rows), count * len(rows)]
                load = [a + b for a, b in zip(load, cost, strict=True)]
                if wave and any(a > b for a, b in zip(load, limits, strict=True)):
                    yield wave
                    wave, load = [], cost
                wave.append(Job(at[start : start + count], rows))
        if wave:
            yield wave

    def _settled(
        self, candidates: Candidates, job: Job, moments: Host, parts: list[_Products], precise: bool
    ) -> Host:
        """The gaps from the log products, with every comparison that is in doubt redone."""
        shape = len(job.at), len(job.rows)
        gaps, doubt = np.empty(shape), np.zeros(shape, bool)
        shift, error = (np.concatenate([part[i] for part in parts]) for i in (1, 2))
        # Below this a product may be mostly the floor's doing, and is only an upper bound.
        least = kernels.FLOOR[kernels.dtype(precise)] + math.log(self.machine.draws) + 13
        rounded = moments["error"] + error.max() > _HARMLESS
        possible = moments["top"] != -np.inf

        def fill(at: slice) -> None:
            logs = np.concatenate([part[0][at] for part in parts], axis=1)
            np.add(logs, shift, out=gaps[at])
            gaps[at] -= (moments["total"][at] + moments["score"][at])[:, None]
            suspect = (rounded[at] | ~(logs.min(axis=1) > least)) & possible[at]
            if suspect.any():
                found, slack = gaps[at][suspect], moments["error"][at][suspect, None] + error
                underflow = (logs[suspect] < least) & (found > -slack - 2 * TIE)
                doubt[at][suspect] = underflow | (slack > _HARMLESS) & ~(
                    np.abs(found) > slack + TIE
                )

        self.machine.by_rows(fill, shape)
        again = doubt.any(axis=1) | _overflowed(candidates.take(job.at), moments, precise)
        if precise:
            for b in again.nonzero()[0]:
                gaps[b, doubt[b]] = self._exact(candidates.take(job.at[[b]]), job.rows[doubt[b]])
        elif again.any():
            redo = Job(np.flatnonzero(again), job.rows)
            for part, found, better in self.gaps(candidates.take(job.at), [redo], True):
                moments[part.at], gaps[part.at] = found, better
        return gaps

    def _exact(self, candidate: Candidates, rows: Host) -> Host:
        from scipy.special import logsumexp

        own = candidate.block.logs(candidate.row, candidate.y)
        weights, step = self.weigher.log_weights(own), self.training.batch_rows()
        scores = []
        for start in range(0, len(rows), step):
            block, row, y = self.training.candidates(rows[start : start + step])
            scores.append(logsumexp(block.logs(row, y) + weights, axis=1))
        return np.asarray(np.concatenate(scores) - logsumexp(own + weights))


def _overflowed(candidates: Candidates, moments: Host, precise: bool) -> Host:
    """Which candidates float32 could not hold. A NaN that is not its doing is an error."""
    block, top = candidates.block, np.asarray(moments["top"])
    if block.narrow and not precise:
        return np.asarray(~np.isfinite(top))
    bad = ~(top < np.inf)
    if bad.any():
        _, row, y = candidates.take(np.flatnonzero(bad)[:1])
        logs = block.logs(row, y)[0]
        draw = int(np.argmax(~(logs < np.inf)))
        raise InputError(block.explain(int(row[0]), float(y[0]), draw, spell(logs[draw])))
    return bad
