"""The costlier diagnostics of the weights: Pareto k, and the Monte Carlo error of an end.

The error comes from the delta method. Each score is a ratio of means over the draws, so to first
order the margin's error is the sum over t of w[t] · (h_new[t] / σ_new − h_k[t] / σ_k), for weights
that sum to 1 and the training row k at the threshold. Over the margin's slope, that is the end's.
"""

import numpy as np

from .._base.arrays import Host
from .._inputs import convergence, pareto
from .ranker import Ranker
from .rule import RankCutoff
from .strata import runs
from .weights import Candidates

# So many training rows nearest the threshold are considered as the k-th.
_NEAREST = 16


def weight_diagnostics(ranker: Ranker, candidates: Candidates) -> tuple[Host, Host]:
    """(B,) the ESS and the Pareto k of each candidate's weights."""
    count, step = len(candidates.y), ranker.context.evaluated_rows()
    ess, k = np.empty((2, count))
    for start in range(0, count, step):
        at = slice(start, start + step)
        logs = ranker.log_weights(candidates.block.logs(*candidates.take(at)[1:]))
        k[at] = pareto.tail_index(logs, ranker.context.host.map)
        weights = _normalised(ranker, logs)
        ess[at] = 1 / np.vecdot(weights, weights)
    return ess, k


def standard_errors(
    ranker: Ranker, ends: Candidates, cutoff: RankCutoff, step: Host, chains: int
) -> Host:
    """(B,) the Monte Carlo error of each end. `step` is a short distance in u for the slope."""
    block, row, y = ends
    support, u = block.support, block.support.to_u(y)
    sides = (support.to_y(u + side * step) for side in (-1, 1))
    before, after = (np.where(support.holds(s) & (s <= block.ceiling()[row]), s, y) for s in sides)
    thrice = np.tile(np.arange(len(y)), 3)
    candidates = Candidates(block, row[thrice], np.concatenate([y, before, after]))
    margins, _, _, stats = ranker.membership(candidates, cutoff.take(thrice), exact=True)
    margin, margin_before, margin_after = margins.reshape(3, len(y))
    threshold, errors = stats["score"][: len(y)] - margin, np.full(len(y), np.nan)
    most = ranker.context.evaluated_rows()
    for stratum, members in runs(cutoff.stratum, np.flatnonzero(np.isfinite(margin))):
        members = members[stats["cv"][members].argsort()]
        for at in np.array_split(members, -(-len(members) // most)):
            rows = ranker.near_threshold(stratum, cutoff.required_mass[at], stats["cv"][at].max())
            errors[at] = _margin_errors(ranker, ends.take(at), rows, threshold[at], chains)
    # Where the draws leave an end all but certain, the search's own tolerance is most of its error.
    errors = np.hypot(errors, np.abs(margin) + ranker.tie(block))
    return np.asarray(errors * (after - before) / np.abs(margin_after - margin_before))


def _margin_errors(
    ranker: Ranker, ends: Candidates, rows: Host, threshold: Host, chains: int
) -> Host:
    """(B,) the standard error of each end's margin, whose threshold is one of these `rows`."""
    logs, most = ends.block.logs(ends.row, ends.y), ranker.context.evaluated_rows()
    log_weights = ranker.log_weights(logs)
    if (statistic := ends.block.statistic) is not ends.block:
        logs = statistic.logs(ends.row, ends.y)
    own, weights = _normalised(ranker, log_weights + logs), _normalised(ranker, log_weights)

    def columns(at: Host) -> tuple[Host, Host]:
        """Those of some rows, each scaled to a sum of 1, and the log of that scale."""
        block, row, y = ranker.training.candidates(rows[at])
        logs = block.logs(row, y)
        peak, values = logs.max(axis=1), _normalised(ranker, logs)
        return values, peak - np.log(values.max(axis=1))

    def chunks(at: Host) -> list[Host]:
        return np.array_split(at, -(-len(at) // most))

    tables = (columns(at) for at in chunks(np.arange(len(rows))))
    parts = [(weights @ values.T, shift) for values, shift in tables]
    scores, shift = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    distance = np.log(scores) + shift - threshold[:, None]
    nearest = np.argsort(np.abs(distance), axis=1)[:, :_NEAREST]
    ends_index, first = np.arange(len(weights)), nearest[:, 0]
    considered = np.zeros(scores.shape, bool)
    considered[ends_index[:, None], nearest] = True

    # Each row's part in its score, over the draws, has the norm `squares`, and `crossed` with the
    # nearest's. Any row within that noise of the threshold may be the k-th in another run.
    held, position = np.unique(first, return_inverse=True)
    lead = weights * columns(held)[0][position] / scores[ends_index, first, None]
    lead_square, mixture, total = np.vecdot(lead, lead)[:, None], 0.0, 0.0
    for at in chunks(np.flatnonzero(considered.any(axis=0))):
        values, own_scores = columns(at)[0], scores[:, at]
        squares = (weights * weights) @ (values * values).T / own_scores**2
        crossed = (weights * lead) @ values.T / own_scores
        noise = np.maximum(squares - 2 * crossed + lead_square, 1e-300)
        gap = distance[:, at] - distance[ends_index, first, None]
        chance = np.where(considered[:, at], np.exp(-gap * gap / noise), 0)
        mixture, total = mixture + (chance / own_scores) @ values, total + chance.sum(axis=1)
    influence = own - weights * mixture / np.reshape(total, (-1, 1))

    series, draws = influence.T.reshape(chains, -1, len(influence)), influence.shape[1]
    effective: Host | int = draws
    if series.shape[1] >= convergence.SHORTEST_CHAIN:
        shares = np.array_split(series, -(-len(influence) // _NEAREST), axis=2)
        effective = np.concatenate(ranker.context.host.map(convergence.mean_ess, shares))
    return np.asarray(draws * influence.std(axis=1) / np.sqrt(effective))


def _normalised(ranker: Ranker, logs: Host) -> Host:
    """exp(logs), scaled so that each row sums to 1. The logs are overwritten."""
    values, _, total, _ = ranker.context.host.exponentiate(logs, -700.0, "float64")
    values /= total[:, None]
    return np.asarray(values)
