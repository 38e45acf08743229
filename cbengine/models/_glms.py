"""The ready-made generalised linear models, each a prior and the name of a family."""

import math
from dataclasses import dataclass
from typing import Any

from .._base.arrays import Array
from .._base.errors import InputError
from .._inputs.coords import Coords
from .._likelihood.base import Likelihood
from .._likelihood.new_group import NewGroupLikelihood
from ._model import Draw, Model, Posterior


@dataclass(frozen=True, kw_only=True)
class Linear(Model):
    """Linear regression with the conjugate normal–inverse-gamma prior, drawn exactly.

    y ~ Normal(x·coef + intercept, scale), scale² ~ InverseGamma(noise_shape, noise_scale),
    coef ~ Normal(0, coef_scale · scale), intercept ~ Normal(0, intercept_scale · scale).

    Args:
        coef_scale: The prior standard deviation of each coefficient, in units of the noise's.
        intercept_scale: That of the intercept.
        noise_shape: The shape of the prior on the noise's variance.
        noise_scale: Its scale.

    Examples:
        >>> import cbengine as cb
        >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.1, 0.9, 2.2, 2.8]
        >>> cb.fit(cb.models.Linear(), X, y, draws=100).draws
        Trace(4 × 100 draws: coef[1], intercept, scale)
    """

    coef_scale: float = 2.5
    intercept_scale: float = 10.0
    noise_shape: float = 1.0
    noise_scale: float = 0.1

    family = "normal"

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        variance = draw("variance", "inverse_gamma", shape=self.noise_shape, scale=self.noise_scale)
        scale = variance**0.5
        return {
            **normal_coefficients(
                draw, data, self.coef_scale * scale, self.intercept_scale * scale
            ),
            "scale": scale,
        }


@dataclass(frozen=True, kw_only=True)
class SparseLinear(Model):
    """The Bayesian lasso of Fong and Holmes, whose c is `noise_scale`.

    y ~ Normal(x·coef + intercept, scale), scale ~ HalfNormal(noise_scale),
    coef ~ Laplace(0, coef_scale), coef_scale ~ Gamma(1, 1), and a flat prior on the intercept.

    Args:
        noise_scale: The scale of the half-normal prior on the noise's scale.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.SparseLinear(noise_scale=0.02)
        SparseLinear(noise_scale=0.02)
    """

    noise_scale: float = 1.0

    family = "normal"

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        return {
            **_sparse(draw, data),
            "intercept": draw("intercept", "flat"),
            "scale": draw("scale", "half_normal", scale=self.noise_scale),
        }


@dataclass(frozen=True, kw_only=True)
class Ridge(Model):
    """The ridge regression of Fong and Holmes, whose d is `coef_scale`.

    y ~ Normal(x·coef + intercept, scale), scale ~ HalfNormal(noise_scale),
    coef and intercept ~ Normal(0, coef_scale).

    Args:
        coef_scale: The prior standard deviation of each coefficient, and of the intercept.
        noise_scale: The scale of the half-normal prior on the noise's scale.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.Ridge(coef_scale=1)
        Ridge(coef_scale=1.0, noise_scale=1.0)
    """

    coef_scale: float = 5.0
    noise_scale: float = 1.0

    family = "normal"

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        return {
            **normal_coefficients(draw, data, self.coef_scale, self.coef_scale),
            "scale": draw("scale", "half_normal", scale=self.noise_scale),
        }


@dataclass(frozen=True, kw_only=True)
class SparseLogistic(Model):
    """The sparse logistic regression of Fong and Holmes, for two classes.

    y ~ Bernoulli(logit = x·coef + intercept), coef ~ Laplace(0, coef_scale),
    coef_scale ~ Gamma(1, 1), intercept ~ Normal(0, intercept_scale).

    Args:
        intercept_scale: The prior standard deviation of the intercept. `math.inf` gives the paper's
            flat prior, which needs both classes among the training rows to have a posterior.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.SparseLogistic(intercept_scale=5)
        SparseLogistic(intercept_scale=5.0)
    """

    intercept_scale: float = 10.0

    family = "bernoulli"
    _may_be_infinite = ("intercept_scale",)

    def _check(self, data: Posterior) -> None:
        if self.intercept_scale == math.inf and data.y.min() == data.y.max():
            raise InputError(
                "y holds one class alone, so a flat prior on the intercept has no posterior. "
                "Give SparseLogistic a finite intercept_scale."
            )

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        # A sampler may have put a symbol in the place of a finite scale.
        if isinstance(self.intercept_scale, float) and self.intercept_scale == math.inf:
            intercept = draw("intercept", "flat")
        else:
            intercept = draw("intercept", "normal", loc=0.0, scale=self.intercept_scale)
        return {**_sparse(draw, data), "intercept": intercept}


