"""The settings and the failure that the two NUTS samplers have in common."""

import numbers
from dataclasses import dataclass
from typing import ClassVar

from cbengine import InputError
from cbengine._base.arrays import as_count
from cbengine.models import Model


@dataclass(frozen=True, kw_only=True)
class NutsSampler:
    """The tuning of NUTS, which means the same under either library."""

    target_accept: float | None = None
    max_tree_depth: int = 10

    supports_censoring: ClassVar[bool] = True

    def __post_init__(self) -> None:
        rate: object = self.target_accept
        if rate is not None and not (isinstance(rate, numbers.Real) and 0 < float(rate) < 1):
            raise InputError(f"target_accept is {rate!r}. Give a rate between 0 and 1, like 0.95.")
        object.__setattr__(self, "max_tree_depth", as_count(self.max_tree_depth, "max_tree_depth"))

    def _acceptance(self, model: Model) -> float:
        return model._target_accept if self.target_accept is None else float(self.target_accept)


def no_starting_point(model: Model) -> InputError:
    """The error for a posterior whose density overflows wherever a chain might start."""
    return InputError(
        f"The chains of {type(model).__name__} cannot start: the posterior density is not finite "
        "for coefficients near 0. Standardise the columns of X, and y if it is continuous."
    )
