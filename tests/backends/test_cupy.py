"""The CuPy backend with no device: its Python over a stand-in, and its kernel as host C++."""

import functools
import pickle
import shutil
import sys

import numpy as np
import pytest
from cbengine.backends._spelling import spelt
from scipy import special, stats

import cbengine as cb
from cbengine import testing
from cbengine._likelihood.families import FAMILIES
from cbengine._likelihood.families.tabulated import TABULATED
from cbengine.extend import Formula, Weighing
from tests import oracle
from tests.backends import cases, host_kernel, runtimes

if sys.platform != "linux" or shutil.which("g++") is None:
    pytest.skip("needs CuPy's Linux wheel and g++", allow_module_level=True)

from tests.backends import mock_cupy
from tests.backends.mock_cupy import state


@pytest.fixture(scope="module")
def module():
    with mock_cupy.installed() as module:
        yield module


@pytest.fixture
def ops(module):
    mock_cupy.reset()
    return module.CuPyBackend("cuda:0")


@pytest.mark.parametrize("check", testing._CHECKS)
def test_conformance_on_a_device_that_is_not_the_current_one(ops, check):
    testing._run(check, type(ops)("cuda:1"))
    assert state.current == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_every_kernel_passes_the_check_that_it_gets_on_a_device(module, ops, name):
    for density in filter(None, (FAMILIES[name].density, FAMILIES[name].tail)):
        with ops.scope(), np.errstate(all="ignore"):
            kernel = module._kernel(ops, density, "float32")
        assert (kernel is None) == spelt(density).has_series


def test_tail_scores(ops):
    draws, X, y, X_new, _ = cases.regression()
    sets, expected = (
        cb.conformalize(draws, cases.NORMAL, X, y, score="tails", backend=each).predict(X_new)
        for each in (ops, "numpy")
    )
    np.testing.assert_allclose([sets.lower, sets.upper], [expected.lower, expected.upper], 0, 3e-3)


def test_arrays_choose_their_own_device(ops):
    draws, X, y, X_new, y_new = cases.regression()
    there = type(ops)("cuda:1")
    sent = {name: there.asarray(values) for name, values in draws.items()}
    predictor = cb.conformalize(sent, cases.NORMAL, there.asarray(X), there.asarray(y))
    assert predictor.backend == there
    p = predictor.p_values(there.asarray(X_new), y_new)
    oracle.assert_p_values(p, cases.loglik(draws, X, y), cases.loglik(draws, X_new, y_new))


@pytest.mark.parametrize("kind", ["family", "custom"])
def test_a_function_of_device_arrays_is_not_fetched(ops, kind, monkeypatch):
    def parameters(draws, X):
        return {"loc": draws["b"] @ X.T + draws["a"][:, None], "scale": draws["s"][:, None]}

    def density(draws, X, y):
        loc, scale = parameters(draws, X).values()
        return -0.5 * ((y - loc) / scale) ** 2 - ops.xp.log(scale)

    draws, X, y, X_new, y_new = cases.regression()
    sent = {name: ops.asarray(values) for name, values in draws.items()}
    fetched, get = [], mock_cupy.ndarray.get
    monkeypatch.setattr(mock_cupy.ndarray, "get", lambda a: fetched.append(a.shape) or get(a))
    likelihood = cb.family("normal", parameters) if kind == "family" else cb.custom(density)
    predictor = cb.conformalize(sent, likelihood, ops.asarray(X), ops.asarray(y))
    p = predictor.p_values(ops.asarray(X_new), y_new)
    oracle.assert_p_values(p, cases.loglik(draws, X, y), cases.loglik(draws, X_new, y_new))
    assert fetched
    assert not [shape for shape in fetched if cases.T in shape]


