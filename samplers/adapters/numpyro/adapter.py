"""A predictor from a NumPyro model and its draws."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC
from numpyro.ops.provenance import eval_provenance

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import Host
from cbengine._base.errors import listing
from cbengine._runtime.config import choose_backend

from .. import _checks, _names, _refusals, _survival
from .._blocks import host_draws, no_draws
from .._call import Model, ModelCall, Sites, has_rows
from .._covariates import Arrays, Covariates, layouts_of, take, widened
from .._discovery import discover, free_arguments, given_arguments, is_bare
from .._outcomes import OutcomeOptions
from .call import NumPyroCall
from .censoring import Discovery, read_censoring, with_flag_argument
from .likelihood import LikelihoodBuilder
from .priors import log_prior, refuse_factors
from .program import log_density, precision
from .refit import NumPyroRefit


def predictor(
    model: Model,
    trace: cb.Trace,
    source: Any,
    X: Any,
    y: Any,
    site: str | None,
    constants: Mapping[str, Any],
    params: Mapping[str, Any],
    priors: Collection[str],
    stated: OutcomeOptions,
    options: dict[str, Any],
) -> cb.Predictor:
    """See `from_numpyro`. The `trace` was read from the `source`."""
    mcmc = source if isinstance(source, MCMC) else None
    draw = take(host_draws(_checks.few_draws(trace, trace, 1), tuple(trace)), 0)
    own_precision = functools.partial(precision, bool(jax.config.jax_enable_x64))
    arguments = given_arguments(model, mcmc, X)

    def discovered(more: Arrays) -> Discovery:
        rows = {**arguments, **more} if more else X
        return discover(NumPyroCall, model, mcmc, rows, y, site, constants, params, draw)

    with own_precision():
        found, free = None, free_arguments(model, [*arguments, *constants])
        if y is not None and len(free) > 1:  # One of them takes y.
            flags = _survival.stated_flags(stated, X, len(y))
            found = None if flags is None else with_flag_argument(discovered, free, y, flags)
        whole, given, y, sites = found or discovered({})
        draw = {name: draw[name] for name in sites if name in draw and _is_unknown(sites[name])}
        undrawn = _refuse_undrawn(whole, sites, draw, given, y, trace, mcmc is not None)
        uses_tails = options.get("score") == "tails"
        censoring = read_censoring(whole, sites, draw, given, y, priors, stated, uses_tails)
    flags = _survival.stated_flags(stated, X, len(y))
    if censoring.flags is not None or stated.survival is not None:
        options["censored"] = _survival.agreed_flags(whole.site, censoring.flags, flags, options)
        stated = replace(stated, tails=True)
    on_device = choose_backend(options.get("backend"), trace.values()).name == "jax"

    def build(call: NumPyroCall) -> tuple[LikelihoodBuilder, cb.Likelihood]:
        with own_precision():
            call = _with_idle(censoring.applied(call), sites, draw, given, y)
        columns = {k: widened(v) for k, v in given.items() if k not in (*call.flags, *call.idle)}
        covariates = Covariates.of(columns, bare=is_bare(model, X))
        builder = LikelihoodBuilder(
            call, call.as_read(sites), draw, covariates, columns, y, censoring.limit, stated
        )
        return builder, builder.likelihood(trace, on_device)

    try:
        builder, likelihood = build(whole)
    except _refusals.PerRowLatent as error:
        with own_precision():
            integrating = whole.integrating(error.names[0], draw, given, y)
        if integrating is None or error.names[1:]:
            raise
        builder, likelihood = build(integrating)
    call, columns, covariates = builder.call, builder.columns, builder.covariates
    rest = {name: site for name, site in sites.items() if name not in censoring.terms}
    refuse_factors(whole, rest, trace, list(draw), given, y, priors, builder.dependence)
    rows = covariates.rows_at(columns, y)
    if call.integrated is None:
        censoring.check(whole, given, y, likelihood, _checks.some_draws(trace, draw), rows)

    layouts = layouts_of(arguments)
    trace, layouts = _names.paired_with_columns(trace, layouts, columns, builder.dependence)
    trace = _names.paired_with_groups(trace, columns, options.get("groups"))

    others = [name for name in undrawn if sites[name]["type"] == "sample"]
    second_outcome = bool(call.idle.keys() - censoring.arguments or call.measurement)
    complete = not second_outcome and not any(has_rows(sites[name], len(y)) for name in others)
    sampled = not params and all(sites[name]["type"] == "sample" for name in draw)
    held_out = options.get("method") == "split"
    if trace.log_weights is None and complete and sampled and not held_out:
        gibbs = any(sites[name]["fn"].support.is_discrete for name in draw)
        refit = NumPyroRefit.of(call, covariates, trace, mcmc, gibbs)
        options.setdefault("refit", replace(refit, terms=censoring.terms))
    X = covariates.as_x(columns, len(y), X, layouts)
    result = cb.conformalize(trace, likelihood, X, y, **options)
    _refusals.warn_unread(call.site, builder.unread())
    if not held_out:
        prior = functools.partial(log_prior, whole, rest, given, y)
        remedy = "Give the X and y that the model was sampled with."
        _checks.warn_if_fitted_elsewhere(result, rows, len(y), builder.drawn, prior, remedy)
    return result


def _is_unknown(site: Mapping[str, Any]) -> bool:
    return bool(site["type"] == "param" or (site["type"] == "sample" and not site["is_observed"]))


def _refuse_undrawn(
    call: ModelCall,
    sites: Sites,
    draw: Arrays,
    columns: Arrays,
    y: Host,
    trace: cb.Trace,
    by_mcmc: bool,
) -> list[str]:
    """The variables without draws, on none of which the outcome may depend."""
    known = {call.site, *draw, *call.params}
    # MCMC leaves a `param` site at its initial value, as we do.
    names = [
        name
        for name, site in sites.items()
        if name not in known and _is_unknown(site) and not (by_mcmc and site["type"] == "param")
    ]
    if names:
        values = {name: sites[name]["value"] for name in names}
        sources = eval_provenance(
            lambda **v: log_density(call, {**draw, **v}, columns, y), **values
        )
        needed = [name for name in names if any(name in each for each in sources.values())]
        tuned = [name for name in needed if sites[name]["type"] == "param"]
        if tuned:
            raise InputError(
                f"The draws lack the param sites {listing(tuned)}, which would fall back to their "
                "initial values. Pass params=svi_result.params."
            )
        discrete = [name for name in needed if sites[name]["fn"].support.is_discrete]
        if needed:
            raise _refusals.unsummed(discrete) if discrete else no_draws(needed, trace)
    if not draw:
        raise no_draws(names, trace)
    return names


def _with_idle(
    call: NumPyroCall, sites: Sites, draw: Arrays, columns: Arrays, y: Host
) -> NumPyroCall:
    """Set aside the outcomes of other sites, which a new row need not have."""
    seen = [v["value"] for k, v in sites.items() if v.get("is_observed") and k != call.site]
    idle = dict(call.idle)
    for name, values in columns.items():
        if any(np.array_equal(values, each) for each in seen):
            rolled = {**columns, name: np.roll(values, 1, axis=0)}
            logs = (log_density(call, draw, each, y) for each in (columns, rolled))
            if jax.tree.all(jax.tree.map(np.array_equal, *logs)):
                idle[name] = values[:1]
    return replace(call, idle=idle)
