"""Getting a saved predictor's likelihood back from the adapter that made it."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from .._base.errors import InputError
from .._inputs.rows import as_rows
from .._inputs.trace import Trace
from .._predict.predictor import Predictor


def adapted(
    adapter: Callable[..., Predictor], trace: Trace, data: Mapping[str, Any], score: str
) -> Predictor:
    """What the adapter makes of the stored draws and rows.

    An adapter builds tail probabilities only if it is asked to. So one that takes the keywords is
    also told of a tail score, and of any censoring flags.
    """
    rows, keywords = (trace, as_rows(data["X"], "X").native(), data["y"]), {}
    if score == "tails":
        wanted = {"score": score, "censored": data["censored"]}
        keywords = {k: v for k, v in wanted.items() if v is not None and _takes(adapter, k)}
    predictor = adapter(*rows, **keywords)
    if not isinstance(predictor, Predictor):
        raise InputError(
            f"adapter returned a {type(predictor).__name__}. Give a function of (draws, X, y) "
            "that returns a predictor, such as functools.partial(from_numpyro, model)."
        )
    if score == "tails" and not predictor._state.source.has_tails:
        raise InputError(
            "The saved predictor has tail scores, but adapter returned one with no tail "
            "probabilities. Have it pass score='tails'."
        )
    return predictor


def _takes(function: Callable[..., Any], keyword: str) -> bool:
    try:
        inspect.signature(function).bind_partial(**{keyword: None})
    except (TypeError, ValueError):
        return False
    return True
