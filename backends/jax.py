"""JAX: every hot step compiled, for a few padded shapes."""

import contextlib
import functools
import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from cbengine import UnavailableError
from cbengine.extend import Array, Backend, Host, runtime_of, to_numpy

from . import _dlpack

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_State = TypeVar("_State")


class JaxBackend(Backend):
    name = "jax"
    xp = jnp

    def __init__(self, device: str | None = None) -> None:
        platform, _, index = (device or "").partition(":")
        try:
            devices = jax.local_devices(backend=platform or None)
            if not 0 <= int(index or 0) < len(devices):
                raise ValueError(f"there are {len(devices)}")
            self.device = devices[int(index or 0)]
        except (RuntimeError, ValueError) as error:
            raise UnavailableError(
                f"JAX has no device {device!r} ({error}). Choose 'jax:cpu', or install its GPU "
                "build with: pip install 'jax[cuda13]' (or 'jax[cuda12]', for a CUDA 12 driver)"
            ) from error
        super().__init__(device)
        self.accelerated = self.device.platform != "cpu"
        self.has_float64 = self.device.platform in ("cpu", "gpu")
        self.tile = 2**26 if self.accelerated else 2**19
        self.pass_tile = 2**28 if self.accelerated else 2**21
        self.bundle = 1024 if self.accelerated else 128

    @classmethod
    def device_of(cls, array: Array) -> str | None:
        if isinstance(array, jax.core.Tracer):
            return None
        device = min(array.devices(), key=lambda each: each.id)
        return f"{device.platform}:{jax.local_devices(backend=device.platform).index(device)}"

    def asarray(self, array: Array, dtype: str | None = None) -> Array:
        if self.is_traced(array):
            return jnp.asarray(array, dtype)
        if runtime_of(array) != "jax":
            shared = _dlpack.exported(array) if self.accelerated else None
            if shared is None:
                # A copy: JAX remembers the dtype that it once gave a NumPy array.
                return jax.device_put(np.array(to_numpy(array), dtype, order="C"), self.device)
            array = jnp.from_dlpack(shared)
        return jnp.asarray(jax.device_put(array, self.device), dtype)

    def scatter(self, array: Host, size: int) -> Sequence[Array]:
        tiles = [array[start : start + size] for start in range(0, len(array), size)]
        # On the CPU a compiled step takes NumPy arrays faster than they can be put.
        return list(jax.device_put(tiles, self.device)) if self.accelerated else tiles

    def gather(self, tiles: Sequence[Array]) -> Host:
        # Joining on the device would compile once for each number of tiles.
        return np.concatenate(jax.device_get(list(tiles)) if self.accelerated else tiles)

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        # The engine works with −inf on purpose, and reports a NaN itself.
        with (
            jax.enable_x64(self.has_float64),
            jax.default_device(self.device),
            jax.debug_infs(False),
            jax.debug_nans(False),
        ):
            yield

    def compile(self, step: Callable[..., _Result], *static: Any) -> Callable[..., _Result]:
        return functools.partial(_jitted(step, 1 + len(static)), self, *static)

    def pad(self, rows: int) -> int:
        return max(8, 1 << int(rows - 1).bit_length())

    def repeat(
        self,
        step: Callable[[_State], _State],
        state: _State,
        times: int | None,
        finished: Callable[[_State], Array],
    ) -> _State:
        _, state = jax.lax.while_loop(
            lambda turn: (times is None or turn[0] < times) & ~finished(turn[1]),
            lambda turn: (turn[0] + 1, step(turn[1])),
            (jnp.int32(0), state),
        )
        return state

    def untraced(self) -> AbstractContextManager[Any]:
        scope: AbstractContextManager[Any] = jax.core.eval_context()
        return scope

    def is_traced(self, array: Array) -> bool:
        return isinstance(array, jax.core.Tracer)

    def traced_map(
        self, needed: Array, work: Callable[..., Array], rows: Array, other: Array
    ) -> Array:
        return jax.lax.cond(needed, lambda: jax.lax.map(work, rows), lambda: other)

    def traced_loop(
        self, work: Callable[[_Item], _Result], tiles: Sequence[_Item]
    ) -> list[_Result]:
        results: list[_Result] = []
        for _, run in itertools.groupby(tiles, lambda tile: jax.tree.map(_row_shape, tile)):
            alike = list(run)
            stacked = jax.lax.map(work, jax.tree.map(_stacked, *alike))
            for i, tile in enumerate(alike):
                own = operator.itemgetter((i, slice(len(jax.tree.leaves(tile)[0]))))
                results.append(jax.tree.map(own, stacked))
        return results

    def synchronize(self) -> None:
        jax.block_until_ready(jax.live_arrays(self.device.platform))

    def free_memory(self) -> int | None:
        stats = self.device.memory_stats() or {}
        return stats["bytes_limit"] - stats["bytes_in_use"] if "bytes_limit" in stats else None

    def is_out_of_memory(self, error: BaseException) -> bool:
        # A warm compiled step raises a ValueError, and asynchronous dispatch an INTERNAL error.
        worded = "RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error)
        reported = worded and isinstance(error, jax.errors.JaxRuntimeError | ValueError)
        return reported or isinstance(error, MemoryError)

    def inner(self, left: Array, right: Array) -> Array:
        # The default on GPUs is TF32, which has too few bits.
        return jnp.einsum("bt,kt->bk", left, right, precision="highest")

    def matmul(self, left: Array, right: Array) -> Array:
        return jnp.matmul(left, right, precision="highest")

    def gammaln(self, array: Array) -> Array:
        return jax.lax.lgamma(array)

    def exponentiate(self, logs: Array, floor: float, dtype: str) -> tuple[Array, ...]:
        weights, peak, total, squares = super().exponentiate(logs, floor, dtype)
        # On the CPU, the max of a large array drops a NaN, but the sum keeps it.
        return weights, jnp.where(jnp.isnan(total), jnp.nan, peak), total, squares

    # By device, so that "jax", "jax:cpu" and "jax:cpu:0" share their compiled steps.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and other.device == self.device

    def __hash__(self) -> int:
        return hash((type(self), self.device))


@functools.cache
def _jitted(step: Callable[..., Any], statics: int) -> Any:
    return jax.jit(step, static_argnums=tuple(range(statics)))


def _row_shape(array: Array) -> tuple[int, ...]:
    return tuple(array.shape[1:])


def _stacked(*arrays: Array) -> Array:
    """A short last tile is filled out with copies of its rows, so that one step serves all."""
    shape = max(each.shape for each in arrays)
    return jnp.stack([a if a.shape == shape else jnp.resize(a, shape) for a in arrays])
