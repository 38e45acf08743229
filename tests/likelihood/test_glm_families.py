"""A glm of each family that has bounds, extra zeros or a precision, against SciPy."""

import numpy as np
import pytest
from scipy import special, stats

import cbengine as cb

RNG = np.random.default_rng(0)
T, N = 200, 30
X, SHIFT, TRIALS = RNG.normal(size=(N, 2)), RNG.uniform(0, 1, N), RNG.integers(6, 15, N)
B, GROUPS = RNG.normal([0.3, -0.2], 0.02, (T, 2)), np.arange(N) % 2
ETA, Y = B @ X.T + SHIFT, np.arange(N) % 6.0


def with_zeros(counts, zero, hurdle):
    if hurdle:
        return np.log(np.where(Y == 0, zero, (1 - zero) * counts.pmf(Y) / counts.sf(0)))
    return np.log(zero * (Y == 0) + (1 - zero) * counts.pmf(Y))


def negative_binomial(concentration):
    return stats.nbinom(concentration, concentration / (concentration + np.exp(ETA)))


def censored_normal(scale):
    normal = stats.norm(ETA, scale)
    return np.select([Y == 0, Y == 5], [normal.logcdf(0), normal.logsf(5)], normal.logpdf(Y))


# The family, the parameter that is varied, the other arguments, and log f(Y) given that parameter.
CASES = [
    ("zero_inflated_poisson", "zero", {}, lambda p: with_zeros(stats.poisson(np.exp(ETA)), p, 0)),
    ("hurdle_poisson", "zero", {}, lambda p: with_zeros(stats.poisson(np.exp(ETA)), p, 1)),
    (
        "zero_inflated_negative_binomial",
        "zero",
        {"concentration": 3},
        lambda p: with_zeros(negative_binomial(3), p, 0),
    ),
    (
        "hurdle_negative_binomial",
        "concentration",
        {"zero": 0.2},
        lambda r: with_zeros(negative_binomial(r), 0.2, 1),
    ),
    (
        "beta_binomial",
        "precision",
        {"trials": "n"},
        lambda k: stats.betabinom.logpmf(
            Y, TRIALS, k * special.expit(ETA), k * special.expit(-ETA)
        ),
    ),
    ("censored_normal", "scale", {"bounds": [0, 5]}, censored_normal),
    (
        "truncated_normal",
        "scale",
        {"bounds": (-1, np.inf)},
        lambda s: stats.truncnorm.logpdf(Y, (-1 - ETA) / s, np.inf, ETA, s),
    ),
]


@pytest.mark.parametrize("shape", [(), (T,), (T, 2)], ids=["constant", "drawn", "by group"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_a_saved_glm_has_the_familys_density(case, shape, tmp_path):
    family, name, arguments, expected = case
    values = np.random.default_rng(1).uniform(0.5, 0.8, shape)
    draws = {"b": B, "v": values} if shape else {"b": B}
    rows = {"x": X, "shift": SHIFT} | ({"n": TRIALS} if "trials" in arguments else {})
    arguments = {name: "v" if shape else float(values), "groups": [0, 1], **arguments}
    likelihood = cb.glm(family, coef="b", offset="shift", **arguments)
    cb.save(cb.conformalize(draws, likelihood, rows, Y, groups=GROUPS), tmp_path / "p.cbe")
    predictor = cb.load(tmp_path / "p.cbe")
    assert predictor.likelihood == likelihood
    by_row = values[:, GROUPS] if values.ndim == 2 else values[..., None]
    logs = predictor.log_likelihood(rows, Y, groups=GROUPS)
    np.testing.assert_allclose(logs, expected(by_row), rtol=1e-8, atol=1e-10)


def test_bounds_are_for_the_bounded_families_alone():
    with pytest.raises(cb.InputError, match="needs bounds="):
        cb.glm("censored_normal", coef="b", scale=1)
    with pytest.raises(cb.InputError, match="takes no bounds"):
        cb.glm("normal", coef="b", scale=1, bounds=(0, 1))
