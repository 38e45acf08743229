import pickle

import arviz as az
import bambi as bmb
import cloudpickle
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cbengine.samplers import from_bambi, from_pymc
from cbengine.samplers.adapters.bambi import inner
from cbengine.samplers.adapters.pymc.graphs import constant, evaluate, rebuilt
from scipy import stats
from scipy.special import expit, softmax

import cbengine as cb
from tests import oracle
from tests.cases import few_of
from tests.samplers.adapters import kinds
from tests.samplers.adapters.affine import is_linear
from tests.samplers.adapters.kinds import DRAWS, LIMIT, A, N, S, W
from tests.samplers.adapters.pymc.test_models import fit_of

B, Z = DRAWS["b"][:, :1], DRAWS["z"]


def frame(rows, seed):
    X, y = kinds.data("linear", rows, seed)
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "x": X["x"][:, 0] + 2,
            "g": np.array(list("pqrs"))[X["g"]],
            "trials": X["k"],
            "y": y,
            "positive": np.exp(y),
            "count": rng.integers(0, 4, rows),
            "answer": rng.choice(["no", "yes"], rows),
            "colour": rng.choice(["blue", "green", "red"], rows),
            "capped": np.minimum(y, LIMIT),
            "status": np.where(y < LIMIT, "none", "right"),
        }
    )


DATA = frame(N, 1)


