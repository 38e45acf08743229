"""Prediction sets: the result of `predict` and of `credible`."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.arrays import Host, frozen
from .._base.errors import InputError
from .._engine.found import Found
from .._inputs.coords import check_indexes
from .._likelihood.support import Support
from .display import Tabular, figures


class Sets(Tabular):
    """One set for each of m new rows. Every array is NumPy's, and read-only.

    They come from `Predictor.predict` and `Predictor.credible`.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> X, y = np.empty((99, 0)), np.linspace(-2, 2, 99)
        >>> predictor = cb.fit(cb.models.Linear(), X, y, draws=250)
        >>> sets = predictor.predict(X[:1], alpha=0.1)
        >>> sets.lower.round().tolist(), sets.upper.round().tolist(), sets.reliable.tolist()
        ([-2.0], [2.0], [True])
    """

    def __init__(
        self,
        found: Found,
        support: Support,
        alpha: Host,
        grid: Host | None,
        reliable: Host,
        index: Any,
        score: str | None = None,
        below: Host | None = None,
    ) -> None:
        """`score` is None for Bayesian sets. `below` is the part of α that lies below each set."""
        self._score, self._below = score, frozen(alpha / 2 if below is None else below)
        self._found = Found(*(frozen(field) for field in found))
        self._support, self._grid, self._index = support, grid, index
        self._alpha, self._reliable = frozen(alpha), frozen(reliable)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sets, (
            self._found,
            self._support,
            self._alpha,
            self._grid,
            self._reliable,
            self._index,
            self._score,
            self._below,
        )

    def __len__(self) -> int:
        return len(self._alpha)

    @property
    def kind(self) -> str:
        """What the sets are over: "real", "count", "label" or "grid"."""
        return self._support.kind if self._grid is None else "grid"

    @property
    def alpha(self) -> Host:
        """(m,) the level of each set."""
        return self._alpha

    @property
    def reliable(self) -> Host:
        """(m,) false where the importance weights cannot be trusted, or a grid is too short."""
        return self._reliable

    @property
    def ess(self) -> Host:
        """(m,) the least effective sample size at the set's ends; NaN if it rests on no weights."""
        return self._found.ess

    @property
    def empty(self) -> Host:
        """(m,) whether the set is empty."""
        return frozen(self._found.counts == 0)

    @property
    def whole(self) -> Host:
        """(m,) whether the set is the whole support."""
        return self._found.whole

    @property
    def mask(self) -> Host | None:
        """(m, G) which candidates are in each set, for labels or a given grid; else None."""
        return self._found.mask if self.kind in ("label", "grid") else None

    @property
    def candidates(self) -> Host | None:
        """(G,) the labels or the given grid; else None."""
        if self._support.classes is not None:
            return frozen(self._support.decode(np.arange(len(self._support.classes))))
        return None if self._grid is None else frozen(self._grid.view())

    @property
    def labels(self) -> list[tuple[Any, ...]]:
        """The labels in each set."""
        classes = self._support.classes
        if classes is None:
            raise InputError("These sets are over numbers, not labels. Use .intervals.")
        return [tuple(classes[k] for k in np.flatnonzero(row)) for row in self._found.mask]

    @property
    def intervals(self) -> Sequence[Host]:
        """For each row, the (k, 2) ends of its pieces, which belong to the set.

        A label that is a number is a piece of its own; other labels count by their position.
        """
        return self._intervals

    @property
    def lower(self) -> Host:
        """(m,) the least outcome in the set: −inf if there is none, NaN if it is empty."""
        return self._hull[0]

    @property
    def upper(self) -> Host:
        """(m,) the greatest outcome in the set: inf if there is none, NaN if it is empty."""
        return self._hull[1]

    @property
    def size(self) -> Host:
        """(m,) the total length, or the number of outcomes if they are discrete.

        On a grid of reals, each point counts for the grid's spacing there.
        """
        return self._size

    def contains(self, y: Any) -> Host:
        """(m,) whether each row's set holds its y. On a grid of reals, by the nearest point.

        Args:
            y: (m,) an outcome for each set.

        Returns:
            (m,) booleans. Their mean is the coverage on these rows.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> X, y = np.empty((99, 0)), np.linspace(-2, 2, 99)
            >>> predictor = cb.fit(cb.models.Linear(), X, y, draws=250)
            >>> predictor.predict(X[:2]).contains([0.0, 5.0]).tolist()
            [True, False]
        """
        support, rows = self._support, np.arange(len(self))
        check_indexes({"X_new": self._index, "y": y})
        y = support.encode(y, "y", len(self), anywhere=True)
        if support.kind == "label":
            return np.asarray(self._found.mask[rows, y.astype(np.int64)])
        row, pieces = self._pieces
        held = np.zeros(len(self), bool)
        held[row[(y[row] >= pieces[:, 0]) & (y[row] <= pieces[:, 1])]] = True
        if self._grid is not None and support.kind == "real":
            grid = self._grid
            outer = np.concatenate([[2 * grid[0] - grid[1]], grid, [2 * grid[-1] - grid[-2]]])
            nearest = np.searchsorted((outer[1:] + outer[:-1]) / 2, y)
            held |= np.pad(self._found.mask, [(0, 0), (1, 1)])[rows, nearest]
        return np.asarray(held & support.holds(y))

    def to_frame(self) -> Any:
        """A pandas frame, with the index of the new rows if they had one.

        Returns:
            A row for each set. For labels, the column labels replaces lower, upper and pieces.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> X, y = np.empty((99, 0)), np.linspace(-2, 2, 99)
            >>> predictor = cb.fit(cb.models.Linear(), X, y, draws=250)
            >>> list(predictor.predict(X[:2]).to_frame())
            ['lower', 'upper', 'pieces', 'size', 'reliable']
        """
        if self.kind == "label":
            columns: dict[str, Any] = {"labels": np.fromiter(self.labels, object, len(self))}
        else:
            columns = {"lower": self.lower, "upper": self.upper, "pieces": self._found.counts}
        return self._frame({**columns, "size": self.size, "reliable": self.reliable})

    @functools.cached_property
    def _pieces(self) -> tuple[Host, Host]:
        """Each piece's row, and its ends."""
        candidates = self.candidates
        if self.kind == "label" and candidates is not None and candidates.dtype.kind in "biuf":
            order = np.argsort(candidates)
            row, at = np.nonzero(self._found.mask[:, order])
            return row, frozen(np.repeat(candidates[order][at, None].astype(float), 2, axis=1))
        return np.repeat(np.arange(len(self)), self._found.counts), self._found.pieces

    @functools.cached_property
    def _intervals(self) -> tuple[Host, ...]:
        row, pieces = self._pieces
        starts = np.searchsorted(row, np.arange(len(self) + 1))
        return tuple(pieces[starts[i] : starts[i + 1]] for i in range(len(self)))

    @functools.cached_property
    def _hull(self) -> tuple[Host, Host]:
        (row, pieces), (lower, upper) = self._pieces, np.full((2, len(self)), np.nan)
        np.fmin.at(lower, row, pieces[:, 0])
        np.fmax.at(upper, row, pieces[:, 1])
        return frozen(lower), frozen(upper)

    @functools.cached_property
    def _size(self) -> Host:
        if self.kind == "label":
            return frozen(self._found.mask.sum(axis=1).astype(float))
        row, pieces = self._pieces
        lengths = pieces[:, 1] - pieces[:, 0] + (self._support.kind == "count")
        size = np.bincount(row, lengths, len(self)).astype(float)
        if self._grid is not None and self._support.kind == "real":
            size = np.where(self.whole, size, self._found.mask @ np.gradient(self._grid))
        return frozen(size)

    def _title(self) -> str:
        levels = np.unique(self._alpha)
        level = f" at α = {levels[0]:g}" if len(levels) == 1 else ""
        if len(levels) == 1 and len(below := np.unique(self._below)) == 1:
            sides = f" at α = ({below[0]:g} below, {levels[0] - below[0]:g} above)"
            level = level if 2 * below[0] == levels[0] else sides
        doubtful = np.count_nonzero(~self._reliable)
        return f"Sets for {len(self)} rows{level}" + f", {doubtful} unreliable" * bool(doubtful)

    def _line(self, row: int) -> dict[str, str]:
        if self._support.classes is not None:
            held = [self._support.classes[k] for k in np.flatnonzero(self._found.mask[row])]
            shown = "{" + ", ".join(map(repr, held[:8])) + ", …" * (len(held) > 8) + "}"
        else:
            start = int(self._found.counts[:row].sum())
            pieces = self._found.pieces[start : start + self._found.counts[row]]
            # Enough digits to tell the ends apart, however far from 0 they are.
            finite = np.abs(pieces[np.isfinite(pieces)]).max(initial=0)
            digits = 4 + int(np.log10(max(1, finite / self.size[row]))) if self.size[row] else 4
            digits = 16 if self._support.kind == "count" else digits
            shown = " ∪ ".join(f"[{figures(piece, digits)}]" for piece in pieces[:4]) or "{}"
            shown += " ∪ …" * (len(pieces) > 4)
        return {"set": shown, "size": figures(self.size[row]), "reliable": str(self._reliable[row])}
