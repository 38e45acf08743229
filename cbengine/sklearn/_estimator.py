"""What the two estimators share."""

import dataclasses
import functools
import numbers
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any, ClassVar, Self

import numpy as np

from .. import models
from .._base.arrays import Host, as_finite
from .._base.errors import InputError, require, unknown
from .._inputs.coords import check_indexes
from .._likelihood.conjugate import ConjugateLikelihood
from .._likelihood.glm_columns import GLMColumns
from .._likelihood.trees import TreesLikelihood
from .._predict.conformalize import conformalize
from .._predict.predictor import Predictor
from .._results.sets import Sets
from .._runtime.backend import Backend
from ..models._fit import fit
from ..models._sampler import Sampler
from ._units import Units, without_offset

require("sklearn", "sklearn", "cbengine.sklearn")

from sklearn.base import BaseEstimator  # noqa: E402
from sklearn.utils.validation import (  # noqa: E402
    check_is_fitted,
    check_random_state,
    validate_data,
)

LOCATIONS = ("normal", "student_t")
_BLOCK_CELLS = 2**21
_MOST_DENSE_CELLS = 5 * 10**8


def _dense(X: Any) -> Host:
    """Sparse rows in full. Centring fills them in any case, and the draws of coef are dense too."""
    if isinstance(X, np.ndarray):
        return X
    if X.shape[0] * X.shape[1] > _MOST_DENSE_CELLS:
        raise InputError(
            f"X is sparse, with the shape {X.shape}, and is worked on in full, which is above the "
            f"limit of {_MOST_DENSE_CELLS} cells. Give fewer columns, as with TruncatedSVD or "
            "OneHotEncoder(min_frequency=...), or predict fewer rows at a time."
        )
    return np.asarray(X.toarray())


