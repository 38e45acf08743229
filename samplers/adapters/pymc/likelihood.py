"""The fastest likelihood that repeats a PyMC model's own, or the reason why there is none."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

import cbengine as cb
from cbengine import InputError
from cbengine._base.errors import listing

from .. import _affine, _cache, _checks, _refusals, _tails
from .._blocks import DENSITY, BlockedModel, BlockFunction, host_draws
from .._covariates import Arrays, Covariates
from .._dependence import Flaw, describe, flaw_of, is_certain
from .._outcomes import OutcomeOptions, OutcomeRange, unknown_support, with_ceiling
from .._quadrature import Integral, TailIntegral, at_mean
from .data import ObservedVariable
from .distributions import ceiling_of
from .graphs import Variable
from .latents import standardised
from .program import CompiledVariable, frozen


def compile_likelihood(
    model: pm.Model,
    observed: ObservedVariable,
    read: Callable[[Variable], ObservedVariable],
    trace: cb.Trace,
    stated: OutcomeOptions,
) -> tuple[ObservedVariable, CompiledVariable, cb.Likelihood]:
    """The variable, its program and its likelihood.

    If a latent variable is integrated out, the variable is a rewritten one, which is `read` anew.
    """
    _refuse_trees(observed)
    try:
        program = _program(observed)
        return observed, program, _likelihood(program, observed, trace, stated)
    except _refusals.PerRowLatent as error:
        name, *others = error.names
        rewritten = None if others else standardised(model, observed.rv, name)
        if rewritten is None:
            raise
    rv, u = rewritten
    observed = read(rv)
    observed = replace(observed, latents={**observed.latents, name: u}, integrated=name)
    program = _program(observed)
    return observed, program, _likelihood(program, observed, trace, stated)


def _program(observed: ObservedVariable) -> CompiledVariable:
    layout = {name: (values.dtype, values.shape[1:]) for name, values in observed.columns.items()}
    key = _cache.fingerprint((observed.rv, layout, list(frozen(observed).items()), observed.lifted))
    program: CompiledVariable = _cache.recall(key) or _cache.keep(key, CompiledVariable(observed))
    return program


def _refuse_trees(observed: ObservedVariable) -> None:
    for name, rv in observed.latents.items():
        if any(kind.__name__ == "BARTRV" for kind in type(rv.owner.op).__mro__):
            raise InputError(
                f"{name!r} is a pymc-bart variable. Its draws are values at the training rows, and "
                "its trees are kept outside both the draws and the model's graph, so a new row "
                "cannot be evaluated. Fit the same kind of model with "
                "cbengine.fit(cbengine.models.Trees(), X, y)."
            )


def _likelihood(
    program: CompiledVariable,
    observed: ObservedVariable,
    trace: cb.Trace,
    stated: OutcomeOptions,
) -> cb.Likelihood:
    """The fastest likelihood that repeats the model's own."""
    name, columns = observed.rv.name, observed.columns
    covariates, y = Covariates.of(columns, typed=True), observed.y.ravel().astype(np.float64)
    drawn = tuple(each for each in observed.latents if each != observed.integrated)
    few = host_draws(_checks.few_draws(trace, drawn), drawn)
    own_block: BlockFunction = functools.partial(program.log_density, "own")
    resized: BlockFunction = functools.partial(program.log_density, "resized")

    def at_u_zero(block: Any) -> BlockFunction:
        return functools.partial(at_mean, block, observed.integrated)

    def blocked(block: Any, fixed: bool) -> BlockedModel:
        return BlockedModel(block, tuple(few), covariates, y, fixed)

    try:
        own = blocked(at_u_zero(own_block), True).log_density(few, columns, y)
    except InputError:
        raise
    except Exception as error:  # PyTensor has no one kind of error.
        raise InputError(
            f"The log density of {name!r} cannot be computed on the model's data with these draws "
            f"({_refusals.summary(error)}). After pm.set_data, restore the training data."
        ) from error
    if len(y) > 1 and (flaw := flaw_of(program.dependence)):
        raise _explained(observed, flaw)
    if observed.integrated is not None:
        own_block = Integral.checked(own_block, observed.integrated, few, columns, y)
        resized, own = replace(own_block, block=resized), own_block(few, columns, y)[DENSITY]
    _refusals.refuse_invalid(name, own, y)

    def support() -> dict[str, Any]:
        outcomes: OutcomeRange = at_mean(program.outcomes, observed.integrated, few, columns, y)
        arguments = outcomes.arguments(name)
        if arguments.get("support") == "count":  # For a CustomDist, that is only a guess.
            negative = own_block(few, columns, np.full(len(y), -1.0))[DENSITY]
            if np.isfinite(negative).any():
                raise unknown_support(name)
        return arguments

    def cdf_block(form: str, density: BlockFunction) -> BlockFunction:
        block: BlockFunction = functools.partial(program.log_cdf, form)
        if not isinstance(density, Integral):
            return block
        return replace(tail_rule(), density=density, block=block)

    @functools.cache
    def tail_rule() -> TailIntegral:
        assert isinstance(own_block, Integral)
        with _tails.needing_cdf(name):
            block = functools.partial(program.log_cdf, "own")
            return TailIntegral.checked(own_block, block, few, columns, y)

    def candidates() -> Iterator[cb.Likelihood]:
        # A graph with the training size built in still works on rows padded to that size.
        if program.family is not None and not stated.replaces_model and not observed.integrated:
            for fixed in (False, True):
                model = blocked(program.parameters, fixed)
                family = cb.family(program.family, model.parameters, bounds=program.bounds)
                if program.logged is not None and not fixed:
                    yield from _affine.likelihoods(family, model, columns, program.logged)
                yield family
        arguments = stated.arguments(support)
        is_bounded = not stated.replaces_model and ceiling_of(program.rv) is not None
        ceiling = blocked(at_u_zero(program.ceiling), True).ceiling if is_bounded else None
        for form, density, fixed in (("resized", resized, False), ("own", own_block, True)):
            log_cdf = blocked(cdf_block(form, density), fixed).log_cdf if stated.tails else None
            custom = cb.custom(blocked(density, fixed).log_density, log_cdf=log_cdf, **arguments)
            yield with_ceiling(custom, ceiling)

    lone = None if is_certain(program.dependence) else _checks.extreme_rows([*columns.values(), y])
    single = any(v.dtype == "float32" for v in (observed.rv, *observed.latents.values()))
    rows, tolerance = covariates.rows_at(columns, y), 1e-2 if single else 1e-5
    try:
        likelihood = _checks.first_faithful(candidates(), few, rows, own, tolerance, lone)
    except _checks.Mismatch as mismatch:
        raise _explained(observed, _likeliest_flaw(observed, few)) from mismatch.__cause__
    _tails.check_cdf(likelihood, name, few, rows, len(y))
    return likelihood


