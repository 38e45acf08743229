"""Dividing clustered rows between the fit and the ranking, a whole cluster at a time."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from .._base.arrays import Host, take
from .._base.errors import InputError
from .._inputs.coords import NamedArray
from .._inputs.rows import as_rows
from .._predict.arguments import PredictorArguments
from ._labels import label_codes, sorted_labels

_BY_ROW = ("y", "groups", "weights", "censored", "clusters")


def divided(
    given: PredictorArguments, held_out: object, seed: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments that have a value for each row: for the rows to fit, and for those held out.

    The division depends on the clusters' labels and the seed alone, never on outcomes or sizes, so
    the clusters that are held out stay exchangeable with a new one.
    """
    if not isinstance(held_out, numbers.Real) or not 0 < float(held_out) < 1:
        raise InputError(
            f"held_out is {held_out!r}. Give the share of the clusters to hold out, such as 0.5."
        )
    labels = sorted_labels(given.clusters, "clusters")
    if len(labels) < 2:
        raise InputError(
            "All rows are in one cluster. Give at least one cluster to fit, and 1/alpha - 1 to "
            "hold out, which is 9 for alpha=0.1."
        )
    count = min(max(int(float(held_out) * len(labels) + 0.5), 1), len(labels) - 1)
    codes = label_codes(given.clusters, labels, "clusters")
    # A stream of its own, since a sampler may start one from the same seed.
    is_held_out = np.random.default_rng([seed, 1]).permutation(len(labels))[codes] < count
    return _at(given, np.flatnonzero(~is_held_out)), _at(given, np.flatnonzero(is_held_out))


def _at(given: PredictorArguments, index: Host) -> dict[str, Any]:
    rows = as_rows(given.X, "X")
    by_row = {name: getattr(given, name) for name in _BY_ROW}
    return {
        "X": _with_names(rows.take(index).native(), rows.layout),
        **{name: None if each is None else take(each, index) for name, each in by_row.items()},
    }


def _with_names(X: Any, layout: Any) -> Any:
    """Some rows of X, with the names along the other axes, by which new rows will be matched."""
    if isinstance(layout, dict):
        return {key: _with_names(X[key], part) for key, part in layout.items()}
    return dataclasses.replace(layout, values=X) if isinstance(layout, NamedArray) else X
