"""A predictor from a Pyro model and its draws or its guide.

Pyro keeps no graph, so whether each row is left to itself is found by trial.
"""

import functools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from pyro.infer import MCMC

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import Host, to_numpy

from ...readers import read_draws
from .. import _checks, _names, _refusals, _survival, _tails, _terms
from .._blocks import DENSITY, WrongShape, no_draws
from .._call import Model, ModelCall, Sites, has_rows, is_factor, unwrapped
from .._covariates import Arrays, Covariates, layouts_of, take, widened
from .._discovery import discover, given_arguments, is_bare
from .._outcomes import OutcomeOptions, unknown_support, with_ceiling
from .call import PyroCall, as_tensors, running
from .distributions import family_of, outcomes_of
from .guide import weighted_draws
from .program import TorchModel, all_at_once, ceiling, log_cdf, log_density, one_by_one, parameters


def predictor(
    model: Model,
    source: Any,
    X: Any,
    y: Any,
    site: str | None,
    constants: Mapping[str, Any],
    priors: Collection[str],
    guide_options: tuple[int, int],
    stated: OutcomeOptions,
    options: dict[str, Any],
) -> cb.Predictor:
    """See `from_pyro`. The `guide_options` are the number of draws and their seed."""
    mcmc = source if isinstance(source, MCMC) else None
    trace = None if callable(source) else read_draws(source)
    given = given_arguments(model, mcmc, X)
    like = _like([*(trace or {}).values(), *given.values(), y])
    # Before a guide has been drawn from, the model's priors stand in.
    draw = {"": like} | as_tensors(take(trace, 0) if trace else {}, like)
    with torch.random.fork_rng():
        call, columns, y, sites = discover(PyroCall, model, mcmc, X, y, site, constants, {}, draw)
    _refuse_partial(call.site, sites, priors)
    if stated.survival is not None:
        flags = _survival.stated_flags(stated, X, len(y))
        options["censored"] = _survival.agreed_flags(call.site, None, flags, options)
    if trace is None:
        arguments = as_tensors(replace(call, discrete=False).arguments(columns, y), like)
        trace = weighted_draws(model, source, arguments, *guide_options)
    # The predictor keeps the parameters as they are now, whatever becomes of Pyro's store.
    fitted = {k: v["value"].detach().clone() for k, v in sites.items() if v["type"] == "param"}
    call = replace(call, params=fitted, discrete=False)
    columns = {name: widened(values) for name, values in columns.items()}
    covariates = Covariates.of(columns, bare=is_bare(model, X))
    trace, layouts = _names.paired_with_columns(trace, layouts_of(given), columns, None)
    trace = _names.paired_with_groups(trace, columns, options.get("groups"))

    training = _TrainingRun(call, sites, trace, columns, y.astype(np.float64), like)
    likelihood = training.likelihood(covariates, stated)
    result = cb.conformalize(
        trace, likelihood, covariates.as_x(columns, len(y), X, layouts), y, **options
    )
    _refusals.warn_unread(call.site, _checks.unread_by_trial(training.log_density, columns))
    if options.get("method") != "split":
        remedy = "Give the X and y that the model was fitted to."
        rows = covariates.rows_at(columns, y)
        _checks.warn_if_fitted_elsewhere(
            result, rows, len(y), training.few, training.log_prior, remedy
        )
    return result


def _like(values: list[Any]) -> torch.Tensor:
    """An empty tensor with the device and precision of the first of these that has both."""
    floats = (v for v in values if isinstance(v, torch.Tensor) and v.is_floating_point())
    return next(floats, torch.empty(0)).detach().new_empty(0)


def _refuse_partial(site: str, sites: Sites, priors: Collection[str]) -> None:
    factors = (name for name in sites if is_factor(sites[name]))
    for name in _terms.undeclared("factor", factors, priors):
        raise InputError(
            f"Pyro keeps no graph to tell whether the factor {name!r} holds data. If it does, "
            f"{site!r} is only a part of the likelihood: observe all the rows with one "
            f"distribution. If it is a prior, pass priors=[{name!r}]."
        )
    masks = [sites[site]["mask"], getattr(sites[site]["fn"], "_mask", None)]
    if any(mask is not None and not to_numpy(mask).all() for mask in masks):
        raise InputError(
            f"{site!r} masks some rows, which then have no likelihood. Drop them from X and y."
        )


