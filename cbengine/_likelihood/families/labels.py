"""Families of labels, which the engine sees as their positions 0..K−1."""

from ..._base.arrays import Array
from ..._runtime.backend import Backend
from ..support import LABELS, labelled
from .base import TINY, Arrays, Family, RowSummary, in_full, logit, safe_log
from .tabulated import Tabulated

# A probability of 0 or 1 has these log odds.
_MOST_LOG_ODDS = 690.0


class Bernoulli(Family):
    """Two labels. Both log probabilities come from one exponential of the log odds."""

    support = labelled([0, 1])
    forms = ("logits", "probs")
    centre_range = (0.0, 0.0)

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        logits = logit(ops, given["probs"]) if "probs" in given else given["logits"]
        return (ops.xp.clip(logits, min=-_MOST_LOG_ODDS, max=_MOST_LOG_ODDS),)

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        return (centre,)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        return (2 * y - 1,), ops.xp.zeros_like(row.centre)

    @staticmethod
    def density(ops: Backend, sign: Array, /, deviation: Array, centre: Array) -> Array:
        xp, logits = ops.xp, centre + deviation
        return xp.clip(sign * logits, max=0.0) - xp.log1p(xp.exp(-xp.abs(logits)))

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return ops.xp.abs(row.centre) + row.summands


class Categorical(Family):
    """K labels. A row's location holds the logits of all of them, label after label: (R, K·T)."""

    support = LABELS
    forms = ("logits", "probs")
    centre_range = (0.0, 0.0)
    fuses = False

    def link(self, ops: Backend, given: dict[str, Array]) -> Arrays:
        """The parameters are (R, K, T) here."""
        xp = ops.xp
        logits = safe_log(ops, given["probs"]) if "probs" in given else given["logits"]
        logits = xp.clip(logits, min=-1 / TINY)
        return (logits - xp.max(logits, axis=1, keepdims=True),)

    def row_terms(self, ops: Backend, centre: Array) -> Arrays:
        return (centre - ops.xp.max(centre, axis=1, keepdims=True),)

    def outcomes(self, ops: Backend, y: Array, row: RowSummary) -> tuple[Arrays, Array]:
        return (y,), ops.xp.zeros_like(row.centre)

    def arranged(self, ops: Backend, outcomes: Arrays, terms: Arrays) -> Arrays:
        """The (R, G, T) log probabilities of the candidates' labels."""
        deviations, centres = terms
        logits = ops.xp.reshape(
            in_full(ops, deviations), (outcomes[0].shape[0], centres.shape[1], -1)
        )
        return (ops.log_softmax_at(logits, centres, outcomes[0]),)

    density = staticmethod(Tabulated.density)

    def cancellation(self, ops: Backend, y: Array, row: RowSummary, depth: Array) -> Array:
        return 4 * row.summands
