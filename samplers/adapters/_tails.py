"""Checking the distribution function that a library lends to a custom likelihood."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

import cbengine as cb
from cbengine._base.arrays import Host, to_numpy
from cbengine._base.errors import warn
from cbengine._likelihood.custom import CustomLikelihood

from ._checks import RowsAt
from ._refusals import summary


@contextlib.contextmanager
def needing_cdf(site: str) -> Iterator[None]:
    """A scope in which a library is first asked for the outcome's distribution function."""
    try:
        yield
    except (cb.InputError, MemoryError):
        raise
    except Exception as error:  # Most say NotImplementedError, but not all.
        raise cb.InputError(
            f"Tail scores and censored times need the distribution function of {site!r}, which is "
            f"no named family, and its library gives none ({summary(error)}). Give the "
            "distribution one (logcdf= in pm.CustomDist, or a cdf method), or write the likelihood "
            "with cbengine.custom(..., log_cdf=...). The default score needs none."
        ) from error


def check_cdf(
    likelihood: cb.Likelihood, site: str, draws: Mapping[str, Host], rows: RowsAt, count: int
) -> None:
    """Try a custom likelihood's log CDF on the training rows, and warn where it is rounded off."""
    if not isinstance(likelihood, CustomLikelihood) or likelihood._log_cdf is None:
        return
    if likelihood.classes is not None:  # The engine says why labels have no tails.
        return
    X, y = rows(np.arange(count))
    with needing_cdf(site):
        logs = to_numpy(likelihood._log_cdf(dict(draws), X, y))
    support = likelihood._support
    lost = ((logs == 0) | np.isneginf(logs)).all(axis=0) & (support.low < y) & (y < support.high)
    if lost.any() and not likelihood.discrete:
        warn(
            f"The library's distribution function of {site!r} rounds to 0 or 1 at {lost.sum()} of "
            f"{count} rows, first at y[{np.argmax(lost)}]. Outcomes so far out tie with one "
            "another, which can widen sets at levels below their share. For exact tails, use a "
            "named family, or cbengine.custom(..., log_cdf=...).",
            cb.CBEngineWarning,
        )
