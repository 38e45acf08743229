"""Conformal Bayesian prediction from the posterior draws you already have."""

import importlib
from typing import Any

from . import models
from ._backend import Backend
from ._check import ModelCheck, check_model
from ._config import config
from ._conformalize import conformalize
from ._errors import (
    CBEngineError,
    CBEngineWarning,
    InputError,
    SamplingWarning,
    UnavailableError,
    UnboundedWarning,
    UnreliableWarning,
)
from ._evaluation import Evaluation, evaluate
from ._fit import fit
from ._likelihood.base import Likelihood
from ._likelihood.custom import custom
from ._likelihood.family import family
from ._likelihood.glm import glm
from ._predictor import Predictor
from ._ranks import p_values, ranks
from ._reports import Classification, Diagnostics, Profile
from ._sampler import Sampler
from ._sets import Sets
from ._storage import load, read_metadata, save
from ._trace import Trace

__version__ = "0.1.0"

__all__ = [
    "Backend",
    "CBEngineError",
    "CBEngineWarning",
    "Classification",
    "Diagnostics",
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
    """The submodules that need an extra are imported on first use."""
    if name in ("plot", "sklearn", "testing"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
