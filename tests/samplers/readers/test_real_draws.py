"""Real CmdStan and posteriordb files, from file to sets."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from cbengine.samplers import read_draws
from scipy import special, stats

import cbengine as cb


def stan_frame(*paths):
    return pd.concat(pd.read_csv(path, comment="#") for path in paths)


def p_values(loglik, loglik_new):
    """The paper's formula, for (T, n) and (T, G) log-likelihoods."""
    weights = special.softmax(loglik_new, axis=0)
    scores, own = weights.T @ np.exp(loglik), (weights * np.exp(loglik_new)).sum(axis=0)
    return (1 + (scores <= own[:, None]).sum(axis=1)) / (loglik.shape[1] + 1)


@pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")
def test_logistic_regression_from_four_chains(public_data):
    paths = sorted(public_data("cmdstan").glob("logistic_output_*.csv"))
    data = pd.read_csv(public_data("cmdstan/logistic_data.csv"))
    X, y = data[["x1", "x2"]].to_numpy(), data.y.to_numpy()
    X_new = np.column_stack([np.ones(9), np.linspace(-3, 5, 9) + 0.1])

    trace = read_draws(paths)
    assert (trace.chains, trace.n_draws, trace.divergences) == (4, 400, 0)
    sets = cb.conformalize(trace, cb.glm("bernoulli", coef="beta"), X, y).predict(X_new, alpha=0.2)

    beta = stan_frame(*paths)[["beta.1", "beta.2"]].to_numpy()
    loglik = stats.bernoulli.logpmf(y, special.expit(beta @ X.T))
    chances = special.expit(beta @ X_new.T)
    expected = [p_values(loglik, stats.bernoulli.logpmf(label, chances)) > 0.2 for label in (0, 1)]
    np.testing.assert_array_equal(sets.mask, np.transpose(expected))
    assert len(np.unique(sets.mask, axis=0)) > 1


def test_linear_regression_from_posteriordb(public_data):
    def stored(name):
        with zipfile.ZipFile(public_data(f"posteriordb/{name}")) as archive:
            return json.loads(archive.read(archive.namelist()[0]))

    data = stored("kidiq-data.json.zip")
    X, y = np.column_stack([np.ones(data["N"]), data["mom_iq"]]), np.array(data["kid_score"])
    X_new = np.array([[1, 80.0], [1, 130.0]])

    trace = read_draws(public_data("posteriordb/kidiq-draws.json.zip"))
    assert (trace.chains, trace.n_draws) == (10, 10_000)
    sets = cb.conformalize(trace, cb.glm("normal", coef="beta", scale="sigma"), X, y).predict(X_new)

    draws = pd.concat(map(pd.DataFrame, stored("kidiq-draws.json.zip")))
    beta, sigma = draws[["beta[1]", "beta[2]"]].to_numpy(), draws[["sigma"]].to_numpy()
    loglik = stats.norm.logpdf(y, beta @ X.T, sigma)
    for x, lower, upper in zip(X_new, sets.lower, sets.upper, strict=True):
        ends = np.array([lower, lower, upper, upper]) + 1e-3 * (upper - lower) * np.r_[-1, 1, -1, 1]
        inside = p_values(loglik, stats.norm.logpdf(ends, beta @ x[:, None], sigma)) > 0.1
        assert inside.tolist() == [False, True, True, False]


def test_arrays_of_several_dimensions(public_data):
    path = public_data("cmdstan/multidim_vars.csv")
    y_rep, frame = read_draws(path)["y_rep"], stan_frame(path)
    assert y_rep.shape == (20, 5, 4, 3)
    for i, j, k in np.ndindex(5, 4, 3):
        np.testing.assert_array_equal(y_rep[:, i, j, k], frame[f"y_rep.{i + 1}.{j + 1}.{k + 1}"])


def test_a_poor_variational_fit(public_data):
    path = public_data("cmdstan/eta_big_output.csv")
    with pytest.warns(cb.SamplingWarning, match="Pareto k"):
        trace = read_draws(path)
    frame = stan_frame(path)[1:]
    np.testing.assert_array_equal(trace["mu"], frame[["mu.1", "mu.2"]])
    assert trace.log_weights.argmax() == (frame.log_p__ - frame.log_g__).argmax()
