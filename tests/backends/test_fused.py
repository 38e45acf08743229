"""The C extension's loops at every remainder of their blocks, and the backend without them."""

import numpy as np
import pytest
from cbengine.backends import _numpy_fused
from scipy import stats

from cbengine._engine import kernels
from cbengine._likelihood import families
from tests import problems
from tests.backends import runtimes

NumPyBackend = type(runtimes.make("numpy"))
OPS = NumPyBackend()
DRAWS = [2, 7, 24, 33, 1024, 1071, 2093]

needs_extension = pytest.mark.skipif(not _numpy_fused.AVAILABLE, reason="it was not built")


class Unfused(NumPyBackend):
    fused = False


def single(rng, *shape):
    return rng.normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("ops", [OPS, Unfused()], ids=["fused", "unfused"])
@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize(
    ("given", "wanted", "tolerance"),
    [("float32", "float32", 4e-6), ("float64", "float32", 4e-6), ("float64", "float64", 1e-13)],
)
def test_exponentiate(ops, draws, given, wanted, tolerance):
    floor = kernels.FLOOR[wanted]
    logs = np.random.default_rng(draws).uniform(1.2 * floor, 3, (5, draws)).astype(given)
    logs[1, -1], logs[2], logs[3, -1], logs[4, 0] = 9, -np.inf, np.nan, -np.inf
    peak = logs.max(axis=1).astype(float)
    expected = np.exp(np.maximum(logs - np.where(peak == -np.inf, 0, peak)[:, None], floor))
    with ops.scope():
        weights, *sums = ops.exponentiate(logs.copy(), floor, wanted)
    rows = [0, 1, 2, 4]
    assert weights.dtype == wanted
    np.testing.assert_array_equal(sums[0], peak)
    np.testing.assert_allclose(weights[rows], expected[rows], rtol=tolerance)
    for found, power in zip(sums[1:], (1, 2), strict=True):
        np.testing.assert_allclose(found[rows], (expected[rows] ** power).sum(1), 2 * tolerance)


@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize(("shared", "varying"), [(3, 0), (0, 2), (2, 1), (20, 0), (20, 1)])
@pytest.mark.parametrize("scales", [1, 6])
def test_a_normal_from_factors_and_from_a_table(draws, shared, varying, scales):
    rng = np.random.default_rng(draws)
    group = rng.integers(3, size=6)
    left, right = single(rng, 6, shared) / 4, single(rng, shared, draws)
    extra, table = single(rng, 6, varying) / 4, single(rng, varying, 3, draws)
    factors = kernels.Factors(left, right, extra, table, group)
    loc = left.astype(float) @ right + np.einsum("rj,jrt->rt", extra, table[:, group], dtype=float)
    whole = OPS.compile(kernels.multiply)(factors)
    np.testing.assert_allclose(whole, loc, atol=2e-6)
    np.testing.assert_array_equal(
        OPS.compile(kernels.extremes)(whole), [whole.min(1), whole.max(1)]
    )

    scale = np.exp(single(rng, scales, draws) / 10)
    index, y = rng.integers(6, size=11), single(rng, 11, 1)
    logs = stats.norm.logpdf(y, loc[index], scale[index % scales].astype(float))
    for first in (factors, whole):
        terms = first, *(each.astype(np.float32) for each in families.normal_terms(OPS, scale))
        assert_weighs(logs, index, y, terms)


def assert_weighs(logs, index, y, terms):
    w = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -40))
    fourth = {None: [], "least": [w.min(axis=1)], "roots": [np.sqrt(w).sum(axis=1)], "lift": []}
    for name, more in fourth.items():
        expected = np.transpose([logs.max(axis=1), w.sum(axis=1), (w * w).sum(axis=1), *more])
        static = families.normal, "float32", name
        weights, sums = OPS.compile(kernels.weigh, *static)(index, y, terms)
        if name == "lift":
            assert ((sums[:, 3] >= 0) & (sums[:, 3] <= 5)).all()
            weights = weights * np.exp(-sums[:, 3:])
        np.testing.assert_allclose(weights, w, rtol=3e-5, atol=1e-17)
        for found in (sums, OPS.compile(kernels.measure, *static)(index, y, terms)):
            np.testing.assert_allclose(found[:, : 3 + len(more)], expected, rtol=3e-5, atol=1e-17)


