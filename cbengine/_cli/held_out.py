"""The rows on which `cbengine evaluate` tries a model: a test file, or a part of TRAIN."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.arrays import Host
from .._base.errors import InputError
from . import files, messages
from .encoding import EncodedRows, Encoding
from .options import Options
from .training import TrainingData


@dataclass(frozen=True)
class HeldOut:
    """The m rows, with known outcomes, that the model has not seen.

    Attributes:
        source: Their file's name.
        rows: The used columns as a pandas frame, indexed by row number in the file.
        encoded: The same rows as the model takes them.
        y: (m,) their outcomes as the model takes them.
        outcomes: (m,) the same in the column's units.
        censored: (m,) whether the true outcome is above that one, or None without censoring.
        clusters: (m,) their clusters, or None.
    """

    source: str
    rows: Any
    encoded: EncodedRows
    y: Host
    outcomes: Host
    censored: Host | None
    clusters: Host | None


def split(whole: TrainingData, options: Options) -> Host:
    """(rows,) whether each is held out: a share of the clusters, or else of every group's rows."""
    clusters = whole.roles.cluster_labels(whole.rows, whole.source)
    if clusters is not None:
        labels, codes = np.unique(clusters, return_inverse=True)
        return _share_of_each(np.zeros(len(labels)), "cluster", whole.source, options)[codes]
    groups = np.zeros(len(whole.rows)) if whole.group is None else whole.rows[whole.group].cat.codes
    return _share_of_each(groups, "row", whole.source, options)


def _share_of_each(groups: Host, unit: str, source: str, options: Options) -> Host:
    """Whether each unit is held out: the same share of every group, but never all of one."""
    rng, total = np.random.default_rng(options.seed), len(groups)
    codes = np.unique(groups, return_inverse=True)[1]
    sizes = np.bincount(codes)
    order = np.lexsort((rng.permutation(total), codes))
    place = np.arange(total) - (np.cumsum(sizes) - sizes)[codes[order]]
    quota = np.minimum(np.floor(options.holdout * sizes + 0.5), sizes - 1)
    out = np.empty(total, bool)
    out[order] = place < quota[codes[order]]
    if not out.any():
        raise InputError(
            f"--holdout {options.holdout:g} holds out none of the {messages.count(total, unit)} "
            f"of {source}. Raise it, or add rows."
        )
    return out


def read(path: str, encoding: Encoding, options: Options) -> HeldOut:
    """The rows of a test file."""
    table = files.open_new(path, options, encoding, target=True)
    rows = table.read(encoding.columns(target=True))
    files.report_dropped(table, rows.dropped)
    known = files.with_known_target(rows.values, encoding.target, table.name)
    return encode(encoding, known, table.name, options.allow_unseen)


def encode(encoding: Encoding, rows: Any, source: str, allow_unseen: bool) -> HeldOut:
    """The rows as the model takes them, less any in a group that it does not know."""
    encoded = encoding.encode(rows, source, allow_unseen)
    if encoded.new_group.all():
        raise InputError(f"No row of {source} is in a group of the training rows. Check the file.")
    if encoded.new_group.any():
        left = messages.count(int(encoded.new_group.sum()), "row")
        messages.say("note", f"Left out {left} of {source} in groups that no training row has.")
        return encode(encoding, rows[~encoded.new_group], source, allow_unseen)
    y = encoding.outcomes(rows, source)
    outcomes = y if encoding.labels else rows[encoding.target].to_numpy(np.float64)
    censored = encoding.roles.censored_rows(rows, source)
    clusters = encoding.roles.cluster_labels(rows, source)
    return HeldOut(source, rows, encoded, y, outcomes, censored, clusters)
