"""NumPyro and PyMC: the same sets, the same conventions, and no trace left on the process."""

import functools

import numpy as np
import pytest

import cbengine as cb
from cbengine import models
from tests.cases import few_of

jax = pytest.importorskip("jax")
pytest.importorskip("numpyro")
pytest.importorskip("pymc")

from cbengine.samplers.numpyro import NumPyroSampler, _run, _RunSettings  # noqa: E402
from cbengine.samplers.pymc import PyMCSampler  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link")

RNG = np.random.default_rng(0)
X, X_NEW = RNG.normal(size=(60, 2)), RNG.normal(size=(60, 2))
GROUPS = np.tile(list("abcd"), 15)
Y = X @ [1.0, 0.0] + np.tile([-1, 0, 0.3, 1], 15) + RNG.normal(size=60)
LENGTHS = {"draws": 600, "chains": 2, "warmup": 300}
QUICKLY_ONE = pytest.mark.parametrize("sampler", few_of(["numpyro", "pymc"], ["numpyro"]))


@functools.cache
def fitted(model, sampler):
    y = np.where(Y > 0, "up", "down") if model.family == "bernoulli" else Y
    groups = GROUPS if isinstance(model, models.VaryingLinear) else None
    return cb.fit(model, X, y, groups=groups, sampler=sampler, **LENGTHS), groups


@pytest.mark.filterwarnings("ignore::cbengine.UnreliableWarning")
@pytest.mark.parametrize(
    "model",
    [models.SparseLinear(), models.Ridge(), models.SparseLogistic(), models.VaryingLinear()],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.slow
def test_both_samplers_give_the_same_sets(model):
    (one, groups), (other, _) = fitted(model, "numpyro"), fitted(model, "pymc")
    assert set(one.draws) == set(other.draws)
    for name in one.draws:
        traces = one.draws, other.draws
        assert traces[0][name].shape == traces[1][name].shape
        error = np.sqrt(sum(each[name].var(axis=0) / each.ess()[name] for each in traces))
        assert np.all(np.abs(traces[0][name].mean(0) - traces[1][name].mean(0)) < 4 * error), name

    grid = None if model.family == "bernoulli" else np.linspace(-8, 8, 400)
    masks = [each.predict(X_NEW, alpha=0.2, groups=groups, grid=grid).mask for each in (one, other)]
    # With an ESS of some hundreds, each end is off by about 0.03 σ, in a set of about 2.6 σ.
    assert np.sum(masks[0] != masks[1]) < 0.04 * np.sum(masks[0])


@QUICKLY_ONE
def test_a_seed_fixes_the_draws_and_chains_differ(sampler, capfd):
    first = fitted(models.Ridge(), sampler)[0].draws
    capfd.readouterr()
    again, other = (
        cb.fit(models.Ridge(), X, Y, sampler=sampler, seed=seed, **LENGTHS).draws
        for seed in (0, 2**40)
    )
    assert capfd.readouterr() == ("", "")
    assert (first.chains, first.n_draws, first.divergences) == (2, 1200, 0)
    assert first["coef"].dtype == np.float64
    np.testing.assert_array_equal(first["coef"], again["coef"])
    assert not np.isin(first["scale"], other["scale"]).any()
    assert not np.isin(first["scale"][:600], first["scale"][600:]).any()


@pytest.mark.parametrize("kind", [NumPyroSampler, PyMCSampler])
@pytest.mark.slow
def test_poor_chains_give_one_warning(kind):
    reckless = kind(target_accept=0.02)
    with pytest.warns(cb.SamplingWarning, match=r"of 1200 transitions diverged") as caught:
        predictor = cb.fit(models.Ridge(), X[:4], Y[:4], sampler=reckless, **LENGTHS)
    assert predictor.draws.divergences > 0
    assert [each.filename for each in caught if "link" not in str(each.message)] == [__file__]


@QUICKLY_ONE
def test_a_density_that_overflows_is_explained(sampler):
    with pytest.raises(cb.InputError, match=r"cannot start.*Standardise"):
        cb.fit(models.Ridge(), 1e200 * X, Y, sampler=sampler, **LENGTHS)


def test_numpyro_compiles_once_and_changes_no_setting():
    settings = dict(jax.config.values)
    predictor, _ = fitted(models.Ridge(), "numpyro")
    compiled = _run._cache_size()
    tight = cb.fit(models.Ridge(coef_scale=0.01), X_NEW, Y, sampler="numpyro", seed=1, **LENGTHS)
    predictor._arguments.refit(X_NEW, Y, None, 2)
    assert _run._cache_size() == compiled
    assert tight.draws["coef"].std() == pytest.approx(0.01, rel=0.1)
    assert dict(jax.config.values) == settings
    assert jax.numpy.ones(1).dtype == np.float32


@pytest.mark.slow
def test_numpyro_chains_lower_side_by_side_for_cuda():
    settings = _RunSettings(NumPyroSampler(), models.Softmax(), 0, 3, 10, 10, side_by_side=True)
    program = jax.jit(lambda seeds, X, y: _run(settings, seeds, {}, X, y, None))
    with jax.enable_x64(True):
        arrays = np.zeros((4, 2), np.uint32), X.copy(), np.arange(60) % 3
        exported = jax.export.export(program, platforms=["cuda"])(*arrays)
    assert exported.out_avals[0].shape == (4, 10, 2, 3)


def test_numpyro_never_falls_back_from_a_missing_gpu():
    if jax.default_backend() == "gpu":
        pytest.skip("JAX has a GPU here")
    with pytest.raises(cb.UnavailableError, match=r"'cuda'.*jax\[cuda13\]"):
        cb.fit(models.Ridge(), X, Y, sampler=NumPyroSampler(device="cuda"))


@pytest.mark.gpu
def test_numpyro_uses_a_gpu_when_asked():
    on_gpu = NumPyroSampler(device="cuda")
    draws, expected = (fitted(models.Ridge(), each)[0].draws for each in (on_gpu, "numpyro"))
    np.testing.assert_allclose(draws["coef"].mean(0), expected["coef"].mean(0), atol=0.04)


@pytest.mark.parametrize(
    ("kind", "option"),
    [
        (NumPyroSampler, {"target_accept": 1}),
        (NumPyroSampler, {"device": 0}),
        (PyMCSampler, {"max_tree_depth": 0}),
        (PyMCSampler, {"cores": 1.5}),
    ],
)
def test_bad_options_are_named(kind, option):
    with pytest.raises(cb.InputError, match=next(iter(option))):
        kind(**option)
