"""Ready-made models for `cbengine.fit`. Their default priors suit standardised data.

Each prior but that of `Trees` is stated once, as calls to a `draw` function that the sampler
supplies. Those models have the draws "coef" and "intercept"; a parameter of the family has that
parameter's name.
"""

from ._glms import (
    Linear,
    NegativeBinomial,
    Poisson,
    Ridge,
    Softmax,
    SparseLinear,
    SparseLogistic,
    StudentT,
    VaryingLinear,
)
from ._model import Model, Posterior
from ._survival import Survival
from ._trees import Trees

__all__ = [
    "Linear",
    "Model",
    "NegativeBinomial",
    "Poisson",
    "Posterior",
    "Ridge",
    "Softmax",
    "SparseLinear",
    "SparseLogistic",
    "StudentT",
    "Survival",
    "Trees",
    "VaryingLinear",
]
