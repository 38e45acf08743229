"""Checks on a few draws: that a likelihood repeats the model's own, and suits the draws."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

import cbengine as cb
from cbengine._base.arrays import Array, Host, is_constant, to_numpy
from cbengine._base.errors import warn
from cbengine._likelihood.custom import CustomLikelihood
from cbengine._likelihood.family import FamilyLikelihood
from cbengine._predict.arguments import PredictorArguments
from cbengine._predict.state import PredictorState

RowsAt: TypeAlias = Callable[[Host], tuple[Any, Host]]
"""Positions among some rows -> their X and y."""

_FEW_DRAWS = 4
_SOME_DRAWS = 40  # Both checks evaluate this many, so that one compiled shape serves them.
_SOME_ROWS = 200
_MOST_LONE_COLUMNS = 32
_ROWS_AT_ONCE = 2**15

_log = logging.getLogger("cbengine")


class Mismatch(Exception):
    """No likelihood repeats the model's. The cause, if there is one, is the last one's error."""


def few_draws(trace: cb.Trace, names: Iterable[str], count: int = _FEW_DRAWS) -> dict[str, Host]:
    """Some draws of those variables from all along the chains, in proportion to any weights."""
    at = np.linspace(0, trace.n_draws - 1, count).astype(int)
    if trace.log_weights is not None:
        shares = np.cumsum(np.exp(trace.log_weights))
        at = np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])
    return {name: to_numpy(trace[name])[at] for name in names}


def some_draws(trace: cb.Trace, names: Iterable[str]) -> dict[str, Host]:
    """Enough draws to tell how a function of them varies."""
    return few_draws(trace, names, _SOME_DRAWS)


def extreme_rows(columns: Iterable[Host]) -> Host:
    """The positions of the rows in which a column has its least or its greatest value."""
    vectors = [each for array in columns for each in array.reshape(len(array), -1).T]
    step = -(-len(vectors) // _MOST_LONE_COLUMNS) or 1
    ranked = (v if v.dtype.kind in "biuf" else v.astype(str) for v in vectors[::step])
    return np.unique([np.argsort(each)[[0, -1]] for each in ranked]).astype(int)


def unread_by_trial(
    log_density: Callable[[Mapping[str, Host]], Host], columns: Mapping[str, Host]
) -> list[str]:
    """For a model with no graph, the covariates whose rows can be moved to no effect."""
    logs = log_density(columns)
    return [
        name
        for name, values in columns.items()
        if not is_constant(values).all()
        and np.array_equal(logs, log_density({**columns, name: np.roll(values, 1, axis=0)}))
    ]


def first_faithful(
    candidates: Iterable[cb.Likelihood],
    draws: Mapping[str, Host],
    rows: RowsAt,
    own: Host,
    tolerance: float,
    lone_rows: Host | None = None,
) -> cb.Likelihood:
    """The first candidate that gives the columns of `own` for shuffled rows and for one alone.

    Args:
        candidates: Likelihoods, the fastest first.
        draws: A few draws.
        rows: The training rows.
        own: The model's own log density at all n of them, under the first draw or more.
        tolerance: How far apart two log densities may be, as a share of 1 + their size.
        lone_rows: Where no graph shows that each row is left to itself, the `extreme_rows`. Each
            is then tried alone, and all the rows are tried shuffled.
    """
    shuffled = np.random.default_rng(0).permutation(own.shape[1])
    subsets = [shuffled[: max(len(shuffled) - 1, 1)], shuffled[-1:]]
    if lone_rows is None:
        subsets[0] = subsets[0][:_SOME_ROWS]
    else:
        subsets += list(lone_rows[:, None])
    repeated = {k: v[np.arange(_SOME_DRAWS) % len(v)] for k, v in draws.items()}
    cause: Exception | None = None
    for likelihood in candidates:
        try:
            probe = _probe(likelihood, repeated, rows)
            logs = ((probe.log_likelihood(*rows(at))[: len(own)], own[:, at]) for at in subsets)
            if all(np.allclose(*pair, rtol=tolerance, atol=tolerance) for pair in logs):
                return _as_rowwise(likelihood) if lone_rows is None else likelihood
            cause = None
        except (cb.UnavailableError, MemoryError):
            raise
        except Exception as error:  # The user's model may fail in any way on other rows.
            cause = error
        _log.debug("%r does not repeat the model's own log density: %r", likelihood, cause)
    raise Mismatch from cause


def log_likelihood(
    likelihood: cb.Likelihood, draws: Mapping[str, Host], rows: RowsAt, at: Host, flags: Host | None
) -> Host:
    """(draws, len(at)) of some of the rows. `flags` says which of them all are right-censored."""
    probe = _probe(likelihood, draws, rows)
    parts = np.split(at, range(_ROWS_AT_ONCE, len(at), _ROWS_AT_ONCE))
    return np.hstack(
        [
            to_numpy(
                probe.log_likelihood(*rows(part), censored=None if flags is None else flags[part])
            )
            for part in parts
        ]
    )


def _probe(likelihood: cb.Likelihood, draws: Mapping[str, Array], rows: RowsAt) -> cb.Predictor:
    """A predictor that serves for its `log_likelihood` alone, so one training row will do."""
    X, y = rows(np.zeros(1, int))
    arguments = PredictorArguments(draws, _as_rowwise(likelihood), X, y, backend="numpy")
    return cb.Predictor(PredictorState(arguments))


class _Rowwise(cb.Likelihood):
    """A likelihood that is spared the engine's own trials of whether rows affect one another."""

    def _bind(self, *arguments: Any) -> Any:
        bound = super()._bind(*arguments)  # type: ignore[safe-super]
        bound.rowwise = True
        return bound


