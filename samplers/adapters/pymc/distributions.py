"""What a PyMC random variable is in our terms: a family with parameters, or just its outcomes."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.continuous import WeibullBetaRV
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph import Constant, graph_inputs
from pytensor.graph.basic import equal_computations
from pytensor.scalar.math import Sigmoid
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random import basic as random
from pytensor.tensor.special import Softmax

from .._outcomes import VARIES, OutcomeRange
from .graphs import Variable, evaluate, inlined

_Parameters = dict[str, Variable]


def _scalar_op(variable: Variable) -> Any:
    return getattr(variable.owner.op, "scalar_op", None) if variable.owner else None


def without_copies(variable: Variable) -> Variable:
    """Without the copy that `pm.Deterministic` makes."""
    while variable.owner and (
        isinstance(variable.owner.op, ViewOp) or isinstance(_scalar_op(variable), ps.Identity)
    ):
        variable = variable.owner.inputs[0]
    return variable


def _chance(p: Variable) -> _Parameters:
    """Logits where the model has them: its probabilities round to 1."""
    p = without_copies(p)
    return {"logits": p.owner.inputs[0]} if isinstance(_scalar_op(p), Sigmoid) else {"probs": p}


def _chances(p: Variable) -> _Parameters:
    p = without_copies(p)
    if p.owner and isinstance(p.owner.op, Softmax) and p.owner.op.axis in (-1, (p.ndim - 1,)):
        return {"logits": p.owner.inputs[0]}
    return {"probs": p}


def _located(loc: Variable, scale: Variable) -> _Parameters:
    return {"loc": loc, "scale": scale}


def _unshaped(variable: Variable) -> Variable:
    """Without the copies, new axes and stated shapes that PyMC puts around a parameter."""
    variable = without_copies(variable)
    op = variable.owner.op if variable.owner else None
    if getattr(op, "is_left_expand_dims", False) or type(op).__name__ == "SpecifyShape":
        return _unshaped(variable.owner.inputs[0])
    return variable


def _negative_binomial(n: Variable, p: Variable) -> _Parameters:
    """The mean where the model has it, in p = n / (mean + n)."""
    p = _unshaped(p)
    if isinstance(_scalar_op(p), ps.TrueDiv) and isinstance(_scalar_op(p.owner.inputs[1]), ps.Add):
        top, (mean, *rest) = p.owner.inputs[0], p.owner.inputs[1].owner.inputs
        if len(rest) == 1 and all(
            equal_computations([_unshaped(each)], [_unshaped(n)]) for each in (top, *rest)
        ):
            return {"mean": mean, "concentration": n}
    return {"mean": n * (1 - p) / p, "concentration": n}


# By exact class. The arguments are those of the graph, which are not always the constructor's.
_FAMILIES: Mapping[type, tuple[str, Callable[..., _Parameters]]] = {
    random.NormalRV: ("normal", _located),
    random.LaplaceRV: ("laplace", _located),
    random.LogisticRV: ("logistic", _located),
    random.LogNormalRV: ("lognormal", _located),
    random.StudentTRV: ("student_t", lambda df, loc, scale: {**_located(loc, scale), "df": df}),
    random.GammaRV: ("gamma", lambda shape, scale: {"shape": shape, "scale": scale}),
    random.ExponentialRV: ("exponential", lambda scale: {"scale": scale}),
    WeibullBetaRV: ("weibull", lambda shape, scale: {"shape": shape, "scale": scale}),
    random.BetaRV: ("beta", lambda a, b: {"a": a, "b": b}),
    random.BernoulliRV: ("bernoulli", _chance),
    random.BinomialRV: ("binomial", lambda n, p: {"trials": n, **_chance(p)}),
    random.CategoricalRV: ("categorical", _chances),
    random.PoissonRV: ("poisson", lambda rate: {"rate": rate}),
    random.NegBinomialRV: ("negative_binomial", _negative_binomial),
    random.BetaBinomialRV: ("beta_binomial", lambda n, a, b: {"a": a, "b": b, "trials": n}),
}


class NamedFamily(NamedTuple):
    """One of our families, with the graphs of its parameters, and its bounds if it takes any."""

    name: str
    parameters: _Parameters
    bounds: tuple[float, float] | None = None


def family_of(rv: Variable) -> NamedFamily | None:
    """Its family, or None if it is none of ours."""
    rv = _unshaped(rv)
    op, inputs, kind = rv.owner.op, rv.owner.inputs, type(rv.owner.op).__name__
    if type(op) in _FAMILIES:
        name, read = _FAMILIES[type(op)]
        parameters = read(*op.dist_params(rv.owner))
        return NamedFamily(name, {key: _unshaped(each) for key, each in parameters.items()})
    if kind == "TruncatedNormalRV":
        loc, scale, *bounds = op.dist_params(rv.owner)
        return _bounded("truncated_normal", family_of(random.normal(loc, scale)), bounds)
    if kind == "CensoredRV":
        return _bounded("censored_normal", family_of(inputs[0]), inputs[1:3])
    if is_mixture(rv) and len(inputs) == 4:
        return _with_zeros(*map(_unshaped, inputs[1:]))
    return None


def is_mixture(rv: Variable) -> bool:
    """Whether its inputs are a generator, then weights, then components."""
    return type(rv.owner.op).__name__.endswith(("MixtureRV", "HurdleRV"))


def _bounded(name: str, base: NamedFamily | None, bounds: list[Variable]) -> NamedFamily | None:
    low, high = map(_number, bounds)
    if (low, high) == (-math.inf, math.inf):
        return base
    if base is None or base.name != "normal" or not low < high:  # A bound that varies is NaN.
        return None
    return NamedFamily(name, base.parameters, (low, high))


def _with_zeros(weights: Variable, zeros: Variable, counts: Variable) -> NamedFamily | None:
    """A mixture of zeros and of counts, which a hurdle keeps above zero."""
    op, prefix = zeros.owner.op, "zero_inflated"
    if type(op).__name__ != "DiracDeltaRV" or _number(op.dist_params(zeros.owner)[0]) != 0:
        return None
    if type(counts.owner.op).__name__ == "TruncatedRV":
        if list(map(_number, counts.owner.inputs[-2:])) != [1, math.inf]:
            return None
        prefix, counts = "hurdle", _untruncated(counts)
    base = family_of(counts)
    if base is None or base.name not in ("poisson", "negative_binomial"):
        return None
    return NamedFamily(f"{prefix}_{base.name}", {**base.parameters, "zero": weights[..., 0]})


def _untruncated(rv: Variable) -> Variable:
    return rv.owner.op.base_rv_op.make_node(*rv.owner.inputs[:-2]).default_output()


def outcomes_of(rv: Variable, value_of: Callable[[Variable], Any]) -> OutcomeRange:
    """Where its outcomes lie. `value_of` evaluates a graph at one draw and the training rows."""
    rv = without_copies(rv)
    op, inputs, discrete = rv.owner.op, rv.owner.inputs, rv.dtype.startswith(("int", "uint"))
    kind = type(op).__name__
    if isinstance(op, random.BernoulliRV):
        return OutcomeRange.labels(2)
    if isinstance(op, random.CategoricalRV):
        return OutcomeRange.labels(int(value_of(inputs[-1].shape[-1])))
    if kind == "CensoredRV" or isinstance(_scalar_op(rv), ps.Clip):
        return outcomes_of(inputs[0], value_of).censored(*map(_number, inputs[1:3]))
    if kind == "TruncatedRV":
        return outcomes_of(_untruncated(rv), value_of).truncated(*map(_number, inputs[-2:]))
    if kind == "DiracDeltaRV":
        point = _number(op.dist_params(rv.owner)[0])
        return OutcomeRange(math.inf, -math.inf, discrete) | OutcomeRange(
            point, point, discrete, (point,)
        )
    if is_mixture(rv):
        first, *rest = (outcomes_of(each, value_of) for each in inputs[2:])
        for other in rest:
            first |= other
        return first
    if isinstance(op, OpFromGraph) and kind.startswith("CustomDist"):
        return outcomes_of(inlined(rv.owner)[rv.index], value_of)
    if isinstance(op, DimShuffle) or kind in ("Alloc", "SpecifyShape"):
        return outcomes_of(inputs[0], value_of)
    if isinstance(_scalar_op(rv), ps.Exp):
        return OutcomeRange(0)
    if isinstance(op, pm.DiscreteUniform.rv_type):
        return OutcomeRange(discrete=True).truncated(*map(_number, inputs[-2:]))
    return OutcomeRange(0, discrete=True) if discrete else _by_transform(rv)


def ceiling_of(rv: Variable) -> Variable | None:
    """The greatest count that it can take, or None if it has no such bound that we know of."""
    rv = without_copies(rv)
    op, inputs, kind = rv.owner.op, rv.owner.inputs, type(rv.owner.op).__name__
    if isinstance(op, random.BinomialRV | random.BetaBinomialRV) or kind == "DiracDeltaRV":
        return op.dist_params(rv.owner)[0]
    if isinstance(op, random.HyperGeometricRV):
        good, _, drawn = op.dist_params(rv.owner)
        return pt.minimum(good, drawn)
    if kind in ("CensoredRV", "TruncatedRV") or isinstance(op, pm.DiscreteUniform.rv_type):
        return inputs[2 if kind == "CensoredRV" else -1]
    if is_mixture(rv) and len(inputs) > 3:
        parts = [ceiling_of(each) for each in inputs[2:]]
        return None if any(part is None for part in parts) else functools.reduce(pt.maximum, parts)
    return None


def _by_transform(rv: Variable) -> OutcomeRange:
    """PyMC states a continuous support as the transform that it would sample under."""
    transform = transforms._default_transform(rv.owner.op, rv)
    if isinstance(transform, transforms.LogTransform):
        return OutcomeRange(0)
    if isinstance(transform, transforms.LogOddsTransform):
        return OutcomeRange(0, 1)
    if isinstance(transform, transforms.CircularTransform):
        return OutcomeRange(-math.pi, math.pi)
    if isinstance(transform, transforms.IntervalTransform):
        return OutcomeRange().truncated(*map(_number, transform.args_fn(*rv.owner.inputs)))
    return OutcomeRange()


def _number(bound: Variable) -> float:
    if bound is None:
        return VARIES
    bound = pt.as_tensor(bound)
    while bound.owner and (
        type(bound.owner.op).__name__ in ("Alloc", "DimShuffle", "SpecifyShape")
    ):
        bound = bound.owner.inputs[0]
    if not all(isinstance(each, Constant) for each in graph_inputs([bound])):
        return VARIES
    (values,) = evaluate(bound)
    return float(np.min(values)) if np.min(values) == np.max(values) else VARIES
