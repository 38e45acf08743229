"""Exact sets and p-values, against a refit at each candidate."""

import numpy as np
import pytest
from scipy import stats

import cbengine as cb
from tests.engine.exact.refit import Refit, problem

OTHER = cb.models.Linear(coef_scale=0.4, intercept_scale=2, noise_shape=3, noise_scale=5)
SCORES = pytest.mark.parametrize(
    ("score", "alpha"), [("density", 0.2), ("tails", (0.1, 0.2)), ("tails", (0, 0.2))], ids=str
)
# n, d, and the spread of the new covariates. From 128 rows on, they are screened.
SHAPES = [(30, 0, 1), (40, 3, 1), (20, 2, 30), (50, 49, 1), (50, 100, 1), (400, 3, 4), (150, 40, 2)]


def p_values(refit, score, x, candidates, **rule):
    if score == "density":
        return refit.p_values(x, candidates, **rule)
    tails = [refit.p_values(x, candidates, tail, **rule) for tail in (-1, 1)]
    return np.minimum(1, 2 * np.minimum(*tails))


@SCORES
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("model", [cb.models.Linear(), OTHER], ids=["default", "other"])
def test_sets_and_p_values_match_a_refit(model, shape, score, alpha):
    n, d, spread = shape
    refit, X_new, y_new = problem(n, d, 4, spread, model=model)
    predictor = refit.predictor(score=score)
    sets = predictor.predict(X_new, alpha=alpha)
    assert sets.reliable.all()
    assert np.isnan(sets.ess).all()
    for x, pieces in zip(X_new, sets.intervals, strict=True):
        refit.assert_set(x, pieces, alpha)
    expected = [p_values(refit, score, x, [y])[0] for x, y in zip(X_new, y_new, strict=True)]
    np.testing.assert_allclose(predictor.p_values(X_new, y_new), expected, rtol=1e-12)


@SCORES
def test_sets_of_several_pieces_and_unbounded_ones(score, alpha):
    several = unbounded = 0
    for seed in range(8):
        refit, X_new, _ = problem(11, 2, 4, spread=12, seed=seed)
        sets = refit.predictor(score=score).predict(X_new, alpha=alpha)
        for x, pieces in zip(X_new, sets.intervals, strict=True):
            refit.assert_set(x, pieces, alpha)
            several, unbounded = several + (len(pieces) > 1), unbounded + np.isinf(pieces).any()
        everything = [pieces.tolist() == [[-np.inf, np.inf]] for pieces in sets.intervals]
        np.testing.assert_array_equal(sets.whole, everything)
    assert several
    assert unbounded


@SCORES
@pytest.mark.parametrize("n", [60, 450])
def test_groups_weights_and_smoothing_together(n, score, alpha):
    refit, X_new, y_new = problem(n, 3, 8, spread=2)
    rng = np.random.default_rng(1)
    groups, new_groups = np.where(np.arange(n) % 3, "a", "b"), np.array(["b", "a"] * 4)
    mass, weight, share = rng.gamma(2, size=n), rng.uniform(0.1, 2, 8), rng.uniform(size=8)
    mass[:5], share[:2] = 0, [0, 1]
    predictor = refit.predictor(score=score, groups=groups, weights=mass)
    options = {"groups": new_groups, "weights": weight, "smooth": share}
    sets = predictor.predict(X_new, alpha=alpha, **options)
    p = predictor.p_values(X_new, y_new, **options)
    for j, x in enumerate(X_new):
        rule = {"mass": mass * (groups == new_groups[j]), "weight": weight[j], "share": share[j]}
        refit.assert_set(x, sets.intervals[j], alpha, **rule)
        assert p[j] == pytest.approx(p_values(refit, score, x, y_new[j : j + 1], **rule)[0])


@pytest.mark.parametrize("score", ["density", "tails"])
@pytest.mark.parametrize(
    ("n", "d", "offset"), [(24, 0, 0), (200, 2, 0), (200, 2, 1e3), (20, 40, 0)]
)
def test_equal_rows_tie(n, d, offset, score):
    rng = np.random.default_rng(n)
    X = rng.integers(0, 2, (n, d)).astype(float)
    y = offset + (X[:, :2].sum(axis=1) + rng.integers(0, 6, n)) / 10
    refit, X_new, y_new = Refit(cb.models.Linear(), X, y), X[:20], y[:20]
    predictor = refit.predictor(score=score)
    for share in (1.0, 0.5):
        smooth = np.full(20, share)
        p = predictor.p_values(X_new, y_new, smooth=smooth)
        rule = {"share": share, "tie": 1e-10}
        expected = [p_values(refit, score, X[j], y[j : j + 1], **rule)[0] for j in range(20)]
        np.testing.assert_allclose(p, expected, rtol=1e-12)
        # A tied outcome that is the end of a set is inside it, or outside, as its p-value says.
        for alpha, sets in predictor.predict_levels(
            X_new, [0.21, 0.43, 0.67], smooth=smooth
        ).items():
            np.testing.assert_array_equal(sets.contains(y_new), p > alpha)


