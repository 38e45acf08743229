"""Sampling a PyMC model again, on the training rows with one more.

The posterior with a row added is the model's own times that row's likelihood. So a copy of the
model gets one more Potential, and nothing in it has to change size.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.fgraph import fgraph_from_model, model_from_fgraph
from pytensor.graph import Variable, graph_inputs, graph_replace

from cbengine import InputError, Trace
from cbengine._base.arrays import Host, to_numpy

from ...readers import read_draws
from .._covariates import Arrays, Covariates
from .data import ObservedVariable, without_initial_values
from .graphs import COMPILING, constant
from .program import CompiledVariable, log_density, log_survival

_TUNE = 1000


def lengths_of(trace: Trace, source: Any) -> tuple[int, int, int]:
    """The draws, chains and tuning steps of the run that a trace was read from."""
    attributes = getattr(getattr(source, "posterior", source), "attrs", {})
    return trace.n_draws // trace.chains, trace.chains, int(attributes.get("tuning_steps", _TUNE))


def sample_again(sample: Callable[..., Any], refit: Any, seed: int, **options: Any) -> Any:
    """What `pm.sample`, or Bambi's `fit`, returns for a quiet run of the refit's lengths."""
    fit = sample(
        refit.draws,
        tune=refit.tune,
        chains=refit.chains,
        cores=1,
        random_seed=seed,
        quiet=True,
        compute_convergence_checks=False,
        **options,
    )
    sizes = fit["posterior"].sizes
    if sizes["chain"] * sizes["draw"] < refit.draws * refit.chains:
        raise KeyboardInterrupt  # PyMC swallows Ctrl-C, and returns the draws it has.
    return fit


@dataclass(frozen=True, eq=False)
class PyMCRefit:
    """The `refit` of a predictor from a PyMC model. `draws` and `tune` are for each chain.

    `training` has the covariates and the outcomes, where they are more than the model observes.
    """

    model: pm.Model
    observed: ObservedVariable
    program: CompiledVariable
    covariates: Covariates
    draws: int
    chains: int
    tune: int
    training: tuple[Arrays, Host] | None = None

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # Release 0.1.0 called the observed variable "found".
        vars(self).update({"observed": state.get("found"), **state})

    def __call__(self, X: Any, y: Any, groups: Any, seed: int, censored: Any = None) -> Trace:
        """Draws given these rows. The model knows a row's group from X."""
        observed, program, size = self.observed, self.program, len(self.observed.y)
        columns, outcomes = self.covariates.columns(X), to_numpy(y).astype(np.float64)
        own_columns, own_y = self.training or (observed.columns, observed.y.ravel())
        pairs = [(outcomes, own_y), *((columns[k], v) for k, v in own_columns.items())]
        n = len(own_y)
        if not all(np.array_equal(given[:n].astype(own.dtype), own) for given, own in pairs):
            raise InputError("A PyMC model is refitted on its training rows, then any new ones.")
        with COMPILING, np.errstate(all="ignore"):
            model = self._copy()
            for row in range(n, len(outcomes)):
                at = np.full(size, row)
                swaps = {each: model[name] for name, each in program.drawn.items()}
                swaps |= {v: constant(v, columns[name][at]) for name, v in program.given.items()}
                if observed.integrated is not None:
                    with model:
                        u = pm.Normal(f"cbengine_u_{row}")
                    swaps[program.drawn[observed.integrated]] = pt.alloc(u, size)
                swaps[program.y] = constant(program.y, outcomes[at])
                is_censored = censored is not None and censored[row]
                logs = program.derived(log_survival if is_censored else log_density, resized=False)
                # clone_replace would copy the model's variables, and the copies would stay random.
                added = graph_replace(logs, swaps, strict=False)[0]
                pm.Potential(f"cbengine_row_{row}", added, model=model)
            names = [rv.name for rv in self.model.free_RVs]
            fit = sample_again(
                pm.sample, self, seed, nuts_sampler="pymc", var_names=names, model=model
            )
        return read_draws(fit, names=names)

    def _copy(self) -> pm.Model:
        """A model with the data that it was fitted to, whatever has been set since."""
        initial = self.model.rvs_to_initial_values
        graph, _ = fgraph_from_model(without_initial_values(self.model))
        model = model_from_fgraph(graph, mutate_fgraph=True)
        values = {v.name: value for v, value in self.observed.values.items()}
        theirs = set(self.observed.values)
        for data in graph_inputs([*model.basic_RVs, *model.data_vars, *model.potentials]):
            if (
                data.name
                and data.name in values
                and data not in theirs
                and hasattr(data, "set_value")
            ):
                data.set_value(values[data.name])
        for rv, value in initial.items():
            if not isinstance(value, Variable | None):
                model.set_initval(model[rv.name], value)
        return model
