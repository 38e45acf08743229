"""The steps of `predict`, from a checked request to the sets that the user gets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import as_count
from .._base.errors import InputError
from .._base.progress import Progress, reporting
from .._engine import found
from .._engine.found import Found
from .._results.reports import best_of
from .._results.sets import Sets
from . import alerts, levels, requests
from .repair import repair_sets
from .state import PredictorState, Request


def predict_sets(
    state: PredictorState,
    request: Request,
    alphas: Sequence[levels.Alpha],
    grid: Any,
    fill_empty: bool,
    repair: int,
    progress: Progress,
    warn: bool = True,
) -> list[Sets]:
    """The sets at each level: found, then repaired and filled if asked, and warned about."""
    rows = request.rows
    rules = [levels.at_level(state, request, alpha).rule for alpha in alphas]
    grid = requests.as_grid(state, grid)
    if fill_empty and state.support.classes is None:
        raise InputError("fill_empty=True is for labels, and outcomes are numbers here.")
    if as_count(repair, "repair, the most refits to spend,", 0) and not state.arguments.refit:
        raise InputError(
            "repair needs a way to refit. Give conformalize refit=, or use cbengine.fit."
        )
    with reporting(progress, "New rows") as report:
        results = state.conformal(rows, rules, grid, report)
    if repair and state.arguments.method != "split":
        results = [
            repair_sets(state, Request(rows, rule), sets, grid, int(repair))
            for rule, sets in zip(rules, results, strict=True)
        ]
    if fill_empty:
        results = [_filled(state, request, sets) for sets in results]
    if warn:
        alerts.about_alpha(state, rules)
        alerts.about_reliability(state, results, grid is not None)
        alerts.about_empty_sets(state, results, grid is not None)
    return [
        Sets(
            sets,
            state.support,
            rule.alpha,
            grid,
            alerts.reliable(state, sets),
            rows.pandas_index,
            state.arguments.score,
            rule.below,
        )
        for sets, rule in zip(results, rules, strict=True)
    ]


def _filled(state: PredictorState, request: Request, sets: Found) -> Found:
    """The sets of labels, with the best label put in each that is empty."""
    empty, mask = np.flatnonzero(sets.counts == 0), sets.mask.copy()
    codes = np.arange(float(mask.shape[1]))
    p_values, _, probabilities = state.profile(request.take(empty), codes)
    mask[empty, best_of(p_values, probabilities)] = True
    return found.of_labels(mask)._replace(ess=sets.ess, weak=sets.weak)
