"""Kinds of model, by SciPy alone, with made-up data and draws that every adapter is held to."""

import numpy as np
from scipy import stats
from scipy.special import expit, softmax

from tests import oracle

T, N, J = 120, 30, 4
LIMIT = 0.8

_rng = np.random.default_rng(0)
DRAWS = {
    "a": _rng.normal(0.3, 0.1, T),
    "b": _rng.normal([0.6, -0.4], 0.1, (T, 2)),
    "s": _rng.lognormal(-0.2, 0.1, T),
    "w": _rng.beta(60, 30, T),
    "z": _rng.normal([-1, 0, 0.5, 1], 0.2, (T, J)),
}
A, S, W = (DRAWS[name][:, None] for name in "asw")


def covariates(rows, seed):
    rng = np.random.default_rng(seed)
    return {
        "x": rng.normal(size=(rows, 2)),
        "g": rng.permutation(rows) % J,
        "k": rng.integers(3, 9, rows),
    }


def eta(X):
    return A + DRAWS["b"] @ X["x"].T


def _overdispersed(X):
    return stats.nbinom(3 * S, 3 * S / (3 * S + np.exp(eta(X))))


def _hurdle(counts, y):
    return np.where(y == 0, np.log1p(-W), np.log(W) + counts.logpmf(y) - counts.logsf(0))


def _censored(X, y, kind=stats.norm):
    f = kind(eta(X), S)
    return np.where(y == LIMIT, f.logsf(LIMIT), np.where(y < LIMIT, f.logpdf(y), -np.inf))


def _categorical(X, y):
    probs = softmax(eta(X)[..., None] * [-1.0, 0.0, 1.0], axis=-1)
    return np.log(probs[:, np.arange(len(y)), y])


def _ordered(X, y):
    edges = np.array([-np.inf, -0.5, 0.7, np.inf])
    return np.log(expit(edges[y + 1] - eta(X)) - expit(edges[y] - eta(X)))


def _real(rng, rows):
    return rng.normal(0.3, 1.2, rows)


def _positive(rng, rows):
    return rng.gamma(2.0, 0.8, rows)


def _counts(rng, rows):
    return rng.poisson(1.5, rows)


def _below(count):
    return lambda rng, rows: rng.integers(0, count, rows)


# name: (a maker of outcomes, (X, y) -> the log density as (T, rows))
KINDS = {
    "linear": (_real, lambda X, y: stats.norm.logpdf(y, eta(X), S)),
    "grouped": (_real, lambda X, y: stats.norm.logpdf(y, eta(X) + W * DRAWS["z"][:, X["g"]], S)),
    "heteroscedastic": (
        _real,
        lambda X, y: stats.t.logpdf(y, 4, eta(X), S * np.exp(0.3 * X["x"][:, 0])),
    ),
    "laplace": (_real, lambda X, y: stats.laplace.logpdf(y, eta(X), S)),
    "logistic": (_real, lambda X, y: stats.logistic.logpdf(y, eta(X), S)),
    "lognormal": (_positive, lambda X, y: stats.lognorm.logpdf(y, S, scale=np.exp(eta(X)))),
    "gamma": (_positive, lambda X, y: stats.gamma.logpdf(y, 3 * S, scale=np.exp(-eta(X)))),
    "exponential": (_positive, lambda X, y: stats.expon.logpdf(y, scale=np.exp(-eta(X)))),
    "weibull": (_positive, lambda X, y: stats.weibull_min.logpdf(y, 2 * S, scale=np.exp(eta(X)))),
    "beta": (
        lambda rng, rows: rng.beta(2, 2, rows),
        lambda X, y: stats.beta.logpdf(y, np.exp(eta(X)), 2 * S),
    ),
    "bernoulli": (_below(2), lambda X, y: stats.bernoulli.logpmf(y, expit(eta(X)))),
    "binomial": (_below(4), lambda X, y: stats.binom.logpmf(y, X["k"], expit(eta(X)))),
    "categorical": (_below(3), _categorical),
    "ordered": (_below(3), _ordered),
    "poisson": (_counts, lambda X, y: stats.poisson.logpmf(y, np.exp(eta(X)))),
    "negative_binomial": (_counts, lambda X, y: _overdispersed(X).logpmf(y)),
    "truncated": (
        lambda rng, rows: _positive(rng, rows) - 1,
        lambda X, y: stats.truncnorm.logpdf(y, (-1 - eta(X)) / S, np.inf, eta(X), S),
    ),
    "censored": (lambda rng, rows: np.minimum(_real(rng, rows), LIMIT), _censored),
    "mixture": (
        _real,
        lambda X, y: np.logaddexp(
            np.log(W) + stats.norm.logpdf(y, eta(X), S),
            np.log1p(-W) + stats.norm.logpdf(y, -eta(X), S),
        ),
    ),
    "zero_inflated": (
        _counts,
        lambda X, y: np.log((1 - W) * (y == 0) + W * stats.poisson.pmf(y, np.exp(eta(X)))),
    ),
    "zero_inflated_negative_binomial": (
        _counts,
        lambda X, y: np.log((1 - W) * (y == 0) + W * _overdispersed(X).pmf(y)),
    ),
    "hurdle_poisson": (_counts, lambda X, y: _hurdle(stats.poisson(np.exp(eta(X))), y)),
    "hurdle_negative_binomial": (_counts, lambda X, y: _hurdle(_overdispersed(X), y)),
    "beta_binomial": (
        _below(4),
        lambda X, y: stats.betabinom.logpmf(y, X["k"], np.exp(eta(X)), 2 * S),
    ),
    "truncated_logistic": (
        lambda rng, rows: _positive(rng, rows) - 1,
        lambda X, y: stats.logistic.logpdf(y, eta(X), S) - stats.logistic.logsf(-1, eta(X), S),
    ),
    "censored_logistic": (
        lambda rng, rows: np.minimum(_real(rng, rows), LIMIT),
        lambda X, y: _censored(X, y, stats.logistic),
    ),
    "transformed": (_positive, lambda X, y: stats.fisk.logpdf(y, 1 / S, scale=np.exp(eta(X)))),
}
CUSTOM = {"truncated_logistic", "censored_logistic", "mixture", "transformed"}
# These repeat the code of others, so they run only with the slow tests.
SLOW = {"hurdle_poisson", "zero_inflated_negative_binomial", "truncated_logistic"}
QUICK = set(KINDS) - SLOW


