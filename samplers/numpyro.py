"""NUTS by NumPyro, compiled once for each model and shape of data."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import log_ndtr
from numpyro.infer import NUTS

from cbengine import InputError, Trace
from cbengine._base import plugins
from cbengine._base.arrays import Array
from cbengine.models import Model, Posterior

from ._nuts import NutsSampler, no_starting_point

_PRIORS: Mapping[str, Callable[..., Any]] = {
    "normal": dist.Normal,
    "laplace": dist.Laplace,
    "half_normal": dist.HalfNormal,
    "exponential": dist.Exponential,
    "gamma": lambda shape, rate: dist.Gamma(shape, rate),
    "inverse_gamma": lambda shape, scale: dist.InverseGamma(shape, scale),
    "flat": lambda: dist.ImproperUniform(dist.constraints.real, (), ()),
}

# Each takes the linear predictor η and the values of the prior.
_FAMILIES: Mapping[str, Callable[[Array, Mapping[str, Array]], Any]] = {
    "normal": lambda eta, v: dist.Normal(eta, v["scale"]),
    "student_t": lambda eta, v: dist.StudentT(v["df"], eta, v["scale"]),
    "bernoulli": lambda eta, v: dist.BernoulliLogits(eta),
    "categorical": lambda eta, v: dist.CategoricalLogits(eta),
    "poisson": lambda eta, v: dist.Poisson(jnp.exp(eta)),
    "negative_binomial": lambda eta, v: dist.NegativeBinomialLogits(
        v["concentration"], eta - jnp.log(v["concentration"])
    ),
}


def _weibull(y: Array, eta: Array, values: Mapping[str, Array]) -> tuple[Array, Array]:
    z = (jnp.log(y) - eta) * values["shape"]
    return z - jnp.exp(z) + jnp.log(values["shape"] / y), -jnp.exp(z)


def _normal(y: Array, eta: Array, values: Mapping[str, Array]) -> tuple[Array, Array]:
    return dist.Normal(eta, values["scale"]).log_prob(y), log_ndtr((eta - y) / values["scale"])


def _lognormal(y: Array, eta: Array, values: Mapping[str, Array]) -> tuple[Array, Array]:
    log_density, log_survival = _normal(jnp.log(y), eta, values)
    return log_density - jnp.log(y), log_survival


# The families whose outcomes may be censored. Each gives log f(y) and log P(Y ≥ y).
_TIMES = {"weibull": _weibull, "lognormal": _lognormal, "normal": _normal}

# NumPyro traces a model through one stack of handlers for the whole process.
TRACING = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class NumPyroSampler(NutsSampler):
    """NumPyro's NUTS, in float64, with no change to JAX's settings.

    Attributes:
        target_accept: The acceptance rate that the step size is tuned to. Raise it against
            divergences. The default is 0.99 for `VaryingLinear`, and else 0.9.
        max_tree_depth: A transition takes at most 2 ** max_tree_depth steps.
        dense_mass: Adapt to the posterior's correlations. Faster with up to a few dozen
            correlated covariates, given a warm-up of about 1,000.
        device: "cpu", where the chains run in turn, or a GPU such as "cuda" or "cuda:1", where
            they run side by side.

    Examples:
        >>> import cbengine as cb
        >>> from cbengine.samplers.numpyro import NumPyroSampler
        >>> sampler = NumPyroSampler(target_accept=0.95)  # for cb.fit(..., sampler=sampler)
        >>> sampler.supports(cb.models.Survival())
        True
    """

    dense_mass: bool = False
    device: str = "cpu"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.device, str):
            raise InputError(f"device is {self.device!r}. Give 'cpu', 'cuda' or one like 'cuda:1'.")

    def supports(self, model: Model) -> bool:
        """Whether the model's family is one that this sampler knows.

        Args:
            model: One of `cbengine.models`.

        Returns:
            True for all of them but `Trees`.

        Examples:
            >>> import cbengine as cb
            >>> from cbengine.samplers.numpyro import NumPyroSampler
            >>> NumPyroSampler().supports(cb.models.Trees())
            False
        """
        return model.family in _FAMILIES or model.family in _TIMES

    def sample(
        self, posterior: Posterior, *, draws: int, chains: int, warmup: int, seed: int
    ) -> Trace:
        """Run the chains. Data of a shape that this model has met before compile nothing.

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
            >>> from cbengine.samplers.numpyro import NumPyroSampler
            >>> posterior = cb.models.Posterior(cb.models.Poisson(), np.eye(2), np.ones(2))
            >>> settings = {"draws": 100, "chains": 2, "warmup": 100, "seed": 0}
            >>> NumPyroSampler().sample(posterior, **settings).n_draws  # doctest: +SKIP
            200
        """
        device = plugins.load("backend", "jax")(self.device).device
        # The priors' scales go in as data, so that trying other values compiles nothing either.
        fields = {name: getattr(posterior.model, name) for name in posterior.model._prior_fields()}
        scales = {name: value for name, value in fields.items() if value != math.inf}
        settings = _RunSettings(
            self,
            dataclasses.replace(posterior.model, **dict.fromkeys(scales, 1.0)),
            posterior.n_groups,
            posterior.n_classes,
            draws,
            warmup,
            side_by_side=device.platform != "cpu",
        )
        seeds = np.random.SeedSequence(seed).generate_state(2 * chains).reshape(chains, 2)
        rows = (posterior.X, posterior.y, posterior.groups, posterior.offset, posterior.censored)
        with jax.enable_x64(True), jax.default_device(device):
            # Copies: JAX remembers an array that a float32 program has seen as float32.
            inputs = jax.device_put(jax.tree.map(np.array, (seeds, scales, *rows)), device)
            with TRACING:
                outputs = _run(settings, *inputs)
            values, diverged, started = jax.device_get(outputs)
        if not started.all():
            raise no_starting_point(posterior.model)
        return Trace.from_chains(values, divergences=int(diverged.sum()))


@dataclass(frozen=True)
class _RunSettings:
    """Everything but the arrays: runs with equal settings share one compiled program."""

    sampler: NumPyroSampler
    model: Model
    n_groups: int
    n_classes: int
    draws: int
    warmup: int
    side_by_side: bool


@functools.partial(jax.jit, static_argnums=0)
def _run(
    settings: _RunSettings,
    seeds: Array,
    scales: Array,
    X: Array,
    y: Array,
    groups: Array,
    offset: Array = None,
    censored: Array = None,
) -> Any:
    """Values (chain, draw, ...), divergences (chain, draw) and whether each chain could start.

    NumPyro's own driver, `MCMC`, compiles parts of its loop anew at each run.
    """
    model = dataclasses.replace(settings.model)
    vars(model).update(scales)
    posterior = Posterior(
        model, X, y, groups, settings.n_groups, settings.n_classes, offset, censored
    )

    def chain(seed: Array) -> Any:
        kernel = NUTS(
            functools.partial(_program, posterior),
            target_accept_prob=settings.sampler._acceptance(settings.model),
            max_tree_depth=settings.sampler.max_tree_depth,
            dense_mass=settings.sampler.dense_mass,
        )

        def step(state: Any, _: None) -> Any:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.diverging)

        def values(position: Mapping[str, Array]) -> dict[str, Array]:
            drawn = kernel.postprocess_fn((), {})(position)
            return posterior.prior(lambda name, _, size=(), **__: drawn.get(name, jnp.zeros(size)))

        key = jax.random.wrap_key_data(seed, impl="threefry2x32")
        start = kernel.init(key, settings.warmup, None, (), {})
        _, path = jax.lax.scan(step, start, length=settings.warmup + settings.draws)
        positions, diverged = jax.tree.map(lambda each: each[settings.warmup :], path)
        return jax.vmap(values)(positions), diverged, jnp.isfinite(start.potential_energy)

    return jax.vmap(chain)(seeds) if settings.side_by_side else jax.lax.map(chain, seeds)


def _program(posterior: Posterior) -> None:
    values = posterior.prior(_draw)
    family, eta, censored = (
        posterior.model.family,
        posterior.linear_predictor(values),
        posterior.censored,
    )
    if censored is None and family in _FAMILIES:
        numpyro.sample("y", _FAMILIES[family](eta, values), obs=posterior.y)
        return
    logs, log_survival = _TIMES[family](posterior.y, eta, values)
    numpyro.factor("y", logs if censored is None else jnp.where(censored, log_survival, logs))


def _draw(name: str, distribution: str, size: tuple[int, ...] = (), **parameters: Array) -> Array:
    if 0 in size:
        return jnp.zeros(size)
    return numpyro.sample(name, _PRIORS[distribution](**parameters).expand(size))
