"""PyTorch on the CPU, CUDA and MPS, with no gradients and no reduced precision."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeVar

import array_api_compat.torch
import numpy as np
import torch

from cbengine import UnavailableError
from cbengine.extend import Array, Backend, runtime_of, to_numpy

from . import _dlpack

_State = TypeVar("_State")


class TorchBackend(Backend):
    name = "torch"
    xp = array_api_compat.torch

    def __init__(self, device: str | None = None) -> None:
        try:
            self.device = torch.empty(0, device=device or "cpu").device
        except (RuntimeError, AssertionError, ImportError) as error:
            reason = str(error).partition("\n")[0][:200]
            raise UnavailableError(
                f"PyTorch has no device {device!r} ({reason}). Choose 'torch:cpu', or install a "
                "build for that device with: pip install torch"
            ) from error
        super().__init__(device)
        self.accelerated = self.device.type != "cpu"
        self.has_float64 = self.device.type != "mps"
        self.tile = 2**26 if self.accelerated else 2**19
        self.pass_tile = 2**28 if self.accelerated else 2**22
        self.bundle = 1024 if self.accelerated else 128

    @classmethod
    def device_of(cls, array: Array) -> str | None:
        return str(array.device)

    def asarray(self, array: Array, dtype: str | None = None) -> Array:
        if runtime_of(array) == "torch":
            tensor = array.detach()
        elif self.accelerated and (shared := _dlpack.exported(array)) is not None:
            tensor = torch.from_dlpack(shared)
        else:
            tensor = torch.from_numpy(np.require(to_numpy(array), dtype, ["C", "W"]))
        # The cast comes first, since MPS cannot receive float64.
        return (
            tensor.to(getattr(torch, dtype) if dtype else tensor.dtype).to(self.device).contiguous()
        )

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            stack.enter_context(torch.no_grad())
            if torch.amp.is_autocast_available(self.device.type):
                stack.enter_context(torch.autocast(self.device.type, enabled=False))
            yield

    def repeat(
        self,
        step: Callable[[_State], _State],
        state: _State,
        times: int | None,
        finished: Callable[[_State], Array],
    ) -> _State:
        # Only on the CPU can a value be read without a wait.
        if self.accelerated or times is None:
            return super().repeat(step, state, times, finished)
        while times and not finished(state):
            state, times = step(state), times - 1
        return state

    def synchronize(self) -> None:
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)
        elif self.device.type == "mps":
            torch.mps.synchronize()

    def free_memory(self) -> int | None:
        if self.device.type == "cuda":
            cached = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(
                self.device
            )
            return int(torch.cuda.mem_get_info(self.device)[0] + cached)
        if self.device.type == "mps":
            return int(torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory())
        return None

    def is_out_of_memory(self, error: BaseException) -> bool:
        # MPS and the CPU raise a plain RuntimeError.
        worded = any(words in str(error) for words in ("out of memory", "can't allocate memory"))
        return isinstance(error, torch.OutOfMemoryError | MemoryError) or (
            isinstance(error, RuntimeError) and worded
        )

    def inner(self, left: Array, right: Array) -> Array:
        if left.dtype == torch.float32 and self._reduced_precision():
            # The setting is global and the user's, so step around it instead of changing it.
            return (left.double() @ right.double().mT).float()
        return left @ right.mT

    def _reduced_precision(self) -> bool:
        """Whether the user allowed TF32 or bfloat16 in this device's float32 products."""
        library = {"cuda": torch.backends.cuda, "cpu": torch.backends.mkldnn}.get(self.device.type)
        if library is None:
            return False
        # Reading the older setting raises once the newer one has been set, so it comes second.
        precision = getattr(getattr(library, "matmul", None), "fp32_precision", None)
        return (precision or torch.get_float32_matmul_precision()) not in (
            "none",
            "ieee",
            "highest",
        )

    def gammaln(self, array: Array) -> Array:
        return torch.lgamma(array)

    def exponentiate(self, logs: Array, floor: float, dtype: str) -> tuple[Array, ...]:
        peak = logs.amax(dim=1)
        logs -= peak.nan_to_num(neginf=0.0)[:, None]
        weights = logs.to(getattr(torch, dtype)).clamp_(min=floor).exp_()
        return weights, peak, weights.sum(dim=1), weights.square().sum(dim=1)
