"""What the engine asks of a likelihood.

A `Likelihood` is what the user describes. Joined with draws it is a `BoundLikelihood`. For some
rows that gives a `LikelihoodBlock`, which holds their parameters; and for some candidate outcomes
a block gives a `Batch`, which the kernels turn into log-likelihoods.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._base.arrays import Array, Host
from .._inputs.labels import label_array
from .._inputs.rows import Rows
from .._inputs.trace import Trace, missing_draw
from .._runtime.backend import Backend
from .._runtime.context import ExecutionContext, padded
from .._runtime.kernels import Factors, Weighing
from .families.base import Arrays, Family, RowSummary
from .support import Support


class Batch(NamedTuple):
    """B candidate outcomes, each for one row of some terms.

    Attributes:
        family: Turns the outcomes and the terms into log f.
        terms: Those of the family's density, on the backend.
        row: (B,) each candidate's row of the terms.
        outcomes: (B, V) the density's other arguments, on the host.
        offset: (B,) the rest of log f.
        y, summary: (B, 1) each candidate, and its row's summary, which bound the rounding.
    """

    family: Family
    terms: Arrays
    row: Host
    outcomes: Host
    offset: Host
    y: Host
    summary: RowSummary

    @classmethod
    def of(
        cls, host: Backend, family: Family, terms: Arrays, row: Host, y: Host, summary: RowSummary
    ) -> "Batch":
        y = np.asarray(y, float)[:, None]
        outcomes, offset = family.outcomes(host, y, summary)
        return cls(family, terms, row, np.concatenate(outcomes, axis=1), offset[:, 0], y, summary)

    def sent(self, at: Host, ops: Backend, dtype: str) -> tuple[Array, Array]:
        """The rows and the outcomes of some candidates, padded and on the backend."""
        at = padded(at, ops)
        return ops.asarray(self.row[at]), ops.asarray(self.outcomes[at], dtype)


def at_rows(ops: Backend, index: Array, arrays: Arrays) -> Arrays:
    """Each array at the rows `index`. One with a single row is shared, unless it is the first."""

    first, *others = arrays
    first = first.at_rows(ops, index) if isinstance(first, Factors) else ops.take_rows(first, index)
    return first, *(ops.take_rows(each, index) if each.shape[0] > 1 else each for each in others)


def weighing_of(ops: Backend, family: Family, row: Array, table: Array, terms: Arrays) -> Weighing:
    """The kernels' arguments for candidates that a batch has `sent`, each as a row of its own."""
    outcomes = tuple(table[:, v : v + 1] for v in range(table.shape[1]))
    return family.weighing(ops, outcomes, at_rows(ops, row, terms))


def _log_densities(ops: Backend, family: Family, *batch: Any) -> Array:
    outcomes, terms, *_ = ops.multiplied(weighing_of(ops, family, *batch))
    return family.density(ops, *(each[:, :, None] for each in outcomes), *terms)[:, 0, :]


