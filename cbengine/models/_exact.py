"""What `method="exact"` needs of a model, and exact sets for a predictor fitted without it."""

import dataclasses

from .._base.errors import InputError
from .._likelihood.conjugate import ConjugateLikelihood, ConjugatePrior
from .._predict.predictor import Predictor
from .._predict.state import PredictorState
from ._glms import Linear
from ._model import Model


def conjugate_likelihood(model: Model) -> ConjugateLikelihood:
    """The model's likelihood together with its prior."""
    if type(model) is not Linear:
        raise InputError(
            f"method='exact' needs the conjugate model Linear, and {type(model).__name__} has no "
            "closed form. Use cbengine.models.Linear(), or leave method out."
        )
    scales = model.coef_scale, model.intercept_scale
    return ConjugateLikelihood(ConjugatePrior(*scales, model.noise_shape, model.noise_scale))


def exact_predictor(predictor: Predictor) -> Predictor | None:
    """The predictor with `method="exact"`, if `fit` made it from `Linear`; and else None.

    The prior comes from its refit, which saved files of every format hold.
    """
    arguments = predictor._arguments
    if arguments.method == "exact":
        return predictor
    model = getattr(arguments.refit, "model", None)
    if type(model) is not Linear or arguments.method == "split":
        return None
    likelihood = conjugate_likelihood(model)
    state = PredictorState(
        dataclasses.replace(arguments, likelihood=likelihood, method="exact", psis=False)
    )
    return Predictor(state.adopt(state.summarise()))
