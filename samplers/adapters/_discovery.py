"""The role of each of a NumPyro or Pyro model's arguments, found by running the model."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cbengine import InputError
from cbengine._base.arrays import Host, as_finite, to_numpy
from cbengine._base.errors import listing, unknown
from cbengine._inputs.coords import coords_of

from ._call import Model, ModelCall, Sites, copied, is_factor, plain, unwrapped
from ._covariates import Arrays, by_name
from ._refusals import joint_density, not_one_number, only_a_term, summary

_Call = TypeVar("_Call", bound=ModelCall)


def discover(
    kind: type[_Call],
    model: Model,
    mcmc: Any,
    X: Any,
    y: Any,
    site: str | None,
    constants: Mapping[str, Any],
    params: Mapping[str, Any],
    draw: Arrays,
) -> tuple[_Call, dict[str, Host], Host, Sites]:
    """The call, the training covariates and outcomes, and the sites on those rows."""
    recorded = _recorded(model, mcmc)
    given = plain(given_arguments(model, mcmc, X))
    values = None if y is None else _outcomes(y, "y")

    def sites_for(arguments: Mapping[str, Any]) -> Sites:
        return _run_or_explain(kind, model, {**params, **draw}, {**arguments, **fixed})

    fixed = plain(constants)
    if X is not None and values is not None:
        given = _completed(given, recorded, fixed, len(values))
    outcome, sites = _outcome_argument(model, given, fixed, values, sites_for)
    name = _site_name(sites, site, values, draw)
    if values is None:
        if not sites[name]["is_observed"]:
            raise InputError(f"{name!r} is not observed with these arguments. Pass y as well.")
        values = _outcomes(sites[name]["value"], name)
        outcome = next((key for key, value in given.items() if _same(value, values)), None)
    n, fn = len(values), unwrapped(sites[name]["fn"])
    if fn.event_shape:
        joint = tuple(fn.event_shape) == (n,)
        raise joint_density(name) if joint else not_one_number(name, fn.event_shape)
    given.pop(outcome or "", None)
    columns = {k: v for k, v in given.items() if k not in fixed and _has_rows(v, n)}
    if outcome is None and sites[name]["is_observed"]:
        _refuse_transformed(name, sites, columns, given, sites_for)
    rest = {k: v for k, v in given.items() if k not in columns}
    discrete = fn.support is not None and bool(fn.support.is_discrete)
    call = kind(model, name, rest | fixed, params, outcome, values.shape[1:], discrete)
    values = values.reshape(n)
    counts = [k for k, v in rest.items() if k not in fixed and _is_count(v, n)]
    counts = [k for k in counts if _sizes_the_rows(call, k, draw, columns, values)]
    rest = {k: v for k, v in call.constants.items() if k not in counts}
    return replace(call, constants=rest, counts=tuple(counts)), columns, values, sites


def _signature(model: Model) -> inspect.Signature:
    """That of the function inside any of NumPyro's handlers, or of a PyroModule's `forward`."""
    while hasattr(model, "process_message") and (inner := getattr(model, "fn", None)):
        model = inner
    return inspect.signature(getattr(model, "forward", model))


def _recorded(model: Model, mcmc: Any) -> dict[str, Any]:
    """The arguments that the model was sampled with, by name."""
    signature = _signature(model)
    try:
        bound = signature.bind_partial(*getattr(mcmc, "_args", ())).arguments
    except TypeError:
        return {}
    named = {k: v for k, v in bound.items() if _is_named(signature.parameters[k])}
    return {**named, **getattr(mcmc, "_kwargs", {})}


def _is_named(parameter: inspect.Parameter) -> bool:
    return parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)


def given_arguments(model: Model, mcmc: Any, X: Any) -> dict[str, Any]:
    """The model's arguments by name, as the user gave them: in X, or else to the sampler."""
    return _recorded(model, mcmc) if X is None else _named(model, X)


