"""Showing a result as a small table, in a terminal and in a notebook."""

import html
import textwrap

_MOST_ROWS = 24


class Summary:
    """A result that prints as a title, a table and a note."""

    def _summary(self) -> tuple[str, list[list[str]], str]:
        """The title, the rows with the header first, and the note."""
        raise NotImplementedError

    def _shortened(self) -> tuple[str, list[list[str]], str]:
        title, table, note = self._summary()
        hidden = len(table) - 1 - _MOST_ROWS
        if hidden > 1:
            note = f"{hidden:,} more rows are in to_frame(). {note}".strip()
            table = table[: 1 + _MOST_ROWS]
        return title, table, note

    def __repr__(self) -> str:
        title, table, note = self._shortened()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in table
        ]
        return "\n".join([title, *lines, *textwrap.wrap(note, 88)])

    def _repr_html_(self) -> str:
        title, (header, *body), note = self._shortened()

        def row(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        return (
            f"<table><caption>{html.escape(title)}</caption><thead>{row(header, 'th')}</thead>"
            f"<tbody>{''.join(row(cells, 'td') for cells in body)}</tbody></table>"
        ) + (f"<p>{html.escape(note)}</p>" if note else "")
