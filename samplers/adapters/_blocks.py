"""A model evaluated at any number of rows, in padded blocks so that few shapes compile."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from cbengine import InputError
from cbengine._base.arrays import Array, Host, to_numpy
from cbengine._base.errors import listing

from ._covariates import Arrays, Covariates, any_traced, take

BlockFunction: TypeAlias = Callable[[Arrays, Arrays, Host], dict[str, Host]]
"""(draws, B rows of inputs, (B,) outcomes) -> arrays of shape (T or 1, B or 1, ...) by name.

A log density has the full shape (T, B). It raises IndexError for an index past the end of an array.
"""

DENSITY, CDF = "log_density", "log_cdf"
_CELLS = 2**18  # draws × rows of a block: 2 MB in float64, which stays in the cache
_JOINED = 4  # Parameters for up to this many blocks come from one call, which saves a copy.
_FAR = 2**30  # an index beyond any array of groups


class WrongShape(Exception):
    """The observed site does not have one value for each row that the model was given."""


def host_draws(draws: Mapping[str, Array], names: tuple[str, ...]) -> dict[str, Host]:
    """NumPy copies of those draws, in float64 unless they are integers."""
    missing = [name for name in names if name not in draws]
    if missing:
        raise no_draws(missing, draws)
    arrays = {name: to_numpy(draws[name]) for name in names}
    return {k: v.astype(v.dtype if v.dtype.kind in "biu" else float) for k, v in arrays.items()}


def no_draws(missing: list[str], draws: Mapping[str, Array]) -> InputError:
    """The error for variables that the outcome depends on and the draws lack."""
    return InputError(
        f"The outcome depends on {listing(missing)}, but there are draws only of "
        f"{listing(draws, 20)}. Give the model that was sampled, with all of its draws."
    )


@dataclass(frozen=True, eq=False)
class BlockedModel:
    """A model as the function that `cbengine.family` or `cbengine.custom` takes.

    It works on NumPy arrays. A library that has a device of its own subclasses it.

    Attributes:
        block: Evaluates one block of rows.
        latents: The names of the draws that it needs.
        covariates: Its per-row inputs.
        y: The training outcomes.
        fixed: Whether every block must have exactly n rows.
        one_hot: The training values of each input that the model encodes as one-hot rows.
    """

    block: BlockFunction
    latents: tuple[str, ...]
    covariates: Covariates
    y: Host
    fixed: bool = False
    one_hot: Arrays = field(default_factory=dict)
    _first_index: dict[str, float] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_latest"}

    def parameters(self, draws: Mapping[str, Array], X: Any) -> dict[str, Array]:
        """The family's parameters: (T, rows), or (T, 1) where all rows share one."""
        return self.at_columns(draws, self._columns(X))

    def at_columns(self, draws: Mapping[str, Array], columns: Arrays) -> dict[str, Array]:
        """`parameters`, for the inputs by name."""
        rows = len(next(iter(columns.values()))) if columns else 1
        # They must not depend on the outcome, so any valid one serves.
        return self._evaluate(draws, columns, np.full(rows, self.y[0]), _JOINED)

    def log_density(self, draws: Mapping[str, Array], X: Any, y: Array) -> Array:
        """(T, rows) log f(y | x, θ)."""
        return self._at_outcomes(draws, X, y)[DENSITY]

    def log_cdf(self, draws: Mapping[str, Array], X: Any, y: Array) -> Array:
        """(T, rows) log P(Y ≤ y | x, θ), for a block function that gives it."""
        return self._at_outcomes(draws, X, y)[CDF]

    def ceiling(self, draws: Mapping[str, Array], X: Any) -> Host:
        """(rows,) for a block function that gives an upper bound, the greatest under any draw."""
        (bounds,) = self.parameters(draws, X).values()
        rows = len(next(iter(X.values())) if isinstance(X, Mapping) else X)
        return np.broadcast_to(to_numpy(bounds).max(axis=0), rows)

    def _at_outcomes(self, draws: Mapping[str, Array], X: Any, y: Array) -> dict[str, Array]:
        outcomes = y if any_traced([y]) else to_numpy(y).astype(np.float64)
        return self._evaluate(draws, self._columns(X), outcomes, 1)

    def _columns(self, X: Any) -> Arrays:
        given = self.covariates.named(X)
        return given if any_traced(given.values()) else self.covariates.matched(given)

    def _evaluate(
        self, given: Mapping[str, Array], columns: Arrays, y: Host, joined: int
    ) -> dict[str, Array]:
        if missing := [name for name in self.latents if name not in given]:
            raise no_draws(missing, given)
        draws = {name: given[name] for name in self.latents}
        if any_traced([*draws.values(), *columns.values(), y]):
            return self._traced(draws, columns, y)
        rows, size = len(y), self._size(len(next(iter(draws.values()))))
        if not self.fixed and size < rows <= joined * size:
            size *= -(-rows // size)
        self._refuse_wrapping(draws, columns)
        self._refuse_unencoded(draws, columns)
        resident = self._resident(draws)
        spans = (np.minimum(np.arange(at, at + size), rows - 1) for at in range(0, rows, size))
        return self._joined(
            (self._checked(resident, take(columns, at), y[at]) for at in spans), rows
        )

    def _resident(self, draws: Mapping[str, Array]) -> Mapping[str, Array]:
        """The draws as the blocks take them. A Trace's never change, so they are converted once."""
        latest, converted = vars(self).get("_latest", ({}, {}))
        if not all(latest.get(name) is values for name, values in draws.items()):
            converted = self._converted(draws)
            if not any(isinstance(v, np.ndarray) and v.flags.writeable for v in draws.values()):
                vars(self)["_latest"] = draws, converted
        return converted  # type: ignore[no-any-return]

    def _converted(self, draws: Mapping[str, Array]) -> Mapping[str, Array]:
        return host_draws(draws, self.latents)

    def _joined(self, blocks: Iterable[Mapping[str, Array]], rows: int) -> dict[str, Array]:
        """The blocks side by side, without their padding. Each row's draws lie together."""
        results: dict[str, Host] = {}
        for number, block in enumerate(blocks):
            for name, part in block.items():
                size = part.shape[1]
                if size == 1 or rows <= size:
                    results[name] = part[:, :rows]
                    continue
                if number == 0:
                    shape = (rows, len(part), *part.shape[2:])
                    results[name] = np.empty(shape, part.dtype).swapaxes(0, 1)
                start = number * size
                results[name][:, start : start + size] = part[:, : rows - start]
        return results

    def _traced(self, draws: Mapping[str, Array], columns: Arrays, y: Array) -> dict[str, Array]:
        raise InputError(
            "This model needs the values of its rows, so it cannot run inside jax.jit. Call the "
            "predictor outside it. What can be traced is a NumPyro model in pure JAX, or a model "
            "that is affine in its covariates. An index of groups, as in a[group], is not: give "
            "the model indicator columns in its place."
        )

    def _first(self, draws: Mapping[str, Array]) -> Mapping[str, Array]:
        return self._converted({name: to_numpy(values)[:1] for name, values in draws.items()})

    def _size(self, draws: int) -> int:
        if self.fixed:
            return len(self.y)
        size = min(max(_CELLS >> (draws - 1).bit_length(), 16), 256)
        # At exactly n rows, an array of fixed size would pass for one that follows the data.
        return size + (size == len(self.y))

    def _checked(self, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        try:
            return self.block(draws, columns, y)
        except IndexError as error:
            raise self._unseen(str(error).strip().splitlines()[0].rstrip(".")) from error

    def _unseen(self, what: str) -> InputError:
        inputs = listing(self.covariates.least or self.covariates.example)
        return InputError(
            f"A row holds an unseen group index: {what}. Check {inputs}. To predict for a new "
            "group, give it a place in the model's group-level arrays and sample again."
        )

    def _refuse_wrapping(self, draws: Arrays, columns: Arrays) -> None:
        """An index below the first group's, such as pandas' code −1, would count from the end."""
        for name, least in self.covariates.least.items():
            lowest = columns[name].min()
            if lowest >= least:
                continue
            if name not in self._first_index:
                self._first_index[name] = self._find_first_index(self._first(draws), name)
            if lowest < self._first_index[name]:
                start = min(least, self._first_index[name])
                raise self._unseen(f"{name!r} is {lowest}, but its groups start at {start:g}")

    def _refuse_unencoded(self, draws: Arrays, columns: Arrays) -> None:
        """`one_hot` turns an index that is out of range into zeros, just as it does a far one."""
        for name, known in self.one_hot.items():
            for value in np.setdiff1d(columns[name], known):
                own = (columns[name] == value).reshape(len(columns[name]), -1).any(axis=1)
                at, draw = np.resize(np.flatnonzero(own), self._size(1)), self._first(draws)
                rows, y = take(columns, at), np.full(len(at), self.y[0])
                far = np.where(rows[name] == value, np.int32(_FAR), rows[name])
                here = self._checked(draw, rows, y)
                try:
                    there = self.block(draw, {**rows, name: far}, y)
                except IndexError:  # It indexes an array too, which is checked already.
                    break
                if all(np.array_equal(to_numpy(here[key]), to_numpy(there[key])) for key in here):
                    raise self._unseen(f"{name!r} is {value}, which one_hot has no column for")

    def _find_first_index(self, draw: Arrays, name: str) -> float:
        """The value of an input that picks the first group, or −inf if the input is no index.

        An array of J groups accepts 2J consecutive values, of which the lower J wrap around.
        """
        at = np.zeros(self._size(1), int)
        rows, known = take(self.covariates.example, at), self.covariates.least[name]

        def accepted(value: int) -> bool:
            column = np.full(rows[name].shape, value, np.result_type(rows[name], np.int32))
            try:
                with np.errstate(all="ignore"):
                    self.block(draw, {**rows, name: column}, self.y[at])
            except IndexError:
                return False
            except (TypeError, ValueError):  # absurd as a number, but no index
                pass
            return True

        def last_accepted(good: int, bad: int) -> int:
            while abs(bad - good) > 1:
                middle = (good + bad) // 2
                good, bad = (middle, bad) if accepted(middle) else (good, middle)
            return good

        limits = np.iinfo(rows[name].dtype if self.covariates.typed else np.int32)
        far = min(_FAR, limits.max)
        if accepted(far):
            return -np.inf
        low, high = last_accepted(known, max(-far, limits.min)), last_accepted(known, far)
        return (low + high + 1) // 2