@dataclass(frozen=True, kw_only=True)
class VaryingLinear(Model):
    """The hierarchical model of Fong and Holmes: an intercept and slopes for each group j.

    y ~ Normal(x·coef[j] + intercept[j], scale), coef[j] ~ Normal(coef_mean, coef_scale),
    intercept[j] ~ Normal(intercept_mean, intercept_scale). The means are Normal(0, mean_scale),
    coef_scale and intercept_scale are exponential with mean `spread_scale`, and scale is
    exponential with mean `noise_scale`.

    Args:
        mean_scale: The prior standard deviation of the average group's slopes and intercept.
        spread_scale: The prior mean of their standard deviations between groups.
        noise_scale: The prior mean of the noise's standard deviation.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.VaryingLinear(spread_scale=0.5)
        VaryingLinear(mean_scale=1.0, spread_scale=0.5, noise_scale=1.0)
    """

    mean_scale: float = 1.0
    spread_scale: float = 1.0
    noise_scale: float = 1.0

    family = "normal"
    _grouped = True
    _target_accept = 0.99

    @staticmethod
    def new_group_likelihood() -> Likelihood:
        """The likelihood of a row from a new group, whose slopes and intercept are integrated out.

        Use it with the draws of a fit, and with rows from groups that the fit has not seen. A level
        α needs at least 1/α − 1 such groups. `fit(..., clusters=, method="split")` does all this.

        Returns:
            A normal likelihood for `conformalize(..., method="split", clusters=...)`. Its variance
            is scale² + intercept_scale² + Σ x² coef_scale².

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> rng = np.random.default_rng(0)
            >>> names = ["coef_mean", "coef_scale", "intercept_mean", "intercept_scale", "scale"]
            >>> draws = {name: rng.uniform(0.9, 1.1, 200) for name in names}  # or fitted.draws
            >>> X, y, schools = rng.normal(size=(57, 1)), rng.normal(size=57), np.arange(57) // 3
            >>> likelihood = cb.models.VaryingLinear.new_group_likelihood()
            >>> cb.conformalize(draws, likelihood, X, y, method="split", clusters=schools).min_alpha
            0.05
        """
        return NewGroupLikelihood()

    def _coords(self, columns: Any, groups: Any, classes: Any) -> dict[str, Coords]:
        coords = super()._coords(columns, groups, classes)
        return {**coords, "coef_mean": (columns,), "coef_scale": (columns,)}

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        values: dict[str, Array] = {}
        for name, size in (("coef", data.X.shape[1:]), ("intercept", ())):
            mean = draw(f"{name}_mean", "normal", size, loc=0.0, scale=self.mean_scale)
            spread = draw(f"{name}_scale", "exponential", size, rate=1 / self.spread_scale)
            # Non-centred, which spares the sampler the funnel where the groups are alike.
            offset = draw(f"{name}_offset", "normal", (data.n_groups, *size), loc=0.0, scale=1.0)
            values |= {name: mean + spread * offset, f"{name}_mean": mean, f"{name}_scale": spread}
        return {**values, "scale": draw("scale", "exponential", rate=1 / self.noise_scale)}


@dataclass(frozen=True, kw_only=True)
class StudentT(Model):
    """Regression that withstands outliers.

    y ~ StudentT(df, x·coef + intercept, scale), scale ~ HalfNormal(noise_scale),
    coef ~ Normal(0, coef_scale), intercept ~ Normal(0, intercept_scale), and
    df ~ Gamma(2, rate 0.1) unless `df` fixes it.

    Args:
        df: The degrees of freedom, or None to draw them.
        coef_scale: The prior standard deviation of each coefficient.
        intercept_scale: That of the intercept.
        noise_scale: The scale of the half-normal prior on the noise's scale.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.StudentT(df=4)
        StudentT(df=4.0, coef_scale=2.5, intercept_scale=10.0, noise_scale=1.0)
    """

    df: float | None = None
    coef_scale: float = 2.5
    intercept_scale: float = 10.0
    noise_scale: float = 1.0

    family = "student_t"

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        scale = draw("scale", "half_normal", scale=self.noise_scale)
        # A fixed df is still a draw, so that the likelihood and the samplers have one form.
        df = draw("df", "gamma", shape=2.0, rate=0.1) if self.df is None else 0 * scale + self.df
        linear = normal_coefficients(draw, data, self.coef_scale, self.intercept_scale)
        return {**linear, "scale": scale, "df": df}


