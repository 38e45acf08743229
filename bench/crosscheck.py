"""The check that comes before any timing: sets against the formula in float64.

It shares no code with the engine or the baseline, and holds both to the engine's tolerances.
"""

import hashlib
import math
import pickle
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

from . import distributions, families
from .families import COUNT_FAMILIES, log_density
from .job import Answer, Host, Workload
from .kept import kept_arrays

SCORE_TOLERANCE = 1e-4
"""How far from the threshold, in log σ_new, a candidate may be put on the wrong side."""
END_TOLERANCE = 1e-3
"""How far an end may be from the true crossing, as a share of the set's length."""
CHECKED_ROWS = 32
_ESS_TOLERANCE = 1e-3


class Mismatch(AssertionError):
    """An answer is outside the tolerance."""


class Oracle:
    """Checks up to CHECKED_ROWS rows of an answer, spread evenly over the workload's new rows.

    Its dearest part, the margins on the whole grid, is kept in `folder` if one is given.
    """

    def __init__(self, workload: Workload, folder: Path | None = None) -> None:
        self._workload, self._cutoffs = workload, workload.cutoffs()
        # The statistic of each training row, as a peak and the values under it, for each side.
        self._columns = {}
        for side in (-1, 1) if workload.variant == "tails" else (0,):
            parts = np.array_split(np.arange(len(workload.y)), 32)
            own = workload.X, workload.groups
            logs = np.concatenate(
                [self._logs(workload.y[at, None], *own, at, side) for at in parts]
            )
            self._columns[side] = logs.max(axis=1), np.exp(logs - logs.max(axis=1, keepdims=True))
        # SciPy's tails are slow, so fewer of their rows are checked.
        count = CHECKED_ROWS // 4 if workload.variant == "tails" else CHECKED_ROWS
        self._rows = np.unique(np.linspace(0, len(workload.X_new) - 1, count).astype(int))

        def on_grid() -> dict[str, Host]:
            return {"margins": np.array([self.margins(row, workload.grid) for row in self._rows])}

        kept = kept_arrays(folder / _file_name(workload), on_grid) if folder else on_grid()
        self._on_grid = kept["margins"]

    def margins(self, row: int, candidates: Host) -> Host:
        """(G,) log σ_new − log σ_(k) for one new row: at least 0 inside its set. Under tail
        scores it is the lesser of the two tails'."""
        workload, k = self._workload, self._cutoffs[row]
        if k == 0 or not len(candidates):
            return np.full(len(candidates), np.inf)
        logs, margins = self._new_logs(row, candidates), np.full(len(candidates), -np.inf)
        possible = logs.max(axis=1) > -np.inf
        log_weights = self._log_weights(logs[possible])
        rows = slice(None) if workload.groups is None else workload.calibration_rows(row)
        margins[possible] = np.inf
        for side, (peaks, values) in self._columns.items():
            with np.errstate(divide="ignore"):
                scores = np.log(np.exp(log_weights) @ values[rows].T) + peaks[rows]
            own = self._new_logs(row, candidates[possible], side) if side else logs[possible]
            new_score = special.logsumexp(log_weights + own, axis=1)
            margin = new_score - np.partition(scores, k - 1, axis=1)[:, k - 1]
            margins[possible] = np.minimum(margins[possible], margin)
        return margins

    def check(self, answer: Answer) -> float:
        """The error of an answer for the first new rows: see `check_mask` and `check_pieces`."""
        if answer.pieces is None:
            return self.check_mask(np.asarray(answer.mask))
        rows = self._rows[self._rows < len(answer.pieces)].tolist()
        if answer.ess is not None:
            for row in rows:
                self._check_ess(row, answer.pieces[row].ravel(), answer.ess[row])
        return max(self.check_pieces(row, answer.pieces[row]) for row in rows)

    def check_mask(self, mask: Host) -> float:
        """The largest margin of a grid point that is on the wrong side; 0 if none is."""
        rows = self._rows[self._rows < len(mask)]
        grid = self._workload.grid
        return max(
            _check_membership(row, grid, mask[row], margins)
            for row, margins in zip(rows, self._on_grid, strict=False)
        )

    def check_pieces(self, row: int, pieces: Host) -> float:
        """The largest distance from an end to its true crossing, as a share of the set's length.

        The (k, 2) pieces are those of one of the checked rows. Counts are checked like a mask.
        """
        ends, grid = pieces.ravel(), self._workload.grid
        if not np.isfinite(ends).all():
            raise Mismatch(f"row {row} is unbounded, and no workload's sets are")
        # The grid finds a piece or a gap that the answer lacks.
        margins = self._on_grid[np.searchsorted(self._rows, row)]
        outward = np.tile([-1, 1], len(pieces))
        if self._workload.family in COUNT_FAMILIES:
            probes = np.concatenate([ends, ends + outward])
            counts = np.append(grid, probes)
            margins = np.append(margins, self.margins(row, probes))
            return _check_membership(row, counts, _holds(pieces, counts), margins)

        step = END_TOLERANCE * float(np.diff(pieces).sum())
        clear = (np.abs(grid[:, None] - ends) > step).all(axis=1)
        _check_membership(row, grid[clear], _holds(pieces, grid[clear]), margins[clear])
        # An atom at a bound may be a piece of its own, with no crossing near it.
        at_bound = np.isin(ends, self._workload.constants.get("bounds", ()))
        _check_membership(row, ends[at_bound], np.True_, self.margins(row, ends[at_bound]))
        near_bound = np.isin(
            np.nextafter(ends, -np.inf), self._workload.constants.get("bounds", ())
        )
        ends, outward = ends[~(at_bound | near_bound)], outward[~(at_bound | near_bound)]
        if not len(ends):
            return 0.0
        probes = np.concatenate([ends + step * outward, ends, ends - step * outward])
        outer, at_end, inner = self.margins(row, probes).reshape(3, -1)
        across = np.where(at_end >= 0, outer, inner)
        missed = (at_end >= 0) == (across >= 0)
        if missed.any():
            raise Mismatch(
                f"row {row} has an end at {ends[missed][0]:.6g}, and no true crossing within "
                f"{END_TOLERANCE:g} of its length"
            )
        # At the edge of the support the margin is −inf, and the end is exact.
        finite = np.isfinite(at_end)
        shares = at_end[finite] / (at_end[finite] - across[finite])
        return float(END_TOLERANCE * np.max(shares, initial=0))

    def _check_ess(self, row: int, ends: Host, ess: Host) -> None:
        weights = special.softmax(self._new_logs(row, ends), axis=1)
        expected = 1 / np.sum(weights**2, axis=1)
        if not np.allclose(ess, expected, rtol=_ESS_TOLERANCE):
            raise Mismatch(f"row {row} has the effective sample sizes {ess}, not {expected}")

    def _log_weights(self, logs: Host) -> Host:
        """(G, T) add-one-in log weights, of which the largest is 0."""
        log_weights: Host = logs - logs.max(axis=1, keepdims=True)
        return pareto_smoothed(log_weights) if self._workload.variant == "psis" else log_weights

    def _new_logs(self, row: int, candidates: Host, side: int = 0) -> Host:
        X_new, groups_new = self._workload.X_new, self._workload.groups_new
        return self._logs(candidates[:, None], X_new, groups_new, np.array([row]), side)

    def _logs(self, y: Host, X: Host, groups: Host | None, rows: Host, side: int) -> Host:
        """log f(y | x, θ), or a tail, at some rows of X, with the draws on the last axis."""
        workload = self._workload
        coef, intercept = workload.draws["coef"], workload.draws["intercept"]
        if groups is None:
            eta = np.tensordot(X[rows], coef, (1, 1)) + intercept
        else:
            eta = np.einsum("rd,trd->rt", X[rows], coef[:, groups[rows]])
            eta += intercept[:, groups[rows]].T
        others = {name: workload.draws[name] for name in workload.parameter_names}
        return log_density(workload.family, y, eta, side, **others, **workload.constants)


