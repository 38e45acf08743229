"""A predictor from a PyMC model and its draws."""

import functools
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import to_numpy
from cbengine._base.errors import listing
from cbengine._inputs.coords import NamedArray, ordered_like

from ...readers import read_draws
from .. import _checks, _names, _refusals, _survival
from .._blocks import no_draws
from .._covariates import Covariates, by_name, layouts_of
from .._outcomes import OutcomeOptions
from . import censoring
from .data import (
    ObservedVariable,
    on_all_rows,
    outcome_variable,
    read_model,
    variables_in,
    with_covariates,
)
from .graphs import Variable
from .likelihood import compile_likelihood
from .priors import log_prior, refuse_partial
from .refit import PyMCRefit, lengths_of

_OTHER_ROWS = (
    "After pm.set_data, give all that pm.sample returned, which records the training rows, or "
    "pass those as X and y."
)


def predictor(
    model: pm.Model,
    source: Any,
    X: Any,
    y: Any,
    site: str | None,
    held: Any,
    priors: Collection[str],
    stated: OutcomeOptions,
    options: dict[str, Any],
) -> cb.Predictor:
    """See `from_pymc`, whose `covariates` are `held` here."""
    _check_arguments(model, X, y, held)
    model, whole = on_all_rows(model), model
    # The fit of a model that sees minibatches records only one of them.
    record = source if model is whole else None
    arrays, trace = by_name(held) or {}, _read(source, model)
    written = read_model(model, outcome_variable(model, site), record)
    flags = _survival.stated_flags(
        stated, held if X is None else X, len(written.y if y is None else y)
    )
    time = censoring.under_censored(model, written, stated)
    time = time or censoring.beside_potentials(model, written, y, flags, priors)
    terms = time.terms if time else ()
    if time and terms and flags is not None:  # X has the training rows, so it names the constants.
        kept = ~flags if time.y is None else slice(None)
        arrays = {k: to_numpy(v)[kept] for k, v in (by_name(X) or {}).items() if k not in model}
    named = _data_names(model, X, [*arrays, stated.column])

    def read(rv: Variable) -> ObservedVariable:
        observed = read_model(model, rv, record, named, time.y if time else None)
        return with_covariates(observed, arrays) if arrays else observed

    observed = read(time.rv if time else written.rv)
    _check_draws(observed, trace)
    refuse_partial(model, observed, lambda: _checks.some_draws(trace, trace), [*priors, *terms])
    stated = replace(stated, tails=stated.tails or time is not None)
    observed, program, likelihood = compile_likelihood(model, observed, read, trace, stated)
    covariates, outcomes = Covariates.of(observed.columns, typed=True), observed.y.ravel()

    given = None if X is None else _named_rows(X, observed)
    layouts = layouts_of(given or {}) | layouts_of(arrays) | _layouts(model, observed)
    trace, layouts = _names.paired_with_columns(
        trace, layouts, observed.columns, program.dependence
    )
    columns = observed.columns if given is None else covariates.matched(_in_order(given, layouts))
    is_fitted = y is None or (
        np.array_equal(to_numpy(y).ravel(), outcomes)
        and all(np.array_equal(columns[name], each) for name, each in observed.columns.items())
    )
    y = outcomes if y is None else y
    rows = covariates.rows_at(columns, to_numpy(y))
    if time is not None:
        options["censored"] = time.flags(model, written, given or {}, to_numpy(y), flags)
        if observed.integrated is None:
            own_rows = covariates.rows_at(observed.columns, outcomes)
            time.check(model, written, likelihood, trace, rows if terms else own_rows, flags)
    elif stated.survival is not None:
        options["censored"] = _survival.agreed_flags(written.rv.name, None, flags, options)
    alone = not any(len(outcomes) in _shape(model, rv, observed) for rv in model.observed_RVs)
    if (is_fitted or terms) and alone and trace.log_weights is None:
        lengths = lengths_of(trace, source)
        training = (columns, np.array(to_numpy(y)).ravel()) if terms else None
        refit = PyMCRefit(model, observed, program, covariates, *lengths, training)
        options.setdefault("refit", refit)
    like = held if X is None else X
    result = cb.conformalize(
        trace, likelihood, covariates.as_x(columns, len(y), like, layouts), y, **options
    )

    passed = {*(named or ()), *(arrays if isinstance(held, Mapping) else ())}
    read_names = {getattr(observed.outcome, "name", ""), *program.dependence.names("rows")}
    if time is not None:  # These set the flags.
        read_names |= {*written.covariates, stated.column}
    _refusals.warn_unread(observed.rv.name, passed - read_names)
    if options.get("method") != "split":
        latents = {rv.name for rv in model.free_RVs if rv.name in trace} - {observed.integrated}
        prior = functools.partial(log_prior, model, observed, but=terms)
        _checks.warn_if_fitted_elsewhere(result, rows, len(y), latents, prior, _OTHER_ROWS)
    return result


