"""A normal latent variable per row is integrated out, as SciPy or a closed form does it."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytensor.tensor as pt
import pytest
from cbengine.samplers import from_numpyro, from_pymc
from scipy import integrate, stats

import cbengine as cb
from tests import oracle
from tests.cases import few_of

rng = np.random.default_rng(0)
N, T = 20, 12
X, X_NEW = rng.normal(size=N), np.array([-2.0, 0.0, 3.0])
Y, COUNTS = X + rng.normal(size=N), rng.poisson(np.exp(2 + X + rng.normal(0, 0.7, N)))
DRAWS = {"a": rng.normal(1, 0.1, T), "s": rng.lognormal(-0.3, 0.1, T), "z": rng.normal(size=(T, N))}
A, S = DRAWS["a"][:, None], DRAWS["s"][:, None]


def with_pymc(body, y):
    with pm.Model() as model:
        make = lambda name, kind, *p, **k: getattr(pm, kind)(name, *p, **k)  # noqa: E731
        body(pt, make, pm.Normal("a"), pm.HalfNormal("s"), X, y)
    return from_pymc(model, DRAWS, covariates={"x": X}, site="obs")


def with_numpyro(body, y):
    def make(name, kind, *parameters, observed=None, shape=None):
        fn = getattr(dist, kind)(*parameters)
        return numpyro.sample(name, fn if shape is None else fn.expand([shape]), obs=observed)

    def model(x, y=None):
        body(jnp, make, make("a", "Normal"), make("s", "HalfNormal"), x, y)

    return from_numpyro(model, DRAWS, {"x": X}, y, site="obs")


ADAPTERS = few_of([with_pymc, with_numpyro], [with_pymc])


@pytest.mark.parametrize("adapt", ADAPTERS)
def test_overdispersed_counts(adapt):
    def body(xp, make, a, s, x, y):
        z = make("z", "Normal", 0, 1, shape=len(x))
        make("obs", "Poisson", xp.exp(2 + a * x + s * z), observed=y)

    def exact(a, s, x, y):
        peak = (np.log(y + 0.5) - 2 - a * x) / s
        density = lambda z: stats.poisson.pmf(y, np.exp(2 + a * x + s * z)) * stats.norm.pdf(z)  # noqa: E731
        grid = np.linspace(min(peak, 0) - 8, max(peak, 0) + 8, 20001)
        return np.log(integrate.trapezoid(density(grid), grid))

    y = np.array([0, 7, 5000])
    logs = adapt(body, COUNTS).log_likelihood({"x": X_NEW}, y)
    np.testing.assert_allclose(logs, np.vectorize(exact)(A, S, X_NEW, y), atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("adapt", ADAPTERS)
def test_an_outcome_that_is_measured_with_a_small_error(adapt):
    def body(xp, make, a, s, x, y):
        make("obs", "Normal", make("z", "Normal", a * x, s), 0.01, observed=y)

    def exact(x, y):
        return stats.norm.logpdf(y, A * x, np.hypot(S, 0.01))

    predictor = adapt(body, Y)
    np.testing.assert_allclose(
        predictor.log_likelihood({"x": X_NEW}, Y[:3]), exact(X_NEW, Y[:3]), atol=1e-6
    )
    sets = predictor.predict({"x": X_NEW[1:2]}, alpha=0.2)
    ends = oracle.conformal_set(exact(X, Y), lambda y: exact(0.0, y), 4, np.linspace(-9, 9, 200))
    np.testing.assert_allclose([sets.lower[0], sets.upper[0]], ends[0], atol=5e-3)


@pytest.mark.parametrize("adapt", few_of([with_pymc, with_numpyro], [with_numpyro]))
def test_a_covariate_that_is_measured_with_an_error(adapt):
    def body(xp, make, a, s, x, y):
        z = make("z", "Normal", 0, 2, shape=len(x))
        make("measured", "Normal", z, 0.5, observed=x)
        make("obs", "Normal", a * z, s, observed=y)

    share = 4 / 4.25
    expected = stats.norm.logpdf(Y[:3], A * share * X_NEW, np.sqrt(S**2 + A**2 * share / 4))
    np.testing.assert_allclose(
        adapt(body, Y).log_likelihood({"x": X_NEW}, Y[:3]), expected, atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("adapt", ADAPTERS)
@pytest.mark.parametrize(
    ("mean", "message"),
    [
        (lambda xp, z: 3 * z**2, "quadrature cannot integrate it out"),
        (lambda xp, z: xp.cumsum(z), "'z' is a latent variable per row.*time series"),
    ],
)
def test_what_cannot_be_integrated_is_refused(adapt, mean, message):
    def body(xp, make, a, s, x, y):
        make(
            "obs",
            "Normal",
            a * x + mean(xp, make("z", "Normal", 0, 1, shape=len(x))),
            s / 9,
            observed=y,
        )

    with pytest.raises(cb.InputError, match=message):
        adapt(body, Y)


@pytest.mark.slow
def test_a_refit_gives_the_new_row_a_latent_value_of_its_own():
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("a", 0, 10) * X + pm.Normal("z", shape=N), 1, observed=Y)
    draws = {name: np.resize(DRAWS[name], (300, *DRAWS[name].shape[1:])) for name in "az"}
    refit = from_pymc(model, draws, covariates={"x": X})._arguments.refit
    x, y = np.append(X, 3), np.append(Y, 20)
    assert refit({"x": x}, y, None, 0)["a"].mean() == pytest.approx(
        x @ y / (x @ x + 0.02), abs=0.12
    )
