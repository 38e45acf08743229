"""What a sampler is asked for, what it must offer, and the check that its draws all pass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

import numpy as np

from ._arrays import Array, Host
from ._trace import Trace

if TYPE_CHECKING:
    from .models import Model

Draw: TypeAlias = Callable[..., Array]
"""draw(name, distribution, size=(), **parameters): a random variable, in the sampler's terms."""

_R_HAT_LIMIT = 1.05


@dataclass(frozen=True, eq=False)
class Posterior:
    """A model with its training rows, checked and coded as numbers: what a sampler draws from.

    Attributes:
        model: The model. `model.family` names the distribution of y.
        X: (n, d) covariates, in float64.
        y: (n,) outcomes in float64, or for labels their integer positions among the classes.
        groups: (n,) integers below `n_groups`, or None if the model has no group parameters.
        n_groups: J, or 0 if the model has no group parameters.
        n_classes: K, or 0 if the outcomes are not labels.
    """

    model: "Model"
    X: Host
    y: Host
    groups: Host | None = None
    n_groups: int = 0
    n_classes: int = 0

    def prior(self, draw: Draw) -> dict[str, Array]:
        """Run the model's prior, and return the values that the trace must hold, by name.

        `draw(name, distribution, size=(), **parameters)` is called once for each random variable,
        and returns it as an array of shape `size`. The distributions are normal(loc, scale),
        laplace(loc, scale), half_normal(scale), exponential(rate), gamma(shape, rate),
        inverse_gamma(shape, scale) and flat(). Only arithmetic is done on what `draw` returns, so
        it may be a NumPy array, a JAX tracer or a symbolic variable.
        """
        return self.model._prior(draw, self)

    def linear_predictor(self, values: Mapping[str, Array]) -> Array:
        """(n,) x·coef + intercept under the result of `prior`; (n, K) for a categorical model."""
        coef, intercept = values["coef"], values["intercept"]
        if self.groups is None:
            return self.X @ coef + intercept
        return (coef[self.groups] * self.X).sum(axis=1) + intercept[self.groups]


@runtime_checkable
class Sampler(Protocol):
    """Draws from the posterior of a model in `cbengine.models`.

    A class that is registered in the entry-point group `cbengine.samplers`, and can be called with
    no arguments, is found by `cbengine.fit` under its name.
    """

    def supports(self, model: "Model") -> bool:
        """Whether this sampler can fit the model."""

    def sample(
        self, posterior: Posterior, *, draws: int, chains: int, warmup: int, seed: int
    ) -> Trace:
        """`draws` draws a chain of each value of `posterior.prior`; the same for the same seed."""


def chain_faults(trace: Trace) -> list[str]:
    """The signs that the chains do not represent the posterior, each as a phrase."""
    faults = []
    if trace.divergences:
        faults.append(f"{trace.divergences} of {trace.n_draws} transitions diverged")
    if trace.log_weights is not None:
        return faults
    # Rank-normalised R-hat scatters by about 1/length even for independent draws.
    limit = max(_R_HAT_LIMIT, 1 + 10 * trace.chains / trace.n_draws)
    worst = {
        name: float(np.nanmax(figures))
        for name, figures in trace.r_hat().items()
        if not np.isnan(figures).all()
    }
    if worst and max(worst.values()) > limit:
        name = max(worst, key=worst.__getitem__)
        faults.append(f"R-hat of {name!r} is {worst[name]:.2f}, above {limit:.2f}")
    return faults
