"""What only a real process shows: Ctrl-C, and a reader that leaves early."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from cbengine._tables import _write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and pipes")

# hashlib works without the GIL and never looks at signals, just as a compiled sampler does.
STUCK = """
import hashlib, sys, threading
from cbengine._cli import commands, main

def dispatch(arguments):
    print("started", flush=True)
    work = hashlib.pbkdf2_hmac, ("sha512", b"", b"", 2**31 - 1)
    if sys.argv[1] == "here":
        work[0](*work[1])
    threading.Thread(target=work[0], args=work[1]).start()
    threading.Event().wait()

commands.dispatch = dispatch
sys.exit(main())
"""


def start(*arguments):
    return subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


@pytest.mark.parametrize("where", ["here", "on another thread"])
def test_ctrl_c_stops_even_compiled_code(where):
    with start("-c", STUCK, where) as process:
        try:
            assert process.stdout.readline() == "started\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, err) == (130, "error: Interrupted.\n")


def test_ctrl_c_while_writing_leaves_the_old_file(cli, monkeypatch):
    write = _write._Delimited.write

    def interrupted(self, frame):
        write(self, frame)
        raise KeyboardInterrupt

    monkeypatch.setattr(_write._Delimited, "write", interrupted)
    Path("out.csv").write_text("old")
    before = set(Path().iterdir())
    result = cli("predict train.csv new.csv --target cost --exclude job -o out.csv")
    assert (result.status, result.err) == (130, "error: Interrupted.\n")
    assert Path("out.csv").read_text() == "old"
    assert set(Path().iterdir()) == before


def test_a_closed_pipe_ends_it_quietly(cli):
    options = ["--target", "cost", "--exclude", "job"]
    with start("-m", "cbengine", "predict", "train.csv", "new.csv", *options) as process:
        process.stdout.close()
        assert process.stderr.read() == ""
    assert process.returncode != 0
