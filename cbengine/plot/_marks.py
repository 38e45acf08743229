"""Drawing a batch of sets against a covariate, as a band or as one bar for each piece."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base.arrays import Host
from .._results.sets import Sets

Axes: TypeAlias = Any
"""A matplotlib Axes."""

CONFORMAL, BAYES, INK, MISS = "#2a78b5", "#e08a1e", "#333a40", "#c8283c"
_FEWEST_FOR_BAND = 12


def text(label: object) -> str:
    """A user's label, which matplotlib must not read as a formula."""
    return str(label).replace("$", r"\$")


def legend(ax: Axes) -> None:
    """A legend under the x axis, where it hides no data and no title. Call it last."""
    from matplotlib.transforms import offset_copy

    _, labels = ax.get_legend_handles_labels()
    axis, dpi = ax.xaxis.get_tightbbox(), ax.figure.dpi
    drop = 0 if axis is None else (axis.y0 - ax.bbox.y0) / dpi
    inches = sum(0.4 + 0.06 * len(label) for label in labels)
    lines = math.ceil(inches / (1.1 * ax.bbox.width / dpi))
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, ax.figure, y=drop),
        ncols=math.ceil(len(labels) / lines),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.2,
    )


def limits(*values: Host, margin: float = 0.08) -> tuple[float, float]:
    """A range that shows every finite value."""
    pooled = np.concatenate([np.ravel(each) for each in values])
    finite = pooled[np.isfinite(pooled)]
    if not finite.size:
        return -1.0, 1.0
    low, high = float(finite.min()), float(finite.max())
    pad = margin * (high - low) or max(1.0, 0.05 * abs(low))
    return low - pad, high + pad


@dataclass(frozen=True)
class Pieces:
    """All the pieces of a batch of sets: piece i is `ends[i]`, and belongs to the set `rows[i]`."""

    rows: Host
    ends: Host

    @classmethod
    def of(cls, sets: Sets) -> "Pieces":
        """Labels are placed just above their positions, and a count is given some height."""
        if sets.kind == "label":
            rows, positions = np.nonzero(np.asarray(sets.mask))
            return cls(rows, positions[:, None] + np.array([0.06, 0.36]))
        rows, ends = sets._pieces
        return cls(rows, ends + np.array([-0.4, 0.4]) * (sets.kind == "count"))


def is_band(x: Host, *curves: Host) -> bool:
    """Whether these ends follow x closely enough to be joined. With other covariates they jump."""
    if len(np.unique(x)) < _FEWEST_FOR_BAND:
        return False
    order = np.argsort(x, kind="stable")
    for ends in (curve[order] for curve in curves):
        finite = np.isfinite(ends)
        if np.count_nonzero(np.diff(finite)) > 4:
            return False
        shown = ends[finite]
        if shown.size:
            steps = np.diff(shown)
            # Ends that jump both travel far in total and change direction often. A smooth wave
            # does only the first, and Monte Carlo error only the second.
            turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
            if np.abs(steps).sum() > 2.2 * np.ptp(shown) and turns > len(shown) / 5:
                return False
    return True


def band(ax: Axes, x: Host, pieces: Pieces, view: tuple[float, float], **style: Any) -> None:
    """Fill between neighbouring rows for as long as they have the same number of pieces."""
    from matplotlib.collections import PolyCollection

    order = np.argsort(x, kind="stable")
    counts = np.bincount(pieces.rows, minlength=len(x))
    starts, ends, along = np.cumsum(counts) - counts, _clipped(pieces.ends, view), x[order]
    borders = np.concatenate([along[:1], (along[1:] + along[:-1]) / 2, along[-1:]])
    shapes = []
    for run in np.split(np.arange(len(x)), np.flatnonzero(np.diff(counts[order])) + 1):
        across = np.concatenate([borders[run[:1]], along[run], borders[run[-1:] + 1]])
        rows = order[np.concatenate([run[:1], run, run[-1:]])]
        for piece in range(counts[rows[0]]):
            low, high = ends[starts[rows] + piece].T
            shapes.append(np.column_stack([np.r_[across, across[::-1]], np.r_[low, high[::-1]]]))
    ax.add_collection(PolyCollection(shapes, **style))


def bar_width(ax: Axes, rows: int) -> float:
    """The width in points at which so many bars fit side by side."""
    return float(np.clip(0.7 * 72 * ax.bbox.width / ax.figure.dpi / rows, 1, 12))


def bars(
    ax: Axes, x: Host, pieces: Pieces, view: tuple[float, float], width: float, **style: Any
) -> None:
    """One upright bar for each piece, at least tall enough to see."""
    low, high = _clipped(pieces.ends, view).T
    pad = np.maximum(0.004 * (view[1] - view[0]) - (high - low) / 2, 0)
    ax.vlines(x[pieces.rows], low - pad, high + pad, linewidths=width, **style)


def layers(ax: Axes, x: Host, shown: list[Sets], view: tuple[float, float], joinable: bool) -> None:
    """Draw the conformal sets, and over them the Bayesian ones if `shown` has those too."""
    from matplotlib.colors import to_rgba

    curves = [each for sets in shown for each in (sets.lower, sets.upper)]
    joined = joinable and shown[0].kind != "label" and is_band(x, *curves)
    width = bar_width(ax, len(x))
    for sets, colour in zip(shown, (CONFORMAL, BAYES), strict=False):
        pieces, bayes = Pieces.of(sets), colour == BAYES
        if joined:
            # A Bayesian band that would hide the conformal one is only outlined.
            inside = np.mean(sets.size < 0.85 * shown[0].size) > 0.9
            face = to_rgba(colour, 0.55 * inside if bayes else 0.3)
            style = {"facecolor": face, "edgecolor": colour, "linewidth": 1.2 * bayes}
            band(ax, x, pieces, view, **style)
        elif bayes and sets.kind != "label":
            # Only the ends, since whole bars would cover the conformal ones.
            across, ends = x[pieces.rows].repeat(2), pieces.ends.ravel()
            size = max(width, 4)
            ax.plot(across, ends, "_", color=colour, ms=size, mew=1.3, label="Bayesian ends")
            continue
        else:
            style = {"color": colour, "alpha": 0.9 if bayes else 0.4}
            if bayes:
                pieces = Pieces(pieces.rows, pieces.ends - 0.42)  # just below the label
            bars(ax, x, pieces, view, max(width, 2), **style)
        ax.fill_between([], [], label="Bayesian" if bayes else "conformal", **style)


def flags(ax: Axes, x: Host, sets: Sets) -> None:
    """Mark, along the edges of the axes, the sets that are unbounded, empty or unreliable."""
    # The open side of a one-sided set is no news.
    above = np.isposinf(sets.upper) & (sets._below < sets.alpha)
    below = np.isneginf(sets.lower) & (sets._below > 0)
    for rows, height, marker, colour, label in (
        (above, 0.985, "^", CONFORMAL, "unbounded"),
        (below, 0.015, "v", CONFORMAL, None if above.any() else "unbounded"),
        (sets.empty, 0.02, "x", INK, "empty"),
        (~sets.reliable, 0.05, "|", MISS, "unreliable"),
    ):
        if rows.any():
            heights = np.full(rows.sum(), height)
            style = {"marker": marker, "color": colour, "label": label, "markersize": 5}
            ax.plot(x[rows], heights, linestyle="", transform=ax.get_xaxis_transform(), **style)


def _clipped(ends: Host, view: tuple[float, float]) -> Host:
    return np.clip(ends, *view)
