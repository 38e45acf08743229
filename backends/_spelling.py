"""A density, spelt as C.

A density is written once, for arrays. Called on symbols instead, it records each operation as a
statement that C and CUDA both accept. So neither kernel can drift from it, and a new family is
fused with no code here. The statements use the type `Real`, the macro `CONSTANT`, and functions
that _fused_vectors.h and _weigh.cu each define.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from cbengine.extend import Density


class Spelling(NamedTuple):
    """The statements of a density whose outcomes are y0, y1, … and whose terms are t0, t1, …

    Attributes:
        outcomes, terms: How many there are of each.
        per_row: The statements that no outcome enters, which a row's candidates can share.
        per_candidate: The others.
        carried: The variables of the first kind that the second kind reads.
        result: The variable that holds log f.
    """

    outcomes: int
    terms: int
    per_row: tuple[str, ...]
    per_candidate: tuple[str, ...]
    carried: tuple[str, ...]
    result: str

    @property
    def has_series(self) -> bool:
        """Whether it calls a tail function that takes a number of steps which depends on values."""
        return any("_beta" in statement for statement in (*self.per_row, *self.per_candidate))

    @property
    def key(self) -> str:
        """The name of these very statements, by which a loop that was built from them is found."""
        return hashlib.sha256(repr(tuple(self)).encode()).hexdigest()[:16]


def _operation(template: str) -> Callable[..., "_Symbol"]:
    def apply(*values: Any) -> "_Symbol":
        recorder = next(each.recorder for each in values if isinstance(each, _Symbol))
        return recorder.record(template, values)

    return apply


class _Symbol:
    """A variable that stands where an array would. It `varies` if an outcome has entered it."""

    def __init__(self, recorder: "_Recorder", name: str, varies: bool) -> None:
        self.recorder, self.name, self.varies = recorder, name, varies

    def __bool__(self) -> bool:
        raise TypeError("A symbol has no truth value.")

    __add__, __radd__ = _operation("{0} + {1}"), _operation("{1} + {0}")
    __sub__, __rsub__ = _operation("{0} - {1}"), _operation("{1} - {0}")
    __mul__, __rmul__ = _operation("{0} * {1}"), _operation("{1} * {0}")
    __truediv__, __rtruediv__ = _operation("{0} / {1}"), _operation("{1} / {0}")
    __neg__ = _operation("-{0}")

    def __lt__(self, other: Any) -> tuple[Any, Any]:
        """A comparison is kept as its two sides, the lesser first, until `where` takes it."""
        return self, other

    def __gt__(self, other: Any) -> tuple[Any, Any]:
        return other, self


class _Recorder:
    """Stands for a backend and its namespace, as far as densities use them."""

    abs = staticmethod(_operation("absolute({0})"))
    exp = staticmethod(_operation("exponential({0})"))
    expm1 = staticmethod(_operation("exp_minus_one({0})"))
    log = staticmethod(_operation("logarithm({0})"))
    log1p = staticmethod(_operation("log_one_plus({0})"))
    log_of_ratio = staticmethod(_operation("log_of_ratio({0}, {1})"))
    log_normal_tail = staticmethod(_operation("log_normal_tail({0})"))
    log_incomplete_beta = staticmethod(
        _operation("log_incomplete_beta({0}, {1}, {2}, {3}, {4}, {5}, {6}, {7})")
    )
    log_beta_binomial_tail = staticmethod(
        _operation("log_beta_binomial_tail({0}, {1}, {2}, {3}, {4}, {5})")
    )
    stirling_remainder = staticmethod(_operation("stirling_remainder({0})"))

    def __init__(self) -> None:
        self.xp = self
        self.expressions: dict[str, _Symbol] = {}
        self.carried: dict[str, None] = {}

    def clip(self, x: _Symbol, min: float | None = None, max: float | None = None) -> _Symbol:
        x = x if min is None else self.record("at_least({0}, {1})", (x, min))
        return x if max is None else self.record("at_most({0}, {1})", (x, max))

    def where(self, comparison: tuple[Any, Any], x: Any, other: Any) -> _Symbol:
        return self.record("if_less({0}, {1}, {2}, {3})", (*comparison, x, other))

    def record(self, template: str, values: tuple[Any, ...]) -> _Symbol:
        """The variable for an operation. One that is written twice is done once."""
        symbols = [each for each in values if isinstance(each, _Symbol)]
        varies = any(each.varies for each in symbols)
        if varies:
            self.carried |= {s.name: None for s in symbols if not s.varies and s.name[0] == "v"}
        names = (v.name if isinstance(v, _Symbol) else f"CONSTANT({float(v)!r})" for v in values)
        new = _Symbol(self, f"v{len(self.expressions)}", varies)
        return self.expressions.setdefault(template.format(*names), new)

    def statements(self, varies: bool) -> tuple[str, ...]:
        chosen = ((text, each) for text, each in self.expressions.items() if each.varies == varies)
        return tuple(f"const Real {each.name} = {text};" for text, each in chosen)


@functools.lru_cache(maxsize=256)
def spelt(density: Density) -> Spelling | None:
    """The density's statements, or None if it does anything but the arithmetic known here."""
    _, *parameters = inspect.signature(density).parameters.values()
    outcomes = sum(each.kind is each.POSITIONAL_ONLY for each in parameters)
    terms, recorder = len(parameters) - outcomes, _Recorder()
    arguments = [_Symbol(recorder, f"y{i}", True) for i in range(outcomes)]
    arguments += [_Symbol(recorder, f"t{i}", False) for i in range(terms)]
    try:
        result = density(recorder, *arguments)
    except (AttributeError, TypeError):
        return None
    if not (isinstance(result, _Symbol) and result.varies):
        return None
    statements = recorder.statements(False), recorder.statements(True)
    return Spelling(outcomes, terms, *statements, tuple(recorder.carried), result.name)
