"""Checking a likelihood against the pointwise log-likelihood that the sampler computed.

Users of Stan and brms write their likelihood a second time for us. A `log_lik` among their draws
says what it should come to, at each draw and training row.
"""

import dataclasses
from typing import Any

import numpy as np

from .._base.arrays import Host, as_floats, like, spell, to_numpy
from .._base.errors import InputError
from .._inputs.coords import values_of
from .._inputs.trace import missing_draw
from .state import PredictorState

_CELLS = 2**20
_TOLERANCE = 1e-3
# CmdStan writes six significant digits, so a draw may be off by this share of itself.
_WRITTEN_ROUNDING = 5e-6


def check_log_lik(state: PredictorState, log_lik: Any) -> None:
    """Refuse a likelihood that departs from `log_lik`, as `conformalize` takes that argument.

    Two things change no set, and pass: one constant added to every value, and the rows in another
    order.
    """
    expected = _pointwise_values(state, log_lik)
    if expected is None:
        return
    # Against all draws at once, a stretch of rows at a time; three draws are kept for every row.
    kept, step = [0, len(expected) // 2, -1], max(1, _CELLS // len(expected))
    found_kept, slack_kept = np.empty((2, len(kept), len(state.rows)))
    offset, first_fault, rounded = None, None, None
    for start in range(0, len(state.rows), step):
        part = slice(start, start + step)
        found, wanted = _log_likelihood(state, part), as_floats(expected[:, part], "log_lik")
        offset = _common_offset(found, wanted) if offset is None else offset
        slack = np.zeros(found.shape[1])
        if _differs(found, wanted + offset, slack).any():
            rounded = rounded or _with_rounding_error(state)
            slack = _rounding_slack(found, _log_likelihood(rounded, part))
        found_kept[:, part], slack_kept[:, part] = found[kept], slack
        wrong = _differs(found, wanted + offset, slack)
        if first_fault is None and wrong.any():
            row, draw = np.argwhere(wrong.T)[0]
            first_fault = start + row, draw, found[draw, row], wanted[draw, row]
    if first_fault is None:
        return
    wanted_kept = as_floats(to_numpy(expected)[kept], "log_lik")
    if _are_reordered(found_kept, wanted_kept, slack_kept):
        return
    row, draw, value, wanted_value = first_fault
    raise InputError(
        f"The likelihood is not the one that was sampled: at row {row} and draw {draw}, counted "
        f"from 0, its log is {spell(value)}, but log_lik is {spell(wanted_value)}. Check the "
        "family, its parameters, and that X and y are those of the fit. If log_lik holds "
        "something else, give log_lik=False."
    )


def _pointwise_values(state: PredictorState, log_lik: Any) -> Any:
    """(T, n) the values to check against, or None if there are none."""
    draws, shape = state.draws, (state.draws.n_draws, len(state.rows))
    if log_lik is False:
        return None
    if log_lik is None:
        # Under "split" the rows are held out, and a log_lik of another shape is of other rows.
        fitted = state.arguments.method != "split" and "log_lik" in draws
        return draws["log_lik"] if fitted and tuple(draws["log_lik"].shape) == shape else None
    name = "log_lik" if log_lik is True else log_lik
    if isinstance(name, str) and name not in draws:
        raise missing_draw(name, draws, "log_lik")
    if {"chain", "draw"} <= set(getattr(log_lik, "dims", ())):
        log_lik = log_lik.transpose("chain", "draw", ...)
    values = to_numpy(draws[name] if isinstance(name, str) else values_of(log_lik))
    if values.ndim == 3 and (values.shape[0] * values.shape[1], values.shape[2]) == shape:
        return values.reshape(shape)
    if values.shape != shape:
        raise InputError(
            f"log_lik has shape {values.shape}. Give a value for each draw and training row: "
            f"{shape}, or (chain, draw, row)."
        )
    return values


def _log_likelihood(state: PredictorState, part: slice) -> Host:
    censored = None if state.censored is None else state.censored[part]
    return state.log_likelihood(state.rows.take(part), state.y[part], censored).T


def _differs(found: Host, wanted: Host, slack: Host) -> Host:
    with np.errstate(invalid="ignore"):
        close = np.abs(found - wanted) <= _TOLERANCE * (1 + np.abs(found)) + slack
    return np.asarray(~((close & np.isfinite(found)) | (found == wanted)))


def _common_offset(found: Host, wanted: Host) -> float:
    """The constant by which nearly all values differ, or 0 if there is none."""
    with np.errstate(invalid="ignore"):
        gaps = (found - wanted)[:: max(1, len(found) // 16)]
    gaps = gaps[np.isfinite(gaps)]
    if not gaps.size:
        return 0.0
    low, middle, high = np.quantile(gaps, [0.25, 0.5, 0.75])
    return float(middle) if high - low < 0.01 * abs(middle) else 0.0


def _with_rounding_error(state: PredictorState) -> PredictorState:
    """The same state, with its draws moved as writing them to a file may have moved them."""
    rng, moved = np.random.default_rng(0), dict(state.draws)
    for name, array in state.draws.items():
        values = to_numpy(array)
        if values.dtype.kind == "f" and name != "log_lik" and (values % 1).any():
            # Toward zero, so that a probability stays one.
            factor = 1 - 2 * _WRITTEN_ROUNDING * rng.random(values.shape)
            moved[name] = like((values * factor).astype(values.dtype), array)
    draws = state.draws._with_values(moved)
    return PredictorState(dataclasses.replace(state.arguments, draws=draws))


def _rounding_slack(found: Host, moved: Host) -> Host:
    """(rows,) how far the rounding of the draws can take a row's log-likelihood."""
    with np.errstate(invalid="ignore"):
        return np.asarray(2 * np.nan_to_num(np.abs(moved - found), posinf=0).max(axis=0))


def _are_reordered(found: Host, wanted: Host, slack: Host) -> bool:
    """Whether these are the same values, but for the order of their rows."""
    found_sorted, wanted_sorted = np.sort(found, axis=1), np.sort(wanted, axis=1)
    offset = _common_offset(found_sorted, wanted_sorted)
    in_place = not _differs(found, wanted + offset, slack).any()
    return not in_place and not _differs(found_sorted, wanted_sorted + offset, slack.max()).any()
