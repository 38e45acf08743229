"""Install the last commit as a user would, in six clean environments, and run it in each.

The sources are the sdist, the wheel and the checkout's git URL, each with and without a C compiler.
The dependencies are downloaded once, and linked into each environment. It needs Linux or macOS.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PIP = (sys.executable, "-m", "pip")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))


def run(*command, folder, variables=None):
    """The command's output. A failure raises RuntimeError with the end of it."""
    inherited = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        command, cwd=folder, env=inherited | (variables or {}), capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))}\n{(done.stdout + done.stderr)[-2000:]}")
    return done.stdout


def prepare(folder):
    """Fetch the dependencies and build the distributions. Returns what to give pip, by name."""
    dependencies = PROJECT["project"]["dependencies"]
    run(*PIP, "install", "--no-compile", "--target", "dependencies", *dependencies, folder=folder)
    run(*PIP, "download", "-d", "downloads", *PROJECT["build-system"]["requires"], folder=folder)
    run("git", "clone", "--quiet", ROOT, "clone", folder=folder)
    run(sys.executable, "-m", "build", "--outdir", "dist", "clone", folder=folder)
    (sdist,), (wheel,) = (list(folder.glob(f"dist/*{end}")) for end in (".tar.gz", ".whl"))
    return {"sdist": sdist, "wheel": wheel, "git URL": f"git+{(folder / 'clone').as_uri()}"}


def check(source, has_compiler, folder):
    """Install one source, and run it. Returns whether it has the C extension."""
    home = Path(tempfile.mkdtemp(dir=folder))
    venv.create(home, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    for package in (folder / "dependencies").iterdir():
        (packages / package.name).symlink_to(package)
    programs, variables = home / "bin", {}
    if not has_compiler:
        for tool in ("git", "git-upload-pack"):
            (programs / tool).symlink_to(shutil.which(tool))
        variables = {"PATH": str(programs), "CC": "no-compiler"}

    offline = ("--no-index", "--no-cache-dir", "--find-links", folder / "downloads")
    install = (*PIP, "--python", programs / "python", "install", "--no-compile", *offline, source)
    run(*install, folder=home, variables=variables)
    if "conformal" not in run(programs / "cbengine", "demo", folder=home, variables=variables):
        raise RuntimeError("The demo printed no conformal intervals.")
    predict = (programs / "cbengine", "predict", "train.csv", "new.csv", "--target", "cost")
    examples = folder / "clone" / "examples" / "cli"
    header, *rows = run(*predict, folder=examples, variables=variables).splitlines()
    if "lower,upper" not in header or len(rows) != 5:
        raise RuntimeError("predict did not print a set for each of the five new rows.")
    return any(packages.glob("cbengine/backends/_fused*.so"))


def main():
    failures = 0
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        for name, source in prepare(folder).items():
            for has_compiler in (True, False):
                try:
                    has_extension = check(source, has_compiler, folder)
                    if has_extension != (has_compiler or name == "wheel"):
                        raise RuntimeError(f"The C extension is present: {has_extension}.")
                    result = f"ok, {'with' if has_extension else 'without'} the C extension"
                except RuntimeError as error:
                    failures += 1
                    result = f"FAILED\n{error}"
                print(f"{name}, {'a' if has_compiler else 'no'} compiler: {result}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
