"""A predictor from a Bambi model and its draws."""

import functools
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import bambi
import numpy as np

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import Host
from cbengine._base.errors import listing, unknown

from ...readers import read_draws
from .. import _checks, _names, _refusals, _survival, _tails
from .._outcomes import OutcomeOptions
from ..pymc.data import variables_in
from ..pymc.refit import lengths_of
from . import formula, inner, linear
from .arguments import ROWS, ResponseArguments, ResponseDensity
from .new_groups import NewGroups
from .response import covariate_names, read_response

_SAMPLE_DIMS = ("chain", "draw", "sample")


def predictor(
    model: bambi.Model,
    idata: Any,
    data: Any,
    priors: Collection[str],
    stated: OutcomeOptions,
    options: dict[str, Any],
) -> cb.Predictor:
    """See `from_bambi`."""
    if not isinstance(model, bambi.Model):
        raise InputError(f"model is a {type(model).__name__}. Give the bambi.Model first.")
    trace, dims, coords = _read(model, idata)
    response, names = read_response(model, stated), covariate_names(model)
    training = model.data.dropna(subset=[*names, *response.columns])
    unproven = formula.unproven_columns(model, training)
    arguments = ResponseArguments(model, response, training[names].iloc[:1], dims, coords)
    X, y, flags = arguments.as_x(training), response.of(training), response.flags(training)
    stated = replace(stated, tails=stated.tails or response.true_time)

    few = _checks.few_draws(trace, trace)
    at_training = arguments.arguments(few, None)
    density = ResponseDensity(arguments, at_training)
    own = density.at(at_training, response.coded(y))
    _refusals.refuse_invalid(response.name, own, y)
    inner.refuse_partial(arguments, trace, priors)

    def candidates() -> Iterator[cb.Likelihood]:
        if density.family is not None and not stated.replaces_model:
            yield from linear.likelihoods(density)
            yield cb.family(
                density.family, density.parameters, classes=response.classes, bounds=density.bounds
            )
        yield density.custom(density, stated)

    def rows(at: Host) -> tuple[Any, Host]:
        return X.iloc[at], y[at]

    lone = (
        _checks.extreme_rows(training[name].to_numpy() for name in unproven) if unproven else None
    )
    try:
        likelihood = _checks.first_faithful(candidates(), few, rows, own, 1e-5, lone)
    except _checks.Mismatch as mismatch:
        cause = mismatch.__cause__
        failure = f" It fails with {_refusals.summary(cause)}" if cause else ""
        raise InputError(
            f"The formula {model.formula.main!r} gives a row other values in other company. It "
            "centres or scales by hand, or uses an array from outside the frame. "
            f"{formula.REMEDY}{failure}"
        ) from cause

    if flags is not None and flags.any():
        ours = _checks.log_likelihood(likelihood, few, rows, np.flatnonzero(flags), flags)
        theirs = density.survival_at(at_training, response.coded(y))[:, flags]
        _survival.check_censored_rows(response.name, ours, theirs)

    if data is not None:
        if missing := [name for name in (*names, *response.columns) if name not in data]:
            raise InputError(f"data lacks {listing(missing)}. Give the columns of the formula.")
        X, y, flags = arguments.as_x(data), response.of(data), response.flags(data)
        clusters = _clusters(options, data)
        new = None if clusters is None else NewGroups.of(density, training, data, clusters)
        if new is not None:
            X = X.drop(columns=list(new.known))
            likelihood = new.likelihood(trace, X, y, stated)
    elif options.get("clusters") is not None:
        raise InputError(
            "clusters= is for held-out rows. Fit the model to some whole clusters, and pass the "
            "others as data, with method='split'."
        )
    elif not any(each.hsgp_terms for each in formula.modelled_parameters(model).values()):
        refit = inner.BambiRefit(arguments, response.coded(y), *lengths_of(trace, idata))
        options.setdefault("refit", refit)
    if flags is not None or stated.survival is not None:
        given = _survival.stated_flags(stated, training if data is None else data, len(y))
        options["censored"] = _survival.agreed_flags(response.name, flags, given, options)
    _tails.check_cdf(likelihood, response.name, few, rows, len(y))
    result = cb.conformalize(trace, likelihood, X, y, **options)
    if options.get("method") != "split":
        prior = functools.partial(inner.log_prior, arguments)
        remedy = "Give the model that this fit came from; for held-out rows, pass method='split'."
        _checks.warn_if_fitted_elsewhere(result, rows, len(y), trace, prior, remedy)
    return result


def _clusters(options: dict[str, Any], data: Any) -> Any:
    """The held-out rows' clusters. The name of their column is replaced in the `options` too."""
    clusters = options.get("clusters")
    if isinstance(clusters, str):
        if clusters not in data:
            raise unknown("column for clusters=", clusters, data.columns)
        options["clusters"] = data[clusters]
    return options.get("clusters")


def _read(
    model: bambi.Model, idata: Any
) -> tuple[cb.Trace, dict[str, tuple[str, ...]], dict[str, Any]]:
    """The draws in the order of the model's levels, each one's dimensions, and their labels."""
    stored = variables_in(idata, "posterior") or dict(getattr(idata, "data_vars", {}))
    posterior = {name: each for name, each in stored.items() if ROWS not in each.dims}
    if not posterior:
        raise InputError(
            f"idata is a {type(idata).__name__} with no posterior. Give what model.fit returns, "
            "its posterior, or what arviz.extract takes from it."
        )
    dims = {k: tuple(d for d in v.dims if d not in _SAMPLE_DIMS) for k, v in posterior.items()}
    levels = formula.levels_of(model)
    wanted = {name: tuple(levels.get(dim) for dim in each) for name, each in dims.items()}
    trace = read_draws(idata, names=list(posterior))
    trace = _names.in_order(trace, _names.axis_names(wanted), "the model")
    coords: dict[str, Any] = {}
    for name, each in dims.items():
        labels = trace.coords.get(name, (None,) * len(each))
        coords |= {
            dim: posterior[name][dim].to_numpy() if own is None else list(own)
            for dim, own in zip(each, labels, strict=True)
        }
    return trace, dims, coords
