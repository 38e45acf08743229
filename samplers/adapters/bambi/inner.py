"""The PyMC model inside a Bambi model, which has its priors and can be sampled again.

Its variables are not quite those of the draws: its intercept is that of centred covariates, and a
group's effect may be stored as a multiple of its scale.
"""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import bambi
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant, ancestors, graph_replace

import cbengine as cb
from cbengine._base.arrays import Host

from ...readers import read_draws
from .. import _checks
from .._covariates import Arrays
from ..pymc import priors as pymc_priors
from ..pymc.data import read_model
from ..pymc.graphs import COMPILING, Variable, rebuilt
from ..pymc.program import log_density, log_survival
from ..pymc.refit import sample_again
from .arguments import ResponseArguments
from .formula import coefficient_names, design_at


def _built(model: bambi.Model) -> bambi.Model:
    """A copy with a PyMC model of its own."""
    model = copy.copy(model)
    with COMPILING:
        model.build()
    return model


def _centre(part: Any) -> Mapping[str, Host]:
    """By variable, the means that a modelled parameter's inner form takes off its columns."""
    if part.design_matrix_without_intercept is None:
        return {}
    terms = part.component.common_terms.values()
    return {term.alias or term.name: np.atleast_1d(term.data.mean(axis=0)) for term in terms}


def _inner_draws(model: bambi.Model, arguments: ResponseArguments, given: Arrays) -> Arrays:
    """Draws of a built model as its PyMC model's variables."""
    draws = {name: arguments.by_column(name, given) for name in given}
    for part in model.backend.distributional_components.values():
        for name, means in _centre(part).items():
            term = part.component.intercept_term
            intercept = draws[term.alias or term.name]
            slopes = draws[name].reshape(len(intercept), len(means), -1)
            draws[term.alias or term.name] = intercept + (means @ slopes).reshape(intercept.shape)
        for term in part.component.group_specific_terms.values():
            name = term.alias or term.name
            scale = draws.get(f"{name}_{term.hyperprior_alias.get('sigma', 'sigma')}")
            if scale is not None:
                draws[f"{name}_offset"] = draws[name] / scale[:, None]
    return draws


def log_prior(arguments: ResponseArguments, draws: Arrays) -> Host | None:
    """All of the log posterior but the response's likelihood."""
    model = _built(arguments.model)
    inner = model.backend.model
    observed = read_model(inner, inner.observed_RVs[0])
    return pymc_priors.log_prior(inner, observed, _inner_draws(model, arguments, draws))


def refuse_partial(arguments: ResponseArguments, trace: cb.Trace, priors: Collection[str]) -> None:
    """Refuse a potential that is a part of the likelihood."""
    if not arguments.model.potentials and not priors:
        return
    model = _built(arguments.model)
    inner = model.backend.model
    pymc_priors.refuse_partial(
        inner,
        read_model(inner, inner.observed_RVs[0]),
        lambda: _inner_draws(model, arguments, _checks.some_draws(trace, trace)),
        priors,
    )


@dataclass(frozen=True, eq=False)
class BambiRefit:
    """The `refit` of a predictor from a Bambi model.

    A new model on all the rows would scale its priors and place its knots anew. So a copy of this
    one gets a Potential for each added row instead.

    Attributes:
        arguments: The model, and the layout of its draws.
        y: The training outcomes, as the distribution takes them.
        draws, chains, tune: The lengths of the run. `draws` and `tune` are for each chain.
    """

    arguments: ResponseArguments
    y: Host
    draws: int
    chains: int
    tune: int

    def __call__(
        self, X: pd.DataFrame, y: Any, groups: Any, seed: int, censored: Any = None
    ) -> cb.Trace:
        """Draws given these rows. The model knows a row's group from X."""
        outcomes, n = self.arguments.response.coded(y), len(self.y)
        if not np.array_equal(outcomes[:n], self.y):
            raise cb.InputError(
                "A Bambi model is refitted on its training rows, then any new ones."
            )
        model = _built(self.arguments.model)
        with COMPILING, np.errstate(all="ignore"):
            for row in range(n, len(outcomes)):
                is_censored = censored is not None and bool(censored[row])
                added = self.log_density(model, X.iloc[[row]], outcomes[row], is_censored)
                pm.Potential(f"cbengine_row_{row}", added, model=model.backend.model)
            fit = sample_again(model.fit, self, seed, inference_method="pymc")
        posterior, dims = fit["posterior"], self.arguments.dims
        kept = [name for name in dims if name in posterior]
        arrays = {name: posterior[name].transpose("chain", "draw", *dims[name]) for name in kept}
        divergences = read_draws(fit, names=kept[:1]).divergences
        return cb.Trace.from_chains(arrays, divergences=divergences)

    def log_density(
        self, model: bambi.Model, row: pd.DataFrame, y: float, is_censored: bool = False
    ) -> Variable:
        """One row's, in a built model's variables: that of its response with every row so."""
        inner, response, n = model.backend.model, self.arguments.response, len(self.y)
        values = {rv: rv for rv in inner.free_RVs}
        for part in model.backend.distributional_components.values():
            values[part.output] = pt.repeat(_linear_predictor(inner, part, row), n, axis=0)
        rv = inner.observed_RVs[0]
        inputs = {old: old.type() for old in values}
        swaps = dict(inputs)
        if response.own_trials is not None and (trials := response.trials(row)) is not None:
            for each in ancestors([rv], blockers=list(values)):
                if isinstance(each, Constant) and np.array_equal(each.data, response.own_trials):
                    swaps[each] = pt.constant(np.repeat(trials, n).astype(np.int64))
        if response.wrapper == "Censored":  # Bambi has a limit for each row.
            rv = pm.Censored.dist(rebuilt(rv.owner.inputs[0], swaps), *response.limits)
        else:
            rv = rebuilt(rv.owner.inputs[0] if response.true_time else rv, swaps)
        logs = (log_survival if is_censored else log_density)(rv, pt.constant(np.full(n, y)))
        replacements = {inputs[old]: old.type.filter_variable(new) for old, new in values.items()}
        return graph_replace(logs, replacements, strict=False)[0]


def _linear_predictor(inner: pm.Model, part: Any, row: pd.DataFrame) -> Variable:
    """(1,) or (1, classes), for one row and one modelled parameter."""
    names, centre = coefficient_names(part.component), _centre(part)
    design = design_at(part.component, row.reset_index(drop=True))
    pieces = np.split(design, np.cumsum([count for _, count in names])[:-1], axis=1)
    total = pt.zeros((1, 1))
    for (name, count), columns in zip(names, pieces, strict=True):
        shape = (count, 1 if part.output.ndim == 1 else -1)
        if name is None:
            total += columns
        else:
            total += pt.dot(columns - centre.get(name, 0), inner[name].reshape(shape))
    return total[:, 0] if part.output.ndim == 1 else total
