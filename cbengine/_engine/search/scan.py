"""The coarse scan over outcomes, and the table of the points that have been tried.

All rows share one table of POINTS, sorted by row and then by u.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Host
from ..._likelihood.base import Extent, LikelihoodBlock
from ..._likelihood.support import LARGEST_COUNT, Support
from ..strata import sort_keys
from . import modes

_MEASURED = ("log_mean", "score", "cv", "ess", "top", "bottom")
POINTS = np.dtype(
    [
        ("row", "i8"),
        ("u", "f8"),
        ("margin", "f8"),
        ("exact", "?"),
        ("closed", "?"),
        *((name, "f8") for name in _MEASURED),
    ],
    align=True,
)

Proposal = tuple[Host, Host]
"""The rows and the u of points to add."""

NOTHING = np.empty(0, np.int64), np.empty(0)

MOST_POINTS = 129
# In units of the draws' spread: how far the first points reach, and how far apart they are.
_REACH, _MOST_REACH, _STEP = 2.8, 4.2, 1.4
_BY_ROW = ("step", "finest", "range", "span", "limits")
_UNBOUNDED = np.array([[-1e300], [1e300]])


class Landmarks:
    """Where to look for the sets of a likelihood of unknown shape: at the training outcomes y.

    Attributes:
        resolution: The number of points in such a scan.
    """

    def __init__(self, support: Support, y: Host, resolution: int) -> None:
        self._support, self._y, self.resolution = support, y, resolution

    @functools.cached_property
    def quantiles(self) -> Host:
        """Those of the outcomes, in u."""
        u = self._support.to_u(self._y)
        u = u[np.isfinite(u)] if np.isfinite(u).any() else np.zeros(1)
        return np.asarray(np.quantile(u, np.linspace(0, 1, self.resolution // 2)))


class Scan(NamedTuple):
    """How the R rows of a block are scanned.

    Attributes:
        row, u: The first points.
        step: (R,) their spacing.
        finest: (R,) the narrowest cell that is worth halving.
        range: (2, R) their least and most u.
        span: (R,) the distance between those.
        limits: (2, R) the least and the most u that is ever tried.
        resolution: For a likelihood whose shape is not known, else 0.
        side: That of the statistic.
    """

    support: Support
    row: Host
    u: Host
    step: Host
    finest: Host
    range: Host
    span: Host
    limits: Host
    resolution: int
    side: int = 0

    def of(self, rows: Host, points: Host) -> tuple["Scan", Host]:
        """The scan and the table of the (R,) chosen rows alone, which are numbered anew."""
        number, kept, chosen = rows.cumsum() - 1, rows[self.row], rows.nonzero()[0]
        points = points.compress(rows[points["row"]])
        points["row"] = number[points["row"]]
        by_row = {name: getattr(self, name).take(chosen, -1) for name in _BY_ROW}
        return self._replace(row=number[self.row[kept]], u=self.u[kept], **by_row), points

    def snap(self, u: Host) -> Host:
        return np.rint(u) if self.support.kind == "count" else u

    def between(self, points: Host, left: Host, u: Host) -> Proposal:
        """Those of the points u that lie strictly inside the cells which start at `left`."""
        u = self.snap(u)
        keep = (u > points["u"][left]) & (u < points["u"][left + 1])
        return points["row"][left[keep]], u[keep]

    def split(self, points: Host, left: Host, parts: int = 2) -> Proposal:
        """Points that cut the cells which start at `left` into equal parts."""
        if not len(left):
            return NOTHING
        start, width = points["u"][left], points["u"][left + 1] - points["u"][left]
        u = start[:, None] + width[:, None] * (np.arange(1, parts) / parts)
        return self.between(points, np.repeat(left, parts - 1), u.ravel())


def first_scan(block: LikelihoodBlock, landmarks: Landmarks, floor: Host) -> Scan:
    """Points placed by the draws if the block knows how, and else by the landmarks.

    No threshold of a row is under its (R,) log `floor`.
    """
    support, extent = block.support, block.extent()
    if extent is None:
        scan = _by_landmarks(block, landmarks.quantiles, landmarks.resolution)
        return scan._replace(side=block.side)
    low, high, counts = _by_draws(
        extent, support, np.full_like(floor, np.inf) if block.side else floor
    )
    scan = _evenly(support, low, high, counts, _limits(block, low, high, True), extent.narrowest)
    scan = scan._replace(side=block.side)
    if support.kind == "count" and block.has_spikes:
        is_bound = scan.limits < LARGEST_COUNT
        row, u = is_bound.nonzero()[1], scan.limits[is_bound]
        beside = (scan.limits + np.array([[1], [-1]]))[is_bound]
        rows = np.concatenate([scan.row, row, row])
        return _with_points(scan, rows, np.concatenate([scan.u, u, beside]))
    if support.kind == "real" and not np.count_nonzero(scan.u[1:] == scan.u[:-1]):
        return scan
    return _with_points(scan, scan.row, scan.u)


def _evenly(
    support: Support, low: Host, high: Host, counts: Host, limits: Host, scale: Host
) -> Scan:
    least, most = limits[0], limits[1]
    low, high = np.minimum(np.maximum(low, least), most), np.minimum(np.maximum(high, least), most)
    row, span = np.arange(len(low)).repeat(counts), high - low
    step = span / (counts - 1)
    u = low[row] + step[row] * (np.arange(len(row)) - row.searchsorted(row))
    step = np.maximum(step, 1 if support.kind == "count" else np.spacing(np.abs(high)))
    return Scan(support, row, u, step, 1e-7 * scale, np.array([low, high]), span, limits, 0)


def _with_points(scan: Scan, row: Host, u: Host) -> Scan:
    row, u = distinct([(row, scan.snap(np.clip(u, *scan.limits[:, row])))])
    return scan._replace(row=row, u=u)


def _by_landmarks(block: LikelihoodBlock, quantiles: Host, resolution: int) -> Scan:
    support, rows = block.support, len(block.rows)
    least, most = quantiles[0], quantiles[-1]
    pad = (most - least) / 2 or max(abs(most) * 1e-3, 1.0)
    low, high = np.full(rows, least - pad), np.full(rows, most + pad)
    # Under heavy tails the range says nothing of the scale.
    scale = np.full(rows, np.diff(np.unique(quantiles)).min(initial=pad))
    limits = _limits(block, low, high, False)
    scan = _evenly(support, low, high, np.full(rows, resolution // 2), limits, scale)
    # A bound may hold a spike, as 0 does for zero-inflated counts.
    near = [(support.low, limits[0, 0], 1), (support.high, limits[1, 0], -1)]
    bounded = [(u0, side) for y0, u0, side in near if np.isfinite(y0) and support.scale == "linear"]
    inward = [u0 + side for u0, side in bounded if support.kind == "count"]
    extra = np.concatenate([quantiles, [u0 for u0, _ in bounded], inward])
    # A tail has no far mode, since it only falls going outward.
    far, reach = NOTHING[0], np.empty((2, 0))
    if not block.side:
        far, reach = modes.outlying(block, scan.range, scan.step, limits)
    row = [scan.row, np.repeat(np.arange(rows), len(extra)), np.tile(far, resolution // 2)]
    u = [scan.u, np.tile(extra, rows), np.linspace(reach[0], reach[1], resolution // 2).ravel()]
    return _with_points(
        scan._replace(resolution=resolution), np.concatenate(row), np.concatenate(u)
    )


def _by_draws(extent: Extent, support: Support, floor: Host) -> tuple[Host, Host, Host]:
    low, high, narrowest, widest = extent
    reach: Host | float = _REACH
    if support.kind == "count":
        narrowest, widest = np.maximum(narrowest, 1 / _STEP), np.maximum(widest, 1 / _STEP)
        step = _STEP * narrowest
    else:
        # Draws that all but agree give a score with one mode, which wider steps cannot miss.
        alike = np.maximum(high - low, widest) < 1.5 * narrowest
        step = _STEP * narrowest * (1 + 0.5 * alike)
    if support.kind == "real" and support.scale == "linear":
        # To where a normal density is under the floor, which spares a round of widening.
        depth = np.sqrt(-2 * (floor + np.log(2.5 * widest)))
        reach = np.fmin(np.fmax(depth, _REACH), _MOST_REACH)
    low, high = np.fmax(low - reach * widest, -1e300), np.fmin(high + reach * widest, 1e300)
    if support.kind == "count":
        low, high = np.clip(low, 0, LARGEST_COUNT), np.clip(high, 0, LARGEST_COUNT)
    cells = np.fmin(np.maximum(np.ceil((high - low) / step), 5), MOST_POINTS - 1)
    return low, high, cells.astype(np.int64) + 1


def _limits(block: LikelihoodBlock, low: Host, high: Host, known: bool) -> Host:
    support, span = block.support, high - low
    if support.kind == "real" and support.low == -np.inf and support.high == np.inf:
        return _UNBOUNDED.repeat(len(low), axis=1)
    if support.kind == "count":
        floor = np.full(len(low), max(support.low, -LARGEST_COUNT))
        return np.stack([floor, np.minimum(block.ceiling(), LARGEST_COUNT)])
    if support.scale == "linear":
        # Just inside a bound, where a density is finite and a censored one is no atom.
        bounds = np.array([[support.low], [support.high]])
        inset = np.minimum(1e-4 * span, 2e-7 * np.maximum(np.abs(bounds), span)) * [[1], [-1]]
        return np.asarray(np.where(np.isfinite(bounds), bounds + inset, np.sign(bounds) * 1e300))
    # A user's function may work in float32, where 1 − y vanishes at a logit of 17.
    room = np.maximum(30, span)
    top = 700 if support.scale == "log" else 36 if known else np.clip(high, 16, 36)
    least = np.clip(low - room, -700, top - 1)
    return np.stack([least, np.clip(high + room, least + 1, top)])


def distinct(proposals: list[Proposal]) -> Proposal:
    """The proposed points in order, each once."""
    proposals = [each for each in proposals if len(each[0])]
    if not proposals:
        return NOTHING
    row, u = (np.concatenate(each) for each in zip(*proposals, strict=True))
    if len(u) < 2:
        return row, u
    order = np.lexsort((u, row))
    row, u = row[order], u[order]
    keep = np.concatenate([[True], (row[1:] != row[:-1]) | (u[1:] != u[:-1])])
    return row[keep], u[keep]


def tabulate(row: Host, u: Host, stats: Host) -> Host:
    """POINTS from WEIGHT_STATS, with no margin yet."""
    points = np.zeros(len(u), POINTS)
    points["row"], points["u"] = row, u
    for name in _MEASURED:
        points[name] = stats[name]
    return points


def merged(points: Host, more: Host) -> Host:
    """The table with more points. Both are joined as bytes, which is faster than field by field."""
    both = np.concatenate([points.view(np.uint8), more.view(np.uint8)]).view(POINTS)
    return both.take(sort_keys(both["row"], both["u"]).argsort(kind="stable"))


def cells(points: Host) -> Host:
    """Whether each point but the last has the next one in its own row."""
    row = points["row"]
    return np.asarray(row[1:] == row[:-1])


def edges(points: Host) -> Host:
    """(2, R) the positions of each row's first and last point."""
    turns = (~cells(points)).nonzero()[0]
    ends = np.zeros((2, len(turns) + 1), np.int64)
    ends[0, 1:], ends[1, :-1], ends[1, -1] = turns + 1, turns, len(points) - 1
    return ends
