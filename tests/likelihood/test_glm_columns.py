"""A glm's offset, and trials that differ by row, in every form of X."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import cbengine as cb

RNG = np.random.default_rng(0)
T, N = 300, 60
X, LOG_DAYS = RNG.normal(size=(N, 2)), np.log(RNG.integers(1, 30, N))
B, A = RNG.normal([0.3, -0.2], 0.02, (T, 2)), RNG.normal(0.5, 0.02, T)
ETA = B @ X.T + A[:, None]
Y = RNG.poisson(np.exp(ETA[0] + LOG_DAYS))
EXPECTED = stats.poisson(np.exp(ETA + LOG_DAYS)).logpmf(Y)
FRAME = pd.DataFrame({"age": X[:, 0], "log_days": LOG_DAYS, "dose": X[:, 1]})
DRAWS = {"b": B, "a": A}


def poisson(offset="log_days", **changes):
    return cb.glm("poisson", **{"coef": "b", "intercept": "a", "offset": offset, **changes})


def stored(path):
    np.save(path / "X.npy", FRAME.to_numpy())
    return np.load(path / "X.npy", mmap_mode="r")


FORMS = {
    "pandas": lambda _: (FRAME, "log_days"),
    "numbered columns": lambda _: (FRAME.set_axis([5, 0, 7], axis=1), 0),
    "polars": lambda _: (pytest.importorskip("polars").from_dict(dict(FRAME)), "log_days"),
    "array": lambda _: (FRAME.to_numpy(), np.int64(1)),
    "from the end": lambda _: (np.column_stack([X, LOG_DAYS]), -1),
    "mapping": lambda _: ({"log_days": LOG_DAYS, "x": X}, "log_days"),
    "frame in a mapping": lambda _: ({"all": FRAME}, "log_days"),
    "entry of one column": lambda _: ({"x": X, "t": FRAME[["log_days"]]}, "t"),
    "stored": lambda path: (stored(path), 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_offset_is_added_and_has_no_coefficient(form, tmp_path):
    rows, offset = FORMS[form](tmp_path)
    predictor = cb.conformalize(DRAWS, poisson(offset), rows, Y)
    cb.save(predictor, tmp_path / "p.cbe")
    for each in (predictor, cb.load(tmp_path / "p.cbe"), pickle.loads(pickle.dumps(predictor))):
        np.testing.assert_allclose(each.log_likelihood(rows, Y), EXPECTED, rtol=1e-9)


@pytest.mark.parametrize(
    ("draws", "intercept"),
    [
        ({"b": pd.DataFrame(B[:, ::-1], columns=["dose", "age"]), "a": A}, "a"),
        ({"b_dose": B[:, 1], "b_age": B[:, 0], "b_Intercept": A}, None),
    ],
    ids=["labelled", "brms"],
)
def test_named_draws_pair_with_the_other_columns(draws, intercept):
    predictor = cb.conformalize(draws, poisson(intercept=intercept), FRAME, Y)
    np.testing.assert_allclose(predictor.log_likelihood(FRAME.iloc[:, ::-1], Y), EXPECTED)


def test_groups_with_no_coefficients_read_the_offset_alone():
    groups, levels = np.arange(N) % 3, A[:, None] + [0.0, 0.2, -0.1]
    rows = FRAME.assign(ward="east")
    likelihood = poisson(coef=None, groups=[0, 1, 2])
    predictor = cb.conformalize({"a": levels}, likelihood, rows, Y, groups=groups)
    expected = stats.poisson(np.exp(levels[:, groups] + LOG_DAYS)).logpmf(Y)
    np.testing.assert_allclose(predictor.log_likelihood(rows, Y, groups=groups), expected)


def test_a_large_offset_only_shifts_the_sets():
    y, shift = ETA[0] + RNG.normal(size=N), 1e10 * RNG.integers(-9, 9, N)
    plain = cb.glm("normal", coef="b", intercept="a", scale=1)
    expected = cb.conformalize(DRAWS, plain, X, y).predict(X)
    rows, shifted = {"x": X, "shift": shift}, cb.glm(**plain.arguments, offset="shift")
    sets = cb.conformalize(DRAWS, shifted, rows, y + shift).predict(rows)
    np.testing.assert_allclose(sets.lower - shift, expected.lower, atol=5e-3)
    np.testing.assert_allclose(sets.upper - shift, expected.upper, atol=5e-3)


TRIALS = RNG.integers(0, 40, N)
SUCCESSES = RNG.binomial(TRIALS, special.expit(ETA[0] + LOG_DAYS - 2))
BINOMIAL = cb.glm("binomial", coef="b", intercept="a", offset="shift", trials="n")
WITH_TRIALS = {"n": TRIALS, "x": X, "shift": LOG_DAYS - 2}


def test_trials_may_be_a_column_unless_they_are_draws():
    predictor = cb.conformalize(DRAWS, BINOMIAL, WITH_TRIALS, SUCCESSES)
    chance = special.expit(ETA + LOG_DAYS - 2)
    expected = stats.binom(TRIALS, chance).logpmf(SUCCESSES)
    np.testing.assert_allclose(
        predictor.log_likelihood(WITH_TRIALS, SUCCESSES), expected, atol=1e-9
    )
    assert np.all(predictor.predict(WITH_TRIALS).upper <= TRIALS)
    with pytest.raises(cb.InputError, match=r"trials in row 0 of X_new is 2\.5"):
        predictor.predict({**WITH_TRIALS, "n": np.full(N, 2.5)})

    rows = {"x": X, "shift": LOG_DAYS - 2}
    predictor = cb.conformalize({**DRAWS, "n": np.full(T, 40)}, BINOMIAL, rows, SUCCESSES)
    expected = stats.binom(40, chance).logpmf(SUCCESSES)
    np.testing.assert_allclose(predictor.log_likelihood(rows, SUCCESSES), expected)


@pytest.mark.slow
def test_bounds_read_both_columns_inside_jit():
    jax = pytest.importorskip("jax")
    predictor = cb.conformalize(DRAWS, BINOMIAL, WITH_TRIALS, SUCCESSES)
    lower, upper, settled = map(np.asarray, jax.jit(predictor.bounds)(WITH_TRIALS))
    sets = predictor.predict(WITH_TRIALS)
    assert settled.mean() > 0.8
    np.testing.assert_array_equal(lower[settled], sets.lower[settled])
    np.testing.assert_array_equal(upper[settled], sets.upper[settled])


@pytest.mark.parametrize(
    ("make", "rows", "message"),
    [
        (lambda: poisson("days"), FRAME, "no such column.*'age', 'log_days', 'dose'"),
        (lambda: poisson(), FRAME.to_numpy(), "no such column.*mapping"),
        (lambda: poisson(3), FRAME.to_numpy(), "offset is 3, but X has 3 columns"),
        (lambda: poisson(LOG_DAYS), X, "offset is a ndarray. Put its values in a column"),
        (lambda: poisson(1), FRAME, "columns have names.*Give the name"),
        (lambda: poisson(0.5), X, "offset is a float"),
        (lambda: poisson(), FRAME[["age", "log_days"]], "1 columns besides the offset"),
        (lambda: poisson(), {"all": FRAME, "log_days": LOG_DAYS}, "2 such columns"),
        (lambda: poisson(), FRAME.assign(log_days=-np.inf), r"X\['log_days'\]\[0\] is -inf"),
        (lambda: cb.glm("categorical", coef="b", offset=0), X, "cancels in the softmax"),
        (lambda: cb.glm("binomial", coef="b", trials="n"), FRAME, "no such draws, and X has no"),
        (
            lambda: cb.glm("binomial", coef="b", trials="age", offset="age"),
            FRAME,
            "the same column",
        ),
    ],
)
def test_a_wrong_column_is_explained(make, rows, message):
    with pytest.raises(cb.InputError, match=message):
        cb.conformalize(DRAWS, make(), rows, Y)
