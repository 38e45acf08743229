"""The response's distribution at the rows of a frame, with parameters that Bambi computes."""

import functools
import io
import pickle
import re
from collections.abc import Callable, Mapping
from typing import Any

import arviz
import bambi
import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from bambi.families.family import get_response_dist
from formulae.environment import Environment  # type: ignore[import-untyped]

import cbengine as cb
from cbengine import InputError
from cbengine._base.arrays import Array, Host, is_constant, to_numpy
from cbengine._base.errors import listing

from .. import _refusals
from .._blocks import no_draws
from .._dependence import describe
from .._outcomes import OutcomeOptions, with_ceiling
from ..pymc.distributions import family_of, outcomes_of
from ..pymc.graphs import BatchedFunction, Variable
from ..pymc.program import log_cdf, log_density, log_survival
from .formula import evaluating, parameters_of
from .response import Response

ROWS = "__obs__"


class ResponseArguments:
    """The arguments of the response's distribution at the rows of a frame.

    Attributes:
        model: The user's model.
        response: The left side of its formula.
        example: One training row of the columns that a new row must have.
        dims: The dimensions of one draw of each variable.
        coords: The labels along each of those.
    """

    def __init__(
        self,
        model: bambi.Model,
        response: Response,
        example: pd.DataFrame,
        dims: Mapping[str, tuple[str, ...]],
        coords: Mapping[str, Any],
    ) -> None:
        self.model, self.response, self.example = model, response, example
        self.dims, self.coords = dims, coords

    def __getstate__(self) -> bytes:
        stream = io.BytesIO()
        _Pickler(stream, self.model.formula).dump(vars(self))
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def as_x(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The columns that the formula uses, with integers in 64 bits so that none overflows."""
        frame = frame[list(self.example)]
        narrow = [k for k, kind in frame.dtypes.items() if kind.kind in "iu" and kind.itemsize < 8]
        return frame.astype(dict.fromkeys(narrow, np.int64))

    def arguments(self, draws: Mapping[str, Array], X: Any) -> dict[str, Host]:
        """Each as (T or 1, rows or 1, ...). With X None, at the model's own design matrix."""
        return self.transformed(self.parameters(draws, X))

    def transformed(self, parameters: Mapping[str, Host]) -> dict[str, Host]:
        """The distribution's arguments, from Bambi's parameters."""
        transform = getattr(self.model.family, "transform_kwargs", dict)
        return dict(transform(dict(parameters)))

    def parameters(self, draws: Mapping[str, Array], X: Any) -> dict[str, Host]:
        """Bambi's parameters, and any numbers of trials, in the shapes of `arguments`."""
        frame = X
        inverse: Host | slice = slice(None)
        if X is not None and not self.example.shape[1]:
            frame = self.model.data.iloc[:1]
        elif X is not None:  # The search asks for the same row at many outcomes.
            codes = X.groupby(list(X), sort=False, observed=True).ngroup().to_numpy()
            _, firsts, inverse = np.unique(codes, return_index=True, return_inverse=True)
            frame = X.iloc[firsts].reset_index(drop=True)
        posterior = self._predict(draws, frame)
        values = {}
        for name, component in parameters_of(self.model).items():
            stored = component.alias or name
            if stored not in posterior.data_vars:
                values[name] = self.fixed_value(name, draws)
            elif ROWS in posterior[stored].dims:
                array = posterior[stored].transpose("chain", "draw", ROWS, ...)
                values[name] = array.to_numpy()[0][:, inverse]
            else:
                values[name] = (
                    posterior[stored].transpose("chain", "draw", ...).to_numpy()[0, :, None]
                )
        trials = self.response.trials(frame)
        return values if trials is None else {**values, "n": trials[None, inverse]}

    def by_column(self, name: str, draws: Mapping[str, Array]) -> Host:
        """A variable's draws with the axes in the order of the design: group, level, then class."""
        order = sorted(range(len(self.dims[name])), key=lambda axis: _rank(self.dims[name][axis]))
        return to_numpy(draws[name]).transpose(0, *(axis + 1 for axis in order))

    def fixed_value(self, name: str, draws: Mapping[str, Array]) -> Host:
        """(1, 1, ...) a parameter that the model sets to a number, directly or by a Data prior."""
        parameter = parameters_of(self.model)[name]
        value = parameter.prior
        if isinstance(value, bambi.Prior) and value.name != "Data":
            raise no_draws([parameter.alias or name], draws)
        value = np.asarray(value.args["value"] if isinstance(value, bambi.Prior) else value, float)
        if value.ndim and is_constant(value.ravel()):
            value = value.ravel()[0]
        if name == "threshold" or not value.ndim:
            return np.asarray(value[None, None])
        remedy = (
            f"A new row has no {name}. Put its log in the data as a column, and add the formula "
            f"'{name} ~ 0 + offset(column)'."
        )
        raise _refusals.baked_in(self.response.name, [describe(value, name)], remedy)

    def _predict(self, draws: Mapping[str, Array], frame: pd.DataFrame | None) -> Any:
        """Bambi works on a container of our own, so that the user's is never touched."""
        arrays = {
            name: (("chain", "draw", *dims), to_numpy(draws[name])[None])
            for name, dims in self.dims.items()
            if name in draws
        }
        count = len(next(iter(draws.values())))
        posterior = xr.Dataset(arrays, {"chain": [0], "draw": np.arange(count), **self.coords})
        if arviz.__version__.startswith("0."):
            idata = arviz.InferenceData(posterior=posterior)
        else:
            idata = xr.DataTree.from_dict({"posterior": posterior})
        try:
            with evaluating():
                self.model.predict(idata, kind="response_params", data=frame, inplace=True)
        except KeyError as error:
            raise InputError(
                f"The model needs {error}, but there are draws only of {listing(draws, 20)}. "
                "Give the draws of this model."
            ) from error
        return idata["posterior"]


def _rank(dim: str) -> int:
    return 0 if dim.endswith("__factor_dim") else 2 if dim.endswith("_reduced_dim") else 1


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A Bambi model holds every variable of the code that made it. This keeps the formula's."""

    def __init__(self, stream: io.BytesIO, formula: bambi.Formula) -> None:
        super().__init__(stream)
        self._names = set(re.findall(r"\w+", " ".join([formula.main, *formula.additionals])))

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Environment):
            return super().reducer_override(value)
        used = {name: value.namespace[name] for name in self._names if name in value.namespace}
        return Environment, ([used],)


