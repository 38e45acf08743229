"""Tail scores: an engine for each tail, and the sets and p-values that they give together.

The lower tail h = P(Y ≤ y) is small for an outcome that is too low, so its set runs up from a lower
end. The upper tail h = P(Y ≥ y) gives the upper end. A set is what both hold, and it misses no more
than the sum of their levels.

Under right censoring only the lower tail ranks the observed time. A new row may turn out to be an
event or censored, which weigh the draws differently, so each of those states has an engine, and the
set runs up from the lower of their ends. The true time is never under the observed one.
"""

import functools
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Host
from .._base.progress import Report
from .._inputs.rows import Rows
from . import found
from .engine import Engine
from .found import Found
from .rule import Rule


class TailEngines:
    """The engines of a lower and an upper tail, or of the lower tail's states under censoring.

    Its methods are those by which an `Engine` ranks. The summary has a column for each tail.
    """

    def __init__(self, engines: Sequence[Engine]) -> None:
        self.engines = engines
        self.is_censored = all(engine.side < 0 for engine in engines)
        self._tails = engines[:1] if self.is_censored else engines

    def summarise(self, report: Report | None = None, span: slice = slice(None)) -> Host:
        reports = _shared(report, len(self._tails))
        pairs = zip(self._tails, reports, strict=True)
        return np.stack([engine.summarise(own, span) for engine, own in pairs], axis=1)

    def adopt(self, summary: Host) -> "TailEngines":
        for engine in self.engines:
            engine.adopt(np.ascontiguousarray(summary[:, int(engine.side > 0)]))
        return self

    @property
    def summary(self) -> Host:
        return np.stack([engine.summary for engine in self._tails], axis=1)

    def needed(self, rules: Sequence[Rule]) -> list[tuple[Engine, list[Rule]]]:
        """The engines that some row gives a level above 0, each with its own rules."""
        pairs = [(engine, [rule.of_tail(engine.side) for rule in rules]) for engine in self.engines]
        return [pair for pair in pairs if any(rule.alpha.any() for rule in pair[1])] or pairs[:1]

    def together(self, parts: Sequence[Found]) -> Found:
        """The sets, from those of the engines that were `needed`."""
        if self.is_censored:
            support = self.engines[0].support  # A count may have a bound for each row.
            return found.upward(parts, support.high if support.kind == "real" else -np.inf)
        return functools.reduce(found.intersection, parts)

    def conformal(
        self, rows: Rows, rules: Sequence[Rule], grid: Host | None, report: Report | None = None
    ) -> list[Found]:
        needed = self.needed(rules)
        pairs = zip(needed, _shared(report, len(needed)), strict=True)
        results = [engine.conformal(rows, own, grid, part) for (engine, own), part in pairs]
        return [self.together(parts) for parts in zip(*results, strict=True)]

    def _p_value(self, each: Sequence[Host]) -> Host:
        """The greatest α at which `conformal` would not hold the outcome."""
        if self.is_censored:
            return np.asarray(np.max(each, axis=0))
        return np.asarray(np.minimum(2 * np.min(each, axis=0), 1))

    def p_values(self, rows: Rows, rule: Rule, y: Host) -> Host:
        return self._p_value([engine.p_values(rows, rule, y) for engine in self.engines])

    def profile(self, rows: Rows, rule: Rule, outcomes: Host) -> tuple[Host, Host]:
        """(m, G) each: p-values and ESS."""
        p, ess, _ = zip(*(each.profile(rows, rule, outcomes) for each in self.engines), strict=True)
        return self._p_value(p), np.fmin.reduce(ess)


def _shared(report: Report | None, parts: int) -> list[Report | None]:
    """A report for each of so many passes over the same rows, which count for a share each."""
    if report is None:
        return [None] * parts

    def of_part(part: int, done: int, total: int) -> None:
        report((part * total + done) // parts, total)

    return [functools.partial(of_part, part) for part in range(parts)]
