"""The flags that say which training outcomes are censored."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Host, as_floats, frozen, runtime_of, spell, to_numpy
from .._base.errors import InputError, listing
from .._inputs.coords import values_of
from .._inputs.frames import column_names, wrapped

_MEANING = "Give True or 1 where the true outcome is later than y, and False or 0 where it is y."


def without_flags(X: Any, censored: Any) -> tuple[Any, Any]:
    """X and the flags. If `censored` is the name of a column, that is taken out of X."""
    if not isinstance(censored, str):
        return X, censored
    names = column_names(X)
    if names is None or censored not in names:
        has = "no named columns" if names is None else f"only {listing(names)}"
        raise InputError(f"censored is {censored!r}, but X has {has}. Give the flags themselves.")
    if isinstance(X, Mapping):
        others = {name: X[name] for name in names if name != censored}
        return others or np.empty((len(X[censored]), 0)), X[censored]
    if runtime_of(X) in ("pandas", "dask"):
        flags = X[censored]
        return X.drop(columns=censored), flags.compute() if hasattr(flags, "compute") else flags
    frame = wrapped(X)
    rest = frame.drop(censored).to_native() if names[1:] else np.empty((len(frame), 0))
    return rest, frame.get_column(censored).to_numpy()


def as_flags(censored: Any, rows: int) -> Host:
    """(rows,) booleans."""
    if to_numpy(values_of(censored)).dtype.kind in "SU":
        raise InputError(f"censored holds text. {_MEANING}")
    values = as_floats(censored, "censored")
    if values.shape != (rows,):
        raise InputError(f"censored has shape {values.shape}. Give a flag for each of {rows} rows.")
    if (bad := (values != 0) & (values != 1)).any():
        at = int(np.argmax(bad))
        raise InputError(f"censored[{at}] is {spell(values[at])}. {_MEANING}")
    return frozen(values == 1)
