"""Finding the training covariates by value among the constants of a PyMC model's graph."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from cbengine import InputError
from cbengine._base.arrays import Host, is_constant
from cbengine._base.errors import listing

from .._covariates import Arrays, widened
from .._dependence import describe
from .graphs import Variable


class Column(NamedTuple):
    """shift + scale × a covariate's column, counted once its further axes are flattened."""

    name: str
    at: int
    scale: float = 1
    shift: float = 0

    def expression(self, source: Variable, dtype: str) -> Variable:
        """Its values in the covariate's rows."""
        at = np.unravel_index(self.at, source.type.shape[1:]) if source.ndim > 1 else ()
        vector = source[(slice(None), *map(int, at))]
        if (self.scale, self.shift) != (1, 0):
            vector = np.array(self.shift, dtype) + np.array(self.scale, dtype) * vector
        return vector.astype(dtype)


class Match(NamedTuple):
    """How a constant is made of covariates.

    Attributes:
        axis: The constant's axis of rows.
        columns: For each of its columns, a covariate's, or a number that all rows share.
    """

    axis: int
    columns: tuple[Column | float, ...]

    @property
    def names(self) -> set[str]:
        """The covariates that it takes."""
        return {column.name for column in self.columns if isinstance(column, Column)}

    def expression(self, values: Host, inputs: Mapping[str, Variable]) -> Variable:
        """What stands in for the constant, which has these `values`, given inputs of any length."""
        dtype, further = str(widened(values).dtype), np.delete(values.shape, self.axis).tolist()
        first = inputs[min(self.names)]
        whole = [Column(min(self.names), column) for column in range(len(self.columns))]
        if list(self.columns) == whole and list(first.type.shape[1:]) == further:
            return pt.moveaxis(first.astype(dtype), 0, self.axis)

        vectors = [
            column.expression(inputs[column.name], dtype)
            if isinstance(column, Column)
            else pt.alloc(np.array(column, dtype), first.shape[0])
            for column in self.columns
        ]
        matrix = pt.stack(vectors, axis=1)
        if len(further) != 1:
            matrix = matrix.reshape((first.shape[0], *further)) if further else matrix[:, 0]
        return pt.moveaxis(pt.specify_shape(matrix, (None, *further)), 0, self.axis)


def match(values: Host, covariates: Arrays, n: int) -> Match | None:
    """How a constant with an axis of n rows is made of the covariates, if it has any of them."""
    for axis in np.flatnonzero(np.equal(values.shape, n)).tolist():
        matrix = np.moveaxis(values, axis, 0).reshape(n, -1)
        tables = {name: _rounded(each.reshape(n, -1), values) for name, each in covariates.items()}
        whole = [name for name, table in tables.items() if np.array_equal(table, matrix)]
        if len(whole) > 1:
            raise _ambiguous(values, whole)
        if whole:
            return Match(axis, tuple(Column(whole[0], column) for column in range(matrix.shape[1])))
        sources: dict[bytes, list[Column]] = {}
        for name, table in tables.items():
            for column, each in enumerate(table.T):
                sources.setdefault(_key(each), []).append(Column(name, column))
        found = [sources.get(_key(each)) or _rescaled(each, tables) for each in matrix.T]
        if any(found):
            return Match(
                axis, tuple(_chosen(*pair, values) for pair in zip(matrix.T, found, strict=True))
            )
    return None


def _rounded(table: Host, like: Host) -> Host:
    """A covariate as a constant in less than float64 would hold it."""
    return table.astype(like.dtype) if like.dtype.kind == "f" else table


def _key(column: Host) -> bytes:
    return (column.astype(np.float64) + 0.0).tobytes()  # Adding 0 turns −0 into 0.


def _rescaled(column: Host, tables: Arrays) -> list[Column]:
    """The covariates' columns of which this one is a shifted or scaled copy, as in HSGP."""
    if column.dtype.kind == "b" or is_constant(column):
        return []
    tolerance = (1e-6 if column.dtype == np.float32 else 1e-12) * np.abs(column).max()
    target, low, high = column.astype(np.float64), np.argmin(column), np.argmax(column)
    # Any function of two values is linear, so there only a shift says what a third would give.
    any_scale = len(np.unique(column)) > 2
    found = []
    for name, table in tables.items():
        for at, source in enumerate(table.T.astype(np.float64)):
            run = source[high] - source[low]
            scale = (target[high] - target[low]) / run if run and any_scale else 1.0
            shift = target[low] - scale * source[low]
            fits = np.abs(shift + scale * source - target).max() <= tolerance + 1e-15 * abs(shift)
            if fits and (column.dtype.kind == "f" or scale % 1 == shift % 1 == 0):
                found.append(Column(name, at, float(scale), float(shift)))
    return found


def _chosen(column: Host, sources: list[Column], values: Host) -> Column | float:
    if len(sources) == 1:
        return sources[0]
    if sources:
        raise _ambiguous(column, [f"{name}[:, {at}]" if at else name for name, at, *_ in sources])
    if (column == column[0]).all():
        return float(column[0])
    raise InputError(
        f"The model holds {describe(values)}. One of its columns, {describe(column)}, is not among "
        "the covariates. Add it to covariates= as the model has it, or before a mere rescaling."
    )


def _ambiguous(values: Host, names: list[str]) -> InputError:
    return InputError(
        f"The model holds {describe(values)}, which could come from each of {listing(names)}. "
        "Leave only one of them in covariates=, or wrap the model's arrays in pm.Data."
    )


def as_inputs(covariates: Arrays, matches: list[tuple[Host, Match]]) -> dict[str, Host]:
    """The covariates that were matched, as integers only if the model holds them so."""
    inputs = {}
    for name, values in covariates.items():
        kinds = {held.dtype.kind for held, found in matches if name in found.names}
        if kinds:
            whole = kinds != {"f"} and bool((values % 1 == 0).all())
            inputs[name] = values.astype(np.int64 if whole else np.float64)
    return inputs
