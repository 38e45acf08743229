from cbengine._arrays import Host

def weigh(
    weights: Host,
    sums: Host,
    draws: int,
    floor: float,
    y: Host = ...,
    index: Host = ...,
    factor: Host = ...,
    constant: Host = ...,
    table: Host = ...,
    picks: Host = ...,
    scales: Host = ...,
    add: bool = ...,
    /,
) -> None:
    """Turn the (B, T) logs in `weights` into weights, and fill (B, 3 or 4) `sums` as
    `kernels.weigh` does. Arrays are C-contiguous float32, and indices int64.

    Given y and the rest, the logs are first computed as those of `families.normal`, with

        loc[b] = Σ_j scales[b, j] · table[picks[b, j]]    (+ weights[b], if `add`)

    Empty `scales` stand for ones. `factor` and `constant` have one row, or are taken at `index`.
    """
