"""Ranks and p-values straight from log-likelihood arrays: the compute layer for other tools."""

import functools
import math
from typing import Any

import array_api_compat
import numpy as np

from .._base.arrays import (
    Array,
    Host,
    as_floats,
    beside,
    first,
    is_foreign,
    is_stored,
    like,
    numbered,
    on_device,
    position,
    spell,
    to_numpy,
)
from .._base.errors import InputError
from .._engine import dense_formula
from .._engine.engine import Engine
from .._engine.scores import STRICT_TIE, TIE
from .._engine.strata import Strata
from .._engine.weights import Candidates, ImportanceWeights
from .._inputs.rows import Rows, read
from .._likelihood.evaluated import BoundLogDensity
from .._likelihood.support import REAL
from .._runtime.backend import Backend
from .._runtime.config import choose_backend, setting
from .._runtime.context import ExecutionContext


def ranks(
    loglik: Array,
    loglik_new: Array,
    *,
    backend: str | Backend | None = None,
    memory: int | str | None = None,
    dtype: str | None = None,
) -> Array:
    """The add-one-in rank of each candidate among n training rows, from 1 to n + 1.

    Args:
        loglik: (T, n) log f(y_i | x_i, θ_t). It may be memory-mapped or chunked.
        loglik_new: (T, ...) the same for candidates.
        backend, memory, dtype: As for `conformalize`.

    Returns:
        Integers of shape (...), as the kind of array that `loglik_new` is, on its device. Inside
        `jax.jit` or `vmap`, where no error can be raised, a NaN gives the rank 0.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> loglik = np.tile([-1.0, -2.0, -3.0], (10, 1))  # 10 draws, 3 training rows
        >>> loglik_new = np.tile([-0.5, -2.5, -9.0], (10, 1))
        >>> cb.ranks(loglik, loglik_new).tolist()
        [4, 2, 1]
    """
    found, _, model = _ranks(loglik, loglik_new, backend, memory, dtype)
    return like(found, model) if isinstance(found, np.ndarray) else found


def p_values(
    loglik: Array,
    loglik_new: Array,
    *,
    backend: str | Backend | None = None,
    memory: int | str | None = None,
    dtype: str | None = None,
) -> Array:
    """`ranks` / (n + 1). A candidate is in the set at level α if its p-value is above α.

    Args:
        loglik, loglik_new, backend, memory, dtype: As for `ranks`.

    Returns:
        Floats in the shape and kind of array that `ranks` returns.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> loglik = np.tile([-1.0, -2.0, -3.0], (10, 1))  # 10 draws, 3 training rows
        >>> loglik_new = np.tile([-0.5, -2.5, -9.0], (10, 1))
        >>> cb.p_values(loglik, loglik_new).tolist()
        [1.0, 0.5, 0.25]
    """
    found, rows, model = _ranks(loglik, loglik_new, backend, memory, dtype)
    if isinstance(found, np.ndarray):
        return like(np.asarray(found / (rows + 1)), model)
    # A table, since a compiler may turn a division into a product that rounds the other way.
    xp = array_api_compat.array_namespace(found)
    return xp.asarray(np.append(np.nan, np.arange(1, rows + 2) / (rows + 1)))[found]


