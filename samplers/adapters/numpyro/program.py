"""A NumPyro model's observed site as a compiled function of all the draws and a block of rows."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import checkify

from cbengine import InputError
from cbengine._base.arrays import Array, Host

from ...numpyro import TRACING
from .._blocks import CDF, DENSITY, WrongShape
from .._call import ModelCall, copied, unwrapped
from .._covariates import Arrays, take
from .._degrees import CONSTANT, OTHER, Degree, logged_covariates
from .call import in_jax
from .distributions import ceiling_of, family_of, log_cdf_of
from .graphs import degrees, dependences, encodes, input_dependences

_Tensors = Mapping[str, Array]
_Reader = Callable[[ModelCall, _Tensors, _Tensors, Array], dict[str, Array]]
NEEDS_VALUES = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


@contextlib.contextmanager
def precision(use_float64: bool) -> Iterator[None]:
    """Run a model in float64 or float32, never in TF32, while no other thread runs one."""
    with TRACING, jax.enable_x64(use_float64), jax.default_matmul_precision("highest"):
        yield


def _site(call: ModelCall, draw: _Tensors, columns: _Tensors, y: Array) -> Mapping[str, Any]:
    site = call.run(draw, columns, y)[call.site]
    shape, wanted = tuple(site["fn"].shape()), (len(y), *call.tail)
    if shape != wanted and (len(shape) > len(wanted) or np.prod(shape) != 1):
        raise WrongShape(f"it has shape {shape} for {len(y)} rows")
    return site


def log_density(call: ModelCall, draw: _Tensors, columns: _Tensors, y: Array) -> dict[str, Array]:
    """(rows,) the site's log density under one draw."""
    site, value = _site(call, draw, columns, y), call.value(y)
    fn = unwrapped(site["fn"])
    logs = fn.log_prob(value) * (1 if site["scale"] is None else site["scale"])
    # log_prob checks the support only while validation is on, and never once it has left a vmap.
    if fn.support is not None and not type(fn.support).__name__.startswith("_Dependent"):
        logs = jnp.where(fn.support(value), logs, -jnp.inf)
    logs = jnp.broadcast_to(logs, value.shape).reshape(len(y))
    return {DENSITY: jnp.where(value.reshape(len(y)) == y, logs, -jnp.inf)}


def log_cdf(call: ModelCall, draw: _Tensors, columns: _Tensors, y: Array) -> dict[str, Array]:
    """(rows,) log P(Y ≤ y) under one draw."""
    value = call.value(y)
    logs = log_cdf_of(_site(call, draw, columns, y)["fn"], jnp.asarray(value, float))
    return {CDF: jnp.broadcast_to(logs, value.shape).reshape(len(y))}


def parameters(call: ModelCall, draw: _Tensors, columns: _Tensors, y: Array) -> dict[str, Array]:
    """The parameters of the site's family under one draw: (rows or 1,), with classes last."""
    fn = unwrapped(_site(call, draw, columns, y)["fn"])
    found = family_of(fn)
    assert found is not None
    family, read = found
    return {
        name: jnp.asarray(value, float).reshape(
            (-1, jnp.shape(value)[-1]) if family == "categorical" else -1
        )
        for name, value in read(fn).items()
    }


def ceiling(call: ModelCall, draw: _Tensors, columns: _Tensors, y: Array) -> dict[str, Array]:
    """(rows or 1,) the greatest outcome under one draw, for a site that has a `ceiling_of`."""
    bound = ceiling_of(unwrapped(_site(call, draw, columns, y)["fn"]))
    return {"ceiling": jnp.asarray(bound, float).reshape(-1)}


