"""The ready-made model that is not linear: a sum of regression trees."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Array, Host, as_count, is_constant, to_numpy
from .._base.errors import InputError
from .._inputs.coords import Coords
from .._inputs.labels import as_labels, factorize
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.forests import packed
from .._likelihood.trees import TreesLikelihood
from ._model import Draw, Model, Posterior

# As between normal densities whose scales differ by a third.
_LARGEST_GAP = 0.3
# The sampler splits a node only if it has more than twice the five rows that a leaf needs.
_FEWEST_ROWS = 11


@dataclass(frozen=True, kw_only=True)
class Trees(Model):
    """Bayesian additive regression trees (BART), for numbers or for two labels.

    y ~ Normal(intercept + f(x), scale · exp g(x)), where f and g are sums of small trees. Of two
    labels, the second has the probability Φ(intercept + f(x)). The priors follow the scale of the
    data, so nothing needs to be standardised. Fitting needs the `trees` extra.

    Args:
        trees: The number of trees in f.
        varying_noise: Whether the noise varies with x. If not, g is 0.
        noise_trees: The number of trees in g.
        noise_spread: The prior standard deviation of the log of the noise's variance at an x.
        labels: Whether y holds labels. By default it does if `classes` is given, or if y is
            categorical, is not numbers, or is all 0 and 1.

    Examples:
        >>> import cbengine as cb
        >>> model = cb.models.Trees(trees=100, varying_noise=False)  # for cb.fit(model, X, y)
        >>> model.trees, model.family
        (100, 'trees')
    """

    trees: int = 50
    varying_noise: bool = True
    noise_trees: int = 10
    noise_spread: float = 0.5
    labels: bool | None = None

    family = "trees"
    _mixing_remedy = "Raise warmup and draws, or give Trees(varying_noise=False)."

    def __post_init__(self) -> None:
        for name in ("trees", "noise_trees"):
            object.__setattr__(self, name, as_count(getattr(self, name), f"{name} of Trees"))
        self._check_positive("noise_spread")
        for name in ("varying_noise", "labels")[: 1 if self.labels is None else 2]:
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} of Trees is {value!r}. Give True or False.")

    @property
    def _outcome_family(self) -> str:
        return "bernoulli" if self.labels else "normal"

    def _for_outcomes(self, y: Any, classes: Any) -> "Trees":
        if self.labels is not None:
            return self
        if classes is not None or hasattr(getattr(y, "dtype", None), "categories"):
            return dataclasses.replace(self, labels=True)
        distinct = set(factorize(as_labels(y, "y"))[0])
        numbers = all(hasattr(value, "__float__") for value in distinct)
        return dataclasses.replace(self, labels=not numbers or distinct == {0, 1})

    def _likelihood(
        self, classes: tuple[Any, ...] | None, groups: tuple[Any, ...] | None
    ) -> Likelihood:
        return TreesLikelihood(classes)

    def _stand_in(self, data: Posterior) -> dict[str, Host]:
        values = {"forest": packed([-1], [0.0]), "intercept": 0.0, "scale": 1.0}
        return {"splits": np.zeros(data.X.shape[1]), **{k: np.array(v) for k, v in values.items()}}

    def _coords(self, columns: Any, groups: Any, classes: Any) -> dict[str, Coords]:
        return {"splits": (columns,)}

    def _check(self, data: Posterior) -> None:
        if not data.X.shape[1]:
            raise InputError("X has no columns for Trees to split on. Use Linear.")
        if len(data.y) < _FEWEST_ROWS:
            raise InputError(
                f"X has {len(data.y)} rows, and Trees needs {_FEWEST_ROWS} to make any split. "
                "Add rows, or use a linear model."
            )
        if not self.labels and is_constant(data.y):
            raise InputError(
                "y is constant, which leaves Trees no scale for its prior. Use Linear."
            )

    def _mixing_faults(self, trace: Trace) -> list[str]:
        # R-hat would warn of every fit, as chains move between forests too slowly to agree on any
        # number within its own spread. What matters is that all fit the rows about equally well.
        fits = to_numpy(trace.get("mean_log_density", np.zeros(trace.n_draws)))
        halves = np.array_split(fits.reshape(trace.chains, -1), 2, axis=1)
        gap = np.ptp([half.mean(axis=1) for half in halves])
        if gap <= _LARGEST_GAP:
            return []
        return [
            f"the average log density of a training row differs by {gap:.2f} between halves of "
            f"the chains, above {_LARGEST_GAP}"
        ]

    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]:
        raise InputError("Trees has no prior of a fixed size. Use the sampler 'stochtree'.")
