"""Plain Bayesian sets: central intervals of the posterior predictive, or its likeliest labels.

The predictive is known only as a density, so it is integrated: its log is taken as a parabola in
each cell of the scan, which is exact for a normal, and cells are halved where that fits badly.
"""

import numpy as np

from ..._base.arrays import Host
from ..._likelihood.base import LikelihoodBlock
from .. import found
from ..found import Found
from ..weights import Candidates, ImportanceWeights
from . import scan, survey
from .scan import Scan

# As a share of the mass in one tail.
_TOLERANCE = 5e-5
_MOST_TURNS = 150
_NODES, _NODE_WEIGHTS = (each / 2 for each in np.polynomial.legendre.leggauss(6))
_SUMMED = 16


def likeliest(logs: Host, alpha: Host) -> Found:
    """For (R, K) log predictives, the smallest sets of labels that hold 1 − α."""
    probabilities = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
    order = np.argsort(-probabilities, axis=1, kind="stable")
    ranked = np.take_along_axis(probabilities, order, axis=1)
    wanted = np.cumsum(ranked, axis=1) - ranked < 1 - alpha[:, None] - 1e-12
    wanted[:, 0] = True
    mask = np.empty_like(wanted)
    np.put_along_axis(mask, order, wanted, axis=1)
    return found.of_labels(mask)


class _Cells:
    """The mass between neighbouring points, and an estimate of its error."""

    def __init__(self, start: Scan, points: Host) -> None:
        same, u = scan.cells(points), points["u"]
        self.logs = logs = points["log_mean"] + start.support.log_stretch(u)
        self.width = width = np.where(same, np.diff(u), 0)
        slope = np.where(same, np.diff(logs) / width, np.nan)
        bends = np.pad(np.diff(slope) / (width[1:] + width[:-1]), 1, constant_values=np.nan)
        bends[~np.isfinite(bends)] = np.nan
        least, most = (f(bends[1:], bends[:-1]) * width**2 for f in (np.fmin, np.fmax))
        self.bend = np.clip(np.nan_to_num((least + most) / 2), -8, 8)
        inner = self.density(np.arange(len(width)), _NODES + 0.5)
        self.mass = width * (inner @ _NODE_WEIGHTS)

        density = np.exp(logs)
        most_mass = width * np.maximum(density[1:], density[:-1])
        misfit = np.where(np.isnan(bends[1:] + bends[:-1]), np.abs(most), most - least) / 12
        misfit += most**2 / 200  # The two may agree by symmetry.
        rough = ~(misfit < 1) | (np.abs(most) > 4) | ~(np.abs(slope * width) < 8)
        self.error = np.where(rough, most_mass, self.mass * misfit)
        if start.support.kind == "count":
            # The sum over (a, b]: exact for neighbours, else by Euler–Maclaurin.
            summed = self.mass + np.diff(density) / 2
            self.mass = np.where(width > 1, summed, density[1:] * same)
            self.error = np.where(width > _SUMMED, self.error, most_mass * (width > 1))

    def density(self, cell: Host, t: Host) -> Host:
        """(cells, len(t)) the density at the fractions t of each cell."""
        a, b, bend = self.logs[cell, None], self.logs[cell + 1, None], self.bend[cell, None]
        return np.asarray(np.nan_to_num(np.exp(a * (1 - t) + b * t + bend * t * (t - 1))))

    def invert(self, cell: Host, share: Host) -> Host:
        """How far into each cell the given share of its mass is reached."""
        steps = 64
        parts = self.density(cell, (np.arange(steps) + 0.5) / steps) + 1e-300
        reached = np.cumsum(parts, axis=1)
        wanted, rows = share * reached[:, -1], np.arange(len(cell))
        at = np.minimum((reached < wanted[:, None]).sum(axis=1), steps - 1)
        beyond = (reached[rows, at] - wanted) / parts[rows, at]
        return np.asarray(self.width[cell] * (at + 1 - beyond) / steps)


