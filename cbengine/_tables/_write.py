"""Writing results in batches. A file appears whole or not at all, and text stays text."""

import contextlib
import datetime
import decimal
import math
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from .._arrays import Host
from .._atomic import as_path, atomic_write
from .._errors import InputError
from ._cells import SHEET_COLUMNS, SHEET_ROWS, Text, matches

_DELIMITERS = {"": ",", ".csv": ",", ".txt": ",", ".tsv": "\t", ".tab": "\t"}
_FORMULA = r"(?s)\s*[-+=@＝＋－＠].*"
_SIGNED_NUMBER = r"[-+]\p{Sc}?(?:[\d.,' \x{a0}\x{202f}]*(?:[eE][-+]?\d+)?[%\p{Sc}]?|(?i:inf))"
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


class Writer(Protocol):
    """Takes a table a batch at a time.

    Attributes:
        typed: Whether the format tells numbers from text.
    """

    typed: bool

    def write(self, frame: pd.DataFrame) -> None:
        """Append rows, with the same columns each time. The index is not written."""


@contextlib.contextmanager
def write_table(path: str | os.PathLike[str] | None) -> Iterator[Writer]:
    """Write CSV, TSV, xlsx or Parquet, by extension. None or "-" is CSV on standard output."""
    if path is None or str(path) == "-":
        yield _Delimited(_to_standard_output, ",")
        return
    suffix = as_path(path).suffix.lower()
    if suffix not in (*_DELIMITERS, ".xlsx", ".parquet", ".pq"):
        raise InputError(
            f"{path} cannot be written: end its name in .csv, .tsv, .xlsx or .parquet."
        )
    with atomic_write(path) as temporary:
        if suffix in _DELIMITERS:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                yield _Delimited(file.write, _DELIMITERS[suffix])
        elif suffix == ".xlsx":
            with contextlib.closing(_Workbook(os.fspath(path))) as workbook:
                yield workbook
                workbook.save(temporary)
        else:
            with contextlib.closing(_Parquet(temporary)) as parquet:
                yield parquet


def _to_standard_output(text: str) -> None:
    """As UTF-8, whatever the locale, so that a redirected result is the same file everywhere."""
    if hasattr(sys.stdout, "buffer"):
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode())
    else:
        sys.stdout.write(text)
    sys.stdout.flush()


def _as_text(column: pd.Series) -> Text:
    """A column as Arrow strings, with nulls where it is empty."""
    if column.dtype != object and pd.api.types.is_string_dtype(column.dtype):
        with contextlib.suppress(pa.ArrowException):
            return pa.array(column).cast(pa.large_string())
    cells = zip(column.tolist(), column.isna(), strict=True)
    return pa.array([None if empty else str(cell) for cell, empty in cells], pa.large_string())


def _defused(text: Text) -> Host:
    """Put ' before text that a spreadsheet would run as a formula."""
    # Python's writer leaves a lone carriage return unquoted, where it would start a new row.
    text = pc.replace_substring_regex(text.fill_null(""), r"\r\n?", "\n")
    cells = np.array(text.to_pylist(), object)
    risky = matches(text, _FORMULA) & ~matches(text, _SIGNED_NUMBER)
    cells[risky] = "'" + cells[risky]
    return cells


class _Delimited:
    typed = False

    def __init__(self, emit: Callable[[str], object], delimiter: str) -> None:
        self._emit, self._delimiter, self._started = emit, delimiter, False

    def write(self, frame: pd.DataFrame) -> None:
        columns = {
            at: column.array if column.dtype.kind in "biufM" else _defused(_as_text(column))
            for at, (_, column) in enumerate(frame.items())
        }
        names = list(_defused(pa.array([str(name) for name in frame.columns], pa.string())))
        header = False if self._started else names
        self._emit(
            pd.DataFrame(columns).to_csv(
                sep=self._delimiter, header=header, index=False, lineterminator="\n"
            )
        )
        self._started = True


class _Parquet:
    typed = True

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: Any = None

    def write(self, frame: pd.DataFrame) -> None:
        # Objects become text, since the types in one batch say nothing of those in the next.
        arrays = [
            _as_text(column) if column.dtype in (object, "category") else pa.array(column)
            for _, column in frame.items()
        ]
        table = pa.table(arrays, names=[str(name) for name in frame.columns])
        if self._file is None:
            self._file = pq.ParquetWriter(self._path, table.schema)
        self._file.write_table(table.cast(self._file.schema))

    def close(self) -> None:
        if self._file is None:
            self.write(pd.DataFrame())
        self._file.close()


class _Workbook:
    typed = True

    def __init__(self, name: str) -> None:
        import openpyxl  # It is slow to import.

        self._name, self._rows = name, 0
        self._book = openpyxl.Workbook(write_only=True)
        self._sheet = self._book.create_sheet("Results")
        self._sheet.freeze_panes = "A2"
        self._new_cell = openpyxl.cell.WriteOnlyCell

    def write(self, frame: pd.DataFrame) -> None:
        if not self._rows:
            self._sheet.append([self._cell(str(name)) for name in frame.columns])
            self._rows = 1
        self._rows += len(frame)
        if self._rows > SHEET_ROWS or frame.shape[1] > SHEET_COLUMNS:
            raise InputError(
                f"{self._name} cannot be written: a sheet holds at most {SHEET_ROWS:,} rows and "
                f"{SHEET_COLUMNS:,} columns. Write .csv or .parquet instead."
            )
        for row in zip(*(column.tolist() for _, column in frame.items()), strict=True):
            self._sheet.append([self._cell(value) for value in row])

    def _cell(self, value: Any) -> Any:
        if pd.isna(value) is True:
            return None
        if isinstance(value, float | decimal.Decimal) and math.isfinite(value):
            return value
        if isinstance(value, int) and abs(value) < 10**15:  # A spreadsheet keeps 15 digits.
            return value
        if isinstance(value, datetime.date | datetime.time) and not getattr(value, "tzinfo", None):
            return value
        if not (text := _NOT_IN_XML.sub("\ufffd", str(value))):
            return None
        cell = self._new_cell(self._sheet, text)
        cell.data_type = "s"  # openpyxl would store "=…" as a formula, and "#N/A" as an error.
        return cell

    def save(self, path: Path) -> None:
        self._book.save(path)

    def close(self) -> None:
        if not self._sheet.closed:
            self._sheet.close()
