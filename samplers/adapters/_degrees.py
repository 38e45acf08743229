"""Reading from a model's graph whether it is a glm of its covariates.

Trying a model on some rows cannot show that it is one on all. So each value in the graph gets a
*degree* in the covariates, and each library has a module that passes them along its own graph.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from typing import Any, Literal

from cbengine._likelihood.families import named


class Degree(Enum):
    """How a value depends on the covariates."""

    CONSTANT = "not at all"
    AFFINE = "as c + x·b"
    EXPONENTIAL = "as c·exp(x·b)"
    OTHER = "in any other way"


CONSTANT, AFFINE, EXPONENTIAL, OTHER = Degree

Operation = Literal["move", "sum", "dot", "multiply", "divide", "exp", "log", "shape"]
"""What an operation does. "move" rearranges, indexes or converts its first operand, and "shape"
reads only its shape."""


def degree(kind: Operation | None, inputs: Sequence[Degree], dtype: Any, of_floats: bool) -> Degree:
    """That of an operation's result. One that is rounded, or held in under 64 bits, is `OTHER`.

    Args:
        kind: The operation's, or None for any other.
        inputs: The degrees of its operands.
        dtype: The type of its result.
        of_floats: Whether it is a division, or has an operand of floats.
    """
    varying = [each for each in inputs if each is not CONSTANT]
    if kind == "shape" or not varying:
        return CONSTANT
    if str(dtype) != "float64" and (str(dtype) != "int64" or of_floats):
        return OTHER
    only_first = all(each is CONSTANT for each in inputs[1:])
    if kind == "move":
        return inputs[0] if only_first else OTHER
    if set(varying) == {EXPONENTIAL}:
        return EXPONENTIAL if kind in ("multiply", "divide") else AFFINE if kind == "log" else OTHER
    if set(varying) != {AFFINE}:
        return OTHER
    if kind == "sum" or (kind == "divide" and only_first):
        return AFFINE
    if kind in ("dot", "multiply") and len(varying) == 1:
        return AFFINE
    return EXPONENTIAL if kind == "exp" else OTHER


def linked_parameter(family: str, given: Iterable[str]) -> tuple[str, Degree] | None:
    """Which of these parameters a glm's linear predictor sets, and the degree that it then has."""
    forms = [form.split() for form in named(family).forms]
    name = next(form[0] for form in forms if set(form) == set(given))
    if name == forms[0][0] and family != "categorical":
        return name, AFFINE
    return (name, EXPONENTIAL) if forms[0][0].startswith("log_") else None


def logged_covariates(
    family: str,
    covariates: Iterable[str],
    degrees: Callable[[Mapping[str, Degree]], Mapping[str, Degree]],
) -> tuple[str, ...] | None:
    """The covariates that a glm takes by their logs, as it does an exposure. None if it is no glm.

    Args:
        family: The model's.
        covariates: Their names.
        degrees: The degrees of some covariates -> those of the family's parameters.
    """
    linked = linked_parameter(family, degrees({}))
    if linked is None:
        return None
    parameter, wanted = linked
    # x is exp(log x), so a covariate that enters by its log starts out as exponential.
    inputs = {
        name: AFFINE if degrees({name: AFFINE})[parameter] in (CONSTANT, wanted) else EXPONENTIAL
        for name in covariates
    }
    if [each for each in degrees(inputs).items() if each[1] is not CONSTANT] != [linked]:
        return None
    return tuple(name for name, each in inputs.items() if each is EXPONENTIAL)
