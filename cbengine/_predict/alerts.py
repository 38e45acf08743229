"""Which sets are reliable, and the one warning of each kind that a call gives."""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Host
from .._base.errors import EmptySetWarning, UnboundedWarning, UnreliableWarning, listing, warn
from .._engine.found import LEAST_ESS, Found
from .._engine.rule import Rule, rows_needed
from .._inputs import pareto
from .state import PredictorState


def has_poor_draws(state: PredictorState) -> bool:
    k = state.draws.pareto_k
    return k is not None and k > pareto.k_limit(state.draws.n_draws)


def _few_draws(state: PredictorState, sets: Found) -> Host:
    if state.arguments.method in ("split", "exact"):
        return np.zeros(len(sets.ess), bool)
    return (sets.ess < LEAST_ESS) | ~sets.whole if has_poor_draws(state) else sets.ess < LEAST_ESS


def reliable(state: PredictorState, sets: Found) -> Host:
    return np.asarray(~(_few_draws(state, sets) | sets.failed))


def about_reliability(state: PredictorState, results: Sequence[Found], on_grid: bool) -> None:
    few = functools.reduce(operator.or_, [_few_draws(state, sets) for sets in results])
    failed = functools.reduce(operator.or_, [sets.failed for sets in results])
    if not np.count_nonzero(few | failed):
        return
    causes = []
    if few.any() and has_poor_draws(state):
        causes.append(
            f"The draws' own weights have Pareto k = {state.draws.pareto_k:.2f}: use a richer "
            "approximation, MCMC, or method='split'."
        )
    elif few.any():
        repair = "repair=" if state.arguments.refit else "refit= with repair="
        causes.append(
            f"{few.sum()} rest on fewer than {LEAST_ESS:.0f} effective draws: take more draws, "
            f"use {repair}, or use method='split' on held-out rows."
        )
        if few.all() and len(few) > 5:
            causes.append("Since all do, first check that the new rows are on the scale of X.")
    if failed.any() and on_grid:
        causes.append(
            f"{failed.sum()} reach the grid's edge, or lie past it: widen the grid, or omit it."
        )
    elif failed.any():
        causes.append(
            f"For {failed.sum()} the scan did not find the whole predictive: raise the "
            "likelihood's resolution, and check its support, atoms and constant."
        )
    count = f"{(few | failed).sum()} of {len(few)} sets are unreliable (see .reliable)."
    warn(" ".join([count, *causes]), UnreliableWarning)


def about_empty_sets(state: PredictorState, results: Sequence[Found], on_grid: bool) -> None:
    """Warn of empty sets over numbers. An empty set of labels is an answer in its own right."""
    empty = functools.reduce(operator.or_, [(sets.counts == 0) & ~sets.failed for sets in results])
    if state.support.kind == "label" or not np.count_nonzero(empty):
        return
    if state.arguments.score == "tails":
        cause = "no outcome is within both tails' levels. Lower α, or leave out smooth=."
    else:
        cause = (
            "the density score ranks every outcome of a row whose predictive is wide below those "
            "of narrower rows. Use score='tails', which covers such rows evenly."
        )
    grid = " If the set may lie between two points of the grid, make that finer." * on_grid
    warn(
        f"{empty.sum()} of {len(empty)} sets are empty (see .empty): {cause}{grid}", EmptySetWarning
    )


def about_alpha(state: PredictorState, rules: Sequence[Rule]) -> None:
    """Warn of sets that α alone makes unbounded, or labels that it puts in every set."""
    uses_tails = state.arguments.score == "tails"
    rules = [rule.of_tail(side) for rule in rules for side in (-1, 1)] if uses_tails else rules
    # A side that has no level is meant to be unbounded.
    masks = [rule.unbounded() & (rule.alpha[:, None] > 0) for rule in rules]
    row, label = functools.reduce(operator.or_, masks).nonzero()
    if not len(row):
        return
    pairs = zip(rules, masks, strict=True)
    alpha = min(rule.alpha.min(where=mask.any(axis=1), initial=1) for rule, mask in pairs)
    count = f"{len(np.unique(row))} of {len(masks[0])} sets"
    units = "training rows" if state.arguments.clusters is None else "held-out clusters"
    asked = f"a level of {alpha:g} in one tail" if uses_tails else f"α = {alpha:g}"
    needed = f"{asked} needs at least {rows_needed(alpha)} {units}"
    more = "rows" if state.arguments.clusters is None else "clusters"
    if state.arguments.weights is not None:
        cause = "a new row's weight is above α of the total. Raise α, or add rows like it."
    elif state.classes > 1:
        short = listing(state.support.decode(np.unique(label)))
        cause = f"{needed} of each class, which {short} lack. Raise α, or add rows."
    elif state.groups is not None:
        short = listing(state.groups[code] for code in np.unique(rules[0].group[row]))
        cause = f"{needed} in a group, which {short} lack. See .min_alpha, and give α by group."
    else:
        cause = f"{needed}, and there are {state.units.sum()}. Raise α, or add {more}."
    effect = "hold some label whatever its score" if state.classes > 1 else "are the whole support"
    warn(f"{count} {'are unbounded' if uses_tails else effect}: {cause}", UnboundedWarning)
