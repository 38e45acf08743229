"""A new group's effects are integrated out, as a closed form or a dense rule over SciPy does it."""

import pickle

import bambi as bmb
import cloudpickle
import numpy as np
import pytest
from cbengine.samplers import from_bambi
from scipy import stats
from scipy.special import expit

import cbengine as cb
from tests.cases import few_of
from tests.samplers.adapters.bambi.test_bambi import DATA, Z, eta, fit, frame
from tests.samplers.adapters.kinds import S, W

HELD_OUT = frame(40, 2).assign(g=[f"new {at // 2}" if at > 7 else "large" for at in range(40)])
NEW = frame(5, 3).drop(columns="g")
BY_GROUP = (Z, "g__factor_dim", list("pqrs"))
INTERCEPTS = {"1|g": BY_GROUP, "1|g_sigma": 2 * W[:, 0]}
SLOPES = {**INTERCEPTS, "x|g": BY_GROUP, "x|g_sigma": W[:, 0], "sigma": S[:, 0]}


def adapted(formula, variables, family="gaussian", data=HELD_OUT, priors=None, **options):
    model = bmb.Model(formula, DATA, family=family, priors=priors)
    return from_bambi(model, fit(**variables), data, method="split", clusters="g", **options)


def test_a_normal_outcome_takes_the_effects_into_its_variance():
    def marginal(d):
        return stats.norm(eta(d), np.sqrt(S**2 + 4 * W**2 + (W * d.x.to_numpy()) ** 2))

    predictor = pickle.loads(cloudpickle.dumps(adapted("y ~ x + (x|g)", SLOPES)))
    np.testing.assert_allclose(predictor.log_likelihood(NEW, NEW.y), marginal(NEW).logpdf(NEW.y))
    old, new = (marginal(d).pdf(d.y).mean(axis=0) for d in (HELD_OUT, NEW))
    mass = 1 / HELD_OUT.groupby("g").g.transform("size").to_numpy()
    expected = (1 + (old <= new[:, None]) @ mass) / (1 + mass.sum())
    np.testing.assert_allclose(predictor.p_values(NEW, NEW.y), expected, rtol=1e-6)


def integrated(function):
    u = np.linspace(-9, 9, 1201)[:, None, None]
    return (function(eta(NEW) + 2 * W * u) * stats.norm.pdf(u)).sum(axis=0) * 18 / 1200


COUNTS = {
    "poisson": ("count", lambda eta: stats.poisson(np.exp(eta))),
    "binomial": ("p(count, trials)", lambda eta: stats.binom(NEW.trials.to_numpy(), expit(eta))),
}


@pytest.mark.parametrize("family", few_of(COUNTS, ["poisson"]))
@pytest.mark.slow
def test_counts_are_integrated_by_quadrature(family):
    response, counts = COUNTS[family]
    predictor = adapted(f"{response} ~ x + (1|g)", INTERCEPTS, family, score="tails")
    y = NEW["count"].to_numpy()
    expected = np.log(integrated(lambda eta: counts(eta).pmf(y)))
    np.testing.assert_allclose(predictor.log_likelihood(NEW, y), expected, atol=2e-4)
    expected = np.log(integrated(lambda eta: counts(eta).sf(y - 1)))
    tails = predictor.log_likelihood(NEW, y, censored=np.ones(5, bool))
    np.testing.assert_allclose(tails, expected, atol=2e-4)


@pytest.mark.slow
def test_labels_are_integrated_by_quadrature():
    predictor = adapted("answer ~ x + (1|g)", INTERCEPTS, "bernoulli")
    chance = integrated(expit)
    expected = np.log(np.where(NEW.answer == "no", chance, 1 - chance))
    np.testing.assert_allclose(predictor.log_likelihood(NEW, NEW.answer), expected, atol=2e-4)
    inside = predictor.predict(NEW, alpha=0.3).contains(NEW.answer)
    np.testing.assert_array_equal(inside, predictor.p_values(NEW, NEW.answer) > 0.3)


def test_a_crossed_factor_whose_groups_are_known_keeps_its_effects():
    colours = ["blue", "green", "red"]
    known = {"1|colour": (Z[:, :3], "colour__factor_dim", colours), "sigma": S[:, 0]}
    predictor = adapted("y ~ x + (1|g) + (1|colour)", INTERCEPTS | known)
    mean = eta(NEW) + Z[:, [colours.index(each) for each in NEW.colour]]
    expected = stats.norm.logpdf(NEW.y, mean, np.hypot(S, 2 * W))
    np.testing.assert_allclose(predictor.log_likelihood(NEW, NEW.y), expected)


def test_refusals():
    with pytest.raises(cb.InputError, match="also among the held-out clusters"):
        adapted("y ~ x + (x|g)", SLOPES, data=HELD_OUT.replace("large", "p"))
    with pytest.raises(cb.InputError, match="is for held-out rows"):
        adapted("y ~ x + (x|g)", SLOPES, data=None)
    prior = bmb.Prior("Normal", mu=1, sigma=bmb.Prior("HalfNormal", sigma=1))
    with pytest.raises(cb.InputError, match="Normal, with mu=0"):
        adapted("y ~ x + (x|g)", SLOPES, priors={"1|g": prior})
