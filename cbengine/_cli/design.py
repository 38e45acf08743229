"""Learning an Encoding from a formula and the training rows."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Mapping
from typing import Any, Literal

import formulaic
import numpy as np
import pandas as pd

from .._base.arrays import Host, is_constant
from .._base.errors import InputError, listing
from .._tables import Column
from . import expressions, limits
from .encoding import MISSING_CATEGORY, Encoding, finite, positions
from .expressions import Expression, Numbers
from .formula import Factor, Formula
from .roles import Roles

_Feature = tuple[str, Expression]
# An outcome is standardised, or divided by its geometric mean so that it stays positive, or left.
Scaling = Literal["standard", "geometric"] | None


def learn(
    formula: Formula,
    kinds: Mapping[str, Column],
    group: str | None,
    roles: Roles,
    frame: Any,
    source: str,
    *,
    scale_features: bool,
    scale_outcome: Scaling,
) -> Encoding:
    """The encoding of the training rows `frame`. The first of `kinds` is the target."""
    target, *inputs = kinds.values()
    base = Encoding(
        target=target.name,
        outcome=None,
        labels=target.levels,
        group=group,
        numbers=tuple(each.name for each in inputs if each.kind == "number"),
        dates=tuple(each.name for each in inputs if each.kind == "date"),
        categories={each.name: _shares(frame[each.name], each) for each in inputs if each.levels},
        features=(),
        units={each.name: each.unit for each in kinds.values() if each.unit},
        medians={each.name: _median(frame, each, source) for each in inputs if not each.levels},
        decimal_comma=any(each.decimal_comma for each in kinds.values()),
        roles=roles.centred_on(frame, source) if scale_features else roles,
    )
    builder = _FeatureBuilder(base, frame, source)
    features = builder.features(formula)
    features += [
        (f"{name}[{MISSING_CATEGORY}]", ["missing", name])
        for name in base.medians
        if frame[name].isna().any()
    ]
    if scale_features:
        features = [(name, builder.standardised(name, value)) for name, value in features]
    outcome = None if target.levels else builder.outcome(formula.outcome, scale_outcome)
    return dataclasses.replace(base, outcome=outcome, features=tuple(features))


def _median(frame: Any, column: Column, source: str) -> float:
    if frame[column.name].isna().all():
        raise InputError(
            f"The column {column.name!r} has no value in the training rows of {source}. "
            "Leave it out of the features."
        )
    return float(frame[column.name].median())


def _shares(cells: Any, column: Column) -> dict[str, float]:
    levels = list(dict.fromkeys([*(column.levels or ()), MISSING_CATEGORY]))
    rows = np.bincount(positions(cells, levels), minlength=len(levels)).tolist()
    return {level: n / len(cells) for level, n in zip(levels, rows, strict=True) if n}


class _FeatureBuilder:
    """Turns factors into expressions, whose centres, scales and knots come from training rows."""

    def __init__(self, base: Encoding, frame: Any, source: str) -> None:
        self._frame, self._source, self._categories = frame, source, base.categories
        self._columns = base.values(frame)
        if base.labels is None:
            self._columns[base.target] = Numbers.of(frame[base.target])

    def _values(self, name: str, value: Expression) -> Host:
        return finite(name, value, self._columns, self._frame, self._source)

    def _is_constant(self, name: str, value: Expression) -> bool:
        """Whether an expression varies by rounding alone, be it that of terms which cancel."""
        values = self._values(name, value)
        size = expressions.largest_term(value, self._columns, len(values))
        cancels = size > 4 * np.abs(values).max()
        return bool(is_constant(values + size if cancels else values))

    def outcome(self, factor: Factor, scale: Scaling) -> Expression:
        several = factor.value[0] in ("poly", "bs")
        value = None if several else self._resolved(factor.text, factor.value)
        if expressions.inverse(value) is None:
            raise InputError(
                f"The formula's left side, {factor.text}, cannot be turned back into the column's "
                "units. Use log, log1p, log2, log10 or sqrt, and constants, as in log(cost + 1)."
            )
        if scale and self._is_constant(factor.text, value):
            raise InputError(
                f"{factor.text} is the same in every training row of {self._source}, so there is "
                "nothing to predict. Choose another --target."
            )
        if scale != "geometric":
            return self.standardised(factor.text, value) if scale else value
        times = self._values(factor.text, value)
        if (times <= 0).any():
            at = int((times <= 0).argmax())
            raise InputError(
                f"{self._source}, row {self._frame.index[at]}: {factor.text} is {times[at]:g}, but "
                "a survival time must be above 0. Correct or remove the row."
            )
        return ["/", value, float(np.exp(np.log(times).mean()))]

    def standardised(self, name: str, value: Expression, ddof: int = 0) -> Expression:
        values = self._values(name, value)
        largest = float(np.abs(values).max()) or 1.0  # Dividing by it keeps squares finite.
        centred = ["-", value, float((values / largest).mean()) * largest]
        # Scaling up the indicator of a rare category would all but remove its prior.
        is_indicator = not ddof and np.isin(values.round(12), (0, 1)).all() and largest > 0.5
        if is_indicator or self._is_constant(name, value):
            return centred
        return ["/", centred, float((values / largest).std(ddof=ddof)) * largest]

    def _resolved(self, text: str, value: Expression) -> Expression:
        """The expression with its columns checked, and the constants of the data filled in."""
        match value:
            case ["column", name] if name in self._categories:
                raise InputError(
                    f"{text} needs numbers, but {name!r} holds the categories "
                    f"{listing(self._categories[name], 4)}. Use it as a term of its own."
                )
            case ["column", _]:
                return value
            case ["is", name, category]:
                if category not in self._categories.get(name, ()):
                    raise InputError(
                        f"{text} is never true or never false: {name!r} has no category "
                        f"{category!r}. It has {listing(self._categories.get(name, ()))}."
                    )
                return value
            case ["center", a]:
                a = self._resolved(text, a)
                return ["-", a, float(self._values(text, a).mean())]
            case ["scale", a]:
                return self.standardised(text, self._resolved(text, a), ddof=1)
            case [operation, *operands]:
                return [operation, *(self._resolved(text, each) for each in operands)]
        return value

    def features(self, formula: Formula) -> list[_Feature]:
        """The name and the expression of each column of X."""
        factors = {repr(factor): factor for term in formula.terms for factor in term}
        columns = [self._columns_of(factor) for factor in factors.values()]
        position = {key: j for j, key in enumerate(factors)}
        terms = [[position[repr(factor)] for factor in term] for term in formula.terms]
        levels = {
            j: len(columns[j])
            for j, factor in enumerate(factors.values())
            if self._is_category(factor)
        }
        limits.check_crossing(max((sum(j in levels for j in term) for term in terms), default=0))
        count = sum(math.prod(len(columns[j]) for j in term) for term in terms)
        limits.check_matrix(len(self._frame), count)
        features: list[_Feature] = []
        if not terms:
            return features
        for product in _full_rank_products(terms, levels, formula.intercept):
            choices = (columns[j] if level is None else [columns[j][level]] for j, level in product)
            for parts in itertools.product(*choices):
                names, values = zip(*parts, strict=True)
                value = functools.reduce(lambda a, b: ["*", a, b], values)
                features.append((":".join(names), value))
        return features

    def _is_category(self, factor: Factor) -> bool:
        match factor.value:
            case ["column" | "C", name]:
                return name in self._categories
        return False

    def _columns_of(self, factor: Factor) -> list[_Feature]:
        """Every column that a factor can stand for."""
        text, value = factor
        if self._is_category(factor):
            name = value[1]
            return [(f"{name}[{each}]", ["is", name, each]) for each in self._categories[name]]
        match value:
            case ["poly" | "bs" as kind, a, size]:
                a = self.standardised(text, self._resolved(text, a))
                x = self._values(text, a)
                distinct = len(np.unique(x.round(9)))
                if distinct <= size:
                    raise InputError(
                        f"{text} needs more than {size} different values, and the training rows "
                        f"have {distinct}. Ask for fewer."
                    )
                basis = (_polynomials if kind == "poly" else _splines)(a, x, size)
                return [(f"{text}[{j}]", each) for j, each in enumerate(basis, 1)]
        return [(text, self._resolved(text, value))]


def _polynomials(a: Expression, x: Host, degree: int) -> list[Expression]:
    """Polynomials that are orthonormal over the training rows, as R's poly gives."""
    triangle = np.linalg.qr(np.vander(x, degree + 1, increasing=True), mode="r")
    coefficients = np.linalg.inv(triangle) * np.sign(np.diag(triangle))
    return [["polynomial", a, coefficients[: j + 1, j].tolist()] for j in range(1, degree + 1)]


