"""The classes and the groups of a fit, and their positions in its draws."""

import contextlib
from typing import Any

from .._base.arrays import Host
from .._base.errors import InputError, listing
from .._inputs.labels import as_labels, distinct_labels, encode_labels, factorize
from .._likelihood.families import LABELLED
from ._model import Model


def sorted_labels(values: Any, name: str) -> tuple[Any, ...]:
    """The distinct labels: sorted if they can be, so that the order of the rows does not matter."""
    labels, _ = factorize(as_labels(values, name))
    with contextlib.suppress(TypeError):
        labels = tuple(sorted(labels))
    if not labels:
        raise InputError(f"{name} has no rows. Give the training rows.")
    return labels


def label_codes(values: Any, labels: tuple[Any, ...], name: str) -> Host:
    """The position of each value among the labels."""
    given = as_labels(values, name)
    return encode_labels(given, labels, name, "the model's labels", "Fit the model again.")


def class_labels(model: Model, y: Any, classes: Any) -> tuple[Any, ...] | None:
    """A classifier's labels, in the order of its draws; None for a model of numbers."""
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
    labels = sorted_labels(y, "y") if classes is None else distinct_labels(classes, "classes")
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


def group_labels(model: Model, groups: Any) -> tuple[Any, ...] | None:
    """The groups that have parameters of their own; None for a model that has no such."""
    if not model._grouped:
        return None
    if groups is None:
        raise InputError(
            f"{type(model).__name__} needs groups=, with a label for each row; or, to "
            "predict new groups, clusters= and method='split'."
        )
    return sorted_labels(groups, "groups")
