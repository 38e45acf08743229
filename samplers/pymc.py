"""NUTS by PyMC, version 5 or 6."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from cbengine import Trace
from cbengine._base.arrays import Array, as_count
from cbengine.models import Model, Posterior

from ._nuts import NutsSampler, no_starting_point

# Each gives a class of distribution, and its parameters under PyMC's names.
_Spelling = tuple[Any, dict[str, Array]]

_PRIORS: Mapping[str, Callable[..., _Spelling]] = {
    "normal": lambda loc, scale: (pm.Normal, {"mu": loc, "sigma": scale}),
    "laplace": lambda loc, scale: (pm.Laplace, {"mu": loc, "b": scale}),
    "half_normal": lambda scale: (pm.HalfNormal, {"sigma": scale}),
    "exponential": lambda rate: (pm.Exponential, {"lam": rate}),
    "gamma": lambda shape, rate: (pm.Gamma, {"alpha": shape, "beta": rate}),
    "inverse_gamma": lambda shape, scale: (pm.InverseGamma, {"alpha": shape, "beta": scale}),
    "flat": lambda: (pm.Flat, {}),
}


def _categorical(y: Array, eta: Array, _: Mapping[str, Array]) -> Array:
    return eta[np.arange(len(y)), y] - pt.logsumexp(eta, axis=1)


def _log_cumulative_hazard(y: Array, eta: Array, values: Mapping[str, Array]) -> Array:
    """That of a Weibull, which is log(−log P(Y ≥ y))."""
    return (np.log(y) - eta) * values["shape"]


def _weibull(y: Array, eta: Array, values: Mapping[str, Array]) -> Array:
    z = _log_cumulative_hazard(y, eta, values)
    return z - pt.exp(z) + pt.log(values["shape"] / y)


def _normal_survival(y: Array, eta: Array, values: Mapping[str, Array]) -> Array:
    return pm.logcdf(pm.Normal.dist(-eta, values["scale"]), -y)


# log f(y), from the linear predictor η and the values of the prior. Labels stay on the logit
# scale, because PyMC's own distributions go through probabilities that round to 0 and 1.
_FAMILIES: Mapping[str, Callable[[Array, Array, Mapping[str, Array]], Array]] = {
    "normal": lambda y, eta, v: pm.logp(pm.Normal.dist(eta, v["scale"]), y),
    "student_t": lambda y, eta, v: pm.logp(pm.StudentT.dist(v["df"], mu=eta, sigma=v["scale"]), y),
    "bernoulli": lambda y, eta, v: -pt.softplus((1.0 - 2 * y) * eta),
    "categorical": _categorical,
    "poisson": lambda y, eta, v: pm.logp(pm.Poisson.dist(pt.exp(eta)), y),
    "negative_binomial": lambda y, eta, v: pm.logp(
        pm.NegativeBinomial.dist(mu=pt.exp(eta), alpha=v["concentration"]), y
    ),
    "weibull": _weibull,
    "lognormal": lambda y, eta, v: pm.logp(pm.LogNormal.dist(eta, v["scale"]), y),
}

# log P(Y ≥ y), for the families whose outcomes may be censored.
_SURVIVAL: Mapping[str, Callable[[Array, Array, Mapping[str, Array]], Array]] = {
    "weibull": lambda y, eta, v: -pt.exp(_log_cumulative_hazard(y, eta, v)),
    "lognormal": lambda y, eta, v: _normal_survival(np.log(y), eta, v),
    "normal": _normal_survival,
}


@dataclass(frozen=True, kw_only=True)
class PyMCSampler(NutsSampler):
    """PyMC's own NUTS, on the CPU.

    Attributes:
        target_accept: The acceptance rate that the step size is tuned to. Raise it against
            divergences. The default is 0.99 for `VaryingLinear`, and else 0.9.
        max_tree_depth: A transition takes at most 2 ** max_tree_depth steps.
        cores: How many chains run at once, each in a process of its own if more than one.

    Examples:
        >>> import cbengine as cb
        >>> from cbengine.samplers.pymc import PyMCSampler
        >>> sampler = PyMCSampler(cores=2)  # for cb.fit(..., sampler=sampler)
        >>> sampler.supports(cb.models.Survival())
        True
    """

    cores: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "cores", as_count(self.cores, "cores"))

    def supports(self, model: Model) -> bool:
        """Whether the model's family is one that this sampler knows.

        Args:
            model: One of `cbengine.models`.

        Returns:
            True for all of them but `Trees`.

        Examples:
            >>> import cbengine as cb
            >>> from cbengine.samplers.pymc import PyMCSampler
            >>> PyMCSampler().supports(cb.models.Trees())
            False
        """
        return model.family in _FAMILIES

    def sample(
        self, posterior: Posterior, *, draws: int, chains: int, warmup: int, seed: int
    ) -> Trace:
        """Run the chains.

        Args:
            posterior: The model and its rows.
            draws: The draws to keep from each chain.
            chains: The number of chains.
            warmup: The transitions that tune each chain first, and are dropped.
            seed: The same seed and machine give the same draws.

        Returns:
            The draws of each value of `posterior.prior`, with the number of divergences.

        Examples:
            The last line takes some seconds to compile.

            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.samplers.pymc import PyMCSampler
            >>> posterior = cb.models.Posterior(cb.models.Poisson(), np.eye(2), np.ones(2))
            >>> settings = {"draws": 100, "chains": 2, "warmup": 100, "seed": 0}
            >>> PyMCSampler().sample(posterior, **settings).n_draws  # doctest: +SKIP
            200
        """
        program, names = _program(posterior)
        tuning = {
            "target_accept": self._acceptance(posterior.model),
            "max_treedepth": self.max_tree_depth,
        }
        try:
            # Overflow is how a trial step far from the posterior is rejected.
            with program, np.errstate(all="ignore"):
                run = pm.sample(
                    draws,
                    tune=warmup,
                    chains=chains,
                    cores=self.cores,
                    random_seed=seed,
                    nuts_sampler="pymc",
                    nuts=tuning,
                    quiet=True,
                    compute_convergence_checks=False,
                )
        except pm.exceptions.SamplingError as error:
            raise no_starting_point(posterior.model) from error
        diverged = run.sample_stats["diverging"].values
        if diverged.shape != (chains, draws):
            raise KeyboardInterrupt  # PyMC swallows Ctrl-C, and returns the draws it has
        values = {name: run.posterior[f"value_{name}"].values for name in names}
        return Trace.from_chains(values, divergences=int(diverged.sum()))


def _program(posterior: Posterior) -> tuple[Any, list[str]]:
    """The PyMC model, and the names of the values that it records."""
    # model=None keeps this model out of any that the caller has open.
    with pm.Model(model=None) as program:
        values = posterior.prior(_draw)
        family, eta = posterior.model.family, posterior.linear_predictor(values)
        logs = _FAMILIES[family](posterior.y, eta, values)
        if posterior.censored is not None:
            logs = pt.where(posterior.censored, _SURVIVAL[family](posterior.y, eta, values), logs)
        pm.Potential("y", logs.sum())
        for name, value in values.items():
            pm.Deterministic(f"value_{name}", value)
    return program, list(values)


def _draw(name: str, distribution: str, size: tuple[int, ...] = (), **parameters: Array) -> Array:
    if 0 in size:
        return pt.zeros(size)
    kind, spelt = _PRIORS[distribution](**parameters)
    return kind(name, shape=size, **spelt)
