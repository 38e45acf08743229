"""How a NumPyro model's outcome is censored.

At one limit for all rows, the sets are for the censored outcome. At limits that differ, they bound
the true time. The model then has a `RightCensoredDistribution`, or it masks the censored rows and
adds their log survival function in sites of its own.
"""

import contextlib
import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.primitives import Messenger

from cbengine import CBEngineWarning, InputError, Likelihood
from cbengine._base.arrays import Host, to_numpy
from cbengine._base.errors import warn

from .. import _checks, _survival
from .._call import ModelCall, Sites, unwrapped
from .._covariates import Arrays
from .._outcomes import OutcomeOptions
from .call import NumPyroCall
from .distributions import censored_side, uncensored
from .priors import own_log_likelihood
from .program import log_density

Discovery = tuple[NumPyroCall, dict[str, Host], Host, Sites]


@dataclass(frozen=True, eq=False)
class Censoring:
    """What a model says of the censoring of its training rows.

    Attributes:
        limit: The one at which all rows are censored, if the sets are for the censored outcome.
        indicators: The arguments that mark the rows at that limit, as `ModelCall.flags` has them.
        flags: (n,) the right-censored rows, if the sets are for the true time.
        arguments: One row of each argument that serves only to set those flags.
        terms: The other sites that have those rows' likelihood.
    """

    limit: float | None = None
    indicators: Mapping[str, tuple[float, Any, Any]] = field(default_factory=dict)
    flags: Host | None = None
    arguments: Arrays = field(default_factory=dict)
    terms: tuple[str, ...] = ()

    def applied(self, call: NumPyroCall) -> NumPyroCall:
        """The call that needs nothing about censoring from a new row."""
        true_time = self.flags is not None
        return replace(call, flags=self.indicators, idle=self.arguments, true_time=true_time)

    def check(
        self,
        call: ModelCall,
        columns: Arrays,
        y: Host,
        likelihood: Likelihood,
        draws: Arrays,
        rows: _checks.RowsAt,
    ) -> None:
        """Refuse unless the likelihood of the true time, with the flags, is the model's own."""
        flags = self.flags
        if flags is None or not flags.any():
            return
        own = own_log_likelihood(call, columns, y, draws, self.terms)
        ours = _checks.log_likelihood(likelihood, draws, rows, np.arange(len(y)), flags)
        if self.terms:
            _survival.check_terms(call.site, self.terms, ours, flags, own.sum(axis=1))
        else:
            _survival.check_censored_rows(call.site, ours[:, flags], own[:, flags])


def read_censoring(
    call: ModelCall,
    sites: Sites,
    draw: Arrays,
    columns: Arrays,
    y: Host,
    priors: Collection[str],
    stated: OutcomeOptions,
    uses_tails: bool,
) -> Censoring:
    """That of a model on its training rows, where it has these `sites`.

    An indicator among the arguments stays a covariate unless the user asks for a bound, by
    `censored=` or by tail scores, since programs rely on those sets.
    """
    fn = unwrapped(sites[call.site]["fn"])
    side, flags = censored_side(fn), _flags(call, sites, len(y))
    terms: tuple[str, ...] = ()
    if _masked(call, sites, len(y)).any():
        terms = () if side else _terms(call, draw, columns, y, priors)
        if not terms:
            raise InputError(
                f"{call.site!r} masks some rows, which then have no likelihood. Drop those rows "
                "from X and y. If they are censored, observe a RightCensoredDistribution or a "
                "LeftCensoredDistribution."
            )
    elif not side:
        return Censoring()
    elif stated.survival is None:
        shared = _at_one_limit(side, flags, columns, y)
        if shared.limit is not None or not flags.any() or stated.replaces_model:
            return shared
        arguments = _flag_arguments(call, flags, draw, columns, y)
        has_indicator = any(len(np.unique(columns[name])) == 2 for name in arguments)
        can_bound = side > 0 and not call.discrete
        if not can_bound or (has_indicator and not uses_tails):
            if has_indicator:
                _warn_of_indicator(call.site, side, can_bound)
            return shared
    elif side < 0:
        raise _survival.not_from_the_right(call.site, "left")
    elif call.discrete:
        raise InputError(
            f"NumPyro takes a censored count of {call.site!r} to be above y, where a bound needs "
            "it to be at least y. Add 1 to the censored counts, and pass them with censored=flags "
            "to cbengine.conformalize, with the likelihood of the true count."
        )
    return Censoring(
        flags=flags, arguments=_flag_arguments(call, flags, draw, columns, y), terms=terms
    )


