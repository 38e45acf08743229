"""From draws, a likelihood and the training rows to a predictor."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from .._base.errors import require
from .._base.progress import Progress, reporting
from .._inputs.coords import check_indexes
from .._inputs.trace import explaining_chains
from .._likelihood.base import Likelihood
from .._runtime.backend import Backend
from .arguments import PredictorArguments
from .censoring import without_flags
from .draw_order import paired_by_name
from .independence import check_training_rows
from .name_checks import check_order_of_draws, warn_of_unread_covariates
from .pointwise import check_log_lik
from .predictor import Predictor
from .state import PredictorState


def conformalize(
    draws: Mapping[str, Any],
    likelihood: Likelihood,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    backend: str | Backend | None = None,
    memory: int | str | None = None,
    dtype: str | None = None,
    method: str = "fast",
    by_class: bool = False,
    weights: Any = None,
    psis: bool = False,
    refit: Callable[..., Mapping[str, Any]] | None = None,
    client: Any = None,
    progress: Progress = None,
    log_lik: Any = None,
    score: str = "density",
    censored: Any = None,
    clusters: Any = None,
) -> Predictor:
    """Prepare full conformal prediction from posterior draws.

    Args:
        draws: A Trace, or a mapping of name -> array with the T draws on the first axis. Where
            their coords name X's columns, the groups or the classes, a `glm` pairs them by name.
        likelihood: From `glm`, `family` or `custom`.
        X: The n rows that the draws were fitted to: an array, a data frame, or a mapping of
            name -> array. It is copied, unless it is memory-mapped or chunked.
        y: (n,) their outcomes.
        groups: (n,) labels. A new row is then ranked within its own group.
        backend: A name with an optional device, such as "torch:cuda:1", or a Backend.
        memory: The budget for working arrays, in bytes or as a size such as "2GB".
        dtype: "float32", which moves to float64 where the tolerance needs it, or "float64".
        method: "fast"; "dense", which gives the same sets with no screening; "split", for
            which X and y must be rows that were held out from the fit; or "exact", the closed
            form that `fit` offers for `models.Linear`.
        by_class: Rank each label among the training rows of that label.
        weights: (n,) likelihood ratios, new over training covariates, for covariate shift.
        psis: Pareto-smooth the add-one-in weights. The smoothing runs on the host, and is slow.
        refit: (X, y, groups, seed) -> draws, for `predict(repair=...)`. It is given the training
            rows with one more at their end.
        client: A `distributed.Client`, on whose workers the pass over the training rows, and
            later predictions, run. `backend` and `memory` then hold for each of their tasks.
        progress: True for a bar on standard error, or a function of (done, total).
        log_lik: The sampler's own log-likelihood of each training row, against which `likelihood`
            is checked: a (T, n) or (chain, draw, n) array, or the name of such draws. By default
            the draws named "log_lik" serve, if there are any. False skips the check.
        score: "density", for the shortest sets on average; or "tails", which covers noisy rows as
            often as quiet ones, and gives one-sided bounds and quantiles.
        censored: (n,) flags, or the name of X's column that holds them: true where the outcome is
            known only to be later than y. `likelihood` is that of the true outcome. The score is
            then "tails", sets are lower bounds, and `refit` is also given `censored=`.
        clusters: (n,) labels, for `method="split"` with whole clusters held out. The sets then
            cover a row of a new cluster. A level α needs at least 1/α − 1 clusters.

    Returns:
        The predictor.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(100, 1))
        >>> y = 2 * X[:, 0] + rng.normal(size=100)
        >>> draws = {"b": rng.normal(2, 0.1, (1000, 1)), "s": rng.lognormal(0, 0.07, 1000)}
        >>> predictor = cb.conformalize(draws, cb.glm("normal", coef="b", scale="s"), X, y)
        >>> predictor.predict([[1.0]]).contains([2.0]).tolist()
        [True]
    """
    make: Callable[[PredictorArguments], PredictorState] = PredictorState
    if client is not None:
        require("distributed", "dask", "client=")
        from .cluster.client import ClusterState

        make = functools.partial(ClusterState, client)
    X, censored = without_flags(X, censored)
    by_row = {"groups": groups, "weights": weights, "censored": censored, "clusters": clusters}
    check_indexes({"X": X, "y": y, **by_row})
    draws, likelihood = paired_by_name(draws, likelihood, X)
    arguments = PredictorArguments(
        draws,
        likelihood,
        X,
        y,
        **by_row,
        backend=backend,
        memory=memory,
        dtype=dtype,
        method=method,
        by_class=by_class,
        psis=psis,
        refit=refit,
        score=score,
    )
    with explaining_chains(arguments.draws):
        state = make(arguments)
        if not state.source.rowwise:
            check_training_rows(state)
            check_order_of_draws(state)
            warn_of_unread_covariates(state)
        check_log_lik(state, log_lik)
        with reporting(progress, "Training rows") as report:
            return Predictor(state.adopt(state.summarise(report)))