def free_arguments(model: Model, given: Collection[str]) -> list[str]:
    """The model's arguments that are not given, and have no default but None."""
    parameters = filter(_is_named, _signature(model).parameters.values())
    unset = (p.name for p in parameters if p.default is p.empty or p.default is None)
    return [name for name in unset if name not in given]


def is_bare(model: Model, X: Any) -> bool:
    """Whether X is the value of the model's first argument, and not its arguments by name."""
    if X is None or isinstance(X, Mapping):
        return False
    return not set(by_name(X) or ()) & set(_signature(model).parameters)


def _named(model: Model, X: Any) -> dict[str, Any]:
    names = list(_signature(model).parameters)
    if is_bare(model, X):
        return {names[0]: X if coords_of(X) else to_numpy(X)} if names and to_numpy(X).size else {}
    named = by_name(X) or {}
    return named if isinstance(X, Mapping) else {k: v for k, v in named.items() if k in names}


def _completed(
    given: dict[str, Any], recorded: Mapping[str, Any], fixed: Mapping[str, Any], n: int
) -> dict[str, Any]:
    """`given`, with the settings that the model was sampled with in place of its defaults."""
    recorded = plain(recorded)
    lengths = [len(v) for k, v in recorded.items() if _has_rows(given.get(k), n) and np.ndim(v)]
    sampled = lengths[0] if lengths else n
    left = {k: v for k, v in recorded.items() if k not in given and k not in fixed}
    forgotten = [k for k, v in left.items() if _has_rows(v, sampled)]
    if len(forgotten) > 1:  # One of them is the outcome.
        raise InputError(
            f"The model was sampled with the per-row arguments {listing(forgotten)}, which X "
            "lacks. Put all but the outcome in X, or leave out X and y to use those of the run."
        )
    kept = {k: n if _is_count(v, sampled) and sampled != n else v for k, v in left.items()}
    return {k: v for k, v in kept.items() if k not in forgotten} | given


def _outcomes(y: Any, name: str) -> Host:
    values = np.array(as_finite(y, name))
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise not_one_number(name, values.shape)
    whole = to_numpy(y).dtype.kind in "biu"
    return values.astype(int) if whole else values


def _has_rows(value: Any, n: int) -> bool:
    return isinstance(value, np.ndarray) and value.shape[:1] == (n,)


def _is_count(value: Any, n: int) -> bool:
    return type(value) is int and value == n


def _same(value: Any, y: Host) -> bool:
    """Whether `value` holds these outcomes, if only in float32."""
    if getattr(value, "shape", None) != y.shape or np.dtype(value.dtype).kind not in "biuf":
        return False
    return bool(np.allclose(np.asarray(value, float), y, rtol=2e-7, atol=0))


def _run_or_explain(
    kind: type[ModelCall], model: Model, draw: Mapping[str, Any], arguments: Mapping[str, Any]
) -> Sites:
    try:
        sites = kind.trace(model, draw, copied(arguments))
    except Exception as error:  # It is the user's code that fails.
        raise InputError(
            f"The model fails with the arguments {listing(arguments)} and these draws "
            f"({summary(error)}). Give X as a mapping of its arguments' names to their values, "
            "and the draws of this model, with draws on the first axis."
        ) from error
    return {
        name: {**site, "value": to_numpy(site["value"])} if site["type"] == "sample" else site
        for name, site in sites.items()
    }


def _observed(sites: Sites) -> list[str]:
    samples = {name: site for name, site in sites.items() if site["type"] == "sample"}
    return [name for name, site in samples.items() if site["is_observed"] and not is_factor(site)]