def data(kind, rows=N, seed=1):
    return covariates(rows, seed), KINDS[kind][0](np.random.default_rng(seed + 100), rows)


def assert_matches(predictor, kind, route=None):
    """The predictor is SciPy's, for 1, n and another number of new rows."""
    density = KINDS[kind][1]
    route = route or ("custom" if kind in CUSTOM else "family")
    assert repr(predictor.likelihood).startswith(route)
    for rows in (1, N, 7):
        X_new, y_new = data(kind, rows, seed=rows)
        logs = density(X_new, y_new)
        np.testing.assert_allclose(predictor.log_likelihood(X_new, y_new), logs, 1e-5, 1e-5)
        oracle.assert_p_values(predictor.p_values(X_new, y_new), density(*data(kind)), logs)


def assert_sets_agree_with_p_values(predictor, kind):
    X_new, y_new = data(kind, 12, seed=5)
    sets = predictor.predict(X_new, alpha=0.3)
    np.testing.assert_array_equal(sets.contains(y_new), predictor.p_values(X_new, y_new) > 0.3)
    return sets


def _of(distribution):
    return lambda X, y: (distribution(X).cdf(y), distribution(X).sf(y))


def _mixture_tails(X, y):
    first, second = (_of(lambda X, by=by: stats.norm(by * eta(X), S))(X, y) for by in (1, -1))
    return tuple(W * one + (1 - W) * other for one, other in zip(first, second, strict=True))


def _censored_tails(X, y):
    below, above = _of(lambda X: stats.logistic(eta(X), S))(X, y)
    return np.where(y == LIMIT, 1, below), above


# name: (X, y) -> P(Y ≤ y) and P(Y ≥ y)
TAILS = {
    "linear": _of(lambda X: stats.norm(eta(X), S)),
    "mixture": _mixture_tails,
    "transformed": _of(lambda X: stats.fisk(1 / S, scale=np.exp(eta(X)))),
    "censored_logistic": _censored_tails,
}


def assert_tails_match(predictor, kind):
    """The p-values under score="tails" are those of SciPy's tails, weighted by its density."""
    X_new, y_new = data(kind, 7, seed=7)
    weights = np.exp(KINDS[kind][1](X_new, y_new))
    one_sided = [
        (1 + (weights.T @ old <= (weights * new).sum(axis=0)[:, None] * (1 + 1e-9)).sum(axis=1))
        for old, new in zip(TAILS[kind](*data(kind)), TAILS[kind](X_new, y_new), strict=True)
    ]
    expected = np.minimum(1, 2 * np.minimum(*one_sided) / (N + 1))
    np.testing.assert_allclose(predictor.p_values(X_new, y_new), expected, rtol=1e-6)
