"""The NumPy backend's calls into its C extension, which is absent where it could not be built.

Each function is the kernel of the same name, for float32; or for float64, if it is `wide`.
The backend's workers share its rows.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from cbengine.extend import FLOOR, Backend, Density, Factors, Formula, Host, Weighing, WeightSums

from ._spelling import spelt

try:
    from . import _fused
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

# BLAS copies both operands first, which pays only with more coefficients than this.
_MOST_FACTORS = 16
# Fewer values than this are not worth waking a thread for.
_LEAST_SHARE = 2**17
# So many candidates share each reading of the columns, or more if there are many columns.
_LEAST_WAITING = 12
# Each row that is transposed at once keeps a page of memory in use.
_MOST_TRANSPOSED = 128
_WIDE_NODES = 24


def _share(
    ops: Backend, work: Callable[[slice], None], rows: int, values: int, least: int = 1
) -> None:
    """`work` on at least so many parts of the rows, which hold so many values in all.

    There are up to two parts for each worker, since rows may differ in cost.
    """
    parts = min(2 * ops.workers, values // _LEAST_SHARE) // ops.workers * ops.workers
    parts = min(rows, max(least, parts if ops.workers > 1 else 1))
    ends = [rows * k // parts for k in range(parts + 1)] if rows else []
    ops.map(work, list(itertools.starmap(slice, itertools.pairwise(ends))))


@functools.lru_cache(maxsize=256)
def _loop_of(density: Density | None) -> str | None:
    """The key of the density's loop, if one was built."""
    spelling = density and spelt(density)
    return spelling.key if spelling and _fused.has_density(spelling.key) else None


def _draws(weighing: Weighing) -> int:
    lead = weighing.terms[0]
    return int((lead.right if isinstance(lead, Factors) else lead).shape[-1])


def _contiguous(array: Any) -> Any:
    if isinstance(array, Factors):
        return tuple(map(np.ascontiguousarray, array))
    return None if array is None else np.ascontiguousarray(array)


def can_weigh(formula: Formula, weighing: Weighing) -> bool:
    has_loops = _loop_of(formula.density) and (not formula.statistic or _loop_of(formula.statistic))
    suits = weighing.outcomes[0].dtype == np.float32 and _draws(weighing) >= _fused.LANES
    return bool(
        has_loops and suits and not (formula.keeps_weights and weighing.columns is not None)
    )


