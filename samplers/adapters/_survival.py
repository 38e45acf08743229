"""Right-censored times: their flags, and checks that we treat them as the model does.

The engine takes the distribution of the true time as the likelihood, and a flag for each row.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from cbengine import InputError
from cbengine._base.arrays import Host
from cbengine._base.errors import listing, unknown
from cbengine._predict.censoring import as_flags

from ._covariates import by_name
from ._outcomes import OutcomeOptions


def stated_flags(stated: OutcomeOptions, table: Any, count: int) -> Host | None:
    """(count,) the flags that the user gave, themselves or as a column of the `table`."""
    given = stated.survival
    if given is None or given is True:
        return None
    if isinstance(given, str):
        columns = by_name(table) or {}
        if given not in columns:
            raise unknown("column for censored=", given, columns)
        given = columns[given]
    return as_flags(given, count)


def agreed_flags(
    site: str, own: Host | None, given: Host | None, options: Mapping[str, Any]
) -> Host:
    """The rows' flags, from those that the model has for them and those that the user gave."""
    if own is not None:
        if given is not None and (own != given).any():
            raise InputError(
                f"censored differs from the flags of {site!r}, first in row "
                f"{np.argmax(own != given)}. Leave it out: the model has them."
            )
        return own
    # Held-out rows only need a score. The draws must have been fitted to any others as they are.
    if given is None or (given.any() and options.get("method") != "split"):
        raise InputError(
            f"{site!r} is not right-censored, so its draws were not fitted to censored times. "
            "Observe the times with a censored distribution and sample again, or pass held-out "
            "rows with censored=flags and method='split'. To mark the ends of a range as outcomes "
            "of their own, pass bounds= with censored=True."
        )
    return given


def not_from_the_right(site: str, how: str) -> InputError:
    """The error for rows that are "left" or "interval" censored at limits of their own."""
    return InputError(
        f"{site!r} has {how}-censored rows, and only right-censored times can be bounded when "
        "limits differ between rows: a time that was cut short is still a lower bound on the true "
        "one, but these rows give none. If all censoring is from the left, model −y, which is "
        "right-censored, and negate its lower bound."
    )


def check_censored_rows(site: str, ours: Host, own: Host) -> None:
    """Refuse unless the (draws, rows) log probabilities of the censored rows are the model's.

    Libraries take them as 1 less the CDF, so they are compared as probabilities.
    """
    if not np.allclose(np.exp(ours), np.exp(own), rtol=1e-3, atol=1e-5):
        raise InputError(
            f"A censored row of {site!r} does not have the probability that its time is at least "
            "y. Observe the censored distribution as it is, with no scale on its likelihood."
        )


def check_terms(site: str, terms: Collection[str], ours: Host, flags: Host, own: Host) -> None:
    """Refuse unless an observed variable and some terms are together the censored likelihood.

    Args:
        site: The variable, which has the rows whose times were seen.
        terms: The names of the terms, which should have the others.
        ours: (draws, n) the log density or the log survival function, as each row requires.
        flags: (n,) which rows are censored.
        own: (draws,) the model's total, which may differ by a constant.
    """
    spread = np.std(ours[:, flags].sum(axis=1))
    if not np.std(ours.sum(axis=1) - own) <= 1e-2 * spread + 1e-6 * np.abs(own).mean():
        raise InputError(
            f"{listing(terms)} is not the log of the probability that {site!r} exceeds y in the "
            "censored rows, so the draws are not from the posterior given right-censored times. "
            "A common slip is to add the survival function where its log belongs. Observe all the "
            "rows with one censored distribution, and sample again. Name any term that is a prior "
            "in priors=."
        )