def fit(**variables):
    """A fit with made-up draws. A variable with an axis of its own is (values, name, labels)."""
    arrays, coords = {}, {"chain": [0, 1], "draw": range(kinds.T // 2)}
    for name, given in {"Intercept": A[:, 0], "x": B[:, 0], **variables}.items():
        values, *axis = given if isinstance(given, tuple) else (given,)
        if values is not None:
            arrays[name] = ("chain", "draw", *axis[:1]), values.reshape(2, -1, *values.shape[1:])
            coords |= dict([axis] if axis else [])
    return fit_of(posterior=xr.Dataset(arrays, coords))


def eta(d):
    return A + B * d["x"].to_numpy()


def _colours(d):
    logits = np.stack([0 * eta(d), eta(d), 2 * eta(d)], axis=-1)
    codes = pd.Index(["blue", "green", "red"]).get_indexer(d["colour"])
    return np.log(softmax(logits, axis=-1)[:, np.arange(len(d)), codes])


_SIGMA = {"sigma": S[:, 0]}
_BY_COLOUR = ("colour_reduced_dim", ["green", "red"])
CASES = {
    "grouped": (
        ("y ~ x + (1|g)", "gaussian", "y"),
        {**_SIGMA, "1|g": (Z, "g__factor_dim", list("pqrs"))},
        lambda d: stats.norm.logpdf(d.y, eta(d) + Z[:, pd.Index([*"pqrs"]).get_indexer(d.g)], S),
    ),
    "centred": (
        ("y ~ center(x)", "gaussian", "y"),
        {**_SIGMA, "x": None, "center(x)": B[:, 0]},
        lambda d: stats.norm.logpdf(d.y, eta(d) - B * DATA.x.mean(), S),
    ),
    "heteroscedastic": (
        (bmb.Formula("y ~ x", "sigma ~ 0 + x"), "gaussian", "y"),
        {"sigma_x": A[:, 0]},
        lambda d: stats.norm.logpdf(d.y, eta(d), np.exp(A * d.x.to_numpy())),
    ),
    "intercept": (
        ("y ~ 1", "gaussian", "y"),
        {**_SIGMA, "x": None},
        lambda d: stats.norm.logpdf(d.y, A, S),
    ),
    "text": (
        ("answer ~ x", "bernoulli", "answer"),
        {},
        lambda d: stats.bernoulli.logpmf(d.answer == "no", expit(eta(d))),
    ),
    "binomial": (
        ("p(count, trials) ~ x", "binomial", "count"),
        {},
        lambda d: stats.binom.logpmf(d["count"], d.trials, expit(eta(d))),
    ),
    "categorical": (
        ("colour ~ x", "categorical", "colour"),
        {"Intercept": (A * [1, 2], *_BY_COLOUR), "x": (B * [1, 2], *_BY_COLOUR)},
        _colours,
    ),
    "zero_inflated": (
        ("count ~ x", "zero_inflated_poisson", "count"),
        {"psi": W[:, 0]},
        lambda d: np.log(
            (1 - W) * (d["count"] == 0).to_numpy()
            + W * stats.poisson.pmf(d["count"], np.exp(eta(d)))
        ),
    ),
    "hurdle": (
        ("count ~ x", "hurdle_poisson", "count"),
        {"psi": W[:, 0]},
        lambda d: kinds._hurdle(stats.poisson(np.exp(eta(d))), d["count"].to_numpy()),
    ),
    "beta_binomial": (
        ("p(count, trials) ~ x", "beta_binomial", "count"),
        {"kappa": 5 * S[:, 0]},
        lambda d: stats.betabinom.logpmf(
            d["count"], d.trials, 5 * S * expit(eta(d)), 5 * S * expit(-eta(d))
        ),
    ),
    "censored": (
        ("censored(capped, status) ~ x", "gaussian", "capped"),
        _SIGMA,
        lambda d: np.where(
            d.capped == LIMIT,
            stats.norm.logsf(LIMIT, eta(d), S),
            stats.norm.logpdf(d.capped, eta(d), S),
        ),
    ),
    "truncated": (
        ("truncated(positive, lb=0) ~ x", "gaussian", "positive"),
        _SIGMA,
        lambda d: stats.truncnorm.logpdf(d.positive, -eta(d) / S, np.inf, eta(d), S),
    ),
}


@pytest.mark.parametrize("case", few_of(CASES, set(CASES) - {"hurdle", "beta_binomial"}))
def test_each_kind_of_model_matches_scipy(case):
    (formula, family, outcome), variables, density = CASES[case]
    idata = fit(**variables)
    before = idata["posterior"].copy(deep=True)
    predictor = from_bambi(bmb.Model(formula, DATA, family=family), idata)
    assert repr(predictor.likelihood).startswith("family")
    for rows in (1, N, 7):
        new = frame(rows, seed=rows + 1)
        X_new = new[["x", "g", "trials"]]
        np.testing.assert_allclose(
            predictor.log_likelihood(X_new, new[outcome]), density(new), 1e-6
        )
        oracle.assert_p_values(predictor.p_values(X_new, new[outcome]), density(DATA), density(new))
    inside = predictor.predict(X_new, alpha=0.3).contains(new[outcome])
    np.testing.assert_array_equal(inside, predictor.p_values(X_new, new[outcome]) > 0.3)
    assert idata["posterior"].identical(before)


def test_unseen_groups_pickles_and_dropped_rows():
    (formula, *_), variables, density = CASES["grouped"]
    gappy = pd.concat([DATA, DATA.iloc[:1].assign(x=np.nan)], ignore_index=True)
    predictor = from_bambi(bmb.Model(formula, gappy, dropna=True), fit(**variables))
    predictor = pickle.loads(cloudpickle.dumps(predictor))
    new = frame(7, 3)
    oracle.assert_p_values(predictor.p_values(new, new.y), density(DATA), density(new))
    with pytest.raises(cb.InputError, match="unseen group"):
        predictor.predict(new.assign(g="t"))
    with pytest.raises(cb.InputError, match=r"unseen group.*clusters="):
        from_bambi(bmb.Model(formula, DATA), fit(**variables), new.assign(g="t"), method="split")


def demeaned(x):
    return x - x.mean()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ demeaned(x)", r"Use center\(x\)"),
        ("weighted(y, trials) ~ x", "weights its rows"),
        ("truncated(y, -positive - 9) ~ x", "differ between rows"),
        ("y ~ trials", "Give the draws of this model"),
    ],
)
def test_refusals(formula, message):
    model = bmb.Model(formula, DATA, extra_namespace={"demeaned": demeaned})
    with pytest.raises(cb.InputError, match=message):
        from_bambi(model, fit(**_SIGMA, **{"demeaned(x)": B[:, 0]}))


def test_the_pymc_adapter_points_here():
    model = bmb.Model("y ~ x", DATA)
    model.build()
    for wrong in (model, model.backend.model):
        with pytest.raises(cb.InputError, match="from_bambi"):
            from_pymc(wrong, fit(**_SIGMA))