@pytest.mark.parametrize("height", [0.5, 4.9, 5.1, 60, 200, np.inf])
def test_a_peak_that_the_sample_of_draws_misses(height):
    """Each row has its peak at another draw, `height` above the rest."""
    logs = np.where(np.eye(1071, dtype=bool), 1, np.float32(1 - height))
    zero, index = np.zeros((1, 1071), np.float32), np.arange(1071)
    assert_weighs(logs.astype(float), index, zero.T.copy(), (zero, zero, logs))


@pytest.mark.parametrize("extra", [None, "least", "roots", "lift"])
def test_a_normal_keeps_a_nan_and_makes_none(extra):
    logs = np.where(np.eye(600, 599, dtype=bool), np.nan, np.float32(0))
    logs[-1] = -np.inf
    zero = np.zeros((1, 599), np.float32)
    tile = np.arange(600), np.zeros((600, 1), np.float32), (zero, zero, logs)
    static = families.normal, "float32"
    for sums in (
        OPS.compile(kernels.measure, *static, extra)(*tile),
        OPS.compile(kernels.weigh, *static, extra)(*tile)[1],
    ):
        np.testing.assert_array_equal(sums[:, 0], [np.nan] * 599 + [-np.inf])
        assert not np.isnan(sums[-1]).any()


@pytest.mark.parametrize("draws", DRAWS)
def test_extremes_keep_a_nan(draws):
    values = np.ones((3, draws), np.float32)
    values[0, 0], values[1, -1], values[2, -1] = np.nan, np.nan, -np.inf
    found = OPS.compile(kernels.extremes)(values)
    np.testing.assert_array_equal(found, [[np.nan, np.nan, -np.inf], [np.nan, np.nan, 1]])


@pytest.mark.parametrize("ops", [OPS, Unfused()], ids=["fused", "unfused"])
@pytest.mark.parametrize("draws", DRAWS)
def test_products(ops, draws):
    rng = np.random.default_rng(draws)
    left, right = np.abs(single(rng, 15, draws)), np.abs(single(rng, 53, draws))
    expected = left.astype(float) @ right.T
    for rows, columns in [(1, 1), (2, 2), (3, 3), (4, 49), (15, 53)]:
        found = ops.inner(left[:rows], right[:columns])
        np.testing.assert_allclose(found, expected[:rows, :columns], rtol=2e-6)
    windows = np.repeat([[0, 1], [1, 3], [1, 8], [52, 53], [0, 53]], [1, 2, 7, 3, 2], axis=0)
    within = np.concatenate([row[a:b] for row, (a, b) in zip(expected, windows, strict=True)])
    np.testing.assert_allclose(ops.inner_within(left, right, windows), within, rtol=2e-6)


@needs_extension
def test_arrays_that_do_not_fit_are_refused():
    fused, table, floor = _numpy_fused._fused, np.zeros((2, 8), np.float32), np.zeros(1, np.float32)
    sums, y, index = np.zeros((2, 3), np.float32), np.zeros(2, np.float32), np.arange(2)
    calls = [
        (fused.inner, np.zeros(3, np.float32), table, table),
        (fused.inner, np.zeros(4, np.float32), table, table.astype(float)),
        (fused.inner, np.zeros(4, np.float32), table, table, np.array([[0, 1], [0, 3]])),
        (fused.inner, np.zeros(1, np.float32), table, table, np.array([[0, 2], [2, 1]])),
        (fused.extremes, sums, table),
        (fused.extremes, sums),
        (fused.exponentiate, table[:, ::2], sums, floor),
        (fused.normal, table, sums, floor, index[:1], y, index + 1, table, table, table, index),
        (fused.normal, table, sums, floor, index[:1], y, index, table, table, table, index - 1),
        (fused.normal, table, sums, floor, index[1:], y, index, table, table, table, index),
        (fused.multiply, table, table[:, :0], table[:0], y[:, None], table[None], index + 1),
    ]
    for function, *arrays in calls:
        with pytest.raises(ValueError, match=r"do not match|contiguous"):
            function(*arrays)


@pytest.mark.parametrize("d", [3, 70])
def test_the_sets_without_the_extension(d):
    problem = problems.regression(n=199, d=d, m=30, draws=803)
    sets = problem.predictor(backend=Unfused()).predict(problem.X_new, alpha=0.2)
    for row in range(3):
        problems.assert_same_set(sets.intervals[row], problem.true_set(row, 40))