@dataclass(frozen=True, kw_only=True)
class Poisson(Model):
    """Regression for counts.

    y ~ Poisson(exp(x·coef + intercept + offset)), coef ~ Normal(0, coef_scale),
    intercept ~ Normal(0, intercept_scale).

    Args:
        coef_scale: The prior standard deviation of each coefficient.
        intercept_scale: That of the intercept.
        offset: The column of X that holds the log of each row's exposure: its name, or its
            position in an array. It has no coefficient, and must not be standardised.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.Poisson(offset="log_days")
        Poisson(coef_scale=1.0, intercept_scale=5.0, offset='log_days')
    """

    coef_scale: float = 1.0
    intercept_scale: float = 5.0
    offset: str | int | None = None

    family = "poisson"

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        return normal_coefficients(draw, data, self.coef_scale, self.intercept_scale)


@dataclass(frozen=True, kw_only=True)
class NegativeBinomial(Model):
    """Regression for counts that vary more than a Poisson's.

    y has mean μ = exp(x·coef + intercept + offset) and variance μ + μ²/concentration, with
    1/√concentration ~ HalfNormal(dispersion_scale), coef ~ Normal(0, coef_scale),
    intercept ~ Normal(0, intercept_scale).

    Args:
        coef_scale: The prior standard deviation of each coefficient.
        intercept_scale: That of the intercept.
        dispersion_scale: The scale of the prior on 1/√concentration, which is 0 for a Poisson.
        offset: The column of X that holds the log of each row's exposure: its name, or its
            position in an array. It has no coefficient, and must not be standardised.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.NegativeBinomial(offset=-1)
        NegativeBinomial(coef_scale=1.0, intercept_scale=5.0, dispersion_scale=1.0, offset=-1)
    """

    coef_scale: float = 1.0
    intercept_scale: float = 5.0
    dispersion_scale: float = 1.0
    offset: str | int | None = None

    family = "negative_binomial"

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        dispersion = draw("dispersion", "half_normal", scale=self.dispersion_scale)
        linear = normal_coefficients(draw, data, self.coef_scale, self.intercept_scale)
        return {**linear, "concentration": dispersion**-2.0}


@dataclass(frozen=True, kw_only=True)
class Softmax(Model):
    """Classification into any number of classes, none of which is a reference.

    y ~ Categorical(softmax(x·coef + intercept)), with a column of coef ~ Normal(0, coef_scale) and
    an intercept ~ Normal(0, intercept_scale) for each class.

    Args:
        coef_scale: The prior standard deviation of each coefficient.
        intercept_scale: That of each intercept.

    Examples:
        >>> import cbengine as cb
        >>> cb.models.Softmax(coef_scale=1)
        Softmax(coef_scale=1.0, intercept_scale=2.5)
    """

    coef_scale: float = 2.5
    intercept_scale: float = 2.5

    family = "categorical"

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        return normal_coefficients(
            draw, data, self.coef_scale, self.intercept_scale, (data.n_classes,)
        )


def normal_coefficients(
    draw: Draw, data: Posterior, coef: Array, intercept: Array, outputs: tuple[int, ...] = ()
) -> dict[str, Array]:
    """The draws "coef" and "intercept", under centred normal priors of these scales."""
    return {
        "coef": draw("coef", "normal", (data.X.shape[1], *outputs), loc=0.0, scale=coef),
        "intercept": draw("intercept", "normal", outputs, loc=0.0, scale=intercept),
    }


def _sparse(draw: Draw, data: Posterior) -> dict[str, Array]:
    spread = draw("coef_scale", "gamma", shape=1.0, rate=1.0)
    coef = draw("coef", "laplace", data.X.shape[1:], loc=0.0, scale=spread)
    return {"coef": coef, "coef_scale": spread}
