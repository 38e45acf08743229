"""What a NumPyro distribution is in our terms: a family with parameters, or just its outcomes."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import logsumexp
from numpyro.distributions import constraints

from cbengine._base.arrays import Array

from .._call import unwrapped
from .._outcomes import VARIES, OutcomeRange

_Parameters = Callable[[Any], dict[str, Array]]
_ENDS = ("lower_bound", -math.inf), ("upper_bound", math.inf)


def _located(d: Any) -> dict[str, Array]:
    return {"loc": d.loc, "scale": d.scale}


def _shapes(d: Any) -> dict[str, Array]:
    return {"a": d.concentration1, "b": d.concentration0}


def _gamma_poisson(d: Any) -> dict[str, Array]:
    return {"mean": d.concentration / d.rate, "concentration": d.concentration}


# By exact class: a subclass may have any density, and a LogNormal's base is a Normal.
_FAMILIES: Mapping[type, tuple[str, _Parameters]] = {
    dist.Normal: ("normal", _located),
    dist.Laplace: ("laplace", _located),
    dist.Logistic: ("logistic", _located),
    dist.LogNormal: ("lognormal", _located),
    dist.StudentT: ("student_t", lambda d: {**_located(d), "df": d.df}),
    dist.Cauchy: ("student_t", lambda d: {**_located(d), "df": 1.0}),
    dist.Gamma: ("gamma", lambda d: {"shape": d.concentration, "rate": d.rate}),
    dist.Exponential: ("exponential", lambda d: {"rate": d.rate}),
    dist.Weibull: ("weibull", lambda d: {"shape": d.concentration, "scale": d.scale}),
    dist.Beta: ("beta", _shapes),
    dist.BetaProportion: ("beta", _shapes),
    dist.BernoulliLogits: ("bernoulli", lambda d: {"logits": d.logits}),
    dist.BernoulliProbs: ("bernoulli", lambda d: {"probs": d.probs}),
    dist.BinomialLogits: ("binomial", lambda d: {"trials": d.total_count, "logits": d.logits}),
    dist.BinomialProbs: ("binomial", lambda d: {"trials": d.total_count, "probs": d.probs}),
    dist.CategoricalLogits: ("categorical", lambda d: {"logits": d.logits}),
    dist.CategoricalProbs: ("categorical", lambda d: {"probs": d.probs}),
    dist.OrderedLogistic: ("categorical", lambda d: {"probs": d.probs}),
    dist.Poisson: ("poisson", lambda d: {"rate": d.rate}),
    dist.GammaPoisson: ("negative_binomial", _gamma_poisson),
    dist.NegativeBinomial2: ("negative_binomial", _gamma_poisson),
    dist.NegativeBinomialProbs: ("negative_binomial", _gamma_poisson),
    dist.NegativeBinomialLogits: ("negative_binomial", _gamma_poisson),
    # The counts of a HurdleNegativeBinomial2, in the releases that have one.
    getattr(dist.conjugate, "_HurdleNegativeBinomial2", dist.NegativeBinomial2): (
        "negative_binomial",
        _gamma_poisson,
    ),
    dist.BetaBinomial: ("beta_binomial", lambda d: {**_shapes(d), "trials": d.total_count}),
}
# By name, since older releases lack some. Each wraps a `base_dist`.
_WRAPPERS = {
    "zero_inflated": "ZeroInflatedLogits ZeroInflatedPoisson ZeroInflatedProbs",
    "hurdle": "HurdleLogits HurdlePoisson HurdleProbs",
    "censored": "LeftCensoredDistribution RightCensoredDistribution",
    "truncated": "LeftTruncatedDistribution RightTruncatedDistribution "
    "TwoSidedTruncatedDistribution",
}
_WRAPPER_OF = {name: kind for kind, names in _WRAPPERS.items() for name in names.split()}


def _wrapper(fn: Any) -> str | None:
    """What a distribution of NumPyro's own does to its base, if it is one of the `_WRAPPERS`."""
    is_own = type(fn).__module__.startswith("numpyro.")
    return _WRAPPER_OF.get(type(fn).__name__) if is_own else None


def family_of(fn: Any) -> tuple[str, _Parameters] | None:
    """The name of its family and the reader of its parameters; None if it is none of ours."""
    kind = _wrapper(fn)
    if kind is None:
        return _FAMILIES.get(type(fn))
    base, read = _FAMILIES.get(type(unwrapped(fn.base_dist)), ("", _located))
    if kind in ("censored", "truncated"):
        return (
            (f"{kind}_normal", lambda d: read(unwrapped(d.base_dist))) if base == "normal" else None
        )
    if base not in ("poisson", "negative_binomial"):
        return None
    return f"{kind}_{base}", lambda d: {**read(unwrapped(d.base_dist)), "zero": d.gate}


def truncation_of(fn: Any) -> tuple[float, float]:
    """The bounds of a truncated distribution. One that is a tracer is taken to vary."""
    return _number(getattr(fn, "low", -math.inf)), _number(getattr(fn, "high", math.inf))


