"""Tail scores against the float64 oracle: p-values, sets, levels, quantiles and diagnostics."""

import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import cbengine as cb
from tests import oracle, problems
from tests.backends import runtimes
from tests.engine import fuzzing

pytestmark = pytest.mark.filterwarnings("ignore::cbengine.UnreliableWarning")

P = problems.regression(n=150, m=8, draws=2000)
TAILS = P.predictor(score="tails")
SMALL = {"n": 70, "draws": 120, "d": 3, "rows": 3, "level": 1}
PLAIN = {"groups": 0, "shifted": False, "weighted": False, "smooth": False, "method": "fast"}


def log_cdf(draws, X, y):
    return stats.norm.logcdf(y, draws["beta"] @ X.T, draws["sigma"][:, None])


def assert_p_values(case, predictor, y):
    options = {key: value for key, value in case.options.items() if key != "alpha"}
    found = predictor.p_values(case.X_new, y, **options)
    for row in range(len(y)):
        sides = [case.tail_p_values(predictor, row, y[[row]], side) for side in (-1, 1)]
        low, high = np.minimum(2 * np.min(sides, axis=0), 1)[:, 0]
        assert low - 1e-9 <= found[row] <= high + 1e-9


@pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")
@pytest.mark.parametrize("name", fuzzing.ORDERED)
def test_each_family(name):
    case = fuzzing.TailCase(fuzzing.ORDERED.index(name), name, **SMALL)
    with np.errstate(all="ignore"):
        assert case.wrong_rows()[0] == []
        y = case.at(case.X_new).rvs(random_state=np.random.default_rng(0))[0]
        assert_p_values(case, case.predictor(), np.asarray(y, float))


@pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")
@pytest.mark.parametrize("name", fuzzing.MORE_FAMILIES)
def test_the_density_score_of_a_family_with_spikes_or_bounds(name):
    for seed in (1, 2):
        with np.errstate(all="ignore"):
            assert fuzzing.Case(seed, name, **SMALL).wrong_rows()[0] == []


@pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")
@pytest.mark.parametrize("name", ["normal", "weibull", "poisson", "censored_normal"])
def test_a_custom_log_cdf(name):
    case = fuzzing.TailCase(5, name, custom=True, share=0.5, **SMALL)
    with np.errstate(all="ignore"):
        assert case.wrong_rows()[0] == []


@pytest.mark.parametrize(
    ("backend", "name"),
    [
        ("torch", "student_t"),
        ("accelerator:no_float64", "truncated_normal"),
        # These take long to compile, or to run every step of a series.
        *(pytest.param("jax", name, marks=pytest.mark.slow) for name in ("gamma", "beta_binomial")),
        pytest.param("strict:device1", "hurdle_negative_binomial", marks=pytest.mark.slow),
    ],
)
def test_other_backends(backend, name):
    case = fuzzing.TailCase(3, name, share=0, alpha=0.2, posterior="tight", **SMALL, **PLAIN)
    with np.errstate(all="ignore"):
        assert case.wrong_rows(backend=runtimes.make(backend))[0] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", fuzzing.ORDERED)
def test_each_family_keeps_to_the_array_api_standard(name):
    case = fuzzing.TailCase(3, name, **SMALL, **PLAIN)
    y = np.asarray(case.at(case.X_new).rvs(random_state=np.random.default_rng(0))[0], float)
    with np.errstate(all="ignore"):
        assert_p_values(case, case.predictor(backend=runtimes.make("accelerator:device1")), y)


@pytest.mark.parametrize("options", [{"psis": True}, {"dtype": "float64"}, {"method": "dense"}])
def test_options_that_change_little(options):
    sets, expected = (
        each.predict(P.X_new) for each in (P.predictor(score="tails", **options), TAILS)
    )
    tolerance = 0.02 if "psis" in options else 0.003
    np.testing.assert_allclose(
        [sets.lower, sets.upper], [expected.lower, expected.upper], 0, tolerance
    )


def refitted_p_values(x, y):
    """Those of both tails, from the conjugate model's Student t predictive with (x, y) added."""
    model, X, Y = oracle.Conjugate(), np.vstack([P.X, x]), np.append(P.y, y)
    hat = X @ np.linalg.solve(X.T @ X + np.eye(X.shape[1]) / model.variance, X.T)
    t = (Y - hat @ Y) / np.sqrt(1 + np.diag(hat))
    return np.mean(t <= t[-1]), np.mean(t >= t[-1])


