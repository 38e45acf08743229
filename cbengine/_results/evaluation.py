"""How well a batch of sets did on outcomes that are now known."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np

from .._base.arrays import Host, as_finite
from .._base.errors import InputError, unknown
from .._inputs.coords import check_indexes
from .._inputs.labels import as_labels, factorize, groups_of
from .display import Summary
from .sets import Sets
from .spread import as_spread, parts_by_spread, shortfall

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = (
    "rows",
    "nominal",
    "coverage",
    "coverage_se",
    "size",
    "finite_size",
    "infinite",
    "empty",
    "uninformative",
    "misclassification",
    "interval_score",
    "unreliable",
)
_OCCASIONAL_FIGURES = ("bound", "undecided")
_FOR_A_PREDICTOR = (
    "evaluate takes sets, not a predictor. Call evaluate(predictor.predict(X), y), or "
    "check_model(predictor, X, y) to compare the conformal sets with the Bayesian ones."
)
_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Summary):
    """Figures over m held-out rows. One that does not apply is NaN.

    Attributes:
        rows: m.
        nominal: The mean of 1 − α.
        coverage: The share of sets that hold their outcome; for a censored one, wherever it is.
        coverage_se: Its standard error over held-out rows, with the training rows taken as fixed.
        size: The mean length or number of outcomes. It is inf if any set is infinite.
        finite_size: The same over the finite sets alone.
        infinite: The share of sets of infinite size.
        empty: The share of empty sets. Each counts as a miss of size 0.
        uninformative: The share of sets that are the whole support, such as every label.
        misclassification: The share of misses among the sets of exactly one label.
        interval_score: The mean of `upper − lower + 2/α · (distance from y to that interval)`,
            for sets of numbers. With unequal levels, a miss is divided by the level on its side.
            A one-sided set counts from y to its bound in place of the length, which gives the
            quantile loss over α. It is inf if a set is empty or lacks an end that was asked for,
            and NaN if any outcome is censored.
        unreliable: The share of sets that are not `reliable`.
        by_group: The same figures for each group, by label. It is empty without groups.
        bound: For one-sided sets, the mean of their finite bounds.
        undecided: The share of rows that are censored too early to tell whether their set holds
            the true outcome. The true coverage is between `coverage` and `coverage + undecided`.
        spread: The least and the greatest predicted spread of these rows, or None.
        by_spread: The same figures for up to ten equal parts of the rows, from the least predicted
            spread up. It is empty without `spread=`.
        advice: A suggestion of tail scores if the density score covers the noisiest rows less
            than chance explains, and otherwise "".

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> y = np.linspace(-2, 2, 99)
        >>> model = cb.glm("normal", intercept="mean", scale=1.0)
        >>> draws = {"mean": np.linspace(-0.1, 0.1, 400)}
        >>> predictor = cb.conformalize(draws, model, np.ones((99, 1)), y)
        >>> result = cb.evaluate(predictor.predict(np.ones((4, 1))), [0, 1, -1, 5])
        >>> result.rows, result.coverage
        (4, 0.75)
    """

    rows: int
    nominal: float
    coverage: float
    coverage_se: float
    size: float
    finite_size: float
    infinite: float
    empty: float
    uninformative: float
    misclassification: float
    interval_score: float
    unreliable: float
    by_group: Mapping[Hashable, Evaluation] = dataclasses.field(default_factory=dict)
    bound: float = math.nan
    undecided: float = math.nan
    spread: tuple[float, float] | None = None
    by_spread: tuple[Evaluation, ...] = ()
    advice: str = ""

    def to_frame(self, by: str = "group") -> pd.DataFrame:
        """The figures as a pandas frame.

        Args:
            by: "group" or "spread", for the rows that follow the first.

        Returns:
            A frame whose first row is "overall". It has `bound` and `undecided` where they apply.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> y = np.linspace(-2, 2, 99)
            >>> model = cb.glm("normal", intercept="mean", scale=1.0)
            >>> draws = {"mean": np.linspace(-0.1, 0.1, 400)}
            >>> sets = cb.conformalize(draws, model, np.ones((99, 1)), y).predict(np.ones((4, 1)))
            >>> result = cb.evaluate(sets, [0, 1, -1, 5], groups=["a", "a", "b", "b"])
            >>> result.to_frame()["coverage"].to_dict()
            {'overall': 0.75, 'a': 1.0, 'b': 0.5}
        """
        import pandas as pd

        if by not in ("group", "spread"):
            raise unknown("breakdown", by, ("group", "spread"))
        named = [
            ("overall", self),
            *(self.by_group.items() if by == "group" else spread_rows(self)),
        ]
        return pd.DataFrame(
            {name: [getattr(part, name) for _, part in named] for name in figure_names(self)},
            index=pd.Index([label for label, _ in named], name=by, tupleize_cols=False),
        )

    def _summary(self) -> tuple[str, list[list[str]], str]:
        groups = [(str(label), part) for label, part in self.by_group.items()]
        named = [("overall", self), *spread_rows(self), *groups]
        return f"Evaluation of {self.rows:,} sets", tabulate(named), self.advice


def _refusing_predictors(
    function: Callable[_Arguments, Evaluation],
) -> Callable[_Arguments, Evaluation]:
    """Explain the call (predictor, X, y), which Python would refuse before the function starts."""

    @functools.wraps(function)
    def checked(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> Evaluation:
        if arguments and hasattr(arguments[0], "predict"):
            has_rows = len(arguments) + len({"X", "y"} & set(options)) > 2
            raise (TypeError if has_rows else InputError)(_FOR_A_PREDICTOR)
        return function(*arguments, **options)

    return checked


@_refusing_predictors
def evaluate(
    sets: Sets, y: Any, *, groups: Any = None, spread: Any = None, censored: Any = None
) -> Evaluation:
    """Coverage, size and the other figures of `Evaluation`: overall, by group and by spread.

    Args:
        sets: From `predict` or `credible`, for rows that the model was not fitted to.
        y: (m,) their outcomes, matched by position.
        groups: (m,) labels to break the figures down by. The predictor need not know them.
        spread: The rows' predicted spread, to break the figures down by: the result of
            `predictor.credible(X)`, whose sizes then serve, or (m,) numbers of your own.
        censored: (m,) booleans, true where the true outcome is only known to be above y.

    Returns:
        The figures, which print as a table.

    Examples:
        The noise grows with x, and the default score gives up on the noisiest rows.

        >>> import numpy as np
        >>> import cbengine as cb
        >>> rng = np.random.default_rng(1)
        >>> X = rng.uniform(0, 4, (600, 1))
        >>> y = rng.lognormal(X[:, 0], 0.5)
        >>> model = cb.glm("lognormal", coef="slope", scale=0.5)
        >>> draws = {"slope": rng.normal(1, 0.02, (400, 1))}
        >>> predictor = cb.conformalize(draws, model, X[:200], y[:200])
        >>> sets, bayes = predictor.predict(X[200:]), predictor.credible(X[200:])
        >>> result = cb.evaluate(sets, y[200:], spread=bayes)
        >>> [part.rows for part in result.by_spread]
        [80, 80, 80, 80, 80]
        >>> result.advice[:18]
        'Coverage is uneven'
    """
    if not isinstance(sets, Sets):
        raise InputError(
            f"sets is a {type(sets).__name__}. Give the result of predict or credible."
        )
    if not len(sets):
        raise InputError("sets has no rows. Give at least one to evaluate.")
    spread_index = spread._index if isinstance(spread, Sets) else spread
    check_indexes(
        {
            "X_new": sets._index,
            "y": y,
            "groups": groups,
            "spread": spread_index,
            "censored": censored,
        }
    )
    y = as_labels(y, "y") if sets.kind == "label" else as_finite(y, "y")
    if y.shape not in ((len(sets),), (len(sets), 1)):
        raise InputError(f"y has shape {y.shape}. Give one outcome for each of {len(sets)} sets.")
    terms = _terms(sets, y.reshape(-1))
    if censored is not None:
        terms |= _censored_terms(sets, y.reshape(-1), _as_flags(censored, sets), terms)
    (result,) = _means(terms, np.zeros(len(sets), np.intp))
    if groups is not None:
        labels, codes = _coded(groups, len(sets))
        by_group = dict(zip(labels, _means(terms, codes), strict=True))
        result = dataclasses.replace(result, by_group=by_group)
    if spread is not None:
        result = _with_spread(result, sets, terms, as_spread(spread, len(sets)))
    return result


def _terms(sets: Sets, y: Host) -> dict[str, Host]:
    """Each row's term in each of the means. NaN leaves the row out."""
    labelled, covered, finite = sets.kind == "label", sets.contains(y), np.isfinite(sets.size)
    terms = {
        "nominal": 1 - sets.alpha,
        "coverage": covered,
        "size": sets.size,
        "finite_size": np.where(finite, sets.size, np.nan),
        "infinite": ~finite,
        "empty": sets.empty,
        "uninformative": sets.whole,
        "misclassification": np.where(labelled & (sets.size == 1), ~covered, np.nan),
        "interval_score": np.full(len(sets), np.nan),
        "unreliable": ~sets.reliable,
    }
    if not labelled:
        below, above = sets._below, sets.alpha - sets._below
        bound = np.select([below == 0, above == 0], [sets.upper, sets.lower], np.nan)
        terms["bound"] = np.where(np.isfinite(bound), bound, np.nan)
        score = _end_score(y - sets.lower, below) + _end_score(sets.upper - y, above)
        terms["interval_score"] = np.where(sets.empty, np.inf, score)
    return terms


