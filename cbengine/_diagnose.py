"""Diagnostics for a request's sets."""

import numpy as np

from . import _alerts, _pareto
from ._arrays import Host
from ._engine import diagnosis, found
from ._engine.found import LEAST_ESS
from ._engine.training import Candidates
from ._fitted import Fitted, Request
from ._likelihood.base import Block
from ._reports import Diagnostics
from ._sets import Sets


def diagnose(fitted: Fitted, request: Request) -> Diagnostics:
    (rows, rule), support = (request.rows, request.rule), fitted.support
    (result,) = fitted.conformal(rows, [rule], None)
    reliable, outcomes = _alerts.reliable(fitted, result), fitted.outcomes(None)
    if outcomes is None:
        sets = Sets(result, support, rule.alpha, None, reliable, None)
        y = np.stack([sets.lower, sets.upper], axis=1)
    else:
        y = np.tile(outcomes, (len(rows), 1))
    ess, k, mcse = np.full((3, *y.shape), np.nan)
    deciding = np.zeros(y.shape, bool)

    def work(block: Block, part: slice) -> None:
        own, ends = rule.take(part), y[part]
        at = np.nonzero(
            (outcomes is not None) | (ends > support.low) & (ends < block.ceiling()[:, None])
        )
        candidates = Candidates(block, at[0], ends[at])
        ess[part][at], k[part][at] = diagnosis.weights(fitted.ranker, candidates)
        verdict = fitted.ranker.judge(candidates, own.bar(at[0], ends[at]))
        deciding[part][at] = found.contested(verdict.margin, verdict.moments)
        if outcomes is None:
            step = _steps(fitted, ends)[at]
            chains = fitted.draws.chains
            mcse[part][at] = diagnosis.standard_errors(fitted.ranker, candidates, own, step, chains)

    fitted.in_blocks(rows, work, max(y.shape[1], 2))
    scaled = ess * efficiency(fitted)
    poor = (k > _pareto.k_limit(fitted.draws.n_draws)) | (scaled < LEAST_ESS / 2)
    doubtful = (poor & deciding).any(axis=1) & (fitted.recipe["method"] != "split")
    candidates = y if outcomes is None else support.decode(y)
    return Diagnostics(
        candidates, ess, scaled, k, mcse, reliable & ~doubtful, _index=rows.pandas_index
    )


def _steps(fitted: Fitted, ends: Host) -> Host:
    """For each end, a distance in u that is short beside its set."""
    if fitted.support.kind == "count":
        return np.ones(ends.shape)
    u = fitted.support.to_u(ends)
    length = u[:, 1] - u[:, 0]
    return np.repeat(np.where(np.isfinite(length), length, 1)[:, None] / 50, 2, axis=1)


def efficiency(fitted: Fitted) -> float:
    """The least bulk ESS of any parameter, as a share of the draws."""
    sizes = np.concatenate([each.ravel() for each in fitted.draws.ess().values()])
    return float(np.fmin.reduce(sizes / fitted.draws.n_draws, initial=1.0))
