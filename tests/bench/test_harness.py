import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

from bench import report, workloads
from bench.__main__ import main
from bench.crosscheck import Mismatch, Oracle
from bench.run import Run
from bench.targets import targets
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
    with pytest.raises(Mismatch, match="row 3 has grid point 0"):
        check.check_mask(mask)


def test_the_stand_in_has_the_shape_of_radon():
    X, y, county = workloads.radon_stand_in()
    assert (X.shape, y.shape, len(set(county))) == ((919, 1), (919,), 85)


def test_targets_are_judged_from_the_records():
    def record(path, backend, seconds, rows=500, **facts):
        names = {"workload": "medium", "device": "cpu", "dtype": "float32", "outcome": "passed"}
        sizes = {"seconds": seconds, "rounds": [seconds], "rows": rows, "peak_bytes": 4e8}
        return names | sizes | {"path": path, "backend": backend} | facts

    records = [
        record("baseline", "jax:cpu", 20.0),
        record("fast", "numpy", 0.25),
        record("grid", "numpy", 0.1, outcome="failed"),
        record("dense", "numpy", 4.0, rows=125, flops=480e9),
        record("matmul", "numpy", 1.0, flops=100e9),
        record("matmul", "torch:cpu", 1.0, flops=150e9),
    ]
    run = Run({}, records)
    found = [(t.bound, t.value, t.verdict) for t in targets(run) if "medium" in t.title]
    assert found == [
        (40, 80, "met"),
        (120, 80, "missed"),
        (25, None, "failed"),
        (0.7, 0.8, "met"),
        (300, 400, "missed"),
    ]
    assert run.speedup(records[3]) == 1.25
    assert run.speedup(records[1] | {"baseline_beside": 10.0}) == 40
    assert run.share_of_peak(records[3] | {"peak_beside": 240}) == 0.5


def test_a_yardstick_takes_turns_with_the_rounds():
    order, figures = [], iter([9.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0])

    def pedantic(call, setup, rounds):
        for _ in range(rounds):
            assert setup() is None
            call()

    def yardstick():
        order.append("y")
        return next(figures)

    benchmark = SimpleNamespace(extra_info={}, pedantic=pedantic)
    measure = Measure(benchmark, quick=False)
    measure(lambda: order.append("c"), lambda _: {}, seconds=1e6, beside=("other", yardstick))
    assert "".join(order) == "cc" + ("y" + "c" * 29) * 6 + "y" + "c" * 26
    assert benchmark.extra_info["other"] == 4


@pytest.mark.parametrize("option", ["--backends", "--samplers", "--compare", "--data-dir"])
def test_a_bad_option_stops_the_run_before_it_starts(option, capsys, monkeypatch):
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    with pytest.raises(SystemExit, match="2"):
        main(["--quick", option, "nonesuch"])
    assert "nonesuch" in capsys.readouterr().err


def test_a_quick_run(tmp_path):
    command = [sys.executable, "-m", "bench", "--quick", "--out", str(tmp_path)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert done.stdout == (tmp_path / "report.md").read_text(encoding="utf-8")
    assert (tmp_path / "speed.png").read_bytes().startswith(b"\x89PNG")
    run = Run.load(tmp_path)
    paths = {record["path"] for record in run.passed()}
    assert paths >= {"matmul", "fast", "grid", "dense", "row", "sampler", "peer"}
    assert all(0 < record["error"] <= 1e-3 for record in run.passed(path="fast"))

    earlier = Run(**json.loads((tmp_path / "bench.json").read_text()))
    earlier.passed(path="grid")[0]["seconds"] *= 2
    run.passed(path="fast")[0].update(outcome="failed", reason="an end is off")
    text = report.markdown(run, earlier)
    assert all(words in text for words in ("-50%", "**failed**", "an end is off"))
