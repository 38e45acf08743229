"""Ordinary mistakes with names, types and rows give the right values, a warning or an error."""

import warnings

import bambi as bmb
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from cbengine.samplers import from_bambi, from_numpyro, from_pymc
from scipy import stats

import cbengine as cb
from tests.cases import few_of

rng = np.random.default_rng(0)
FRAME = pd.DataFrame(rng.normal(size=(40, 2)), columns=["tv", "radio"])
Y = FRAME.to_numpy() @ [3, -1] + rng.normal(size=40)
SWAPPED = pd.DataFrame({"radio": [-1.0], "tv": [1.5]})


def posterior(X, y, prior_scale=10.0):
    """Exact draws of b in y ~ N(X b, 1), b ~ N(0, prior_scale²)."""
    covariance = np.linalg.inv(X.T @ X + np.eye(X.shape[1]) / prior_scale**2)
    return np.random.default_rng(1).multivariate_normal(covariance @ X.T @ y, covariance, 80)


B = posterior(FRAME.to_numpy(), Y)
LABELLED = xr.Dataset({"b": (("chain", "draw", "ch"), B[None, :, ::-1])}, {"ch": ["radio", "tv"]})
TABLE = pd.DataFrame({"b[radio]": B[:, 1], "b[tv]": B[:, 0]})


def numpyro_line(X, y=None, spare=None, prior_scale=10.0):
    b = numpyro.sample("b", dist.Normal(0, prior_scale).expand([2]))
    numpyro.sample("y", dist.Normal(X @ b, 1), obs=y)


def pymc_line(data_dims=("obs", "ch"), prior_scale=10.0, y=Y):
    with pm.Model(coords={"ch": FRAME.columns}) as model:
        b = pm.Normal("b", 0, prior_scale, dims="ch")
        pm.Data("spare", Y)
        pm.Normal("y", pm.Data("X", FRAME, dims=data_dims) @ b, 1, observed=y)
    return model