def _ranks(loglik: Any, new: Any, backend: Any, memory: Any, dtype: Any) -> tuple[Array, int, Any]:
    """The ranks, n, and the array whose kind the result takes."""
    loglik, new = _as_array(loglik, "loglik"), _as_array(new, "loglik_new")
    draws, rows = _sizes(tuple(loglik.shape), tuple(new.shape))
    ops, strict_ties = choose_backend(backend, [new, loglik]), setting("dtype", dtype) == "float64"
    shape, model = tuple(new.shape[1:]), new if is_foreign(new) else loglik
    if ops.is_traced(loglik) or ops.is_traced(new):
        kind = ops.xp.result_type(ops.xp.asarray(loglik), ops.xp.asarray(new), ops.xp.float32)
        tie = STRICT_TIE if strict_ties and kind == ops.xp.float64 else TIE
        flat = ops.xp.reshape(ops.xp.asarray(new, dtype=kind), (draws, math.prod(shape)))
        found = dense_formula.ranks(ops, ops.xp.asarray(loglik, dtype=kind), flat, tie)
        return ops.xp.reshape(found, shape), rows, model

    context = ExecutionContext(ops, draws, setting("memory", memory), strict_ties)
    # The rows hold only their numbers, since the arrays have them along their later axes.
    columns = functools.partial(_columns, {"loglik": loglik, "loglik_new": new})
    likelihood, zeros = BoundLogDensity(context, REAL, columns), np.zeros(rows, np.int64)
    training = Rows(np.empty((rows, 0)), "loglik", numbered(rows, "loglik", "columns"))
    strata, weights = Strata(zeros, 1, None), ImportanceWeights(context)
    engine = Engine(likelihood, weights, training, zeros, strata, "fast", strict_ties)
    ranker = engine.adopt(engine.summarise()).ranker
    index = numbered(math.prod(shape), "loglik_new", "candidates")
    candidates = Rows(np.empty((len(index), 0)), "loglik_new", index)

    def work(part: slice) -> Host:
        row = np.arange(part.stop - part.start)
        batch = Candidates(likelihood.block(candidates.take(part)), row, np.zeros(len(row)))
        return ranker.masses(batch, np.zeros_like(row))[1]

    counts = context.in_parts(len(candidates), lambda: context.pairs() // 8, work)
    return (1 + np.concatenate([[], *counts]).astype(np.int64)).reshape(shape), rows, model


def _as_array(values: Any, name: str) -> Array:
    if is_foreign(values) or is_stored(values):
        return values.detach() if hasattr(values, "detach") else values
    single = isinstance(values, np.ndarray) and values.dtype == np.float32
    return to_numpy(values) if single else as_floats(values, name)


def _sizes(old: tuple[int, ...], new: tuple[int, ...]) -> tuple[int, int]:
    if len(old) != 2:
        raise InputError(f"loglik has shape {old}. Give (T, n), with all chains on the first axis.")
    if new[:1] != old[:1]:
        raise InputError(
            f"loglik_new has shape {new}, but loglik has shape {old}. "
            "Put the same draws on the first axis of both."
        )
    if old[0] < 2:
        raise InputError(f"loglik has shape {old}, which is fewer than 2 draws. Give thousands.")
    if old[1] == 0:
        raise InputError(
            f"loglik has shape {old}, which is no rows. Give the training rows' columns."
        )
    return old[0], old[1]


def _columns(arrays: dict[str, Array], rows: Rows, _: Host) -> Array:
    """(T, B): some columns of a (T, ...) array, counted along its flattened other axes."""
    array, index = arrays[rows.name], rows.index
    shape = tuple(array.shape[1:])
    if not on_device(array):
        array = array if is_stored(array) and shape else to_numpy(array)
    if is_stored(array) and shape:
        outer, inner = np.divmod(index, math.prod(shape[1:]))
        slabs, outer = np.unique(outer, return_inverse=True)
        values = read(array, slabs, axis=1).reshape(array.shape[0], len(slabs), -1)[:, outer, inner]
    elif isinstance(array, np.ndarray):
        key: Any = np.unravel_index(index, shape or 1)
        values = (array if shape else array[:, None])[:, *key]
    else:
        xp = array_api_compat.array_namespace(array)
        with beside(array):
            values = xp.take(xp.reshape(array, (array.shape[0], -1)), like(index, array), axis=1)
    with beside(values):
        finite = bool(values.max() < math.inf)
    if not finite:
        host = to_numpy(values)
        draw, column = first(~(host < math.inf))
        at = (draw, *map(int, np.unravel_index(index[column], shape) if shape else ()))
        raise InputError(
            f"{position(rows.name, at)} is {spell(host[draw, column])}. "
            "Drop the draws that failed, and give -inf where an outcome is impossible."
        )
    return values
