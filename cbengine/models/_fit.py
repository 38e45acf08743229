"""From a model and its training rows to a predictor, in one call."""

import contextlib
import dataclasses
import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import plugins
from .._base.arrays import Host, as_count, as_finite
from .._base.errors import InputError, SamplingWarning, UnavailableError, warn
from .._base.progress import Progress, reporting
from .._inputs.coords import NamedArray
from .._inputs.rows import Rows, as_rows
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.glm_columns import GLMColumns
from .._predict.censoring import as_flags, without_flags
from .._predict.conformalize import conformalize
from .._predict.predictor import Predictor
from ._exact import conjugate_likelihood
from ._glms import VaryingLinear
from ._held_out import divided
from ._labels import class_labels, group_labels, label_codes, sorted_labels
from ._model import Model, Posterior
from ._sampler import Sampler
from ._trees import Trees

_PREFERRED = ("conjugate", "numpyro", "pymc")
_CENSORED_FAMILIES = ("weibull", "lognormal", "normal")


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
    censored: Any = None,
    clusters: Any = None,
    held_out: float = 0.5,
    **options: Any,
) -> Predictor:
    """Draw from a model's posterior, and conformalize the draws on the same rows.

    Gives one SamplingWarning if the chains diverged or disagree. The predictor can refit, so
    `predict(..., repair=...)` works. With `clusters`, the fit and the ranking have different rows.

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
        censored: (n,) booleans, true where the time is only known to be later than y; or the name
            of such a column of X. The sets are then lower bounds on the true time. It suits
            `Survival`, and the linear models with normal noise.
        clusters: (n,) labels of rows that belong together, with method="split". Whole clusters
            are held out from the fit and ranked, so the sets hold for rows of new clusters. A level
            α needs at least 1/α − 1 that are held out, and so does each tail's own level. They are
            the groups of a `VaryingLinear`, which then integrates out a new group's effects.
        held_out: The share of the clusters to hold out. The seed chooses them.
        **options: Passed to `conformalize`, such as score="tails". With `Linear`,
            method="exact" gives the sets in closed form, with no Monte Carlo error.

    Returns:
        A predictor, whose `draws` are the posterior's.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(114, 2))
        >>> y = X @ [1.0, -1.0] + rng.normal(size=114)
        >>> cb.fit(cb.models.Linear(), X, y, draws=250).predict(X[:3]).lower.shape
        (3,)
        >>> schools = np.arange(114) // 3  # 38 of them, so that 19 are held out
        >>> cb.fit(cb.models.Linear(), X, y, clusters=schools, method="split").min_alpha
        0.05
    """
    if not isinstance(model, Model):
        called = isinstance(model, type) and issubclass(model, Model)
        example = f"{model.__name__}()" if called else "Linear()"
        raise InputError(
            f"model is {model!r}. Give an instance such as cbengine.models.{example}; for a "
            "model of your own, pass its draws to conformalize."
        )
    _check_clusters(model, groups, clusters, held_out, options.get("method"))
    X, censored = without_flags(X, censored)
    model = model._for_outcomes(y, classes)
    new_groups = clusters is not None and model._grouped
    fitter = Fitter(
        model,
        _choose(sampler, model, censored is not None),
        class_labels(model, y, classes),
        None if new_groups else group_labels(model, groups),
        draws=as_count(draws, "draws", 2),
        chains=as_count(chains, "chains"),
        warmup=as_count(warmup, "warmup", 0),
    )
    seed = as_count(seed, "seed", 0)
    likelihood = VaryingLinear.new_group_likelihood() if new_groups else fitter.likelihood()
    if options.get("method") == "exact":
        likelihood = conjugate_likelihood(model)
    rows = {"X": X, "y": y, "groups": groups, "censored": censored, "clusters": clusters}
    options = {"refit": fitter if clusters is None else None, **rows, **options}

    # A rehearsal on stand-in draws finds bad rows and options before minutes go into sampling.
    rehearsal: dict[str, Any] = {**options, "progress": None, "psis": False}
    with np.errstate(all="ignore"):  # Stand-ins may be far from y.
        checked = conformalize(fitter.stand_ins(X), likelihood, **rehearsal)._arguments

    if clusters is not None:
        rows, held_out_rows = divided(checked, held_out, seed)
        options |= held_out_rows
    if new_groups:
        rows["groups"] = rows["clusters"]
        fitter = dataclasses.replace(fitter, groups=sorted_labels(rows["groups"], "clusters"))
    trace = fitter.sample(
        rows["X"], rows["y"], rows["groups"], seed, options.get("progress"), rows["censored"]
    )
    if faults := model._mixing_faults(trace):
        warn(
            f"The draws of {type(model).__name__} may not represent its posterior: "
            f"{', and '.join(faults)}. {model._mixing_remedy}",
            SamplingWarning,
        )
    if trace.log_weights is not None and options["refit"] is fitter:
        options["refit"] = None  # Repair cannot pool weighted draws.
    return conformalize(trace, likelihood, **options)


