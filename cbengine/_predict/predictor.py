"""The predictor: what `conformalize` returns."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Host, as_count
from .._base.errors import InputError, require
from .._base.progress import Progress
from .._engine.training import SUMMARY
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.tails import check_tails
from .._results.reports import Classification, Diagnostics, Profile
from .._results.sets import Sets
from .._runtime.backend import Backend
from . import alerts, diagnosis, levels, requests
from .arguments import PredictorArguments
from .bounds import Bounds, bounds
from .censoring import as_flags, without_flags
from .levels import Alpha, Level
from .prediction import predict_sets
from .quantiles import quantiles
from .state import PredictorState


class Predictor:
    """Conformal sets for new rows. Immutable, and safe to share between threads.

    New rows come in the form of the training rows; the columns of a frame are matched by name.
    If the predictor has groups, or weights for covariate shift, each call takes the new rows' own.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
        >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
        >>> len(predictor.predict([[0.0], [1.0]]))
        2
    """

    def __init__(self, state: PredictorState) -> None:
        self._state = state

    @property
    def draws(self) -> Trace:
        """The posterior draws."""
        return self._state.draws

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood that the draws are weighed by."""
        return self._arguments.likelihood

    @property
    def backend(self) -> Backend:
        """Where the work runs."""
        return self._state.context.backend

    @property
    def classes(self) -> Host | None:
        """(K,) the labels, or None where outcomes are numbers."""
        outcomes = self._state.outcomes(None)
        return None if outcomes is None else self._state.support.decode(outcomes)

    @property
    def score(self) -> str:
        """The score by which candidates are ranked: "density" or "tails"."""
        return self._arguments.score

    @property
    def censored(self) -> bool:
        """Whether outcomes may be censored, so that every set is a lower bound."""
        return self._state.censored is not None

    @property
    def min_alpha(self) -> float | dict[Any, float]:
        """The least α at which a set can leave out any outcome; by group if there are groups.

        It is 1/(n + 1) for n training rows or held-out clusters, and twice that for two tails.
        """
        return self._state.min_alpha()

    @property
    def _arguments(self) -> PredictorArguments:
        """The arguments from which `conformalize` makes an equal predictor."""
        return self._state.arguments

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
            alpha: The share of outcomes that may be missed, or a mapping of group -> α. Under tail
                scores it is split evenly, or is a pair (below, above): (0, 0.1) is an upper bound.
            groups: (m,) the rows' groups.
            grid: Rising outcomes to test, in place of a search for the sets' ends.
            weights: (m,) likelihood ratios, for covariate shift.
            smooth: Break ties at random, for exact coverage: a seed, from which equal rows get
                equal sets in any batch, or (m,) uniform numbers of your own.
            fill_empty: Put the best label in a set that would be empty.
            repair: The most refits to spend on unreliable sets; a row takes 1 to 8.
            progress: True for a bar on standard error, or a function of (done, total).

        Returns:
            One set for each row.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise, score="tails")
            >>> predictor.predict([[0.0], [1.0]]).upper.round().tolist()
            [2.0, 3.0]
            >>> predictor.predict([[0.0]], alpha=(0, 0.1)).lower.tolist()
            [-inf]
        """
        request = requests.request(self._state, X_new, groups, weights, smooth)
        return predict_sets(self._state, request, [alpha], grid, fill_empty, repair, progress)[0]

    def bounds(
        self, X_new: Any, *, alpha: Alpha = 0.1, groups: Any = None, weights: Any = None
    ) -> Bounds:
        """The ends of the sets in a fixed number of steps, for tools that embed cbengine.

        It never waits for a value on the device, so it works inside `jax.jit`. A row is *settled*
        if those steps gave its set, and `predict` would call that set reliable. For the others,
        use `predict`, and `repair=` if that finds them unreliable.

        Args:
            X_new: m new rows: an array of NumPy, JAX, PyTorch or CuPy, or a mapping of such.
            alpha, groups, weights: As for `predict`. They must be known values, not traced ones.

        Returns:
            The named tuple (`lower`, `upper`, `settled`) of (m,) arrays of X_new's kind, on its
            device. The ends are those of `predict`, and NaN where a row is not settled.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> lower, upper, settled = predictor.bounds(np.array([[0.0], [1.0]]))
            >>> settled.tolist()
            [True, True]
        """
        return Bounds(*bounds(self._state, X_new, alpha, groups, weights))

    def quantiles(
        self,
        X_new: Any,
        levels: Any,
        *,
        groups: Any = None,
        weights: Any = None,
        progress: Progress = None,
    ) -> Host:
        """Calibrated quantiles, which never cross. They need `score="tails"`.

        Each is a one-sided bound. For a level q up to a half, the outcome is under the quantile
        with a probability of at most q. For a higher level, it is above with at most 1 − q. Under
        censoring, all are bounds of the first kind.

        Args:
            X_new: m new rows.
            levels: Q numbers strictly between 0 and 1, in any order; or one.
            groups, weights, progress: As for `predict`.

        Returns:
            (m, Q) the quantiles. One is infinite if there are too few training rows for its level.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise, score="tails")
            >>> predictor.quantiles([[2.0]], [0.16, 0.5, 0.84]).round().tolist()
            [[1.0, 2.0, 3.0]]
        """
        request = requests.request(self._state, X_new, groups, weights)
        return quantiles(self._state, request, levels, progress)

    def point(self, X_new: Any, *, groups: Any = None) -> Host:
        """One prediction a row, with no guarantee.

        Args:
            X_new: m new rows.
            groups: (m,) the rows' groups, if the likelihood depends on them.

        Returns:
            (m,) the posterior predictive's median, or its likeliest label.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> predictor.point([[1.0], [2.0]]).round().tolist()
            [1.0, 2.0]
        """
        state = self._state
        rows = requests.new_rows(state, X_new, groups, ranked=False)
        return state.support.decode(
            state.credible(rows, np.full((len(rows), 2), 0.5), None).pieces[:, 0]
        )

    def predict_levels(
        self,
        X_new: Any,
        alphas: Iterable[Level],
        *,
        groups: Any = None,
        grid: Any = None,
        weights: Any = None,
        smooth: Any = None,
        fill_empty: bool = False,
        progress: Progress = None,
    ) -> dict[Level, Sets]:
        """`predict` at several levels, which share their work.

        Args:
            X_new: m new rows.
            alphas: The levels: numbers, or pairs (below, above) under tail scores.
            groups, grid, weights, smooth, fill_empty, progress: As for `predict`.

        Returns:
            A dict of level -> sets.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> sets = predictor.predict_levels([[0.0]], [0.05, 0.3])
            >>> [round(each.size[0]) for each in sets.values()]
            [4, 2]
        """
        if not isinstance(alphas, Iterable) or not (alphas := list(alphas)):
            raise InputError(f"alphas is {alphas!r}. Give a list of levels, such as [0.05, 0.1].")
        alphas = [levels.checked(self._state, a, f"alphas[{i}]") for i, a in enumerate(alphas)]
        request = requests.request(self._state, X_new, groups, weights, smooth)
        sets = predict_sets(self._state, request, alphas, grid, fill_empty, 0, progress)
        return dict(zip(alphas, sets, strict=True))

    def predict_batches(
        self,
        batches: Iterable[Any],
        *,
        groups: Iterable[Any] | None = None,
        weights: Iterable[Any] | None = None,
        **options: Any,
    ) -> Iterator[Sets]:
        """`predict` on each batch as it arrives, for more rows than fit in memory.

        Args:
            batches: An iterable of sets of new rows.
            groups, weights: Iterables with an entry for each batch.
            **options: Passed to `predict`.

        Returns:
            An iterator of each batch's sets.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> batches = (np.zeros((size, 1)) for size in (3, 2))
            >>> [len(sets) for sets in predictor.predict_batches(batches)]
            [3, 2]
        """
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
        """`predict(...).to_frame()`, lazily.

        No warning can tell of unreliable sets, so read the column "reliable".

        Args:
            X_new: A Dask frame, a Dask array or a mapping of them.
            groups, weights: As for `predict`, and may be lazy too.
            alpha, grid, fill_empty: As for `predict`.
            smooth: A seed, to break ties at random.

        Returns:
            A Dask frame, with a partition for each of X_new's.

        Examples:
            >>> import dask.array
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> frame = predictor.predict_dask(dask.array.zeros((6, 1), chunks=3))
            >>> frame.npartitions, frame.compute(scheduler="synchronous").shape
            (2, (6, 5))
        """
        for module in ("dask.dataframe", "distributed"):
            require(module, "dask", "predict_dask")
        from .cluster.lazy_sets import predict

        smooth = None if smooth is None else as_count(smooth, "smooth, the seed,", 0)
        options = {"alpha": alpha, "grid": grid, "smooth": smooth, "fill_empty": fill_empty}
        return predict(self._state, X_new, {"groups": groups, "weights": weights}, options)

    def p_values(
        self, X_new: Any, y_new: Any, *, groups: Any = None, weights: Any = None, smooth: Any = None
    ) -> Host:
        """The conformal p-value of each row's own outcome: the set at α holds it if p > α.

        Under tail scores it is twice the lesser of the two tails' p-values, and at most 1. Under
        censoring it is the lower tail's.

        Args:
            X_new: m new rows.
            y_new: (m,) their outcomes.
            groups, weights, smooth: As for `predict`.

        Returns:
            (m,) the p-values.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> (predictor.p_values([[0.0], [0.0]], [0.5, 4.0]) > 0.1).tolist()
            [True, False]
        """
        request = requests.request(self._state, X_new, groups, weights, smooth, y_new)
        y = self._state.support.encode(y_new, "y_new", len(request.rows))
        return self._state.p_values(request, y)

    def credible(
        self, X_new: Any, *, alpha: Alpha = 0.1, groups: Any = None, grid: Any = None
    ) -> Sets:
        """The plain Bayesian sets, which cover as stated only if the model is right.

        Args:
            X_new: m new rows.
            alpha: As for `predict`. A pair (below, above) serves under either score.
            groups, grid: As for `predict`.

        Returns:
            Central intervals of the posterior predictive, or the fewest labels that hold 1 − α.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> predictor.credible([[0.0]], alpha=0.05).size.round().tolist()
            [4.0]
        """
        state = self._state
        rows = requests.new_rows(state, X_new, groups, ranked=isinstance(alpha, Mapping))
        sides, grid = levels.by_row(state, rows, alpha, False), requests.as_grid(state, grid)
        sets = state.credible(rows, sides, grid)
        alerts.about_reliability(state, [sets], grid is not None)
        reliable, index = alerts.reliable(state, sets), rows.pandas_index
        return Sets(
            sets, state.support, sides.sum(axis=1), grid, reliable, index, None, sides[:, 0]
        )

    def profile(
        self, X_new: Any, *, grid: Any = None, groups: Any = None, weights: Any = None
    ) -> Profile:
        """The p-value, the effective sample size and the predictive, at many outcomes.

        Args:
            X_new: m new rows.
            grid: Rising outcomes to try. Labels need none, since all are tried.
            groups, weights: As for `predict`.

        Returns:
            Tables with a row for each new row, and a column for each outcome.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> predictor.profile([[0.0]], grid=np.linspace(-3, 3, 7)).p_values.argmax().item()
            3
        """
        state = self._state
        request = requests.request(state, X_new, groups, weights)
        grid = requests.as_grid(state, grid)
        outcomes = state.outcomes(grid)
        if outcomes is None:
            raise InputError("Outcomes are numbers here, so give those to try as grid=.")
        candidates = state.support.decode(outcomes) if grid is None else grid
        tables = state.profile(request, outcomes)
        return Profile(candidates, *tables, _index=request.rows.pandas_index)

    def classify(self, X_new: Any, *, groups: Any = None, weights: Any = None) -> Classification:
        """Each row's best label, with the conformal confidence in it and its credibility.

        Args:
            X_new: m new rows.
            groups, weights: As for `predict`.

        Returns:
            Those, with the p-value and the predictive probability of every label.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(100, 1))
            >>> y = np.where(2 * X[:, 0] > rng.logistic(size=100), "yes", "no")
            >>> likelihood = cb.glm("bernoulli", coef="b", classes=["no", "yes"])
            >>> predictor = cb.conformalize({"b": rng.normal(2, 0.3, (500, 1))}, likelihood, X, y)
            >>> predictor.classify([[-2.0], [2.0]]).p_values.argmax(axis=1).tolist()
            [0, 1]
        """
        if self.classes is None:
            raise InputError("Outcomes are numbers here, not labels. Use predict or profile.")
        found = self.profile(X_new, groups=groups, weights=weights)
        probabilities = found.predictive / found.predictive.sum(axis=1, keepdims=True)
        return Classification(found.candidates, found.p_values, probabilities, _index=found._index)

    def diagnose(
        self, X_new: Any, *, alpha: Alpha = 0.1, groups: Any = None, weights: Any = None
    ) -> Diagnostics:
        """How far the importance weights can be trusted, at the ends of the sets of `predict`.

        Args:
            X_new: m new rows.
            alpha, groups, weights: As for `predict`.

        Returns:
            The effective sample size, Pareto k and Monte Carlo error at each end, or at each label.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> predictor.diagnose([[0.0]]).reliable.tolist()
            [True]
        """
        request = requests.request(self._state, X_new, groups, weights)
        return diagnosis.diagnose(self._state, levels.at_level(self._state, request, alpha))

    def log_likelihood(self, X: Any, y: Any, *, groups: Any = None, censored: Any = None) -> Host:
        """The likelihood as the predictor evaluates it, to check it or to compare models.

        Args:
            X: Some rows.
            y: Their outcomes.
            groups: Their groups, if the likelihood depends on them.
            censored: As for `conformalize`. A flagged row's likelihood is P(Y ≥ y).

        Returns:
            (T, rows) log f(y | x, θ), in float64.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 200))
            >>> predictor = cb.fit(cb.models.Linear(), x[:, None], x + noise)
            >>> predictor.log_likelihood([[0.0], [1.0]], [0.3, 0.8]).shape
            (4000, 2)
        """
        state, (X, censored) = self._state, without_flags(X, censored)
        rows = requests.new_rows(state, X, groups, "X", ranked=False, y=y, censored=censored)
        if censored is not None:
            check_tails(state.source, "censored=")
            censored = as_flags(censored, len(rows))
        return state.log_likelihood(rows, state.support.encode(y, "y", len(rows)), censored).T

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (dict(vars(self._arguments)), self._state.summary)

    def __repr__(self) -> str:
        state = self._state
        groups = "" if state.groups is None else f" in {len(state.groups)} groups"
        return (
            f"Predictor({self.likelihood!r}, {len(state.rows)} rows{groups}, "
            f"{self.draws.n_draws} draws, on {self.backend})"
        )


def _restore(arguments: dict[str, Any], summary: Host) -> Predictor:
    """The predictor in a pickle. A summary in the form of another release is made again."""
    state = PredictorState(PredictorArguments(**arguments))
    return Predictor(state.adopt(summary if summary.dtype == SUMMARY else state.summarise()))
