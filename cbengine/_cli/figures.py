"""The report's plots, each as an SVG image that the page can hold inside itself."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

import cbengine as cb

from .. import plot
from .._base.arrays import Host
from ..plot import _fan, _marks
from . import expressions, training
from .held_out import HeldOut
from .messages import printable
from .trained import TablePredictor
from .trial import Trial

_MOST_ROWS = 300
_MOST_GROUPS = 20
_MOST_POINTS = 2000
# Text stays text, so the browser supplies any script's letters. The salt makes pages repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "cbengine", "text.usetex": False}
# The name and colour of each kind of set, and how far from its group's line it is drawn.
_KINDS = (("conformal", _marks.CONFORMAL, -0.17), ("Bayesian", _marks.BAYES, 0.17))
_Plot = tuple[str, str, Callable[[Any], object]]


def draw(trial: Trial, weakest: int) -> list[tuple[str, str, str]]:
    """The title, the caption and the data URL of each plot. `weakest` is the row to look into."""
    plots = *_of_sets(trial), *_of_coverage(trial), *_of_row(trial.model, trial.held, weakest)
    return [
        (title, caption, "data:image/svg+xml;base64," + base64.b64encode(picture(paint)).decode())
        for title, caption, paint in plots
    ]


def picture(paint: Callable[[Any], object], kind: str = "svg") -> bytes:
    """The image file of what `paint` draws on an Axes. `kind` is its suffix, without the dot."""
    kind = kind.lower()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(6.4, 4), layout="constrained")
        ax = figure.subplots()
        ax.spines[["top", "right"]].set_visible(False)
        paint(ax)
        for points in ax.collections:
            points.set_rasterized(len(points.get_offsets()) > _MOST_POINTS)
        image, undated = io.BytesIO(), {"Date": None, "Creator": None} if kind == "svg" else None
        figure.savefig(image, format=kind, dpi=200, metadata=undated)
    return image.getvalue()


def draw_fan(model: TablePredictor, table: Host, shares: Any, x: Any, y: Any, ax: Any) -> None:
    """Draw (m, Q) quantiles of the model's target, at these shares."""
    _fan.draw(table, np.array(shares), x, y, ax, counts=model.predictor.likelihood.discrete)
    ax.set_ylabel(_marks.text(printable(model.encoding.target)))


def _of_sets(trial: Trial) -> Iterator[_Plot]:
    model, held = trial.model, trial.held
    total, encoding = len(held.y), model.encoding
    shown = np.sort(np.random.default_rng(0).permutation(total)[:_MOST_ROWS])
    sample = f" It shows {len(shown):,} rows, chosen at random." * (len(shown) < total)
    rows = held.encoded.take(shown)
    conformal, bayes = model.sets(rows), model.bayes_sets(rows)
    if held.censored is not None:
        sample += " A censored row is drawn at its last known time, so it may not truly be missed."
    y = pd.Series(held.outcomes[shown], name=printable(encoding.target))
    yield (
        "The sets and the outcomes",
        f"Each held-out row has its conformal set, its Bayesian set and its outcome.{sample}",
        lambda ax: plot.sets(conformal, bayes=bayes, y=y, ax=ax),
    )
    x = None
    if (name := _leading(model, held)) is not None:
        x = held.rows[name].iloc[shown].rename(printable(name))
        yield (
            f"The sets against {name}",
            f"Of the numeric columns, this one moves most with the outcome.{sample}",
            lambda ax: plot.sets(conformal, x, bayes=bayes, y=y, ax=ax),
        )
    if model.predictor.score == "tails" and not model.predictor.censored:
        table = model.quantiles(rows, _fan.QUANTILES)
        yield (
            "The quantiles",
            f"Each band should hold its share of the outcomes.{sample}",
            lambda ax: draw_fan(model, table, _fan.QUANTILES, x, y, ax),
        )
    if encoding.labels is not None:
        classes = model.predictor.classify(held.encoded.X, groups=held.encoded.groups)
        yield (
            "Probabilities and set sizes",
            "Rows that the model is unsure of get more labels.",
            lambda ax: plot.probabilities(classes, trial.conformal_sets, ax=ax),
        )


def _leading(model: TablePredictor, held: HeldOut) -> str | None:
    """The numeric column whose ranks correlate most with those of the outcome."""
    columns = held.rows[list(model.encoding.numbers)]
    columns = columns.loc[:, columns.nunique() > 2]
    outcome = pd.Series(held.outcomes, columns.index).rank()
    if columns.empty or outcome.nunique() < 2:
        return None
    return str(columns.rank().corrwith(outcome).abs().idxmax())


