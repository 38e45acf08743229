"""Named posterior draws that remember their chains."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import (
    Array,
    Host,
    as_count,
    as_floats,
    first,
    frozen,
    is_constant,
    snapshot,
    spell,
    to_numpy,
)
from .._base.errors import InputError, SamplingWarning, listing, warn
from . import convergence, pareto
from .coords import Coords, are_positions, coords_of, values_of
from .labels import distinct_labels

GivenCoords = Mapping[str, Sequence[Sequence[Any] | None]]

# Arrays of at most so many draws, with a second axis of at least this length, are really chains.
_MOST_CHAINS, _LEAST_CHAIN_LENGTH = 128, 20


class Trace(Mapping[str, Array]):
    """An immutable mapping of name -> draws, each with its T draws on the first axis.

    Args:
        draws: Arrays of any runtime. They are copied, and keep their kind and device.
        chains: How many chains of equal length lie one after another along the first axis.
        log_weights: (T,) log p − log q, up to a constant, for draws from an approximation q to
            the posterior p. They are Pareto-smoothed, with a warning if the fit is too poor.
        divergences: The number of divergent transitions, where the sampler reports it.
        coords: By variable, the names along each axis of one draw, or None for an axis without:
            `{"coef": [["tv", "radio"]]}`. A frame or a DataArray in `draws` brings its own.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> cb.Trace({"coef": np.zeros((1000, 2)), "scale": np.ones(1000)}, chains=4)
        Trace(4 × 250 draws: coef[2], scale)
    """

    _coords: Mapping[str, Coords] = {}  # Pickles of release 0.1.0 have none.

    def __init__(
        self,
        draws: Mapping[str, Any],
        *,
        chains: int = 1,
        log_weights: Any = None,
        divergences: int | None = None,
        coords: GivenCoords | None = None,
    ) -> None:
        if isinstance(draws, Trace):
            coords = {**draws.coords, **(coords or {})}
        draws = _draws_first(draws)
        self._draws = _checked(draws)
        own_coords = {name: coords_of(values) for name, values in draws.items()}
        self._coords = _naming(own_coords | _checked_coords(coords or {}, self._draws))
        self._chains = as_count(chains, "chains")
        if self.n_draws % self._chains:
            raise InputError(
                f"{self.n_draws} draws do not split into chains={chains} of equal length. "
                "Trim the chains to the shortest, or pass chains=1."
            )
        self._divergences = divergences
        self._log_weights: Host | None = None
        self._pareto_k: float | None = None
        if log_weights is not None:
            self._log_weights, self._pareto_k = _smoothed(log_weights, self.n_draws)

    @classmethod
    def from_chains(
        cls,
        draws: Mapping[str, Any],
        *,
        divergences: int | None = None,
        coords: GivenCoords | None = None,
    ) -> "Trace":
        """A trace from arrays whose first two axes are (chain, draw).

        Args:
            draws: Those arrays, by name.
            divergences, coords: As for `Trace`.

        Returns:
            The trace, with the chains one after another on its first axis.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> chains = np.random.default_rng(0).normal(size=(4, 500, 2))
            >>> trace = cb.Trace.from_chains({"coef": chains})
            >>> trace.chains, trace["coef"].shape
            (4, (2000, 2))
        """
        draws = {name: _leading(values, "chain", "draw") for name, values in draws.items()}
        own_coords = _naming({name: coords_of(values)[1:] for name, values in draws.items()})
        arrays = {name: snapshot(values_of(values)) for name, values in draws.items()}
        layouts = {name: tuple(values.shape[:2]) for name, values in arrays.items()}
        layout = next(iter(layouts.values()), (1, 0))
        if len(layout) < 2 or any(other != layout for other in layouts.values()):
            raise InputError(
                f"The draws must share their first two axes, (chain, draw), but have {layouts}. "
                "For draws on the first axis alone, use Trace(draws)."
            )
        total = layout[0] * layout[1]
        flat = {name: values.reshape((total, *values.shape[2:])) for name, values in arrays.items()}
        coords = {**own_coords, **(coords or {})}
        return cls(flat, chains=layout[0], divergences=divergences, coords=coords)

    @property
    def n_draws(self) -> int:
        """T, the number of draws over all chains."""
        return int(next(iter(self._draws.values())).shape[0])

    @property
    def chains(self) -> int:
        """The number of chains."""
        return self._chains

    @property
    def divergences(self) -> int | None:
        """The number of divergent transitions, or None where it is not known."""
        return self._divergences

    @property
    def coords(self) -> dict[str, Coords]:
        """For each variable that has any, the names along each axis of one draw, or None."""
        return dict(self._coords)

    @property
    def log_weights(self) -> Host | None:
        """(T,) smoothed log weights that sum to one, or None for draws of equal weight."""
        return self._log_weights

    @property
    def pareto_k(self) -> float | None:
        """The tail index of the weights, or None for draws of equal weight."""
        return self._pareto_k

    def r_hat(self) -> dict[str, Host]:
        """Rank-normalised split R-hat by name, each in the shape of one draw.

        Returns:
            Values near 1 where the chains agree, and NaN where they cannot be compared.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> chains = np.random.default_rng(0).normal(size=(4, 500, 2))
            >>> trace = cb.Trace.from_chains({"coef": chains})
            >>> trace.r_hat()["coef"].round(1).tolist()
            [1.0, 1.0]
        """
        return self._summary(convergence.r_hat)

    def ess(self) -> dict[str, Host]:
        """Bulk effective sample size by name, each in the shape of one draw.

        Returns:
            How many independent draws each value's chains are worth.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> chains = np.random.default_rng(0).normal(size=(4, 500, 2))
            >>> trace = cb.Trace.from_chains({"coef": chains})
            >>> (trace.ess()["coef"] > 1500).tolist()
            [True, True]
        """
        return self._summary(convergence.bulk_ess)

    def _summary(self, statistic: Callable[[Host], Host]) -> dict[str, Host]:
        length = self.n_draws // self.chains
        result = {}
        for name, values in self.items():
            if getattr(values.dtype, "kind", None) == "S":
                continue  # Trees are stored as bytes.
            series = to_numpy(values).astype(np.float64).reshape(self.chains, length, -1)
            figures = np.full(series.shape[2], np.nan)
            usable = np.isfinite(series).all(axis=(0, 1))
            if length >= convergence.SHORTEST_CHAIN and usable.any():
                # Ranks would turn the rounding error of a constant into a signal.
                series[:, :, is_constant(series.reshape(self.n_draws, -1))] = 0
                figures[usable] = statistic(series[:, :, usable])
            result[name] = figures.reshape(tuple(values.shape[1:]))
        return result

    def _reweighted(self, log_weights: Host | None, pareto_k: float | None = None) -> "Trace":
        """The same draws under weights that are normalised already, and not to be smoothed."""
        other = self._with_values(self._draws, self._coords)
        other._log_weights, other._pareto_k = log_weights, pareto_k
        return other

    def _with_values(self, draws: Mapping[str, Any], coords: GivenCoords | None = None) -> "Trace":
        """Other values for the same draws, in the same chains and under the same weights."""
        other = Trace(draws, chains=self.chains, divergences=self.divergences, coords=coords)
        other._log_weights, other._pareto_k = self.log_weights, self.pareto_k
        return other

    def __getitem__(self, name: str) -> Array:
        return self._draws[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._draws)

    def __len__(self) -> int:
        return len(self._draws)

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        names = ", ".join(f"{k}{list(v.shape[1:]) or ''}" for k, v in self.items())
        weighted = "" if self.log_weights is None else ", weighted"
        return f"Trace({self.chains} × {self.n_draws // self.chains} draws{weighted}: {names})"


def as_trace(draws: Mapping[str, Any]) -> Trace:
    """The draws as a Trace, with no copy if they are one."""
    return draws if isinstance(draws, Trace) else Trace(draws)


def _leading(values: Any, *dims: str) -> Any:
    """A DataArray with these dimensions first, if it has them all. Anything else as it is."""
    return values.transpose(*dims, ...) if set(dims) <= set(getattr(values, "dims", ())) else values


def _draws_first(draws: Mapping[str, Any]) -> dict[str, Any]:
    """The arrays, with draws on the first axis where the axes have names that tell."""
    if not isinstance(draws, Mapping) or any(isinstance(v, Mapping) for v in draws.values()):
        raise InputError(
            f"draws is a {type(draws).__name__}. Give a mapping of name -> array with draws on the "
            "first axis, or convert a sampler's output with cbengine.samplers.read_draws."
        )
    if not draws:
        raise InputError("draws is empty. Give a mapping of name -> array of posterior draws.")
    for name, values in draws.items():
        if {"chain", "draw"} <= set(getattr(values, "dims", ())):
            raise InputError(
                f"draws[{name!r}] has the axes (chain, draw). "
                "Convert it with cbengine.samplers.read_draws or Trace.from_chains."
            )
    return {name: _leading(_leading(values, "draw"), "sample") for name, values in draws.items()}


def _checked(draws: Mapping[str, Any]) -> dict[str, Array]:
    arrays = {name: snapshot(values_of(values)) for name, values in draws.items()}
    leader = next(iter(arrays))
    for name, values in arrays.items():
        if values.ndim == 0:
            raise InputError(
                f"draws[{name!r}] is a single number. Put draws on the first axis, "
                "or move the constant into the likelihood."
            )
        if values.shape[0] != arrays[leader].shape[0]:
            raise InputError(
                f"draws[{name!r}] has {values.shape[0]} draws, but draws[{leader!r}] has "
                f"{arrays[leader].shape[0]}. Put draws on the first axis of every array."
            )
    if arrays[leader].shape[0] < 2:
        raise InputError(
            f"draws[{leader!r}] has shape {tuple(arrays[leader].shape)}, which is fewer than 2 "
            "draws. Give thousands on the first axis; for (chain, draw) use Trace.from_chains."
        )
    return arrays


def _checked_coords(coords: GivenCoords, draws: Mapping[str, Array]) -> dict[str, Coords]:
    checked = {}
    for name, axes in coords.items():
        if name not in draws:
            raise missing_draw(name, draws, "coords")
        checked[name] = tuple(
            None if names is None else distinct_labels(names, f"An axis of coords[{name!r}]")
            for names in axes
        )
        shape = tuple(draws[name].shape[1:])
        if len(axes) != len(shape) or any(
            names is not None and len(names) != size
            for names, size in zip(checked[name], shape, strict=True)
        ):
            raise InputError(
                f"coords[{name!r}] does not fit one draw, whose shape is {shape}. Give a list for "
                "each of those axes, with a name for each position, or None."
            )
    return checked


def _naming(coords: Mapping[str, Coords]) -> dict[str, Coords]:
    """The coords that tell positions apart, and do more than count them."""

    def useful(names: tuple[Any, ...] | None) -> bool:
        if names is None or are_positions(names):
            return False
        try:
            return len(distinct_labels(names, "coords")) > 0
        except InputError:
            return False

    kept = {
        name: tuple(names if useful(names) else None for names in axes)
        for name, axes in coords.items()
    }
    return {name: axes for name, axes in kept.items() if any(axes)}


@contextlib.contextmanager
def explaining_chains(draws: Mapping[str, Any]) -> Iterator[None]:
    """If the block fails on draws that look as if laid out (chain, draw), say so in the error."""
    try:
        yield
    except (ValueError, TypeError, IndexError, RuntimeError, AssertionError) as error:
        layouts = {tuple(np.shape(values)[:2]) for values in draws.values()}
        layout = layouts.pop() if len(layouts) == 1 else ()
        if len(layout) < 2 or "Trace.from_chains" in str(error):
            raise
        chains, length = layout
        if chains > _MOST_CHAINS or length < max(_LEAST_CHAIN_LENGTH, chains):
            raise
        raise InputError(
            f"The draws all start with the axes {layout}, which look like (chain, draw), but were "
            f"taken as {chains} draws. Give cbengine.Trace.from_chains(draws). As they are, they "
            f"fail with: {error}"
        ) from error


def _smoothed(log_weights: Any, draws: int) -> tuple[Host, float]:
    raw = as_floats(log_weights, "log_weights")
    if raw.shape != (draws,):
        raise InputError(f"log_weights has shape {raw.shape}. Give one for each of {draws} draws.")
    bad = ~(raw < np.inf)
    if bad.any() or raw.max() == -np.inf:
        (draw,) = first(bad)
        raise InputError(f"log_weights[{draw}] is {spell(raw[draw])}. Drop the draws that failed.")
    weights, k = pareto.smooth(raw[None])
    limit = pareto.k_limit(draws)
    if k[0] > limit:
        warn(
            f"The draws' weights have Pareto k = {k[0]:.2f}, above {limit:.2f}: the approximation "
            "is too far from the posterior to correct. Use a richer one, or MCMC.",
            SamplingWarning,
        )
    return frozen(weights[0]), float(k[0])


def missing_draw(name: object, draws: Mapping[str, Array], used_by: str) -> InputError:
    """The error for a name that the draws lack."""
    return InputError(
        f"{used_by} asks for the draws {name!r}, but there are only {listing(draws, 20)}. "
        "Use one of those names."
    )
