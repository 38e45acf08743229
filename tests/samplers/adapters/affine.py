"""Locations that are affine in x and others that only seem so, for any array namespace."""

import numpy as np
from cbengine.samplers.adapters._affine import LinearLikelihood
from scipy import stats

from tests.samplers.adapters.kinds import DRAWS, N

X = np.random.default_rng(0).uniform(0.1, 0.9, (N, 2))
Y = np.random.default_rng(1).normal(size=N)
FAR = np.array([[0.5, 0.5], [-7.0, 3.0], [40.0, -2.5]])

# name -> (whether it is affine, (xp, x, a, b, s) -> loc and scale)
FORMS = {
    "product": (True, lambda xp, x, a, b, s: (a + x @ b, s)),
    "columns": (True, lambda xp, x, a, b, s: (a - x[:, 1] * xp.exp(b[0]) + (x[:, 0] - 2) / s, s)),
    "sum": (True, lambda xp, x, a, b, s: ((x * b).sum(axis=1) * a, 2 * s)),
    # These three are affine on every training row.
    "hinge": (False, lambda xp, x, a, b, s: (a + xp.maximum(x, 0.0) @ b, s)),
    "step": (False, lambda xp, x, a, b, s: (a + (x + xp.floor(x)) @ b, s)),
    "late scale": (False, lambda xp, x, a, b, s: (a + x @ b, s * xp.maximum(x[:, 0], 1.0))),
    "interaction": (False, lambda xp, x, a, b, s: (a + x[:, 0] * x[:, 1] * b[0], s)),
    "ratio": (False, lambda xp, x, a, b, s: (a + x[:, 0] / x[:, 1] * b[0], s)),
}


def is_linear(predictor):
    """Whether it runs as a glm."""
    return isinstance(predictor.likelihood, LinearLikelihood)


def assert_right(predictor, name, new):
    """It takes the route that it should, and gives SciPy's values far outside the training rows."""
    affine, form = FORMS[name]
    assert is_linear(predictor) == affine
    draws = zip(DRAWS["a"], DRAWS["b"], DRAWS["s"], strict=True)
    expected = [stats.norm.logpdf(Y[:3], *form(np, FAR, *draw)) for draw in draws]
    np.testing.assert_allclose(predictor.log_likelihood(new(FAR), Y[:3]), expected, rtol=1e-9)


EXPOSURE, COUNTS = np.linspace(0.5, 4, N), np.random.default_rng(2).poisson(2, N)

# name -> (whether it is a glm, (xp, η, the exposure) -> a Poisson's rate)
RATES = {
    "offset": (True, lambda xp, eta, days: xp.exp(eta + xp.log(days))),
    "exposure": (True, lambda xp, eta, days: days * xp.exp(eta) / 7),
    "covariate": (True, lambda xp, eta, days: xp.exp(eta - days / 9)),
    "both ways": (False, lambda xp, eta, days: days * xp.exp(eta - days / 9)),
    "shifted": (False, lambda xp, eta, days: days * xp.exp(eta) + 1),
}


def assert_right_rate(predictor, name):
    """The same for a rate, also with no exposure at all."""
    is_glm, rate = RATES[name]
    assert is_linear(predictor) == is_glm
    days, y = np.array([0.0, 900.0, 1e-3]), np.array([0, 3, 70])
    with np.errstate(divide="ignore"):
        rates = rate(np, DRAWS["a"][:, None] + DRAWS["b"] @ (FAR / 5).T, days)
    logs = predictor.log_likelihood({"x": FAR / 5, "days": days}, y)
    np.testing.assert_allclose(logs, stats.poisson.logpmf(y, rates), rtol=1e-9, atol=1e-9)
