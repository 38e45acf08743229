"""Small seeded problems that the engine's tests share."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import cbengine as cb
from tests import oracle

NORMAL = cb.glm("normal", coef="beta", scale="sigma")


@dataclass
class Regression:
    draws: dict
    X: np.ndarray
    y: np.ndarray
    X_new: np.ndarray
    y_new: np.ndarray

    def loglik(self, X=None, y=None):
        X, y = (self.X, self.y) if X is None else (X, y)
        return stats.norm.logpdf(y, self.draws["beta"] @ X.T, self.draws["sigma"][:, None])

    def predictor(self, likelihood=NORMAL, **options):
        return cb.conformalize(self.draws, likelihood, self.X, self.y, **options)

    def refit(self, X, y, groups, seed):
        return oracle.Conjugate().draws(X, y, len(self.draws["sigma"]), seed)

    def true_set(self, row, k, rows=slice(None), points=21):
        """The set of these very draws, by the float64 oracle."""
        x = self.X_new[[row]]
        scan = (self.draws["beta"] @ x[0]).mean() + np.linspace(-10, 10, points)
        return oracle.conformal_set(self.loglik()[:, rows], lambda y: self.loglik(x, y), k, scan)


def regression(n=120, d=3, m=6, draws=1000, seed=0, spread=1.0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + m, d))
    X[n:] *= spread
    y = X @ rng.normal(size=d) / np.sqrt(d) + rng.normal(size=n + m)
    posterior = oracle.Conjugate().draws(X[:n], y[:n], draws, seed + 1000)
    return Regression(posterior, X[:n], y[:n], X[n:], y[n:])


def normal_parameters(draws, X):
    return {"loc": draws["beta"] @ X.T, "scale": draws["sigma"][:, None]}


def normal_density(draws, X, y):
    sigma = draws["sigma"][:, None]
    return -0.5 * ((y - draws["beta"] @ X.T) / sigma) ** 2 - np.log(sigma * np.sqrt(2 * np.pi))


LIKELIHOODS = {
    "glm": NORMAL,
    "family": cb.family("normal", normal_parameters),
    "custom": cb.custom(normal_density),
}


def assert_same_set(found, expected, tolerance=1e-3):
    assert np.shape(found) == np.shape(expected), f"{found} is not {expected}"
    length = np.diff(expected).sum()
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * length)
