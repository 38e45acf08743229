"""Sets over the reals: their ends, their pieces, and the cases where a grid goes wrong."""

import warnings

import numpy as np
import pytest
from scipy import stats

import cbengine as cb
from tests import oracle, problems
from tests.problems import LIKELIHOODS, NORMAL, assert_same_set

pytestmark = pytest.mark.filterwarnings("error::cbengine.CBEngineWarning")


@pytest.fixture(scope="module")
def problem():
    return problems.regression()


@pytest.mark.parametrize("method", ["fast", "dense"])
@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_ends_are_the_true_crossings(problem, kind, method):
    sets = problem.predictor(LIKELIHOODS[kind], method=method).predict(problem.X_new)
    for row in range(3):
        assert_same_set(sets.intervals[row], problem.true_set(row, 12))
    assert sets.mask is None
    assert sets.candidates is None
    np.testing.assert_array_equal(sets.size, sets.upper - sets.lower)


@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_float64_is_tighter(problem, kind):
    sets = problem.predictor(LIKELIHOODS[kind], dtype="float64").predict(problem.X_new[:1])
    assert_same_set(sets.intervals[0], problem.true_set(0, 12), tolerance=1e-6)


@pytest.mark.parametrize("alpha", [0.01, 0.5, 0.8, 0.9])
@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_wide_and_narrow_sets(problem, kind, alpha):
    with warnings.catch_warnings(action="ignore", category=cb.EmptySetWarning):
        sets = problem.predictor(LIKELIHOODS[kind]).predict(problem.X_new[:2], alpha=alpha)
    for row in range(2):
        assert_same_set(sets.intervals[row], problem.true_set(row, int(alpha * 121), points=41))


def test_against_the_closed_form_conjugate_sets():
    problem = problems.regression(n=300, d=10, m=25, draws=4000)
    sets, errors = problem.predictor().predict(problem.X_new), []
    for x, found in zip(problem.X_new, sets.intervals, strict=True):
        exact = oracle.Conjugate().exact_set(problem.X, problem.y, x, 30, np.linspace(-12, 12, 25))
        errors.append(oracle.symmetric_difference(found, exact) / np.diff(exact).sum())
    assert np.mean(errors) < 0.01


@pytest.mark.parametrize(("shift", "unit"), [(1e9, 1), (0, 1e-30), (-3e31, 1e30), (1, 1e-9)])
@pytest.mark.parametrize("kind", LIKELIHOODS)
def test_units_make_no_difference(problem, kind, shift, unit):
    def with_ones(X):
        return np.column_stack([X, np.ones(len(X))])

    beta = np.column_stack([unit * problem.draws["beta"], np.full(1000, shift)])
    draws = {"beta": beta, "sigma": unit * problem.draws["sigma"]}
    predictor = cb.conformalize(
        draws, LIKELIHOODS[kind], with_ones(problem.X), shift + unit * problem.y
    )
    sets = predictor.predict(with_ones(problem.X_new))
    assert_same_set((sets.intervals[0] - shift) / unit, problem.true_set(0, 12))
    p = predictor.p_values(with_ones(problem.X_new), shift + unit * problem.y_new)
    oracle.assert_p_values(p, problem.loglik(), problem.loglik(problem.X_new, problem.y_new))


def test_covariates_far_from_zero_cancel_against_the_intercept(problem):
    draws = problem.draws | {"a": -1e7 * problem.draws["beta"].sum(axis=1)}
    likelihood = cb.glm("normal", coef="beta", intercept="a", scale="sigma")
    sets = cb.conformalize(draws, likelihood, problem.X + 1e7, problem.y).predict(
        problem.X_new + 1e7
    )
    assert_same_set(sets.intervals[0], problem.true_set(0, 12))


@pytest.mark.parametrize("outlier", [30, 1e4, 1e25])
def test_outliers_in_training_rows_and_candidates(outlier):
    problem = problems.regression()
    problem.y[:20] = outlier * np.linspace(1, 1.0001, 20)
    y = outlier * np.linspace(0.9, 1.1, 6)
    p = problem.predictor().p_values(problem.X_new, y)
    oracle.assert_p_values(p, problem.loglik(), problem.loglik(problem.X_new, y))


