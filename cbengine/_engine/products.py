"""Products of weights and columns as they come back from the device, put into tables.

Each small stratum needs only a window of its bundle's columns. The windows of all bundles go into
one table, so that the work on the host is done once and not for each bundle.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Host
from .strata import Job

# A windowed pair takes this many times the memory of a plain one.
WINDOW_COST = 4
# Filling out short windows with more entries than this costs more than a table of their own.
_MOST_FILLING = 2**15


class Part(NamedTuple):
    """For some of a job's columns: the (B, K) log products, or those in its windows end to end;
    and the columns' (K,) shift and error."""

    values: Host
    shift: Host
    error: Host


class Products(NamedTuple):
    """
    Attributes:
        at, moments: (B,) the candidates, and their MOMENTS.
        logs: The (B, K) log products, as tables that lie side by side.
        rows, shift, error: Those of the columns: (K,), or (B, K) if there is a `size`.
        size: (B,) how many of the K are each candidate's own. The last of them fills the rest.
    """

    at: Host
    rows: Host
    moments: Host
    logs: list[Host]
    shift: Host
    error: Host
    size: Host | None = None


def joined(arrays: Sequence[Host], axis: int = 0) -> Host:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis)


def assembled(jobs: list[Job], moments: list[Host], parts: list[list[Part]]) -> list[Products]:
    """A table for each plain job, and one or two for all those with windows."""
    plain, bundles, windows = [], [], []
    for job, own, each in zip(jobs, moments, parts, strict=True):
        values, shift, error = zip(*each, strict=True)
        products = Products(job.at, job.rows, own, list(values), joined(shift), joined(error))
        if job.windows is None:
            plain.append(products)
        else:
            bundles.append(products)
            windows.append(job.windows)
    return plain + _windowed(bundles, joined(windows)) if bundles else plain


def _windowed(bundles: list[Products], windows: Host) -> list[Products]:
    at, rows, moments, tables, shift, error, _ = zip(*bundles, strict=True)
    counts, widths = np.array([(len(each.at), len(each.rows)) for each in bundles]).T
    values = joined([joined(each, axis=-1).ravel() for each in tables])
    whole = np.repeat([each[0].ndim == 2 for each in tables], counts)
    size = windows[:, 1] - windows[:, 0]
    # Where each window starts among all the values, and among all the rows.
    stride = np.where(whole, widths.repeat(counts), size)
    cell = stride.cumsum() - stride + whole * windows[:, 0]
    column = (widths.cumsum() - widths).repeat(counts) + windows[:, 0]
    by_row = joined(rows), joined(shift), joined(error)

    def table(own: Host) -> Products:
        steps = np.minimum(np.arange(size[own].max()), size[own, None] - 1)
        logs = values.take(cell[own, None] + steps)
        steps += column[own, None]
        rivals, shifts, errors = (each.take(steps) for each in by_row)
        found = joined(moments).take(own)
        return Products(joined(at)[own], rivals, found, [logs], shifts, errors, size[own])

    short = 6 * size <= size.max()
    if size.max() * np.count_nonzero(short) <= _MOST_FILLING:
        return [table(np.arange(len(size)))]
    return [table(np.flatnonzero(short)), table(np.flatnonzero(~short))]
