"""Diagnostics for a request's sets."""

import numpy as np

from .._base.arrays import Host
from .._base.errors import InputError
from .._engine import diagnosis, found
from .._engine.engine import Engine
from .._engine.found import LEAST_ESS, Found
from .._engine.weights import Candidates
from .._inputs import pareto
from .._inputs.rows import Rows
from .._likelihood.base import LikelihoodBlock
from .._results.reports import Diagnostics
from .._results.sets import Sets
from . import alerts
from .state import PredictorState, Request


def diagnose(state: PredictorState, request: Request) -> Diagnostics:
    """The figures at each end of each set, or at each label."""
    if state.arguments.method == "exact":
        raise InputError("method='exact' has no Monte Carlo error to diagnose. Use predict.")
    (rows, rule), support = (request.rows, request.rule), state.support
    (result,) = state.conformal(rows, [rule], None)
    reliable, outcomes = alerts.reliable(state, result), state.outcomes(None)
    if outcomes is None:
        y = _ends(state, result)
        steps = _steps(state, rows, y)
    else:
        y, steps = np.tile(outcomes, (len(rows), 1)), None
    figures = np.full((5, *y.shape), np.nan)
    for engine, (own,) in state.ranking.needed([rule]):
        more = _figures(state, engine, Request(rows, own), y, steps)
        # Under censoring, the end is that of the state whose margin is the greater there.
        (ess, _, _, margin, _), (_, _, _, other_margin, _) = figures, more
        figures = np.where(np.isnan(ess) | (other_margin > margin), more, figures)
    ess, k, mcse, _, deciding = figures
    scaled = ess * efficiency(state)
    poor = (k > pareto.k_limit(state.draws.n_draws)) | (scaled < LEAST_ESS / 2)
    doubtful = (poor & (deciding == 1)).any(axis=1) & (state.arguments.method != "split")
    candidates = y if outcomes is None else support.decode(y)
    return Diagnostics(
        candidates, ess, scaled, k, mcse, reliable & ~doubtful, _index=rows.pandas_index
    )


def _ends(state: PredictorState, result: Found) -> Host:
    unused = np.zeros(len(result.counts))
    sets = Sets(result, state.support, unused, None, unused, None)
    return np.stack([sets.lower, sets.upper], axis=1)


def _figures(
    state: PredictorState, engine: Engine, request: Request, y: Host, steps: Host | None
) -> Host:
    """(5, m, G) at the outcomes y that are this engine's: ESS, Pareto k, the standard error of an
    end, the margin, and whether the weights decide. Labels have no `steps`."""
    figures, ranker = np.full((5, *y.shape), np.nan), engine.ranker
    ess, k, mcse, margins, deciding = figures

    def work(block: LikelihoodBlock, part: slice) -> None:
        ends = y[part]
        chosen = np.ones(ends.shape, bool)
        if steps is not None:
            chosen = (ends > state.support.low) & (ends < block.ceiling()[:, None])
            chosen &= [engine.side <= 0, engine.side >= 0]
        at = chosen.nonzero()
        candidates = Candidates(block, at[0], ends[at])
        cutoff = request.rule.take(part).cutoff(at[0], ends[at])
        ess[part][at], k[part][at] = diagnosis.weight_diagnostics(ranker, candidates)
        margin, _, _, stats = ranker.membership(
            candidates, cutoff, exact=state.censored is not None
        )
        margins[part][at] = margin
        deciding[part][at] = found.contested(np, margin, margin + stats["top"] - stats["score"])
        if steps is not None:
            step, chains = steps[part][at[0]], state.draws.chains
            mcse[part][at] = diagnosis.standard_errors(ranker, candidates, cutoff, step, chains)

    engine.in_blocks(request.rows, work, max(y.shape[1], 6), reused=True)
    return figures


def _steps(state: PredictorState, rows: Rows, ends: Host) -> Host:
    """(m,) a distance in u that is short beside each set, or beside its predictive if the set has
    only one end."""
    if state.support.kind == "count":
        return np.ones(len(ends))
    with np.errstate(divide="ignore", invalid="ignore"):
        u = np.array(state.support.to_u(ends))
        if len(at := (np.isfinite(u).sum(axis=1) == 1).nonzero()[0]):
            central = state.credible(rows.take(at), np.full((len(at), 2), 0.1), None)
            u[at] = state.support.to_u(_ends(state, central))
        length = u[:, 1] - u[:, 0]
    return np.asarray(np.where(np.isfinite(length), length, 1) / 50)


def efficiency(state: PredictorState) -> float:
    """The least bulk ESS of any parameter, as a share of the draws."""
    sizes = np.concatenate([each.ravel() for each in state.draws.ess().values()])
    return float(np.fmin.reduce(sizes / state.draws.n_draws, initial=1.0))