@pytest.mark.parametrize("weighted", [False, True])
def test_the_tile_loop_neither_transfers_nor_waits(ops, weighted, monkeypatch):
    draws, X, y, X_new, _ = cases.regression()
    draws = cb.Trace(draws, log_weights=draws["a"] if weighted else None)
    cb.conformalize(draws, cases.NORMAL, X, y, backend=ops).predict(X_new)  # The first-use check.
    loops = []

    def watched(work, tiles):
        state.events.clear()
        results = [work(tile) for tile in tiles]
        loops.append((len(tiles), set(state.events)))
        return results

    monkeypatch.setattr(ops, "map", watched)
    monkeypatch.setattr(ops, "tile", 4 * cases.T)
    monkeypatch.setattr(ops, "pass_tile", 20 * cases.T)
    cb.conformalize(draws, cases.NORMAL, X, y, backend=ops).predict(X_new)
    assert max(count for count, _ in loops) > 5
    assert set.union(*(events for _, events in loops)) == {"launch"}


def test_the_default_device_is_remembered(ops):
    with mock_cupy.Device(1):
        there = type(ops)()
    assert str(there) == "cupy:cuda:1"
    assert pickle.loads(pickle.dumps(there)).device.id == 1


@pytest.mark.parametrize("device", ["cuda:2", "cuda:-1", "cpu"])
def test_a_missing_device(ops, device):
    with pytest.raises(cb.UnavailableError, match=f"no CUDA device '{device}'.*pip install"):
        type(ops)(device)


def test_free_memory_counts_the_pool_and_obeys_its_limit(ops):
    state.free, state.pooled, state.used = 1000, 200, 300
    assert ops.free_memory() == 1200
    state.limit = 800
    assert ops.free_memory() == 500


def test_tf32_is_stepped_around(ops, monkeypatch):
    used, product = [], mock_cupy.ndarray.__matmul__
    monkeypatch.setattr(
        mock_cupy.ndarray, "__matmul__", lambda a, b: used.append(a.dtype) or product(a, b)
    )
    ones = ops.asarray(np.ones((2, 3)), "float32")
    for setting in ("0", "1"):
        monkeypatch.setenv("CUPY_TF32", setting)
        assert ops.matmul(ones, ones.T).dtype == np.float32
    assert used == [np.float32, np.float64]


def test_another_runtime_comes_by_dlpack(ops, monkeypatch):
    import torch

    monkeypatch.setattr("cbengine.backends._dlpack.on_device", lambda array: True)
    tensor = torch.arange(6.0).reshape(2, 3).requires_grad_()
    found = ops.asarray(tensor, "float32")
    assert state.events == ["dlpack"]
    assert np.shares_memory(found._values, tensor.detach().numpy())


def test_the_kernel_is_checked_once_for_each_device(module, ops):
    module._kernel.cache_clear()
    for backend, launches in ((ops, 2), (ops, 1), (type(ops)("cuda:1"), 2)):
        state.events.clear()
        with backend.scope():
            zeros = backend.asarray(np.zeros((2, 1, 3)))
            backend.weigh(Formula(TABULATED.density), Weighing((zeros[:, :, 0],), (zeros,)))
        assert state.events.count("launch") == launches


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("squares += weight * weight", "squares += weight"),
        ("x > other || x != x ?", "x > other ?"),
        ("- shift, least)", "- shift, least / 99)"),
        ("+ t * name##_t", "+ t / 2 * name##_t"),
    ],
)
def test_a_wrong_kernel_raises_every_time(module, ops, right, wrong):
    module._kernel.cache_clear()
    state.edit = lambda code: code.replace(right, wrong)
    for _ in range(2):
        with pytest.raises(
            cb.CBEngineError, match=r"CUDA kernel for Normal\.density in float32 gives"
        ):
            cases.assert_right(ops)


def test_a_density_that_cannot_be_spelt_takes_the_array_path(ops):
    def centred(ops, y, /, logs):
        return logs - ops.xp.mean(logs, axis=2, keepdims=True) + y

    logs = ops.asarray(np.array([[[0.0, 2.0]]]))
    sums = ops.weigh(Formula(centred, keeps_weights=True), Weighing((logs[:, :, 0],), (logs,)))
    assert "launch" not in state.events
    np.testing.assert_allclose(sums.weights.get(), [[[np.exp(-2), 1]]])
    assert sums.peak.get() == 1


