"""A PyMC model's observed variable as a function of the draws and a block of rows.

Every graph here is a copy: the user's model is only read.
"""

import functools
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import FunctionGraph, ancestors, rewrite_graph
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.rewriting.shape import ShapeFeature

from cbengine import InputError
from cbengine._base.arrays import Host

from .._blocks import CDF, DENSITY, WrongShape
from .._covariates import Arrays
from .._degrees import OTHER, Degree, logged_covariates
from .._dependence import Dependence, of_latent, of_rows
from .._outcomes import OutcomeRange
from .data import ObservedVariable
from .degrees import degrees
from .dependence import dependence_of
from .distributions import ceiling_of, family_of, is_mixture, outcomes_of
from .graphs import COMPILING, BatchedFunction, Variable, constant, rebuilt

_Derivation = Callable[[Variable, Variable], Variable]


def frozen(observed: ObservedVariable) -> dict[Variable, Host]:
    """The shared values that the variable depends on and that do not follow the rows."""
    moving = {observed.outcome, *observed.covariates.values(), *observed.lengths}
    roots = [*observed.rv.owner.inputs, *observed.others.values()]
    parents = set(ancestors(roots, blockers=[*observed.latents.values(), *observed.others]))
    return {v: value for v, value in observed.values.items() if v in parents and v not in moving}


def log_density(rv: Variable, y: Variable) -> Variable:
    """log f at float outcomes. PyMC's own would round a count such as 1.5, or score it."""
    value = y.astype(rv.dtype) if rv.dtype.startswith(("int", "uint")) else y
    return pt.switch(pt.eq(value, y), checked_logp(rv, value), -np.inf)


def log_survival(rv: Variable, y: Variable) -> Variable:
    """log P(Y ≥ y), as a row of `pm.Censored` has it at its limit."""
    return log_density(pm.Censored.dist(rv, None, y), y)


def log_cdf(rv: Variable, y: Variable) -> Variable:
    """log P(Y ≤ y) at float outcomes."""
    value = pt.floor(y).astype(rv.dtype) if rv.dtype.startswith(("int", "uint")) else y
    return pt.minimum(_without_randomness(_log_cdf, rv, value), 0)


def _log_cdf(rv: Variable, value: Variable) -> Variable:
    """PyMC's own sums a mixture's lower tails, in which an upper tail below 1e-16 is lost."""
    if not is_mixture(rv):
        return pm.logcdf(rv, value)
    _, weights, *components = rv.owner.inputs
    if len(components) == 1:
        parts = _log_cdf(components[0], value[..., None])
    else:
        parts = pt.stack(pt.broadcast_arrays(*(_log_cdf(v, value) for v in components)), axis=-1)
    upper = -(weights * pt.expm1(parts)).sum(axis=-1)
    return pt.switch(upper < 0.5, pt.log1p(-upper), pt.logsumexp(pt.log(weights) + parts, axis=-1))


def checked_logp(rv: Variable, value: Variable) -> Variable:
    """`pm.logp`, with no random variable left in it."""
    return _without_randomness(pm.logp, rv, value)


def _without_randomness(derive: _Derivation, rv: Variable, value: Variable) -> Variable:
    with COMPILING, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "RandomVariables .* were found")  # We look ourselves.
        logs = derive(rv, value)
        if _is_random(logs):  # A mixture's density asks its components for their shape.
            graph = FunctionGraph(outputs=[logs], features=[ShapeFeature()], copy_inputs=False)
            with pytensor.config.change_flags(cxx=""):
                (logs,) = rewrite_graph(graph).outputs
    if _is_random(logs):
        raise InputError(
            "The outcome's density still holds a random variable that the model does not name. "
            "Make it a variable of the model, or sum it out."
        )
    return logs


def _is_random(graph: Variable) -> bool:
    return any(isinstance(each.type, RandomType) for each in ancestors([graph]))


