"""The rank rule, once, for every kind of guarantee.

With A the mass of a stratum's training rows, b the new row's, and U its tie-break,

    p = (mass{σ_i < σ_new} + U · (mass{σ_i = σ_new} + b)) / (A + b)

and y is in the set if p > α. Plain conformal prediction has masses of 1 and U = 1.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Host

# α is read as the decimal that the user meant: 1 − 0.9 is a tenth.
NUDGE = 1e-13


class RankCutoff(NamedTuple):
    """(B,) each: a candidate is in the set if the mass below it in its `stratum` is above the
    `required_mass`, where rows that tie with it count for the share `tie_break` of their mass."""

    stratum: Host
    required_mass: Host
    tie_break: Host

    def take(self, at: Host | slice) -> "RankCutoff":
        return RankCutoff(self.stratum[at], self.required_mass[at], self.tie_break[at])


class Rule(NamedTuple):
    """How each of R new rows is ranked.

    Attributes:
        group, weight, tie_break, alpha: (R,) for each new row: its group, b, U and α.
        total: The mass A of each stratum.
        classes: The number of labels if ranks are within classes, else 1.
        below: (R,) the part of α that goes to the lower tail, under tail scores.
    """

    group: Host
    weight: Host
    tie_break: Host
    alpha: Host
    total: Host
    classes: int
    below: Host | None = None

    def take(self, at: Host | slice) -> "Rule":
        own = (self.group[at], self.weight[at], self.tie_break[at], self.alpha[at])
        return Rule(*own, self.total, self.classes, None if self.below is None else self.below[at])

    def of_tail(self, side: int) -> "Rule":
        """The rule for the lower tail alone if `side` is −1, and for the upper if it is 1."""
        assert self.below is not None
        return self._replace(alpha=self.below if side < 0 else self.alpha - self.below, below=None)

    def stratum(self, row: Host, y: Host) -> Host:
        if self.classes == 1:
            return np.asarray(self.group[row])
        return np.asarray(self.group[row] * self.classes + y.astype(np.int64))

    def cutoff(self, row: Host, y: Host) -> RankCutoff:
        stratum, weight, tie_break = self.stratum(row, y), self.weight[row], self.tie_break[row]
        return RankCutoff(
            stratum, _required(self.alpha[row], self.total[stratum], weight, tie_break), tie_break
        )

    def unbounded(self) -> Host:
        """(R, classes) whether even the lowest rank is in the set."""
        total, weight = self.total.reshape(-1, self.classes)[self.group], self.weight[:, None]
        return np.asarray(
            _required(self.alpha[:, None], total, weight, self.tie_break[:, None]) < 0
        )

    def p_values(self, row: Host, y: Host, under: Host, upto: Host) -> Host:
        """From the mass of the rows that are `under` each candidate, and of those `upto` it."""
        weight, total = self.weight[row], self.total[self.stratum(row, y)]
        p = (under + self.tie_break[row] * (upto - under + weight)) / (total + weight)
        return np.asarray(np.minimum(p, 1))


def _required(alpha: Host, total: Host, weight: Host, tie_break: Host) -> Host:
    return np.asarray((alpha + NUDGE) * (total + weight) - tie_break * weight)


def rows_needed(alpha: float) -> int:
    """The fewest training rows with which a set at α can leave anything out."""
    return int(np.ceil(1 / (alpha + NUDGE))) - 1
