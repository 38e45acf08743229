"""The special functions behind the families' tail probabilities, in logs, and accurate far out.

Each is elementwise arithmetic against the array API standard, and is a method of every backend.
backends/_tails.h has the same for the fused kernels.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Array

_State = TypeVar("_State")


class _Effort(NamedTuple):
    """What it takes to fill the digits of a dtype.

    Attributes:
        degree: That of the polynomial for the normal's tail.
        negligible, steps: A sum ends at a term that is this small a share of it. No continued
            fraction takes more steps to get there.
        nodes, depth: A quadrature's points, and how far the integrand's log falls over them.
        powers: The terms of a series for log1p(u) − u.
    """

    degree: int
    negligible: float
    steps: int
    nodes: int
    depth: float
    powers: int


_EFFORT = {"float32": _Effort(9, 2e-7, 36, 13, 21, 3), "float64": _Effort(20, 1e-14, 76, 26, 42, 9)}
# With both shapes above this, the continued fraction is slow, and the integrand is nearly normal.
_LARGE_SHAPE = 200.0


def _scaled_normal_tail(x: float) -> float:
    """P(Z ≥ x)·exp(x²/2). Far out, where its two factors overflow, by Laplace's fraction."""
    if x < 5:
        return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2)
    fraction = functools.reduce(lambda rest, k: x + k / rest, range(60, 0, -1), x)
    return 1 / (fraction * math.sqrt(2 * math.pi))


@functools.cache
def normal_polynomial(degree: int) -> list[float]:
    """The polynomial in 2t − 1 that is the scaled tail over t, where t = 1 / (1 + x/4)."""
    curve = np.vectorize(lambda s: _scaled_normal_tail(8 / (s + 1) - 4) * 2 / (s + 1))
    chebyshev = np.polynomial.chebyshev
    return [float(c) for c in chebyshev.cheb2poly(chebyshev.chebinterpolate(curve, degree))[::-1]]