@pytest.mark.parametrize("score", ["density", "tails"])
def test_profiles_grids_and_levels(score):
    refit, X_new, _ = problem(300, 4, spread=2)
    predictor, grid = refit.predictor(score=score, memory="20kB"), np.linspace(-12, 18, 61)
    profile = predictor.profile(X_new, grid=grid)
    expected = np.array([p_values(refit, score, x, grid) for x in X_new])
    np.testing.assert_allclose(profile.p_values, expected, rtol=1e-12)
    t = refit.predictive(refit.X, refit.y[None], X_new)
    np.testing.assert_allclose(profile.predictive, stats.t.pdf(grid[:, None], **t).T, rtol=1e-9)
    for alpha, sets in predictor.predict_levels(X_new, [0.05, 0.3], grid=grid).items():
        np.testing.assert_array_equal(sets.mask, expected > alpha)
        assert sets.reliable.all()
    with pytest.warns(cb.UnreliableWarning, match="widen the grid"):
        assert not predictor.predict(X_new, grid=[50, 60]).reliable.any()


def test_quantiles_are_the_ends_of_one_sided_sets():
    refit, X_new, _ = problem(99, 3)
    quantiles = refit.predictor(score="tails").quantiles(X_new, [0.1, 0.9])
    for x, (low, high) in zip(X_new, quantiles, strict=True):
        refit.assert_set(x, np.array([[low, np.inf]]), (0.1, 0))
        refit.assert_set(x, np.array([[-np.inf, high]]), (0, 0.1))


def test_credible_sets_and_points_are_the_students():
    refit, X_new, _ = problem(20, 30, model=OTHER)
    predictor, t = refit.predictor(), refit.predictive(refit.X, refit.y[None], X_new)
    sets = predictor.credible(X_new, alpha=0.2)
    np.testing.assert_allclose([sets.lower, sets.upper], stats.t.ppf([[0.1], [0.9]], **t))
    np.testing.assert_allclose(predictor.point(X_new), t["loc"][0])


@SCORES
def test_importance_sampling_estimates_the_same_sets(score, alpha):
    refit, X_new, _ = problem(60, 2, model=OTHER)
    exact = refit.predictor(score=score).predict(X_new, alpha=alpha)
    sampled = cb.fit(OTHER, refit.X, refit.y, score=score, draws=4000).predict(X_new, alpha=alpha)
    np.testing.assert_allclose(sampled.lower, exact.lower, atol=0.03)
    np.testing.assert_allclose(sampled.upper, exact.upper, atol=0.03)


@pytest.mark.parametrize(("n", "d"), [(40, 3), (20, 30)])
def test_a_column_in_huge_units_costs_no_accuracy(n, d):
    # Its prior is flat in either unit, so the sets are the same.
    refit, X_new, _ = problem(n, d)

    def ends(unit):
        units = np.append(np.ones(d - 1), unit)
        sets = Refit(refit.model, refit.X * units, refit.y).predictor().predict(X_new * units)
        return sets.lower, sets.upper

    np.testing.assert_allclose(ends(1e18), ends(1e6), rtol=1e-7)


def test_every_rank_is_taken_once_among_exchangeable_rows():
    # Each row in turn is the new one, so exact coverage is a matter of counting.
    refit, _, _ = problem(20, 50)
    X, y = refit.X, refit.y
    others = [Refit(refit.model, np.delete(X, j, 0), np.delete(y, j)) for j in range(20)]
    p = [each.predictor().p_values(X[[j]], y[[j]])[0] for j, each in enumerate(others)]
    np.testing.assert_allclose(np.sort(p), np.arange(1, 21) / 20)


def test_too_few_rows_give_the_whole_line_and_no_rows_give_no_sets():
    refit, X_new, _ = problem(1, 2)
    predictor = refit.predictor()
    with pytest.warns(cb.UnboundedWarning):
        assert predictor.predict(X_new).whole.all()
    assert len(predictor.predict(X_new[:0])) == len(predictor.credible(X_new[:0])) == 0
