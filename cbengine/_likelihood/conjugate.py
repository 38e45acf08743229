"""The likelihood of the conjugate linear model, which carries its prior for `method="exact"`."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Host
from .glm import GLM, glm


@dataclass(frozen=True)
class ConjugatePrior:
    """The normal–inverse-gamma prior of `models.Linear`, for y − `y_centre` on X − `x_centre`.

    `coef_scale` and `x_centre` are each one number, or one for each column.
    """

    coef_scale: float | tuple[float, ...]
    intercept_scale: float
    noise_shape: float
    noise_scale: float
    x_centre: float | tuple[float, ...] = 0.0
    y_centre: float = 0.0

    def __post_init__(self) -> None:
        positive = np.hstack(dataclasses.astuple(self)[:4])
        if not (np.isfinite(np.hstack(dataclasses.astuple(self))).all() and (positive > 0).all()):
            raise ValueError("a conjugate prior needs finite centres, and positive, finite scales")


class ConjugateLikelihood(GLM):
    """The normal glm of `models.Linear`, with the prior from which its exact sets follow."""

    def __init__(self, prior: ConjugatePrior) -> None:
        vars(self).update(vars(glm("normal", coef="coef", intercept="intercept", scale="scale")))
        self.prior = prior

    def in_units(
        self, x_mean: Host, x_scale: Host, y_mean: float, y_scale: float
    ) -> "ConjugateLikelihood":
        """The same model for the covariates `x_mean + x_scale · x`, and outcomes likewise.

        Every prior scale is a multiple of the noise's, so only that one takes up `y_scale`.
        """
        prior = dataclasses.replace(
            self.prior,
            coef_scale=tuple((np.asarray(self.prior.coef_scale) / x_scale).tolist()),
            noise_scale=float(self.prior.noise_scale * y_scale**2),
            x_centre=tuple((x_mean + x_scale * np.asarray(self.prior.x_centre)).tolist()),
            y_centre=float(y_mean + y_scale * self.prior.y_centre),
        )
        return ConjugateLikelihood(prior)
