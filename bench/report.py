"""A run as Markdown."""

import math
from collections.abc import Iterator

from .crosscheck import CHECKED_ROWS, END_TOLERANCE, SCORE_TOLERANCE
from .markdown import table
from .plan import ENGINE_PATHS
from .recording import Record
from .run import Run, best_gflops, gflops
from .targets import over_glm, targets
from .workloads import ALPHA

_NONE = "–"
_METHOD = f"""\
Times are medians of warm rounds. The engine's are for `conformalize` plus `predict`, except on the
path `row`, which is a one-row `predict` on a ready predictor. `fast` searches for the sets' ends;
`grid` and `dense` give the mask on a grid of 100, with and without screening. The baseline is the
dense method in float32 under one `jax.jit`. Speed-up is per set, against the baseline on the same
device where there is one; for `row` it is against the baseline's whole time. In float32 on a CPU,
the baseline takes turns with each case, and the speed-up is against those turns, unless the
baseline is too slow to repeat.

The first call is timed apart. For `fast` and the baseline it includes all compiling; later paths
reuse some. Memory is the peak rise during a warm call. Before timing, up to {CHECKED_ROWS} rows of
each answer are checked against a float64 oracle. The error of `fast` and `row` is an end's distance
from the true crossing over the set's length (tolerance {END_TOLERANCE:g}); that of a mask is the
largest log-score margin of a wrong cell (tolerance {SCORE_TOLERANCE:g})."""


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
    if run.quick:
        yield "**A quick run: the workloads are cut down, so its figures judge no target.**"
    yield _METHOD


def _computer(run: Run) -> str:
    machine = run.machine
    return " and ".join([f"{machine['cpu']} ({machine['cores']} cores)", *machine["gpus"]])


def _workloads(run: Run) -> Iterator[str]:
    timed = [r for r in run.records if r.get("path") in ("baseline", *ENGINE_PATHS)]
    order = ("baseline", "fast", "row", "grid", "dense")
    for name in dict.fromkeys(record["workload"] for record in timed):
        own = [record for record in timed if record["workload"] == name]
        yield f"## {name.capitalize()}"
        if known := next((record for record in own if "shape" in record), None):
            sizes = ", ".join(f"{key} = {size:,}" for key, size in known["shape"].items())
            yield f"{sizes}; {known['source']}."
        yield table(
            "Path|Backend|Precision|Rows|Time|Speed-up|Sets/s|Candidates/s|First call|Rounds|"
            "Memory|Error",
            (_engine_row(run, r) for r in sorted(own, key=lambda r: order.index(r["path"]))),
            labels=3,
        )


def _engine_row(run: Run, record: Record) -> list[str]:
    names = [record["path"], record["backend"], record["dtype"]]
    if record["outcome"] != "passed":
        return [*names, _NONE, f"**{record['outcome']}**", *[_NONE] * 7]
    rate = record["rows"] / record["seconds"]
    return [
        *names,
        str(record["rows"]),
        _time(record["seconds"]),
        _figure(run.speedup(record), "×"),
        _figure(rate),
        _figure(rate * record["candidates"] if "candidates" in record else None),
        _time(record["first_seconds"]),
        str(len(record["rounds"])),
        f"{record['peak_bytes'] / 1e6:,.0f} MB",
        f"{record['error']:.0e}" if record["error"] else "0",
    ]


