"""Trees, through stochtree: the posterior, the sets, and everything that other models can do."""

import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import cbengine as cb
from cbengine.models import Trees

pytest.importorskip("stochtree")

pytestmark = pytest.mark.filterwarnings(
    "error::cbengine.SamplingWarning", "ignore::cbengine.UnreliableWarning"
)

RNG = np.random.default_rng(0)
X = pd.DataFrame({"step": RNG.uniform(-1, 1, 1400), "noisy": RNG.integers(2, size=1400)})
X["idle"] = RNG.lognormal(0, 3, 1400)
MEAN, SCALE = 1000 + 50 * np.sign(X["step"]), np.where(X["noisy"], 20, 5)
Y = RNG.normal(MEAN, SCALE)
LABELS = np.where(RNG.random(1400) < special.ndtr(1.5 * np.sign(X["step"])), "yes", "no")
OLD, NEW = slice(400), slice(400, None)
SMALL = Trees(trees=10, noise_trees=4)


def quick(model=SMALL, y=Y, rows=60, **options):
    return cb.fit(model, X[:rows], y[:rows], **{"draws": 30, "chains": 2, "warmup": 200} | options)


@pytest.fixture(scope="module")
def predictor():
    return cb.fit(SMALL, X[OLD], Y[OLD], draws=300, chains=2)


def test_the_sets_cover_and_follow_the_signal_and_the_noise(predictor):
    sets = predictor.predict(X[NEW])
    assert 0.85 < sets.contains(Y[NEW]).mean() < 0.95
    noisy = X["noisy"][NEW] == 1
    assert np.median(sets.size[noisy]) > 2 * np.median(sets.size[~noisy])
    # The shortest sets of the true model have a mean length of 38.3.
    assert sets.size.mean() < 48


def test_the_draws_come_close_to_the_true_density(predictor):
    found = special.logsumexp(predictor.log_likelihood(X[NEW], Y[NEW]), axis=0, b=1 / 600)
    assert np.median(stats.norm.logpdf(Y, MEAN, SCALE)[NEW] - found) < 0.1


@pytest.mark.parametrize(
    ("model", "y"), [(SMALL, Y), (Trees(trees=10, varying_noise=False), Y), (SMALL, LABELS)]
)
def test_the_stored_trees_are_those_that_stochtree_sampled(model, y):
    # The sampler works that variable out from stochtree's own predictions.
    fitted = quick(model, y)
    found = fitted.log_likelihood(X[:60], y[:60]).mean(axis=1)
    np.testing.assert_allclose(found, fitted.draws["mean_log_density"], rtol=1e-6)
    assert set(fitted.draws.r_hat()) >= {"splits", "mean_log_density"}


def test_two_labels():
    classifier = cb.fit(SMALL, X[OLD], LABELS[OLD], draws=150, chains=2)
    assert classifier.classes.tolist() == ["no", "yes"]
    truth = special.ndtr(1.5 * np.sign(X["step"][NEW]))
    assert np.abs(classifier.classify(X[NEW]).probabilities[:, 1] - truth).mean() < 0.06
    assert 0.85 < classifier.predict(X[NEW]).contains(LABELS[NEW]).mean() < 0.95


def test_what_counts_as_labels():
    ones = (LABELS == "yes").astype(int)
    assert quick(y=ones).classes.tolist() == [0, 1]
    assert quick(y=ones + 3, classes=[3, 4]).classes.tolist() == [3, 4]
    assert quick(Trees(trees=5, labels=False), ones + Y / 1e4).classes is None


def test_seeds_and_progress():
    reports = []
    first = quick(seed=1, progress=lambda done, total: reports.append((done, total))).draws
    assert reports[:60] == [(done, 60) for done in range(1, 61)]
    assert (first["forest"] == quick(seed=1).draws["forest"]).all()
    assert (first["forest"] != quick(seed=2).draws["forest"]).all()
    assert (first["forest"][:30] != first["forest"][30:]).all()


