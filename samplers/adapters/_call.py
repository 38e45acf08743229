"""Calling a user's NumPyro or Pyro model on any rows, under one draw."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from cbengine._base.arrays import Array, is_foreign, runtime_of, to_numpy
from cbengine._inputs.coords import coords_of

from ._covariates import Arrays
from ._quadrature import given_measurement

Sites: TypeAlias = Mapping[str, Mapping[str, Any]]
Model: TypeAlias = Callable[..., Any]

_ARRAY_PACKAGES = ("numpy", "pandas", "polars", "xarray")


@dataclass(frozen=True, eq=False)
class ModelCall(ABC):
    """A model, and the role of each of its arguments that is not a covariate.

    Attributes:
        model: The user's model.
        site: The name of the site that observes the outcome.
        constants: The arguments that do not follow the rows.
        params: Values of `param` sites that are not among the draws.
        outcome: The argument that takes y, if one does.
        tail: The shape of one row's outcome: () or (1,).
        discrete: Whether outcomes are passed as integers.
        counts: The arguments that take the number of rows.
        idle: One row of each argument that only other observed sites or censoring flags use.
        flags: Censoring indicators, each as (the limit, its value there, its value elsewhere).
        integrated: A normal latent site per row, whose draw stands for u in z = m + s·u.
        true_time: Whether the site is read as its distribution before censoring.
        measurement: The site that observes that variable with a normal error, if one does.
    """

    model: Model
    site: str
    constants: Mapping[str, Any]
    params: Mapping[str, Any]
    outcome: str | None = None
    tail: tuple[int, ...] = ()
    discrete: bool = False
    counts: tuple[str, ...] = ()
    idle: Arrays = field(default_factory=dict)
    flags: Mapping[str, tuple[float, Any, Any]] = field(default_factory=dict)
    integrated: str | None = None
    measurement: str | None = None
    true_time: bool = False

    @staticmethod
    @abstractmethod
    def trace(model: Model, draw: Mapping[str, Any], arguments: Mapping[str, Any]) -> Sites:
        """A model's sites under a draw. Deterministic ones are computed anew, never substituted."""

    def value(self, y: Array) -> Array:
        """(rows,) outcomes as the model takes them."""
        return (y.astype(int) if self.discrete else y).reshape((len(y), *self.tail))

    def arguments(self, columns: Mapping[str, Array], y: Array) -> dict[str, Any]:
        """The model's keyword arguments for those rows. NumPy arrays among them are copies."""
        arguments = {**self.constants, **columns, **dict.fromkeys(self.counts, len(y))}
        arguments |= {name: row.repeat(len(y), axis=0) for name, row in self.idle.items()}
        for name, (limit, there, elsewhere) in self.flags.items():
            arguments[name] = y.__array_namespace__().where(y == limit, there, elsewhere)
        if self.outcome is not None:
            arguments[self.outcome] = self.value(y)
        return copied(arguments)

    def run(self, draw: Mapping[str, Array], columns: Mapping[str, Array], y: Array) -> Sites:
        """The model's sites under one draw."""
        draw = {**self.params, **draw}
        sites = self.trace(self.model, draw, self.arguments(columns, y))
        if self.integrated is None:
            return sites
        prior = unwrapped(sites[self.integrated]["fn"])
        mean, scale = prior.loc, prior.scale
        if self.measurement is not None:
            site = sites[self.measurement]
            mean, scale = given_measurement(mean, scale, site["value"], unwrapped(site["fn"]).scale)
        draw[self.integrated] = mean + scale * draw[self.integrated]
        return self.trace(self.model, draw, self.arguments(columns, y))


def copied(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """JAX ties a NumPy array to the precision in which a program first captures it."""
    return {k: np.array(v) if isinstance(v, np.ndarray) else v for k, v in arguments.items()}


def is_factor(site: Mapping[str, Any]) -> bool:
    """Whether the site is a `factor`."""
    return site["type"] == "sample" and type(unwrapped(site["fn"])).__name__ == "Unit"


def has_rows(site: Mapping[str, Any], n: int) -> bool:
    """Whether the site's value has an axis as long as the n rows."""
    return n in getattr(site["value"], "shape", ())


def unwrapped(fn: Any) -> Any:
    """A distribution without the wrappers that plates, `to_event` and masks put around it."""
    while type(fn).__name__ in ("ExpandedDistribution", "Independent", "MaskedDistribution"):
        fn = fn.base_dist
    return fn


def plain(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments with every kind of array as a NumPy copy."""

    def converted(value: Any) -> Any:
        array = is_foreign(value) or runtime_of(value) in _ARRAY_PACKAGES or coords_of(value)
        if array or (isinstance(value, list) and value and all(map(np.isreal, np.ravel(value)))):
            values = np.array(to_numpy(value))
            return values if values.ndim else values.item()
        return value

    return {name: converted(value) for name, value in arguments.items()}
