"""The workers' side of work on a Dask cluster: what is sent to them, and what they run."""

import dataclasses
import hashlib
import io
import mmap
import pickle
import threading
from typing import Any

import cloudpickle
import numpy as np

from ..._base.arrays import Host
from ..._base.errors import InputError
from ..._inputs.dask_rows import is_persisted
from ..._runtime.config import config, setting
from ..arguments import PredictorArguments
from ..state import PredictorState


class Parcel:
    """A predictor's arguments as bytes, which each worker opens once, on its own backend."""

    def __init__(self, pieces: list[bytes]) -> None:
        self._pieces, self._lock = pieces, threading.Lock()
        self._state: PredictorState | None = None

    @classmethod
    def of(cls, state: PredictorState) -> "Parcel":
        """A parcel that is open already, and is packed only if it leaves this process."""
        parcel = cls([])
        parcel._state = state
        return parcel

    def open(self, summary: Host | None = None) -> PredictorState:
        """The engine, which can rank if it is given the training rows' summary."""
        with self._lock:
            if self._state is None:
                arguments, threads = _loads(self._pieces)
                # Persisted rows are read by other tasks, whose thread must not wait on this lock.
                if not is_persisted(arguments.X):
                    self._state = _built(arguments, threads)
        state = self._state or _built(arguments, threads)
        with self._lock:
            state = self._state = self._state or state
            if summary is not None and not hasattr(state, "summary"):
                state.adopt(summary)
        return state

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pieces or self._state is None:
            return Parcel, (self._pieces,)
        return Parcel, ([packed(self._state.arguments, None)],)

    def __sizeof__(self) -> int:
        return sum(map(len, self._pieces))


def _built(arguments: PredictorArguments, threads: int | None) -> PredictorState:
    # Dask already runs a task on each of the worker's threads.
    with config(threads=threads or setting("threads") or 1):
        return PredictorState(arguments)


def packed(arguments: PredictorArguments, threads: int | None) -> bytes:
    """What a Parcel holds. Refits stay with the client."""
    return dumps((dataclasses.replace(arguments, refit=None), threads))


def summarise(parcel: Parcel, pieces: list[bytes]) -> Host:
    return parcel.open().summarise(span=_loads(pieces))


def call(method: str, parcel: Parcel, summary: Host, pieces: list[bytes]) -> Any:
    return getattr(parcel.open(summary), method)(*_loads(pieces))


def dumps(value: Any) -> bytes:
    """A pickle that holds functions by value, and memory-mapped arrays by their file."""
    buffer = io.BytesIO()
    try:
        _Pickler(buffer, pickle.HIGHEST_PROTOCOL).dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The likelihood or the rows cannot be sent to the workers ({error}). Keep open files "
            "and locks out of the likelihood's function, and store X as zarr or .npy, not HDF5."
        ) from error
    return buffer.getvalue()


def _loads(pieces: list[bytes]) -> Any:
    return pickle.loads(b"".join(pieces))


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # A copy-on-write map may differ from its file.
        if isinstance(value, np.memmap) and value.filename and value.mode != "c" and value.size:
            root: Any = value
            while isinstance(root.base, np.memmap):
                root = root.base
            if isinstance(root.base, mmap.mmap):
                root.flush()
                offset = root.offset + value.ctypes.data - root.ctypes.data
                layout = value.shape, value.dtype, offset, value.strides
                return _mapped, (str(value.filename), *layout, _digest(value))
        return super().reducer_override(value)


def _mapped(path: str, shape: Any, dtype: Any, offset: int, strides: Any, digest: bytes) -> Host:
    try:
        array = np.ndarray.__new__(
            np.memmap, shape, dtype, np.memmap(path, mode="r"), offset, strides
        )
        if _digest(array) != digest:
            raise ValueError("it holds other values there")
    except (OSError, TypeError, ValueError) as error:
        raise InputError(
            f"A worker cannot read the memory-mapped file {path} ({error}). Put it where every "
            "worker has it under that path, or load it into memory."
        ) from error
    return array


def _digest(array: Host) -> bytes:
    """Of a sample of the rows: enough to tell another file of the same name."""
    return hashlib.blake2b(array[:: -(-len(array) // 64)].tobytes()).digest()
