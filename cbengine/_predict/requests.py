"""Checking what a predictor is asked: new rows, their groups and weights, a grid."""

import hashlib
from typing import Any

import numpy as np

from .._base.arrays import Host, as_count, as_finite, frozen, spell
from .._base.errors import InputError
from .._engine.rule import Rule
from .._inputs.coords import check_indexes
from .._inputs.labels import encode_labels, groups_of
from .._inputs.rows import Rows, as_rows
from .independence import check_new_rows
from .name_checks import warn_of_unknown_covariates
from .state import PredictorState, Request, masses

MOST_GRID = 10**6


def new_rows(
    state: PredictorState,
    X: Any,
    groups: Any,
    name: str = "X_new",
    ranked: bool = True,
    **by_row: Any,
) -> Rows:
    """Rows with their groups, which those that are not `ranked` may not need.

    `by_row` has the call's other arguments with a value for each row, whose indexes must agree.
    """
    rows = as_rows(X, name, state.rows)
    check_indexes({name: X, "groups": groups, **by_row})
    warn_of_unknown_covariates(X, name, state.rows.layout)
    if len(rows) and not state.source.rowwise:
        check_new_rows(state, rows)
    return with_groups(state, rows, groups, ranked)


def with_groups(state: PredictorState, rows: Rows, groups: Any, ranked: bool = True) -> Rows:
    """The rows, with the codes of their groups."""
    if groups is None:
        if state.groups is not None and len(rows) and (ranked or state.source.needs_groups):
            raise InputError("This predictor has groups. Give each new row's group, as groups=.")
        return rows
    if state.groups is None:
        raise InputError(
            "This predictor has no groups. Give conformalize groups=, or leave it out here."
        )
    remedy = (
        "A new group has no rows to rank among: predict it from a predictor without groups, or "
        "from one with whole groups held out, as clusters= under method='split'."
    )
    labels = groups_of(groups, len(rows))
    return rows.in_groups(
        encode_labels(labels, state.groups, "groups", "the training groups", remedy)
    )


def request(
    state: PredictorState,
    X: Any,
    groups: Any,
    weights: Any = None,
    smooth: Any = None,
    y_new: Any = None,
) -> Request:
    """The rows and their rule, as yet without α. Of `y_new`, only the index is checked."""
    rows = new_rows(state, X, groups, weights=weights, smooth=smooth, y_new=y_new)
    return Request(rows, rule_for(state, rows, weights, smooth))


def rule_for(state: PredictorState, rows: Rows, weights: Any, smooth: Any = None) -> Rule:
    """The rule by which the rows are ranked, as yet without α."""
    count = len(rows)
    if (weights is None) != (state.arguments.weights is None) and count:
        raise InputError(
            "Covariate shift needs weights= for both the training rows, in conformalize, and the "
            "new rows. Give both, or neither."
        )
    return Rule(
        np.zeros(count, np.int64) if rows.groups is None else rows.groups,
        np.ones(count) if weights is None else masses(weights, count, zero=False),
        np.ones(count) if smooth is None else tie_breaks(rows, smooth),
        np.full(count, np.nan),
        state.strata.total,
        state.classes,
    )


def as_grid(state: PredictorState, grid: Any) -> Host | None:
    if grid is None:
        return None
    support, values = state.support, np.array(as_finite(grid, "grid", "Give finite outcomes."))
    if support.kind == "label":
        raise InputError("Every label is tried, so there is no grid. Leave out grid=.")
    if values.ndim != 1 or not 2 <= len(values) <= MOST_GRID:
        raise InputError(
            f"grid has shape {values.shape}. Give 2 to {MOST_GRID} outcomes, in a vector."
        )
    if (np.diff(values) <= 0).any():
        at = int(np.argmax(np.diff(values) <= 0)) + 1
        raise InputError(
            f"grid[{at}] is {spell(values[at])}, not above the one before. Use np.unique."
        )
    if support.kind == "count" and (values % 1).any():
        at = int(np.argmax(values % 1 != 0))
        raise InputError(
            f"grid[{at}] is {spell(values[at])}, but outcomes are counts. Use np.arange."
        )
    if not support.holds(values).any():
        raise InputError(f"No point of grid is in the support, {support}. Move it there.")
    return frozen(values)


def tie_breaks(rows: Rows, smooth: Any) -> Host:
    """(m,) uniforms. From a seed, each depends on its row's values alone, and so on no batching."""
    if np.ndim(smooth):
        values = np.array(as_finite(smooth, "smooth"))
        if values.shape != (len(rows),) or ((values < 0) | (values > 1)).any():
            raise InputError(f"smooth must be a seed, or {len(rows)} numbers between 0 and 1.")
        return values
    start = np.random.SeedSequence(as_count(smooth, "smooth, the seed,", 0)).generate_state(
        1, np.uint64
    )
    values = np.empty(len(rows))
    for first in range(0, len(rows), 2**14):
        part = rows.take(slice(first, first + 2**14))
        state = np.full(len(part), start[0])
        columns = [table for _, table in part.columns()]
        for table in columns if part.groups is None else [*columns, part.groups]:
            for column in table.reshape(len(part), table.size // len(part)).T:
                state = _mixed(state ^ _bits(column))
        values[first : first + len(part)] = ((_mixed(state) >> np.uint64(12)) + 0.5) / 2.0**52
    return values


def _bits(column: Host) -> Host:
    if column.dtype.kind in "biuf":
        return (column.astype(np.float64) + 0.0).view(np.uint64)
    digests = [hashlib.blake2b(str(cell).encode(), digest_size=8).digest() for cell in column]
    return np.frombuffer(b"".join(digests), "<u8")


def _mixed(state: Host) -> Host:
    """The SplitMix64 step (Steele, Lea and Flood, 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(state ^ (state >> np.uint64(31)))
