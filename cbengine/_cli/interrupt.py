"""Making Ctrl-C stop the command promptly, whatever it is doing."""

import contextlib
import gc
import os
import signal
import socket
import threading
from collections.abc import Iterator
from typing import NoReturn

STATUS = 130
_GRACE_SECONDS = 1.5


@contextlib.contextmanager
def deadline() -> Iterator[None]:
    """End the process soon after Ctrl-C, if the block has not unwound by itself.

    Python raises KeyboardInterrupt only between bytecodes, so not inside a compiled sampler, and
    some samplers swallow it. The signal's byte on the wake-up socket arrives regardless.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    finished = threading.Event()
    previous = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(listener, finished), daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        signal.set_wakeup_fd(previous)
        sender.close()


def leave() -> NoReturn:
    """Exit after Ctrl-C. An orderly exit would wait for the work that JAX still has running."""
    gc.collect()  # Temporary copies of piped input go with their objects.
    os._exit(STATUS)


def _watch(listener: socket.socket, finished: threading.Event) -> None:
    with listener:
        while signals := listener.recv(64):
            if signal.SIGINT in signals and not finished.wait(_GRACE_SECONDS):
                # A progress bar may have hidden the cursor, and left its line unfinished.
                reset = b"\r\x1b[2K\x1b[?25h" if os.isatty(2) else b""
                os.write(2, reset + b"error: Interrupted.\n")
                os._exit(STATUS)
