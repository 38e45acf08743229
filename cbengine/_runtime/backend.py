"""What the engine asks of an array runtime."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Self, TypeVar

from .._base.arrays import Array, Host
from .kernels import Kernels

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Backend(Kernels):
    """An array runtime on one device.

    A subclass takes a device name (or None) as its one argument, sets `xp` and `device`, declares
    what it can do, and overrides only what its runtime does differently. Every default is written
    against the array API standard. The arithmetic is that of the base class.

    Attributes:
        name: The name it is registered under in the entry-point group `cbengine.backends`.
        xp: The array API namespace.
        device: The device, as the namespace's `device=` arguments take it.
        accelerated: Whether the device has its own memory, so that a transfer is costly.
        has_float64: Whether the device can compute in float64.
        fused: Whether `weigh` in float32 holds no array of all candidates by all draws.
        ragged: Whether it takes only the products that `column_index` names.
        tile: How many values a tile should hold: on a CPU, what fits the cache.
        pass_tile: The same for the device pass, whose many small steps favour larger tiles.
        bundle: How many training rows of small groups share a product, unless it is `ragged`.
        workers: How many tiles `map` works on at once.

    Examples:
        >>> import array_api_compat.numpy
        >>> import cbengine as cb
        >>> class Plain(cb.Backend):
        ...     name, xp, device = "plain", array_api_compat.numpy, "cpu"
        >>> Plain().accelerated
        False
    """

    name: str
    accelerated: bool = False
    has_float64: bool = True
    fused: bool = False
    ragged: bool = False
    tile: int = 2**18
    pass_tile: int = 2**21
    bundle: int = 128
    workers: int = 1

    def __init__(self, device: str | None = None) -> None:
        self.device_name = device

    @classmethod
    def device_of(cls, array: Array) -> str | None:
        """The name of the device that one of this runtime's arrays is on."""
        return None

    def with_threads(self, threads: int | None) -> Self:
        """This backend with a number of threads, if that is for cbengine to set."""
        return self

    # Transfer

    def scatter(self, array: Host, size: int) -> Sequence[Array]:
        """Send an array in one transfer, as tiles of `size` rows."""
        whole, rows = self.asarray(array), len(array)
        return [whole[start : min(start + size, rows), ...] for start in range(0, rows, size)]

    def gather(self, tiles: Sequence[Array]) -> Host:
        """Join tiles along the first axis, and fetch them in one transfer."""
        return self.to_numpy(tiles[0] if len(tiles) == 1 else self.xp.concat(list(tiles), axis=0))

    # Execution

    def scope(self) -> AbstractContextManager[Any]:
        """Local settings for all work on this backend. Scopes nest, and restore what they set."""
        return contextlib.nullcontext()

    def compile(self, step: Callable[..., _Result], *static: Any) -> Callable[..., _Result]:
        """`step(self, *static, *arrays)` as a function of the arrays. `static` is hashable."""
        return functools.partial(step, self, *static)

    def pad(self, rows: int) -> int:
        """The size that an axis is padded to, so that compiled steps see few shapes."""
        return rows

    def map(self, work: Callable[[_Item], _Result], tiles: Sequence[_Item]) -> list[_Result]:
        """`work` on every tile, in order."""
        return [work(tile) for tile in tiles]

    def untraced(self) -> AbstractContextManager[Any]:
        """A scope in which work on known values is done at once, even inside a caller's `jit`."""
        return contextlib.nullcontext()

    def is_traced(self, array: Array) -> bool:
        """Whether `array` stands for values that cannot be read yet, as inside `jax.jit`."""
        return False

    def traced_map(
        self, needed: Array, work: Callable[..., Array], rows: Array, other: Array
    ) -> Array:
        """For traced arrays: `work` on each of `rows`, stacked, if `needed`, and else `other`."""
        raise NotImplementedError(f"The backend {self} does not trace.")

    def traced_loop(
        self, work: Callable[[_Item], _Result], tiles: Sequence[_Item]
    ) -> list[_Result]:
        """`map` inside a caller's trace, where each further call of `work` would be compiled anew.
        Tiles and results are tuples of arrays, the first of which has the tile's rows."""
        return self.map(work, tiles)

    def synchronize(self) -> None:
        """Wait for the device to finish its work."""

    def free_memory(self) -> int | None:
        """The bytes free on an accelerator, or None where that is not known."""
        return None

    def is_out_of_memory(self, error: BaseException) -> bool:
        """Whether `error` means that the device ran out of memory."""
        return isinstance(error, MemoryError)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.device_name,)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def __hash__(self) -> int:
        return hash((type(self), self.device_name))

    def __repr__(self) -> str:
        return self.name if self.device_name is None else f"{self.name}:{self.device_name}"
