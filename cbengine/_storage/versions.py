"""Which format a file needs. It gets the oldest, so that as many releases as possible can open it.

A reader of format 1 skips keys that it does not know, and would then give other sets with no word
of warning. So whatever is not listed here, today's features and later ones, makes a file format 2.
"""

from collections.abc import Mapping
from typing import Any

from .._inputs.trace import Trace
from .._likelihood.base import Likelihood
from .._likelihood.family import FamilyLikelihood
from .._likelihood.glm import GLM

# All that format 1 holds. These lists never change.
_KEYS = {"cbengine", "metadata", "options", "likelihood", "refit", "draws"}
_DATA = {"X", "y", "groups", "weights"}
_OPTIONS = {"method", "by_class", "psis", "dtype", "memory"}
_METHODS = {"fast", "dense", "split"}
_LIKELIHOODS = {"glm", "callable"}
_FAMILIES = {
    *("normal", "student_t", "laplace", "logistic", "lognormal", "gamma", "exponential"),
    *("weibull", "beta", "poisson", "negative_binomial", "binomial", "bernoulli", "categorical"),
}
_MODELS = {
    *("Linear", "SparseLinear", "Ridge", "SparseLogistic", "VaryingLinear", "StudentT"),
    *("Poisson", "NegativeBinomial", "Softmax"),
}


def oldest_format(fields: Mapping[str, Any], likelihood: Likelihood, draws: Trace) -> int:
    """The format for these fields of a manifest, which describe this likelihood and these draws."""
    options, refit = fields["options"], fields["refit"] or {}
    is_format_1 = (
        fields.keys() == _KEYS | _DATA
        and options.keys() == _OPTIONS
        and options["method"] in _METHODS
        and fields["likelihood"]["kind"] in _LIKELIHOODS
        and _is_format_1_likelihood(likelihood, draws)
        and ("model" not in refit or (refit["model"] in _MODELS and "offset" not in refit["prior"]))
    )
    return 1 if is_format_1 else 2


def _is_format_1_likelihood(likelihood: Likelihood, draws: Trace) -> bool:
    if isinstance(likelihood, FamilyLikelihood):
        return likelihood._name in _FAMILIES
    if not isinstance(likelihood, GLM):
        return True
    arguments = likelihood.arguments
    trials = arguments.get("trials")
    reads_columns = "offset" in arguments or (isinstance(trials, str) and trials not in draws)
    return arguments["family"] in _FAMILIES and not reads_columns
