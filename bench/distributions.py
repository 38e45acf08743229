"""The families that SciPy lacks, built from those that it has, for the oracles.

Each has those methods of a frozen SciPy distribution that the oracles use.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from .job import Host


class WithZeros:
    """A count with the probability `zero` of an extra zero, or behind a hurdle, of any zero."""

    def __init__(self, base: Any, zero: Any, has_hurdle: bool) -> None:
        self._base, self.support, self._positive = base, base.support, -np.expm1(base.logpmf(0))
        self._factor = (1 - zero) / (self._positive if has_hurdle else np.ones_like(self._positive))
        self._at_zero = zero + (1 - zero) * (not has_hurdle) * (1 - self._positive)

    def logpmf(self, y: Any) -> Any:
        return np.where(y == 0, np.log(self._at_zero), np.log(self._factor) + self._base.logpmf(y))

    def logsf(self, y: Any) -> Any:
        return np.where(y < 0, 0, np.log(self._factor) + self._base.logsf(y))

    def logcdf(self, y: Any) -> Any:
        between = np.where(y > 0, self._positive - self._base.sf(y), 0)
        return np.log(self._at_zero + self._factor * np.maximum(between, 0))

    def ppf(self, q: Any) -> Any:
        beyond = np.maximum(self._base.isf(np.minimum((1 - q) / self._factor, 1)), 1)
        return np.where(q <= self._at_zero, 0, beyond)

    def rvs(self, random_state: np.random.Generator) -> Any:
        return self.ppf(random_state.random(np.shape(self._factor)))


class BetaBinomial:
    """SciPy's, with each tail added up by itself, since SciPy takes one from the other."""

    def __init__(self, trials: int, a: Host, b: Host) -> None:
        self._own, self._trials, self._a, self._b = stats.betabinom(trials, a, b), int(trials), a, b
        self.logpmf, self.support, self.rvs = self._own.logpmf, self._own.support, self._own.rvs

    def _log_sum(self, counts: Callable[[int], Any]) -> Any:
        n, mass, total = self._trials, self._own.pmf(0), 0.0
        for k in range(n):
            total = total + mass * counts(k)
            mass = mass * (n - k) * (k + self._a) / ((k + 1) * (n - k - 1 + self._b))
        return np.log(total + mass * counts(n))

    def logcdf(self, y: Any) -> Any:
        return self._log_sum(lambda k: k <= y)

    def logsf(self, y: Any) -> Any:
        return self._log_sum(lambda k: k > y)

    def ppf(self, q: Any) -> Any:
        """Only counts that are spread over the support, which is all that a probe needs."""
        return np.rint(q * self._trials)


class CensoredNormal:
    """The Tobit model, whose bounds are atoms."""

    def __init__(self, loc: Any, scale: Any, low: float, high: float) -> None:
        self._base, self._low, self._high = stats.norm(loc, scale), low, high

    def logpdf(self, y: Any) -> Any:
        edge = np.where(y <= self._low, self._base.logcdf(y), self._base.logsf(y))
        within = np.where((y > self._low) & (y < self._high), self._base.logpdf(y), edge)
        return np.where((y < self._low) | (y > self._high), -np.inf, within)

    def logcdf(self, y: Any) -> Any:
        return np.where(y >= self._high, 0, self._base.logcdf(y))

    def logsf(self, y: Any) -> Any:
        """log P(Y ≥ y)."""
        return np.where(y <= self._low, 0, self._base.logsf(y))

    def support(self) -> tuple[Host, Host]:
        return np.array(self._low), np.array(self._high)

    def ppf(self, q: Any) -> Any:
        return np.clip(self._base.ppf(q), self._low, self._high)

    def rvs(self, random_state: np.random.Generator) -> Any:
        return np.clip(self._base.rvs(random_state=random_state), self._low, self._high)


class TruncatedNormal:
    """SciPy's, by plain ratios of the normal's tails, which is a hundred times as fast."""

    def __init__(self, loc: Any, scale: Any, low: float, high: float) -> None:
        own = stats.truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale)
        self._base, self._low, self._high = stats.norm(loc, scale), low, high
        self._loc, self.ppf, self.rvs = loc, own.ppf, own.rvs
        self._log_total = self._log_mass(low, high)

    def _log_mass(self, start: Any, stop: Any) -> Any:
        is_left, base = start + stop < 2 * self._loc, self._base
        near = np.where(is_left, base.logcdf(stop), base.logsf(start))
        far = np.where(is_left, base.logcdf(start), base.logsf(stop))
        return near + np.log(np.maximum(-np.expm1(far - near), 1e-300))

    def logpdf(self, y: Any) -> Any:
        within = self._base.logpdf(y) - self._log_total
        return np.where((y < self._low) | (y > self._high), -np.inf, within)

    def logcdf(self, y: Any) -> Any:
        return self._log_mass(self._low, y) - self._log_total

    def logsf(self, y: Any) -> Any:
        return self._log_mass(y, self._high) - self._log_total

    def support(self) -> tuple[Host, Host]:
        return np.array(self._low), np.array(self._high)


def log_density(distribution: Any, y: Any) -> Host:
    return np.asarray((getattr(distribution, "logpdf", None) or distribution.logpmf)(y))


def log_tail(distribution: Any, y: Any, side: int) -> Host:
    """log P(Y ≤ y) for the side −1, and log P(Y ≥ y) for 1."""
    step = 0 if hasattr(distribution, "logpdf") else 1
    if side > 0 and getattr(getattr(distribution, "dist", None), "name", None) == "beta":
        # SciPy's upper tail of a beta takes six times as long as its lower one.
        return log_tail(stats.beta(*distribution.args[::-1]), 1 - y, -1)
    # For most families, SciPy's own logs find a median first, which is slow.
    if hasattr(distribution, "sf"):
        return np.asarray(np.log(distribution.cdf(y) if side < 0 else distribution.sf(y - step)))
    return np.asarray(distribution.logcdf(y) if side < 0 else distribution.logsf(y - step))
