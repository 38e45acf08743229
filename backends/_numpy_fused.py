"""The NumPy backend's calls into its C extension, which is absent where it could not be built."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cbengine._arrays import Host
from cbengine._backend import Backend
from cbengine._engine import kernels
from cbengine._engine.kernels import Factors
from cbengine._likelihood import families

try:
    from . import _fused
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

_FLOOR = np.array([kernels.FLOOR["float32"]], np.float32)
# BLAS copies both operands first, which pays only past these sizes.
_MOST_FACTORS, _MOST_ROWS, _MOST_COLUMNS = 16, 32, 96


def compiled(ops: Backend, step: Any, static: Any, plain: Callable[..., Any]) -> Callable[..., Any]:
    """The fused form of a step, or `plain` if it has none."""
    if step in (kernels.weigh, kernels.measure) and static[:2] == (families.normal, "float32"):
        return functools.partial(_normal, ops, plain, step is kernels.weigh, static[2])
    if step is kernels.multiply:
        return functools.partial(_multiply, ops, plain)
    return functools.partial(_extremes, ops, plain) if step is kernels.extremes else plain


def _single(array: Host) -> bool:
    return array.dtype == np.float32 and array.flags.c_contiguous


def exponentiate(logs: Host, floor: float) -> tuple[Host, ...]:
    """`Backend.exponentiate`, in place, for C-contiguous float32."""
    sums = np.empty((len(logs), 4), np.float32)
    _fused.exponentiate(logs, sums, np.array([floor], np.float32))
    return logs, *sums.T[:3]


def inner(left: Host, right: Host, *windows: Host) -> Host | None:
    """`Backend.inner` or `inner_within`, or None where BLAS is the better."""
    small = windows or len(left) <= _MOST_ROWS or len(right) <= _MOST_COLUMNS
    if not (small and _single(left) and _single(right)):
        return None
    out = np.empty((len(left), len(right)), np.float32)
    _fused.inner(out, left, right, *windows)
    return out


def _normal(
    ops: Backend,
    plain: Callable[..., Any],
    keep: bool,
    lowest: bool,
    index: Host,
    y: Host,
    terms: Sequence[Any],
) -> Any:
    loc, factor, constant = terms
    factored = isinstance(loc, Factors)
    draws = (loc.right if factored else loc).shape[1]
    if factor.shape[1] != draws or constant.shape[1] != draws:
        return plain(index, y, terms)
    if factored and len(loc.right) > _MOST_FACTORS:
        weights = kernels.rows_of(ops, loc, index)
        loc, weights = (weights, np.arange(len(y))), weights if keep else weights[:0]
    else:
        loc, weights = loc if factored else (loc, index), np.empty((len(y) * keep, draws), "f4")
    sums = np.empty((len(y), 3 + lowest), np.float32)
    _fused.normal(weights, sums, _FLOOR, y, index, factor, constant, *loc)
    return (weights, sums) if keep else sums


def _shares(ops: Backend, rows: int, draws: int) -> list[slice]:
    step = max(ops.tile // draws, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]


def _multiply(ops: Backend, plain: Callable[..., Any], factors: Factors) -> Any:
    left, right, extra, varying, group = factors
    if right.dtype != np.float32 or len(right) > _MOST_FACTORS:
        return plain(factors)
    out = np.empty((len(left), right.shape[1]), np.float32)

    def work(at: slice) -> None:
        _fused.multiply(out[at], left[at], right, extra[at], varying, group[at])

    ops.map(work, _shares(ops, *out.shape))
    return out


def _extremes(ops: Backend, plain: Callable[..., Any], values: Host) -> Any:
    if not _single(values):
        return plain(values)
    ends = np.empty((len(values), 2), np.float32)
    ops.map(lambda at: _fused.extremes(ends[at], values[at]), _shares(ops, *values.shape))
    return ends.T
