"""`cbengine evaluate`: how the conformal and the Bayesian sets do on held-out rows."""

import dataclasses

from .._base.atomic import atomic_write
from .._base.errors import InputError, require
from .._tables import write_table
from . import comparison, files, findings, held_out, messages, terminal, trained, training
from .cautions import Cautions, in_place_of_warnings
from .held_out import HeldOut
from .options import Options
from .trial import Trial


def run(train: str, test: str | None, options: Options) -> None:
    """Evaluate on the rows of `test`, or on a random part of those of `train`."""
    files.check_paths([train, test, *options.draws], [options.output, options.report])
    files.rehearse(write_table(options.output))
    if options.report is not None:
        if options.report == "-":
            raise InputError("--report takes the name of a file, as in --report report.html.")
        require("matplotlib", "plot", "--report")
        files.rehearse(atomic_write(options.report))
    comparing = comparison.is_wanted(options) and not files.is_predictor(train)
    with trained.engine_options(options) as engine, messages.transcript() as transcript:
        if files.is_predictor(train):
            _check_files(train, test, options, "The predictor has seen its")
            model = trained.load(train, options, engine)
            trials = [Trial.of(model, held_out.read(str(test), model.encoding, options))]
        elif comparing:
            prepared, held = _read(train, test, comparison.for_reading(options))
            trials = comparison.run(prepared.training, held, options, engine)
        else:
            prepared, held = _read(train, test, options)
            trials = [Trial.of(training.fit(prepared, options, engine), held)]
        best = trials[0]
        cautions = Cautions(best.model, options)
        cautions.add(best.conformal_sets, best.held.encoded, best.held.rows)
        cautions.say(best.held.source)
        found = [comparison.finding(trials)] * comparing + findings.of(best, is_split=test is None)
        if options.report is not None:
            from . import report  # It needs matplotlib.

            with messages.progress("Drawing"), in_place_of_warnings():
                page = report.page(trials, found, train, options, transcript)
            with atomic_write(options.report) as temporary:
                temporary.write_text(page, encoding="utf-8", errors="replace")
    if terminal.is_wanted(options.output):
        rows = messages.count(len(best.held.y), "held-out row")
        title, table = f"{best.model.results} on {rows}", best.table()
        tables = [(title, comparison.table(trials) if comparing else table)]
        if by_spread := best.spread_table():
            tables.append(("Coverage by predicted spread", by_spread))
        for at, (title, table) in enumerate(tables, 1):
            terminal.show(title, table, note=" ".join(found) * (at == len(tables)))
        return
    with write_table(options.output) as writer:
        for trial in trials:
            frame = trial.frame()
            writer.write(frame.assign(model=trial.model.name) if comparing else frame)
    messages.say("note", " ".join(found))
    if by_spread := best.spread_table():
        shares = ", ".join(line[2] for line in by_spread[1:])
        messages.say("note", f"From the least predicted spread up, conformal sets cover {shares}.")


def _check_files(train: str, test: str | None, options: Options, seen_by: str | None) -> None:
    """Refuse to evaluate on rows that were trained on. `seen_by` is what has seen all of TRAIN."""
    if test is None:
        if seen_by is not None:
            raise InputError(f"{seen_by} training rows. Give a file of other rows after {train}.")
        return
    options.refuse(["holdout"], f"when {test} holds the held-out rows")
    if files.is_same(train, test) and options.new_sheet in (None, options.sheet):
        raise InputError(
            f"{test} is the training file too. Name it once, to hold out a part of it."
        )


def _read(train: str, test: str | None, options: Options) -> tuple[training.PreparedData, HeldOut]:
    """The rows to train on, and those to hold out."""
    _check_files(train, test, options, "The draws have seen the" if options.draws else None)
    whole = training.read(train, options)
    if test is not None:
        prepared = training.prepare(whole)
        return prepared, held_out.read(test, prepared.encoding, options)
    out = held_out.split(whole, options)
    prepared = training.prepare(dataclasses.replace(whole, rows=whole.rows[~out]))
    # A rare category may fall wholly among the held-out rows, through no fault of the file.
    held = held_out.encode(prepared.encoding, whole.rows[out], whole.source, allow_unseen=True)
    return prepared, held
