"""Repairing unreliable sets: refit with the candidate added, and reweight from there.

Draws refitted with the outcome y_j come from p(θ | data) · f(y_j | θ) / Z_j. Pooled with one
another and with the first draws, they are a sample from a mixture, and the balance heuristic
(Veach and Guibas, 1995) weights them back to the posterior. The usual search then runs on them,
so several pieces, counts, labels and grids all need nothing more.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from .._base.arrays import Host, like, to_numpy
from .._base.errors import InputError
from .._engine import found
from .._engine.found import LEAST_ESS, Found
from .._inputs.labels import label_array
from .._inputs.rows import appended
from .._inputs.trace import Trace
from .._runtime.config import setting
from .draw_order import refitted_draws
from .state import PredictorState, Request

_MOST_ROUNDS = 4


def repair_sets(
    state: PredictorState, request: Request, sets: Found, grid: Host | None, budget: int
) -> Found:
    """`sets`, with rows of too low an ESS redone in order until `budget` refits are spent."""
    rows, spent = sets.rows(), 0
    for i in np.flatnonzero(sets.ess < LEAST_ESS):
        one = request.take(np.array([i]))
        # Weighted draws come from a density that is not known at the others, so cannot be pooled.
        pool = [(np.nan, state.draws)] if state.draws.log_weights is None else []
        for _ in range(_MOST_ROUNDS):
            weak = np.unique(rows[i].weak[np.isfinite(rows[i].weak)])[: budget - spent]
            if not len(weak):
                break
            pool += [(y, _refit(state, one, y, spent + j)) for j, y in enumerate(weak)]
            spent += len(weak)
            pooled = _with_draws(state, _weighted(state, one, pool))
            (rows[i],) = pooled.adopt(pooled.summarise()).conformal(one.rows, [one.rule], grid)
    return found.joined(rows) if rows else sets


def _refit(state: PredictorState, one: Request, y: float, seed: int) -> Trace:
    arguments, groups = state.arguments, None
    outcomes = like(state.support.decode(np.append(state.y, y)), arguments.y)
    if state.groups is not None and state.rows.groups is not None:
        groups = label_array(state.groups)[np.append(state.rows.groups, one.rule.group)]
    assert arguments.refit is not None
    # The candidate is added as an event: its other state weighs the draws more evenly.
    flags = {} if state.censored is None else {"censored": np.append(state.censored, False)}
    draws = arguments.refit(appended(state.rows, one.rows), outcomes, groups, seed + 1, **flags)
    if not isinstance(draws, Mapping) or getattr(draws, "log_weights", None) is not None:
        raise InputError("refit must return posterior draws of equal weight, as a Trace or a dict.")
    return refitted_draws(state, draws)


def _with_draws(state: PredictorState, draws: Trace) -> PredictorState:
    memory = setting("memory", state.arguments.memory)
    memory = memory and memory * -(-draws.n_draws // state.draws.n_draws)
    return PredictorState(
        dataclasses.replace(state.arguments, draws=draws, memory=memory, psis=False)
    )


def _weighted(state: PredictorState, one: Request, pool: list[tuple[float, Trace]]) -> Trace:
    """The pooled draws, weighted to the posterior given the training rows alone."""
    added, traces = np.array([y for y, _ in pool]), [trace for _, trace in pool]
    # What is stored for each training row has another shape after a refit, and is of no use here.
    draws = Trace(
        {
            name: like(np.concatenate([to_numpy(trace[name]) for trace in traces]), model)
            for name, model in state.draws.items()
            if all(name in trace and trace[name].shape[1:] == model.shape[1:] for trace in traces)
        }
    )
    refitted = np.isfinite(added)
    logs = np.zeros((len(pool), draws.n_draws))
    rows = one.rows.take(np.zeros(refitted.sum(), np.int64))
    logs[refitted] = _with_draws(state, draws).log_likelihood(rows, added[refitted])
    if not refitted[0]:
        parts = np.split(logs, np.cumsum([trace.n_draws for trace in traces])[:-1], axis=1)
        for j in range(1, len(pool)):
            _check_moved(parts[0][j], parts[j][j])
    return draws._reweighted(_balanced(logs, np.array([trace.n_draws for trace in traces])))


def _balanced(logs: Host, sizes: Host) -> Host:
    """(N,) log weights for pooled draws, `sizes[j]` of which were tilted by exp(`logs[j]`) / Z_j.

    The Z_j are the fixed point of their own importance-sampling estimates (Meng and Wong, 1996).
    """
    from scipy.special import logsumexp

    logs = logs + np.log(sizes)[:, None]
    for _ in range(20):
        logs -= (logsumexp(logs - logsumexp(logs, axis=0), axis=1) - np.log(sizes))[:, None]
        # Near the fixed point the same step is safe without logs, and far cheaper.
        shares, z = np.exp(logs - logsumexp(logs, axis=0)), np.ones(len(sizes))
        for _ in range(100):
            z = shares @ (1 / (1 / z @ shares)) / sizes
        logs -= np.log(z)[:, None]
        if np.ptp(np.log(z)) < 1e-3:
            break
    weights = -logsumexp(logs, axis=0)
    return np.asarray(weights - logsumexp(weights))


def _check_moved(before: Host, after: Host) -> None:
    """Given log f of the added row under the first draws and the refitted: refuse a refit that
    ignored it, whose draws would raise the pooled ESS and correct nothing."""
    middle, weights = np.median(before), np.exp(before - before.max())
    if weights[before > middle].sum() > 0.9 * weights.sum() and np.mean(after > middle) < 0.7:
        raise InputError(
            "refit returned draws that do not favour the added row. Fit them to the X and y that "
            "it is given, whose last row is the new one."
        )
