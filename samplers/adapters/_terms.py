"""Telling a prior from a part of the likelihood, among a model's Potentials or factors.

Only the observed variable's rows are ranked. If others, such as censored ones, enter through a term
of their own, then the ranked rows are a selection, and a new row is not exchangeable with them.
"""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from cbengine import InputError
from cbengine._base.arrays import Host
from cbengine._base.errors import unknown

from ._dependence import UNKNOWN, Dependence, Marks, of_kind

_IF_CENSORED = {
    "Potential": "If it is the log survival function of right-censored rows, from_pymc(model, "
    "draws, X, y, censored=flags) with all the rows takes the model as it is. ",
    "factor": "For right-censored rows, that is RightCensoredDistribution(base, censored=flags). ",
}


@dataclass(frozen=True)
class Term:
    """A term that a model adds to its log posterior.

    Attributes:
        kind: "Potential" or "factor".
        name: Its name in the model.
        dependence: What it depends on.
        totals: Computes its sum under each of some draws.
    """

    kind: str
    name: str
    dependence: Dependence
    totals: Callable[[], Host]


def undeclared(kind: str, names: Iterable[str], priors: Collection[str]) -> list[str]:
    """The terms that the user has not declared to be priors."""
    names = list(names)
    for name in priors:
        if name not in names:
            raise unknown(kind, name, names)
    return [name for name in names if name not in priors]


def refuse_data(
    term: Term, site: str, parameters: set[str], y: Host, log_cdf: Callable[[float], Host]
) -> None:
    """Refuse a term that joins data to the outcome's parameters.

    Args:
        term: The term.
        site: The observed variable's name.
        parameters: The latent variables that its density depends on.
        y: The training outcomes.
        log_cdf: A limit -> log P(Y ≤ limit) for the first row, under the same draws as the term.
    """
    shared = term.dependence.names("latent") & parameters
    if not shared:
        return
    if term.dependence.names("rows"):
        raise holds_data(term.kind, term.name, site, "depends on the rows")
    arrays = _observations(term.dependence, parameters)
    limits = _limits(term.dependence, y) if shared == parameters else []
    if not arrays and not limits:
        return
    totals = term.totals()
    # A constraint is the same for all the draws that meet it.
    if np.all(totals == totals[0]):
        return
    if arrays:
        raise holds_data(term.kind, term.name, site, f"joins {arrays[0]} to the parameters")
    for limit in limits:
        if count := _rows_beyond(totals, log_cdf, limit, len(y)):
            reason = f"accounts for {count} rows that are censored or truncated at {limit:g}"
            raise holds_data(term.kind, term.name, site, reason)


def holds_data(kind: str, name: str, site: str, reason: str) -> InputError:
    """The error for a part of the likelihood that is outside the observed variable."""
    return InputError(
        f"The {kind} {name!r} {reason}, so {site!r} is only a part of the likelihood, and sets "
        "from it would not cover. Observe all the rows with one distribution (a censored, "
        f"truncated or custom one); the draws stay valid. {_IF_CENSORED.get(kind, '')}If it is a "
        f"prior, pass priors=[{name!r}]."
    )


def _observations(term: Dependence, parameters: set[str]) -> list[str]:
    """The arrays that the term is a sum over, and that do not line up with a parameter.

    A prior's means and scales have a value for each element of the parameter. Data have an axis of
    their own. An index gives one too, but so do the neighbours of a spatial prior, which unlike the
    likelihood of further rows does not involve every parameter.
    """

    def arrays(marks: Marks, inputs: Marks) -> list[str]:
        involved = {mark.name for mark in of_kind(inputs, "latent")} & parameters
        aligned = any(mark.name in parameters for mark in of_kind(marks, "latent"))
        if not involved or aligned or UNKNOWN in marks:
            return []
        if of_kind(marks, "index") and not parameters <= term.names("latent"):
            return []
        return [mark.name for mark in of_kind(marks, "constant", "index")]

    summed = [(use.marks, use.inputs) for use in term.uses if use.operation == "sum"]
    axes = [*summed, *((marks, term.inputs) for marks in term.axes)]
    return sorted({name for axis in axes for name in arrays(*axis)})


def _limits(term: Dependence, y: Host) -> list[float]:
    """The term's numbers that lie just outside the outcomes, perhaps on the log scale."""
    numbers = [mark.detail for mark in of_kind(term.inputs, "number")]
    numbers += [math.exp(number) for number in numbers if abs(number) < 30]
    low, high = float(y.min()), float(y.max())
    reach = high - low
    return [x for x in numbers if high <= x <= high + reach or low - reach <= x <= low]


def _rows_beyond(totals: Host, log_cdf: Callable[[float], Host], limit: float, n: int) -> int:
    """k, if the term is ±k times the log probability of one side of the limit; else 0."""
    try:
        below = log_cdf(limit)
    except NotImplementedError:  # The distribution has no CDF.
        return 0
    with np.errstate(all="ignore"):
        for tail in (below, np.log(-np.expm1(below))):
            tail, change = tail - tail.mean(), totals - totals.mean()
            slope = tail @ change / (tail @ tail)
            if 1.5 < abs(slope) < 100 * n:
                misfit = np.std(change - round(slope) * tail)
                if misfit < 1e-3 * np.std(change):
                    return abs(round(float(slope)))
    return 0
