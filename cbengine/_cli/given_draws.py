"""Turning --draws, --family and the names of the draws into a trace and a likelihood."""

import contextlib
import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import cbengine as cb

from .._base import plugins
from .._base.arrays import Host, as_floats
from .._base.errors import InputError, listing, unknown
from .._likelihood.brms import OTHER_TERMS
from .._likelihood.families import named
from . import messages, pairing
from .encoding import Encoding
from .options import Options, numbers_in, split_at_commas
from .pairing import Variable

_EXAMPLE = "--family normal --coef beta --intercept alpha --param scale=sigma"
_ELEMENT = re.compile(r"(.+?)(?:(?:\.\d+)+|\[.*)")  # beta.2 or beta[2]
_BOUNDED = ("censored_normal", "truncated_normal")


class GivenDraws(NamedTuple):
    """The draws under the names of their roles, their likelihood, and the file's own log_lik."""

    draws: cb.Trace
    likelihood: cb.Likelihood
    log_lik: Host | None


def check(options: Options) -> None:
    """Refuse an incomplete description of the draws, before any file is read."""
    options.refuse(["model", "sampler", "samples", "chains", "warmup"], "with --draws")
    if options.family is None or not (options.coef or options.intercept):
        raise InputError(f"--draws needs the family and the names of the draws, as in {_EXAMPLE}.")
    if not options.features and options.formula is None:
        raise InputError(
            "--draws needs the columns that the coefficients belong to. "
            "Give them with --features or --formula."
        )
    _parameters(options)
    _bounds(options)


def check_complete(rows: Any, source: str) -> None:
    """Refuse missing training cells, since only the draws' own model knows what became of them."""
    missing = rows.isna()
    if missing.any(axis=None):
        row = missing.any(axis=1).idxmax()
        raise InputError(
            f"{source}, row {row}, column {missing.loc[row].idxmax()!r}: the value is missing. "
            "Fill it in as it was for the draws, or pass --drop-missing if they were fitted "
            "without such rows."
        )


def _parameters(options: Options) -> dict[str, str | float]:
    given: dict[str, str | float] = {}
    for pair in split_at_commas(options.param):
        key, _, value = (part.strip() for part in pair.partition("="))
        if not (key and value):
            raise InputError(f"--param is {pair!r}. Write KEY=VALUE, as in scale=sigma or df=4.")
        try:
            given[key] = float(value)
        except ValueError:
            given[key] = value
    wanted = named(options.family).forms[0].split()[1:]
    if set(given) != set(wanted):
        usage = " ".join(f"--param {key}=NAME" for key in wanted)
        raise InputError(
            f"The family {options.family} takes {usage or 'no --param'}, but got {listing(given)}."
            + " NAME is that of the draws, or a number." * bool(wanted)
            + " For logistic regression, pass --family bernoulli." * (options.family == "logistic")
        )
    return given


def _bounds(options: Options) -> tuple[float, float] | None:
    """The bounds of a family that has some."""
    if options.family not in _BOUNDED:
        options.refuse(["bounds"], f"on the family {options.family}")
        return None
    ends = numbers_in(split_at_commas([options.bounds or ""]))
    if len(ends) != 2 or not ends[0] < ends[1] or not any(map(math.isfinite, ends)):
        raise InputError(
            f"The family {options.family} needs a lower and a higher bound, of which one may be "
            f"infinite, but got {options.bounds or 'none'}. Give them as in --bounds 0,inf."
        )
    return ends[0], ends[1]


