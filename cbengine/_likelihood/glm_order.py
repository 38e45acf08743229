"""Putting a glm's draws in the order of X's columns, of its groups and of its classes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import take
from .._base.errors import CBEngineWarning, InputError, listing, warn
from .._inputs.coords import are_positions, find_names
from .._inputs.trace import Trace

# The arguments of a glm that name no draws.
SETTINGS = ("family", "classes", "groups", "offset", "bounds")


class _Axis(NamedTuple):
    """What the glm expects along one axis of a draw: its meaning in words, and its names."""

    meaning: str
    names: tuple[Any, ...] | None


_COLUMNS = "X's columns"


def in_glm_order(
    draws: Trace, arguments: Mapping[str, Any], columns: tuple[Any, ...] | None
) -> Trace:
    """The draws, with each axis that has coords in the order in which the glm reads it.

    Args:
        draws: Those that the glm does not use stay as they are.
        arguments: The glm's.
        columns: The names of X's columns, if it has any.
    """
    values, coords = dict(draws), draws.coords
    for role, name in arguments.items():
        if role in SETTINGS or name not in coords:
            continue
        array, given = values[name], list(coords[name])
        axes = _expected_axes(role, arguments, columns, tuple(array.shape[1:]))
        if len(axes) != len(given):
            continue  # Binding refuses this shape.
        if len(axes) == 2 and _shared_names(axes, given[::-1]) > _shared_names(axes, given):
            array, given = array.swapaxes(1, 2), given[::-1]
        for number, (axis, names) in enumerate(zip(axes, given, strict=True)):
            order = None if names is None else _order(f"draws[{name!r}]", names, axis)
            if names is not None and order is not None:
                array = take(array, np.array(order), number + 1)
                given[number] = tuple(names[place] for place in order)
        values[name], coords[name] = array, tuple(given)
    unchanged = all(values[name] is draws[name] for name in draws)
    return draws if unchanged else draws._with_values(values, coords)


def _expected_axes(
    role: str, arguments: Mapping[str, Any], columns: tuple[Any, ...] | None, shape: tuple[int, ...]
) -> list[_Axis]:
    groups, covariates = _Axis("the glm's groups", arguments["groups"]), _Axis(_COLUMNS, columns)
    if arguments["family"] == "categorical":
        classes = _Axis("the classes", arguments["classes"] or tuple(range(shape[-1])))
        return [covariates, classes] if role == "coef" else [classes]
    if role != "coef":
        return [groups]
    if len(shape) == 2:
        return [groups, covariates]
    one_slope_a_group = groups.names is not None and columns is not None and len(columns) == 1
    return [groups if one_slope_a_group and shape != (1,) else covariates]


def _shared_names(axes: list[_Axis], coords: list[tuple[Any, ...] | None]) -> int:
    return sum(
        place is not None
        for axis, names in zip(axes, coords, strict=True)
        if names and axis.names and not are_positions(axis.names)
        for place in find_names(axis.names, names)
    )


def _order(variable: str, names: tuple[Any, ...], axis: _Axis) -> list[int] | None:
    """Where among `names` each of the axis's own is, or None to leave them as they are."""
    if axis.names is None:
        return None
    places = find_names(axis.names, names)
    order = [place for place in places if place is not None]
    both = f"{variable} is labelled {listing(names)}, but {axis.meaning} are {listing(axis.names)}"
    if len(order) == len(names) == len(places):
        if axis.names == tuple(range(len(order))) and axis.meaning != _COLUMNS:
            raise InputError(
                f"{both}, which may be those labels or their positions. If they are labels, list "
                "them in glm in the order of the draws. If they are positions, give dict(draws)."
            )
        return None if order == sorted(order) else order
    if are_positions(axis.names):
        return None
    if order:
        absent = [name for name, place in zip(axis.names, places, strict=True) if place is None]
        spare = [name for place, name in enumerate(names) if place not in set(order)]
        raise InputError(
            f"{both}, so {listing(absent + spare)} cannot be paired. Give both the same names; "
            "or, to pair them by position, give dict(draws), which has no labels."
        )
    # A list of groups or classes is the user's own statement of the order. That of columns is not.
    if axis.meaning == _COLUMNS and len(names) == len(places) > 1:
        warn(
            f"{both}. They share no name, so they are paired in that order. If it is the right "
            "one, give both the same names, or give dict(draws), which has no labels.",
            CBEngineWarning,
        )
    return None
