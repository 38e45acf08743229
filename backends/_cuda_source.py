"""The source of the fused CUDA kernel, for any density.

A density is written once, for arrays. Called on symbols instead, it spells itself as one C++
expression, so the kernel cannot drift from it and a new family is fused with no code here.
"""

import math
from collections.abc import Callable
from importlib.resources import files
from typing import Any

ENTRY = "weigh"
THREADS = 256
SLOTS = "abcd"
# With no contraction of a·b + c, both passes of the kernel round alike, and as the arrays do.
OPTIONS = ("--std=c++17", "--fmad=false")

_TYPES = {"float32": "float", "float64": "double"}


def _spelt(value: Any) -> str:
    if isinstance(value, _Symbol):
        return value.code
    if math.isinf(value):
        return "INFINITE" if value > 0 else "(-INFINITE)"
    return f"Real({float(value)!r})"


def _form(template: str) -> Callable[..., "_Symbol"]:
    return lambda *values: _Symbol(template.format(*map(_spelt, values)))


class _Symbol:
    """A C++ expression that stands where an array would."""

    def __init__(self, code: str) -> None:
        self.code = code

    def __bool__(self) -> bool:
        raise TypeError("A symbol has no truth value.")

    __add__, __radd__ = _form("({0} + {1})"), _form("({1} + {0})")
    __sub__, __rsub__ = _form("({0} - {1})"), _form("({1} - {0})")
    __mul__, __rmul__ = _form("({0} * {1})"), _form("({1} * {0})")
    __truediv__, __rtruediv__ = _form("({0} / {1})"), _form("({1} / {0})")
    __lt__, __le__ = _form("({0} < {1})"), _form("({0} <= {1})")
    __neg__ = _form("(-{0})")


class _Spelling:
    """Stands for a backend and its namespace, as far as densities use them."""

    abs = staticmethod(_form("fabs({0})"))
    exp = staticmethod(_form("exp({0})"))
    log = staticmethod(_form("log({0})"))
    log1p = staticmethod(_form("log1p({0})"))
    gammaln = staticmethod(_form("lgamma({0})"))
    where = staticmethod(_form("({0} ? {1} : {2})"))
    full_like = staticmethod(_form("{1}"))

    @property
    def xp(self) -> "_Spelling":
        return self

    def clip(self, x: _Symbol, min: float | None = None, max: float | None = None) -> _Symbol:
        x = x if min is None else _form("larger<Real>({0}, {1})")(x, min)
        return x if max is None else _form("smaller<Real>({0}, {1})")(x, max)


def source(density: Callable[..., Any], terms: int, real: str, weight: str) -> str | None:
    """The kernel for terms of the dtype `real` and weights of `weight`.

    None if the density has too many terms, or does anything but elementwise arithmetic.
    """
    if terms > len(SLOTS):
        return None
    try:
        expression = _spelt(density(_Spelling(), *map(_Symbol, "y" + SLOTS[:terms])))
    except (AttributeError, TypeError):
        return None
    return (
        f"using Real = {_TYPES[real]};\n"
        f"using Weight = {_TYPES[weight]};\n"
        f"constexpr int THREADS = {THREADS};\n"
        f"#define DENSITY(y, {', '.join(SLOTS)}) {expression}\n"
    ) + files(__package__).joinpath("_weigh.cu").read_text("ascii")
