import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special

import cbengine as cb

pytest.importorskip("sklearn")

from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures
from sklearn.utils.estimator_checks import parametrize_with_checks

from cbengine.sklearn import ConformalBayesClassifier, ConformalBayesRegressor

pytestmark = pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")
RNG = np.random.default_rng(0)
X = RNG.standard_normal((150, 2))
Y = X @ [1.0, -2.0] + RNG.standard_normal(150)
LABELS = np.array(["low", "mid", "top"])[np.digitize(Y, [-1, 1])]


@dataclass(frozen=True)
class NearTheMode:
    """Draws close to a penalised fit, in place of the seconds that NUTS takes to compile."""

    def supports(self, model):
        return True

    def sample(self, posterior, *, draws, chains, warmup, seed):
        family, rng = posterior.model.family, np.random.default_rng(seed)
        kind = PoissonRegressor(alpha=0) if family == "poisson" else LogisticRegression()
        if posterior.offset is None:
            mode = kind.fit(posterior.X, posterior.y)
        else:
            exposure = np.exp(posterior.offset)
            mode = kind.fit(posterior.X, posterior.y / exposure, sample_weight=exposure)
        values = {"coef": mode.coef_.T, "intercept": np.asarray(mode.intercept_)}
        if family == "bernoulli":
            values = {name: value[..., 0] for name, value in values.items()}
        total = draws * chains
        return cb.Trace({k: rng.normal(v, 0.02, (total, *v.shape)) for k, v in values.items()})


@parametrize_with_checks(
    [
        ConformalBayesRegressor(draws=50, chains=1),
        ConformalBayesClassifier(sampler=NearTheMode(), draws=20, chains=1),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_intervals_are_those_of_fit_on_standardised_data_in_the_units_given():
    X0, y0 = (X - X.mean(axis=0)) / X.std(axis=0), (Y - Y.mean()) / Y.std()
    expected = cb.fit(cb.models.Linear(), X0, y0).predict(X0[:5])
    rows = X0 * [1e-6, 1e4] + [3, -1e7]
    points, ends = ConformalBayesRegressor().fit(rows, 1e9 + 50 * y0).predict_interval(rows[:5])
    np.testing.assert_allclose((ends[:, 0, 0] - 1e9) / 50, expected.lower, atol=3e-3)
    np.testing.assert_allclose((ends[:, 1, 0] - 1e9) / 50, expected.upper, atol=3e-3)
    least_squares = LinearRegression().fit(X0, y0).predict(X0[:5])
    np.testing.assert_allclose((points - 1e9) / 50, least_squares, atol=0.01)


def test_without_standardising_it_is_fit_itself():
    model = cb.models.Linear(coef_scale=0.01)
    estimator = ConformalBayesRegressor(model, standardize=False, random_state=3).fit(X, Y + 5)
    expected = cb.fit(model, X, Y + 5, seed=3).predict(X[:5])
    np.testing.assert_array_equal(estimator.predict_interval(X[:5])[1][:, 1, 0], expected.upper)


def test_a_level_is_read_as_a_decimal():
    # With 9 rows, α = 0.1 gives bounded sets, and 1 − 0.9 in binary is just too small to.
    estimator = ConformalBayesRegressor(confidence_level=0.9).fit(X[:9, :1], Y[:9])
    assert estimator._alphas() == [0.1]
    assert np.isfinite(estimator.predict_interval([[0.0]])[1]).all()


@pytest.mark.parametrize("levels", [0.9, [0.95, 0.6]])
def test_shapes_and_order_are_those_of_mapie(levels):
    regression = pytest.importorskip("mapie.regression")
    classification = pytest.importorskip("mapie.classification")
    theirs = regression.SplitConformalRegressor(LinearRegression().fit(X, Y), levels)
    expected = theirs.conformalize(X, Y).predict_interval(X[:7])
    found = ConformalBayesRegressor(confidence_level=levels).fit(X, Y).predict_interval(X[:7])
    for ours, mapie in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, mapie, atol=0.25, strict=True)

    theirs = classification.SplitConformalClassifier(LogisticRegression().fit(X, LABELS), levels)
    expected = theirs.conformalize(X, LABELS).predict_set(X)
    estimator = ConformalBayesClassifier(confidence_level=levels, sampler=NearTheMode(), draws=100)
    for ours, mapie in zip(estimator.fit(X, LABELS).predict_set(X), expected, strict=True):
        assert (ours.shape, ours.dtype) == (mapie.shape, mapie.dtype)
        assert np.mean(ours == mapie) > 0.95


@pytest.mark.parametrize("labels", [LABELS, Y > 0])
def test_probabilities_are_those_of_the_predictor(labels):
    rows = 100 * X + 7
    estimator = ConformalBayesClassifier(sampler=NearTheMode(), draws=100, confidence_level=0.5)
    found = estimator.fit(rows, labels).predict_proba(rows)
    np.testing.assert_allclose(found, estimator.predictor_.classify(rows).probabilities, atol=1e-5)
    assert not estimator.predict_set(rows)[1].any(axis=1).all()
    assert estimator.predict_set(rows, fill_empty=True)[1].any(axis=1).all()


def test_counts_keep_their_scale():
    y, rows = np.random.default_rng(1).poisson(special.softplus(3 + X[:, 0])), 10 * X + 50
    estimator = ConformalBayesRegressor(cb.models.Poisson(), sampler=NearTheMode()).fit(rows, y)
    points, ends = estimator.predict_interval(rows[:9])
    np.testing.assert_allclose(
        points, PoissonRegressor(alpha=0).fit(X, y).predict(X[:9]), rtol=0.01
    )
    assert (ends % 1 == 0).all()


def test_in_a_pipeline():
    y = Y + 3 * X[:, 0] ** 2
    pipeline = make_pipeline(PolynomialFeatures(), ConformalBayesRegressor(draws=250))
    assert cross_val_score(pipeline, X, y, cv=3).min() > 0.85
    pipeline = pickle.loads(pickle.dumps(pipeline.fit(X[:100], y[:100])))
    _, ends = pipeline[-1].predict_interval(pipeline[:-1].transform(X[100:]))
    assert 0.78 <= np.mean((ends[:, 0, 0] <= y[100:]) & (y[100:] <= ends[:, 1, 0])) < 1


def test_the_predictor_matches_columns_by_name_and_repairs_in_the_units_given():
    frame = pd.DataFrame(1000 * X[:40], columns=["a", "b"])
    estimator = ConformalBayesRegressor(draws=100).fit(frame, 500 + Y[:40])
    swapped = estimator.predictor_.predict(frame[["b", "a"]][:3])
    np.testing.assert_array_equal(estimator.predict_interval(frame[:3])[1][:, 0, 0], swapped.lower)
    refitted = estimator.predictor_._arguments.refit(frame, 500 + Y[:40], None, 0)
    np.testing.assert_allclose(refitted["coef"], estimator.predictor_.draws["coef"])
    with pytest.raises(cb.InputError, match="most refits"):
        estimator.predict_interval(frame[:1], repair=-1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence_level": 90}, "between 0 and 1"),
        ({"conformity_score": "tail"}, "Did you mean 'tails'"),
        ({"method": "split"}, "Unknown method"),
        ({"model": cb.models.Softmax()}, "cannot use"),
        ({"model": cb.models.VaryingLinear()}, "for groups, use cbengine.fit"),
    ],
)
def test_bad_parameters(options, message):
    with pytest.raises(cb.InputError, match=message):
        ConformalBayesRegressor(**options).fit(X, Y)


