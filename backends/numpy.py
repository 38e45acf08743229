"""NumPy: tiles that fit the cache, worked on in place, on every core."""

import contextlib
import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from cbengine import UnavailableError
from cbengine.extend import Array, Backend, Factors, Formula, Host, Weighing, WeightSums, to_numpy

from . import _numpy_fused, _numpy_namespace

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_State = TypeVar("_State")

# Python-level work between NumPy calls holds the GIL, which caps what more threads can add.
_MOST_THREADS = 16
_thread = threading.local()


class NumPyBackend(Backend):
    name = "numpy"
    xp = np
    device = "cpu"
    fused = ragged = _numpy_fused.AVAILABLE
    tile = 2**19 if fused else 2**17
    pass_tile = 2**21

    def __init__(self, device: str | None = None, threads: int | None = None) -> None:
        if device not in (None, "cpu"):
            raise UnavailableError(
                f"NumPy has no device {device!r}. For a GPU, choose 'cupy', 'torch:cuda' or "
                "'jax:gpu', after pip install 'cbengine[cupy]' or the like."
            )
        super().__init__(None)
        self._threads = threads
        self.workers = threads or min(_cores(), _MOST_THREADS)

    def with_threads(self, threads: int | None) -> Self:
        return type(self)(threads=threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (None, self._threads)

    def asarray(self, array: Array, dtype: str | None = None) -> Array:
        return np.asarray(to_numpy(array), dtype, order="C")

    def scatter(self, array: Host, size: int) -> Sequence[Array]:
        whole = np.ascontiguousarray(array)
        if 0 < len(whole) <= size:
            return [whole]
        return [whole[start : start + size] for start in range(0, len(whole), size)]

    def scope(self) -> contextlib.AbstractContextManager[Any]:
        return _Scope()

    def compile(self, step: Callable[..., _Result], *static: Any) -> Callable[..., _Result]:
        return functools.partial(step, self._for_steps, *static)

    @functools.cached_property
    def _for_steps(self) -> Self:
        """This backend with the lean namespace, which only the engine's own steps are given."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), xp=_numpy_namespace.lean)
        return twin

    def repeat(
        self,
        step: Callable[[_State], _State],
        state: _State,
        times: int | None,
        finished: Callable[[_State], Array],
    ) -> _State:
        for _ in itertools.count() if times is None else range(times):
            if finished(state):
                break
            state = step(state)
        return state

    def map(self, work: Callable[[_Item], _Result], tiles: Sequence[_Item]) -> list[_Result]:
        # A kernel shares out its own rows, unless its tile is one of several that are shared out.
        if len(tiles) < 2 or self.workers < 2 or getattr(_thread, "is_mapping", False):
            return [work(tile) for tile in tiles]
        # A cancelled helper lingers in the pool with all that `drain` refers to. So that is only
        # these two, which end empty.
        results: dict[int, _Result] = {}
        queue = deque(enumerate(functools.partial(work, tile) for tile in tiles))

        def drain() -> None:
            _thread.is_mapping = True
            try:
                with np.errstate(all="ignore"):
                    while True:
                        try:
                            index, job = queue.popleft()
                        except IndexError:
                            return
                        results[index] = job()
            finally:
                _thread.is_mapping = False
                queue.clear()  # After an error or Ctrl-C, the other threads stop too.

        # The caller works as well, so a call goes on while other calls occupy the pool.
        extra = min(self.workers, len(tiles)) - 1
        helpers = [_pool(os.getpid()).submit(drain) for _ in range(extra)]
        drain()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
        return [results.pop(index) for index in range(len(tiles))]

    def inner(self, left: Array, right: Array) -> Array:
        # OpenBLAS is faster on a short `left` when that is the second operand.
        return (right @ left.T).T if len(left) < 32 else left @ right.T

    def matmul(self, left: Array, right: Array) -> Array:
        return left @ right

    def multiply(self, factors: Factors) -> Array:
        if self.fused and _numpy_fused.can_multiply(factors):
            return _numpy_fused.multiply(self, factors)
        return super().multiply(factors)

    def take_rows(self, array: Array, index: Array) -> Array:
        is_run = len(index) and index[-1] - index[0] == len(index) - 1
        if is_run and not np.count_nonzero(index[1:] <= index[:-1]):
            return array[index[0] : index[-1] + 1]
        return array.take(index, axis=0)

    def extremes(self, array: Array) -> Array:
        if self.fused and array.dtype == np.float32 and array.flags.c_contiguous:
            return _numpy_fused.extremes(self, array)
        return super().extremes(array)

    def order_statistic(self, values: Array, place: Array) -> Array:
        first = int(place.flat[0])
        if np.count_nonzero(place != first):
            return super().order_statistic(values, place)
        return np.partition(values, first, axis=2)[:, :, first : first + 1]

    def standardise(self, values: Array, centre: Array, unit: Array, dtype: str) -> Array:
        if self.fused and dtype == "float32" and values.dtype in (np.float32, np.float64):
            return _numpy_fused.standardise(self, values, centre, unit)
        return np.ascontiguousarray(super().standardise(values, centre, unit, dtype))

    def gammaln(self, array: Array) -> Array:
        from scipy.special import gammaln

        return gammaln(array)

    def log_softmax_at(self, deviations: Array, centres: Array, labels: Array) -> Array:
        if self.fused and _numpy_fused.fills_vectors(deviations):
            return _numpy_fused.log_softmax_at(self, deviations, centres, labels)
        return super().log_softmax_at(deviations, centres, labels)

    def log_normal_tail(self, z: Array) -> Array:
        from scipy.special import log_ndtr

        return log_ndtr(-z)

    def log_incomplete_beta(self, *arguments: Array) -> Array:
        if self.fused and arguments[0].dtype == np.float64:
            return _numpy_fused.log_incomplete_beta_wide(self, *arguments)
        return super().log_incomplete_beta(*arguments)

    def weigh(self, formula: Formula, weighing: Weighing) -> WeightSums:
        if self.fused and _numpy_fused.can_weigh(formula, weighing):
            return _numpy_fused.weigh(self, formula, weighing)
        return super().weigh(formula, weighing)

    def exponentiate(self, logs: Array, floor: float, dtype: str) -> tuple[Array, ...]:
        if self.fused and logs.dtype == dtype == "float64":
            return _numpy_fused.exponentiate_wide(self, np.ascontiguousarray(logs), floor)
        peak = logs.max(axis=1)
        logs -= np.where(peak > -np.inf, peak, 0)[:, None]
        weights = logs.astype(dtype, order="C", copy=False)
        draws = weights.shape[1]
        # A row of floors takes NumPy's SIMD loop, which a scalar does not.
        np.maximum(weights, _row(floor, draws, dtype), out=weights)
        if dtype == "float32" and _fast_exp2():
            weights *= np.float32(1 / np.log(2))
            np.exp2(weights, out=weights)
        else:
            np.exp(weights, out=weights)
        total = np.vecdot(weights, _row(1.0, draws, dtype))
        return weights, peak, total, np.vecdot(weights, weights)


@functools.lru_cache(maxsize=8)
def _row(value: float, length: int, dtype: str) -> Host:
    return np.full(length, value, dtype)


@functools.cache
def _fast_exp2() -> bool:
    """With AVX-512, NumPy's `exp2` takes half the time of `exp`. Without, it is far slower."""
    targets = np.lib.introspect.opt_func_info("^exp2$", "float32").get("exp2", {})
    return any(target["current"].startswith(("AVX512", "X86_V4")) for target in targets.values())


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@functools.cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a fork's child inherits no threads."""
    return ThreadPoolExecutor(max(_cores(), 64), thread_name_prefix="cbengine")


class _SerialBlas:
    """Holds BLAS to one thread while any call runs, since our own threads fill the cores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._blas = ThreadpoolController().select(user_api="blas")
        self._serial = (1,) * len(self._blas.lib_controllers)
        self._found = self._serial
        # Making a limit takes longer than the rest of a small call's scope, so each is kept.
        self._limits: dict[tuple[int, ...], Any] = {}

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._found = self._remembered()
                if self._serial not in self._limits:
                    with self._blas.limit(limits=1):
                        self._remembered()
                self._set(self._serial)
            self._users += 1

    def __exit__(self, *_error: object) -> None:
        with self._lock:
            self._users = max(self._users - 1, 0)
            if self._users == 0:
                self._set(self._found)

    def after_fork(self) -> None:
        """The calls of other threads do not go on in the child."""
        self._lock, running, self._users = threading.Lock(), self._users, 0
        if running:
            self._set(self._found)

    def _remembered(self) -> tuple[int, ...]:
        counts = tuple(library.num_threads for library in self._blas.lib_controllers)
        if counts not in self._limits:
            self._limits[counts] = self._blas.limit(limits=None)
        return counts

    def _set(self, counts: tuple[int, ...]) -> None:
        """The end of a limit's block restores the counts that it found. Unlike a plain call, it
        also lets other threads set them again."""
        # There is none for the serial counts while threadpoolctl heeds only another thread.
        with self._limits.get(counts) or contextlib.nullcontext():
            pass


_serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_serial_blas.after_fork)


class _Scope:
    def __enter__(self) -> None:
        _serial_blas.__enter__()
        self._errors = np.errstate(all="ignore")
        self._errors.__enter__()

    def __exit__(self, *error: Any) -> None:
        self._errors.__exit__(*error)
        _serial_blas.__exit__()