def test_a_tensor_on_a_device_that_is_not_current_goes_by_the_host(monkeypatch):
    """PyTorch refuses to export it."""
    import torch
    from cbengine.backends import _dlpack

    class Elsewhere(torch.Tensor):
        is_cuda, device = True, torch.device("cuda:1")

    tensor = torch.zeros(2).as_subclass(Elsewhere)
    for current, is_exported in ((0, False), (1, True)):
        monkeypatch.setattr(torch.cuda, "current_device", lambda current=current: current)
        assert (_dlpack.exported(tensor) is not None) == is_exported


def _sanitized(module, ops, density, outcomes, terms, sanitizers="address,undefined"):
    """The kernel's weights, peaks, totals and squares, with its real number of threads."""
    module._kernel(ops, density, terms[0].dtype.name)
    state.launch = functools.partial(host_kernel.threaded, sanitizers=sanitizers)
    arrays = Weighing(*(tuple(map(mock_cupy.ndarray, each)) for each in (outcomes, terms)))
    sums = ops.weigh(Formula(density, keeps_weights=True), arrays)
    return [each.get() for each in (sums.weights, *sums[:3])]


def _assert_weights(found, logs, tolerance):
    weights, peak, total, squares = found
    np.testing.assert_allclose(peak, logs.max(axis=2), tolerance, tolerance)
    floor = -40 if weights.dtype == np.float32 else -340
    expected = np.exp(np.maximum(logs - logs.max(axis=2, keepdims=True), floor))
    np.testing.assert_allclose(weights, expected, 10 * tolerance)
    for sums, power in ((total, 1), (squares, 2)):
        exact = special.logsumexp(power * logs, axis=2)
        np.testing.assert_allclose(np.log(sums) + power * peak, exact, tolerance, tolerance)


@pytest.mark.parametrize(
    ("name", "distribution", "extra", "draws", "dtype", "sanitizers"),
    [
        ("normal", stats.norm, {}, 1000, "float32", "address,undefined"),
        ("student_t", stats.t, {"df": 3.0}, 257, "float64", "address,undefined"),
        ("laplace", stats.laplace, {}, 2, "float32", "address,undefined"),
        ("logistic", stats.logistic, {}, 300, "float32", "thread"),
    ],
)
def test_the_threads_give_the_oracle_s_weights(
    module, ops, name, distribution, extra, draws, dtype, sanitizers
):
    rng, family = np.random.default_rng(0), FAMILIES[name]
    y, loc = rng.normal(size=(2, 2)).astype(dtype), rng.normal(size=(2, 1, draws)).astype(dtype)
    given = {"scale": rng.lognormal(0, 0.2, (1, 1, draws)), **extra}
    shapes = tuple(np.array(value, ndmin=3) for value in given.values())
    terms = [each.astype(dtype) for each in family.shape_terms(runtimes.make("numpy"), shapes)]
    found = _sanitized(module, ops, family.density, [y], [loc, *terms], sanitizers)
    logs = distribution.logpdf(y.astype(float)[:, :, None], loc=loc.astype(float), **given)
    _assert_weights(found, logs, 1e-5 if dtype == "float32" else 1e-12)


def test_the_threads_on_a_reversed_table_with_holes(module, ops):
    table = np.random.default_rng(1).normal(1e6, 30, (600, 10)).T[::-2, None, ::2]
    table[1, 0, :290], table[3], table[4, 0, 299] = -np.inf, -np.inf, np.nan
    found = _sanitized(module, ops, TABULATED.density, [np.zeros((5, 1))], [table])
    _assert_weights([each[:3] for each in found], table[:3], 1e-6)
    np.testing.assert_array_equal(found[1][3:, 0], [-np.inf, np.nan])
    assert np.isfinite(found[0][3]).all()


@pytest.mark.parametrize(
    ("right", "wrong", "sanitizers", "report"),
    [
        ("t < draws", "t <= draws", "address", "heap-buffer-overflow"),
        ("= value;\n    __syncthreads();", "= value;", "thread", "data race"),
    ],
)
def test_the_sanitizers_see_a_fault(module, ops, right, wrong, sanitizers, report):
    module._kernel(ops, TABULATED.density, "float64")
    state.edit = lambda code: code.replace(right, wrong, 1)
    with pytest.raises(AssertionError, match=report):
        _sanitized(
            module, ops, TABULATED.density, [np.zeros((1, 1))], [np.zeros((1, 1, 5))], sanitizers
        )
