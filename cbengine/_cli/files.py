"""Opening the command's files under its options."""

import contextlib
import os
import shlex
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from .._base.atomic import as_path
from .._base.errors import InputError
from .._storage.archive import MANIFEST
from .._tables import MANY_DROPPED, Column, ColumnError, ReadOptions, Table, open_table
from . import limits, messages
from .encoding import Encoding
from .options import Options, split_at_commas

_Opened = TypeVar("_Opened")


def is_predictor(path: str) -> bool:
    """Whether a file is, or was before some damage, a saved predictor and not a table."""
    if path == "-" or not as_path(path).is_file():
        return False
    try:
        with zipfile.ZipFile(as_path(path)) as archive:
            return MANIFEST in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        with as_path(path).open("rb") as file:
            head = file.read(64)
        return head.startswith(b"PK") and head[30:].startswith((b"arrays/", MANIFEST.encode()))


def open_training(path: str, options: Options, expect: Sequence[str]) -> Table:
    """The training file, in which the columns `expect` help to find the header and the sheet."""
    parts = split_at_commas(options.categorical)
    table = open_table(path, _reading(options, options.sheet, parts), expect=expect)
    whole = [each for each in options.categorical if "," in each and table.has(each)]
    if whole:
        # Those commas were part of a name, which only the header could tell.
        parts = split_at_commas(each for each in options.categorical if each not in whole)
        table = open_table(path, _reading(options, options.sheet, whole + parts), expect=expect)
    return table


def open_new(path: str, options: Options, encoding: Encoding, *, target: bool = False) -> Table:
    """The file of rows to predict or to evaluate on."""
    reading = _reading(options, options.new_sheet or options.sheet, ())
    names = [column.name for column in encoding.columns(target=target)]
    try:
        table = open_table(path, reading, expect=names)
    except InputError as error:
        raise InputError(str(error).replace("--sheet", "--new-sheet")) from error
    for name in names:
        try:
            table.find(name)
        except InputError as error:
            if options.draws and not table.has(name):
                raise InputError(f"{error} If it holds draws: {messages.SEVERAL_DRAWS}") from error
            needed = name in (encoding.target, encoding.group, *encoding.roles.named.values())
            if table.has(name) or needed or "Did you mean" in str(error):
                raise
            raise InputError(f"{error} {_doing_without(name, options)}") from error
    return table


def _reading(options: Options, sheet: str | None, categorical: Iterable[str]) -> ReadOptions:
    return ReadOptions(
        encoding=options.encoding,
        delimiter=options.delimiter,
        decimal=options.decimal,
        thousands=options.thousands,
        header_row=options.header_row,
        sheet=sheet,
        categorical=tuple(categorical),
        drop_missing=options.drop_missing,
        most_columns=limits.MOST_COLUMNS,
    )


def _doing_without(name: str, options: Options) -> str:
    """The sentence that says how to leave a feature out. Draws made elsewhere need them all."""
    if options.draws:
        return ""
    if options.formula is not None:
        return "To do without the column, fit with a --formula that leaves it out."
    return f"To do without the column, fit with --exclude {shlex.quote(name)}."


@contextlib.contextmanager
def offering_to_exclude(needed: Sequence[str | None], options: Options) -> Iterator[None]:
    """Add, to an error in any column but those `needed`, how to do without that column."""
    try:
        yield
    except ColumnError as error:
        if error.column in needed:
            raise
        raise InputError(f"{error} {_doing_without(error.column, options)}") from error


def report_dropped(table: Table, dropped: int) -> None:
    """Say how many rows --drop-missing left out, with a warning if they are many."""
    if not dropped:
        return
    rows = f"{messages.count(dropped, 'row')} of {table.name}"
    text = f"Left out {rows} with a missing or non-numeric cell."
    if dropped <= MANY_DROPPED * table.n_rows:
        messages.say("note", text)
    else:
        messages.say(
            "warning",
            f"{text} That is {dropped / table.n_rows:.0%} of its rows, and the results hold only "
            "for rows like the rest. Without --drop-missing, missing features are filled in.",
        )


def with_known_target(rows: Any, target: str, source: str) -> Any:
    """The rows of a pandas frame that have an outcome. A note counts the others."""
    known = rows[target].notna()
    if not known.any():
        raise InputError(f"No row of {source} has a value of {target!r}. Give rows that do.")
    if not known.all():
        left_out = messages.count(int((~known).sum()), "row")
        messages.say("note", f"Left out {left_out} of {source} with no {target!r}.")
    return rows[known]


def split_at_blanks(table: Table, target: Column) -> tuple[Table, Table]:
    """The rows that have an outcome, to train on, and the others, to predict."""
    known, blanks = table.split(target)
    if not blanks.n_rows:
        raise InputError(
            f"Every row of {table.name} has {target.name!r}, so none is left to predict. Give a "
            "file of new rows after it, or leave that cell blank in the rows to predict. To try "
            "the model on this file, use cbengine evaluate."
        )
    if not known.n_rows:
        raise InputError(f"No row of {table.name} has a value of {target.name!r}. Give some.")
    messages.say(
        "note",
        f"Training on the {messages.count(known.n_rows, 'row')} of {table.name} with "
        f"{target.name!r}, to predict the {blanks.n_rows:,} without. Rows whose target is blank "
        "may differ from the rest. The guarantee needs them not to, and `reliable` does not "
        "check that.",
    )
    return known, blanks


def is_same(first: str, second: str) -> bool:
    """Whether two names lead to one file."""
    return os.path.realpath(as_path(first)) == os.path.realpath(as_path(second))


def check_paths(inputs: Sequence[str | None], outputs: Sequence[str | None]) -> None:
    """Refuse, before any work, to write over an input or to read standard input twice."""
    if list(inputs).count("-") > 1:
        raise InputError("Standard input can be read only once. Give one of the files by name.")
    used = [each for each in inputs if each is not None and each != "-"]
    for output in (each for each in outputs if each is not None and each != "-"):
        if as_path(output).is_char_device():
            continue
        if any(is_same(output, each) for each in used):
            raise InputError(f"{output} is already used by this command. Write to another file.")
        used.append(output)


class _Rehearsed(Exception):
    """Raised to abandon a trial write, so that no file is left."""


def rehearse(writing: contextlib.AbstractContextManager[_Opened]) -> _Opened:
    """Begin to write a file and give up, so that a bad path fails before the long work does."""
    with contextlib.suppress(_Rehearsed), writing as writer:
        raise _Rehearsed
    return writer