def _of_coverage(trial: Trial) -> Iterator[_Plot]:
    model, held = trial.model, trial.held
    if model.side is None:
        with training.by_file_row(model.encoding, held.rows, held.source):
            check = cb.check_model(
                model.predictor, held.encoded.X, held.y, groups=held.encoded.groups
            )
        yield (
            "Coverage at every level",
            "A curve below the grey band covers less often than it claims."
            + " The band is too narrow for rows in clusters." * (held.clusters is not None),
            lambda ax: plot.coverage(check, ax=ax),
        )
    evaluations = trial.conformal, trial.bayes
    intervals = "The lines are 95% Wilson intervals. Brackets give the held-out rows."
    if table := trial.spread_table():
        ranges = [line[0] for line in table[1:]]
        yield (
            "Coverage by predicted spread",
            f"The noisiest rows are at the bottom. {intervals}",
            lambda ax: _coverage(ax, [each.by_spread for each in evaluations], ranges, table[0][0]),
        )
    column, parts = model.encoding.group, trial.conformal.by_group
    largest = sorted(parts, key=lambda group: (-parts[group].rows, group))[:_MOST_GROUPS]
    some = f" It shows the {len(largest)} largest groups." * (len(largest) < len(parts))
    by = f" by {column}" * bool(parts)
    if parts:
        groups = [[each.by_group[group] for group in largest] for each in evaluations]
        names = [str(group) for group in largest]
        yield f"Coverage{by}", intervals + some, lambda ax: _coverage(ax, groups, names, column)
    members = {str(group): np.asarray(held.encoded.groups == group) for group in largest}
    if model.side is None:
        yield (
            f"The size of the sets{by}",
            f"A bar is the mean of the finite sets, and its line spans their middle 90%.{some}",
            lambda ax: _sizes(
                ax, trial, members or {"all rows": np.ones(len(held.y), bool)}, column
            ),
        )


def _coverage(
    ax: Any, parts: Sequence[Sequence[cb.Evaluation]], names: Sequence[str], title: str | None
) -> None:
    """Draw the coverage in some parts of the rows. `parts` has them for each kind of set."""
    rows = np.array([part.rows for part in parts[0]])
    for figures, (label, colour, shift) in zip(parts, _KINDS, strict=True):
        share = np.array([part.coverage for part in figures])
        z2_per_row = 1.96**2 / rows
        half_width = np.sqrt(z2_per_row * share * (1 - share) + z2_per_row**2 / 4)
        low, high = (
            (share + z2_per_row / 2 + sign * half_width) / (1 + z2_per_row) for sign in (-1, 1)
        )
        heights = np.arange(len(names)) + shift
        ax.hlines(heights, low, high, color=colour, linewidth=1.2)
        ax.plot(share, heights, "o", color=colour, markersize=4, label=label)
    ax.axvline(parts[0][0].nominal, color=_marks.INK, lw=0.8, ls="--", label="nominal")
    ax.set_xlabel("coverage")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    _label_parts(ax, names, rows, title)


def _sizes(ax: Any, trial: Trial, members: dict[str, Host], column: str | None) -> None:
    both = trial.conformal_sets, trial.bayes_sets
    for sets, (label, colour, shift) in zip(both, _KINDS, strict=True):
        for height, mask in enumerate(members.values()):
            sizes = sets.size[mask & np.isfinite(sets.size)]
            if len(sizes):
                ax.barh(height + shift, sizes.mean(), 0.32, color=colour, alpha=0.75)
                ax.hlines(height + shift, *np.quantile(sizes, [0.05, 0.95]), color=_marks.INK)
        ax.fill_between([], [], color=colour, alpha=0.75, linewidth=0, label=label)
    ax.set_xlabel("length" if trial.conformal_sets.kind == "real" else "outcomes in the set")
    _label_parts(ax, list(members), [mask.sum() for mask in members.values()], column)


def _label_parts(ax: Any, names: Sequence[str], rows: Any, title: str | None) -> None:
    labels = [
        f"{_marks.text(printable(name)[:24])} ({count:,})"
        for name, count in zip(names, rows, strict=True)
    ]
    ax.set_yticks(range(len(names)), labels, fontsize="small")
    ax.set(ylabel=_marks.text(printable(title or "")), ylim=(len(names) - 0.4, -0.6))
    _marks.legend(ax)


def _of_row(model: TablePredictor, held: HeldOut, at: int) -> Iterator[_Plot]:
    # No one line across a p-value's curve marks a set whose ends have levels of their own, and
    # with clusters all rows rest on all the draws.
    if isinstance(model.alpha, tuple) or held.clusters is not None:
        return
    X, groups, *_ = held.encoded.take(slice(at, at + 1))
    arguments: Any = {"alpha": model.alpha, "groups": groups}
    row = f"row {held.rows.index[at]}"
    yield (
        f"The p-values of {row}",
        "Its set, which rests on the fewest effective draws, is where the p-value is above α.",
        lambda ax: _in_units(plot.p_values(model.predictor, X, ax=ax, **arguments), model),
    )
    yield (
        f"The effective draws of {row}",
        "A set can be trusted if hundreds of draws remain at the outcomes that decide it.",
        lambda ax: _in_units(plot.ess(model.predictor, X, ax=ax, **arguments), model),
    )


def _in_units(ax: Any, model: TablePredictor) -> None:
    """Relabel an axis of the model's outcomes with round values of the target column."""
    target, outcome = model.encoding.target, model.encoding.outcome
    ax.set_xlabel(_marks.text(printable(target)))
    if outcome is None or outcome[0] == "column":
        return
    view = ax.get_xlim()
    values = np.unique(model.to_units(np.linspace(view[0], view[1], 8)))
    steps = np.diff(values)
    if not len(steps) or not np.isfinite(values).all():
        return
    if steps.max() < 2 * steps.min():
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1])
    else:
        unit = 10 ** np.floor(np.log10(steps))
        ticks = np.unique(np.round(values[1:] / unit) * unit)
    places = expressions.compute(outcome, {target: expressions.Numbers.of(ticks)}, len(ticks))
    inside = (places >= view[0]) & (places <= view[1])
    ax.set_xticks(places[inside], [f"{tick + 0.0:,.12g}" for tick in ticks[inside]])