def test_the_conjugate_models_exact_refit_is_within_monte_carlo_error():
    sets, figures = TAILS.predict(P.X_new), TAILS.diagnose(P.X_new)
    exact = [
        [brentq(lambda y, x=x, k=k: refitted_p_values(x, y)[k] - 0.05, -20, 20) for k in (0, 1)]
        for x in P.X_new
    ]
    errors = (np.stack([sets.lower, sets.upper], axis=1) - exact) / figures.mcse
    assert np.abs(errors).max() < 3.5
    assert 0.3 < np.sqrt(np.mean(errors**2)) < 2
    expected = [2 * min(refitted_p_values(x, y)) for x, y in zip(P.X_new, P.y_new, strict=True)]
    np.testing.assert_allclose(TAILS.p_values(P.X_new, P.y_new), np.minimum(expected, 1), 0, 0.03)


def test_p_values_agree_with_contains_and_with_the_profile_and_a_grid():
    grid = np.linspace(-6, 6, 41)
    sets, on_grid = TAILS.predict(P.X_new, alpha=0.2), TAILS.predict(P.X_new, alpha=0.2, grid=grid)
    p = np.array([TAILS.p_values(P.X_new, np.full(8, y)) for y in grid]).T
    np.testing.assert_array_equal(
        np.transpose([sets.contains(np.full(8, y)) for y in grid]), p > 0.2
    )
    np.testing.assert_array_equal(on_grid.mask, p > 0.2)
    assert on_grid.reliable.all()
    profile = TAILS.profile(P.X_new, grid=grid)
    np.testing.assert_allclose(profile.p_values, p)
    np.testing.assert_allclose(
        profile.predictive, P.predictor().profile(P.X_new, grid=grid).predictive
    )


@pytest.mark.filterwarnings("error")
def test_one_sided_and_unequal_levels():
    pairs = [(0.02, 0), (0, 0.08), (0.02, 0.08)]
    lower, upper, both = TAILS.predict_levels(P.X_new, pairs).values()
    assert (lower.upper == np.inf).all()
    assert (upper.lower == -np.inf).all()
    np.testing.assert_allclose([both.lower, both.upper], [lower.lower, upper.upper], 0, 3e-3)
    np.testing.assert_allclose(both.alpha, 0.1)
    on_grid = TAILS.predict(P.X_new, alpha=(0, 0.08), grid=np.linspace(-4, 6, 501))
    assert (on_grid.lower == -np.inf).all()
    np.testing.assert_allclose(on_grid.upper, upper.upper - 0.01, 0, 0.013)
    assert (
        np.isfinite(TAILS.diagnose(P.X_new, alpha=(0, 0.08)).mcse).tolist() == [[False, True]] * 8
    )

    bayes = P.predictor().credible(P.X_new, alpha=(0, 0.08))
    assert (bayes.lower == -np.inf).all()
    np.testing.assert_allclose(np.exp(log_cdf(P.draws, P.X_new, bayes.upper)).mean(0), 0.92, 1e-4)


def test_levels_by_group():
    groups = np.arange(150) % 2
    predictor, new = P.predictor(score="tails", groups=groups), np.arange(8) % 2
    sets = predictor.predict(P.X_new, groups=new, alpha={0: (0.1, 0), 1: 0.2})
    np.testing.assert_array_equal(np.isinf(sets.upper), new == 0)
    np.testing.assert_allclose(
        sets.lower, predictor.predict(P.X_new, groups=new, alpha=0.2).lower, 0, 3e-3
    )
    assert predictor.min_alpha == {0: 2 / 76, 1: 2 / 76}


def test_quantiles_are_the_one_sided_bounds_and_never_cross():
    found = TAILS.quantiles(P.X_new, [0.9, 0.1, 0.5])
    bounds = TAILS.predict_levels(P.X_new, [(0, 0.1), (0.1, 0), (0.5, 0)]).values()
    expected = [np.where(np.isinf(sets.lower), sets.upper, sets.lower) for sets in bounds]
    np.testing.assert_allclose(found, np.transpose(expected), 0, 3e-3)
    # Levels closer than one rank apart have the same threshold, and ends that are rounded apart.
    assert (np.diff(TAILS.quantiles(P.X_new[:2], np.linspace(0.485, 0.515, 13))) >= 0).all()

    counts = fuzzing.TailCase(0, "poisson", **SMALL, **PLAIN)
    found = counts.predictor().quantiles(counts.X_new, np.linspace(0.1, 0.9, 9))
    assert (np.diff(found) >= 0).all()
    assert (found % 1 == 0).all()


