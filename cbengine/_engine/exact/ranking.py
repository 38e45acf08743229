"""From the spans in which training rows count, to sets and ranks.

New rows of one stratum and of like leverage share a *band*: the training rows that may or may not
count at the positions in question. Its size hardly grows with n.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Host
from .. import found
from ..found import Found
from ..rule import RankCutoff
from ..strata import Strata, runs, sort_keys
from .posterior import ConjugatePosterior, NewRows
from .scores import ExactScore, Spans

# The fewest rows for which a stratum is worth screening.
_LEAST_SCREENED = 128
# Pairs of a new row and a training row whose arrays stay in the processor's cache.
_TILE = 2**15


class _Screen:
    """A stratum's training rows with their limits, for new rows of at most some leverage."""

    def __init__(self, strata: Strata, rows: Host, never: Host, always: Host) -> None:
        self._strata, self.rows, self._never, self._always = strata, rows, never, always

    def ends_between(self, required_mass: Host) -> tuple[float, float]:
        """The positions under which no set with these cutoffs reaches, and above which all do."""
        return (
            self._strata.quantile(self._never, self.rows, required_mass.min()),
            self._strata.quantile(self._always, self.rows, required_mass.max()),
        )

    def band(self, low: float, high: float) -> tuple[Host, float]:
        """The rows that are undecided between two positions, and the mass that counts there."""
        certain = self._always < low
        undecided = ~certain & (self._never <= high)
        return self.rows[undecided], self._strata.mass_of(self.rows[certain])


class ExactRanker:
    """Ranks the candidates of new rows among the training rows, by one statistic."""

    def __init__(self, posterior: ConjugatePosterior, score: ExactScore, strata: Strata) -> None:
        self._fitted, self._score, self._strata = posterior.rows, score, strata

    def sets(self, new: NewRows, cutoff: RankCutoff) -> Found:
        """The sets of R new rows."""
        stratum, required, tie_break = cutoff
        forced = (required < 0).nonzero()[0]
        owners, ends = [forced], [np.tile([-np.inf, np.inf], (len(forced), 1))]
        for screen, at in self._screens(stratum, new.leverage, (required >= 0).nonzero()[0]):
            band, mass_below = screen.band(*screen.ends_between(required[at]))
            rows, mass = self._fitted.take(band), self._mass(band)
            for tile in _chunks(at, _TILE // len(band)):
                own, share = new.take(tile), tie_break[tile, None]
                parts = [(self._score.spans(rows, own, with_ties=True), share * mass)]
                if (share < 1).any():
                    strictly = self._score.spans(rows, own, with_ties=False)
                    parts.append((strictly, (1 - share) * mass))
                row, pieces = _sweep(parts, required[tile] - mass_below)
                owners.append(tile[row])
                ends.append(own.location[row, None] + own.unit[row, None] * pieces)
        row, pieces = np.concatenate(owners), np.concatenate(ends)
        whole = np.zeros(len(stratum), bool)
        whole[row[np.isinf(pieces).all(axis=1)]] = True
        return found.gather(len(stratum), row, pieces[row.argsort(kind="stable")], whole)

    def masses(self, new: NewRows, row: Host, y: Host, stratum: Host) -> tuple[Host, Host]:
        """(B,) each: the mass under each candidate y of some new `row`, and that with ties."""
        u = (y - new.location[row]) / new.unit[row]
        position, masses = self._score.position(u), np.empty((2, len(y)))
        for screen, at in self._screens(stratum, new.leverage[row], position.argsort()):
            # Neighbours share a band. This length weighs finding bands against their width.
            length = max(math.isqrt(len(at)) // 4, _TILE // len(screen.rows))
            for run in _chunks(at, length):
                band, mass_below = screen.band(position[run[0]], position[run[-1]])
                rows, mass = self._fitted.take(band), self._mass(band)
                for tile in _chunks(run, _TILE // max(len(band), 1)):
                    for with_ties in (False, True):
                        spans = self._score.spans(rows, new.take(row[tile]), with_ties)
                        masses[int(with_ties), tile] = mass_below + spans.hold(u[tile]) @ mass
        return masses[0], masses[1]

    def _screens(self, stratum: Host, leverage: Host, at: Host) -> Iterator[tuple[_Screen, Host]]:
        """The new rows `at`, in their order, divided among the screens that they share."""
        powers_of_four = np.frexp(leverage)[1] // 2
        for key, members in runs(stratum, at):
            rows = self._strata.rows(key)
            if len(rows) < _LEAST_SCREENED:
                endless = np.full(len(rows), np.inf)
                yield _Screen(self._strata, rows, -endless, endless), members
                continue
            fitted = self._fitted.residual[rows], self._fitted.leverage[rows]
            for _, alike in runs(powers_of_four, members):
                limits = self._score.limits(*fitted, leverage[alike].max())
                yield _Screen(self._strata, rows, *limits), alike

    def _mass(self, rows: Host) -> Host:
        return np.ones(len(rows)) if self._strata.mass is None else self._strata.mass[rows]


def _chunks(values: Host, length: int) -> list[Host]:
    length = max(length, 1)
    return [values[start : start + length] for start in range(0, len(values), length)]


def _sweep(parts: list[tuple[Spans, Host]], required_mass: Host) -> tuple[Host, Host]:
    """Where in u the mass that counts is above the required: each piece's row, and its ends.

    Each part is some spans with their (R, K) masses.
    """
    start = sum((mass * spans.outside).sum(axis=1, keepdims=True) for spans, mass in parts)
    gains = [np.where(spans.outside, -mass, mass) for spans, mass in parts]
    steps = np.concatenate([each for gain in gains for each in (gain, -gain)], axis=1)
    points = np.concatenate([each for spans, _ in parts for each in spans[:2]], axis=1)
    order = points.argsort(axis=1)
    reached = np.take_along_axis(steps, order, axis=1).cumsum(axis=1)
    inside = np.pad(reached, [(0, 0), (1, 0)]) + start > required_mass[:, None]

    row, place = np.diff(inside, axis=1).nonzero()
    below, above = inside[:, 0].nonzero()[0], inside[:, -1].nonzero()[0]
    rows = np.concatenate([below, row, above])
    crossings = points[row, order[row, place]]
    ends = np.concatenate([np.full(len(below), -np.inf), crossings, np.full(len(above), np.inf)])
    # Equal points come in any order, so a set may seem to end and begin again at one of them.
    keys, repeats = np.unique(sort_keys(rows, ends), return_counts=True)
    keys = keys[repeats % 2 == 1]
    return keys.real[::2].astype(np.int64), keys.imag.reshape(-1, 2)
