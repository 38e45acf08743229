"""Integrating out a normal latent variable that has one value for each row.

With z = m + s·u for a standard normal u, a row's density under one draw is

    f(y | x, θ) = ∫ exp h(u) du / √(2π),    h(u) = log f(y | x, θ, z) − u² / 2.

The integrand can be far narrower than the normal, as for a large count. So Gauss–Hermite nodes are
placed by its own mode and curvature, for each draw and row (Liu and Pierce, 1994).

A tail probability is the same integral with P(Y ≤ y | z) or P(Y > y | z) in the place of f. That
factor is a step, as narrow as the density's peak, and beside it lies half of the wide normal. So it
takes the trapezoid rule on nodes that are close at the peak and spread out away from it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbengine import InputError
from cbengine._base.arrays import Host

from ._blocks import CDF, DENSITY, BlockFunction
from ._covariates import Arrays

_NODE_COUNTS = (3, 7, 15, 31, 63)
_TOLERANCE = 1e-4  # in the log density: that within which the engine takes two scores for a tie
_MOST_STEPS = 30
_REFERENCE_POINTS = 201
_TAIL_POINTS = (25, 35, 49, 71, 101, 141)


def given_measurement(mean: Any, scale: Any, measured: Any, error: Any) -> tuple[Any, Any]:
    """The mean and scale of a normal variable, given a measurement of it with a normal error."""
    share = scale**2 / (scale**2 + error**2)
    return mean + share * (measured - mean), error * share**0.5


def at_mean(
    block: Callable[..., Any], name: str | None, draws: Arrays, columns: Arrays, y: Host
) -> Any:
    """What a block function gives at u = 0, for what does not depend on the variable `name`."""
    u = {} if name is None else {name: np.zeros((len(next(iter(draws.values()))), len(y)))}
    return block({**draws, **u}, columns, y)


@dataclass(frozen=True, eq=False)
class Integral:
    """A block function that gives the log density with one latent variable integrated out.

    Attributes:
        block: Gives the log density with (T, rows) values of u in that variable's place.
        name: The variable.
        nodes: The number of nodes.
    """

    block: BlockFunction
    name: str
    nodes: int

    @classmethod
    def checked(
        cls, block: BlockFunction, name: str, draws: Arrays, columns: Arrays, y: Host
    ) -> "Integral":
        """The one with the fewest nodes that agrees with a dense rule on these draws and rows."""
        errors = np.zeros(len(_NODE_COUNTS))
        # A search also meets outcomes that do not suit their rows.
        for outcomes in (y, np.roll(y, 1)):
            h = cls(block, name, 0)._integrand(draws, columns, outcomes)
            mode, width = _peak(h, (len(next(iter(draws.values()))), len(y)))
            reference = _dense_rule(h, mode, width, _REFERENCE_POINTS)
            finite = np.isfinite(reference)
            for at, nodes in enumerate(_NODE_COUNTS):
                gaps = _hermite_rule(h, mode, width, nodes)[finite] - reference[finite]
                errors[at] = max(errors[at], np.abs(gaps).max(initial=0))
        return cls(block, name, _fewest(_NODE_COUNTS, errors, name, "log density"))

    def __call__(self, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        h = self._integrand(draws, columns, y)
        mode, width = _peak(h, (len(next(iter(draws.values()))), len(y)))
        return {DENSITY: _hermite_rule(h, mode, width, self.nodes)}

    def _integrand(self, draws: Arrays, columns: Arrays, y: Host) -> Callable[[Host], Host]:
        def h(u: Host) -> Host:
            logs = self.block({**draws, self.name: u}, columns, y)[DENSITY]
            # Far out, a rate may overflow.
            return np.asarray(np.where(np.isnan(logs), -np.inf, logs) - u**2 / 2)

        return h


@dataclass(frozen=True, eq=False)
class TailIntegral:
    """A block function that gives the log distribution function, likewise.

    Attributes:
        density: The integral of the density, whose peak places the nodes.
        block: Gives the log distribution function with values of u in the variable's place.
        nodes: The number of nodes.
    """

    density: Integral
    block: BlockFunction
    nodes: int

    @classmethod
    def checked(
        cls, density: Integral, block: BlockFunction, draws: Arrays, columns: Arrays, y: Host
    ) -> "TailIntegral":
        """The one with the fewest nodes whose smaller tail agrees with a dense rule's."""
        errors = np.zeros(len(_TAIL_POINTS))
        # A library may know a tail only as 1 less the other, and so only down to its rounding.
        floor = 1e5 * np.finfo(at_mean(block, density.name, draws, columns, y)[CDF].dtype).eps
        for outcomes in (y, np.roll(y, 1)):
            tails = cls(density, block, 0)._tails(draws, columns, outcomes)
            reference = np.exp(tails(2 * _REFERENCE_POINTS).min(axis=0))
            for at, nodes in enumerate(_TAIL_POINTS):
                gaps = (np.exp(tails(nodes).min(axis=0)) - reference) / (reference + floor)
                errors[at] = max(errors[at], np.abs(gaps).max())
        return cls(density, block, _fewest(_TAIL_POINTS, errors, density.name, "log of a tail"))

    def __call__(self, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        lower, upper = self._tails(draws, columns, y)(self.nodes)
        with np.errstate(all="ignore"):
            return {CDF: np.where(lower < upper, lower, np.log1p(-np.exp(upper)))}

    def _tails(self, draws: Arrays, columns: Arrays, y: Host) -> Callable[[int], Host]:
        """A number of nodes -> (2, T, rows) the logs of the lower and the upper tail."""
        shape = len(next(iter(draws.values()))), len(y)
        mode, width = _peak(self.density._integrand(draws, columns, y), shape)

        @np.errstate(all="ignore")
        def h(u: Host) -> Host:
            lower = self.block({**draws, self.density.name: u}, columns, y)[CDF]
            logs = np.stack([lower, np.log(-np.expm1(lower))])
            return np.asarray(np.where(np.isnan(logs), -np.inf, logs) - u**2 / 2)

        return lambda nodes: _dense_rule(h, mode, width, nodes)


def _fewest(counts: tuple[int, ...], errors: Host, name: str, what: str) -> int:
    """The first of the numbers of nodes whose error is allowed."""
    if not errors.min() <= _TOLERANCE:
        raise InputError(
            f"{name!r} is a latent variable per row, and quadrature cannot integrate it out: "
            f"the {what} is off by {errors.min():.2g}, where {_TOLERANCE:g} is allowed. "
            "The density may have a kink or several modes in it. Integrate it out in the "
            "model, or write the likelihood with cbengine.custom."
        )
    return counts[int(np.argmax(errors <= _TOLERANCE))]


@np.errstate(all="ignore")
def _peak(h: Callable[[Host], Host], shape: tuple[int, int]) -> tuple[Host, Host]:
    """The mode of h and the scale of its curvature there, by Newton's method in a trust region.

    Each cell stops by itself, so that a row's result does not depend on the others.
    """
    u, width, reach = np.zeros(shape), np.ones(shape), np.full(shape, 4.0)
    height = h(u)
    moving = np.isfinite(height)
    for _ in range(_MOST_STEPS):
        gap = width / 4
        left, right = h(u - gap), h(u + gap)
        curvature = np.maximum((2 * height - left - right) / gap**2, 0.25)
        step = (right - left) / (2 * gap) / curvature
        moving &= np.isfinite(step)
        new_width = np.where(moving, curvature**-0.5, width)
        settled = (np.abs(step) < new_width / 50) & (new_width > width / 2)
        moving, width = moving & ~settled, new_width
        if not moving.any():
            break
        step = np.where(moving, np.clip(step, -reach, reach), 0)
        tried = h(u + step)
        better = tried >= height
        u, height = np.where(better, u + step, u), np.where(better, tried, height)
        reach = np.where(better, 2 * reach, np.abs(step) / 4)
        moving &= reach > width / 200
    return u, width


def _log_sum(terms: Iterable[Host]) -> Host:
    total: Any = -np.inf
    for term in terms:
        total = np.logaddexp(total, term)
    return np.asarray(total - math.log(2 * math.pi) / 2)


def _hermite_rule(h: Callable[[Host], Host], mode: Host, width: Host, nodes: int) -> Host:
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    logs = np.log(weights) + points**2 / 2
    terms = (h(mode + width * point) + log for point, log in zip(points, logs, strict=True))
    return np.asarray(_log_sum(terms) + np.log(width))


def _dense_rule(h: Callable[[Host], Host], mode: Host, width: Host, nodes: int) -> Host:
    """The trapezoid rule in t, for u = mode + width·sinh t, out to 9 beyond both the mode and 0."""
    end = np.arcsinh((np.abs(mode) + 9) / width)
    grid = (end * share for share in np.linspace(-1, 1, nodes))
    terms = (h(mode + width * np.sinh(t)) + np.log(np.cosh(t)) for t in grid)
    return np.asarray(_log_sum(terms) + np.log(width * 2 * end / (nodes - 1)))
