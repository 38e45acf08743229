import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# PyMC's C code runs for seconds here, and optimising it would take minutes.
os.environ["PYTENSOR_FLAGS"] = "gcc__cxxflags=-O0," + os.environ.get("PYTENSOR_FLAGS", "")

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data_dir():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def _no_settings_from_the_environment(monkeypatch):
    for key in ("BACKEND", "MEMORY", "DTYPE", "THREADS"):
        monkeypatch.delenv(f"CBENGINE_{key}", raising=False)
