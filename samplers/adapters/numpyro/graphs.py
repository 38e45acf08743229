"""What a JAX program does with its inputs, read from its graph."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from .. import _dependence
from .._covariates import Arrays
from .._degrees import CONSTANT, Degree, Operation, degree
from .._dependence import POSITION, Dependence, of_latent, of_rows

_KINDS: dict[Operation, str] = {
    "move": "broadcast_in_dim convert_element_type copy dynamic_slice gather reshape slice split "
    "squeeze transpose unstack",
    "sum": "add add_any concatenate neg reduce_sum stack sub",
    "dot": "dot_general",
    "multiply": "mul",
    "divide": "div",
    "exp": "exp",
    "log": "log",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}

_ELEMENTWISE_NAMES = (
    "abs acos acosh add add_any and asin asinh atan atan2 atanh bessel_i0e bessel_i1e cbrt ceil "
    "clamp convert_element_type copy cos cosh digamma div eq erf erf_inv erfc exp exp2 expm1 floor "
    "ge gt igamma igammac integer_pow is_finite le lgamma log log1p logistic lt max min mul ne neg "
    "nextafter not or polygamma pow reduce_precision regularized_incomplete_beta rem round rsqrt "
    "select_n sign sin sinh sqrt square stop_gradient sub tan tanh xor zeta"
)
_ELEMENTWISE = frozenset(_ELEMENTWISE_NAMES.split())
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")


def degrees(program: Any, inputs: list[Degree]) -> list[Degree]:
    """Those of a jaxpr's outputs, from those of its inputs."""
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.invars, inputs, strict=True))

    def read(variables: list[Any]) -> list[Degree]:
        return [CONSTANT if isinstance(v, Literal) else known.get(v, CONSTANT) for v in variables]

    for step in jaxpr.eqns:
        name, given = step.primitive.name, read(step.invars)
        if name in ("jit", "pjit"):
            results = degrees(step.params["jaxpr"], given)
        else:
            kind = _KIND_OF.get(name)
            of_floats = name == "div" or any("float" in str(v.aval.dtype) for v in step.invars)
            results = [degree(kind, given, v.aval.dtype, of_floats) for v in step.outvars]
        known.update(zip(step.outvars, results, strict=True))
    return read(jaxpr.outvars)


def encodes(program: Any, inputs: list[bool]) -> bool:
    """Whether anything that follows from the chosen inputs goes into `jax.nn.one_hot`."""
    jaxpr = getattr(program, "jaxpr", program)
    reached = {each for each, chosen in zip(jaxpr.invars, inputs, strict=True) if chosen}
    for step in jaxpr.eqns:
        given = [not isinstance(each, Literal) and each in reached for each in step.invars]
        if any(given):
            inner = step.params if step.primitive.name in ("jit", "pjit") else None
            if inner and (inner["name"] == "_one_hot" or encodes(inner["jaxpr"], given)):
                return True
            reached.update(step.outvars)
    return False


def input_dependences(
    draw: Arrays, columns: Arrays, integrated: str | None = None
) -> list[Dependence]:
    """Those of the inputs of a function of (draw, columns, y), in the order of its jaxpr."""
    return [
        *(
            (of_rows if name == integrated else of_latent)(name, np.shape(draw[name]))
            for name in sorted(draw)
        ),
        *(of_rows(name, columns[name].shape) for name in sorted(columns)),
        of_rows("", [None]),
    ]


def dependences(program: Any, inputs: Sequence[Dependence]) -> list[Dependence]:
    """Those of a jaxpr's outputs, from those of its inputs."""
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known |= zip(jaxpr.constvars, map(_of_constant, getattr(program, "consts", ())), strict=True)

    def read(variables: list[Any]) -> list[Dependence]:
        return [_of_constant(v.val) if isinstance(v, Literal) else known[v] for v in variables]

    for step in jaxpr.eqns:
        operands = read(step.invars)
        if step.primitive.name in _CALLS:
            inner = step.params["jaxpr" if "jaxpr" in step.params else "call_jaxpr"]
            results = dependences(inner, operands)
        else:
            results = [_after(step, operands, each.aval.shape) for each in step.outvars]
        known.update(zip(step.outvars, results, strict=True))
    return read(jaxpr.outvars)


def _of_constant(value: Any) -> Dependence:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return _dependence.opaque([], value.shape)
    return _dependence.of_constant(np.asarray(value))