class ResponseDensity:
    """The response's PyMC distribution, with its arguments as inputs."""

    def __init__(self, rows: ResponseArguments, example: Mapping[str, Host]) -> None:
        self.rows, self.names = rows, list(example)
        self.inputs = [pt.tensor(dtype="float64", shape=(None,) * v.ndim) for v in example.values()]
        self.classes = max(v.shape[2] if v.ndim > 2 else 0 for v in example.values())
        kwargs = dict(zip(self.names, self.inputs, strict=True))
        rv = get_response_dist(rows.model.family).dist(**kwargs)
        if rows.response.wrapper is not None:
            rv = getattr(pm, rows.response.wrapper).dist(rv, *rows.response.limits)
        self.rv = rv
        family = family_of(rv)
        self.family: str | None = family.name if family else None
        self.bounds: tuple[float, float] | None = family.bounds if family else None
        parameters = family.parameters if family else {}
        self.keys = list(parameters)
        self._parameters = BatchedFunction([], self.inputs, list(parameters.values()))
        self._density = self._compiled(log_density)

    def _compiled(self, derive: Callable[[Variable, Variable], Variable]) -> BatchedFunction:
        y = pt.dmatrix("y")
        return BatchedFunction([], [*self.inputs, y], [derive(self.rv, y)])

    @functools.cached_property
    def _cdf(self) -> BatchedFunction:
        return self._compiled(log_cdf)

    def custom(self, source: Any, stated: OutcomeOptions) -> cb.Likelihood:
        """The custom likelihood with the `log_density` and `log_cdf` of this, or of its like."""
        cdf = source.log_cdf if stated.tails else None
        custom = cb.custom(source.log_density, log_cdf=cdf, **stated.arguments(self.support))
        is_bounded = self.rows.response.own_trials is not None and not stated.replaces_model
        return with_ceiling(custom, self.ceiling if is_bounded else None)

    def support(self) -> dict[str, Any]:
        """The options of the custom likelihood."""
        response = self.rows.response
        if response.classes is not None:
            return {"support": response.classes}
        return outcomes_of(self.rv, lambda _: self.classes).arguments(response.name)

    def ceiling(self, draws: Mapping[str, Array], X: Any) -> Host | None:
        """(rows,) the numbers of trials."""
        return self.rows.response.trials(X)

    def parameters(self, draws: Mapping[str, Array], X: Any) -> dict[str, Host]:
        """The family's parameters."""
        values = self._parameters([], _spread(self.rows.arguments(draws, X), (1, 1)), 1)
        return {key: value[0] for key, value in zip(self.keys, values, strict=True)}

    def log_density(self, draws: Mapping[str, Array], X: Any, y: Array) -> Host:
        """(T, rows) log f."""
        return self.at(self.rows.arguments(draws, X), self.rows.response.coded(y))

    def log_cdf(self, draws: Mapping[str, Array], X: Any, y: Array) -> Host:
        """(T, rows) log P(Y ≤ y)."""
        return self.cdf_at(self.rows.arguments(draws, X), self.rows.response.coded(y))

    def at(self, arguments: Mapping[str, Host], y: Host) -> Host:
        """(T, rows) log f under those arguments."""
        return self._evaluate(self._density, arguments, y)

    def cdf_at(self, arguments: Mapping[str, Host], y: Host) -> Host:
        """(T, rows) log P(Y ≤ y) under those arguments."""
        return self._evaluate(self._cdf, arguments, y)

    def survival_at(self, arguments: Mapping[str, Host], y: Host) -> Host:
        """(T, rows) log P(Y ≥ y) under those arguments, as the model's censored rows have it."""
        return self._evaluate(self._compiled(log_survival), arguments, y)

    def _evaluate(self, function: BatchedFunction, arguments: Mapping[str, Host], y: Host) -> Host:
        values = _spread({name: arguments[name] for name in self.names}, (1, len(y)))
        (logs,) = function([], [*values, np.broadcast_to(y, values[0].shape[:2])], 1)
        return logs.squeeze(0)


def _spread(arguments: Mapping[str, Host], least: tuple[int, int]) -> list[Host]:
    """PyTensor broadcasts only axes that are declared to have length one."""
    shape = np.broadcast_shapes(least, *(value.shape[:2] for value in arguments.values()))
    return [np.broadcast_to(value, shape + value.shape[2:]) for value in arguments.values()]
