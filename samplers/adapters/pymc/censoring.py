"""The true time of a right-censored PyMC model, in either of the two ways to write one.

One is `pm.Censored`. The other observes only the rows whose times were seen, and adds the log
survival function of the rest as a Potential.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import ancestors, graph_inputs

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import Host, to_numpy

from .. import _checks, _survival
from .._outcomes import OutcomeOptions
from .._terms import holds_data
from .data import ObservedVariable
from .graphs import Variable, constant, core_name, evaluate, rebuilt
from .priors import own_log_likelihood


@dataclass(frozen=True, eq=False)
class TrueTime:
    """An outcome before it was censored.

    Attributes:
        rv: Its random variable, under the name of the observed one.
        limits: The graph of the upper limits, if the model has `pm.Censored`.
        terms: Otherwise, the Potentials that have the censored rows.
        y: All the outcomes, if `rv` has more rows than the observed variable.
    """

    rv: Variable
    limits: Variable | None = None
    terms: tuple[str, ...] = ()
    y: Host | None = None

    def flags(
        self,
        model: pm.Model,
        written: ObservedVariable,
        X: Mapping[str, Any],
        y: Host,
        stated: Host | None,
    ) -> Host:
        """(rows,) which of these rows are censored, by the model's limits or as `stated`."""
        given = {data: to_numpy(X[name]) for name, data in written.covariates.items() if name in X}
        y = y.reshape(len(y), *written.y.shape[1:])
        if written.outcome is not None:
            given[written.outcome] = y
        if self.limits is not None:
            others = set(graph_inputs([self.limits])) - set(given)
            by_row = any(len(written.y) in written.shape_of(data) for data in others)
            is_training = np.array_equal(y, written.y)
            if is_training or (stated is None and not by_row):
                own = np.asarray(y >= _value(model, written, self.limits, given)).reshape(len(y))
                return _survival.agreed_flags(self.rv.name, own, stated, {})
        if stated is None:
            raise InputError(
                f"The model has the limits of {self.rv.name!r} only for its training rows. Say "
                "which of these rows are censored, with censored=flags."
            )
        return stated

    def check(
        self,
        model: pm.Model,
        written: ObservedVariable,
        likelihood: cb.Likelihood,
        trace: cb.Trace,
        rows: _checks.RowsAt,
        stated: Host | None,
    ) -> None:
        """Refuse unless the likelihood, with the training rows' flags, is the model's own."""
        draws = _checks.some_draws(trace, [v.name for v in model.free_RVs if v.name in trace])
        own = own_log_likelihood(model, written, draws, self.terms)
        if self.terms and stated is not None:
            ours = _checks.log_likelihood(likelihood, draws, rows, np.arange(len(stated)), stated)
            _survival.check_terms(self.rv.name, self.terms, ours, stated, own.sum(axis=1))
        elif (flags := self.flags(model, written, {}, written.y, None)).any():
            ours = _checks.log_likelihood(likelihood, draws, rows, np.flatnonzero(flags), flags)
            _survival.check_censored_rows(self.rv.name, ours, own[:, flags])


def under_censored(
    model: pm.Model, written: ObservedVariable, stated: OutcomeOptions
) -> TrueTime | None:
    """That of a `pm.Censored` whose limits differ by row, or for which the user asks."""
    rv = written.rv
    if type(rv.owner.op).__name__ != "CensoredRV":
        return None
    base, lower, upper = rv.owner.inputs
    low, high = (_value(model, written, limit) for limit in (lower, upper))
    if low is None or high is None:
        return None

    per_row = {written.outcome, *written.covariates.values()}
    is_data = not per_row.isdisjoint(ancestors([upper]))
    # A count has sets under a limit of its own, such as sales under a stock that new rows have too.
    is_capped_count = is_data and base.dtype.startswith("int")
    is_survival = stated.for_survival((is_data or high.min() != high.max()) and not is_capped_count)
    has_own_floor = low.min() != low.max() and base.dtype.startswith("float")
    if (written.y <= low).any() and (is_survival or stated.for_survival(has_own_floor)):
        raise _survival.not_from_the_right(rv.name, "left")
    if not is_survival:
        return None
    if (written.y > high).any():
        raise InputError(
            f"y[{np.argmax(written.y > high)}] is above its limit in {rv.name!r}, where the model "
            "gives it no probability. A censored row's outcome is its limit."
        )
    base = change_dist_size(base, written.y.shape)
    base.name = rv.name
    return TrueTime(base, upper)


def beside_potentials(
    model: pm.Model, written: ObservedVariable, y: Any, flags: Host | None, priors: Collection[str]
) -> TrueTime | None:
    """That of a model that has Potentials, and observes just the rows of y that are not flagged."""
    rv, terms = written.rv, tuple(v.name for v in model.potentials if v.name not in priors)
    if not terms:
        return None
    indexed = _indexed(model, written)
    y = None if y is None else to_numpy(y).ravel()
    if (
        flags is None
        or y is None
        or not np.array_equal(y[~flags].astype(written.y.dtype), written.y)
    ):
        masks = (index for index in indexed.values() if index.dtype == bool)
        if any(len(mask) > mask.sum() == len(written.y) for mask in masks):
            reason = "stands beside a variable that observes only some of the rows"
            raise holds_data("Potential", terms[0], rv.name, reason)
        return None
    if not flags.any():
        return None
    selections = {
        each: each.owner.inputs[0]
        for each, index in indexed.items()
        if any(np.array_equal(index, kept) for kept in (~flags, np.flatnonzero(~flags)))
    }
    if not selections:
        return TrueTime(rv, terms=terms)
    op, swaps = rv.owner.op, {**{each: each for each in model.basic_RVs}, **selections}
    if not hasattr(op, "dist_params") or any(v.ndim > 1 for v in op.dist_params(rv.owner)):
        raise InputError(
            f"{rv.name!r} cannot be extended to the censored rows. Observe all the rows with "
            "pm.Censored; the draws stay valid."
        )
    parameters = [rebuilt(each, swaps) for each in op.dist_params(rv.owner)]
    whole = getattr(op, "rv_op", op)(*parameters, size=y.shape)
    whole.name = rv.name
    return TrueTime(whole, terms=terms, y=y)


def _indexed(model: pm.Model, written: ObservedVariable) -> dict[Variable, Host]:
    """Each a[index] on the way to the variable's parameters, with the values of its index."""
    indices = {
        each: _value(model, written, each.owner.inputs[1])
        for each in ancestors(written.rv.owner.inputs, blockers=model.basic_RVs)
        if each.owner and core_name(each.owner.op).startswith("AdvancedSubtensor")
        if len(each.owner.inputs) == 2 and getattr(each.owner.inputs[1], "ndim", 0) == 1
    }
    return {each: index for each, index in indices.items() if index is not None}


def _value(
    model: pm.Model,
    written: ObservedVariable,
    graph: Variable,
    given: Mapping[Variable, Host] | None = None,
) -> Host | None:
    """A graph on the training data, or on those `given`. None if it is random."""
    inputs = set(ancestors([graph]))
    if not inputs.isdisjoint(model.basic_RVs):
        return None
    values = {**written.values, **(given or {})}
    swaps = {data: constant(data, value) for data, value in values.items() if data in inputs}
    return evaluate(rebuilt(graph, swaps))[0]
