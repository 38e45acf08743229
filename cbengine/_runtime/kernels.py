"""The arithmetic on all T draws, written once against the array API standard.

The hot step is `weigh`. For R rows with G candidate outcomes each, it goes from a density's terms
to the add-one-in weights, their sums, and their products with K columns of training rows:

    w[r, g, t] = exp(log f[r, g, t] + base[t] − peak[r, g])
    products[r, g, k] = Σ_t w[r, g, t] · columns[k, t]

Every method is a pure function of arrays, so a backend may compile it, or fuse it by overriding.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._base.arrays import Array, Host, to_numpy
from .tail_functions import TailFunctions

Density: TypeAlias = Callable[..., Array]
"""(backend, *outcomes, /, *terms) -> log f as a new array, by elementwise arithmetic alone."""

# Shifted logs are raised to this floor, so that no product of two weights is subnormal, and slow.
FLOOR = {"float32": -40.0, "float64": -340.0}

# Stirling's series, in odd powers of 1/x, and the x from which it is exact to the last digit.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = {"float32": 3.0, "float64": 10.0}
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def float_type(use_float64: bool) -> str:
    return "float64" if use_float64 else "float32"


class Factors(NamedTuple):
    """An (R, T) linear predictor, kept as its factors until some rows of it are needed.

    It is `left @ right + Σ_j covariates[:, j] · varying[j, group]`, where `varying` is the
    (q, J, T) draws of the coefficients that differ between J groups.
    """

    left: Array
    right: Array
    covariates: Array
    varying: Array
    group: Array

    def at_rows(self, kernels: "Kernels", index: Array) -> "Factors":
        """The factors of some of the rows."""
        by_row = ("left", "covariates", "group")
        return self._replace(**{k: kernels.take_rows(getattr(self, k), index) for k in by_row})


class Formula(NamedTuple):
    """What `weigh` computes. It holds no array, so a compiler can take it as a constant.

    Attributes:
        density: Gives log f, by which the draws are weighted.
        statistic: Gives log h, whose weighted mean is the score. None stands for h = f.
        keeps_weights: Whether the weights themselves are returned.
        finds_bottom: Whether the least log h is returned.
    """

    density: Density
    statistic: Density | None = None
    keeps_weights: bool = False
    finds_bottom: bool = False


class Weighing(NamedTuple):
    """The arrays that `weigh` works on. All that hold floats have one dtype.

    Attributes:
        outcomes: (R, G) each: the density's arguments that depend on the candidate.
        terms: Its other arguments. Each broadcasts to (R, G, T), and the first has all T draws.
            That one may be `Factors`, so that a fused kernel need never hold all of its rows.
        base_log_weights: (T,) those of draws that carry weights of their own, at most 0.
        columns: (C, T) the statistic h of some training rows.
        column_index: (R, K) the columns that each row needs, filled out with −1. None is all.
        wanted: (R, G) the candidates whose results are read. A backend may skip the others.
        statistic_outcomes: What the statistic takes in place of `outcomes`, if that differs.
    """

    outcomes: tuple[Array, ...]
    terms: tuple[Array, ...]
    base_log_weights: Array = None
    columns: Array = None
    column_index: Array = None
    wanted: Array = None
    statistic_outcomes: tuple[Array, ...] | None = None


class WeightSums(NamedTuple):
    """The result of `weigh`. Each field is (R, G), or None where it does not apply.

    Attributes:
        peak: The greatest log f + base, by which the weights are shifted. NaN if any is NaN.
        total, squares: Σw and Σw².
        top, bottom: The greatest and the least log h.
        log_power: log Σ w² / exp(base), if there are base weights.
        log_scored: log Σ w·h − peak, unless that is log Σw².
        products: (R, G, K) the weights' products with the columns.
        weights: (R, G, T) the weights.
    """

    peak: Array
    total: Array
    squares: Array
    top: Array
    bottom: Array = None
    log_power: Array = None
    log_scored: Array = None
    products: Array = None
    weights: Array = None


def _series(x: Array) -> Array:
    inverse_square, series = 1 / (x * x), 0.0
    for coefficient in _STIRLING[::-1]:
        series = series * inverse_square + coefficient
    return series / x


def _given(kernels: "Kernels", y: Array, /, logs: Array) -> Array:
    return logs


class Kernels(TailFunctions):
    """The arithmetic half of a `Backend`."""

    def asarray(self, array: Array, dtype: str | None = None) -> Array:
        """An array of any runtime on this device. It may share memory, so never write to it."""
        return self.xp.asarray(np.array(to_numpy(array), dtype, order="C"), device=self.device)

    def to_numpy(self, array: Array) -> Host:
        """One of this device's arrays on the host."""
        return to_numpy(array)

    # Products

    def inner(self, left: Array, right: Array) -> Array:
        """(B, T), (K, T) -> (B, K) inner products, at the full precision of the dtype."""
        return left @ right.mT

    def matmul(self, left: Array, right: Array) -> Array:
        """`left @ right`, at the full precision of the dtype."""
        return self.inner(left, right.mT)

    def inner_within(self, left: Array, right: Array, windows: Array, order: Array) -> Array:
        """Of `inner`, row b at the columns order[windows[b, 0] : windows[b, 1]], end to end.

        The engine takes `products` instead. This remains for the programs that call it.
        """
        products = self.inner(left, self.take_rows(right, order))
        ends = self.to_numpy(windows).tolist()
        return self.xp.concat([products[b, start:stop] for b, (start, stop) in enumerate(ends)])

    def products(self, weights: Array, columns: Array, column_index: Array = None) -> Array:
        """(R, G, T) weights -> their (R, G, K) products with the columns that each row needs."""
        xp, (rows, count, draws) = self.xp, weights.shape
        flat = self.inner(xp.reshape(weights, (rows * count, draws)), columns)
        products = xp.reshape(flat, (rows, count, columns.shape[0]))
        if column_index is None:
            return products
        index = xp.where(column_index < 0, xp.zeros_like(column_index), column_index)[:, None, :]
        index = xp.broadcast_to(index, (rows, count, index.shape[2]))
        return xp.take_along_axis(products, index, axis=2)

    def multiply(self, factors: Factors) -> Array:
        """The (R, T) array that `factors` stands for."""
        left, right, covariates, varying, group = factors
        total = self.matmul(left, right) if left.shape[1] or not covariates.shape[1] else None
        for j in range(covariates.shape[1]):
            part = self.xp.take(varying[j, ...], group, axis=0) * covariates[:, j : j + 1]
            total = part if total is None else total + part
        return total

    # Rows of draws

    def take_rows(self, array: Array, index: Array) -> Array:
        """`array[index]`. It may share memory, so never write to it."""
        return self.xp.take(array, index, axis=0)

    def extremes(self, array: Array) -> Array:
        """(R, T) -> (R, 2) the least and the most of each row."""
        return self.xp.stack([self.xp.min(array, axis=1), self.xp.max(array, axis=1)], axis=1)

    def order_statistic(self, values: Array, place: Array) -> Array:
        """(R, G, K) -> (R, G, 1) the value at each row's (R, 1, 1) place in rising order."""
        ranked = self.xp.sort(values, axis=2, stable=False)
        place = self.xp.broadcast_to(place, (*values.shape[:2], 1))
        return self.xp.take_along_axis(ranked, place, axis=2)

    def standardise(self, values: Array, centre: Array, unit: Array, dtype: str) -> Array:
        """(values − centre) / unit, rounded to `dtype` only at the end.

        `values` is (R, T) in any layout, and `centre` and `unit` are (R, 1).
        """
        return self.xp.astype((values - centre) / unit, getattr(self.xp, dtype), copy=False)

    # Special functions

    def gammaln(self, array: Array) -> Array:
        """log |Γ|, which the array API standard lacks: from Stirling's series, with no transfer."""
        xp, least = self.xp, _STIRLING_FROM[self.float_type_of(array)]
        # Γ(x)·Γ(1 − x) = π / sin(πx) makes x positive, and Γ(x + 1) = x·Γ(x) makes it large.
        x = xp.where(array > 0, array, 1 - array)
        steps = xp.ones_like(x)
        for _ in range(int(least)):
            steps, x = xp.where(x < least, steps * x, steps), xp.where(x < least, x + 1, x)
        logs = (x - 0.5) * (xp.log(x) - 1) + (_HALF_LOG_TWO_PI - 0.5) + _series(x) - xp.log(steps)
        sine = xp.where(array > 0, xp.ones_like(x), xp.sin(math.pi * (array - xp.round(array))))
        return xp.where(array > 0, logs, math.log(math.pi) - xp.log(xp.abs(sine)) - logs)

    def stirling_remainder(self, x: Array) -> Array:
        """log Γ(x) − (x − ½) log x + x − ½ log 2π: what is left when the large parts cancel."""
        direct = self.gammaln(x) - (x - 0.5) * self.xp.log(x) + x - _HALF_LOG_TWO_PI
        return self.xp.where(x < _STIRLING_FROM[self.float_type_of(x)], direct, _series(x))

    def log_of_ratio(self, ratio: Array, excess: Array) -> Array:
        """log(ratio), where `excess` is ratio − 1 worked out without that subtraction.

        `log` alone would lose digits near 1, and `log1p` near 0.
        """
        return self.xp.where(ratio < 0.5, self.xp.log(ratio), self.xp.log1p(excess))

    def log_softmax_at(self, deviations: Array, centres: Array, labels: Array) -> Array:
        """(R, G, T) the log probabilities of the (R, G) labels, which are positions held as floats.

        The logits of the K labels are their (R, K) centres plus (R, K, T) deviations.
        """
        xp, (rows, classes, draws) = self.xp, deviations.shape
        logits = deviations + centres[:, :, None]
        logits -= xp.max(logits, axis=1, keepdims=True)
        first = xp.arange(0, rows * classes, classes, device=self.device)[:, None]
        index = xp.reshape(first + xp.astype(labels, first.dtype), (-1,))
        chosen = xp.take(xp.reshape(logits, (rows * classes, draws)), index, axis=0)
        log_total = xp.log(xp.sum(xp.exp(logits), axis=1, keepdims=True))
        return xp.reshape(chosen, (*labels.shape, draws)) - log_total

    # Weights

    def exponentiate(self, logs: Array, floor: float, dtype: str) -> tuple[Array, ...]:
        """From (B, T) log-likelihoods, which it may overwrite, to weights.

        Returns (B, T) `w = exp(max(logs − peak, floor))` in `dtype`, then the (B,) row maxima
        `peak`, `Σw` and `Σw²`. A row that is all −inf has the peak −inf and no NaN.
        """
        xp = self.xp
        peak = xp.max(logs, axis=1, keepdims=True)
        logs = logs - xp.where(xp.isfinite(peak), peak, xp.zeros_like(peak))
        weights = xp.exp(xp.astype(xp.clip(logs, min=floor), getattr(xp, dtype), copy=False))
        return weights, peak[:, 0], xp.sum(weights, axis=1), xp.sum(weights * weights, axis=1)

    def weights(
        self, density: Density, y: Array, terms: Sequence[Array], floor: float, dtype: str
    ) -> tuple[Array, ...]:
        """`exponentiate` of `density(self, y, *terms)`.

        `y` is (B, 1). The first term has T columns, and each broadcasts to (B, T).
        """
        return self.exponentiate(density(self, y, *terms), floor, dtype)

    def multiplied(self, weighing: Weighing) -> Weighing:
        """The same arrays, with a first term that is no longer `Factors`."""
        lead, *others = weighing.terms
        if not isinstance(lead, Factors):
            return weighing
        return weighing._replace(terms=(self.multiply(lead)[:, None, :], *others))

    def weigh(self, formula: Formula, weighing: Weighing) -> WeightSums:
        """The hot step, and the place for a fused kernel: see the module's docstring."""
        xp, base, weighing = self.xp, weighing.base_log_weights, self.multiplied(weighing)

        def evaluated(density: Density, outcomes: tuple[Array, ...]) -> Array:
            return density(self, *(values[:, :, None] for values in outcomes), *weighing.terms)

        logs = statistics = evaluated(formula.density, weighing.outcomes)
        (rows, count, draws), dtype = logs.shape, self.float_type_of(logs)

        def exponentiated(logs: Array) -> tuple[Array, ...]:
            flat = xp.reshape(logs, (rows * count, draws))
            results = self.weights(_given, flat[:, :1], [flat], FLOOR[dtype], dtype)
            return tuple(xp.reshape(each, (rows, count, *each.shape[1:])) for each in results)

        def log_sum(logs: Array) -> Array:
            _, peak, total, _ = exponentiated(logs)
            return peak + xp.log(total)

        if formula.statistic is not None:
            own = weighing.statistic_outcomes or weighing.outcomes
            statistics = evaluated(formula.statistic, own)
        bottom = xp.min(statistics, axis=2) if formula.finds_bottom else None
        if base is None and formula.statistic is None:
            weights, peak, total, squares = exponentiated(logs)
            sums = WeightSums(peak, total, squares, peak, bottom)
        else:
            top, log_weights = xp.max(statistics, axis=2), logs if base is None else logs + base
            # These come first, since exponentiating may overwrite the log weights.
            power = None if base is None else log_sum(log_weights + logs)
            scored = power if formula.statistic is None else log_sum(log_weights + statistics)
            weights, peak, total, squares = exponentiated(log_weights)
            power = None if base is None else power - 2 * peak
            sums = WeightSums(peak, total, squares, top, bottom, power, scored - 2 * peak)
        return self.with_products(sums, weights, formula, weighing)

    def with_products(
        self, sums: WeightSums, weights: Array, formula: Formula, weighing: Weighing
    ) -> WeightSums:
        """The end of `weigh`, for a kernel that fuses only the way to the (R, G, T) weights."""
        if weighing.columns is not None:
            products = self.products(weights, weighing.columns, weighing.column_index)
            sums = sums._replace(products=products)
        return sums._replace(weights=weights) if formula.keeps_weights else sums
