"""Whatever format 1 lacks is kept, and puts its file in format 2. Other files stay as they were."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from cbengine._storage.likelihoods import _LateSampler
from cbengine.models._fit import Fitter
from tests.storage.cases import DRAWS, FRAME, NORMAL, N, T, X, Y, location, log_cdf, log_density

pytestmark = pytest.mark.filterwarnings("ignore::cbengine.UnreliableWarning")

COUNTS = np.round(np.abs(Y))
LATE = np.arange(N) % 4 == 0
SCHOOLS = [f"school {int(i**0.8)}" for i in range(N)]
EXPOSED = FRAME.assign(extra=np.full(N, 9.0))


def manifest_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("manifest.json"))


def with_refit(model, X, y, **options):
    """A predictor as `fit` makes it, but from made-up draws."""
    fitter = Fitter(model, _LateSampler("numpyro", {}), None, None, draws=T, chains=1, warmup=5)
    draws = {name: np.repeat(value, T // 2, axis=0) for name, value in fitter.stand_ins(X).items()}
    draws["coef"] = DRAWS["beta"] / 10
    return cb.conformalize(draws, fitter.likelihood(), X, y, refit=fitter, **options)


def with_glm(family, X, y, **arguments):
    return cb.conformalize(DRAWS, cb.glm(family, coef="beta", **arguments), X, y)


def for_new_groups(**options):
    draws = {"coef_mean": DRAWS["beta"], "coef_scale": np.abs(DRAWS["beta"]) / 4}
    draws |= dict.fromkeys(["intercept_mean", "intercept_scale", "scale"], DRAWS["sigma"])
    likelihood = cb.models.VaryingLinear.new_group_likelihood()
    return cb.conformalize(draws, likelihood, X, Y, method="split", **options)


FORMAT_1 = {
    "a glm": lambda: cb.conformalize(DRAWS, NORMAL, X, Y),
    "constant trials": lambda: with_glm("binomial", X, COUNTS, trials=9),
    "Linear": lambda: cb.fit(cb.models.Linear(), X, Y, draws=100),
    "Poisson": lambda: with_refit(cb.models.Poisson(), X, COUNTS),
}
FORMAT_2 = {
    "an offset by name": lambda: with_glm("poisson", EXPOSED / 9, COUNTS, offset="extra"),
    "an offset by position": lambda: with_glm("poisson", EXPOSED.values / 9, COUNTS, offset=0),
    "a column of trials": lambda: with_glm("binomial", EXPOSED, COUNTS, trials="extra"),
    "a model's offset": lambda: with_refit(cb.models.Poisson(offset="extra"), EXPOSED / 9, COUNTS),
    "Survival": lambda: with_refit(cb.models.Survival(family="lognormal"), X, np.exp(Y)),
    "new groups": lambda: for_new_groups(clusters=SCHOOLS),
    "clusters": lambda: cb.conformalize(DRAWS, NORMAL, X, Y, method="split", clusters=SCHOOLS),
    "tails": lambda: cb.conformalize(DRAWS, NORMAL, X, Y, score="tails"),
    "censoring": lambda: cb.conformalize(
        DRAWS, NORMAL, FRAME.assign(late=LATE), Y, censored="late"
    ),
    "nothing censored": lambda: cb.conformalize(DRAWS, NORMAL, X, Y, censored=np.zeros(N, bool)),
    "a new family": lambda: with_glm("hurdle_poisson", X / 4, COUNTS, zero=0.3),
    "bounds": lambda: with_glm("truncated_normal", X, Y, scale="sigma", bounds=(-9, np.inf)),
    "exact": lambda: cb.fit(cb.models.Linear(noise_shape=3), X, Y, method="exact", draws=5),
}


@pytest.mark.parametrize("case", [*FORMAT_1, *FORMAT_2])
def test_a_predictor_comes_back_from_the_oldest_format_that_holds_it(case, tmp_path):
    old, path = (FORMAT_1 | FORMAT_2)[case](), tmp_path / "model.cbe"
    cb.save(old, path)
    assert manifest_of(path)["version"] == (1 if case in FORMAT_1 else 2)
    new, rows = cb.load(path), old._arguments.X[:3]
    assert new.likelihood == old.likelihood
    frames = (each.predict(rows, alpha=0.2).to_frame() for each in (old, new))
    pd.testing.assert_frame_equal(*frames, check_exact=True)
    for key in ("method", "score", "censored", "clusters"):
        np.testing.assert_equal(getattr(new._arguments, key), getattr(old._arguments, key))
    if old._arguments.refit is not None:
        assert new._arguments.refit.model == old._arguments.refit.model


def test_a_model_of_counts_with_no_offset_has_only_the_fields_of_format_1(tmp_path):
    cb.save(FORMAT_1["Poisson"](), tmp_path / "model.cbe")
    prior = manifest_of(tmp_path / "model.cbe")["refit"]["prior"]
    assert prior == {"coef_scale": 1.0, "intercept_scale": 5.0}


@pytest.mark.parametrize("options", [{"score": "tails"}, {"censored": LATE}], ids=["tails", "late"])
def test_a_log_cdf_is_passed_again_and_checked(options, tmp_path):
    likelihood, path = cb.custom(log_density, log_cdf=log_cdf), tmp_path / "model.cbe"
    old = cb.conformalize(DRAWS, likelihood, X, Y, **options)
    cb.save(old, path)
    assert manifest_of(path)["version"] == 2
    new = cb.load(path, likelihood=likelihood)
    np.testing.assert_array_equal(new.p_values(X, Y + 1), old.p_values(X, Y + 1))
    with pytest.raises(cb.InputError, match="log_cdf="):
        cb.load(path, likelihood=cb.custom(log_density))
    shifted = cb.custom(log_density, log_cdf=lambda draws, X, y: log_cdf(draws, X, y + 0.01))
    with pytest.raises(cb.InputError, match=r"not the saved .* log_cdf"):
        cb.load(path, likelihood=shifted)


def test_a_log_cdf_that_the_score_does_not_use_leaves_no_trace(tmp_path):
    for name, function in (("with", log_cdf), ("without", None)):
        likelihood = cb.custom(log_density, log_cdf=function)
        cb.save(cb.conformalize(DRAWS, likelihood, X, Y), tmp_path / name)
    assert (tmp_path / "with").read_bytes() == (tmp_path / "without").read_bytes()


def test_the_bounds_of_a_family_are_checked(tmp_path):
    def clipped(low):
        return cb.family("censored_normal", location, bounds=(low, np.inf))

    path = tmp_path / "model.cbe"
    cb.save(cb.conformalize(DRAWS, clipped(0), X, np.maximum(Y, 0)), path)
    assert manifest_of(path)["version"] == 2
    assert cb.load(path, likelihood=clipped(0)).predict(X[:9]).lower.min() == 0
    with pytest.raises(cb.InputError, match="its support has low"):
        cb.load(path, likelihood=clipped(-1))


def test_an_adapter_is_told_of_tail_scores_and_censoring(tmp_path):
    def adapter(draws, X, y, **options):
        """As ours, it gives a distribution function only if the options need one."""
        likelihood = cb.custom(log_density, log_cdf=log_cdf if options else None)
        np.testing.assert_equal(options.get("censored", LATE), LATE)
        return cb.conformalize(draws, likelihood, X, y, **options)

    path = tmp_path / "model.cbe"
    for options in ({"score": "tails"}, {"censored": LATE}):
        old = adapter(DRAWS, X, Y, **options)
        cb.save(old, path)
        new = cb.load(path, adapter=adapter)
        np.testing.assert_array_equal(new.p_values(X, Y + 1), old.p_values(X, Y + 1))
        with pytest.raises(cb.InputError, match="Have it pass score='tails'"):
            cb.load(path, adapter=lambda draws, X, y: adapter(draws, X, y))
