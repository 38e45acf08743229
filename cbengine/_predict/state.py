"""What is behind a predictor: its arguments, checked, and the engine that they make."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Host, as_finite, frozen, is_foreign, snapshot, spell
from .._base.errors import InputError, unknown
from .._base.progress import Report
from .._engine.engine import METHODS, Engine
from .._engine.exact.engine import exact_engines
from .._engine.found import Found
from .._engine.rule import Rule
from .._engine.strata import Strata
from .._engine.tails import TailEngines
from .._engine.weights import ImportanceWeights
from .._inputs.labels import factorize, groups_of
from .._inputs.rows import Rows, as_rows
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.tails import tail_likelihoods
from .._runtime.config import choose_backend, setting
from .._runtime.context import ExecutionContext
from .arguments import PredictorArguments
from .censoring import as_flags

SCORES = ("density", "tails")


@dataclass(frozen=True)
class Request:
    """New rows, and the rule by which each is ranked."""

    rows: Rows
    rule: Rule

    def take(self, at: Host | slice) -> "Request":
        return Request(self.rows.take(at), self.rule.take(at))


class PredictorState:
    """The state behind a predictor. It can evaluate likelihoods at once, and rank after `adopt`.

    The long passes go through its methods, so that a cluster's state can send them to workers.

    Attributes:
        arguments: The checked and copied arguments, from which an equal one can be made.
        source: The likelihood, joined with the draws.
        classes: K if ranks are taken within classes, and else 1.
        groups: The distinct labels of the training rows' groups, or None.
        censored: (n,) which training outcomes are censored, or None if none can be.
        engine: That of the density score, which also evaluates the likelihood for the others.
        ranking: What ranks the candidates: that engine, or those of the tails.
    """

    def __init__(self, given: PredictorArguments) -> None:
        _check_options(given)
        likelihood, y, groups, weights = given.likelihood, given.y, given.groups, given.weights
        by_class, psis = bool(given.by_class), bool(given.psis)
        self.draws = draws = given.draws if isinstance(given.draws, Trace) else Trace(given.draws)
        self.rows = rows = as_rows(given.X, "X")
        if not len(rows):
            raise InputError("X has no rows. Give the rows that the draws were fitted to.")
        self.groups: tuple[Any, ...] | None = None
        strata = np.zeros(len(rows), np.int64)
        if groups is not None:
            groups = frozen(np.array(groups_of(groups, len(rows))))
            self.groups, strata = factorize(groups)
            self.rows = rows = rows.in_groups(strata)

        backend = choose_backend(given.backend, [*draws.values(), *rows.arrays(), y])
        memory, dtype = setting("memory", given.memory), setting("dtype", given.dtype) or "float32"
        self.context = context = ExecutionContext(
            backend, draws.n_draws, memory, dtype == "float64"
        )
        with context.host.scope():
            self.source = likelihood._bind(context, draws, rows, y, self.groups)
        self.support = support = self.source.support
        self.y = support.encode(y, "y", len(rows))

        if by_class and support.classes is None:
            raise InputError("by_class=True needs a likelihood over labels. Leave it out.")
        self.classes = len(support.classes or ()) if by_class else 1
        strata = strata * self.classes + self.y.astype(np.int64) if by_class else strata
        weights = None if weights is None else frozen(masses(weights, len(rows), zero=True))
        count = len(self.groups or [0]) * self.classes
        mass, clusters = weights, given.clusters
        # What each stratum has of the things that are exchangeable: rows, or else clusters.
        self.units = np.bincount(strata, minlength=count)
        if clusters is not None:
            clusters = frozen(np.array(groups_of(clusters, len(rows), name="clusters")))
            mass, self.units = _cluster_masses(clusters, strata, count)
        self.strata = Strata(strata, count, mass)
        self.censored = None if given.censored is None else as_flags(given.censored, len(rows))
        score = given.score if self.censored is None else "tails"
        importance, strict_ties = (
            ImportanceWeights(context, draws.log_weights, psis),
            dtype == "float64",
        )
        own = importance, rows, self.y, self.strata, given.method, strict_ties
        make = exact_engines(likelihood, rows, self.y) if given.method == "exact" else Engine
        self.engine = make(self.source, *own)
        self.ranking: Engine | TailEngines = self.engine
        if score == "tails":
            tails = tail_likelihoods(
                self.source, self.censored is not None, given.method != "split"
            )
            self.ranking = TailEngines([make(tail, *own) for tail in tails])
        self.arguments = dataclasses.replace(
            given,
            draws=draws,
            X=rows.data,
            y=snapshot(y) if is_foreign(y) else frozen(support.decode(self.y).view()),
            groups=groups,
            backend=backend,
            memory=memory,
            dtype=dtype,
            by_class=by_class,
            weights=weights,
            psis=psis,
            score=score,
            censored=self.censored,
            clusters=clusters,
        )

    @property
    def summary(self) -> Host:
        """The training rows' summary, once it has been adopted."""
        return self.ranking.summary

    def engines(self) -> Sequence[Engine]:
        """Those that rank."""
        return [self.ranking] if isinstance(self.ranking, Engine) else self.ranking.engines

    def summarise(self, report: Report | None = None, span: slice = slice(None)) -> Host:
        return self.ranking.summarise(report, span)

    def adopt(self, summary: Host) -> "PredictorState":
        self.ranking.adopt(summary)
        return self

    def min_alpha(self) -> float | dict[Any, float]:
        """The least α at which a set can leave out any outcome; by group if there are groups."""
        sides = 2 if self.arguments.score == "tails" and self.censored is None else 1
        fewest = self.units.reshape(-1, self.classes).min(axis=1)
        least = np.minimum(sides / (fewest + 1), 1).tolist()
        return (
            float(least[0]) if self.groups is None else dict(zip(self.groups, least, strict=True))
        )

    def outcomes(self, grid: Host | None) -> Host | None:
        return self.engine.outcomes(grid)

    def conformal(
        self, rows: Rows, rules: Sequence[Rule], grid: Host | None, report: Report | None = None
    ) -> list[Found]:
        return self.ranking.conformal(rows, rules, grid, report)

    def credible(self, rows: Rows, alpha: Host, grid: Host | None) -> Found:
        return self.engine.credible(rows, alpha, grid)

    def p_values(self, request: Request, y: Host) -> Host:
        return self.ranking.p_values(request.rows, request.rule, y)

    def profile(self, request: Request, outcomes: Host) -> tuple[Host, Host, Host]:
        if isinstance(self.ranking, Engine):
            return self.ranking.profile(request.rows, request.rule, outcomes)
        p, ess = self.ranking.profile(request.rows, request.rule, outcomes)
        return p, ess, self.engine.predictive(request.rows, outcomes)

    def log_likelihood(self, rows: Rows, y: Host, censored: Host | None = None) -> Host:
        return self.engine.log_likelihood(rows, y, censored)


