"""Conformal Bayesian prediction from the posterior draws you already have."""

import importlib
from typing import Any

from . import _moved, models
from ._base.errors import (
    CBEngineError,
    CBEngineWarning,
    EmptySetWarning,
    InputError,
    SamplingWarning,
    UnavailableError,
    UnboundedWarning,
    UnreliableWarning,
)
from ._base.version import __version__ as __version__
from ._inputs.trace import Trace
from ._likelihood.base import Likelihood
from ._likelihood.custom import custom
from ._likelihood.family import family
from ._likelihood.glm import glm
from ._predict.conformalize import conformalize
from ._predict.model_check import ModelCheck, check_model
from ._predict.predictor import Predictor
from ._predict.ranks import p_values, ranks
from ._results.evaluation import Evaluation, evaluate
from ._results.reports import Classification, Diagnostics, Profile
from ._results.sets import Sets
from ._runtime.backend import Backend
from ._runtime.config import config
from ._storage import load, read_metadata, save
from .models._fit import fit
from .models._sampler import Sampler

_moved.install()

__all__ = [
    "Backend",
    "CBEngineError",
    "CBEngineWarning",
    "Classification",
    "Diagnostics",
    "EmptySetWarning",
    "Evaluation",
    "InputError",
    "Likelihood",
    "ModelCheck",
    "Predictor",
    "Profile",
    "Sampler",
    "SamplingWarning",
    "Sets",
    "Trace",
    "UnavailableError",
    "UnboundedWarning",
    "UnreliableWarning",
    "check_model",
    "config",
    "conformalize",
    "custom",
    "evaluate",
    "family",
    "fit",
    "glm",
    "load",
    "models",
    "p_values",
    "ranks",
    "read_metadata",
    "save",
]


def __getattr__(name: str) -> Any:
    """The submodules that few programs need are imported on first use."""
    if name in ("extend", "plot", "sklearn", "testing"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
