"""Exact draws for the normal–inverse-gamma linear model, in NumPy alone."""

from dataclasses import dataclass

import numpy as np

from cbengine import InputError, Trace
from cbengine.models import Linear, Model, Posterior


@dataclass(frozen=True)
class ConjugateSampler:
    """Independent draws from the posterior of `models.Linear`, for any n and d.

    Examples:
        >>> import cbengine as cb
        >>> from cbengine.samplers.conjugate import ConjugateSampler
        >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.1, 0.9, 2.2, 2.8]
        >>> cb.fit(cb.models.Linear(), X, y, sampler=ConjugateSampler(), draws=50).draws.n_draws
        200
    """

    def supports(self, model: Model) -> bool:
        """Whether the model is `models.Linear`.

        Args:
            model: Any model.

        Returns:
            True if this sampler can fit it.

        Examples:
            >>> import cbengine as cb
            >>> from cbengine.samplers.conjugate import ConjugateSampler
            >>> ConjugateSampler().supports(cb.models.Ridge())
            False
        """
        return type(model) is Linear

    def sample(
        self, posterior: Posterior, *, draws: int, chains: int, warmup: int, seed: int
    ) -> Trace:
        """`chains · draws` independent draws, which need no warm-up.

        Scale the columns of [X, 1] by their prior scales, to A = U S Vᵀ. The weights β of those
        columns have the prior Normal(0, σ² I), and the posterior

            σ² ~ InverseGamma(a + n/2, b + (‖y − Aμ‖² + ‖μ‖²)/2),   μ = V S (I + S²)⁻¹ Uᵀ y,
            β ~ Normal(μ, σ² (I + AᵀA)⁻¹).

        The thin SVD never squares A's condition number, and holds no d × d matrix when d > n.

        Args:
            posterior: A `Linear` model with its training rows.
            draws: The draws in each chain.
            chains: The number of chains.
            warmup: Not used.
            seed: The same seed gives the same draws.

        Returns:
            The draws "coef", "intercept" and "scale".

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.samplers.conjugate import ConjugateSampler
            >>> posterior = cb.models.Posterior(cb.models.Linear(), np.eye(3), np.arange(3.0))
            >>> trace = ConjugateSampler().sample(posterior, draws=5, chains=2, warmup=0, seed=0)
            >>> trace["coef"].shape
            (10, 3)
        """
        model, y = posterior.model, posterior.y
        if not isinstance(model, Linear):
            raise InputError(
                f"The conjugate sampler fits Linear alone, not {type(model).__name__}. "
                "Use 'numpyro' or 'pymc'."
            )
        n, d = posterior.X.shape
        scales = np.append(np.full(d, model.coef_scale), model.intercept_scale)
        A = np.column_stack([posterior.X, np.ones(n)]) * scales
        U, S, Vt = np.linalg.svd(A, full_matrices=False)
        shrink = 1 / np.hypot(1, S)
        mean = (S * shrink * shrink * (y @ U)) @ Vt
        squares = np.sum((y - A @ mean) ** 2) + np.sum(mean**2)

        rng, total = np.random.default_rng(seed), chains * draws
        precision = rng.gamma(model.noise_shape + n / 2, size=total)
        scale = np.sqrt((model.noise_scale + squares / 2) / precision)
        # Shrink standard normals along V. The directions that no row sees keep their prior.
        noise = rng.standard_normal((total, d + 1))
        seen = noise @ Vt.T
        unseen = noise - seen @ Vt if n <= d else 0.0
        weights = (mean + scale[:, None] * ((seen * shrink) @ Vt + unseen)) * scales
        values = {"coef": weights[:, :d], "intercept": weights[:, d], "scale": scale}
        return Trace(values, chains=chains, divergences=0)
