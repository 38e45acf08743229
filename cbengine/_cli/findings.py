"""What an evaluation shows, in sentences: whether the sets hold, and where they fail.

Given n training rows, the coverage of exact sets at level 1 − α is Beta((1 − α)(n + 1), α(n + 1)).
So the number of m held-out rows that they cover is beta-binomial, and a coverage counts as too low
if exact sets would do as badly in under 1% of data sets. Where several parts of the rows are
looked at, they share that 1%. Rows of one cluster are not independent, so together they count
as one. Conformal sets promise to cover a censored row's observed time. Bayesian sets do not, so
for them a row that may be covered counts as covered.
"""

import math
import shlex
from typing import NamedTuple

import numpy as np

import cbengine as cb

from .._base.arrays import Host
from .._results.spread import shortfall
from . import messages
from .encoding import positions
from .trial import Trial

_CHANCE = 0.01
_WELL_UNDER = 0.03  # below the nominal coverage, or half of α if that is less
_LEAST_ROWS = 10
_MOST_NAMED = 3


class _Part(NamedTuple):
    """The held-out rows that have one category of a column, and how many of them are covered."""

    column: str
    category: str
    rows: int
    covered: int

    def __str__(self) -> str:
        share = self.covered / self.rows
        return f"{self.column} is {self.category} ({share:.0%} of {self.rows:,} rows)"


def of(trial: Trial, *, is_split: bool) -> list[str]:
    """The finding on the conformal sets, any on their evenness, and that on the Bayesian ones.

    `is_split` says that the seed chose the held-out rows.
    """
    return [_on_conformal_sets(trial, is_split), *_on_spread(trial), _on_bayes_sets(trial)]


def _on_spread(trial: Trial) -> list[str]:
    if trial.spread is None or not trial.conformal.advice:
        return []
    sets = trial.conformal_sets
    uneven = shortfall(trial.spread, sets.contains(trial.held.outcomes), 1 - sets.alpha)
    return [f"{uneven} For even coverage, pass --score tails."]


def falls_short(trial: Trial, figures: cb.Evaluation) -> bool:
    """Whether the coverage over all held-out rows is lower than chance explains."""
    at_most = figures.coverage + (np.nan_to_num(figures.undecided) if figures is trial.bayes else 0)
    return _chance_of_at_most(trial, round(at_most * figures.rows), figures.rows) < _CHANCE


def _coverage(figures: cb.Evaluation) -> str:
    """The coverage, which censored rows may leave within a range."""
    most = f" to {figures.coverage + figures.undecided:.1%}" * (figures.undecided > 0)
    return f"{figures.coverage:.1%}{most}"


def _on_conformal_sets(trial: Trial, is_split: bool) -> str:
    figures, group = trial.conformal, trial.model.encoding.group
    found = (
        f"{_coverage(figures)} of {messages.count(figures.rows, 'held-out row')}, "
        f"for a nominal {messages.percent(figures.nominal)}"
    )
    if falls_short(trial, figures):
        return (
            f"The conformal sets do not hold: they cover only {found}. These rows may be unlike "
            "the training rows, or the draws too few for so many features."
        )
    if figures.nominal - figures.coverage > min(_WELL_UNDER, (1 - figures.nominal) / 2):
        remedy = "Try another --seed, to hold out others" if is_split else "Evaluate on more rows"
        text = (
            f"The conformal sets cover only {found}. That is well under it, but the rows are too "
            f"few to tell a fault from chance. {remedy}."
        )
    else:
        by_chance = ", which is within chance" * (figures.coverage < figures.nominal)
        text = f"The conformal sets hold: they cover {found}{by_chance}."
    if trial.unbounded:
        text += f" But {trial.unbounded:.1%} of them are unbounded."
    short = _parts_that_fall_short(trial, trial.conformal_sets, calibrated_within=group)
    if short:
        text += f" That is an average: they cover less where {_named(short)}."
        usable = [part.column for part in short if _suits_groups(trial, part.column)]
        if group is None and usable and trial.held.clusters is None:
            text += f" Fit with --group {shlex.quote(usable[0])} to calibrate within each."
    elif group is not None:
        text += f" No group of {group} falls short by more than chance."
    return text


def _suits_groups(trial: Trial, column: str) -> bool:
    """Whether nearly all rows are in categories that are large enough for bounded sets."""
    shares = np.array(list(trial.model.encoding.categories[column].values()))
    too_few = shares * trial.model.calibration_units < 1 / (1 - trial.conformal.nominal)
    return bool(shares[too_few].sum() < 0.01)


def _on_bayes_sets(trial: Trial) -> str:
    figures = trial.bayes
    short = _parts_that_fall_short(trial, trial.bayes_sets, calibrated_within=None)
    covered = round(figures.coverage * figures.rows)
    too_many = _chance_of_at_most(trial, covered - 1, figures.rows) > 1 - _CHANCE
    too_many &= trial.held.clusters is None
    overall = _coverage(figures)
    if falls_short(trial, figures):
        worst = f" They do worst where {_named(short)}." if short else ""
        return (
            f"The Bayesian sets fail: they cover {overall}, so the model is overconfident.{worst}"
        )
    if short:
        return f"The Bayesian sets fail where {_named(short)}, though they cover {overall} overall."
    if too_many and trial.bayes_sets.kind == "real":
        return f"The Bayesian sets cover {overall}, so they are wider than they need be."
    return f"The Bayesian sets cover {overall}, and fall short nowhere by more than chance."


def _chance_of_at_most(trial: Trial, covered: int, rows: int, share: float = 1.0) -> float:
    """The chance that exact sets, calibrated on a share of the training rows, cover so few."""
    from scipy.stats import betabinom  # It is slow to import, and an early error need not wait.

    level, total = trial.conformal.nominal, share * trial.model.calibration_units + 1
    if trial.held.clusters is not None:
        units = min(rows, len(np.unique(trial.held.clusters)))
        covered, rows = math.ceil(covered * units / rows), units
    return float(betabinom.cdf(covered, rows, level * total, (1 - level) * total))


def _parts_that_fall_short(
    trial: Trial, sets: cb.Sets, calibrated_within: str | None
) -> list[_Part]:
    """Of the categories of every column in use, those with too low a coverage, the surest first."""
    encoding, covered = trial.model.encoding, sets.contains(trial.held.outcomes)
    if trial.held.censored is not None and sets is trial.bayes_sets:
        covered = covered | trial.held.censored
    chances = {}
    for column, shares in encoding.categories.items():
        codes: Host = positions(trial.held.rows[column], shares)
        rows = np.bincount(codes[codes >= 0], minlength=len(shares))
        hits = np.bincount(codes[(codes >= 0) & covered], minlength=len(shares))
        for (category, share), count, hit in zip(shares.items(), rows, hits, strict=True):
            if _LEAST_ROWS <= count < len(covered):
                training_share = share if column == calibrated_within else 1.0
                part = _Part(column, category, int(count), int(hit))
                chances[part] = _chance_of_at_most(trial, hit, count, training_share)
    # The groups were asked about, so they do not share their 1% with the other columns.
    groups = sum(part.column == encoding.group for part in chances)
    short = [
        part
        for part, chance in chances.items()
        if chance * (groups if part.column == encoding.group else len(chances) - groups) < _CHANCE
    ]
    return sorted(short, key=chances.__getitem__)


def _named(parts: list[_Part]) -> str:
    more = len(parts) - _MOST_NAMED
    named = " and where ".join(map(str, parts[:_MOST_NAMED]))
    return named + (f", and in {messages.count(more, 'other part')}" if more > 0 else "")
