"""A generalised linear model, by the names of its draws."""

import numbers
from collections.abc import Container
from typing import Any

from .._base.errors import InputError, listing
from .._inputs.labels import distinct_labels
from .._inputs.rows import Rows
from .._inputs.trace import Trace
from .._runtime.context import ExecutionContext
from .base import BoundLikelihood, Likelihood
from .bound_glm import BoundGLM
from .families import named
from .glm_columns import GLMColumns, checked_column
from .parameters import support_of


def glm(
    family: str,
    *,
    coef: str | None = None,
    intercept: str | None = None,
    classes: Any = None,
    groups: Any = None,
    offset: str | int | None = None,
    bounds: Any = None,
    **parameters: str | float,
) -> Likelihood:
    """A likelihood whose linear predictor is X·coef + intercept + offset.

    The link is the identity for a location (of log y, for "lognormal"), the logit for a
    probability or a "beta" mean, the log for a positive mean or a "weibull" scale, and the softmax
    for "categorical". A family with extra zeros has the link of its counts, and `zero` as a
    parameter.

    Args:
        family: The family, such as "normal".
        coef: The name of (T, d) draws; (T, d, K) for "categorical". If there are none, "b" takes
            the draws "b_age" for X's column "age", and "b_Intercept", as brms names them.
        intercept: The name of (T,) draws; (T, K) for "categorical".
        classes: The labels of a "bernoulli" (failure, then success) or a "categorical".
        groups: The J labels of a group axis. Then coef may be (T, J, d), and the intercept or a
            parameter (T, J); each row takes the values of its own group.
        offset: A column of X that is added to the linear predictor as it is, such as the log of
            an exposure. Give its name, or its position in an array. coef has no entry for it.
        bounds: (low, high) for a "censored_normal" or a "truncated_normal". One may be infinite.
        parameters: The family's other parameters, each the name of (T,) draws or a constant.
            `trials` may also name a column of X, for which coef then has no entry.

    Returns:
        A likelihood for `conformalize`. It holds no code, so a predictor with it is saved whole.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> likelihood = cb.glm("poisson", coef="b", intercept="a", offset="log_days")
        >>> draws = {"b": np.array([[0.0], [0.1]]), "a": np.log([2.0, 3.0])}
        >>> X = {"age": np.array([0.0, 1.0]), "log_days": np.log([1.0, 7.0])}
        >>> predictor = cb.conformalize(draws, likelihood, X, [2, 16])
        >>> predictor.log_likelihood(X, [0, 0])[0].round(3).tolist()  # minus the mean count
        [-2.0, -14.0]
    """
    return GLM(family, coef, intercept, classes, groups, parameters, offset, bounds)


class GLM(Likelihood):
    """A generalised linear likelihood, held as the checked arguments of `glm`."""

    def __init__(
        self,
        family: str,
        coef: Any,
        intercept: Any,
        classes: Any,
        groups: Any,
        parameters: dict[str, Any],
        offset: Any = None,
        bounds: Any = None,
    ) -> None:
        self._support = support_of(family, classes, bounds)
        wanted = named(family).forms[0].split()[1:]
        if set(parameters) != set(wanted):
            hint = " For logistic regression, the family is 'bernoulli'." * (family == "logistic")
            raise InputError(
                f"glm({family!r}) got the parameters {listing(parameters)}, but needs "
                f"{listing(wanted)}. Give each as the name of its draws, or as a constant.{hint}"
            )
        if coef is None and intercept is None:
            raise InputError("glm has no linear predictor. Give coef=, intercept= or both.")
        for key, value in {"coef": coef, "intercept": intercept, **parameters}.items():
            if not isinstance(value, (str | numbers.Real) if key in parameters else (str | None)):
                raise InputError(f"{key} is a {type(value).__name__}. Give the name of its draws.")
        if groups is not None and family == "categorical":
            raise InputError("A categorical glm has no group axis. Use cbengine.family instead.")
        if offset is not None and family == "categorical":
            raise InputError(
                "An offset that all classes share cancels in the softmax. Leave it out, or give "
                "each class its own with cbengine.family."
            )
        self._arguments: dict[str, Any] = {
            "family": family,
            "coef": coef,
            "intercept": intercept,
            "classes": None if classes is None else self._support.classes,
            "groups": None if groups is None else distinct_labels(groups, "groups"),
            **{k: v if isinstance(v, str) else float(v) for k, v in parameters.items()},
        }
        # Only if given, so that this equals the same glm in a pickle or a file of release 0.1.0.
        if offset is not None:
            self._arguments["offset"] = checked_column(offset, "offset")
        if bounds is not None:
            self._arguments["bounds"] = (float(self._support.low), float(self._support.high))

    @property
    def arguments(self) -> dict[str, Any]:
        """The arguments from which `glm` makes an equal likelihood."""
        return dict(self._arguments)

    def _columns(self, X: Any, draws: Container[str]) -> GLMColumns:
        """The roles of X's columns. `trials` names one of them if it names none of the draws."""
        given = self._arguments
        roles = {"offset": given["offset"]} if "offset" in given else {}
        if isinstance(given.get("trials"), str) and given["trials"] not in draws:
            roles["trials"] = given["trials"]
        return GLMColumns(X, roles, has_coef=given["coef"] is not None)

    def _bind(
        self,
        context: ExecutionContext,
        draws: Trace,
        rows: Rows,
        y: Any,
        groups: tuple[Any, ...] | None,
    ) -> BoundLikelihood:
        columns = self._columns(rows.layout, draws)
        columns.read(rows.take(slice(1)))  # A fault in X comes before one in the draws' shapes.
        return BoundGLM(
            self._arguments, self._support, context, draws, columns.width, groups, columns=columns
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GLM) and self._arguments == other._arguments

    def __hash__(self) -> int:
        return hash(frozenset(self._arguments.items()))

    def __repr__(self) -> str:
        family, *rest = self._arguments.items()
        shown = [f"{k}={v!r:.60}" for k, v in rest if v is not None]
        return f"glm({', '.join([repr(family[1]), *shown])})"