def weigh(ops: Backend, formula: Formula, weighing: Weighing) -> WeightSums:
    lead = weighing.terms[0]
    if isinstance(lead, Factors) and len(lead.right) > _MOST_FACTORS:
        weighing = ops.multiplied(weighing)
    outcomes, terms, base, columns, index, wanted, others = weighing
    (rows, count), draws, width = outcomes[0].shape, _draws(weighing), 0
    # Ones stand in for whatever is skipped, and have a finite log.
    sums, products, weights = np.ones((7, rows, count), np.float32), None, None
    if columns is not None:
        width = len(columns) if index is None else index.shape[1]
        products = np.ones((rows, count, width), np.float32)
    if formula.keeps_weights:
        weights = np.empty((rows, count, draws), np.float32)
    arguments: tuple[Any, ...] = (
        *(str(_loop_of(formula.density)), _loop_of(formula.statistic)),
        *(
            formula.keeps_weights,
            FLOOR["float32"],
            np.array(outcomes),
            formula.statistic and np.array(others or outcomes),
            tuple(map(_contiguous, terms)),
        ),
        *map(_contiguous, (base, columns, index, wanted)),
    )

    def work(part: slice) -> None:
        waiting = min(max(_LEAST_WAITING, width // 16 * 4), _fused.MOST_WAITING) if width else 1
        waiting = min(waiting, (part.stop - part.start) * min(count, 4))
        scratch = np.empty((_fused.SCRATCH_ROWS + waiting, draws), np.float32)
        room = scratch[_fused.SCRATCH_ROWS :] if weights is None else weights.reshape(-1, draws)
        _fused.weigh(
            sums, products, room, scratch[: _fused.SCRATCH_ROWS], part.start, part.stop, *arguments
        )

    chosen = rows * count if wanted is None else int(np.count_nonzero(wanted))
    _share(ops, work, rows, chosen * draws * (1 + width // 16))
    peak, total, squares, top, bottom, power, scored = sums
    bottom, power = bottom if formula.finds_bottom else None, None if base is None else power
    scored = None if base is None and formula.statistic is None else scored
    return WeightSums(peak, total, squares, top, bottom, power, scored, products, weights)


def can_multiply(factors: Factors) -> bool:
    is_narrow = factors.right.dtype == np.float32 and len(factors.right) <= _MOST_FACTORS
    return bool(is_narrow or not factors.covariates.shape[1])


def multiply(ops: Backend, factors: Factors) -> Host:
    left, right, covariates, varying, group = factors
    out = np.empty((len(left), right.shape[1]), right.dtype)

    def work(at: slice) -> None:
        if right.dtype == np.float32 and len(right) <= _MOST_FACTORS:
            own = Factors(left[at], right, covariates[at], varying, group[at])
            _fused.multiply(out[at], _contiguous(own))
        else:
            np.matmul(left[at], right, out=out[at])

    _share(ops, work, len(out), out.size * (1 + len(right) // 8) // 2)
    return out


def extremes(ops: Backend, values: Host) -> Host:
    ends = np.empty((len(values), 2), np.float32)
    _share(ops, lambda at: _fused.extremes(ends[at], values[at]), len(values), values.size // 8)
    return ends


def standardise(ops: Backend, values: Host, centre: Host, unit: Host) -> Host:
    rows = max(len(values), len(centre), len(unit))
    out = np.empty((rows, values.shape[1]), np.float32)
    values = values if len(values) == rows else np.broadcast_to(values, out.shape)
    centres, factors = np.empty((2, rows))
    centres[:], factors[:] = centre[:, 0], 1 / unit[:, 0].astype(np.float64)

    def work(at: slice) -> None:
        _fused.standardise(out[at], values[at], centres[at], factors[at])

    _share(ops, work, rows, out.size, least=-(-rows // _MOST_TRANSPOSED))
    return out


def fills_vectors(values: Host) -> bool:
    return bool(values.dtype == np.float32 and values.shape[-1] >= _fused.LANES)


def log_softmax_at(ops: Backend, deviations: Host, centres: Host, labels: Host) -> Host:
    out = np.empty((*labels.shape, deviations.shape[2]), np.float32)
    centres = np.broadcast_to(centres, deviations.shape[:2])
    arrays = [_contiguous(each) for each in (deviations, centres, labels.astype(np.int64))]

    def work(at: slice) -> None:
        _fused.log_softmax_at(out[at], *(each[at] for each in arrays))

    _share(ops, work, len(out), deviations.size)
    return out


def exponentiate_wide(ops: Backend, logs: Host, floor: float) -> tuple[Host, ...]:
    sums = np.empty((len(logs), 3))
    _share(
        ops, lambda at: _fused.exponentiate_wide(logs[at], sums[at], floor), len(logs), logs.size
    )
    return logs, *sums.T


@functools.cache
def _gauss_legendre() -> Host:
    nodes, weights = np.polynomial.legendre.leggauss(_WIDE_NODES)
    return np.stack([nodes + 1, weights]) / 2


def log_incomplete_beta_wide(ops: Backend, *arguments: Host) -> Host:
    arrays = np.broadcast_arrays(*map(np.atleast_2d, arguments))
    out = np.empty(arrays[0].shape)

    def work(at: slice) -> None:
        table = np.array([each[at] for each in arrays]).reshape(len(arrays), -1)
        _fused.log_incomplete_beta_wide(out[at].reshape(-1), table, _gauss_legendre())

    # Each part's arguments are copied side by side, so parts are kept small.
    _share(ops, work, len(out), 16 * out.size, least=-(-8 * out.size // _LEAST_SHARE))
    return out.reshape(np.broadcast_shapes(*(each.shape for each in arguments)))
