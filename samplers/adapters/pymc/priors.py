"""The rest of a PyMC model's log posterior: its priors, its Potentials and other observations."""

import functools
from collections.abc import Callable, Collection, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import IntervalTransform
from pytensor.graph import ancestors

from cbengine._base.arrays import Host

from .. import _dependence, _terms
from .._blocks import no_draws
from .._covariates import Arrays
from .data import ObservedVariable
from .dependence import dependence_of
from .graphs import BatchedFunction, Variable, constant, rebuilt, without_checks
from .program import checked_logp


class _Posterior:
    """A model on its training data, as a function of some draws."""

    def __init__(self, model: pm.Model, observed: ObservedVariable, draws: Arrays) -> None:
        self._draws = draws
        self.latents = {rv.name: rv.type(name=rv.name) for rv in model.free_RVs}
        self._swaps = {data: constant(data, value) for data, value in observed.values.items()}
        for rv in model.observed_RVs:
            self._swaps[rv] = rebuilt(model.rvs_to_values[rv], self._swaps).astype(rv.dtype)
        self._swaps |= {rv: self.latents[rv.name] for rv in model.free_RVs}

    def fixed(self, graph: Variable, free: Mapping[Variable, Variable] | None = None) -> Variable:
        """A copy of a graph whose only inputs are the `latents`, and any that `free` puts in."""
        return rebuilt(graph, {**self._swaps, **(free or {})})

    def distribution(self, rv: Variable) -> Variable:
        """A random variable, given the values of all the others."""
        return rebuilt(rv, {old: new for old, new in self._swaps.items() if old is not rv})

    def evaluate(self, graph: Variable) -> Host | None:
        """A graph under each draw, or None if it needs a variable that was not drawn."""
        inputs = set(ancestors([graph]))
        used = {name: each for name, each in self.latents.items() if each in inputs}
        if not used.keys() <= self._draws.keys():
            return None
        function = BatchedFunction(list(used.values()), [], [without_checks(graph)])
        (values,) = function([self._draws[name] for name in used], [], 1)
        return np.broadcast_to(values, (len(next(iter(self._draws.values()))), *values.shape[1:]))


def log_prior(
    model: pm.Model, observed: ObservedVariable, draws: Arrays, but: Collection[str] = ()
) -> Host | None:
    """The log posterior, less the outcome's variable and the Potentials named in `but`.

    It is None if it needs a variable that was not drawn.
    """
    posterior = _Posterior(model, observed, draws)
    others = [rv for rv in model.observed_RVs if rv.name != observed.rv.name]
    variables = [*(rv for rv in model.free_RVs if rv.name in draws), *others]
    terms = [checked_logp(posterior.distribution(rv), posterior.fixed(rv)) for rv in variables]
    terms += [
        posterior.fixed(potential) for potential in model.potentials if potential.name not in but
    ]
    return posterior.evaluate(pt.sum([term.sum() for term in terms]))


def own_log_likelihood(
    model: pm.Model, observed: ObservedVariable, draws: Arrays, potentials: Collection[str]
) -> Host:
    """(draws, ·) the observed variable's log density in each row, then each Potential's sum."""
    posterior, rv = _Posterior(model, observed, draws), model[observed.rv.name]
    rows = checked_logp(posterior.distribution(rv), posterior.fixed(rv)).ravel()
    terms = [posterior.fixed(model[name]).sum()[None] for name in potentials]
    values = posterior.evaluate(pt.concatenate([rows, *terms]))
    if values is None:
        raise no_draws([name for name in posterior.latents if name not in draws], draws)
    return values


def refuse_partial(
    model: pm.Model,
    observed: ObservedVariable,
    some_draws: Callable[[], Arrays],
    priors: Collection[str],
) -> None:
    """Refuse a Potential, or a variable for imputed rows, that is a part of the likelihood."""
    _refuse_imputed(model, observed, priors)
    declared = [name for name in priors if name not in [rv.name for rv in model.free_RVs]]
    names = _terms.undeclared("Potential", (each.name for each in model.potentials), declared)
    if not names:
        return
    posterior = _Posterior(model, observed, some_draws())
    inputs = {v: _dependence.of_latent(k, v.type.shape) for k, v in posterior.latents.items()}
    per_row = {
        "": [observed.rv, observed.outcome],
        **{k: [v] for k, v in observed.covariates.items()},
    }
    free = {}
    for name, variables in per_row.items():
        for variable in filter(lambda each: each is not None, variables):
            free[variable] = variable.type()
            inputs[free[variable]] = _dependence.of_rows(name, variable.type.shape)

    def total(graph: Variable) -> Host:
        values = posterior.evaluate(graph.sum())
        return np.array([0.0, 1.0]) if values is None else values  # It is then taken to vary.

    def log_cdf(limit: float) -> Host:
        rv = posterior.distribution(observed.rv)
        return total(pm.logcdf(rv, pt.constant(limit), warn_rvs=False).ravel()[0])

    for name in names:
        dependence = dependence_of(posterior.fixed(model[name], free), inputs)
        totals = functools.partial(total, posterior.fixed(model[name]))
        term = _terms.Term("Potential", name, dependence, totals)
        _terms.refuse_data(term, observed.rv.name, set(observed.latents), observed.y, log_cdf)


def _refuse_imputed(model: pm.Model, observed: ObservedVariable, priors: Collection[str]) -> None:
    """Censored rows may be a free variable with the outcome's distribution, kept past a limit."""
    for rv in model.free_RVs:
        bounded = isinstance(model.rvs_to_transforms.get(rv), IntervalTransform)
        if bounded and type(rv.owner.op) is type(observed.rv.owner.op) and rv.name not in priors:
            parents = set(ancestors(rv.owner.inputs, blockers=model.basic_RVs))
            if parents >= set(observed.latents.values()):
                reason = "imputes censored rows"
                raise _terms.holds_data("variable", rv.name, observed.rv.name, reason)