def _arithmetic(run: Run) -> Iterator[str]:
    dense = run.passed(path="baseline") + run.passed(path="dense")
    names = list(dict.fromkeys(record["workload"] for record in dense))

    def cell(name: str, path: str, peak: Record) -> str:
        for r in run.passed(workload=name, path=path, backend=peak["backend"], dtype=peak["dtype"]):
            share = run.share_of_peak(r)
            return _figure(gflops(r)) + ("" if share is None else f" ({share:.0%})")
        return _NONE

    rows = [
        [f"dense on {r['backend']}", r["dtype"], _figure(best_gflops(r))]
        + [cell(name, "dense", r) for name in names]
        for r in run.passed(path="matmul")
    ] + [
        [f"baseline on {r['backend']}", r["dtype"], _NONE]
        + [cell(name, "baseline", r) for name in names]
        for r in {r["backend"]: r for r in run.passed(path="baseline")}.values()
    ]
    if rows:
        yield "## Dense arithmetic"
        yield (
            "GFLOP/s, counting 2·m·G·T·n operations. In brackets is the share of the best square "
            "matmul that any runtime reached on the same device in the same precision. On a CPU in "
            "float32, that matmul takes turns with the dense path."
        )
        yield table("|".join(["Method", "Precision", "Own matmul peak", *names]), rows, labels=2)


def _samplers(run: Run) -> Iterator[str]:
    rows = [
        [
            *(r["sampler"], r["device"], r["model"], f"{r['chains']} × {r['draws']}"),
            *(_time(r["seconds"]), _time(r["first_seconds"]), _figure(r["ess"])),
            *(_figure(r["ess"] / r["seconds"]), f"{r['r_hat']:.2f}"),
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
                *(r["title"], _time(r["seconds"]), _time(r["first_seconds"])),
                *(f"{r['coverage']:.3f}", f"{r['length']:.2f}"),
            ]
            for r in peers
        )
        yield table("Method|Time|First call|Coverage|Mean length", rows)


def _others(run: Run) -> Iterator[str]:
    """The adapters, and any benchmark that says nothing of itself."""
    if adapters := run.passed(path="adapter"):
        yield "## Adapters"
        rows = ([r["name"], _time(r["seconds"]), _figure(over_glm(run, r), "×")] for r in adapters)
        yield table("Benchmark|Time|Over `glm`", rows)
    if rest := run.passed(path=None):
        yield "## Other benchmarks"
        yield table("Benchmark|Time", ([r["name"], _time(r["seconds"])] for r in rest))


def _comparison(run: Run, earlier: Run) -> Iterator[str]:
    yield "## Against the saved run"
    yield f"Commit {earlier.machine['commit']}, on {_computer(earlier)}."
    before, rows = {record["name"]: record for record in earlier.records}, []
    for now in run.records:
        if (then := before.get(now["name"])) is None:
            continue
        cells = [_time(r["seconds"]) if "seconds" in r else r["outcome"] for r in (then, now)]
        if any("seconds" not in r for r in (then, now)):
            change = _NONE
        elif run.quick != earlier.quick or then.get("rows") != now.get("rows"):
            change = "other sizes"
        else:
            change = f"{now['seconds'] / then['seconds'] - 1:+.0%}"
        rows.append([now["name"], *cells, change])
    yield table("Benchmark|Then|Now|Change in time", rows) if rows else "The runs share nothing."


def _unfinished(run: Run) -> Iterator[str]:
    rows = [[r["name"], r["outcome"], r["reason"]] for r in run.records if "reason" in r]
    if rows:
        yield "## Failed or not run"
        yield table("Benchmark|Outcome|Reason", rows, labels=3)


def _targets(run: Run) -> Iterator[str]:
    rows = (
        [
            each.title,
            f"{'≤' if each.at_most else '≥'} {each.form.replace('.1f', '.0f').format(each.bound)}",
            _NONE if each.value is None else each.form.format(each.value),
            "not judged" if run.quick and each.value is not None else each.verdict,
        ]
        for each in targets(run)
    )
    yield "## Targets"
    yield "In float32 on the CPU. Unless named otherwise, a factor is a speed-up over the baseline."
    yield table("Target|Required|Measured|Verdict", rows)


def _figure(value: float | None, unit: str = "") -> str:
    """To three significant figures."""
    if value is None:
        return _NONE
    value = float(f"{value:.3g}")
    return (f"{value:,.0f}" if value >= 100 else f"{value:#.3g}") + unit


def _time(seconds: float) -> str:
    return _figure(seconds, " s") if seconds >= 1 else _figure(seconds * 1e3, " ms")
