"""Which sets are reliable, and the one warning of each kind that a call gives."""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from . import _pareto
from ._arrays import Host
from ._engine.found import LEAST_ESS, Found
from ._engine.rule import Rule, rows_needed
from ._errors import UnboundedWarning, UnreliableWarning, listing, warn
from ._fitted import Fitted


def _poor_draws(fitted: Fitted) -> bool:
    k = fitted.draws.pareto_k
    return k is not None and k > _pareto.k_limit(fitted.draws.n_draws)


def _few_draws(fitted: Fitted, sets: Found) -> Host:
    if fitted.recipe["method"] == "split":
        return np.zeros(len(sets.ess), bool)
    return (sets.ess < LEAST_ESS) | ~sets.whole if _poor_draws(fitted) else sets.ess < LEAST_ESS


def reliable(fitted: Fitted, sets: Found) -> Host:
    return np.asarray(~(_few_draws(fitted, sets) | sets.failed))


def about_reliability(fitted: Fitted, results: Sequence[Found], on_grid: bool) -> None:
    few = functools.reduce(operator.or_, [_few_draws(fitted, sets) for sets in results])
    failed = functools.reduce(operator.or_, [sets.failed for sets in results])
    if not np.count_nonzero(few | failed):
        return
    causes = []
    if few.any() and _poor_draws(fitted):
        causes.append(
            f"The draws' own weights have Pareto k = {fitted.draws.pareto_k:.2f}: use a richer "
            "approximation, MCMC, or method='split'."
        )
    elif few.any():
        repair = "repair=" if fitted.recipe["refit"] else "refit= with repair="
        causes.append(
            f"{few.sum()} rest on fewer than {LEAST_ESS:.0f} effective draws: take more draws, "
            f"use {repair}, or use method='split' on held-out rows."
        )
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


def about_alpha(fitted: Fitted, rules: Sequence[Rule]) -> None:
    """Warn of sets that α alone makes the whole support, or labels that it puts in every set."""
    rule = min(rules, key=lambda each: each.alpha.sum()) if len(rules) > 1 else rules[0]
    row, label = rule.unbounded().nonzero()
    if not len(row):
        return
    alpha, count = float(rule.alpha[row].min()), f"{len(np.unique(row))} of {len(rule.alpha)} sets"
    needed = f"α = {alpha:g} needs at least {rows_needed(alpha)} training rows"
    if fitted.strata.mass is not None:
        cause = "a new row's weight is above α of the total. Raise α, or add rows like it."
    elif fitted.classes > 1:
        short = listing(fitted.support.decode(np.unique(label)))
        cause = f"{needed} of each class, which {short} lack. Raise α, or add rows."
    elif fitted.groups is not None:
        short = listing(fitted.groups[code] for code in np.unique(rule.group[row]))
        cause = f"{needed} in a group, which {short} lack. See .min_alpha, and give α by group."
    else:
        cause = f"{needed}, and there are {len(fitted.rows)}. Raise α, or add rows."
    effect = "hold some label whatever its score" if fitted.classes > 1 else "are the whole support"
    warn(f"{count} {effect}: {cause}", UnboundedWarning)
