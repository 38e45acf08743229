"""Where an outcome can lie, in the terms that `cbengine.custom` takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import cbengine as cb
from cbengine import InputError

VARIES = math.nan
"""Stands for a bound or an atom that differs between rows or draws."""


@dataclass(frozen=True)
class OutcomeRange:
    """A range that holds every outcome, for any row and draw.

    Attributes:
        low, high: The ends of the range.
        discrete: Whether only its integers occur.
        atoms: The points of a continuous range that have a probability of their own.
        labelled: Whether the integers are few, and stand for classes.
    """

    low: float = -math.inf
    high: float = math.inf
    discrete: bool = False
    atoms: tuple[float, ...] = ()
    labelled: bool = False

    @classmethod
    def labels(cls, count: int) -> "OutcomeRange":
        """The classes 0, ..., count − 1."""
        return cls(0, count - 1, discrete=True, labelled=True)

    def truncated(self, low: float, high: float) -> "OutcomeRange":
        """The part between two bounds. One that varies is left to the density to enforce."""
        return replace(
            self,
            low=low if low > self.low else self.low,
            high=high if high < self.high else self.high,
        )

    def censored(self, low: float, high: float) -> "OutcomeRange":
        """The outcomes after those beyond a limit are moved to it."""
        atoms = [low] * (not low <= self.low) + [high] * (not high >= self.high)
        return replace(self.truncated(low, high), atoms=(*self.atoms, *atoms))

    def __or__(self, other: "OutcomeRange") -> "OutcomeRange":
        return OutcomeRange(
            min(self.low, other.low),
            max(self.high, other.high),
            self.discrete and other.discrete,
            self.atoms + other.atoms,
            self.labelled and other.labelled,
        )

    def arguments(self, site: str) -> dict[str, Any]:
        """The `support`, `bounds` and `censored` of a custom likelihood."""
        if self.discrete:
            return self._of_integers(site)
        if any(atom not in (self.low, self.high) for atom in self.atoms):
            raise InputError(
                f"{site!r} is censored at a limit that differs between rows, or has a point mass "
                "inside its range, and the search for a set would miss that point. Only limits of "
                "right censoring may differ by row. Use one limit for all rows, or pass "
                "support='real' for p-values and the continuous part alone."
            )
        natural = {(0, math.inf): "positive", (0, 1): "unit", (-math.inf, math.inf): "real"}
        if not self.atoms and (self.low, self.high) in natural:
            return {"support": natural[self.low, self.high]}
        if not self.atoms:
            return {"bounds": (self.low, self.high)}
        # Every finite bound would count as an atom, so the density is left to enforce the other.
        low = self.low if self.low in self.atoms else -math.inf
        return {
            "bounds": (low, self.high if self.high in self.atoms else math.inf),
            "censored": True,
        }

    def _of_integers(self, site: str) -> dict[str, Any]:
        if self.labelled or (self.low < 0 and self.high - self.low < 1000):
            return {"support": list(range(int(self.low), int(self.high) + 1))}
        if self.low < 0:
            raise unknown_support(site)
        return {"support": "count"}


@dataclass(frozen=True, eq=False)
class OutcomeOptions:
    """What the user said about the outcomes.

    Attributes:
        support, bounds, censored, resolution: Arguments of `cbengine.custom`.
        survival: True to ask for a bound on a right-censored time, or the rows' flags, or the name
            of a column that holds them. With None, the model decides.
        tails: Whether the score needs a distribution function.
    """

    support: Any = None
    bounds: tuple[float, float] | None = None
    censored: bool = False
    resolution: int | None = None
    survival: Any = None
    tails: bool = False

    @classmethod
    def of(
        cls, support: Any, bounds: Any, censored: Any, resolution: int | None, score: Any
    ) -> "OutcomeOptions":
        """From an adapter's arguments. With a support or bounds, censored=True marks atoms."""
        tails = isinstance(score, str) and score == "tails"
        if isinstance(censored, str) or np.ndim(censored):
            return cls(support, bounds, False, resolution, censored, True)
        if censored and support is None and bounds is None:
            return cls(None, None, False, resolution, True, True)
        return cls(support, bounds, bool(censored), resolution, None, tails)

    @property
    def replaces_model(self) -> bool:
        """Whether the user's word replaces the model's, and with it any family's."""
        return self.support is not None or self.bounds is not None

    @property
    def column(self) -> str:
        """The name of the column of flags, which is empty if there is none."""
        return self.survival if isinstance(self.survival, str) else ""

    def for_survival(self, limits_differ: bool) -> bool:
        """Whether a right-censored model is to give bounds on its true times."""
        return self.survival is not None or (limits_differ and not self.replaces_model)

    def arguments(self, from_model: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The options of the custom likelihood."""
        if not self.replaces_model:
            return {**from_model(), "resolution": self.resolution}
        return {
            "support": "real" if self.support is None else self.support,
            "bounds": self.bounds,
            "censored": self.censored,
            "resolution": self.resolution,
        }


def unknown_support(site: str) -> InputError:
    """The error for a distribution that does not say where its outcomes lie."""
    return InputError(
        f"The support of {site!r} cannot be read from the model. Pass support='real', "
        "'positive', 'unit', 'count' or a list of the possible outcomes, or bounds=(low, high)."
    )


def with_ceiling(likelihood: Any, ceiling: Callable[..., Any] | None) -> cb.Likelihood:
    """A custom likelihood whose counts end at `ceiling(draws, X)` in each row, if they do end."""
    is_count = likelihood.discrete and likelihood.classes is None
    result: cb.Likelihood = (
        replace(likelihood, _ceiling=ceiling) if ceiling and is_count else likelihood
    )
    return result
