"""What the command says on standard error: errors, warnings and progress."""

import contextlib
import re
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any

from .._base.errors import CBEngineError, CBEngineWarning

SEVERAL_DRAWS = "--draws takes one file, so quote a pattern ('chain_*.csv') or repeat the flag."
_SECONDS_BETWEEN_LINES = 20.0
_transcript: ContextVar[list[str]] = ContextVar("transcript")


def printable(text: str) -> str:
    """Text on one line, with any character that would steer a terminal spelt out."""
    line = " ".join(text.split())
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)


def say(kind: str, message: str) -> None:
    """Print one line, where `kind` is "error", "warning" or "note"."""
    said, line = _transcript.get([]), printable(message)
    if line in said:
        return
    said.append(line)
    print(f"{kind}: {line}", file=sys.stderr, flush=True)


def count(number: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """`90%`, `99.5%`."""
    return f"{100 * share:.10g}%"


def fail(error: Exception) -> int:
    """Report an error, and return the exit status for it."""
    status = 1
    if isinstance(error, CBEngineError):
        message = str(error)
    elif hasattr(error, "format_message"):
        # A usage error. Its class is Click's or Typer's own, depending on Typer's version.
        context, message = getattr(error, "ctx", None), error.format_message()
        message += "" if message.endswith((".", "?")) else "."
        if "extra argument" in message:
            message += _about_several_values(getattr(context, "params", {}))
        message += f" See {getattr(context, 'command_path', 'cbengine')} --help."
        status = 2
    elif isinstance(error, MemoryError):
        message = (
            "The machine ran out of memory. Lower --memory or --samples, or use fewer features."
        )
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    else:
        message = (
            f"Unexpected {type(error).__name__}: {error}. "
            "Set CBENGINE_DEBUG=1 to see the traceback."
        )
    say("error", message)
    return status


def _about_several_values(given: dict[str, Any]) -> str:
    """How to give several values to the options in use, since spaces make extra arguments."""
    text = f" {SEVERAL_DRAWS}" if given.get("draws") else ""
    if any(each and isinstance(each, list | tuple) for k, each in given.items() if k != "draws"):
        text += " Between the items of a list, put commas and no spaces."
    return text


@contextlib.contextmanager
def one_line_warnings() -> Iterator[None]:
    """Show each different warning once, with no source line."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            # The library's remedy for poor chains names arguments that the command has not.
            remedy = r"(Standardise the data, raise|Raise) warmup and draws.*"
            say("warning", re.sub(remedy, "Raise --warmup and --samples.", str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("always", CBEngineWarning)
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def transcript() -> Iterator[list[str]]:
    """Keep the messages that are said inside the block, and say each of them only once."""
    said: list[str] = []
    token = _transcript.set(said)
    try:
        yield said
    finally:
        _transcript.reset(token)


@contextlib.contextmanager
def progress(doing: str) -> Iterator[Callable[[int, int | None], None]]:
    """A callable (done, total) that moves a bar on a terminal. A log gets a line now and then."""
    doing = printable(doing)
    if not sys.stderr.isatty():
        with _logged_progress(doing) as advance:
            yield advance
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    with Progress(
        *Progress.get_default_columns()[:-1],
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(escape(doing), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextlib.contextmanager
def _logged_progress(doing: str) -> Iterator[Callable[[int, int | None], None]]:
    start, finished, share = time.monotonic(), threading.Event(), ""

    def advance(done: int, total: int | None) -> None:
        nonlocal share
        share = f", {done / total:.0%} done" if total else ""

    def report() -> None:
        while not finished.wait(_SECONDS_BETWEEN_LINES):
            seconds = time.monotonic() - start
            print(f"note: {doing}: {seconds:.0f} s so far{share}.", file=sys.stderr, flush=True)

    threading.Thread(target=report, daemon=True).start()
    try:
        yield advance
    finally:
        finished.set()


def label_set(labels: Iterable[object]) -> str:
    """{a, b}, with quotes around a label that holds any of those marks."""
    quoted = (
        '"' + label.replace('"', '""') + '"' if set(label) & set('{},"') else label
        for label in map(str, labels)
    )
    return "{" + ", ".join(quoted) + "}"
