"""An exact predictor as an object: copied, stored, moved to other units, and misused."""

import pickle

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from cbengine.models._exact import exact_predictor
from tests.engine.exact.refit import problem
from tests.storage.cases import rewrite

MODEL = cb.models.Linear(coef_scale=0.3, intercept_scale=1, noise_shape=2, noise_scale=3)
REFIT, X_NEW, _ = problem(30, 3, model=MODEL)


def assert_exact(predictor, alpha=0.2):
    for x, pieces in zip(X_NEW, predictor.predict(X_NEW, alpha=alpha).intervals, strict=True):
        REFIT.assert_set(x, pieces, alpha)


@pytest.mark.parametrize(("score", "alpha"), [("density", 0.2), ("tails", (0.1, 0.1))])
def test_pickles_and_files_stay_exact(score, alpha, tmp_path):
    predictor = REFIT.predictor(score=score)
    assert_exact(pickle.loads(pickle.dumps(predictor)), alpha)
    cb.save(predictor, tmp_path / "model.cbe")
    assert_exact(cb.load(tmp_path / "model.cbe", refit=print), alpha)


def test_a_file_with_an_impossible_prior_is_damaged(tmp_path):
    def change(manifest, _):
        manifest["likelihood"]["prior"]["noise_scale"] = -1.0

    cb.save(REFIT.predictor(), tmp_path / "model.cbe")
    with pytest.raises(cb.InputError, match="damaged"):
        cb.load(rewrite(tmp_path / "model.cbe", tmp_path / "other.cbe", change))


def test_a_sampled_linear_predictor_has_an_exact_one_also_from_a_file(tmp_path):
    sampled = cb.fit(MODEL, REFIT.X, REFIT.y, draws=50, psis=True)
    cb.save(sampled, tmp_path / "model.cbe")
    assert_exact(exact_predictor(cb.load(tmp_path / "model.cbe")))
    assert (
        exact_predictor(cb.conformalize(sampled.draws, sampled.likelihood, X_NEW, X_NEW[:, 0]))
        is None
    )


def test_the_prior_follows_a_change_of_units(tmp_path):
    standard, mean, scale = REFIT.predictor(), np.array([5, -300, 0]), np.array([2, 100, 1e-3])
    likelihood = standard.likelihood.in_units(mean, scale, 1000, 7)
    X, y = mean + scale * REFIT.X, 1000 + 7 * REFIT.y
    cb.save(cb.conformalize(standard.draws, likelihood, X, y, method="exact"), tmp_path / "model")
    sets = cb.load(tmp_path / "model").predict(mean + scale * X_NEW, alpha=0.2)
    for x, pieces in zip(X_NEW, sets.intervals, strict=True):
        REFIT.assert_set(x, (pieces - 1000) / 7, 0.2)


def test_columns_are_matched_by_name_and_repair_has_nothing_to_do():
    frames = [pd.DataFrame(X, columns=["a", "b", "c"]) for X in (REFIT.X, X_NEW)]
    predictor = cb.fit(MODEL, frames[0], REFIT.y, method="exact", draws=2)
    sets = predictor.predict(frames[1][["c", "a", "b"]], alpha=0.2, repair=5)
    for x, pieces in zip(X_NEW, sets.intervals, strict=True):
        REFIT.assert_set(x, pieces, 0.2)


def test_what_cannot_be_exact_is_refused():
    predictor, rows = REFIT.predictor(), (REFIT.X, REFIT.y)
    plain = cb.glm("normal", coef="coef", intercept="intercept", scale="scale")
    calls = {
        "Ridge has no closed form": lambda: cb.fit(cb.models.Ridge(), *rows, method="exact"),
        "needs the prior": lambda: cb.conformalize(predictor.draws, plain, *rows, method="exact"),
        "no weights to smooth": lambda: REFIT.predictor(psis=True),
        "Censored outcomes": lambda: cb.conformalize(
            predictor.draws, predictor.likelihood, *rows, method="exact", censored=REFIT.y > 3
        ),
        "no Monte Carlo error": lambda: predictor.diagnose(X_NEW),
        "no device pass": lambda: predictor.bounds(X_NEW),
        "Row 1 of X_new .* Rescale": lambda: predictor.predict([[0, 0, 0], [0, 1e200, 0]]),
    }
    for message, call in calls.items():
        with pytest.raises(cb.InputError, match=message):
            call()
