"""What the plots share: checking their arguments, making an Axes, and placing rows along it."""

from typing import Any

import numpy as np

from .._base.arrays import Host, as_finite, to_numpy
from .._base.errors import InputError, require
from ._marks import Axes, text


def axes(ax: Axes) -> Axes:
    """The Axes that was given, or that of a new figure."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    _, ax = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def expect(value: object, kind: type, name: str, source: str) -> None:
    """Refuse an argument that is not the result of the call `source`."""
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}. Give the result of {source}.")


def same_rows(name: str, rows: int, wanted: int, shown: str = "sets") -> None:
    """Refuse an argument whose rows are not those that are `shown`."""
    if not wanted:
        raise InputError(f"There are no {shown} here, as there are no rows. Give at least one.")
    if rows != wanted:
        raise InputError(f"{name} has {rows} rows, but there are {wanted} {shown}. Give the same.")


def name_of(series: Any, default: str) -> str:
    """The label for an axis that shows these values."""
    name = getattr(series, "name", None)
    return text(name) if isinstance(name, str) and name else default


def place_rows(ax: Axes, ends: Host, x: Any, shown: str) -> tuple[Host, bool]:
    """Label the x axis. Returns the rows' places on it, and whether they may be joined.

    Where x leaves the order open, rows are sorted by `ends`, the (m, k) ends of what is `shown`.
    """
    heights = np.nan_to_num(ends, nan=np.nan, posinf=0, neginf=0).sum(axis=1)
    if x is None:
        ax.set_xlabel(f"rows, sorted by their {shown}")
        ax.xaxis.get_major_locator().set_params(integer=True)
        return np.argsort(np.argsort(heights, kind="stable")) + 1.0, len(ends) > 60
    values = to_numpy(x)
    if values.shape[1:] not in ((), (1,)) or not values.ndim:
        raise InputError(f"x has shape {values.shape}. Give one covariate, as {len(ends)} values.")
    values = values.reshape(-1)
    same_rows("x", len(values), len(ends), f"rows of {shown}")
    ax.set_xlabel(name_of(x, "x"))
    if values.dtype.kind == "M" or hasattr(values[0], "toordinal"):
        from matplotlib import dates

        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
        return as_finite(dates.date2num(values), "x"), True
    if not isinstance(values[0], str | bytes | bool | np.bool_ | tuple):
        return as_finite(values, "x"), True
    # Labels: the rows of each stand side by side, with a gap before the next.
    labels, codes, counts = np.unique(
        [text(each) for each in values], return_inverse=True, return_counts=True
    )
    gap = max(1, len(ends) / 30)
    across = np.argsort(np.lexsort((heights, codes))) + gap * codes
    middles = np.bincount(codes, across) / counts
    ax.set_xticks(middles, labels, rotation=90 * (sum(map(len, labels)) > 50))
    return across, False
