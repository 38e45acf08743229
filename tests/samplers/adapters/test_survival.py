"""Right-censored models give the predictor of their true time, however they are written."""

import functools
import pickle

import bambi as bmb
import cloudpickle
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from cbengine.samplers import from_bambi, from_numpyro, from_pymc
from scipy import stats
from scipy.special import gammaln

import cbengine as cb
from tests.cases import few_of
from tests.samplers.adapters.affine import is_linear

rng = np.random.default_rng(0)
N, T = 30, 38
X, LIMITS = rng.normal(size=N), rng.uniform(0.5, 3, N)
TIMES = np.exp(0.3 + 0.5 * X) * rng.weibull(1.5, N)
Y, FLAGS = np.minimum(TIMES, LIMITS), TIMES > LIMITS
DRAWS = {"a": rng.normal(0.3, 0.1, T), "b": rng.normal(0.5, 0.1, T), "k": rng.normal(1.5, 0.1, T)}
A, B, K = (DRAWS[name][:, None] for name in "abk")
X_NEW = np.array([-1.0, 0.0, 2.0])


def weibull(x):
    return stats.weibull_min(K, scale=np.exp(A + B * x))


def assert_bounds_true_time(predictor, time=weibull, y=Y, flags=FLAGS, new=lambda x: {"x": x}):
    """It has SciPy's likelihood, and the bounds that the engine gets from SciPy."""
    expected = np.where(flags, time(X).logsf(y), time(X).logpdf(y))
    np.testing.assert_allclose(predictor.log_likelihood(new(X), y, censored=flags), expected, 1e-6)
    by_hand = cb.custom(
        lambda _, x, y: time(x).logpdf(y),
        log_cdf=lambda _, x, y: time(x).logcdf(y),
        support="positive" if time is weibull else "real",
    )
    lower = cb.conformalize(DRAWS, by_hand, X, y, censored=flags).predict(X_NEW, alpha=0.2).lower
    sets = predictor.predict(new(X_NEW), alpha=0.2)
    np.testing.assert_allclose(sets.lower, lower, rtol=3e-3, atol=3e-3)
    assert np.isposinf(sets.upper).all()


def pymc_model(observe, x=lambda: pm.Data("x", X)):
    with pm.Model() as model:
        observe(pm.Normal("a") + pm.Normal("b") * x(), pm.HalfNormal("k"))
    return model


def censored_at(upper, y=lambda: Y, lower=None):
    def observe(eta, k):
        pm.Censored("obs", pm.Weibull.dist(k, pt.exp(eta)), lower, upper(), observed=y())

    return pymc_model(observe)


def two_terms(term=lambda hazard: -hazard, flags=lambda: FLAGS, **options):
    def observe(eta, k):
        censored = flags()
        pm.Weibull("obs", k, pt.exp(eta)[~censored], observed=Y[~FLAGS])
        pm.Potential("rest", term((Y[FLAGS] / pt.exp(eta)[censored]) ** k))

    return pymc_model(observe, **options)


UPPERS = {
    "infinite where seen": lambda: np.where(FLAGS, Y, np.inf),
    "data": lambda: pm.Data("limits", LIMITS),
    "from flags": lambda: pt.switch(pm.Data("flags", FLAGS), Y, np.inf),
}


def reloaded(predictor, folder, adapter, model):
    cb.save(predictor, folder / "saved.cbe")
    return cb.load(folder / "saved.cbe", adapter=functools.partial(adapter, model))


@pytest.mark.parametrize("upper", few_of(UPPERS, ["infinite where seen"]))
def test_pymc_censored(upper, tmp_path):
    model = censored_at(UPPERS[upper], lambda: pm.Data("y", Y), lower=0)
    predictor = from_pymc(model, DRAWS)
    assert is_linear(predictor)
    assert_bounds_true_time(reloaded(predictor, tmp_path, from_pymc, model))


@pytest.mark.slow
def test_pymc_log_time_with_gumbel_errors():
    def observe(eta, k):
        pm.Censored("obs", pm.Gumbel.dist(eta, k), None, np.log(LIMITS), observed=np.log(Y))

    predictor = from_pymc(pymc_model(observe, lambda: X), DRAWS, covariates={"x": X})
    assert_bounds_true_time(predictor, lambda x: stats.gumbel_r(A + B * x, K), np.log(Y))


@pytest.mark.slow
def test_pymc_one_limit_gives_a_bound_on_the_true_time_only_if_asked():
    y = np.minimum(TIMES, 1.5)
    model = censored_at(lambda: 1.5, lambda: y)
    assert not from_pymc(model, DRAWS).censored
    assert_bounds_true_time(from_pymc(model, DRAWS, censored=True), y=y, flags=y == 1.5)


