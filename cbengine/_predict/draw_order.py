"""Pairing labelled draws with the columns, groups and classes that their labels name."""

from collections.abc import Mapping
from typing import Any

from .._base.errors import InputError
from .._inputs.coords import NamedArray, covariate_names, ordered_like
from .._inputs.trace import Trace, as_trace, explaining_chains
from .._likelihood.base import Likelihood
from .._likelihood.brms import gathered_by_name
from .._likelihood.glm import GLM
from .._likelihood.glm_order import in_glm_order
from .._likelihood.new_group import NewGroupLikelihood
from .state import PredictorState


def paired_by_name(
    draws: Mapping[str, Any], likelihood: Likelihood, X: Any
) -> tuple[Trace, Likelihood]:
    """The draws in the order in which a glm reads them, and the glm with any intercept they name.

    A predictor keeps them so, and can then be pickled, saved and repaired by position.
    """
    trace = as_trace(draws)
    if isinstance(likelihood, NewGroupLikelihood):
        return likelihood._in_order(trace, covariate_names(X)), likelihood
    if not isinstance(likelihood, GLM):
        return trace, likelihood
    columns = None if covariate_names(X) is None else likelihood._columns(X, trace).names
    trace, likelihood = gathered_by_name(trace, likelihood, columns)
    return in_glm_order(trace, likelihood.arguments, columns), likelihood


def refitted_draws(state: PredictorState, draws: Mapping[str, Any]) -> Trace:
    """What a refit returned, in the order of the predictor's own draws, to be pooled with them."""
    own, trace = state.draws, as_trace(draws)
    shared = [name for name in trace if name in own]
    with explaining_chains(trace):
        if shared and all(trace[name].ndim > own[name].ndim for name in shared):
            raise InputError("The draws from refit have more axes than the predictor's own.")
    trace, _ = paired_by_name(trace, state.arguments.likelihood, state.rows.layout)
    values: dict[str, Any] = dict(trace)
    for name, coords in trace.coords.items():
        # A variable with a value for each training row has one more after a refit.
        if name in own.coords and trace[name].shape[1:] == own[name].shape[1:]:
            refitted, template = (
                NamedArray(trace[name], coords),
                NamedArray(own[name], own.coords[name]),
            )
            values[name] = ordered_like(refitted, template, f"refit's {name!r}", f"draws[{name!r}]")
    return trace._with_values(values)
