"""`cbengine predict`: the new rows, each with its set."""

import contextlib
import pickle
import tempfile
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd

import cbengine as cb

from .._base.arrays import Host
from .._base.errors import InputError
from .._tables import RowBatch, Table, write_table
from . import files, messages, terminal, trained, training
from .cautions import Cautions, in_place_of_warnings
from .encoding import EncodedRows, Encoding
from .fan import FanPlot
from .options import Options
from .trained import TablePredictor

BATCH_ROWS = 32_768
_BATCH_CELLS = 2**21
_SPOOL_BYTES = 2**24
_NUMERIC, _LABELLED = ("lower", "upper", "reliable", "pieces"), ("labels", "reliable")


def run(train: str, new: str | None, options: Options) -> None:
    """Predict the rows of `new`, or else those of `train` that have no target."""
    files.check_paths([train, new, *options.draws], [options.output, options.fan])
    if new is None:
        if files.is_predictor(train):
            raise InputError(
                f"{train} is a predictor. Give a file of the rows to predict after it."
            )
        if "new_sheet" in options.typed:
            raise InputError(f"--new-sheet is a sheet of the second file. Name {train} twice.")
    elif options.sheet and not options.new_sheet and files.is_same(train, new):
        raise InputError(f"Name the sheet of {new} that holds the new rows, with --new-sheet.")
    typed = files.rehearse(write_table(options.output)).typed
    probabilities, fan = options.probabilities, FanPlot(options)
    with contextlib.ExitStack() as stack:
        engine = stack.enter_context(trained.engine_options(options))
        if new is not None and files.is_predictor(train):
            model = trained.load(train, options, engine)
            table = files.open_new(new, options, model.encoding)
        else:
            prepared = training.prepare(training.read(train, options, keep_blanks=new is None))
            table = prepared.training.blanks or files.open_new(str(new), options, prepared.encoding)
            # The first rows are tried now, so that a wrong file fails before the sampling.
            first = next(
                table.batches(prepared.encoding.columns(), _batch_rows(table, prepared.encoding))
            )
            prepared.encoding.encode(first.values, table.name, options.allow_unseen)
            model = training.fit(prepared, options, engine)

        # Results wait in a temporary file. So a bad row far down leaves no half result, and
        # whether any set has several pieces is known before the header is written.
        spool = stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES))
        cautions, several_pieces = Cautions(model, options), False
        # Labels have no quantiles, which the config file may ask for all the same.
        quantiles = {f"q{each}": each for each in probabilities if not model.encoding.labels}
        renamed = _renamed(table, _LABELLED if model.encoding.labels else (*_NUMERIC, *quantiles))
        point_name = _point_name(table)
        for rows, results in _batches(model, table, quantiles, options, cautions):
            several_pieces |= "pieces" in results and bool(results["pieces"].any())
            results = {point_name if k == "prediction" else k: v for k, v in results.items()}
            fan.add(rows.values)
            pickle.dump(rows.echo(typed).rename(columns=renamed).assign(**results), spool)
        fan.write(model, table.name)
        frames = _unspooled(spool)
        if model.encoding.labels is None:
            frames = (
                _all_pieces(frame) if several_pieces else frame.drop(columns="pieces")
                for frame in frames
            )
        if terminal.is_wanted(options.output):
            _show(next(frames), len(table.names), model, [point_name, *quantiles], cautions.rows)
        else:
            with write_table(options.output) as writer:
                for frame in frames:
                    writer.write(frame)
        cautions.say(table.name)


