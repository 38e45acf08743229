"""A PyMC model runs as a glm only if it is one for every x."""

import pickle

import cloudpickle
import pymc as pm
import pytensor.tensor as pt
import pytest
from cbengine.samplers import from_pymc

from tests.samplers.adapters.affine import (
    COUNTS,
    EXPOSURE,
    FORMS,
    RATES,
    X,
    Y,
    assert_right,
    assert_right_rate,
)
from tests.samplers.adapters.kinds import DRAWS


def adapted(name):
    with pm.Model() as model:
        latents = pm.Normal("a"), pm.Normal("b", shape=2), pm.HalfNormal("s")
        loc, scale = FORMS[name][1](pt, pm.Data("x", X), *latents)
        pm.Normal("obs", pm.Deterministic("loc", loc), scale, observed=Y)
    return from_pymc(model, DRAWS)


@pytest.mark.parametrize("name", FORMS)
def test_forms(name):
    assert_right(adapted(name), name, lambda x: {"x": x})


def test_it_can_be_pickled():
    assert_right(pickle.loads(cloudpickle.dumps(adapted("product"))), "product", lambda x: {"x": x})


@pytest.mark.parametrize("name", RATES)
def test_rates(name):
    with pm.Model() as model:
        eta = pm.Normal("a") + pm.Data("x", X) @ pm.Normal("b", shape=2)
        pm.Poisson("obs", RATES[name][1](pt, eta, pm.Data("days", EXPOSURE)), observed=COUNTS)
    assert_right_rate(from_pymc(model, DRAWS), name)
