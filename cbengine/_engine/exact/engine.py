"""The entrance for `method="exact"`: new rows to their sets, p-values and profiles."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..._base.arrays import Host
from ..._base.errors import InputError
from ..._base.progress import Report
from ..._inputs.rows import Rows
from ..._likelihood.base import Likelihood
from ..._likelihood.conjugate import ConjugateLikelihood
from .. import found
from ..engine import Engine
from ..found import Found
from ..listed import on_grid
from ..rule import Rule
from ..training import SUMMARY
from .posterior import ConjugatePosterior, NewRows
from .ranking import ExactRanker
from .scores import DensityScore, TailScore

_Value = TypeVar("_Value")


def exact_engines(likelihood: Likelihood, rows: Rows, y: Host) -> Callable[..., Engine]:
    """What takes the place of `Engine`. The engines that it makes share one posterior.

    That is computed on first use, so that `fit` does not pay for it in its rehearsal.
    """
    if not isinstance(likelihood, ConjugateLikelihood):
        raise InputError(
            "method='exact' needs the prior of the conjugate linear model, which draws do not "
            "tell. Use cbengine.fit(cbengine.models.Linear(), X, y, method='exact'), or leave "
            "method out."
        )
    posterior = functools.cache(lambda: ConjugatePosterior(likelihood.prior, rows, y))
    return functools.partial(ExactEngine, posterior)


class ExactEngine(Engine):
    """An engine for one statistic of the conjugate model. Only `log_likelihood` reads the draws.

    Args:
        posterior: A function that gives the posterior of the training rows.
        arguments: Those of `Engine`.
    """

    def __init__(self, posterior: Callable[[], ConjugatePosterior], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._posterior = posterior

    @functools.cached_property
    def _exact_ranker(self) -> ExactRanker:
        posterior = self._posterior()
        score = TailScore(posterior, self.side) if self.side else DensityScore(posterior)
        return ExactRanker(posterior, score, self._strata)

    @property
    def summary(self) -> Host:
        """It is empty, since no draw is weighed against the training rows."""
        return np.empty(0, SUMMARY)

    def summarise(self, report: Report | None = None, span: slice = slice(None)) -> Host:
        return self.summary

    def adopt(self, summary: Host) -> "ExactEngine":
        return self

    def _in_blocks(
        self,
        rows: Rows,
        work: Callable[[NewRows, slice], _Value],
        candidates: int = 1,
        report: Report | None = None,
    ) -> list[_Value]:
        """`work` on blocks of the rows, each of which will have so many candidates."""

        def run(part: slice) -> _Value:
            return work(self._posterior().at(rows.take(part)), part)

        def size() -> int:
            return self.context.read_rows(rows.width() + 4 * candidates)

        return self.context.in_parts(len(rows), size, run, report)

    def conformal(
        self, rows: Rows, rules: Sequence[Rule], grid: Host | None, report: Report | None = None
    ) -> list[Found]:
        """The sets under each rule."""

        def work(new: NewRows, part: slice) -> list[Found]:
            row = np.arange(len(new.location))
            cutoffs = [rule.take(part).cutoff(row, row) for rule in rules]
            return [self._listed(self._exact_ranker.sets(new, each), grid) for each in cutoffs]

        listed = 0 if grid is None else len(grid)
        parts = self._in_blocks(rows, work, listed * len(rules), report)
        parts = parts or [[found.nothing(listed)] * len(rules)]
        return [found.joined(each) for each in zip(*parts, strict=True)]

    def credible(self, rows: Rows, alpha: Host, grid: Host | None) -> Found:
        """The plain Bayesian sets, for the (m, 2) shares that are left out below and above."""

        def work(new: NewRows, part: slice) -> Found:
            levels = np.stack([alpha[part, 0], 1 - alpha[part, 1]], axis=1)
            ends = self._posterior().predictive_quantiles(new, levels)
            sets = found.gather(len(ends), np.arange(len(ends)), ends, np.zeros(len(ends), bool))
            return self._listed(sets, grid)

        listed = 0 if grid is None else len(grid)
        return found.joined(self._in_blocks(rows, work, listed) or [found.nothing(listed)])

    def _listed(self, sets: Found, grid: Host | None) -> Found:
        """The sets on a grid, if there is one. One with an end past its edge has `failed`."""
        if grid is None:
            return sets
        count, (low, high) = len(sets.counts), sets.pieces.T
        row, steps = np.arange(count).repeat(sets.counts), np.zeros((count, len(grid) + 1), np.int8)
        np.add.at(steps, (row, grid.searchsorted(low)), 1)
        np.add.at(steps, (row, grid.searchsorted(high, "right")), -1)
        mask = steps.cumsum(axis=1)[:, :-1] > 0
        listed = on_grid(self.support, np.full(count, np.inf), mask, grid, sets.whole, self.side)
        beyond = np.isfinite(sets.pieces) & ((sets.pieces < grid[0]) | (sets.pieces > grid[-1]))
        listed.failed[row[beyond.any(axis=1)]] = True
        return listed

    def _exact_p_values(self, new: NewRows, rule: Rule, row: Host, y: Host) -> Host:
        under, upto = self._exact_ranker.masses(new, row, y, rule.stratum(row, y))
        return rule.p_values(row, y, under, upto)

    def p_values(self, rows: Rows, rule: Rule, y: Host) -> Host:
        """(m,) the p-value of each row's own outcome."""

        def work(new: NewRows, part: slice) -> Host:
            return self._exact_p_values(new, rule.take(part), np.arange(len(y[part])), y[part])

        return np.concatenate([np.empty(0), *self._in_blocks(rows, work)])

    def profile(self, rows: Rows, rule: Rule, outcomes: Host) -> tuple[Host, Host, Host]:
        """(m, G) each: p-values, NaN in the place of an ESS, and the posterior predictive."""
        p_values, ess = np.full((2, len(rows), len(outcomes)), np.nan)

        def work(new: NewRows, part: slice) -> None:
            count = len(new.location)
            candidates = np.arange(count).repeat(len(outcomes)), np.tile(outcomes, count)
            p = self._exact_p_values(new, rule.take(part), *candidates)
            p_values[part] = p.reshape(count, -1)

        self._in_blocks(rows, work, len(outcomes))
        return p_values, ess, self.predictive(rows, outcomes)

    def predictive(self, rows: Rows, outcomes: Host) -> Host:
        """(m, G) the posterior predictive alone."""

        def work(new: NewRows, _: slice) -> Host:
            return self._posterior().predictive_density(new, outcomes)

        parts = self._in_blocks(rows, work, len(outcomes))
        return np.concatenate([np.empty((0, len(outcomes))), *parts])