def _check_clusters(model: Model, groups: Any, clusters: Any, held_out: Any, method: Any) -> None:
    if clusters is None and method == "split":
        raise InputError(
            "method='split' needs rows that the draws have not seen. Give clusters=, to hold out "
            "whole clusters; or fit on the training rows, then call conformalize(predictor.draws, "
            "predictor.likelihood, X_held_out, y_held_out, method='split')."
        )
    if clusters is None and not np.array_equal(held_out, 0.5):
        raise InputError("held_out is a share of the clusters. Give clusters=, or leave it out.")
    if clusters is not None and method != "split":
        raise InputError(
            "Rows of a cluster are not exchangeable with those of others, so whole clusters must "
            "be held out. Give method='split', with at least 1/alpha - 1 clusters to hold out."
        )
    if clusters is not None and groups is not None and model._grouped:
        raise InputError(
            f"The clusters are the groups of {type(model).__name__}. Give clusters= alone to "
            "predict new groups, or groups= alone to predict new rows of these groups."
        )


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

    def __call__(self, X: Any, y: Any, groups: Any, seed: int, censored: Any = None) -> Trace:
        trace = self.sample(X, y, groups, int(seed), censored=censored)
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

    def sample(
        self,
        X: Any,
        y: Any,
        groups: Any,
        seed: int,
        progress: Progress = None,
        censored: Any = None,
    ) -> Trace:
        outcomes = as_finite(y, "y") if self.classes is None else label_codes(y, self.classes, "y")
        codes = None if self.groups is None else label_codes(groups, self.groups, "groups")
        rows = as_rows(X, "X")
        columns = self._columns(rows)
        covariates, by_role = columns.read(rows)
        flags = None if censored is None else as_flags(censored, len(rows))
        offset = by_role["offset"][:, 0] if by_role else None
        posterior = Posterior(
            self.model, covariates, outcomes.ravel(), codes, *self._sizes(), offset, flags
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


def _choose(sampler: object, model: Model, censored: bool) -> Sampler:
    kind = type(model).__name__
    if censored and model.family not in _CENSORED_FAMILIES:
        raise InputError(
            f"{kind} cannot be fitted to censored outcomes. Use cbengine.models.Survival(); or fit "
            "a censored model of your own, and give its draws to conformalize(censored=...)."
        )
    kind += " to censored outcomes" * censored

    def can_fit(candidate: Sampler) -> bool:
        heeds_flags = getattr(candidate, "supports_censoring", False)
        return candidate.supports(model) and (heeds_flags or not censored)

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
            if can_fit(candidate):
                return candidate
        raise UnavailableError(
            f"No installed sampler can fit {kind}. Install one with: pip install "
            "'cbengine[numpyro]' (or 'cbengine[pymc]')."
            + " The model Linear needs neither."
            * (not censored)
        ) from (failures[0] if failures else None)
    chosen = plugins.load("sampler", sampler)() if isinstance(sampler, str) else sampler
    if isinstance(chosen, type) or not isinstance(chosen, Sampler):
        raise InputError(
            f"sampler is {sampler!r}. Give a name such as 'numpyro', or an instance of a class "
            "with the methods supports and sample."
        )
    if not can_fit(chosen):
        raise InputError(
            f"The sampler {sampler!r} cannot fit {kind}. Leave sampler out, to use one that can."
        )
    return chosen