def test_a_column_that_is_constant_but_for_rounding_is_not_scaled_up():
    noisy = np.where(np.arange(150) % 2, 0.3, 0.1 + 0.2)
    found, expected = (
        ConformalBayesRegressor(draws=100).fit(rows, Y).predict_interval(rows[:5])[1]
        for rows in (np.column_stack([X, column]) for column in (noisy, np.full(150, 0.3)))
    )
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_default_one_hot_encoder_gives_the_intervals_of_a_dense_one():
    levels = (np.arange(150) % 12)[:, None]
    results = []
    for encoder in (OneHotEncoder(), OneHotEncoder(sparse_output=False)):
        pipeline = make_pipeline(encoder, ConformalBayesRegressor(draws=100)).fit(levels, Y)
        results.append(pipeline[-1].predict_interval(encoder.transform(levels[:5]))[1])
    np.testing.assert_array_equal(*results)
    with pytest.raises(cb.InputError, match="fewer columns"):
        ConformalBayesRegressor().fit(sparse.csr_array((150, 10**7)), Y)


@pytest.mark.parametrize("model", [None, cb.models.Linear(noise_shape=2)])
def test_a_search_over_the_prior(model):
    estimator = ConformalBayesRegressor(model, draws=50)
    search = GridSearchCV(estimator, {"model__coef_scale": [1e-3, 3]}, cv=2).fit(X, Y)
    assert search.best_estimator_.model_ == replace(model or cb.models.Linear(), coef_scale=3)
    assert search.best_estimator_.get_params()["model__coef_scale"] == 3
    assert search.cv_results_["mean_test_score"][0] < 0.1 < 0.7 < search.best_score_
    assert estimator.model is model
    with pytest.raises(cb.InputError, match="Did you mean 'coef_scale'"):
        estimator.set_params(model__coef_scal=1)
    with pytest.raises(cb.InputError, match="needs a model"):
        ConformalBayesClassifier().set_params(model__coef_scale=1)


