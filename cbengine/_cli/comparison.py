"""`cbengine evaluate --model all`: several models on the same held-out rows."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from .._base.errors import InputError, UnavailableError, listing
from .._likelihood.families import COUNTED, LABELLED
from .._results.evaluation import tabulate
from . import findings, held_out, messages, model_choice, training
from .held_out import HeldOut
from .options import MODELS, Options, split_at_commas
from .training import TrainingData
from .trial import Trial

# Larger whole numbers, such as prices, are amounts and not counts.
_LARGEST_COUNT = 1000


def is_wanted(options: Options) -> bool:
    """Whether --model asks for more than one model."""
    several = options.model == "all" or len(split_at_commas([options.model or ""])) > 1
    return several and not options.draws


def for_reading(options: Options) -> Options:
    """The options under which the table is read, once for all the models."""
    # varying-linear would keep the groups out of every model's features.
    names = [name for name in _named(options) if name != "varying-linear"]
    return dataclasses.replace(options, model=names[0] if names else None)


def run(data: TrainingData, held: HeldOut, options: Options, engine: dict[str, Any]) -> list[Trial]:
    """A trial of each model: first those whose coverage holds, from the shortest sets up."""
    named = _named(options)
    for name in named:
        if (objection := _objection(name, data)) is not None:
            raise InputError(f"The model {name} {objection}. Take it out of --model.")
    trials, failures = [], {}
    for name in named or [name for name in MODELS if _is_worth_trying(name, data)]:
        try:
            prepared = training.prepare(_for_model(name, data, options))
            rows = held_out.encode(prepared.encoding, held.rows, held.source, allow_unseen=True)
            trials.append(Trial.of(training.fit(prepared, options, engine), rows))
        except (InputError, UnavailableError) as error:
            if named:
                raise
            failures[name] = error
    if not trials:
        raise next(iter(failures.values()))
    absent = [name for name, error in failures.items() if isinstance(error, UnavailableError)]
    if absent:
        messages.say(
            "note",
            f"Not compared, for want of a package: {listing(absent)}. "
            "To add them: pip install 'cbengine[analyst]'",
        )
    for name in (name for name in failures if name not in absent):
        messages.say("note", f"The model {name} is not compared. {failures[name]}")
    return sorted(trials, key=_rank)


def finding(trials: Sequence[Trial]) -> str:
    """The sentence that names the best of the sorted trials."""
    best, *others = trials
    name = best.model.name
    if not others:
        return f"Only --model {name} could be tried."
    if findings.falls_short(best, best.conformal):
        return f"No model reaches its coverage. The shortest sets are those of --model {name}."
    winning, measure = (
        "the shortest sets",
        "length" if best.conformal_sets.kind == "real" else "size",
    )
    if best.model.side is not None:
        winning, measure = "the best bounds", "interval score"
    runner_up = others[0]
    if _rank(best) == _rank(runner_up):
        return f"--model {name} gives {winning}, in a tie with {runner_up.model.name}."
    holding = " of those whose coverage holds" * any(_rank(each)[0] for each in others)
    return (
        f"--model {name} gives {winning}{holding}: a mean {measure} of "
        f"{_rank(best)[-1]:.4g}, against {_rank(runner_up)[-1]:.4g} for "
        f"{runner_up.model.name}."
    )


def table(trials: Sequence[Trial]) -> list[list[str]]:
    """The figures of each model's conformal sets, as text under a header."""
    return tabulate([(trial.model.name, trial.conformal) for trial in trials])


def _rank(trial: Trial) -> tuple[bool, float, float]:
    figures = trial.conformal
    size = figures.finite_size if trial.model.side is None else figures.interval_score
    return findings.falls_short(trial, figures), trial.unbounded, size


def _named(options: Options) -> list[str]:
    """The models that --model lists, which are none for "all"."""
    given = [] if options.model == "all" else split_at_commas([options.model or ""])
    return list(dict.fromkeys(map(model_choice.model_name, given)))


def _objection(name: str, data: TrainingData) -> str | None:
    """Why a model cannot predict this target, or None if it can."""
    target = data.target
    labels, family = target.levels or (), model_choice.family_of(name, target)
    if (family in LABELLED) != bool(labels):
        return f"does not predict {'labels' if labels else 'numbers'}"
    if family == "bernoulli" and len(labels) > 2:
        return "takes only two labels"
    if objection := model_choice.objection_to_roles(name, target, data.roles, data.group):
        return objection
    if family in COUNTED:
        values = data.rows[target.name]
        if data.formula.outcome.value[0] != "column" or (values % 1).any() or values.min() < 0:
            return "predicts only counts"
    return None


def _is_worth_trying(name: str, data: TrainingData) -> bool:
    if _objection(name, data) is not None:
        return False
    counted = model_choice.family_of(name, data.target) in COUNTED
    return not counted or data.rows[data.target.name].median() <= _LARGEST_COUNT


def _for_model(name: str, data: TrainingData, options: Options) -> TrainingData:
    """The data as --model NAME alone would have them."""
    formula = data.formula
    if name == "varying-linear" and not options.features and options.formula is None:
        terms = (term for term in formula.terms if term[0].value != ["column", data.group])
        formula = dataclasses.replace(formula, terms=tuple(terms))
    return dataclasses.replace(data, model=name, formula=formula)