@pytest.mark.parametrize("y", [Y, LABELS])
def test_a_saved_file_holds_no_pickle_and_needs_no_stochtree(y, tmp_path, monkeypatch):
    fitted = quick(y=y)
    cb.save(fitted, tmp_path / "trees.cbe")
    with zipfile.ZipFile(tmp_path / "trees.cbe") as archive:
        for name in set(archive.namelist()) - {"manifest.json"}:
            np.load(archive.open(name), allow_pickle=False)
    unpickled = pickle.loads(pickle.dumps(fitted))
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "stochtree", None)
        patch.delitem(sys.modules, "cbengine.samplers.stochtree")
        copies = cb.load(tmp_path / "trees.cbe"), unpickled
        for copy in copies:
            np.testing.assert_array_equal(
                copy.p_values(X[60:80], y[60:80]), fitted.p_values(X[60:80], y[60:80])
            )
        with pytest.raises(cb.UnavailableError, match=r"cbengine\[trees\]"):
            quick()
    before = copies[0].predict(X[60:61])
    assert copies[0].predict(X[60:61], repair=4).ess[0] > before.ess[0]


def test_the_draws_know_their_columns(predictor):
    split = cb.conformalize(
        predictor.draws, predictor.likelihood, X.iloc[NEW, ::-1], Y[NEW], method="split"
    )
    np.testing.assert_allclose(
        split.log_likelihood(X[:9], Y[:9]), predictor.log_likelihood(X[:9], Y[:9])
    )
    with pytest.raises(cb.InputError, match="fitted to: 'step', 'noisy', 'idle'"):
        cb.conformalize(predictor.draws, predictor.likelihood, X[["step"]], Y)


def test_chains_that_fit_unequally_well_get_a_warning():
    class Drifting:
        def supports(self, model):
            return True

        def sample(self, posterior, **lengths):
            return cb.Trace(
                {**quick().draws, "mean_log_density": np.linspace(-4, -3, 60)}, chains=2
            )

    with pytest.warns(cb.SamplingWarning, match="differs by 0.76.*Raise warmup"):
        quick(sampler=Drifting())


def test_the_estimators():
    from cbengine.sklearn import ConformalBayesClassifier, ConformalBayesRegressor

    lengths = {"draws": 100, "chains": 1, "warmup": 200}
    regressor = ConformalBayesRegressor(SMALL, **lengths).set_params(model__trees=8)
    points, ends = regressor.fit(X[OLD], Y[OLD]).predict_interval(X[NEW])
    assert np.median(np.abs(points - MEAN[NEW])) < 3
    assert np.mean((ends[:, 0, 0] < points) & (points < ends[:, 1, 0])) > 0.95
    classifier = ConformalBayesClassifier(SMALL, **lengths).fit(X[OLD], LABELS[OLD])
    expected = classifier.predictor_.classify(X[:9]).probabilities
    np.testing.assert_allclose(classifier.predict_proba(X[:9]), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Trees(trees=2.5), "whole number"),
        (lambda: Trees(varying_noise="yes"), "True or False"),
        (lambda: Trees(noise_spread=0), "positive"),
        (lambda: quick(y=np.resize(["a", "b", "c"], 60)), "two classes.*Softmax"),
        (lambda: quick(y=np.resize([0.3, 0.1 + 0.2], 60)), "constant"),
        (lambda: cb.fit(SMALL, np.empty((9, 0)), Y[:9]), "no columns"),
        (lambda: cb.fit(SMALL, X[:10], Y[:10]), "10 rows, and Trees needs 11"),
        (lambda: quick(sampler="conjugate"), "cannot fit Trees"),
        (lambda: quick(cb.models.Linear(), sampler="stochtree"), "cannot fit Linear"),
    ],
)
def test_bad_requests(call, words):
    with pytest.raises(cb.InputError, match=words):
        call()