def _file_name(workload: Workload) -> str:
    """A name that changes with the workload, and with the code that computes its margins."""
    code = b"".join(
        Path(file).read_bytes() for file in (__file__, families.__file__, distributions.__file__)
    )
    return f"{hashlib.sha256(code + pickle.dumps(workload)).hexdigest()[:16]}.npz"


def _holds(pieces: Host, y: Host) -> Host:
    return np.asarray(((pieces[:, 0] <= y[:, None]) & (y[:, None] <= pieces[:, 1])).any(axis=1))


def _check_membership(row: int, y: Host, inside: Any, margins: Host) -> float:
    errors = np.where(inside != (margins >= 0), np.abs(margins), 0)
    if not (worst := errors.max(initial=0)) <= SCORE_TOLERANCE:
        raise Mismatch(
            f"row {row} has y = {y[errors.argmax()]:.4g} on the wrong side, by {worst:.2g} in log "
            f"score; the tolerance is {SCORE_TOLERANCE:g}"
        )
    return float(worst)


def pareto_smoothed(log_weights: Host) -> Host:
    """(G, T) log weights, at most 0, with each row's tail smoothed (Vehtari et al., 2024)."""
    draws, smoothed = log_weights.shape[1], log_weights.copy()
    size = math.ceil(min(0.2 * draws, 3 * draws**0.5))
    points = 30 + int(size**0.5)
    offsets = 1 - (points / (np.arange(1, points + 1) - 0.5)) ** 0.5
    for logs in smoothed:
        order = np.argsort(logs)
        tail, threshold = order[-size:], np.exp(logs[order[-size - 1]])
        excess = np.exp(logs[tail]) - threshold
        # Zhang and Stephens (2009): the posterior mean of θ = −k/σ over a grid.
        thetas = 1 / excess[-1] + offsets / (3 * excess[int(size / 4 + 0.5) - 1])
        shapes = np.log1p(-np.outer(thetas, excess)).mean(axis=1)
        theta = special.softmax(size * (np.log(-thetas / shapes) - shapes - 1)) @ thetas
        shape = np.log1p(-theta * excess).mean()
        levels, shrunk = (np.arange(size) + 0.5) / size, (size * shape + 10 * 0.5) / (size + 10)
        quantiles = stats.genpareto.ppf(levels, shrunk, threshold, -shape / theta)
        logs[tail] = np.log(np.minimum(quantiles, 1))
    return smoothed
