"""The record of what a predictor was made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .._likelihood.base import Likelihood
from .._runtime.backend import Backend


@dataclass(frozen=True, eq=False)
class PredictorArguments:
    """The arguments of `conformalize` that define a predictor; its docstring describes each.

    A predictor keeps them checked and copied. Saving, pickling, repair and the workers of a cluster
    all build an equal predictor from this record.
    """

    draws: Mapping[str, Any]
    likelihood: Likelihood
    X: Any
    y: Any
    groups: Any = None
    backend: str | Backend | None = None
    memory: int | str | None = None
    dtype: str | None = None
    method: str = "fast"
    by_class: bool = False
    weights: Any = None
    psis: bool = False
    refit: Callable[..., Mapping[str, Any]] | None = None
    score: str = "density"
    censored: Any = None
    clusters: Any = None