class CompiledSite:
    """The compiled forms of a model's observed site.

    Attributes:
        call: The model and its arguments.
        dependence: What its log density depends on; None unless it is `traced`.
        one_hot: The covariates that it passes to `jax.nn.one_hot`.
        passed: Whether an adapter has been built on it.
        traced: Whether the model takes its rows as tracers. One that calls NumPy on them does not,
            and runs uncompiled.
        use_float64: Whether it runs in float64. It does unless JAX is in float32 and the model
            captures NumPy arrays: those serve only one precision, and the user's must keep working.
    """

    def __init__(self, call: ModelCall, draw: Arrays, columns: Arrays, y: Host) -> None:
        self.call, self.traced, self.use_float64 = call, True, bool(jax.config.jax_enable_x64)
        self.passed = False
        self._parameters: Any = None
        self._compiled: dict[_Reader, Any] = {}
        try:
            first = self._jaxpr(draw, columns, y)
        except NEEDS_VALUES:
            self.traced = False
            first = self._jaxpr(draw, columns, y)
        self.dependence = None
        if self.traced and len(y) > 1:
            (self.dependence,) = dependences(
                first, input_dependences(draw, columns, call.integrated)
            )
        names = [None] * len(draw) + sorted(columns) + [None]
        self.one_hot = tuple(
            name
            for name in columns
            if self.traced and encodes(first, [each == name for each in names])
        )
        if not self.use_float64 and not _share_arrays(first, self._jaxpr(draw, columns, y)):
            self.use_float64 = True
            try:
                self._jaxpr(draw, columns, y)
            except Exception:  # Such as a loop whose state the model declares as float32.
                self.use_float64 = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": {}, "_parameters": None, "dependence": None}

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # Release 0.1.0 called use_float64 "wide".
        vars(self).update({"use_float64": state.get("wide"), **state})

    def _jaxpr(self, draw: Arrays, columns: Arrays, y: Host) -> Any:
        with precision(self.use_float64):
            if self.traced:
                read = functools.partial(log_density, with_jax_constants(self.call))
                return jax.make_jaxpr(read)(copied(draw), copied(columns), y.copy())
            return jax.make_jaxpr(lambda d: log_density(self.call, d, columns, y.copy()))(draw)

    def logged(self, family: str, draw: Arrays, columns: Arrays, y: Host) -> tuple[str, ...] | None:
        """If the site's family is a glm of the covariates, those that it takes by their logs."""
        if not self.traced or not self.use_float64:
            return None
        if self._parameters is None:
            read = functools.partial(parameters, with_jax_constants(self.call))
            with precision(True):
                self._parameters = jax.make_jaxpr(read, return_shape=True)(
                    copied(draw), copied(columns), y.copy()
                )
        jaxpr, shapes = self._parameters

        def of_parameters(inputs: Mapping[str, Degree]) -> dict[str, Degree]:
            by_column = [inputs.get(name, CONSTANT) for name in sorted(columns)]
            found = degrees(jaxpr, [*[CONSTANT] * len(draw), *by_column, OTHER])
            return dict(zip(sorted(shapes), found, strict=True))

        return logged_covariates(family, columns, of_parameters)

    def own(self, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        """The log density by the model as it is now, with nothing compiled or padded."""
        with precision(self.use_float64):
            # Draw by draw: an uncompiled vmap costs more than these few runs.
            logs = [
                log_density(self.call, jax.device_put(take(draws, at)), columns, y.copy())[DENSITY]
                for at in range(len(next(iter(draws.values()))))
            ]
            return {DENSITY: np.array(logs, np.float64)}

    def block(self, read: _Reader, draws: Arrays, columns: Arrays, y: Host) -> dict[str, Host]:
        """What `read` gives for these rows, under each draw."""
        values = self.device_block(read, draws, columns, y)
        return {name: np.asarray(each).swapaxes(0, 1) for name, each in values.items()}

    def device_block(
        self, read: _Reader, draws: _Tensors, columns: Arrays, y: Host
    ) -> dict[str, Array]:
        """The same as JAX arrays, with the rows first."""
        if not self.use_float64:
            _refuse_narrowing(columns)
        with precision(self.use_float64):
            if not self.traced:
                error, values = _for_all(lambda draw: read(self.call, draw, columns, y), draws)
            else:
                if read not in self._compiled:
                    self._compiled[read] = _jitted(read, with_jax_constants(self.call))
                error, values = self._compiled[read](draws, columns, y)
        message = error.get()
        if message is not None:
            raise IndexError(message)
        return dict(values)


def with_jax_constants(call: ModelCall) -> ModelCall:
    """The call with its fixed arrays in JAX, since a tracer cannot index a NumPy array."""
    return replace(call, constants=in_jax(call.constants))


def _refuse_narrowing(columns: Arrays) -> None:
    for name, values in columns.items():
        if values.dtype.kind in "iu" and (values.astype(np.int32) != values).any():
            raise InputError(
                f"{name!r} reaches {np.abs(values).max()}, which JAX would wrap around in 32 bits. "
                "Give it as floats, or call numpyro.enable_x64()."
            )


def _jitted(read: _Reader, call: ModelCall) -> Any:
    def run(draws: _Tensors, columns: _Tensors, y: Array) -> Any:
        return _for_all(lambda draw: read(call, draw, columns, y), draws)

    return jax.jit(run)


def _for_all(read: Callable[[_Tensors], Any], draws: _Tensors) -> Any:
    """Any index out of bounds under the first draw, and the values as (rows, T, ...)."""
    first = {name: values[0] for name, values in draws.items()}
    error, _ = checkify.checkify(read, checkify.index_checks)(first)
    return error, jax.vmap(read, out_axes=1)(draws)


def _share_arrays(first: Any, second: Any) -> bool:
    """Whether two traces of a model captured the same NumPy array, which thus outlives a call."""
    one, other = (
        [np.asarray(each) for each in jaxpr.consts if not isinstance(each, jax.Array)]
        for jaxpr in (first, second)
    )
    return any(np.may_share_memory(a, b) for a in one for b in other)
