import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from cbengine.samplers import from_numpyro

from tests.cases import few_of
from tests.samplers.adapters import kinds

OUTCOMES = {
    "linear": lambda eta, s, **_: dist.Normal(eta, s),
    "grouped": lambda eta, s, w, z, g, **_: dist.Normal(eta + (w * z)[g], s),
    "heteroscedastic": lambda eta, s, x, **_: dist.StudentT(4, eta, s * jnp.exp(0.3 * x[:, 0])),
    "laplace": lambda eta, s, **_: dist.Laplace(eta, s),
    "logistic": lambda eta, s, **_: dist.Logistic(eta, s),
    "lognormal": lambda eta, s, **_: dist.LogNormal(eta, s),
    "gamma": lambda eta, s, **_: dist.Gamma(3 * s, jnp.exp(eta)),
    "exponential": lambda eta, **_: dist.Exponential(jnp.exp(eta)),
    "weibull": lambda eta, s, **_: dist.Weibull(jnp.exp(eta), 2 * s),
    "beta": lambda eta, s, **_: dist.Beta(jnp.exp(eta), 2 * s),
    "bernoulli": lambda eta, **_: dist.Bernoulli(logits=eta),
    "binomial": lambda eta, k, **_: dist.Binomial(k, logits=eta),
    "categorical": lambda eta, **_: dist.Categorical(logits=eta[:, None] * jnp.arange(-1, 2)),
    "ordered": lambda eta, **_: dist.OrderedLogistic(eta, jnp.array([-0.5, 0.7])),
    "poisson": lambda eta, **_: dist.Poisson(jnp.exp(eta)),
    "negative_binomial": lambda eta, s, **_: dist.NegativeBinomial2(jnp.exp(eta), 3 * s),
    "truncated": lambda eta, s, **_: dist.TruncatedNormal(eta, s, low=-1.0),
    "censored": lambda eta, s, y, **_: dist.RightCensoredDistribution(
        dist.Normal(eta, s), censored=y >= kinds.LIMIT
    ),
    "mixture": lambda eta, s, w, **_: dist.MixtureSameFamily(
        dist.Categorical(jnp.stack([w, 1 - w])), dist.Normal(jnp.stack([eta, -eta], axis=1), s)
    ),
    "zero_inflated": lambda eta, w, **_: dist.ZeroInflatedPoisson(1 - w, jnp.exp(eta)),
    "zero_inflated_negative_binomial": lambda eta, s, w, **_: dist.ZeroInflatedNegativeBinomial2(
        jnp.exp(eta), 3 * s, gate=1 - w
    ),
    "hurdle_poisson": lambda eta, w, **_: dist.HurdlePoisson(1 - w, jnp.exp(eta)),
    "hurdle_negative_binomial": lambda eta, s, w, **_: dist.HurdleNegativeBinomial2(
        1 - w, jnp.exp(eta), 3 * s
    ),
    "beta_binomial": lambda eta, s, k, **_: dist.BetaBinomial(jnp.exp(eta), 2 * s, k),
    "truncated_logistic": lambda eta, s, **_: dist.TruncatedDistribution(
        dist.Logistic(eta, s), low=-1.0
    ),
    "censored_logistic": lambda eta, s, y, **_: dist.RightCensoredDistribution(
        dist.Logistic(eta, s), censored=y >= kinds.LIMIT
    ),
    "transformed": lambda eta, s, **_: dist.TransformedDistribution(
        dist.Logistic(eta, s), dist.transforms.ExpTransform()
    ),
}


def model_of(kind):
    def model(x, g, k, y=None):
        a = numpyro.sample("a", dist.Normal())
        b = numpyro.sample("b", dist.Normal().expand([2]))
        s = numpyro.sample("s", dist.HalfNormal())
        w = numpyro.sample("w", dist.Beta(1, 1))
        with numpyro.plate("groups", kinds.J):
            z = numpyro.sample("z", dist.Normal())
        eta = numpyro.deterministic("eta", a + x @ b)
        with numpyro.plate("rows", len(x)):
            numpyro.sample("obs", OUTCOMES[kind](eta=eta, s=s, w=w, z=z, x=x, g=g, k=k, y=y), obs=y)

    return model


@pytest.mark.parametrize("kind", few_of(kinds.KINDS, kinds.QUICK))
def test_each_kind_of_model_matches_scipy(kind):
    X, y = kinds.data(kind)
    # A stored deterministic has the right shape for n new rows, and the wrong values.
    draws = {**kinds.DRAWS, "eta": kinds.eta(X)}
    predictor = from_numpyro(model_of(kind), draws, X, y)
    kinds.assert_matches(predictor, kind)
    sets = kinds.assert_sets_agree_with_p_values(predictor, kind)
    assert predictor.likelihood.discrete == (y.dtype.kind == "i")
    if kind.startswith("truncated"):
        assert np.nanmin(sets.lower) == -1
    if kind.startswith("censored"):
        assert np.nanmax(sets.upper) == kinds.LIMIT