class CompiledVariable:
    """The compiled forms of an observed variable.

    Attributes:
        rv: A copy of the variable, whose inputs are `drawn`, `given` and `y`.
        drawn: One draw of each latent variable, by name.
        given: The rows of each covariate, by name.
        y: (rows,) the outcomes.
        integrated: The latent variable in whose place `drawn` takes a standard normal, if any.
        family: The name of its family, or None.
        bounds: The family's, if it takes any.
        logged: If the family is a glm of the covariates, those that it takes by their logs.
    """

    integrated: str | None = None

    def __init__(self, observed: ObservedVariable) -> None:
        self.drawn = {name: rv.type(name=name) for name, rv in observed.latents.items()}
        self.given = {
            name: pt.tensor(
                name, dtype=str(values.dtype), shape=observed.covariates[name].type.shape
            )
            for name, values in observed.columns.items()
        }
        self.y, self.integrated = pt.dvector("y"), observed.integrated
        self._value = self.y[:, None] if observed.y.ndim == 2 else self.y
        swaps = {v: constant(v, value) for v, value in frozen(observed).items()}
        swaps |= {observed.covariates[name]: each for name, each in self.given.items()}
        swaps |= {length: self.y.shape[0].astype(length.dtype) for length in observed.lengths}
        for data, found in observed.lifted:
            swaps[data] = found.expression(np.asarray(observed.value_of(data)), self.given)
        if observed.outcome is not None:
            swaps[observed.outcome] = self._value.astype(observed.outcome.dtype)
        for other, data in observed.others.items():
            swaps[other] = rebuilt(data, swaps).astype(other.dtype)
        swaps |= {observed.latents[name]: each for name, each in self.drawn.items()}
        # The inputs are replaced before pm.logp is called. Afterwards, those of a Censored or a
        # CustomDist would have been copied, and would stay random.
        self.rv = rebuilt(observed.rv, swaps)
        family = family_of(self.rv)
        self.family: str | None = family.name if family else None
        self.bounds: tuple[float, float] | None = family.bounds if family else None
        self._parameters = family.parameters if family else {}
        self.logged = family and logged_covariates(family.name, self.given, self._degrees)
        self._original = observed.rv  # The cache knows a program by this variable's id.
        self._compiled: dict[str, BatchedFunction] = {}
        self._densities: dict[bool, Variable] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        dropped = ("_original", "_lock", "_densities", "dependence")
        return {name: value for name, value in vars(self).items() if name not in dropped}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock(), _densities={})

    def _degrees(self, inputs: Mapping[str, Degree]) -> dict[str, Degree]:
        known = {self.given[name]: each for name, each in inputs.items()}
        return degrees(self._parameters, {**known, self.y: OTHER})

    def density(self, resized: bool) -> Variable:
        """(rows,) log f. Unless `resized`, the variable may keep the size of the training rows."""
        if resized not in self._densities:
            self._densities[resized] = self.derived(log_density, resized)
        return self._densities[resized]

    def derived(self, derive: _Derivation, resized: bool) -> Variable:
        """(rows,) its `log_density`, `log_cdf` or `log_survival`, likewise."""
        rv = change_dist_size(self.rv, self._value.shape) if resized else self.rv
        logs = derive(rv, self._value)
        return logs[:, 0] if self._value.ndim == 2 else logs

    @functools.cached_property
    def dependence(self) -> Dependence:
        """What the log density depends on."""
        inputs = {v: of_latent(name, v.type.shape) for name, v in self.drawn.items()}
        inputs |= {v: of_rows(name, v.type.shape) for name, v in {**self.given, "": self.y}.items()}
        if self.integrated is not None:
            inputs[self.drawn[self.integrated]] = of_rows(self.integrated, [None])
        return dependence_of(self.density(resized=False), inputs)

    def parameters(self, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        """The family's parameters for a block of rows."""
        values = self._run("parameters", draws, columns, y)
        classes = self.family == "categorical"
        result = {}
        for name, value in zip(self._parameters, values, strict=True):
            result[name] = value.reshape(len(value), -1, *value.shape[value.ndim - classes :])
            if result[name].shape[1] not in (1, len(y)):
                raise WrongShape(f"its {name} has shape {value.shape[1:]} for {len(y)} rows")
        return result

    def log_density(self, form: str, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        """log f for a block of any size if `form` is "resized", or of n rows if it is "own"."""
        return {DENSITY: self._logs(form, draws, columns, y)}

    def log_cdf(self, form: str, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        """log P(Y ≤ y), likewise."""
        return {CDF: self._logs(f"{form} cdf", draws, columns, y)}

    def _logs(self, form: str, draws: Arrays, columns: Arrays, y: Host) -> Host:
        (logs,) = self._run(form, draws, columns, y)
        if logs.shape[1:] != y.shape:
            raise WrongShape(f"it has shape {logs.shape[1:]} for {len(y)} rows")
        return np.broadcast_to(logs, (len(next(iter(draws.values()))), len(y)))

    def ceiling(self, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        """The greatest count in each row of a block, for a variable that has a `ceiling_of`."""
        (bounds,) = self._run("ceiling", draws, columns, y)
        return {"ceiling": bounds.reshape(len(bounds), -1)}

    def outcomes(self, draws: Arrays, columns: Arrays, y: Host) -> OutcomeRange:
        """Where the outcomes lie."""

        def value_of(graph: Variable) -> Any:
            return self._call(self._batched([graph]), draws, columns, y)[0].flat[0]

        return outcomes_of(self.rv, value_of)

    def _run(self, form: str, draws: Arrays, columns: Arrays, y: Host) -> list[Host]:
        with self._lock:
            if form not in self._compiled:
                self._compiled[form] = self._batched(self._outputs(form))
        return self._call(self._compiled[form], draws, columns, y)

    def _outputs(self, form: str) -> list[Variable]:
        if form == "parameters":
            return list(self._parameters.values())
        if form == "ceiling":
            return [ceiling_of(self.rv)]
        resized = form.startswith("resized")
        return [self.derived(log_cdf, resized) if form.endswith("cdf") else self.density(resized)]

    def _batched(self, outputs: list[Variable]) -> BatchedFunction:
        return BatchedFunction(list(self.drawn.values()), [*self.given.values(), self.y], outputs)

    def _call(
        self, function: BatchedFunction, draws: Arrays, columns: Arrays, y: Host
    ) -> list[Host]:
        values = [*(columns[name] for name in self.given), y]
        return function([draws[name] for name in self.drawn], values, len(y))