def _after(step: Any, operands: list[Dependence], shape: tuple[int, ...]) -> Dependence:
    """The dependence of one of a step's results, which has that shape."""
    name, options, ndim = step.primitive.name, step.params, len(shape)
    if name in _ELEMENTWISE:
        return _dependence.elementwise(operands, ndim, is_log=name == "log")
    if name == "iota":
        varies = [axis == options["dimension"] and shape[axis] > 1 for axis in range(ndim)]
        return Dependence(tuple(frozenset([POSITION] * each) for each in varies))
    if not operands:
        return _dependence.opaque([], shape)
    first, before = operands[0], step.invars[0].aval.shape
    changed = [axis for axis, size in enumerate(before[:ndim]) if size != shape[axis]]
    match name:
        case "broadcast_in_dim":
            return _dependence.combined([first], [options["broadcast_dimensions"]], ndim)
        case "transpose":
            return _dependence.combined(
                [first], [np.argsort(options["permutation"]).tolist()], ndim
            )
        case "squeeze":
            return _dependence.reduced(first, options["dimensions"], "index")
        case "reshape" if options["dimensions"] is None:
            return _reshaped(first, before, shape)
        case (
            "reduce_sum" | "reduce_max" | "reduce_min" | "reduce_prod" | "reduce_and" | "reduce_or"
        ):
            return _dependence.reduced(first, options["axes"], name.removeprefix("reduce_"))
        case "argmax" | "argmin":
            return _dependence.reduced(first, options["axes"], name)
        case "cumsum" | "cumprod" | "cummax" | "cummin" | "cumlogsumexp":
            return _dependence.along(first, [options["axis"]], name, POSITION)
        case "sort":
            return _dependence.along(
                _dependence.elementwise(operands, ndim), [options["dimension"]], name
            )
        case "rev":
            return _dependence.along(first, options["dimensions"], "reversal")
        case "slice" | "split" | "dynamic_slice":
            starts = [] if name != "dynamic_slice" else operands[1:]
            cut = _dependence.along(
                _dependence.elementwise([first, *starts], ndim), changed, "slice"
            )
            axes = (
                marks if size > 1 else frozenset()
                for marks, size in zip(cut.axes, shape, strict=True)
            )
            return Dependence(tuple(axes), cut.inputs, cut.uses)
        case "pad":
            padded = [axis for axis, each in enumerate(options["padding_config"]) if any(each)]
            return _dependence.along(
                _dependence.elementwise(operands, ndim), padded, "shift", POSITION
            )
        case "concatenate":
            return _dependence.joined(operands, options["dimension"])
        case "stack":
            layout = [axis for axis in range(ndim) if axis != options["axis"]]
            pieces = [_dependence.combined([each], [layout], ndim) for each in operands]
            return _dependence.joined(pieces, options["axis"])
        case "unstack":
            return _dependence.reduced(first, [options["axis"]], "index")
        case "dot_general":
            return _product(operands, options["dimension_numbers"], ndim)
        case "gather":
            return _gathered(first, operands[1], options, before, ndim)
    return _dependence.opaque(operands, shape)


def _reshaped(operand: Dependence, before: tuple[int, ...], after: tuple[int, ...]) -> Dependence:
    """Only a reshape that adds or drops axes of length one is read."""
    if [size for size in before if size != 1] != [size for size in after if size != 1]:
        return _dependence.opaque([operand], after)
    long_axes = iter(axis for axis, size in enumerate(after) if size != 1)
    layout = ["dropped" if size == 1 else next(long_axes) for size in before]
    return _dependence.combined([operand], [layout], len(after), "index")


def _product(operands: list[Dependence], numbers: Any, ndim: int) -> Dependence:
    """`numbers` is as `jax.lax.dot_general` takes it."""
    summed, batched = numbers
    free = iter(range(len(batched[0]), ndim))
    layouts = []
    for operand, own_summed, own_batched in zip(operands, summed, batched, strict=True):
        keys: dict[int, Any] = {axis: f"summed {at}" for at, axis in enumerate(own_summed)}
        keys |= {axis: at for at, axis in enumerate(own_batched)}
        layouts.append(
            [keys[axis] if axis in keys else next(free) for axis in range(len(operand.axes))]
        )
    return _dependence.combined(operands, layouts, ndim)


def _gathered(
    source: Dependence, index: Dependence, options: Any, before: tuple[int, ...], ndim: int
) -> Dependence:
    """The `options` are those of `jax.lax.gather`, and `before` is the source's shape."""
    numbers, sizes = options["dimension_numbers"], options["slice_sizes"]
    index_axes = [axis for axis in range(ndim) if axis not in numbers.offset_dims]
    batched = dict(
        zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)
    )
    offsets = iter(numbers.offset_dims)
    layout: list[int | None] = []
    for axis, size in enumerate(before):
        if axis in batched:
            layout.append(index_axes[batched[axis]])
        elif axis in numbers.collapsed_slice_dims:
            layout.append(None)
        elif sizes[axis] in (size, 1):
            target = next(offsets)
            layout.append(target if sizes[axis] == size else None)
        else:
            return _dependence.opaque([source, index], [None] * ndim)
    return _dependence.gathered(source, layout, [index], [[*index_axes, "coordinates"]], ndim)