def _likeliest_flaw(observed: ObservedVariable, few: Arrays) -> Flaw:
    """Why the variable fails on other rows, where its graph does not say."""
    n = len(observed.y)
    if latents := [name for name, values in few.items() if n in values.shape[1:]]:
        return Flaw("latent", latents)
    arrays = [describe(values, data.name) for data, values in observed.held_rows().items()]
    return Flaw("baked", arrays) if arrays else Flaw("mixes", [])


def _explained(observed: ObservedVariable, flaw: Flaw) -> InputError:
    if flaw.kind == "mixes" and observed.integrated is not None:
        return _refusals.per_row_latent([observed.integrated], discrete=False)
    if flaw.kind == "mixes":
        return _refusals.mixes_rows(observed.rv.name, flaw.names)
    if flaw.kind == "latent":
        discrete = any(observed.latents[name].dtype.startswith("int") for name in flaw.names)
        return _refusals.per_row_latent(flaw.names, discrete)
    settable = f"only {listing(observed.covariates)}" if observed.covariates else "none"
    return _refusals.baked_in(
        observed.rv.name,
        flaw.names,
        f"Of its per-row inputs, {settable} can be set. Name each training array, codes and "
        "indicators of factors too, with from_pymc(..., covariates={'x': x}); or wrap each in "
        "pm.Data. The draws stay valid. Give new rows on the scale of the arrays that you name: "
        "a shift or a rescaling in the model is applied for you, and any other change is not.",
    )
