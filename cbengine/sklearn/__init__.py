"""scikit-learn estimators with conformal Bayesian intervals and sets: the `sklearn` extra."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .. import models
from .._base.arrays import Host, as_finite
from .._base.errors import InputError, require, unknown
from .._likelihood.families import COUNTED, LABELLED
from .._runtime.backend import Backend
from ..models._sampler import Sampler
from ._estimator import LOCATIONS, Estimator
from ._units import Units

require("sklearn", "sklearn", "cbengine.sklearn")

from sklearn.base import ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402

__all__ = ["ConformalBayesClassifier", "ConformalBayesRegressor"]

_CHOICES = {"conformity_score": ("density", "tails"), "method": ("fast", "exact")}
_SIDES = ("both", "lower", "upper")
_Units = Units  # Its name in the pickles of release 0.1.0.


class ConformalBayesRegressor(RegressorMixin, Estimator):  # type: ignore[misc]
    """Bayesian regression whose intervals are full conformal, so that no rows are held out.

    Args:
        model: A model of numbers or counts from `cbengine.models`. The default is `Linear()`.
            A count model's `offset` is a column of X, by name or by position.
        confidence_level: 1 − α, or a list of them. It can be changed without fitting again.
        conformity_score: "density", for the shortest intervals on average; or "tails", for even
            coverage, one-sided intervals and quantiles.
        method: "fast", or "exact" for `Linear`'s intervals with no Monte Carlo error.
        standardize: Whether the priors apply to standardised columns, and a standardised y unless
            that is a count. Results are in the units of X and y either way.
        sampler, draws, chains, warmup, backend: As for `cbengine.fit`.
        random_state: The sampler's seed.

    Attributes:
        model_: The model that was fitted.
        predictor_: A `cbengine.Predictor` in the units of X and y.

    Examples:
        >>> import numpy as np
        >>> from cbengine.sklearn import ConformalBayesRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(80, 2))
        >>> y = X[:, 0] + rng.normal(size=80)
        >>> estimator = ConformalBayesRegressor(draws=200, confidence_level=[0.5, 0.9])
        >>> points, ends = estimator.fit(X, y).predict_interval(X[:3])
        >>> ends.shape
        (3, 2, 2)
    """

    _default_model = models.Linear()
    # The pickles of release 0.1.0 lack these two.
    conformity_score = "density"
    method = "fast"

    def __init__(
        self,
        model: models.Model | None = None,
        *,
        confidence_level: float | Sequence[float] = 0.9,
        conformity_score: str = "density",
        method: str = "fast",
        standardize: bool = True,
        sampler: str | Sampler | None = None,
        draws: int = 1000,
        chains: int = 4,
        warmup: int = 1000,
        backend: str | Backend | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        super().__init__(
            model,
            confidence_level=confidence_level,
            standardize=standardize,
            sampler=sampler,
            draws=draws,
            chains=chains,
            warmup=warmup,
            backend=backend,
            random_state=random_state,
        )
        self.conformity_score = conformity_score
        self.method = method

    def fit(self, X: Any, y: Any) -> Self:
        """Draw from the posterior, and conformalize the draws on the same rows.

        Args:
            X: (n, d) covariates: an array, a data frame or a sparse matrix.
            y: (n,) outcomes.

        Returns:
            The estimator.

        Examples:
            >>> import numpy as np
            >>> from cbengine.sklearn import ConformalBayesRegressor
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(80, 2))
            >>> y = X[:, 0] + rng.normal(size=80)
            >>> estimator = ConformalBayesRegressor(draws=200)
            >>> estimator.fit(X, y).predictor_.draws.n_draws
            800
        """
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(name, getattr(self, name), choices)
        model = self._model(self._default_model, LOCATIONS + COUNTED)
        X, y = self._training_rows(X, y, y_numeric=True)
        self._fit(model, X, as_finite(y, "y"), score=self.conformity_score, method=self.method)
        return self

    def predict(self, X: Any) -> Host:
        """The posterior mean of the regression function.

        Args:
            X: (m, d) new rows.

        Returns:
            (m,) predictions.

        Examples:
            >>> import numpy as np
            >>> from cbengine.sklearn import ConformalBayesRegressor
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(80, 2))
            >>> y = X[:, 0] + rng.normal(size=80)
            >>> estimator = ConformalBayesRegressor(draws=200)
            >>> estimator.fit(X, y).predict([[0, 0], [2, 0]]).round().astype(int).tolist()
            [0, 2]
        """
        return self._mean(self._new_rows(X))

    def predict_interval(self, X: Any, *, side: str = "both", repair: int = 0) -> tuple[Host, Host]:
        """Predictions, and the ends of the conformal sets at each `confidence_level`.

        Args:
            X: (m, d) new rows.
            side: "both"; or "lower" or "upper" for that bound alone, which then takes all of α.
                Those need `conformity_score="tails"`.
            repair: The most refits to spend on unreliable rows.

        Returns:
            (m,) predictions, and (m, 2, levels) lower and upper ends. An end is ±inf where the set
            is unbounded, and NaN where it is empty.

        Examples:
            >>> import numpy as np
            >>> from cbengine.sklearn import ConformalBayesRegressor
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(80, 2))
            >>> y = X[:, 0] + rng.normal(size=80)
            >>> estimator = ConformalBayesRegressor(draws=200, conformity_score="tails")
            >>> _, ends = estimator.fit(X, y).predict_interval(X[:1], side="upper")
            >>> np.isfinite(ends[0, :, 0]).tolist()
            [False, True]
        """
        X = self._new_rows(X)
        alphas: list[Any] = self._alphas()
        if side not in _SIDES:
            raise unknown("side", side, _SIDES)
        if side != "both":
            self._check_tails(f"side={side!r}")
            alphas = [(alpha, 0.0) if side == "lower" else (0.0, alpha) for alpha in alphas]
        ends = [np.column_stack([sets.lower, sets.upper]) for sets in self._sets(X, alphas, repair)]
        return self._mean(X), np.stack(ends, axis=-1)

    def predict_quantiles(self, X: Any, quantiles: Sequence[float] = (0.1, 0.5, 0.9)) -> Host:
        """Calibrated quantiles of the outcome. They need `conformity_score="tails"`.

        Args:
            X: (m, d) new rows.
            quantiles: Q probabilities.

        Returns:
            (m, Q) quantiles, which never cross.

        Examples:
            >>> import numpy as np
            >>> from cbengine.sklearn import ConformalBayesRegressor
            >>> rng = np.random.default_rng(0)
            >>> X = rng.normal(size=(80, 2))
            >>> y = X[:, 0] + rng.normal(size=80)
            >>> estimator = ConformalBayesRegressor(draws=200, conformity_score="tails")
            >>> estimator.fit(X, y).predict_quantiles(X[:4], [0.25, 0.75]).shape
            (4, 2)
        """
        X = self._new_rows(X)
        self._check_tails("predict_quantiles")
        return self.predictor_.quantiles(X, quantiles)

    def _check_tails(self, wanted: str) -> None:
        if self.predictor_.score != "tails":
            raise InputError(
                f"{wanted} needs tail scores. Set conformity_score='tails', and fit again."
            )

    def _mean(self, X: Host) -> Host:
        if self.model_.family in COUNTED:
            return np.concatenate([self._average(np.exp(block)) for block in self._linked(X)])
        if isinstance(self.model_, models.Trees):
            return np.concatenate([self._average(block) for block in self._linked(X)])
        draws = self.predictor_.draws
        return np.asarray(X @ self._average(draws["coef"]) + self._average(draws["intercept"]))


class ConformalBayesClassifier(ClassifierMixin, Estimator):  # type: ignore[misc]
    """Bayesian classification whose sets of labels are full conformal.

    The default model is `SparseLogistic()` for two classes and `Softmax()` for more. Both need the
    `numpyro` or the `pymc` extra.

    Args:
        model: A model of labels from `cbengine.models`.
        confidence_level, standardize, sampler, draws, chains, warmup, backend, random_state: As for
            `ConformalBayesRegressor`.

    Attributes:
        classes_: (K,) the labels, in order.
        model_: The model that was fitted.
        predictor_: A `cbengine.Predictor` in the units of X.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> from cbengine.sklearn import ConformalBayesClassifier
        >>> X = np.linspace(-3, 3, 40)[:, None]
        >>> y = np.where(X[:, 0] > 0, "high", "low")
        >>> model = cb.models.Trees(trees=5)
        >>> estimator = ConformalBayesClassifier(model, draws=300, chains=1, warmup=50)
        >>> estimator.fit(X, y).classes_.tolist()
        ['high', 'low']
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Draw from the posterior, and conformalize the draws on the same rows.

        Args:
            X: (n, d) covariates: an array, a data frame or a sparse matrix.
            y: (n,) labels.

        Returns:
            The estimator.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.sklearn import ConformalBayesClassifier
            >>> X = np.linspace(-3, 3, 40)[:, None]
            >>> y = np.where(X[:, 0] > 0, "high", "low")
            >>> model = cb.models.Trees(trees=5)
            >>> estimator = ConformalBayesClassifier(model, draws=300, chains=1, warmup=50)
            >>> estimator.fit(X, y).predictor_.draws.n_draws
            300
        """
        X, y = self._training_rows(X, y)
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) < 2:
            raise InputError(f"y has only one class, {y[0]}. Give rows of two or more.")
        default = models.SparseLogistic() if len(classes) == 2 else models.Softmax()
        self._fit(self._model(default, LABELLED), X, y, classes)
        self.classes_ = classes
        return self

    def predict(self, X: Any) -> Host:
        """Each row's likeliest label.

        Args:
            X: (m, d) new rows.

        Returns:
            (m,) labels.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.sklearn import ConformalBayesClassifier
            >>> X = np.linspace(-3, 3, 40)[:, None]
            >>> y = np.where(X[:, 0] > 0, "high", "low")
            >>> model = cb.models.Trees(trees=5)
            >>> estimator = ConformalBayesClassifier(model, draws=300, chains=1, warmup=50)
            >>> estimator.fit(X, y).predict([[-2], [2]]).tolist()
            ['low', 'high']
        """
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def predict_proba(self, X: Any) -> Host:
        """The posterior predictive probabilities.

        Args:
            X: (m, d) new rows.

        Returns:
            (m, K) probabilities, in the order of `classes_`.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.sklearn import ConformalBayesClassifier
            >>> X = np.linspace(-3, 3, 40)[:, None]
            >>> y = np.where(X[:, 0] > 0, "high", "low")
            >>> model = cb.models.Trees(trees=5)
            >>> estimator = ConformalBayesClassifier(model, draws=300, chains=1, warmup=50)
            >>> estimator.fit(X, y).predict_proba([[2]]).round().tolist()
            [[1.0, 0.0]]
        """
        from scipy.special import softmax

        blocks = []
        for logits in self._linked(self._new_rows(X)):
            full = logits if logits.ndim == 3 else np.stack([np.zeros_like(logits), logits], -1)
            blocks.append(self._average(softmax(full, axis=-1)))
        return np.concatenate(blocks)

    def predict_set(
        self, X: Any, *, fill_empty: bool = False, repair: int = 0
    ) -> tuple[Host, Host]:
        """The likeliest labels, and the conformal sets at each `confidence_level`.

        Args:
            X: (m, d) new rows.
            fill_empty: Put the best label into a set that has none.
            repair: The most refits to spend on unreliable rows.

        Returns:
            (m,) labels, and (m, K, levels) whether each label is in the set.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> from cbengine.sklearn import ConformalBayesClassifier
            >>> X = np.linspace(-3, 3, 40)[:, None]
            >>> y = np.where(X[:, 0] > 0, "high", "low")
            >>> model = cb.models.Trees(trees=5)
            >>> estimator = ConformalBayesClassifier(model, draws=300, chains=1, warmup=50)
            >>> estimator.fit(X, y).predict_set([[-2], [2], [3]])[1].shape
            (3, 2, 1)
        """
        sets = self._sets(self._new_rows(X), self._alphas(), repair, fill_empty=fill_empty)
        return self.predict(X), np.stack([np.asarray(each.mask) for each in sets], axis=-1)
