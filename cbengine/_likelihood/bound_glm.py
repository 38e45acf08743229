"""A generalised linear model joined with its draws."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array, Host, as_finite, as_floats, position
from .._base.errors import InputError, listing
from .._inputs.rows import Rows
from .._inputs.trace import missing_draw
from .._runtime.backend import Backend
from .._runtime.context import ExecutionContext
from .base import BoundLikelihood, LikelihoodBlock, RowParameters
from .families import named
from .glm_columns import GLMColumns, GLMInputs, side_by_side
from .linear import Design, LinearPredictor
from .parameters import check_values, with_classes
from .parametric import ParametricBlock, Shapes, StagedParameters
from .support import Support

_Part = TypeVar("_Part")


class BoundGLM(BoundLikelihood):
    """A glm on `width` covariates.

    Args:
        given: The arguments of `glm`.
        groups: The labels of the training rows' groups.
        matrix: Makes the (R, width) covariates of some rows, and checks them.
        columns: Instead of `matrix`, the roles of X's own columns.
    """

    rowwise = True

    def __init__(
        self,
        given: Mapping[str, Any],
        support: Support,
        context: ExecutionContext,
        draws: Mapping[str, Array],
        width: int,
        groups: tuple[Any, ...] | None,
        matrix: Callable[[Rows], Array] | None = None,
        columns: GLMColumns | None = None,
    ) -> None:
        self._matrix, self._columns = matrix, columns
        self._roles = () if columns is None else tuple(columns.places)
        self._context, self._draws, self._name = context, draws, given["family"]
        self._family, self.support = named(self._name).within(support), support
        _, *others = self._family.forms[0].split()
        self._axis = _group_axis(given["groups"], groups)
        self.needs_groups = self._axis is not None
        self._groups = 0 if given["groups"] is None else len(given["groups"])

        # The coefficients of X, then of a column of ones: each (columns, J or K or 1, T).
        self._uses = [key for key in ("coef", "intercept") if given[key] is not None]
        read = [(given[key], self._read(key, given[key])) for key in self._uses]
        parts = [
            self._coefficients(key, *own, width) for key, own in zip(self._uses, read, strict=True)
        ]
        self._varies = [self._groups > 1 and part.shape[1] > 1 for part in parts]
        if self._name == "categorical":
            if len({part.shape[1] for part in parts}) > 1:
                raise InputError(
                    f"coef has {parts[0].shape[1]} classes, but intercept has "
                    f"{parts[1].shape[1]}. Give (T, d, K) and (T, K) draws."
                )
            self.support = with_classes(self.support, parts[0].shape[1])
        classes = parts[0].shape[1] if self._name == "categorical" else 1
        shared = self._select(parts, False)
        varying = [column.T for part in self._select(parts, True) for column in part]
        for own in self._select(read, False):
            _finite(*own)
        self._linear = LinearPredictor(context, _stacked(shared, classes, context.draws), varying)
        # Draws that vary by group are many, and have been read once already.
        if not self._linear.is_finite():
            for own in self._select(read, True):
                _finite(*own)
        self._others = {
            name: self._parameter(name, given[name]) for name in others if name not in self._roles
        }
        alike = tuple(values for values in self._others.values() if len(values) == 1)
        self.factored = len(alike) == len(others)
        self._shapes = Shapes(context.host, self._family, alike) if self.factored else None
        self.cost = 16 * classes if self.factored else 64

    def _select(self, parts: list[_Part], varies: bool) -> list[_Part]:
        return [part for part, each in zip(parts, self._varies, strict=True) if each == varies]

    def _read(self, key: str, name: str) -> Host:
        if name not in self._draws:
            raise missing_draw(name, self._draws, f"glm's {key}")
        return as_floats(self._draws[name], f"draws[{name!r}]")

    def _coefficients(self, key: str, name: str, values: Host, width: int) -> Host:
        shape, groups, columns = values.shape[1:], self._groups, width if key == "coef" else 1
        lead = (width,) if key == "coef" else ()
        if self._name == "categorical":
            if shape and shape[:-1] == lead:
                return values.reshape(len(values), columns, shape[-1]).transpose(1, 2, 0)
            wanted = f"(T, {width}, K)" if lead else "(T, K)"
        else:
            if shape == lead or (columns == 1 and shape in ((), (1,))):
                return values.reshape(len(values), columns, 1).transpose(1, 2, 0)
            if groups and (shape == (groups, *lead) or (columns == 1 and shape == (groups,))):
                return values.reshape(len(values), groups, columns).transpose(2, 1, 0)
            wanted = f"(T, {width})" if lead else "(T,)"
            wanted += f" or (T, {groups}{f', {width}' * len(lead)})" if groups else ""
        besides = f" besides the {' and the '.join(self._roles)}" if self._roles else ""
        reason = f"X has {width} columns{besides}" if lead else "it is the intercept"
        raise InputError(
            f"draws[{name!r}] has shape {values.shape}, but {reason}, so it should be {wanted}. "
            "Match X to the model; for draws with a group axis, give glm its groups=."
        )

    def _parameter(self, key: str, given: str | float) -> Host:
        """(1, 1), (1, T), or (J, T) if it varies by group."""
        name = f"draws[{given!r}]" if isinstance(given, str) else key
        values = (
            _finite(given, self._read(key, given)) if isinstance(given, str) else np.array(given)
        )
        if values.shape[1:] not in ((), (1,), (self._groups,)):
            raise InputError(
                f"{name} has shape {values.shape}, but glm's {key} should be (T,). "
                "For a parameter that varies by row, use cbengine.family."
            )
        check_values(self._context.host, self._name, key, values, lambda at: position(name, at))
        return np.ascontiguousarray(values.reshape(len(values) if values.ndim else 1, -1).T)

    def block(self, rows: Rows, reused: bool = False) -> LikelihoodBlock:
        context = self._context
        inputs = self._columns.read(rows) if self._columns else self._made_inputs(rows)
        if "trials" in inputs.by_role:

            def where(at: tuple[int, ...]) -> str:
                return f"trials in row {rows.index[at[0]]} of {rows.name}"

            check_values(context.host, self._name, "trials", inputs.by_role["trials"], where)
        staged = self._staged(context, context.host, inputs, len(rows), rows.groups, reused)
        return ParametricBlock(context, self.support, rows, staged)

    def device_parameters(
        self, context: ExecutionContext, X: Any, count: int, groups: Host | None
    ) -> RowParameters:
        stage = context.stage
        if self._columns:
            inputs = self._columns.on_device(stage, X)
        else:
            made = self._made_inputs(Rows(X, "X_new", np.arange(count)))
            inputs = made._replace(covariates=side_by_side(stage, made.covariates))
        return self._staged(context, stage, inputs, count, groups, False).sent(context.use_float64)

    def _made_inputs(self, rows: Rows) -> GLMInputs:
        return GLMInputs((self._matrix or Rows.matrix)(rows), {})

    def _staged(
        self,
        context: ExecutionContext,
        stage: Backend,
        inputs: GLMInputs,
        count: int,
        groups: Host | None,
        reused: bool,
    ) -> StagedParameters:
        xp = stage.xp
        positions = np.zeros(count, np.int64)
        if self._axis is not None and groups is not None:
            positions = self._axis[groups]
        ones = xp.ones((count, 1), dtype=xp.float64, device=stage.device)
        columns = [inputs.covariates if key == "coef" else ones for key in self._uses]
        shared, varying = (
            xp.concat([ones[:, :0], *self._select(columns, varies)], axis=1)
            for varies in (False, True)
        )
        location = self._linear.location(context, stage, Design(shared, varying, positions), reused)
        if "offset" in inputs.by_role:  # The centre stays in float64, so any size is safe there.
            location = location._replace(centre=location.centre + inputs.by_role["offset"])
        return StagedParameters(context, location, self._shapes_of(stage, inputs, positions))

    def _shapes_of(self, stage: Backend, inputs: GLMInputs, positions: Host) -> Shapes:
        """The other parameters of some rows, whose groups have these positions in the draws."""
        if self._shapes is not None:
            return self._shapes
        stage = stage if "trials" in inputs.by_role else self._context.host
        values = inputs.by_role | {
            name: stage.asarray(each[positions] if len(each) > 1 else each, "float64")
            for name, each in self._others.items()
        }
        _, *others = self._family.forms[0].split()
        return Shapes(stage, self._family, tuple(values[name] for name in others))


def _finite(name: str, values: Host) -> Host:
    return as_finite(values, f"draws[{name!r}]", "Drop the draws that failed.")


def _stacked(parts: list[Host], classes: int, draws: int) -> Host:
    """(p, K, T) a new, contiguous array of the parts' coefficients."""
    out = np.empty((sum(map(len, parts)), classes, draws))
    return np.concatenate([out[:0], *parts], out=out)


def _group_axis(axis: tuple[Any, ...] | None, groups: tuple[Any, ...] | None) -> Host | None:
    """For each group of the training rows, its position on the draws' group axis."""
    if axis is None:
        return None
    if groups is None:
        raise InputError(
            "The glm has a group axis. Give conformalize each row's group, as groups=."
        )
    positions = {label: at for at, label in enumerate(axis)}
    if missing := [label for label in groups if label not in positions]:
        raise InputError(
            f"groups has {listing(missing)}, but the glm's group axis has only {listing(axis)}. "
            "List every group in glm(groups=...), in the order of the draws."
        )
    return np.array([positions[label] for label in groups])
