"""An open table: its columns by name, and its rows, whole or in batches."""

import copy
import dataclasses
import difflib
import functools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._base.arrays import Host, as_count
from .._base.errors import CBEngineWarning, InputError, listing, warn
from ._batch import BatchReader, ColumnError, RowBatch, UsedColumn
from ._cells import CellBlock, CellSource, joined, matches
from ._column import Column, as_category, infer_column
from ._header import name_key
from ._numbers import marks_shown
from ._options import ReadOptions
from ._reader import CategoryReader, ColumnReader, DateReader, NumberReader, shown
from ._survey import Survey, survey

_SPECIAL_FLOATS = {"(?i:true)": 1, "(?i:false)": 0, r"(?i:\+?inf)": np.inf, "(?i:-inf)": -np.inf}


class Table:
    """A table file.

    Attributes:
        name: What messages call the file.
        header: The column names as written, which may be empty or repeated.
        names: The same, made unique.
        unnamed: Those of `names` that were made up for a column with no name.
    """

    def __init__(self, source: CellSource, name: str, options: ReadOptions) -> None:
        self._source, self._options, self.name = source, options, name
        self.header = tuple(source.header)
        self.names = _unique(self.header)
        self.unnamed = tuple(
            n for n, given in zip(self.names, self.header, strict=True) if not given
        )
        self._positions: dict[str, list[int]] = {}
        for at, (unique, given) in enumerate(zip(self.names, self.header, strict=True)):
            for key in {name_key(unique), name_key(given or unique)}:
                self._positions.setdefault(key, []).append(at)
        self._loaded: CellBlock | None = None
        self._is_training = False

    @property
    def n_rows(self) -> int:
        """The number of rows of data."""
        return self._survey.n_rows

    def has(self, name: str) -> bool:
        """Whether a column has this name, ignoring case and padding."""
        return name_key(name) in self._positions

    def find(self, name: str) -> str:
        """This file's spelling of a column's name."""
        return self.names[self._position(name)]

    def infer(self, names: Iterable[str] | None = None) -> dict[str, Column]:
        """The kind of each column of a training file. Bad cells are left for `read` to report."""
        self._is_training = True
        forced = {self._position(name) for name in self._options.categorical}
        block, columns = self._whole(), {}
        for at in range(len(self.names)) if names is None else map(self._position, names):
            name, cells = self.names[at], block.columns[at]
            if at in forced:
                columns[name] = as_category(name, cells, literal=True)
            else:
                unit = self._survey.styles[at].unit
                columns[name] = infer_column(name, cells, unit, self._has_decimal_commas)
        return columns

    def as_category(self, name: str) -> Column:
        """A column as categories, whatever it holds: for groups, or for labels."""
        at = self._position(name)
        return as_category(self.names[at], self._whole().columns[at], self._is_literal(name))

    def read(self, columns: Iterable[Column]) -> RowBatch:
        """All rows, with these columns read as their kinds. No other column is checked."""
        block = self._whole()
        (rows,) = self._read([block], columns)
        return rows

    def batches(self, columns: Iterable[Column], size: int = 65_536) -> Iterator[RowBatch]:
        """The same rows as `read`, at most `size` at a time, without holding the file."""
        size = as_count(size, "size")
        parts = (b[at : at + size] for b in self._data() for at in range(0, len(b), size))
        return self._read(parts, columns)

    def split(self, column: Column) -> tuple["Table", "Table"]:
        """The rows that have a value in a column, and those that have none, as two tables."""
        at, block = self._position(column.name), self._whole()
        missing = self._reader(column, at).read(block.columns[at]).missing
        return self._with_rows(block[~missing]), self._with_rows(block[missing])

    def _with_rows(self, block: CellBlock) -> "Table":
        part = copy.copy(self)
        part._loaded, part._survey = block, dataclasses.replace(self._survey, n_rows=len(block))
        return part

    def numbers(self, column: Column) -> Host | None:
        """The values that a column of numbers has, or None if some cell cannot be read."""
        at = self._position(column.name)
        try:
            read = self._number_reader(column, at).read(self._whole().columns[at])
        except InputError:
            return None
        return None if read.unreadable.any() else np.asarray(read.values[~read.missing])

    def floats(self, name: str) -> Host:
        """One column of a table that a program wrote, where nan, inf and True are numbers too."""
        block = self._whole()
        at = self.names.index(name) if name in self.names else self._position(name)
        cells = block.columns[at]
        reading = self._number_reader(Column(name, "number"), at).read(cells)
        values: Host = reading.values
        bad = block.short.copy()
        if (reading.missing | reading.unreadable).any() and not cells.is_numeric:
            for pattern, value in _SPECIAL_FLOATS.items():
                values[matches(cells.text, pattern)] = value
            bad |= np.isnan(values) & ~matches(cells.text, "(?i:-?nan)")
        if bad.any():
            row = block[int(bad.argmax()) :]
            problem = f"{shown(row.columns[at])} is no number. Correct it, or remove the column."
            if row.short[0]:
                problem = "the row is cut short. Write the file again."
            raise InputError(f"{self._place(row.rows[0], at)}: {problem}")
        return values

    def _position(self, name: str) -> int:
        found = self._positions.get(name_key(name), [])
        exact = [at for at in found if self.header[at] == name.strip()]
        if len(found) == 1 or len(exact) == 1:
            return (exact or found)[0]
        if found:
            raise InputError(
                f"{self.name} has {len(found)} columns named {name!r}, at positions "
                f"{listing(at + 1 for at in found)}. Rename all but one."
            )
        near = difflib.get_close_matches(name_key(name), self._positions, n=1)
        if near:
            hint = f"Did you mean {self.names[self._positions[near[0]][0]]!r}?"
        elif self._source.header_row is None:
            hint = "Use one of those."
        else:
            option = "--sheet" if self._source.delimiter is None else "--delimiter"
            hint = f"If row {self._source.header_row} is misread, set --header-row or {option}."
        columns = listing((each[:40] for each in self.names), 12)
        raise InputError(f"{self.name} has no column {name!r}. It has {columns}. {hint}")

    def _is_literal(self, name: str) -> bool:
        return name_key(name) in map(name_key, self._options.categorical)

    def _place(self, row: int, at: int) -> str:
        return f"{self.name}, row {row}, column {self.names[at]!r}"

    def _blocks(self) -> Iterable[CellBlock]:
        return self._source.blocks() if self._loaded is None else [self._loaded]

    @functools.cached_property
    def _survey(self) -> Survey:
        return survey(self._blocks, len(self.names), self.name)

    @functools.cached_property
    def _has_decimal_commas(self) -> bool:
        shown = marks_shown(self._survey.styles)
        return "," in shown or (not shown and self._options.decimal_mark == ",")

    def _data(self) -> Iterator[CellBlock]:
        """The blocks, less a row of totals."""
        left = self.n_rows
        for block in self._blocks():
            if left > 0:
                yield block if len(block) <= left else block[:left]
            left -= len(block)

    def _whole(self) -> CellBlock:
        if self._loaded is None and (blocks := list(self._source.blocks())):
            self._loaded = joined(blocks)
        self._loaded = next(self._data())
        return self._loaded

    def _reader(self, column: Column, at: int) -> ColumnReader:
        if column.kind == "empty":
            raise ColumnError(
                f"{self.name}: the column {column.name!r} has no values. If it holds formulas, "
                "open the workbook and save it, so that they are worked out.",
                column.name,
            )
        if column.kind == "category":
            return CategoryReader(column.levels or ())
        if column.kind == "number":
            return self._number_reader(column, at)
        order = self._survey.orders[at]
        if order.example is not None and len(order.day_first) != 1:
            row, text = order.example
            raise ColumnError(
                f"{self._place(row, at)}: the date {text!r} may have the day or the month first. "
                "Write dates as 2024-01-31.",
                column.name,
            )
        return DateReader(True in order.day_first)

    def _number_reader(self, column: Column, at: int) -> ColumnReader:
        styles = self._survey.styles
        style = styles[at]
        mark = style.decimal_mark(
            styles, self._options.decimal_mark, self._source.delimiter, column.decimal_comma
        )
        if mark is None:
            row, text = style.example
            sign = "," if "," in text else "."
            raise InputError(
                f"{self._place(row, at)}: in {text!r}, the {sign!r} may be a decimal mark or "
                f"separate thousands. Pass --decimal '{sign}' or --thousands '{sign}'."
            )
        # A currency may go unwritten, but a bare 12 is not 12%.
        units = {column.unit, style.unit}
        if style.filled and len(units) > 1 and ("%" in units or "" not in units):
            warn(
                f"{self.name} has {column.name!r} in {style.unit or 'plain numbers'}, but the "
                f"training file has {column.unit or 'plain numbers'}. Check that they are on one "
                "scale; 12% is read as 0.12.",
                CBEngineWarning,
            )
        return NumberReader(mark, style.unit)

    def _read(self, blocks: Iterable[CellBlock], columns: Iterable[Column]) -> Iterator[RowBatch]:
        reader = self._batch_reader(columns)
        # A batch is held back until the next, so that the last can count the rows dropped after it.
        held: RowBatch | None = None
        dropped = 0
        for block in blocks:
            rows = reader.read(block)
            dropped += rows.dropped
            if len(rows):
                if held is not None:
                    yield held
                held, dropped = dataclasses.replace(rows, dropped=dropped), 0
        if held is None:
            raise InputError(
                f"{self.name}: every row has a missing or unreadable cell in a used column, so "
                "--drop-missing leaves none. Run without it to see the first."
            )
        yield dataclasses.replace(held, dropped=held.dropped + dropped)

    def _batch_reader(self, columns: Iterable[Column]) -> BatchReader:
        positions = {column: self._position(column.name) for column in columns}
        used = [UsedColumn(each, at, self._reader(each, at)) for each, at in positions.items()]
        numbers = [each for each in used if each.column.kind == "number"]
        styles = self._survey.styles
        return BatchReader(
            self.name,
            self.names,
            used,
            self._comma_columns(used),
            {self.names[n.at]: n.column.name for n in numbers if not styles[n.at].long_integers},
            self._options.drop_missing,
            self._is_training,
            self._source.header_row,
        )

    def _comma_columns(self, used: Sequence[UsedColumn]) -> set[int]:
        """The positions of the columns whose numbers have decimal commas, used or not."""
        styles = self._survey.styles
        marks = {e.at: e.reader.mark for e in used if isinstance(e.reader, NumberReader)}
        positions = {at for at, mark in marks.items() if mark == ","}
        # Beside numbers with decimal points, a cell like 1,2 is more likely a list.
        if self._has_decimal_commas and "." not in marks_shown(styles[at] for at in marks):
            positions |= {
                at
                for at, style in enumerate(styles)
                if at not in marks and 0 < style.marked == style.only_with[","] + style.ambiguous
            }
        return positions


def _unique(header: Sequence[str]) -> tuple[str, ...]:
    names: dict[str, None] = {}
    written = set(header)
    for position, given in enumerate(header, start=1):
        name = base = given or f"column {position}"
        number = 1
        while name in names or (name != given and name in written):
            number += 1
            name = f"{base} ({number})"
        names[name] = None
    return tuple(names)
