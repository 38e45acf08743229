"""One model's sets on the held-out rows, and their figures."""

from dataclasses import dataclass

import pandas as pd

import cbengine as cb

from .._base.arrays import Host
from .._results.evaluation import figure_names, tabulate
from . import messages
from .cautions import in_place_of_warnings
from .held_out import HeldOut
from .trained import TablePredictor


@dataclass(frozen=True)
class Trial:
    """A model tried on held-out rows: both kinds of set, in the target's units, and figures.

    `spread` is each row's predicted spread over their mean, or None if it would tell nothing.
    """

    model: TablePredictor
    held: HeldOut
    spread: Host | None
    conformal_sets: cb.Sets
    bayes_sets: cb.Sets
    conformal: cb.Evaluation
    bayes: cb.Evaluation

    @classmethod
    def of(cls, model: TablePredictor, held: HeldOut) -> "Trial":
        """Find the sets, and evaluate them."""
        with messages.progress("Evaluating") as advance, in_place_of_warnings():
            conformal = model.sets(held.encoded, advance)
            bayes, spread = model.bayes_sets(held.encoded), model.spread(held.encoded)
        by_row = {"groups": held.encoded.groups, "spread": spread, "censored": held.censored}
        figures = (cb.evaluate(sets, held.outcomes, **by_row) for sets in (conformal, bayes))
        return cls(model, held, spread, conformal, bayes, *figures)

    @property
    def unbounded(self) -> float:
        """The share of the conformal sets that lack an end which was asked for."""
        figures = self.conformal
        return figures.infinite if self.model.side is None else figures.uninformative

    def spread_table(self) -> list[list[str]]:
        """The coverage by predicted spread as text under a header, or [] if there is none."""
        lines = [
            [
                " to ".join(dict.fromkeys(f"{end:.2f}×" for end in conformal.spread or ())),
                f"{conformal.rows:,}",
                f"{conformal.coverage:.1%}",
                f"{bayes.coverage:.1%}",
            ]
            for conformal, bayes in zip(self.conformal.by_spread, self.bayes.by_spread, strict=True)
        ]
        return [["spread, over the mean", "rows", "conformal", "Bayes"], *lines] * (len(lines) > 1)

    def table(self) -> list[list[str]]:
        """The figures as text for people, under a header."""
        column = self.model.encoding.group
        return tabulate(
            [
                (f"{column} = {group}: " * bool(group) + kind.replace("bayes", "Bayes"), figures)
                for group, kind, figures in self._parts()
            ]
        )

    def frame(self) -> pd.DataFrame:
        """The figures as a table for programs."""
        names = figure_names(self.conformal)
        records = [
            [kind, group, figures.rows, *(float(f"{getattr(figures, n):.6g}") for n in names[1:])]
            for group, kind, figures in self._parts()
        ]
        return pd.DataFrame(records, columns=["sets", "group", *names])

    def _parts(self) -> list[tuple[str, str, cb.Evaluation]]:
        """(group, kind of set, figures): first for all rows, whose group is "", then by group."""
        encoding, kinds = self.model.encoding, {"conformal": self.conformal, "bayes": self.bayes}
        groups = encoding.categories[encoding.group] if encoding.group else ()
        return [("", kind, figures) for kind, figures in kinds.items()] + [
            (group, kind, figures.by_group[group])
            for group in groups
            for kind, figures in kinds.items()
            if group in figures.by_group
        ]