class _RowwiseFamily(_Rowwise, FamilyLikelihood):
    """Such a likelihood from `cbengine.family`."""


class _RowwiseCustom(_Rowwise, CustomLikelihood):
    """Such a likelihood from `cbengine.custom`."""


def _as_rowwise(likelihood: cb.Likelihood) -> cb.Likelihood:
    kinds: dict[type, type] = {FamilyLikelihood: _RowwiseFamily, CustomLikelihood: _RowwiseCustom}
    kind = kinds.get(type(likelihood))
    return likelihood if kind is None else kind(**vars(likelihood))


def warn_if_fitted_elsewhere(
    predictor: cb.Predictor,
    rows: RowsAt,
    count: int,
    latents: Iterable[str],
    log_prior: Callable[[Mapping[str, Host]], Host | None],
    remedy: str,
) -> None:
    """Warn if the draws cannot be from the posterior given the rows that the predictor ranks.

    Over true draws of d parameters, the log posterior has a variance of about d / 2. Draws that
    were fitted to other rows lie on its slope, where it varies far more. The log-likelihood alone
    also varies more under a strong prior at odds with the data, and the log posterior alone does in
    a hierarchical model's funnel, so both must.

    Args:
        predictor: What the adapter made.
        rows, count: Its training rows, and their number.
        latents: The draws that are the model's parameters.
        log_prior: Some draws -> the rest of the log posterior for each, or None if it is unknown.
        remedy: The end of the message.
    """
    if predictor.draws.n_draws < _SOME_DRAWS:
        return
    draws = some_draws(predictor.draws, latents)
    expected = sum(math.prod(values.shape[1:]) for values in draws.values()) / 2
    flags = predictor._arguments.censored
    totals = log_likelihood(predictor.likelihood, draws, rows, np.arange(count), flags).sum(axis=1)
    if not _is_gross(_variance(totals), expected):
        return
    try:
        prior = log_prior(draws)
    except Exception as error:  # A prior may have no density that its library can compute.
        _log.debug("The log prior cannot be computed: %r", error)
        return
    if prior is not None and _is_gross(variance := _variance(totals + prior), expected):
        warn(
            f"The draws do not look fitted to these {count} rows: the log posterior has a variance "
            f"of {variance:.3g} over them, where about {expected:g} is expected. The sets may be "
            f"wrong. {remedy} If the rows are right, check that the fit has converged.",
            cb.SamplingWarning,
        )


def _variance(values: Any) -> float:
    """From the central 90%, so that a stray draw counts for nothing. NaN if it is not defined."""
    central = np.sort(values)[len(values) // 20 : -(len(values) // 20)]
    # That part of a normal has 0.62 of its variance.
    return float(np.var(central) / 0.62) if np.isfinite(central).all() else math.nan


def _is_gross(variance: float, expected: float) -> bool:
    return variance > 8 * (expected + 1)