class _TrainingRun:
    """A model on its training rows, under a few draws. It runs in float64 if it can.

    Attributes:
        few: Those draws, of its latent sites.
    """

    def __init__(
        self, call: PyroCall, sites: Sites, trace: cb.Trace, columns: Arrays, y: Host, like: Any
    ) -> None:
        self._call, self._sites, self._columns, self._y = call, sites, columns, y
        latents = [k for k, v in sites.items() if v["type"] == "sample" and not v["is_observed"]]
        self._undrawn = [name for name in latents if name not in trace and name != call.site]
        self.few = _checks.few_draws(trace, [name for name in latents if name in trace])
        if not self.few:
            raise no_draws(self._undrawn, trace)
        try:
            self._like = like.double()
            self._own = self.log_density(columns)
        except (RuntimeError, TypeError):  # It multiplies by a float32 matrix of its own, say.
            self._like = like
            self._own = self.log_density(columns)
        if self._undrawn and not np.array_equal(self._own, self.log_density(columns), True):
            raise no_draws(self._undrawn, trace)
        _refusals.refuse_invalid(call.site, self._own, y)

    def log_density(self, columns: Arrays) -> Host:
        """(draws, n) the model's own, with the training outcomes."""
        draws = as_tensors(self.few, self._like)
        try:
            return to_numpy(one_by_one(log_density, self._call, draws, columns, self._y)[DENSITY])
        except WrongShape as error:
            raise self._refusal(error) from error

    def log_prior(self, draws: Arrays) -> Host | None:
        """All of the log posterior but the outcome's site, or None if a variable has no draws."""

        def rest(call: ModelCall, draw: Arrays, columns: Arrays, y: Host) -> dict[str, Any]:
            run = call.run(draw, columns, y)
            sites = [v for k, v in run.items() if k != call.site and v["type"] == "sample"]
            with running():
                terms = [(v["fn"].log_prob(v["value"]) * v["scale"]).sum() for v in sites]
            return {DENSITY: sum(terms)}

        if self._undrawn:
            return None
        tensors = as_tensors(draws, self._like)
        return to_numpy(one_by_one(rest, self._call, tensors, self._columns, self._y)[DENSITY])

    def likelihood(self, covariates: Covariates, stated: OutcomeOptions) -> cb.Likelihood:
        """The fastest one that repeats the model's own."""
        call, site = self._call, self._sites[self._call.site]
        fn = unwrapped(site["fn"])
        family, _ = family_of(fn) or (None, None)

        def support() -> dict[str, Any]:
            if (outcomes := outcomes_of(fn)) is None:
                raise unknown_support(call.site)
            return outcomes.arguments(call.site)

        def blocked(evaluate: Any, read: Any) -> TorchModel:
            block = functools.partial(evaluate, read, call)
            return TorchModel(block, tuple(self.few), covariates, self._y, like=self._like)

        def candidates() -> Iterator[cb.Likelihood]:
            # A model that branches on a draw cannot run under vmap.
            for evaluate in (all_at_once, one_by_one):
                if family is not None and site["scale"] == 1 and not stated.replaces_model:
                    yield cb.family(family, blocked(evaluate, parameters).parameters)
                custom = cb.custom(
                    blocked(evaluate, log_density).log_density,
                    log_cdf=blocked(evaluate, log_cdf).log_cdf if stated.tails else None,
                    **stated.arguments(support),
                )
                is_bounded = hasattr(fn.support, "upper_bound") and not stated.replaces_model
                yield with_ceiling(
                    custom, blocked(evaluate, ceiling).ceiling if is_bounded else None
                )

        rows = covariates.rows_at(self._columns, self._y)
        lone = _checks.extreme_rows([*self._columns.values(), self._y])
        tolerance = 1e-5 if self._like.dtype == torch.float64 else 1e-3
        try:
            likelihood = _checks.first_faithful(
                candidates(), self.few, rows, self._own, tolerance, lone
            )
        except _checks.Mismatch as mismatch:
            raise self._refusal(mismatch.__cause__) from mismatch.__cause__
        _tails.check_cdf(likelihood, call.site, self.few, rows, len(self._y))
        return likelihood

    def _refusal(self, error: BaseException | None) -> InputError:
        """Why the model cannot be evaluated on other rows."""
        name = self._call.site
        if latents := [key for key in self.few if has_rows(self._sites[key], len(self._y))]:
            discrete = any(self._sites[key]["fn"].support.is_discrete for key in latents)
            return _refusals.per_row_latent(latents, discrete)
        if error is None:
            return _refusals.mixes_rows(name)
        plates = [frame.name for frame in self._sites[name]["cond_indep_stack"]]
        return _refusals.fixed_size(name, plates, error)
