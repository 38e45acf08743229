"""Arrays are C-contiguous: float32, and int64 for indices. The first are written to."""

from cbengine._arrays import Host

def multiply(out: Host, /, *factors: Host) -> None:
    """(R, T) `kernels.multiply` of the fields of a `Factors`."""

def extremes(ends: Host, values: Host, /) -> None:
    """(R, 2) the least and the most of each row."""

def exponentiate(logs: Host, sums: Host, floor: Host, /) -> None:
    """Turn (B, T) logs into weights, and fill (B, 3) `sums` as `kernels.weigh` does."""

def exponentiate_wide(weights: Host, sums: Host, floor: Host, logs: Host, /) -> None:
    """The same in float64, where `weights` is `logs` itself, or float32."""

def normal(
    weights: Host,
    sums: Host,
    floor: Host,
    extra: Host,
    y: Host,
    index: Host,
    factor: Host,
    constant: Host,
    /,
    *loc: Host,
) -> None:
    """`kernels.weigh` for `families.normal`. `weights` is (B, T), or (0, T) to keep none.

    `extra` is (1,): 0 for none, or 1 to 3 for "least", "roots" and "lift".
    `loc` is the fields of a `Factors`, or a table and the (B,) rows to take from it.
    """

def inner(out: Host, left: Host, right: Host, /, *windows: Host) -> None:
    """`Backend.inner`, or `Backend.inner_within` if there are windows."""
