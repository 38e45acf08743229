"""How a table's columns become a model's numbers."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._base.arrays import Host
from .._base.errors import InputError, listing
from .._tables import Column
from .._tables._categories import MISSING, Matcher
from .._tables._cells import Cells
from . import expressions
from .expressions import CategoryCodes, Expression, Numbers
from .roles import Roles

MISSING_CATEGORY = "(missing)"
Shares = Mapping[str, float]


class EncodedRows(NamedTuple):
    """The features and groups of m rows, as a model takes them."""

    X: Host
    groups: Host | None  # (m,) labels, or None without --group
    unseen: Host  # (m,) whether a feature has a category that no training row had
    new_group: Host  # (m,) whether the row's group is one that no training row had
    unseen_gap: Host  # (m,) whether a feature is missing that every training row had

    def take(self, rows: Host | slice) -> "EncodedRows":
        """Some of the rows."""
        X, groups, *flags = self
        return EncodedRows(
            X[rows], None if groups is None else groups[rows], *(flag[rows] for flag in flags)
        )


@dataclass(frozen=True)
class Encoding:
    """What was learnt about the columns from the training rows.

    Attributes:
        target: The column to predict.
        outcome: Its value for the model, or None if it holds labels.
        labels: Those labels.
        group: The column of groups, which is among `categories`, or None.
        numbers: The columns of numbers that are used.
        dates: Those of dates, which count as days since 1970.
        categories: For each column of categories, the share of training rows in each one.
            Missing cells, if the training rows have any, are the category MISSING_CATEGORY.
        features: The name and value of each column of X.
        units: The currency or "%" of the columns that the training file writes with one.
        medians: What fills the missing cells of `numbers` and `dates`. Format 1 has none.
        decimal_comma: Whether the training file has decimal commas.
        roles: The columns with other uses. An offset follows the features, as X's last column.
    """

    target: str
    outcome: Expression | None
    labels: tuple[str, ...] | None
    group: str | None
    numbers: tuple[str, ...]
    dates: tuple[str, ...]
    categories: Mapping[str, Shares]
    features: tuple[tuple[str, Expression], ...]
    units: Mapping[str, str]
    medians: Mapping[str, float]
    decimal_comma: bool
    roles: Roles

    @property
    def offset_position(self) -> int | None:
        """The column of X that holds the offset, if there is one."""
        return None if self.roles.offset_column is None else len(self.features)

    @property
    def feature_columns(self) -> set[str]:
        """The columns that the features are made from."""
        return {name for _, value in self.features for name in expressions.columns_in(value)}

    def columns(self, *, target: bool = False) -> list[Column]:
        """What to read from a file."""
        kinds: dict[str, Any] = {
            **dict.fromkeys(self.numbers, "number"),
            **dict.fromkeys(self.dates, "date"),
            **dict.fromkeys(self.categories, "category"),
        }
        if target:
            kinds[self.target] = "number" if self.labels is None else "category"
        levels = {**self.categories, self.target: self.labels or ()}
        others = self.roles.columns(with_outcomes=target, decimal_comma=self.decimal_comma)
        return [each for each in others if each.name not in kinds] + [
            Column(
                name,
                kind,
                tuple(levels.get(name, ())),
                unit=self.units.get(name, ""),
                decimal_comma=self.decimal_comma,
                may_be_missing=name in levels or name in self.medians,
            )
            for name, kind in kinds.items()
        ]

    def encode(self, frame: Any, source: str, allow_unseen: bool = False) -> EncodedRows:
        """The rows of a pandas frame of `columns()`, whose index is the row in file `source`."""
        columns, used = self.values(frame), self.feature_columns
        unseen, unseen_gap = np.zeros((2, len(frame)), bool)
        for name, shares in self.categories.items():
            codes = columns[name].codes
            strange = (codes < 0) & (codes != MISSING)
            if strange.any() and not allow_unseen:
                at = int(strange.argmax())
                raise InputError(
                    f"{source}, row {frame.index[at]}, column {name!r}: no training row has "
                    f"{frame[name].iloc[at]!r}, only {listing(shares)}."
                    f"{_hint(frame[name].iloc[at], shares)} Correct it, or pass --allow-unseen."
                )
            if name in used:
                unseen |= strange
                unseen_gap |= codes == MISSING
        indicated = {name for _, value in self.features for name in _indicated(value)}
        for name in used.intersection(self.numbers + self.dates) - indicated:
            unseen_gap |= columns[name].missing
        X = np.empty((len(frame), len(self.features)))
        for j, (name, value) in enumerate(self.features):
            X[:, j] = finite(name, value, columns, frame, source)
        if (offsets := self.roles.offsets(frame, source)) is not None:
            X = np.column_stack([X, offsets])
        if self.group is None:
            return EncodedRows(X, None, unseen, np.zeros(len(frame), bool), unseen_gap)
        codes = columns[self.group].codes
        groups = np.array(list(self.categories[self.group]))[np.maximum(codes, 0)]
        return EncodedRows(X, groups, unseen & (codes >= 0), codes < 0, unseen_gap & (codes >= 0))

    def values(self, frame: Any) -> dict[str, Any]:
        """The frame's columns as expressions take them."""
        return {
            **{
                name: Numbers.of(frame[name], self.medians.get(name, np.nan))
                for name in self.numbers + self.dates
            },
            **{
                name: CategoryCodes(positions(frame[name], shares), shares)
                for name, shares in self.categories.items()
            },
        }

    def outcomes(self, frame: Any, source: str) -> Host:
        """(m,) the target as the model takes it."""
        if self.labels is None:
            columns = {self.target: Numbers.of(frame[self.target])}
            return finite("the formula's left side", self.outcome, columns, frame, source)
        codes = positions(frame[self.target], self.labels)
        if (codes < 0).any():
            at = int((codes < 0).argmax())
            raise InputError(
                f"{source}, row {frame.index[at]}, column {self.target!r}: "
                f"{frame[self.target].iloc[at]!r} is not among the model's labels, "
                f"{listing(self.labels)}. Correct it, or add such rows to the training file."
            )
        return np.array(self.labels)[codes]


