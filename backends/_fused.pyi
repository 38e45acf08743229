from cbengine._arrays import Host

def weigh(weights: Host, sums: Host, floor: float, /, *normal: Host) -> None:
    """Turn the (B, T) logs in `weights` into weights, and fill (B, 3) `sums` with peak, Σw, Σw².

    Given a `normal`'s y, loc, factor and constant, the logs are computed first. Every array is
    C-contiguous float32, and each term is (B, T) or (1, T).
    """
