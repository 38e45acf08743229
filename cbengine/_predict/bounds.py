"""`Predictor.bounds`: the device pass alone, on the new rows' own arrays and device."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base import plugins
from .._base.arrays import Array, Host, is_foreign, runtime_of
from .._base.errors import InputError, listing
from .._engine import device_pass
from .._engine.found import LEAST_ESS, end_tolerance
from .._engine.rule import Rule
from .._engine.scores import TIE
from .._inputs.frames import column_names
from .._inputs.rows import Rows
from .._results.sets import Sets
from .._runtime.backend import Backend
from .._runtime.config import choose_backend
from .._runtime.context import widest_float
from . import alerts, levels, requests
from .state import PredictorState, Request


class Bounds(NamedTuple):
    """(m,) each: the ends of the sets, which are NaN where a row is not `settled`."""

    lower: Array
    upper: Array
    settled: Array


def bounds(
    state: PredictorState, X: Any, alpha: levels.Alpha, groups: Any, weights: Any
) -> tuple[Array, Array, Array]:
    """The lower ends, the upper ends, and whether each row is settled."""
    if state.arguments.method == "exact":
        raise InputError("method='exact' runs on the host, and has no device pass. Use predict.")
    if not state.engines()[0].has_device_pass:
        raise InputError(
            "bounds needs a named family, from glm or family, with no psis=True; and with "
            "weights=, a device that has float64. Use predict, which takes any predictor."
        )
    arrays = list(X.values()) if isinstance(X, Mapping) else [X]
    example = next((each for each in arrays if is_foreign(each)), None)
    if example is None:
        request = requests.request(state, X, groups, weights)
        return _from_host(state, levels.at_level(state, request, alpha))
    ops, X = _backend_of(state, example), _in_training_form(state, X)
    count = next(iter(X.values()) if isinstance(X, dict) else iter([X])).shape[0]
    rows = requests.with_groups(state, Rows(None, "X_new", np.arange(count)), groups)
    request = Request(rows, requests.rule_for(state, rows, weights))
    rule = levels.at_level(state, request, alpha).rule
    alerts.about_alpha(state, [rule])
    xp, context = ops.xp, state.context.moved_to(ops)
    dtype = example.dtype if xp.isdtype(example.dtype, "real floating") else xp.float32
    with context.host.scope(), ops.scope():
        if not count:
            nothing = xp.zeros(0, dtype=dtype, device=ops.device)
            return nothing, nothing, nothing > 0
        parts = []
        for engine, (own,) in state.ranking.needed([rule]):
            parameters = engine.likelihood.device_parameters(context, X, count, rows.groups)
            results = device_pass.on_device(
                engine.ranker, context, parameters, own, state.outcomes(None)
            )
            if results is None:
                raise InputError(
                    "The training rows that may be the threshold do not fit in the memory budget. "
                    "Give conformalize a larger memory=, or use predict."
                )
            parts.append([ops.asarray(each) for each in results])
        return _hull(ops, state, rule, dtype, *_together(ops, state, parts))


def _together(ops: Backend, state: PredictorState, parts: list[list[Array]]) -> list[Array]:
    """The pass's results for the whole set, from those of each tail or state of censoring."""
    if len(parts) == 1:
        return parts[0]
    xp, ((first,), (second,)) = ops.xp, parts
    lower = (xp.maximum if state.censored is None else xp.minimum)(first[:, :1], second[:, :1])
    upper = xp.minimum(first[:, 1:2], second[:, 1:2])
    ends = xp.where(lower <= upper, xp.concat([lower, upper], axis=1), math.nan)
    return [xp.concat([ends, first[:, 2:], second[:, 2:]], axis=1)]


def _from_host(state: PredictorState, request: Request) -> tuple[Host, Host, Host]:
    """For NumPy arrays and frames, which are checked as `predict` checks them."""
    alerts.about_alpha(state, [request.rule])
    if not len(request.rows):
        return np.empty(0), np.empty(0), np.empty(0, bool)
    parts = [
        engine.run_device_pass(request.rows, rules, state.outcomes(None))
        for engine, rules in state.ranking.needed([request.rule])
    ]
    sets = state.ranking.together([sets for (sets,), _ in parts])
    settled = np.all([settled for _, settled in parts], axis=0)
    settled &= (sets.counts > 0) | (state.support.kind == "label")
    hull = Sets(sets, state.support, request.rule.alpha, None, settled.copy(), None)
    settled &= alerts.reliable(state, sets)
    return np.where(settled, hull.lower, np.nan), np.where(settled, hull.upper, np.nan), settled


