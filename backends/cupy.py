"""CuPy on a CUDA device."""

import os
from contextlib import AbstractContextManager
from typing import Any

import array_api_compat.cupy
import cupy
import cupyx.scipy.special

from cbengine._arrays import Array, on_device, runtime_of, to_numpy
from cbengine._backend import Backend
from cbengine._errors import UnavailableError


class CuPyBackend(Backend):
    name = "cupy"
    xp = array_api_compat.cupy
    accelerated = True
    tile = 2**26

    def __init__(self, device: str | None = None) -> None:
        index = (device or "").removeprefix("cuda").removeprefix(":")
        try:
            count = cupy.cuda.runtime.getDeviceCount()
            self.device = cupy.cuda.Device(int(index) if index else None)
            if not 0 <= self.device.id < count:
                raise ValueError(f"there are {count}")
        except (RuntimeError, ValueError) as error:
            raise UnavailableError(
                f"CuPy has no CUDA device {device or 0!r} ({error}). Check the driver with "
                "nvidia-smi and install CuPy with: pip install 'cbengine[cupy]'; or choose 'numpy'."
            ) from error
        super().__init__(device)

    @classmethod
    def device_of(cls, array: Array) -> str | None:
        return f"cuda:{array.device.id}"

    def asarray(self, array: Array, dtype: str | None = None) -> Array:
        if not on_device(array):
            array = to_numpy(array)
        elif runtime_of(array) != "cupy":
            array = cupy.from_dlpack(array.detach() if runtime_of(array) == "torch" else array)
        with self.scope():
            return cupy.asarray(array, dtype, order="C")

    def scope(self) -> AbstractContextManager[Any]:
        # A new object each time: a Device keeps the stack of devices to return to.
        scope: AbstractContextManager[Any] = cupy.cuda.Device(self.device.id)
        return scope

    def synchronize(self) -> None:
        self.device.synchronize()

    def free_memory(self) -> int | None:
        with self.scope():
            return int(self.device.mem_info[0] + cupy.get_default_memory_pool().free_bytes())

    def inner(self, left: Array, right: Array) -> Array:
        if left.dtype == cupy.float32 and os.environ.get("CUPY_TF32", "0") != "0":
            return (left.astype(cupy.float64) @ right.astype(cupy.float64).T).astype(cupy.float32)
        return left @ right.T

    def gammaln(self, array: Array) -> Array:
        return cupyx.scipy.special.gammaln(array)
