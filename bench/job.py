"""A workload, and the calls on it that are timed.

An earlier revision of cbengine runs this module too, so it makes public calls only.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import cbengine as cb

Host = NDArray[Any]

ALPHA = 0.2
"""The level of the paper's experiments."""
POSING = "posing"
"""The name of JAX on the CPU, posing as an accelerator."""
LABEL_FAMILIES = ("bernoulli", "categorical")


@dataclass(frozen=True, eq=False)
class Workload:
    """A generalised linear model's draws, with n training rows and m new ones.

    Attributes:
        source: Where the rows and the draws come from, for the report.
        draws: "coef" (T, d), "intercept" (T,), and (T,) for each other parameter of the family.
            The first two have an axis of J groups after the first, or of K labels at the end.
        y_new: (m,) the new rows' outcomes, where they have any.
        grid: The baseline's candidates: 100 points, or every possible outcome if those are fewer.
        groups, groups_new: Integers below J, or None.
        constants: The family's parameters that are not drawn.
        variant: "glm"; "family" or "custom", which spell a normal likelihood another way; "psis",
            which smooths the weights; or "diagnose", which is called in place of `predict`.
            Or "tails", which is that score, for any family of numbers or counts.
    """

    source: str
    draws: Mapping[str, Host]
    X: Host
    y: Host
    X_new: Host
    y_new: Host | None
    grid: Host
    family: str = "normal"
    alpha: float | Mapping[int, float] = ALPHA
    groups: Host | None = None
    groups_new: Host | None = None
    constants: Mapping[str, Any] = field(default_factory=dict)
    variant: str = "glm"

    @property
    def shape(self) -> dict[str, int]:
        (n, d), T = self.X.shape, len(self.draws["coef"])
        return {"n": n, "m": len(self.X_new), "T": T, "d": d}

    @property
    def parameter_names(self) -> list[str]:
        """The drawn parameters besides those of the linear predictor."""
        return [name for name in self.draws if name not in ("coef", "intercept")]

    def calibration_rows(self, row: int) -> Host:
        """The training rows among which a new row is ranked."""
        if self.groups is None or self.groups_new is None:
            return np.arange(len(self.y))
        return np.flatnonzero(self.groups == self.groups_new[row])

    def _calibration_sizes(self) -> Host:
        if self.groups is None:
            return np.full(len(self.X_new), len(self.y))
        return np.asarray(np.bincount(self.groups)[self.groups_new])

    def cutoffs(self) -> Host:
        """(m,) k = floor(α(n + 1)): a candidate is in the set if its rank is above k."""
        levels: Any = self.alpha
        if isinstance(levels, Mapping):
            levels = np.array([levels[group] for group in np.asarray(self.groups_new)])
        levels = levels / 2 if self.variant == "tails" else levels
        return np.asarray(np.floor(levels * (self._calibration_sizes() + 1) + 1e-9), np.int64)

    def flops(self) -> float:
        """The dense method's 2·m·G·T·n operations, where n counts only a row's own group."""
        return 2.0 * float(self._calibration_sizes().sum()) * len(self.grid) * self.shape["T"]

    def head(self, rows: int) -> "Workload":
        """The same problem with only its first new rows."""
        return replace(
            self,
            X_new=self.X_new[:rows],
            y_new=None if self.y_new is None else self.y_new[:rows],
            groups_new=None if self.groups_new is None else self.groups_new[:rows],
        )

    def head_within(self, flops: float, least: int = 1) -> "Workload":
        """As many of the first new rows as the dense method can do in so many operations."""
        return self.head(max(least, int(len(self.X_new) * flops / self.flops())))

    def likelihood(self) -> cb.Likelihood:
        if self.variant == "family":
            return cb.family("normal", normal_parameters)
        if self.variant == "custom":
            return cb.custom(normal_log_density, support="real")
        options: dict[str, Any] = {name: name for name in self.draws} | dict(self.constants)
        if self.groups is not None:
            options["groups"] = range(self.draws["coef"].shape[1])
        if self.family in LABEL_FAMILIES:
            options["classes"] = self.grid.tolist()
        return cb.glm(self.family, **options)

    def conformalize(self, **options: Any) -> cb.Predictor:
        options |= {"groups": self.groups, "psis": self.variant == "psis"}
        options |= {"score": "tails"} if self.variant == "tails" else {}
        return cb.conformalize(self.draws, self.likelihood(), self.X, self.y, **options)

    def predict(self, predictor: cb.Predictor, *, on_grid: bool = False) -> cb.Sets:
        grid = self.grid if on_grid and self.family not in LABEL_FAMILIES else None
        return predictor.predict(self.X_new, alpha=self.alpha, groups=self.groups_new, grid=grid)

    def solve(self, *, on_grid: bool = False, **options: Any) -> cb.Sets:
        """`conformalize` with these options, then `predict`."""
        return self.predict(self.conformalize(**options), on_grid=on_grid)


def normal_parameters(draws: Any, X: Host) -> dict[str, Host]:
    """The user's function of the variant "family"."""
    loc = draws["coef"] @ X.T + draws["intercept"][:, None]
    return {"loc": loc, "scale": draws["scale"][:, None]}


def normal_log_density(draws: Any, X: Host, y: Host) -> Any:
    """The user's function of the variant "custom"."""
    loc, scale = normal_parameters(draws, X).values()
    return -0.5 * ((y - loc) / scale) ** 2 - np.log(scale * np.sqrt(2 * np.pi))


class Answer(NamedTuple):
    """A result as plain arrays: an (m, G) mask or each row's (k, 2) pieces, and from `diagnose`
    the (m, 2) effective sample sizes at the ends."""

    mask: Host | None = None
    pieces: list[Host] | None = None
    ess: Host | None = None

    @classmethod
    def of(cls, result: cb.Sets | cb.Diagnostics) -> "Answer":
        if isinstance(result, cb.Diagnostics):
            return cls(pieces=list(result.candidates[:, None]), ess=result.ess)
        return cls(pieces=list(result.intervals)) if result.mask is None else cls(mask=result.mask)


class Job(NamedTuple):
    """A workload on one backend, in one precision, by one of the paths that the report explains."""

    workload: Workload
    backend: str = "numpy"
    dtype: str = "float32"
    path: str = "fast"

    def conformalize(self) -> cb.Predictor:
        options: dict[str, Any] = {"backend": self.backend, "dtype": self.dtype}
        if self.backend == POSING:
            from .posing import PosingBackend

            options["backend"] = PosingBackend("cpu")
        if self.path == "dense":
            options["method"] = "dense"
        return self.workload.conformalize(**options)

    def prepare(self) -> Callable[[], cb.Sets | cb.Diagnostics]:
        """The call to time. Its result is on the host, so the device has finished by then."""
        workload = self.workload
        if self.path == "row":
            predictor = self.conformalize()
            return lambda: workload.predict(predictor)
        if workload.variant == "diagnose":
            return lambda: self.conformalize().diagnose(workload.X_new, alpha=workload.alpha)
        return lambda: workload.predict(self.conformalize(), on_grid=self.path != "fast")

    def settled_share(self) -> float | None:
        """The share of rows that the device pass settles, if the workload has such a pass."""
        workload, bounds = self.workload, getattr(self.conformalize(), "bounds", None)
        if bounds is None or workload.variant not in ("glm", "family", "tails"):
            return None
        groups = {} if workload.groups is None else {"groups": workload.groups_new}
        try:
            _, _, settled = bounds(workload.X_new, alpha=workload.alpha, **groups)
        except cb.InputError:
            return None
        return float(np.mean(settled))
