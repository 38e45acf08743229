"""Every family's tail probabilities: against SciPy, far out, and within their bound on rounding."""

import mpmath
import numpy as np
import pytest
from scipy import stats

import cbengine as cb
from bench import distributions
from cbengine._engine.weights import Candidates
from tests.backends import runtimes
from tests.engine import fuzzing

SMALL = {"n": 40, "draws": 64, "d": 1, "groups": 0, "method": "fast", "rows": 4}
SMALL["weighted"] = False


def log_tails(predictor, X, y, side):
    """(T, rows), as the engine has them in float64."""
    state = predictor._state
    block = state.source.block(cb._predict.requests.new_rows(state, X, None)).tail(side)
    with np.errstate(all="ignore"):
        return block.logs(np.arange(len(y)), np.asarray(y, float)).T


def outcomes_all_over(case, levels):
    y = case.at(case.X_new[:1]).ppf(levels)[0] if case.family != "beta_binomial" else np.arange(13)
    low, high = (end.flat[0] for end in case.at(case.X_new[:1]).support())
    closed = case.family in (*fuzzing.COUNTS, "censored_normal")
    # Next to a bound that is not 0, y itself has too few digits.
    return y[closed | ((y > low + 1e-6 * (low == -0.5)) & (y < high - 1e-9))]


LEVELS = np.array([1e-7, 1e-3, 0.03, 0.2, 0.45, 0.5, 0.6, 0.9, 0.99, 1 - 1e-5])


@pytest.mark.parametrize("name", fuzzing.ORDERED)
def test_both_tails_in_both_precisions(name):
    shapes = (fuzzing.FAMILIES | fuzzing.MORE_FAMILIES)[name][1]
    for seed, level in enumerate((-1, 1, 4, 9)):
        shape = shapes[seed % len(shapes)]
        case = fuzzing.TailCase(seed, name, shape=shape, level=level, posterior="loose", **SMALL)
        predictor, y = case.predictor(), outcomes_all_over(case, LEVELS)
        X = case.X_new[np.zeros(len(y), int)]
        with np.errstate(all="ignore"):
            expected = distributions.log_density(case.at(X), y)
        np.testing.assert_allclose(predictor.log_likelihood(X, y), expected, 1e-9, 1e-9)
        for engine in predictor._state.engines():
            with np.errstate(all="ignore"):
                expected = distributions.log_tail(case.at(X), y, engine.side)
                if name == "beta" and engine.side > 0:  # The faster oracle rounds 1 − y.
                    expected = np.log(case.at(X).sf(y))
            usable = expected > -600
            found = log_tails(predictor, X, y, engine.side)
            np.testing.assert_allclose(found[usable], expected[usable], 1e-9, 2e-9)

            rows = cb._predict.requests.new_rows(predictor._state, X, None)
            candidates = Candidates(engine.likelihood.block(rows), np.arange(len(y)), y * 1.0)
            with np.errstate(all="ignore"):
                for of_training in (False, True):
                    single, double = (
                        engine.ranker.weights.stats(candidates, wide, of_training)
                        for wide in (False, True)
                    )
                    field = "log_mean" if of_training else "score"
                    assert (np.abs(single[field] - double[field]) <= single["error"]).all()


@pytest.mark.parametrize("backend", ["numpy", "jax:cpu", "torch:cpu", "strict:device1"])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-5), ("float64", 1e-11)])
def test_each_backends_tail_functions(backend, dtype, tolerance):
    ops, rng = runtimes.make(backend), np.random.default_rng(0)
    a, b = 10 ** rng.uniform(-0.3, 3.5, (2, 200))
    x, sign = stats.beta.ppf(rng.uniform(0.001, 0.999, 200), a, b), rng.choice([-1.0, 1.0], 200)
    k, z = rng.integers(1, 9, 200) * 1.0, rng.normal(0, 6, 200)
    counts = distributions.BetaBinomial(8, a, b)
    cases = [
        ("log_normal_tail", [z], stats.norm.logsf(z)),
        (
            "log_incomplete_beta",
            [sign, a, b, x, 1 - x, a - (a + b) * x, stats.beta.logpdf(x, a, b), x * (1 - x)],
            np.log(np.where(sign > 0, stats.beta.cdf(x, a, b), stats.beta.sf(x, a, b))),
        ),
        (
            "log_beta_binomial_tail",
            [sign, k, 8 + 0 * k, a, b, counts.logpmf(k)],
            np.where(sign > 0, counts.logsf(k - 1), counts.logcdf(k - 1)),
        ),
    ]
    with ops.scope(), np.errstate(all="ignore"):
        for name, arguments, expected in cases:
            step = ops.compile(getattr(type(ops), name))
            found = ops.to_numpy(step(*(ops.asarray(each, dtype) for each in arguments)))
            np.testing.assert_allclose(found, expected, tolerance, 10 * tolerance, err_msg=name)


@pytest.mark.slow
def test_the_incomplete_beta_function_reads_no_value_on_an_accelerator():
    import torch

    values = torch.empty(3, device="meta")
    assert runtimes.make("torch:meta").log_incomplete_beta(*[values] * 8).shape == (3,)


