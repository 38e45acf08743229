"""What a saved predictor says of its likelihood and its refit. It never holds code."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import models
from .._base import plugins
from .._base.arrays import Host, to_numpy
from .._base.errors import InputError
from .._inputs.rows import as_rows
from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.conjugate import ConjugateLikelihood, ConjugatePrior
from .._likelihood.glm import GLM, glm
from .._likelihood.new_group import NewGroupLikelihood
from .._likelihood.trees import TreesLikelihood
from .._predict.predictor import Predictor
from ..models._fit import Fitter
from ..models._sampler import Sampler
from .archive import Reader, Writer
from .values import decode, encode

_ROWS, _DRAWS = 256, 16
_SAMPLERS = ("conjugate", "numpyro", "pymc", "stochtree")
_REMEDY = "Pass the same likelihood, or build a new predictor."


def put_likelihood(archive: Writer, predictor: Predictor) -> dict[str, Any]:
    """A likelihood's arguments, or if it holds code, some values by which to know it again."""
    likelihood = predictor.likelihood
    if isinstance(likelihood, ConjugateLikelihood):
        return {"kind": "conjugate", "prior": _encoded(dataclasses.asdict(likelihood.prior))}
    if isinstance(likelihood, NewGroupLikelihood):
        return {"kind": "new_group"}
    if isinstance(likelihood, GLM):
        return {"kind": "glm", "arguments": _encoded(likelihood.arguments)}
    if isinstance(likelihood, TreesLikelihood):
        return {"kind": "trees", "classes": encode(likelihood.labels)}
    rows = _evenly_spaced(len(predictor._arguments.y), _ROWS)
    draws = _evenly_spaced(predictor.draws.n_draws, _DRAWS)
    quantities = ["log_likelihood", *["log_survival"] * (predictor.score == "tails")]
    logs = {quantity: _logs(predictor, rows, quantity)[draws] for quantity in quantities}
    return {
        "kind": "callable",
        "name": repr(likelihood),
        "support": _encoded(_support(likelihood)),
        "rows": rows.tolist(),
        "draws": draws.tolist(),
        **{key: archive.add(values, np.dtype(np.float64)) for key, values in logs.items()},
    }


def get_likelihood(archive: Reader, entry: Mapping[str, Any]) -> "Likelihood | Fingerprint":
    """What `put_likelihood` stored."""
    if entry["kind"] == "glm":
        return glm(**_decoded(entry["arguments"]))
    if entry["kind"] == "conjugate":
        return ConjugateLikelihood(ConjugatePrior(**_decoded(entry["prior"])))
    if entry["kind"] == "new_group":
        return NewGroupLikelihood()
    if entry["kind"] == "trees":
        return TreesLikelihood(decode(entry["classes"]))
    if entry["kind"] != "callable":
        raise KeyError(entry["kind"])
    rows, draws = (np.array(entry[key], np.int64) for key in ("rows", "draws"))
    quantities = ["log_likelihood", *["log_survival"] * ("log_survival" in entry)]
    logs = {key: archive.array(entry[key]).astype(np.float64) for key in quantities}
    shapes = {each.shape for each in logs.values()}
    if (rows.ndim, draws.ndim) != (1, 1) or shapes != {(len(draws), len(rows))} or 0 in min(shapes):
        raise ValueError("the stored log-likelihoods do not match their rows and draws")
    return Fingerprint(str(entry["name"]), _decoded(entry["support"]), rows, draws, logs)


@dataclass(frozen=True)
class Fingerprint:
    """A callable likelihood's support, and its (draws, rows) values on some training rows.

    `logs` has the "log_likelihood"; and for tail scores the "log_survival", which is log P(Y ≥ y).
    """

    name: str
    support: dict[str, Any]
    rows: Host
    draws: Host
    logs: dict[str, Host]

    def check_support(self, likelihood: Likelihood) -> None:
        """Refuse a likelihood that allows other outcomes, as it would give other sets."""
        for key, value in _support(likelihood).items():
            if value != self.support.get(key):
                raise InputError(
                    f"likelihood is not the saved {self.name}: its support has {key} = {value!r}, "
                    f"not {self.support.get(key)!r}. {_REMEDY}"
                )

    def check_values(self, predictor: Predictor) -> None:
        """Refuse a predictor whose likelihood gives other values, by more than float32 explains."""
        for quantity, saved in self.logs.items():
            logs = _logs(predictor, self.rows, quantity)[self.draws]
            wrong = np.argwhere(~np.isclose(logs, saved, rtol=1e-4, atol=1e-4))
            if len(wrong):
                t, i = wrong[0]
                what = "its log" if quantity == "log_likelihood" else "its log_cdf's log P(Y ≥ y)"
                raise InputError(
                    f"likelihood is not the saved {self.name}: at draw {self.draws[t]} and "
                    f"training row {self.rows[i]} {what} is {logs[t, i]:.6g}, not "
                    f"{saved[t, i]:.6g}. {_REMEDY}"
                )


