"""The two pictures of a model check."""

import numpy as np

from .._predict.model_check import ModelCheck
from ._axes import axes, expect
from ._marks import BAYES, CONFORMAL, INK, MISS, Axes, legend


def coverage(check: ModelCheck, *, ax: Axes = None) -> Axes:
    """Held-out coverage against the nominal level, over the range that chance allows exact sets.

    Args:
        check: From `check_model`.
        ax: Where to draw.

    Returns:
        The Axes.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(120, 1))
        >>> y = X[:, 0] + rng.normal(size=120)
        >>> predictor = cb.fit(cb.models.Linear(), X[:80], y[:80], draws=200)
        >>> check = cb.check_model(predictor, X[80:], y[80:])
        >>> cb.plot.coverage(check, ax=Figure().subplots()).get_ylabel()
        'coverage'
    """
    expect(check, ModelCheck, "check", "check_model")
    ax = axes(ax)
    ax.plot(check.levels, check.conformal_coverage, "o-", color=CONFORMAL, ms=4, label="conformal")
    # Dashed and hollow, so that the conformal curve shows where the two agree.
    ax.plot(
        check.levels, check.bayes_coverage, "s--", color=BAYES, ms=7, mfc="none", label="Bayesian"
    )
    levels = np.linspace(0.005, 0.995, 67)
    style = {"color": INK, "alpha": 0.12, "linewidth": 0, "label": "within chance (99%)"}
    ax.fill_between(levels, *check._expected(levels), **style)
    ax.plot([0, 1], [0, 1], color=INK, linewidth=0.8, linestyle="--", zorder=1)
    ax.set(xlim=(0, 1.01), ylim=(0, 1.02), xlabel="nominal level, 1 − α", ylabel="coverage")
    legend(ax)
    return ax


def sizes(check: ModelCheck, *, ax: Axes = None) -> Axes:
    """Each row's conformal size against its Bayesian size. A sound model is near the diagonal.

    Args:
        check: From `check_model`.
        ax: Where to draw.

    Returns:
        The Axes.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(120, 1))
        >>> y = X[:, 0] + rng.normal(size=120)
        >>> predictor = cb.fit(cb.models.Linear(), X[:80], y[:80], draws=200)
        >>> check = cb.check_model(predictor, X[80:], y[80:])
        >>> cb.plot.sizes(check, ax=Figure().subplots()).get_ylabel()
        'conformal length'
    """
    expect(check, ModelCheck, "check", "check_model")
    both_sizes = np.column_stack([check.bayes_sets.size, check.conformal_sets.size])
    finite = np.isfinite(both_sizes).all(axis=1)
    top = 1.15 * both_sizes[np.isfinite(both_sizes)].max(initial=0) or 1.0
    whole = check.conformal_sets.kind in ("label", "count")
    points, counts = np.unique(both_sizes[finite], axis=0, return_counts=True)
    ax = axes(ax)
    ax.axline((0, 0), slope=1, color=INK, linewidth=0.8, linestyle="--", label="equal size")
    area = 14 + (400 * counts / len(both_sizes) if whole else 0)
    label = "rows, by area" if whole else "rows"
    ax.scatter(*points.T, s=area, color=CONFORMAL, alpha=0.5, linewidths=0, label=label)
    if not finite.all():
        edge = np.minimum(both_sizes[~finite], 0.98 * top)
        ax.scatter(*edge.T, s=20, marker="^", color=MISS, label=f"infinite ({len(edge):,})")
    unit, view = "size" if whole else "length", (-0.05 * top, top)
    ax.set(xlim=view, ylim=view, xlabel=f"Bayesian {unit}", ylabel=f"conformal {unit}")
    ax.locator_params(integer=whole)
    legend(ax)
    return ax
