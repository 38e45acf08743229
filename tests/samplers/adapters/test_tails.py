"""score="tails" takes the distribution function from a named family, or else from the library."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytest
from cbengine.samplers import from_numpyro, from_pymc
from scipy import stats

import cbengine as cb
from tests.cases import few_of
from tests.samplers.adapters import kinds
from tests.samplers.adapters.numpyro import test_kinds as numpyro_kinds
from tests.samplers.adapters.pymc import test_kinds as pymc_kinds

X, Y = kinds.data("linear")
FEW = {"a": kinds.DRAWS["a"][:8], "s": kinds.DRAWS["s"][:8]}
A, S = FEW["a"][:, None], FEW["s"][:, None]


def with_pymc(kind):
    return from_pymc(pymc_kinds.model_of(kind), kinds.DRAWS, score="tails")


def with_numpyro(kind):
    return from_numpyro(numpyro_kinds.model_of(kind), kinds.DRAWS, *kinds.data(kind), score="tails")


@pytest.mark.parametrize("adapt", few_of([with_pymc, with_numpyro], [with_pymc]))
@pytest.mark.parametrize("kind", few_of(kinds.TAILS, ["mixture"]))
def test_tails_match_scipy(adapt, kind):
    predictor = adapt(kind)
    kinds.assert_tails_match(predictor, kind)
    if kind != "mixture":
        kinds.assert_sets_agree_with_p_values(predictor, kind)
    else:  # Its upper tail is far below the rounding of 1 less the lower.
        far = np.linspace(-15, 15, len(Y))
        logs = np.asarray(predictor.likelihood._log_cdf(kinds.DRAWS, X, far))
        tails = np.exp(logs), -np.expm1(logs)
        np.testing.assert_allclose(tails, kinds.TAILS[kind](X, far), rtol=1e-4)


def test_a_distribution_without_a_cdf_is_refused_only_for_tails():
    with pm.Model() as model:
        pm.CustomDist("obs", pm.Normal("a"), logp=lambda y, a: -abs(y - a), observed=Y)
    assert from_pymc(model, FEW).score == "density"
    with pytest.raises(cb.InputError, match=r"distribution function of 'obs'.*logcdf="):
        from_pymc(model, FEW, score="tails")


@pytest.mark.slow
def test_a_tail_that_the_library_rounds_off_is_warned_of():
    def model(y=None):
        numpyro.sample("obs", dist.HalfNormal(numpyro.sample("s", dist.HalfNormal())), obs=y)

    with pytest.warns(cb.CBEngineWarning, match=r"rounds to 0 or 1 at 1 of 31 rows"):
        from_numpyro(model, FEW, {}, np.append(abs(Y), 60), score="tails")


def noisy_pymc(error):
    with pm.Model() as model:
        z = pm.Normal("z", pm.Normal("a"), pm.HalfNormal("s"), shape=len(Y))
        pm.Normal("obs", z, error, observed=Y)
    return from_pymc(model, {**FEW, "z": np.zeros((8, len(Y)))}, score="tails")


def noisy_numpyro(error):
    def model(y):
        a, s = numpyro.sample("a", dist.Normal()), numpyro.sample("s", dist.HalfNormal())
        z = numpyro.sample("z", dist.Normal(a, s).expand([len(y)]))
        numpyro.sample("obs", dist.Normal(z, error), obs=y)

    return from_numpyro(model, {**FEW, "z": np.zeros((8, len(Y)))}, {}, Y, score="tails")


@pytest.mark.parametrize("adapt", few_of([noisy_pymc, noisy_numpyro], [noisy_pymc]))
@pytest.mark.parametrize("error", few_of([0.02, 1.5], [0.02]))
@pytest.mark.slow
def test_tails_with_a_latent_variable_per_row_match_the_closed_form(adapt, error):
    y = np.linspace(-9, 9, 7)
    logs = adapt(error).likelihood._log_cdf(FEW, np.empty((7, 0)), y)
    exact = stats.norm(A, np.hypot(S, error))
    np.testing.assert_allclose(np.exp(logs), exact.cdf(y), rtol=1e-3)
    np.testing.assert_allclose(-np.expm1(logs), exact.sf(y), rtol=1e-3)
