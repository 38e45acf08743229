"""Checking the levels that a predictor is asked for: α, its two sides, and quantiles."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Host, refuse_traced, to_numpy
from .._base.errors import InputError, listing
from .._inputs.rows import Rows
from .state import PredictorState, Request

Level = float | tuple[float, float]
Alpha = Level | Mapping[Any, Level]


def level(alpha: Any, name: str = "alpha", may_be_zero: bool = False) -> float:
    """One α, as the decimal that the user wrote, also if it came in float32."""
    if type(alpha) is float and 0 < alpha < 1:
        return alpha
    if getattr(alpha, "shape", None) == ():
        refuse_traced(alpha, name)
        alpha = to_numpy(alpha)[()]
    is_number = isinstance(alpha, numbers.Real) and not isinstance(alpha, bool)
    if not is_number or not (0 < float(alpha) < 1 or (may_be_zero and alpha == 0)):
        wanted = "one number strictly between 0 and 1: 0.1 asks for 90% coverage"
        wanted = "a share under 1, or 0 to leave that side open" if may_be_zero else wanted
        raise InputError(f"{name} is {alpha!s:.60}. Give {wanted}.")
    return float(str(alpha)) if isinstance(alpha, np.floating) else float(alpha)


def checked(state: PredictorState, alpha: Any, name: str, ranked: bool = True) -> Level:
    """One α, or a pair (below, above), which sets that are `ranked` take only under tail scores."""
    if not isinstance(alpha, tuple) or len(alpha) != 2:
        # A list of two could as well mean two levels, or one for each of two rows.
        are_several = isinstance(alpha, list) or bool(getattr(alpha, "shape", ()))
        if are_several and state.arguments.score == "tails":
            raise InputError(
                f"{name} is {alpha!s:.60}. Give one number, or a tuple (below, above) for the two "
                "sides. For several levels, use predict_levels."
            )
        return level(alpha, name)
    if state.support.kind == "label":
        raise InputError(f"{name} is {alpha!s:.60}, but labels have no sides. Give one number.")
    if ranked and state.arguments.score != "tails":
        raise InputError(
            f"{name} is {alpha!s:.60}, but the density score has no sides. Give one number, or for "
            "levels (below, above), give score='tails' to conformalize, fit or the adapter."
        )
    below, above = (level(each, f"{name}[{k}]", True) for k, each in enumerate(alpha))
    if not 0 < below + above < 1:
        raise InputError(
            f"{name} is {alpha!s:.60}. Give (below, above), the shares that may be missed on each "
            "side, with a sum strictly between 0 and 1: (0, 0.1) asks for a 90% upper bound."
        )
    if ranked and above and state.censored is not None:
        raise InputError(
            f"{name} is {alpha!s:.60}, but censored outcomes have no upper bound, since nothing is "
            "known of how late they are. Give one number, for a lower bound."
        )
    return below, above


def sides(state: PredictorState, alpha: Any, name: str, ranked: bool = True) -> tuple[float, float]:
    """The shares that may be missed below the set and above it."""
    alpha = checked(state, alpha, name, ranked)
    if isinstance(alpha, tuple):
        return alpha
    return (alpha, 0.0) if ranked and state.censored is not None else (alpha / 2, alpha / 2)


def by_row(state: PredictorState, rows: Rows, alpha: Any, ranked: bool = True) -> Host:
    """(m, 2) the `sides`, from one level or a mapping of group -> level."""
    if hasattr(alpha, "to_dict"):
        alpha = alpha.to_dict()
        # A Series of one α a row would pass for one by group, if groups are numbered.
        if state.groups is not None and (strays := set(alpha) - set(state.groups)):
            raise InputError(
                f"alpha's index has {listing(strays)}, which are not groups. Give one α a group."
            )
    if not isinstance(alpha, Mapping):
        return np.full((len(rows), 2), sides(state, alpha, "alpha", ranked))
    if not len(rows):
        return np.empty((0, 2))
    if state.groups is None or rows.groups is None:
        raise InputError("alpha is a mapping, but there are no groups. Give one number.")
    codes, inverse = np.unique(rows.groups, return_inverse=True)
    labels = [state.groups[code] for code in codes]
    if missing := [label for label in labels if label not in alpha]:
        raise InputError(f"alpha has no level for the groups {listing(missing)}. Add them.")
    pairs = [sides(state, alpha[label], f"alpha[{label!r}]", ranked) for label in labels]
    return np.array(pairs)[inverse]


def at_level(state: PredictorState, request: Request, alpha: Alpha) -> Request:
    """The request with its α filled in."""
    below, above = by_row(state, request.rows, alpha).T
    own = below if state.arguments.score == "tails" else None
    return Request(request.rows, request.rule._replace(alpha=below + above, below=own))
