"""A model, and a model joined with its training rows: what a sampler is asked to draw from."""

import abc
import dataclasses
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from .._base.arrays import Array, Host
from .._base.errors import InputError
from .._inputs.coords import Coords
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.families import named
from .._likelihood.glm import glm
from .._likelihood.glm_columns import checked_column

_R_HAT_LIMIT = 1.05

Draw: TypeAlias = Callable[..., Array]
"""draw(name, distribution, size=(), **parameters): a random variable, in the sampler's terms."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """A model with its training rows, checked and coded as numbers: what a sampler draws from.

    Attributes:
        model: The model. `model.family` names the distribution of y.
        X: (n, d) covariates, in float64.
        y: (n,) outcomes in float64, or for labels their integer positions among the classes.
        groups: (n,) integers below `n_groups`, or None if the model has no group parameters.
        n_groups: J, or 0 if the model has no group parameters.
        n_classes: K, or 0 if the outcomes are not labels.
        offset: (n,) what is added to the linear predictor, or None. It is not among X's columns.
        censored: (n,) booleans, or None. Where one is true, the row's likelihood is P(Y ≥ y).

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> posterior = cb.models.Posterior(cb.models.Poisson(), np.eye(2), np.array([3.0, 0.0]))
        >>> values = posterior.prior(lambda name, distribution, size=(), **_: np.ones(size))
        >>> posterior.linear_predictor(values).tolist()
        [2.0, 2.0]
    """

    model: "Model"
    X: Host
    y: Host
    groups: Host | None = None
    n_groups: int = 0
    n_classes: int = 0
    offset: Host | None = None
    censored: Host | None = None

    def prior(self, draw: Draw) -> dict[str, Array]:
        """Run the model's prior, and return the values that the trace must hold, by name.

        The distributions are normal(loc, scale), laplace(loc, scale), half_normal(scale),
        exponential(rate), gamma(shape, rate), inverse_gamma(shape, scale) and flat().

        Args:
            draw: `draw(name, distribution, size=(), **parameters)` is called once for each random
                variable, and returns it as an array of shape `size`. Only arithmetic is done on
                that, so it may be a NumPy array, a JAX tracer or a symbolic variable.

        Returns:
            "coef", "intercept", the family's other parameters, and any hyperparameters.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> posterior = cb.models.Posterior(cb.models.Ridge(), np.eye(2), np.zeros(2))
            >>> values = posterior.prior(lambda name, distribution, size=(), **_: np.ones(size))
            >>> {name: value.shape for name, value in values.items()}
            {'coef': (2,), 'intercept': (), 'scale': ()}
        """
        return self.model._prior(draw, self)

    def linear_predictor(self, values: Mapping[str, Array]) -> Array:
        """Each training row's x·coef + intercept, plus its offset if the model has one.

        Args:
            values: The result of `prior`.

        Returns:
            An (n,) array of the kind that `values` holds; (n, K) for a categorical model.

        Examples:
            >>> import numpy as np
            >>> import cbengine as cb
            >>> posterior = cb.models.Posterior(cb.models.Ridge(), np.eye(2), np.zeros(2))
            >>> posterior.linear_predictor({"coef": np.array([1, 2]), "intercept": 10}).tolist()
            [11.0, 12.0]
        """
        coef, intercept = values["coef"], values["intercept"]
        if self.groups is None:
            linear = self.X @ coef + intercept
        else:
            linear = (coef[self.groups] * self.X).sum(axis=1) + intercept[self.groups]
        return linear if self.offset is None else linear + self.offset


@dataclass(frozen=True, kw_only=True)
class Model(abc.ABC):
    """The type of every model here: a prior and a likelihood, which but for Trees is a glm.

    Attributes:
        family: The distribution of y, as `cbengine.glm` names it; or "trees".

    Examples:
        >>> import cbengine as cb
        >>> model = cb.models.StudentT(df=4)
        >>> isinstance(model, cb.models.Model), model.family
        (True, 'student_t')
    """

    family: ClassVar[str]
    _grouped: ClassVar[bool] = False
    _target_accept: ClassVar[float] = 0.9
    _may_be_infinite: ClassVar[tuple[str, ...]] = ()
    _mixing_remedy: ClassVar[str] = (
        "Standardise the data, raise warmup and draws, or raise the sampler's target_accept."
    )

    def __post_init__(self) -> None:
        for name in self._prior_fields():
            self._check_positive(name)
        if self._offset is not None:
            column = checked_column(self._offset, f"offset of {type(self).__name__}")
            object.__setattr__(self, "offset", column)

    def _prior_fields(self) -> list[str]:
        """The names of the prior's numbers, but for those that may be None and are."""
        return [
            field.name
            for field in dataclasses.fields(self)
            if field.name not in ("family", "offset")
            and (getattr(self, field.name) is not None or field.default is not None)
        ]

    @property
    def _offset(self) -> str | int | None:
        """The column of X that is the offset, in a model that has one."""
        return getattr(self, "offset", None)

    def _check_positive(self, name: str) -> None:
        value, unbounded = getattr(self, name), name in self._may_be_infinite
        number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (number and value > 0 and (unbounded or value < math.inf)):
            raise InputError(
                f"{name} of {type(self).__name__} is {value!r}. "
                f"Give a positive{'' if unbounded else ', finite'} number."
            )
        object.__setattr__(self, name, float(value))

    @property
    def _outcome_family(self) -> str:
        """The distribution of y."""
        return self.family

    def _for_outcomes(self, y: Any, classes: Any) -> "Model":
        """The model with whatever depends on the kind of outcomes settled."""
        return self

    def _likelihood(
        self, classes: tuple[Any, ...] | None, groups: tuple[Any, ...] | None
    ) -> Likelihood:
        _, *others = named(self.family).forms[0].split()
        names = {name: name for name in ("coef", "intercept", *others)}
        return glm(self.family, classes=classes, groups=groups, offset=self._offset, **names)

    def _stand_in(self, data: Posterior) -> dict[str, Host]:
        """One draw with the right names and shapes, under which every outcome is possible."""
        values = data.prior(lambda name, _, size=(), **__: np.ones(size))
        return {**values, "coef": 0 * values["coef"]}

    def _coords(self, columns: Any, groups: Any, classes: Any) -> dict[str, Coords]:
        """Which axes of the draws stand for X's columns, the groups and the classes."""
        before, after = [groups] * self._grouped, [classes] * (self.family == "categorical")
        return {"coef": (*before, columns, *after), "intercept": (*before, *after)}

    def _mixing_faults(self, trace: Trace) -> list[str]:
        """The signs that the chains do not represent the posterior, each as a phrase."""
        faults = []
        if trace.divergences:
            faults.append(f"{trace.divergences} of {trace.n_draws} transitions diverged")
        if trace.log_weights is not None:
            return faults
        # Rank-normalised R-hat scatters by about 1/length even for independent draws.
        limit = max(_R_HAT_LIMIT, 1 + 10 * trace.chains / trace.n_draws)
        worst = {
            name: float(np.nanmax(figures))
            for name, figures in trace.r_hat().items()
            if not np.isnan(figures).all()
        }
        if worst and max(worst.values()) > limit:
            name = max(worst, key=worst.__getitem__)
            faults.append(f"R-hat of {name!r} is {worst[name]:.2f}, above {limit:.2f}")
        return faults

    def _check(self, data: Posterior) -> None:
        """Raise if these rows leave the model without a posterior."""
        return

    @abc.abstractmethod
    def _prior(self, draw: Draw, data: Posterior) -> dict[str, Array]: ...
