"""Right-censored outcomes: lower bounds from both states of a candidate, and their flags."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import cbengine as cb
from tests import problems
from tests.engine import fuzzing

P = problems.regression(n=100, m=4, draws=600)
FLAGS = np.arange(100) % 3 == 0
CENSORED = P.predictor(censored=FLAGS)
EXPECTED = CENSORED.predict(P.X_new)


@pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")
@pytest.mark.parametrize(
    ("seed", "name", "custom"),
    [(0, "weibull", False), (1, "lognormal", False), (2, "poisson", False), (3, "normal", True)],
)
def test_the_bound_is_that_of_the_union_over_both_states(seed, name, custom):
    sizes = {"n": 70, "draws": 120, "rows": 3, "level": 1, "alpha": 0.2, "posterior": "loose"}
    case = fuzzing.TailCase(seed, name, censored=True, custom=custom, **sizes)
    with np.errstate(all="ignore"):
        wrong, sets = case.wrong_rows()
    assert wrong == []
    assert (sets.upper == np.inf).all()


def test_every_call_gives_the_same_bound():
    assert (CENSORED.censored, CENSORED.score, CENSORED.min_alpha) == (True, "tails", 1 / 101)
    events_only = P.predictor(score="tails").predict(P.X_new, alpha=(0.1, 0))
    assert (EXPECTED.lower <= events_only.lower + 1e-9).all()
    for step, is_held in ((-0.01, False), (0.01, True)):
        assert ((CENSORED.p_values(P.X_new, EXPECTED.lower + step) > 0.1) == is_held).all()
    import torch

    for lower in (
        CENSORED.quantiles(P.X_new, [0.1, 0.8])[:, 0],
        CENSORED.bounds(P.X_new)[0],
        CENSORED.bounds(torch.tensor(P.X_new))[0],
        CENSORED.diagnose(P.X_new).candidates[:, 0],
        CENSORED.predict(P.X_new, grid=np.linspace(-6, 2, 2001)).lower,
        pickle.loads(pickle.dumps(CENSORED)).predict(P.X_new).lower,
    ):
        np.testing.assert_allclose(lower, EXPECTED.lower, 0, 6e-3)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
def test_the_flags_may_be_a_column_which_new_rows_need_not_have(kind):
    def columns(X):
        return dict(zip("abc", X.T, strict=True))

    X = kind({"late": FLAGS, **columns(P.X)})
    predictor = cb.conformalize(P.draws, problems.NORMAL, X, P.y, censored="late")
    np.testing.assert_array_equal(predictor.predict(kind(columns(P.X_new))).lower, EXPECTED.lower)


def test_a_flagged_row_has_the_survival_function_as_its_likelihood():
    survival = stats.norm.logsf(P.y, P.draws["beta"] @ P.X.T, P.draws["sigma"][:, None])
    expected = np.where(FLAGS, survival, P.loglik())
    np.testing.assert_allclose(CENSORED.log_likelihood(P.X, P.y, censored=FLAGS), expected)
    P.predictor(censored=FLAGS, log_lik=expected)
    with pytest.raises(cb.InputError, match="not the one that was sampled"):
        P.predictor(censored=~FLAGS, log_lik=expected)


def test_a_refit_is_given_the_flags_with_the_candidate_as_an_event():
    def refit(X, y, groups, seed, censored):
        given.append(censored)
        return P.refit(X, y, groups, seed)

    given = []
    sets = P.predictor(censored=FLAGS, refit=refit).predict(9 * P.X_new[:1], repair=8)
    assert sets.reliable.all()
    np.testing.assert_array_equal(given[0], [*FLAGS, False])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: CENSORED.predict(P.X_new, alpha=(0.05, 0.05)), "no upper bound"),
        (lambda: cb.check_model(CENSORED, P.X_new, P.y_new), "cbengine.evaluate"),
        (lambda: P.predictor(censored=FLAGS[1:]), "a flag for each of 100 rows"),
        (lambda: P.predictor(censored=2 * FLAGS), r"censored\[0\] is 2"),
        (lambda: P.predictor(censored=np.where(FLAGS, "right", "none")), "holds text"),
        (lambda: P.predictor(censored="late"), "no named columns"),
        (lambda: P.predictor(problems.LIKELIHOODS["custom"], censored=FLAGS), "log_cdf="),
    ],
)
def test_refusals(call, words):
    with pytest.raises(cb.InputError, match=words):
        call()
