"""The right sides of a Bambi model's formulas: their terms, and their design at new rows."""

import contextlib
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import bambi
import numpy as np
import pandas as pd
from formulae.terms.call_resolver import (  # type: ignore[import-untyped]
    LazyCall,
    LazyVariable,
    get_function_from_module,
)

from cbengine import InputError
from cbengine._base.arrays import Host, is_constant

from .. import _refusals
from .._dependence import describe

_EVALUATING = threading.Lock()  # Bambi flips a global setting of formulae as it predicts.
_ROWWISE_FUNCTIONS = ("I", "C", "S", "T", "offset")
REMEDY = (
    "Use center(x) or scale(x), which remember the training data, or I(x == value) for an "
    "indicator, or add a column to the data beforehand."
)


# Bambi 0.17 and 0.21 name these three differently.
def parameters_of(model: bambi.Model) -> Mapping[str, Any]:
    """The parameters of the response's distribution, by name."""
    return dict(model.parameters if hasattr(type(model), "parameters") else model.components)


def modelled_parameters(model: bambi.Model) -> Mapping[str, Any]:
    """Those of them that have a formula."""
    return {name: each for name, each in parameters_of(model).items() if hasattr(each, "design")}


def response_term(model: bambi.Model) -> Any:
    """The left side of the main formula."""
    return model.response_term if hasattr(model, "response_term") else model.response_component.term


def terms_of(model: bambi.Model) -> list[Any]:
    """formulae's common and group-specific terms, for every parameter."""
    designs = [each.design for each in modelled_parameters(model).values()]
    matrices = [matrix for design in designs for matrix in (design.common, design.group) if matrix]
    return [term for matrix in matrices for term in matrix.terms.values()]


def _subexpressions(expression: Any) -> Iterator[Any]:
    yield expression
    for part in (*getattr(expression, "args", ()), *getattr(expression, "kwargs", {}).values()):
        yield from _subexpressions(part)


def variable_names(expression: Any) -> set[str]:
    """The variables that an expression in a formula reads."""
    return {each.name for each in _subexpressions(expression) if isinstance(each, LazyVariable)}


def unproven_columns(model: bambi.Model, training: pd.DataFrame) -> list[str]:
    """The columns that go through a function of which we cannot tell that it works row by row.

    A stateful transform does, since it remembers the training data. A term that is sure not to is
    refused.
    """
    unproven: set[str] = set()
    site = response_term(model).name
    for term in terms_of(model):
        sides = (term.expr, term.factor) if hasattr(term, "factor") else (term,)
        calls = [c for side in sides for c in getattr(side, "components", ()) if hasattr(c, "call")]
        for call in calls:
            for part in _subexpressions(call.call):
                columns = variable_names(part) & set(training)
                if isinstance(part, LazyVariable) and not columns:
                    _refuse_outside_rows(site, part.name, call.env, len(training))
                elif isinstance(part, LazyCall) and columns and not _is_rowwise(part, call.env):
                    value = part.eval(training, call.env)
                    if np.shape(value)[:1] != (len(training),):
                        raise InputError(
                            f"The formula's {part} is taken over the rows, so it gives a row other "
                            f"values in other company. {REMEDY}"
                        )
                    unproven |= columns
    return sorted(unproven)


def _is_rowwise(call: Any, environment: Any) -> bool:
    function = get_function_from_module(call.callee, environment)
    is_builtin = getattr(function, "__module__", None) == "formulae.transforms"
    return (
        call.stateful_transform is not None
        or (is_builtin and function.__name__ in _ROWWISE_FUNCTIONS)
        or (isinstance(function, np.ufunc) and function.signature is None)
    )


def _refuse_outside_rows(site: str, name: str, environment: Any, n: int) -> None:
    value = environment.namespace.get(name)
    if getattr(value, "shape", ())[:1] == (n,):
        values = np.asarray(value)
        if values.dtype.kind in "biuf" and not is_constant(values).all():
            remedy = "Make it a column of the data. The draws stay valid."
            raise _refusals.baked_in(site, [describe(values, name)], remedy)


@contextlib.contextmanager
def evaluating() -> Iterator[None]:
    """A scope in which to evaluate the formulas at new rows."""
    try:
        with _EVALUATING, np.errstate(all="ignore"):
            yield
    except ValueError as error:
        if "new groups" not in str(error) and "not present in the original" not in str(error):
            raise
        raise InputError(
            f"A row holds an unseen group or level: {error} The model has no draws for it. "
            "Drop the row, or fit the model to data with that level. To predict for new groups, "
            "fit it to some groups and hold the others out: from_bambi(model, idata, held_out, "
            "method='split', clusters='the column of groups')."
        ) from error


def design_at(parameter: Any, frame: pd.DataFrame) -> Host:
    """(rows, d) a modelled parameter's common columns, and then its group-specific ones."""
    parts = []
    with evaluating():
        for matrix in filter(None, (parameter.design.common, parameter.design.group)):
            evaluated = matrix.evaluate_new_data(frame)
            if factors := getattr(evaluated, "factors_with_new_levels", None):
                raise ValueError(f"There are new groups for the factors {factors}.")
            values = evaluated.design_matrix
            parts.append(values.toarray() if hasattr(values, "toarray") else values)
    return np.concatenate(parts, axis=1, dtype=np.float64)


def coefficient_names(parameter: Any) -> list[tuple[str | None, int]]:
    """For each term of that design: its variable (None for an offset), and its width."""
    names = []
    for matrix in filter(None, (parameter.design.common, parameter.design.group)):
        for name, span in matrix.slices.items():
            term = parameter.terms[name]
            variable = None if name in parameter.offset_terms else term.alias or term.name
            names.append((variable, span.stop - span.start))
    return names


def levels_of(model: bambi.Model) -> dict[str, tuple[Any, ...]]:
    """The model's own labels along each dimension of its variables."""
    levels = dict(response_term(model).coords)
    for parameter in modelled_parameters(model).values():
        for term in parameter.common_terms.values():
            levels |= {f"{term.alias}_dim" if term.alias else k: v for k, v in term.coords.items()}
        for term in parameter.group_specific_terms.values():
            for dim, labels in term.coords.items():
                levels[f"{term.alias}__{dim.rpartition('__')[2]}" if term.alias else dim] = labels
    return {dim: tuple(labels) for dim, labels in levels.items()}