def _cluster_masses(clusters: Host, strata: Host, count: int) -> tuple[Host, Host]:
    """Each row's mass, which is one over its cluster's size; and the clusters in each stratum."""
    labels, codes = factorize(clusters)
    home = np.empty(len(labels), np.int64)
    home[codes] = strata
    if (astray := home[codes] != strata).any():
        raise InputError(
            f"The cluster {labels[codes[np.argmax(astray)]]!r} has rows in more than one group. "
            "Give groups that hold whole clusters, or leave out groups=."
        )
    return 1 / np.bincount(codes)[codes], np.bincount(home, minlength=count)


def _check_options(given: PredictorArguments) -> None:
    likelihood, method, psis, refit = given.likelihood, given.method, given.psis, given.refit
    if not isinstance(likelihood, Likelihood):
        raise InputError(
            f"likelihood is a {type(likelihood).__name__}. Make one with cbengine.glm, "
            "cbengine.family or cbengine.custom."
        )
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if not isinstance(given.score, str) or given.score not in SCORES:
        raise unknown("score", given.score, SCORES)
    if likelihood._split_only and method != "split":
        raise InputError(
            f"{likelihood!r} is not the likelihood that the draws were fitted with. Give rows of "
            "clusters that the fit has not seen, with method='split' and clusters=."
        )
    if given.clusters is not None and method != "split":
        raise InputError(
            "clusters= needs whole clusters that were held out from the fit. Give those rows as X "
            "and y, with method='split'."
        )
    if given.clusters is not None and (given.weights is not None or given.by_class):
        raise InputError(
            "clusters= has no guarantee together with weights= or by_class=True. Leave one out."
        )
    if given.censored is not None and method == "exact":
        raise InputError("Censored outcomes have no closed form. Leave out method='exact'.")
    if psis and method in ("split", "exact"):
        raise InputError(f"method={method!r} has no weights to smooth. Leave out psis=True.")
    if refit is not None and not callable(refit):
        raise InputError(f"refit is {refit!r}. Give a function of (X, y, groups, seed).")


def masses(weights: Any, rows: int, zero: bool) -> Host:
    """Likelihood ratios, one a row. Some may be `zero`."""
    values = np.array(as_finite(weights, "weights"))
    if values.shape != (rows,):
        raise InputError(f"weights has shape {values.shape}. Give one for each of {rows} rows.")
    bad = (values < 0 if values.any() else values <= 0) if zero else values <= 0
    if bad.any():
        at = int(np.argmax(bad))
        raise InputError(f"weights[{at}] is {spell(values[at])}. Give positive likelihood ratios.")
    return values