class Estimator(BaseEstimator):  # type: ignore[misc]
    """What the regressor and the classifier share: their parameters, the fit, and its units."""

    predictor_: Predictor
    _offset: int | None = None  # the position in X of the fitted model's offset
    _default_model: ClassVar[models.Model | None] = None  # None where it depends on y

    def __init__(
        self,
        model: models.Model | None = None,
        *,
        confidence_level: float | Sequence[float] = 0.9,
        standardize: bool = True,
        sampler: str | Sampler | None = None,
        draws: int = 1000,
        chains: int = 4,
        warmup: int = 1000,
        backend: str | Backend | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.model = model
        self.confidence_level = confidence_level
        self.standardize = standardize
        self.sampler = sampler
        self.draws = draws
        self.chains = chains
        self.warmup = warmup
        self.backend = backend
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The estimator's parameters.

        Args:
            deep: Whether to add the model's, under names such as `model__coef_scale`.

        Returns:
            Their values by name.

        Examples:
            >>> import cbengine as cb
            >>> from cbengine.sklearn import ConformalBayesRegressor
            >>> estimator = ConformalBayesRegressor(cb.models.Linear(coef_scale=2.0))
            >>> estimator.get_params()["model__coef_scale"]
            2.0
        """
        parameters: dict[str, Any] = super().get_params(deep)
        if deep and isinstance(self.model, models.Model):
            parameters |= {f"model__{k}": v for k, v in dataclasses.asdict(self.model).items()}
        return parameters

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters. Those of the model, which is immutable, give a new model.

        Args:
            parameters: Values by name, as `get_params` spells them.

        Returns:
            The estimator.

        Examples:
            >>> from cbengine.sklearn import ConformalBayesRegressor
            >>> ConformalBayesRegressor().set_params(model__coef_scale=2.0).model.coef_scale
            2.0
        """
        nested = [name for name in parameters if name.startswith("model__")]
        changes = {name.removeprefix("model__"): parameters.pop(name) for name in nested}
        super().set_params(**parameters)
        if changes:
            model = self._default_model if self.model is None else self.model
            if not isinstance(model, models.Model):
                raise InputError(
                    f"{nested[0]} needs a model to belong to, but model is {model!r}. Give one, "
                    "such as cbengine.models.Softmax()."
                )
            known = [field.name for field in dataclasses.fields(model)]
            for name in changes.keys() - set(known):
                raise unknown(f"parameter of {type(model).__name__}", name, known)
            self.model = dataclasses.replace(model, **changes)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _model(self, default: models.Model, families: tuple[str, ...]) -> models.Model:
        model = default if self.model is None else self.model
        if isinstance(model, models.Trees) and model.labels is None:
            model = dataclasses.replace(model, labels="bernoulli" in families)
        if (
            not isinstance(model, models.Model)
            or model._outcome_family not in families
            or model._grouped
        ):
            raise InputError(
                f"model is {model!r}, which {type(self).__name__} cannot use. Give one such as "
                f"cbengine.models.{type(default).__name__}(); for groups, use cbengine.fit."
            )
        return model

    def _fit(
        self, model: models.Model, X: Host, y: Host, classes: Host | None = None, **ranking: Any
    ) -> None:
        """Make `predictor_`. `ranking` has the score and the method, for `conformalize`."""
        self._alphas()
        seed = self.random_state
        if not isinstance(seed, numbers.Integral):
            seed = check_random_state(seed).randint(2**31)
        # Trees take their scale from the data.
        linear = not isinstance(model, models.Trees)
        offset = None
        if model._offset is not None:
            offset = GLMColumns(self._named(X), {"offset": model._offset}).places["offset"]
        outcomes = y if model.family in LOCATIONS else None
        units = Units.of(X, outcomes, self.standardize and linear, offset)
        standard_X, standard_y = units.rows(X, y)
        standard = fit(
            model,
            self._named(standard_X),
            standard_y,
            classes=classes,
            sampler=self.sampler,
            draws=self.draws,
            chains=self.chains,
            warmup=self.warmup,
            seed=int(seed),
            backend=self.backend,
            **ranking,
        )
        self.model_, self._offset = model, offset
        if not linear:
            self.predictor_ = standard
            return
        likelihood = standard.likelihood
        if isinstance(likelihood, ConjugateLikelihood):
            y_mean = units.y_mean or 0.0
            likelihood = likelihood.in_units(units.x_mean, units.x_scale, y_mean, units.y_scale)
        self.predictor_ = conformalize(
            units.draws(standard.draws),
            likelihood,
            self._named(X),
            y,
            backend=self.backend,
            refit=functools.partial(units.refit, standard._arguments.refit),
            **ranking,
        )

    def _named(self, X: Host) -> Any:
        """X with its column names, so that `predictor_` too matches columns by name."""
        if not hasattr(self, "feature_names_in_"):
            return X
        import pandas as pd

        return pd.DataFrame(X, columns=self.feature_names_in_)

    def _training_rows(self, X: Any, y: Any, y_numeric: bool = False) -> tuple[Host, Host]:
        check_indexes({"X": X, "y": y})
        X, y = validate_data(self, X, y, dtype=np.float64, accept_sparse="csr", y_numeric=y_numeric)
        return _dense(X), y

    def _new_rows(self, X: Any) -> Host:
        check_is_fitted(self, "predictor_")
        return _dense(validate_data(self, X, reset=False, dtype=np.float64, accept_sparse="csr"))

    def _alphas(self) -> list[float]:
        remedy = "Give a number between 0 and 1, such as 0.9, or a list of them."
        levels = np.atleast_1d(as_finite(self.confidence_level, "confidence_level", remedy))
        if levels.ndim > 1 or not levels.size or not ((levels > 0) & (levels < 1)).all():
            raise InputError(f"confidence_level is {self.confidence_level!r}. {remedy}")
        # In decimal, because 1 − 0.9 in binary is less than 0.1, which can cost a rank.
        return [float(1 - Decimal(repr(level))) for level in levels.tolist()]

    def _sets(self, X: Host, alphas: list[Any], repair: int, **options: Any) -> list[Sets]:
        predictor = self.predictor_
        if repair:
            return [predictor.predict(X, alpha=alpha, repair=repair, **options) for alpha in alphas]
        by_level = predictor.predict_levels(X, sorted(set(alphas)), **options)
        return [by_level[alpha] for alpha in alphas]

    def _linked(self, X: Host) -> Iterator[Host]:
        """(T, rows) or (T, rows, K) means, log means or logits, a block of rows at a time."""
        draws, likelihood = self.predictor_.draws, self.predictor_.likelihood
        step = max(1, _BLOCK_CELLS // draws["intercept"].size)
        for start in range(0, len(X), step):
            rows = X[start : start + step]
            if isinstance(likelihood, TreesLikelihood):
                yield likelihood.linked(draws, rows)
            else:
                rows, offsets = without_offset(rows, self._offset)
                linear = (np.tensordot(rows, draws["coef"], (1, 1)).T + offsets).T
                yield np.swapaxes(linear + draws["intercept"], 0, 1)

    def _average(self, values: Host) -> Host:
        """The posterior mean over the first axis."""
        logs = self.predictor_.draws.log_weights
        return np.asarray(np.average(values, 0, None if logs is None else np.exp(logs)))