def test_bounds_on_the_host_and_inside_jit():
    import jax

    sets = TAILS.predict(P.X_new)
    lower, upper, settled = TAILS.bounds(P.X_new)
    assert settled.all()
    np.testing.assert_allclose([lower, upper], [sets.lower, sets.upper], 0, 3e-3)
    lower, upper, settled = jax.jit(lambda X: TAILS.bounds(X, alpha=(0, 0.05)))(P.X_new)
    assert settled.all()
    assert (lower == -np.inf).all()
    np.testing.assert_allclose(upper, sets.upper, 0, 3e-3)


@pytest.mark.slow
def test_bounds_of_both_tails_never_read_the_device():
    import torch

    lower, _, settled = TAILS.bounds(torch.tensor(P.X_new))
    np.testing.assert_allclose(lower, TAILS.predict(P.X_new).lower, 0, 3e-3)
    assert settled.all()
    lower, _, _ = TAILS.bounds(torch.empty((4, 3), device="meta"))
    assert lower.device.type == "meta"


def test_repair_brings_a_far_row_to_the_exact_refit():
    x = 14 * P.X_new[:1] / np.linalg.norm(P.X_new[0])
    predictor = P.predictor(score="tails", refit=P.refit)
    assert not predictor.predict(x, alpha=(0, 0.05)).reliable.any()
    sets = predictor.predict(x, alpha=(0, 0.05), repair=6)
    exact = brentq(lambda y: refitted_p_values(x[0], y)[1] - 0.05, -60, 60)
    assert sets.reliable.all()
    np.testing.assert_allclose(sets.upper, exact, 0, 0.25)


def test_a_pickle_and_progress():
    steps = []
    copy = pickle.loads(pickle.dumps(TAILS))
    sets = pickle.loads(
        pickle.dumps(copy.predict(P.X_new, progress=lambda *done: steps.append(done)))
    )
    assert copy.score == "tails"
    np.testing.assert_array_equal(sets.upper, TAILS.predict(P.X_new).upper)
    assert steps == sorted(steps)
    assert steps[-1] == (8, 8)


def test_the_noisiest_rows_are_covered_and_an_empty_set_names_the_remedy():
    rng = np.random.default_rng(0)
    scale = np.exp(rng.normal(size=2600))
    y = scale * rng.normal(size=2600)
    likelihood = cb.family("normal", lambda d, s: {"loc": d["a"][:, None], "scale": s})
    problem = {"a": rng.normal(0, 0.005, 300)}, likelihood, scale[:600], y[:600]
    noisy = np.argsort(scale[600:])[-200:] + 600
    with pytest.warns(cb.EmptySetWarning, match="score='tails'") as caught:
        by_density = cb.conformalize(*problem).predict(scale[noisy])
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        by_tails = cb.conformalize(*problem, score="tails").predict(scale[noisy])
    assert by_density.contains(y[noisy]).mean() < 0.6
    assert by_tails.contains(y[noisy]).mean() > 0.84


def test_too_few_rows_for_a_tail():
    with pytest.warns(cb.UnboundedWarning, match="0.005 in one tail needs at least 199"):
        sets = TAILS.predict(P.X_new, alpha=(0.005, 0.1))
    assert (sets.lower == -np.inf).all()
    assert np.isfinite(sets.upper).all()


LABELS = cb.glm("bernoulli", coef="beta")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: P.predictor(score="tail"), "Did you mean 'tails'"),
        (lambda: P.predictor(problems.LIKELIHOODS["custom"], score="tails"), "log_cdf="),
        (lambda: cb.conformalize(P.draws, LABELS, P.X, P.y > 0, score="tails"), "labels have none"),
        (lambda: P.predictor().predict(P.X_new, alpha=(0, 0.1)), "score='tails'"),
        (lambda: P.predictor().quantiles(P.X_new, [0.5]), "score='tails'"),
        (lambda: TAILS.predict(P.X_new, alpha=[0.05, 0.1]), "use predict_levels"),
        (lambda: TAILS.predict(P.X_new, alpha=(0, 0)), "sum strictly between"),
        (lambda: TAILS.predict(P.X_new, alpha=(0.6, 0.4)), "sum strictly between"),
        (lambda: TAILS.predict(P.X_new, alpha=(-0.1, 0.2)), r"alpha\[0\] is -0.1"),
        (lambda: TAILS.quantiles(P.X_new, [0.5, 1]), "strictly between 0 and 1"),
        (lambda: TAILS.quantiles(P.X_new, []), "Give a list"),
        (
            lambda: P.predictor(
                cb.custom(problems.normal_density, log_cdf=lambda *a: np.exp(log_cdf(*a))),
                score="tails",
            ),
            "at most 0",
        ),
    ],
)
def test_refusals(call, words):
    with pytest.raises(cb.InputError, match=words):
        call()
