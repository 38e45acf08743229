"""Variations on the rank rule: smoothing, covariate shift, split conformal, weighted draws."""

import arviz
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import cbengine as cb
from tests import oracle, problems
from tests.problems import assert_same_set

pytestmark = pytest.mark.filterwarnings("error::cbengine.CBEngineWarning")


@pytest.fixture(scope="module", params=[50, 150])
def problem(request):
    return problems.regression(n=request.param, draws=1500)


def gaps_of(problem):
    return oracle.gaps(problem.loglik(), problem.loglik(problem.X_new, problem.y_new))


def assert_ends_cross(predictor, X, sets, alpha, **options):
    """Just inside each end the p-value is above α, and just outside it is not."""
    for share, inside in ((-0.002, False), (0.002, True), (0.998, True), (1.002, False)):
        p = predictor.p_values(X, sets.lower + share * sets.size, **options)
        assert ((p > alpha) == inside).all()


def test_smoothed_p_values_and_sets(problem):
    predictor, u = problem.predictor(), np.linspace(0.05, 0.95, 6)
    expected = ((gaps_of(problem) < 0).sum(axis=1) + u) / (len(problem.y) + 1)
    np.testing.assert_allclose(predictor.p_values(problem.X_new, problem.y_new, smooth=u), expected)
    assert_ends_cross(
        predictor,
        problem.X_new,
        predictor.predict(problem.X_new, alpha=0.15, smooth=u),
        0.15,
        smooth=u,
    )


def test_a_seed_gives_uniforms_that_no_batching_changes():
    problem = problems.regression(n=19, m=2000, draws=50)
    predictor, X, y = problem.predictor(), problem.X_new, problem.y_new
    p = predictor.p_values(X, y, smooth=7)
    np.testing.assert_array_equal(predictor.p_values(X[:40:-3], y[:40:-3], smooth=7), p[:40:-3])
    shares = [predictor.p_values(X, y, smooth=seed) * 20 % 1 for seed in (7, 8)]
    assert stats.kstest(shares[0], "uniform").pvalue > 0.01
    assert abs(np.corrcoef(shares)[0, 1]) < 0.1


@pytest.mark.parametrize("method", ["fast", "dense", "split"])
@pytest.mark.parametrize("n", [60, 200])
def test_smoothing_shares_out_ties(method, n):
    rng = np.random.default_rng(0)
    y, u = rng.poisson(0.7, n), (np.arange(200) + 0.5) / 200
    draws = {"a": np.log(rng.gamma(y.sum(), 1 / n, 800))}
    predictor = cb.conformalize(
        draws, cb.glm("poisson", intercept="a"), np.empty((n, 0)), y, method=method
    )
    sets = predictor.predict(np.empty((200, 0)), alpha=0.3, smooth=u)
    for value in range(4):
        expected = ((y > value).sum() + u * ((y == value).sum() + 1)) / (n + 1)
        p = predictor.p_values(np.empty((200, 0)), np.full(200, value), smooth=u)
        np.testing.assert_allclose(p, expected)
        np.testing.assert_array_equal(sets.contains(np.full(200, value)), expected > 0.3)
    assert 0 < sets.contains(np.ones(200)).mean() < 1


@pytest.mark.parametrize("method", ["fast", "dense"])
def test_covariate_shift(problem, method):
    old, new = np.exp(problem.X[:, 0]) * (problem.X[:, 1] < 1), np.exp(problem.X_new[:, 0] / 2)
    predictor = problem.predictor(weights=old, method=method)
    expected = ((gaps_of(problem) < 0) @ old + new) / (old.sum() + new)
    np.testing.assert_allclose(
        predictor.p_values(problem.X_new, problem.y_new, weights=new), expected
    )
    sets = predictor.predict(problem.X_new, alpha=0.2, weights=new)
    assert_ends_cross(predictor, problem.X_new, sets, 0.2, weights=new)
    with pytest.warns(cb.UnboundedWarning, match="1 of 2 sets"):
        sets = predictor.predict(problem.X_new[:2], weights=old.sum() * np.array([0.11, 0.112]))
    assert sets.whole.tolist() == [False, True]
    with pytest.raises(cb.InputError, match="both"):
        predictor.predict(problem.X_new)


