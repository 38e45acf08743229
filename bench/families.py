"""Each family as SciPy has it, for simulating workloads and for the oracle."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from . import distributions
from .distributions import BetaBinomial, CensoredNormal, TruncatedNormal, WithZeros
from .job import Host

_STEP = 1e-5


class Family(NamedTuple):
    """A distribution of the linear predictor η, and the true values that workloads simulate from.

    Attributes:
        distribution: (η, **parameters) -> a frozen SciPy distribution.
        drawn, constants: The other parameters: those that are estimated, and those that are known.
        signal: The standard deviation of η over the rows.
    """

    distribution: Callable[..., Any]
    drawn: Mapping[str, float] = {}
    constants: Mapping[str, Any] = {}
    intercept: float = 0.0
    signal: float = 1.0


class _Softmax(NamedTuple):
    """The categorical distribution, with the K logits on the last axis."""

    logits: Host

    def logpmf(self, y: Host) -> Any:
        logs = special.log_softmax(self.logits, axis=-1)
        return sum(np.where(y == label, logs[..., label], 0) for label in range(logs.shape[-1]))

    def rvs(self, random_state: np.random.Generator) -> Any:
        return np.argmax(self.logits + random_state.gumbel(size=self.logits.shape), axis=-1)


def _beta(eta: Host, precision: Host) -> Any:
    return stats.beta(special.expit(eta) * precision, special.expit(-eta) * precision)


def _negative_binomial(eta: Host, concentration: Host) -> Any:
    return stats.nbinom(concentration, concentration / (concentration + np.exp(eta)))


FAMILIES = {
    "normal": Family(lambda eta, scale: stats.norm(eta, scale), {"scale": 1}),
    "student_t": Family(lambda eta, scale, df: stats.t(df, eta, scale), {"scale": 1, "df": 4}),
    "laplace": Family(lambda eta, scale: stats.laplace(eta, scale), {"scale": 1}),
    "logistic": Family(lambda eta, scale: stats.logistic(eta, scale), {"scale": 1}),
    "lognormal": Family(
        lambda eta, scale: stats.lognorm(scale, 0, np.exp(eta)), {"scale": 0.5}, signal=0.5
    ),
    "gamma": Family(
        lambda eta, shape: stats.gamma(shape, 0, np.exp(eta) / shape), {"shape": 4}, signal=0.5
    ),
    "exponential": Family(lambda eta: stats.expon(0, np.exp(eta)), signal=0.5),
    "weibull": Family(
        lambda eta, shape: stats.weibull_min(shape, 0, np.exp(eta)), {"shape": 2}, signal=0.5
    ),
    "beta": Family(_beta, {"precision": 20}, signal=0.5),
    "poisson": Family(lambda eta: stats.poisson(np.exp(eta)), intercept=2, signal=0.5),
    "negative_binomial": Family(_negative_binomial, {"concentration": 5}, intercept=2, signal=0.5),
    "binomial": Family(
        lambda eta, trials: stats.binom(trials, special.expit(eta)), constants={"trials": 20}
    ),
    "bernoulli": Family(lambda eta: stats.bernoulli(special.expit(eta))),
    "categorical": Family(_Softmax),
}
"""Those that the baseline has too."""


def _with_zeros(name: str, has_hurdle: bool) -> Family:
    base = FAMILIES[name]

    def distribution(eta: Host, zero: Host, **others: Host) -> WithZeros:
        return WithZeros(base.distribution(eta, **others), zero, has_hurdle)

    return base._replace(distribution=distribution, drawn={**base.drawn, "zero": 0.2})


def _beta_binomial(eta: Host, trials: int, precision: Host) -> BetaBinomial:
    return BetaBinomial(trials, special.expit(eta) * precision, special.expit(-eta) * precision)


def _bounded(kind: Callable[..., Any]) -> Family:
    return Family(
        lambda eta, scale, bounds: kind(eta, scale, *bounds),
        {"scale": 1},
        {"bounds": (-1.5, np.inf)},
    )


MORE_FAMILIES = {
    "zero_inflated_poisson": _with_zeros("poisson", False),
    "hurdle_poisson": _with_zeros("poisson", True),
    "zero_inflated_negative_binomial": _with_zeros("negative_binomial", False),
    "hurdle_negative_binomial": _with_zeros("negative_binomial", True),
    "beta_binomial": Family(_beta_binomial, {"precision": 20}, {"trials": 20}),
    "censored_normal": _bounded(CensoredNormal),
    "truncated_normal": _bounded(TruncatedNormal),
}
ALL_FAMILIES = FAMILIES | MORE_FAMILIES
COUNT_FAMILIES = tuple(name for name in ALL_FAMILIES if name.endswith(("poisson", "binomial")))
LABELS = 3


def log_density(family: str, y: Host, eta: Host, side: int = 0, **parameters: Any) -> Host:
    """log f(y | η, parameters) in float64, or the log of one `side`'s tail. All broadcast."""
    distribution = ALL_FAMILIES[family].distribution(eta, **parameters)
    with np.errstate(divide="ignore", invalid="ignore"):
        if side:
            return distributions.log_tail(distribution, y, side)
        return distributions.log_density(distribution, y)


def simulate(name: str, n: int, m: int, d: int, T: int) -> tuple[dict[str, Host], Host, Host]:
    """Draws, and X and y of n training rows followed by m new ones.

    The draws come from the normal approximation to the posterior, under a flat prior on the
    coefficients and on the logs of the other parameters. Its covariance is the inverse of the
    summed outer products of the rows' gradients, which also gives the steps to the mode.
    """
    family, random = ALL_FAMILIES[name], np.random.default_rng([n, d])
    X = random.standard_normal((n + m, d))
    design = np.column_stack([np.ones(n + m), X])
    predictors = LABELS - 1 if name == "categorical" else 1
    slopes = random.standard_normal((d, predictors))
    slopes *= family.signal / np.linalg.norm(slopes, axis=0)
    coefficients = np.vstack([np.full(predictors, family.intercept), slopes])

    def unpack(theta: Host) -> tuple[Host, dict[str, Host]]:
        """The (..., 1 + d) or (..., 1 + d, K) coefficients, and the other parameters."""
        linear, logs = np.split(theta, [coefficients.size], axis=-1)
        if name == "categorical":
            linear = np.insert(linear.reshape(*theta.shape[:-1], 1 + d, -1), 0, 0, axis=-1)
        return linear, {key: np.exp(logs[..., i]) for i, key in enumerate(family.drawn)}

    def log_likelihoods(theta: Host) -> Host:
        linear, others = unpack(theta)
        return log_density(name, y[:n], design[:n] @ linear, 0, **others, **family.constants)

    theta = np.append(coefficients, np.log(list(family.drawn.values())))
    linear, others = unpack(theta)
    y = family.distribution(design @ linear, **others, **family.constants).rvs(random_state=random)
    for _ in range(6):
        steps = _STEP * np.eye(len(theta))
        rises = [log_likelihoods(theta + step) - log_likelihoods(theta - step) for step in steps]
        gradients = np.array(rises) / (2 * _STEP)
        covariance = np.linalg.inv(gradients @ gradients.T)
        theta = theta + covariance @ gradients.sum(axis=1)
    linear, others = unpack(random.multivariate_normal(theta, covariance, T, method="cholesky"))
    return {"coef": linear[:, 1:].copy(), "intercept": linear[:, 0].copy(), **others}, X, y
