"""Sampling a NumPyro model again, on the training rows with one more."""

import contextlib
import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs

from cbengine import Trace
from cbengine._base.arrays import to_numpy

from ...readers import read_draws
from .._call import ModelCall
from .._covariates import Covariates
from .censoring import Recensor
from .program import precision

_WARMUP = 1000


@dataclass(frozen=True, eq=False)
class NumPyroRefit:
    """The `refit` of a predictor from a NumPyro model.

    Attributes:
        call: The model and its arguments.
        covariates: Its per-row inputs.
        kernel: The kernel of the user's run, or None for NUTS with its defaults.
        settings: The arguments of `MCMC`.
        gibbs: Whether the model has discrete variables to sample.
        use_float64: Whether the user runs JAX in float64.
        terms: The sites in which the model has the likelihood of its censored rows, if any.
    """

    call: ModelCall
    covariates: Covariates
    kernel: Any
    settings: Mapping[str, Any]
    gibbs: bool
    use_float64: bool
    terms: tuple[str, ...] = ()

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # Release 0.1.0 called use_float64 "wide".
        vars(self).update({"use_float64": state.get("wide"), **state})

    @classmethod
    def of(
        cls, call: ModelCall, covariates: Covariates, trace: Trace, mcmc: MCMC | None, gibbs: bool
    ) -> "NumPyroRefit":
        """A refit with the kernel and the lengths of the user's run, as far as they are known."""
        settings = {
            "num_warmup": _WARMUP if mcmc is None else mcmc.num_warmup,
            "num_samples": trace.n_draws // trace.chains if mcmc is None else mcmc.num_samples,
            "num_chains": trace.chains,
            "thinning": 1 if mcmc is None else mcmc.thinning,
            "chain_method": "sequential" if mcmc is None else mcmc.chain_method,
        }
        kernel = getattr(mcmc, "sampler", None)
        if call.outcome is None or call.params or not _samples(kernel, call.model):
            kernel = None
        return cls(call, covariates, kernel, settings, gibbs, bool(jax.config.jax_enable_x64))

    def __call__(self, X: Any, y: Any, groups: Any, seed: int, censored: Any = None) -> Trace:
        """Draws given these rows. The model knows a row's group from X."""
        call, outcomes = self.call, to_numpy(y).astype(np.float64)
        arguments = call.arguments(self.covariates.columns(X), outcomes)
        # A kernel keeps the data of its last run, so the user's is copied.
        kernel = copy.deepcopy(self.kernel)
        if kernel is None:
            model = handlers.substitute(call.model, dict(call.params))
            kernel = NUTS(handlers.condition(model, {call.site: call.value(outcomes)}))
            kernel = DiscreteHMCGibbs(kernel) if self.gibbs else kernel
        mcmc = MCMC(kernel, progress_bar=False, **self.settings)
        censoring: Any = contextlib.nullcontext()
        if censored is not None:
            flags = to_numpy(censored).reshape(len(outcomes), *call.tail)
            censoring = Recensor(call.site, flags, self.terms)
        with precision(self.use_float64), handlers.block(), censoring:
            key = jax.random.key(np.random.SeedSequence(seed).generate_state(1)[0] >> 1)
            mcmc.run(key, **arguments)
            return read_draws(mcmc)


def _samples(kernel: Any, model: Any) -> bool:
    """Whether the kernel's model is this one, perhaps under handlers such as `reparam`."""
    sampled = getattr(kernel, "model", None)
    while sampled is not None and sampled != model:
        inner = getattr(sampled, "args", ())[:1]  # Gibbs kernels wrap it in a partial.
        sampled = sampled.fn if isinstance(sampled, handlers.Messenger) else next(iter(inner), None)
    return sampled is not None