def log_cdf_of(fn: Any, value: Array) -> Array:
    """log P(Y ≤ value), in the library's most exact form. A mixture's upper tail is kept too."""
    fn = unwrapped(fn)
    if isinstance(fn, dist.MixtureSameFamily | dist.MixtureGeneral):
        if isinstance(fn, dist.MixtureSameFamily):
            parts = log_cdf_of(fn.component_distribution, value[..., None])
        else:
            each = (log_cdf_of(part, value) for part in fn.component_distributions)
            parts = jnp.stack(jnp.broadcast_arrays(*each), axis=-1)
        weights = fn.mixing_distribution.probs
        upper = -(weights * jnp.expm1(parts)).sum(axis=-1)
        return jnp.where(upper < 0.5, jnp.log1p(-upper), logsumexp(jnp.log(weights) + parts, -1))
    if isinstance(fn, dist.Delta):
        return jnp.where(value >= fn.v, 0.0, -jnp.inf)
    if side := censored_side(fn):  # Its one limit is an end of the support.
        logs = log_cdf_of(fn.base_dist, value)
        return jnp.where(fn.censored, 0.0, logs) if side > 0 else logs
    if (kind := _wrapper(fn)) in ("zero_inflated", "hurdle"):
        above = -jnp.expm1(log_cdf_of(fn.base_dist, value))
        if kind == "hurdle":
            above /= -jnp.expm1(log_cdf_of(fn.base_dist, jnp.zeros_like(value)))
        return jnp.where(value < 0, -jnp.inf, jnp.log1p((fn.gate - 1) * above))
    if type(fn) is dist.Normal:  # Its log_cdf is the log of a rounded number above the mean.
        above = jnp.exp(fn.log_cdf(2 * fn.loc - value))
        return jnp.where(value > fn.loc, jnp.log1p(-above), fn.log_cdf(value))
    logs = fn.log_cdf(value) if hasattr(fn, "log_cdf") else jnp.log(fn.cdf(value))
    # Outside its support, a distribution's formula may give anything.
    low, high = (getattr(fn.support, key, end) for key, end in _ENDS)
    return jnp.where(value < low, -jnp.inf, jnp.where(value >= high, 0.0, jnp.minimum(logs, 0.0)))


def uncensored(fn: Any) -> Any:
    """The distribution of the true time, for a site that masks or censors some rows."""
    fn = unwrapped(fn)
    return fn.base_dist if censored_side(fn) else fn


def censored_side(fn: Any) -> int:
    """−1 for a left-censored distribution, +1 for a right-censored one, and else 0."""
    sides = {"LeftCensoredDistribution": -1, "RightCensoredDistribution": 1}
    return sides.get(type(fn).__name__, 0)


def outcomes_of(fn: Any) -> OutcomeRange | None:
    """Where its outcomes lie, if it says so. A bound that is a tracer is taken to vary."""
    if isinstance(fn, dist.CategoricalLogits | dist.CategoricalProbs):
        return OutcomeRange.labels(jnp.shape(fn.probs)[-1])
    if isinstance(fn, dist.MixtureSameFamily):
        return outcomes_of(fn.component_distribution)
    if isinstance(fn, dist.MixtureGeneral):
        parts = [outcomes_of(each) for each in fn.component_distributions]
        whole = parts[0]
        for part in parts[1:]:
            whole = None if whole is None or part is None else whole | part
        return whole
    if isinstance(fn, dist.Delta):
        point = _number(fn.v)
        return OutcomeRange(math.inf, -math.inf, atoms=(point,)) | OutcomeRange(point, point)
    if hasattr(fn, "gate") and hasattr(fn, "base_dist"):  # zero-inflated, or with a hurdle
        base = outcomes_of(fn.base_dist)
        return base and base | OutcomeRange(0, 0, discrete=True, atoms=(0,))
    return _of_constraint(fn.support)


def ceiling_of(fn: Any) -> Array | None:
    """The greatest count that it can take, or None if it states none."""
    base = fn.base_dist if hasattr(fn, "gate") and hasattr(fn, "base_dist") else fn
    if isinstance(base, dist.MixtureSameFamily | dist.MixtureGeneral):
        return None
    return getattr(base.support, "upper_bound", None)


def _of_constraint(support: Any) -> OutcomeRange | None:
    if support is None or constraints.is_dependent(support):
        return None
    if isinstance(support, type(constraints.boolean)):
        return OutcomeRange.labels(2)
    low, high = (getattr(support, key, end) for key, end in _ENDS)
    whole = OutcomeRange(discrete=bool(support.is_discrete))
    if not isinstance(low, jax.core.Tracer) and np.min(low) >= 0:
        whole = whole.truncated(0, math.inf)
    return whole.truncated(_number(low), _number(high))


def _number(value: Any) -> float:
    if isinstance(value, jax.core.Tracer) or np.min(value) != np.max(value):
        return VARIES
    return float(np.min(value))
