"""The rest of a NumPyro model's log posterior: its priors, its factors and other observations."""

import functools
from collections.abc import Callable, Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import cbengine as cb
from cbengine._base.arrays import Array, Host

from .. import _checks, _terms
from .._call import ModelCall, Sites, copied, is_factor, unwrapped
from .._covariates import Arrays, take
from .._dependence import Dependence
from .graphs import dependences, input_dependences
from .program import NEEDS_VALUES, precision, with_jax_constants


def _log_prob(site: Mapping[str, Any]) -> Array:
    return site["fn"].log_prob(site["value"]) * (1 if site["scale"] is None else site["scale"])


def _for_each(
    call: ModelCall, columns: Arrays, y: Host, draws: Arrays, read: Callable[[Sites], Array]
) -> Host:
    """An array from the model's sites on the training rows, under each of some draws."""
    with precision(bool(jax.config.jax_enable_x64)):
        function = jax.jit(jax.vmap(lambda draw: read(call.run(draw, columns, y))))
        return np.asarray(function(copied(draws)), np.float64)


def own_log_likelihood(
    call: ModelCall, columns: Arrays, y: Host, draws: Arrays, terms: Collection[str]
) -> Host:
    """(draws, ·) the outcome's log density in each row, then the sum of each of these sites."""

    def read(run: Sites) -> Array:
        sums = (_log_prob(run[name]).sum()[None] for name in terms)
        return jnp.concatenate([_log_prob(run[call.site]).ravel(), *sums])

    return _for_each(call, columns, y, draws, read)


def log_prior(
    call: ModelCall, sites: Sites, columns: Arrays, y: Host, draws: Arrays
) -> Host | None:
    """All of the log posterior but the outcome's site. None if it may need a variable not drawn."""
    samples = [name for name, site in sites.items() if site["type"] == "sample"]
    latents = [name for name in samples if name != call.site and not sites[name]["is_observed"]]
    drawn = [name in draws for name in latents]
    undrawn_first = drawn != sorted(drawn, reverse=True)
    if undrawn_first or (not all(drawn) and len(samples) > len(latents) + 1):
        return None
    names = [k for k in samples if k != call.site and (k in draws or sites[k]["is_observed"])]
    return _for_each(
        call, columns, y, draws, lambda run: sum((_log_prob(run[k]).sum() for k in names), 0.0)
    )


def refuse_factors(
    call: ModelCall,
    sites: Sites,
    trace: cb.Trace,
    latents: list[str],
    columns: Arrays,
    y: Host,
    priors: Collection[str],
    density: Dependence | None,
) -> None:
    """Refuse a factor that is a part of the likelihood. `density` is that of the outcome."""
    names = _terms.undeclared("factor", (k for k in sites if is_factor(sites[k])), priors)
    if not names:
        return
    draws = _checks.some_draws(trace, latents)
    draw, for_each = take(draws, 0), functools.partial(_for_each, call, columns, y, draws)

    def factors(draw: Arrays, columns: Arrays, y: Array, call: ModelCall = call) -> list[Array]:
        run = call.run(draw, columns, y)
        return [_log_prob(run[name]) for name in names]

    def total(name: str, run: Sites) -> Array:
        return _log_prob(run[name]).sum()

    def log_cdf(limit: float) -> Host:
        return for_each(lambda run: jnp.log(unwrapped(run[call.site]["fn"]).cdf(limit)).ravel()[0])

    with precision(bool(jax.config.jax_enable_x64)):
        try:
            traced = functools.partial(factors, call=with_jax_constants(call))
            graph = jax.make_jaxpr(traced)(copied(draw), copied(columns), y.copy())
            inputs = input_dependences(draw, columns)
        except NEEDS_VALUES:  # The model calls NumPy on its covariates, so they become constants.
            graph = jax.make_jaxpr(lambda draw, y: factors(draw, columns, y))(
                copied(draw), y.copy()
            )
            inputs = input_dependences(draw, {})
    parameters = set(latents) if density is None else density.names("latent")
    for name, dependence in zip(names, dependences(graph, inputs), strict=True):
        totals = functools.partial(for_each, functools.partial(total, name))
        _terms.refuse_data(
            _terms.Term("factor", name, dependence, totals), call.site, parameters, y, log_cdf
        )
