"""What a sampler must offer."""

from typing import Protocol, runtime_checkable

from .._inputs.trace import Trace
from ._model import Model, Posterior


@runtime_checkable
class Sampler(Protocol):
    """Draws from the posterior of a model in `cbengine.models`.

    A class that is registered in the entry-point group `cbengine.samplers`, and can be called with
    no arguments, is found by `cbengine.fit` under its name. It is given censored rows only if it
    has the attribute `supports_censoring = True`, which says that it heeds `posterior.censored`.

    Examples:
        >>> import cbengine as cb
        >>> from cbengine.samplers.conjugate import ConjugateSampler
        >>> isinstance(ConjugateSampler(), cb.Sampler)
        True
    """

    def supports(self, model: Model) -> bool:
        """Whether this sampler can fit the model.

        Args:
            model: One of `cbengine.models`, whose `family` names the distribution of y.

        Returns:
            True if `sample` draws from this model's posterior.

        Examples:
            >>> import cbengine as cb
            >>> from cbengine.samplers.conjugate import ConjugateSampler
            >>> ConjugateSampler().supports(cb.models.Poisson())
            False
        """

    def sample(
        self, posterior: Posterior, *, draws: int, chains: int, warmup: int, seed: int
    ) -> Trace:
        """Draw from a posterior. The same seed gives the same draws.

        If it also takes `report`, a function of (done, total), `fit(progress=...)` passes one.

        Args:
            posterior: The model and its rows. Its `linear_predictor` includes any offset.
            draws: The draws to keep from each chain.
            chains: The number of chains.
            warmup: The transitions that tune each chain first, and are dropped.
            seed: A whole number that is not negative.

        Returns:
            The draws of each value of `posterior.prior`.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.samplers.conjugate import ConjugateSampler
            >>> posterior = cb.models.Posterior(cb.models.Linear(), np.eye(2), np.zeros(2))
            >>> ConjugateSampler().sample(posterior, draws=50, chains=2, warmup=0, seed=0)
            Trace(2 × 50 draws: coef[2], intercept, scale)
        """
