"""The ways in which people write PyMC models, the traps among them, and what is refused."""

import gc
import pickle
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from cbengine.samplers import from_pymc
from cbengine.samplers.adapters.pymc import graphs
from scipy import stats

import cbengine as cb
from tests.samplers.adapters import kinds
from tests.samplers.adapters.kinds import DRAWS, A, N, T
from tests.samplers.adapters.pymc.test_kinds import model_of

X, Y = kinds.data("linear")
U = X["x"][:, 0]
NEW, Y_NEW = kinds.data("linear", 7, seed=7)
V = NEW["x"][:, 0]


def built(body):
    """A model with the covariate x and the slope a, which `body` completes."""
    with pm.Model() as model, warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.exceptions.ImputationWarning)
        body(pm.Data("x", U), pm.Normal("a", 0, 10, initval=0.5))
    return model


def observe(mean, y=Y, name="obs"):
    return pm.Normal(name, mean, 2, observed=y)


def fit_of(**groups):
    """What pm.sample returns, in either version of ArviZ."""
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def logp_only(value, mean):
    return -pt.abs(value - mean)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            lambda x, a: observe(a * x + pm.Laplace("noise", 0, 1, shape=N)),
            "'noise' is a latent.*per row",
        ),
        (lambda x, a: observe(a * U), "baked in as constants.*pm.Data"),
        (lambda x, a: observe(a * x + U), "baked in as constants.*only 'x'"),
        (lambda x, a: observe(a * (x - x.mean())), "centres"),
        (lambda x, a: pm.Potential("fit", -((Y - a * x) ** 2)), "only the Potential 'fit'"),
        (lambda x, a: (observe(a * x), pm.Potential("more", a * x)), "'more' depends on the rows"),
        (lambda x, a: observe(a * pm.Bernoulli("pick", 0.5, shape=N)), "'pick' is a discrete"),
        (lambda x, a: observe(a * x + pm.Normal("offset")), "depends on 'offset'"),
        (lambda x, a: observe(a * x + pm.Normal.dist()), "random variable"),
        (lambda x, a: observe(a * x, np.where(U > 0, Y, np.nan)), "missing values"),
        (lambda x, a: (observe(a * x), observe(a, name="other")), "'obs', 'other'. Name one"),
        (lambda x, a: pm.MvNormal("obs", a * x, np.eye(N), observed=Y), "multivariate"),
        (lambda x, a: observe(a * x + pm.Normal("b", shape=3).sum()), r"'b' has shape \(2,\)"),
        (
            lambda x, a: pm.Censored(
                "obs", pm.Normal.dist(a), np.where(U > 0, Y, -9), None, observed=Y
            ),
            "left-censored rows",
        ),
        (
            lambda x, a: pm.CustomDist(
                "obs", a * x, logp=logp_only, dtype="int64", observed=X["g"]
            ),
            "Pass support=",
        ),
    ],
)
def test_a_model_that_cannot_predict_is_refused(body, message):
    noise = np.random.default_rng(0).normal(size=(T, N))
    draws = {**DRAWS, "noise": noise, "pick": (noise > 0).astype(int)}
    with pytest.raises(cb.InputError, match=message):
        from_pymc(built(body), draws)


def assert_line(predictor):
    logs = predictor.log_likelihood({"x": V}, Y_NEW)
    np.testing.assert_allclose(logs, stats.norm.logpdf(Y_NEW, A * V, 2), rtol=1e-6)


@pytest.mark.parametrize(
    "body",
    [
        lambda x, a: observe(a * x + pt.zeros(N)),
        lambda x, a: observe(a * x * pm.Data("one", 1.0)),
        lambda x, a: observe((a * x)[:, None], Y[:, None]),
        lambda x, a: (observe(a * x), pm.Potential("prior", -(a**2))),
        lambda x, a: (observe(a * x), observe(a, U, "other")),
    ],
)
def test_ways_to_write_one_model(body):
    predictor = from_pymc(built(body), DRAWS, site="obs")
    assert repr(predictor.likelihood).startswith("family")
    assert_line(predictor)


def test_the_model_is_left_alone_and_set_data_changes_no_predictor():
    model = built(lambda x, a: observe(a * x * pm.Data("one", 1.0), pm.Data("y", Y)))
    names = list(model.named_vars)
    posterior = xr.Dataset({"a": (("chain", "draw"), DRAWS["a"].reshape(2, -1))})
    recorded = {"constant_data": xr.Dataset({"x": ("row", U), "one": ("unit", [1.0])})}
    fit = fit_of(posterior=posterior, observed_data=xr.Dataset({"obs": ("row", Y)}), **recorded)
    before = from_pymc(model, fit)
    p = before.p_values({"x": V}, Y_NEW)
    assert list(model.named_vars) == names
    np.testing.assert_array_equal(model["x"].get_value(), U)

    pm.set_data({"x": V, "y": np.zeros(7), "one": 5.0}, model=model)
    for predictor in (before, from_pymc(model, fit)):
        assert_line(predictor)
        np.testing.assert_array_equal(predictor.p_values({"x": V}, Y_NEW), p)
        assert predictor.draws.chains == 2


