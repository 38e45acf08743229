"""The engine's entrance: blocks of new rows, through the two tiers, to sets and p-values."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from .._base.arrays import Host
from .._base.progress import Report
from .._inputs.rows import Rows
from .._likelihood.base import BoundLikelihood, LikelihoodBlock
from . import device_pass, found
from .found import Found
from .listed import on_grid
from .ranker import Ranker
from .rule import Rule
from .search import credible, search
from .search.listed import all_candidates
from .search.scan import Landmarks, first_scan
from .split import SplitRanker
from .strata import Strata
from .training import TrainingRows
from .weights import Candidates, ImportanceWeights

_Value = TypeVar("_Value")

METHODS = ("fast", "dense", "split", "exact")


class Engine:
    """A likelihood with its training rows. It can evaluate at once, and rank after `adopt`.

    Args:
        rows, y: The training rows and their outcomes.
        method: One of METHODS.
        strict_ties: Whether all ties take the tighter allowance.
    """

    ranker: Ranker

    def __init__(
        self,
        likelihood: BoundLikelihood,
        weights: ImportanceWeights,
        rows: Rows,
        y: Host,
        strata: Strata,
        method: str,
        strict_ties: bool,
    ) -> None:
        self.likelihood, self.support = likelihood, likelihood.support
        self.context, self.side = weights.context, likelihood.side
        self._weights, self._strata = weights, strata
        self._method, self._strict_ties = method, strict_ties
        self._training = TrainingRows(weights, likelihood, rows, y, strata.mass)
        self._landmarks = Landmarks(likelihood.support, y, likelihood.resolution)

    def summarise(self, report: Report | None = None, span: slice = slice(None)) -> Host:
        """The one pass over the training rows, or a `span` of them, to a few numbers a row."""
        return self._training.summarise(span, self._method == "split", report)

    def adopt(self, summary: Host) -> "Engine":
        """Get ready to rank, given the training rows' summary."""
        kind, screens = SplitRanker if self._method == "split" else Ranker, self._method == "fast"
        own = self._weights, self._training, self._strata
        self.ranker = kind(*own, summary, screens, self._strict_ties)
        return self

    @property
    def summary(self) -> Host:
        """The one that was adopted."""
        return self.ranker.summary

    def needed(self, rules: Sequence[Rule]) -> list[tuple["Engine", list[Rule]]]:
        """As for `TailEngines`: the engines that give these sets, each with its own rules."""
        return [(self, list(rules))]

    def together(self, parts: Sequence[Found]) -> Found:
        """As for `TailEngines`: the sets, from those of the engines that were `needed`."""
        return parts[0]

    @property
    def has_device_pass(self) -> bool:
        """Whether the first tier applies. It needs a named family, and no step on the host."""
        moves_to_host = self.ranker.use_float64 != self.context.use_float64
        return self.likelihood.has_parameters and not self._weights.psis and not moves_to_host

    def outcomes(self, grid: Host | None) -> Host | None:
        """The candidates to list: the labels' positions, or the grid."""
        classes = self.support.classes
        return grid if classes is None else np.arange(float(len(classes)))

    def in_blocks(
        self,
        rows: Rows,
        work: Callable[[LikelihoodBlock, slice], _Value],
        candidates: int,
        reused: bool = False,
        report: Report | None = None,
    ) -> list[_Value]:
        """`work` on blocks of the rows, each of which will have about so many candidates."""
        context, likelihood = self.context, self.likelihood
        cost = 0 if likelihood.factored and not reused else likelihood.cost

        def run(part: slice) -> _Value:
            return work(likelihood.block(rows.take(part).loaded(), reused), part)

        def size() -> int:
            return min(context.read_rows(rows.width()), context.block_rows(cost, candidates))

        return context.in_parts(len(rows), size, run, report)

    def conformal(
        self, rows: Rows, rules: Sequence[Rule], grid: Host | None, report: Report | None = None
    ) -> list[Found]:
        """The sets under each rule: from the device pass, and for the rest from the search."""
        outcomes, count = self.outcomes(grid), len(rows)
        listed = 0 if outcomes is None else len(outcomes)
        if not count:
            return [found.nothing(listed)] * len(rules)
        first, left = None, np.arange(count)
        if self.has_device_pass:
            first, settled = self.run_device_pass(rows, rules, outcomes, report)
            left = (~settled).nonzero()[0]
            if not len(left):
                return first

        def work(block: LikelihoodBlock, part: slice) -> list[Found]:
            own = [rule.take(left[part]) for rule in rules]
            sets = search(self.ranker, block, own, outcomes, self._landmarks)
            if report is not None:
                report(count - len(left) + part.stop, count)
            return sets

        candidates = listed or 2 * self.likelihood.resolution
        parts = self.in_blocks(rows.take(left), work, candidates, reused=True)
        second = [found.joined(each) for each in zip(*parts, strict=True)]
        if first is None:
            return second
        return [found.replaced(a, left, b) for a, b in zip(first, second, strict=True)]

    def run_device_pass(
        self, rows: Rows, rules: Sequence[Rule], outcomes: Host | None, report: Report | None = None
    ) -> tuple[list[Found], Host]:
        """The device pass's sets under each rule, and which rows it settled under all."""
        # A group's rows go together, so that few blocks need its columns.
        order = np.argsort(rules[0].group, kind="stable")
        settled = np.ones(len(rows), bool)

        def work(block: LikelihoodBlock, part: slice) -> list[Found]:
            own = [rule.take(order[part]) for rule in rules]
            results = [device_pass.settled_sets(self.ranker, block, rule, outcomes) for rule in own]
            settled[order[part]] = np.all([each for _, each in results], axis=0)
            if report is not None and (done := int(settled[order[: part.stop]].sum())):
                report(done, len(rows))
            return [sets for sets, _ in results]

        candidates = device_pass.SCAN_POINTS if outcomes is None else len(outcomes)
        parts = self.in_blocks(rows.take(order), work, candidates)
        results = [found.joined(each) for each in zip(*parts, strict=True)]
        if rows.groups is not None:
            results = [sets.take(order.argsort()) for sets in results]
        return results, settled

    def credible(self, rows: Rows, alpha: Host, grid: Host | None) -> Found:
        """The plain Bayesian sets, for the (m, 2) shares that are left out below and above."""
        outcomes, support = self.outcomes(grid), self.support

        def work(block: LikelihoodBlock, part: slice) -> Found:
            if outcomes is not None and grid is None:
                stats = self._weights.stats(all_candidates(block, outcomes), True)
                logs = stats["log_mean"].reshape(-1, len(outcomes))
                return credible.likeliest(logs, alpha[part].sum(axis=1))
            start = first_scan(block, self._landmarks, np.full(len(block.rows), np.inf))
            sets = credible.central(self._weights, block, start, alpha[part])
            if grid is None:
                return sets
            mask = (grid >= sets.pieces[:, :1]) & (grid <= sets.pieces[:, 1:]) & support.holds(grid)
            listed = on_grid(support, block.ceiling(), mask, grid, sets.whole)
            return listed._replace(failed=listed.failed | sets.failed)

        listed = 0 if outcomes is None else len(outcomes)
        parts = self.in_blocks(rows, work, listed + 4 * self.likelihood.resolution, reused=True)
        return found.joined(parts or [found.nothing(listed)])

    def _p_values(self, candidates: Candidates, rule: Rule) -> tuple[Host, Host]:
        _, row, y = candidates
        under, upto, stats = self.ranker.masses(candidates, rule.stratum(row, y))
        return rule.p_values(row, y, under, upto), stats

    def p_values(self, rows: Rows, rule: Rule, y: Host) -> Host:
        """(m,) the p-value of each row's own outcome."""

        def work(block: LikelihoodBlock, part: slice) -> Host:
            candidates = Candidates(block, np.arange(len(block.rows)), y[part])
            return self._p_values(candidates, rule.take(part))[0]

        return np.concatenate([np.empty(0), *self.in_blocks(rows, work, 1)])

    def profile(self, rows: Rows, rule: Rule, outcomes: Host) -> tuple[Host, Host, Host]:
        """(m, G) each: p-values, ESS, and the posterior predictive."""
        tables, possible = np.zeros((3, len(rows), len(outcomes))), self.support.holds(outcomes)
        tables[1] = np.nan

        def work(block: LikelihoodBlock, part: slice) -> None:
            p, stats = self._p_values(all_candidates(block, outcomes), rule.take(part))
            ess = np.where(stats["top"] > -np.inf, stats["ess"], np.nan)
            figures = np.stack([p, ess, np.exp(stats["log_mean"])])
            tables[:, part, possible] = figures.reshape(3, len(block.rows), -1)

        self.in_blocks(rows, work, len(outcomes), reused=True)
        return tables[0], tables[1], tables[2]

    def predictive(self, rows: Rows, outcomes: Host) -> Host:
        """(m, G) the posterior predictive alone, which takes no ranks."""
        table, possible = np.zeros((len(rows), len(outcomes))), self.support.holds(outcomes)

        def work(block: LikelihoodBlock, part: slice) -> None:
            stats = self._weights.stats(all_candidates(block, outcomes), self.context.use_float64)
            table[part, possible] = np.exp(stats["log_mean"]).reshape(len(block.rows), -1)

        self.in_blocks(rows, work, len(outcomes), reused=True)
        return table

    def log_likelihood(self, rows: Rows, y: Host, censored: Host | None = None) -> Host:
        """(rows, T). That of a row which is `censored` is log P(Y ≥ y)."""
        logs = np.empty((len(rows), self.context.draws))

        def work(block: LikelihoodBlock, part: slice) -> None:
            row, step = np.arange(len(block.rows)), self.context.evaluated_rows()
            for at in np.split(row, row[step::step]):
                logs[part][at] = block.logs(at, y[part][at])
                if censored is not None and len(late := at[censored[part][at]]):
                    logs[part][late] = block.tail(1).logs(late, y[part][late])

        self.in_blocks(rows, work, 1)
        return logs
