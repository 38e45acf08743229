"""From the training file and the options to a predictor."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cbengine as cb

from .._base.errors import InputError, UnavailableError, listing
from .._likelihood.families import COUNTED, LABELLED
from .._tables import Column, Table
from . import (
    design,
    draws_check,
    files,
    formula,
    given_draws,
    leakage,
    limits,
    messages,
    model_choice,
    selection,
)
from .encoding import Encoding
from .formula import Formula
from .options import DRAWS, Options, section
from .roles import Roles
from .trained import TablePredictor, check_censored_levels


@dataclass(frozen=True)
class TrainingData:
    """The rows of a training file, and what is to be fitted to them.

    Attributes:
        source: The file's name.
        rows: The used columns as a pandas frame, indexed by row number in the file.
        formula: What predicts what.
        kinds: The kind of each column, with the target first.
        group: The column of groups, or None.
        roles: The columns with other uses.
        model: A name among MODELS, or None for draws made elsewhere.
        blanks: The rows with no target, if they were set aside to be predicted.
    """

    source: str
    rows: Any
    formula: Formula
    kinds: dict[str, Column]
    group: str | None
    roles: Roles
    model: str | None
    blanks: Table | None = None

    @property
    def target(self) -> Column:
        """The column to predict."""
        return next(iter(self.kinds.values()))


class PreparedData(NamedTuple):
    """The training data with their encoding: all that is settled before the sampling."""

    training: TrainingData
    encoding: Encoding


def read(path: str, options: Options, *, keep_blanks: bool = False) -> TrainingData:
    """Choose the columns and the model, and read the rows.

    With `keep_blanks`, the rows that have no target are set aside, and there must be some.
    """
    if survival := options.has("censored") or options.has("event"):
        check_censored_levels(options)
    if options.draws:
        given_draws.check(options)
    else:
        unused = [name for name in section(DRAWS) if not (survival and name == "family")]
        options.refuse(unused, "without --draws")
    model = None
    if options.model is not None and not options.draws:
        model = model_choice.model_name(options.model)
    limits.check_sampling(options)
    expect = [options.target] if options.target else formula.names_in(options.formula or "")
    with messages.progress(f"Reading {path}"):
        table = files.open_training(path, options, expect)
        roles = Roles.of(table, options)
        group = None if options.group is None else table.find(options.group)
        chosen, kinds = selection.choose(table, options, roles, model == "varying-linear")
        target = next(iter(kinds.values()))
        if not options.draws:
            model = model or model_choice.default_model(target, roles)
            if objection := model_choice.objection_to_roles(model, target, roles, group):
                raise InputError(f"The model {model} {objection}.")
        family = str(options.family) if model is None else model_choice.family_of(model, target)
        if family in LABELLED:
            kinds[target.name] = table.as_category(target.name)
        for column in kinds.values():
            selection.warn_of_lookalikes(column)
        model_choice.check_target(chosen, kinds[target.name], family, model, table, options)
        blanks = None
        if keep_blanks:
            table, blanks = files.split_at_blanks(table, kinds[target.name])
        decimal_comma = any(each.decimal_comma for each in kinds.values())
        others = roles.columns(with_outcomes=True, decimal_comma=decimal_comma)
        columns = {each.name: each for each in others} | kinds
        with files.offering_to_exclude([target.name, group, *roles.named.values()], options):
            batch = table.read(replace(each, may_be_missing=True) for each in columns.values())
    files.report_dropped(table, batch.dropped)
    rows = files.with_known_target(batch.values, target.name, table.name)
    if model is None:
        given_draws.check_complete(rows, table.name)
    _note_missing(rows, kinds)
    _note_censoring(rows, roles, target.name, table.name)
    if kinds[target.name].unit == "%":
        messages.say("note", f"{target.name!r} is in percent. Results are fractions: 12% is 0.12.")
    if options.model is None and model == "linear" and rows[target.name].nunique() == 2:
        messages.say(
            "warning",
            f"{target.name!r} takes only two values, and is predicted as a number. "
            "For sets of labels, pass --model sparse-logistic.",
        )
    return TrainingData(table.name, rows, chosen, kinds, group, roles, model, blanks)


def _note_missing(rows: Any, kinds: dict[str, Column]) -> None:
    """Say, in one note, what becomes of the missing cells."""
    gappy = [name for name in kinds if rows[name].isna().any()]
    numbers = [name for name in gappy if not kinds[name].levels]
    texts = [name for name in gappy if kinds[name].levels]
    parts = [
        f"in {listing(names, 3)} {fate}"
        for names, fate in (
            (numbers, "get the median and an indicator"),
            (texts, "are a category of their own"),
        )
        if names
    ]
    if parts:
        messages.say("note", f"Missing cells {'; those '.join(parts)}.")


def _note_censoring(rows: Any, roles: Roles, target: str, source: str) -> None:
    """Say how the flags were read, so that a column of the opposite meaning is noticed."""
    if (censored := roles.censored_rows(rows, source)) is None:
        return
    value, other = (
        ("1, true or yes", "--event") if roles.censored else ("0, false or no", "--censored")
    )
    read = (
        f"{censored.sum():,} of {messages.count(len(rows), 'row')} of {source} count as censored: "
        f"those where {roles.flag_column!r} is {value}. If it means the opposite, use {other}."
    )
    if censored.all():
        raise InputError(f"No event was seen, so there is nothing to fit. {read}")
    messages.say("note", read)


def prepare(training: TrainingData) -> PreparedData:
    """Learn how to encode the rows. Draws made elsewhere take the columns unscaled."""
    rows, source, name = training.rows, training.source, training.model
    if len(rows) < 2:
        raise InputError(
            f"{source} leaves one row to train on. Give two or more; 90% sets need nine."
        )
    scaling: design.Scaling = None
    if name is not None and model_choice.family_of(name, training.target) not in COUNTED:
        scaling = "geometric" if name == "survival" else "standard"
    encoding = design.learn(
        training.formula,
        training.kinds,
        training.group,
        training.roles,
        rows,
        source,
        scale_features=name is not None,
        scale_outcome=scaling,
    )
    return PreparedData(training, encoding)


def fit(prepared: PreparedData, options: Options, engine: dict[str, Any]) -> TablePredictor:
    """Fit the model, or conformalize the draws that were given."""
    training, encoding = prepared
    rows, source, name = training.rows, training.source, training.model
    if name is not None:
        # These two models have a vector of coefficients for each label, or for each group.
        vectors = len(encoding.labels or ()) if name == "softmax" else 1
        if name == "varying-linear":
            vectors = rows[encoding.roles.clusters or encoding.group].nunique()
        limits.check_sampling(options, vectors * (len(encoding.features) + 1))
    X, groups, *_ = encoding.encode(rows, source)
    y = encoding.outcomes(rows, source)
    leakage.note_if_determined(X[:, : len(encoding.features)], rows[encoding.target], y, encoding)
    outcome = training.formula.outcome
    scale = "" if outcome.value[0] in ("column", "C") else f", on {outcome.text}"
    with (
        messages.progress(f"Fitting {name or 'the draws'}") as advance,
        by_file_row(encoding, rows, source),
    ):
        shared = {"groups": groups, "progress": advance, **_ranking(prepared, options), **engine}
        if name is None:
            draws, likelihood, log_lik = given_draws.read(options, encoding)
            predictor = cb.conformalize(draws, likelihood, X, y, **shared)
            draws_check.warn_if_misplaced(predictor, log_lik, source)
            description = f"{options.family}, from draws made elsewhere{scale}"
            return TablePredictor(predictor, encoding, description).under(options)
        labelled = encoding.labels is not None
        model = model_choice.build(name, labelled, options.family, encoding.offset_position)
        try:
            predictor = cb.fit(
                model,
                X,
                y,
                classes=encoding.labels,
                sampler=options.sampler,
                draws=options.samples,
                chains=options.chains,
                warmup=options.warmup,
                seed=options.seed,
                **shared,
            )
        except UnavailableError as error:
            if options.sampler is not None or "No installed sampler" not in str(error):
                raise
            why = f", the default for labels like {encoding.target!r},"
            why *= labelled and not options.model
            raise UnavailableError(
                f"The model {name}{why} needs a sampler that is not installed. "
                "Install one with: pip install 'cbengine[numpyro]'"
            ) from error
    exact = name == "linear" and options.sampler in (None, "conjugate")
    return TablePredictor(predictor, encoding, name + scale, exact).under(options)


def _ranking(prepared: PreparedData, options: Options) -> dict[str, Any]:
    """The arguments of `conformalize` that say how rows are scored and ranked."""
    training, encoding = prepared
    arguments: dict[str, Any] = {}
    if encoding.labels is None and options.wanted_score is not None:
        arguments["score"] = options.wanted_score
    if (censored := encoding.roles.censored_rows(training.rows, training.source)) is not None:
        arguments["censored"] = censored
    if (clusters := encoding.roles.cluster_labels(training.rows, training.source)) is not None:
        arguments |= {"clusters": clusters, "method": "split"}
    return arguments


@contextlib.contextmanager
def by_file_row(encoding: Encoding, rows: Any, source: str) -> Iterator[None]:
    """Restate the engine's errors about y[i] by row and column of the file."""

    def place(match: re.Match[str]) -> str:
        return f"{source}, row {rows.index[int(match[1])]}, column {encoding.target!r}"

    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"\by(?:_new)?\[(\d+)\]", place, str(error))) from error
