"""Calling a user's NumPyro model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

from cbengine._base.arrays import Array, Host

from .._call import Model, ModelCall, Sites, unwrapped
from .._covariates import Arrays
from .distributions import uncensored


class NumPyroCall(ModelCall):
    """A call of a NumPyro model."""

    @staticmethod
    def trace(model: Model, draw: Mapping[str, Any], arguments: Mapping[str, Any]) -> Sites:

        def drawn(site: Mapping[str, Any]) -> Any:
            latent = site["type"] == "sample" and not site["is_observed"]
            return draw.get(site["name"]) if latent or site["type"] == "param" else None

        def run(arguments: Mapping[str, Any]) -> Sites:
            seeded = handlers.seed(handlers.substitute(model, substitute_fn=drawn), 0)
            with handlers.block():
                sites: Sites = handlers.trace(seeded).get_trace(**arguments)
            return sites

        try:
            return run(arguments)
        except (AttributeError, jax.errors.TracerArrayConversionError):
            # It was written for JAX arrays, as x.at[...] and x.dot(latent) are.
            return run(in_jax(arguments))

    def run(self, draw: Mapping[str, Array], columns: Mapping[str, Array], y: Array) -> Sites:
        return self.as_read(super().run(draw, columns, y))

    def as_read(self, sites: Sites) -> Sites:
        """The sites, with the distribution of the true time if that is what the sets are for."""
        if not self.true_time:
            return sites
        return {**sites, self.site: {**sites[self.site], "fn": uncensored(sites[self.site]["fn"])}}

    def integrating(self, name: str, draw: Arrays, columns: Arrays, y: Host) -> Self | None:
        """The call with that latent site standardised, or None if it cannot be integrated out.

        Nothing else may depend on the site, but for one measurement of it with a normal error.
        """
        sites, moved = (self.run({**draw, name: draw[name] + by}, columns, y) for by in (0, 0.1))
        if type(unwrapped(sites[name]["fn"])) is not dist.Normal or draw[name].shape != y.shape:
            return None
        children = [
            key
            for key, site in sites.items()
            if site["type"] == "sample" and key not in (name, self.site)
            if site["is_observed"] or key in draw
            if not np.array_equal(
                *(run[key]["fn"].log_prob(site["value"]) for run in (sites, moved))
            )
        ]
        for child in children:
            before, after = (unwrapped(run[child]["fn"]) for run in (sites, moved))
            if len(children) > 1 or type(before) is not dist.Normal or child in draw:
                return None
            if not np.allclose(after.loc, moved[name]["value"]) or np.any(
                after.scale != before.scale
            ):
                return None
        return replace(self, integrated=name, measurement=children[0] if children else None)


def in_jax(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same, with NumPy arrays of numbers as JAX arrays."""
    return {
        name: jnp.asarray(np.array(value))
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
        else value
        for name, value in values.items()
    }