def assert_matched(predictor, new):
    expected = stats.norm.logpdf(5, B @ [1.5, -1])
    np.testing.assert_allclose(predictor.log_likelihood(new, [5.0])[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("draws", [{"b": B}, LABELLED, TABLE], ids=["plain", "dataset", "table"])
@pytest.mark.parametrize(
    "adapt",
    [
        lambda draws: from_pymc(pymc_line(), draws),
        lambda draws: from_pymc(pymc_line(data_dims=None), draws),
        lambda draws: from_pymc(pymc_line(), draws, {"X": FRAME[["radio", "tv"]]}, Y),
        lambda draws: from_numpyro(numpyro_line, draws, {"X": FRAME}, Y),
    ],
    ids=["dims", "dims of the coefficients", "rows given", "numpyro"],
)
def test_columns_and_coefficients_go_by_name(adapt, draws):
    with warnings.catch_warnings():
        warnings.simplefilter("error", cb.SamplingWarning)
        predictor = adapt(draws)
    assert_matched(predictor, {"X": SWAPPED})
    assert_matched(predictor, {"X": xr.DataArray(SWAPPED, dims=("obs", "ch"))})
    assert_matched(predictor, {"X": [[1.5, -1]]})
    with pytest.raises(cb.InputError, match="'press'"):
        predictor.predict({"X": SWAPPED.rename(columns={"tv": "press"})})


def test_labels_that_only_partly_match_are_an_error():
    with pytest.raises(cb.InputError, match="labelled 'radio', 'press', but the model has"):
        from_pymc(pymc_line(), LABELLED.assign_coords(ch=["radio", "press"]))


SHOPS, CODES = np.array(["north", "south", "west"]), np.arange(40) % 3
EFFECTS = rng.normal([0, 5, 9], 0.1, (30, 3))


def numpyro_shops(draws):
    def model(g, y=None):
        numpyro.sample("y", dist.Normal(numpyro.sample("1|g", dist.Normal().expand([3]))[g]), obs=y)

    predictor = from_numpyro(model, draws, {"g": CODES}, Y, groups=SHOPS[CODES])
    return predictor.log_likelihood({"g": [0, 2]}, Y[:2], groups=SHOPS[[0, 2]])


def pymc_shops(draws):
    with pm.Model(coords={"shop": SHOPS}) as model:
        pm.Normal("y", pm.Normal("1|g", dims="shop")[pm.Data("g", CODES)], 1, observed=Y)
    return from_pymc(model, draws).log_likelihood({"g": [0, 2]}, Y[:2])


def bambi_shops(draws):
    model = bmb.Model(
        "y ~ 0 + (1|g)", pd.DataFrame({"g": SHOPS[CODES], "y": Y}), priors={"sigma": 1}
    )
    return from_bambi(model, draws).log_likelihood(pd.DataFrame({"g": SHOPS[[0, 2]]}), Y[:2])


@pytest.mark.parametrize(
    "log_likelihood", few_of([numpyro_shops, pymc_shops, bambi_shops], [bambi_shops])
)
def test_groups_go_by_name(log_likelihood):
    variable = ("chain", "draw", "g__factor_dim"), EFFECTS[None]
    draws = xr.Dataset({"1|g": variable}, {"g__factor_dim": SHOPS}).isel(g__factor_dim=[2, 0, 1])
    np.testing.assert_allclose(log_likelihood(draws), stats.norm.logpdf(Y[:2], EFFECTS[:, [0, 2]]))


def test_a_covariate_that_is_never_read_gets_a_warning():
    X = {"X": FRAME, "spare": np.arange(40.0)}
    with pytest.warns(cb.CBEngineWarning, match="never reads 'spare'"):
        from_pymc(pymc_line(), {"b": B}, X, Y)
    with pytest.warns(cb.CBEngineWarning, match="never reads 'spare'"):
        from_numpyro(numpyro_line, {"b": B}, X, Y)


DOSE, SLOPES = (np.arange(40) % 11 + 1).astype(np.int8), {"b": B[:30, 0] / 30}


def numpyro_doses():
    def model(dose, y=None):
        numpyro.sample("y", dist.Normal(numpyro.sample("b", dist.Normal()) * dose**2), obs=y)

    return from_numpyro(model, SLOPES, {"dose": DOSE}, Y)


def pymc_doses():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b") * pm.Data("dose", DOSE) ** 2, 1, observed=Y)
    return from_pymc(model, SLOPES)


def bambi_doses():
    model = bmb.Model(
        "y ~ 0 + I(dose ** 2)", pd.DataFrame({"dose": DOSE, "y": Y}), priors={"sigma": 1}
    )
    return from_bambi(model, xr.Dataset({"I(dose ** 2)": (("chain", "draw"), SLOPES["b"][None])}))


@pytest.mark.parametrize(
    "adapt", few_of([numpyro_doses, pymc_doses, bambi_doses], [numpyro_doses, pymc_doses])
)
def test_a_new_value_does_not_overflow_the_training_type(adapt):
    predictor = adapt()
    for dose in (np.int8(12), 12.0, np.int32(50_000)):
        logs = predictor.log_likelihood(pd.DataFrame({"dose": [dose]}), [1.0])
        expected = stats.norm.logpdf(1, SLOPES["b"] * float(dose) ** 2)
        np.testing.assert_allclose(logs[:, 0], expected, rtol=1e-9)


def test_a_column_of_rounding_residue_keeps_its_coefficient():
    X = FRAME.assign(radio=np.resize([0.1 + 0.2 - 0.3, 0], 40))
    assert_matched(from_numpyro(numpyro_line, {"b": B}, {"X": X}, Y), {"X": SWAPPED})


def bambi_line(draws, y, prior_scale):
    priors = {"common": bmb.Prior("Normal", mu=0, sigma=prior_scale), "sigma": 1}
    variables = {name: (("chain", "draw"), draws[None, :, j]) for j, name in enumerate(FRAME)}
    model = bmb.Model("y ~ 0 + tv + radio", FRAME.assign(y=y), priors=priors)
    return from_bambi(model, xr.Dataset(variables))


@pytest.mark.parametrize(
    "adapt",
    [
        lambda b, y, scale: from_pymc(pymc_line(prior_scale=scale, y=y), {"b": b}),
        lambda b, y, scale: from_numpyro(
            numpyro_line, {"b": b}, {"X": FRAME, "prior_scale": scale}, y
        ),
        pytest.param(bambi_line, marks=pytest.mark.slow),
    ],
    ids=["pymc", "numpyro", "bambi"],
)
def test_draws_of_other_rows_get_a_warning_but_a_strong_prior_gets_none(adapt):
    with pytest.warns(cb.SamplingWarning, match="do not look fitted to these 40 rows"):
        adapt(B, np.zeros(40), 10.0)
    shrunk = posterior(FRAME.to_numpy(), 3 * Y, 0.05)
    assert stats.norm.logpdf(3 * Y, shrunk @ FRAME.T.to_numpy()).sum(axis=1).var() > 100
    with warnings.catch_warnings():
        warnings.simplefilter("error", cb.SamplingWarning)
        adapt(shrunk, 3 * Y, 0.05)


def test_draws_by_chain_are_sent_to_from_chains():
    with pytest.raises(cb.InputError, match=r"Trace\.from_chains"):
        from_numpyro(numpyro_line, {"b": B.reshape(2, 40, 2)}, {"X": FRAME}, Y)


@pytest.mark.slow
def test_a_model_that_calls_numpy_is_tried_on_its_extreme_rows():
    def model(year, y=None):
        elapsed = np.asarray(year) - np.min(np.asarray(year))
        numpyro.sample("y", dist.Normal(numpyro.sample("b", dist.Normal()) * elapsed), obs=y)

    with pytest.raises(cb.InputError, match="changes with the rows around it"):
        from_numpyro(model, SLOPES, {"year": np.where(np.arange(40) == 7, 2023.0, 2021.0)}, Y)
