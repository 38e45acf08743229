"""Covariates as the user gave them: an array, a data frame, or a mapping of arrays."""

import dataclasses
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import (
    Host,
    as_floats,
    first,
    is_stored,
    like,
    numbered,
    position,
    refuse_traced,
    runtime_of,
    snapshot,
    spell,
    take,
    to_numpy,
)
from .._base.errors import InputError
from .coords import NamedArray, as_named, values_of
from .deferred import Deferred
from .frames import check_frame, frame_columns, frame_rows, is_frame, wrapped
from .new_rows import matched


class _Excerpt(Deferred):
    """The rows at some rising `positions` of an X, in memory."""

    def __init__(self, values: Any, positions: Host) -> None:
        self.layout, self._positions = values, positions

    def __len__(self) -> int:
        return len(self._positions)

    def take(self, index: Host, name: str) -> Any:
        return Rows(self.layout, name, np.searchsorted(self._positions, index)).native()


@dataclass(frozen=True)
class Rows:
    """A selection of the rows of X. Nothing is read until `native` or `matrix` is called.

    Attributes:
        data: All of X.
        name: The argument that X came in, for messages.
        index: (R,) the positions in X of the selected rows.
        groups: (R,) their group codes, or None.
        pandas_index: That of X, if it has one and all of it is selected.
    """

    data: Any
    name: str
    index: Host
    groups: Host | None = None
    pandas_index: Any = None

    def __len__(self) -> int:
        return len(self.index)

    def take(self, index: Host | slice) -> "Rows":
        """Some of the selected rows, by their positions in the selection."""
        groups = None if self.groups is None else self.groups[index]
        return Rows(self.data, self.name, self.index[index], groups)

    def in_groups(self, groups: Host | None) -> "Rows":
        """The same selection, with these group codes."""
        return dataclasses.replace(self, groups=groups)

    def native(self) -> Any:
        """The selected rows, as the kind of object that the user gave."""
        if isinstance(self.data, Deferred):
            return self.data.take(self.index, self.name)
        if isinstance(self.data, dict):
            return {k: _take(v, self.index, f"{self.name}[{k!r}]") for k, v in self.data.items()}
        if is_frame(self.data):
            return frame_rows(self.data, self.index)
        return _take(self.data, self.index, self.name)

    def excerpt(self) -> "Rows":
        """The same selection, holding its own rows in memory and no others."""
        positions = np.unique(self.index)
        values = Rows(self.data, self.name, positions).native()
        return dataclasses.replace(self, data=_Excerpt(values, positions))

    def loaded(self) -> "Rows":
        """The same selection, read now if X is stored, so that its chunks are read only once."""
        return self.excerpt() if self.is_stored() else self

    @property
    def layout(self) -> Any:
        """X, or some of its rows: for the names and shapes of its columns."""
        return self.data.layout if isinstance(self.data, Deferred) else self.data

    def width(self) -> int:
        """The values in a row."""
        return sum(math.prod(array.shape[1:]) for array in self.arrays())

    def is_stored(self) -> bool:
        """Whether X lies outside memory, so that each selection of its rows costs a read."""
        partitioned = isinstance(self.data, Deferred) and not isinstance(self.data, _Excerpt)
        return partitioned or any(map(is_stored, self.arrays()))

    def columns(self) -> list[tuple[str, Host]]:
        """The selected rows on the host: each named part of X, or X itself."""
        native = self.native()
        if type(native) is np.ndarray:
            return [(self.name, native)]
        if is_frame(native):
            native = frame_columns(native)
        if isinstance(native, dict):
            return [(f"{self.name}[{key!r}]", to_numpy(part)) for key, part in native.items()]
        return [(self.name, to_numpy(native))]

    def matrix(self) -> Host:
        """The selected rows as (R, d) finite float64."""
        return as_matrix(self.columns(), self.index)

    def arrays(self) -> list[Any]:
        """The arrays in X, whose runtime may choose the backend."""
        parts = self.layout.values() if isinstance(self.layout, dict) else [self.layout]
        return [part.values if isinstance(part, NamedArray) else part for part in parts]


def as_matrix(columns: list[tuple[str, Host]], index: Host) -> Host:
    """Named parts of the rows at `index`, side by side, as finite float64."""
    parts = []
    for name, part in columns:
        if part.ndim > 2:
            raise InputError(f"{name} has {part.ndim} axes. glm needs (rows, covariates).")
        values = as_floats(part, name)
        _refuse_cells(~np.isfinite(values), values, name, index)
        parts.append(values[:, None] if values.ndim == 1 else values)
    if len(parts) != 1:
        parts = [np.concatenate([np.empty((len(index), 0)), *parts], axis=1)]
    return np.ascontiguousarray(parts[0])


def as_rows(X: Any, name: str, training: Rows | None = None) -> Rows:
    """Check and copy X. New rows are put in the layout of the `training` rows."""
    data: Any
    refuse_traced(X, name)
    if runtime_of(X) == "dask" and hasattr(X, "columns"):
        if training is not None:
            raise InputError(f"{name} is a Dask frame. Use predict_dask, or call .compute() on it.")
        from .dask_rows import Partitions

        X = Partitions(X, name)
    if isinstance(X, Deferred):
        return Rows(X, name, numbered(len(X), name))
    lazy = hasattr(type(X), "collect") or (hasattr(type(X), "compute") and not is_stored(X))
    if lazy or hasattr(type(X), "toarray"):
        raise InputError(
            f"{name} is a {type(X).__name__}, which is lazy or sparse. Give an array or a frame, "
            "with .collect(), .compute() or .toarray()."
        )
    index = X.index if runtime_of(X) == "pandas" and hasattr(X, "iloc") else None
    if training is not None:
        X = matched(X, name, training.layout)
    if is_frame(X):
        check_frame(X, name)
        data, count = wrapped(X).clone().to_native(), len(X)
    elif isinstance(X, Mapping):
        data = {key: _checked(part, f"{name}[{key!r}]") for key, part in X.items()}
        counts = {key: part.shape[0] for key, part in data.items()}
        if len(set(counts.values())) != 1:
            raise InputError(
                f"The arrays in {name} have {counts} rows. Give one or more arrays, each with the "
                "same rows on its first axis."
            )
        count = next(iter(counts.values()))
    else:
        data = _checked(X, name)
        count = data.shape[0]
    rows = Rows(data, name, numbered(count, name), pandas_index=index)
    if training is not None and count:
        _check_shapes(rows, training)
    return rows


