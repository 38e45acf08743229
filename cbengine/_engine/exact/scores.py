"""For each statistic, the candidates for which a training row counts.

The tie allowance here is no more than rounding needs. Where the columns outnumber the rows, all
scores are nearly equal, and a wider allowance would move the ends far.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Host
from ..scores import TIE
from .posterior import ConjugatePosterior, FittedRows, NewRows


class Spans(NamedTuple):
    """(R, K) each: a training row counts for u from `low` to `high`, or else `outside` those."""

    low: Host
    high: Host
    outside: Host

    def hold(self, u: Host) -> Host:
        """(R, K) whether each training row counts for the (R,) candidates."""
        return np.asarray(((self.low <= u[:, None]) & (u[:, None] <= self.high)) != self.outside)


class ExactScore(ABC):
    """One statistic of the refitted predictive. A candidate's *position* rises with its score."""

    def __init__(self, posterior: ConjugatePosterior) -> None:
        self._posterior = posterior

    @abstractmethod
    def position(self, u: Host) -> Host:
        """The positions of some candidates."""

    @abstractmethod
    def spans(self, rows: FittedRows, new: NewRows, with_ties: bool) -> Spans:
        """Where each training row's score is under the candidate's, or also tied with it."""

    @abstractmethod
    def limits(self, residual: Host, leverage: Host, most: float) -> tuple[Host, Host]:
        """(K,) each: the position under which a row never counts, and that above which it does.

        They hold for every new row with g ≤ `most`, ties or no ties, since 1 ≤ v ≤ 1 + g and
        1 ≤ v_i ≤ 1 + h_i, and since k_i² ≤ h_i g v by Cauchy–Schwarz.
        """


class TailScore(ExactScore):
    """P(Y ≤ y) if `side` is −1, where a row counts if R − k u ≤ u; or its mirror image P(Y ≥ y)."""

    def __init__(self, posterior: ConjugatePosterior, side: int) -> None:
        super().__init__(posterior)
        self._sign = -side

    def position(self, u: Host) -> Host:
        return self._sign * u

    def _tie(self, residual: Host) -> Host:
        """The allowance, in the units of a residual."""
        fit = self._posterior
        rounding = fit.residual_rounding * fit.scale + fit.leverage_rounding * np.abs(residual)
        return np.asarray(np.minimum(rounding, TIE * fit.scale))

    def spans(self, rows: FittedRows, new: NewRows, with_ties: bool) -> Spans:
        residual, pull, _ = rows.refitted(new)
        tie = self._tie(rows.residual) * (1 if with_ties else -1)
        # The row counts if slope · u ≥ needed. A slope of ±0 sends the root to the right infinity.
        slope, needed = self._sign * (1 + pull), self._sign * residual - tie
        with np.errstate(divide="ignore", invalid="ignore"):
            root = needed / slope
        root[np.isnan(root)] = 0
        return Spans(np.full_like(root, -np.inf), root, ~np.signbit(slope))

    def limits(self, residual: Host, leverage: Host, most: float) -> tuple[Host, Host]:
        pull, tie = np.sqrt(leverage * most * (1 + most)), 2 * self._tie(residual)
        ends = self._sign * residual, self._sign * residual / np.sqrt(1 + leverage)
        low, high = np.minimum(*ends) - tie, np.maximum(*ends) + tie
        with np.errstate(divide="ignore", invalid="ignore"):
            never, always = low / (1 + np.sign(low) * pull), high / (1 - np.sign(high) * pull)
        return np.where(pull < 1, never, -np.inf), np.where(pull < 1, always, np.inf)


class DensityScore(ExactScore):
    """The density. With 1 + δ = (v_i/v)^(1/(ν + 1)), a row counts if

    (1 + δ) (R − k u)² + δ Q' ≥ u²,     where Q' = Q + (1 + 2g) u².
    """

    def position(self, u: Host) -> Host:
        return np.asarray(-np.abs(u))

    def _tie(self, residual: Host) -> Host:
        """The allowance, in the log of a score."""
        fit = self._posterior
        rounding = fit.leverage_rounding + fit.residual_rounding * np.abs(residual) / fit.scale
        return np.asarray(np.minimum(rounding, TIE))

    def _delta(self, log_ratio: Host, tie: Host) -> Host:
        """δ from log(v_i/v), with the candidate's score raised by the factor exp(`tie`)."""
        return np.asarray(np.expm1((log_ratio + 2 * tie) / (self._posterior.df + 2)))

    def spans(self, rows: FittedRows, new: NewRows, with_ties: bool) -> Spans:
        residual, pull, spread = rows.refitted(new)
        tie = self._tie(rows.residual) * (1 if with_ties else -1)
        delta = self._delta(np.log(spread / new.spread[:, None]), tie)
        # The row counts if a u² − 2 b u + c ≥ 0.
        own, shift = 1 - delta * (1 + 2 * new.leverage[:, None]), delta * self._posterior.squares
        squared, pulled = (1 + delta) * residual**2, (1 + delta) * pull
        a, b, c = pulled * pull - own, pulled * residual, squared + shift
        # This is b² − a c with its largest terms cancelled, and the roots are in their stable form.
        discriminant = squared * own - a * shift
        with np.errstate(divide="ignore", invalid="ignore"):
            q = b + np.copysign(np.sqrt(discriminant), b)
            roots = q / a, c / q
        # With no roots the span is empty, and the row counts everywhere or nowhere.
        real = discriminant > 0
        low, high = (np.where(real, pick(*roots), np.inf) for pick in (np.minimum, np.maximum))
        return Spans(low, high, np.where(real, a >= 0, a + c >= 0))

    def limits(self, residual: Host, leverage: Host, most: float) -> tuple[Host, Host]:
        pull, tie = np.sqrt(leverage * most * (1 + most)), 2 * self._tie(residual)
        squares, growth = self._posterior.squares, 1 + 2 * most
        above, below = self._delta(np.log1p(leverage), tie), self._delta(-np.log1p(most), -tie)
        with np.errstate(divide="ignore", invalid="ignore"):
            # By the triangle inequality, a row that counts has |u| · room ≤ √((1 + δ) R² + δ Q).
            room = np.sqrt(1 - above * growth) - np.sqrt(1 + above) * pull
            far = np.sqrt((1 + above) * residual**2 + above * squares) / room
            # While |u| ≤ |R|, (R − k u)² is at least R² (1 − 2|k|).
            least = (1 + below) * residual**2 / (1 + leverage) * (1 - 2 * pull) + below * squares
            near = np.sqrt(least / (1 - below * growth))
        return np.where(room > 0, -far, -np.inf), np.where(least > 0, -near, np.inf)
