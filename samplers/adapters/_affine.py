"""Models that are a glm of their covariates, and can then run as a `glm` does."""

import sys
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

import cbengine as cb
from cbengine._base.arrays import Array, Host, first, spell, to_numpy
from cbengine._inputs.rows import Rows, as_matrix
from cbengine._likelihood.base import BoundLikelihood
from cbengine._likelihood.bound_glm import BoundGLM
from cbengine._likelihood.families import named
from cbengine._likelihood.family import FamilyLikelihood
from cbengine._runtime.context import ExecutionContext

from ._blocks import BlockedModel
from ._covariates import Arrays, any_traced, widened
from ._degrees import EXPONENTIAL, linked_parameter

_LOG_OF_ZERO = -1e4  # Its exponential is 0, and unlike −inf it can be multiplied by 0.


def likelihoods(
    family: Any, model: BlockedModel, columns: Arrays, logged: tuple[str, ...]
) -> list[cb.Likelihood]:
    """A family that is a glm as one, unless its training `columns` do not suit.

    Args:
        family: The likelihood whose parameters the `model` gives.
        model: The model.
        columns: Its training covariates.
        logged: Those that it takes by their logs.
    """
    if any(values.dtype not in (np.float64, np.int64, bool) for values in columns.values()):
        return []
    parts = {name: values.reshape(len(values), -1) for name, values in columns.items()}
    matrix = np.concatenate(list(parts.values()), axis=1, dtype=np.float64)
    if not 0 < matrix.shape[1] < len(matrix) or not np.isfinite(matrix).all():
        return []
    kinds = np.concatenate([[part.dtype.kind] * part.shape[1] for part in parts.values()])
    by_log = np.concatenate([[name in logged] * part.shape[1] for name, part in parts.items()])
    origin = np.where(kinds == "f", matrix.mean(axis=0), np.floor(matrix.mean(axis=0)))
    if named(family._name).forms[0].startswith("log_"):  # A longer step could overflow.
        steps = np.where(np.ptp(matrix, axis=0) > 0, np.ptp(matrix, axis=0), 1)
    else:  # A long step keeps rounding out of the coefficient, however little the rows vary.
        steps = np.ceil(np.maximum(np.abs(matrix).max(axis=0), 1))
    origin[kinds == "b"] = 0
    if (origin[by_log] <= 0).any() or (matrix[:, by_log] < 0).any():
        return []
    steps = np.where(by_log, origin, (origin + steps) - origin)
    return [_Affine(family._name, family._function, family._support, model, origin, steps, logged)]


@dataclass(frozen=True, repr=False, eq=False)
class LinearLikelihood(FamilyLikelihood):
    """A family's likelihood that runs as a glm, on a design matrix that it makes from X."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    @abstractmethod
    def _glm_draws(self, draws: cb.Trace) -> dict[str, Host]:
        """(T, d) "coef", (T,) "intercept", and (T,) for each other parameter of the family."""

    @abstractmethod
    def _design(self, rows: Rows) -> Array:
        """(rows, d) the design matrix."""

    def _bind(
        self,
        context: ExecutionContext,
        draws: cb.Trace,
        rows: Rows,
        y: Any,
        groups: tuple[Any, ...] | None,
    ) -> BoundLikelihood:
        derived = self._glm_draws(draws)
        names = {name: name for name in derived}
        support = self._support
        bounds = (support.low, support.high) if self._name.endswith("_normal") else None
        glm: Any = cb.glm(self._name, classes=support.classes, bounds=bounds, **names)
        width = derived["coef"].shape[1]
        try:
            return BoundGLM(
                glm.arguments, glm._support, context, derived, width, None, self._design
            )
        except cb.InputError:  # As a family, it names the draw and the row in the user's terms.
            return super()._bind(context, draws, rows, y, groups)


@dataclass(frozen=True, repr=False, eq=False)
class _Affine(LinearLikelihood):
    """Its coefficients are the changes in the linear predictor over a step along each axis.

    Attributes:
        _route: Gives the family's parameters.
        _origin, _steps: Where the steps start, and their lengths, for each column.
        _logged: The covariates that enter by their logs. A step doubles each of them.
    """

    _route: BlockedModel
    _origin: Host
    _steps: Host
    _logged: tuple[str, ...] = ()

    def _glm_draws(self, draws: cb.Trace) -> dict[str, Host]:
        width = len(self._origin)
        corners = self._origin + np.eye(width + 1, width, -1) * self._steps
        values = self._route.at_columns(draws, self._columns(corners))
        linked = linked_parameter(self._name, values)
        assert linked is not None
        name, degree = linked
        eta = values.pop(name)
        with np.errstate(all="ignore"):  # What is not finite here runs as a family.
            if degree is EXPONENTIAL:
                eta = np.log(eta)
            if self._name in ("gamma", "exponential") and name != "mean":
                eta = np.log(values.get("shape", 1)) + (eta if name == "scale" else -eta)
            eta = np.broadcast_to(eta, (draws.n_draws, width + 1))
            coef = eta[:, 1:] - eta[:, :1]
        others = {key: np.broadcast_to(each[:, 0], len(eta)) for key, each in values.items()}
        return {"coef": coef, "intercept": eta[:, 0], **others}

    def _columns(self, matrix: Host) -> Arrays:
        example = self._route.covariates.example
        parts = np.split(matrix, np.cumsum([each.size for each in example.values()])[:-1], axis=1)
        return {
            name: part.reshape(len(part), *each.shape[1:]).astype(widened(each).dtype)
            for (name, each), part in zip(example.items(), parts, strict=True)
        }

    def _design(self, rows: Rows) -> Array:
        covariates = self._route.covariates
        if any_traced(rows.arrays()):  # `native` would need their values.
            xp = sys.modules["jax"].numpy
            parts = [each[rows.index] for each in covariates.named(rows.data).values()]
            return self._in_steps(xp, xp.hstack([each.reshape(len(rows), -1) for each in parts]))
        columns = []
        for name, each in covariates.named(rows.native()).items():
            label = rows.name if covariates.bare else f"{rows.name}[{name!r}]"
            columns.append((label, to_numpy(each).reshape(len(rows), -1)))
            if name in self._logged:
                self._refuse_without_log(*columns[-1], rows.index)
        with np.errstate(all="ignore"):
            return self._in_steps(np, as_matrix(columns, rows.index))

    def _in_steps(self, xp: Any, matrix: Array) -> Array:
        """The covariates as numbers of steps from the origin."""
        origin, steps = np.array(self._origin), np.array(self._steps)
        design = (matrix - origin) / steps
        if not self._logged:
            return design
        example = self._route.covariates.example
        by_log = np.concatenate([[name in self._logged] * v.size for name, v in example.items()])
        return xp.where(by_log, xp.maximum(xp.log2(matrix / origin), _LOG_OF_ZERO), design)

    def _refuse_without_log(self, label: str, values: Host, index: Host) -> None:
        """A count can have no exposure. Nothing else has a distribution where a log is −inf."""
        is_count = self._support.kind == "count"
        if (bad := values < 0 if is_count else values <= 0).any():
            at = first(bad)
            raise cb.InputError(
                f"{label} is {spell(values[at])} in row {index[at[0]]}, but the model takes its "
                "log or multiplies a mean by it. Give a positive value."
            )
