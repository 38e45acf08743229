"""Whether draws made elsewhere were fitted to the training rows, as far as a file can tell.

The test is on the total log-likelihood of the training rows, as it varies from draw to draw.

- If the file holds `log_lik`, its total must be ours, up to a constant.
- Otherwise: over a posterior's draws of d coefficients the total has a variance near d/2. A prior
  at odds with the data adds to it, but seldom more than n/4. Draws that the rows did not shape
  add about n times their squared error, in units of the noise.
"""

from typing import Any

import numpy as np

import cbengine as cb

from .._base.arrays import Host, to_numpy
from . import messages

_MOST_DRAWS = 200
_ROWS_AT_ONCE = 10_000
# In standard deviations of a total: above the rounding of a CSV file, below a tenth of the rows.
_LOG_LIK_TOLERANCE = 0.2
_VARIANCE_PER_COEFFICIENT = 25


def warn_if_misplaced(predictor: cb.Predictor, log_lik: Host | None, source: str) -> None:
    """Warn of draws that were not fitted to the training rows, or that were to held-out clusters.

    `log_lik` is the file's own, if any.
    """
    draws, arguments = predictor.draws, predictor._arguments
    chosen = np.unique(np.linspace(0, draws.n_draws - 1, _MOST_DRAWS).astype(int))
    values = {name: to_numpy(array)[chosen] for name, array in draws.items()}
    if log_lik is not None:
        theirs = log_lik[chosen].reshape(len(chosen), -1).sum(axis=1)
        suspect = np.std(_totals(predictor, values) - theirs) > _LOG_LIK_TOLERANCE
    if arguments.clusters is not None:
        seen = log_lik is not None and not suspect
        messages.say(
            "warning" if seen else "note",
            f"With --clusters, {source} must hold clusters that the draws were not fitted to."
            + " Their log_lik is that of these very rows, so the sets may be too small." * seen,
        )
        return
    if log_lik is not None:
        sign = "their own log_lik is not the likelihood of those rows"
    elif draws.log_weights is None:
        linear = {name: values[name] for name in ("coef", "intercept") if name in values}
        # With the noise held still, a strong prior on it raises no alarm.
        still = {name: 0 * array + np.median(array, axis=0) for name, array in values.items()}
        coefficients = sum(array[0].size for array in linear.values())
        most = max(len(arguments.y) / 4, _VARIANCE_PER_COEFFICIENT * coefficients)
        suspect = not np.var(_totals(predictor, still | linear)) <= most
        sign = "the likelihood of those rows varies far more between draws than a posterior allows"
    else:
        return  # Draws from an approximation need not vary as a posterior's do.
    if suspect:
        messages.say(
            "warning",
            f"The draws do not seem to be fitted to the rows of {source}: {sign}. The sets may "
            "then be wrong. Check the file, the family, and the order, units and scaling of the "
            "columns.",
        )


def _totals(predictor: cb.Predictor, draws: dict[str, Host]) -> Host:
    """(draws,) the log-likelihood of all the training rows under each of these draws."""
    arguments = predictor._arguments
    X, y = arguments.X, arguments.y
    by_row: dict[str, Any] = {"groups": arguments.groups, "censored": arguments.censored}
    by_row = {name: values for name, values in by_row.items() if values is not None}
    other = cb.conformalize(draws, predictor.likelihood, X, y, method="split", **by_row)
    parts = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(y), _ROWS_AT_ONCE))
    sums = [
        other.log_likelihood(X[at], y[at], **{k: v[at] for k, v in by_row.items()}).sum(1)
        for at in parts
    ]
    return np.asarray(np.sum(sums, axis=0))
