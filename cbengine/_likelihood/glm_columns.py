"""Columns of X that have no coefficient: a glm's offset, or each row's number of trials."""

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, listing
from .._inputs.coords import are_positions, covariate_names
from .._inputs.deferred import Deferred
from .._inputs.frames import column_names
from .._inputs.rows import Rows, as_matrix
from .._runtime.backend import Backend


class _Column(NamedTuple):
    """One column of X.

    Attributes:
        part: Which column of a frame, or which entry of a mapping, holds it. An array is one part.
        names: What it may be called: by its own label, or by the key of an entry that it fills.
    """

    part: int
    names: tuple[Any, ...]


class GLMInputs(NamedTuple):
    """What a glm reads from R rows, in float64.

    Attributes:
        covariates: (R, d) the columns that have a coefficient, or None if there are no such draws.
        by_role: (R, 1) the column of each role, such as "offset".
    """

    covariates: Array
    by_role: dict[str, Array]


class GLMColumns:
    """Which columns of X are covariates, and which have another role.

    Args:
        X: The training rows, or their layout.
        roles: For "offset" and "trials", the column's name or position.
        has_coef: Whether the other columns are covariates. If not, they are not read.

    Attributes:
        places: The position in X of each role's column.
        width: d, the number of covariates.
        names: Theirs, or None if some have none.
    """

    def __init__(self, X: Any, roles: Mapping[str, str | int], has_coef: bool = True) -> None:
        columns = _columns_of(X.layout if isinstance(X, Deferred) else X)
        places = {role: _position(columns, role, key) for role, key in roles.items()}
        if len(set(places.values())) < len(places):
            raise InputError(f"{listing(places)} are the same column of X. Give each its own.")
        kept = [at for at in range(len(columns)) if has_coef and at not in places.values()]
        self._has_coef, self.places, self.width = has_coef, places, len(kept)
        self.names = names = covariate_names(X)
        if names is not None and places:
            self.names = None if are_positions(names) else tuple(names[at] for at in kept)

        # From here on, positions are among the columns of the parts that are read.
        parts = {columns[at].part for at in [*kept, *places.values()]}
        read = [at for at, column in enumerate(columns) if column.part in parts]
        self._parts = sorted(parts)
        self._places_read = {role: read.index(at) for role, at in places.items()}

    def read(self, rows: Rows) -> GLMInputs:
        """The inputs of some rows, checked and on the host."""
        if not self.places:
            return GLMInputs(rows.matrix() if self._has_coef else None, {})
        parts = rows.columns()
        return self._split(np, as_matrix([parts[at] for at in self._parts], rows.index))

    def on_device(self, ops: Backend, X: Any) -> GLMInputs:
        """The inputs in an array or a dict of arrays, whose values are never looked at."""
        if not self.places:
            return GLMInputs(side_by_side(ops, X) if self._has_coef else None, {})
        parts = list(X.values()) if isinstance(X, dict) else [X]
        return self._split(ops.xp, side_by_side(ops, {at: parts[at] for at in self._parts}))

    def _split(self, xp: Any, matrix: Array) -> GLMInputs:
        cuts = [-1, *sorted(self._places_read.values()), matrix.shape[1]]
        between = [matrix[:, start + 1 : stop] for start, stop in itertools.pairwise(cuts)]
        return GLMInputs(
            xp.concat(between, axis=1) if self._has_coef else None,
            {role: matrix[:, at : at + 1] for role, at in self._places_read.items()},
        )


def checked_column(key: Any, name: str) -> str | int:
    """The name or the position of a column, as a plain string or integer."""
    if isinstance(key, str):
        return str(key)
    if isinstance(key, numbers.Integral) and not isinstance(key, bool):
        return int(key)
    raise InputError(
        f"{name} is a {type(key).__name__}. Put its values in a column of X, so that new rows "
        "have them too, and give that column's name; or its position, if X is an array."
    )


def side_by_side(ops: Backend, X: Any) -> Array:
    """An array, or those of a dict, as one (rows, columns) matrix in float64."""
    parts = [ops.asarray(part, "float64") for part in (X.values() if isinstance(X, dict) else [X])]
    return ops.xp.concat([part[:, None] if part.ndim == 1 else part for part in parts], axis=1)


def _columns_of(X: Any) -> list[_Column]:
    if not isinstance(X, Mapping) and (names := column_names(X)) is not None:
        return [_Column(part, (name,)) for part, name in enumerate(names)]
    columns = []
    for part, (key, array) in enumerate(X.items() if isinstance(X, Mapping) else [(None, X)]):
        labels = covariate_names(array) or ()
        width = len(labels) or math.prod(getattr(array, "shape", ())[1:])
        keys = (key,) if width == 1 and key is not None else ()
        columns += [_Column(part, labels[at : at + 1] + keys) for at in range(width)]
    return columns


def _position(columns: list[_Column], role: str, key: str | int) -> int:
    """Where the column is. A whole number is a position, if no column has a name."""
    matches = [at for at, column in enumerate(columns) if key in column.names]
    if len(matches) > 1:
        raise InputError(f"{role} is {key!r}, but X has {len(matches)} such columns. Rename them.")
    if matches:
        return matches[0]
    names = [column.names[0] for column in columns if column.names]
    if isinstance(key, int):
        if names:  # Such columns may be reordered, or lose one that flags censored rows.
            raise InputError(
                f"{role} is {key}, but X's columns have names: {listing(names)}. Give the name."
            )
        if not -len(columns) <= key < len(columns):
            raise InputError(
                f"{role} is {key}, but X has {len(columns)} columns. Give the position of one, "
                "counting from 0."
            )
        return key % len(columns)
    problem = "there are no such draws, and X has" if role == "trials" else "X has"
    raise InputError(
        f"{role} is {key!r}, but {problem} no such column: its named columns are {listing(names)}. "
        f"Add it to the frame, or give X as a mapping: {{'x': covariates, {key!r}: values}}."
    )