def _end_score(margin: Host, level: Host) -> Host:
    """One end's part of the interval score, where `margin` is how far inside it y lies."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(level > 0, margin + np.maximum(-margin, 0) / level, 0)


def _as_flags(censored: Any, sets: Sets) -> Host:
    remedy = f"Give True or False for each of {len(sets)} sets: True where y is censored."
    if sets.kind == "label":
        raise InputError("These sets are over labels, which have no order. Leave out censored=.")
    flags = as_finite(censored, "censored", remedy)
    if flags.shape not in ((len(sets),), (len(sets), 1)):
        raise InputError(f"censored has shape {flags.shape}. {remedy}")
    if len(strays := np.setdiff1d(flags, (0, 1))):
        raise InputError(f"censored has the value {strays[0]:g}. {remedy}")
    return np.asarray(flags.reshape(-1) == 1)


def _censored_terms(sets: Sets, y: Host, flags: Host, terms: Mapping[str, Host]) -> dict[str, Host]:
    """The terms that change where the true outcome is anywhere from y up."""
    row, pieces = sets._pieces
    holds_all = np.zeros(len(sets), bool)
    holds_all[row[(pieces[:, 0] <= y[row]) & (pieces[:, 1] >= sets._support.high)]] = True
    return {
        "coverage": np.where(flags, holds_all, terms["coverage"]),
        "undecided": flags & ~holds_all & (sets.upper >= y),
        # A mean over the uncensored rows alone would favour early outcomes.
        "interval_score": np.where(flags.any(), np.nan, terms["interval_score"]),
    }


def _with_spread(
    result: Evaluation, sets: Sets, terms: Mapping[str, Host], spread: Host
) -> Evaluation:
    def ranged(figures: Evaluation, values: Host) -> Evaluation:
        return dataclasses.replace(figures, spread=(float(values.min()), float(values.max())))

    codes, advice = parts_by_spread(spread), ""
    parts = (ranged(part, spread[codes == j]) for j, part in enumerate(_means(terms, codes)))
    if sets._score == "density" and sets.kind != "label":
        advice = shortfall(spread, terms["coverage"], terms["nominal"])
        advice += ' For even coverage, make the predictor with score="tails".' * bool(advice)
    return dataclasses.replace(ranged(result, spread), by_spread=tuple(parts), advice=advice)


def _means(terms: Mapping[str, Host], codes: Host) -> list[Evaluation]:
    """An evaluation for each code, where a term of NaN leaves its row out of that mean."""
    rows = np.bincount(codes)
    means = {}
    with np.errstate(invalid="ignore"):
        for name, values in terms.items():
            counted = ~np.isnan(values)
            total = np.bincount(codes, np.where(counted, values, 0))
            means[name] = total / np.bincount(codes, counted)
        means["coverage_se"] = np.sqrt(means["coverage"] * (1 - means["coverage"]) / (rows - 1))
    return [
        Evaluation(rows=int(count), **{name: each[j].item() for name, each in means.items()})
        for j, count in enumerate(rows)
    ]


def _coded(groups: Any, rows: int) -> tuple[list[Hashable], Host]:
    """The distinct labels, sorted where they can be, and each row's position among them."""
    labels, codes = factorize(groups_of(groups, rows, "sets"))
    try:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    except TypeError:
        return list(labels), codes
    return [labels[j] for j in order], np.argsort(order)[codes]


