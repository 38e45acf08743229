"""The fused kernel compiles, by the compiler that CuPy uses, with no driver and no headers."""

import inspect
import re
import sys

import pytest
from cbengine.backends import _cuda_source

from cbengine._likelihood import families

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="NVRTC is installed on Linux")

DENSITIES = {each.density.__name__: each.density for each in families.FAMILIES.values()}


def compiled(density, real, weight, architecture):
    """The binary, after a compilation that must have no warning and spill no register."""
    from cupy_backends.cuda.libs import nvrtc

    terms = len(inspect.signature(density).parameters) - 2
    source = _cuda_source.source(density, terms, real, weight)
    assert source is not None, f"{density.__name__} is not fused"
    # CuPy adds -ftz to every compilation.
    options = [*_cuda_source.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "-Xptxas=-v"]
    program = nvrtc.createProgram(source, "weigh.cu", (), ())
    try:
        try:
            nvrtc.compileProgram(program, [*options, "--no-cache"])
        except nvrtc.NVRTCError:
            pytest.fail(nvrtc.getProgramLog(program))
        log = nvrtc.getProgramLog(program)
        assert "warning" not in log
        assert f"entry function '{_cuda_source.ENTRY}' for 'sm_{architecture}'" in log
        assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}
        return nvrtc.getCUBIN(program)
    finally:
        nvrtc.destroyProgram(program)


@pytest.mark.parametrize("architecture", [75, 80, 86, 89, 90, 100, 120])
def test_each_architecture(architecture):
    assert compiled(families.normal, "float32", "float32", architecture).startswith(b"\x7fELF")
    assert compiled(families.lookup, "float64", "float64", architecture).startswith(b"\x7fELF")


@pytest.mark.parametrize("name", DENSITIES)
def test_each_density(name):
    narrow = any(
        f.place is None and f.density is DENSITIES[name] for f in families.FAMILIES.values()
    )
    real = "float32" if narrow else "float64"
    assert compiled(DENSITIES[name], real, "float32", 80).startswith(b"\x7fELF")
