import contextlib
import json
import os
import re
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from bench import report, revision, targets, workloads
from bench.__main__ import main
from bench.crosscheck import Mismatch, Oracle
from bench.families import FAMILIES
from bench.job import LABEL_FAMILIES, Answer, Job
from bench.plan import Case, Plan
from bench.run import Run
from bench.timing import Measure
from tests import oracle

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def plain():
    return workloads.load("diabetes", quick=True).head(4)


@pytest.fixture(scope="module")
def grouped(plain):
    """Three groups of two sizes, interleaved, each with its own draws and level."""
    shift = np.array([-0.3, 0.0, 0.3])
    draws = {
        "coef": plain.draws["coef"][:, None] * (1 + shift[:, None]),
        "intercept": plain.draws["intercept"][:, None] + shift,
        "scale": plain.draws["scale"],
    }
    groups, alpha = np.arange(40) % 3, {0: 0.2, 1: 0.3, 2: 0.5}
    rows = {"X": plain.X[:40], "y": plain.y[:40], "groups_new": np.array([2, 0, 1, 0])}
    return replace(plain, draws=draws, groups=groups, alpha=alpha, **rows)


def logs(workload, x, y, group):
    coef, intercept = workload.draws["coef"], workload.draws["intercept"]
    if group is not None:
        coef, intercept = coef[:, group], intercept[:, group]
    return norm.logpdf(y, coef @ x.T + intercept[:, None], workload.draws["scale"][:, None])


@pytest.mark.parametrize(("kind", "group", "k"), [("plain", None, 62), ("grouped", 2, 7)])
def test_baseline_and_cross_check_follow_the_formula(kind, group, k, request):
    pytest.importorskip("jax")
    from bench.baseline import prepare

    workload = request.getfixturevalue(kind)
    rows = slice(None) if group is None else workload.groups == group
    gaps = oracle.gaps(
        logs(workload, workload.X[rows], workload.y[rows], group),
        logs(workload, workload.X_new[:1], workload.grid, group),
    )
    margins, check, mask = -np.sort(gaps)[:, k - 1], Oracle(workload), prepare(workload)()
    np.testing.assert_allclose(check.margins(0, workload.grid), margins, atol=1e-9)
    np.testing.assert_array_equal(mask[0], margins >= 0)
    assert check.check_mask(mask) <= 1e-4


def test_wrong_answers_are_refused(plain):
    check, pieces = Oracle(plain), plain.solve(dtype="float64").intervals[0]
    length = np.diff(pieces).sum()
    assert check.check_pieces(0, pieces + 5e-4 * length) == pytest.approx(5e-4, abs=1e-4)
    for wrong in (pieces + 3e-3 * length, pieces[:0], pieces * [1, np.inf]):
        with pytest.raises(Mismatch):
            check.check_pieces(0, wrong)
    mask = plain.solve(on_grid=True).mask.copy()
    mask[3, 0] = True
    with pytest.raises(Mismatch, match=r"row 3 has y = .* on the wrong side"):
        check.check_mask(mask)


@pytest.mark.filterwarnings("ignore::cbengine.UnreliableWarning")
@pytest.mark.parametrize("name", [*FAMILIES, *workloads.VARIANTS])
def test_each_family_and_variant_is_told_from_a_wrong_answer(name):
    """The engine, which shares no code with the oracle, passes at its level and at no other."""
    whole = workloads.load(name, quick=True).head(24 if name in LABEL_FAMILIES else 2)
    draws = {key: values[:200] for key, values in whole.draws.items()}
    workload = replace(whole, draws=draws, X=whole.X[:150], y=whole.y[:150])
    check = Oracle(workload)
    assert check.check(Answer.of(Job(workload).prepare()())) <= 1e-3
    with pytest.raises(Mismatch):
        check.check(Answer.of(Job(replace(workload, alpha=0.5)).prepare()()))


def test_kept_margins_serve_their_own_workload_only(plain, tmp_path):
    mask = plain.solve(on_grid=True).mask
    assert [Oracle(plain, tmp_path).check_mask(mask) for _ in range(2)] == [0, 0]
    assert len(list(tmp_path.iterdir())) == 1
    with pytest.raises(Mismatch):
        Oracle(replace(plain, alpha=0.5), tmp_path).check_mask(mask)


def test_ames_is_missing_with_a_reason_or_has_its_size(tmp_path, public_data):
    with pytest.raises(workloads.MissingData, match=r"AmesHousing\.csv.*--data-dir"):
        workloads.load("ames", data_dir=tmp_path)
    ames = workloads.load("ames", quick=True, data_dir=public_data("untidy/AmesHousing.csv").parent)
    assert ames.X.shape == (2200, 260)


def test_the_posing_backend_meters_steps_and_fetches():
    from bench.posing import PosingBackend, metered

    backend = PosingBackend("cpu")
    ones = backend.asarray(np.ones((10, 3)), "float32")

    def slow_to_compile(_, array):
        time.sleep(0.5)
        return 2 * array

    def call():
        time.sleep(0.02)
        doubled = backend.compile(slow_to_compile)(ones)
        assert backend.gather([doubled, ones]).sum() == 90
        assert backend.to_numpy(ones[0]).shape == (3,)

    log = []
    metered(call, log)()
    (facts,) = log
    assert backend.accelerated
    assert (facts["fetches"], facts["fetched_bytes"]) == (2, (30 + 30 + 3) * 4)
    assert facts["host_seconds"] >= 0.02
    assert facts["device_seconds"] >= 0.5


