"""What a Pyro distribution is in our terms: a family with parameters, or just its outcomes."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pyro.distributions as dist
from torch.distributions import constraints

from cbengine._base.arrays import Array

from .._call import unwrapped
from .._outcomes import VARIES, OutcomeRange

_Parameters = Callable[[Any], dict[str, Array]]


def _located(d: Any) -> dict[str, Array]:
    return {"loc": d.loc, "scale": d.scale}


def _chance(d: Any) -> dict[str, Array]:
    """In the form that it was made from: the other is rounded."""
    return {"probs": d.probs} if "probs" in vars(d) else {"logits": d.logits}


# By exact class: a subclass may have any density.
_FAMILIES: Mapping[type, tuple[str, _Parameters]] = {
    dist.Normal: ("normal", _located),
    dist.Laplace: ("laplace", _located),
    dist.Logistic: ("logistic", _located),
    dist.LogNormal: ("lognormal", _located),
    dist.StudentT: ("student_t", lambda d: {**_located(d), "df": d.df}),
    dist.Cauchy: ("student_t", lambda d: {**_located(d), "df": d.scale.new_ones(())}),
    dist.Gamma: ("gamma", lambda d: {"shape": d.concentration, "rate": d.rate}),
    dist.Exponential: ("exponential", lambda d: {"rate": d.rate}),
    dist.Weibull: ("weibull", lambda d: {"shape": d.concentration, "scale": d.scale}),
    dist.Beta: ("beta", lambda d: {"a": d.concentration1, "b": d.concentration0}),
    dist.Bernoulli: ("bernoulli", _chance),
    dist.Binomial: ("binomial", lambda d: {"trials": d.total_count, **_chance(d)}),
    dist.Categorical: ("categorical", _chance),
    dist.OrderedLogistic: ("categorical", _chance),
    dist.Poisson: ("poisson", lambda d: {"rate": d.rate}),
    dist.NegativeBinomial: (
        "negative_binomial",
        lambda d: {"mean": d.mean, "concentration": d.total_count},
    ),
    dist.GammaPoisson: (
        "negative_binomial",
        lambda d: {"mean": d.mean, "concentration": d.concentration},
    ),
    dist.BetaBinomial: (
        "beta_binomial",
        lambda d: {"a": d.concentration1, "b": d.concentration0, "trials": d.total_count},
    ),
}
_ZERO_INFLATED = (
    dist.ZeroInflatedDistribution,
    dist.ZeroInflatedNegativeBinomial,
    dist.ZeroInflatedPoisson,
)


def family_of(fn: Any) -> tuple[str, _Parameters] | None:
    """The name of its family and the reader of its parameters; None if it is none of ours."""
    if type(fn) not in _ZERO_INFLATED:
        return _FAMILIES.get(type(fn))
    base, read = _FAMILIES.get(type(unwrapped(fn.base_dist)), ("", _located))
    if base not in ("poisson", "negative_binomial"):
        return None
    return f"zero_inflated_{base}", lambda d: {**read(unwrapped(d.base_dist)), "zero": d.gate}


def outcomes_of(fn: Any) -> OutcomeRange | None:
    """Where its outcomes lie, if it says so. A bound that is a tensor is taken to vary."""
    support = fn.support
    while hasattr(support, "base_constraint"):  # that of a mixture's components
        support = support.base_constraint
    if support is None or constraints.is_dependent(support):
        return None
    if isinstance(fn, dist.Categorical):
        return OutcomeRange.labels(fn.param_shape[-1])
    if support is constraints.boolean:
        return OutcomeRange.labels(2)
    bounds = getattr(support, "lower_bound", -math.inf), getattr(support, "upper_bound", math.inf)
    low, high = (float(each) if isinstance(each, int | float) else VARIES for each in bounds)
    outcomes = OutcomeRange(discrete=bool(support.is_discrete)).truncated(low, high)
    if hasattr(fn, "gate") and hasattr(fn, "base_dist"):  # zero-inflated
        return outcomes | OutcomeRange(0, 0, discrete=True, atoms=(0,))
    return outcomes