def _batch_rows(table: Table, encoding: Encoding) -> int:
    return max(1, min(BATCH_ROWS, _BATCH_CELLS // (len(table.names) + len(encoding.features))))


def _batches(
    model: TablePredictor,
    table: Table,
    quantiles: Mapping[str, float],
    options: Options,
    cautions: Cautions,
) -> Iterator[tuple[RowBatch, dict[str, Host]]]:
    """Each batch of the file, with the columns to add to it. `quantiles` is by column name."""
    done = dropped = gappy = 0
    with messages.progress("Predicting") as advance:
        for rows in table.batches(model.encoding.columns(), _batch_rows(table, model.encoding)):
            encoded = model.encoding.encode(rows.values, table.name, options.allow_unseen)

            def within(part: int, whole: int, start: int = done, size: int = len(rows)) -> None:
                advance(start + size * part // max(whole, 1), table.n_rows)

            known = encoded.take(~encoded.new_group)
            with in_place_of_warnings():
                sets, points = model.sets(known, within), model.point(known)
                estimates = {"prediction": points}
                if quantiles:
                    numbers = rows.values.index[~encoded.new_group].to_numpy()
                    values = cautions.quantiles(known, numbers, list(quantiles.values()))
                    estimates |= dict(zip(quantiles, values.T, strict=True))
            cautions.add(sets, encoded, rows.values)
            done, dropped = done + len(rows) + rows.dropped, dropped + rows.dropped
            unlike_training = encoded.unseen_gap | encoded.new_group
            gappy += int((rows.values.isna().any(axis=1) & ~unlike_training).sum())
            yield rows, _columns(model, sets, estimates, encoded)
    files.report_dropped(table, dropped)
    if gappy:
        rows_of_file = f"{messages.count(gappy, 'row')} of {table.name}"
        messages.say("note", f"Filled in missing features in {rows_of_file}, as in training.")


def _columns(
    model: TablePredictor, sets: cb.Sets, estimates: Mapping[str, Host], rows: EncodedRows
) -> dict[str, Host]:
    """The results for all rows. Those in a new group have no `sets`: they rule nothing out.

    `estimates` holds the point predictions and any quantiles, by the names of their columns.
    """
    points = estimates["prediction"]

    def filled(values: Any, for_new_groups: Any, dtype: type) -> Host:
        column: Host = np.full(len(rows.X), for_new_groups, dtype)
        column[~rows.new_group] = values
        return column

    reliable = filled(sets.reliable, True, bool) & ~rows.unseen_gap
    if not model.is_format_1:
        reliable &= ~rows.unseen
    if (labels := model.encoding.labels) is not None:
        spelt = [messages.label_set(each) for each in sets.labels]
        return {
            "labels": filled(spelt, messages.label_set(labels), object),
            "reliable": reliable,
            "prediction": filled(points, None, object),
        }

    def rounded(values: Host, lengths: Host) -> Host:
        exact = sets.kind == "count"
        return values if exact else np.clip(_rounded(values, lengths), low, high)

    low, high = model.support(sets)
    lengths = _lengths(sets.lower, sets.upper, points)
    pieces = np.full(len(sets), "", object)
    for i, ends in enumerate(sets.intervals):
        if len(ends) > 1:
            pieces[i] = _spelt(rounded(ends, np.full(ends.shape, lengths[i])))
    return {
        "lower": filled(rounded(sets.lower, lengths), low, float),
        "upper": filled(rounded(sets.upper, lengths), high, float),
        "reliable": reliable,
        "pieces": filled(pieces, "", object),
        **{name: filled(rounded(each, lengths), np.nan, float) for name, each in estimates.items()},
    }


def _lengths(lower: Host, upper: Host, points: Host) -> Host:
    """(m,) the scale of each set: its length, or from a single bound to the prediction."""
    lower, upper = (np.where(np.isinf(end), points, end) for end in (lower, upper))
    return np.asarray(np.abs(upper - lower))


def _rounded(values: Host, lengths: Host) -> Host:
    """Each value to a millionth of its set's length, past which the digits are only noise."""
    with np.errstate(all="ignore"):
        decimals = 6 - np.floor(np.log10(lengths))
    rounded = values.copy()
    for each in np.unique(decimals[np.abs(decimals) < 22]):
        rounded[decimals == each] = values[decimals == each].round(int(each)) + 0.0
    return rounded


def _spelt(ends: Host) -> str:
    pairs = ends.reshape(-1, 2).tolist()
    return " ".join(f"[{low:.15g}, {high:.15g}]" for low, high in pairs if low == low)


def _all_pieces(frame: pd.DataFrame) -> pd.DataFrame:
    rows = zip(frame["pieces"], frame[["lower", "upper"]].to_numpy(), strict=True)
    return frame.assign(pieces=[pieces or _spelt(ends) for pieces, ends in rows])


def _renamed(table: Table, ours: tuple[str, ...]) -> dict[str, str]:
    """New names for the file's columns that have the names of the results."""
    renamed = {}
    for name in table.names:
        if name.casefold() in ours:
            renamed[name] = f"{name}_input"
            while table.has(renamed[name]):
                renamed[name] += "_input"
            messages.say("note", f"The column {name!r} is written as {renamed[name]!r}.")
    return renamed


def _point_name(table: Table) -> str:
    """The name of the column of point predictions, which gives way to a column of the file."""
    name = "prediction"
    while table.has(name):
        name += "_cbengine"
    if name != "prediction":
        messages.say("note", f"{table.name} has a column 'prediction', so ours is {name!r}.")
    return name


def _unspooled(spool: IO[bytes]) -> Iterator[pd.DataFrame]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)  # from the nameless file that this process has just written


def _show(
    frame: pd.DataFrame, echoed: int, model: TablePredictor, estimates: list[str], total: int
) -> None:
    frame = frame.iloc[: terminal.MOST_ROWS]
    columns = {
        name: ["" if empty else str(cell) for cell, empty in zip(cells, cells.isna(), strict=True)]
        for name, cells in frame.items()
    }
    columns["reliable"] = ["yes" if each else "no" for each in frame["reliable"]]
    if model.encoding.labels is None:
        lengths = _lengths(*frame[["lower", "upper", estimates[0]]].to_numpy().T)
        typical = (
            np.quantile(lengths[np.isfinite(lengths)], 0.1) if np.isfinite(lengths).any() else 1
        )
        for name in ("lower", "upper", *estimates):
            whole = model.predictor.likelihood.discrete
            columns[name] = terminal.amounts(frame[name].to_numpy(), 100 if whole else typical)
    hidden = total - len(frame)
    terminal.show(
        model.results,
        [list(columns), *zip(*columns.values(), strict=True)],
        optional=echoed,
        note=f"{messages.count(hidden, 'more row')}: write them all with -o." if hidden else "",
    )