def test_the_stand_in_has_the_shape_of_radon():
    X, y, county = workloads.radon_stand_in()
    assert (X.shape, y.shape, len(set(county))) == ((919, 1), (919,), 85)


def test_targets_are_judged_from_the_printed_times():
    def record(case, seconds, **facts):
        return case._asdict() | {"outcome": "passed", "seconds": seconds, "rows": 20_000} | facts

    records = [
        record(Case("breast"), 0.010049, beside={"baseline": 0.019951}),
        record(Case("beta"), 0.6, beside={"normal": 0.1}, settled=0.96),
        record(Case("family"), 0.03, beside={"normal": 0.02, "function": 0.01}),
        record(Case("ames"), 1.0, beside={"revision": 7.0}),
        record(Case("bulk-300", "posing"), 1.0, host_seconds=0.04, fetched_bytes=4e5),
        record(Case("psis"), 1.0, outcome="failed"),
    ]

    def judged(revision):
        run = Run({"revision": revision}, records)
        verdicts = [(target, *targets.judge(target, run)) for target in targets.TARGETS]
        return [
            (target.case.workload, reading and round(reading.value, 9), verdict)
            for target, reading, verdict in verdicts
            if verdict != "not run"
        ]

    assert judged("c1b3915" + "0" * 33) == [
        ("breast", 2, "met"),
        ("beta", 6, "missed"),
        ("family", 1, "met"),
        ("psis", None, "failed"),
        ("ames", 7, "met"),
        ("bulk-300", 2, "missed"),
        ("bulk-300", 20, "met"),
        ("beta", 96, "met"),
    ]
    assert "ames" not in [name for name, *_ in judged("another revision")]
    assert targets.read(targets.OVER_BASELINE, records[0]).working == "20.0 ms / 10.0 ms"


def test_the_plan_for_the_targets_measures_what_each_needs():
    needs = targets.needs()
    plan = Plan(backends=("numpy", "jax:cpu", "torch:cpu", "posing"), revision=ROOT, only=needs)
    assert {case.path for case in needs.keys() - plan.cases()} == {"from_numpyro", "from_pymc"}
    assert all(plan.yardsticks(case) == needs[case] - {"settled"} for case in plan.cases())


def test_yardsticks_take_turns_with_the_calls():
    order, figures = [], iter([9.0, 1.0, 2.0])

    def pedantic(call, setup, rounds):
        for _ in range(rounds):
            assert setup() is None
            call()

    def yardstick():
        order.append("y")
        return next(figures)

    benchmark = SimpleNamespace(extra_info={}, pedantic=pedantic)
    measure = Measure(benchmark, rounds=3)
    measure(lambda: order.append("c"), lambda _: {}, yardsticks=lambda: {"other": yardstick})
    assert re.fullmatch("cc(yc+){3}", "".join(order))
    assert benchmark.extra_info["beside"] == {"other": 2}


@pytest.mark.parametrize(
    "option", ["--backends", "--samplers", "--compare", "--data-dir", "--revision"]
)
def test_a_bad_option_stops_the_run_before_it_starts(option, capsys, monkeypatch):
    monkeypatch.setattr("os.environ", os.environ.copy())
    with pytest.raises(SystemExit, match="2"):
        main(["--quick", option, "nonesuch"])
    assert "nonesuch" in capsys.readouterr().err


@pytest.mark.parametrize("built", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_another_revision_answers_from_a_process_of_its_own(built, plain, tmp_path):
    """Unbuilt, the checkout stands in for the revision."""
    folder = revision.build(revision.resolve("HEAD"), tmp_path) if built else ROOT
    with contextlib.closing(revision.Revision(folder)) as other:
        with pytest.raises(revision.RevisionError, match="nonesuch"):
            other.start(Job(plain, backend="nonesuch"))
        assert Oracle(plain).check(other.start(Job(plain))) <= 1e-3
        assert other.seconds() > 0


@pytest.mark.slow
def test_a_quick_run(tmp_path):
    command = [sys.executable, "-m", "bench", "--quick", "--out", str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert done.stdout == (tmp_path / "report.md").read_text(encoding="utf-8")
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
    run = Run.load(tmp_path)
    paths = {record["path"] for record in run.passed()}
    assert paths >= {"fast", "grid", "dense", "row", "sampler", "peer"}
    assert all(0 < record["error"] <= 1e-3 for record in run.passed(path="fast"))

    earlier = Run(**json.loads((tmp_path / "bench.json").read_text()))
    earlier.passed(path="grid")[0]["seconds"] *= 2
    run.passed(path="fast")[0].update(outcome="failed", reason="an end is off")
    text = report.markdown(run, earlier)
    assert all(words in text for words in ("-50%", "**failed**", "an end is off"))