def _check_arguments(model: Any, X: Any, y: Any, held: Any) -> None:
    if not isinstance(model, pm.Model):
        remedy = "Use from_bambi." if hasattr(model, "formula") else "Give the pm.Model first."
        raise InputError(f"model is a {type(model).__module__}.{type(model).__name__}. {remedy}")
    if (X is None) != (y is None):
        raise InputError("Give X, as a mapping by pm.Data name, together with y; or give neither.")
    if held is not None and by_name(held) is None:
        raise InputError(
            f"covariates is a {type(held).__name__}. Give a data frame, or a mapping from names of "
            "your choice to the training arrays, such as {'x': x}."
        )


def _data_names(model: pm.Model, X: Any, arrays: Collection[str]) -> list[str] | None:
    """The `pm.Data` that the user's own rows are for, or None if the model is to say.

    Every key of a mapping is meant for the model. A frame may have other columns too, and may as a
    whole be the model's only covariate.
    """
    known = {each.name for each in model.data_vars}
    if isinstance(X, dict):
        return [name for name in X if name in known or name not in arrays]
    return [name for name in by_name(X) or () if name in known] or None


def _named_rows(X: Any, observed: ObservedVariable) -> dict[str, Any]:
    """The user's own rows by covariate."""
    given = by_name(X) or {}
    missing = [name for name in observed.covariates if name not in given]
    if missing and len(observed.covariates) == 1 and not isinstance(X, Mapping):
        return {missing[0]: X}
    if missing:
        raise InputError(f"X lacks {listing(missing)}. Give a mapping or a frame with those names.")
    return given


def _layouts(model: pm.Model, observed: ObservedVariable) -> dict[str, NamedArray]:
    """The model's names along the further axes of each covariate that has some."""
    layouts = {}
    for name in observed.covariates:
        dims = tuple(model.named_vars_to_dims.get(name, ())[1:])
        coords = tuple(model.coords.get(dim) for dim in dims)
        if any(coords):
            layouts[name] = NamedArray(None, coords, dims)
    return layouts


def _in_order(given: Mapping[str, Any], layouts: Mapping[str, NamedArray]) -> dict[str, Any]:
    """The user's own rows, with their columns in the model's order."""
    return {
        name: ordered_like(part, layouts[name], f"X[{name!r}]", "the model")
        if name in layouts
        else part
        for name, part in given.items()
    }


def _shape(model: pm.Model, rv: Any, observed: ObservedVariable) -> tuple[int, ...]:
    """The shape of another observed variable's data, of which a new row would have a part."""
    if rv.name == observed.rv.name:
        return ()
    value = model.rvs_to_values[rv]
    while value.owner:
        value = value.owner.inputs[0]
    return observed.shape_of(value)


def _read(source: Any, model: pm.Model) -> cb.Trace:
    """The draws in the order of the model's coords, less any deterministics, which may be large."""
    posterior = variables_in(source, "posterior")
    trace = read_draws(
        source, names=[v.name for v in model.free_RVs if v.name in posterior] or None
    )
    dims = {rv.name: model.named_vars_to_dims.get(rv.name, ()) for rv in model.free_RVs}
    coords = {name: tuple(map(model.coords.get, each)) for name, each in dims.items()}
    return _names.with_coords(trace, coords, "the model")


def _check_draws(observed: ObservedVariable, trace: cb.Trace) -> None:
    if not observed.latents:
        raise InputError(
            f"{observed.rv.name!r} depends on no free variable. Name another with site=."
        )
    if missing := [name for name in observed.latents if name not in trace]:
        raise no_draws(missing, trace)
    for name, rv in observed.latents.items():
        shape, wanted = tuple(trace[name].shape[1:]), rv.type.shape
        sizes = zip(shape, wanted, strict=False)
        if len(shape) != len(wanted) or any(size not in (have, None) for have, size in sizes):
            raise InputError(
                f"Each draw of {name!r} has shape {shape}, but the model's has {wanted}. Give this "
                "model's draws, on the first axis; for (chain, draw) use Trace.from_chains."
            )
