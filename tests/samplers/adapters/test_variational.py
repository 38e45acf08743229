"""Weighted variational draws, on a linear model whose posterior and sets are known exactly."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytensor
import pytest
from cbengine.samplers import advi_draws, from_numpyro, from_pymc, svi_draws
from numpyro.infer import SVI, Trace_ELBO, autoguide
from scipy import stats
from scipy.special import logsumexp

import cbengine as cb
from tests import oracle

N, M, D, CORRELATION, ALPHA = 30, 20, 3, 0.5, 0.2
SHAPE = SCALE = 3.0  # σ² ~ InverseGamma(3, 3), and β | σ² ~ Normal(0, σ²)

_rng = np.random.default_rng(0)
_rows = _rng.multivariate_normal(np.zeros(D), CORRELATION + (1 - CORRELATION) * np.eye(D), N + M)
X, X_NEW = _rows[:N], _rows[N:]
Y = X @ [1.0, -0.5, 0.5] + _rng.normal(size=N)
DATA = {"x": X, "y": Y}


def model(x, y=None):
    variance = numpyro.sample("variance", dist.InverseGamma(SHAPE, SCALE))
    beta = numpyro.sample("beta", dist.Normal(0.0, jnp.sqrt(variance)).expand([D]).to_event(1))
    numpyro.sample("obs", dist.Normal(x @ beta, jnp.sqrt(variance)), obs=y)


def log_joint(draws):
    beta, variance = (np.asarray(draws[name], float) for name in ("beta", "variance"))
    scale = np.sqrt(variance)[:, None]
    prior = stats.invgamma.logpdf(variance, SHAPE, scale=SCALE)
    prior += stats.norm.logpdf(beta, 0, scale).sum(axis=1)
    return prior + stats.norm.logpdf(Y, beta @ X.T, scale).sum(axis=1)


def posterior(X, y):
    covariance = np.linalg.inv(np.eye(D) + X.T @ X)
    mean = covariance @ X.T @ y
    return mean, covariance, SHAPE + len(y) / 2, SCALE + (y @ y - y @ X @ mean) / 2


@functools.cache
def exact_ends():
    """(M, 2) full conformal sets, by refitting in closed form at each candidate."""
    exact, scan = oracle.Conjugate(1.0, SHAPE, SCALE), np.linspace(-12, 12, 25)
    return np.vstack([exact.exact_set(X, Y, row, int(ALPHA * (N + 1)), scan) for row in X_NEW])


def distance(predictor):
    """The mean distance of an end from the exact one, as a share of the exact set's length."""
    sets, exact = predictor.predict({"x": X_NEW}, alpha=ALPHA), exact_ends()
    return (np.abs(np.column_stack([sets.lower, sets.upper]) - exact) / np.diff(exact)).mean()


def assert_weights(trace, log_q):
    """Smoothing moves only the largest weights, and normalising moves all alike."""
    expected = log_joint(trace) - log_q
    body = expected < np.quantile(expected, 0.75)
    assert np.ptp((trace.log_weights - expected)[body]) < 1e-3
    assert logsumexp(trace.log_weights) == pytest.approx(0, abs=1e-9)


def fitted(guide, model=model, steps=3000):
    schedule = numpyro.optim.Adam(lambda step: 0.05 * 0.998**step)
    svi = SVI(model, guide, schedule, Trace_ELBO(8))
    return svi.run(jax.random.key(0), steps, progress_bar=False, **DATA)


@pytest.fixture(scope="module")
def mean_field():
    guide = autoguide.AutoNormal(model)
    return guide, fitted(guide)


@pytest.mark.slow
def test_weighting_mean_field_draws_brings_the_sets_closer_to_the_exact_ones(mean_field):
    plain, weighted = [], []
    for seed in range(3):
        trace = svi_draws(model, *mean_field, DATA, draws=8000, seed=seed)
        predictor = from_numpyro(model, trace, {"x": X}, Y)
        assert predictor._arguments.refit is None
        weighted.append(distance(predictor))
        plain.append(distance(from_numpyro(model, dict(trace), {"x": X}, Y)))
    print(f"unweighted {np.mean(plain):.2%}, weighted {np.mean(weighted):.2%}")
    assert np.mean(weighted) < np.mean(plain) / 2


