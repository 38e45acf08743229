"""Running a batch through the kernels, a tile at a time: send once, launch all, fetch once."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .. import _pareto
from .._arrays import Array, Host
from .._backend import Backend
from .._likelihood.base import Batch
from . import kernels
from .machine import Machine, pads

MOMENTS = np.dtype(
    [
        ("mean", "f8"),  # log Σ_t f / T, the posterior predictive
        ("score", "f8"),  # log σ_new = log Σf² / Σf
        ("spread", "f8"),  # an upper bound on the standard deviation of f over its mean
        ("ess", "f8"),  # (Σf)² / Σf²
        ("top", "f8"),  # log max f
        ("bottom", "f8"),  # a lower bound on log min f
        ("total", "f8"),  # log Σ of the shifted weights
        ("error", "f8"),  # a bound on what rounding adds to any of these logs
    ]
)

# A variance is the difference of two rounded sums.
_VARIANCE_PAD = 3e-5
_ROUNDING = 4 * 2.0**-24
# Fewer values than this are not worth a second thread.
_LEAST_SHARE = 2**17


class Unit(NamedTuple):
    """A run of a batch's outcomes, and the (K, T) columns to multiply their weights with.

    With (B, 2) `windows`, each outcome needs only that range of the columns.
    """

    start: int
    stop: int
    columns: Array = None
    windows: Host | None = None


class _Tile(NamedTuple):
    row: Array
    y: Array
    columns: Array
    windows: Array


class Weigher:
    """Add-one-in weights for draws with the (T,) `log_weights`, Pareto-smoothed if `psis`."""

    def __init__(
        self, machine: Machine, log_weights: Host | None = None, psis: bool = False
    ) -> None:
        self.machine, self._psis = machine, psis
        self._tilt = None if log_weights is None else log_weights - log_weights.max()
        self._log_mass = math.log(machine.draws if self._tilt is None else np.exp(self._tilt).sum())

    def log_weights(self, logs: Host) -> Host:
        """(B, T) log-likelihoods -> the log weights, on the host, up to a constant a row."""
        tilted = logs if self._tilt is None else logs + self._tilt
        if not self._psis:
            return tilted
        total = np.logaddexp.reduce(tilted, axis=1, keepdims=True)
        return np.where(np.isfinite(total), _pareto.smooth(tilted)[0] + total, tilted)

    def measure(self, batch: Batch, precise: bool, lowest: bool) -> Host:
        """The batch's MOMENTS. They have a `bottom` if `lowest`."""
        if self._psis or self._tilt is not None:
            return self.run(batch, [Unit(0, len(batch.y))], precise)[0]
        ops, kind = self.machine.on(precise), kernels.dtype(precise)
        with ops.scope():
            measure = ops.compile(kernels.measure, batch.density, kind, lowest)
            tiles, _, kept = self._cut(ops, batch, [Unit(0, len(batch.y))])
            sums = ops.gather(ops.map(lambda tile: measure(tile.row, tile.y, batch.terms), tiles))
        return self._moments(batch, sums[kept], kind)

    def run(self, batch: Batch, units: Sequence[Unit], precise: bool) -> tuple[Host, list[Host]]:
        """The batch's MOMENTS, and for each unit with columns its (B, K) products.

        Those are logs, unless the unit has windows.
        """
        ops, kind = self.machine.on(precise), kernels.dtype(precise)
        with ops.scope():
            weigh = self._step(ops, batch, kind)

            def work(tile: _Tile) -> tuple[Array, Array]:
                row, y, columns, windows = tile
                weights, sums = weigh(row, y, batch.terms)
                if columns is None:
                    return sums, None
                if windows is None:
                    return sums, ops.compile(kernels.log_products)(weights, columns)
                return sums, ops.compile(kernels.products_within)(weights, columns, windows)

            tiles, spans, kept = self._cut(ops, batch, units)
            results = ops.map(work, tiles)
            sums = ops.gather([each[0] for each in results])[kept]
            products = [
                ops.gather([each[1] for each in results[span]])[: unit.stop - unit.start]
                for unit, span in zip(units, spans, strict=True)
                if unit.columns is not None
            ]
        return self._moments(batch, sums, kind), products

    def columns(self, batch: Batch, stops: list[int], precise: bool) -> tuple[list[Array], Host]:
        """f / max f on the device, padded, for each run up to one of `stops`; and the MOMENTS."""
        ops, kind = self.machine.on(precise), kernels.dtype(precise)
        units = [Unit(*ends) for ends in itertools.pairwise([0, *stops])]
        with ops.scope():
            weigh = ops.compile(kernels.weigh, batch.density, kind, False)
            tiles, spans, kept = self._cut(ops, batch, units)
            if ops.xp is np and not pads(ops) and len(tiles) > len(units):
                # Each thread puts its tile in place while that is still in the cache.
                values = [np.empty((u.stop - u.start, self.machine.draws), kind) for u in units]
                places = [
                    place
                    for table, span in zip(values, spans, strict=True)
                    for place in np.split(table, np.cumsum([len(t.y) for t in tiles[span]])[:-1])
                ]

                def work(at: int) -> Array:
                    places[at][:], sums = weigh(tiles[at].row, tiles[at].y, batch.terms)
                    return sums

                sums = ops.gather(ops.map(work, range(len(tiles))))
            else:
                results = ops.map(lambda tile: weigh(tile.row, tile.y, batch.terms), tiles)
                sums = ops.gather([each[1] for each in results])
                values = [join(ops, [each[0] for each in results[span]]) for span in spans]
        return values, self._moments(batch, sums[kept], kind)

    def _step(self, ops: Backend, batch: Batch, kind: str) -> Callable[..., Array]:
        if self._psis:
            return functools.partial(self._smoothed, ops, batch.density, kind)
        if self._tilt is None:
            return ops.compile(kernels.weigh, batch.density, kind, False)
        tilt = ops.asarray(self._tilt[None], str(batch.y.dtype))
        return functools.partial(ops.compile(kernels.weigh_tilted, batch.density, kind), tilt)

    def _smoothed(self, ops: Backend, density: kernels.Density, kind: str, *tile: Array) -> Array:
        logs = ops.compile(kernels.log_density, density)(*tile)
        host = ops.to_numpy(logs)
        tilted = ops.asarray(self.log_weights(host.astype(np.float64)), str(host.dtype))
        return ops.compile(kernels.reweigh, kind)(logs, tilted)

    def _cut(
        self, ops: Backend, batch: Batch, units: Sequence[Unit]
    ) -> tuple[list[_Tile], list[slice], Host | slice]:
        """The tiles, which of them each unit has, and where the batch's outcomes are among them."""
        tiles: list[_Tile] = []
        spans, kept, filled, padded = [], [], 0, pads(ops)
        share = max(-(-len(batch.y) // ops.workers), _LEAST_SHARE // self.machine.draws, 1)
        for start, stop, columns, windows in units:
            count = stop - start
            whole = columns is not None and (windows is None or not ops.ragged)
            size = self.machine.tile_rows(columns.shape[0] if whole else 0)
            row, y = batch.row[start:stop], batch.y[start:stop, None]
            if padded:
                size = min(size, max(ops.pad(count), 32))
                at = np.minimum(np.arange(-(-count // size) * size), count - 1)
                row, y, windows = row[at], y[at], None if windows is None else windows[at]
                kept.append(np.arange(filled, filled + count))
                filled += len(at)
            else:
                size = -(-count // -(-count // min(size, share)))
            rows, ys = ops.scatter(row, size), ops.scatter(y, size)
            ranges = [None] * len(ys) if windows is None else ops.scatter(windows, size)
            spans.append(slice(len(tiles), len(tiles) + len(ys)))
            tiles += map(_Tile, rows, ys, [columns] * len(ys), ranges)
        return tiles, spans, np.concatenate(kept) if padded else slice(None)

    def _moments(self, batch: Batch, sums: Host, kind: str) -> Host:
        moments, sums = np.empty(len(sums), MOMENTS), sums.astype(np.float64).T
        peak, total = sums[0], np.log(sums[1])
        if len(sums) == 7:
            # Only `peak` is sure to show a NaN: a runtime's plain max may drop it.
            top, bottom = np.where(np.isnan(peak), peak, sums[5]), sums[6]
            score = np.where(peak > -np.inf, sums[3] - peak + np.log(sums[4]) - total, peak)
            variation = score - (peak + total - self._log_mass)
        else:
            top, bottom, ratio = peak, np.full(len(peak), -np.inf), np.log(sums[2]) - total
            score, variation = peak + ratio, ratio - total + self._log_mass
            if len(sums) == 4:
                least = np.log(sums[3])
                bottom = np.where(least > kernels.FLOOR[kind] + 1, peak + least, bottom)
        error = np.zeros(len(peak))
        if kind == "float32":
            # The draws that matter lie some way below the peak.
            depth = 5 + 3 * np.where(peak < top, top - peak, 0)
            if batch.reach is not None or (len(sums) == 7 and batch.y.dtype == np.float32):
                depth += np.abs(peak)
            if batch.reach is not None:
                depth += batch.reach * np.sqrt(2 * depth)
            error = np.where(peak > -np.inf, _ROUNDING * depth, 0)
        moments["mean"] = peak + total - self._log_mass + batch.offset
        moments["score"], moments["total"] = score + batch.offset, total
        moments["spread"] = np.sqrt(np.expm1(np.fmax(variation, 0) + _VARIANCE_PAD + 4 * error))
        moments["ess"] = sums[1] ** 2 / sums[2]
        moments["top"], moments["bottom"] = top + batch.offset, bottom + batch.offset
        moments["error"] = error
        return moments


def join(ops: Backend, tiles: Sequence[Array]) -> Array:
    """Tiles as one array, filled out with the last to a number of them that the backend likes."""
    rows, last = sum(tile.shape[0] for tile in tiles), tiles[-1]
    tiles = [*tiles, *[last] * ((ops.pad(rows) - rows) // last.shape[0])]
    return tiles[0] if len(tiles) == 1 else ops.xp.concat(tiles, axis=0)
