"""From a model and its training rows to a predictor, in one call."""

import contextlib
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import plugins
from .._base.arrays import Host, as_count, as_finite
from .._base.errors import InputError, SamplingWarning, UnavailableError, listing, warn
from .._base.progress import Progress, reporting
from .._inputs.coords import NamedArray
from .._inputs.labels import as_labels, distinct_labels, encode_labels, factorize
from .._inputs.rows import Rows, as_rows
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.families import LABELLED
from .._likelihood.glm_columns import GLMColumns
from .._predict.conformalize import conformalize
from .._predict.predictor import Predictor
from ._model import Model, Posterior
from ._sampler import Sampler
from ._trees import Trees

_PREFERRED = ("conjugate", "numpyro", "pymc")


def fit(
    model: Model,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    classes: Any = None,
    sampler: str | Sampler | None = None,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 1000,
    seed: int = 0,
    **options: Any,
) -> Predictor:
    """Draw from a model's posterior, and conformalize the draws on the same rows.

    Gives one SamplingWarning if the chains diverged or disagree. The predictor can refit, so
    `predict(..., repair=...)` works.

    Args:
        model: One of `cbengine.models`, such as `models.SparseLinear()`.
        X: (n, d) covariates, as an array or a data frame of numbers. The model adds an intercept.
        y: (n,) outcomes: numbers, or labels of any kind for a classifier.
        groups: (n,) labels. Ranks are taken within groups, and `VaryingLinear` has parameters
            for each.
        classes: A classifier's labels, which may include some that y lacks. The default is the
            categories of a pandas categorical y, else its distinct values in order.
        sampler: "conjugate", "numpyro", "pymc", "stochtree", a plug-in's name or a Sampler. The
            default is the first of those that is installed and can fit the model.
        draws: The draws to keep from each chain.
        chains: The number of chains.
        warmup: The transitions that tune each chain first, and are dropped.
        seed: The same seed, sampler and machine give the same draws.
        **options: Passed to `conformalize`.
    """
    if not isinstance(model, Model):
        called = isinstance(model, type) and issubclass(model, Model)
        example = f"{model.__name__}()" if called else "Linear()"
        raise InputError(
            f"model is {model!r}. Give an instance such as cbengine.models.{example}; for a "
            "model of your own, pass its draws to conformalize."
        )
    if options.get("method") == "split":
        raise InputError(
            "method='split' needs rows that the draws have not seen. Fit on the training rows, "
            "then call conformalize(predictor.draws, predictor.likelihood, X_held_out, "
            "y_held_out, method='split')."
        )
    model = model._for_outcomes(y, classes)
    fitter = Fitter(
        model,
        _choose(sampler, model),
        _classes(model, y, classes),
        _groups(model, groups),
        draws=as_count(draws, "draws", 2),
        chains=as_count(chains, "chains"),
        warmup=as_count(warmup, "warmup", 0),
    )
    seed, likelihood = as_count(seed, "seed", 0), fitter.likelihood()
    options = {"groups": groups, "refit": fitter, **options}

    # A rehearsal on stand-in draws finds bad rows and options before minutes go into sampling.
    rehearsal: dict[str, Any] = {**options, "progress": None, "psis": False}
    with np.errstate(all="ignore"):  # Stand-ins may be far from y.
        conformalize(fitter.stand_ins(X), likelihood, X, y, **rehearsal)

    trace = fitter.sample(X, y, groups, seed, options.get("progress"))
    if faults := model._mixing_faults(trace):
        warn(
            f"The draws of {type(model).__name__} may not represent its posterior: "
            f"{', and '.join(faults)}. {model._mixing_remedy}",
            SamplingWarning,
        )
    if trace.log_weights is not None and options["refit"] is fitter:
        options["refit"] = None  # Repair cannot pool weighted draws.
    return conformalize(trace, likelihood, X, y, **options)


