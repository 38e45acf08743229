"""The project's targets for speed and memory, each beside what a run measured."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .recording import Record
from .run import Run


class Target(NamedTuple):
    """`value` should be at least `bound`, or `at_most` it. Both are written with `form`."""

    title: str
    bound: float
    value: float | None
    failed: bool
    form: str
    at_most: bool

    @property
    def verdict(self) -> str:
        if self.value is None:
            return "failed" if self.failed else "not run"
        met = self.value <= self.bound if self.at_most else self.value >= self.bound
        return "met" if met else "missed"


def targets(run: Run) -> Iterator[Target]:
    """In float32 on the CPU. The default backend is NumPy."""

    def target(
        title: str,
        bound: float,
        figure: Callable[[Record], float | None] = run.speedup,
        form: str = "{:,.1f}×",
        at_most: bool = False,
        **facts: Any,
    ) -> Target:
        failed = any(record["outcome"] == "failed" for record in run.where(**facts))
        value = next(map(figure, run.passed(**facts)), None)
        return Target(title, bound, value, failed, form, at_most)

    default = functools.partial(target, backend="numpy", dtype="float32")
    for name, bounds in {
        "diabetes": (10, 25),
        "medium": (40, 120),
        "wide": (5,),
        "radon": (5,),
    }.items():
        for bound in bounds:
            yield default(f"Default backend on {name}", bound, workload=name, path="fast")
    for backend in ("numpy", "jax:cpu", "torch:cpu"):
        yield default(
            f"{backend} on diabetes", 10, workload="diabetes", path="fast", backend=backend
        )
    for name, bound in (("diabetes", 4), ("medium", 25)):
        yield default(f"Exact grid mask on {name}", bound, workload=name, path="grid")
    yield default("One-row `predict` on diabetes", 300, workload="diabetes", path="row")
    yield default(
        "Dense path on medium, share of the matmul peak",
        0.7,
        run.share_of_peak,
        "{:.0%}",
        workload="medium",
        path="dense",
    )
    for name in ("diabetes", "medium"):
        yield default(
            f"Working memory on {name}",
            300,
            lambda record: record["peak_bytes"] / 1e6,
            "{:.0f} MB",
            True,
            workload=name,
            path="fast",
        )
    for adapter in ("numpyro", "pymc"):
        yield target(
            f"Diabetes through `from_{adapter}`, time over that of `glm`",
            2,
            functools.partial(over_glm, run),
            "{:.2f}×",
            True,
            path="adapter",
            adapter=adapter,
        )


def over_glm(run: Run, record: Record) -> float | None:
    """An adapter's time over that of `glm` on the same draws."""
    plain = run.passed(path="adapter", adapter="glm")
    return record["seconds"] / plain[0]["seconds"] if plain else None
