"""The degree, in some of its inputs, of each output of a JAX program."""

from typing import Any

from jax.extend.core import Literal

from ._affine import Kind, degree

_KINDS: dict[Kind, str] = {
    "sum": "add add_any broadcast_in_dim concatenate convert_element_type copy neg reduce_sum "
    "reshape slice split squeeze stack sub transpose unstack",
    "product": "dot_general mul",
    "first": "div dynamic_slice gather",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}


def degrees(program: Any, inputs: list[int]) -> list[int]:
    """Those of a jaxpr's outputs, from those of its inputs."""
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(variables: list[Any]) -> list[int]:
        return [0 if isinstance(each, Literal) else known.get(each, 0) for each in variables]

    for step in jaxpr.eqns:
        name, given = step.primitive.name, read(step.invars)
        if name in ("jit", "pjit"):
            found = degrees(step.params["jaxpr"], given)
        else:
            kind = _KIND_OF.get(name)
            found = [degree(kind, given, getattr(v.aval, "dtype", None)) for v in step.outvars]
        known.update(zip(step.outvars, found, strict=True))
    return read(jaxpr.outvars)