@pytest.mark.slow
def test_pymc_held_out_rows_need_their_limits_or_flags():
    model, rows = censored_at(UPPERS["data"]), {"x": X[:20]}
    with pytest.raises(cb.InputError, match="censored=flags"):
        from_pymc(model, DRAWS, rows, Y[:20], method="split")
    for more, censored in (({"limits": LIMITS[:20]}, False), ({"lost": FLAGS[:20]}, "lost")):
        predictor = from_pymc(model, DRAWS, rows | more, Y[:20], method="split", censored=censored)
        np.testing.assert_array_equal(predictor._arguments.censored, FLAGS[:20])


@pytest.mark.slow
def test_pymc_counts_under_a_cap_that_new_rows_have_too():
    stock, demand = np.arange(N) % 4 + 1, np.arange(N) % 3
    y = np.minimum(demand, stock)

    def observe(eta, _):
        pm.Censored("obs", pm.Poisson.dist(pt.exp(eta)), None, pm.Data("stock", stock), observed=y)

    assert not from_pymc(pymc_model(observe), DRAWS).censored
    predictor = from_pymc(pymc_model(observe), DRAWS, censored=True)
    logs = predictor.log_likelihood({"x": X}, y, censored=np.ones(N, bool))
    np.testing.assert_allclose(logs, stats.poisson.logsf(y - 1, np.exp(A + B * X)), atol=1e-9)


@pytest.mark.slow
def test_pymc_a_frailty_per_row_is_integrated_out():
    def observe(eta, k):
        time = pm.Normal.dist(pm.Normal("z", eta, k, shape=N), 0.5)
        pm.Censored("obs", time, None, LIMITS, observed=Y)

    predictor = from_pymc(pymc_model(observe), {**DRAWS, "z": np.zeros((T, N))})
    time = stats.norm(A + B * X, np.hypot(K, 0.5))
    logs = predictor.log_likelihood({"x": X}, Y, censored=FLAGS)
    np.testing.assert_allclose(logs, np.where(FLAGS, time.logsf(Y), time.logpdf(Y)), atol=2e-4)


TWO_TERMS = {
    "mask": two_terms,
    "mask as data": lambda: two_terms(flags=lambda: pm.Data("flags", FLAGS)),
    "constants": lambda: two_terms(x=lambda: X),
}


def split_beforehand():
    with pm.Model() as model:
        a, b, k = pm.Normal("a"), pm.Normal("b"), pm.HalfNormal("k")
        pm.Weibull("obs", k, pt.exp(a + b * X[~FLAGS]), observed=Y[~FLAGS])
        pm.Potential("rest", -((Y[FLAGS] / pt.exp(a + b * X[FLAGS])) ** k).sum())
    return model


@pytest.mark.parametrize("make", few_of([*TWO_TERMS.values(), split_beforehand], [two_terms]))
def test_pymc_censored_rows_in_a_potential(make):
    with pytest.raises(cb.InputError, match=r"only a part of the likelihood.*censored=flags"):
        from_pymc(make(), DRAWS)
    assert_bounds_true_time(from_pymc(make(), DRAWS, {"x": X}, Y, censored=FLAGS))


def test_pymc_refusals():
    with pytest.raises(cb.InputError, match="survival function where its log belongs"):
        from_pymc(two_terms(lambda hazard: pt.exp(-hazard)), DRAWS, {"x": X}, Y, censored=FLAGS)
    with pytest.raises(cb.InputError, match="differs from the flags of 'obs'"):
        from_pymc(censored_at(UPPERS["data"]), DRAWS, censored=~FLAGS)
    with pytest.raises(cb.InputError, match="above its limit"):
        from_pymc(censored_at(lambda: LIMITS, lambda: TIMES), DRAWS)
    plain = pymc_model(lambda eta, k: pm.Weibull("obs", k, pt.exp(eta), observed=Y))
    for censored in (True, FLAGS):
        with pytest.raises(cb.InputError, match="not right-censored"):
            from_pymc(plain, DRAWS, censored=censored)


def numpyro_time(x):
    a, b = (numpyro.sample(name, dist.Normal()) for name in "ab")
    return dist.Weibull(jnp.exp(a + b * x), numpyro.sample("k", dist.HalfNormal()))


def by_event(x, event, y=None):
    time = numpyro_time(x)
    with numpyro.plate("rows", len(x)):
        numpyro.sample("obs", dist.RightCensoredDistribution(time, censored=1 - event), obs=y)


def by_limit(x, limit, y=None):
    numpyro.sample("obs", dist.RightCensoredDistribution(numpyro_time(x), y >= limit), obs=y)


def by_mask(x, event, y=None, log=jnp.log):
    time = numpyro_time(x)
    numpyro.sample("obs", time.mask(event == 1), obs=y)
    numpyro.factor("rest", jnp.where(event == 1, 0, log(1 - time.cdf(y))))


