"""The built wheel runs `demo` and `predict` in an environment with no extras."""

import io
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[2]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links"),
]


def run(*command, cwd):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def link_dependencies(distribution, packages):
    """Link in what a distribution requires without extras, and no more. It needs no network."""
    for requirement in map(Requirement, distribution.requires or ()):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            needed = metadata.distribution(requirement.name)
            assert requirement.specifier.contains(needed.version, prereleases=True)
            for top in {file.parts[0] for file in needed.files} - {"..", "__pycache__"}:
                if not (packages / top).exists():
                    (packages / top).symlink_to(needed.locate_file(top))
            link_dependencies(needed, packages)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel, and the folder of programs in an environment that holds it."""
    folder = tmp_path_factory.mktemp("wheel")
    source, home = folder / "source", folder / "environment"
    for name in ("cbengine", "backends", "samplers"):
        shutil.copytree(
            ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.so")
        )
    for file in filter(Path.is_file, ROOT.iterdir()):
        shutil.copy(file, source)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", folder, cwd=source)
    shutil.rmtree(source)
    (wheel,) = folder.glob("*.whl")
    venv.create(home, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin" / "python", "install"]
    run(*pip, "--no-deps", "--no-index", "--no-compile", wheel, cwd=folder)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    (ours,) = metadata.distributions(name="cbengine", path=[str(packages)])
    link_dependencies(ours, packages)
    assert not {"jax", "torch", "matplotlib", "sklearn"} & {
        each.name for each in packages.iterdir()
    }
    return wheel, home / "bin"


def test_the_wheel_holds_every_source_file(installed):
    wanted = {
        Path("cbengine", prefix, file.relative_to(ROOT / folder)).as_posix()
        for folder, prefix in (("cbengine", ""), ("backends", "backends"), ("samplers", "samplers"))
        for file in (ROOT / folder).rglob("*")
        if file.suffix in (".py", ".html", ".cu", ".typed")
    }
    with zipfile.ZipFile(installed[0]) as wheel:
        assert wanted - set(wheel.namelist()) == set()


def test_demo(installed, tmp_path):
    assert "conformal" in run(installed[1] / "cbengine", "demo", cwd=tmp_path)


def test_predict(installed, cli, tmp_path):
    line = "predict train.csv new.csv --target cost"
    out = run(installed[1] / "cbengine", *line.split(), cwd=tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), cli(line).frame, rtol=1e-3)
