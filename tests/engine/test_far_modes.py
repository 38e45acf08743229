"""A custom likelihood's modes are found, however far they are from the training outcomes."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import cbengine as cb
from tests import oracle

pytestmark = pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")

N, T, ALPHA, K = 39, 300, 0.2, 8
LAWS = {
    "normal": ("real", lambda centre: stats.norm(centre)),
    "student_t": ("real", lambda centre: stats.t(3, centre)),
    "lognormal": ("positive", lambda centre: stats.lognorm(1, scale=np.exp(centre))),
}


def two_slopes(law, slopes=(0.02, 1.0)):
    """Draws that the training rows, all near x = 0, cannot tell apart."""
    rng = np.random.default_rng(0)
    X = rng.normal(scale=0.05, size=(N, 1))
    draws = {"slope": np.resize([slopes[0], *slopes], T) + rng.normal(scale=1e-3, size=T)}
    return draws, X, law(X[:, 0]).rvs(random_state=rng)


def predictor(law, support, draws, X, y):
    def log_density(draws, X, y):
        frozen = law(draws["slope"][:, None] * X[:, 0])
        return frozen.logpmf(y) if support == "count" else frozen.logpdf(y)

    return cb.conformalize(draws, cb.custom(log_density, support=support), X, y), log_density


@pytest.mark.parametrize(
    ("name", "x"), [("normal", 25.0), ("normal", -60.0), ("student_t", 40.0), ("lognormal", -18.0)]
)
def test_each_mode_of_the_posterior_has_its_piece(name, x):
    support, law = LAWS[name]
    draws, X, y = two_slopes(law)
    fitted, logs = predictor(law, support, draws, X, y)
    u = np.linspace(min(x, 0) - 10, max(x, 0) + 10, 200)
    expected = oracle.conformal_set(
        logs(draws, X, y),
        lambda y: logs(draws, np.array([[x]]), y),
        K,
        np.exp(u) if support == "positive" else u,
    )
    assert len(expected) == 2
    found = fitted.predict([[0.0], [x]], alpha=ALPHA).intervals[1]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3 * np.diff(expected).sum())


def test_counts_too():
    def law(centre):
        return stats.binom(10**4, (5 + np.abs(centre)) / 10**4)

    draws, X, y = two_slopes(law, (1.0, 5.0))
    fitted, logs = predictor(law, "count", draws, X, y)
    counts, new = np.arange(400), np.array([[40.0]])
    inside = np.sort(oracle.gaps(logs(draws, X, y), logs(draws, new, counts)))[:, 1] <= 0
    found = fitted.predict(new, alpha=0.05).intervals[0]
    assert inside[150:].any()
    assert np.array_equal(((counts >= found[:, :1]) & (counts <= found[:, 1:])).any(axis=0), inside)


@pytest.mark.parametrize("x", [30.0, -500.0])
def test_a_credible_interval_spans_both(x):
    support, law = LAWS["normal"]
    draws, X, y = two_slopes(law)
    fitted, _ = predictor(law, support, draws, X, y)
    expected = [
        brentq(lambda y, p=p: law(draws["slope"] * x).cdf(y).mean() - p, -2e3, 2e3)
        for p in (ALPHA / 2, 1 - ALPHA / 2)
    ]
    found = fitted.credible([[x]], alpha=ALPHA).intervals[0]
    np.testing.assert_allclose(found, [expected], rtol=0, atol=0.01)


@pytest.mark.parametrize("times", [4, 5, 7, 30, -11])
def test_a_second_component_of_each_draw(times):
    """At the scan's edge every draw still falls from its first component."""
    draws, X, y = two_slopes(stats.norm, (1.0, 1.0))
    new = np.array([[2.0]])

    def logs(draws, X, y):
        centre = draws["slope"][:, None] * X[:, 0]
        return np.logaddexp(stats.norm.logpdf(y, centre), stats.norm.logpdf(y, times * centre))

    scan = np.linspace(-30, 70, 400)
    expected = oracle.conformal_set(logs(draws, X, y), lambda y: logs(draws, new, y), K, scan)
    assert len(expected) == 2
    found = cb.conformalize(draws, cb.custom(logs), X, y).predict(new, alpha=ALPHA).intervals[0]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3 * np.diff(expected).sum())
