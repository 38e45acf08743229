"""The NumPy backend's calls into its C extension, which is absent where it could not be built."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cbengine._arrays import Host
from cbengine._engine.kernels import FLOOR, Factors

try:
    from ._fused import weigh
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

_ONES = np.empty(0, np.float32)


def exponentiate(logs: Host, floor: float) -> tuple[Host, ...]:
    """`Backend.exponentiate`, in place, for C-contiguous float32."""
    sums = np.empty((len(logs), 3), np.float32)
    weigh(logs, sums, logs.shape[1], floor)
    return logs, *sums.T


def weigh_normal(
    plain: Callable[..., Any], lowest: bool, index: Host, y: Host, terms: Sequence[Any]
) -> Any:
    """`kernels.weigh` for the normal density. Terms of another layout go to `plain`."""
    loc, factor, constant = terms
    factored = isinstance(loc, Factors)
    draws = (loc.right if factored else loc).shape[1]
    if factor.shape[1] != draws or constant.shape[1] != draws:
        return plain(index, y, terms)
    index, add = (
        np.ascontiguousarray(index, np.int64),
        factored and (len(loc.right) > 0 or not len(loc.varying)),
    )
    weights = loc.left[index] @ loc.right if add else np.empty((len(y), draws), np.float32)
    if factored:
        parts, groups, _ = loc.varying.shape
        picks = loc.group[index, None] + groups * np.arange(parts, dtype=np.int64)
        location = loc.varying, picks, loc.extra[index]
    else:
        location = loc, index if len(loc) > 1 else np.zeros_like(index), _ONES
    sums = np.empty((len(y), 3 + lowest), np.float32)
    weigh(weights, sums, draws, FLOOR["float32"], y, index, factor, constant, *location, add)
    return weights, sums
