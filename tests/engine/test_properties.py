"""What must hold for any problem."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cbengine as cb
from cbengine._engine import screening
from tests import oracle, problems

pytestmark = pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")

regressions = st.builds(
    problems.regression,
    n=st.integers(20, 250),
    d=st.integers(1, 6),
    m=st.just(4),
    draws=st.sampled_from([150, 400]),
    seed=st.integers(0, 10**6),
)
alphas = st.sampled_from([0.05, 0.1, 0.2, 0.35, 0.5])


def assert_close(first, second):
    """Each is within the tolerance of the truth, and so within twice that of the other."""
    for a, b in zip(first, second, strict=True):
        problems.assert_same_set(a, b, tolerance=2e-3)


@settings(max_examples=15)
@given(regressions, alphas)
def test_fast_and_dense_agree(problem, alpha):
    fast, dense = problem.predictor(), problem.predictor(method="dense")
    assert_close(*(each.predict(problem.X_new, alpha=alpha).intervals for each in (fast, dense)))
    grid = np.linspace(-8, 8, 17)
    new = np.stack([problem.loglik(x[None], grid) for x in problem.X_new], axis=1)
    for predictor in (fast, dense):
        oracle.assert_p_values(
            predictor.profile(problem.X_new, grid=grid).p_values, problem.loglik(), new
        )


@settings(max_examples=10)
@given(regressions, alphas, st.sampled_from([128, 1000, 20000]))
def test_tiles_order_and_batch_make_no_difference(problem, alpha, bytes_a_draw):
    expected = problem.predictor().predict(problem.X_new, alpha=alpha).intervals
    memory = bytes_a_draw * len(problem.draws["sigma"])
    other = cb.conformalize(
        problem.draws, problems.NORMAL, problem.X[::-1], problem.y[::-1], memory=memory
    )
    batches = other.predict_batches([problem.X_new[:2:-1], problem.X_new[2::-1]], alpha=alpha)
    assert_close([pieces for sets in batches for pieces in sets.intervals][::-1], expected)


@given(regressions)
def test_sets_are_nested_in_alpha(problem):
    predictor = problem.predictor()
    levels = predictor.predict_levels(problem.X_new, [0.05, 0.2, 0.4])
    for outer, inner in ((0.05, 0.2), (0.2, 0.4)):
        assert (levels[outer].lower <= levels[inner].lower).all()
        assert (levels[outer].upper >= levels[inner].upper).all()
    assert_close(levels[0.2].intervals, predictor.predict(problem.X_new, alpha=0.2).intervals)


@given(regressions, alphas)
def test_contains_agrees_with_the_p_value(problem, alpha):
    predictor = problem.predictor()
    sets = predictor.predict(problem.X_new, alpha=alpha)
    for share in (-3, -0.1, -0.002, 0.002, 0.3, 0.998, 1.002, 1.5):
        y = sets.lower + share * (sets.upper - sets.lower)
        np.testing.assert_array_equal(
            sets.contains(y), predictor.p_values(problem.X_new, y) > alpha
        )


@given(regressions, st.booleans())
@np.errstate(divide="ignore")
def test_the_screening_bounds_hold(problem, weighted):
    tilt = weighted * np.random.default_rng(0).normal(size=len(problem.draws["sigma"]))
    trace = cb.Trace(problem.draws, log_weights=tilt if weighted else None)
    state = cb.conformalize(trace, problems.NORMAL, problem.X, problem.y)._state
    tilt = trace.log_weights if weighted else np.full(len(tilt), -np.log(len(tilt)))
    for own in problem.loglik(problem.X_new, problem.y_new * [0, 1, 2, 8]).T:
        weights = np.exp(own + tilt) / np.exp(own + tilt).sum()
        cv = np.sqrt((weights**2 / np.exp(tilt)).sum() - 1)
        low, high = screening.score_bounds(state.summary, cv)
        scores = np.log(weights @ np.exp(problem.loglik()))
        assert ((low <= scores) & (scores <= high)).all()