def with_numpyro(model, **options):
    rows = {"limit": LIMITS} if model is by_limit else {"event": 1 - FLAGS}
    return from_numpyro(model, DRAWS, {"x": X, **rows}, Y, **options)


@pytest.mark.parametrize("model", few_of([by_event, by_limit, by_mask], [by_event]))
def test_numpyro(model, tmp_path):
    predictor = reloaded(with_numpyro(model, score="tails"), tmp_path, from_numpyro, model)
    assert_bounds_true_time(pickle.loads(cloudpickle.dumps(predictor)))


def test_numpyro_keeps_an_indicator_as_a_covariate_unless_a_bound_is_asked_for():
    with pytest.warns(cb.CBEngineWarning, match="true time, give score='tails'"):
        predictor = with_numpyro(by_event)
    expected = np.where(FLAGS, weibull(X).logsf(Y), weibull(X).logpdf(Y))
    found = predictor.log_likelihood({"x": X, "event": 1 - FLAGS}, Y)
    np.testing.assert_allclose(found, expected, 1e-5)
    assert (predictor.score, predictor.censored) == ("density", False)


@pytest.mark.slow
def test_numpyro_one_limit_and_mistakes():
    y = np.minimum(TIMES, 1.5)
    rows = {"x": X, "event": (y < 1.5) * 1}
    assert not from_numpyro(by_event, DRAWS, rows, y).censored
    predictor = from_numpyro(by_event, DRAWS, rows, y, censored=True)
    assert_bounds_true_time(predictor, y=y, flags=y == 1.5)
    with pytest.raises(cb.InputError, match="survival function where its log belongs"):
        with_numpyro(by_mask, constants={"log": lambda survival: survival})

    def interval(x, y=None):
        fn = dist.IntervalCensoredDistribution(numpyro_time(x), y < 0.1, y > 2)
        numpyro.sample("obs", fn, obs=jnp.stack([y, y], axis=-1))

    with pytest.raises(cb.InputError, match="Interval-censored rows"):
        from_numpyro(interval, DRAWS, {"x": X}, Y)

    def left(x, event, y=None):
        numpyro.sample("obs", dist.LeftCensoredDistribution(numpyro_time(x), 1 - event), obs=y)

    with pytest.warns(cb.CBEngineWarning, match="left-censored at limits that differ"):
        with_numpyro(left)
    with pytest.raises(cb.InputError, match="left-censored rows"):
        with_numpyro(left, censored=True)


def with_bambi(y=Y, flags=FLAGS, status="right", **options):
    data = pd.DataFrame({"x": X, "y": y, "status": np.where(flags, status, "none")})
    priors = {name: bmb.Prior("Normal", mu=0, sigma=1) for name in ("x", "Intercept")}
    model = bmb.Model("censored(y, status) ~ x", data, family="weibull", priors=priors)
    draws = {"Intercept": A + gammaln(1 + 1 / K), "x": B, "alpha": K}
    posterior = xr.Dataset({name: (("chain", "draw"), each.T) for name, each in draws.items()})
    return from_bambi(model, posterior, **options)


def as_frame(x):
    return pd.DataFrame({"x": x})


def test_bambi():
    predictor = with_bambi()
    assert is_linear(predictor)
    assert_bounds_true_time(pickle.loads(cloudpickle.dumps(predictor)), new=as_frame)


@pytest.mark.slow
def test_bambi_one_limit_and_other_sides():
    y = np.minimum(TIMES, 1.5)
    assert_bounds_true_time(with_bambi(y, y == 1.5, censored=True), weibull, y, y == 1.5, as_frame)
    for status in ("left", "interval"):
        with pytest.raises(cb.InputError, match=f"{status}-censored rows"):
            with_bambi(status=status)


@pytest.mark.slow
@pytest.mark.parametrize(
    "adapt",
    [
        lambda: from_pymc(censored_at(UPPERS["data"]), DRAWS),
        lambda: from_pymc(two_terms(), DRAWS, {"x": X}, Y, censored=FLAGS),
        lambda: with_numpyro(by_event, score="tails"),
        lambda: with_numpyro(by_mask),
        with_bambi,
    ],
)
def test_a_refit_takes_a_new_row_as_censored(adapt):
    """A short time far out in x pulls the slope down if it was seen, and not if it was censored."""
    refit = adapt()._arguments.refit
    slopes = []
    for flag in (True, False):
        rows = as_frame(np.append(X, 30)), np.append(Y, 0.01)
        draws = refit(*rows, None, 0, censored=np.append(FLAGS, flag))
        slopes.append(float(np.mean(draws["b" if "b" in draws else "x"])))
    assert slopes[0] > 0.3
    assert slopes[1] < 0.1
