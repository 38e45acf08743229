"""A named family whose parameters come from a function of the user's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Host, as_floats, is_foreign, on_device, to_numpy
from .._base.errors import InputError
from .._inputs.rows import Rows
from .._inputs.trace import Trace
from .._runtime.backend import Backend
from .._runtime.context import ExecutionContext
from . import parameters
from .base import BoundLikelihood, Likelihood, LikelihoodBlock, RowParameters, call
from .families import Family, named
from .parametric import ParametricBlock, Shapes, StagedParameters, given_location
from .support import Support

Parameters = Callable[[dict[str, Any], Any], Mapping[str, Any]]


def family(
    name: str, function: Parameters, *, classes: Any = None, bounds: Any = None
) -> Likelihood:
    """A likelihood from a named family, with parameters that you compute.

    Args:
        name: The family, such as "student_t".
        function: (draws, X) -> a mapping of parameter -> array that broadcasts to (T, rows), or
            to (T, rows, K) for "categorical". It may be given any subset of the rows.
        classes: The labels of a "bernoulli" (failure, then success) or a "categorical".
        bounds: (low, high) for a "censored_normal" or a "truncated_normal". One may be infinite.

    Returns:
        The likelihood, for `conformalize`.

    Examples:
        Noise that grows with the first covariate:

        >>> import numpy as np
        >>> import cbengine as cb
        >>> def parameters(draws, X):
        ...     return {"loc": draws["b"] @ X.T, "scale": np.exp(np.outer(draws["g"], X[:, 0]))}
        >>> cb.family("normal", parameters)
        family('normal', parameters)
    """
    support = parameters.support_of(name, classes, bounds)
    if not callable(function):
        raise InputError(f"function is {function!r}. Give a function of (draws, X).")
    return FamilyLikelihood(name, function, support)


@dataclass(frozen=True, repr=False)
class FamilyLikelihood(Likelihood):
    """What `family` returns."""

    _name: str
    _function: Parameters
    _support: Support

    def _bind(
        self,
        context: ExecutionContext,
        draws: Trace,
        rows: Rows,
        y: Any,
        groups: tuple[Any, ...] | None,
    ) -> BoundLikelihood:
        return _BoundFamily(self._name, self._function, self._support, context, draws, rows)

    def __repr__(self) -> str:
        return f"family({self._name!r}, {getattr(self._function, '__name__', '...')})"


class _BoundFamily(BoundLikelihood):
    """A named family whose parameters a user's function gives for each block of rows."""

    def __init__(
        self,
        name: str,
        function: Parameters,
        support: Support,
        context: ExecutionContext,
        draws: Trace,
        training: Rows,
    ) -> None:
        self._name, self._function, self._context, self._draws = name, function, context, draws
        self._family, self.support, self.cost = named(name).within(support), support, 64
        if name == "categorical":
            values, _ = self._checked_parameters(training.take(slice(2)))
            count = next(iter(values.values())).shape[1]
            self.support, self.cost = parameters.with_classes(support, count), 48 * count

    def block(self, rows: Rows, reused: bool = False) -> LikelihoodBlock:
        context = self._context
        values, float32_input = self._checked_parameters(rows)
        staged = self._staged(context, values, context.stage.pad(len(rows)))
        block = ParametricBlock(context, self.support, rows, staged)
        block.float32_input = float32_input
        return block

    def device_parameters(
        self, context: ExecutionContext, X: Any, count: int, groups: Host | None
    ) -> RowParameters:
        ops, stage = context.backend, context.stage
        draws = {name: ops.asarray(values) for name, values in self._draws.items()}
        given = self._named(call(self._function, draws, X))
        values = {
            name: stage.asarray(self._draws_last(name, stage.asarray(value), count), "float64")
            for name, value in given.items()
        }
        return self._staged(context, values, count).sent(context.use_float64)

    def _staged(
        self, context: ExecutionContext, values: dict[str, Array], count: int
    ) -> StagedParameters:
        stage, family = context.stage, self._family
        with stage.scope():
            linked, *shapes = stage.compile(_link, family)(values)
            location = given_location(context, stage, family, linked, count)
        return StagedParameters(context, location, Shapes(stage, family, tuple(shapes)))

    def _named(self, given: object) -> Mapping[str, Any]:
        if not isinstance(given, Mapping):
            raise InputError(
                f"The family's function returned a {type(given).__name__}. "
                "Return a dict of parameter -> array."
            )
        parameters.check_names(self._name, given)
        return given

    def _checked_parameters(self, rows: Rows) -> tuple[dict[str, Array], bool]:
        """The parameters on the stage, and whether any came in less than float64."""
        stage = self._context.stage
        count = stage.pad(len(rows))
        # With as many rows as draws, a (T,) array would pass for one value a row.
        spare = count == self._context.draws
        asked = rows.take(np.resize(np.arange(len(rows)), count + spare))
        given = self._named(call(self._function, self._draws, asked.native()))
        values = {}
        with stage.scope():
            for name, value in given.items():
                values[name] = self._on_stage(name, value, len(asked))
                values[name] = values[name][:count, ...] if spare else values[name]

                def where(at: tuple[int, ...], name: str = name) -> str:
                    return f"{name} at draw {at[-1]}, row {asked.index[at[0]]} of {rows.name}"

                parameters.check_values(stage, self._name, name, values[name], where)
            if self._name == "categorical" and "probs" in values:
                _check_sums(stage.to_numpy(stage.xp.sum(values["probs"], axis=1)), asked)
        kinds = [str(getattr(value, "dtype", "")) for value in given.values()]
        return values, any(kind.endswith(("float32", "float16")) for kind in kinds)

    def _on_stage(self, name: str, value: Any, rows: int) -> Array:
        """A parameter with the draws last. On the host it is not copied if it need not be."""
        stage = self._context.stage
        if stage.accelerated and on_device(value):
            return stage.asarray(self._draws_last(name, value, rows), "float64")
        value = to_numpy(value) if is_foreign(value) else value
        # A location is rounded as it is centred, so float32 is of no harm there.
        if not (name == "loc" and isinstance(value, np.ndarray) and value.dtype == np.float32):
            value = as_floats(value, name)
        value = self._draws_last(name, value, rows)
        # An axis of rows or of draws that was only broadcast need not be read in full.
        row, draw = (slice(None) if value.strides[axis] else slice(1) for axis in (0, -1))
        value = value[row, ..., draw]
        return value if stage is self._context.host else stage.asarray(value, "float64")

    def _draws_last(self, name: str, value: Array, rows: int) -> Array:
        """(T, rows) -> (rows, T), and (T, rows, K) -> (rows, K, T). Axes of one stay so."""
        given, draws, classes = tuple(value.shape), self._context.draws, self._name == "categorical"
        shape = (1,) * (2 + classes - len(given)) + given
        if len(shape) != 2 + classes or shape[0] not in (1, draws) or shape[1] not in (1, rows):
            raise InputError(
                f"The parameter {name} has shape {given}, which does not broadcast to (T, rows"
                f"{', K' * classes}) = ({draws}, {rows}{', K' * classes}). "
                "Give a value that varies by draw alone the shape (T, 1), with [:, None]."
            )
        value = value.reshape(shape).swapaxes(0, 1)
        return value.swapaxes(1, 2) if classes else value


def _link(ops: Backend, family: Family, values: dict[str, Array]) -> tuple[Array, ...]:
    return family.link(ops, values)


def _check_sums(totals: Array, rows: Rows) -> None:
    row, draw = np.unravel_index(np.argmax(np.abs(totals - 1)), totals.shape)
    if abs(totals[row, draw] - 1) > 1e-3:
        raise InputError(
            f"probs sums to {totals[row, draw]:.4g} at draw {draw}, row {rows.index[row]} of "
            f"{rows.name}. Put the classes on the last axis, and make them sum to 1."
        )
