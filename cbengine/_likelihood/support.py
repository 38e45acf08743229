"""Where outcomes can lie, and the coordinate u in which a set is searched for."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Host, as_finite, as_floats, spell
from .._base.errors import InputError
from .._inputs.labels import as_labels, distinct_labels, encode_labels, label_array

# Past this, float64 no longer holds every integer.
LARGEST_COUNT = 2.0**53


@dataclass(frozen=True)
class Support:
    """The outcomes that a likelihood allows.

    Attributes:
        kind: "real", "count" or "label". The engine sees labels as their positions 0..K−1.
        low, high: The bounds.
        closed: Whether an outcome may equal a bound.
        censored: Whether the finite bounds are atoms, with a probability and not a density.
        scale: u is y ("linear"), log y ("log") or logit y ("logit").
        classes: The labels, or None while they are not known.
        visited: The bounds on which training outcomes lie. They may be atoms, though not declared.
    """

    kind: str = "real"
    low: float = -math.inf
    high: float = math.inf
    closed: bool = True
    censored: bool = False
    scale: str = "linear"
    classes: tuple[Any, ...] | None = None
    visited: tuple[float, ...] = ()

    @property
    def atoms(self) -> list[float]:
        return [end for end in (self.low, self.high) if self.censored and math.isfinite(end)]

    def to_u(self, y: Array, xp: Any = np) -> Array:
        if self.scale == "linear":
            return y
        return xp.log(y) if self.scale == "log" else xp.log(y) - xp.log1p(-y)

    def to_y(self, u: Array, xp: Any = np) -> Array:
        if self.scale == "linear":
            return u
        return xp.exp(u) if self.scale == "log" else 1 / (1 + xp.exp(-u))

    def log_stretch(self, u: Array, xp: Any = np) -> Array:
        """log dy/du."""
        if self.scale == "logit":
            return -xp.abs(u) - 2 * xp.log1p(xp.exp(-xp.abs(u)))
        return u if self.scale == "log" else xp.zeros_like(u)

    def holds(self, y: Host) -> Host:
        """Whether each y is a possible outcome."""
        if self.closed:
            inside = (y >= self.low) & (y <= self.high)
        else:
            inside = (y > self.low) & (y < self.high)
        return inside if self.kind == "real" else inside & (y == np.floor(y))

    def within(self, bounds: Any) -> "Support":
        """The outcomes that also lie within a user's (low, high)."""
        ends = as_floats(bounds, "bounds")
        if self.kind == "label":
            raise InputError("Labels have no bounds. Leave out bounds=.")
        if ends.shape != (2,) or not max(ends[0], self.low) < min(ends[1], self.high):
            raise InputError(f"bounds is {bounds!r}. Give (low, high), with low < high, in {self}.")
        low, high = max(float(ends[0]), self.low), min(float(ends[1]), self.high)
        if self.kind == "count":
            low, high = float(np.ceil(low)), float(np.floor(high))
        return self if (low, high) == (self.low, self.high) else Support(self.kind, low, high)

    def encode(self, values: Any, name: str, rows: int, *, anywhere: bool = False) -> Host:
        """(rows,) outcomes in float64. They must be in the support, unless `anywhere`."""
        if self.classes is not None:
            remedy = "Give the likelihood every label, in the model's order, with classes=[...]."
            labels = as_labels(values, name)
            y = encode_labels(labels, self.classes, name, "the classes", remedy).astype(float)
        else:
            y = np.array(as_finite(values, name))
            y = y[:, 0] if y.shape == (rows, 1) else y
        if y.shape != (rows,):
            raise InputError(
                f"{name} has shape {y.shape}. Give one outcome for each of {rows} rows."
            )
        outside = ~self.holds(y)
        if outside.any() and not anywhere:
            at = int(np.argmax(outside))
            raise InputError(
                f"{name}[{at}] is {spell(y[at])}, outside the likelihood's support, which is "
                f"{self}. Correct that row, or choose a likelihood that allows it."
            )
        return y

    def decode(self, y: Host) -> Host:
        """Outcomes as the user knows them."""
        if self.classes is not None:
            return label_array(self.classes)[y.astype(np.int64)]
        return y.astype(np.int64) if self.kind == "count" else y

    def __str__(self) -> str:
        left = "[" if self.closed and math.isfinite(self.low) else "("
        right = "]" if self.closed and math.isfinite(self.high) else ")"
        numbers = "the real numbers" if self.kind == "real" else "the whole numbers"
        return f"{numbers} in {left}{self.low:g}, {self.high:g}{right}"


def labelled(classes: Any, name: str = "classes") -> Support:
    known = distinct_labels(classes, name)
    return Support("label", 0, len(known) - 1, classes=known)


REAL = Support()
POSITIVE = Support(low=0, closed=False, scale="log")
NON_NEGATIVE = Support(low=0, scale="log")
UNIT = Support(low=0, high=1, closed=False, scale="logit")
COUNT = Support("count", low=0)
LABELS = Support("label", low=0)
