"""Settings, and the choice of a backend.

First found wins: the argument, `with config(...)`, the environment, a file in the working folder.
"""

import contextlib
import functools
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from types import MappingProxyType
from typing import Any

from .._base import plugins
from .._base.arrays import as_count, runtime_of
from .._base.errors import InputError, unknown
from .backend import Backend

_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_overrides: ContextVar[Mapping[str, Any]] = ContextVar("cbengine", default=MappingProxyType({}))


def _backend(value: Any, name: str) -> str | Backend:
    if not isinstance(value, str | Backend):
        raise InputError(f"{name} is {value!r}. Give a name such as 'numpy', or a Backend object.")
    return value


def _memory(value: Any, name: str) -> int:
    if isinstance(value, str):
        match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) *([kmg]i?|)b?", value.strip().lower())
        if match is None:
            raise InputError(f"{name} is {value!r}. Give a number of bytes, or a size like '2GB'.")
        value = int(min(float(match[1]) * _UNITS[match[2]], 2.0**62))
    return as_count(value, name)


def _dtype(value: Any, name: str) -> str:
    spelt = getattr(value, "__name__", None) or str(value).removeprefix("torch.")
    if spelt not in ("float32", "float64"):
        raise InputError(f"{name} is {value!r}. Give 'float32' (the default) or 'float64'.")
    return spelt


def _threads(value: Any, name: str) -> int:
    digits = isinstance(value, str) and re.fullmatch(r"[0-9]{1,9}", value.strip())
    return as_count(int(value) if digits else value, name)


_PARSERS: dict[str, Callable[[Any, str], Any]] = {
    "backend": _backend,
    "memory": _memory,
    "dtype": _dtype,
    "threads": _threads,
}


@contextlib.contextmanager
def config(
    *,
    backend: str | Backend | None = None,
    memory: int | str | None = None,
    dtype: str | None = None,
    threads: int | None = None,
) -> Iterator[None]:
    """Set defaults for the calls made, and the predictors built, inside a `with` block.

    The settings belong to the current thread or task.

    Args:
        backend: A name with an optional device, such as "torch:cuda:1", or a Backend.
        memory: The budget for working arrays, in bytes or as a size such as "2GB".
        dtype: "float32", which moves to float64 where the tolerance needs it, or "float64".
        threads: How many threads the NumPy backend uses. The default is one a core, up to 16.

    Returns:
        A context manager, which restores the earlier settings when its block ends.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> with cb.config(backend="numpy", memory="64MB"):
        ...     predictor = cb.fit(cb.models.Linear(), np.eye(20), np.arange(20.0), draws=100)
        >>> predictor.backend.name
        'numpy'
    """
    given = {"backend": backend, "memory": memory, "dtype": dtype, "threads": threads}
    parsed = {key: _PARSERS[key](value, key) for key, value in given.items() if value is not None}
    token = _overrides.set({**_overrides.get(), **parsed})
    try:
        yield
    finally:
        _overrides.reset(token)


def setting(key: str, argument: Any = None) -> Any:
    """The value in force for `key`, or None."""
    parse, variable = _PARSERS[key], f"CBENGINE_{key.upper()}"
    if argument is not None:
        return parse(argument, key)
    if key in _overrides.get():
        return _overrides.get()[key]
    if os.environ.get(variable):
        return parse(os.environ[variable], variable)
    path, table = file_settings()
    return parse(table[key], f"{key} in {path}") if key in table else None


def file_settings() -> tuple[str, Mapping[str, Any]]:
    """The name of the working folder's settings file, and what it holds for cbengine."""
    for name in ("cbengine.toml", "pyproject.toml"):
        if os.path.isfile(name):
            status = os.stat(name)
            return name, _read(os.path.abspath(name), status.st_mtime_ns, status.st_size)
    return "", {}


@functools.lru_cache(maxsize=8)
def _read(path: str, *_version: int) -> Mapping[str, Any]:
    file = Path(path)
    shared = file.name == "pyproject.toml"
    try:
        data = file.read_bytes()
        if shared and b"cbengine" not in data:
            return {}
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        table: Any = tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
        repr(table)  # An integer of thousands of digits could not be shown in a message.
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{file.name} cannot be read: {error}. Save it as UTF-8 TOML.") from error
    for key in ("tool", "cbengine") if shared else ():
        table = table.get(key, {})
        if not isinstance(table, dict):
            raise InputError(f"{key} in {file.name} is {table!r}. Write a [tool.cbengine] table.")
    for key in table:
        if key not in _PARSERS and key != "cli":
            error_ = unknown(f"setting in {file.name}:", key, _PARSERS)
            raise InputError(f"{error_} The command line's options go in a [cli] table.")
    return MappingProxyType(table)


def choose_backend(argument: str | Backend | None = None, arrays: Iterable[Any] = ()) -> Backend:
    """The backend that was asked for; else that of the first non-NumPy array; else NumPy."""
    choice = setting("backend", argument)
    if isinstance(choice, Backend):
        return choice
    name, device = "numpy", None
    if choice is not None:
        name, _, device = choice.partition(":")
    else:
        for array in arrays:
            runtime = runtime_of(array)
            if runtime != "numpy" and runtime in plugins.registered("backend"):
                name, device = runtime, plugins.load("backend", runtime).device_of(array)
                break
    backend: Backend = plugins.load("backend", name)(device or None)
    return backend.with_threads(setting("threads"))
