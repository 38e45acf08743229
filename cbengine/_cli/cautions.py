"""One summary of the sets that need care, by row of the file, however many batches there were."""

import contextlib
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

import cbengine as cb

from .._base.arrays import Host
from .._base.errors import EmptySetWarning, UnboundedWarning, UnreliableWarning, listing
from .._tables._categories import MISSING
from . import messages
from .encoding import EncodedRows, positions
from .options import Options
from .trained import TablePredictor

_NAMED = 5
_ROWS_PER_CATEGORY = 5


@dataclass
class _RowTally:
    """A count of rows, with the numbers of the first few."""

    count: int = 0
    first: list[int] = field(default_factory=list)

    def add(self, rows: Host) -> None:
        self.count += len(rows)
        self.first += rows[: _NAMED - len(self.first)].tolist()

    def __str__(self) -> str:
        more = ", ..." if self.count > len(self.first) else ""
        return f"row{'s' * (self.count > 1)} {', '.join(map(str, self.first))}{more}"


class Cautions:
    """Counts the rows whose sets are unreliable, say nothing, or rest on something unseen."""

    def __init__(self, model: TablePredictor, options: Options) -> None:
        self.rows = 0
        self._model = model
        self._tallies: dict[str, _RowTally] = defaultdict(_RowTally)
        self._option, self._rows_needed = _strictest_level(model, options)
        state = model.predictor._state
        self._small_groups: Host | None = None
        if state.groups is not None:
            self._small_groups = np.array(state.groups)[state.units < self._rows_needed]
        self._doubtful_quantiles = self._any_unseen = False
        self._rare_columns: set[str] = set()
        self._never_negative = model.encoding.labels is None and model.training_range[0] >= 0

    def add(self, sets: cb.Sets, encoded: EncodedRows, frame: Any) -> None:
        """Count a batch, a pandas frame. `sets` are those of its rows that are in no new group."""
        rows = frame.index.to_numpy()
        self.rows += len(rows)
        known = ~encoded.new_group
        if self._small_groups is None or encoded.groups is None:
            few = np.full(len(rows), self._model.calibration_units < self._rows_needed)
        else:
            few = np.isin(encoded.groups, self._small_groups) & known
        self._any_unseen |= bool(encoded.unseen.any())
        self._tallies["rare"].add(rows[known][self._has_rare_category(frame[known])])
        self._tallies["gap"].add(rows[encoded.unseen_gap])
        self._tallies["new group"].add(rows[~known])
        self._tallies["few"].add(rows[few])
        self._tallies["empty"].add(rows[known][sets.empty])
        self._tallies["unreliable"].add(rows[known][~sets.reliable])
        if self._never_negative:
            self._tallies["negative"].add(rows[known][np.isfinite(sets.lower) & (sets.lower < 0)])

    def _has_rare_category(self, frame: Any) -> Host:
        """(m,) whether a feature has a category with few training rows, or none."""
        encoding, rare = self._model.encoding, np.zeros(len(frame), bool)
        training_rows = len(self._model.predictor._arguments.y)
        # A small group is calibrated by itself, and has a warning of its own.
        for name in encoding.feature_columns.intersection(encoding.categories) - {encoding.group}:
            shares = encoding.categories[name]
            counts = np.rint(np.array(list(shares.values())) * training_rows)
            codes = positions(frame[name], shares)
            common = np.isin(codes, [MISSING, *np.flatnonzero(counts >= _ROWS_PER_CATEGORY)])
            if not common.all():
                self._rare_columns.add(name)
                rare |= ~common
        return rare

    def quantiles(self, encoded: EncodedRows, rows: Host, shares: Sequence[float]) -> Host:
        """(m, Q) the quantiles of a batch, of which any that need care are noted."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UnreliableWarning)
            table = self._model.quantiles(encoded, shares)
        self._doubtful_quantiles |= any(each.category is UnreliableWarning for each in caught)
        self._tallies["quantile"].add(rows[np.isinf(table).any(axis=1)])
        return table

    def say(self, source: str) -> None:
        """Give one message for each kind that occurred."""
        unit = (
            "training rows" if self._model.encoding.roles.clusters is None else "held-out clusters"
        )
        needs = f"{self._option} needs at least {self._rows_needed:,} {unit}"
        vague = "a set that rules nothing out"
        if self._model.predictor.score == "tails":
            vague += " on one side or both"
        if self._small_groups is None:
            few = f"{needs}, and there are {self._model.calibration_units:,}"
        else:
            few = f"{needs} in each group, and there are fewer in {listing(self._small_groups, 4)}"
        texts = {
            "rare": f"a category of {listing(sorted(self._rare_columns), 3)} that the fit saw in "
            f"under {_ROWS_PER_CATEGORY} rows{', or in none' * self._any_unseen}. Such sets may "
            "cover far too little. Add training rows of those categories."
            + " An unseen one counts as the average, and its set is not reliable."
            * self._any_unseen,
            "gap": "a missing cell in a column where no training row has one. It counts as a "
            "typical value, so the set may be far too small, and is not marked reliable.",
            "new group": "a group that no training row has, so nothing can be ruled out.",
            "few": f"{vague}: {few}. Add {unit.split()[-1]}, or raise {self._option.split()[0]}.",
            "quantile": f"an infinite quantile: there are too few {unit} for a share so near "
            "to 0 or 1, or the row is extreme. Give --quantiles that are nearer to 0.5.",
            "empty": "an empty set: every outcome would be unusual there."
            + _about_empty_sets(self._model),
            "unreliable": "an unreliable set, which rests on too few effective draws. Look for "
            "extreme values or rare categories there, or fit with more draws or fewer features.",
            "negative": f"a negative lower end, although {self._model.encoding.target!r} is never "
            "negative in the training rows. If it cannot be, pass --lower-bound 0.",
        }
        for kind, tally in self._tallies.items():
            if tally.count:
                messages.say(
                    "note" if kind == "negative" else "warning",
                    f"{tally.count:,} of {messages.count(self.rows, 'row')} of {source} ({tally}) "
                    f"{'has' if tally.count == 1 else 'have'} {texts[kind]}",
                )
        if self._doubtful_quantiles:
            messages.say(
                "warning",
                "Some quantiles rest on too few effective draws. Fit with more draws, or give "
                "--quantiles that are nearer to 0.5.",
            )
        if self._model.predictor.censored:
            messages.say(
                "note",
                "Each result is a lower bound on the true time. It is conservative under heavy "
                "censoring, and no upper bound exists.",
            )


def _about_empty_sets(model: TablePredictor) -> str:
    """The sentences that give the cause and the remedy."""
    if model.encoding.labels is not None:
        return " Pass --fill-empty to give it the best label."
    text = ""
    if model.predictor.score == "density":
        text += " The default score gives up on the noisiest rows. Pass --score tails."
    if np.isfinite(model.bounds).any():
        text += " A set that lies wholly outside the bounds is empty too."
    return text


def _strictest_level(model: TablePredictor, options: Options) -> tuple[str, int]:
    """The option that asks the most, as typed, and the rows that it needs."""
    name, share, ends = "--alpha", options.alpha, 1
    if not isinstance(model.alpha, tuple):
        ends = 2 if model.predictor.score == "tails" else 1
    elif options.tail_levels is not None:
        named = zip(model.alpha, ("--alpha-below", "--alpha-above"), strict=True)
        share, name = min(pair for pair in named if pair[0])
    # A share is the decimal that was typed. An end can rule something out once α(n + 1) ≥ 1.
    return f"{name} {share:g}", math.ceil(ends / Fraction(str(share))) - 1


@contextlib.contextmanager
def in_place_of_warnings() -> Iterator[None]:
    """Silence the engine's own warnings, which come once a batch and in Python's terms."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnreliableWarning)
        warnings.simplefilter("ignore", UnboundedWarning)
        warnings.simplefilter("ignore", EmptySetWarning)
        yield
