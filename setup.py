"""The build of the optional C extension. The rest of the build is in pyproject.toml."""

import shutil
import sys
import sysconfig
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Without a C compiler this is left out, and the NumPy backend uses NumPy's own loops.
FUSED = Extension(
    "cbengine.backends._fused",
    sources=["backends/_fused.c"],
    depends=sorted(glob("backends/_fused_*.h")),
    # Python asks for debugging information, which makes these loops slow to compile.
    extra_compile_args=["-O3", "-g0", "-ffp-contract=fast"],
    py_limited_api=True,
    optional=True,
)


class BuildExtension(build_ext):
    """Builds for Windows with the Clang of the ziglang package, since MSVC has no vector types."""

    def build_extension(self, extension):
        if self.plat_name != "win-amd64":
            super().build_extension(extension)
            return
        # The linker writes other files beside its output, which must stay out of the wheel.
        built = Path(self.build_temp, "_fused.pyd")
        installed = Path(self.get_ext_fullpath(extension.name))
        for file in (built, installed):
            file.parent.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "ziglang", "cc", "-target", "x86_64-windows-gnu"]
        command += ["-shared", "-s", *extension.extra_compile_args, *extension.sources]
        command += [f"-I{folder}" for folder in self.include_dirs]
        command += [f"-L{folder}" for folder in self.library_dirs]
        self.spawn([*command, "-lpython3", "-o", str(built)])
        shutil.copyfile(built, installed)


if sysconfig.get_config_var("Py_GIL_DISABLED"):
    # Free-threaded Python has no limited API, and setuptools refuses to build for it at all.
    setup()
else:
    setup(
        ext_modules=[FUSED],
        cmdclass={"build_ext": BuildExtension},
        options={"bdist_wheel": {"py_limited_api": "cp311"}},
    )
