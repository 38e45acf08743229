"""The likelihood of a row from a group that `models.VaryingLinear` has not seen.

Such a group's slopes and intercept are normal about their means, and independent. Integrated out,
they leave a normal whose variance grows with the row's distance from x = 0:

    y ~ Normal(x·coef_mean + intercept_mean, √(scale² + intercept_scale² + Σ_k x_k² coef_scale_k²))
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Host, as_finite
from .._base.errors import InputError, listing
from .._inputs.rows import Rows
from .._inputs.trace import Trace
from .._runtime.backend import Backend
from .._runtime.context import Constant, ExecutionContext
from .base import BoundLikelihood, Likelihood
from .bound_glm import BoundGLM
from .glm import GLM
from .glm_columns import GLMColumns, GLMInputs
from .glm_order import in_glm_order
from .parametric import Shapes
from .support import REAL

_DRAWS = ("coef_mean", "coef_scale", "intercept_mean", "intercept_scale", "scale")
_AVERAGE_GROUP = GLM("normal", "coef_mean", "intercept_mean", None, None, {"scale": "scale"})


@dataclass(frozen=True, repr=False)
class NewGroupLikelihood(Likelihood):
    """What `VaryingLinear.new_group_likelihood` returns. All that it needs is in the draws."""

    _split_only = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "_support", REAL)

    def _in_order(self, draws: Trace, columns: tuple[Any, ...] | None) -> Trace:
        """The draws, with those of the slopes in the order of X's columns."""
        for name in ("coef_mean", "coef_scale"):
            draws = in_glm_order(draws, {**_AVERAGE_GROUP.arguments, "coef": name}, columns)
        return draws

    def _bind(
        self,
        context: ExecutionContext,
        draws: Trace,
        rows: Rows,
        y: Any,
        groups: tuple[Any, ...] | None,
    ) -> BoundLikelihood:
        if missing := [name for name in _DRAWS if name not in draws]:
            raise InputError(
                f"The likelihood of a new group needs the draws {listing(missing)}, but there are "
                f"only {listing(draws)}. Give the draws of a fit of VaryingLinear."
            )
        return _BoundNewGroup(context, draws, GLMColumns(rows.layout, {}))

    def __repr__(self) -> str:
        return "VaryingLinear.new_group_likelihood()"


class _BoundNewGroup(BoundGLM):
    """The glm of the average group, with a scale for each row and draw."""

    def __init__(self, context: ExecutionContext, draws: Trace, columns: GLMColumns) -> None:
        given = _AVERAGE_GROUP.arguments
        super().__init__(given, REAL, context, draws, columns.width, None, columns=columns)
        self.factored, self.cost = False, 64
        self._slope_variances = Constant(_variances(draws, "coef_scale", columns.width))
        at_origin = _variances(draws, "scale", 1) + _variances(draws, "intercept_scale", 1)
        self._variance_at_origin = Constant(at_origin)

    def _shapes_of(self, stage: Backend, inputs: GLMInputs, positions: Host) -> Shapes:
        squares = inputs.covariates * inputs.covariates
        from_slopes = stage.matmul(squares, self._slope_variances.on(stage, "float64"))
        variance = from_slopes + self._variance_at_origin.on(stage, "float64")
        return Shapes(stage, self._family, (stage.xp.sqrt(variance),))


def _variances(draws: Trace, name: str, count: int) -> Host:
    """(count, T) the squares of some standard deviations."""
    values = as_finite(draws[name], f"draws[{name!r}]", "Drop the draws that failed.")
    if values.size != draws.n_draws * count:
        raise InputError(
            f"draws[{name!r}] has shape {values.shape}, but should be (T, {count}). "
            "Give the draws of a fit of VaryingLinear, and X with the columns that it had."
        )
    return np.ascontiguousarray(values.reshape(draws.n_draws, count).T ** 2)
