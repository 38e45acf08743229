"""The degree, in some of their inputs, of PyTensor graphs."""

from collections.abc import Mapping

from pytensor.graph.traversal import toposort

from .._degrees import CONSTANT, Degree, Operation, degree
from .graphs import Variable, core_name

_KINDS: dict[Operation, str] = {
    "move": "AdvancedSubtensor AdvancedSubtensor1 Alloc Cast DimShuffle Identity Reshape "
    "SpecifyShape Subtensor ViewOp",
    "sum": "Add Join Neg Sub Sum",
    "dot": "BatchedDot Dot",
    "multiply": "Mul",
    "divide": "TrueDiv",
    "exp": "Exp",
    "log": "Log",
    "shape": "Shape Shape_i",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}


def degrees(
    outputs: Mapping[str, Variable], inputs: Mapping[Variable, Degree]
) -> dict[str, Degree]:
    """Those of the named outputs. Any other input is constant."""
    known = dict(inputs)
    for node in toposort(list(outputs.values())):
        name = core_name(node.op)
        kind, given = _KIND_OF.get(name), [known.get(each, CONSTANT) for each in node.inputs]
        if name == "Reciprocal":
            kind, given = "divide", [CONSTANT, *given]
        of_floats = any("float" in getattr(each.type, "dtype", "") for each in node.inputs)
        known |= {
            v: degree(kind, given, getattr(v, "dtype", None), of_floats) for v in node.outputs
        }
    return {name: known.get(output, CONSTANT) for name, output in outputs.items()}