def _backend_of(state: PredictorState, array: Array) -> Backend:
    """The backend on an array's device: the predictor's own, if that is the one."""
    own, runtime = state.context.backend, runtime_of(array)
    kind = type(own) if own.name == runtime else None
    if kind is None and runtime not in plugins.registered("backend"):
        raise InputError(
            f"X_new is an array of {runtime}, for which no backend is installed. Give an array of "
            "NumPy, JAX, PyTorch or CuPy."
        )
    kind = kind or plugins.load("backend", runtime)
    device = kind.device_of(array)
    if type(own) is kind and (device is None or array.device == own.device):
        return own
    return choose_backend(kind(device))


def _in_training_form(state: PredictorState, X: Any) -> Any:
    """X as an array, or as a dict with the training rows' names in order. No value is read."""
    layout = state.rows.layout
    names = column_names(layout)
    if names is None:
        if isinstance(X, Mapping):
            raise InputError("X_new is a mapping, but X was an array. Give an array.")
        given, wanted = {"": X}, {"": tuple(layout.shape[1:])}
    else:
        if not isinstance(X, Mapping):
            if isinstance(layout, dict) or tuple(X.shape[1:]) != (len(names),):
                raise InputError(
                    f"X_new is an array of shape {tuple(X.shape)}, but X had the names "
                    f"{listing(names)}. Give a mapping with those names."
                )
            X = {name: X[:, column] for column, name in enumerate(names)}
        if missing := [name for name in names if name not in X]:
            raise InputError(f"X_new lacks {listing(missing)}, which X has. It has {listing(X)}.")
        given = X = {name: X[name] for name in names}
        wanted = {k: tuple(layout[k].shape[1:]) if isinstance(layout, dict) else () for k in names}
    count = tuple(np.shape(next(iter(given.values()))))[:1]
    for name, part in given.items():
        if not count or tuple(np.shape(part)) != (*count, *wanted[name]):
            where = f"[{name!r}]" if names else ""
            raise InputError(
                f"X_new{where} has shape {tuple(np.shape(part))}, but each row of X{where} has "
                f"shape {wanted[name]}. Put the same rows on the first axis of every array; "
                "for one row, x[None] adds that axis."
            )
    return X


def _hull(
    ops: Backend, state: PredictorState, rule: Rule, dtype: Any, table: Array, inside: Array = None
) -> tuple[Array, Array, Array]:
    """The pass's results as `bounds` gives them."""
    xp, rows = ops.xp, len(rule.alpha)
    if inside is None:
        ends, ess = table[:, :2], table[:, 2:]
        settled = ~xp.isnan(ends[:, 0])
    else:
        ess = xp.reshape(table[:, 0], (rows, -1))
        settled = ~xp.any(xp.isnan(ess), axis=1)
        positions = np.arange(len(state.support.classes or ()))
        labels = state.support.decode(positions)
        values = ops.asarray(
            labels if labels.dtype.kind in "biuf" else positions, widest_float(ops)
        )
        inside = xp.reshape(inside, (rows, -1))
        nothing = xp.full_like(values, math.inf)
        lower = xp.min(xp.where(inside, values, nothing), axis=1)
        ends = xp.stack([lower, xp.max(xp.where(inside, values, -nothing), axis=1)], axis=1)
        ends = xp.where(xp.any(inside, axis=1)[:, None], ends, xp.full_like(ends, math.nan))
    if state.arguments.method != "split":
        settled = settled & ~xp.any(ess < LEAST_ESS, axis=1) & (not alerts.has_poor_draws(state))
    # The caller's dtype may be too coarse for a set that lies far from zero.
    rounded = xp.astype(ends, dtype)
    lost = xp.abs(xp.astype(rounded, ends.dtype) - ends)
    allowed = end_tolerance(TIE) / 2 * (ends[:, 1:] - ends[:, :1]) * (state.support.kind == "real")
    settled = settled & ~xp.any(lost > allowed, axis=1)
    rounded = xp.where(settled[:, None], rounded, xp.full_like(rounded, math.nan))
    return rounded[:, 0], rounded[:, 1], settled
