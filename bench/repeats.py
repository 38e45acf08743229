"""What the coverage studies share: kinds of noise, seeded repeats, and their command line."""

import argparse
import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from rich.console import Console
from rich.progress import track

import cbengine as cb

from .job import Host

LIMIT = 3.0  # standard errors

Noise = Callable[[Generator, Host], Host]
"""Draws the errors of some rows, given their first covariate."""

NOISES: dict[str, Noise] = {
    "Right model": lambda rng, x: rng.standard_normal(len(x)),
    "Heavy tails": lambda rng, x: rng.standard_t(2, len(x)),
    "Skew": lambda rng, x: rng.lognormal(0, 1, len(x)),
    "Heteroscedasticity": lambda rng, x: np.exp(0.7 * x) * rng.standard_normal(len(x)),
}

_Figures = TypeVar("_Figures")


def repeated(
    name: str, trial: Callable[[Generator], _Figures], repeats: int, seed: int
) -> list[_Figures]:
    """The result of each repeat, whose data depend only on the seed, the name and its number."""
    streams = (np.random.default_rng([seed, zlib.crc32(name.encode()), k]) for k in range(repeats))
    with warnings.catch_warnings():
        # Flagged, empty and unbounded sets count like any other.
        warnings.simplefilter("ignore", cb.CBEngineWarning)
        return [trial(rng) for rng in streams]


def parse(
    arguments: Sequence[str] | None, module: str, description: str | None, cases: Sequence[str]
) -> Any:
    """The `names` of the cases to run, the `seed`, and `repeats`, or None for the default."""
    parser = argparse.ArgumentParser(prog=f"python -m bench.{module}", description=description)
    parser.add_argument("--repeats", type=int, help="training sets for each case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the cases whose name contains this")
    options = parser.parse_args(arguments)
    options.names = [name for name in cases if options.only.lower() in name.lower()]
    if not options.names:
        parser.error(f"no case matches {options.only!r}; choose from {'; '.join(cases)}")
    if (options.repeats is not None and options.repeats < 2) or options.seed < 0:
        parser.error("give at least 2 repeats, and a seed that is not negative")
    return options


def with_progress(names: Sequence[str]) -> Iterable[str]:
    """The names, with a bar on a terminal."""
    console = Console(stderr=True)
    return track(names, "Cases", console=console, disable=not console.is_terminal)


def verdict(misses: Sequence[str]) -> int:
    """Print the targets that were missed, and return the exit status."""
    print(*(misses or ["No check failed."]), sep="\n")
    return int(bool(misses))
