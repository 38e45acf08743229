"""A small regression with the conformance checks' sizes, so that JAX reuses what they compiled."""

import numpy as np
from scipy import stats

import cbengine as cb
from tests import oracle

T = 300
NORMAL = cb.glm("normal", coef="b", intercept="a", scale="s")


def regression(n=29, m=6, draws=T):
    """draws, X, y, X_new, y_new."""
    rng = np.random.default_rng(11)
    X = rng.normal(size=(n + m, 2))
    y = X @ [1.0, -1.0] + rng.normal(size=n + m)
    posterior = {
        "b": rng.normal([1.0, -1.0], 0.02, (draws, 2)),
        "a": rng.normal(0, 0.02, draws),
        "s": rng.lognormal(0, 0.02, draws),
    }
    return posterior, X[:n], y[:n], X[n:], y[n:]


def loglik(draws, X, y):
    return stats.norm.logpdf(y, draws["b"] @ X.T + draws["a"][:, None], draws["s"][:, None])


def logliks(n=29, m=24):
    draws, X, y, X_new, y_new = regression(n, m)
    return loglik(draws, X, y), loglik(draws, X_new, y_new)


def assert_right(backend, n=29, m=6, **options):
    """Conformalize on `backend`, compare p-values with the oracle, and return the predictor."""
    draws, X, y, X_new, y_new = regression(n, m)
    predictor = cb.conformalize(draws, NORMAL, X, y, backend=backend, **options)
    p = predictor.p_values(X_new, y_new)
    oracle.assert_p_values(p, loglik(draws, X, y), loglik(draws, X_new, y_new))
    return predictor
