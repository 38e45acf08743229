"""A NumPyro model runs as a glm only if it is one for every x."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from cbengine.samplers import from_numpyro
from scipy import stats

import cbengine as cb
from tests.cases import few_of
from tests.samplers.adapters.affine import (
    COUNTS,
    EXPOSURE,
    FAR,
    FORMS,
    RATES,
    X,
    Y,
    assert_right,
    assert_right_rate,
    is_linear,
)
from tests.samplers.adapters.kinds import DRAWS, A, S


def latents():
    a, b = numpyro.sample("a", dist.Normal()), numpyro.sample("b", dist.Normal().expand([2]))
    return a, b, numpyro.sample("s", dist.HalfNormal())


def two_inputs(v, u, y=None):
    a, b, s = latents()
    numpyro.sample("obs", dist.StudentT(4.0, a + b[0] * u + b[1] * v, s), obs=y)


@pytest.mark.parametrize("name", FORMS)
def test_forms(name):
    def model(x, y=None):
        numpyro.sample("obs", dist.Normal(*FORMS[name][1](jnp, x, *latents())), obs=y)

    assert_right(from_numpyro(model, DRAWS, X, Y), name, lambda x: x)


def test_inputs_go_by_name_also_if_constant_or_far_from_zero():
    predictor = from_numpyro(two_inputs, DRAWS, {"v": np.full(len(Y), 3.0), "u": X[:, 0] + 1e6}, Y)
    held_out = {"u": X[:, 0] + 1e6, "other": Y, "v": X[:, 1]}
    again = cb.conformalize(DRAWS, predictor.likelihood, held_out, Y)
    new = FAR + np.array([1e6, 0])
    expected = stats.t.logpdf(Y[:3], 4, A + DRAWS["b"] @ new.T, S)
    for each, more in ((predictor, {}), (again, {"other": Y[:3]})):
        assert is_linear(each)
        found = each.log_likelihood({"u": new[:, 0], "v": new[:, 1], **more}, Y[:3])
        np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_bad_values_are_named_in_the_users_terms():
    columns = {"v": X[:, 0], "u": X[:, 1]}
    with pytest.raises(cb.InputError, match=r"X_new\['u'\]\[1, 0\] is inf"):
        from_numpyro(two_inputs, DRAWS, columns, Y).predict({"v": [0, 0], "u": [0, np.inf]})
    scale = np.where(np.arange(len(S)) == 5, -1, DRAWS["s"])
    with pytest.raises(cb.InputError, match="scale at draw 5"):
        from_numpyro(two_inputs, {**DRAWS, "s": scale}, columns, Y)


@pytest.mark.parametrize("name", few_of(RATES, ["exposure"]))
def test_rates(name):
    def model(x, days, y=None):
        a, b, _ = latents()
        numpyro.sample("obs", dist.Poisson(RATES[name][1](jnp, a + x @ b, days)), obs=y)

    predictor = from_numpyro(model, DRAWS, {"x": X, "days": EXPOSURE}, COUNTS)
    assert_right_rate(predictor, name)
    if name == "exposure":
        with pytest.raises(cb.InputError, match=r"X_new\['days'\] is -1 in row 1"):
            predictor.predict({"x": X[:2], "days": [1.0, -1.0]})