@pytest.mark.slow
def test_svi_weights_are_log_p_minus_log_q(mean_field):
    guide, result = mean_field
    trace, fit = svi_draws(model, guide, result.params, DATA, draws=500), result.params
    log_q = stats.norm.logpdf(trace["beta"], fit["beta_auto_loc"], fit["beta_auto_scale"]).sum(1)
    spread, median = fit["variance_auto_scale"], np.exp(fit["variance_auto_loc"])
    assert_weights(trace, log_q + stats.lognorm.logpdf(trace["variance"], spread, scale=median))


@pytest.mark.filterwarnings("ignore::cbengine.SamplingWarning")
@pytest.mark.parametrize("kind", ["AutoMultivariateNormal", "AutoLaplaceApproximation"])
@pytest.mark.slow
def test_guides_that_transform_one_latent_vector(kind):
    guide = getattr(autoguide, kind)(model)
    result = fitted(guide, steps=300)
    trace = svi_draws(model, guide, result, DATA, draws=500)
    free = {"beta": np.asarray(trace["beta"]), "variance": np.log(trace["variance"])}
    latent = np.column_stack([free[name] for name in guide._init_locs])
    q = guide.get_posterior(result.params)
    log_q = stats.multivariate_normal.logpdf(latent, q.mean, q.covariance_matrix)
    assert_weights(trace, log_q - free["variance"])


def test_a_poor_guide_warns_and_the_models_params_join_the_draws():
    def tuned(x, y=None):
        mean = numpyro.sample("a", dist.Normal()) + numpyro.param("offset", 0.0)
        numpyro.sample("obs", dist.Normal(mean, 1.0), obs=y)

    def guide(x, y=None):
        numpyro.sample("a", dist.Normal(5.0, 0.1))

    with pytest.warns(cb.SamplingWarning, match="Pareto k"):
        trace = svi_draws(tuned, guide, {"offset": 3.0}, DATA, draws=500)
    logs = from_numpyro(tuned, trace, {"x": X}, Y).log_likelihood({"x": X[:1]}, [8.0])
    np.testing.assert_allclose(logs[:, 0], stats.norm.logpdf(5, trace["a"]), rtol=1e-5)


@pytest.mark.slow
def test_what_has_no_weights_is_refused(mean_field):
    point = autoguide.AutoDelta(model)
    with pytest.raises(cb.InputError, match="point estimate"):
        svi_draws(model, point, fitted(point, steps=1), DATA)
    with pytest.raises(cb.InputError, match="outcomes in data"):
        svi_draws(model, *mean_field, {"x": X})
    with pytest.raises(cb.InputError, match="params lacks"):
        svi_draws(model, mean_field[0], {}, DATA)
    with pytest.raises(cb.InputError, match="fullrank_advi"):
        advi_draws(mean_field)


@pytest.mark.parametrize(("kind", "parameter"), [("MeanField", "rho"), ("FullRank", "L_tril")])
def test_advi_weights_are_log_p_minus_log_q(kind, parameter):
    with pm.Model() as pymc_model:
        variance = pm.InverseGamma("variance", SHAPE, SCALE)
        beta = pm.Normal("beta", 0, variance**0.5, shape=D)
        pm.Normal("obs", pm.Data("x", X) @ beta, variance**0.5, observed=Y)
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            approximation = getattr(pm, kind)()
    # The approximation is set by hand, near where a fit would end, to save compiling one.
    mean, covariance, shape, scale = posterior(X, Y)
    centre, root = np.append(np.log(scale / shape), mean), np.diag(np.full(D + 1, shape**-0.5))
    root[1:, 1:] = np.linalg.cholesky(covariance * scale / shape)
    root = root if kind == "FullRank" else np.diag(np.diag(root))
    free = root + np.diag(np.log(np.expm1(np.diag(root))) - np.diag(root))
    mu, spread = (approximation.groups[0].shared_params[k] for k in ("mu", parameter))
    mu.set_value(centre)
    spread.set_value(free[np.tril_indices(D + 1)] if kind == "FullRank" else np.diag(free))

    trace = advi_draws(approximation, draws=4000)
    latent = np.column_stack([np.log(trace["variance"]), trace["beta"]])
    log_q = stats.multivariate_normal.logpdf(latent, centre, root @ root.T)
    assert_weights(trace, log_q - latent[:, 0])
    assert distance(from_pymc(pymc_model, trace)) < 0.01
