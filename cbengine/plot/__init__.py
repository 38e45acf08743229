"""Pictures of sets and of their diagnostics. They need matplotlib: the `plot` extra.

Each function draws on `ax`, or on a new figure if that is None, and returns the Axes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Host, as_finite
from .._base.errors import InputError
from .._inputs.labels import as_labels, encode_labels, factorize
from .._predict.diagnosis import efficiency
from .._predict.predictor import Predictor
from .._results.reports import Classification
from .._results.sets import Sets
from . import _fan
from . import _marks as draw
from ._axes import axes, expect, name_of, place_rows, same_rows
from ._checks import coverage, sizes
from ._curves import Curves
from ._marks import BAYES, CONFORMAL, INK, MISS, Axes, Pieces

__all__ = ["coverage", "ess", "fan", "p_values", "probabilities", "sets", "sizes"]


def sets(
    sets: Sets, x: Any = None, *, bayes: Sets | None = None, y: Any = None, ax: Axes = None
) -> Axes:
    """The sets against a covariate: a band where they follow it, and otherwise a bar for each row.

    Args:
        sets: The conformal sets of m rows.
        x: (m,) numbers, dates or labels. Without it, the rows are sorted by their sets.
        bayes: The Bayesian sets of the same rows, from `credible`.
        y: (m,) the outcomes. Those outside their conformal set stand out.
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
        >>> ax = Figure().subplots()
        >>> cb.plot.sets(predictor.predict(X[80:]), X[80:], y=y[80:], ax=ax) is ax
        True
    """
    expect(sets, Sets, "sets", "predict")
    shown = [sets]
    if bayes is not None:
        expect(bayes, Sets, "bayes", "credible")
        same_rows("bayes", len(bayes), len(sets))
        shown.append(bayes)
    same_rows("sets", len(sets), len(sets))
    covered = None if y is None else sets.contains(y)
    heights = np.empty(0) if y is None else _heights(sets, y)
    ax = axes(ax)
    across, joinable = place_rows(ax, np.column_stack([sets.lower, sets.upper]), x, "sets")
    if sets.kind == "label":
        labels = np.asarray(sets.candidates)
        view = (-0.7, len(labels) - 0.5)
        ax.set_yticks(range(len(labels)), map(draw.text, labels))
    else:
        view = draw.limits(heights, *(Pieces.of(each).ends for each in shown))
        ax.yaxis.get_major_locator().set_params(integer=sets.kind == "count")
    draw.layers(ax, across, shown, view, joinable)
    if covered is not None:
        area = np.clip(4000 / len(sets), 3, 12)
        for rows, colour, label in ((covered, INK, "covered"), (~covered, MISS, "missed")):
            if rows.any():
                points = across[rows], heights[rows]
                ax.scatter(*points, s=area, color=colour, linewidths=0, zorder=3, label=label)
    draw.flags(ax, across, sets)
    ax.set(xlim=draw.limits(across, margin=max(0.02, 0.5 / len(sets))), ylim=view)
    ax.set_ylabel(name_of(y, "y"))
    draw.legend(ax)
    return ax


def fan(
    predictor: Predictor,
    X_new: Any,
    x: Any = None,
    *,
    quantiles: Sequence[float] = _fan.QUANTILES,
    y: Any = None,
    groups: Any = None,
    weights: Any = None,
    ax: Axes = None,
) -> Axes:
    """Calibrated quantiles against a covariate, as nested bands that darken towards the median.

    Where the quantiles do not follow x, as when other covariates move them, each row has a bar.
    Under censoring every quantile is a lower bound, so the whole fan may lie too low.

    Args:
        predictor: One with `score="tails"`.
        X_new: m rows.
        x: (m,) numbers, dates or labels. Without it, the rows are sorted by their quantiles.
        quantiles: Probabilities. The outermost two make the first band, and so on inwards. One
            that is left over in the middle is a line.
        y: (m,) the outcomes.
        groups: As for `predict`.
        weights: As for `predict`.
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
        >>> predictor = cb.fit(cb.models.Linear(), X[:80], y[:80], draws=200, score="tails")
        >>> ax = cb.plot.fan(predictor, X[80:], X[80:], ax=Figure().subplots())
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['5% to 95%', '10% to 90%', '25% to 75%', 'median']
    """
    expect(predictor, Predictor, "predictor", "conformalize or fit")
    probabilities = np.unique(as_finite(quantiles, "quantiles"))
    table = predictor.quantiles(X_new, probabilities, groups=groups, weights=weights)
    return _fan.draw(table, probabilities, x, y, ax, counts=predictor.likelihood.discrete)


def p_values(
    predictor: Predictor,
    X_new: Any,
    *,
    alpha: float | Sequence[float] = 0.1,
    groups: Any = None,
    weights: Any = None,
    grid: Any = None,
    names: Sequence[str] | None = None,
    ax: Axes = None,
) -> Axes:
    """The conformal p-value against y. A set is where its curve lies above α.

    Args:
        predictor: From `conformalize`, `fit` or an adapter.
        X_new: One row, or up to eight. Each gets a curve.
        alpha: The level of the set that is marked, or several.
        groups: As for `predict`.
        weights: As for `predict`.
        grid: The values of y to show. By default they reach beyond the sets on both sides.
        names: A name for each row, for the legend.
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
        >>> cb.plot.p_values(predictor, X[80:81], ax=Figure().subplots()).get_ylabel()
        'conformal p-value'
    """
    expect(predictor, Predictor, "predictor", "conformalize or fit")
    curves = Curves.of(predictor, X_new, alpha, grid, names, groups=groups, weights=weights)
    ax = axes(ax)
    curves.draw(ax, curves.profile.p_values, steps=True)
    for level in curves.sets:
        ax.axhline(level, color=INK, linewidth=0.8, linestyle="--")
        place = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
        ax.annotate(f"α = {level:g}", (1, level), (-3, 3), ha="right", fontsize="small", **place)
    ax.set(ylim=(0, 1.04), ylabel="conformal p-value")
    return ax


def ess(
    predictor: Predictor,
    X_new: Any,
    *,
    alpha: float | Sequence[float] = 0.1,
    groups: Any = None,
    weights: Any = None,
    grid: Any = None,
    names: Sequence[str] | None = None,
    scaled: bool = False,
    ax: Axes = None,
) -> Axes:
    """The effective sample size of the add-one-in weights against y, with the set marked.

    It matters at the set's ends.

    Args:
        predictor, X_new, alpha, groups, weights, grid, names: As for `p_values`.
        scaled: Multiply it by the efficiency of the chains, as `diagnose` does.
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
        >>> cb.plot.ess(predictor, X[80:81], ax=Figure().subplots()).get_ylabel()
        'effective sample size'
    """
    expect(predictor, Predictor, "predictor", "conformalize or fit")
    curves = Curves.of(predictor, X_new, alpha, grid, names, groups=groups, weights=weights)
    share = efficiency(predictor._state) if scaled else 1.0
    ax = axes(ax)
    curves.draw(ax, share * curves.profile.ess, steps=False)
    ax.set_ylim(0, 1.04 * share * predictor.draws.n_draws)
    ax.set_ylabel("scaled " * scaled + "effective sample size")
    return ax


def probabilities(classification: Classification, sets: Sets, *, ax: Axes = None) -> Axes:
    """Histograms of the predictive probability, stacked by the size of the row's set.

    The probability is that of the second of two classes, or else that of the likeliest class.

    Args:
        classification: From `classify`.
        sets: From `predict`, for the same rows.
        ax: Where to draw.

    Returns:
        The Axes.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> from matplotlib.figure import Figure
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(120, 1))
        >>> y = (X[:, 0] + rng.logistic(size=120) > 0).astype(int)
        >>> draws = {"slope": rng.normal(1, 0.2, (800, 1))}
        >>> predictor = cb.conformalize(draws, cb.glm("bernoulli", coef="slope"), X[:80], y[:80])
        >>> results = predictor.classify(X[80:]), predictor.predict(X[80:])
        >>> cb.plot.probabilities(*results, ax=Figure().subplots()).get_xlabel()
        'predictive probability of 1'
    """
    expect(classification, Classification, "classification", "classify")
    expect(sets, Sets, "sets", "predict")
    if sets.kind != "label":
        raise InputError(f"sets are of the kind {sets.kind!r}. Give sets of labels.")
    chances, classes = classification.probabilities, classification.classes
    same_rows("classification", len(chances), len(sets))
    binary = len(classes) == 2
    shown = np.clip(chances[:, 1] if binary else chances.max(axis=1), 0, 1)
    largest = "3 or more labels" if len(classes) > 3 else "3 labels"
    kinds = {0: ("empty", MISS), 1: ("1 label", CONFORMAL), 2: ("2 labels", BAYES)}
    kinds[3] = (largest, "#8a939b")
    size = np.minimum(sets.size, 3)
    present = [k for k in kinds if (size == k).any()]
    ax = axes(ax)
    ax.hist(
        [shown[size == k] for k in present],
        bins=np.linspace(0, 1, 21),
        stacked=True,
        color=[kinds[k][1] for k in present],
        label=[f"{kinds[k][0]} ({np.mean(size == k):.0%})" for k in present],
        edgecolor="white",
        linewidth=0.5,
    )
    subject = draw.text(classes[1]) if binary else "the likeliest label"
    ax.set(xlim=(0, 1), xlabel=f"predictive probability of {subject}", ylabel="rows")
    ax.yaxis.get_major_locator().set_params(integer=True)
    draw.legend(ax)
    return ax


def _heights(sets: Sets, y: Any) -> Host:
    if sets.kind != "label":
        return as_finite(y, "y").reshape(-1)
    classes, _ = factorize(np.asarray(sets.candidates))
    return encode_labels(as_labels(y, "y"), classes, "y", "the classes", "Drop that row.")