def _check_shapes(rows: Rows, training: Rows) -> None:
    if is_frame(rows.data):
        return
    keys = [f"[{key!r}]" for key in rows.data] if isinstance(rows.data, dict) else [""]
    for key, new, old in zip(keys, rows.arrays(), training.arrays(), strict=True):
        if tuple(new.shape[1:]) != tuple(old.shape[1:]):
            raise InputError(
                f"{rows.name}{key} has shape {tuple(new.shape)}, but X{key} has shape "
                f"{tuple(old.shape)}. Keep every axis but the first, also for a single row."
            )


def _checked(array: Any, name: str) -> Any:
    """One array of X: copied unless it is stored, and with the names along its axes."""
    array = as_named(array)
    if isinstance(array, NamedArray):
        return dataclasses.replace(array, values=_checked_values(array.values, name))
    return _checked_values(values_of(array), name)


def _checked_values(array: Any, name: str) -> Any:
    if not is_stored(array):
        try:
            array = snapshot(array)
        except ValueError as error:
            raise InputError(f"{name} is ragged: give every row the same length.") from error
    if len(array.shape) == 0:
        raise InputError(
            f"{name} is {array!s:.40}, which has no rows. Put rows on the first axis; "
            "with no covariates, pass np.empty((rows, 0))."
        )
    if not is_stored(array):
        _refuse_nan(to_numpy(array), name, np.arange(array.shape[0]))
    elif math.isnan(array.shape[0]):
        raise InputError(f"{name} has chunks of unknown size. Call compute_chunk_sizes() first.")
    return array


def _refuse_nan(values: Host, name: str, index: Host) -> None:
    if values.dtype.kind == "f":
        _refuse_cells(np.isnan(values), values, name, index)


def _refuse_cells(bad: Host, values: Host, name: str, index: Host) -> None:
    if np.count_nonzero(bad):
        cell = first(bad)
        where = position(name, (index[cell[0]], *cell[1:]))
        raise InputError(f"{where} is {spell(values[cell])}. Drop or fill that row.")


def _take(array: Any, index: Host, name: str) -> Any:
    array = array.values if isinstance(array, NamedArray) else array
    if not is_stored(array):
        return take(array, index)
    values = read(array, index)
    _refuse_nan(values, name, index)
    return values


def read(array: Any, index: Host, axis: int = 0) -> Host:
    """Some entries along one axis of a memory-mapped or chunked array."""
    wanted, inverse = np.unique(index, return_inverse=True)
    # One slice is faster to read than scattered positions, if they fill half of it.
    run = len(wanted) and wanted[-1] - wanted[0] < 2 * len(wanted)
    key = (slice(None),) * axis + (slice(wanted[0], wanted[-1] + 1) if run else wanted,)
    values = getattr(array, "oindex", array)[key]
    if getattr(values, "__dask_graph__", lambda: None)() is not None:
        from .dask_rows import computed

        (values,) = computed([values])
    return np.take(np.asarray(values), index - wanted[0] if run else inverse, axis=axis)


def appended(rows: Rows, extra: Rows, keep_index: bool = False) -> Any:
    """The selected rows of both, as the kind of object that the first holds.

    Where their types of number differ, the result has one that holds both. A pandas frame is
    numbered anew, unless `keep_index`.
    """
    head, tail = rows.native(), extra.native()
    if is_frame(head):
        return _joined_frames(head, tail, extra.name, keep_index)
    if isinstance(head, dict):
        return {key: _joined(head[key], tail[key]) for key in head}
    return _joined(head, tail)


def _joined(head: Any, tail: Any) -> Any:
    parts = to_numpy(head), to_numpy(tail)
    # Outside NumPy a model may need its runtime's own float type, which `like` keeps.
    wider = runtime_of(tail) == runtime_of(head) and parts[1].itemsize > parts[0].itemsize
    return like(np.concatenate(parts), tail if wider else head)


def _joined_frames(head: Any, tail: Any, name: str, keep_index: bool) -> Any:
    import narwhals as nw

    if runtime_of(head) != runtime_of(tail):
        tail = matched(frame_columns(tail), name, head)
    if runtime_of(head) == "pandas":
        return sys.modules["pandas"].concat([head, tail], ignore_index=not keep_index)
    frames = wrapped(head), wrapped(tail)
    types = dict(frames[0].schema)
    for key, other in frames[1].schema.items():
        pair = types[key], other
        if other != types[key] and any(each.is_numeric() for each in pair):
            whole = all(each.is_integer() or each == nw.Boolean for each in pair)
            types[key] = nw.Int64() if whole else nw.Float64()
    casts = [nw.col(key).cast(dtype) for key, dtype in types.items()]
    return nw.concat([frame.select(casts) for frame in frames]).to_native()