def beta(a, b, x):
    return mpmath.betainc(a, b, 0, x, regularized=True)


@pytest.mark.parametrize(
    ("name", "parameters", "y", "side", "expected"),
    [
        ("normal", {"loc": 0, "scale": 2}, -900, -1, lambda: mpmath.ncdf(-450)),
        ("lognormal", {"loc": 0, "scale": 0.1}, np.exp(20), 1, lambda: mpmath.ncdf(-200)),
        ("laplace", {"loc": 0, "scale": 1}, 5000, 1, lambda: mpmath.exp(-5000) / 2),
        ("logistic", {"loc": 0, "scale": 1}, -5000, -1, lambda: mpmath.exp(-5000)),
        (
            "student_t",
            {"loc": 0, "scale": 1, "df": 40},
            1e12,
            1,
            lambda: beta(20, 0.5, mpmath.mpf(40) / (40 + 10**24)) / 2,
        ),
        ("student_t", {"loc": 0, "scale": 1, "df": 1e20}, 50, 1, lambda: mpmath.ncdf(-50)),
        (
            "gamma",
            {"shape": 3, "rate": 1},
            2000,
            1,
            lambda: mpmath.gammainc(3, 2000, regularized=True),
        ),
        (
            "gamma",
            {"shape": 900, "rate": 1},
            30,
            -1,
            lambda: mpmath.gammainc(900, 0, 30, regularized=True),
        ),
        ("exponential", {"rate": 1e-100}, 1e-250, -1, lambda: mpmath.mpf(10) ** -350),
        ("weibull", {"shape": 8, "scale": 1}, 1e-50, -1, lambda: mpmath.mpf(10) ** -400),
        ("weibull", {"shape": 2, "scale": 1}, 100, 1, lambda: mpmath.exp(-10000)),
        ("beta", {"a": 300, "b": 400}, 1e-4, -1, lambda: beta(300, 400, 1e-4)),
        ("poisson", {"rate": 2}, 500, 1, lambda: mpmath.gammainc(500, 0, 2, regularized=True)),
        ("poisson", {"rate": 5000}, 3, -1, lambda: mpmath.gammainc(4, 5000, regularized=True)),
        ("negative_binomial", {"mean": 2, "concentration": 2}, 3000, 1, lambda: beta(3000, 2, 0.5)),
        ("binomial", {"probs": 0.5, "trials": 4000}, 0, -1, lambda: mpmath.mpf(2) ** -4000),
        (
            "hurdle_poisson",
            {"rate": 900, "zero": 0},
            1,
            -1,
            lambda: 900 / mpmath.expm1(mpmath.mpf(900)),
        ),
        (
            "beta_binomial",
            {"a": 200, "b": 900, "trials": 3000},
            3000,
            1,
            lambda: mpmath.beta(3200, 900) / mpmath.beta(200, 900),
        ),
    ],
)
def test_tails_far_past_underflow(name, parameters, y, side, expected):
    likelihood = cb.family(name, lambda draws, X: parameters)
    X = np.zeros((1, 1))
    predictor = cb.conformalize({"unused": np.zeros(2)}, likelihood, X, [y], score="tails")
    found = log_tails(predictor, X, [y], side)
    # A hurdle of no zeros stands for one of 1e-300.
    least = np.log(1e-300) if name == "hurdle_poisson" else -np.inf
    np.testing.assert_allclose(found, np.logaddexp(float(mpmath.log(expected())), least), 1e-9)


def test_a_binomial_whose_trials_are_drawn():
    trials, y = np.array([[3], [6], [9]]), np.arange(9)
    likelihood = cb.family("binomial", lambda draws, X: {"probs": 0.4, "trials": draws["n"]})
    predictor = cb.conformalize({"n": trials}, likelihood, y[:, None], y, score="tails")
    for side in (-1, 1):
        with np.errstate(divide="ignore"):
            expected = np.exp(distributions.log_tail(stats.binom(trials, 0.4), y, side))
        np.testing.assert_allclose(np.exp(log_tails(predictor, y[:, None], y, side)), expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cb.family("truncated_normal", dict), "needs bounds"),
        (lambda: cb.family("censored_normal", dict, bounds=(2, 1)), "low < high"),
        (lambda: cb.family("normal", dict, bounds=(0, 1)), "takes no bounds"),
        (lambda: cb.custom(dict, log_cdf=3), "log_cdf is 3"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(cb.InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("zero_inflated_poisson", {"rate": 1, "zero": 1.2}, "zero .* between 0 and 1"),
        ("beta_binomial", {"a": 1, "b": 1, "trials": np.array([[3], [4]])}, "differ between draws"),
    ],
)
def test_bad_parameters(name, parameters, words):
    likelihood = cb.family(name, lambda draws, X: parameters)
    with pytest.raises(cb.InputError, match=words):
        cb.conformalize({"unused": np.zeros(2)}, likelihood, np.zeros((3, 1)), [0, 1, 2])