class TailFunctions:
    """The part of a `Backend` that gives tail probabilities."""

    xp: Any
    device: Any = None

    def float_type_of(self, array: Array) -> str:
        """The name of an array's dtype: "float32" or "float64"."""
        return "float32" if array.dtype == self.xp.float32 else "float64"

    def repeat(
        self,
        step: Callable[[_State], _State],
        state: _State,
        times: int | None,
        finished: Callable[[_State], Array],
    ) -> _State:
        """Take so many steps from `state`, a tuple of arrays whose shapes no step changes.

        Once `finished(state)` holds, further steps change nothing. A backend may stop there, if
        it can tell without making the host wait for the device. With no `times`, it has to.
        """
        if times is None:
            while not bool(finished(state)):
                state = step(state)
        for _ in range(times or 0):
            state = step(state)
        return state

    def log_normal_tail(self, z: Array) -> Array:
        """log P(Z ≥ z) for a standard normal Z."""
        xp = self.xp
        t, half_square = 1 / (1 + xp.abs(z) / 4), z * z / 2
        s, (series, *others) = 2 * t - 1, normal_polynomial(_EFFORT[self.float_type_of(z)].degree)
        for coefficient in others:
            series = series * s + coefficient
        scaled = series * t
        return xp.where(
            z < 0, xp.log1p(-scaled * xp.exp(-half_square)), xp.log(scaled) - half_square
        )

    def log_incomplete_beta(
        self,
        sign: Array,
        a: Array,
        b: Array,
        x: Array,
        y: Array,
        gap: Array,
        logs: Array,
        factor: Array,
    ) -> Array:
        """log P(B ≤ x) for B ~ Beta(a, b) where `sign` is 1, and log P(B > x) where it is −1.

        The caller works out, with no cancellation, y = 1 − x, gap = a·y − b·x, and the kernel
        x^a·y^b / B(a, b) as factor·exp(logs). A huge b gives the incomplete gamma function at b·x.
        """
        xp, flips = self.xp, gap < x - y
        # Only the tail that lies away from the mean converges fast. The other is its complement.
        a, b, x, y, gap = (
            xp.where(flips, *pair) for pair in ((b, a), (a, b), (y, x), (x, y), (-gap, gap))
        )
        is_large = xp.minimum(a, b) > _LARGE_SHAPE
        by_fraction = self._beta_fraction(a, b, x, y, gap, is_large)
        ratio = xp.where(is_large, self._beta_integral(a, b, x, y, gap, is_large), by_fraction)
        return self._either_tail(flips == (sign < 0), logs + xp.log(factor * ratio))

    def _either_tail(self, is_wanted: Array, log_tail: Array) -> Array:
        xp = self.xp
        return xp.where(is_wanted, log_tail, xp.log(-xp.expm1(xp.clip(log_tail, max=-1e-30))))

    def _beta_fraction(
        self, a: Array, b: Array, x: Array, y: Array, gap: Array, is_skipped: Array
    ) -> Array:
        """The tail over the kernel: DiDonato and Morris's (1992) fraction, by Steed's method."""
        xp, effort = self.xp, _EFFORT[self.float_type_of(gap)]
        ax, bx = a * x, b * x

        def terms(n: Array) -> tuple[Array, Array]:
            inverse = 1 / (a + (2 * n - 1))
            w = n * (bx - n * x) * inverse
            numerator = (a + (n - 1)) * inverse * ((ax + bx + (n - 1) * x) * w)
            return numerator, n + w + (a + n) / (a + (2 * n + 1)) * (gap + 1 + n * (1 + y))

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            n, last, change, total = state
            numerator, denominator = terms(n)
            damping = numerator * last
            last = 1 / (denominator + damping)
            change = -damping * last * change
            return n + 1, last, change, total + change

        def finished(state: tuple[Array, ...]) -> Array:
            return ~xp.any(xp.abs(state[2]) > effort.negligible * state[3])

        one = xp.ones((1,), dtype=gap.dtype, device=self.device)
        numerator, denominator = terms(one)
        change = xp.where(is_skipped, xp.zeros_like(gap), numerator / denominator)
        total = xp.where(is_skipped, xp.ones_like(gap), a / (a + 1) * (gap + 1) + change)
        return (
            1
            / self.repeat(step, (2 * one, 1 / denominator, change, total), effort.steps, finished)[
                3
            ]
        )

    def _beta_integral(
        self, a: Array, b: Array, x: Array, y: Array, gap: Array, is_needed: Array
    ) -> Array:
        """The same as ∫ (1 − y·d)^(a−1) (1 + x·d)^(b−1) dd, by Gauss–Legendre quadrature."""
        xp, effort = self.xp, _EFFORT[self.float_type_of(gap)]
        nodes, weights = (
            xp.asarray((each / 2).tolist(), dtype=gap.dtype, device=self.device)
            for each in np.polynomial.legendre.leggauss(effort.nodes)
        )
        slope, curvature = gap + (x - y), a * y * y + b * x * x
        reach = 2 * effort.depth / (slope + xp.sqrt(slope * slope + 2 * effort.depth * curvature))

        def past_linear(shape: Array, u: Array) -> Array:
            """(shape − 1)·(log1p(u) − u)."""
            w, series = u / (2 + u), 0.0
            for k in range(effort.powers, 0, -1):
                series = (series + 2 / (2 * k + 1)) * (w * w)
            return (shape - 1) * w * (series - u)

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            at, total = state
            d = reach * (xp.take(nodes, at, axis=0) + 0.5)
            logs = past_linear(a, -y * d) + past_linear(b, x * d) - slope * d
            return at + 1, total + xp.take(weights, at, axis=0) * xp.exp(logs)

        is_idle = ~xp.any(is_needed)
        start = xp.arange(1, device=self.device), xp.zeros_like(gap)
        return reach * self.repeat(step, start, effort.nodes, lambda _: is_idle)[1]

    def log_beta_binomial_tail(
        self, sign: Array, k: Array, trials: Array, a: Array, b: Array, log_mass: Array
    ) -> Array:
        """log P(Y ≥ k) where `sign` is 1, and log P(Y < k) where it is −1, for 1 ≤ k ≤ trials.

        `log_mass` is log P(Y = k). There is no closed form, so the masses are added up, going away
        from the mean, and the cost grows with the spread of Y.
        """
        xp, negligible = self.xp, _EFFORT[self.float_type_of(log_mass)].negligible
        flips, rest = k * b < (trials - k) * a, trials - k
        term = xp.where(flips, k * (rest + b) / ((rest + 1) * (k - 1 + a)), xp.ones_like(log_mass))
        a, b, k = (xp.where(flips, *pair) for pair in ((b, a), (a, b), (rest + 1, k)))

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            k, term, total = state
            rest = xp.clip(trials - k, min=0.0)
            term = term * (rest * (k + a) / ((k + 1) * (xp.abs(rest - 1) + b)))
            return k + 1, term, total + term

        def finished(state: tuple[Array, ...]) -> Array:
            # With b under 1, the masses rise again toward the last.
            k, term, total = state
            return ~xp.any(term * (trials - k) * (1 + 1 / b) > negligible * total)

        total = self.repeat(step, (k, term, term), None, finished)[2]
        return self._either_tail(flips == (sign < 0), log_mass + xp.log(total))