def read(options: Options, encoding: Encoding) -> GivenDraws:
    """Read the draws, and pair them with the features, the groups and the labels."""
    coefs, parameters = split_at_commas(options.coef), _parameters(options)
    roles = {"intercept": options.intercept, **parameters}
    names = {role: name for role, name in roles.items() if isinstance(name, str)}
    trace = _read_files(options, coefs, list(names.values()))
    by_prefix = any(name not in trace for name in coefs)
    if by_prefix:
        coefs, intercept = _brms_variables(trace, coefs[0], names)
        names |= {"intercept": intercept} if intercept else {}

    categorical = options.family == "categorical"
    draws: dict[str, Host] = {}
    if coefs:
        variables = [Variable.of(trace, name) for name in coefs]
        intercept = names.get("intercept")
        draws = pairing.coefficients(variables, intercept, categorical, encoding, by_prefix)
    else:
        pairing.check_count(0, encoding)
    in_order = pairing.by_label if categorical else pairing.by_group
    for role in (role for role in names if role not in draws):
        draws[role] = in_order(Variable.of(trace, names[role]), encoding)

    has_named_labels = categorical and any(axes[-1] for axes in trace.coords.values())
    if encoding.labels not in (None, ("0", "1")) and not has_named_labels:
        order = "the classes, in order" if categorical else "failure and success"
        messages.say("note", f"{listing(encoding.labels or (), 20)} are taken as {order}.")
    varies = not categorical and any(
        math.prod(values.shape[1 : -1 if role == "coef" else None]) > 1
        for role, values in draws.items()
    )
    likelihood = cb.glm(
        str(options.family),
        classes=encoding.labels,
        offset=encoding.offset_position,
        bounds=_bounds(options),
        groups=list(encoding.categories[str(encoding.group)]) if varies else None,
        **{**parameters, **{role: role for role in draws}},  # type: ignore[arg-type]
    )
    log_lik = as_floats(trace["log_lik"], "log_lik") if "log_lik" in trace else None
    return GivenDraws(trace._with_values(draws), likelihood, log_lik)


def _read_files(options: Options, coefs: list[str], others: list[str]) -> cb.Trace:
    """The variables of these names, with log_lik if the files have it; or all, for brms's names."""
    read_draws: Callable[..., cb.Trace] = plugins.load("reader", "draws")
    sources = options.draws[0] if len(options.draws) == 1 else list(options.draws)
    names = list(dict.fromkeys([*coefs, *others]))
    with contextlib.suppress(InputError):
        return read_draws(sources, names=[*names, "log_lik"])
    try:
        return read_draws(sources, names=names)
    except InputError:
        if len(coefs) != 1 and not any(map(_ELEMENT.fullmatch, names)):
            raise
    whole = read_draws(sources)
    found = {*whole, *(coefs if len(coefs) == 1 and _with_prefix(whole, coefs[0]) else ())}
    if absent := [name for name in names if name not in found]:
        raise _no_such_variable(absent[0], whole, options)
    return whole


def _no_such_variable(name: str, trace: cb.Trace, options: Options) -> InputError:
    """The error for a name that the draws lack, which may be that of one element of a variable."""
    if (variable := _variable_of(name)) not in trace:
        return unknown("variable among the draws", name, trace)
    remedy = f"Give {variable} in its place, once."
    users = [options.intercept or "", *split_at_commas(options.coef)[:1]]
    if [_variable_of(each) for each in users] == [variable, variable]:
        remedy = (
            "If its first element is the intercept, and the others are in the features' order, "
            f"pass --coef {variable} --intercept {variable}."
        )
    return InputError(f"{name!r} is one element of {variable!r}, which is read whole. {remedy}")


def _variable_of(name: str) -> str:
    return match[1] if (match := _ELEMENT.fullmatch(name)) else name


def _with_prefix(trace: cb.Trace, prefix: str) -> list[str]:
    return [name for name in trace if name.startswith(prefix.removesuffix("_") + "_")]


def _brms_variables(
    trace: cb.Trace, prefix: str, roles: dict[str, str]
) -> tuple[list[str], str | None]:
    """For --coef b: the variables b_age, b_area and so on, and b_Intercept if there is one."""
    variables = _with_prefix(trace, prefix)
    used = {*variables, *roles.values()}
    if terms := [name for name in trace if name.startswith(OTHER_TERMS) and name not in used]:
        raise InputError(
            f"The draws {listing(terms)} are terms of the model that --coef {prefix} would leave "
            "out. Use such a model from Python, with cbengine.family."
        )
    intercept = prefix.removesuffix("_") + "_Intercept"
    coefs = [name for name in variables if name != intercept and name not in roles.values()]
    if intercept not in trace:
        if roles.get("intercept") == prefix:
            raise InputError(f"The draws have no {intercept!r}. Leave out --intercept.")
        return coefs, None
    if roles.get("intercept") not in (None, prefix, intercept):
        raise InputError(
            f"--intercept is {roles['intercept']!r}, but the one that goes with these coefficients "
            f"is {intercept!r}; brms's 'Intercept' is for centred columns. Leave out --intercept."
        )
    return coefs, intercept
