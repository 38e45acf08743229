"""Putting new rows in the layout of the training rows, without changing a value.

Columns are paired by name. A type of number may be widened, and is never narrowed.
"""

import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Host, runtime_of, to_numpy
from .._base.errors import InputError, listing
from .coords import NamedArray, coords_of, ordered_like, values_of
from .frames import column_names, wrapped
from .labels import label_array

# Whole numbers up to this size may be group codes, even if no training row has them.
_LARGEST_CODE = 1000


def matched(X: Any, name: str, training: Any) -> Any:
    """X with the columns of the `training` X, by name where both have names."""
    if isinstance(X, list) and X and runtime_of(X[0]) == "pandas" and hasattr(X[0], "to_frame"):
        X = sys.modules["pandas"].DataFrame(X)  # Rows as Series, each of which names its cells.
    wanted, given = column_names(training), column_names(X)
    if wanted is None:
        if isinstance(X, Mapping):
            raise InputError(f"{name} is a mapping, but X was an array. Give an array.")
        return _matched_array(X, name, training, "X")
    if isinstance(training, dict) and len(wanted) == 1 and _is_whole_entry(X, given, training):
        X, given = {wanted[0]: X}, wanted
    if given is None:
        X, given = _split_into_columns(X, name, training, wanted), wanted
    if missing := [key for key in wanted if key not in given]:
        raise InputError(f"{name} lacks {listing(missing)}, which X has. It has {listing(given)}.")
    if isinstance(training, dict):
        parts = (
            X
            if isinstance(X, Mapping)
            else {k: wrapped(X).get_column(k).to_numpy() for k in wanted}
        )
        return {
            key: _matched_array(parts[key], f"{name}[{key!r}]", training[key], f"X[{key!r}]")
            for key in wanted
        }
    if isinstance(X, Mapping):
        frame = _as_frame({key: to_numpy(X[key]) for key in wanted}, name, training)
    else:
        frame = X[wanted] if runtime_of(X) == "pandas" else wrapped(X)[:, wanted].to_native()
    if runtime_of(frame) == runtime_of(training) == "pandas":
        return _with_pandas_types(frame, name, training)
    if runtime_of(frame) == runtime_of(training) == "polars":
        frame = _with_enums(frame, name, training)
    return frame if runtime_of(frame) == "pandas" else _widened_frame(frame, training)


def _is_whole_entry(X: Any, given: list[Any] | None, training: dict[Any, Any]) -> bool:
    """Whether X is the one entry of the training mapping, given without its name."""
    ((key, entry),) = training.items()
    is_table = len(entry.shape) > 1 and not isinstance(X, Mapping)
    return given is None or (is_table and key not in given)


def _matched_array(array: Any, name: str, training: Any, training_name: str) -> Any:
    array = ordered_like(array, training, name, training_name)
    values = values_of(array)
    if runtime_of(values) == "pandas":
        values = to_numpy(values)
    if type(values) is np.ndarray:
        values = _widened(values, getattr(values_of(training), "dtype", None))
    return dataclasses.replace(array, values=values) if isinstance(array, NamedArray) else values


def _widened(values: Host, training: Any) -> Host:
    """Numbers in a type that also holds the `training` dtype, so that x**2 overflows no sooner."""
    if values.dtype == training or not isinstance(training, np.dtype):
        return values
    kinds = {values.dtype.kind, training.kind}
    if not kinds <= set("biuf"):
        return values
    wider = np.promote_types(values.dtype, training)
    if values.dtype.kind != "f" and wider.kind == "f":
        largest = np.abs(values.astype(np.float64)).max(initial=0)
        if training.kind != "f" or largest >= 2**53:
            return values
    return values.astype(wider, copy=False)


def _split_into_columns(X: Any, name: str, training: Any, wanted: list[Any]) -> dict[Any, Any]:
    """An array's columns, under the names of the training frame's."""
    if isinstance(X, list | tuple) and to_numpy(X).dtype.kind == "U":
        values = np.array(X, object)  # NumPy would turn the numbers beside text into text.
    else:
        values = to_numpy(ordered_like(X, training, name) if coords_of(X) else X)
    if isinstance(training, dict) or values.shape[1:] != (len(wanted),):
        raise InputError(
            f"{name} is an array of shape {values.shape}, but X had the names "
            f"{listing(wanted)}. Give a frame or a mapping with those names."
        )
    columns = [label_array(list(cells)) if values.dtype == object else cells for cells in values.T]
    return dict(zip(wanted, columns, strict=True))


def _as_frame(columns: dict[Any, Any], name: str, training: Any) -> Any:
    import narwhals

    shapes = {key: column.shape for key, column in columns.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) != 1 for shape in shapes.values()):
        raise InputError(f"{name} has columns of the shapes {shapes}. Give vectors of one length.")
    return narwhals.from_dict(columns, backend=wrapped(training).implementation).to_native()


def _with_pandas_types(X: Any, name: str, training: Any) -> Any:
    """A frame with the training frame's categories and integers, which a model may index with."""
    if X.columns.has_duplicates:
        return X
    types = {}
    for (key, wanted), given in zip(training.dtypes.items(), X.dtypes, strict=True):
        if wanted.name == "category":
            unseen = ~X[key].isin(wanted.categories) & X[key].notna()
            if unseen.any():
                row = int(np.argmax(unseen))
                raise _unseen(f"{name}[{key!r}]", X[key].iloc[row], row, wanted.categories)
            # By way of object, since pandas takes categories in another order for the same.
            X = X.astype({key: object})
            types[key] = wanted
        elif wanted.kind in "iu" and given.kind == "f":
            if _could_be_codes(X[key], training[key]):
                types[key] = np.int64
        elif given != wanted and isinstance(given, np.dtype):
            types[key] = _widened(X[key].to_numpy(), wanted).dtype
    return X.astype(types) if types else X


def _could_be_codes(column: Any, training: Any) -> bool:
    """Whether floats are whole, and no larger than the integers that the model is known to take."""
    largest = min(max(_LARGEST_CODE, training.max() if len(training) else 0), 2**53)
    return bool(((column % 1 == 0) & (column.abs() <= largest)).all())


def _widened_frame(X: Any, training: Any) -> Any:
    """A Polars or Arrow frame whose narrow numbers have the training frame's wider types."""
    import narwhals

    frame, example = wrapped(X), wrapped(training).head(0)
    widened = []
    for key, given in frame.schema.items():
        wanted = example.get_column(key)
        if given != wanted.dtype and given.is_numeric() and wanted.dtype.is_numeric():
            values = _widened(frame.get_column(key).to_numpy(), wanted.to_numpy().dtype)
            widened.append(narwhals.new_series(key, values, backend=frame.implementation))
    return frame.with_columns(widened).to_native() if widened else X


def _with_enums(X: Any, name: str, training: Any) -> Any:
    for key, wanted in training.schema.items():
        if type(wanted).__name__ == "Enum" and X.schema[key] != wanted:
            cells = X[key].cast(str)
            column = cells.cast(wanted, strict=False)
            for row in (column.is_null() & cells.is_not_null()).arg_true():
                raise _unseen(f"{name}[{key!r}]", cells[row], row, wanted.categories)
            X = X.with_columns(column)
    return X


def _unseen(name: str, value: Any, row: int, categories: Any) -> InputError:
    return InputError(
        f"{name} is {listing([value])} in row {row}, an unseen group or level. "
        f"Use one of X's categories: {listing(categories)}. To predict for new groups, hold whole "
        "groups out of the fit, and give them as clusters= with method='split'."
    )
