"""The observed variable of a PyMC model, and the data that its draws were fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.data import MinibatchOp
from pymc.model.transform.basic import remove_minibatched_nodes
from pymc.variational.minibatch_rv import MinibatchRandomVariable
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors, graph_inputs

from cbengine import InputError
from cbengine._base.arrays import Host, as_finite, to_numpy
from cbengine._base.errors import listing, unknown

from .. import _refusals
from .._covariates import widened
from .constants import Match, as_inputs, match
from .graphs import Variable, evaluate


@dataclass(frozen=True, eq=False)
class ObservedVariable:
    """An observed variable, and the role of each thing that it depends on.

    Attributes:
        rv: The random variable.
        latents: Its free variables, by name.
        covariates: Its `pm.Data` that have a value for each row, by name.
        outcome: The `pm.Data` that holds y, if one does.
        lengths: The shared lengths of the rows' dimensions.
        others: Other observed variables that it depends on, and their data.
        values: The value, when the model was fitted, of every shared array in the model.
        y: The outcomes then: (n,) or (n, 1).
        lifted: The constants that are made of covariates, and how.
        integrated: The latent variable whose place a standard normal u has taken, if any.
    """

    rv: Variable
    latents: Mapping[str, Variable]
    covariates: Mapping[str, Variable]
    outcome: Variable | None
    lengths: tuple[Variable, ...]
    others: Mapping[Variable, Variable]
    values: Mapping[Variable, Host]
    y: Host
    lifted: tuple[tuple[Variable, Match], ...] = ()
    integrated: str | None = None

    @property
    def columns(self) -> dict[str, Host]:
        """The training covariates."""
        return {name: widened(self.values[data]) for name, data in self.covariates.items()}

    def held_rows(self) -> dict[Variable, Host]:
        """The arrays with an axis of n rows that enter the variable, and are no covariates."""
        blockers = [*self.latents.values(), *self.covariates.values(), *self.others]
        inputs = graph_inputs([*self.rv.owner.inputs, *self.others.values()], blockers)
        return {
            data: np.asarray(self.value_of(data))
            for data in inputs
            if data not in {*blockers, self.outcome, *dict(self.lifted)}
            and len(self.y) in self.shape_of(data)
        }

    def shape_of(self, data: Variable) -> tuple[int, ...]:
        """The shape of a shared array when the model was fitted, or of a constant."""
        return tuple(getattr(self.value_of(data), "shape", ()))

    def value_of(self, data: Variable) -> Any:
        """Its value then, or None if it is neither."""
        return self.values.get(data, getattr(data, "data", None))


def variables_in(source: Any, name: str) -> Mapping[str, Any]:
    """The variables in a group of an InferenceData or DataTree; none for any other source."""
    dataset: Any = getattr(source, name, None)
    return dict(dataset.data_vars) if hasattr(dataset, "data_vars") else {}


def read_model(
    model: pm.Model,
    rv: Variable,
    source: Any = None,
    wanted: list[str] | None = None,
    all_rows: Host | None = None,
) -> ObservedVariable:
    """The role of all that `rv` depends on.

    Args:
        model: The user's model.
        rv: One of its observed variables, or one that stands for it under its name.
        source: What the draws were read from, which may record the training data.
        wanted: The names of the covariates, if the user gave them.
        all_rows: The outcomes, if `rv` has more rows than the model observes.
    """
    # After pm.set_data the model holds other rows than the draws were fitted to; the fit knows.
    recorded = {**variables_in(source, "constant_data"), **variables_in(source, "observed_data")}
    observed = model.rvs_to_values[model[rv.name]]
    outcome = next((v for v in graph_inputs([observed]) if is_data(v)), None)
    if rv.name in recorded:
        y = np.array(recorded[rv.name])
    else:
        y = np.array(_value(observed) if outcome is None else outcome.get_value())
    if rv.owner.op.ndim_supp and y.ndim == 1:
        raise _refusals.joint_density(rv.name)
    if rv.owner.op.ndim_supp or y.ndim == 0 or y.shape[1:] not in ((), (1,)):
        raise _refusals.not_one_number(rv.name, y.shape)
    as_finite(y, rv.name)
    _check_total_size(model[rv.name], len(y))

    roots = [*model.basic_RVs, *model.potentials, *model.rvs_to_values.values(), *model.data_vars]
    values = {v: _fitted(v, recorded) for v in graph_inputs(roots) if is_data(v)}
    if outcome is not None:
        values[outcome] = y.astype(outcome.dtype)
    parents = set(ancestors(rv.owner.inputs, blockers=model.basic_RVs))
    others = {each: model.rvs_to_values[each] for each in model.observed_RVs if each in parents}
    parents |= set(graph_inputs(others.values()))

    dims = model.named_vars_to_dims
    row_dim = (dims.get(rv.name) or (None,))[0]
    if all_rows is not None:
        y, outcome, row_dim = all_rows, None, None
    data = {v.name: v for v in values if v in parents and v.name and v.ndim and v is not outcome}
    if wanted is None:
        wanted = [
            name for name, v in data.items() if _follows_rows(model, v, values[v], row_dim, y)
        ]
    for name in wanted:
        if name not in data and name not in model.named_vars:
            raise unknown("pm.Data", name, data)
    covariates = {name: data[name] for name in sorted(wanted) if name in data}
    row_dims = {row_dim, *((dims.get(name) or (None,))[0] for name in covariates)} - {None}
    lengths = tuple(v for v in (model.dim_lengths[dim] for dim in row_dims) if is_data(v))
    values |= {length: np.asarray(len(y), length.dtype) for length in lengths}
    latents = {each.name: each for each in model.free_RVs if each in parents}
    return ObservedVariable(rv, latents, covariates, outcome, lengths, others, values, y)


def with_covariates(observed: ObservedVariable, given: Mapping[str, Any]) -> ObservedVariable:
    """The same, with the constants that are made of these training arrays as further covariates."""
    n, arrays = len(observed.y), {name: to_numpy(values) for name, values in given.items()}
    for name, values in arrays.items():
        if values.shape[:1] != (n,):
            raise InputError(
                f"covariates[{name!r}] has shape {values.shape}. Give the {n} training rows on its "
                "first axis."
            )
    arrays = {
        k: v for k, v in arrays.items() if v.dtype.kind in "biuf" and k not in observed.covariates
    }
    held = observed.held_rows()
    lifted = [(data, found) for data in held if (found := match(held[data], arrays, n))]
    inputs = as_inputs(arrays, [(held[data], found) for data, found in lifted])
    added = {
        k: pt.tensor(dtype=str(v.dtype), shape=(None, *v.shape[1:])) for k, v in inputs.items()
    }
    return replace(
        observed,
        covariates={**observed.covariates, **added},
        values={**observed.values, **{added[name]: values for name, values in inputs.items()}},
        lifted=tuple(lifted),
    )


def on_all_rows(model: pm.Model) -> pm.Model:
    """The model, or if it sees minibatches a copy that sees the arrays which they come from."""
    graphs = ancestors([*model.observed_RVs, *(model.rvs_to_values[v] for v in model.observed_RVs)])
    if any(each.owner and isinstance(each.owner.op, MinibatchOp) for each in graphs):
        return remove_minibatched_nodes(without_initial_values(model))
    return model


def without_initial_values(model: pm.Model) -> pm.Model:
    """A view of a model that PyMC agrees to copy."""
    view = object.__new__(type(model))
    vars(view).update(vars(model), rvs_to_initial_values=dict.fromkeys(model.rvs_to_initial_values))
    return view


def _check_total_size(site: Variable, n: int) -> None:
    if isinstance(site.owner.op, MinibatchRandomVariable):
        (total,) = evaluate(site.owner.inputs[1])
        if total != n:
            raise InputError(
                f"{site.name!r} has total_size={total} but holds {n} rows, so the draws were "
                f"fitted to other rows. Put all {total} in the model; the draws stay valid."
            )


def is_data(variable: Variable) -> bool:
    """Whether it is a `pm.Data`, or the length of a dimension."""
    return isinstance(variable, SharedVariable) and isinstance(variable.type, pt.TensorType)


def _value(variable: Variable) -> Any:
    return variable.data if isinstance(variable, Constant) else _value(variable.owner.inputs[0])


def _fitted(data: Variable, recorded: Mapping[str, Any]) -> Host:
    if data.name in recorded and data.ndim in (0, recorded[data.name].ndim):
        value = np.array(recorded[data.name], data.dtype)
        # ArviZ gives a scalar one axis. A coordinate's length has the name of the coordinate.
        if data.ndim or value.size == 1:
            return value if data.ndim else value.reshape(())
    return np.array(data.get_value(borrow=True))


def _follows_rows(model: pm.Model, data: Variable, value: Host, row_dim: Any, y: Host) -> bool:
    dim = (model.named_vars_to_dims.get(data.name) or (None,))[0]
    indexes_latents = any(dim in model.named_vars_to_dims.get(v.name, ()) for v in model.free_RVs)
    return len(value) == len(y) and (dim in (None, row_dim) or not indexes_latents)


def outcome_variable(model: pm.Model, site: str | None) -> Variable:
    """The observed variable that the sets are for."""
    if "__obs__" in model.coords:
        raise InputError(
            "This is the inner PyMC model of a Bambi model, whose intercept is not that of the "
            "draws. Use from_bambi(model, idata)."
        )
    observed = {rv.name: rv for rv in model.observed_RVs}
    potentials = [each.name for each in model.potentials]
    if site in potentials or (potentials and not observed):
        raise _refusals.only_a_term("Potential", potentials, "Use pm.CustomDist(..., observed=y)")
    imputed = [k[:-9] for k in observed if f"{k.removesuffix('_observed')}_unobserved" in model]
    if site is None and len(observed) != 1:
        raise InputError(
            f"The model's observed variables are {listing(observed)}. Name one with site=."
            if observed
            else "The model has no observed variable. Give the outcome's observed=y."
        )
    name = next(iter(observed)) if site is None else site
    if name in imputed or name.removesuffix("_observed") in imputed:
        raise InputError(
            f"{imputed[0]!r} has missing values, which PyMC imputes by splitting it in two. "
            "Drop the rows without an outcome, and build the model again."
        )
    if name not in observed:
        raise unknown("observed variable", name, observed)
    rv = observed[name]
    if isinstance(rv.owner.op, MinibatchRandomVariable):  # That only scales its log density.
        inner = rv.owner.inputs[0]
        rv = inner.owner.clone().outputs[inner.index]
        rv.name = name
    if not isinstance(rv.type, pt.TensorType) or not hasattr(rv.owner.op, "ndim_supp"):
        raise InputError(
            f"{name!r} is not a plain PyMC distribution. Observe one from pymc itself, not from "
            "pymc.dims; pm.CustomDist(dist=...) takes an expression."
        )
    return rv
