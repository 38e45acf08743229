"""Running a batch through the kernels, a tile at a time: send once, launch all, fetch once."""

import functools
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
    """A run of a batch's outcomes, and the (K, T) columns to multiply their weights with."""

    start: int
    stop: int
    columns: Array = None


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

    def run(
        self, batch: Batch, units: Sequence[Unit], precise: bool, lowest: bool = False
    ) -> tuple[Host, list[Host | None]]:
        """The batch's MOMENTS, and each unit's (B, K) log products."""
        ops, kind = self.machine.on(precise), kernels.dtype(precise)
        with ops.scope():
            weigh = self._step(ops, batch, kind, lowest)
            multiply = ops.compile(kernels.log_products)

            def work(tile: tuple[Array, Array, Array]) -> tuple[Array, Array]:
                index, y, columns = tile
                weights, sums = weigh(index, y, batch.terms)
                return sums, None if columns is None else multiply(weights, columns)

            tiles, spans, kept = self._cut(ops, batch, units)
            results = ops.map(work, tiles)
            sums = ops.gather([each[0] for each in results])[kept]
            products = [
                None
                if unit.columns is None
                else ops.gather([each[1] for each in results[span]])[: unit.stop - unit.start]
                for unit, span in zip(units, spans, strict=True)
            ]
        return self._moments(batch, sums.astype(np.float64).T, kind), products

    def columns(
        self, batch: Batch, units: Sequence[Unit], precise: bool
    ) -> tuple[list[Array], Host]:
        """Each unit's (B, T) f / max f on the device, padded, and the batch's MOMENTS."""
        ops, kind = self.machine.on(precise), kernels.dtype(precise)
        with ops.scope():
            weigh = ops.compile(kernels.weigh, batch.density, kind, False)
            tiles, spans, kept = self._cut(ops, batch, units)
            results = ops.map(lambda tile: weigh(tile[0], tile[1], batch.terms), tiles)
            sums = ops.gather([each[1] for each in results])[kept]
            values = [join(ops, [each[0] for each in results[span]]) for span in spans]
        return values, self._moments(batch, sums.astype(np.float64).T, kind)

    def _step(self, ops: Backend, batch: Batch, kind: str, lowest: bool) -> Callable[..., Array]:
        if self._psis:
            return functools.partial(self._smoothed, ops, batch.density, kind)
        if self._tilt is None:
            return ops.compile(kernels.weigh, batch.density, kind, lowest)
        tilt = ops.asarray(self._tilt[None], str(batch.y.dtype))
        return functools.partial(ops.compile(kernels.weigh_tilted, batch.density, kind), tilt)

    def _smoothed(self, ops: Backend, density: kernels.Density, kind: str, *tile: Array) -> Array:
        logs = ops.compile(kernels.log_density, density)(*tile)
        host = ops.to_numpy(logs)
        tilted = ops.asarray(self.log_weights(host.astype(np.float64)), str(host.dtype))
        return ops.compile(kernels.reweigh, kind)(logs, tilted)

    def _cut(
        self, ops: Backend, batch: Batch, units: Sequence[Unit]
    ) -> tuple[list[tuple[Array, Array, Array]], list[slice], Host]:
        """The tiles, which of them each unit has, and where the batch's outcomes are among them."""
        tiles: list[tuple[Array, Array, Array]] = []
        spans, kept, filled = [], [], 0
        share = max(-(-len(batch.y) // ops.workers), _LEAST_SHARE // self.machine.draws, 1)
        for start, stop, columns in units:
            count = stop - start
            size = self.machine.tile_rows(0 if columns is None else columns.shape[0])
            if not pads(ops):
                size = -(-count // -(-count // min(size, share)))
                at = np.arange(start, stop)
            else:
                size = min(size, max(ops.pad(count), 32))
                at = np.minimum(np.arange(start, start + -(-count // size) * size), stop - 1)
            indices, ys = ops.scatter(batch.row[at], size), ops.scatter(batch.y[at, None], size)
            spans.append(slice(len(tiles), len(tiles) + len(ys)))
            tiles += [(index, y, columns) for index, y in zip(indices, ys, strict=True)]
            kept.append(np.arange(filled, filled + count))
            filled += len(at)
        return tiles, spans, np.concatenate(kept)

    def _moments(self, batch: Batch, sums: Host, kind: str) -> Host:
        moments = np.empty(sums.shape[1], MOMENTS)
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
