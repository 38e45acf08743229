"""A small store of compiled models, so that a second predictor of a model compiles nothing."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

MOST = 8

_programs: OrderedDict[Hashable, Any] = OrderedDict()
_lock = threading.Lock()


def recall(key: Hashable) -> Any:
    """What was kept under `key`, or None."""
    with _lock:
        if key in _programs:
            _programs.move_to_end(key)
        return _programs.get(key)


def keep(key: Hashable, program: Any) -> Any:
    """Store `program` and return it. It must refer to every object whose id is part of `key`."""
    with _lock:
        _programs[key] = program
        _programs.move_to_end(key)
        if len(_programs) > MOST:
            _programs.popitem(last=False)
    return program


def fingerprint(value: Any) -> Hashable:
    """A part of a key: the content of numbers, arrays and containers, and else the identity."""
    if isinstance(value, Mapping):
        return tuple((name, fingerprint(each)) for name, each in value.items())
    if isinstance(value, list | tuple):
        return tuple(fingerprint(each) for each in value)
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.str, value.shape, hashlib.blake2b(value.tobytes()).digest()
    return repr(value) if isinstance(value, int | float | str | np.dtype) else id(value)
