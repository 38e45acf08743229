"""The `cbengine` command. Each part is imported only by the commands that use it."""

import gc
import os
import sys
from collections.abc import Sequence

from . import interrupt, messages


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, by default on the arguments of the process, and return its exit status."""
    if arguments is not None:
        return _run(arguments)
    # Most of a short run is imports, and collecting among their objects, then and again at exit,
    # takes a fifth of it.
    gc.set_threshold(100_000)
    with interrupt.deadline():
        status = _run(None)
    if status == interrupt.STATUS:
        interrupt.leave()
    gc.freeze()
    return status


def _run(arguments: Sequence[str] | None) -> int:
    try:
        with messages.one_line_warnings():
            from .commands import dispatch

            status = dispatch(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        status = interrupt.STATUS
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("CBENGINE_DEBUG"):
            raise
        return messages.fail(error)
    if status == interrupt.STATUS:
        messages.say("error", "Interrupted.")
    return status
