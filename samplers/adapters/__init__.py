"""Predictors from the user's own models. Each function imports its library when it is called."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import cbengine as cb
from cbengine._base.arrays import as_count
from cbengine._base.errors import require
from cbengine._inputs.coords import check_indexes
from cbengine._inputs.trace import explaining_chains

from ..readers import read_draws
from ._outcomes import OutcomeOptions

__all__ = ["advi_draws", "from_bambi", "from_numpyro", "from_pymc", "from_pyro", "svi_draws"]


def from_numpyro(
    model: Callable[..., Any],
    draws: Any,
    X: Any = None,
    y: Any = None,
    *,
    site: str | None = None,
    constants: Mapping[str, Any] | None = None,
    params: Mapping[str, Any] | None = None,
    priors: Collection[str] = (),
    support: Any = None,
    bounds: tuple[float, float] | None = None,
    censored: Any = False,
    resolution: int | None = None,
    **options: Any,
) -> "cb.Predictor":
    """A predictor from a NumPyro model and its draws. It takes new rows in the form of X.

    Args:
        model: The model's function, as it was sampled.
        draws: An `MCMC` that has run, a Trace, or anything else that `read_draws` takes.
        X: The model's arguments by name, or the value of its first. Arrays with a row for each
            outcome are covariates; the rest are held fixed. An `MCMC` knows its own.
        y: (n,) the outcomes. An `MCMC` knows its own.
        site: The site that observes them, where there are several.
        constants: Arguments to hold fixed, even if their length is n.
        params: The fitted values of `param` sites that are not among the draws.
        priors: The factors that are priors, though they hold arrays that look like data.
        support, bounds, resolution: As for `cbengine.custom`. The first two replace what the model
            says about its outcomes.
        censored: A model whose right-censoring limits differ by row gives lower bounds on the true
            time by itself. True asks for those also where all rows share one limit; and so does
            `score="tails"` for a NumPyro model whose indicator would else be a covariate. (n,)
            flags, or the name of their column, say which held-out rows are censored. Beside
            `support` or `bounds`, True instead makes the ends outcomes of their own, as in
            `cbengine.custom`.
        **options: Those of `cbengine.conformalize`, such as `score`, `groups` and `backend`.
            Unless the draws are weighted, `refit` defaults to sampling the model again.

    Returns:
        A `Predictor`. Its likelihood has been checked against the model's own.

    Examples:
        >>> import numpy as np
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> from cbengine.samplers import from_numpyro
        >>> def model(x, y=None):
        ...     slope = numpyro.sample("slope", dist.Normal())
        ...     numpyro.sample("obs", dist.Normal(slope * x, 1.0), obs=y)
        >>> x, y = np.array([0.0, 1.0, 2.0]), np.array([0.3, 0.8, 2.1])
        >>> draws = {"slope": np.array([0.9, 1.0, 1.1])}  # or an MCMC that has run
        >>> predictor = from_numpyro(model, draws, {"x": x}, y)
        >>> predictor.log_likelihood({"x": [1.0]}, [1.0]).round(2).ravel().tolist()
        [-0.92, -0.92, -0.92]
    """
    require("numpyro", "numpyro", "from_numpyro")
    from .numpyro.adapter import predictor

    _check_function(model)
    _check_indexes(X, y, censored, options)
    stated = OutcomeOptions.of(support, bounds, censored, resolution, options.get("score"))
    trace = read_draws(draws)
    fixed = constants or {}, params or {}
    with explaining_chains(trace):
        return predictor(model, trace, draws, X, y, site, *fixed, _listed(priors), stated, options)


def from_pyro(
    model: Callable[..., Any],
    draws: Any,
    X: Any = None,
    y: Any = None,
    *,
    site: str | None = None,
    constants: Mapping[str, Any] | None = None,
    priors: Collection[str] = (),
    guide_draws: int = 4000,
    seed: int = 0,
    support: Any = None,
    bounds: tuple[float, float] | None = None,
    censored: Any = False,
    resolution: int | None = None,
    **options: Any,
) -> "cb.Predictor":
    """A predictor from a Pyro model, which runs on the device of its draws.

    Args:
        model: The model's function or `PyroModule`. Its `param` sites keep their present values.
        draws: An `MCMC` that has run, anything else that `read_draws` takes, or a fitted guide.
            A guide's draws are weighted by log p − log q.
        X, y, site, constants: As for `from_numpyro`. An `MCMC` knows its own X and y.
        priors: The factors, all of which must be priors and not parts of the likelihood.
        guide_draws, seed: How many draws to take from a guide, and their seed.
        support, bounds, censored, resolution: As for `from_numpyro`. Pyro has no censored
            distribution, so flags serve only for held-out rows.
        **options: Those of `cbengine.conformalize`, such as `score`, `groups` and `backend`.

    Returns:
        A `Predictor`. Its likelihood has been checked against the model's own.

    Examples:
        >>> import pyro
        >>> import torch
        >>> from cbengine.samplers import from_pyro
        >>> def model(x, y=None):
        ...     slope = pyro.sample("slope", pyro.distributions.Normal(0.0, 1.0))
        ...     pyro.sample("obs", pyro.distributions.Normal(slope * x, 1.0), obs=y)
        >>> x, y = torch.tensor([0.0, 1.0, 2.0]), torch.tensor([0.3, 0.8, 2.1])
        >>> draws = {"slope": torch.tensor([0.9, 1.0, 1.1])}  # or an MCMC, or a fitted guide
        >>> from_pyro(model, draws, {"x": x}, y).draws.n_draws
        3
    """
    require("pyro", "pyro", "from_pyro")
    from .pyro.adapter import predictor

    _check_function(model)
    _check_indexes(X, y, censored, options)
    stated = OutcomeOptions.of(support, bounds, censored, resolution, options.get("score"))
    guide = as_count(guide_draws, "guide_draws", 2), as_count(seed, "seed", 0)
    return predictor(
        model, draws, X, y, site, constants or {}, _listed(priors), guide, stated, options
    )


def from_pymc(
    model: Any,
    draws: Any,
    X: Any = None,
    y: Any = None,
    *,
    covariates: Any = None,
    site: str | None = None,
    priors: Collection[str] = (),
    support: Any = None,
    bounds: tuple[float, float] | None = None,
    censored: Any = False,
    resolution: int | None = None,
    **options: Any,
) -> "cb.Predictor":
    """A predictor from a PyMC model and its draws. It takes new rows by covariate name.

    Args:
        model: The `pm.Model`. Each covariate is a `pm.Data`, or is among `covariates`.
        draws: What `pm.sample` returns, a Trace, or anything else that `read_draws` takes.
        X, y: Rows to use in place of the training rows, such as held-out ones for
            method="split". X is a mapping by covariate name, or a data frame.
        covariates: The training arrays that the model holds as constants, as a mapping by names of
            your choice or a data frame. They are found in the model by value.
        site: The observed variable, where there are several.
        priors: The Potentials that are priors, though they hold arrays that look like data.
        support, bounds, censored, resolution: As for `from_numpyro`. For a model that observes only
            the uncensored rows, and has the log survival function of the rest in a Potential, give
            all the rows as X and y, and their flags as `censored`.
        **options: Those of `cbengine.conformalize`, such as `score`, `groups` and `backend`.
            Unless the draws are weighted, `refit` defaults to sampling a copy of the model.

    Returns:
        A `Predictor`. Its likelihood has been checked against the model's own.

    Examples:
        >>> import numpy as np
        >>> import pymc as pm
        >>> from cbengine.samplers import from_pymc
        >>> x, days = np.array([0.0, 1.0, 2.0]), np.array([1.5, 4.0, 3.0])
        >>> limits = np.array([np.inf, 4.0, np.inf])  # The second time is censored.
        >>> with pm.Model() as model:
        ...     time = pm.LogNormal.dist(pm.Normal("slope") * x, 1.0)
        ...     _ = pm.Censored("days", time, None, limits, observed=days)
        >>> draws = {"slope": np.array([0.6, 0.7, 0.8])}  # or what pm.sample returns
        >>> from_pymc(model, draws, covariates={"x": x}).censored
        True
    """
    require("pymc", "pymc", "from_pymc")
    from .pymc.adapter import predictor

    _check_indexes(X, y, censored, options)
    stated = OutcomeOptions.of(support, bounds, censored, resolution, options.get("score"))
    return predictor(model, draws, X, y, site, covariates, _listed(priors), stated, options)


def from_bambi(
    model: Any,
    idata: Any,
    data: Any = None,
    *,
    priors: Collection[str] = (),
    support: Any = None,
    bounds: tuple[float, float] | None = None,
    censored: Any = False,
    resolution: int | None = None,
    **options: Any,
) -> "cb.Predictor":
    """A predictor from a Bambi model and its fit. It takes new rows as a data frame.

    Args:
        model: The `bambi.Model`. The sets are for the left side of its formula.
        idata: What `model.fit` returns, its posterior, or what `arviz.extract` takes from it.
        data: A pandas frame to use in place of the training rows, such as held-out ones for
            method="split".
        priors: The potentials, named "pot_0" and so on, that are priors though they look like data.
        support, bounds, censored, resolution: As for `from_numpyro`.
        **options: Those of `cbengine.conformalize`, such as `score`, `groups` and `backend`.
            `refit` defaults to sampling a copy of the model. `clusters` may name a column of
            `data`. The sets are then for rows of new groups: the effects of each factor whose
            groups in `data` are all new are integrated out, and new rows need no such column.

    Returns:
        A `Predictor`. Its likelihood has been checked against the model's own.

    Examples:
        >>> import bambi
        >>> import pandas as pd
        >>> import xarray as xr
        >>> from cbengine.samplers import from_bambi
        >>> data = pd.DataFrame({"x": [0.0, 1.0, 2.0], "y": [0.3, 0.8, 2.1]})
        >>> model = bambi.Model("y ~ 0 + x", data)
        >>> draws = {"x": [[0.9, 1.0, 1.1]], "sigma": [[1.0, 1.0, 1.0]]}  # or model.fit()
        >>> posterior = xr.Dataset({k: (("chain", "draw"), v) for k, v in draws.items()})
        >>> predictor = from_bambi(model, posterior)
        >>> predictor.log_likelihood(pd.DataFrame({"x": [1.0]}), [1.0]).round(2).ravel().tolist()
        [-0.92, -0.92, -0.92]
    """
    require("bambi", "bambi", "from_bambi")
    from .bambi.adapter import predictor

    stated = OutcomeOptions.of(support, bounds, censored, resolution, options.get("score"))
    return predictor(model, idata, data, _listed(priors), stated, options)


def svi_draws(
    model: Callable[..., Any],
    guide: Callable[..., Any],
    params: Any,
    data: Mapping[str, Any],
    *,
    draws: int = 4000,
    seed: int = 0,
) -> cb.Trace:
    """Draws from a fitted NumPyro guide, weighted by log p − log q, for `from_numpyro`.

    Args:
        model: The model's function.
        guide: Its guide. A point estimate, such as `AutoDelta`, has no density and is refused.
        params: What `svi.run` returns, or its `params`. The model's own join the draws.
        data: The model's arguments by name, outcomes included, as SVI was run with them.
        draws: How many to draw.
        seed: The same seed gives the same draws.

    Returns:
        A `Trace` with log weights.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> from cbengine.samplers import svi_draws
        >>> def model(y):
        ...     numpyro.sample("obs", dist.Normal(numpyro.sample("mean", dist.Normal())), obs=y)
        >>> def guide(y):
        ...     numpyro.sample("mean", dist.Normal(numpyro.param("centre", 0.0), 0.7))
        >>> fitted = {"centre": 0.5}  # or what svi.run returns
        >>> svi_draws(model, guide, fitted, {"y": 1.0}, draws=10)["mean"].shape
        (10,)
    """
    require("numpyro", "numpyro", "svi_draws")
    from .numpyro.svi import weighted_draws

    count, seed = as_count(draws, "draws", 2), as_count(seed, "seed", 0)
    return weighted_draws(model, guide, params, data, count, seed)


def advi_draws(approximation: Any, *, draws: int = 4000, seed: int = 0) -> cb.Trace:
    """Draws from PyMC's ADVI, weighted by log p − log q, for `from_pymc`.

    Args:
        approximation: What `pm.fit` returns, mean-field or full-rank. Its model must still hold
            the training data.
        draws: How many to draw.
        seed: The same seed gives the same draws.

    Returns:
        A `Trace` with log weights.

    Examples:
        >>> import pymc as pm
        >>> from cbengine.samplers import advi_draws
        >>> with pm.Model():
        ...     _ = pm.Normal("obs", pm.Normal("mean"), observed=[0.8, 1.2])
        ...     approximation = pm.MeanField()  # or what pm.fit returns
        >>> advi_draws(approximation, draws=10)["mean"].shape
        (10,)
    """
    require("pymc", "pymc", "advi_draws")
    from .pymc.advi import weighted_draws

    return weighted_draws(approximation, as_count(draws, "draws", 2), as_count(seed, "seed", 0))


def _check_function(model: object) -> None:
    if not callable(model):
        raise cb.InputError(f"model is a {type(model).__name__}. Give the model's function first.")


def _check_indexes(X: Any, y: Any, censored: Any, options: Mapping[str, Any]) -> None:
    """The adapters hand on plain arrays, so the order of pandas indexes is checked here."""
    by_row = {key: options.get(key) for key in ("groups", "weights", "clusters")}
    check_indexes({"X": X, "y": y, "censored": censored, **by_row})


def _listed(names: Collection[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
