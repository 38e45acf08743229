import functools
import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from bench.public_data import DATA_FOLDER

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# PyMC's C code runs for seconds here, and optimising it would take minutes.
os.environ["PYTENSOR_FLAGS"] = "gcc__cxxflags=-O0," + os.environ.get("PYTENSOR_FLAGS", "")
# The same goes for JAX's. `make bench` checks the answers of the optimised code.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "true")
# Else the first test process to use a GPU through JAX would take most of its memory.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

ROOT = Path(__file__).resolve().parents[1]


def pytest_addoption(parser):
    parser.addoption(
        "--require-gpu",
        action="store_true",
        help="fail, and do not skip, a test marked gpu that cannot use a CUDA device",
    )


@functools.cache
def has_cuda_device():
    if shutil.which("nvidia-smi") is None:
        return False
    return subprocess.run(["nvidia-smi", "-L"], capture_output=True).stdout.startswith(b"GPU")


def needs_cuda(item):
    """A test marked gpu needs a CUDA device, unless it has Apple's MPS among its parameters."""
    return item.get_closest_marker("gpu") is not None and ":mps" not in item.name


def pytest_collection_finish():
    """The libraries' millions of objects would make every later collection of garbage slow."""
    gc.collect()
    gc.freeze()


def pytest_runtest_setup(item):
    if needs_cuda(item):
        if not has_cuda_device():
            pytest.skip("there is no CUDA device")
    elif item.get_closest_marker("gpu") and sys.platform != "darwin":
        pytest.skip("there is no MPS device")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and needs_cuda(item) and item.config.getoption("--require-gpu"):
        report.outcome, report.longrepr = "failed", f"It did not use a GPU. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def public_data():
    """Gives the path of a public data set, and skips the test if that is missing."""

    def find(name):
        path = DATA_FOLDER / name
        if not path.exists():
            pytest.skip(f"{path} is missing. docs/data.md says how to get it.")
        return path

    return find


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for key in ("BACKEND", "MEMORY", "DTYPE", "THREADS"):
        monkeypatch.delenv(f"CBENGINE_{key}", raising=False)
