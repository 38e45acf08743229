"""What the benchmark and the tests do about a GPU, on machines that only pretend to have one."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

import cbengine as cb
from bench import devices, gpu, report
from bench.__main__ import main
from bench.plan import Case, Plan
from bench.run import Run

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def machine(monkeypatch):
    """A machine with one GPU. A test adds the backends that can reach it to this list."""
    reachable = []

    def choose_backend(name):
        if name in ("numpy", "jax", "jax:cpu", "torch:cpu"):
            return SimpleNamespace(accelerated=False, has_float64=True)
        name = "cupy:cuda:0" if name == "cupy" else name
        if name not in reachable:
            raise cb.UnavailableError(f"{name} is a CPU build")
        details = {"device_name": name.partition(":")[2], "scope": contextlib.nullcontext}
        return SimpleNamespace(accelerated=True, has_float64=True, **details)

    monkeypatch.setattr("os.environ", os.environ.copy())
    monkeypatch.setattr(devices, "nvidia_gpus", lambda: ["Mock GPU, 8192 MiB"])
    monkeypatch.setattr(devices, "choose_backend", choose_backend)
    monkeypatch.setattr(devices, "discover", devices.discover.__wrapped__)
    return reachable


@pytest.mark.parametrize("arguments", [[], ["--backends", "jax"], ["--backends", "torch:cuda:0"]])
def test_a_gpu_that_the_engine_or_the_baseline_would_not_use_is_an_error(
    arguments, machine, capsys
):
    machine += ["torch:cuda:0", "cupy:cuda:0"]
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    message = capsys.readouterr().err
    assert (
        "(Mock GPU, 8192 MiB) that would go unused:\n- jax: jax:gpu:0 is a CPU build\n" in message
    )
    assert "make gpu-report" in message


def test_every_runtime_that_reaches_the_gpu_is_planned(machine):
    machine += ["jax:gpu:0", "torch:cuda:0", "cupy:cuda:0"]
    devices.require_gpus()
    plan = Plan(workloads=("beta",))
    on_gpu = {c.backend for c in plan.cases() if devices.device_label(c.backend) == "gpu:0"}
    assert on_gpu == set(machine)
    assert plan.jax_gpus() == ["jax:gpu:0"]


def test_the_memory_pools_are_given_back(machine, monkeypatch):
    machine += ["cupy:cuda:0"]
    torch, cupy = mock.Mock(), mock.Mock()
    monkeypatch.setitem(sys.modules, "torch", torch)
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    devices.free_memory_pools()
    assert torch.cuda.empty_cache.called
    assert cupy.get_default_memory_pool().free_all_blocks.called


def test_the_report_marks_a_baseline_on_the_cpu_and_an_unused_gpu():
    facts = dict.fromkeys(("command", "cpu", "cores", "system", "commit", "python", "fused"), "?")
    facts |= {"memory_bytes": 0, "load": 0, "packages": {}, "settings": {}, "gpus": ["Mock GPU"]}
    record = Case("wide", "torch:mps")._asdict() | {"outcome": "passed", "source": "mock"}
    record |= {"seconds": 1, "first_seconds": 1, "rounds": [1], "peak_bytes": 0, "error": 0}
    record |= {"rows": 5, "shape": {"m": 5}, "beside": {"baseline": 2}, "baseline_rows": 5}

    def text(device):
        return report.markdown(Run(facts, [record | {"device": device, "baseline_device": "cpu"}]))

    assert ("2.00 s (CPU)" in text("mps:0"), "No GPU was used" in text("mps:0")) == (True, False)
    assert ("(CPU)" in text("cpu"), "No GPU was used" in text("cpu")) == (False, True)


def test_one_file_holds_every_step_though_one_fails(machine, monkeypatch, tmp_path):
    def run(step):
        if step[0] == "bench":
            Path(step[2], "bench.json").write_text('{"records": []}')
        return SimpleNamespace(
            returncode=int(step[0] == "pytest"), stdout=f"ran {' '.join(step)}", stderr="the cause"
        )

    monkeypatch.setattr(gpu, "_run", run)
    assert gpu.main(["--out", str(tmp_path / "gpu.md"), "--rounds", "2"]) == 1
    (file,) = tmp_path.iterdir()
    text = file.read_text("utf-8")
    wanted = ("Mock GPU", "ran cbengine doctor", "--require-gpu", "--rounds 2", '"records"')
    assert [words for words in (*wanted, "Failed: Tests.") if words not in text] == []
    assert text.count("the cause") == 1


def test_no_report_is_written_without_a_gpu(monkeypatch, tmp_path):
    monkeypatch.setattr(devices, "nvidia_gpus", list)
    with pytest.raises(SystemExit, match="2"):
        gpu.main(["--out", str(tmp_path / "gpu.md")])
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="the mock of nvidia-smi is a shell script")
@pytest.mark.parametrize(
    ("devices_listed", "options", "outcome"),
    [
        ("", [], "2 skipped"),
        ("GPU 0: Mock", ["--require-gpu"], "1 failed, 1 passed"),
    ],
)
def test_a_gpu_test_cannot_pass_without_a_device(devices_listed, options, outcome, tmp_path):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho {devices_listed}\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    (tmp_path / "test_marked.py").write_text(
        "import pytest\n"
        "pytestmark = pytest.mark.gpu\n"
        "def test_passes_anywhere(): pass\n"
        "def test_has_a_cpu_build(): pytest.skip('a CPU build')\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "--disable-plugin-autoload", *options]
    environment = os.environ | {
        "PATH": str(tmp_path),
        "PYTEST_ADDOPTS": "",
        "PYTHONPATH": str(ROOT),
    }
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines()[-1].startswith(outcome), done.stdout
