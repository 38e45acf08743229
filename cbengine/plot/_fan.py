"""Drawing a table of quantiles as a fan."""

from typing import Any

import numpy as np

from .._base.arrays import Host, as_finite
from . import _marks
from ._axes import axes, name_of, place_rows, same_rows
from ._marks import CONFORMAL, INK, Axes, Pieces

QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_LINE = "#12395a"


def draw(table: Host, probabilities: Host, x: Any, y: Any, ax: Axes, *, counts: bool) -> Axes:
    """Draw the (m, Q) quantiles at Q rising probabilities. The rest is as for `fan`."""
    rows, bands = len(table), len(probabilities) // 2
    outcomes = np.empty(0) if y is None else as_finite(y, "y").reshape(-1)
    same_rows("y", rows if y is None else len(outcomes), rows, "rows of quantiles")
    ax = axes(ax)
    across, joinable = place_rows(ax, table, x, "quantiles")
    joined = joinable and _marks.is_band(across, *table.T)
    view, width = _marks.limits(table, outcomes), max(_marks.bar_width(ax, rows), 2)
    names = [f"{100 * each:.10g}%" for each in probabilities]
    for depth in range(bands):
        # As in the plot of sets, a count is given some height.
        ends = table[:, [depth, -1 - depth]] + np.array([-0.4, 0.4]) * counts
        pieces, colour = Pieces(np.arange(rows), ends), _tint(0.15 + 0.55 * (depth + 0.5) / bands)
        if joined:
            _marks.band(ax, across, pieces, view, facecolor=colour, linewidth=0)
        else:
            _marks.bars(ax, across, pieces, view, width, color=colour)
        ax.fill_between([], [], color=colour, label=f"{names[depth]} to {names[-1 - depth]}")
    if len(probabilities) % 2:
        order = np.argsort(across, kind="stable")
        label = "median" if probabilities[bands] == 0.5 else names[bands]
        style = {"color": _LINE, "label": label, "markersize": max(width, 4), "linewidth": 1.4}
        ax.plot(across[order], table[order, bands], "-" if joined else "_", **style)
    if y is not None:
        area = np.clip(4000 / rows, 3, 12)
        ax.scatter(across, outcomes, s=area, color=INK, linewidths=0, zorder=3, label="outcomes")
    ax.set(xlim=_marks.limits(across, margin=max(0.02, 0.5 / rows)), ylim=view)
    ax.set_ylabel(name_of(y, "y"))
    ax.yaxis.get_major_locator().set_params(integer=counts)
    _marks.legend(ax)
    return ax


def _tint(strength: float) -> tuple[float, ...]:
    """The conformal colour mixed with white. It is opaque, so that bars which touch stay even."""
    from matplotlib.colors import to_rgb

    return tuple(1 - strength * (1 - part) for part in to_rgb(CONFORMAL))
