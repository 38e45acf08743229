"""`bounds`: the device pass as a public call, on each runtime's own arrays and in `jax.jit`."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import torch

import cbengine as cb
from cbengine._likelihood.families import FAMILIES
from tests import problems
from tests.cases import few_of
from tests.engine import fuzzing

pytestmark = pytest.mark.filterwarnings("ignore::cbengine.CBEngineWarning")

P = problems.regression(n=150, m=8, draws=1000)
TRUE = np.array([P.true_set(row, 15)[0] for row in range(8)])
KINDS = {"numpy": np.asarray, "torch": torch.tensor, "jax": jnp.asarray}


def assert_true(lower, upper, settled):
    assert np.asarray(settled).all()
    for found, expected in zip(np.transpose([lower, upper]), TRUE, strict=True):
        problems.assert_same_set([found], [expected])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("likelihood", ["glm", "family"])
def test_the_results_are_the_true_ends_as_the_kind_of_array_given(kind, likelihood):
    X_new = KINDS[kind](P.X_new)
    results = P.predictor(problems.LIKELIHOODS[likelihood]).bounds(X_new)
    assert {type(each) for each in results} == {type(X_new)}
    assert results[0].dtype == results[1].dtype == X_new.dtype
    assert_true(*results)


@pytest.mark.parametrize(
    ("backend", "likelihood"),
    [("numpy", "glm"), pytest.param("jax", "family", marks=pytest.mark.slow)],
)
def test_inside_jit_from_the_first_call_on(backend, likelihood):
    predictor = P.predictor(problems.LIKELIHOODS[likelihood], backend=backend)
    assert_true(*jax.jit(lambda X: predictor.bounds(X, alpha=0.1))(P.X_new))
    # Nothing that was traced has stayed in the predictor.
    assert_true(*predictor.bounds(jnp.asarray(P.X_new)))
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
def test_many_rows_inside_jit_are_one_compiled_step():
    predictor, X = P.predictor(), np.resize(P.X_new, (2000, P.X.shape[1]))
    few, many = (jax.jit(predictor.bounds).lower(X[:rows]) for rows in (513, 2000))
    assert len(many.as_text()) < 1.5 * len(few.as_text())
    expected = predictor.bounds(X[:513]).upper
    np.testing.assert_allclose(few.compile()(X[:513]).upper, expected, 0, 3e-3)


@pytest.mark.parametrize(
    "call", [lambda p, X: p.predict(X), lambda p, X: p.bounds(X, alpha=X[0, 0])], ids=["X", "alpha"]
)
def test_what_cannot_be_traced_names_the_way_out(call):
    predictor = P.predictor()
    with pytest.raises(cb.InputError, match="trace only its new rows"):
        jax.jit(lambda X: call(predictor, X))(P.X_new)


class OnOneDevice(torch.overrides.TorchFunctionMode):
    """The meta device alone lets a matmul mix devices."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        devices = {each.device for each in args if isinstance(each, torch.Tensor)}
        assert len(devices) < 2, function
        return function(*args, **kwargs or {})


@pytest.mark.parametrize("name", few_of(FAMILIES, ["normal", "binomial", "categorical"]))
def test_on_the_meta_device_where_no_value_can_be_read(name):
    """Each family comes with some of: groups, weighted draws, shift weights, ranks by class."""
    case = fuzzing.Case(
        list(FAMILIES).index(name), name, n=150, draws=100, method="fast", smooth=False
    )
    X_new = torch.empty(case.X_new.shape, device="meta")
    predictor = case.predictor()
    with OnOneDevice():
        lower, upper, settled = predictor.bounds(X_new, **case.options)
    assert all(each.is_meta and each.shape == (len(X_new),) for each in (lower, upper, settled))
    assert (lower.dtype, settled.dtype) == (torch.float32, torch.bool)


@pytest.mark.parametrize("name", FAMILIES)
def test_settled_rows_have_the_ends_of_predict_and_the_others_have_none(name):
    usual = {"smooth": False, "posterior": "tight", "groups": 2, "alpha": 0.2, "d": 3}
    case = fuzzing.Case(100 + list(FAMILIES).index(name), name, n=300, **usual)
    predictor = case.predictor()
    sets = predictor.predict(case.X_new, **case.options)
    for kind in ("numpy", "torch"):
        lower, upper, settled = map(
            np.asarray, predictor.bounds(KINDS[kind](case.X_new), **case.options)
        )
        assert settled.any() or FAMILIES[name].has_spikes  # A spike is mostly a piece of its own.
        assert sets.reliable[settled].all()
        assert np.isnan([lower[~settled], upper[~settled]]).all()
        for row in np.flatnonzero(settled):
            slack = 1e-3 * np.nan_to_num(sets.size[row], posinf=0) * (sets.kind == "real")
            found, expected = (lower[row], upper[row]), (sets.lower[row], sets.upper[row])
            np.testing.assert_allclose(found, expected, rtol=0, atol=slack)


def test_a_row_that_is_not_finite_or_has_too_much_leverage_is_unsettled():
    X_new = torch.tensor(P.X_new[:4] * [[1], [np.nan], [np.inf], [300]])
    lower, _, settled = P.predictor().bounds(X_new)
    assert settled.tolist() == [True, False, False, False]
    assert lower[1:].isnan().all()


def test_ends_that_the_caller_s_dtype_cannot_hold_are_unsettled():
    likelihood = cb.glm("normal", coef="beta", intercept="a", scale="sigma")
    predictor = cb.conformalize(P.draws | {"a": np.full(1000, 1e9)}, likelihood, P.X, P.y + 1e9)
    assert not predictor.bounds(torch.tensor(P.X_new, dtype=torch.float32))[2].any()
    lower, upper, settled = predictor.bounds(torch.tensor(P.X_new))
    assert_true(lower - 1e9, upper - 1e9, settled)


def test_columns_are_matched_by_name():
    predictor = cb.conformalize(
        P.draws, problems.NORMAL, pd.DataFrame(P.X, columns=list("abc")), P.y
    )
    columns = dict(zip("cba", torch.tensor(P.X_new).T.flip(0), strict=True))
    assert_true(*predictor.bounds(columns))
    assert_true(*predictor.bounds(torch.tensor(P.X_new)))
    with pytest.raises(cb.InputError, match="lacks 'a'"):
        predictor.bounds({"b": columns["b"], "c": columns["c"]})


@pytest.mark.parametrize("kind", KINDS)
def test_no_rows_and_too_small_an_alpha(kind):
    predictor = P.predictor()
    assert [len(each) for each in predictor.bounds(KINDS[kind](P.X_new[:0]))] == [0, 0, 0]
    with pytest.warns(cb.UnboundedWarning):
        found = predictor.bounds(KINDS[kind](P.X_new), alpha=0.001)
    assert [float(each[0]) for each in found] == [-np.inf, np.inf, 1]


@pytest.mark.parametrize(
    ("options", "X_new", "message"),
    [
        ({"likelihood": problems.LIKELIHOODS["custom"]}, P.X_new, "needs a named family"),
        ({"psis": True}, P.X_new, "no psis=True"),
        ({}, torch.zeros(8, 2), r"has shape \(8, 2\)"),
        ({"groups": np.arange(150) % 2}, torch.zeros(8, 3), "as groups="),
        ({"memory": 200_000}, torch.zeros(8, 3), "larger memory="),
    ],
)
def test_what_it_cannot_do_is_refused(options, X_new, message):
    with pytest.raises(cb.InputError, match=message):
        P.predictor(**options).bounds(X_new)
