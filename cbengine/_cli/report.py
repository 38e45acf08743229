"""The self-contained HTML page of `cbengine evaluate --report`. All text goes through `escape`."""

import re
import string
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources

import numpy as np

import cbengine as cb

from .._base.errors import listing
from . import comparison, figures, messages, terminal
from .held_out import HeldOut
from .options import Options, flag
from .trained import TablePredictor
from .trial import Trial

_WEAKEST = 5


def page(
    trials: Sequence[Trial],
    findings: Sequence[str],
    train: str,
    options: Options,
    transcript: Sequence[str],
) -> str:
    """The page on the first of the trials. `transcript` holds the notes and warnings."""
    trial = trials[0]
    model, held, sets = trial.model, trial.held, trial.conformal_sets
    level, target = messages.percent(1 - options.alpha), model.encoding.target
    size, finite = (
        "length" if sets.kind == "real" else "size",
        " (finite sets)" * bool(trial.unbounded),
    )
    sizes = np.array([trial.conformal.finite_size, trial.bayes.finite_size])
    if model.side is not None:
        size, sizes = f"{model.side} bound", np.array([trial.conformal.bound, trial.bayes.bound])
    spelt = [each or "-" for each in terminal.amounts(sizes, np.fmin(*np.abs(sizes)))]
    at_least = "≥ " * (held.censored is not None)
    cards = {
        f"conformal coverage, for {level}": f"{at_least}{trial.conformal.coverage:.1%}",
        f"Bayesian coverage, for {level}": f"{at_least}{trial.bayes.coverage:.1%}",
        f"mean conformal {size}{finite}": spelt[0],
        f"mean Bayesian {size}": spelt[1],
    }
    weakest = np.argsort(sets.ess, kind="stable")[:_WEAKEST]
    notes = "".join(f"<li>{_prose(each)}</li>" for each in transcript)
    compared = f"<h2>Models compared</h2>{_table(comparison.table(trials))}"
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return string.Template(template).substitute(
        title=escape(model.results),
        subtitle=escape(
            f"The model {model.model}, on {messages.count(len(held.y), 'held-out row')} "
            f"of {held.source}"
        ),
        findings="".join(f"<p>{_prose(each)}</p>" for each in findings),
        cards="".join(f"<div><b>{escape(v)}</b>{escape(k)}</div>" for k, v in cards.items()),
        messages=f"<h2>Notes and warnings</h2><ul>{notes}</ul>" if notes else "",
        comparison=compared if len(trials) > 1 else "",
        table=_table(trial.table()),
        terms=escape(_terms(model, sets.kind)),
        spread=_on_spread(trial),
        plots="\n".join(
            f'<figure><img alt="{escape(title)}" src="{image}">'
            f"<figcaption><b>{escape(title)}.</b> {escape(caption)}</figcaption></figure>"
            for title, caption, image in figures.draw(trial, int(weakest[0]))
        ),
        diagnostics=_facts(_diagnostics(model, sets)),
        weakest=(
            "<p>The held-out rows whose sets rest on the fewest effective draws:</p>"
            + _table(_rows(held, sets, weakest, target))
        )
        * (held.clusters is None and not np.isnan(sets.ess).all()),
        setup=_facts(_setup(model, held, train, options)),
    )


def _prose(text: str) -> str:
    """A message as HTML, in which no line breaks inside the name of an option."""
    return re.sub(r"(?<!\S)--(?:score tails|[a-z-]+)", r"<code>\g<0></code>", escape(text))


def _terms(model: TablePredictor, kind: str) -> str:
    """What the table's columns mean."""
    if kind == "label":
        return (
            "Size is the mean number of labels in a set. Misclassification is the share of misses "
            "among the sets of one label, and an uninformative set holds every label."
        )
    if model.predictor.censored:
        return (
            "Bound is the mean of the lower bounds. A row that is censored before its bound is "
            "undecided: its true time may lie on either side. So the true coverage is between the "
            "coverage shown and that plus the undecided share."
        )
    shares = model.alpha if isinstance(model.alpha, tuple) else (model.alpha / 2,) * 2
    times = " or ".join(dict.fromkeys(f"{1 / share:.3g}" for share in shares if share))
    if model.side is not None:
        return (
            f"Bound is the mean of the {model.side} bounds. The interval score is the room between "
            f"the outcome and its bound, which is negative for a miss, plus {times} times the "
            "distance of a miss, averaged over the rows. Lower is better."
        )
    target = model.encoding.target
    size = f"length of a set, in the units of {target}" if kind == "real" else "number of counts"
    return (
        f"Size is the mean {size}. The interval score is a set's length plus {times} times "
        "the distance by which the outcome misses it, averaged over the rows. Lower is better: it "
        "rewards short sets and punishes far misses."
    )


