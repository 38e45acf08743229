"""A NumPyro model for an engine that works in JAX: on the device, or inside `jax.jit`."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from cbengine._base.arrays import Array, Host

from .._blocks import BlockedModel
from .._call import copied
from .._covariates import Arrays, Covariates, any_traced
from .program import CompiledSite, precision, with_jax_constants


@dataclass(frozen=True, eq=False, kw_only=True)
class JaxModel(BlockedModel):
    """A blocked model whose draws go to the device once.

    Attributes:
        program: The compiled site.
        read: What it computes under one draw: `parameters`, `log_density` or `log_cdf`.
        on_device: Whether the results stay there too, as JAX arrays.
    """

    program: CompiledSite
    read: Any
    on_device: bool

    @classmethod
    def of(
        cls,
        program: CompiledSite,
        latents: tuple[str, ...],
        covariates: Covariates,
        y: Host,
        one_hot: Arrays,
        read: Any,
        on_device: bool,
    ) -> "JaxModel":
        """The model that computes `read`."""
        block = functools.partial(program.device_block if on_device else program.block, read)
        return cls(
            block,
            latents,
            covariates,
            y,
            False,
            one_hot,
            program=program,
            read=read,
            on_device=on_device,
        )

    def _converted(self, draws: Mapping[str, Array]) -> Mapping[str, Array]:
        """In the program's precision, and on one device where parallel chains left several."""
        in_jax = all(isinstance(values, jax.Array) for values in draws.values())
        arrays = dict(draws if in_jax else super()._converted(draws))
        device = min(next(iter(arrays.values())).devices(), key=str) if in_jax else None
        with precision(self.program.use_float64):
            return _as_floats(jax.device_put(arrays, device))

    def _joined(self, blocks: Iterable[Mapping[str, Array]], rows: int) -> dict[str, Array]:
        if not self.on_device:
            return super()._joined(blocks, rows)
        parts = list(blocks)
        with precision(self.program.use_float64):
            return {name: _side_by_side([part[name] for part in parts], rows) for name in parts[0]}

    def _traced(self, draws: Mapping[str, Array], columns: Arrays, y: Array) -> dict[str, Array]:
        """In the caller's precision, and with no check of the indices, which would need values."""
        if not self.program.traced:
            return super()._traced(draws, columns, y)
        with precision(bool(jax.config.jax_enable_x64) and self.program.use_float64):
            call = with_jax_constants(self.program.call)
            inputs = jax.tree.map(jnp.asarray, copied(columns))
            outcomes = jnp.asarray(y if any_traced([y]) else y.copy())
            values = _as_floats(jax.tree.map(jnp.asarray, copied(draws)))
            return dict(jax.vmap(lambda draw: self.read(call, draw, inputs, outcomes))(values))


def _as_floats(draws: Mapping[str, Array]) -> dict[str, Array]:
    """Floats in the precision that is in force."""
    return {k: v.astype(float) if v.dtype.kind == "f" else v for k, v in draws.items()}


@functools.partial(jax.jit, static_argnums=1)
def _side_by_side(parts: list[Array], rows: int) -> Array:
    """(B or 1, T, ...) blocks as one (T, rows or 1, ...) array."""
    return (parts[0] if len(parts[0]) == 1 else jnp.concatenate(parts)[:rows]).swapaxes(0, 1)