@dataclass(frozen=True)
class Fitter:
    """A model with its sampler and labels. Calling it is the predictor's `refit`."""

    model: Model
    sampler: Sampler
    classes: tuple[Any, ...] | None
    groups: tuple[Any, ...] | None
    draws: int
    chains: int
    warmup: int

    def __call__(self, X: Any, y: Any, groups: Any, seed: int) -> Trace:
        trace = self.sample(X, y, groups, int(seed))
        if self.model._mixing_faults(trace):
            remedy = self.model._mixing_remedy
            # Without figures, so that Python shows it once for a whole run of refits.
            warn(f"The chains of a refit diverged or disagree. {remedy}", SamplingWarning)
        return trace

    def likelihood(self) -> Likelihood:
        return self.model._likelihood(self.classes, self.groups)

    def stand_ins(self, X: Any) -> dict[str, Host]:
        """Two draws with the right names and shapes."""
        rows = as_rows(X, "X")
        covariates, _ = self._columns(rows).read(rows)
        shapes = Posterior(self.model, covariates, np.empty(0), None, *self._sizes())
        values = self.model._stand_in(shapes)
        return {name: np.stack([value, value]) for name, value in values.items()}

    def sample(self, X: Any, y: Any, groups: Any, seed: int, progress: Progress = None) -> Trace:
        outcomes = as_finite(y, "y") if self.classes is None else _codes(y, self.classes, "y")
        codes = None if self.groups is None else _codes(groups, self.groups, "groups")
        rows = as_rows(X, "X")
        columns = self._columns(rows)
        covariates, by_role = columns.read(rows)
        offset = by_role["offset"][:, 0] if by_role else None
        posterior = Posterior(
            self.model, covariates, outcomes.ravel(), codes, *self._sizes(), offset
        )
        self.model._check(posterior)
        settings: dict[str, Any] = {
            "draws": self.draws,
            "chains": self.chains,
            "warmup": self.warmup,
        }
        with contextlib.ExitStack() as stack:
            if progress and "report" in inspect.signature(self.sampler.sample).parameters:
                settings["report"] = stack.enter_context(reporting(progress, "Draws"))
            trace: object = self.sampler.sample(posterior, seed=seed, **settings)
        if not isinstance(trace, Trace):
            raise InputError(
                f"{type(self.sampler).__name__}.sample returned a {type(trace).__name__}. "
                "A sampler must return a cbengine.Trace."
            )
        return self._labelled(trace, columns.names)

    def _columns(self, rows: Rows) -> GLMColumns:
        offset = self.model._offset
        return GLMColumns(rows.layout, {} if offset is None else {"offset": offset})

    def _labelled(self, trace: Trace, columns: tuple[Any, ...] | None) -> Trace:
        """The trace with coords, so that it is paired by name with other rows later."""
        values: dict[str, Any] = dict(trace)
        for name, axes in self.model._coords(columns, self.groups, self.classes).items():
            if name in trace and trace[name].ndim == 1 + len(axes):
                values[name] = NamedArray(trace[name], axes)
        return trace._with_values(values, trace.coords)

    def _sizes(self) -> tuple[int, int]:
        return len(self.groups or ()), len(self.classes or ())


def _choose(sampler: object, model: Model) -> Sampler:
    kind = type(model).__name__
    if sampler is None and isinstance(model, Trees):
        sampler = "stochtree"
    if sampler is None:
        others = sorted(set(plugins.registered("sampler")) - {*_PREFERRED, "stochtree"})
        failures = []
        for name in (*_PREFERRED, *others):
            try:
                candidate: Sampler = plugins.load("sampler", name)()
            except UnavailableError as error:
                failures.append(error)
                continue
            if candidate.supports(model):
                return candidate
        raise UnavailableError(
            f"No installed sampler can fit {kind}. Install one with: pip install "
            "'cbengine[numpyro]' (or 'cbengine[pymc]'). The model Linear needs neither."
        ) from (failures[0] if failures else None)
    chosen = plugins.load("sampler", sampler)() if isinstance(sampler, str) else sampler
    if isinstance(chosen, type) or not isinstance(chosen, Sampler):
        raise InputError(
            f"sampler is {sampler!r}. Give a name such as 'numpyro', or an instance of a class "
            "with the methods supports and sample."
        )
    if not chosen.supports(model):
        raise InputError(
            f"The sampler {sampler!r} cannot fit {kind}. Leave sampler out, to use one that can."
        )
    return chosen


def _sorted_labels(values: Any, name: str) -> tuple[Any, ...]:
    """The distinct labels: sorted if they can be, so that the order of the rows does not matter."""
    labels, _ = factorize(as_labels(values, name))
    with contextlib.suppress(TypeError):
        labels = tuple(sorted(labels))
    if not labels:
        raise InputError(f"{name} has no rows. Give the training rows.")
    return labels


def _codes(values: Any, labels: tuple[Any, ...], name: str) -> Host:
    given = as_labels(values, name)
    return encode_labels(given, labels, name, "the model's labels", "Fit the model again.")


def _classes(model: Model, y: Any, classes: Any) -> tuple[Any, ...] | None:
    kind = type(model).__name__
    if model._outcome_family not in LABELLED:
        if classes is not None:
            raise InputError(
                f"classes is given, but {kind} predicts numbers. "
                "Leave it out, or use SparseLogistic or Softmax."
            )
        return None
    if classes is None:
        classes = getattr(getattr(y, "dtype", None), "categories", None)
    labels = _sorted_labels(y, "y") if classes is None else distinct_labels(classes, "classes")
    if classes is None and model._outcome_family == "bernoulli" and labels in ((0,), (1,)):
        return type(labels[0])(0), type(labels[0])(1)
    if len(labels) < 2:
        raise InputError(
            f"{kind} needs two classes or more, but has {listing(labels)}. "
            "Name them all with classes=[...]."
        )
    if model._outcome_family == "bernoulli" and len(labels) > 2:
        raise InputError(
            f"{kind} takes two classes, but has {len(labels)}: {listing(labels)}. Use Softmax."
        )
    return labels


def _groups(model: Model, groups: Any) -> tuple[Any, ...] | None:
    if not model._grouped:
        return None
    if groups is None:
        raise InputError(f"{type(model).__name__} needs groups=, with a label for each row.")
    return _sorted_labels(groups, "groups")
