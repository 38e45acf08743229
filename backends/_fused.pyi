"""Arrays are C-contiguous, and float32 or int64 unless stated. The first are written to."""

from typing import Any

from cbengine.extend import Host

SCRATCH_ROWS: int
MOST_WAITING: int
LANES: int

def has_density(key: str, /) -> bool:
    """Whether a loop was built for the spelling with this key."""

def weigh(
    sums: Host,
    products: Host | None,
    weights: Host,
    scratch: Host,
    first: int,
    stop: int,
    density: str,
    statistic: str | None,
    keeps_weights: bool,
    floor: float,
    outcomes: Host,
    statistic_outcomes: Host | None,
    terms: tuple[Any, ...],
    base_log_weights: Host | None,
    columns: Host | None,
    column_index: Host | None,
    wanted: Host | None,
    /,
) -> None:
    """`Backend.weigh` for the rows first:stop, from (V, R, G) outcomes to (7, R, G) sums.

    `weights` has a row for each candidate if they are kept, and else is room to work in,
    as is the (SCRATCH_ROWS, T) `scratch`. T is at least LANES. The first term may be factors.
    """

def multiply(out: Host, factors: tuple[Host, ...], /) -> None:
    """`Backend.multiply`."""

def extremes(ends: Host, values: Host, /) -> None:
    """`Backend.extremes`."""

def standardise(out: Host, values: Host, centre: Host, factor: Host, /) -> None:
    """(values − centre) · factor: values of either float and any strides, and (R,) float64."""

def log_softmax_at(out: Host, deviations: Host, centres: Host, labels: Host, /) -> None:
    """`Backend.log_softmax_at`, for labels in int64. T is at least LANES."""

def exponentiate_wide(logs: Host, sums: Host, floor: float, /) -> None:
    """`Backend.exponentiate` in float64 and in place. `sums` is (B, 3)."""

def log_incomplete_beta_wide(out: Host, arguments: Host, rule: Host, /) -> None:
    """`Backend.log_incomplete_beta` in float64, of (8, N) arguments, by a (2, nodes) rule."""
