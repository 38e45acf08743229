"""Log-likelihoods that are known already, in the form that the engine takes a family in."""

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..._runtime.kernels import Formula
from .base import Arrays, Family, RowSummary


class Tabulated(Family):
    """A table with a row for each candidate. The row's centre is near its greatest value."""

    may_overflow = False

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        return (ops.xp.zeros_like(y),), row.centre

    @staticmethod
    def density(ops: Backend, y: Array, /, logs: Array) -> Array:
        return logs + 0 * y

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return row.summands


class TwoTables(Tabulated):
    """One table for the weights and another for the statistic, as Pareto smoothing leaves them,
    and a user's log CDF."""

    @property
    def formula(self) -> Formula:
        return Formula(self.density, self.statistic, finds_bottom=True)

    @staticmethod
    def density(ops: Backend, y: Array, /, weights: Array, logs: Array) -> Array:  # type: ignore[override]
        return weights + 0 * y

    @staticmethod
    def statistic(ops: Backend, y: Array, /, weights: Array, logs: Array) -> Array:
        return logs + 0 * y


TABULATED, TWO_TABLES = Tabulated(), TwoTables()
