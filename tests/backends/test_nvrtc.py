"""The fused kernel compiles, by the compiler that CuPy uses, with no driver and no headers."""

import re
import sys

import pytest
from cbengine.backends import _cuda_source
from cbengine.backends._spelling import spelt

from cbengine._likelihood.families import FAMILIES

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="NVRTC is installed on Linux")


def compiled(density, dtype, architecture):
    """The binary, after a compilation that must have no warning and spill no register."""
    from cupy_backends.cuda.libs import nvrtc

    source = _cuda_source.source(spelt(density), dtype)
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
    for name, dtype in (("normal", "float32"), ("categorical", "float64")):
        assert compiled(FAMILIES[name].density, dtype, architecture).startswith(b"\x7fELF")


@pytest.mark.parametrize("name", FAMILIES)
def test_each_density(name):
    assert compiled(FAMILIES[name].density, "float32", 80).startswith(b"\x7fELF")


@pytest.mark.parametrize("name", ["normal", "weibull", "truncated_normal"])
def test_tails_that_need_no_series(name):
    assert compiled(FAMILIES[name].tail, "float32", 80).startswith(b"\x7fELF")
