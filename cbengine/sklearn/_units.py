"""Standardising the rows for the priors, and turning the draws back into the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Host, is_constant, to_numpy
from .._inputs.trace import Trace


@dataclass(frozen=True)
class Units:
    """The change between the user's units and the standard ones that the priors are stated in.

    `offset` is the position of the column that has no coefficient, which is centred but not scaled.
    """

    x_mean: Host
    x_scale: Host
    y_mean: float | None
    y_scale: float
    offset: int | None = None

    @classmethod
    def of(cls, X: Host, y: Host | None, standardize: bool, offset: int | None) -> "Units":
        """The units in which X's columns are standardised, and y too if it is given."""
        if not standardize:
            return cls(np.zeros(X.shape[1]), np.ones(X.shape[1]), None, 1.0, offset)
        x_scale = _standard_deviation(X)
        if offset is not None:
            x_scale[offset] = 1.0
        if y is None:
            return cls(X.mean(axis=0), x_scale, None, 1.0, offset)
        return cls(X.mean(axis=0), x_scale, float(y.mean()), float(_standard_deviation(y)), offset)

    def rows(self, X: Any, y: Any) -> tuple[Host, Any]:
        """The user's rows in standard units."""
        outcomes = y if self.y_mean is None else (y - self.y_mean) / self.y_scale
        return (to_numpy(X) - self.x_mean) / self.x_scale, outcomes

    def draws(self, trace: Trace) -> Trace:
        """Draws that give the user's rows the likelihood that `trace` gives the standard ones."""
        names = [
            name for name in ("coef", "intercept", "scale", "df", "concentration") if name in trace
        ]
        draws = {name: to_numpy(trace[name]).astype(np.float64) for name in names}
        x_mean, mean_offset = without_offset(self.x_mean, self.offset)
        x_scale, _ = without_offset(self.x_scale, self.offset)
        slopes = np.moveaxis(draws["coef"], 1, -1) * (self.y_scale / x_scale)
        draws["coef"] = np.moveaxis(slopes, -1, 1)
        level = self.y_scale * draws["intercept"] + (self.y_mean or 0.0)
        draws["intercept"] = level - slopes @ x_mean - mean_offset
        if "scale" in draws:
            draws["scale"] *= self.y_scale
        return trace._with_values(draws, {k: v for k, v in trace.coords.items() if k in draws})

    def refit(self, standard: Any, X: Any, y: Any, groups: Any, seed: int) -> Trace:
        """The refit `standard`, in the user's units."""
        return self.draws(standard(*self.rows(X, y), groups, seed))


def without_offset(X: Host, offset: int | None) -> tuple[Host, Any]:
    """The columns that have a coefficient, and the offset's column or 0."""
    return (X, 0.0) if offset is None else (np.delete(X, offset, axis=-1), X[..., offset])


def _standard_deviation(values: Host) -> Host:
    # A constant column's deviation is rounding error, which must not be blown up to 1.
    return np.where(is_constant(values), 1.0, values.std(axis=0))
