"""Where too few rows make a set the whole support, that of a bounded count ends at its bound."""

import bambi as bmb
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from cbengine.samplers import from_bambi, from_numpyro, from_pymc, from_pyro

import cbengine as cb
from tests.cases import few_of

TRIALS, Y = np.arange(12) % 5 + 3, np.arange(12) % 3
DRAWS = {"a": np.linspace(0.9, 1.1, 20)}


def in_pymc():
    with pm.Model() as model:
        pm.BetaBinomial("y", n=pm.Data("n", TRIALS), alpha=pm.HalfNormal("a"), beta=1, observed=Y)
    return from_pymc(model, DRAWS)


def zero_inflated():
    with pm.Model() as model:
        pm.ZeroInflatedBinomial("y", 0.8, TRIALS, pm.HalfNormal("a") / 2, observed=Y)
    return from_pymc(model, DRAWS, covariates={"n": TRIALS})


def overdispersed():
    with pm.Model() as model:
        pm.Binomial(
            "y", pm.Data("n", TRIALS), logit_p=pm.Normal("z", pm.Normal("a"), shape=12), observed=Y
        )
    return from_pymc(model, {**DRAWS, "z": np.zeros((20, 12))})


def in_numpyro():
    def model(n, y=None):
        numpyro.sample("y", dist.BetaBinomial(numpyro.sample("a", dist.HalfNormal()), 1, n), obs=y)

    return from_numpyro(model, DRAWS, {"n": TRIALS}, Y)


def in_pyro():
    pyro = pytest.importorskip("pyro")

    def model(n, y=None):
        a = pyro.sample("a", pyro.distributions.HalfNormal(1.0))
        pyro.sample("y", pyro.distributions.BetaBinomial(a, 1.0, n), obs=y)

    return from_pyro(model, DRAWS, {"n": TRIALS}, Y)


def in_bambi():
    model = bmb.Model("p(y, n) ~ 1", pd.DataFrame({"y": Y, "n": TRIALS}), family="beta_binomial")
    draws = ("chain", "draw"), DRAWS["a"][None]
    return from_bambi(model, xr.Dataset({"Intercept": draws, "kappa": draws}))


@pytest.mark.parametrize(
    "adapt",
    few_of([in_pymc, zero_inflated, overdispersed, in_numpyro, in_pyro, in_bambi], [in_pymc]),
)
def test_the_whole_support_is_from_no_successes_to_all(adapt):
    with pytest.warns(cb.UnboundedWarning):
        sets = adapt().predict(pd.DataFrame({"n": [6, 40]}), alpha=0.005)
    np.testing.assert_array_equal([sets.lower, sets.upper], [[0, 0], [6, 40]])