def _outcome_argument(
    model: Model,
    given: Mapping[str, Any],
    fixed: Mapping[str, Any],
    y: Host | None,
    sites_for: Callable[[Mapping[str, Any]], Sites],
) -> tuple[str | None, Sites]:
    """The argument through which y reaches an observed site, and the sites when it does."""
    passed = next((k for k, v in given.items() if y is not None and _same(v, y)), None)
    if y is None:
        return None, sites_for(given)
    parameters = _signature(model).parameters.values()
    free = [p for p in parameters if _is_named(p) and p.name not in {**given, **fixed}]
    names = [passed] if passed else [p.name for p in free if p.default is p.empty]
    names = names or [p.name for p in free if p.default is None]
    failure = None
    for name in sorted(names, key=lambda name: name.lower() not in ("y", "obs")):
        try:
            sites = sites_for({**given, name: y})
        except InputError as error:
            failure = failure or error
            continue
        if any(_same(sites[site]["value"], y) for site in _observed(sites)):
            return name, sites
        if _observed(sites):
            other = sites_for({**given, name: np.roll(y, 1)})
            for site in _observed(sites):
                if not np.array_equal(sites[site]["value"], other[site]["value"]):
                    raise _transformed(sites, site, name)
        elif any(map(is_factor, sites.values())):
            return None, sites
    if failure is not None:
        raise failure
    return None, sites_for(given)


def _refuse_transformed(
    site: str,
    sites: Sites,
    columns: Arrays,
    given: Mapping[str, Any],
    sites_for: Callable[[Mapping[str, Any]], Sites],
) -> None:
    for name, values in columns.items():
        other = sites_for({**given, name: np.roll(values, 1, axis=0)})
        if not np.array_equal(sites[site]["value"], other[site]["value"]):
            raise _transformed(sites, site, name)


def _transformed(sites: Sites, site: str, argument: str) -> InputError:
    if shape := tuple(unwrapped(sites[site]["fn"]).event_shape):
        return not_one_number(site, shape)
    return InputError(
        f"{site!r} observes a transformation or a part of {argument!r}, so it is unclear which "
        "the sets are for. Transform the outcome beforehand, and observe it as it is passed in. "
        "If the rest is censored, observe all the rows with one censored distribution."
    )


def _site_name(sites: Sites, asked: str | None, y: Host | None, draw: Arrays) -> str:
    observed = _observed(sites)
    undrawn = [
        name
        for name, site in sites.items()
        if site["type"] == "sample" and not site["is_observed"] and name not in draw
    ]
    factors = [name for name, site in sites.items() if is_factor(site)]
    if asked in factors or (factors and not observed and not undrawn):
        raise only_a_term("factor", factors, "Observe it with sample(..., obs=y)")
    if asked is not None:
        if asked not in observed + undrawn:
            raise unknown("observed site", asked, observed + undrawn)
        if (
            y is not None
            and asked in undrawn
            and any(_same(sites[k]["value"], y) for k in observed)
        ):
            raise InputError(
                f"y goes to {listing(observed)}, not to {asked!r}. Put y in X too, under the name "
                f"of the argument that {asked!r} observes."
            )
        return asked
    matching = [name for name in observed if y is not None and _same(sites[name]["value"], y)]
    arrays = [name for name in observed if np.ndim(sites[name]["value"])]
    names = matching or arrays or observed or undrawn
    if len(names) != 1:
        raise InputError(
            f"The sites that may observe the outcome are {listing(names)}. Name one with site=, "
            "and pass the model's arguments as X and y."
        )
    return names[0]


def _sizes_the_rows(call: ModelCall, name: str, draw: Arrays, columns: Arrays, y: Host) -> bool:
    """Whether an integer argument that equals n is the size of the rows' plate."""
    at = np.arange(len(y) + 1) % len(y)
    try:
        grown = replace(call, counts=(name,)).run(
            draw, {k: v[at] for k, v in columns.items()}, y[at]
        )
    except Exception:  # Then it is something else.
        return False
    with_plate = grown[call.site]["fn"].shape()[:1] == (len(at),)
    try:
        same = call.run(draw, {k: v[at] for k, v in columns.items()}, y[at])
    except Exception:  # The model cannot take other rows without it.
        return bool(with_plate)
    return bool(with_plate and same[call.site]["fn"].shape()[:1] != (len(at),))