def _tails(start: Scan, points: Host, logs: Host) -> Host:
    """(2, R) the mass between a bound and the limit of u, where the density falls exponentially."""
    ends, u = scan.edges(points), points["u"]
    inner = np.clip(ends + np.array([[1], [-1]]), *ends)
    rate = (logs[inner] - logs[ends]) / np.abs(u[inner] - u[ends])
    cut = (u[ends] == start.limits) & (rate > 0) & (start.support.scale != "linear")
    return np.where(cut, np.exp(logs[ends]) / rate, 0)


def central(weights: ImportanceWeights, block: LikelihoodBlock, start: Scan, alpha: Host) -> Found:
    """The intervals that leave out the (R, 2) shares `alpha` below and above. Where both are a
    half, both ends are the median."""
    support, rows, (below, above) = block.support, np.arange(len(alpha)), alpha.T
    least = np.where(alpha > 0, 2 * np.minimum(alpha, 1 - alpha), 1).min(axis=1)
    least = np.minimum(least, np.where(below + above < 1, 1 - below - above, 0.5))

    def measure(row: Host, y: Host) -> Host:
        return weights.stats(Candidates(block, row, y), weights.context.use_float64)

    held = np.zeros((2, len(rows)))
    for atom in support.atoms:
        held[int(atom == support.high)] = np.exp(
            measure(rows, np.full(len(rows), atom))["log_mean"]
        )
    points = scan.tabulate(start.row, start.u, measure(start.row, support.to_y(start.u)))
    for turn in range(_MOST_TURNS + 1):
        cells, ends, row = _Cells(start, points), scan.edges(points), points["row"]
        atoms = held + _tails(start, points, cells.logs)
        # Each point's mass is that of the cell before it.
        mass = np.concatenate([[0], cells.mass])
        mass[ends[0]] = np.exp(cells.logs[ends[0]]) if support.kind == "count" else atoms[0]
        total = np.bincount(row, mass) + atoms[1]
        reached = np.cumsum(np.nan_to_num(mass / total[row]))
        before = np.concatenate([[0], reached])[ends[0]]
        targets = before + np.stack([below, 1 - above])
        at = np.clip(np.searchsorted(reached, targets - 1e-12), *ends)
        if turn == _MOST_TURNS:
            break
        allowed = _TOLERANCE * total * least
        halved = cells.error > allowed[row[1:]]
        if support.kind == "count":
            halved[at[at > ends[0]] - 1] = True
        tails = np.exp(cells.logs[ends]) * np.maximum(np.ptp(points["u"][ends], axis=0), 1e-300)
        wanted = (tails > allowed) | survey.rising(points, ends) | survey.lost(points, ends)
        proposals = [
            survey.unresolved(start, points, cells.logs, np.ones(len(row)), np.ones(len(row))),
            start.split(points, np.flatnonzero(halved & scan.cells(points))),
        ]
        if start.resolution:
            near = cells.logs > np.maximum.reduceat(cells.logs, ends[0])[row] - 4
            wanted |= survey.crowded(start, points, near)
            proposals += [*survey.seek(start, points, turn), survey.fill(start, points, near)]
        row, u = scan.distinct([*proposals, survey.widen(start, points, wanted)])
        if not len(u):
            break
        points = scan.merged(points, scan.tabulate(row, u, measure(row, support.to_y(u))))

    limits = points["u"][at]
    if support.kind == "real":
        cell = np.maximum(at - 1, 0).ravel()
        share = (targets.ravel() - reached[cell]) / (reached[cell + 1] - reached[cell])
        inner = points["u"][cell] + cells.invert(cell, np.clip(share, 0, 1))
        limits = support.to_y(np.where(at > ends[0], inner.reshape(at.shape), limits))
        limits = np.where(atoms[0] >= (targets - before) * total, support.low, limits)
        limits = np.where(atoms[1] > (1 - targets + before) * total, support.high, limits)
    limits = np.where(
        (total > 0) & (alpha.T > 0), limits, [np.full(len(rows), support.low), block.ceiling()]
    )
    whole = (limits[0] == support.low) & (limits[1] == block.ceiling())
    sets = found.gather(len(rows), rows, limits.T.copy(), whole)
    # Mass has been missed, or the likelihood is no density.
    sets.failed[:] = ~(np.abs(total - 1) < 0.002) | (turn == _MOST_TURNS)
    return sets
