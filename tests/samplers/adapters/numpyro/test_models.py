"""The ways in which people write NumPyro models, and the traps among them."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from cbengine.samplers import from_numpyro
from cbengine.samplers.adapters import _cache
from numpyro.infer import MCMC, NUTS
from numpyro.infer.reparam import LocScaleReparam
from scipy import stats

import cbengine as cb
from tests import oracle
from tests.samplers.adapters import kinds
from tests.samplers.adapters.kinds import DRAWS, N

X, Y = kinds.data("linear")
x, g = X["x"], X["g"]
NEW, Y_NEW = kinds.data("linear", 7, seed=7)


def line(x):
    a = numpyro.sample("a", dist.Normal())
    b = numpyro.sample("b", dist.Normal().expand([2]))
    return a + x @ b, numpyro.sample("s", dist.HalfNormal())


def linear(x, y=None):
    numpyro.sample("obs", dist.Normal(*line(x)), obs=y)


def grouped(x, g, y=None, first=0):
    eta, s = line(x)
    w, z = numpyro.sample("w", dist.Beta(1, 1)), numpyro.sample("z", dist.Normal().expand([4]))
    numpyro.sample("obs", dist.Normal(eta + w * z[g - first], s), obs=y)


def observing(outcome):
    return lambda x, y=None: numpyro.sample("obs", outcome(*line(x)), obs=y)


def never_observed(x):
    numpyro.sample("obs", dist.Normal(*line(x)))


def numpy_on_x(x, y=None):
    linear(np.log(np.exp(x)), y)


def counted(x, rows, y=None):
    eta, s = line(x)
    with numpyro.plate("rows", rows):
        numpyro.sample("obs", dist.Normal(eta, s), obs=y)


def with_prior_factor(x, y=None):
    numpyro.factor("prior", -(numpyro.sample("unused", dist.Normal()) ** 2))
    linear(x, y)


def plate_after_priors(target, x):
    eta, s = line(x)
    with numpyro.plate("rows", len(target)):
        numpyro.sample("obs", dist.Normal(eta, s), obs=target)


def assert_linear(predictor, X_new=None, power=1):
    expected = power * kinds.KINDS["linear"][1](NEW, Y_NEW)
    logs = predictor.log_likelihood({"x": NEW["x"]} if X_new is None else X_new, Y_NEW)
    np.testing.assert_allclose(logs, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (plate_after_priors, {}),
        (never_observed, {}),
        (numpy_on_x, {}),
        (counted, {"rows": N}),
        (with_prior_factor, {}),
        (linear, {"y": Y}),
        (observing(lambda eta, s: dist.Normal(eta, s).to_event(1)), {}),
        (observing(lambda eta, s: dist.Normal(eta, s).mask(True)), {}),
    ],
)
def test_ways_to_write_one_model(model, more):
    predictor = from_numpyro(model, DRAWS, {"x": x, **more}, Y)
    assert repr(predictor.likelihood).startswith("family")
    assert_linear(predictor)


def test_outcomes_in_a_column():
    model = observing(lambda eta, s: dist.Normal(eta[:, None], s).to_event(1))
    assert_linear(from_numpyro(model, DRAWS, {"x": x}, Y[:, None]))


def test_x_may_be_an_array_or_a_frame():
    assert_linear(from_numpyro(linear, DRAWS, jnp.asarray(x), Y), NEW["x"])

    def by_column(u, v, y=None):
        linear(jnp.stack([u, v], axis=1), y)

    frame = pd.DataFrame(x, columns=["u", "v"]).assign(note="text")
    predictor = from_numpyro(by_column, DRAWS, frame, pd.Series(Y))
    new = pd.DataFrame(NEW["x"], columns=["u", "v"], index=list("abcdefg"))
    assert_linear(predictor, new)
    assert list(predictor.predict(new).to_frame().index) == list("abcdefg")


def test_no_covariates_and_whole_numbers_under_a_continuous_density():
    def model(y=None):
        numpyro.sample("obs", dist.Normal(numpyro.sample("a", dist.Normal()), 2.0), obs=y)

    predictor = from_numpyro(model, DRAWS, {}, np.round(Y).astype(int), support="real")
    logs = predictor.log_likelihood(np.empty((7, 0)), Y_NEW)
    np.testing.assert_allclose(logs, stats.norm.logpdf(Y_NEW, kinds.A, 2))


def test_a_scaled_site_is_scaled():
    predictor = from_numpyro(numpyro.handlers.scale(linear, 0.5), DRAWS, {"x": x}, Y)
    assert_linear(predictor, power=0.5)


def test_a_subclass_keeps_its_own_density_and_its_support_is_applied():
    class Steeper(dist.Exponential):
        def log_prob(self, value):
            return jnp.log(2 * self.rate) - 2 * self.rate * value

    model = observing(lambda eta, s: Steeper(jnp.exp(eta)))
    y = np.array([-1, 0.5, 1, 2, 3, 4, 5])
    predictor = from_numpyro(model, DRAWS, {"x": x}, np.abs(Y), support="real")
    expected = stats.expon.logpdf(y, scale=np.exp(-kinds.eta(NEW)) / 2)
    np.testing.assert_allclose(predictor.log_likelihood({"x": NEW["x"]}, y), expected)


def test_a_bound_that_is_a_covariate_is_not_taken_for_a_constant():
    def model(x, low, y=None):
        numpyro.sample("obs", dist.TruncatedNormal(*line(x), low=low), obs=y)

    predictor = from_numpyro(model, DRAWS, {"x": x, "low": np.zeros(N)}, np.abs(Y))
    assert predictor.predict({"x": x[:3], "low": np.full(3, -9.0)}, alpha=0.2).lower.min() < 0


def test_an_indicator_of_censoring_at_one_limit_is_no_covariate():
    def model(x, event, y=None):
        fn = dist.RightCensoredDistribution(dist.Normal(*line(x)), censored=1 - event)
        numpyro.sample("obs", fn, obs=y)

    _, y = kinds.data("censored")
    predictor = from_numpyro(model, DRAWS, {"x": x, "event": (y < kinds.LIMIT).astype(int)}, y)
    kinds.assert_matches(predictor, "censored")


@pytest.mark.parametrize("reference", [0, 1])
def test_a_group_that_one_hot_has_no_column_for_is_an_error(reference):
    def model(x, g, y=None):
        eta, s = line(x)
        z = numpyro.sample("z", dist.Normal().expand([4]))
        numpyro.sample("obs", dist.Normal(eta + jax.nn.one_hot(g - reference, 4) @ z, s), obs=y)

    # The last group has a column but no training rows, and a reference group has no column.
    predictor = from_numpyro(model, DRAWS, {"x": x, "g": g % 3}, Y)
    new = {"x": x[:2], "g": np.array([0, 3 + reference])}
    loc = kinds.eta(new) + DRAWS["z"][:, [0, 3]] * [1 - reference, 1]
    expected = stats.norm.logpdf(Y[:2], loc, kinds.S)
    np.testing.assert_allclose(predictor.log_likelihood(new, Y[:2]), expected, rtol=1e-9)
    for unseen in (4 + reference, -1):
        with pytest.raises(cb.InputError, match=f"unseen group index: 'g' is {unseen},"):
            predictor.predict({"x": x[:2], "g": np.array([1, unseen])})


@pytest.mark.parametrize(("first", "unseen"), [(0, 4), (0, -1), (1, 5), (1, 0)])
def test_an_unseen_group_index_is_an_error(first, unseen):
    predictor = from_numpyro(grouped, DRAWS, {"x": x, "g": g + first, "first": first}, Y)
    with pytest.raises(cb.InputError, match="unseen group index"):
        predictor.predict({"x": x[:2], "g": np.array([1, unseen])})


def test_a_group_without_training_rows_still_has_draws():
    predictor = from_numpyro(grouped, DRAWS, {"x": x, "g": np.maximum(g, 1)}, Y)
    logs = predictor.log_likelihood(NEW, Y_NEW)
    np.testing.assert_allclose(logs, kinds.KINDS["grouped"][1](NEW, Y_NEW))


def test_options_pass_through():
    options = {"groups": g, "backend": "numpy", "memory": "50MB", "method": "dense"}
    predictor = from_numpyro(grouped, DRAWS, {"x": x, "g": g}, Y, **options)
    density = kinds.KINDS["grouped"][1]
    training, new = density(X, Y), density(NEW, Y_NEW)
    p = predictor.p_values(NEW, Y_NEW, groups=NEW["g"])
    for row, group in enumerate(NEW["g"]):
        oracle.assert_p_values(p[[row]], training[:, g == group], new[:, [row]])
    assert predictor._arguments.method == "dense"


def test_float64_draws_keep_their_digits():
    shifted = {**DRAWS, "a": DRAWS["a"] + 1e9}
    logs = from_numpyro(linear, shifted, {"x": x}, Y + 1e9).log_likelihood(NEW, Y_NEW + 1e9)
    np.testing.assert_allclose(logs, kinds.KINDS["linear"][1](NEW, Y_NEW), rtol=1e-4)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("users_jit_first", [True, False])
def test_a_captured_numpy_array_keeps_working_in_float32(users_jit_first):
    mixing = np.eye(2)

    def model(x, y=None):
        linear(jnp.dot(x, mixing), y)

    users = jax.jit(lambda x: jnp.dot(x, mixing) * mixing[0])
    if users_jit_first:
        users(x)
    predictor = from_numpyro(model, DRAWS, {"x": x}, Y)
    assert_linear(predictor)
    assert users(x[:3]).dtype == jnp.dot(x, mixing).dtype == np.float32
    with pytest.raises(cb.InputError, match="enable_x64"):
        from_numpyro(model, {**DRAWS, "a": DRAWS["a"] + 1e6}, {"x": x}, Y + 1e6)


def test_a_second_predictor_compiles_nothing_but_notices_a_changed_global():
    settings, compiled = {"factor": 1.0}, []

    def model(x, y=None):
        compiled.append(isinstance(x, jax.core.Tracer))
        eta, s = line(x)
        numpyro.sample("obs", dist.Normal(eta, s * settings["factor"]), obs=y)

    from_numpyro(model, DRAWS, {"x": x}, Y).p_values(NEW, Y_NEW)
    compiled.clear()
    again = from_numpyro(model, DRAWS, {"x": x}, Y)
    for rows in (1, 5, 200):  # These all pad to one block.
        again.p_values(*kinds.data("linear", rows))
    assert not any(compiled)
    settings["factor"] = 2.0
    assert_linear(from_numpyro(model, {**DRAWS, "s": DRAWS["s"] / 2}, {"x": x}, Y))


def test_the_cache_lets_go_of_old_models():
    model = observing(dist.Normal)
    from_numpyro(model, DRAWS, {"x": x}, Y)
    model = weakref.ref(model)
    for key in range(_cache.MOST):
        _cache.keep(key, None)
    gc.collect()
    assert model() is None


def test_pickles_and_threads():
    predictor = from_numpyro(numpy_on_x, DRAWS, {"x": x}, Y)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(assert_linear, [predictor] * 4))
    assert_linear(pickle.loads(cloudpickle.dumps(from_numpyro(linear, DRAWS, {"x": x}, Y))))


def shifted(x, y=None, spread=1.0):
    a = numpyro.sample("a", dist.Normal(0.0, 10.0))
    numpyro.sample("obs", dist.Normal(a + x[:, 0], spread), obs=y)


@pytest.fixture(scope="module")
def mcmc():
    model = numpyro.handlers.reparam(shifted, {"a": LocScaleReparam(0)})
    run = MCMC(NUTS(model), num_warmup=100, num_samples=400, progress_bar=False)
    run.run(jax.random.key(0), x, Y, spread=2.0)
    return run


def test_an_mcmc_knows_its_data_and_settings(mcmc):
    a = np.asarray(mcmc.get_samples()["a"], float)[:, None]
    expected = stats.norm.logpdf(Y_NEW, a + NEW["x"][:, 0], 2)
    for model, *data in [(mcmc.sampler.model,), (shifted,), (shifted, {"x": x}, Y)]:
        logs = from_numpyro(model, mcmc, *data).log_likelihood({"x": NEW["x"]}, Y_NEW)
        np.testing.assert_allclose(logs, expected, rtol=1e-5)


@pytest.mark.parametrize("as_mapping", [False, True])
@pytest.mark.slow
def test_refit_samples_the_posterior_with_the_new_row(mcmc, as_mapping):
    before = np.array(mcmc.get_samples()["a"])
    source = mcmc.get_samples() if as_mapping else mcmc
    refit = from_numpyro(shifted, source, {"x": x, "spread": 2.0}, Y)._arguments.refit
    rows, y = np.vstack([x, [0, 0]]), np.append(Y, 60)
    a = np.asarray(refit({"x": rows}, y, None, 3)["a"])
    precision = (N + 1) / 4 + 0.01
    assert a.shape == (400,)
    assert a.mean() == pytest.approx((y - rows[:, 0]).sum() / 4 / precision, abs=0.15)
    assert a.std() == pytest.approx(precision**-0.5, rel=0.25)
    np.testing.assert_array_equal(mcmc.get_samples()["a"], before)
    assert mcmc._args[0] is x


def test_one_of_several_outcomes():
    def model(x, y=None, other=None):
        eta, s = line(x)
        numpyro.sample("first", dist.Bernoulli(logits=eta), obs=other)
        numpyro.sample("obs", dist.Normal(eta, s), obs=y)

    data = {"x": x, "y": Y, "other": g % 2}
    with pytest.raises(cb.InputError, match=r"'first', 'obs'\. Name one with site="):
        from_numpyro(model, DRAWS, data)
    for arguments in [(data,), ({"x": x}, Y)]:
        predictor = from_numpyro(model, DRAWS, *arguments, site="obs")
        assert_linear(predictor)
        assert predictor._arguments.refit is None  # A new row has no `other` to refit with.
