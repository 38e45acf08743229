"""Coefficients that are named for their columns, as brms names them: `b_Intercept`, `b_age`."""

from typing import Any

import numpy as np

from .._base.arrays import as_floats
from .._base.errors import InputError, listing
from .._inputs.coords import are_positions, find_names
from .._inputs.trace import Trace
from .glm import GLM, glm
from .glm_order import SETTINGS

# What brms calls the draws of group-level, smooth, monotonic and Gaussian process terms.
OTHER_TERMS = ("r_", "s_", "bs_", "bsp_", "zgp_")


def gathered_by_name(
    draws: Trace, likelihood: GLM, columns: tuple[Any, ...] | None
) -> tuple[Trace, GLM]:
    """For `coef="b"` and no such draws: `b_age`, ... gathered into `b`, in X's order.

    The glm that is returned has `b_Intercept` as its intercept, unless X has a column for it.
    """
    arguments = likelihood.arguments
    coef = arguments["coef"]
    if coef is None or coef in draws:
        return draws, likelihood
    prefix = coef.removesuffix("_") + "_"
    variables = [name for name in draws if str(name).startswith(prefix)]
    if not variables:
        return draws, likelihood
    if columns is None or are_positions(columns):
        raise InputError(
            f"The draws {listing(variables)} are paired with X's columns by name, but those have "
            "no names. Give X as a data frame or a mapping."
        )
    used = [value for role, value in arguments.items() if role not in SETTINGS]
    if others := [
        name for name in draws if str(name).startswith(OTHER_TERMS) and name not in used + variables
    ]:
        raise InputError(
            f"The draws {listing(others)} are terms of the model that this glm would leave out. "
            "Write the likelihood with cbengine.family."
        )
    variables = [name for name in variables if name not in used]
    places = find_names(columns, [name.removeprefix(prefix) for name in variables])
    paired = [variables[place] for place in places if place is not None]
    unpaired = [name for name in variables if name not in paired]
    if f"{prefix}Intercept" in unpaired:
        if arguments["intercept"] is not None:
            raise InputError(
                f"intercept is {arguments['intercept']!r}, but the one that goes with these "
                f"coefficients is '{prefix}Intercept'. brms's 'Intercept' is for centred columns. "
                "Leave out intercept=."
            )
        arguments["intercept"] = unpaired.pop(unpaired.index(f"{prefix}Intercept"))
    if unpaired:
        raise InputError(
            f"X has no column for the draws {listing(unpaired)}; it has {listing(columns)}. Add "
            "one for each. For a factor, pandas.get_dummies(X, drop_first=True) makes them."
        )
    if spare := [name for name, place in zip(columns, places, strict=True) if place is None]:
        raise InputError(
            f"There are no draws for X's columns {listing(spare)}, only {listing(paired)}. "
            "Leave those columns out of X."
        )
    values = np.stack([as_floats(draws[name], f"draws[{name!r}]") for name in paired], axis=1)
    coords = {**draws.coords, coef: (columns, *[None] * (values.ndim - 2))}
    completed = glm(**arguments)
    assert isinstance(completed, GLM)
    return draws._with_values({**draws, coef: values}, coords), completed