def _on_spread(trial: Trial) -> str:
    """The section on coverage by predicted spread, as HTML."""
    if trial.conformal_sets.kind == "label" or trial.held.censored is not None:
        return ""
    table = trial.spread_table()
    if table:
        text = (
            "A row's predicted spread is the size of its Bayesian 90% set, on the model's scale. "
            "The promise is for all rows together, so this shows how noisy rows fare."
        )
    elif trial.spread is None:
        text = "The model predicts much the same spread for every row, so there is nothing to show."
    else:
        text = "There are too few held-out rows to compare them by their predicted spread."
    heading = "<h2>Coverage by predicted spread</h2>"
    return f'{heading}<p class="quiet">{text}</p>{_table(table) if table else ""}'


def _table(rows: Iterable[Sequence[str]]) -> str:
    header, *body = rows

    def line(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    lines = "\n".join([line(header, "th"), *(line(cells, "td") for cells in body)])
    return f'<div class="wide"><table>{lines}</table></div>'


def _facts(facts: Mapping[str, str]) -> str:
    pairs = (f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in facts.items())
    return f"<dl>{''.join(pairs)}</dl>"


def _of_chains(draws: cb.Trace) -> dict[str, str]:
    facts = {"Draws": f"{draws.n_draws:,} in {messages.count(draws.chains, 'chain')}"}
    r_hat, ess = (
        np.concatenate([*map(np.ravel, each.values())]) for each in (draws.r_hat(), draws.ess())
    )
    if not np.isnan(r_hat).all():
        facts["Largest R-hat"] = f"{np.nanmax(r_hat):.3f} (near 1 when the chains agree)"
        facts["Least bulk ESS of the draws"] = f"{np.nanmin(ess):,.0f}"
    if draws.divergences is not None:
        facts["Divergent transitions"] = f"{draws.divergences:,}"
    return facts


def _diagnostics(model: TablePredictor, sets: cb.Sets) -> dict[str, str]:
    draws = model.predictor.draws
    if model.has_exact_draws:
        facts = {"Draws": f"{draws.n_draws:,}, independent and exact"}
    elif model.name == "trees":
        # Chains of forests never agree by R-hat, so fitting has a test of its own, which warns.
        facts = {"Draws": f"{draws.n_draws:,} forests in {messages.count(draws.chains, 'chain')}"}
    else:
        facts = _of_chains(draws)
    if draws.pareto_k is not None:
        facts["Pareto k of the draws' weights"] = f"{draws.pareto_k:.2f}"
    if not np.isnan(sets.ess).all():
        facts["Effective draws behind a set"] = (
            f"median {np.nanmedian(sets.ess):,.0f}, least {np.nanmin(sets.ess):,.0f}"
        )
    facts["Unreliable sets"] = f"{np.count_nonzero(~sets.reliable):,} of {len(sets):,}"
    return facts


def _rows(held: HeldOut, sets: cb.Sets, chosen: np.ndarray, target: str) -> list[Sequence[str]]:
    outcomes = held.outcomes[chosen]
    if sets.kind == "label":
        labels = sets.labels
        columns = [
            (target, list(outcomes)),
            ("labels", [messages.label_set(labels[i]) for i in chosen]),
        ]
    else:
        typical = 100 if sets.kind == "count" else float(np.median(sets.size[chosen]))
        typical = typical if np.isfinite(typical) else float(np.std(held.outcomes))
        numbers = ((target, outcomes), ("lower", sets.lower[chosen]), ("upper", sets.upper[chosen]))
        columns = [(name, terminal.amounts(values, typical)) for name, values in numbers]
    columns = [
        ("row", [str(row) for row in held.rows.index[chosen]]),
        *columns,
        ("effective draws", terminal.amounts(sets.ess[chosen], 100)),
        ("reliable", ["yes" if each else "no" for each in sets.reliable[chosen]]),
    ]
    return list(zip(*([name, *cells] for name, cells in columns), strict=True))


def _setup(model: TablePredictor, held: HeldOut, train: str, options: Options) -> dict[str, str]:
    encoding, rows = model.encoding, len(model.predictor._arguments.y)
    split = f", chosen at random with seed {options.seed}" * (
        held.source == train and not options.new_sheet
    )
    return {
        "Model": model.model,
        "Target": encoding.target,
        "Features": listing((name for name, _ in encoding.features), 60),
        **{f"Column of {flag(role)}": name for role, name in encoding.roles.named.items()},
        "Score": model.predictor.score,
        "Calibrated within": encoding.group or "all rows together",
        "Calibration rows" if encoding.roles.clusters else "Training rows": f"{rows:,} of {train}",
        "Held-out rows": f"{len(held.y):,} of {held.source}{split}",
        "Version": f"cbengine {cb.__version__}",
    }
