"""Which model a table gets, and whether its target and the options suit that model."""

import re

import cbengine as cb

from .._base.errors import InputError, listing, unknown
from .._likelihood.families import COUNTED, LABELLED
from .._tables import Column, Table, suits_categories
from . import expressions, messages, selection
from .formula import Formula
from .options import MODELS, NEED_TAILS, Options
from .roles import Roles


def model_name(given: str) -> str:
    """A name among MODELS. Python's spellings are accepted too, such as StudentT and student_t."""
    names = {name.replace("-", ""): name for name in MODELS}
    try:
        return names[re.sub("[-_ ]", "", given).lower()]
    except KeyError:
        if given == "all" or "," in given:
            raise InputError(
                f"--model is {given!r}, but only evaluate compares models. Name one."
            ) from None
        raise unknown("model", given, MODELS) from None


def build(name: str, labelled: bool, family: str | None, offset: int | None) -> cb.models.Model:
    """The model of this name among MODELS, with its default priors."""
    if name == "trees":
        return cb.models.Trees(labels=labelled)
    if name == "survival" and family is not None:
        return cb.models.Survival(family=family)
    model: cb.models.Model = getattr(cb.models, MODELS[name])(
        **({} if offset is None else {"offset": offset})
    )
    return model


def family_of(name: str, target: Column) -> str:
    """The family that a model has by default for this target."""
    return build(name, bool(target.levels), None, None)._outcome_family


def default_model(target: Column, roles: Roles) -> str:
    """The model for a command that names none."""
    if roles.flag_column is not None:
        return "survival"
    if roles.offset_column is not None:
        return "poisson"
    if target.kind != "category":
        return "linear"
    return "sparse-logistic" if len(target.levels or ()) == 2 else "softmax"


def objection_to_roles(name: str, target: Column, roles: Roles, group: str | None) -> str | None:
    """Why a model does not suit the columns that are no features, or None if it does."""
    if name == "survival" and roles.flag_column is None:
        return "needs a column of flags, named with --censored or --event"
    if name != "survival" and roles.flag_column is not None:
        return "takes no censored rows, unlike --model survival"
    if roles.offset_column is not None and family_of(name, target) not in COUNTED:
        return "takes no offset, unlike --model poisson and --model negative-binomial"
    if name == "varying-linear" and group is None and roles.clusters is None:
        return "needs a column of groups, named with --group or --clusters"
    if name == "varying-linear" and group is not None and roles.clusters is not None:
        return "takes --group for rows of known groups, or --clusters for new ones, but not both"
    return None


def refuse_tails_on_labels(target: str, options: Options) -> None:
    """Refuse the options that need outcomes in an order."""
    names = [*NEED_TAILS, *["score"] * (options.score == "tails")]
    options.refuse(names, f"on the labels of {target!r}")


def check_target(
    chosen: Formula, target: Column, family: str, model: str | None, table: Table, options: Options
) -> None:
    """Refuse a target that does not suit the model."""
    what = f"The family {family}" if model is None else f"The model {model}"
    levels = target.levels or ()
    transformed = chosen.outcome.value[0] not in ("column", "C")
    if target.kind == "date":
        raise InputError(f"{target.name!r} holds dates. Predict a number of days instead.")
    if transformed and (family in LABELLED + COUNTED or levels):
        raise InputError(
            f"{what} predicts {target.name!r} as it stands. "
            f"Write the formula as '{next(expressions.columns_in(chosen.outcome.value))} ~ ...'."
        )
    repeats = not selection.is_text(target, table) or suits_categories(len(levels), table.n_rows)
    for_labels = f", or pass --model {default_model(target, Roles())} if they are labels"
    for_labels *= repeats and model is not None
    if levels and family not in LABELLED:
        raise InputError(
            f"{what} predicts numbers, but {target.name!r} holds labels: {listing(levels, 4)}. "
            f"Choose another --target{for_labels}."
        )
    if len(levels) == 1:
        raise InputError(f"{target.name!r} is {levels[0]!r} in every row. Choose another --target.")
    if len(levels) > 2 and family == "bernoulli":
        raise InputError(
            f"{what} takes two labels, but {target.name!r} has {len(levels):,}: "
            f"{listing(levels, 4)}. Correct them, or "
            f"{'pass --model softmax' if model else 'give draws of --family categorical'}."
        )
    if model is not None and selection.is_text(target, table) and not options.model:
        raise InputError(
            f"{target.name!r} is not numeric and has {len(levels):,} different values, such as "
            f"{listing(levels[:3])}. Choose another --target{for_labels}."
        )
    if levels:
        refuse_tails_on_labels(target.name, options)
    if model is not None and not chosen.intercept:
        messages.say("warning", f"{what} has an intercept, although the formula leaves it out.")
