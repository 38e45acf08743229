"""The families that SciPy lacks, built from those that it has, with the methods that tests use."""

import numpy as np
from scipy import stats


class WithZeros:
    """A count with the probability `zero` of an extra zero, or behind a hurdle, of any zero."""

    def __init__(self, base, zero, hurdle):
        self.base, self.support = base, base.support
        self.factor = (1 - zero) / (base.sf(0) if hurdle else 1)
        self.at_zero = zero + (0 if hurdle else (1 - zero) * base.pmf(0)) + 0 * self.factor

    def logpmf(self, y):
        return np.where(y == 0, np.log(self.at_zero), np.log(self.factor) + self.base.logpmf(y))

    def logsf(self, y):
        return np.where(y < 0, 0, np.log(self.factor) + self.base.logsf(y))

    def logcdf(self, y):
        base = self.base
        between = np.where(base.sf(0) < 0.5, base.sf(0) - base.sf(y), base.cdf(y) - base.cdf(0))
        return np.log(self.at_zero + self.factor * between)

    def ppf(self, q):
        beyond = np.maximum(self.base.isf(np.minimum((1 - q) / self.factor, 1)), 1)
        return np.where(q <= self.at_zero, 0, beyond)

    def rvs(self, random_state):
        return self.ppf(random_state.random(np.shape(self.factor + self.base.mean())))


class BetaBinomial:
    """SciPy's, with its tails added up from either end, since it takes one from the other."""

    def __init__(self, trials, a, b):
        self.own, self.trials = stats.betabinom(trials, a, b), int(np.max(trials))
        self.logpmf, self.support, self.rvs = self.own.logpmf, self.own.support, self.own.rvs

    def _sum(self, counts):
        return np.log(sum(np.where(counts(k), self.own.pmf(k), 0) for k in range(self.trials + 1)))

    def logcdf(self, y):
        return self._sum(lambda k: k <= y)

    def logsf(self, y):
        return self._sum(lambda k: k > y)

    def ppf(self, q):
        return np.rint(q * self.trials)


class CensoredNormal:
    """The Tobit model, whose bounds are atoms."""

    def __init__(self, loc, scale, low, high):
        self.base, self.low, self.high = stats.norm(loc, scale), low, high

    def logpdf(self, y):
        edge = np.where(y <= self.low, self.base.logcdf(y), self.base.logsf(y))
        return np.where((y > self.low) & (y < self.high), self.base.logpdf(y), edge)

    def logcdf(self, y):
        return np.where(y >= self.high, 0, self.base.logcdf(y))

    def logsf(self, y):
        """log P(Y ≥ y)."""
        return np.where(y <= self.low, 0, self.base.logsf(y))

    def support(self):
        return np.array(self.low), np.array(self.high)

    def ppf(self, q):
        return np.clip(self.base.ppf(q), self.low, self.high)

    def rvs(self, random_state):
        return np.clip(self.base.rvs(random_state=random_state), self.low, self.high)


def truncated_normal(loc, scale, low, high):
    return stats.truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale)


def log_density(distribution, y):
    return (getattr(distribution, "logpdf", None) or distribution.logpmf)(y)


def log_tail(distribution, y, side):
    """log P(Y ≤ y) for the side −1, and log P(Y ≥ y) for 1."""
    are_counts = not hasattr(distribution, "logpdf")
    return distribution.logcdf(y) if side < 0 else distribution.logsf(y - are_counts)
