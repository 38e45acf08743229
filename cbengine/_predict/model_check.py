"""Checking a model by setting its Bayesian sets beside the conformal ones.

The two agree when the model is right. Where it is wrong the conformal sets keep their coverage,
so the gap between them measures the fault (Fong and Holmes 2021).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Host, frozen
from .._base.errors import InputError
from .._inputs.labels import factorize
from .._results.display import Summary
from .._results.evaluation import Evaluation, evaluate, tabulate
from .._results.sets import Sets
from .arguments import PredictorArguments
from .levels import Alpha
from .predictor import Predictor

if TYPE_CHECKING:
    import pandas as pd

_ALPHAS = (0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05, 0.01)
_CHANCE = 0.99
_MOST_NAMED = 3


@dataclass(frozen=True, eq=False, repr=False)
class ModelCheck(Summary):
    """Conformal and Bayesian sets on the same held-out rows.

    Attributes:
        conformal: The evaluation of `conformal_sets`.
        bayes: The evaluation of `bayes_sets`.
        conformal_sets: The sets of `predict`, at the α that was asked for.
        bayes_sets: The sets of `credible`, at the same α.
        levels: (L,) nominal levels 1 − α, from 0.1 to 0.99.
        conformal_coverage: (L,) the coverage of the conformal sets at each level.
        bayes_coverage: (L,) that of the Bayesian sets.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 300, 1))
        >>> predictor = cb.fit(cb.models.Linear(), x[:200], (x + noise)[:200, 0])
        >>> round(cb.check_model(predictor, x[200:], (x + noise)[200:, 0]).size_ratio)
        1
    """

    conformal: Evaluation
    bayes: Evaluation
    conformal_sets: Sets
    bayes_sets: Sets
    levels: Host
    conformal_coverage: Host
    bayes_coverage: Host
    _training_rows: float

    @property
    def size_ratio(self) -> float:
        """Mean conformal size over mean Bayesian size, on the rows where both are finite."""
        conformal, bayes = self.conformal_sets.size, self.bayes_sets.size
        finite = np.isfinite(conformal) & np.isfinite(bayes)
        total = bayes[finite].sum()
        return float(conformal[finite].sum() / total) if total else math.nan

    @property
    def verdict(self) -> str:
        """What the figures say, in a few sentences for people to read."""
        low, high = self._expected(self.bayes.nominal)
        found = f"The Bayesian sets cover {self.bayes.coverage:.1%}"
        nominal = f"the nominal {self.bayes.nominal:.1%}"
        if self.bayes.coverage < low:
            said = [f"{found}, less than {nominal}: the model is overconfident."]
        elif self.bayes.coverage <= high:
            said = [f"{found}, which is within chance of {nominal} on {self.bayes.rows:,} rows."]
        elif self.bayes_sets.kind in ("label", "count"):
            said = [f"{found}, more than {nominal}, as sets of whole outcomes often must."]
        else:
            said = [f"{found}, more than {nominal}: they are wider than they need be."]
        if short := self._groups_that_fall_short():
            said.append(f"They fall short in {'; '.join(short[:_MOST_NAMED])}.")
        if not math.isnan(self.size_ratio):
            said.append(f"The conformal sets are {self.size_ratio:.2f} times their size.")
        if self.conformal.coverage < low:
            said.append(
                f"The conformal sets cover only {self.conformal.coverage:.1%}: these rows may not "
                "be exchangeable with the training rows, or the draws may be too few."
            )
        return " ".join([*said, self.conformal.advice]).strip()

    def to_frame(self) -> pd.DataFrame:
        """Both evaluations in one table.

        Returns:
            A pandas frame, indexed by kind of set and by group.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> x, noise = np.random.default_rng(0).normal(size=(2, 300, 1))
            >>> predictor = cb.fit(cb.models.Linear(), x[:200], (x + noise)[:200, 0])
            >>> frame = cb.check_model(predictor, x[200:], (x + noise)[200:, 0]).to_frame()
            >>> frame.index.unique("sets").tolist()
            ['conformal', 'bayes']
        """
        import pandas as pd

        frames = {"conformal": self.conformal.to_frame(), "bayes": self.bayes.to_frame()}
        return pd.concat(frames, names=["sets"])

    def _expected(self, level: Any) -> tuple[Host, Host]:
        """The range that holds the coverage of exact sets in 99% of data sets.

        Given n training rows, the coverage of a conformal set is Beta(level·(n + 1), α·(n + 1)),
        so the number of m held-out rows that are covered is beta-binomial.
        """
        from scipy.stats import betabinom

        rows, total = self.conformal.rows, self._training_rows + 1
        low, high = betabinom.interval(_CHANCE, rows, level * total, (1 - level) * total)
        return low / rows, high / rows

    def _groups_that_fall_short(self) -> list[str]:
        """The groups, worst first, in which the Bayesian sets cover less than chance explains."""
        from scipy.stats import betabinom

        parts, total, short = self.bayes.by_group, self._training_rows + 1, []
        for label, part in sorted(parts.items(), key=lambda item: item[1].coverage):
            shapes = part.nominal * total, (1 - part.nominal) * total
            chance = betabinom.cdf(round(part.coverage * part.rows), part.rows, *shapes)
            if chance < (1 - _CHANCE) / len(parts):
                short.append(f"group {label}, with {part.coverage:.1%} of {part.rows:,} rows")
        return short

    def _summary(self) -> tuple[str, list[list[str]], str]:
        named = [("conformal", self.conformal), ("Bayes", self.bayes)]
        for label, part in self.conformal.by_group.items():
            named += [
                (f"{label}: conformal", part),
                (f"{label}: Bayes", self.bayes.by_group[label]),
            ]
        return f"Model check on {self.conformal.rows:,} rows", tabulate(named), self.verdict


def check_model(
    predictor: Predictor,
    X: Any,
    y: Any,
    *,
    alpha: Alpha = 0.1,
    groups: Any = None,
    weights: Any = None,
) -> ModelCheck:
    """Compare a predictor's Bayesian and conformal sets on rows that it has not seen.

    Args:
        predictor: From `conformalize`, `fit` or an adapter.
        X: The m held-out rows.
        y: (m,) their outcomes.
        alpha: The miscoverage of the sets that are compared in full, as `predict` takes it.
        groups: (m,) the rows' groups. For a predictor without groups, they only break the figures
            down.
        weights: (m,) likelihood ratios, for a predictor that was built with weights.

    Returns:
        Both kinds of set, their coverage at many levels, and a verdict in words.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 300, 1))
        >>> predictor = cb.fit(cb.models.Linear(), x[:200], (x + noise)[:200, 0])
        >>> check = cb.check_model(predictor, x[200:], (x + noise)[200:, 0])
        >>> check.verdict[:23]
        'The Bayesian sets cover'
    """
    if not isinstance(predictor, Predictor):
        raise InputError(
            f"predictor is a {type(predictor).__name__}. Give the result of conformalize or fit."
        )
    if predictor.censored:
        raise InputError(
            "Censored outcomes do not show whether a Bayesian interval held them. To check the "
            "lower bounds, use cbengine.evaluate(predictor.predict(X), y, censored=flags)."
        )
    arguments = predictor._arguments
    own = None if arguments.groups is None else groups
    # First, because it is the cheapest call that checks every argument.
    p_values = predictor.p_values(X, y, groups=own, weights=weights)
    conformal = predictor.predict(X, alpha=alpha, groups=own, weights=weights)
    bayes = predictor.credible(X, alpha=alpha, groups=own)
    central = {each: predictor.credible(X, alpha=each, groups=own) for each in _ALPHAS}
    covered = [sets.contains(y) for sets in central.values()]
    spread = central[0.1] if predictor.classes is None else None
    return ModelCheck(
        conformal=evaluate(conformal, y, groups=groups, spread=spread),
        bayes=evaluate(bayes, y, groups=groups, spread=spread),
        conformal_sets=conformal,
        bayes_sets=bayes,
        levels=frozen(np.round(1 - np.array(_ALPHAS), 2)),
        conformal_coverage=frozen(np.array([np.mean(p_values > each) for each in _ALPHAS])),
        bayes_coverage=frozen(np.mean(covered, axis=1)),
        _training_rows=_effective_rows(arguments),
    )


def _effective_rows(arguments: PredictorArguments) -> float:
    if arguments.clusters is not None:
        return len(factorize(arguments.clusters)[0])
    if arguments.weights is None:
        return len(arguments.y)
    weights = np.asarray(arguments.weights, np.float64) / np.max(arguments.weights)
    return float(weights.sum() ** 2 / (weights**2).sum())
