"""A Potential or a factor passes if it is a prior, and is refused if it holds data."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytensor.tensor as pt
import pytest
from cbengine.samplers import from_numpyro, from_pymc

import cbengine as cb
from tests.cases import few_of

rng = np.random.default_rng(0)
Y = np.linspace(0.2, 3.9, 30)
LIMITS, GROUPS = rng.uniform(3, 5, 9), rng.integers(0, 3, 9)
DRAWS = {"b": rng.normal(0.3, 0.05, (50, 3)), "k": rng.normal(1.5, 0.1, 50)}

# The outcome is a Weibull with the shape k and the scale exp(Σ b).
PRIORS = {
    "scalar": lambda xp, b, k: -((k - 4) ** 2) - 30 * b.sum() ** 2,
    "means": lambda xp, b, k: -((b - np.array([1.0, 0, 2])) ** 2) * k,
    "stacked": lambda xp, b, k: -((xp.stack([k, b[0]]) - np.array([1.0, 2.5])) ** 2),
    "selected": lambda xp, b, k: -((b[np.array([2, 0])] - np.array([1.0, 2.5])) ** 2) * k,
    "precision": lambda xp, b, k: -xp.dot(b, xp.dot(np.eye(3) + 0.2, b)),
    "differences": lambda xp, b, k: -(xp.dot(np.diff(np.eye(3), axis=0), b) ** 2).sum(),
    "neighbours": lambda xp, b, k: -((b[np.array([0, 0, 1])] - b[np.array([1, 2, 2])]) ** 2),
    "mixture": lambda xp, b, k: xp.log(xp.exp(-((k - np.array([1.0, 2.0])) ** 2)).sum()),
    "constraint": lambda xp, b, k: xp.where(LIMITS * k > 0, 0.0, -np.inf),
}
DATA = {
    "limits": lambda xp, b, k: -((LIMITS / xp.exp(b.sum())) ** k),
    "summed": lambda xp, b, k: -((LIMITS / xp.exp(b.sum())) ** k).sum(),
    "design": lambda xp, b, k: -((4 / xp.exp(xp.dot(np.outer(LIMITS, [1, 2, 0.5]), b))) ** k),
    "groups": lambda xp, b, k: -((4 / xp.exp(b[GROUPS])) ** k),
    "one limit": lambda xp, b, k: -12 * (4.0 / xp.exp(b.sum())) ** k,
    "truncation": lambda xp, b, k: -30 * xp.log1p(-xp.exp(-((4.0 / xp.exp(b.sum())) ** k))),
    "other outcomes": lambda xp, b, k: -((LIMITS - b[0]) ** 2),
}


def with_pymc(term, **options):
    with pm.Model() as model:
        b, k = pm.Normal("b", shape=3), pm.HalfNormal("k")
        pm.Weibull("obs", k, pt.exp(b.sum()), observed=Y)
        pm.Potential("term", term(pt, b, k))
    return from_pymc(model, {name: values[:39] for name, values in DRAWS.items()}, **options)


def with_numpyro(term):
    def model(y=None):
        b, k = (
            numpyro.sample("b", dist.Normal().expand([3])),
            numpyro.sample("k", dist.HalfNormal()),
        )
        numpyro.sample("obs", dist.Weibull(jnp.exp(b.sum()), k), obs=y)
        numpyro.factor("term", term(jnp, b, k))

    return from_numpyro(model, DRAWS, {}, Y)


ADAPTERS = few_of([with_pymc, with_numpyro], [with_pymc])


@pytest.mark.parametrize("adapt", ADAPTERS)
@pytest.mark.parametrize("name", few_of(PRIORS, ["means", "differences", "mixture"]))
def test_a_prior_passes(adapt, name):
    assert repr(adapt(PRIORS[name]).likelihood).startswith("family('weibull'")


@pytest.mark.parametrize("adapt", ADAPTERS)
@pytest.mark.parametrize("name", few_of(DATA, ["limits", "groups", "one limit"]))
def test_data_are_refused(adapt, name):
    with pytest.raises(cb.InputError, match=r"'term' .* only a part of the likelihood"):
        adapt(DATA[name])


def test_a_prior_that_looks_like_data_can_be_declared():
    assert with_pymc(DATA["other outcomes"], priors="term").draws.n_draws == 39
    with pytest.raises(cb.InputError, match="Did you mean 'term'"):
        with_pymc(DATA["other outcomes"], priors=["tern"])


def test_imputed_censored_rows_are_refused():
    with pm.Model() as model:
        k = pm.Normal("k")
        pm.Normal("above", k, 1, shape=9, transform=pm.distributions.transforms.Interval(4, None))
        pm.Normal("obs", k, 1, observed=Y)
    with pytest.raises(cb.InputError, match="'above' imputes censored rows"):
        from_pymc(model, DRAWS)
