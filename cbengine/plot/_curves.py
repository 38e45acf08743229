"""Drawing a few rows' profiles against y, each with its set marked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Host
from .._base.errors import InputError
from .._predict.levels import level
from .._predict.predictor import Predictor
from .._results.reports import Profile
from .._results.sets import Sets
from ._marks import BAYES, CONFORMAL, INK, MISS, Axes, Pieces, legend, limits, text

_COLOURS = (CONFORMAL, BAYES, "#2f9e77", MISS, "#8464b5", "#8c6248", "#d671b5", INK)
_POINTS = 400


@dataclass(frozen=True)
class Curves:
    """The profile of some rows, their sets by α, and their names."""

    profile: Profile
    sets: dict[float, Sets]
    names: list[str]

    @classmethod
    def of(
        cls,
        predictor: Predictor,
        X: Any,
        alpha: Any,
        grid: Any,
        names: Sequence[str] | None,
        **rows: Any,
    ) -> "Curves":
        """Compute what there is to draw. `rows` holds the groups and the weights."""
        alphas = sorted({level(each) for each in (alpha if np.ndim(alpha) else [alpha])})
        sets = dict(zip(alphas, predictor.predict_levels(X, alphas, **rows).values(), strict=True))
        widest = sets[alphas[0]]
        if not 1 <= len(widest) <= len(_COLOURS):
            raise InputError(
                f"X_new has {len(widest)} rows, and each gets a curve. "
                f"Give 1 to {len(_COLOURS)}, as in X_new[:1]."
            )
        if names is None:
            names = [f"row {i}" for i in range(len(widest))] if len(widest) > 1 else [""]
        if isinstance(names, str) or len(names) != len(widest):
            raise InputError(f"names is {names!r}. Give a list of {len(widest)}, one for each row.")
        if grid is None and widest.kind != "label":
            grid = _grid(
                predictor, widest, predictor.credible(X, alpha=0.02, groups=rows["groups"])
            )
        return cls(predictor.profile(X, grid=grid, **rows), sets, [text(name) for name in names])

    def draw(self, ax: Axes, heights: Host, *, steps: bool) -> None:
        """Draw the (m, G) `heights` over the candidates."""
        kind = next(iter(self.sets.values())).kind
        if kind == "label":
            self._bars(ax, heights)
        else:
            order = np.argsort(self.profile.candidates)
            across = self.profile.candidates[order]
            dots = kind == "count" and len(across) <= 80
            style = {"drawstyle": "steps-mid" if steps and not dots else "default", "markersize": 3}
            for row, name, colour in zip(heights, self.names, _COLOURS, strict=False):
                ax.plot(across, row[order], "o-" if dots else "-", c=colour, label=name, **style)
            view = limits(across, margin=0.02 * dots + 1e-9)
            self._shade(ax, view)
            ax.set_xlim(view)
            ax.xaxis.get_major_locator().set_params(integer=kind == "count")
        ax.set_xlabel("y")
        legend(ax)

    def _shade(self, ax: Axes, view: tuple[float, float]) -> None:
        """Shade each set lightly, so that those of larger α, which lie inside, come out darker."""
        for depth, (alpha, sets) in enumerate(self.sets.items(), 1):
            pieces = Pieces.of(sets)
            for row, ends in zip(pieces.rows, pieces.ends, strict=True):
                ax.axvspan(*np.clip(ends, *view), color=_COLOURS[row], alpha=0.13, linewidth=0)
                for end in ends[np.isfinite(ends)]:
                    ax.axvline(end, color=_COLOURS[row], alpha=0.7, linewidth=0.7)
            label = f"set at α = {alpha:g}" + (" (empty)" if sets.empty.all() else "")
            colour = _COLOURS[0] if len(sets) == 1 else INK
            ax.fill_between([], [], color=colour, alpha=1 - 0.87**depth, linewidth=0, label=label)

    def _bars(self, ax: Axes, heights: Host) -> None:
        alpha, sets = next(iter(self.sets.items()))
        labels, width = self.profile.candidates, 0.8 / len(heights)
        for row, (name, colour) in enumerate(zip(self.names, _COLOURS, strict=False)):
            across = np.arange(len(labels)) - 0.4 + (row + 0.5) * width
            inside = np.asarray(sets.mask)[row]
            faces = [colour if each else "none" for each in inside]
            ax.bar(across, heights[row], 0.9 * width, color=faces, edgecolor=colour)
            if name:
                ax.fill_between([], [], color=colour, label=name)
        colour = _COLOURS[0] if len(sets) == 1 else INK
        ax.fill_between([], [], color=colour, label=f"in the set at α = {alpha:g}")
        ax.fill_between([], [], facecolor="none", edgecolor=colour, label="outside it")
        ax.set_xticks(range(len(labels)), map(text, labels))


def _grid(predictor: Predictor, conformal: Sets, bayes: Sets) -> Host:
    """Values of y that reach past both kinds of set, and stay inside the support."""
    ends = conformal.lower, conformal.upper, bayes.lower, bayes.upper
    low, high = limits(*ends, margin=0.25)
    support = predictor.likelihood._support
    low, high = max(low, support.low), min(high, support.high)
    if conformal.kind == "count":
        return np.unique(np.linspace(np.floor(low), np.ceil(high), _POINTS).round())
    # The support may be open.
    return np.linspace(low, high, _POINTS + 2)[1:-1]
