"""JAX: few compilations, use inside a caller's transformations, CUDA lowering, no global change."""

import contextlib
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cbengine.backends._spelling import spelt

import cbengine as cb
from cbengine._likelihood import families
from cbengine.extend import Formula, Weighing
from tests import oracle
from tests.backends import cases, runtimes


@contextlib.contextmanager
def traces():
    """The functions that JAX traces inside the block, single operations included."""
    found = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_trace_duration"):
            found.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def predict(n, m, groups=0):
    draws, X, y, X_new, y_new = cases.regression(n, m)
    old, new = (np.arange(rows) ** 2 // 3 % groups if groups else None for rows in (n, m))
    predictor = cb.conformalize(draws, cases.NORMAL, X, y, groups=old, backend="jax:cpu")
    predictor.predict(X_new, alpha=0.4, groups=new)
    predictor.p_values(X_new, y_new, groups=new)


def test_the_listener_hears_a_trace():
    with traces() as found:
        jax.jit(lambda x: x)(0)
    assert found


def test_other_row_counts_and_group_sizes_do_not_recompile():
    predict(29, 6), predict(29, 6, groups=2)
    with traces() as found:
        for n, m, groups in ((25, 5, 0), (32, 7, 0), (27, 5, 2), (31, 7, 3), (22, 6, 2)):
            predict(n, m, groups)
    assert found == []


def test_every_name_of_a_device_shares_its_compiled_steps():
    cases.assert_right("jax:cpu")
    with traces() as found:
        cases.assert_right("jax:cpu:0")
    assert found == []


def test_compiled_functions_stay_bounded():
    draws, X, y, X_new, y_new = cases.regression()

    def fresh():
        # A new function and a new backend each time, as in a caller's loop.
        likelihood = cb.custom(lambda draws, X, y: cases.loglik(draws, X, y))
        cb.conformalize(draws, likelihood, X, y, backend="jax:cpu").p_values(X_new, y_new)

    fresh()
    arrays = len(jax.live_arrays())
    with traces() as found:
        for _ in range(10):
            fresh()
    assert found == []
    assert len(jax.live_arrays()) <= arrays


def test_inside_jit_and_vmap():
    old, new = (each.astype(np.float32) for each in cases.logliks())
    new[:, :3], new[:, 3] = old[:, :3], -np.inf
    p = jax.jit(cb.p_values)(old, new)
    oracle.assert_p_values(p, old, new)
    np.testing.assert_array_equal(p, cb.p_values(old, new).astype(np.float32))

    # The last of these underflows in float32, and so takes the exact branch.
    half = np.arange(cases.T)[:, None] < cases.T // 2
    olds = np.stack([old, old - 50, old + 200 * half]).astype(np.float32)
    news = np.stack([new, new - 50, np.where(half, -np.inf, new)])
    for ranks, *given in zip(jax.jit(jax.vmap(cb.ranks))(olds, news), olds, news, strict=True):
        oracle.assert_p_values(np.asarray(ranks) / 30, *given)


def test_over_candidates_with_constant_training_rows_and_a_nan():
    old, new = cases.logliks()
    broken = jnp.asarray(new).at[5, 0].set(jnp.nan)
    p = np.asarray(jax.jit(jax.vmap(lambda own: cb.p_values(old, own), in_axes=1))(broken))
    assert np.isnan(p[0])
    oracle.assert_p_values(p[1:], old, new[:, 1:])


def lowered_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    return products


def test_ranks_lower_for_cuda_at_the_highest_precision():
    with jax.default_matmul_precision("tensorfloat32"):
        assert lowered_for_cuda(cb.ranks, *map(jnp.asarray, cases.logliks()))


def test_every_step_of_the_engine_lowers_for_cuda_at_the_highest_precision():
    steps = {}

    class Lowering(type(runtimes.make("jax"))):
        """Takes the path for GPUs, with each step lowered for CUDA but run by NumPy."""

        def compile(self, step, *static):
            def run(*arrays):
                key = step.__name__, static, jax.tree.structure(arrays)
                if key not in steps:
                    steps[key] = lowered_for_cuda(lambda *a: step(self, *static, *a), *arrays)
                return step(runtimes.make("numpy"), *static, *jax.tree.map(np.array, arrays))

            return run

    ops = Lowering()
    draws, X, y, X_new, y_new = cases.regression(n=60)
    weighted = cb.Trace(draws, log_weights=draws["a"])
    predictor = cb.conformalize(weighted, cases.NORMAL, X, y, weights=np.ones(60), backend=ops)
    predictor.predict(X_new, weights=np.ones(6))
    predictor = cb.conformalize(draws, cases.NORMAL, X, y, backend=ops)
    predictor.predict(X_new, grid=np.linspace(-9, 9, 8))
    predictor.p_values(X, y)
    predictor.log_likelihood(X_new, y_new)
    with_products = {key[0] for key, products in steps.items() if products}
    assert with_products >= {"interval_step", "listed_step", "_products"}


@pytest.mark.parametrize("name", families.FAMILIES)
def test_every_density_lowers_for_cuda(name):
    ops, density = runtimes.make("jax"), families.FAMILIES[name].density
    outcomes, terms, *_ = spelt(density)
    arrays = Weighing(
        (jnp.ones((8, 2)),) * outcomes, (jnp.ones((8, 1, 9)),) * terms, None, jnp.ones((3, 9))
    )
    assert lowered_for_cuda(lambda arrays: ops.weigh(Formula(density), arrays), arrays)


def test_the_path_for_gpus_makes_no_implicit_transfer_in_the_tile_loop():
    class Guarded(type(runtimes.make("jax"))):
        def map(self, work, tiles):
            loops.append(len(tiles))
            with jax.transfer_guard("disallow"):
                return super().map(work, tiles)

    loops, ops = [], Guarded()
    ops.accelerated, ops.tile = True, 8 * cases.T
    cases.assert_right(ops).predict(cases.regression()[3])
    assert max(loops) > 1


def test_no_setting_is_changed_and_the_user_s_do_no_harm():
    before = dict(jax.config.values)
    old, new = cases.logliks()
    new[:, 0] = -np.inf
    with jax.debug_nans(True), jax.debug_infs(True):
        p = cb.p_values(old, new, backend="jax:cpu")
    oracle.assert_p_values(p, old, new)
    cases.assert_right("jax", dtype="float64")
    assert jax.config.values == before
    assert jnp.zeros(1).dtype == jnp.float32


def test_an_array_that_a_float32_jit_has_captured_keeps_its_digits():
    ops, values = runtimes.make("jax"), np.full(3, 1 + 1e-12)
    captured = jax.jit(lambda x: x + values)
    captured(0.0)
    with ops.scope():
        np.testing.assert_array_equal(ops.asarray(values, "float64"), values)


def test_tiles_inside_a_trace_share_one_step():
    def work(tile):
        traces.append(tile[0].shape)
        return (values[tile[0]] * tile[1][0],)

    traces, values, ops = [], jnp.arange(20.0), runtimes.make("jax")
    tiles = [(np.arange(start, min(start + 8, 20)), (np.ones(1), None)) for start in (0, 8, 16)]
    results = ops.traced_loop(work, tiles)
    np.testing.assert_array_equal(np.concatenate([each for (each,) in results]), values)
    assert traces == [(8,)]