def test_tails_give_bounds_and_quantiles_in_the_units_given():
    X0, y0 = (X - X.mean(axis=0)) / X.std(axis=0), (Y - Y.mean()) / Y.std()
    predictor = cb.fit(cb.models.Linear(), X0, y0, draws=250, score="tails")
    estimator = ConformalBayesRegressor(
        confidence_level=[0.9, 0.8], conformity_score="tails", draws=250
    )
    rows, shares = 10 * X0 + 3, [0.1, 0.2, 0.8, 0.9]
    expected = 100 + 50 * predictor.quantiles(X0[:5], shares)
    found = estimator.fit(rows, 100 + 50 * y0).predict_quantiles(rows[:5], shares)
    np.testing.assert_allclose(found, expected, atol=0.2)
    lower, upper = (estimator.predict_interval(rows[:5], side=s)[1] for s in ("lower", "upper"))
    np.testing.assert_allclose(lower[:, 0], expected[:, :2], atol=0.2)
    np.testing.assert_allclose(upper[:, 1], expected[:, :1:-1], atol=0.2)
    assert np.isinf([lower[:, 1], upper[:, 0]]).all()
    np.testing.assert_allclose(
        estimator.predict_interval(rows[:5])[1][:, :, 1], expected[:, ::3], atol=0.2
    )


def test_what_needs_tails_names_the_parameter():
    estimator = ConformalBayesRegressor(draws=50).fit(X, Y)
    with pytest.raises(cb.InputError, match="conformity_score='tails'"):
        estimator.predict_quantiles(X)
    with pytest.raises(cb.InputError, match="conformity_score='tails'"):
        estimator.predict_interval(X, side="upper")
    with pytest.raises(cb.InputError, match="Unknown side"):
        estimator.predict_interval(X, side="left")


@pytest.mark.parametrize("score", ["density", "tails"])
def test_exact_intervals_keep_the_prior_of_the_standardised_rows(score):
    X0, y0 = (X - X.mean(axis=0)) / X.std(axis=0), (Y - Y.mean()) / Y.std()
    model, far = cb.models.Linear(coef_scale=0.05), 8 * X0[:5]
    expected = cb.fit(model, X0, y0, method="exact", score=score).predict(far)
    estimator = ConformalBayesRegressor(model, method="exact", conformity_score=score, draws=2)
    estimator = pickle.loads(pickle.dumps(estimator.fit(X0 * [0.01, 30] + 7, 100 + 50 * y0)))
    ends = estimator.predict_interval(far * [0.01, 30] + 7)[1][:, :, 0]
    np.testing.assert_allclose((ends.T - 100) / 50, [expected.lower, expected.upper], atol=1e-5)


@pytest.mark.parametrize("offset", ["log_days", 1])
def test_an_offset_is_added_as_it_is(offset):
    days = np.random.default_rng(2).uniform(20, 400, 150)
    y = np.random.default_rng(3).poisson(days * np.exp(-3 + 0.5 * X[:, 0]))
    frame = pd.DataFrame({"a": 10 * X[:, 0] + 50, "log_days": np.log(days), "b": X[:, 1]})
    rows = frame if offset == "log_days" else frame.to_numpy()
    model = cb.models.Poisson(offset=offset)
    estimator = ConformalBayesRegressor(model, sampler=NearTheMode(), draws=200).fit(rows, y)
    points, ends = estimator.predict_interval(rows)
    rates = PoissonRegressor(alpha=0).fit(X, y / days, sample_weight=days).predict(X)
    np.testing.assert_allclose(points, days * rates, rtol=0.01)
    assert 0.85 < np.mean((ends[:, 0, 0] <= y) & (y <= ends[:, 1, 0])) < 0.97


def test_a_released_pickle_has_the_new_parameters_and_can_be_fitted_again():
    stored = Path(__file__).parent / "promises" / "release_0_1_0" / "pickles" / "regressor.pickle"
    estimator = pickle.loads(stored.read_bytes())
    assert (
        estimator.get_params().items() >= {"conformity_score": "density", "method": "fast"}.items()
    )
    assert estimator.set_params(draws=50).fit(X, Y).score(X, Y) > 0.7
