"""Conformal sets over the reals and over counts: scan, then refine every end together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.arrays import Host
from ..._likelihood.base import LikelihoodBlock
from .. import found
from ..found import LEAST_STEEPNESS, SURE_TAIL, Found, end_tolerance
from ..ranker import Membership, Ranker
from ..rule import Rule
from ..scores import TIE
from ..weights import Candidates
from . import roots, scan, survey
from .scan import POINTS, Proposal, Scan

_MOST_SCANS, _MOST_STEPS = 150, 400


class IntervalSearch:
    """The sets of one block's rows under one rule.

    Attributes:
        floor: (R,) a value that each row's threshold is never under.
    """

    _scan: Scan

    def __init__(self, ranker: Ranker, block: LikelihoodBlock, rule: Rule) -> None:
        self._ranker, self._block = ranker, block
        self._rows = np.arange(len(block.rows))
        self._cutoff = stratum, required, _ = rule.cutoff(self._rows, self._rows)
        # Rows whose set is everything, or nothing, whatever the outcome.
        self._forced = (required < 0) | (required >= rule.total[stratum])
        self.floor = ranker.floors.quantile(stratum, required)
        self._strict = np.zeros(len(self._rows), bool)
        self._unfinished = self._strict.copy()

    def run(self, start: Scan, stats: Host | None = None) -> Found:
        """The sets. `stats` are those of the first scan's points, if they are known."""
        self._scan = start
        points = self._evaluate(start.row, start.u, stats=stats)
        points, crossings = self._refine(points, self._further(points, ~self._forced, 0))
        flat = crossings.steepness < LEAST_STEEPNESS
        if np.count_nonzero(flat) and not self._ranker.strict_ties:
            # The tie allowance would move these ends too far, so their rows take the tighter one.
            row = points["row"]
            self._strict[row[crossings.left[flat]]] = True
            known = crossings.of(~self._strict[row[crossings.left]])
            again = self._strict[row] & (np.abs(points["margin"]) < 100 * TIE)
            points[again] = self._evaluate(row[again], points["u"][again])
            # Points may have changed sides, and left a piece with none of them.
            further = self._further(points, self._strict, 0)
            points, crossings = self._refine(points, further, ~self._strict, known)
        return self._sets(points, crossings)

    def _membership(self, row: Host, y: Host, **options: Any) -> Membership:
        candidates = Candidates(self._block, row, y)
        return self._ranker.membership(candidates, self._cutoff.take(row), **options)

    def _evaluate(
        self, row: Host, u: Host, exact: Host | bool = False, stats: Host | None = None
    ) -> Host:
        """POINTS at u. Unless a margin must be `exact`, screening may give only its sign."""
        points, exact = np.empty(len(u), POINTS), np.broadcast_to(exact, len(u))
        for strict in (False, True):
            at = (self._strict[row] == strict).nonzero()[0]
            if len(at):
                y = self._block.support.to_y(u[at])
                known = None if stats is None else stats[at]
                result = self._membership(
                    row[at], y, exact=exact[at], strict_ties=strict, stats=known
                )
                part = scan.tabulate(row[at], u[at], result.stats)
                part["margin"], part["exact"], part["closed"] = result[:3]
                points[at] = part
        return points

    def _further(self, points: Host, rows: Host, turn: int) -> Proposal:
        """The points that the scan still needs, in the (R,) chosen `rows`."""
        start, chosen = self._scan, rows.nonzero()[0]
        if not len(chosen):
            return scan.NOTHING
        if len(chosen) < len(rows):
            start, points = start.of(rows, points)
        if start.side:
            ceiling = self._ranker.ceilings.quantile(*self._cutoff.take(chosen)[:2])
            limits = self.floor[chosen], np.minimum(ceiling, SURE_TAIL)
            row, u = survey.further_for_tail(start, points, *limits, turn)
        else:
            row, u = survey.further(start, points, self.floor[chosen], turn)
        return chosen[row], u

    def _among(self, row: Host) -> Host:
        chosen = np.zeros(len(self._rows), bool)
        chosen[row] = True
        return chosen

    def _refine(
        self,
        points: Host,
        further: Proposal,
        finished: Host | None = None,
        known: Sequence[Host] = (),
    ) -> tuple[Host, roots.Crossings]:
        """Go on with the scan from `further`, and step to each crossing in the same rounds.
        The (R,) `finished` rows take no steps, since their crossings are `known`."""
        tolerance = end_tolerance(self._ranker.tie(self._block))
        scans = steps = 0
        while True:
            row, u = further
            scanned = len(u)
            # A scan of an unknown shape goes by its own spacing, which steps would disturb.
            if not len(row) or not self._scan.resolution:
                crossings = roots.locate(self._scan, points, tolerance, steps)
                if finished is not None:
                    kept = finished[points["row"][crossings.left]]
                    for mine, theirs in zip(crossings[1:], known, strict=True):
                        mine[kept] = theirs
                attempts = roots.attempts(points, crossings, further)
                if not len(row) and (not len(attempts[0]) or steps >= _MOST_STEPS):
                    return points, crossings
                row, u = map(np.concatenate, zip(further, attempts, strict=True))
                steps += len(attempts[0]) > 0
            points = scan.merged(points, self._evaluate(row, u, np.arange(len(u)) >= scanned))
            if len(further[0]):
                scans += 1
                further = self._further(points, self._among(further[0]), scans)
            if scans == _MOST_SCANS:
                self._unfinished[further[0]], further = True, scan.NOTHING

    def _sets(self, points: Host, crossings: roots.Crossings) -> Found:
        support, ceiling, rows = self._block.support, self._block.ceiling(), len(self._rows)
        atoms = sorted({*support.atoms, *support.visited})
        # Where the predictive was not found, nothing can be ruled out.
        rim, own = scan.edges(points), points["row"]
        lost = survey.lost(points, rim) & ~self._forced & (not atoms)
        inside, first, last = (points["margin"] >= 0) | lost[own], rim[0], rim[1]
        owner, ends = own[crossings.left], support.to_y(crossings.u)
        row, pieces = owner[::2], ends.copy()
        if np.count_nonzero(inside[rim]):
            # A set that holds a row's outermost point runs on to the bound.
            below, above = inside[first].nonzero()[0], inside[last].nonzero()[0]
            order = np.concatenate([2 * first[below], 2 * crossings.left + 1, 2 * last[above] + 1])
            order = order.argsort(kind="stable")
            row = np.concatenate([below, owner, above])[order][::2]
            pieces = np.concatenate([np.full(len(below), support.low), ends, ceiling[above]])[order]
        pieces = pieces.reshape(-1, 2)

        deciding = [(owner, ends, crossings.ess)]
        for atom in atoms:
            y = np.full(rows, atom)
            margin, _, _, stats = self._membership(self._rows, y)
            row, pieces = _with_atom(row, pieces, atom, atom == support.low, margin >= 0)
            live = found.contested(np, margin, margin + stats["top"] - stats["score"])
            deciding.append((self._rows[live], y[live], stats["ess"][live]))
        empty = (np.bincount(row, minlength=rows) == 0) & ~self._forced
        if np.count_nonzero(empty):
            tried, at = points.compress(empty[own]), empty.nonzero()[0]
            order = np.lexsort((tried["margin"], tried["row"]))
            best = tried[order[tried["row"].searchsorted(at, "right") - 1]]
            deciding.append((at, support.to_y(best["u"]), best["ess"]))

        whole = np.zeros(rows, bool)
        whole[row[(pieces[:, 0] == support.low) & (pieces[:, 1] == ceiling[row])]] = True
        sets = found.gather(rows, row, pieces, whole)
        found.rest_on(sets, *map(np.concatenate, zip(*deciding, strict=True)))
        sets.failed[:] = self._unfinished | lost
        sets.failed[owner[~crossings.done]] = True
        return sets


def _with_atom(row: Host, pieces: Host, atom: float, low: bool, held: Host) -> tuple[Host, Host]:
    """The pieces, with a bound in the sets of the rows that hold it, and in no other."""
    side = 0 if low else 1
    touching = pieces[:, side] == atom
    pieces[touching & ~held[row], side] = np.nextafter(atom, np.inf if low else -np.inf)
    alone = np.setdiff1d(np.flatnonzero(held), row[touching])
    row, pieces = np.append(row, alone), np.concatenate([pieces, np.full((len(alone), 2), atom)])
    order = np.lexsort((pieces[:, 0], row))
    return row[order], pieces[order]