def _splines(a: Expression, x: Host, df: int) -> list[Expression]:
    """Cubic B-splines with knots at quantiles, less the first, as R's bs gives."""
    quantiles = np.quantile(x, np.linspace(0, 1, df - 1))
    # Equal quantiles would make splines that are zero everywhere.
    knots = np.pad(quantiles[np.diff(quantiles, prepend=-np.inf) > 1e-9], 3, mode="edge").tolist()
    return [["spline", a, knots, unit.tolist()] for unit in np.eye(len(knots) - 4)[1:]]


def _full_rank_products(
    terms: list[list[int]], levels: Mapping[int, int], intercept: bool
) -> list[list[tuple[int, int | None]]]:
    """The products that X holds, each a list of (factor, its category or None), all by position.

    `levels` counts the categories of each categorical factor. formulaic decides which of them a
    term needs, given the other terms. It sees one row of stand-ins named f0, f1, ..., and the
    answer is read from the names of its columns, so a saved predictor needs no object of its.
    """
    stand_ins = {
        f"f{j}": pd.Categorical([0], range(levels[j])) if j in levels else [0.0]
        for term in terms
        for j in term
    }
    # As a list, because formulaic's parser recurses once for each + in a string.
    spec = ["1"] * intercept + [":".join(f"f{j}" for j in term) for term in terms]
    matrix = formulaic.model_matrix(spec, pd.DataFrame(stand_ins), output="numpy", context={})
    products = (
        re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name) for name in matrix.model_spec.column_names
    )
    return [
        [(int(j), int(level) if level else None) for j, level in product]
        for product in products
        if product
    ]
