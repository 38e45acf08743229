"""Predictors with held-out rows, and sets written out by hand."""

import functools

import numpy as np

import cbengine as cb
from cbengine._engine.found import gather
from cbengine._likelihood.support import REAL

SPECIES = ["cat", "$dog$", "emu"]


def handmade(pieces, alpha=0.1):
    """Sets of reals from a list of [low, high] for each row."""
    rows = len(pieces)
    row = np.repeat(np.arange(rows), np.array([len(each) for each in pieces], int))
    ends = np.array([ends for each in pieces for ends in each], float).reshape(-1, 2)
    found = gather(
        rows, row, ends, np.array([each == [[-np.inf, np.inf]] for each in pieces], bool)
    )
    return cb.Sets(found, REAL, np.zeros(rows) + alpha, None, np.ones(rows, bool), None, "density")


@functools.cache
def regression(believed=None, columns=1):
    """The noise has scale 1. With `believed`, the prior insists on another."""
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (500, columns))
    y = X.sum(axis=1) + rng.standard_normal(500)
    prior = {} if believed is None else {"noise_shape": 1e5, "noise_scale": 1e5 * believed**2}
    return cb.fit(cb.models.Linear(**prior), X[:300], y[:300], draws=500), X[300:], y[300:]


@functools.cache
def fanning(score):
    """A right model whose noise grows 150-fold with x."""
    rng = np.random.default_rng(4)
    X = rng.uniform(0, 5, (1000, 1))
    y = rng.normal(X[:, 0], np.exp(X[:, 0]))

    def parameters(draws, X):
        return {
            "loc": draws["a"][:, None] * X[:, 0],
            "scale": np.exp(draws["b"][:, None] * X[:, 0]),
        }

    draws = {"a": rng.normal(1, 0.05, 400), "b": rng.normal(1, 0.01, 400)}
    likelihood = cb.family("normal", parameters)
    return cb.conformalize(draws, likelihood, X[:400], y[:400], score=score), X[400:], y[400:]


@functools.cache
def labelled(classes=3):
    rng = np.random.default_rng(1)
    X, slopes = rng.standard_normal((350, 1)), np.array([[-1.5, 0, 1.5]])[:, :classes]
    y = np.array(SPECIES)[(X @ slopes + rng.gumbel(size=(350, classes))).argmax(axis=1)]
    draws = {"coef": slopes + 0.1 * rng.standard_normal((1000, 1, classes))}
    likelihood = cb.glm("categorical", coef="coef", classes=SPECIES[:classes])
    return cb.conformalize(draws, likelihood, X[:200], y[:200]), X[200:], y[200:]


@functools.cache
def counts():
    rng = np.random.default_rng(2)
    X = rng.uniform(-1, 1, (300, 1))
    y = rng.negative_binomial(8, 8 / (8 + np.exp(1.5 + X[:, 0])))
    draws = {"a": rng.normal(1.5, 0.03, 1000), "b": rng.normal(1, 0.05, 1000)}
    likelihood = cb.glm("poisson", coef="b", intercept="a")
    return cb.conformalize(draws, likelihood, X[:200], y[:200]), X[200:], y[200:]


@functools.cache
def forked():
    """Two branches that part as x grows, so that the sets split in two."""
    rng = np.random.default_rng(3)
    X = rng.uniform(0, 3, (260, 1))
    y = rng.choice([-1, 1], 260) * X[:, 0] + 0.4 * rng.standard_normal(260)

    def density(draws, X, y):
        arm = draws["slope"][:, None] * X[:, 0]
        both = np.logaddexp(-0.5 * ((y - arm) / 0.4) ** 2, -0.5 * ((y + arm) / 0.4) ** 2)
        return both - np.log(0.8 * np.sqrt(2 * np.pi))

    draws = {"slope": rng.normal(1, 0.015, 500)}
    return cb.conformalize(draws, cb.custom(density), X[:200], y[:200]), X[200:], y[200:]
