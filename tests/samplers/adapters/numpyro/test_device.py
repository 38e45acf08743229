"""Under the JAX backend a model's parameters stay in JAX, and it can be traced."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from cbengine.samplers import from_numpyro
from cbengine.samplers.adapters import _blocks

import cbengine as cb
from tests.samplers.adapters import kinds
from tests.samplers.adapters.numpyro.test_kinds import model_of

X, Y = kinds.data("grouped")
NEW, Y_NEW = kinds.data("grouped", 7, seed=7)


@pytest.fixture(scope="module")
def predictor():
    draws = {name: jnp.asarray(values) for name, values in kinds.DRAWS.items()}
    return from_numpyro(model_of("grouped"), draws, X, Y)


def mean(rows):
    return kinds.eta(rows) + kinds.W * kinds.DRAWS["z"][:, rows["g"]]


def test_parameters_are_jax_arrays_and_the_draws_are_never_fetched(predictor, monkeypatch):
    many, _ = kinds.data("grouped", 1500, seed=3)
    function, draws = predictor.likelihood._function, dict(predictor.draws)
    with monkeypatch.context() as patch:
        patch.setattr(_blocks, "host_draws", None)
        parameters = function(draws, many)
    assert all(isinstance(values, jax.Array) for values in parameters.values())
    np.testing.assert_allclose(parameters["loc"], mean(many), atol=1e-6)
    logs = predictor.log_likelihood(NEW, Y_NEW)
    np.testing.assert_allclose(logs, kinds.KINDS["grouped"][1](NEW, Y_NEW), rtol=1e-5)
    with pytest.raises(cb.InputError, match="unseen group index"):
        function(draws, {**NEW, "g": NEW["g"] - 1})


def test_it_traces_inside_jit(predictor):
    function, draws = predictor.likelihood._function, dict(predictor.draws)
    traced = jax.jit(lambda rows: function(draws, rows)["loc"])
    np.testing.assert_allclose(traced(NEW), mean(NEW), atol=1e-5)


@pytest.mark.slow
def test_an_affine_models_bounds_run_inside_jit():
    def model(x, y=None):
        numpyro.sample("y", dist.Normal(x @ numpyro.sample("b", dist.Normal().expand([2]))), obs=y)

    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 2))
    y, b = x @ [1, -1] + rng.normal(size=50), rng.normal([1, -1], 0.14, (300, 2))
    linear = from_numpyro(model, {"b": jnp.asarray(b)}, {"x": x}, y)
    lower, upper, settled = jax.jit(lambda rows: linear.bounds(rows, alpha=0.2))({"x": x[:2]})
    sets = linear.predict({"x": x[:2]}, alpha=0.2)
    assert settled.all()
    np.testing.assert_allclose([lower, upper], [sets.lower, sets.upper], atol=5e-3)