class Extent(NamedTuple):
    """For each row, over the draws, in u: the least and most centre, and the same of the spread."""

    low: Array
    high: Array
    narrowest: Array
    widest: Array

    @property
    def centre(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def spread(self) -> Array:
        return self.narrowest**0.5 * self.widest**0.5


class RowParameters(NamedTuple):
    """A named family's parameters for R rows, all on one backend: what the device pass takes.

    Attributes:
        summary: (R, 5) the fields of a `RowSummary`, side by side.
        terms: Those of the family's density. The first is the location's deviations.
    """

    family: Family
    summary: Array
    terms: Arrays


class LikelihoodBlock(ABC):
    """The likelihood of R rows, ready to be evaluated at many outcomes.

    Attributes:
        capacity: The most outcomes that one batch may hold.
        float32_input: Whether the user's function works in float32, so that ties cannot be tighter.
        side: −1 if the statistic h is P(Y ≤ y), 1 if it is P(Y ≥ y), and 0 if it is the density.
        has_spikes: Whether a bound may be far likelier than the outcomes beside it.
    """

    capacity = 2**16
    float32_input = False
    side = 0
    has_spikes = False

    def __init__(self, context: ExecutionContext, support: Support, rows: Rows) -> None:
        self.context, self.support, self.rows = context, support, rows

    @abstractmethod
    def batch(self, row: Host, y: Host, use_float64: bool) -> Batch:
        """The outcomes y of some rows, for the backend `context.on(use_float64)`."""

    @property
    def statistic(self) -> "LikelihoodBlock":
        """The block whose likelihood is h."""
        return self

    def tail(self, side: int) -> "LikelihoodBlock":
        """The block whose likelihood is one tail of this, if the bound likelihood `has_tails`."""
        raise NotImplementedError

    def scored_by(self, tail: "LikelihoodBlock") -> "LikelihoodBlock":
        """The block that is weighed by this likelihood, and has that `tail` as its statistic."""
        raise NotImplementedError

    def parameters(self, use_float64: bool) -> RowParameters:
        """The rows' parameters, if the bound likelihood `has_parameters`."""
        raise NotImplementedError

    def logs(self, row: Host, y: Host) -> Host:
        """(B, T) log-likelihoods on the host, in float64."""
        batch, ops = self.batch(row, y, True), self.context.on(True)
        with ops.scope():
            sent = batch.sent(np.arange(len(y)), ops, "float64")
            logs = ops.compile(_log_densities, batch.family)(*sent, batch.terms)
            return np.asarray(ops.to_numpy(logs)[: len(y)] + batch.offset[:, None])

    def explain(self, row: int, y: float, draw: int, value: str) -> str:
        """The message for a log-likelihood that is NaN or +inf."""
        outcome = self.support.decode(np.array([y])).tolist()[0]
        return (
            f"The log-likelihood is {value} at draw {draw}, row {self.rows.index[row]} of "
            f"{self.rows.name}, y = {outcome!r}. Check that draw. If such a y is impossible, "
            "return -inf for it, or narrow the likelihood's support."
        )

    def extent(self) -> Extent | None:
        """Where the draws put each row, as (R,) arrays on the host, or None if that is not known.

        A block that knows also promises that each draw's density is continuous, with one mode
        apart from any spikes.
        """
        return None

    def ceiling(self) -> Host:
        """(R,) the upper bound of each row's support."""
        return np.full(len(self.rows), float(self.support.high))


class BoundLikelihood(ABC):
    """A likelihood joined with draws.

    Attributes:
        cost: The bytes that a block needs for each (row, draw), temporaries included.
        factored: Whether a block that is not `reused` needs none of those.
        has_parameters: Whether it is a named family, which the device pass can take. If not, a
            batch holds T log-likelihoods for each outcome.
        resolution: The number of points in a scan that has no `Extent` to go by.
        rowwise: Whether a row's likelihood is sure not to depend on the rows that come with it.
        needs_groups: Whether a row's likelihood depends on its group.
        has_tails: Whether its blocks can give tail probabilities, if its outcomes have an order.
        side: That of its blocks.
    """

    support: Support
    cost: int
    factored = False
    has_parameters = True
    rowwise = False
    resolution = 64
    needs_groups = False
    has_tails = True
    side = 0

    @abstractmethod
    def block(self, rows: Rows, reused: bool = False) -> LikelihoodBlock:
        """The block of these rows. `reused` says that each will be asked for in many batches."""

    def device_parameters(
        self, context: ExecutionContext, X: Any, count: int, groups: Host | None
    ) -> RowParameters:
        """The parameters of the `count` rows X, which are on the context's backend and are never
        read, and so never checked. X is an array or a dict of arrays."""
        raise NotImplementedError


class Likelihood(ABC):
    """f(y | x, θ), as made by `glm`, `family` or `custom`.

    Examples:
        >>> import cbengine as cb
        >>> likelihood = cb.glm("bernoulli", coef="b", classes=["no", "yes"])
        >>> likelihood.discrete, likelihood.classes.tolist()
        (True, ['no', 'yes'])
    """

    _support: Support
    # Whether it is not the likelihood that the draws were fitted with, and so cannot weigh them.
    _split_only: ClassVar[bool] = False

    @property
    def classes(self) -> Host | None:
        """(K,) the labels, or None where outcomes are numbers or the draws decide K."""
        classes = self._support.classes
        return None if classes is None else label_array(classes)

    @property
    def discrete(self) -> bool:
        """Whether outcomes are counts or labels."""
        return self._support.kind != "real"

    @abstractmethod
    def _bind(
        self,
        context: ExecutionContext,
        draws: Trace,
        rows: Rows,
        y: Any,
        groups: tuple[Any, ...] | None,
    ) -> BoundLikelihood:
        """Join with draws, given the training rows, their outcomes and the groups' labels."""


def call(function: Callable[..., Any], draws: Mapping[str, Array], *arguments: Any) -> Any:
    """Call a user's function, and explain a draw that it looks for in vain."""
    try:
        return function(dict(draws), *arguments)
    except KeyError as error:
        key = error.args[0] if error.args else None
        X = arguments[0]
        if not isinstance(key, str) or key in draws:
            raise
        problem = missing_draw(key, draws, "The likelihood")
        if isinstance(X, dict) or hasattr(X, "columns"):
            problem.args = (f"{problem} If {key!r} is a covariate, add it to X.",)
        raise problem from error
