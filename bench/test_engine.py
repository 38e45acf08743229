"""The engine's paths on every backend, each in turns with its yardsticks."""

import statistics
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import cbengine as cb

from . import devices, workloads, yardsticks
from .crosscheck import Mismatch, Oracle
from .job import POSING, Answer, Job, Workload
from .plan import Case, Plan
from .revision import Revision, RevisionError
from .timing import Measure, Yardsticks

# On a CPU, the dense path takes as many of the new rows as fit these operations.
_DENSE_FLOPS = {"float32": 256e9, "float64": 64e9}


def test_engine(
    case: Case,
    plan: Plan,
    workload_of: Callable[[str], Workload],
    oracle_of: Callable[[str], Oracle],
    revision: Revision | None,
    measure: Measure,
) -> None:
    measure.note(**case._asdict())
    backend, device = devices.backend_of(case.backend), devices.device_label(case.backend)
    workload, oracle = workload_of(case.workload), oracle_of(case.workload)
    measure.note(device=device, shape=workload.shape, source=workload.source)
    if case.path == "dense" and not (backend.accelerated or plan.all_rows):
        workload = workload.head_within(_DENSE_FLOPS[case.dtype])
    elif case.path == "row":
        workload = workload.head(1)
    job = Job(workload, case.backend, case.dtype, case.path)
    measure.note(rows=len(workload.X_new), flops=workload.flops())

    def check(result: cb.Sets | cb.Diagnostics) -> dict[str, Any]:
        assert len(result) == len(workload.X_new)
        unreliable = int(np.count_nonzero(~result.reliable))
        return {"error": oracle.check(Answer.of(result)), "unreliable": unreliable}

    def prepare_yardsticks() -> Yardsticks:
        names, ready = plan.yardsticks(case), {}
        if "baseline" in names:
            # Only on a device that JAX lacks is it the CPU's, and the report says so.
            baseline_device = device if f"jax:{device}" in plan.jax_gpus() else "cpu"
            whole = workload_of(workloads.same_sets_as(case.workload))
            baseline = yardsticks.baseline(whole, oracle, baseline_device, plan.all_rows)
            share = 1 if case.path == "row" else len(workload.X_new) / len(whole.X_new)
            ready["baseline"] = lambda: share * baseline.seconds()
            measure.note(baseline_device=baseline_device, baseline_rows=baseline.rows)
        if "revision" in names and revision is not None:
            try:
                oracle.check(revision.start(job))
                ready["revision"] = revision.seconds
                if case.backend == POSING:
                    measure.note(revision_traffic=revision.traffic())
            except (Mismatch, RevisionError) as error:
                measure.note(revision_problem=str(error))
        if "normal" in names:
            normal = job._replace(workload=workload_of("normal"))
            ready["normal"] = yardsticks.engine(normal, oracle_of("normal"))
        if "density" in names:
            name = case.workload.removesuffix("-tails")
            plain = job._replace(workload=workload_of(name))
            ready["density"] = yardsticks.engine(plain, oracle_of(name))
        if "function" in names:
            ready["function"] = yardsticks.user_function(workload)
        if "matmul" in names:
            runtimes = [name for name in plan.backend_names() if name != POSING]
            here = [name for name in runtimes if devices.device_label(name) == device]
            ready["matmul"] = yardsticks.matmul(here, case.dtype, workload.flops(), plan.quick)
        return ready

    if case.path == "fast" and backend.name == "jax" and plan.only is None:
        # So that this first call pays for all its compiling, whatever ran before.
        sys.modules["jax"].clear_caches()
    call, traffic = job.prepare(), list[dict[str, float]]()
    if case.backend == POSING:
        from .posing import metered

        call = metered(call, traffic)
    measure(call, check, backend=backend, yardsticks=prepare_yardsticks)
    if warm := traffic[1:]:
        measure.note(**{key: statistics.median(facts[key] for facts in warm) for key in warm[0]})
    if case.path == "fast" and (plan.only is None or "settled" in plan.only[case]):
        measure.note(settled=job.settled_share())
