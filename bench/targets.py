"""The project's targets for speed and memory, and the figures of a run that they are judged by."""

from collections.abc import Iterator
from typing import NamedTuple

from .families import FAMILIES
from .job import POSING
from .markdown import duration, figure, rounded
from .plan import Case
from .recording import Record
from .revision import RELEASE
from .run import Run
from .workloads import BULK, COMPARED, TAILS


class Reading(NamedTuple):
    """A figure; for a ratio, also the printed times of which it is the quotient."""

    value: float
    working: str = ""


def quotient(numerator: float, denominator: float) -> Reading:
    value = rounded(numerator) / rounded(denominator)
    return Reading(value, f"{duration(numerator)} / {duration(denominator)}")


class Quantity(NamedTuple):
    """What a target bounds.

    Attributes:
        needs: What has to be measured beside the case itself: yardsticks, or "settled".
        at_most: Whether less is better.
    """

    title: str
    unit: str
    needs: tuple[str, ...] = ()
    at_most: bool = False


OVER_BASELINE = Quantity("speed over the baseline's", "×", ("baseline",))
OVER_RELEASE = Quantity("speed over the release's", "×", ("revision",))
OF_MATMUL = Quantity("speed over the best matmul's", "×", ("matmul",))
RELEASE_TIMES = Quantity("time over the release's", "×", ("revision",), at_most=True)
NORMAL_TIMES = Quantity("time over the normal's", "×", ("normal",), at_most=True)
DENSITY_TIMES = Quantity("time over the density score's", "×", ("density",), at_most=True)
BEYOND_FUNCTION = Quantity(
    "time less the user's function's, over `glm`'s", "×", ("normal", "function"), at_most=True
)
GLM_TIMES = Quantity("time over `glm`'s", "×", ("glm",), at_most=True)
HOST_TIME = Quantity("host time a row", " µs", at_most=True)
FETCHED = Quantity("bytes fetched a row", "", at_most=True)
MEMORY = Quantity("working memory", " MB", at_most=True)
SETTLED = Quantity("rows that the device pass settles", "%", ("settled",))


class Target(NamedTuple):
    """A bound on one quantity of one case. An adapter's name stands as its case's path."""

    case: Case
    quantity: Quantity
    bound: float


def _targets() -> Iterator[Target]:
    yield Target(Case("breast"), OVER_BASELINE, 2)
    yield Target(Case("medium-logistic"), OVER_BASELINE, 10)
    for name in FAMILIES:
        if name != "normal":
            yield Target(Case(name), NORMAL_TIMES, 5 if name == "beta" else 3)
    for name in TAILS:
        yield Target(Case(name), DENSITY_TIMES, 3 if name == "normal-tails" else 10)
    yield Target(Case("family"), BEYOND_FUNCTION, 1.3)
    for name in ("custom", "psis", "diagnose", "ames"):
        yield Target(Case(name), OVER_RELEASE, 3)
    for name in BULK:
        yield Target(Case(name, POSING), HOST_TIME, 1.5)
        yield Target(Case(name, POSING), FETCHED, 100)
        yield Target(Case(name), OVER_RELEASE, 1.3)
    yield Target(Case("diabetes"), OVER_RELEASE, 1)
    for case in (Case("wide"), Case("radon"), Case("diabetes", path="row")):
        yield Target(case, RELEASE_TIMES, 1.2)
    for name in ("diabetes", "medium", *BULK, *FAMILIES):
        yield Target(Case(name), SETTLED, 95)
    for backend in ("jax:cpu", "torch:cpu"):
        for name in COMPARED:
            if name not in ("psis", "diagnose"):
                yield Target(Case(name, backend), OVER_BASELINE, 10 if name == "diabetes" else 1)
    for name, bound in {"diabetes": 25, "medium": 120, "wide": 5, "radon": 5}.items():
        yield Target(Case(name), OVER_BASELINE, bound)
    yield Target(Case("diabetes", path="grid"), OVER_BASELINE, 4)
    yield Target(Case("medium", path="grid"), OVER_BASELINE, 25)
    yield Target(Case("diabetes", path="row"), OVER_BASELINE, 300)
    yield Target(Case("medium", path="dense"), OF_MATMUL, 0.7)
    for name in ("diabetes", "medium"):
        yield Target(Case(name), MEMORY, 300)
    for adapter in ("from_numpyro", "from_pymc"):
        yield Target(Case("diabetes", path=adapter), GLM_TIMES, 2)


TARGETS = list(_targets())


def needs() -> dict[Case, set[str]]:
    """Each case that a target is about, with what has to be measured beside it."""
    cases: dict[Case, set[str]] = {}
    for target in TARGETS:
        cases.setdefault(target.case, set()).update(target.quantity.needs)
    return cases


def read(quantity: Quantity, record: Record) -> Reading | None:
    """A quantity of a benchmark that passed, or None if what it needs was not measured."""
    seconds, beside = record["seconds"], record.get("beside", {})
    if quantity == SETTLED:
        return None if record.get("settled") is None else Reading(100 * record["settled"])
    if not all(name in beside for name in quantity.needs):
        return None
    if quantity == HOST_TIME:
        return Reading(record["host_seconds"] / record["rows"] * 1e6)
    if quantity == FETCHED:
        return Reading(record["fetched_bytes"] / record["rows"])
    if quantity == MEMORY:
        return Reading(record["peak_bytes"] / 1e6)
    if quantity == BEYOND_FUNCTION:
        times = seconds, beside["function"], beside["normal"]
        whole, function, normal = map(rounded, times)
        return Reading((whole - function) / normal, "({} − {}) / {}".format(*map(duration, times)))
    other = beside[quantity.needs[0]]
    return quotient(seconds, other) if quantity.at_most else quotient(other, seconds)


def judge(target: Target, run: Run) -> tuple[Reading | None, str]:
    """What the run measured, and "met", "missed", "failed" or "not run"."""
    records = run.where(**target.case._asdict())
    if any(record["outcome"] == "failed" for record in records):
        return None, "failed"
    passed = [record for record in records if record["outcome"] == "passed"]
    against_release = str(run.machine.get("revision")).startswith(RELEASE)
    usable = passed and (against_release or "revision" not in target.quantity.needs)
    if not usable or (reading := read(target.quantity, passed[0])) is None:
        return None, "not run"
    met = (
        reading.value <= target.bound if target.quantity.at_most else reading.value >= target.bound
    )
    return reading, "met" if met else "missed"


def shown(quantity: Quantity, reading: Reading | None) -> str:
    return figure(reading and reading.value, quantity.unit)
