"""Calibrated quantiles: each is the end of a one-sided set."""

from typing import Any

import numpy as np

from .._base.arrays import Host, to_numpy
from .._base.errors import InputError
from .._base.progress import Progress
from .prediction import predict_sets
from .state import PredictorState, Request


def quantiles(state: PredictorState, request: Request, given: Any, progress: Progress) -> Host:
    """(m, Q) in the order of the `given` levels."""
    if state.support.kind == "label":
        raise InputError("Labels have no order, and so no quantiles. Use predict or classify.")
    if state.arguments.score != "tails":
        raise InputError(
            "Quantiles need score='tails'. Give it to conformalize, fit or the adapter."
        )
    levels, position = np.unique(_levels(given), return_inverse=True)
    # Each errs toward its own tail. Under censoring only lower bounds exist.
    is_lower = (levels <= 0.5) | (state.censored is not None)
    alphas = [(q, 0) if low else (0, 1 - q) for q, low in zip(levels, is_lower, strict=True)]
    sets = predict_sets(state, request, alphas, None, False, 0, progress)
    ends = [each.lower if low else each.upper for each, low in zip(sets, is_lower, strict=True)]
    # The sets are nested, but their ends are rounded. Any two that cross move apart, outward.
    table, count = np.stack(ends, axis=1), int(is_lower.sum())
    table[:, :count] = np.fmin.accumulate(table[:, :count][:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.fmax.accumulate(table, axis=1)[:, position])


def _levels(given: Any) -> list[float]:
    values = np.atleast_1d(to_numpy(given))
    is_vector = values.ndim == 1 and len(values) > 0 and values.dtype.kind == "f"
    if not is_vector or not ((values > 0) & (values < 1)).all():
        raise InputError(
            f"levels is {given!s:.60}. Give a list of numbers strictly between 0 and 1, such as "
            "[0.1, 0.5, 0.9]."
        )
    # As the decimals that the user wrote, also if they came in float32.
    return [float(str(each)) for each in values]