def test_split_conformal_ranks_the_plain_predictive(problem):
    poor = {key: value[:5] + 0.3 for key, value in problem.draws.items()}
    held_out = problems.Regression(poor, problem.X, problem.y, problem.X_new, problem.y_new)
    groups, new_groups = np.arange(len(problem.y)) % 2, np.arange(6) % 2
    predictor = held_out.predictor(method="split", groups=groups)
    old, new = (
        logsumexp(held_out.loglik(*rows), axis=0) for rows in ((), (problem.X_new, problem.y_new))
    )
    expected = (1 + ((old <= new[:, None]) & (groups == new_groups[:, None])).sum(axis=1)) / (
        len(old) / 2 + 1
    )
    np.testing.assert_allclose(
        predictor.p_values(problem.X_new, problem.y_new, groups=new_groups), expected
    )
    sets = predictor.predict(problem.X_new, groups=new_groups)
    assert_ends_cross(predictor, problem.X_new, sets, 0.1, groups=new_groups)
    assert sets.reliable.all()


@pytest.mark.parametrize("kind", problems.LIKELIHOODS)
def test_weighted_draws(problem, kind):
    trace = cb.Trace(problem.draws, log_weights=2 * problem.draws["beta"][:, 0])
    predictor, tilt = (
        cb.conformalize(trace, problems.LIKELIHOODS[kind], problem.X, problem.y),
        trace.log_weights,
    )
    new, x = problem.loglik(problem.X_new, problem.y_new), problem.X_new[:1]
    oracle.assert_p_values(
        predictor.p_values(problem.X_new, problem.y_new), problem.loglik(), new, log_weights=tilt
    )
    k, scan = (len(problem.y) + 1) // 10, np.linspace(-9, 9, 19)
    expected = oracle.conformal_set(problem.loglik(), lambda y: problem.loglik(x, y), k, scan, tilt)
    assert_same_set(predictor.predict(x).intervals[0], expected)
    tails = stats.norm.cdf(
        predictor.credible(x).intervals[0][0],
        problem.draws["beta"] @ x.T,
        problem.draws["sigma"][:, None],
    )
    np.testing.assert_allclose(np.exp(tilt) @ tails, [0.05, 0.95], atol=1e-4)


def test_draws_whose_own_weights_are_poor_make_every_set_unreliable(problem):
    with pytest.warns(cb.SamplingWarning, match="Pareto k"):
        trace = cb.Trace(
            problem.draws, log_weights=1.2 * np.random.default_rng(0).exponential(size=1500)
        )
    with pytest.warns(cb.UnreliableWarning, match="own weights"):
        sets = cb.conformalize(trace, problems.NORMAL, problem.X, problem.y).predict(problem.X_new)
    assert not sets.reliable.any()


def test_pareto_smoothing_of_the_weights():
    problem = problems.regression(n=80, d=20, m=12, draws=300, spread=3)
    predictor = problem.predictor(psis=True)
    p = predictor.p_values(problem.X_new, problem.y_new)
    new = problem.loglik(problem.X_new, problem.y_new)
    for row, own in enumerate(new.T):
        smoothed = arviz.psislw(own.copy())[0]
        oracle.assert_p_values(p[row], problem.loglik(), own, log_weights=smoothed - own)
    assert (p != problem.predictor().p_values(problem.X_new, problem.y_new)).any()


@pytest.mark.parametrize("method", ["fast", "split"])
@pytest.mark.parametrize("kind", problems.LIKELIHOODS)
def test_smoothing_opens_an_end_that_ties(kind, method):
    X, y = np.ones((100, 1)), np.rint(np.random.default_rng(5).normal(0.2, size=100))
    draws, u = oracle.Conjugate().draws(X, y, 1000, 0), (np.arange(20) + 0.5) / 20
    predictor = cb.conformalize(draws, problems.LIKELIHOODS[kind], X, y, method=method)
    sets, distance = predictor.predict(X[:20], alpha=0.2, smooth=u), np.abs(y - y.mean())
    shares = []
    for value in range(-3, 4):
        own = abs(value - y.mean())
        expected = ((distance > own).sum() + u * ((distance == own).sum() + 1)) / 101 > 0.2
        np.testing.assert_array_equal(sets.contains(np.full(20, value)), expected)
        shares.append(expected.mean())
    assert any(0 < share < 1 for share in shares)
