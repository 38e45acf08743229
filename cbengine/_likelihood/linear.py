"""A linear predictor, x·coef + intercept, kept as factors until a tile needs it."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, Host
from .._engine import kernels
from .._engine.machine import Machine
from .blocks import Location

# For more, rotating costs more than the float64 that it spares.
_MOST_ROTATED = 48


class Design(NamedTuple):
    """R rows: (R, p) covariates of the shared coefficients, (R, q) of the varying, (R,) groups."""

    shared: Host
    varying: Host
    groups: Host


class LinearPredictor:
    """Coefficients as their mean, in float64, and deviations that float32 can hold.

    Args:
        shared: (p, T) coefficients.
        varying: (q, J, T) coefficients that differ by group.
    """

    def __init__(self, machine: Machine, shared: Host, varying: Host) -> None:
        self._machine = machine
        shared, varying = np.ascontiguousarray(shared), np.ascontiguousarray(varying)
        self._mean, self._group_means = shared.mean(axis=1), varying.mean(axis=2)
        self._varying = varying - self._group_means[:, :, None]
        self._group_sizes = _size(self._varying)
        deviations = shared - self._mean[:, None]
        size = _size(deviations)
        self._shared, self._basis = deviations / size[:, None], np.diag(size)
        if 1 < len(shared) <= _MOST_ROTATED:
            # Correlated coefficients cancel in the sum, which costs digits. Rotated, they do not.
            rotation = np.linalg.eigh(self._shared @ self._shared.T)[1]
            rotated = rotation.T @ self._shared
            lengths = _size(rotated)
            self._shared, self._basis = (
                rotated / lengths[:, None],
                size[:, None] * rotation * lengths,
            )
        self._sent: dict[tuple[bool, bool], tuple[Array, Array]] = {}

    def _centre(self, design: Design) -> Host:
        # Not a matmul, whose rounding depends on a row's position: equal rows must tie.
        shared = (design.shared * self._mean).sum(axis=1)
        return np.asarray(
            shared + (design.varying * self._group_means.T[design.groups]).sum(axis=1)
        )

    def _factors(
        self, left: Host, design: Design, precise: bool, staged: bool = False
    ) -> kernels.Factors:
        machine, dtype = self._machine, kernels.dtype(precise)
        ops = machine.stage if staged else machine.on(precise)
        padded = np.resize(np.arange(len(left)), ops.pad(len(left)))
        with ops.scope():
            if (precise, staged) not in self._sent:
                sent = ops.asarray(self._shared, dtype), ops.asarray(self._varying, dtype)
                self._sent[precise, staged] = sent
            right, varying = self._sent[precise, staged]
            return kernels.Factors(
                ops.asarray(left[padded], dtype),
                right,
                ops.asarray(design.varying[padded], dtype),
                varying,
                ops.asarray(design.groups[padded]),
            )

    def values(self, design: Design) -> Array:
        """(R, T) in float64, on the stage."""
        stage = self._machine.stage
        factors = self._factors(design.shared @ self._basis, design, True, staged=True)
        with stage.scope():
            centre = stage.asarray(np.resize(self._centre(design), (factors.left.shape[0], 1)))
            return kernels.multiply(stage, factors) + centre

    def location(self, design: Design, once: bool) -> Location:
        left = design.shared @ self._basis
        varying = design.varying * self._group_sizes.T[design.groups]
        sway = 2 * np.hypot(np.linalg.norm(left, axis=1), np.linalg.norm(varying, axis=1))

        def deviations(unit: Host, precise: bool) -> Array:
            scaled = design._replace(varying=design.varying / unit[:, None])
            factors = self._factors(left / unit[:, None], scaled, precise)
            if once:
                return factors
            ops = self._machine.on(precise)
            with ops.scope():
                return ops.compile(kernels.multiply)(factors)

        return Location(self._centre(design), sway, deviations)


def _size(deviations: Host) -> Host:
    """The root mean square over the draws, or a tiny number where that is 0."""
    square = np.vecdot(deviations, deviations) / deviations.shape[-1]
    return np.asarray(np.maximum(np.sqrt(square), 1e-150))
