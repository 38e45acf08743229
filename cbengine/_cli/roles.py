"""The columns that are neither target nor features: censoring flags, an offset, clusters."""

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Host
from .._base.errors import InputError
from .._tables import Column, Table
from .options import ROLES, Options, flag

_TRUE = re.compile(r"1([.,]0*)?|t(rue)?|y(es)?", re.IGNORECASE)
_FALSE = re.compile(r"0([.,]0*)?|f(alse)?|no?", re.IGNORECASE)


@dataclass(frozen=True)
class Roles:
    """The name of the column that has each role, or None. The roles are named as their options.

    Attributes:
        censored: Flags that are true where the true outcome is above the target's value.
        event: The opposite flags.
        offset: What is added to the linear predictor.
        exposure: That whose logarithm is added.
        clusters: Labels of rows that belong together.
        offset_centre: What is taken from every offset, so that it leaves the intercept's prior be.
    """

    censored: str | None = None
    event: str | None = None
    offset: str | None = None
    exposure: str | None = None
    clusters: str | None = None
    offset_centre: float = 0.0

    @classmethod
    def of(cls, table: Table, options: Options) -> "Roles":
        """The columns of a training file that the options name."""
        given = {role: getattr(options, role) for role in ROLES}
        found: dict[str, Any] = {k: table.find(v) for k, v in given.items() if v is not None}
        return cls(**found)

    @property
    def named(self) -> dict[str, str]:
        """Role -> column, for the roles that have one."""
        return {role: name for role in ROLES if (name := getattr(self, role)) is not None}

    @property
    def flag_column(self) -> str | None:
        """The column that tells which rows are censored."""
        return self.censored or self.event

    @property
    def offset_column(self) -> str | None:
        """The column that the offset comes from."""
        return self.offset or self.exposure

    def check_apart(self, target: str, features: list[str], group: str | None) -> None:
        """Refuse a column with two uses. Only an offset can be a feature too."""
        uses: dict[str | None, str] = dict.fromkeys(features, "a feature")
        uses |= {group: "the group", target: "the target"}
        for role, name in self.named.items():
            if name in uses and not (uses[name] == "a feature" and name == self.offset_column):
                raise InputError(
                    f"{name!r} is {uses[name]}, so it cannot be the column of {flag(role)} too. "
                    "Give it one use."
                )
            uses[name] = f"the column of {flag(role)}"

    def columns(self, *, with_outcomes: bool, decimal_comma: bool) -> list[Column]:
        """What to read from a file. Rows to predict need only their offset."""
        kinds: dict[str | None, Any] = {self.offset_column: "number"}
        if with_outcomes:
            kinds |= dict.fromkeys([self.flag_column, self.clusters], "category")
        return [
            Column(name, kind, decimal_comma=decimal_comma, may_be_missing=True)
            for name, kind in kinds.items()
            if name is not None
        ]

    def centred_on(self, frame: Any, source: str) -> "Roles":
        """The same roles, under which the offsets of these rows have a mean of 0."""
        offsets = self.offsets(frame, source)
        centre = 0.0 if offsets is None else float(offsets.mean())
        return dataclasses.replace(self, offset_centre=self.offset_centre + centre)

    def offsets(self, frame: Any, source: str) -> Host | None:
        """(m,) the offsets of a pandas frame's rows, or None if there is no such column."""
        if (name := self.offset_column) is None:
            return None
        values: Host = _complete(frame, name, source).to_numpy(np.float64)
        if self.exposure is None:
            return values - self.offset_centre
        if (values <= 0).any():
            at = int((values <= 0).argmax())
            raise InputError(
                f"{source}, row {frame.index[at]}, column {name!r}: the exposure is "
                f"{values[at]:g}, which has no logarithm. Correct or remove the row, or pass "
                "--offset in place of --exposure if the column holds logarithms."
            )
        return np.asarray(np.log(values) - self.offset_centre)

    def censored_rows(self, frame: Any, source: str) -> Host | None:
        """(m,) whether each row is censored, or None if there is no such column."""
        if (name := self.flag_column) is None:
            return None
        cells = _complete(frame, name, source).cat
        true, false = (
            np.array([bool(pattern.fullmatch(each)) for each in cells.categories])[cells.codes]
            for pattern in (_TRUE, _FALSE)
        )
        if not (true | false).all():
            at = int((true | false).argmin())
            meaning = "the row is censored" if self.censored else "the event was seen"
            raise InputError(
                f"{source}, row {frame.index[at]}, column {name!r}: {frame[name].iloc[at]!r} is no "
                f"flag. Write 1, true or yes where {meaning}, and 0, false or no elsewhere."
            )
        return np.asarray(true if self.censored else false)

    def cluster_labels(self, frame: Any, source: str) -> Host | None:
        """(m,) each row's cluster, or None if there is no such column."""
        if self.clusters is None:
            return None
        return np.asarray(_complete(frame, self.clusters, source), str)


def _complete(frame: Any, name: str, source: str) -> Any:
    """A column in which nothing can stand in for a missing cell."""
    if (missing := frame[name].isna()).any():
        raise InputError(
            f"{source}, row {missing.idxmax()}, column {name!r}: the value is missing. "
            "Fill it in, or remove the row."
        )
    return frame[name]
