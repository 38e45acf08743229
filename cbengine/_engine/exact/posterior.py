"""The conjugate posterior of the training rows, and what adding one new row does to it."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Host
from ..._base.errors import InputError
from ..._inputs.rows import Rows
from ..._likelihood.conjugate import ConjugatePrior

# A bound on the rounding of a sum, as a share of the sum of its terms' sizes.
_ROUNDING = 8 * np.finfo(float).eps
# Products of two numbers up to this, and of a few ordinary ones, do not overflow.
_LARGEST = 1e140


class NewRows(NamedTuple):
    """R new rows under the posterior of the training rows.

    Attributes:
        location: (R,) a·μ.
        leverage: (R,) g.
        whitened: (R, rank) coordinates whose products with a training row's are the c_i.
    """

    location: Host
    leverage: Host
    whitened: Host

    def take(self, at: Host) -> "NewRows":
        return NewRows(*(field[at] for field in self))

    @property
    def spread(self) -> Host:
        """(R,) v."""
        return np.asarray(1 + self.leverage / (1 + self.leverage))

    @property
    def unit(self) -> Host:
        """(R,) the change in y that moves u by one."""
        return np.asarray((1 + self.leverage) * np.sqrt(self.spread))


class FittedRows(NamedTuple):
    """K training rows under their own posterior: r_i, h_i, and coordinates as in `NewRows`."""

    residual: Host
    leverage: Host
    whitened: Host

    def take(self, at: Host) -> "FittedRows":
        return FittedRows(*(field[at] for field in self))

    def refitted(self, new: NewRows) -> tuple[Host, Host, Host]:
        """(R, K) each: R_i, k_i and v_i, with each of the new rows added in turn."""
        shared = new.whitened @ self.whitened.T
        spread = (1 + self.leverage) - shared**2 / (1 + new.leverage[:, None])
        root = np.sqrt(spread)
        return self.residual / root, shared * np.sqrt(new.spread[:, None]) / root, spread


class ConjugatePosterior:
    """The posterior given the training rows, for any numbers of rows and columns.

    It comes from the QR factors of the scaled rows stacked on the prior's identity, which never
    squares a condition number, and is as accurate whatever the units of the columns.

    Attributes:
        rows: The n training rows.
        squares: Q.
        df: The predictive's degrees of freedom, ν − 1.
        scale: √(Q/df), the typical size of the noise.
        residual_rounding: A bound on the rounding of a residual, as a share of that scale.
        leverage_rounding: A bound on the rounding of a leverage or a c_i.
    """

    def __init__(self, prior: ConjugatePrior, rows: Rows, y: Host) -> None:
        from scipy import linalg

        self._prior = prior
        design = self._design(rows)
        sizes = np.abs(design).max(axis=0)
        # With more columns than rows, the work is done within the span of the rows.
        self._basis = _row_basis(design, sizes) if design.shape[1] > len(y) else None
        reduced = design if self._basis is None else design @ self._basis
        rank = reduced.shape[1]
        stacked = np.block([[reduced, y[:, None] - prior.y_centre], [np.eye(rank, rank + 1)]])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
        inverse = linalg.solve_triangular(triangle[:rank, :rank], np.eye(rank))
        self._whitening = inverse if self._basis is None else self._basis @ inverse
        self._mean = self._whitening @ triangle[:rank, rank]

        # Training rows and new ones take the same steps, so that equal rows round nearly alike.
        whitened = design @ self._whitening
        self.rows = FittedRows(y - self._location(design), _squared_lengths(whitened), whitened)
        self.squares = 2 * prior.noise_scale + float(triangle[rank, rank]) ** 2
        self.df = 2 * prior.noise_shape + len(y)
        self.scale = (self.squares / self.df) ** 0.5
        terms = np.abs(y).max() + sizes @ np.abs(self._mean)
        self.residual_rounding = float(_ROUNDING * (1 + terms / self.scale))
        terms = np.linalg.norm(sizes @ np.abs(self._whitening))
        self.leverage_rounding = float(_ROUNDING * (1 + terms))

    def at(self, rows: Rows) -> NewRows:
        """Some new rows."""
        design = self._design(rows)
        whitened = design @ self._whitening
        leverage = _squared_lengths(whitened)
        if self._basis is not None:
            # The directions that no training row sees keep their prior.
            leverage += _squared_lengths(design - design @ self._basis @ self._basis.T)
        return NewRows(self._location(design), leverage, whitened)

    def predictive_density(self, new: NewRows, outcomes: Host) -> Host:
        """(R, G) each new row's Student t predictive, before any refit, at (G,) outcomes."""
        from scipy.special import betaln

        width = np.sqrt(self.squares * (1 + new.leverage[:, None]))
        decay = np.hypot(1, (outcomes - new.location[:, None]) / width) ** -(self.df + 1)
        return np.asarray(decay / width / np.exp(betaln(self.df / 2, 0.5)))

    def predictive_quantiles(self, new: NewRows, levels: Host) -> Host:
        """(R, Q) the quantiles of the same, at (R, Q) levels."""
        from scipy.special import stdtrit

        standard = np.select(
            [levels == 0, levels == 1], [-np.inf, np.inf], stdtrit(self.df, levels)
        )
        scale = self.scale * np.sqrt(1 + new.leverage[:, None])
        return np.asarray(new.location[:, None] + scale * standard)

    def _location(self, design: Host) -> Host:
        return np.asarray(self._prior.y_centre + design @ self._mean)

    def _design(self, rows: Rows) -> Host:
        scaled = (rows.matrix() - self._prior.x_centre) * self._prior.coef_scale
        design = np.column_stack([scaled, np.full(len(rows), self._prior.intercept_scale)])
        if (too_large := np.abs(design).max(axis=1) > _LARGEST).any():
            raise InputError(
                f"Row {rows.index[np.argmax(too_large)]} of {rows.name} has a value that, times "
                f"its prior scale, is above {_LARGEST:g}. Rescale that column, or drop the row."
            )
        return design


def _row_basis(design: Host, sizes: Host) -> Host:
    """(columns, rows) orthonormal vectors that span the rows.

    Taking the largest columns first, with pivoting, keeps the small ones from rounding away.
    """
    from scipy import linalg

    order = np.argsort(-sizes)
    basis = linalg.qr(design.T[order], mode="economic", pivoting=True)[0]
    return np.asarray(basis[order.argsort()])


def _squared_lengths(vectors: Host) -> Host:
    return np.asarray(np.einsum("ij,ij->i", vectors, vectors))
