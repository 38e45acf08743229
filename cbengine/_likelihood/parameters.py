"""Checking a family's parameters: which are given, and whether their values are allowed."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._base.arrays import Array, first, spell
from .._base.errors import InputError, listing
from .._runtime.backend import Backend
from .families import named
from .families.bounded import BoundedNormal
from .support import Support, labelled

_LARGEST = float(np.finfo(np.float64).max)
_SMALLEST = float(np.finfo(np.float64).tiny)

# (least, most, in words). Any parameter that is not here must be positive.
_FINITE = (-_LARGEST, _LARGEST, "finite")
_NOT_NEGATIVE = (0.0, _LARGEST, "finite and not negative")
_RANGES = {
    "loc": _FINITE,
    "log_mean": _FINITE,
    "log_scale": _FINITE,
    "log_rate": _FINITE,
    "logits": (-math.inf, math.inf, "a number"),
    "probs": (0.0, 1.0, "between 0 and 1"),
    "zero": (0.0, 1.0, "between 0 and 1"),
    "trials": (0.0, _LARGEST, "a whole number of at least 0"),
    ("beta", "mean"): (_SMALLEST, math.nextafter(1, 0), "strictly between 0 and 1"),
    ("beta_binomial", "mean"): (_SMALLEST, math.nextafter(1, 0), "strictly between 0 and 1"),
    ("zero_inflated_poisson", "rate"): _NOT_NEGATIVE,
    ("zero_inflated_negative_binomial", "mean"): _NOT_NEGATIVE,
    ("poisson", "rate"): _NOT_NEGATIVE,
    ("negative_binomial", "mean"): _NOT_NEGATIVE,
    ("categorical", "logits"): (-math.inf, _LARGEST, "finite or -inf"),
}


def check_names(family: str, given: Iterable[Any]) -> None:
    forms = [form.split() for form in named(family).forms]
    if not any(set(form) == set(given) for form in forms):
        choices = " or ".join(f"({', '.join(form)})" for form in forms)
        raise InputError(
            f"The family {family!r} got the parameters {listing(given)}. Give it {choices}."
        )


def check_values(
    ops: Backend, family: str, name: str, values: Array, where: Callable[[tuple[int, ...]], str]
) -> None:
    """Refuse a value out of range. `where` spells an index of `values` for the message."""
    positive = (_SMALLEST, _LARGEST, "positive and finite")
    least, most, words = _RANGES.get((family, name), _RANGES.get(name, positive))
    xp = ops.xp
    if least == -_LARGEST and math.isfinite(float(xp.sum(values))):
        return
    fine = float(xp.min(values)) >= least and float(xp.max(values)) <= most
    if fine and (name != "trials" or bool(xp.all(values == xp.floor(values)))):
        return
    host = ops.to_numpy(values).astype(np.float64)
    at = first(~((host >= least) & (host <= most)) | ((name == "trials") & (host % 1 != 0)))
    raise InputError(
        f"{where(at)} is {spell(host[at])}, but the {name} of a {family} must be {words}. "
        "Check the draws, and that they are on the constrained scale."
    )


def support_of(family: str, classes: Any, bounds: Any = None) -> Support:
    """The family's support, with the user's labels or bounds if it has any."""
    support = named(family).support
    if isinstance(named(family), BoundedNormal):
        if bounds is not None:
            support = dataclasses.replace(support.within(bounds), censored=support.censored)
        if support.low == -math.inf and support.high == math.inf:
            raise InputError(
                f"The family {family!r} needs bounds=(low, high), one of which may be infinite."
            )
    elif bounds is not None:
        raise InputError(
            f"The family {family!r} takes no bounds. Leave them out, or choose 'censored_normal' "
            "or 'truncated_normal'."
        )
    if classes is None:
        return support
    if support.kind != "label":
        raise InputError(f"The family {family!r} has no classes. Leave out classes=.")
    return with_classes(labelled(classes), 2) if family == "bernoulli" else labelled(classes)


def with_classes(support: Support, count: int) -> Support:
    """`support` for a model of `count` classes, numbered from 0 if it has no labels."""
    if support.classes is None:
        return labelled(range(count))
    if len(support.classes) != count:
        raise InputError(
            f"classes has {len(support.classes)} labels, but the model has {count} classes. "
            "List one label for each, in the model's order."
        )
    return support
