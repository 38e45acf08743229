"""The formulas in plain float64, sharing no code with the engine."""

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import logsumexp


def gaps(loglik, loglik_new, log_weights=0.0):
    """(M, n) log σ_i − log σ_new, for (T, n) and (T, ...) log-likelihoods."""
    loglik = np.asarray(loglik, float)
    new = np.asarray(loglik_new, float).reshape(len(loglik), -1)
    result = np.full((new.shape[1], loglik.shape[1]), np.inf)
    for j, own in enumerate(new.T):
        if own.max() > -np.inf:
            weights = own - own.max() + log_weights
            result[j] = logsumexp(weights[:, None] + loglik, axis=0) - logsumexp(weights + own)
    return result


def rank_bounds(loglik, loglik_new, tolerance=1e-4, log_weights=0.0):
    """The ranks with σ_new scaled by 1 − tolerance, and by 1 + tolerance."""
    found, shape = gaps(loglik, loglik_new, log_weights), np.shape(loglik_new)[1:]
    return tuple(
        (1 + (found <= np.log1p(side * tolerance)).sum(axis=1)).reshape(shape) for side in (-1, 1)
    )


def assert_p_values(p, loglik, loglik_new, tolerance=1e-4, log_weights=0.0):
    low, high = rank_bounds(loglik, loglik_new, tolerance, log_weights)
    ranks = np.asarray(p, float) * (np.shape(loglik)[1] + 1)
    assert ranks.shape == low.shape
    np.testing.assert_allclose(ranks, np.rint(ranks), rtol=1e-6)
    wrong = (np.rint(ranks) < low) | (np.rint(ranks) > high)
    assert not wrong.any(), f"ranks {ranks[wrong]} are not in {low[wrong]}..{high[wrong]}"


def pieces(margin, scan):
    """(k, 2) where `margin`, a function of a vector, is at least 0, from a fine `scan`."""
    inside = margin(scan) >= 0
    ends = [
        brentq(
            lambda y: np.clip(margin(np.array([y]))[0], -1e3, 1e3), scan[i], scan[i + 1], xtol=1e-13
        )
        for i in np.flatnonzero(inside[1:] != inside[:-1])
    ]
    return np.reshape([scan[0]] * int(inside[0]) + ends + [scan[-1]] * int(inside[-1]), (-1, 2))


def conformal_set(loglik, log_density, k, scan, log_weights=0.0):
    """The set with k = floor(α(n + 1)), where `log_density` maps (G,) outcomes to (T, G)."""
    return pieces(lambda y: -np.sort(gaps(loglik, log_density(y), log_weights))[:, k - 1], scan)


def symmetric_difference(first, second):
    """The length of what is in one (k, 2) list of pieces and not the other."""
    ends = np.sort(np.concatenate([np.ravel(first), np.ravel(second)]))
    return float(np.diff(ends)[::2].sum())


class Conjugate:
    """y ~ N(x·β, σ²), β ~ N(0, σ²·variance·I), σ² ~ InvGamma(a, b)."""

    def __init__(self, variance=1.0, a=2.0, b=1.0):
        self.variance, self.a, self.b = variance, a, b

    def draws(self, X, y, count, seed):
        rng = np.random.default_rng(seed)
        covariance = np.linalg.inv(X.T @ X + np.eye(X.shape[1]) / self.variance)
        mean = covariance @ X.T @ y
        rate = self.b + (y @ y - y @ X @ mean) / 2
        sigma = np.sqrt(rate / rng.gamma(self.a + len(y) / 2, size=count))
        noise = rng.standard_normal((count, X.shape[1])) @ np.linalg.cholesky(covariance).T
        return {"beta": mean + sigma[:, None] * noise, "sigma": sigma}

    def exact_set(self, X, y, x, k, scan):
        """The full conformal set, from the Student t predictive refitted at each candidate."""
        X = np.vstack([X, x])
        hat = X @ np.linalg.solve(X.T @ X + np.eye(X.shape[1]) / self.variance, X.T)
        shape = self.a + len(X) / 2

        def margin(candidates):
            Y = np.column_stack([np.tile(y, (len(candidates), 1)), candidates])
            residuals = Y - Y @ hat
            rate = self.b + (Y * residuals).sum(axis=1, keepdims=True) / 2
            scale = np.sqrt(rate / shape * (1 + np.diag(hat)))
            scores = stats.t.logpdf(residuals, 2 * shape, scale=scale)
            return scores[:, -1] - np.sort(scores[:, :-1])[:, k - 1]

        return pieces(margin, scan)
