"""Any log-likelihood, as a function of the user's."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Host, as_count, as_floats, is_foreign, like, to_numpy
from .._base.errors import InputError, unknown
from .._inputs.rows import Rows
from .._inputs.trace import Trace
from .._runtime.context import ExecutionContext
from .base import BoundLikelihood, Likelihood, call
from .evaluated import BoundLogDensity
from .support import COUNT, NON_NEGATIVE, REAL, UNIT, Support, labelled

LogDensity = Callable[[dict[str, Any], Any, Any], Any]

MOST_RESOLUTION = 2**16
_SUPPORTS = {
    "real": REAL,
    "positive": NON_NEGATIVE,
    "unit": dataclasses.replace(UNIT, closed=True),
    "count": COUNT,
}


def custom(
    function: LogDensity,
    *,
    support: Any = "real",
    bounds: tuple[float, float] | None = None,
    censored: bool = False,
    resolution: int | None = None,
    log_cdf: LogDensity | None = None,
) -> Likelihood:
    """A likelihood from any log density.

    Args:
        function: (draws, X, y) -> log f as (T, rows), where y is (rows,) and paired with X.
            It may be given any subset of the rows, with repeats.
        support: "real", "positive", "unit", "count", or a list of labels.
        bounds: (low, high), which outcomes may equal. Either may be infinite.
        censored: Whether `function` gives a probability, not a density, at the finite bounds.
        resolution: The points in the scan for a set's pieces; 64 by default. A piece or a gap
            narrower than about 2 / resolution of the predictive's range may be missed.
        log_cdf: The same as `function`, for log P(Y ≤ y). Tail scores and censoring need it. The
            upper tail is taken from it, so it must keep its digits near 0, as SciPy's do.

    Returns:
        The likelihood, for `conformalize`.

    Examples:
        >>> from scipy import stats
        >>> import cbengine as cb
        >>> def log_density(draws, X, y):
        ...     return stats.gumbel_r.logpdf(y, draws["b"] @ X.T, draws["s"][:, None])
        >>> cb.custom(log_density)
        custom(log_density)
    """
    if not callable(function):
        raise InputError(f"function is {function!r}. Give a function of (draws, X, y).")
    if log_cdf is not None and not callable(log_cdf):
        raise InputError(f"log_cdf is {log_cdf!r}. Give a function of (draws, X, y).")
    if isinstance(support, str) and support not in _SUPPORTS:
        raise InputError(f"{unknown('support', support, _SUPPORTS)} For labels, give their list.")
    domain = _SUPPORTS[support] if isinstance(support, str) else labelled(support, "support")
    if bounds is not None:
        domain = domain.within(bounds)
    if censored and domain.kind == "real":
        domain = dataclasses.replace(domain, censored=True)
        if not domain.atoms:
            raise InputError("censored=True needs a finite bound. Give bounds=(low, high).")
    points = (
        BoundLikelihood.resolution if resolution is None else as_count(resolution, "resolution", 8)
    )
    if points > MOST_RESOLUTION:
        raise InputError(
            f"resolution is {points}, above the limit. Give at most {MOST_RESOLUTION}."
        )
    return CustomLikelihood(function, domain, points, _log_cdf=log_cdf)


@dataclass(frozen=True, repr=False)
class CustomLikelihood(Likelihood):
    """What `custom` returns. An adapter may add a `_ceiling`: (draws, X) -> each row's bound."""

    _function: LogDensity
    _support: Support
    _resolution: int
    _ceiling: Callable[[dict[str, Any], Any], Any] | None = None
    _log_cdf: LogDensity | None = None

    def _bind(
        self,
        context: ExecutionContext,
        draws: Trace,
        rows: Rows,
        y: Any,
        groups: tuple[Any, ...] | None,
    ) -> BoundLikelihood:
        support = self._support
        kind = y[:0, ...] if is_foreign(y) else None

        def evaluate(rows: Rows, y: Host, function: LogDensity = self._function) -> Array:
            outcomes = support.decode(y)
            if outcomes.dtype.kind in "biuf":
                outcomes = like(outcomes, kind)
            return call(function, draws, rows.native(), outcomes)

        if support.kind == "real":
            values = support.encode(y, "y", len(rows))
            visited = tuple(end for end in (support.low, support.high) if (values == end).any())
            support = dataclasses.replace(support, visited=visited)
            _refuse_counts(evaluate, support, rows, values)

        def ceiling(rows: Rows) -> Host:
            assert self._ceiling is not None
            return as_floats(call(self._ceiling, draws, rows.native()), "The rows' upper bounds")

        by_row = None if self._ceiling is None else ceiling
        log_cdf = self._log_cdf and functools.partial(evaluate, function=self._log_cdf)
        return BoundLogDensity(context, support, evaluate, self._resolution, by_row, log_cdf)

    def __repr__(self) -> str:
        return f"custom({getattr(self._function, '__name__', '...')})"


def _refuse_counts(
    evaluate: Callable[[Rows, Host], Array], support: Support, rows: Rows, y: Host
) -> None:
    """A search over the reals would step over every outcome of a probability mass function."""
    at = np.flatnonzero(support.holds(y[:8] + 0.5))
    if len(at) and (y % 1 == 0).all():
        between = (to_numpy(evaluate(rows.take(at), y[at] + step)) for step in (0.5, 1e-3))
        if all((logs == -np.inf).all() for logs in between):
            raise InputError(
                "The likelihood is zero between whole numbers, so the outcomes are counts. "
                "Give custom support='count'."
            )
