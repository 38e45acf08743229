"""Class and group labels of any hashable type, and their integer codes."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Host, to_numpy
from .._base.errors import InputError, listing


def as_labels(values: Any, name: str) -> Host:
    """`values` as a vector in which each label keeps its type, and none is missing."""
    if isinstance(values, list | tuple | range):
        labels = label_array(values)
    else:
        labels = to_numpy(values)
        labels = labels[:, 0] if labels.ndim == 2 and labels.shape[1] == 1 else labels
    if labels.ndim != 1:
        raise InputError(f"{name} has shape {labels.shape}. Give a vector, with one label a row.")
    if labels.dtype.kind == "O":
        missing = np.array([_is_missing(label) for label in labels], bool)
    else:
        missing = labels != labels
    if missing.any():
        row = int(np.argmax(missing))
        what = "NaN" if isinstance(labels[row], float | np.floating) else repr(labels[row])
        raise InputError(f"{name}[{row}] is {what}, not a label. Drop or fill that row.")
    return labels


def groups_of(groups: Any, rows: int, what: str = "rows", name: str = "groups") -> Host:
    """The group label of each of so many rows."""
    labels = as_labels(groups, name)
    if len(labels) != rows:
        raise InputError(f"{name} has {len(labels)} labels. Give one for each of {rows} {what}.")
    return labels


def label_array(labels: Sequence[Any]) -> Host:
    """A vector of labels, of a plain dtype where that changes none of them."""
    kinds = {type(label) for label in labels}
    plain = (str, bool, int, float, np.generic)
    if kinds <= {int, float} or (len(kinds) == 1 and issubclass(next(iter(kinds)), plain)):
        return np.array(labels)
    return np.fromiter(labels, object, len(labels))


def _is_missing(label: Any) -> bool:
    if label is None or not isinstance(label, Hashable):
        return True
    try:
        return bool(label != label)
    except TypeError:  # pandas.NA
        return True


def _keys(labels: Host) -> list[Any]:
    """Hashable labels that compare by value. Times of any unit become the same."""
    if labels.dtype.kind == "M":
        labels = labels.astype("datetime64[us]")
    keys: list[Any] = labels.tolist()
    if labels.dtype.kind != "O":
        return keys
    return [label.item() if isinstance(label, np.generic) else label for label in keys]


def factorize(labels: Host) -> tuple[tuple[Any, ...], Host]:
    """The distinct labels in order of first appearance, and each row's position among them."""
    if labels.dtype.kind == "O":
        seen: dict[Any, int] = {}
        codes = [seen.setdefault(label, len(seen)) for label in _keys(labels)]
        return tuple(seen), np.array(codes, np.int64)
    _, firsts, inverse = np.unique(labels, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return tuple(_keys(labels[firsts[order]])), np.argsort(order)[inverse]


def distinct_labels(values: Any, name: str) -> tuple[Any, ...]:
    """A list of labels that the user gave, in which none may come twice."""
    if isinstance(values, str | set | frozenset):
        raise InputError(f"{name} is {values!r}. Give a list of labels, in the model's order.")
    labels = as_labels(values, name)
    known, _ = factorize(labels)
    if len(known) != len(labels) or not known:
        raise InputError(f"{name} is [{listing(labels)}]. List each label exactly once.")
    return known


def encode_labels(labels: Host, known: Sequence[Any], name: str, what: str, remedy: str) -> Host:
    """The position of each label in `known`."""
    present, codes = factorize(labels)
    positions = {label: position for position, label in enumerate(known)}
    for code, label in enumerate(present):
        if label not in positions:
            raise InputError(
                f"{name}[{np.argmax(codes == code)}] is {label!r}, which is not among {what}: "
                f"{listing(known)}. {remedy}"
            )
    return np.array([positions[label] for label in present], np.int64)[codes]