def with_flag_argument(
    discovered: Callable[[Arrays], Discovery], free: Collection[str], y: Any, flags: Host
) -> Discovery | None:
    """The model with these flags, for an X that lacks its argument for them, as a saved X does.

    Args:
        discovered: Further arguments -> the model's call, covariates, outcomes and sites.
        free: The arguments that X lacks.
        y: The outcomes.
        flags: (n,) the rows that are censored.
    """
    limits = np.where(flags, to_numpy(y).ravel(), np.inf)
    for name, values in itertools.product(free, (flags, ~flags, limits)):
        with contextlib.suppress(InputError):
            found = call, _, _, sites = discovered({name: values})
            if np.array_equal(_flags(call, sites, len(flags)), flags):
                return found
    return None


def _masked(call: ModelCall, sites: Sites, n: int) -> Host:
    """(n,) the rows that the outcome's site leaves out."""
    fn, kept = sites[call.site]["fn"], np.ones((n, *call.tail), bool)
    while fn is not unwrapped(fn):
        if isinstance(fn, dist.MaskedDistribution):
            kept = kept & np.asarray(fn._mask, bool)
        fn = fn.base_dist
    return ~kept.reshape(n)


def _flags(call: ModelCall, sites: Sites, n: int) -> Host:
    fn = unwrapped(sites[call.site]["fn"])
    if not censored_side(fn):
        return _masked(call, sites, n)
    return np.broadcast_to(fn.censored, (n, *call.tail)).reshape(n)


def _terms(
    call: ModelCall, draw: Arrays, columns: Arrays, y: Host, priors: Collection[str]
) -> tuple[str, ...]:
    """The factors and other observed sites whose densities change with the outcomes."""
    moved = call.run(draw, columns, np.roll(y, 1))
    return tuple(
        name
        for name, site in call.run(draw, columns, y).items()
        if site.get("is_observed") and name not in (call.site, *priors)
        if not np.array_equal(*(v["fn"].log_prob(v["value"]) for v in (site, moved[name])))
    )


def _at_one_limit(side: int, censored: Host, columns: Arrays, y: Host) -> Censoring:
    """An indicator of censoring at one limit is a function of the outcome, not a covariate."""
    limit = float(y.max() if side > 0 else y.min())
    if not np.array_equal(censored, y == limit):
        return Censoring()
    indicators = {
        name: (limit, values[censored][0], values[~censored][0])
        for name, values in columns.items()
        if values.ndim == 1 and not censored.all() and len(np.unique(values)) == 2
        if np.array_equal(values == values[censored][0], censored)
    }
    return Censoring() if indicators and censored.sum() < 2 else Censoring(limit, indicators)


def _flag_arguments(
    call: ModelCall, flags: Host, draw: Arrays, columns: Arrays, y: Host
) -> dict[str, Host]:
    """One row of each argument that changes the flags, and not the true time's density."""
    true_time = replace(call, true_time=True)
    density = log_density(true_time, draw, columns, y)

    def only_flags(name: str, values: Host) -> bool:
        changes = [np.roll(values, 1, axis=0)]
        if np.isin(values, (0, 1)).all():  # It may be the same in all rows.
            changes.append((values == 0).astype(values.dtype))
        trials = [{**columns, name: each} for each in changes]
        if all((_flags(call, call.run(draw, each, y), len(y)) == flags).all() for each in trials):
            return False
        densities = (log_density(true_time, draw, each, y) for each in trials)
        return all(jax.tree.all(jax.tree.map(np.array_equal, density, v)) for v in densities)

    return {name: values[:1] for name, values in columns.items() if only_flags(name, values)}


def _warn_of_indicator(site: str, side: int, can_bound: bool) -> None:
    kind = "left-censored" if side < 0 else "a censored count, which NumPyro takes to be above y,"
    remedy = "Only right-censored times can be bounded then."
    if can_bound:
        kind, remedy = "right-censored", "For a lower bound on the true time, give score='tails'."
    warn(
        f"{site!r} is {kind} at limits that differ between rows, and its indicator is a covariate. "
        "So the sets at 'not censored' bound the chance that a row is uncensored and outside its "
        f"set, and say nothing of censored rows. {remedy}",
        CBEngineWarning,
    )


class Recensor(Messenger):  # type: ignore[misc]
    """A handler that censors a model's rows by given flags, whatever its own arguments say."""

    def __init__(self, site: str, flags: Host, terms: Collection[str]) -> None:
        super().__init__()
        self._site, self._flags, self._terms = site, flags, terms

    def process_message(self, message: dict[str, Any]) -> None:
        if message["type"] == "sample" and message["name"] == self._site:
            message["fn"] = dist.RightCensoredDistribution(uncensored(message["fn"]), self._flags)
        elif message["type"] == "sample" and message["name"] in self._terms:
            message["fn"] = message["fn"].mask(False)
