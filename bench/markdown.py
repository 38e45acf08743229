"""Tables for the reports."""

from collections.abc import Iterable, Sequence


def table(header: str, rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    """`header` has | between its names. The first `labels` columns are set to the left."""
    cells = [header.split("|"), *([cell.replace("|", r"\|") for cell in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (w - 1) + ("-" if k < labels else ":") for k, w in enumerate(widths)])

    def line(row: Sequence[str]) -> str:
        padded = (
            c.ljust(widths[k]) if k < labels else c.rjust(widths[k]) for k, c in enumerate(row)
        )
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, cells))