def located(log_density, y, seed=0, jitter=0.02, **options):
    """A model in which the draws shift one fixed density by a little."""
    draws = {"mu": jitter * np.random.default_rng(seed).normal(size=800)}
    likelihood = cb.custom(lambda draws, x, y: log_density(y - x - draws["mu"][:, None]), **options)
    return draws["mu"][:, None], cb.conformalize(draws, likelihood, np.zeros(len(y)), y)


@pytest.mark.parametrize("centres", [(-3, 3), (-1.3, 1.3), (-40, 0, 3, 55)])
@pytest.mark.parametrize("x", [0.0, 1000.0])
def test_several_pieces(centres, x):
    def log_density(z):
        parts = [-2 * (z - centre) ** 2 for centre in centres]
        return np.logaddexp.reduce(parts) - np.log(len(centres) * np.sqrt(np.pi / 2))

    rng = np.random.default_rng(1)
    y = rng.choice(centres, 79) + 0.5 * rng.normal(size=79)
    mu, predictor = located(log_density, y)
    scan = np.sort(np.add.outer(centres, [-1.29, 0, 1.29]).ravel())
    expected = oracle.conformal_set(log_density(y - mu), lambda y: log_density(y - mu), 16, scan)
    sets = predictor.predict(np.array([x]), alpha=0.2)
    assert len(expected) == len(centres)
    assert_same_set(sets.intervals[0] - x, expected)
    assert not sets.contains([x + (centres[0] + centres[1]) / 2])
    ends = predictor.credible(np.array([x])).intervals[0][0] - x
    tails = np.mean([stats.norm.cdf(ends, centre + mu, 0.5) for centre in centres], axis=(0, 1))
    np.testing.assert_allclose(tails, [0.05, 0.95], atol=1e-4)


@pytest.mark.parametrize("noise", [stats.norm, stats.cauchy, stats.logistic])
def test_a_predictive_far_narrower_than_the_range_of_outcomes(noise):
    rng = np.random.default_rng(2)
    x, mu = 1e4 * rng.normal(size=60), 0.03 * rng.normal(size=(500, 1))
    y = x + noise.rvs(size=60, random_state=rng)
    likelihood = cb.custom(lambda draws, x, y: noise.logpdf(y - x - draws["mu"]))
    predictor = cb.conformalize({"mu": mu}, likelihood, x, y)
    scan = np.array([-500.0, 0, 500])
    expected = oracle.conformal_set(
        noise.logpdf(y - x - mu), lambda y: noise.logpdf(y - mu), 6, scan
    )
    new = np.array([123.456, -7e4])
    for found, bayes, at in zip(
        predictor.predict(new).intervals, predictor.credible(new).intervals, new, strict=True
    ):
        assert_same_set(found - at, expected)
        np.testing.assert_allclose(
            noise.cdf(bayes[0] - at - mu).mean(axis=0), [0.05, 0.95], atol=1e-4
        )


def test_a_density_with_jumps():
    y = np.random.default_rng(3).uniform(-1, 1, 50)
    _, predictor = located(stats.uniform(-1, 2).logpdf, y, jitter=0)
    assert_same_set(predictor.predict(np.array([0.0])).intervals[0], [[-1, 1]])
    assert_same_set(predictor.credible(np.array([0.0])).intervals[0], [[-0.9, 0.9]])


def test_a_predictive_that_the_scan_cannot_find_is_flagged():
    x = np.linspace(-1, 1, 40)
    likelihood = cb.custom(
        lambda draws, x, y: stats.uniform.logpdf(y - x + draws["z"], -1e-9, 2e-9)
    )
    predictor = cb.conformalize({"z": np.zeros((300, 1))}, likelihood, x, x)
    with pytest.warns(cb.UnreliableWarning, match="resolution"):
        sets = predictor.predict(np.array([0.123456]))
    assert sets.whole[0]
    assert not sets.reliable[0]


def test_a_row_with_more_noise_than_any_has_an_empty_set(problem):
    def parameters(draws, X):
        return {"loc": draws["beta"] @ X["x"].T, "scale": draws["sigma"][:, None] * X["noise"]}

    X = {"x": problem.X, "noise": np.ones(120)}
    predictor = cb.conformalize(problem.draws, cb.family("normal", parameters), X, problem.y)
    with pytest.warns(cb.EmptySetWarning, match="1 of 2 sets are empty"):
        sets = predictor.predict({"x": problem.X_new[:2], "noise": np.array([50.0, 1])})
    assert sets.empty.tolist() == [True, False]
    assert sets.intervals[0].shape == (0, 2)
    assert np.isnan([sets.lower[0], sets.upper[0]]).all()
    assert sets.size[0] == 0
    assert not sets.contains(problem.y_new[:2])[0]


