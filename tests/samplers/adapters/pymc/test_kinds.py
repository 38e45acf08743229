import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from cbengine.samplers import from_pymc

from tests.cases import few_of
from tests.samplers.adapters import kinds


def log_logistic(eta, s, size):
    return pt.exp(pm.Logistic.dist(eta, s, size=size))


OUTCOMES = {
    "linear": lambda eta, s, **_: (pm.Normal, eta, s),
    "grouped": lambda eta, s, w, z, g, **_: (pm.Normal, eta + (w * z)[g], s),
    "heteroscedastic": lambda eta, s, x, **_: (
        lambda name, **kw: pm.StudentT(name, 4, mu=eta, sigma=s * pt.exp(0.3 * x[:, 0]), **kw),
    ),
    "laplace": lambda eta, s, **_: (pm.Laplace, eta, s),
    "logistic": lambda eta, s, **_: (pm.Logistic, eta, s),
    "lognormal": lambda eta, s, **_: (pm.LogNormal, eta, s),
    "gamma": lambda eta, s, **_: (pm.Gamma, 3 * s, pt.exp(eta)),
    "exponential": lambda eta, **_: (pm.Exponential, pt.exp(eta)),
    "weibull": lambda eta, s, **_: (pm.Weibull, 2 * s, pt.exp(eta)),
    "beta": lambda eta, s, **_: (pm.Beta, pt.exp(eta), 2 * s),
    "bernoulli": lambda eta, **_: (pm.Bernoulli, pm.Deterministic("p", pm.math.invlogit(eta))),
    "binomial": lambda eta, k, **_: (pm.Binomial, k, pm.math.invlogit(eta)),
    "categorical": lambda eta, **_: (
        pm.Categorical,
        pm.math.softmax(eta[:, None] * np.arange(-1, 2), axis=-1),
    ),
    "ordered": lambda eta, **_: (pm.OrderedLogistic, eta, np.array([-0.5, 0.7])),
    "poisson": lambda eta, **_: (pm.Poisson, pt.exp(eta)),
    "negative_binomial": lambda eta, s, **_: (pm.NegativeBinomial, pt.exp(eta), 3 * s),
    "truncated": lambda eta, s, **_: (pm.Truncated, pm.Normal.dist(eta, s), -1.0, None),
    "censored": lambda eta, s, **_: (pm.Censored, pm.Normal.dist(eta, s), None, kinds.LIMIT),
    "mixture": lambda eta, s, w, **_: (
        pm.NormalMixture,
        pt.stack([w, 1 - w]),
        pt.stack([eta, -eta], axis=1),
        s,
    ),
    "zero_inflated": lambda eta, w, **_: (pm.ZeroInflatedPoisson, w, pt.exp(eta)),
    "zero_inflated_negative_binomial": lambda eta, s, w, **_: (
        pm.ZeroInflatedNegativeBinomial,
        w,
        pt.exp(eta),
        3 * s,
    ),
    "hurdle_poisson": lambda eta, w, **_: (pm.HurdlePoisson, w, pt.exp(eta)),
    "hurdle_negative_binomial": lambda eta, s, w, **_: (
        pm.HurdleNegativeBinomial,
        w,
        pt.exp(eta),
        3 * s,
    ),
    "beta_binomial": lambda eta, s, k, **_: (pm.BetaBinomial, pt.exp(eta), 2 * s, k),
    "truncated_logistic": lambda eta, s, **_: (pm.Truncated, pm.Logistic.dist(eta, s), -1.0, None),
    "censored_logistic": lambda eta, s, **_: (
        pm.Censored,
        pm.Logistic.dist(eta, s),
        None,
        kinds.LIMIT,
    ),
    "transformed": lambda eta, s, **_: (
        lambda name, **kw: pm.CustomDist(name, eta, s, dist=log_logistic, **kw),
    ),
}


def model_of(kind, style="constant"):
    """`style` says how the observed variable comes by its size."""
    X, y = kinds.data(kind)
    dims = "row" if style == "dims" else None
    with pm.Model(coords={"row": range(kinds.N), "group": range(kinds.J), "term": "uv"}) as model:
        x = pm.Data("x", X["x"], dims=dims and (dims, "term"))
        g, k = (pm.Data(name, X[name], dims=dims) for name in "gk")
        a, b = pm.Normal("a"), pm.Normal("b", shape=2)
        s, w, z = pm.HalfNormal("s"), pm.Beta("w", 1, 1), pm.Normal("z", dims="group")
        eta = pm.Deterministic("eta", a + x @ b, dims=dims)
        make, *arguments = OUTCOMES[kind](eta=eta, s=s, w=w, z=z, x=x, g=g, k=k)
        observed = y if style in ("constant", "shape") else pm.Data("y", y, dims=dims)
        size = {"dims": {"dims": dims}, "shape": {"shape": x.shape[0]}}.get(style, {})
        make("obs", *arguments, observed=observed, **size)
    return model


@pytest.mark.parametrize("kind", few_of(kinds.KINDS, kinds.QUICK))
def test_each_kind_of_model_matches_scipy(kind):
    X, y = kinds.data(kind)
    predictor = from_pymc(model_of(kind), {**kinds.DRAWS, "eta": kinds.eta(X)})
    kinds.assert_matches(predictor, kind)
    sets = kinds.assert_sets_agree_with_p_values(predictor, kind)
    assert predictor.likelihood.discrete == (y.dtype.kind == "i")
    if kind.startswith("truncated"):
        assert np.nanmin(sets.lower) == -1
    if kind.startswith("censored"):
        assert np.nanmax(sets.upper) == kinds.LIMIT


@pytest.mark.parametrize("style", ["dims", "data", "shape"])
@pytest.mark.parametrize("kind", few_of(["grouped", "mixture"], ["grouped"]))
def test_each_way_to_size_the_outcome(kind, style):
    kinds.assert_matches(from_pymc(model_of(kind, style), kinds.DRAWS), kind)
