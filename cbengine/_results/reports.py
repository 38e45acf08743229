"""Results other than sets: profiles over outcomes, classifications, and diagnostics."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.arrays import Host, frozen
from .display import Tabular, figures


@dataclass(frozen=True, eq=False, repr=False)
class _Report(Tabular):
    _index: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for each in dataclasses.fields(self)[1:]:
            frozen(getattr(self, each.name))


@dataclass(frozen=True, eq=False, repr=False)
class Profile(_Report):
    """Each of m new rows at each of G outcomes.

    Attributes:
        candidates: (G,) the outcomes.
        p_values: (m, G); 0 outside the support.
        ess: (m, G) the effective sample size of the weights; NaN where y is impossible.
        predictive: (m, G) the posterior predictive density or probability.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> X, y = np.empty((99, 0)), np.linspace(-2, 2, 99)
        >>> predictor = cb.fit(cb.models.Linear(), X, y, draws=250)
        >>> profile = predictor.profile(X[:1], grid=[0.5, 1.5, 2.5])
        >>> (profile.p_values > 0.1).tolist()
        [[True, True, False]]
    """

    candidates: Host
    p_values: Host
    ess: Host
    predictive: Host

    def __len__(self) -> int:
        return len(self.p_values)

    def to_frame(self) -> Any:
        """A pandas frame with a line for each row and outcome.

        Returns:
            The columns y, p_value, ess and predictive.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> X, y = np.empty((99, 0)), np.linspace(-2, 2, 99)
            >>> predictor = cb.fit(cb.models.Linear(), X, y, draws=250)
            >>> predictor.profile(X[:2], grid=[0.0, 1.0, 2.0]).to_frame().shape
            (6, 4)
        """
        tables = {"p_value": self.p_values, "ess": self.ess, "predictive": self.predictive}
        columns = {"y": np.tile(self.candidates, len(self))}
        return self._frame(
            columns | {k: v.ravel() for k, v in tables.items()}, len(self.candidates)
        )

    def _title(self) -> str:
        return f"Profile of {len(self)} rows at {len(self.candidates)} outcomes"

    def _line(self, row: int) -> dict[str, str]:
        best = self.p_values[row].argmax()
        return {
            "best y": f"{self.candidates[best]!s:.12}",
            "p-value": figures(self.p_values[row, best]),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Classification(_Report):
    """Each of m new rows' p-value and probability for each of K labels.

    Attributes:
        classes: (K,) the labels.
        p_values: (m, K).
        probabilities: (m, K) the posterior predictive.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> X, y = np.ones((20, 1)), [0] * 4 + [1] * 16
        >>> draws = {"b": np.linspace(1, 2, 400)[:, None]}
        >>> predictor = cb.conformalize(draws, cb.glm("bernoulli", coef="b"), X, y)
        >>> result = predictor.classify(X[:1])
        >>> result.best.tolist(), result.credibility.tolist()
        ([1], [1.0])
    """

    classes: Host
    p_values: Host
    probabilities: Host

    def __len__(self) -> int:
        return len(self.p_values)

    @property
    def best(self) -> Host:
        """(m,) the label of the highest p-value; among equals, the likeliest."""
        return np.asarray(self.classes[best_of(self.p_values, self.probabilities)])

    @property
    def confidence(self) -> Host:
        """(m,) the highest 1 − α at which the set holds at most one label."""
        return np.asarray(1 - np.sort(np.pad(self.p_values, [(0, 0), (1, 0)]), axis=1)[:, -2])

    @property
    def credibility(self) -> Host:
        """(m,) the least α at which the set is empty. It is low for a row unlike any seen."""
        return np.asarray(self.p_values.max(axis=1))

    def to_frame(self) -> Any:
        """A pandas frame, with the index of the new rows if they had one.

        Returns:
            The columns best, confidence and credibility, and each label's p-value and probability.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> X, y = np.ones((20, 1)), [0] * 4 + [1] * 16
            >>> draws = {"b": np.linspace(1, 2, 400)[:, None]}
            >>> predictor = cb.conformalize(draws, cb.glm("bernoulli", coef="b"), X, y)
            >>> predictor.classify(X[:3]).to_frame().shape
            (3, 7)
        """
        columns = {
            "best": self.best,
            "confidence": self.confidence,
            "credibility": self.credibility,
        }
        for name, table in (("p_value", self.p_values), ("probability", self.probabilities)):
            columns |= {f"{name}[{k}]": table[:, at] for at, k in enumerate(self.classes)}
        return self._frame(columns)

    def _title(self) -> str:
        return f"Classification of {len(self)} rows among {len(self.classes)} labels"

    def _line(self, row: int) -> dict[str, str]:
        one = Classification(self.classes, self.p_values[[row]], self.probabilities[[row]])
        numbers = {"confidence": one.confidence, "credibility": one.credibility}
        return {"best": str(one.best[0]), **{k: figures(v, 3) for k, v in numbers.items()}}


def best_of(p_values: Host, probabilities: Host) -> Host:
    """(m,) the position of each row's best label."""
    highest = p_values == p_values.max(axis=1, keepdims=True)
    return np.asarray(np.where(highest, probabilities, -1).argmax(axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics(_Report):
    """The weights at each set's lower and upper end, (m, 2), or at each label, (m, K).

    A figure is NaN where there is no end, or the end is a bound of the support.

    Attributes:
        candidates: The ends or the labels.
        ess: 1 / Σw̃².
        scaled_ess: That times the efficiency of the chains, for their worst parameter.
        pareto_k: The tail index of the weights.
        mcse: The Monte Carlo standard error of the end, in the units of y; NaN for labels.
        reliable: (m,) whether the set is reliable, and these figures raise no further doubt.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> X, y = np.empty((99, 0)), np.linspace(-2, 2, 99)
        >>> predictor = cb.fit(cb.models.Linear(), X, y, draws=250)
        >>> diagnostics = predictor.diagnose(X[:1])
        >>> diagnostics.mcse.shape, diagnostics.reliable.tolist()
        ((1, 2), [True])
    """

    candidates: Host
    ess: Host
    scaled_ess: Host
    pareto_k: Host
    mcse: Host
    reliable: Host

    def __len__(self) -> int:
        return len(self.reliable)

    def to_frame(self) -> Any:
        """A pandas frame with a line for each row and end, or label.

        Returns:
            The column y, which is the end or the label, and a column for each other attribute.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> X, y = np.empty((99, 0)), np.linspace(-2, 2, 99)
            >>> predictor = cb.fit(cb.models.Linear(), X, y, draws=250)
            >>> predictor.diagnose(X[:3]).to_frame().shape
            (6, 6)
        """
        names, width = ("ess", "scaled_ess", "pareto_k", "mcse"), self.ess.shape[1]
        columns = {"y": self.candidates.ravel(), **{k: getattr(self, k).ravel() for k in names}}
        return self._frame({**columns, "reliable": self.reliable.repeat(width)}, width)

    def _title(self) -> str:
        return f"Diagnostics of {len(self)} sets, {np.count_nonzero(~self.reliable)} unreliable"

    def _line(self, row: int) -> dict[str, str]:
        return {
            "ESS": figures(self.ess[row].round(), 7),
            "scaled ESS": figures(self.scaled_ess[row].round(), 7),
            "Pareto k": figures(self.pareto_k[row], 2),
            "MCSE": figures(self.mcse[row], 2),
            "reliable": str(self.reliable[row]),
        }
