"""Sets for a Dask array or frame of new rows, as a lazy Dask frame."""

import itertools
from collections.abc import Mapping
from typing import Any

import dask
import dask.array
import dask.dataframe
import numpy as np
import pandas

from ..._base.arrays import Host, runtime_of, to_numpy
from ..._base.errors import InputError, UnboundedWarning, listing, warn
from ..._engine.rule import NUDGE
from .. import requests
from ..levels import sides
from ..prediction import predict_sets
from ..state import PredictorState
from .client import ClusterState
from .tasks import Parcel


def predict(state: PredictorState, X: Any, by_row: dict[str, Any], options: dict[str, Any]) -> Any:
    """`by_row` has the arguments that give a value for each row, and `options` the others."""
    by_row = {name: values for name, values in by_row.items() if values is not None}
    if runtime_of(X) == "dask" and hasattr(X, "columns"):
        empty, starts, divisions = X._meta, None, X.divisions
        parts = X.to_delayed()
    else:
        empty, starts, parts = _chunks(X)
        distinct = len(set(starts)) == len(starts)
        divisions = (*starts[:-1], starts[-1] - 1) if distinct else None
    # A call on no rows finds bad options and missing columns now, and gives the columns' types.
    meta = _frame(state, empty, {name: np.empty(0) for name in by_row}, options)
    _check_levels(state, by_row, options["alpha"])

    if starts is None and any(not _is_series(values) for values in by_row.values()):
        lengths = np.cumsum([0, *X.map_partitions(len).compute()]).tolist()
    else:
        lengths = starts
    cut = {name: _cut(values, name, len(parts), lengths) for name, values in by_row.items()}
    if isinstance(state, ClusterState):
        engine = state.futures()
    else:
        local = Parcel.of(state), state.summary
        engine = [dask.delayed(each, traverse=False) for each in local]
    shared = dask.delayed(options, traverse=False)
    frames = [
        dask.delayed(_partition)(
            *engine, part, {name: cut[name][i] for name in cut}, shared, starts and starts[i]
        )
        for i, part in enumerate(parts)
    ]
    # Dask would turn the tuples of labels into strings.
    with dask.config.set({"dataframe.convert-string": False}):
        known = divisions is not None and divisions[0] is not None
        return dask.dataframe.from_delayed(
            frames, meta, divisions if known else None, verify_meta=False
        )


def _partition(
    parcel: Parcel,
    summary: Host,
    X: Any,
    by_row: dict[str, Any],
    options: dict[str, Any],
    start: int | None,
) -> Any:
    frame = _frame(parcel.open(summary), X, by_row, options)
    return frame if start is None else frame.set_axis(pandas.RangeIndex(start, start + len(frame)))


def _frame(state: PredictorState, X: Any, by_row: dict[str, Any], options: dict[str, Any]) -> Any:
    given = {"groups": None, "weights": None, **options, **by_row}
    request = requests.request(state, X, given["groups"], given["weights"], given["smooth"])
    (sets,) = predict_sets(
        state, request, [given["alpha"]], given["grid"], given["fill_empty"], 0, None, warn=False
    )
    return sets.to_frame()


def _check_levels(state: PredictorState, by_row: Mapping[str, Any], alpha: Any) -> None:
    """What can be said before any row is read."""
    least = state.min_alpha()
    if isinstance(least, dict) and "groups" not in by_row:
        raise InputError("This predictor has groups. Give each new row's group, as groups=.")
    if "weights" in by_row:
        return
    least = least if isinstance(least, dict) else {None: least}
    alpha = alpha.to_dict() if hasattr(alpha, "to_dict") else alpha
    levels = alpha if isinstance(alpha, Mapping) else dict.fromkeys(least, alpha)
    # The least α of tail scores is for two equal sides, which each have half of it.
    share = 0.5 if state.arguments.score == "tails" and state.censored is None else 1.0

    def is_short(key: Any) -> bool:
        pair = sides(state, levels[key], "alpha")
        own = pair if state.arguments.score == "tails" else [sum(pair)]
        return any(0 < each < share * least[key] - NUDGE for each in own)

    short = [key for key in least if key in levels and is_short(key)]
    if short:
        where = "" if short == [None] else f" in the groups {listing(short)}"
        warn(
            f"There are too few training rows for α{where}, so sets may be the whole support. "
            "Raise α to .min_alpha, or add rows.",
            UnboundedWarning,
        )


def _chunks(X: Any) -> tuple[Any, list[int], list[Any]]:
    """For a Dask array or a mapping of them: no rows of it, its chunks' bounds, and its chunks."""
    arrays = dict(X) if isinstance(X, Mapping) else {None: X}
    if not arrays or not all(
        isinstance(each, dask.array.Array) and each.ndim for each in arrays.values()
    ):
        raise InputError(
            f"X_new is a {type(X).__name__}. Give a Dask frame, a Dask array or a mapping of Dask "
            "arrays. For rows in memory, use predict."
        )
    if any(np.isnan(each.shape).any() for each in arrays.values()):
        raise InputError("X_new has chunks of unknown size. Call compute_chunk_sizes() first.")
    starts = [0, *itertools.accumulate(next(iter(arrays.values())).chunks[0])]
    cut = {key: _cut(each, f"X_new[{key!r}]", 0, starts) for key, each in arrays.items()}
    empty = {key: np.empty((0, *each.shape[1:]), each.dtype) for key, each in arrays.items()}
    if not isinstance(X, Mapping):
        return empty[None], starts, cut[None]
    return (
        empty,
        starts,
        [dict(zip(cut, each, strict=True)) for each in zip(*cut.values(), strict=True)],
    )


def _is_series(values: Any) -> bool:
    return isinstance(values, dask.dataframe.Series)


def _cut(values: Any, name: str, count: int, starts: list[int] | None) -> list[Any]:
    """Values for each row, in parts that go with those of X_new."""
    if starts is None:
        if values.npartitions != count:
            raise InputError(
                f"{name} has {values.npartitions} partitions, but X_new has {count}. "
                "Give a column of the same Dask frame."
            )
        return list(values.to_delayed())
    values = values.to_dask_array(lengths=True) if _is_series(values) else values
    lazy = isinstance(values, dask.array.Array)
    values = values if lazy or isinstance(values, list) else to_numpy(values)
    shape = (len(values),) if isinstance(values, list) else values.shape
    if shape[:1] != (starts[-1],):
        raise InputError(f"{name} has shape {shape}. Give one for each of {starts[-1]} rows.")
    if not lazy:
        return [dask.delayed(values[a:b], traverse=False) for a, b in itertools.pairwise(starts)]
    chunks = (tuple(np.diff(starts).tolist()), *shape[1:])
    return list(values.rechunk(chunks).to_delayed().ravel())
