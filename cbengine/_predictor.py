"""The predictor: what `conformalize` returns."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from . import _alerts, _diagnose, _repair, _request
from ._arrays import Host, as_count
from ._backend import Backend
from ._engine import found
from ._engine.found import Found
from ._errors import InputError, require
from ._fitted import Fitted, Request
from ._likelihood.base import Likelihood
from ._progress import Progress, reporting
from ._reports import Classification, Diagnostics, Profile, best_of
from ._sets import Sets
from ._trace import Trace

Alpha = float | Mapping[Any, float]


class Predictor:
    """Conformal sets for new rows. Immutable, and safe to share between threads.

    New rows come in the form of the training rows; the columns of a frame are matched by name.
    If the predictor has groups, or weights for covariate shift, each call takes the new rows' own.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    @property
    def draws(self) -> Trace:
        return self._fitted.draws

    @property
    def likelihood(self) -> Likelihood:
        likelihood: Likelihood = self._recipe["likelihood"]
        return likelihood

    @property
    def backend(self) -> Backend:
        return self._fitted.machine.backend

    @property
    def classes(self) -> Host | None:
        """(K,) the labels, or None where outcomes are numbers."""
        outcomes = self._fitted.outcomes(None)
        return None if outcomes is None else self._fitted.support.decode(outcomes)

    @property
    def min_alpha(self) -> float | dict[Any, float]:
        """The least α, 1/(n + 1), at which a set can leave out any outcome; by group if grouped."""
        fitted = self._fitted
        least = (1 / (fitted.strata.size.reshape(-1, fitted.classes).min(axis=1) + 1)).tolist()
        return (
            float(least[0])
            if fitted.groups is None
            else dict(zip(fitted.groups, least, strict=True))
        )

    @property
    def _recipe(self) -> dict[str, Any]:
        """The arguments from which `conformalize` makes an equal predictor."""
        return dict(self._fitted.recipe)

    def predict(
        self,
        X_new: Any,
        *,
        alpha: Alpha = 0.1,
        groups: Any = None,
        grid: Any = None,
        weights: Any = None,
        smooth: Any = None,
        fill_empty: bool = False,
        repair: int = 0,
        progress: Progress = None,
    ) -> Sets:
        """The conformal sets {y : p(y) > α}.

        Args:
            X_new: m new rows.
            alpha: The share of outcomes that may be missed, or a mapping of group -> α.
            groups: (m,) the rows' groups.
            grid: Rising outcomes to test, in place of a search for the sets' ends.
            weights: (m,) likelihood ratios, for covariate shift.
            smooth: Break ties at random, for exact coverage: a seed, from which equal rows get
                equal sets in any batch, or (m,) uniform numbers of your own.
            fill_empty: Put the best label in a set that would be empty.
            repair: The most refits to spend on unreliable sets; a row takes 1 to 8.
            progress: True for a bar on standard error, or a function of (done, total).
        """
        request = _request.request(self._fitted, X_new, groups, weights, smooth)
        return self._sets(request, [alpha], grid, fill_empty, repair, progress)[0]

    def predict_levels(
        self,
        X_new: Any,
        alphas: Iterable[float],
        *,
        groups: Any = None,
        grid: Any = None,
        weights: Any = None,
        smooth: Any = None,
        fill_empty: bool = False,
        progress: Progress = None,
    ) -> dict[float, Sets]:
        """`predict` at several levels in one pass, as a dict of α -> sets."""
        if not isinstance(alphas, Iterable) or not (alphas := list(alphas)):
            raise InputError(f"alphas is {alphas!r}. Give a list of levels, such as [0.05, 0.1].")
        levels = [_request.level(alpha, f"alphas[{i}]") for i, alpha in enumerate(alphas)]
        request = _request.request(self._fitted, X_new, groups, weights, smooth)
        return dict(
            zip(levels, self._sets(request, levels, grid, fill_empty, 0, progress), strict=True)
        )

    def predict_batches(
        self,
        batches: Iterable[Any],
        *,
        groups: Iterable[Any] | None = None,
        weights: Iterable[Any] | None = None,
        **options: Any,
    ) -> Iterator[Sets]:
        """`predict` on each batch as it arrives. `groups` and `weights` come in batches too."""
        if hasattr(batches, "shape") or isinstance(batches, Mapping):
            raise InputError(
                "batches is one set of rows. Give an iterable of them, or use predict."
            )
        extras = [
            itertools.repeat(None) if each is None else iter(each) for each in (groups, weights)
        ]
        return (
            self.predict(X, groups=next(extras[0], None), weights=next(extras[1], None), **options)
            for X in batches
        )

    def predict_dask(
        self,
        X_new: Any,
        *,
        alpha: Alpha = 0.1,
        groups: Any = None,
        grid: Any = None,
        weights: Any = None,
        smooth: int | None = None,
        fill_empty: bool = False,
    ) -> Any:
        """`predict(...).to_frame()` as a lazy Dask frame, with a partition for each of X_new's.

        X_new is a Dask frame, a Dask array or a mapping of them; `groups` and `weights` may be lazy
        too. No warning can tell of unreliable sets, so read the column "reliable".
        """
        for module in ("dask.dataframe", "distributed"):
            require(module, "dask", "predict_dask")
        from ._dask.predict import predict

        smooth = None if smooth is None else as_count(smooth, "smooth, the seed,", 0)
        options = {"alpha": alpha, "grid": grid, "smooth": smooth, "fill_empty": fill_empty}
        return predict(self, X_new, {"groups": groups, "weights": weights}, options)

    def p_values(
        self, X_new: Any, y_new: Any, *, groups: Any = None, weights: Any = None, smooth: Any = None
    ) -> Host:
        """(m,) the conformal p-value of each row's own outcome."""
        request = _request.request(self._fitted, X_new, groups, weights, smooth)
        y = self._fitted.support.encode(y_new, "y_new", len(request.rows))
        return self._fitted.p_values(request, y)

    def credible(
        self, X_new: Any, *, alpha: Alpha = 0.1, groups: Any = None, grid: Any = None
    ) -> Sets:
        """The plain Bayesian sets: central intervals, or the fewest labels that hold 1 − α."""
        fitted = self._fitted
        rows = _request.new_rows(fitted, X_new, groups, ranked=isinstance(alpha, Mapping))
        levels, grid = _request.levels(fitted, rows, alpha), _request.as_grid(fitted, grid)
        sets = fitted.credible(rows, levels, grid)
        _alerts.about_reliability(fitted, [sets], grid is not None)
        return Sets(
            sets, fitted.support, levels, grid, _alerts.reliable(fitted, sets), rows.pandas_index
        )

    def profile(
        self, X_new: Any, *, grid: Any = None, groups: Any = None, weights: Any = None
    ) -> Profile:
        """The p-value, ESS and predictive of each row at each point of `grid`, or at each label."""
        fitted = self._fitted
        request = _request.request(fitted, X_new, groups, weights)
        grid = _request.as_grid(fitted, grid)
        outcomes = fitted.outcomes(grid)
        if outcomes is None:
            raise InputError("Outcomes are numbers here, so give those to try as grid=.")
        candidates = fitted.support.decode(outcomes) if grid is None else grid
        tables = fitted.profile(request, outcomes)
        return Profile(candidates, *tables, _index=request.rows.pandas_index)

    def classify(self, X_new: Any, *, groups: Any = None, weights: Any = None) -> Classification:
        """Each row's best label, confidence, credibility and predictive probabilities."""
        if self.classes is None:
            raise InputError("Outcomes are numbers here, not labels. Use predict or profile.")
        found = self.profile(X_new, groups=groups, weights=weights)
        probabilities = found.predictive / found.predictive.sum(axis=1, keepdims=True)
        return Classification(found.candidates, found.p_values, probabilities, _index=found._index)

    def diagnose(
        self, X_new: Any, *, alpha: Alpha = 0.1, groups: Any = None, weights: Any = None
    ) -> Diagnostics:
        """ESS, Pareto k and Monte Carlo error at the ends of the sets that `predict` gives."""
        request = _request.request(self._fitted, X_new, groups, weights)
        return _diagnose.diagnose(self._fitted, self._at(request, alpha))

    def log_likelihood(self, X: Any, y: Any, *, groups: Any = None) -> Host:
        """(T, rows) log f(y | x, θ), in float64."""
        rows = _request.new_rows(self._fitted, X, groups, "X", ranked=False)
        return self._fitted.log_likelihood(rows, self._fitted.support.encode(y, "y", len(rows))).T

    def _at(self, request: Request, alpha: Alpha) -> Request:
        levels = _request.levels(self._fitted, request.rows, alpha)
        return Request(request.rows, request.rule._replace(alpha=levels))

    def _sets(
        self,
        request: Request,
        alphas: Sequence[Alpha],
        grid: Any,
        fill_empty: bool,
        repair: int,
        progress: Progress,
        warn: bool = True,
    ) -> list[Sets]:
        fitted, rows = self._fitted, request.rows
        rules = [self._at(request, alpha).rule for alpha in alphas]
        grid = _request.as_grid(fitted, grid)
        if fill_empty and self.classes is None:
            raise InputError("fill_empty=True is for labels, and outcomes are numbers here.")
        if as_count(repair, "repair, the most refits to spend,", 0) and not fitted.recipe["refit"]:
            raise InputError(
                "repair needs a way to refit. Give conformalize refit=, or use cbengine.fit."
            )
        with reporting(progress, "New rows") as report:
            results = fitted.conformal(rows, rules, grid, report)
        if repair and fitted.recipe["method"] != "split":
            results = [
                _repair.repair(fitted, Request(rows, rules[0]), results[0], grid, int(repair))
            ]
        if fill_empty:
            results = [self._filled(request, sets) for sets in results]
        if warn:
            _alerts.about_alpha(fitted, rules)
            _alerts.about_reliability(fitted, results, grid is not None)
        return [
            Sets(
                sets,
                fitted.support,
                rule.alpha,
                grid,
                _alerts.reliable(fitted, sets),
                rows.pandas_index,
            )
            for sets, rule in zip(results, rules, strict=True)
        ]

    def _filled(self, request: Request, sets: Found) -> Found:
        empty, mask = np.flatnonzero(sets.counts == 0), sets.mask.copy()
        codes = np.arange(float(mask.shape[1]))
        p_values, _, probabilities = self._fitted.profile(request.take(empty), codes)
        mask[empty, best_of(p_values, probabilities)] = True
        return found.of_labels(mask)._replace(ess=sets.ess, weak=sets.weak)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._recipe, self._fitted.ranker.summary)

    def __repr__(self) -> str:
        fitted = self._fitted
        groups = "" if fitted.groups is None else f" in {len(fitted.groups)} groups"
        return (
            f"Predictor({self.likelihood!r}, {len(fitted.rows)} rows{groups}, "
            f"{self.draws.n_draws} draws, on {self.backend})"
        )


def _restore(recipe: dict[str, Any], summary: Host) -> Predictor:
    return Predictor(Fitted(**recipe).adopt(summary))
