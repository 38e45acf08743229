"""CuPy on a CUDA device, with one fused kernel from a density's terms to the weights."""

import functools
import os
import types
from contextlib import AbstractContextManager
from typing import Any

import array_api_compat.cupy
import cupy
import cupyx.scipy.special
import numpy as np

from cbengine import CBEngineError, UnavailableError
from cbengine.extend import (
    FLOOR,
    Array,
    Backend,
    Density,
    Formula,
    Weighing,
    WeightSums,
    runtime_of,
    to_numpy,
)

from . import _cuda_source, _dlpack
from ._spelling import spelt


def _clip(x: Array, /, min: float | None = None, max: float | None = None) -> Array:
    """array-api-compat's `clip` indexes by a mask, which waits for the device."""
    x = x if min is None else cupy.maximum(x, x.dtype.type(min))
    return x if max is None else cupy.minimum(x, x.dtype.type(max))


class CuPyBackend(Backend):
    name = "cupy"
    xp = types.SimpleNamespace(**{**vars(array_api_compat.cupy), "clip": _clip})
    accelerated = True
    tile = 2**26
    pass_tile = 2**28
    bundle = 1024

    def __init__(self, device: str | None = None) -> None:
        index = (device or "").removeprefix("cuda").removeprefix(":")
        try:
            count = cupy.cuda.runtime.getDeviceCount()
            self.device = cupy.cuda.Device(int(index) if index else None)
            if not 0 <= self.device.id < count:
                raise ValueError(f"there are {count}")
        except (RuntimeError, ValueError) as error:
            raise UnavailableError(
                f"CuPy has no CUDA device {device or 'cuda:0'!r} ({error}). Check the driver with "
                "nvidia-smi and install CuPy with: pip install 'cbengine[cupy]' (for a CUDA 12 "
                "driver, 'cbengine[cupy-cuda12]'); or choose 'numpy'."
            ) from error
        # "cupy" means the device that is current now, which a pickle or a cache must remember.
        super().__init__(f"cuda:{self.device.id}")

    @classmethod
    def device_of(cls, array: Array) -> str | None:
        return f"cuda:{array.device.id}"

    def asarray(self, array: Array, dtype: str | None = None) -> Array:
        with self.scope():
            if runtime_of(array) != "cupy":
                shared = _dlpack.exported(array)
                array = to_numpy(array) if shared is None else cupy.from_dlpack(shared)
            return cupy.asarray(array, dtype, order="C")

    def scope(self) -> AbstractContextManager[Any]:
        # A new object each time: a Device keeps the stack of devices to return to.
        scope: AbstractContextManager[Any] = cupy.cuda.Device(self.device.id)
        return scope

    def synchronize(self) -> None:
        self.device.synchronize()

    def free_memory(self) -> int | None:
        with self.scope():
            pool = cupy.get_default_memory_pool()
            free, limit = self.device.mem_info[0] + pool.free_bytes(), pool.get_limit()
            return int(min(free, limit - pool.used_bytes()) if limit else free)

    def inner(self, left: Array, right: Array) -> Array:
        if left.dtype == cupy.float32 and os.environ.get("CUPY_TF32", "0") != "0":
            # The setting is global and the user's, so step around it instead of changing it.
            return (left.astype(cupy.float64) @ right.astype(cupy.float64).T).astype(cupy.float32)
        return left @ right.T

    def gammaln(self, array: Array) -> Array:
        return cupyx.scipy.special.gammaln(array)

    def weigh(self, formula: Formula, weighing: Weighing) -> WeightSums:
        is_plain = formula.statistic is None and weighing.base_log_weights is None
        dtype = self.float_type_of(weighing.outcomes[0])
        kernel = _kernel(self, formula.density, dtype) if is_plain else None
        if kernel is None:
            return super().weigh(formula, weighing)
        sums = _launch(kernel, self.multiplied(weighing), FLOOR[dtype])
        return self.with_products(sums._replace(weights=None), sums.weights, formula, weighing)


def _launch(kernel: Any, weighing: Weighing, floor: float) -> WeightSums:
    """Queue the kernel on the current stream. The arguments are those of _weigh.cu, in order."""
    (rows, count), lead = weighing.outcomes[0].shape, weighing.terms[0]
    shape, dtype = (rows, count, lead.shape[2]), lead.dtype
    arguments: list[Any] = []
    for array in (*(values[:, :, None] for values in weighing.outcomes), *weighing.terms):
        view = cupy.broadcast_to(array, shape)
        arguments += [view, *(np.int64(stride // view.itemsize) for stride in view.strides)]
    weights, sums = cupy.empty(shape, dtype), cupy.empty((4, rows, count), dtype)
    if rows * count:
        sizes = np.int64(rows), np.int64(count), np.int64(shape[2]), dtype.type(floor)
        kernel((rows * count,), (_cuda_source.THREADS,), (*arguments, *sizes, weights, sums))
    return WeightSums(sums[0], sums[1], sums[2], sums[0], sums[3], weights=weights)


@functools.lru_cache(maxsize=256)
def _kernel(ops: CuPyBackend, density: Density, dtype: str) -> Any:
    """The density's kernel, once it has matched the array path on this device; or None."""
    spelling = spelt(density)
    if spelling is None or spelling.has_series:
        return None
    code = _cuda_source.source(spelling, dtype)
    kernel = cupy.RawKernel(code, _cuda_source.ENTRY, options=_cuda_source.OPTIONS)
    arrays = _probe(spelling.outcomes, spelling.terms)
    probe = Weighing(*(tuple(ops.asarray(each, dtype) for each in part) for part in arrays))
    fused = _launch(kernel, probe, FLOOR[dtype])
    plain = Backend.weigh(ops, Formula(density, keeps_weights=True, finds_bottom=True), probe)
    tolerance = 1e-10 if dtype == "float64" else 1e-4
    for name in ("weights", "peak", "total", "squares", "bottom"):
        found, expected = (ops.to_numpy(getattr(sums, name)) for sums in (fused, plain))
        slack = 0 if name == "weights" else tolerance
        wrong = ~np.isclose(found, expected, 10 * tolerance, slack, equal_nan=True)
        if wrong.any():
            raise CBEngineError(
                f"On {ops}, the CUDA kernel for {density.__qualname__} in {dtype} gives the {name} "
                f"{found[wrong][:3]} where CuPy's own operations give {expected[wrong][:3]}. "
                "Choose 'torch:cuda' or 'jax:gpu', and report this with `cbengine doctor`'s output."
            )
    return kernel


def _probe(outcomes: int, terms: int) -> tuple[list[Array], list[Array]]:
    """Outcomes and terms that suit every density: of each layout, and with a NaN."""
    rng, rows, count, draws = np.random.default_rng(0), 3, 2, 2 * _cuda_source.THREADS + 37
    layouts = [(rows, 1, draws), (1, 1, draws), (rows, count, draws), (rows, 1, 1)]
    values = [rng.uniform(0.5, 1.0, layouts[i % len(layouts)]) for i in range(terms)]
    values[0][-1, 0, 300] = np.nan
    return list(rng.uniform(0.1, 0.9, (outcomes, rows, count))), values
