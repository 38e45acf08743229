"""A run as Markdown."""

import math
from collections.abc import Iterator

from . import targets
from .crosscheck import CHECKED_ROWS, END_TOLERANCE, SCORE_TOLERANCE
from .job import ALPHA, POSING
from .markdown import NOTHING, duration, figure, table
from .plan import ENGINE_PATHS
from .recording import Record
from .run import Run
from .targets import Quantity

_METHOD = f"""\
Times are medians of warm calls of `conformalize` plus `predict`, except on the path `row`, which is
a one-row `predict` on a ready predictor. `fast` searches for the sets' ends; `grid` and `dense`
give the mask on the baseline's candidates, with and without screening. The baseline is the dense
method in float32 under one `jax.jit`, on the same device unless marked CPU. Where it would take too
long it is marked ≈, and extrapolated from its times for one new row and for several. For `row` it
is given whole. Each time that a row is compared with was taken in turns with that row, and each
ratio is the quotient of the two printed times.

The first call is timed apart. Memory is the peak rise during a warm call. Before timing, up to
{CHECKED_ROWS} rows of each answer are checked against a float64 oracle. The error of a continuous
set is an end's distance from the true crossing over the set's length (tolerance {END_TOLERANCE:g});
that of a mask or of counts is the largest log-score margin of a wrong candidate (tolerance
{SCORE_TOLERANCE:g}). Settled is the share of rows that `predictor.bounds` settles.

The backend `{POSING}` is JAX on the CPU, which the engine is told is an accelerator with 4 GB free.
Its host time is all that is spent outside compiled steps; a fetch is one transfer to the host."""


def markdown(run: Run, earlier: Run | None = None) -> str:
    parts = [
        *_hardware(run),
        *_workloads(run),
        *_arithmetic(run),
        *_samplers(run),
        *_peers(run),
        *_others(run),
        *(_comparison(run, earlier) if earlier else ()),
        *_unfinished(run),
        *_targets(run),
    ]
    return "\n\n".join(parts) + "\n"


def _hardware(run: Run) -> Iterator[str]:
    machine = run.machine
    versions = ", ".join(f"{name} {version}" for name, version in machine["packages"].items())
    settings = "".join(f" {key}={value}." for key, value in machine["settings"].items())
    yield "## Hardware and method"
    yield (
        f"`{machine['command']}` on {_computer(run)}, {machine['memory_bytes'] / 1e9:.0f} GB, "
        f"{machine['system']}, with a load of {machine['load']:.1f} beforehand. "
        f"Commit {machine['commit']}, Python {machine['python']}, {versions}. "
        f"The NumPy backend's C extension is {'' if machine['fused'] else 'not '}in use.{settings}"
    )
    if machine.get("revision"):
        yield f"The other revision is commit {machine['revision'][:7]}, in a process of its own."
    if machine["gpus"] and all(record.get("device", "cpu") == "cpu" for record in run.records):
        yield "**No GPU was used, since only backends on the CPU were chosen.**"
    if run.quick:
        yield "**A quick run: the workloads are cut down, so its figures judge no target.**"
    yield _METHOD


def _computer(run: Run) -> str:
    machine = run.machine
    return " and ".join([f"{machine['cpu']} ({machine['cores']} cores)", *machine["gpus"]])


def _workloads(run: Run) -> Iterator[str]:
    timed = [record for record in run.records if record.get("path") in ENGINE_PATHS]
    for name in dict.fromkeys(record["workload"] for record in timed):
        records = [record for record in timed if record["workload"] == name]
        records.sort(key=lambda record: ENGINE_PATHS.index(record["path"]))
        yield f"## {name}"
        if known := next((record for record in records if "shape" in record), None):
            sizes = ", ".join(f"{key} = {size:,}" for key, size in known["shape"].items())
            yield f"{sizes}; {known['source']}."
        rows = [_engine_row(record) for record in records]
        columns = [
            column
            for column in max(rows, key=len)
            if any(row.get(column, NOTHING) != NOTHING for row in rows)
        ]
        cells = ([row.get(column, NOTHING) for column in columns] for row in rows)
        yield table("|".join(columns), cells, labels=3)


def _ratio(quantity: Quantity, record: Record) -> str:
    return targets.shown(quantity, targets.read(quantity, record))


def _engine_row(record: Record) -> dict[str, str]:
    names = {"Path": record["path"], "Backend": record["backend"], "Precision": record["dtype"]}
    if record["outcome"] != "passed":
        return names | {"Time": f"**{record['outcome']}**"}
    beside, rows = record.get("beside", {}), record["rows"]
    baseline = duration(beside.get("baseline"))
    if "baseline" in beside:
        baseline = "≈ " * (record["baseline_rows"] < record["shape"]["m"]) + baseline
        baseline += " (CPU)" * (record["baseline_device"] != record["device"])

    def traffic(key: str, scale: float, unit: str = "") -> str:
        if key not in record:
            return NOTHING
        earlier = record.get("revision_traffic")
        cell = figure(record[key] * scale, unit)
        return f"{cell} (revision: {figure(earlier[key] * scale)})" if earlier else cell

    return names | {
        "Rows": str(rows),
        "Time": duration(record["seconds"]),
        "Baseline": baseline,
        "Speed over it": _ratio(targets.OVER_BASELINE, record),
        "Revision": duration(beside.get("revision")),
        "Speed over that": _ratio(targets.OVER_RELEASE, record),
        "Normal": duration(beside.get("normal")),
        "Time over it": _ratio(targets.NORMAL_TIMES, record),
        "Density score": duration(beside.get("density")),
        "Time over that": _ratio(targets.DENSITY_TIMES, record),
        "Host time a row": traffic("host_seconds", 1e6 / rows, " µs"),
        "Fetches": traffic("fetches", 1),
        "Bytes a row": traffic("fetched_bytes", 1 / rows),
        "Settled": _ratio(targets.SETTLED, record),
        "Sets/s": figure(rows / record["seconds"]),
        "First call": duration(record["first_seconds"]),
        "Calls": str(len(record["rounds"])),
        "Memory": f"{record['peak_bytes'] / 1e6:,.0f} MB",
        "Error": f"{record['error']:.0e}" if record["error"] else "0",
    }


