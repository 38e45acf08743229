"""Time the engine on every backend, beside the dense baseline, the samplers and other methods.

Prints Markdown tables, and saves them with the JSON and a plot. The exit status is 1 if a benchmark
fails or gives a wrong answer; a missed target is only reported.
"""

import argparse
import contextlib
import os
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import pytest

from cbengine import CBEngineError, InputError
from cbengine._base import plugins

from . import devices, report, revision, targets
from .job import POSING
from .plan import DTYPES, ENGINE_PATHS, PATHS, Plan
from .recording import Recorder
from .run import Run, this_machine
from .workloads import COLLECTIONS, NAMES, RESULTS

_MODULES = {
    "test_engine.py": ENGINE_PATHS,
    "test_adapters.py": ("adapters",),
    "test_peers.py": ("peers",),
    "test_samplers.py": ("samplers",),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    names = [*NAMES, *COLLECTIONS]
    add("--workloads", nargs="+", choices=names, metavar="NAME", help=", ".join(names))
    add(
        "--backends",
        nargs="+",
        metavar="NAME",
        help=f"such as jax, torch:cuda:1, or {POSING} for host time and fetches (default: all)",
    )
    add("--dtypes", nargs="+", choices=DTYPES, metavar="NAME", help=", ".join(DTYPES))
    add("--paths", nargs="+", choices=PATHS, metavar="NAME", help=", ".join(PATHS))
    add("--samplers", nargs="+", metavar="NAME", help="(default: all that are installed)")
    add("--quick", action="store_true", help="small diabetes on NumPy, unless others are named")
    add("--targets", action="store_true", help="only what the targets need, against the release")
    add("--revision", metavar="REV", help="a git revision to build, and to time in turns")
    add("--rounds", type=int, metavar="N", help="turns for each call (default: 7; --targets: 3)")
    add("--all-rows", action="store_true", help="give the baseline and dense path every new row")
    add(
        "--data-dir",
        type=Path,
        help="the folder of srrs2.dat and AmesHousing.csv (default: $CBENGINE_DATA, or data/)",
    )
    add("--out", type=Path, help="the folder to write (default: results/bench/DATE-TIME)")
    add("--compare", type=Path, metavar="RUN", help="a saved bench.json, or its folder")
    add("--show", type=Path, metavar="RUN", help="print a saved run, and measure nothing")
    return parser


def _backends(names: Sequence[str]) -> tuple[str, ...] | None:
    """Each name with its device. A runtime's bare name stands for all of its devices."""
    if not names:
        devices.require_gpus()
        return None
    backends: list[str] = []
    for name in names:
        devices.backend_of(name)  # One that was asked for and is missing is an error.
        if name in ("jax", "torch"):
            devices.require_gpus([name])
        if ":" in name or name in ("numpy", POSING):
            backends.append(name.replace("numpy:cpu", "numpy"))
        else:
            backends += [full for full in devices.discover()[0] if full.split(":")[0] == name]
    return tuple(dict.fromkeys(backends))


def _plan(args: argparse.Namespace, commit: str | None) -> Plan:
    defaults: dict[str, Sequence[str]] = {"dtypes": DTYPES, "paths": PATHS}
    if args.targets:
        defaults["backends"] = ("numpy", "jax:cpu", "torch:cpu", POSING)
        defaults["paths"] = ("baseline", *ENGINE_PATHS, *["adapters"] * (not args.workloads))
    elif args.quick:
        defaults |= {"workloads": ["diabetes"], "backends": ["numpy"], "samplers": ["conjugate"]}
        defaults["paths"] = [path for path in PATHS if path != "adapters"]

    def chosen(option: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(getattr(args, option) or defaults.get(option, ())))

    for name in chosen("samplers"):
        plugins.load("sampler", name)
    if args.data_dir and not args.data_dir.is_dir():
        raise InputError(
            f"{args.data_dir} is not a folder. Name the one that holds the data files."
        )
    if args.rounds is not None and args.rounds < 1:
        raise InputError(f"--rounds is {args.rounds}. Give at least 1.")
    backends = _backends(chosen("backends"))
    if "baseline" in chosen("paths"):
        devices.backend_of("jax:cpu")
        if any(devices.device_label(name).startswith("gpu") for name in backends or ()):
            devices.require_gpus(["jax"])
    workloads = [member for name in chosen("workloads") for member in COLLECTIONS.get(name, [name])]
    return Plan(
        workloads=tuple(dict.fromkeys(workloads)) or None,
        backends=backends,
        dtypes=chosen("dtypes"),
        paths=chosen("paths"),
        samplers=chosen("samplers") or None,
        rounds=args.rounds or (1 if args.quick else 3 if args.targets else Plan.rounds),
        quick=args.quick,
        all_rows=args.all_rows,
        data_dir=args.data_dir,
        revision=revision.build(commit, RESULTS / "revisions") if commit else None,
        only=targets.needs() if args.targets else None,
    )


def _measure(plan: Plan, command: str, commit: str | None) -> tuple[Run, bool]:
    """The run, and whether it ended with nothing wrong."""
    machine = {"command": command, "revision": commit, **this_machine()}
    machine["all_targets"] = plan.workloads is None
    recorder = Recorder(plan)
    folder = Path(__file__).parent
    files = [folder / name for name, paths in _MODULES.items() if {*paths} & {*plan.paths}]
    options = [
        *("-v", "--no-header", "--capture=no", "--tb=short", "--benchmark-quiet"),
        *("--continue-on-collection-errors", "-p", "no:cacheprovider"),
        *("--disable-plugin-autoload", "-p", "pytest_benchmark.plugin"),
        *("-W", "ignore::cbengine.UnreliableWarning"),
    ]
    # What an outer pytest left in the environment would turn the timing off.
    for name in ("PYTEST_ADDOPTS", "PYTEST_XDIST_WORKER"):
        os.environ.pop(name, None)
    # Standard output is kept for the tables.
    with contextlib.redirect_stdout(sys.stderr):
        status = pytest.main([*options, *map(str, files)], plugins=[recorder])
    records = recorder.records
    if plan.backends is None:
        records += [
            {"name": name, "outcome": "unavailable", "reason": reason}
            for name, reason in devices.discover()[1].items()
        ]
    if status not in (pytest.ExitCode.OK, pytest.ExitCode.TESTS_FAILED):
        reason = pytest.ExitCode(status).name.lower().replace("_", " ")
        records.append({"name": "the run", "outcome": "failed", "reason": reason})
    return Run(machine, records, plan.quick), status == pytest.ExitCode.OK


def main(arguments: Sequence[str]) -> int:
    parser = _parser()
    args = parser.parse_args(arguments)
    devices.share_gpu_memory()
    out = args.out or RESULTS / "bench" / time.strftime("%Y%m%d-%H%M%S")
    try:
        earlier = Run.load(args.compare) if args.compare else None
        if args.show:
            print(report.markdown(Run.load(args.show), earlier), end="")
            return 0
        other = args.revision or (revision.RELEASE if args.targets else None)
        commit = revision.resolve(other) if other else None
        plan = _plan(args, commit)
        out.mkdir(parents=True, exist_ok=True)
    except (CBEngineError, OSError, revision.RevisionError) as error:
        parser.error(str(error))

    run, sound = _measure(plan, shlex.join(["python", "-m", "bench", *arguments]), commit)
    run.save(out / "bench.json")
    text = report.markdown(run, earlier)
    (out / "report.md").write_text(text, encoding="utf-8")
    print(text, end="")
    from .picture import draw

    plot = ", speed.png" if draw(run, out / "speed.png") else ""
    print(f"\nSaved in {out}: bench.json, report.md{plot}", file=sys.stderr)
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
