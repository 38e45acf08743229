"""The NumPy backend's calls into its C extension, which is absent where it could not be built."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cbengine._arrays import Host
from cbengine._backend import Backend
from cbengine._engine import kernels
from cbengine._engine.kernels import Factors
from cbengine._engine.tiles import LEAST_SHARE
from cbengine._likelihood import families

try:
    from . import _fused
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

_FLOOR = np.array([kernels.FLOOR["float32"]], np.float32)
_EXTRAS = {name: np.array([code]) for code, name in enumerate([None, "least", "roots", "lift"])}
# BLAS copies both operands first, which pays only past these sizes.
_MOST_FACTORS, _MOST_ROWS, _MOST_COLUMNS = 16, 32, 96


def compiled(ops: Backend, step: Any, static: Any, plain: Callable[..., Any]) -> Callable[..., Any]:
    """The fused form of a step, or `plain` if it has none."""
    if step in _NORMAL and static[:2] == (families.normal, "float32"):
        return functools.partial(_unless_narrow, plain, _NORMAL[step], (ops, *static[2:]))
    if step is kernels.multiply:
        return functools.partial(_multiply, ops, plain)
    return functools.partial(_extremes, ops, plain) if step is kernels.extremes else plain


def _single(array: Host) -> bool:
    return array.dtype == np.float32 and array.flags.c_contiguous


def exponentiate(logs: Host, floor: float, dtype: str) -> tuple[Host, ...]:
    """`Backend.exponentiate`, for C-contiguous logs."""
    if logs.dtype == dtype == "float32":
        sums = np.empty((len(logs), 3), np.float32)
        _fused.exponentiate(logs, sums, np.array([floor], np.float32))
        return logs, *sums.T
    logs, wide = logs.astype(np.float64, copy=False), np.empty((len(logs), 3))
    weights = logs if dtype == "float64" else np.empty(logs.shape, np.float32)
    _fused.exponentiate_wide(weights, wide, np.array([floor]), logs)
    return weights, *wide.T


def inner(left: Host, right: Host) -> Host | None:
    """`Backend.inner`, or None where BLAS is the better."""
    small = len(left) <= _MOST_ROWS or len(right) <= _MOST_COLUMNS
    if not (small and _single(left) and _single(right)):
        return None
    out = np.empty((len(left), len(right)), np.float32)
    _fused.inner(out, left, right)
    return out


def inner_within(left: Host, right: Host, windows: Host) -> Host:
    """`Backend.inner_within`, for float32."""
    out = np.empty(np.add.reduce(windows[:, 1] - windows[:, 0]), np.float32)
    _fused.inner(out, left, right, windows)
    return out


def _unless_narrow(
    plain: Callable[..., Any], fused: Callable[..., Any], static: tuple[Any, ...], *arrays: Any
) -> Any:
    """The C loop needs a scale for each draw, and not one for all."""
    _, factor, constant = arrays[-1]
    return plain(*arrays) if 1 in (factor.shape[1], constant.shape[1]) else fused(*static, *arrays)


def _weigh_into(
    ops: Backend, extra: kernels.Extra, out: Host, index: Host, y: Host, terms: Sequence[Any]
) -> Host:
    loc, factor, constant = terms
    if not isinstance(loc, Factors):
        loc = loc, index
    elif len(loc.right) > _MOST_FACTORS:
        loc = kernels.rows_of(ops, loc, index), np.arange(len(y))
    sums = np.empty((len(y), 4 if extra else 3), np.float32)
    _fused.normal(out, sums, _FLOOR, _EXTRAS[extra], y, index, factor, constant, *loc)
    return sums


def _weigh(ops: Backend, extra: kernels.Extra, index: Host, y: Host, terms: Sequence[Any]) -> Any:
    weights = np.empty((len(y), terms[1].shape[1]), np.float32)
    return weights, _weigh_into(ops, extra, weights, index, y, terms)


def _measure(
    ops: Backend, extra: kernels.Extra, index: Host, y: Host, terms: Sequence[Any]
) -> Host:
    return _weigh_into(ops, extra, np.empty((0, terms[1].shape[1]), np.float32), index, y, terms)


_NORMAL: dict[Any, Callable[..., Any]] = {
    kernels.weigh: _weigh,
    kernels.measure: _measure,
    kernels.weigh_into: _weigh_into,
}


def _shares(ops: Backend, rows: int, draws: int) -> list[slice]:
    step = max(min(ops.tile // draws, -(-rows // ops.workers)), LEAST_SHARE // draws, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]


def _multiply(ops: Backend, plain: Callable[..., Any], factors: Factors) -> Any:
    left, right, extra, varying, group = factors
    narrow = right.dtype == np.float32 and len(right) <= _MOST_FACTORS
    if len(varying) and not narrow:
        return plain(factors)
    out = np.empty((len(left), right.shape[1]), right.dtype)

    def work(at: slice) -> None:
        if narrow:
            _fused.multiply(out[at], left[at], right, extra[at], varying, group[at])
        else:
            np.matmul(left[at], right, out=out[at])

    ops.map(work, _shares(ops, *out.shape))
    return out


def _extremes(ops: Backend, plain: Callable[..., Any], values: Host) -> Any:
    if not _single(values):
        return plain(values)
    ends = np.empty((len(values), 2), np.float32)
    ops.map(lambda at: _fused.extremes(ends[at], values[at]), _shares(ops, *values.shape))
    return ends.T