def finite(
    name: str, value: Expression, columns: Mapping[str, Any], frame: Any, source: str
) -> Host:
    """An expression's values, or an error that names the first row where it has none."""
    values = expressions.compute(value, columns, len(frame))
    good = np.isfinite(values)
    if not good.all():
        at = int(good.argmin())
        cells = [
            f"{column} is {frame[column].iloc[at]}".removesuffix(".0").replace(
                " is nan", " is missing"
            )
            for column in dict.fromkeys(expressions.columns_in(value))
        ]
        raise InputError(
            f"{source}, row {frame.index[at]}: {name} has no finite value where "
            f"{' and '.join(cells) or 'it is used'}. Correct that row, or change the formula."
        )
    return values


def positions(cells: Any, known: Iterable[str]) -> Host:
    """Where each cell of a pandas categorical is among `known`, or else MISSING or UNSEEN."""
    levels = list(known)
    spelt = Cells(pa.array(list(cells.cat.categories), pa.large_string()))
    missing = levels.index(MISSING_CATEGORY) if MISSING_CATEGORY in levels else MISSING
    # pandas codes a missing cell as −1, which picks the last entry.
    return np.asarray(np.append(Matcher(levels).codes(spelt), missing)[cells.cat.codes.to_numpy()])


def _indicated(feature: Expression) -> list[str]:
    """The column whose missing cells a feature marks, if it is such a feature. It is centred."""
    match feature:
        case ["-", ["missing", name], _]:
            return [name]
    return []


def _hint(cell: str, shares: Shares) -> str:
    near = difflib.get_close_matches(cell, list(shares), n=1, cutoff=0.75)
    return f" Did you mean {near[0]!r}?" if near else ""