def test_a_set_that_is_unbounded_on_one_side():
    y = np.random.default_rng(4).normal(size=59)
    _, predictor = located(stats.norm.logcdf, y)
    sets = predictor.predict(np.array([0.0]))
    assert sets.upper[0] == sets.size[0] == np.inf
    assert sets.lower[0] == pytest.approx(np.sort(y)[5], abs=3e-3)


@pytest.mark.parametrize("grid", [None, np.linspace(-3, 3, 7)])
def test_too_few_rows_for_alpha_give_everything_and_one_warning(problem, grid):
    with pytest.warns(cb.UnboundedWarning, match="at least 199 training rows") as caught:
        sets = problem.predictor().predict(problem.X_new, alpha=0.005, grid=grid)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert (sets.lower == -np.inf).all()
    assert (sets.upper == np.inf).all()
    assert (sets.size == np.inf).all()
    assert sets.contains(np.full(6, 1e9)).all()
    assert sets.whole.all()
    assert sets.reliable.all()


@pytest.mark.parametrize("alpha", [0.1, 1 - 0.9, np.float32(0.1)])
def test_alpha_is_the_decimal_that_was_meant(alpha):
    problem = problems.regression(n=9, d=1, draws=20000, spread=0.1)
    sets = problem.predictor().predict(problem.X_new[:1], alpha=alpha)
    assert_same_set(sets.intervals[0], problem.true_set(0, 1))


@pytest.mark.parametrize("kind", LIKELIHOODS)
@pytest.mark.parametrize("n", [40, 200])
def test_an_end_that_ties_with_training_rows_is_in_the_set(kind, n):
    X, y = np.ones((n, 1)), np.rint(2 * np.random.default_rng(5).normal(size=n))
    predictor = cb.conformalize(oracle.Conjugate().draws(X, y, 2000, 0), LIKELIHOODS[kind], X, y)
    for alpha in (0.1, 0.2, 0.3, 0.5):
        held = predictor.predict(X[:21], alpha=alpha).contains(np.arange(-10, 11))
        np.testing.assert_array_equal(held, predictor.p_values(X[:21], np.arange(-10, 11)) > alpha)


def test_censoring_puts_atoms_at_the_bounds():
    def log_density(draws, x, y):
        loc = x + draws["mu"]
        return np.where(y == 0, stats.norm.logcdf(0, loc), stats.norm.logpdf(y, loc))

    rng = np.random.default_rng(6)
    x, draws = rng.normal(size=99), {"mu": 0.05 * rng.normal(size=(600, 1))}
    y = np.maximum(x + rng.normal(size=99), 0)
    predictor = cb.conformalize(
        draws, cb.custom(log_density, bounds=(0, np.inf), censored=True), x, y
    )
    new = np.array([-3.0, 0.0, 1.3, 5.0])
    sets, bayes = predictor.predict(new), predictor.credible(new)
    np.testing.assert_array_equal(sets.intervals[0], [[0, 0]])
    for value in (0, 1e-3, 1, 2.5, 5):
        rank, _ = oracle.rank_bounds(log_density(draws, x, y), log_density(draws, new, value))
        np.testing.assert_array_equal(sets.contains(np.full(4, value)), rank > 10)
    expected = np.maximum(new[:, None] + stats.norm.ppf([0.05, 0.95], 0, np.hypot(1, 0.05)), 0)
    np.testing.assert_allclose(np.concatenate(bayes.intervals), expected, atol=0.01)


@pytest.mark.parametrize(
    ("support", "distribution"),
    [
        ("positive", lambda s: stats.halfnorm(scale=s)),
        ("positive", lambda s: stats.lognorm(2, scale=s)),
        ("unit", lambda s: stats.beta(0.5 * s, 0.6)),
        ("unit", lambda s: stats.beta(30 * s, 4)),
    ],
)
def test_custom_supports(support, distribution):
    rng = np.random.default_rng(7)
    s, y = np.exp(0.02 * rng.normal(size=(400, 1))), distribution(1).rvs(79, random_state=rng)
    likelihood = cb.custom(lambda draws, X, y: distribution(draws["s"]).logpdf(y), support=support)
    predictor = cb.conformalize({"s": s}, likelihood, np.empty((79, 0)), y)
    scan = distribution(1).ppf(stats.logistic.cdf(np.linspace(-8, 8, 33)))
    expected = oracle.conformal_set(distribution(s).logpdf(y), distribution(s).logpdf, 8, scan)
    assert_same_set(predictor.predict(np.empty((1, 0))).intervals[0], expected)
    ends = predictor.credible(np.empty((1, 0))).intervals[0][0]
    np.testing.assert_allclose(distribution(s).cdf(ends).mean(axis=0), [0.05, 0.95], atol=1e-4)


