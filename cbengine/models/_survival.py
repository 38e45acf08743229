"""The ready-made model for times to an event."""

from dataclasses import dataclass

from .._base.arrays import Array
from .._base.errors import unknown
from ._glms import normal_coefficients
from ._model import Draw, Model, Posterior


@dataclass(frozen=True, kw_only=True)
class Survival(Model):
    """The accelerated failure time model, for positive times that may be right-censored.

    log y = x·coef + intercept + scale·ε, with coef ~ Normal(0, coef_scale),
    intercept ~ Normal(0, intercept_scale) and scale ~ HalfNormal(noise_scale). Give `fit` the times
    as they are, and the flags as `censored=`.

    Args:
        family: "weibull", for which exp ε is exponential and the draws hold "shape" = 1/scale; or
            "lognormal", for which ε is standard normal.
        coef_scale: The prior standard deviation of each coefficient.
        intercept_scale: That of the intercept.
        noise_scale: The scale of the half-normal prior on the noise's scale.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.Survival(family="lognormal")
        Survival(family='lognormal', coef_scale=2.5, intercept_scale=10.0, noise_scale=2.0)
    """

    family: str = "weibull"  # type: ignore[misc]
    coef_scale: float = 2.5
    intercept_scale: float = 10.0
    noise_scale: float = 2.0

    def __post_init__(self) -> None:
        families = ("weibull", "lognormal")
        if not isinstance(self.family, str) or self.family not in families:
            raise unknown("family of Survival", self.family, families)
        super().__post_init__()

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        scale = draw("scale", "half_normal", scale=self.noise_scale)
        noise = {"shape": 1 / scale} if self.family == "weibull" else {"scale": scale}
        return {**normal_coefficients(draw, data, self.coef_scale, self.intercept_scale), **noise}
