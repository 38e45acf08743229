"""The left side of a Bambi formula: the outcome, its labels, its trials and its limits."""

import math
from dataclasses import dataclass, replace
from typing import Any

import bambi
import formulae  # type: ignore[import-untyped]
import numpy as np
import pandas as pd

from cbengine import InputError
from cbengine._base.arrays import Array, Host, is_constant, to_numpy
from cbengine._inputs.labels import as_labels

from .._outcomes import OutcomeOptions
from .._refusals import not_one_number
from .._survival import not_from_the_right
from .formula import response_term, terms_of, variable_names

_LEFT, _RIGHT, _INTERVAL = -1, 1, 2  # Bambi's codes for the status of a censored row


@dataclass(frozen=True, eq=False)
class Response:
    """A model's response.

    Attributes:
        name: The left side of the formula.
        columns: The columns that it uses.
        component: formulae's variable or call, if the response is not a column of labels.
        classes: The labels in the model's order, if the response is a column of labels.
        own_trials: (n,) the training rows' numbers of trials, if it has any.
        wrapper: "Truncated" or "Censored", if it has limits.
        limits: The lower and the upper one, or None.
        true_time: Whether it is right-censored, and the sets are for the time before that.
    """

    name: str
    columns: tuple[str, ...]
    component: Any = None
    classes: list[Any] | None = None
    own_trials: Host | None = None
    wrapper: str | None = None
    limits: tuple[float | None, float | None] = (None, None)
    true_time: bool = False

    def of(self, frame: pd.DataFrame) -> Host:
        """(rows,) the outcomes in a frame."""
        if self.classes is not None:
            return np.asarray(frame[self.columns[0]])
        if getattr(self.component, "reference", None) is not None:
            chosen = frame[self.columns[0]].astype(str) == str(self.component.reference)
            return np.asarray(chosen, int)
        values = self._evaluated(frame)
        return values[:, 0] if values.ndim == 2 else values

    def flags(self, frame: pd.DataFrame) -> Host | None:
        """(rows,) which rows of a frame are censored, if the sets are for the true time."""
        return _right_flags(self.name, self._evaluated(frame)[:, -1]) if self.true_time else None

    def _evaluated(self, frame: pd.DataFrame) -> Host:
        design = formulae.design_matrices(f"{self.name} ~ 1", frame, env=_env(self.component))
        return np.asarray(design.response.design_matrix)

    def coded(self, y: Array) -> Host:
        """Outcomes as the numbers that the distribution takes."""
        if self.classes is None:
            return to_numpy(y).astype(np.float64)
        return np.asarray(pd.Index(self.classes).get_indexer(as_labels(y, "y")), np.float64)

    def trials(self, frame: pd.DataFrame | None) -> Host | None:
        """(rows,) the numbers of trials in a frame, or for None in the training rows."""
        if self.own_trials is None or frame is None:
            return self.own_trials
        trials = self.component.call.args[1].eval(frame, self.component.env)
        return np.broadcast_to(np.asarray(trials, np.float64), len(frame))


def _env(component: Any) -> Any:
    return getattr(component, "env", 0)


def covariate_names(model: bambi.Model) -> list[str]:
    """The columns that a new row must have."""
    used = {name for term in terms_of(model) for name in term.var_names}
    if _has_trials(model):
        used |= variable_names(response_term(model).term.components[0].call.args[1])
    return [name for name in model.data.columns if name in used]


def _has_trials(model: bambi.Model) -> bool:
    return bool(response_term(model).term.kind == "proportion")


def read_response(model: bambi.Model, stated: OutcomeOptions) -> Response:
    """The response of a model, or the reason why it has no sets."""
    term = response_term(model)
    name, component, data = term.name, term.term.components[0], np.asarray(term.data)
    columns = tuple(each for each in model.data.columns if each in term.term.var_names)
    if getattr(model.family, "KIND", None) == "Multivariate":
        raise not_one_number(name, data.shape)
    if term.is_weighted:
        raise InputError(
            f"{name} weights its rows, and a new row has no weight. Fit the model without weights."
        )
    if term.categorical and term.levels is not None:
        # formulae spells every level as text, and the user's labels may be numbers.
        labels = {str(label): label for label in model.data[columns[0]].dropna().tolist()}
        classes = [labels.get(str(level), level) for level in term.levels]
        if model.family.likelihood.name == "Bernoulli":
            if len(classes) != 2:
                raise InputError(f"{name} has {len(classes)} levels. Choose one, as in y['level'].")
            classes.sort(key=lambda label: str(label) == str(term.success))
        return Response(name, columns, classes=classes)
    if _has_trials(model):
        return Response(name, columns, component, own_trials=data[:, 1].astype(np.float64))
    if term.is_truncated or term.is_constrained:
        low, high = (_limit(name, data[:, side]) for side in (1, 2))
        return Response(name, columns, component, wrapper="Truncated", limits=(low, high))
    if term.is_censored:
        return _censored(Response(name, columns, component), data[:, 0], data[:, -1], stated)
    return Response(name, columns, component)


def _censored(response: Response, y: Host, status: Host, stated: OutcomeOptions) -> Response:
    """The censored outcome if all rows share their limits, and else the true time."""
    left, right = y[status == _LEFT], y[status == _RIGHT]
    low, high = left.max(initial=-math.inf), right.min(initial=math.inf)
    shared = all(is_constant(each) for each in (left, right) if len(each) > 1)
    shared = shared and np.array_equal((low < y) & (y < high), status == 0)
    if shared and stated.survival is None:
        limits = float(low) if len(left) else None, float(high) if len(right) else None
        return replace(response, wrapper="Censored", limits=limits)
    _right_flags(response.name, status)
    return replace(response, true_time=True)


def _right_flags(name: str, status: Host) -> Host:
    for code, how in ((_INTERVAL, "interval"), (_LEFT, "left")):
        if (status == code).any():
            raise not_from_the_right(name, how)
    return np.asarray(status == _RIGHT)


def _limit(name: str, values: Host) -> float | None:
    if len(np.unique(values)) > 1 and not is_constant(values):
        raise InputError(
            f"The limits in {name} differ between rows, so those of a new row are unknown. Use one "
            "limit for all rows, or write the model in PyMC with the limits as pm.Data."
        )
    return float(values[0]) if len(values) and np.isfinite(values[0]) else None