def test_held_out_rows_for_split_conformal():
    held, y = kinds.data("linear", 19, seed=3)
    frame = pd.DataFrame({"x": held["x"][:, 0], "note": "text"})
    predictor = from_pymc(built(lambda x, a: observe(a * x)), DRAWS, frame, y, method="split")
    old = stats.norm.pdf(y, A * frame["x"].to_numpy(), 2).mean(axis=0)
    new = stats.norm.pdf(Y_NEW, A * V, 2).mean(axis=0)
    expected = (1 + (old[:, None] <= new).sum(axis=0)) / 20
    np.testing.assert_allclose(predictor.p_values({"x": V}, Y_NEW), expected)
    assert predictor._arguments.refit is None


@pytest.mark.parametrize(
    ("index", "message"), [(4, "unseen group"), (-1, "unseen group"), (0.5, "stores it as int")]
)
def test_an_index_that_picks_no_group_is_an_error(index, message):
    predictor = from_pymc(model_of("grouped"), DRAWS, groups=X["g"])
    with pytest.raises(cb.InputError, match=message):
        predictor.predict({"x": X["x"][:2], "g": np.array([1, index])}, groups=[1, 1], alpha=0.3)


def test_an_invalid_parameter_is_an_error_and_not_a_batch_of_zeros():
    model = built(lambda x, a: pm.Gumbel("obs", a, x + 9, observed=Y))
    with pytest.raises(cb.InputError, match="beta > 0"):
        from_pymc(model, DRAWS).p_values({"x": np.array([0.0, -10])}, [0.0, 0.0])


def test_a_count_of_one_and_a_half_is_impossible():
    model = built(lambda x, a: pm.Poisson("obs", pt.exp(a * x), observed=X["g"]))
    density = from_pymc(model, DRAWS, support="count").likelihood._function
    logs = density(dict(DRAWS), {"x": V[:2]}, np.array([1.5, 1.0]))
    np.testing.assert_allclose(logs, stats.poisson.logpmf([1.5, 1], np.exp(A * V[:2])))


def test_large_logits_keep_their_digits():
    model = built(lambda x, a: pm.Bernoulli("obs", logit_p=a * x, observed=X["g"] % 2))
    logs = from_pymc(model, DRAWS).log_likelihood({"x": np.array([1000.0])}, [0])
    np.testing.assert_allclose(logs, -np.logaddexp(0, 1000 * A))


def test_a_hurdle_is_an_atom_of_the_set():
    y = np.maximum(Y, 0)
    model = built(lambda x, a: pm.HurdleLogNormal("obs", 0.6, a * x, 1, observed=y))
    predictor = from_pymc(model, DRAWS)
    expected = np.log(0.6) + stats.lognorm.logpdf(2, 1, scale=np.exp(A * V[0]))
    logs = predictor.log_likelihood({"x": V[[0, 0]]}, [0.0, 2.0])
    np.testing.assert_allclose(logs, np.hstack([np.full((T, 1), np.log(0.4)), expected]), 1e-6)
    assert predictor.predict({"x": V}, alpha=0.2).contains(np.zeros(7)).all()


def test_a_second_predictor_compiles_nothing_and_the_model_can_be_freed(monkeypatch):
    model = built(lambda x, a: observe(a * x))
    from_pymc(model, DRAWS)
    monkeypatch.delattr(graphs, "_compile")
    assert_line(from_pymc(model, DRAWS))
    model = weakref.ref(model)
    gc.collect()
    assert model() is None


def test_pickles_and_threads():
    predictor = pickle.loads(cloudpickle.dumps(from_pymc(model_of("censored"), DRAWS)))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(kinds.assert_matches, [predictor] * 4, ["censored"] * 4))


@pytest.mark.slow
def test_refit_samples_the_posterior_with_the_new_row():
    model = built(lambda x, a: observe(a * x))
    posterior = xr.Dataset({"a": (("chain", "draw"), np.resize(A, (1, 400)))})
    fit = fit_of(posterior=posterior.assign_attrs(tuning_steps=100))
    refit = from_pymc(model, fit)._arguments.refit
    pm.set_data({"x": -U}, model=model)
    x, y = np.append(U, 3), np.append(Y, 20)
    a = refit({"x": x}, y, None, 0)["a"]
    precision = x @ x / 4 + 0.01
    assert a.shape == (400,)
    assert a.mean() == pytest.approx(x @ y / 4 / precision, abs=0.12)
    assert a.std() == pytest.approx(precision**-0.5, rel=0.25)
    np.testing.assert_array_equal(model["x"].get_value(), -U)
    assert not model.potentials


def test_an_integer_covariate_may_enter_a_distribution_whose_types_are_fixed():
    def shifted(mean, k, size):
        return pm.Normal.dist(mean + k, 2, size=size)

    def body(x, a):
        pm.CustomDist("obs", a * x, pm.Data("k", X["k"]), dist=shifted, observed=Y)

    logs = from_pymc(built(body), DRAWS).log_likelihood({"x": V, "k": NEW["k"]}, Y_NEW)
    np.testing.assert_allclose(logs, stats.norm.logpdf(Y_NEW, A * V + NEW["k"], 2), rtol=1e-6)
