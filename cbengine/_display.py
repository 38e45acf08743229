"""Results as short tables, for a terminal, a notebook or pandas."""

import html
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ._arrays import Host

_SHOWN = 10


class Tabular(ABC):
    """A result with one line for each new row."""

    _index: Any

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _line(self, row: int) -> dict[str, str]: ...

    def _table(self) -> list[list[str]]:
        count, half = len(self), _SHOWN // 2
        rows = range(count) if count <= _SHOWN else [*range(half), *range(count - half, count)]
        lines = [
            {"": str(i if self._index is None else self._index[i]), **self._line(i)} for i in rows
        ]
        table = [list(line.values()) for line in lines]
        if count > _SHOWN:
            table.insert(half, ["…"] * len(lines[0]))
        return [list(lines[0]), *table] if lines else []

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(len(cell) for cell in column) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        lines = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for i, line in enumerate(self._table())
            for tag in ["td" if i else "th"]
        ]
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<p>{html.escape(self._title())}</p><table>{body}</table>"

    def _frame(self, columns: dict[str, Any], repeats: int = 1) -> Any:
        import pandas

        index = pandas.RangeIndex(len(self)) if self._index is None else self._index
        return pandas.DataFrame(columns, index=index if repeats == 1 else index.repeat(repeats))


def figures(values: Host, digits: int = 4) -> str:
    """A few numbers, for a cell."""
    shown = [f"{value:.{digits}g}" for value in np.atleast_1d(values)[:6]]
    return ", ".join(shown + ["…"] * (np.size(values) > 6))
