"""PyMC models that hold their covariates as constants, or their rows in minibatches."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from cbengine.samplers import from_pymc
from scipy import stats

import cbengine as cb
from tests.cases import few_of
from tests.samplers.adapters import kinds
from tests.samplers.adapters.affine import is_linear
from tests.samplers.adapters.kinds import DRAWS, A, N, S
from tests.samplers.adapters.pymc.test_kinds import OUTCOMES

X, Y = kinds.data("linear")
NEW, Y_NEW = kinds.data("linear", 7, seed=7)
U, V = X["x"].T


def as_frame(rows):
    return pd.DataFrame(
        {"u": rows["x"][:, 0], "v": rows["x"][:, 1], "g": rows["g"], "note": "text"}
    )


def model_with(mean, **more):
    with pm.Model() as model:
        a, b, s = pm.Normal("a"), pm.Normal("b", shape=2), pm.HalfNormal("s")
        pm.Normal("obs", mean(a, b), s, observed=Y, **more)
    return model


def assert_linear(predictor, new):
    expected = kinds.KINDS["linear"][1](NEW, Y_NEW)
    np.testing.assert_allclose(predictor.log_likelihood(new, Y_NEW), expected, rtol=1e-6)


@pytest.mark.parametrize("kind", few_of(kinds.KINDS, ["grouped"]))
def test_each_kind_of_model_matches_scipy(kind):
    rows, y = kinds.data(kind)
    with pm.Model() as model:
        a, b = pm.Normal("a"), pm.Normal("b", shape=2)
        s, w, z = pm.HalfNormal("s"), pm.Beta("w", 1, 1), pm.Normal("z", shape=kinds.J)
        make, *arguments = OUTCOMES[kind](eta=a + pt.dot(rows["x"], b), s=s, w=w, z=z, **rows)
        make("obs", *arguments, observed=y)
    kinds.assert_matches(from_pymc(model, DRAWS, covariates=rows), kind)


@pytest.mark.parametrize(
    "mean",
    [
        lambda a, b: a + b[0] * U + b[1] * V,
        lambda a, b: a + b @ X["x"].T,
        lambda a, b: pt.dot(np.column_stack([V, np.ones(N), U]), pt.stack([b[1], a, b[0]])),
        lambda a, b: a + b[0] * U.astype(np.float32) + b[1] * pm.Data("v", V),
        lambda a, b: a + b[0] * (3 * U - 7) / 3 + b[0] * 7 / 3 + b[1] * V,
    ],
    ids=["columns", "transposed", "with ones", "float32 and Data", "rescaled"],
)
def test_a_frame_serves_however_the_model_has_its_columns(mean):
    predictor = from_pymc(model_with(mean), DRAWS, covariates=as_frame(X))
    assert is_linear(predictor)
    assert_linear(predictor, as_frame(NEW)[["v", "u"]])


def test_columns_of_a_matrix_and_saving(tmp_path):
    model = model_with(lambda a, b: a + b[0] * U + b[1] * V)
    adapter = partial(from_pymc, model, covariates={"x": X["x"]})
    cb.save(adapter(DRAWS), tmp_path / "model.cbe")
    loaded = cb.load(tmp_path / "model.cbe", adapter=adapter)
    assert_linear(loaded, {"x": NEW["x"]})
    assert loaded._arguments.refit is not None


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (None, r"baked in as constants: an array of shape \(30, 2\) that starts .*covariates="),
        ({"u": U}, r"One of its columns, an array of shape \(30,\) that starts 0.8216"),
        ({"u": U, "copy": U, "v": V}, "come from each of 'u', 'copy'"),
        ({"u": U, "v": V**3}, "is not among the covariates"),
        ({"u": U[1:]}, r"covariates\['u'\] has shape \(29,\)"),
        (U, "Give a data frame, or a mapping"),
    ],
)
def test_what_cannot_be_matched_is_an_error(covariates, message):
    with pytest.raises(cb.InputError, match=message):
        from_pymc(model_with(lambda a, b: a + pt.dot(X["x"], b)), DRAWS, covariates=covariates)


@pytest.mark.slow
def test_an_exact_gaussian_process_is_sent_to_hsgp_which_works():
    def model_of(make):
        with pm.Model() as model:
            process = make(cov_func=pm.gp.cov.ExpQuad(1, pm.HalfNormal("s")))
            if isinstance(process, pm.gp.Marginal):
                process.marginal_likelihood("obs", U[:, None], Y, sigma=1)
            else:
                pm.Normal("obs", process.prior("f", U[:, None]), 1, observed=Y)
        return model

    noise = np.random.default_rng(0).normal(size=(20, N))
    draws = {"s": S[:20, 0], "f_rotated_": noise, "f_hsgp_coeffs": noise[:, :6]}
    for exact in (pm.gp.Marginal, pm.gp.Latent):
        with pytest.raises(cb.InputError, match=r"Gaussian process.*pm\.gp\.HSGP"):
            from_pymc(model_of(exact), draws, covariates={"u": U})
    predictor = from_pymc(model_of(partial(pm.gp.HSGP, m=[6], L=[5.0])), draws, covariates={"u": U})
    frequency, u = np.pi * np.arange(1, 7) / 10, NEW["x"][:, 0]
    power = np.sqrt(2 * np.pi) * S[:20] * np.exp(-((S[:20] * frequency) ** 2) / 2)
    basis = np.sin(np.outer(frequency, u - (U.max() + U.min()) / 2 + 5)) / np.sqrt(5)
    expected = stats.norm.logpdf(Y_NEW, noise[:, :6] * np.sqrt(power) @ basis)
    np.testing.assert_allclose(predictor.log_likelihood({"u": u}, Y_NEW), expected, rtol=1e-6)


def test_total_size_must_be_the_number_of_rows():
    def mean(a, b):
        return a + pm.Data("x", X["x"]) @ b

    assert_linear(from_pymc(model_with(mean, total_size=N), DRAWS), {"x": NEW["x"]})
    with pytest.raises(cb.InputError, match="total_size=500 but holds 30 rows"):
        from_pymc(model_with(mean, total_size=500), DRAWS)


def test_minibatches_give_way_to_all_the_rows():
    x, y = pm.Minibatch(X["x"], Y, batch_size=5)
    with pm.Model() as model:
        mean = pm.Normal("a") + x @ pm.Normal("b", shape=2)
        pm.Normal("obs", mean, pm.HalfNormal("s"), observed=y, total_size=N)
    assert_linear(from_pymc(model, DRAWS, covariates={"x": X["x"]}), {"x": NEW["x"]})


def test_a_bare_frame_is_the_models_one_matrix():
    model = model_with(lambda a, b: a + pm.Data("x", X["x"]) @ b)
    predictor = from_pymc(model, DRAWS, as_frame(X)[["u", "v"]], Y)
    assert_linear(predictor, as_frame(NEW)[["v", "u"]])
    assert_linear(from_pymc(model, DRAWS), as_frame(NEW)[["u", "v"]])


def test_integer_covariates_are_affine():
    predictor = from_pymc(model_with(lambda a, b: a * (2 * pm.Data("k", X["k"]) - 3)), DRAWS)
    assert is_linear(predictor)
    logs = predictor.log_likelihood({"k": [-40, 900]}, Y[:2])
    np.testing.assert_allclose(logs, stats.norm.logpdf(Y[:2], A * [-83, 1797], S))


@pytest.mark.slow
def test_a_refit_has_the_new_row():
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("a", 0, 10) * U, 2, observed=Y)
    refit = from_pymc(model, DRAWS, covariates={"u": U})._arguments.refit
    u, y = np.append(U, 3), np.append(Y, 20)
    assert refit({"u": u}, y, None, 0)["a"].mean() == pytest.approx(
        u @ y / (u @ u + 0.04), abs=0.15
    )
