"""Telling what kind of source the draws are in, without importing the tool that made them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import narwhals as nw

from cbengine import InputError, Trace
from cbengine._base.arrays import runtime_of

from ._arviz import from_groups
from ._columns import from_frame
from ._files import from_paths
from ._mappings import from_chain_list, from_mapping, from_mcmc
from ._names import Names, chosen


def read_draws(source: Any, *, names: Iterable[str] | None = None) -> Trace:
    """Read posterior draws, with their chains, divergences and weights, from another tool.

    Args:
        source: One of these.
            In memory: a NumPyro or Pyro MCMC; an ArviZ InferenceData or DataTree, or its
            posterior; a cmdstanpy fit; a data frame with columns like `beta[1]` or `beta.1`; a
            mapping of name -> array with draws on the first axis, or a list of them, one for
            each chain.
            On disk: a CmdStan CSV, netCDF, .npz, JSON or table file; or a list, a glob pattern
            or a folder of files that hold one chain each.
        names: The variables to keep. The default is all of them.

    Returns:
        A Trace. Arrays keep their runtime and device, and the source is left unchanged.

    Examples:
        >>> import numpy as np
        >>> from cbengine.samplers import read_draws
        >>> chains = [{"beta": np.zeros((50, 3))}, {"beta": np.ones((50, 3))}]
        >>> trace = read_draws(chains)
        >>> trace.chains, trace["beta"].shape
        (2, (100, 3))
    """
    wanted = None if names is None else (names,) if isinstance(names, str) else tuple(names)
    return _read(source, wanted)


def _read(source: Any, names: Names) -> Trace:
    if isinstance(source, Trace):
        if names is None:
            return source
        coords = {name: axes for name, axes in source.coords.items() if name in names}
        return source._with_values(chosen(source, names), coords)
    if isinstance(source, str | os.PathLike):
        return from_paths([source], names)
    if nw.dependencies.is_into_dataframe(source):
        return from_frame(source, names)
    # InferenceData, DataTree and Dataset are mappings too, so they go first.
    if runtime_of(source) in ("arviz", "xarray") or hasattr(source, "posterior"):
        return from_groups(source, names)
    if runtime_of(source) == "cmdstanpy":
        return from_paths(_output_files(source), names)
    if hasattr(source, "get_samples"):
        return from_mcmc(source, names)
    if isinstance(source, Mapping) or hasattr(source, "_asdict") or hasattr(source, "position"):
        return from_mapping(source, names)
    if isinstance(source, Iterable) and not hasattr(source, "shape"):
        items = list(source)
        if all(isinstance(item, str | os.PathLike) for item in items):
            # The order of a set or of Path.glob is arbitrary, and that of the chains should not be.
            return from_paths(items if isinstance(source, list | tuple) else sorted(items), names)
        if all(isinstance(item, Mapping) for item in items):
            return from_chain_list(items, names)
    raise InputError(
        f"Draws cannot be read from a {type(source).__name__}. Give a sampler's result, a file, a "
        "data frame, or a mapping of name -> array such as {'beta': array}."
    )


def _output_files(fit: Any) -> list[str]:
    """The CSV files of a cmdstanpy fit. Before version 2 they belong to its run set."""
    holder = getattr(fit, "runset", None) or getattr(fit, "_runset", fit)
    if hasattr(holder, "csv_files"):
        return list(holder.csv_files)
    if hasattr(holder, "csv_file"):
        return [holder.csv_file]
    raise InputError(f"A {type(fit).__name__} holds no draws. Give the fit that sample() returns.")