def figure_names(result: Evaluation) -> list[str]:
    """The columns of a frame of figures."""
    applying = (name for name in _OCCASIONAL_FIGURES if not math.isnan(getattr(result, name)))
    return [*_FIGURES, *applying]


def spread_rows(result: Evaluation) -> list[tuple[str, Evaluation]]:
    """The parts by predicted spread, each with its range for a name."""
    return [
        ("spread " + " to ".join(dict.fromkeys(map(_amount, part.spread or ()))), part)
        for part in result.by_spread
    ]


def tabulate(named: list[tuple[str, Evaluation]]) -> list[list[str]]:
    """A header and a row for each evaluation, without the columns that have nothing to say."""
    parts = [part for _, part in named]
    columns = {
        "": [name for name, _ in named],
        "rows": [f"{part.rows:,}" for part in parts],
        "nominal": [_share(part.nominal) for part in parts],
        "coverage": [_share(part.coverage) for part in parts],
        "± s.e.": [_share(part.coverage_se) for part in parts],
    }
    if any(part.undecided > 0 for part in parts):
        columns["undecided"] = [_share(part.undecided) for part in parts]
    # One-sided sets are infinite by design, so their bounds take the place of their sizes.
    sized = all(math.isnan(part.bound) for part in parts)
    if sized:
        columns["size"] = [_amount(part.size) for part in parts]
        if any(part.infinite for part in parts):
            columns["finite size"] = [_amount(part.finite_size) for part in parts]
    for name, spell in (
        ("bound", _amount),
        ("interval_score", _amount),
        ("misclassification", _share),
    ):
        if not all(math.isnan(getattr(part, name)) for part in parts):
            columns[name.replace("_", " ")] = [spell(getattr(part, name)) for part in parts]
    for name in ["infinite"] * sized + ["empty", "uninformative", "unreliable"]:
        if any(getattr(part, name) for part in parts):
            columns[name] = [_share(getattr(part, name)) for part in parts]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _share(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.1%}"


def _amount(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:#.4g}"