def test_zero_inflated_counts_have_two_pieces():
    def log_density(draws, X, y):
        return np.log(0.3 * (y == 0) + 0.7 * stats.poisson.pmf(y, draws["rate"]) + 1e-300)

    rng = np.random.default_rng(8)
    y, draws = rng.poisson(400, 99) * (rng.random(99) > 0.3), {"rate": rng.normal(400, 2, (500, 1))}
    predictor = cb.conformalize(
        draws, cb.custom(log_density, support="count"), np.empty((99, 0)), y
    )
    (zero, (low, high)), outcomes = (
        predictor.predict(np.empty((1, 0))).intervals[0],
        np.arange(340, 460),
    )
    ranks, _ = oracle.rank_bounds(log_density(draws, None, y), log_density(draws, None, outcomes))
    assert zero.tolist() == [0, 0]
    np.testing.assert_array_equal(np.arange(low, high + 1), outcomes[ranks > 10])


def test_a_grid_gives_the_oracles_mask(problem):
    grid = np.linspace(-7, 7, 57)
    sets = problem.predictor().predict(problem.X_new, grid=grid)
    np.testing.assert_array_equal(sets.candidates, grid)
    for x, mask, pieces in zip(problem.X_new, sets.mask, sets.intervals, strict=True):
        low, high = oracle.rank_bounds(problem.loglik(), problem.loglik(x[None], grid))
        assert (mask >= (low > 12)).all()
        assert (mask <= (high > 12)).all()
        assert pieces.tolist() == [[grid[mask][0], grid[mask][-1]]]
    np.testing.assert_allclose(sets.size, 0.25 * sets.mask.sum(axis=1))
    assert sets.contains(sets.upper + 0.12).all()
    assert not sets.contains(sets.upper + 0.13).any()
    bayes, exact = (problem.predictor().credible(problem.X_new, grid=each) for each in (grid, None))
    np.testing.assert_array_equal(
        bayes.mask, (grid >= exact.lower[:, None]) & (grid <= exact.upper[:, None])
    )


def test_a_grid_that_clips_a_set_is_flagged(problem):
    upper = problem.predictor().predict(problem.X_new).upper
    edge = np.median(upper)
    with pytest.warns(cb.UnreliableWarning, match="3 reach the grid's edge") as caught:
        sets = problem.predictor().predict(problem.X_new, grid=np.linspace(-9, edge, 50))
    assert len(caught) == 1
    np.testing.assert_array_equal(sets.reliable, upper < edge)


def test_a_few_draws_in_a_distant_mode_make_a_piece(problem):
    X = np.column_stack([problem.X, np.zeros(120)])
    draws = problem.draws | {
        "beta": np.column_stack([problem.draws["beta"], 40.0 * (np.arange(1000) < 3)])
    }
    with pytest.warns(cb.UnreliableWarning):
        sets = cb.conformalize(draws, NORMAL, X, problem.y).predict(np.array([[0.0, 0, 0, 1]]))
    assert len(sets.intervals[0]) == 2
    assert sets.contains([40])
    assert not sets.reliable[0]


@pytest.mark.parametrize("grid", [None, [0.0, 1.0]])
def test_no_new_rows_give_an_empty_result(problem, grid):
    predictor, none = problem.predictor(), problem.X_new[:0]
    for sets in (predictor.predict(none, grid=grid), predictor.credible(none, grid=grid)):
        assert len(sets) == len(sets.intervals) == len(sets.to_frame()) == 0
        assert sets.lower.shape == sets.size.shape == sets.contains([]).shape == (0,)
    assert predictor.p_values(none, []).shape == (0,)
    assert predictor.profile(none, grid=[0, 1]).ess.shape == (0, 2)
    assert predictor.diagnose(none).mcse.shape == (0, 2)
