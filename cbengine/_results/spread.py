"""Whether coverage falls as the spread of the posterior predictive grows.

Sets from the density score are shortest on average because they give up on noisy rows. So the
held-out rows are cut into parts by their predicted spread, and for each k the noisiest k parts are
set against the rest. Were coverage even, the number that they cover would be hypergeometric, given
the total. They count as short if they do as badly in under 1% of data sets, a chance that the
values of k share, and are as far below their own nominal level too.
"""

from typing import Any

import numpy as np

from .._base.arrays import Host, as_finite
from .._base.errors import InputError
from .sets import Sets

_CHANCE = 0.01
# Under a normal model, rows this much apart differ by 3 points of coverage at a nominal 90%.
_LEAST_RATIO = 1.25
# (the fewest rows, the parts to cut them into)
_PARTS = ((500, 10), (100, 5), (40, 2), (0, 1))


def as_spread(spread: Any, rows: int) -> Host:
    """(rows,) the user's spreads, or the sizes of the Bayesian sets that were given for them."""
    remedy = "Give predictor.credible(X) with one α, or a number for each row."
    values = as_finite(spread.size if isinstance(spread, Sets) else spread, "spread", remedy)
    if values.shape not in ((rows,), (rows, 1)):
        raise InputError(f"spread has shape {values.shape}, but there are {rows} sets. {remedy}")
    if values.min() < 0:
        raise InputError(f"spread has the negative value {values.min():g}. {remedy}")
    return values.reshape(-1)


def varies(spread: Host) -> bool:
    """Whether the rows differ enough in spread for the choice of score to matter."""
    low, high = np.quantile(spread, [0.05, 0.95])
    return bool(high > _LEAST_RATIO * low)


def parts_by_spread(spread: Host) -> Host:
    """(m,) each row's part, from 0 for the least spread. Equal spreads stay together."""
    count = next(count for fewest, count in _PARTS if len(spread) >= fewest)
    ordered = np.sort(spread)
    # By the middle of its run of ties, so that a rare value at either end can have its own part.
    ranks = (np.searchsorted(ordered, spread) + np.searchsorted(ordered, spread, "right")) / 2
    return np.unique(np.floor(count * ranks / len(spread)), return_inverse=True)[1]


def shortfall(spread: Host, covered: Host, nominal: Host) -> str:
    """A sentence on the noisiest rows if they are covered too seldom, and otherwise ""."""
    codes = parts_by_spread(spread)
    if not codes.any() or not varies(spread):
        return ""
    from scipy.stats import binom, hypergeom

    def chance(noisy: Host) -> float:
        hits, rows = covered[noisy].sum(), noisy.sum()
        if_even = hypergeom.cdf(hits, len(covered), covered.sum(), rows)
        return float(max(if_even, binom.cdf(hits, rows, nominal[noisy].mean())))

    noisy = min((codes >= part for part in range(codes.max(), 0, -1)), key=chance)
    if chance(noisy) * codes.max() >= _CHANCE:
        return ""
    return (
        f"Coverage is uneven: {covered[noisy].mean():.0%} on the {noisy.sum():,} rows with the "
        f"largest predicted spread, and {covered[~noisy].mean():.0%} on the others."
    )
