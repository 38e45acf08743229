"""`fit` with censored times, with clusters, and for new groups."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import cbengine as cb
from cbengine import models

RNG = np.random.default_rng(0)
CLUSTERS = np.repeat(np.arange(38), RNG.integers(1, 6, 38))
N = len(CLUSTERS)
X = RNG.normal(size=(N, 2))
FRAME = pd.DataFrame(X, columns=["age", "dose"])
Y = X @ [1.0, -1.0] + RNG.normal(size=38)[CLUSTERS] + RNG.normal(size=N)
TIMES, FLAGS = np.exp(Y), RNG.random(N) < 0.3
SPLIT = {"clusters": CLUSTERS, "method": "split"}


class Uniform:
    """A sampler of positive numbers, which keeps its last posterior."""

    supports_censoring = True
    posterior = None

    def supports(self, model):
        return True

    def sample(self, posterior, *, draws, chains, warmup, seed):
        self.posterior, rng = posterior, np.random.default_rng(seed)
        shapes = posterior.prior(lambda name, _, size=(), **__: np.ones(size))
        return cb.Trace({k: rng.uniform(0.5, 1.5, (draws, *v.shape)) for k, v in shapes.items()})


class Uncensored(Uniform):
    supports_censoring = False


def test_a_column_of_flags_reaches_the_sampler_and_is_no_covariate():
    sampler = Uniform()
    predictor = cb.fit(
        models.Survival(), FRAME.assign(lost=FLAGS), TIMES, censored="lost", sampler=sampler
    )
    np.testing.assert_array_equal(sampler.posterior.X, X)
    np.testing.assert_array_equal(sampler.posterior.censored, FLAGS)
    assert predictor.censored
    assert np.all(predictor.predict(FRAME[:3]).upper == np.inf)

    predictor._arguments.refit(FRAME, TIMES, None, 1, censored=~FLAGS)
    np.testing.assert_array_equal(sampler.posterior.censored, ~FLAGS)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:PyTensor could not link")
@pytest.mark.parametrize("sampler", ["numpyro", "pymc"])
@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_survival_finds_the_true_times_behind_heavy_censoring(family, sampler):
    pytest.importorskip(sampler)
    rng = np.random.default_rng(1)
    X = rng.normal(size=(500, 1))
    noise = np.log(rng.exponential(size=500)) if family == "weibull" else rng.normal(size=500)
    times, limits = np.exp(6 + X[:, 0] + 0.5 * noise), np.exp(rng.normal(5.5, 1, 500))
    lengths = {"draws": 300, "chains": 2, "warmup": 300}
    model, observed = models.Survival(family=family), np.minimum(times, limits)
    draws = cb.fit(model, X, observed, censored=times > limits, sampler=sampler, **lengths).draws
    scale = 1 / draws["shape"] if family == "weibull" else draws["scale"]
    for values, truth in ((draws["intercept"], 6), (draws["coef"], 1), (scale, 0.5)):
        assert abs(values.mean() - truth) < 4 * values.std() < 0.3


def test_a_refit_reads_the_offset_of_its_own_rows():
    sampler, rows = Uniform(), FRAME.assign(log_days=Y)[["age", "log_days", "dose"]]
    model = models.Poisson(offset="log_days")
    predictor = cb.fit(model, rows, CLUSTERS, sampler=sampler, draws=50)
    assert predictor.draws.coords["coef"] == (("age", "dose"),)
    predictor._arguments.refit(rows[:9], CLUSTERS[:9], None, 1)
    np.testing.assert_array_equal(sampler.posterior.offset, Y[:9])
    np.testing.assert_array_equal(sampler.posterior.X, X[:9])


@pytest.mark.parametrize(("share", "count"), [(0.5, 19), (0.25, 10), (0.999, 37)])
def test_whole_clusters_are_held_out_from_the_fit(share, count):
    sampler = Uniform()
    arguments = {"sampler": sampler, "draws": 50, "held_out": share, "censored": FLAGS, **SPLIT}
    predictor = cb.fit(models.Survival(), {"x": FRAME}, TIMES, **arguments)
    fitted = np.isin(TIMES, sampler.posterior.y)
    assert not set(CLUSTERS[fitted]) & set(CLUSTERS[~fitted])
    assert predictor.min_alpha == pytest.approx(1 / (count + 1))
    np.testing.assert_array_equal(sampler.posterior.censored, FLAGS[fitted])

    by_row = {"clusters": CLUSTERS[~fitted], "censored": FLAGS[~fitted]}
    expected = cb.conformalize(
        predictor.draws, predictor.likelihood, X[~fitted], TIMES[~fitted], method="split", **by_row
    )
    swapped = {"x": FRAME[["dose", "age"]]}
    np.testing.assert_allclose(predictor.p_values(swapped, TIMES), expected.p_values(X, TIMES))


@pytest.mark.filterwarnings("ignore::cbengine.SamplingWarning")
def test_the_seed_chooses_the_clusters_and_the_order_of_rows_does_not():
    def fitted(order, seed):
        arguments = {"clusters": CLUSTERS[order], "method": "split", "seed": seed, "draws": 50}
        sampler = Uniform()
        cb.fit(models.VaryingLinear(), X[order], Y[order], sampler=sampler, **arguments)
        assert sampler.posterior.n_groups == len(set(sampler.posterior.groups)) == 19
        return set(sampler.posterior.y)

    assert fitted(np.arange(N), 0) == fitted(RNG.permutation(N), 0) != fitted(np.arange(N), 1)


@pytest.fixture(scope="module")
def new_groups():
    model = models.VaryingLinear()
    return cb.fit(model, FRAME, Y, sampler=Uniform(), draws=20, score="tails", **SPLIT)


def test_a_new_groups_effects_are_integrated_out(new_groups, tmp_path):
    nodes, weights = special.roots_hermitenorm(60)
    first, second, level = (each[..., None] for each in np.meshgrid(nodes, nodes, nodes))
    weights = np.einsum("i,j,k->ijk", *[weights / weights.sum()] * 3)
    draw = {name: values[3] for name, values in new_groups.draws.items()}
    x, spread = X[:3] / 2, draw["coef_scale"]
    loc = x @ draw["coef_mean"] + draw["intercept_mean"] + draw["intercept_scale"] * level
    loc = loc + first * spread[0] * x[:, 0] + second * spread[1] * x[:, 1]
    expected = np.log(np.tensordot(weights, stats.norm.pdf(Y[:3], loc, draw["scale"]), 3))

    cb.save(new_groups, tmp_path / "p.cbe")
    for each in (new_groups, cb.load(tmp_path / "p.cbe"), pickle.loads(pickle.dumps(new_groups))):
        np.testing.assert_allclose(each.log_likelihood(x, Y[:3])[3], expected, rtol=1e-5)
        np.testing.assert_array_equal(each.p_values(X, Y), new_groups.p_values(X, Y))


def test_an_earlier_fit_serves_for_other_clusters_with_columns_in_any_order(new_groups):
    likelihood, swapped = models.VaryingLinear.new_group_likelihood(), FRAME[["dose", "age"]]
    predictor = cb.conformalize(new_groups.draws, likelihood, swapped, Y, **SPLIT)
    expected = new_groups.log_likelihood(FRAME, Y)
    np.testing.assert_allclose(predictor.log_likelihood(FRAME, Y), expected)
    with pytest.raises(cb.InputError, match="method='split'"):
        cb.conformalize(new_groups.draws, likelihood, FRAME, Y)
    with pytest.raises(cb.InputError, match=r"'coef_mean'.*a fit of VaryingLinear"):
        cb.conformalize({"coef": X}, likelihood, FRAME, Y, **SPLIT)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": models.StudentT(), "censored": FLAGS}, "StudentT cannot be fitted to censored"),
        ({"model": models.Trees(), "censored": FLAGS}, "Trees cannot be fitted to censored"),
        ({"censored": FLAGS, "sampler": Uncensored()}, "cannot fit Linear to censored"),
        ({"censored": FLAGS, "sampler": "conjugate"}, "cannot fit Linear to censored"),
        ({"censored": FLAGS[:-1]}, "censored"),
        ({"censored": "lost"}, "'lost'"),
        ({"model": models.Survival(), "y": -TIMES}, "outside the likelihood's support"),
        ({"clusters": CLUSTERS}, "Give method='split'"),
        ({"held_out": 0.3}, "Give clusters="),
        ({**SPLIT, "held_out": 1}, "held_out is 1"),
        ({**SPLIT, "clusters": CLUSTERS[1:]}, "clusters"),
        ({**SPLIT, "clusters": 0 * CLUSTERS}, "one cluster.*9 for alpha=0.1"),
        ({**SPLIT, "y": np.append(Y[:-1], np.nan)}, rf"y\[{N - 1}\] is NaN"),
        ({**SPLIT, "model": models.VaryingLinear(), "groups": CLUSTERS}, "clusters= alone"),
    ],
)
def test_bad_input_is_refused_before_any_sampling(changes, message):
    sampler = Uniform()
    with pytest.raises(cb.InputError, match=message):
        cb.fit(**{"model": models.Linear(), "X": FRAME, "y": Y, "sampler": sampler, **changes})
    assert sampler.posterior is None


def test_bad_settings_of_a_model_are_named():
    with pytest.raises(cb.InputError, match="Did you mean 'weibull'"):
        models.Survival(family="weibul")
    with pytest.raises(cb.InputError, match="offset of Poisson is a ndarray"):
        models.Poisson(offset=Y)
