"""A third party's package, installed into a folder of its own and found by its entry point."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.backends import runtimes

_USE = """
import array_api_strict as xp
import numpy as np
import cbengine as cb

cb.testing.check_backend("array_api_strict:device1")

draws = {"a": xp.linspace(-0.1, 0.1, 200, device=xp.Device("device1"))}
likelihood = cb.glm("normal", intercept="a", scale=1)
backend = cb.conformalize(draws, likelihood, np.empty((9, 0)), np.zeros(9)).backend
print(backend, type(backend).__module__)
"""


@pytest.mark.slow
def test_the_example_installs_and_passes_the_checks(tmp_path):
    source, site = shutil.copytree(runtimes.EXAMPLE, tmp_path / "source"), tmp_path / "site"
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"
    install = [sys.executable, "-m", "pip", "install", *offline, "--target", site, source]
    for command in (install, [sys.executable, "-c", _USE]):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(
            command, capture_output=True, text=True, cwd=tmp_path, env=environment
        )
        assert done.returncode == 0, done.stderr
    assert done.stdout == "array_api_strict:device1 cbengine_strict\n"