def _evenly_spaced(total: int, most: int) -> Host:
    return np.unique(np.linspace(0, total - 1, most).round().astype(np.int64))


def _support(likelihood: Likelihood) -> dict[str, Any]:
    names = ("kind", "low", "high", "censored", "classes")
    return {name: getattr(likelihood._support, name) for name in names}


def _logs(predictor: Predictor, rows: Host, quantity: str) -> Host:
    arguments = predictor._arguments
    X = as_rows(arguments.X, "X").take(rows).native()
    groups = None if arguments.groups is None else arguments.groups[rows]
    censored = np.ones(len(rows), bool) if quantity == "log_survival" else None
    y = to_numpy(arguments.y)[rows]
    return predictor.log_likelihood(X, y, groups=groups, censored=censored)


def put_refit(refit: object) -> dict[str, Any] | None:
    """The arguments of `fit`, where they name one of our models and one of our samplers."""
    if refit is None:
        return None
    if not isinstance(refit, Fitter):
        return {"kind": "callable"}
    model, sampler = type(refit.model), _named(refit.sampler)
    if sampler is None or getattr(models, model.__name__, None) is not model:
        return {"kind": "callable"}
    prior = dataclasses.asdict(refit.model)
    if prior.get("offset") is None:
        prior.pop("offset", None)  # Format 1 has no such field.
    return {
        "kind": "fit",
        "model": model.__name__,
        "prior": _encoded(prior),
        "sampler": sampler.name,
        "settings": _encoded(sampler.settings),
        "draws": refit.draws,
        "chains": refit.chains,
        "warmup": refit.warmup,
    }


def get_refit(entry: Mapping[str, Any] | None, likelihood: object) -> Fitter | None:
    """The refit of a predictor from `fit`."""
    if entry is None or entry["kind"] == "callable":
        return None
    kinds = {name: getattr(models, name) for name in models.__all__}
    model = kinds[entry["model"]](**_decoded(entry["prior"]))
    if entry["sampler"] not in _SAMPLERS or not isinstance(model, models.Model):
        raise ValueError("its refit is unknown")
    labels = likelihood.arguments if isinstance(likelihood, GLM) else {}
    if isinstance(likelihood, TreesLikelihood):
        labels = {"classes": likelihood.labels}
    sampler = _LateSampler(entry["sampler"], _decoded(entry["settings"]))
    lengths = {key: int(entry[key]) for key in ("draws", "chains", "warmup")}
    return Fitter(model, sampler, labels.get("classes"), labels.get("groups"), **lengths)


@dataclass(frozen=True)
class _LateSampler:
    """A sampler that is imported only to refit, so that loading and predicting do not need it."""

    name: str
    settings: dict[str, Any]

    @property
    def supports_censoring(self) -> bool:
        return getattr(self._sampler(), "supports_censoring", False)

    def supports(self, model: models.Model) -> bool:
        return self._sampler().supports(model)

    def sample(self, posterior: models.Posterior, **lengths: int) -> Trace:
        return self._sampler().sample(posterior, **lengths)

    def _sampler(self) -> Sampler:
        sampler: Sampler = plugins.load("sampler", self.name)(**self.settings)
        return sampler


def _named(sampler: Any) -> _LateSampler | None:
    if isinstance(sampler, _LateSampler):
        return sampler
    target = f"{type(sampler).__module__}:{type(sampler).__name__}"
    for name, point in plugins.registered("sampler").items():
        if name in _SAMPLERS and point.value == target:
            return _LateSampler(name, dataclasses.asdict(sampler))
    return None


def _encoded(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {key: encode(value) for key, value in arguments.items()}


def _decoded(arguments: Mapping[str, Any]) -> dict[str, Any]:
    return {key: decode(value) for key, value in arguments.items()}