def _arithmetic(run: Run) -> Iterator[str]:
    def rate(record: Record, seconds: float | None) -> str:
        return figure(seconds and record["flops"] / seconds / 1e9)

    rows = [
        [
            *(r["workload"], r["backend"], r["dtype"], rate(r, r["seconds"])),
            *(rate(r, r.get("beside", {}).get(name)) for name in ("baseline", "matmul")),
        ]
        for r in run.passed(path="dense")
    ]
    if rows:
        yield "## Dense arithmetic"
        yield (
            "GFLOP/s, counting 2·m·G·T·n operations. The matmul is the best square one that any of "
            "the run's backends reached on the same device in the same precision."
        )
        yield table("Workload|Backend|Precision|Dense path|Baseline|Matmul", rows, labels=3)


def _samplers(run: Run) -> Iterator[str]:
    rows = [
        [
            *(r["sampler"], r["device"], r["model"], f"{r['chains']} × {r['draws']}"),
            *(duration(r["seconds"]), duration(r["first_seconds"]), figure(r["ess"])),
            *(figure(r["ess"] / r["seconds"]), f"{r['r_hat']:.2f}"),
        ]
        for r in run.passed(path="sampler")
    ]
    if rows:
        yield "## Samplers"
        yield "On diabetes. Times include an equally long warm-up; ESS is the least bulk ESS."
        yield table("Sampler|Device|Model|Draws|Time|First call|ESS|ESS/s|R-hat", rows, labels=3)


def _peers(run: Run) -> Iterator[str]:
    if peers := run.passed(path="peer"):
        count = peers[0]["rows"]
        error = math.sqrt(ALPHA * (1 - ALPHA) / count)
        yield "## Peers"
        yield (
            f"From the diabetes rows to {count} sets at α = {ALPHA}; the peers wrap a lasso. One "
            f"split gives coverage a standard error of {error:.3f}."
        )
        rows = (
            [
                *(r["title"], duration(r["seconds"]), duration(r["first_seconds"])),
                *(f"{r['coverage']:.3f}", f"{r['length']:.2f}"),
            ]
            for r in peers
        )
        yield table("Method|Time|First call|Coverage|Mean length", rows)


def _others(run: Run) -> Iterator[str]:
    """The adapters, and any benchmark that says nothing of itself."""
    if adapters := run.passed(adapter=True):
        yield "## Adapters"
        rows = (
            [
                r["path"],
                *map(duration, (r["seconds"], r["beside"]["glm"])),
                _ratio(targets.GLM_TIMES, r),
            ]
            for r in adapters
        )
        yield table("Diabetes through|Time|`glm`|Time over it", rows)
    if rest := run.passed(path=None):
        yield "## Other benchmarks"
        yield table("Benchmark|Time", ([r["name"], duration(r["seconds"])] for r in rest))


def _comparison(run: Run, earlier: Run) -> Iterator[str]:
    yield "## Against the saved run"
    yield f"Commit {earlier.machine['commit']}, on {_computer(earlier)}."
    before, rows = {record["name"]: record for record in earlier.records}, []
    for now in run.records:
        if (then := before.get(now["name"])) is None:
            continue
        cells = [duration(r["seconds"]) if "seconds" in r else r["outcome"] for r in (then, now)]
        if any("seconds" not in r for r in (then, now)):
            change = NOTHING
        elif run.quick != earlier.quick or then.get("rows") != now.get("rows"):
            change = "other sizes"
        else:
            change = f"{now['seconds'] / then['seconds'] - 1:+.0%}"
        rows.append([now["name"], *cells, change])
    yield table("Benchmark|Then|Now|Change in time", rows) if rows else "The runs share nothing."


def _unfinished(run: Run) -> Iterator[str]:
    rows = [[r["name"], r["outcome"], r["reason"]] for r in run.records if "reason" in r]
    rows += [
        [r["name"], "failed in the other revision", r["revision_problem"]]
        for r in run.records
        if "revision_problem" in r
    ]
    if rows:
        yield "## Failed or not run"
        yield table("Benchmark|Outcome|Reason", rows, labels=3)


def _targets(run: Run) -> Iterator[str]:
    rows, verdicts = [], []
    for target in targets.TARGETS:
        (reading, verdict), quantity = targets.judge(target, run), target.quantity
        verdicts.append(verdict)
        if verdict != "not run" or run.machine.get("all_targets"):
            workload, backend, _, path = target.case
            rows.append(
                [
                    workload if path == "fast" else f"{workload}, {path}",
                    backend,
                    quantity.title,
                    f"{'≤' if quantity.at_most else '≥'} {target.bound:g}{quantity.unit}",
                    reading.working if reading else "",
                    targets.shown(quantity, reading),
                    "not judged" if run.quick and reading else verdict,
                ]
            )
    yield "## Targets"
    counts = ", ".join(f"{verdicts.count(name)} {name}" for name in sorted(set(verdicts)))
    yield "In float32 on the CPU. `--targets` runs what they all need." + f" {counts}." * (
        not run.quick
    )
    if rows:
        yield table("Workload|Backend|Quantity|Required|Times|Measured|Verdict", rows, labels=3)
