"""A likelihood whose candidates are scored by a tail probability, in place of the density."""

from typing import Any

from .._base.arrays import Host
from .._base.errors import InputError
from .._inputs.rows import Rows
from .._runtime.context import ExecutionContext
from .base import BoundLikelihood, LikelihoodBlock, RowParameters
from .families.tails import scored, tail_of


def check_tails(likelihood: BoundLikelihood, purpose: str) -> None:
    """Refuse a likelihood that has no tails, for an argument that needs them."""
    if likelihood.support.kind == "label":
        raise InputError(
            f"{purpose} needs outcomes that have an order, and labels have none, so they have no "
            "tails. Leave it out, or model ordered labels as counts."
        )
    if not likelihood.has_tails:
        raise InputError(
            f"{purpose} needs the likelihood's tail probabilities, which a log density alone does "
            "not give. Give cbengine.custom a log_cdf=, or use a named family."
        )


def tail_likelihoods(
    source: BoundLikelihood, is_censored: bool, adds_one: bool
) -> list[BoundLikelihood]:
    """One for each tail; or if outcomes are censored, one for each state of a candidate.

    A method that `adds_one` in weighs the draws by the candidate, and split conformal does not.
    """
    check_tails(source, "censored=" if is_censored else "score='tails'")
    if not is_censored:
        return [TailLikelihood(source, side, "density" if adds_one else "none") for side in (-1, 1)]
    states = ("density", "survival") if adds_one else ("none",)
    return [TailLikelihood(source, -1, weights) for weights in states]


class TailLikelihood(BoundLikelihood):
    """The `source`, with the statistic h = P(Y ≤ y) if `side` is −1, and P(Y ≥ y) if it is 1.

    Args:
        weights: What weighs the draws: "density"; "survival", which is P(Y ≥ y), for a candidate
            that is censored; or "none", for split conformal, where h takes the density's place.
    """

    def __init__(self, source: BoundLikelihood, side: int, weights: str) -> None:
        self._source, self.side, self._weights = source, side, weights
        self.support, self.cost, self.resolution = source.support, source.cost, source.resolution
        self.factored, self.has_parameters = source.factored, source.has_parameters

    def block(self, rows: Rows, reused: bool = False) -> LikelihoodBlock:
        block = self._source.block(rows, reused)
        tail = block.tail(self.side)
        if self._weights == "none":
            return tail
        return (block.tail(1) if self._weights == "survival" else block).scored_by(tail)

    def device_parameters(
        self, context: ExecutionContext, X: Any, count: int, groups: Host | None
    ) -> RowParameters:
        parameters = self._source.device_parameters(context, X, count, groups)
        family, tail = parameters.family, tail_of(parameters.family, self.side)
        if self._weights == "none":
            return parameters._replace(family=tail)
        weights = tail_of(family, 1) if self._weights == "survival" else family
        return parameters._replace(family=scored(weights, tail))
