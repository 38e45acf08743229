"""The figures that Fong and Holmes print, as "mean (standard error)", by experiment and key."""

import math

_MAIN = [f"{how} {what}" for what in ("coverage", "size") for how in ("bayes", "cb")]
_BASELINES = [f"{how} {what}" for what in ("coverage", "size") for how in ("split", "full")]
_LABELS = [
    f"{how} {what}"
    for what in ("misclassification", "uninformative", "empty")
    for how in ("bayes", "cb")
]

# For "ridge-bad" the paper prints a conformal coverage of 0.809, but the authors' stored results
# average 0.794, which stands here.
_TABLES = (
    (
        _MAIN,
        """
        diabetes      0.806 (0.005)  0.808 (0.006)  1.84 (0.01)  1.87 (0.01)
        diabetes-bad  0.563 (0.006)  0.809 (0.006)  1.14 (0.00)  1.87 (0.01)
        ridge         0.805 (0.005)  0.809 (0.005)  1.85 (0.01)  1.86 (0.01)
        ridge-bad     0.779 (0.006)  0.794 (0.006)  2.56 (0.01)  2.60 (0.01)
        boston        0.860 (0.004)  0.800 (0.005)  1.35 (0.01)  1.12 (0.01)
        boston-bad    0.728 (0.005)  0.799 (0.005)  0.96 (0.00)  1.13 (0.01)
        breast        0.990 (0.001)  0.812 (0.005)  1.06 (0.00)  0.81 (0.00)
        parkinsons    0.955 (0.004)  0.815 (0.008)  1.31 (0.01)  0.93 (0.01)
        groups/1      0.808 (0.020)  0.794 (0.022)  2.80 (0.05)  3.19 (0.13)
        groups/2      0.800 (0.019)  0.812 (0.024)  2.76 (0.05)  3.21 (0.15)
        groups/3      0.824 (0.017)  0.824 (0.022)  2.75 (0.04)  3.07 (0.13)
        groups/4      0.786 (0.017)  0.798 (0.022)  2.75 (0.05)  3.05 (0.12)
        groups/5      0.772 (0.019)  0.810 (0.020)  2.78 (0.05)  3.14 (0.11)
        groups        0.798 (0.009)  0.808 (0.009)  2.77 (0.04)  3.13 (0.06)
        groups-bad/1  0.826 (0.020)  0.786 (0.025)  3.65 (0.08)  4.01 (0.17)
        groups-bad/2  0.522 (0.027)  0.812 (0.024)  3.61 (0.08)  7.27 (0.33)
        groups-bad/3  0.974 (0.008)  0.824 (0.020)  3.59 (0.08)  2.28 (0.09)
        groups-bad/4  1.000 (0.000)  0.836 (0.021)  3.57 (0.08)  1.23 (0.04)
        groups-bad/5  0.826 (0.022)  0.796 (0.022)  3.61 (0.08)  3.47 (0.12)
        groups-bad    0.830 (0.010)  0.811 (0.009)  3.61 (0.08)  3.65 (0.09)
        """,
    ),
    (
        _BASELINES,
        """
        diabetes      0.816 (0.006)  0.808 (0.006)  1.95 (0.02)  1.86 (0.01)
        ridge         0.816 (0.006)  0.809 (0.005)  1.94 (0.02)  1.86 (0.01)
        boston        0.805 (0.006)  0.799 (0.005)  1.22 (0.02)  1.12 (0.01)
        breast        0.814 (0.006)  0.811 (0.005)  0.82 (0.01)  0.81 (0.00)
        parkinsons    0.842 (0.010)  0.816 (0.008)  1.05 (0.02)  0.95 (0.01)
        """,
    ),
    (
        _LABELS,
        """
        breast      0.011 (0.001)  0.002 (0.000)  0.059 (0.002)  0.000 (0.000)  0.000  0.186 (0.005)
        parkinsons  0.064 (0.006)  0.124 (0.004)  0.312 (0.009)  0.003 (0.001)  0.000  0.070 (0.006)
        """,
    ),
    (
        ["exact coverage"],
        """
        diabetes      0.810 (0.005)
        diabetes-bad  0.810 (0.006)
        boston        0.800 (0.005)
        boston-bad    0.799 (0.005)
        groups/1      0.786 (0.023)
        groups/2      0.816 (0.023)
        groups/3      0.820 (0.022)
        groups/4      0.796 (0.021)
        groups/5      0.812 (0.019)
        groups-bad/1  0.790 (0.024)
        groups-bad/2  0.818 (0.023)
        groups-bad/3  0.824 (0.020)
        groups-bad/4  0.838 (0.022)
        groups-bad/5  0.792 (0.022)
        """,
    ),
    (["bayes size", "cb size"], "radon  2.17  2.66"),
)


def _parse() -> dict[tuple[str, str], dict[str, str]]:
    printed: dict[tuple[str, str], dict[str, str]] = {}
    for keys, text in _TABLES:
        for line in text.strip().splitlines():
            label, *cells = (cell.strip() for cell in line.split("  ") if cell.strip())
            name, _, group = label.partition("/")
            printed.setdefault((name, group), {}).update(zip(keys, cells, strict=True))
    return printed


PRINTED = _parse()
"""(experiment, group or "") -> key -> the paper's cell."""


REPEATS = 50
"""The repeats behind each of the paper's means."""


def agrees(ours: float, cell: str, repeats: int = REPEATS, our_error: float = 0.0) -> bool:
    """Whether our mean over so many repeats is within three standard errors of the paper's cell.

    A mean that rounds to the paper's agrees too. A shorter run takes the first of the paper's
    splits, and so also differs from it by chance, with the variance σ²(1/repeats − 1/50). For σ we
    take the larger of the two estimates, since the paper often prints a standard error of 0.00.
    """
    mean, _, bracket = cell.partition(" ")
    error = float(bracket.strip("()") or 0)
    rounding = 0.5 * 10.0 ** -len(mean.partition(".")[2])
    variance = max(error**2 * REPEATS, our_error**2 * repeats)
    chance = math.sqrt(variance * max(1 / repeats - 1 / REPEATS, 0))
    return abs(ours - float(mean)) <= math.hypot(max(3 * error, rounding), 3 * chance)