def test_a_parameter_that_a_data_prior_fixes():
    model = bmb.Model("y ~ x", DATA, priors={"sigma": bmb.Prior("Data", value=1.5)})
    logs = from_bambi(model, fit()).log_likelihood(DATA, DATA.y)
    np.testing.assert_allclose(logs, stats.norm.logpdf(DATA.y, eta(DATA), 1.5))
    by_row = bmb.Model("y ~ x", DATA, priors={"sigma": bmb.Prior("Data", value=DATA.positive)})
    with pytest.raises(cb.InputError, match=r"baked in.*sigma ~ 0 \+ offset"):
        from_bambi(by_row, fit())
    with pytest.raises(cb.InputError, match="depends on 'sigma'"):
        from_bambi(bmb.Model("y ~ x", DATA), fit())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(count - np.min(count))", r"np.min\(count\) is taken over the rows"),
        ("since_first(count)", "other values in other company"),
        ("I(x * outside)", "baked in as constants: 'outside'"),
    ],
)
def test_a_term_that_depends_on_other_rows_is_refused_though_they_are_tied(term, message):
    names = {"np": np, "since_first": lambda v: v - v.min(), "outside": np.arange(N) // (N - 1)}
    model = bmb.Model(f"y ~ {term}", DATA, extra_namespace=names)
    with pytest.raises(cb.InputError, match=message):
        from_bambi(model, fit(**_SIGMA, **{term: B[:, 0]}))


def test_a_potential_that_holds_data_is_refused():
    potentials = [(("x", "sigma"), lambda b, s: -(((np.linspace(3, 4, 7) - b) / s) ** 2))]
    with pytest.raises(cb.InputError, match="'pot_0' joins an array"):
        from_bambi(bmb.Model("y ~ x", DATA, potentials=potentials), fit(**_SIGMA))


def test_extracted_draws_and_trials_that_are_a_sum():
    data = DATA.assign(failures=DATA.trials - DATA["count"])
    model = bmb.Model("p(count, count + failures) ~ x", data, family="binomial")
    logs = from_bambi(model, az.extract(fit())).log_likelihood(data, data["count"])
    np.testing.assert_allclose(logs, CASES["binomial"][2](DATA))


@pytest.mark.parametrize(
    "case", few_of(["grouped", "centred", "intercept", "text", "hurdle", "censored"], ["grouped"])
)
def test_a_glm_runs_as_one(case):
    (formula, family, _), variables, _ = CASES[case]
    assert is_linear(from_bambi(bmb.Model(formula, DATA, family=family), fit(**variables)))


@pytest.mark.parametrize(
    "case",
    few_of(
        ["grouped", "binomial", "categorical", "censored", "heteroscedastic"], ["heteroscedastic"]
    ),
)
def test_a_refit_adds_the_new_rows_own_log_likelihood(case):
    (formula, family, outcome), variables, density = CASES[case]
    variables = {**variables, **({"1|g_sigma": W[:, 0]} if case == "grouped" else {})}
    predictor = from_bambi(bmb.Model(formula, DATA, family=family), fit(**variables))
    refit, new = predictor._arguments.refit, frame(7, 3).sort_values("y").iloc[-1:]
    model = inner._built(refit.arguments.model)
    added = refit.log_density(model, new, refit.arguments.response.coded(new[outcome])[0])
    draws = inner._inner_draws(model, refit.arguments, dict(predictor.draws))
    point = {rv: constant(rv, draws[rv.name][0]) for rv in model.backend.model.free_RVs}
    np.testing.assert_allclose(evaluate(rebuilt(added, point))[0], density(new)[0, 0], atol=1e-8)


@pytest.mark.slow
def test_a_refit_samples_the_posterior_with_the_new_row():
    priors = {"Intercept": bmb.Prior("Flat"), "x": bmb.Prior("Flat"), "sigma": 1}
    refit = from_bambi(bmb.Model("y ~ x", DATA, priors=priors), fit())._arguments.refit
    x, y = np.append(DATA.x, 6), np.append(DATA.y, 20)
    draws = refit(pd.DataFrame({"x": x}), y, None, 0)
    np.testing.assert_allclose(
        [draws["x"].mean(), draws["Intercept"].mean()], np.polyfit(x, y, 1), atol=0.2
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "outcome", "variables", "density"),
    [
        ("poisson", "count", {}, lambda y, m: stats.poisson.logpmf(y, m)),
        (
            "negativebinomial",
            "count",
            {"alpha": S[:, 0]},
            lambda y, m: stats.nbinom.logpmf(y, S, S / (S + m)),
        ),
        (
            "gamma",
            "positive",
            {"alpha": S[:, 0]},
            lambda y, m: stats.gamma.logpdf(y, S, scale=m / S),
        ),
    ],
)
def test_a_log_link_with_an_offset_runs_as_a_glm(family, outcome, variables, density):
    formula = f"{outcome} ~ x + offset(np.log(trials))"
    predictor = from_bambi(bmb.Model(formula, DATA, family=family, link="log"), fit(**variables))
    new = frame(7, 3)
    expected = density(new[outcome], np.exp(eta(new)) * new.trials.to_numpy())
    assert is_linear(predictor)
    np.testing.assert_allclose(predictor.log_likelihood(new, new[outcome]), expected, rtol=1e-6)
